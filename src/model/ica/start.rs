//! A first unmixing matrix from the data alone: whiten, then rotate pairs by their fourth moments.

use crate::numeric::batch::Batch;
use crate::numeric::vector::transform;
use crate::sample::moments_of;
use nalgebra::{Complex, DMatrix};

const MOST_SWEEPS: usize = 30;
/// The fit that follows corrects rotations smaller than this many radians.
const SMALL_ANGLE: f64 = 0.01;

pub fn unmixing(data: &[Batch], heavy_tailed: bool) -> Option<DMatrix<f64>> {
    let (_, covariance) = moments_of(data);
    let dim = covariance.nrows();
    let mut unmixing = covariance.cholesky()?.l().solve_lower_triangular(&DMatrix::identity(dim, dim))?;
    let mut sources = data.to_vec();
    for (sources, points) in sources.iter_mut().zip(data) {
        transform(sources, &unmixing, points);
    }
    for _ in 0..MOST_SWEEPS {
        let mut largest = 0.0_f64;
        for (i, j) in (0..dim).flat_map(|i| (0..i).map(move |j| (i, j))) {
            // Turning by t leaves Σ y₁⁴ + y₂⁴ a constant plus Re e^(−4it) Σ (y₁ + i y₂)⁴ / 4.
            let pairs = sources.iter().flat_map(|batch| batch.row(i).iter().zip(batch.row(j)));
            let fourth: Complex<f64> = pairs.map(|(&a, &b)| Complex::new(a, b).powu(4)).sum();
            let angle = if heavy_tailed { fourth } else { -fourth }.arg() / 4.0;
            largest = largest.max(angle.abs());
            let (sin, cos) = angle.sin_cos();
            let turn = |a: f64, b: f64| (cos * a + sin * b, cos * b - sin * a);
            for k in 0..dim {
                (unmixing[(i, k)], unmixing[(j, k)]) = turn(unmixing[(i, k)], unmixing[(j, k)]);
            }
            for batch in &mut sources {
                for n in 0..batch.len() {
                    (batch.row_mut(i)[n], batch.row_mut(j)[n]) = turn(batch.row(i)[n], batch.row(j)[n]);
                }
            }
        }
        if largest < SMALL_ANGLE {
            break;
        }
    }
    Some(unmixing)
}

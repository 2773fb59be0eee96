//! The paper's ICA model with generalised Gaussian sources.

mod capabilities;
mod envelope;
mod expand;
mod laplacian;
mod matching;
mod matching_covariance;
mod mixing;
mod oscillation;
mod pair;
mod recipe;
mod sobol;
mod start;
mod transform;

pub use mixing::Mixing;
pub use recipe::LISTING;

use super::capabilities::Capabilities;
use super::{Model, Smoothness, entry_name, through_batch};
use crate::error::{Error, Result};
use crate::noise::source::Source;
use crate::numeric::batch::{Batch, Row};
use crate::numeric::dense::{add_outer_products, apply};
use crate::numeric::linear::log_determinant_and_inverse;
use crate::numeric::random::Generator;
use crate::numeric::vector::{add_cross_products, combine, multiply, scale, transform};
use faer::{MatMut, MatRef};
use nalgebra::{DMatrix, DVector};

/// The dimension from which a gradient is faster as two blocked products.
const BLOCKED_DIM: usize = 16;

/// log p⁰(x; B) = −‖Bx/ν(α)‖_α^α, with B* = A⁻¹. The parameters are B, row by row.
///
/// ```
/// use asym::{Ica, Mixing, Model};
/// let laplacian = Ica::new(1.0, Mixing::identity(4)?)?;
/// assert_eq!(laplacian.parameters().len(), 16);
/// # Ok::<(), asym::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Ica {
    source: Source,
    mixing: Mixing,
}

impl Ica {
    /// # Errors
    /// If `alpha` is not positive.
    pub fn new(alpha: f64, mixing: Mixing) -> Result<Self, Error> {
        Ok(Self { source: Source::new("alpha", alpha)?, mixing })
    }
}

impl Model for Ica {
    fn dim(&self) -> usize {
        self.mixing.dim()
    }

    fn parameter_names(&self) -> Vec<String> {
        let dim = self.dim();
        (0..dim * dim).map(|k| entry_name('B', dim, k / dim, k % dim)).collect()
    }

    fn parameters(&self) -> Vec<f64> {
        self.mixing.inverse().transpose().as_slice().to_vec()
    }

    fn log_density(&self, theta: &[f64], x: &[f64], score: &mut [f64]) -> f64 {
        through_batch(self, theta, x, score)
    }

    fn log_density_batch(&self, theta: &[f64], points: &Batch, log_density: &mut [f64], scores: &mut Batch) {
        if laplacian::evaluate::<true>(&self.source, theta, points, log_density, scores) {
            return;
        }
        let dim = self.dim();
        let slopes = &mut Row::zeros()[..points.len()];
        log_density.fill(0.0);
        for (i, row) in theta.chunks(dim).enumerate() {
            combine(slopes, row.iter().copied(), points);
            self.source.descend(slopes, log_density);
            for k in 0..dim {
                multiply(scores.row_mut(i * dim + k), slopes, points.row(k));
            }
        }
    }

    fn add_gradient(
        &self,
        theta: &[f64],
        points: &Batch,
        weigh: &mut dyn FnMut(&mut [f64]),
        slopes: &mut Batch,
        gradient: &mut [f64],
    ) {
        let dim = self.dim();
        let mut row_of_weights = Row::zeros();
        let weights = &mut row_of_weights[..points.len()];
        if dim >= BLOCKED_DIM {
            apply(slopes, MatRef::from_row_major_slice(theta, dim, dim), points);
            (0..dim).for_each(|i| self.source.descend(slopes.row_mut(i), weights));
            weigh(weights);
            (0..dim).for_each(|i| scale(slopes.row_mut(i), weights));
            return add_outer_products(MatMut::from_column_major_slice_mut(gradient, dim, dim), points, slopes);
        }
        if !laplacian::evaluate::<false>(&self.source, theta, points, weights, slopes) {
            for (i, row) in theta.chunks(dim).enumerate() {
                combine(slopes.row_mut(i), row.iter().copied(), points);
                self.source.descend(slopes.row_mut(i), weights);
            }
        }
        weigh(weights);
        add_cross_products(gradient, dim, &row_of_weights, slopes, points);
    }

    fn smoothness(&self) -> Smoothness {
        // Up to α = 3/2 the second derivative, |s|^(α−2), has no variance. A single source has none.
        if self.source.shape > 1.5 || self.dim() == 1 { Smoothness::Smooth } else { Smoothness::Kinked }
    }

    fn log_normalizer(&self, theta: &[f64]) -> Option<(f64, Vec<f64>)> {
        let dim = self.dim();
        let (log_determinant, inverse) = log_determinant_and_inverse(DMatrix::from_row_slice(dim, dim, theta));
        // The columns of B⁻¹ are the rows of B⁻ᵀ.
        let gradient = inverse.map_or(vec![0.0; theta.len()], |inverse| (-inverse).as_slice().to_vec());
        Some((dim as f64 * self.source.log_normalizer - log_determinant, gradient))
    }

    fn mean_and_covariance(&self) -> Option<(DVector<f64>, DMatrix<f64>)> {
        let matrix = self.mixing.matrix();
        Some((DVector::zeros(self.dim()), &*matrix * matrix.transpose()))
    }

    fn sample(&self, rng: &mut Generator, points: &mut Batch) -> bool {
        (0..self.dim()).for_each(|row| self.source.sample(rng, points.row_mut(row)));
        if !self.mixing.is_identity() {
            transform(points, &self.mixing.matrix(), &points.clone());
        }
        true
    }

    fn landmarks(&self, _theta: &[f64], _axis: usize) -> Vec<f64> {
        vec![0.0]
    }

    fn capabilities(&self) -> &dyn Capabilities {
        self
    }

    fn cold_start(&self, data: &[Batch]) -> Option<Vec<f64>> {
        Some(start::unmixing(data, self.source.shape < 2.0)?.transpose().as_slice().to_vec())
    }

    /// Orders and signs the rows of B so that B A is nearest the identity, largest entries first.
    fn align(&self, theta: &mut [f64]) {
        let dim = self.dim();
        let estimate = DMatrix::from_row_slice(dim, dim, theta);
        let product = &estimate * &*self.mixing.matrix();
        let mut open = product.map(|entry| entry.abs().max(f64::MIN_POSITIVE));
        for _ in 0..dim {
            let (row, source) = open.iamax_full();
            for k in 0..dim {
                theta[source * dim + k] = product[(row, source)].signum() * estimate[(row, k)];
            }
            open.row_mut(row).fill(0.0);
            open.column_mut(source).fill(0.0);
        }
    }
}

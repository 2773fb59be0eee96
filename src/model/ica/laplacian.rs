//! The paper's own case, a few Laplacian sources, in one loop that keeps each point in registers.

use crate::noise::source::Source;
use crate::numeric::batch::{Batch, Slot};
use multiversion::multiversion;

/// Writes log p⁰, and to `out` the `SCORES` or else the slope of each source. Returns whether this is that case.
pub fn evaluate<const SCORES: bool>(
    source: &Source,
    theta: &[f64],
    points: &Batch,
    log_density: &mut [f64],
    out: &mut Batch,
) -> bool {
    let kernel = match theta.len() {
        _ if source.shape != 1.0 => return false,
        4 => kernel::<2, SCORES>,
        9 => kernel::<3, SCORES>,
        16 => kernel::<4, SCORES>,
        _ => return false,
    };
    kernel(source.rate, theta, points.slots(), &mut log_density[..points.len()], out.slots_mut());
    true
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn kernel<const DIM: usize, const SCORES: bool>(
    rate: f64,
    theta: &[f64],
    points: &[Slot],
    log_density: &mut [f64],
    out: &mut [Slot],
) {
    let (rows, points) = (&theta.as_chunks::<DIM>().0[..DIM], &points[..DIM]);
    let out = &mut out[..if SCORES { DIM * DIM } else { DIM }];
    for index in 0..log_density.len().min(Batch::CAPACITY) {
        let (mut x, mut total) = ([0.0; DIM], 0.0);
        for k in 0..DIM {
            x[k] = points[k][index];
        }
        for (i, row) in rows.iter().enumerate() {
            let mut s = row[0] * x[0];
            for k in 1..DIM {
                s = row[k].mul_add(x[k], s);
            }
            total -= rate * s.abs();
            let slope = -rate.copysign(s);
            if SCORES {
                for (k, x) in x.iter().enumerate() {
                    out[i * DIM + k][index] = slope * x;
                }
            } else {
                out[i][index] = slope;
            }
        }
        log_density[index] = total;
    }
}

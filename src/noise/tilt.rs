//! The form that both optimal noises share: the data density times a function of the score.

use crate::numeric::batch::{Batch, Row};
use crate::numeric::elementary::ln;
use crate::numeric::vector::combine;
use multiversion::multiversion;
use nalgebra::DMatrix;

/// p_n/p_d = factor·max(0, ‖map·ψ‖ − threshold), for the centred score ψ with its final one.
#[derive(Debug, Clone)]
pub struct Tilt {
    pub map: DMatrix<f64>,
    pub threshold: f64,
    pub factor: f64,
}

impl Tilt {
    /// Writes ‖map·ψ‖ of each point.
    pub fn norms(&self, scores: &Batch, norms: &mut [f64]) {
        let component = &mut Row::zeros()[..scores.len()];
        norms.fill(0.0);
        for row in self.map.row_iter() {
            combine(component, row.iter().copied(), scores);
            add_squares(norms, component);
        }
        norms.iter_mut().for_each(|norm| *norm = norm.sqrt());
    }

    /// Writes log p_d/p_n of each point, which is +∞ where there is no noise.
    pub fn log_ratios(&self, scores: &Batch, log_q: &mut [f64]) {
        self.norms(scores, log_q);
        negative_log_excess(log_q, self.threshold, self.factor);
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn add_squares(sums: &mut [f64], values: &[f64]) {
    for (sum, value) in sums.iter_mut().zip(values) {
        *sum = value.mul_add(*value, *sum);
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn negative_log_excess(values: &mut [f64], threshold: f64, factor: f64) {
    for value in values {
        *value = -ln(factor * (*value - threshold).max(0.0));
    }
}

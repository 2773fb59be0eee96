//! What an integrator returns: matrices, the coordinates they are in, and their uncertainty.

use crate::numeric::linear::entry_scales;
use nalgebra::{DMatrix, DVector};

/// How the integrator's coordinates relate to the parameters.
///
/// The matrices are those of (ψ⁰ − `centre`, 1), which is far better conditioned than ψ. Where symmetry
/// makes many parameters alike, one coordinate stands for them all.
#[derive(Debug, Clone)]
pub struct Frame {
    pub centre: DVector<f64>,
    /// The weight of each coordinate's variance in the trace.
    pub weights: DVector<f64>,
    /// The relative error of those weights.
    pub rounding: f64,
}

impl Frame {
    /// One coordinate for each parameter.
    pub fn plain(centre: DVector<f64>) -> Self {
        Self { weights: DVector::repeat(centre.len(), 1.0), centre, rounding: 0.0 }
    }
}

#[derive(Debug, Clone)]
pub struct Integrals {
    /// One for each kernel, each to be multiplied by e to its `log_scales`.
    pub matrices: Vec<DMatrix<f64>>,
    pub log_scales: Vec<f64>,
    /// E[ψ⁰] − centre.
    pub mean: DVector<f64>,
}

impl Integrals {
    pub fn unscaled(matrices: Vec<DMatrix<f64>>, mean: DVector<f64>) -> Self {
        Self { log_scales: vec![0.0; matrices.len()], matrices, mean }
    }

    /// E[h] for one kernel.
    pub fn constant(&self, kernel: usize) -> f64 {
        let last = self.mean.len();
        self.matrices[kernel][(last, last)] * self.log_scales[kernel].exp()
    }
}

#[derive(Debug, Clone)]
pub enum Uncertainty {
    /// A bound on each entry, at the scale of its matrix, and the relative error of a trace above which
    /// the method has failed.
    Bounds { errors: Vec<DMatrix<f64>>, tolerance: f64 },
    /// The integrals with each group of draws left out in turn.
    Jackknife(Vec<Integrals>),
}

#[derive(Debug, Clone)]
pub struct Estimate {
    pub frame: Frame,
    pub value: Integrals,
    pub uncertainty: Uncertainty,
    pub warnings: Vec<String>,
}

impl Estimate {
    /// The result of a deterministic method.
    pub fn bounded(frame: Frame, value: Integrals, mut errors: Vec<DMatrix<f64>>, tolerance: f64) -> Self {
        for (error, matrix) in errors.iter_mut().zip(&value.matrices) {
            // Room for the rounding of the linear algebra that follows.
            *error += entry_scales(matrix) * (8.0 * f64::EPSILON);
        }
        Self { frame, value, uncertainty: Uncertainty::Bounds { errors, tolerance }, warnings: Vec::new() }
    }

    /// The error of [`Integrals::constant`].
    pub fn constant_error(&self, kernel: usize) -> f64 {
        let last = self.value.mean.len();
        match &self.uncertainty {
            Uncertainty::Bounds { errors, .. } => errors[kernel][(last, last)] * self.value.log_scales[kernel].exp(),
            Uncertainty::Jackknife(replicates) => jackknife_error(
                self.value.constant(kernel),
                &replicates.iter().map(|r| r.constant(kernel)).collect::<Vec<_>>(),
            ),
        }
    }
}

/// The root mean square error of `value`, from its values with each group left out. It includes the
/// bias, which matters when there are many parameters.
pub fn jackknife_error(value: f64, replicates: &[f64]) -> f64 {
    let count = replicates.len() as f64;
    // Relative to the largest, so that no square overflows and a value of zero is no special case.
    let size = replicates.iter().fold(value.abs().max(f64::MIN_POSITIVE), |size, replicate| size.max(replicate.abs()));
    let shifts = replicates.iter().map(|replicate| (replicate - value) / size);
    let mean = shifts.clone().sum::<f64>() / count;
    let variance = (count - 1.0) / count * shifts.map(|shift| (shift - mean).powi(2)).sum::<f64>();
    size * variance.sqrt().hypot((count - 1.0) * mean)
}

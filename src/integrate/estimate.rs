//! What an integrator returns: matrices, the coordinates they are in, and their uncertainty.

use crate::model::transform::Frame;
use crate::numeric::linear::entry_scales;
use crate::sample::jackknife;
use nalgebra::{DMatrix, DVector};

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

/// Further errors of the matrices, which are `map`·E·`map`ᵀ with each entry of E bounded.
#[derive(Debug, Clone)]
pub struct Mapped {
    pub map: DMatrix<f64>,
    pub errors: Vec<DMatrix<f64>>,
}

#[derive(Debug, Clone)]
pub enum Uncertainty {
    /// A bound on each entry, at the scale of its matrix, and the relative error of a trace above which
    /// the method has failed.
    Bounds { errors: Vec<DMatrix<f64>>, mapped: Option<Mapped>, tolerance: f64 },
    /// The integrals with each group of draws left out in turn. `serial` groups are stretches of a chain.
    Jackknife { replicates: Vec<Integrals>, serial: bool },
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
        Self {
            frame,
            value,
            uncertainty: Uncertainty::Bounds { errors, mapped: None, tolerance },
            warnings: Vec::new(),
        }
    }

    /// The error of [`Integrals::constant`].
    pub fn constant_error(&self, kernel: usize) -> f64 {
        let last = self.value.mean.len();
        match &self.uncertainty {
            Uncertainty::Bounds { errors, .. } => errors[kernel][(last, last)] * self.value.log_scales[kernel].exp(),
            Uncertainty::Jackknife { replicates, serial } => jackknife::error(
                self.value.constant(kernel),
                &replicates.iter().map(|r| r.constant(kernel)).collect::<Vec<_>>(),
                *serial,
            ),
        }
    }
}

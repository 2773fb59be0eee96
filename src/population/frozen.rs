//! A model at fixed parameters, for its log Z alone.

use crate::model::{Domain, Model, through_batch};
use crate::numeric::batch::Batch;
use std::sync::Arc;

/// It needs no scores, and a failure far from the data is no fault.
pub struct Frozen(pub Arc<dyn Model>, pub Vec<f64>);

impl Model for Frozen {
    fn dim(&self) -> usize {
        self.0.dim()
    }

    fn parameter_names(&self) -> Vec<String> {
        Vec::new()
    }

    fn parameters(&self) -> Vec<f64> {
        Vec::new()
    }

    fn log_density(&self, theta: &[f64], x: &[f64], score: &mut [f64]) -> f64 {
        through_batch(self, theta, x, score)
    }

    fn log_density_batch(&self, _: &[f64], points: &Batch, log_density: &mut [f64], _: &mut Batch) {
        log_density.fill(f64::NAN);
        self.0.log_density_anywhere(&self.1, std::slice::from_ref(points), log_density);
    }

    fn domain(&self) -> Domain {
        self.0.domain()
    }

    fn has_costly_calls(&self) -> bool {
        true
    }
}

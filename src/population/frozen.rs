//! A model at fixed parameters and covariates, for its log Z alone.

use crate::model::{Model, through_batch};
use crate::numeric::batch::Batch;
use crate::space::Domain;
use std::sync::Arc;

/// It needs no scores, and a failure far from the data is no fault.
pub struct Frozen {
    model: Arc<dyn Model>,
    theta: Vec<f64>,
    covariates: Vec<f64>,
}

impl Frozen {
    pub fn model(model: &Arc<dyn Model>, theta: &[f64], covariates: &[f64]) -> Arc<dyn Model> {
        Arc::new(Self { model: model.clone(), theta: theta.into(), covariates: covariates.into() })
    }
}

impl Model for Frozen {
    fn dim(&self) -> usize {
        self.model.dim() - self.covariates.len()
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
        let whole = (!self.covariates.is_empty()).then(|| {
            let mut whole = points.with_rows(self.model.dim());
            self.covariates.iter().enumerate().for_each(|(k, &value)| whole.row_mut(self.dim() + k).fill(value));
            whole
        });
        self.model.log_density_anywhere(
            &self.theta,
            std::slice::from_ref(whole.as_ref().unwrap_or(points)),
            log_density,
        );
    }

    fn domain(&self) -> Domain {
        self.model.domain()
    }

    fn has_costly_calls(&self) -> bool {
        self.model.has_costly_calls()
    }
}

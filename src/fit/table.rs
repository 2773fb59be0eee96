//! Fits log q = log_ratio + θ·(columns) + c to a table.

use super::{Fit, Fitter};
use crate::error::{Result, refuse};
use crate::model::{Model, Smoothness};
use crate::nonlinearity::Nonlinearity;
use crate::numeric::batch::{Batch, Row};
use crate::numeric::vector::{add_dots, combine, dot};
use crate::table::Table;
use std::sync::Arc;

/// The exponential family whose statistics are the point's own coordinates.
struct Columns(Vec<String>);

impl Model for Columns {
    fn dim(&self) -> usize {
        self.0.len()
    }

    fn parameter_names(&self) -> Vec<String> {
        self.0.clone()
    }

    fn parameters(&self) -> Vec<f64> {
        vec![0.0; self.0.len()]
    }

    fn log_density(&self, theta: &[f64], x: &[f64], score: &mut [f64]) -> f64 {
        score.copy_from_slice(x);
        dot(theta, x)
    }

    fn log_density_batch(&self, theta: &[f64], points: &Batch, log_density: &mut [f64], scores: &mut Batch) {
        (0..theta.len()).for_each(|row| scores.row_mut(row).copy_from_slice(points.row(row)));
        combine(log_density, theta.iter().copied(), scores);
    }

    fn add_gradient(
        &self,
        theta: &[f64],
        points: &Batch,
        weigh: &mut dyn FnMut(&mut [f64]),
        _: &mut Batch,
        gradient: &mut [f64],
    ) {
        let weights = &mut Row::zeros()[..points.len()];
        combine(weights, theta.iter().copied(), points);
        weigh(weights);
        add_dots(gradient, weights, points);
    }

    fn smoothness(&self) -> Smoothness {
        Smoothness::Linear
    }
}

impl Table {
    /// Fits log q = log-ratio + θ·scores + c, with γ set by the numbers of rows.
    ///
    /// With no scores and [`Nonlinearity::Nce`] this is optimal bridge sampling.
    pub fn fit(&self, nonlinearity: &Nonlinearity) -> Result<Fit> {
        if self.noise.len() == 0 {
            refuse!("a fit needs noise rows, and the table has none; add them, or use mse --table");
        }
        let model: Arc<dyn Model> = Arc::new(Columns(self.names.clone()));
        let fitter = Fitter::new(&model, &self.data, &self.noise, nonlinearity, false)?;
        fitter.conclude(fitter.solve_cold(model.parameters()), true)
    }
}

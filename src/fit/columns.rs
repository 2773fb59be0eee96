//! A linear model as rows of its scores.

use crate::model::capabilities::{Capabilities, Estimation, Integration, NoiseMatching, Parametrisation};
use crate::model::{Model, Smoothness, clear_outside};
use crate::numeric::batch::{Batch, Row};
use crate::numeric::vector::{add_dots, add_multiple, combine_streaming, dot};
use crate::sample::Rows;

/// The exponential family whose statistics are the point's own coordinates.
pub struct Columns(pub Vec<String>);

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
        // This brings the points into the cache faster than the copy would.
        combine_streaming(log_density, theta, points);
        (0..theta.len()).for_each(|row| scores.row_mut(row).copy_from_slice(points.row(row)));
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
        combine_streaming(weights, theta, points);
        weigh(weights);
        add_dots(gradient, weights, points);
    }

    fn smoothness(&self) -> Smoothness {
        Smoothness::Linear
    }

    fn capabilities(&self) -> &dyn Capabilities {
        self
    }
}

impl Integration for Columns {}

impl Parametrisation for Columns {}

impl Estimation for Columns {
    fn combine_scores(&self, coefficients: &[f64], points: &Batch, values: &mut [f64]) -> bool {
        combine_streaming(values, coefficients, points);
        true
    }

    fn is_tabular(&self) -> bool {
        true
    }
}

impl NoiseMatching for Columns {}

/// The rows on which [`Columns`] gives the log-ratios that a linear model gives on these.
pub fn tabulate(model: &dyn Model, rows: &Rows) -> Rows {
    let (zeros, mut tabulated) = (
        vec![0.0; model.parameters().len()],
        Rows { offsets: rows.offsets.clone(), layout: rows.layout.clone(), ..Rows::default() },
    );
    model.log_density_many(
        &zeros,
        &Vec::from_iter(&rows.batches),
        &mut Batch::new(zeros.len(), 0),
        &mut |index, base, scores| {
            clear_outside(base, zeros.len(), scores);
            add_multiple(&mut tabulated.offsets[index * Batch::CAPACITY..], 1.0, base);
            tabulated.batches.push(scores.clone());
        },
    );
    tabulated
}

/// Adds Σ weightᵢψᵢ over batches that are all full but the last. A linear model needs no log-density for that.
pub fn add_weighted_scores(model: &dyn Model, theta: &[f64], batches: &[&Batch], weights: &[f64], sums: &mut [f64]) {
    if model.capabilities().is_tabular() {
        batches
            .iter()
            .zip(weights.chunks(Batch::CAPACITY))
            .for_each(|(points, weights)| add_dots(sums, weights, points));
    } else {
        let mut weigh =
            |index: usize, lanes: &mut [f64]| lanes.copy_from_slice(&weights[index * Batch::CAPACITY..][..lanes.len()]);
        model.add_gradient_many(theta, batches, &mut weigh, sums);
    }
}

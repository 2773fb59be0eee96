//! Noises for a model with covariates. Each takes whole points, and draws their responses.

use super::conditional::{Distinct, RowLaws};
use crate::model::responses;
use crate::noise::Noise;
use crate::numeric::batch::Batch;
use crate::numeric::random::Generator;
use std::sync::Arc;

/// A noise of the responses alone, for points with so many coordinates.
pub struct Marginal(pub Arc<dyn Noise>, pub usize);

impl Marginal {
    fn responses(&self, batches: &[Batch]) -> Vec<Batch> {
        batches.iter().map(|points| points.with_rows(self.0.dim())).collect()
    }
}

impl Noise for Marginal {
    fn dim(&self) -> usize {
        self.1
    }

    fn log_density(&self, points: &Batch, values: &mut [f64]) {
        self.log_density_many(std::slice::from_ref(points), values);
    }

    fn sample(&self, rng: &mut Generator, points: &mut Batch) {
        self.sample_many(rng, std::slice::from_mut(points));
    }

    fn log_density_many(&self, batches: &[Batch], values: &mut [f64]) {
        self.0.log_density_many(&self.responses(batches), values);
    }

    fn sample_many(&self, rng: &mut Generator, batches: &mut [Batch]) {
        let mut drawn = self.responses(batches);
        self.0.sample_many(rng, &mut drawn);
        for (points, drawn) in batches.iter_mut().zip(drawn) {
            (0..drawn.rows()).for_each(|axis| points.row_mut(axis).copy_from_slice(drawn.row(axis)));
        }
    }
}

/// The model itself as a noise. A row at which it has no law gets NaN, which no fit accepts.
impl Noise for RowLaws {
    fn dim(&self) -> usize {
        self.model.dim()
    }

    fn log_density(&self, points: &Batch, values: &mut [f64]) {
        self.log_density_many(std::slice::from_ref(points), values);
    }

    fn sample(&self, rng: &mut Generator, points: &mut Batch) {
        self.sample_many(rng, std::slice::from_mut(points));
    }

    fn log_density_many(&self, batches: &[Batch], values: &mut [f64]) {
        let distinct = Distinct::new(batches, None, responses(&*self.model));
        let Ok((_, found)) = self.totals(&distinct) else { return values.fill(f64::NAN) };
        self.model.log_density_anywhere(&self.theta, batches, values);
        values
            .iter_mut()
            .enumerate()
            .for_each(|(row, value)| *value -= found[distinct.place(row) * (self.statistic_count() + 1)]);
    }

    fn sample_many(&self, rng: &mut Generator, batches: &mut [Batch]) {
        if self.draw(batches, rng).is_err() {
            batches.iter_mut().for_each(|points| points.row_mut(0).fill(f64::NAN));
        }
    }
}

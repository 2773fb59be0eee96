//! A density that carries other statistics in place of its score, so that every integrator and every check of
//! tails serves them too.

use super::Population;
use crate::error::Result;
use crate::expression::Outputs;
use crate::model::capabilities::{Capabilities, Careful, Estimation, Integration, NoiseMatching, Parametrisation};
use crate::model::{Model, VisitBatch, through_batch};
use crate::numeric::batch::{Batch, Row};
use crate::numeric::random::Generator;
use crate::space::Domain;
use std::sync::Arc;

/// Writes the statistics of some points to its first rows, given their scores, and any bound on their relative error.
pub type Statistics = dyn Fn(&Batch, &Batch, &mut Batch, Option<&mut [f64]>) + Send + Sync;

pub struct Carrier {
    base: Arc<Population>,
    log_z: f64,
    /// What is subtracted from each statistic.
    centre: Vec<f64>,
    statistics: Box<Statistics>,
}

impl Carrier {
    pub fn population(
        base: &Arc<Population>,
        centre: Vec<f64>,
        statistics: Box<Statistics>,
    ) -> Result<Arc<Population>> {
        let carrier = Self { base: base.clone(), log_z: base.normalizer()?.log_z, centre, statistics };
        let population = Population { drawn: base.drawn()?, ..Population::of(Arc::new(carrier), None) };
        population.ruled.get((), || base.settled());
        Ok(Arc::new(population))
    }
}

impl Model for Carrier {
    fn dim(&self) -> usize {
        self.base.dim()
    }

    fn parameter_names(&self) -> Vec<String> {
        vec![String::new(); self.centre.len()]
    }

    /// Only their number matters, and their size for rounding.
    fn parameters(&self) -> Vec<f64> {
        self.base.theta().iter().copied().cycle().take(self.centre.len()).collect()
    }

    fn log_density(&self, theta: &[f64], x: &[f64], score: &mut [f64]) -> f64 {
        through_batch(self, theta, x, score)
    }

    fn log_density_batch(&self, theta: &[f64], points: &Batch, log_density: &mut [f64], scores: &mut Batch) {
        self.evaluate(theta, points, Outputs { values: log_density, scores: Some(scores), errors: None });
    }

    fn domain(&self) -> Domain {
        self.base.model.domain()
    }

    fn log_normalizer(&self, _theta: &[f64]) -> Option<(f64, Vec<f64>)> {
        Some((self.log_z, self.centre.clone()))
    }

    fn sample(&self, rng: &mut Generator, points: &mut Batch) -> bool {
        self.base.sampler().map(|sampler| sampler(rng, points)).is_ok()
    }

    fn log_density_many(&self, _theta: &[f64], batches: &[&Batch], scores: &mut Batch, visit: &mut VisitBatch) {
        let of_base = &mut Batch::new(self.base.theta().len(), 0);
        self.base.model.log_density_many(self.base.theta(), batches, of_base, &mut |index, values, of_base| {
            scores.resize(of_base.len());
            (self.statistics)(batches[index], of_base, scores, None);
            visit(index, values, scores);
        });
    }

    fn landmarks(&self, _theta: &[f64], axis: usize) -> Vec<f64> {
        self.base.model.landmarks(self.base.theta(), axis)
    }

    fn capabilities(&self) -> &dyn Capabilities {
        self
    }
}

impl Integration for Carrier {
    fn careful(&self) -> Option<&dyn Careful> {
        self.base.model.capabilities().careful().map(|_| self as _)
    }
}

impl Parametrisation for Carrier {}

impl Estimation for Carrier {}

impl NoiseMatching for Carrier {}

impl Careful for Carrier {
    fn evaluate(&self, _theta: &[f64], points: &Batch, Outputs { values, scores, errors }: Outputs) {
        let mut of_base = Batch::new(self.base.theta().len(), points.len());
        let (first, second) = (&mut Row::zeros()[..points.len()], &mut Row::zeros()[..points.len()]);
        match errors {
            Some(_) => self.base.evaluate(points, values, scores.is_some().then_some(&mut of_base), first),
            None => self.base.model.log_density_batch(self.base.theta(), points, values, &mut of_base),
        }
        if let Some(scores) = scores {
            (self.statistics)(points, &of_base, scores, errors.is_some().then_some(&mut *second));
        }
        for (index, error) in errors.into_iter().flatten().enumerate() {
            *error = first[index] + if values[index] > f64::NEG_INFINITY { second[index] } else { 0.0 };
        }
    }

    fn has_joint_poles(&self) -> bool {
        self.base.model.capabilities().careful().is_some_and(|careful| careful.has_joint_poles())
    }

    fn has_kinks(&self) -> bool {
        self.base.model.capabilities().careful().is_some_and(|careful| careful.has_kinks())
    }

    fn term_count(&self) -> usize {
        self.base.model.capabilities().careful().map_or(0, |careful| careful.term_count())
    }

    fn evaluate_term(&self, index: usize, _theta: &[f64], points: &Batch, values: &mut [f64]) {
        if let Some(careful) = self.base.model.capabilities().careful() {
            careful.evaluate_term(index, self.base.theta(), points, values);
        }
    }
}

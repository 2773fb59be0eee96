//! J as a surface to maximise, under the metric of the scores.

use super::metric::Information;
use super::objective::{Criterion, Objective, StoppingRule};
use crate::error::{Failure, Refusal, Result};
use crate::numeric::newton::{Ascent, PARAMETERS_PER_STEP, Rules, Surface, maximize};
use crate::rules;
use nalgebra::DVector;

pub struct Solution {
    pub point: DVector<f64>,
    /// The objective there, and its gradient unless the point has moved since.
    pub value: f64,
    pub gradient: Option<DVector<f64>>,
    pub iterations: usize,
    /// Why the maximiser stopped, unless it converged.
    pub failure: Option<Refusal>,
    /// What it last steered by, where that is costly and of further use.
    pub metric: Option<Information>,
}

impl Surface for Objective<'_> {
    type Metric = Information;

    fn evaluate(&self, point: &DVector<f64>) -> Option<(f64, DVector<f64>)> {
        self.evaluate(point)
    }

    fn metric(&self, point: &DVector<f64>) -> Result<Information> {
        self.rough_metric(point).ok_or(Refusal::Failed(Failure::Diverged))
    }

    fn rules(&self, parameters: usize) -> Rules {
        let rules =
            Rules { has_kinks: self.has_kinks(), patience: parameters / PARAMETERS_PER_STEP, ..Rules::default() };
        match (&self.criterion, self.stopping) {
            // It only prepares a start.
            (Criterion::LeastSquares, _) => Rules { trust: f64::INFINITY, most_steps: 30, ..rules },
            (_, Some(StoppingRule { most_steps, tolerance })) => Rules { most_steps, tolerance, ..rules },
            (_, None) => rules,
        }
    }

    fn is_hopeless(&self, value: f64, parameters: usize) -> bool {
        self.is_overrun(value, parameters)
    }
}

impl Objective<'_> {
    /// With a metric from nearby, if there is one.
    pub fn maximize(&self, start: DVector<f64>, nearby: Option<Information>) -> Solution {
        let Ascent { point, value, gradient, iterations, outcome } = maximize(self, start, nearby);
        let (failure, gradient) = (outcome.as_ref().err().cloned(), Some(gradient).filter(|found| !found.is_empty()));
        let metric = outcome.ok().filter(|_| self.has_kinks() && point.len() > rules::MANY_PARAMETERS);
        Solution { point, value, gradient, iterations, failure, metric }
    }
}

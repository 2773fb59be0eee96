//! J as a surface to climb, under the metric of the scores.

use super::metric::Information;
use super::objective::{Brevity, Criterion, Objective};
use crate::error::{Failure, Refusal, Result};
use crate::numeric::newton::{self, Ascent, PARAMETERS_PER_STEP, Rules, Surface};
use crate::rules;
use nalgebra::{DMatrix, DVector};
use std::cell::OnceCell;

pub struct Solution {
    pub point: DVector<f64>,
    /// The objective there.
    pub value: f64,
    pub iterations: usize,
    /// Why the solver stopped, unless it converged.
    pub failure: Option<Refusal>,
    /// What it last steered by, where that is costly and of further use.
    pub metric: Option<Information>,
    /// If the solver has computed that already.
    pub summit: Option<Summit>,
}

/// What a solution's errors and checks share.
pub struct Summit {
    /// From all rows.
    pub metric: Information,
    /// Of each sample's part in the gradient, where the same pass summed it.
    pub(super) variances: [Option<DMatrix<f64>>; 2],
    /// log q of the data and of the noise, once something has needed it.
    pub(super) log_ratios: OnceCell<[Vec<f64>; 2]>,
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
        match self.criterion {
            Criterion::Contrast(_) => match self.brevity {
                Some(Brevity { most_steps, tolerance, ends_blind }) => {
                    Rules { most_steps, tolerance, ends_blind, ..rules }
                }
                None => rules,
            },
            // It only prepares a start.
            Criterion::LeastSquares => Rules { trust: f64::INFINITY, most_steps: 30, ..rules },
        }
    }

    fn is_hopeless(&self, value: f64, parameters: usize) -> bool {
        self.is_overrun(value, parameters)
    }
}

/// With a metric from nearby, if there is one.
pub fn maximize(objective: &Objective, start: DVector<f64>, nearby: Option<Information>) -> Solution {
    let Ascent { point, value, iterations, outcome, .. } = newton::maximize(objective, start, nearby);
    let failure = outcome.as_ref().err().cloned();
    let metric = outcome.ok().filter(|_| objective.has_kinks() && point.len() > rules::MANY_PARAMETERS);
    Solution { point, value, iterations, failure, metric, summit: None }
}

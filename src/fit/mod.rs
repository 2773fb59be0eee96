//! Maximises the objective of eq. 7, and attaches standard errors.

pub mod columns;
pub mod cross_fit;
mod curvature;
mod diagnose;
pub mod equivalent;
mod estimate;
mod metric;
mod misfit;
mod moments;
mod more_noise;
pub mod noise_size;
mod objective;
mod one_sample;
mod quick;
pub mod ranking;
pub mod rival;
pub mod runaway;
pub mod simulation;
mod smoothing;
mod solver;
mod start;
mod table;
pub mod verify;

pub use diagnose::Scrutiny;
pub use estimate::{Fit, with_constant};
pub use solver::Summit;

use crate::error::{Failure, Refusal, Result, overflow, refuse};
use crate::memory;
use crate::message::{Flag, Message};
use crate::model::Model;
use crate::nonlinearity::Nonlinearity;
use crate::nonlinearity::weight::Weight;
use crate::population::Population;
use crate::sample::Rows;
use crate::sample::bridge::full_overlap;
use crate::sample::variance::{Source, Wanted, add_up};
use diagnose::Judgement;
use estimate::Constant;
use nalgebra::DVector;
use objective::{Criterion, DATA, NOISE, Objective};
use solver::{Solution, maximize};
use std::sync::Arc;

/// Square matrices over the parameters that a fit holds at once.
const MATRICES: usize = 7;

/// Where a fit to simulated data begins.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Start {
    /// At θ*.
    #[default]
    Truth,
    /// At [`Model::cold_start`], or with every parameter at one if the model has none.
    Cold,
}

/// What the errors mean under a ridge.
fn ridge_warning(ridge: f64, parameters: usize) -> Option<Message> {
    let warning = "under the ridge, the errors show how the shrunk estimate varies between samples; they leave out its bias towards zero, which is all there is to a parameter that the data do not determine";
    (ridge > 0.0 && parameters > 0).then(|| warning.into())
}

/// One estimator on one pair of samples.
pub struct Fitter<'a> {
    objective: Objective<'a>,
    weight: Weight,
    /// Whether a solution is replaced by the equivalent one nearest to θ*.
    aligns: bool,
}

impl<'a> Fitter<'a> {
    pub fn new(
        model: &'a Arc<dyn Model>,
        data: &'a Rows,
        noise: &'a Rows,
        nonlinearity: &Nonlinearity,
        normalized: bool,
    ) -> Result<Self> {
        memory::require_matrices(MATRICES, model.parameters().len())?;
        let weight = nonlinearity.weight(data.len() as f64 / noise.len() as f64)?;
        Ok(Self {
            objective: Objective {
                model,
                samples: [data, noise],
                criterion: Criterion::Contrast(weight.clone()),
                normalized,
                penalty: 0.0,
                stride: 1,
                brevity: None,
            },
            weight,
            aligns: false,
        })
    }

    pub fn aligned(self) -> Self {
        Self { aligns: true, ..self }
    }

    /// Subtracts `ridge`·‖θ‖²/2 from the summed objective, N_d·J.
    pub fn with_ridge(mut self, ridge: f64) -> Self {
        self.objective.penalty = ridge / self.objective.samples[0].len() as f64;
        self
    }

    /// Refuses a start at which the objective is undefined.
    pub fn check_start(&self, theta: &[f64]) -> Result<()> {
        let [data, noise] = self.objective.log_ratios(theta, 0.0);
        if let Some(row) = data.iter().position(|log_q| log_q.is_nan() || *log_q == f64::NEG_INFINITY) {
            refuse!(
                "observation {} has no density at the starting parameters; check the support and the parameter values",
                row + 1
            );
        }
        if noise.iter().any(|log_q| log_q.is_nan()) {
            refuse!(
                "the log-density is not a number at some noise points"; Flag::Support.given("confine it with"), "check the parameter values"
            );
        }
        if self.objective.normalized {
            Population::new(self.objective.model.clone(), Some(theta.to_vec())).normalizer()?;
        }
        Ok(())
    }

    /// log q of each data row, without c.
    pub fn data_log_ratios(&self, theta: &[f64]) -> Vec<f64> {
        let [data, _] =
            Objective { samples: [self.objective.samples[DATA], &Rows::default()], ..self.objective.clone() }
                .log_ratios(theta, 0.0);
        data
    }

    /// From a point that includes c, if there is one.
    pub fn solve(&self, start: Vec<f64>) -> Solution {
        maximize(&self.objective, DVector::from_vec(start), None)
    }

    /// The fit at a solution and what was computed there, or why it is none.
    pub fn conclude(&self, mut solution: Solution, scrutiny: Scrutiny) -> Result<(Fit, Summit)> {
        let objective = &self.objective;
        if self.aligns {
            let count = objective.theta(&solution.point).len();
            objective.model.align(&mut solution.point.as_mut_slice()[..count]);
        }
        let mut solution =
            if scrutiny == Scrutiny::Replicate { solution } else { smoothing::choose_maximum(objective, solution) };
        let names = objective.model.parameter_names();
        let Judgement { summit, overlap, warnings } =
            diagnose::judge(objective, &self.weight, &mut solution, &names, scrutiny)?;
        let (point, metric, sizes) = (&solution.point, &summit.metric, objective.samples.map(Rows::len));
        let (constant, _) = objective.constant(point).ok_or(Refusal::Failed(Failure::Diverged))?;
        let solver = curvature::inverse_curvature(objective, &self.weight, point, metric)?;
        let sources = [DATA, NOISE].map(|side| Source {
            known: summit.variances[side].as_ref().map(|variance| variance / sizes[side] as f64),
            ..objective.source(side, objective.theta(point), constant, &metric.centre)
        });
        let spread = add_up(&sources, Wanted::Covariance(&solver, metric.precision)).ok_or_else(overflow)?;
        drop(sources);
        let ridge = ridge_warning(objective.penalty, names.len());
        let constant = if objective.normalized { Constant::Known(-constant) } else { Constant::Estimated };
        let mut fit = Fit::new(names, point.as_slice().to_vec(), constant, sizes, spread);
        fit.warn_first(warnings);
        fit.warn(ridge);
        fit.iterations = solution.iterations;
        fit.overlap_share = Some(overlap / full_overlap(sizes.map(|size| size as f64)));
        Ok((fit, summit))
    }
}

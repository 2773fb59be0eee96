//! Maximises the objective of eq. 7, and attaches standard errors.

pub mod columns;
mod correlated;
pub mod cross_fit;
mod diagnose;
mod metric;
mod misfit;
pub mod noise_size;
mod objective;
mod one_sample;
pub mod rival;
mod sandwich;
pub mod simulation;
mod smoothing;
mod solver;
mod start;
mod table;
pub mod verify;

pub use diagnose::Scrutiny;
pub use metric::Metric;
pub use objective::MANY_PARAMETERS;

use crate::error::{Error, Failure, Result, refuse};
use crate::memory;
use crate::model::Model;
use crate::nonlinearity::Nonlinearity;
use crate::nonlinearity::weight::Weight;
use crate::population::Population;
use crate::sample::bridge::full_overlap;
use crate::sample::{Rows, SOURCES};
use diagnose::Judgement;
use nalgebra::{DMatrix, DVector};
use objective::{Criterion, Objective};
use solver::{Solution, maximize};
use statrs::distribution::{ContinuousCDF, Normal};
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

/// An estimate with sandwich standard errors. The vectors follow `parameters`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Fit {
    /// The names, with c last if it is estimated.
    pub parameters: Vec<String>,
    /// θ̂.
    pub estimate: Vec<f64>,
    /// The standard errors.
    pub std_error: Vec<f64>,
    /// The share of each variance that comes from the noise sample, which more noise would remove.
    pub noise_share: Vec<f64>,
    /// The covariance of θ̂.
    pub covariance: DMatrix<f64>,
    /// The estimate of log Z: −ĉ, or without c the exact value at θ̂. It is NaN for an estimator that needs no log Z,
    /// on a model that asym cannot normalise.
    pub log_z: f64,
    /// After a fit with c to observations, log Z of the fitted density itself, where asym can compute it.
    pub exact_log_z: Option<f64>,
    /// The standard error of ĉ, and so of `log_z`, if there is a c.
    pub c_std_error: Option<f64>,
    /// The numbers of data points and of noise points.
    pub sizes: (usize, usize),
    /// How many independent points each sample is worth, for the parameter that its correlation affects most.
    pub effective_sizes: (f64, f64),
    /// Whether the errors take a sample for Markov chains.
    pub chains: bool,
    /// The steps that the solver took.
    pub iterations: usize,
    /// θ*, if the data were simulated.
    pub truth: Option<Vec<f64>>,
    /// The mean that was subtracted from observations for ICA.
    pub centre: Option<Vec<f64>>,
    /// What to know before relying on the numbers.
    pub warnings: Vec<String>,
    /// The overlap of the samples as a share of what equal densities would have, if there are two.
    pub(crate) overlap_share: Option<f64>,
}

impl Fit {
    /// The 95% confidence interval of each parameter.
    pub fn intervals(&self) -> Vec<(f64, f64)> {
        let quantile = Normal::standard().inverse_cdf(0.975);
        self.estimate
            .iter()
            .zip(&self.std_error)
            .map(|(value, error)| (value - quantile * error, value + quantile * error))
            .collect()
    }
}

/// The names with that of the constant after them.
pub fn with_constant(mut names: Vec<String>) -> Vec<String> {
    let mut name = String::from("c");
    while names.contains(&name) {
        name.push('_');
    }
    names.push(name);
    names
}

/// What the errors mean under a ridge.
fn ridge_warning(ridge: f64, parameters: usize) -> Option<String> {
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
                "the log-density is not a number at some noise points; confine it with --support LO:HI, or check the parameter values"
            );
        }
        if self.objective.normalized {
            Population::new(self.objective.model.clone(), Some(theta.to_vec())).normalizer()?;
        }
        Ok(())
    }

    /// From a point that includes c, if there is one.
    pub fn solve(&self, start: Vec<f64>) -> Solution {
        maximize(&self.objective, DVector::from_vec(start))
    }

    /// The fit at a solution and the metric there, or why it is none.
    pub fn conclude(&self, mut solution: Solution, scrutiny: Scrutiny) -> Result<(Fit, Metric)> {
        let objective = &self.objective;
        if self.aligns {
            let count = objective.theta(&solution.point).len();
            objective.model.align(&mut solution.point.as_mut_slice()[..count]);
        }
        let solution =
            if scrutiny == Scrutiny::Replicate { solution } else { smoothing::choose_maximum(objective, solution) };
        let names = objective.model.parameter_names();
        let Judgement { metric, overlap, mut warnings } =
            diagnose::judge(objective, &self.weight, &solution, &names, scrutiny)?;
        let [from_data, from_noise] = sandwich::covariance(objective, &self.weight, &solution.point, &metric)?;
        let mut effective = objective.samples.map(|rows| rows.len() as f64);
        for (side, part) in [&from_data, &from_noise].into_iter().enumerate() {
            if let Some(dependence) = part.dependence {
                effective[side] = dependence.effective(objective.samples[side].len());
                warnings.extend(dependence.warnings(SOURCES[side], objective.samples[side].len()));
            }
        }
        warnings.extend(ridge_warning(objective.penalty, names.len()));
        let covariance = from_data.covariance + &from_noise.covariance;
        let variances = covariance.diagonal().map(|variance| variance.max(0.0));
        let std_error: Vec<f64> = variances.iter().map(|variance| variance.sqrt()).collect();
        let share = |(k, &variance): (usize, &f64)| {
            if variance > 0.0 { (from_noise.covariance[(k, k)] / variance).clamp(0.0, 1.0) } else { 0.0 }
        };
        let fit = Fit {
            parameters: if objective.normalized { names } else { with_constant(names) },
            noise_share: variances.iter().enumerate().map(share).collect(),
            log_z: -objective.constant(&solution.point).ok_or(Error::Failed(Failure::Diverged))?.0,
            c_std_error: std_error.last().copied().filter(|_| !objective.normalized),
            estimate: solution.point.as_slice().to_vec(),
            std_error,
            covariance,
            sizes: (objective.samples[0].len(), objective.samples[1].len()),
            effective_sizes: effective.into(),
            chains: objective.samples.iter().any(|rows| rows.chains.is_some()),
            iterations: solution.iterations,
            exact_log_z: None,
            truth: None,
            centre: None,
            warnings,
            overlap_share: Some(overlap / full_overlap(objective.samples.map(|rows| rows.len() as f64))),
        };
        Ok((fit, metric))
    }
}

//! The one way through a fit.
//!
//! A `Sample` is prepared once. `Attempts` lists what the user left to asym, and [`Fitter::fit`] is one loop over that
//! list. In each attempt an estimator maximises its objective, and `conclude` turns the optimum into a [`Fit`].

pub mod attempts;
mod bias;
mod columns;
mod conclude;
mod contrast;
pub mod cross_fit;
mod diagnose;
mod equivalent;
mod fitted;
pub mod likelihood;
mod m_estimator;
mod marginal;
pub mod noise_size;
pub mod normalizer;
mod ranking;
mod rival;
pub mod row_checks;
mod row_likelihood;
pub mod sample;
mod samples;
pub mod simulation;
mod table;
pub mod verify;

pub use contrast::check_variance_exists;
pub use fitted::{Fit, Restored, quantile, with_constant};
pub use rival::check_terms;
pub use samples::{Data, Scrutiny};

use crate::error::{Refusal, Result};
use crate::estimator::{Estimator, Terms};
use crate::message::{Flag, Message, message};
use crate::model::{Model, Smoothness};

use crate::nonlinearity::Nonlinearity;
use crate::population::Population;
use attempts::{Attempts, Begin, NoiseChoice, Trial};
use cross_fit::CrossFit;
use likelihood::Optimism;
use noise_size::NoiseSize;
use samples::Samples;
use std::cell::{LazyCell, OnceCell};
use std::sync::Arc;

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

/// An estimator that is known to apply to a model.
#[derive(Clone)]
pub enum Procedure {
    Contrast(Nonlinearity),
    Ranking,
    Rival(Terms),
}

/// One estimator of one model, whatever the rows.
#[derive(Clone)]
pub struct Fitter {
    pub model: Arc<dyn Model>,
    pub procedure: Procedure,
    pub normalized: bool,
    /// The summed objective loses this times ‖θ‖²/2.
    pub ridge: f64,
    pub seed: u64,
    /// Those behind the log Z of a row that must be sampled.
    pub draws: Option<u64>,
    /// Whether the rows are posterior draws, and log Z is all that is asked for.
    pub is_marginal: bool,
    pub optimism: Optimism,
    /// Whether only its estimate is wanted, as the start of another fit.
    pub is_pilot: bool,
}

/// Why the paper's family does not apply to a model with covariates (Ma and Collins, EMNLP 2018).
pub fn no_common_constant() -> Refusal {
    let cause =
        "each row of covariates has a normaliser of its own, but this estimator has one constant c for all rows";
    Refusal::Inapplicable(Message::from(cause).or(Flag::Estimator.set_to("in fit or compare, use", "ranking")))
}

/// Why an estimator that gives no c does not apply to a model without parameters.
pub fn only_constant() -> Refusal {
    Refusal::Inapplicable(message!(
        "c is the only parameter, and only an estimator with a noise gives it";
        Flag::Estimator.set_to("use", "nce")
    ))
}

impl Procedure {
    pub fn new(estimator: &Estimator, model: &Arc<dyn Model>) -> Result<Self> {
        Ok(match estimator {
            Estimator::Contrast(_) if model.covariates() > 0 => return Err(no_common_constant()),
            Estimator::Contrast(nonlinearity) => Self::Contrast(nonlinearity.clone()),
            _ if model.parameters().is_empty() => return Err(only_constant()),
            Estimator::Ranking => Self::Ranking,
            Estimator::Rival(rival) => Self::Rival((rival.listing().terms)(model)?),
        })
    }

    fn is_likelihood(&self) -> bool {
        matches!(self, Self::Rival(Terms::Likelihood))
    }
}

impl Fitter {
    pub fn fit(&self, data: Data) -> Result<Fit> {
        let folds = [OnceCell::new(), OnceCell::new()];
        let (mut fit, samples) = self.settle(data, &folds)?;
        // A ridge has a bias on purpose.
        if matches!(data, Data::Observed { .. }) && self.ridge == 0.0 && fit.needs_correction() {
            fit.log_z_bias = bias::jackknife(self, &samples()?, &fit);
            fit.log_z -= fit.log_z_bias.unwrap_or(0.0);
        }
        match data {
            Data::Observed { .. } => fit.warn(fit.bias_warning(true)),
            Data::Table(table) => fit.warn(fit.bias_warning(!table.is_designed)),
            Data::Simulated { .. } => {}
        }
        fit.warn_first(data.warnings());
        Ok(fit)
    }

    /// The first attempt that gives an estimate, and a way to its samples. `folds` keep the first noise and the other.
    fn settle<'a>(
        &self,
        data: Data<'a>,
        folds: &'a [OnceCell<Result<CrossFit>>; 2],
    ) -> Result<(Fit, impl FnOnce() -> Result<Samples<'a>>)> {
        let pilot = LazyCell::new(|| self.pilot(data));
        let mut first = self.first_start(data);
        // A start needs a normaliser if the fit has no c, and the pilot needs none.
        let has_normalizer = |theta: &[f64]| self.at(theta).normalizer().is_ok();
        if self.normalized && matches!(self.procedure, Procedure::Contrast(_)) && !has_normalizer(&first) {
            first = pilot.clone().ok().filter(|theta| has_normalizer(theta)).unwrap_or(first);
        }
        let mut attempts = Attempts::list(self, data)?;
        let draw = move |noise: &NoiseChoice| Samples::draw(self, data, noise, &folds[usize::from(noise.is_other)]);
        let mut drawn = None;
        while let Some(attempt) = attempts.next() {
            if attempt.is_first_start {
                drop(drawn.take());
            }
            let (_, samples) = drawn.get_or_insert_with(|| (attempt.noise.clone(), draw(&attempt.noise)));
            attempts.record(match (samples, &attempt.begin) {
                (Err(error), _) => Some(Trial::last(Err(error.clone()))),
                (Ok(samples), Begin::Pilot) => self.after_pilot(samples, &pilot),
                (Ok(samples), Begin::Estimate(theta)) => self.attempt(samples, &Begin::First, theta),
                (Ok(samples), begin) => self.attempt(samples, begin, &first),
            });
        }
        let (fit, noise) = attempts.finish()?;
        let kept = drawn.filter(|(last, _)| (last.is_other, last.gamma) == (noise.is_other, noise.gamma));
        Ok((fit, move || kept.map_or_else(|| draw(&noise), |(_, samples)| samples)))
    }

    /// `None` if there is no such start.
    fn attempt(&self, samples: &Samples, begin: &Begin, theta: &[f64]) -> Option<Trial> {
        let mut trial = self.estimate(samples, begin, theta)?;
        if let (Ok(fit), Some(points)) = (&mut trial.outcome, samples.observed())
            && let Some(nearer) = equivalent::nearest(&*self.model, fit.theta(), &points[0])
            && let Some(Ok(again)) = self.estimate(samples, &Begin::First, &nearer).map(|trial| trial.outcome)
        {
            *fit = Fit { start: fit.start.take(), iterations: fit.iterations, ..again };
        }
        Some(trial)
    }

    fn estimate(&self, samples: &Samples, begin: &Begin, theta: &[f64]) -> Option<Trial> {
        match &self.procedure {
            Procedure::Contrast(nonlinearity) => contrast::estimate(self, samples, nonlinearity, begin, theta),
            Procedure::Ranking => Some(Trial::any(ranking::estimate(self, samples, theta))),
            Procedure::Rival(Terms::Likelihood) if self.model.covariates() > 0 => {
                Some(Trial::any(row_likelihood::estimate(self, samples, theta)))
            }
            Procedure::Rival(terms) => Some(Trial::any(rival::estimate(self, samples, terms, theta))),
        }
    }

    /// NCE finds its way from a poor start, and lands within a few standard errors. With covariates another estimator does that.
    fn pilot(&self, data: Data) -> Result<Vec<f64>> {
        let procedure = match self.procedure {
            _ if self.model.covariates() == 0 => Procedure::Contrast(Nonlinearity::Nce),
            Procedure::Rival(Terms::Likelihood) => Procedure::Ranking,
            _ if row_checks::is_affordable(&*self.model, data.rows().len()) => Procedure::Rival(Terms::Likelihood),
            _ => Procedure::Ranking,
        };
        let pilot = Self { procedure, normalized: false, is_pilot: true, optimism: Optimism::Never, ..self.clone() };
        let data = match data {
            Data::Observed { sample, noise, .. } => {
                let noise = noise.filter(|_| !matches!(self.procedure, Procedure::Rival(_)));
                Data::Observed { sample, noise, size: NoiseSize::Usual }
            }
            fixed => fixed,
        };
        Ok(pilot.settle(data, &Default::default())?.0.theta().to_vec())
    }

    fn after_pilot(&self, samples: &Samples, pilot: &Result<Vec<f64>>) -> Option<Trial> {
        if let (Ok(theta), Some(points), true) =
            (pilot, samples.observed(), self.procedure.is_likelihood() && self.model.covariates() == 0)
            && let Some(missing) = normalizer::missing(&self.at(theta), points)
        {
            let remedy = Flag::Estimator.set_to("for the estimates alone give", "nce");
            return Some(Trial::last(Err(Refusal::Inapplicable(missing.or(remedy)))));
        }
        let trial = match pilot {
            Ok(theta) => self.attempt(samples, &Begin::First, theta),
            Err(error) => Some(Trial::any(Err(error.clone()))),
        };
        // The plain start explains a failure better.
        trial.map(|trial| Trial { merit: -1.0, ..trial })
    }

    fn first_start(&self, data: Data) -> Vec<f64> {
        let cold = || self.model.cold_start(&data.rows().batches);
        match data {
            Data::Simulated { truth: Some(truth), .. } => truth[..self.model.parameters().len()].to_vec(),
            Data::Simulated { .. } => cold().unwrap_or_else(|| vec![1.0; self.model.parameters().len()]),
            _ => rival::near_optimum(self, data.rows(), cold().unwrap_or_else(|| self.model.parameters())),
        }
    }

    /// The starts to try on each noise sample, in order.
    fn starts(&self, data: Data) -> Vec<Begin> {
        let is_linear = self.model.smoothness() == Smoothness::Linear;
        match (&self.procedure, data) {
            (Procedure::Contrast(_), _) => contrast::starts(&*self.model, data),
            (_, Data::Table(_) | Data::Simulated { truth: Some(_), .. }) => vec![Begin::First],
            _ if self.is_pilot => vec![Begin::First],
            (Procedure::Rival(Terms::Likelihood), Data::Observed { .. }) if self.model.covariates() > 0 => {
                if is_linear { vec![Begin::First] } else { vec![Begin::First, Begin::Pilot] }
            }
            (Procedure::Ranking, Data::Observed { .. }) if self.model.covariates() > 0 && !is_linear => {
                vec![Begin::Pilot, Begin::First]
            }
            (Procedure::Ranking, Data::Observed { .. }) if is_linear => vec![Begin::First],
            (Procedure::Ranking, _) => vec![Begin::Pilot],
            (Procedure::Rival(_), Data::Simulated { .. }) => vec![Begin::First],
            (Procedure::Rival(terms), _) if rival::is_convex(&*self.model, terms, data.rows()) => vec![Begin::First],
            _ if is_linear && !self.procedure.is_likelihood() => vec![Begin::First, Begin::Pilot],
            _ => vec![Begin::Pilot, Begin::First],
        }
    }

    /// The density at these parameters.
    fn at(&self, theta: &[f64]) -> Arc<Population> {
        Population::new(self.model.clone(), Some(theta.to_vec()))
    }

    /// The parameters that no ridge holds.
    pub fn free_parameters(&self) -> usize {
        if self.ridge > 0.0 { 0 } else { self.model.parameters().len() }
    }
}

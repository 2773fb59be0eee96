//! Fits by any estimator, to observations or to simulated data.

use super::Study;
use crate::error::{Refusal, Result, distrust};
use crate::estimator::{Estimator, Rival, Terms};
use crate::fit::noise_size::NoiseSize;
use crate::fit::rival::{self, Sample};
use crate::fit::{Fit, Scrutiny, Start, runaway};
use crate::integrate::Method;
use crate::message::Flag;
use crate::model::Smoothness;
use crate::nonlinearity::Nonlinearity;
use crate::population::Population;
use crate::sample::observations::Observations;
use crate::theory::loss::Loss;
use std::cell::LazyCell;

impl Study {
    pub fn fit_by(&self, estimator: &Estimator, size: NoiseSize, observations: &Observations) -> Result<Fit> {
        let rival = match estimator {
            Estimator::Contrast(nonlinearity) => return self.fit_with(nonlinearity, size, observations),
            Estimator::Rival(rival) => *rival,
            Estimator::Ranking => return self.fit_ranking(size, observations),
        };
        let (population, terms) = (self.population("evaluate at observations")?, self.rival_terms(rival)?);
        let (model, (_, free)) = (&population.model, self.parameter_counts(population)?);
        // Each row gives pseudo-likelihood one term for each unit.
        let free = if rival == Rival::PseudoLikelihood { (2 * free).div_ceil(model.dim()).min(free) } else { free };
        let (data, centre) = self.observed_points(observations, free)?;
        self.check_gaps(&data, observations)?;
        let sample = Sample { model, terms: &terms, data: &data, layout: &observations.layout(), ridge: self.ridge };
        let run = |start: Vec<f64>| rival::fit(&sample, start, self.normalized, false);
        let plain = model.cold_start(&data).unwrap_or_else(|| model.parameters());
        // NCE finds its way from a poor start, and lands within a few standard errors.
        let by_nce = LazyCell::new(|| {
            let default = self.changed(|problem| (problem.noise, problem.normalized) = (None, false));
            default
                .fit_with(&Nonlinearity::Nce, NoiseSize::Usual, observations)
                .ok()
                .map(|fit| fit.estimate[..plain.len()].to_vec())
        });
        let from_nce = || run(by_nce.clone()?).ok();
        let at = |theta: &[f64]| Population::new(model.clone(), Some(theta.to_vec()));
        if rival == Rival::MaximumLikelihood
            && !sample.is_convex()
            && let Some(missing) = by_nce.as_ref().and_then(|theta| self.missing_log_z(&at(theta), &data))
        {
            return Err(Refusal::Inapplicable(
                missing.or(Flag::Estimator.set_to("for the estimates alone give", "nce")),
            ));
        }
        let outcome = match model.smoothness() {
            _ if sample.is_convex() => run(plain.clone()),

            Smoothness::Linear if rival != Rival::MaximumLikelihood => {
                run(plain.clone()).or_else(|error| from_nce().ok_or(error))
            }
            _ => from_nce().map_or_else(|| run(plain.clone()), Ok),
        };
        let theta = outcome.as_ref().map_or(&plain[..], |fit| &fit.estimate[..plain.len()]);
        let is_checked = self.at_parameters(theta).map_or(Ok(false), |fitted| fitted.check_theory(rival))?;
        let mut fit = self.nearest_to_start(outcome?, &data, run);
        runaway::check(&**model, &fit, plain.len(), &data[0])?;
        if rival == Rival::ScoreMatching && !is_checked {
            rival::check_terms(&sample, &mut fit)?;
        }
        let missing =
            (rival != Rival::MaximumLikelihood).then(|| self.missing_log_z(&at(&fit.estimate), &data)).flatten();
        if missing.is_none() {
            fit = self.with_log_z(fit);
        }
        fit.warn(missing);
        fit.warn_first(self.doubts_about(observations));
        if sample.is_rough() {
            fit.warn(["the objective has kinks, so the standard errors assume that the model is right".into()]);
        }
        Ok(Fit { centre, ..fit })
    }

    pub fn simulate_by(&self, estimator: &Estimator, size: NoiseSize, n_data: usize, start: Start) -> Result<Fit> {
        match estimator {
            Estimator::Contrast(nonlinearity) => self.simulate_with(nonlinearity, size, n_data, start),
            Estimator::Ranking => {
                let gamma = match size {
                    NoiseSize::Ratio(gamma) => gamma,
                    NoiseSize::Count(count) => n_data as f64 / count as f64,
                    NoiseSize::Auto => 0.05,
                    NoiseSize::Usual => 1.0,
                };
                Ok(self.with_log_z(self.simulator(estimator, gamma, n_data, start)?.fit(0, Scrutiny::KnownFinite)?))
            }
            Estimator::Rival(rival) => {
                let simulator = self.simulator(estimator, 1.0, n_data, start)?;
                self.check_theory(*rival)?;
                Ok(self.with_log_z(simulator.fit(0, Scrutiny::KnownFinite)?))
            }
        }
    }

    pub(super) fn rival_terms(&self, rival: Rival) -> Result<Terms> {
        self.check_needs_no_noise()?;
        (rival.listing().terms)(&self.population("fit without noise")?.model)
    }

    /// Fails where theory says that a fit would miss the truth, or have no standard error. Returns whether it could tell.
    fn check_theory(&self, rival: Rival) -> Result<bool> {
        let population = self.population("fit without noise")?;
        if population.is_binary() || !(population.checks_fits() || self.vouches_for_itself()) {
            return Ok(false);
        }
        match self.loss(Loss::Theta).method(Method::Auto).predict_by(&rival.into(), 1.0) {
            Err(Refusal::Infinite(cause)) => {
                distrust!("this estimator has infinite variance, so no standard error holds ({cause})"; Flag::Estimator.set_to("use", "nce"))
            }
            Err(error @ Refusal::Inapplicable(_)) => Err(error),
            outcome => Ok(outcome.is_ok()),
        }
    }

    /// Adds log Z of the fitted density, where asym can compute it.
    pub(super) fn with_log_z(&self, mut fit: Fit) -> Fit {
        let Ok(truth) = self.population("normalise") else { return fit };
        let fitted = Population::new(truth.model.clone(), Some(fit.estimate[..truth.theta().len()].to_vec()));
        fit.exact_log_z = fitted.known_log_z();
        fit.log_z = fit.exact_log_z.unwrap_or(f64::NAN);
        if fit.exact_log_z.is_none() && fitted.checks_fits() {
            fit.warn([
                "the fitted density does not seem to integrate; bound its support, or give it lighter tails".into()
            ]);
        }
        fit
    }
}

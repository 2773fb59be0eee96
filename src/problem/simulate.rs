//! Fits to simulated data: one, or many to check a prediction.

use super::Study;
use crate::error::{Error, Refusal, Result, distrust};
use crate::estimator::Estimator;
use crate::fit::noise_size::NoiseSize;
use crate::fit::simulation::{Procedure, Simulator, noise_count};
use crate::fit::verify::{Verification, replicate};
use crate::fit::{Fit, Scrutiny, Start};
use crate::integrate::Integrator;
use crate::integrate::request::Request;
use crate::integrate::verdict::existence::check_finite;
use crate::integrate::verdict::tails::Tails;
use crate::limits;
use crate::message::Flag;
use crate::noise::NoiseSpec;
use crate::nonlinearity::Nonlinearity;
use crate::nonlinearity::weight::Weight;
use crate::numeric::batch::Batch;
use crate::population::Population;
use std::sync::Arc;

impl Study {
    pub fn simulate(&self, nonlinearity: &Nonlinearity, gamma: f64, n_data: usize, start: Start) -> Result<Fit> {
        let simulator = self.simulator(&nonlinearity.clone().into(), gamma, n_data, start)?;
        let integrator = self.integrator().ok().filter(|_| !self.has_optimal_noise());
        self.with_known_tails(integrator.as_deref(), &nonlinearity.weight(gamma)?, |scrutiny| {
            simulator.fit(0, scrutiny)
        })
    }

    pub fn simulate_with(
        &self,
        nonlinearity: &Nonlinearity,
        size: NoiseSize,
        n_data: usize,
        start: Start,
    ) -> Result<Fit> {
        let population = self.population("draw new samples from")?;
        size.run(&*population.model, n_data, self.parameter_counts(population)?, |gamma, _| {
            self.simulate(nonlinearity, gamma, n_data, start)
        })
    }

    /// The data that [`Problem::simulate`] fits.
    pub(crate) fn simulated_data(&self, n_data: usize) -> Result<Vec<Batch>> {
        Ok(self.noise(NoiseSpec::Data).simulator(&Nonlinearity::Nce.into(), 1.0, n_data, Start::Truth)?.data(0).0)
    }

    /// Runs a fit, and lets the exact verdict on its variance stand over the sample's where there is one.
    pub(super) fn with_known_tails(
        &self,
        integrator: Option<&Integrator>,
        weight: &Weight,
        fit: impl FnOnce(Scrutiny) -> Result<Fit>,
    ) -> Result<Fit> {
        let Some(Integrator { tails, .. }) = integrator.filter(|known| !matches!(known.tails, Tails::Unknown)) else {
            return fit(Scrutiny::UnknownTails);
        };
        let check = |weight: &Weight| check_finite(tails, &Request::moments(weight, self.normalized));
        match (fit(Scrutiny::KnownFinite), check(weight)) {
            (outcome @ Err(Refusal::Failed(_)), _) | (outcome, Ok(())) => outcome,
            (_, Err(infinite)) => {
                let remedy = if check(&Weight::Logistic(1.0)).is_ok() { "; use nce" } else { "" };
                distrust!(
                    "this estimator has infinite variance, so no standard error holds ({}){remedy}",
                    Error::from(infinite)
                )
            }
        }
    }

    pub fn verify(
        &self,
        nonlinearity: &Nonlinearity,
        gamma: f64,
        n_data: usize,
        replicates: usize,
        start: Start,
        on_fit: impl Fn() + Sync,
    ) -> Result<Verification<Refusal>> {
        self.verify_by(&nonlinearity.clone().into(), gamma, n_data, replicates, start, on_fit)
    }

    pub fn verify_by(
        &self,
        estimator: &Estimator,
        gamma: f64,
        n_data: usize,
        replicates: usize,
        start: Start,
        on_fit: impl Fn() + Sync,
    ) -> Result<Verification<Refusal>> {
        limits::count("the number of replicates", replicates as u64, limits::REPLICATES)?;
        let simulator = self.simulator(estimator, gamma, n_data, start)?;
        if !estimator.gives_c() {
            self.check_c_is_unmeasured()?;
        }
        // The optimal noise was designed for the ratio asked for; otherwise the rounded sizes decide.
        let ratio = if self.has_optimal_noise() { gamma } else { n_data as f64 / simulator.n_noise as f64 };
        let prediction = match self.predict_by(estimator, ratio) {
            Err(error @ (Refusal::Input(_) | Refusal::Singular(_) | Refusal::Inapplicable(_))) => return Err(error),
            other => other,
        };
        Ok(replicate(&simulator, &self.error_measure(simulator.truth.len())?, prediction, replicates, &on_fit))
    }

    pub fn check_sizes(&self, n_data: usize, gamma: f64) -> Result<()> {
        self.simulation_sizes(n_data, gamma).map(drop)
    }

    /// The population to draw from, and N_n.
    fn simulation_sizes(&self, n_data: usize, gamma: f64) -> Result<(&Arc<Population>, usize)> {
        let population = self.population("draw new samples from")?;
        population.check_size()?;
        let (gamma, (_, free)) = (limits::within("gamma", gamma, limits::GAMMA)?, self.parameter_counts(population)?);
        Ok((population, noise_count(population, n_data, gamma, free, Flag::NData.given("lower"))?))
    }

    pub(super) fn simulator(
        &self,
        estimator: &Estimator,
        gamma: f64,
        n_data: usize,
        start: Start,
    ) -> Result<Simulator> {
        let gamma = if *estimator == Estimator::Ranking { self.check_ranking(gamma)?.recip() } else { gamma };
        let (population, n_noise) = self.simulation_sizes(n_data, if estimator.needs_noise() { gamma } else { 1.0 })?;
        self.check_by(estimator, gamma)?;
        self.check_has_parameters()?;
        self.check_identifiable()?;
        let mut truth = population.theta().to_vec();
        let constant = -population.normalizer()?.log_z;
        truth.extend((!self.normalized && estimator.gives_c()).then_some(constant));
        let (procedure, n_noise) = match estimator {
            Estimator::Contrast(nonlinearity) => {
                (Procedure::Contrast(nonlinearity.clone(), self.noise_density(nonlinearity, gamma)?), n_noise)
            }
            Estimator::Ranking => {
                self.check_needs_no_noise()?;
                (Procedure::Ranking(self.noise_density(&Nonlinearity::Nce, gamma)?), n_noise)
            }
            Estimator::Rival(rival) => (Procedure::Rival(self.rival_terms(*rival)?), 0),
        };
        Ok(Simulator {
            model: population.model.clone(),
            truth,
            sampler: population.sampler()?,
            procedure,
            normalized: self.normalized,
            ridge: self.ridge,
            n_data,
            n_noise,
            start,
            seed: self.settings.seed,
        })
    }
}

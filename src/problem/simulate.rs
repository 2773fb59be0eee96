//! Fits to simulated data: one, or many to check a prediction.

use super::Study;
use crate::error::{Refusal, Result};
use crate::estimator::Estimator;
use crate::fit::attempts::{Attempts, Trial};
use crate::fit::noise_size::{NoiseSize, noise_count};
use crate::fit::simulation::Simulator;
use crate::fit::verify::{Verification, replicate};
use crate::fit::{Fit, Scrutiny, Start, check_variance_exists, normalizer};
use crate::integrate::verdict::tails::Tails;
use crate::limits;
use crate::memory;
use crate::message::{CommandLine, Flag, Message, all_worded};
use crate::noise::NoiseSpec;
use crate::nonlinearity::Nonlinearity;
use crate::numeric::batch::Batch;
use crate::numeric::random::{Purpose, stream};
use crate::population::{Normalizer, Population};
use crate::sample::coordinate;
use nalgebra::DMatrix;
use rayon::prelude::*;

/// Draws from a model; see [`Problem::sample`](crate::Problem::sample).
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct ModelDraws {
    /// A row for each draw, with any covariates last.
    pub points: DMatrix<f64>,
    /// The log of the model's normaliser. With covariates there is no single one, and it is NaN.
    pub log_z: f64,
    /// A bound on its error, or one standard error where asym has sampled the model by tempering.
    pub log_z_error: f64,
    /// What to know before relying on them.
    pub warnings: Vec<String>,
    /// The same, for a front end to word.
    pub(crate) messages: Vec<Message>,
    /// With covariates, the row of the design behind each draw.
    pub(crate) design_rows: Vec<usize>,
}

/// A study's draws, and its fits to simulated data.
#[derive(Clone, Copy)]
pub struct Simulation<'a> {
    pub(super) study: &'a Study,
}

impl Simulation<'_> {
    pub fn draws(&self, count: usize) -> Result<ModelDraws> {
        let population = self.study.member("draw from")?;
        population.check_size()?;
        limits::count("the number of draws", count as u64, 1..=(limits::SAMPLE_VALUES / population.dim()) as u64)?;
        memory::require(16.0 * (count * population.dim()) as f64, "keeping the draws", "take fewer")?;
        let as_matrix =
            |batches: &[Batch]| DMatrix::from_fn(count, population.dim(), |row, axis| coordinate(batches, row, axis));
        if self.study.has_covariates() {
            let (batches, design_rows) = self.study.conditional().draws(count)?;
            let (points, warnings, messages) = (as_matrix(&batches), Vec::new(), Vec::new());
            return Ok(ModelDraws { points, log_z: f64::NAN, log_z_error: f64::NAN, warnings, messages, design_rows });
        }
        let (Normalizer { log_z, error, .. }, sampler) = (population.normalizer()?, population.sampler()?);
        let batch = |(index, len): (usize, usize)| {
            let mut points = Batch::new(population.dim(), len);
            sampler(&mut stream(self.study.settings.seed, Purpose::Sample, index as u64), &mut points);
            points
        };
        let batches: Vec<Batch> =
            Vec::from_iter(Batch::lengths(count)).into_par_iter().enumerate().map(batch).collect();
        let (points, messages) = (as_matrix(&batches), self.doubts()?);
        Ok(ModelDraws {
            points,
            log_z,
            log_z_error: error,
            warnings: all_worded(&messages, &CommandLine),
            messages,
            design_rows: Vec::new(),
        })
    }

    /// What the sampler says against its draws.
    fn doubts(&self) -> Result<Vec<Message>> {
        Ok(self.study.member("draw from")?.drawn()?.map_or(Vec::new(), |drawn| drawn.ensemble.warnings.clone()))
    }

    pub fn simulate(&self, estimator: &Estimator, size: NoiseSize, n_data: usize, start: Start) -> Result<Fit> {
        self.study.member("draw new samples from")?;
        let fitter = self.study.fitting().fitter(estimator)?;
        let mut attempts =
            Attempts::of_amounts(&fitter, n_data, if estimator.needs_noise() { size } else { NoiseSize::Usual })?;
        while let Some(attempt) = attempts.next() {
            attempts.record(Some(Trial::last(self.simulate_at(estimator, attempt.noise.gamma, n_data, start))));
        }
        let mut fit = attempts.finish()?.0;
        fit.warn(self.doubts()?);
        Ok(fit)
    }

    /// The exact verdict on the variance stands over the sample's, where there is one.
    fn simulate_at(&self, estimator: &Estimator, gamma: f64, n_data: usize, start: Start) -> Result<Fit> {
        let simulator = self.simulator(estimator, gamma, n_data, start)?;
        let Estimator::Contrast(nonlinearity) = estimator else {
            if let Estimator::Rival(rival) = estimator {
                self.study.fitting().check_theory(*rival)?;
            }
            let mut fit = simulator.fit(0, Scrutiny::KnownFinite)?;
            if !self.study.has_covariates() {
                normalizer::add_log_z(&Population::new(fit.model().clone(), Some(fit.theta().to_vec())), &mut fit);
            }
            return Ok(fit);
        };
        let integrator = self.study.integrator().ok().filter(|_| !self.study.has_optimal_noise());
        let Some(known) = integrator.filter(|known| !matches!(known.tails, Tails::Unknown)) else {
            return simulator.fit(0, Scrutiny::UnknownTails);
        };
        match simulator.fit(0, Scrutiny::KnownFinite) {
            failed @ Err(Refusal::Failed(_)) => failed,
            outcome => {
                check_variance_exists(&known.tails, &nonlinearity.weight(gamma)?, self.study.normalized).and(outcome)
            }
        }
    }

    /// The data that [`Self::simulate`] fits.
    pub(crate) fn simulated_data(&self, n_data: usize) -> Result<Vec<Batch>> {
        Ok(self
            .study
            .noise(NoiseSpec::Data)
            .simulation()
            .simulator(&Nonlinearity::Nce.into(), 1.0, n_data, Start::Truth)?
            .data(0)
            .0)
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
            self.study.losses().check_c_is_unmeasured()?;
        }
        // The optimal noise was designed for the ratio asked for; otherwise the rounded sizes decide.
        let ratio = if self.study.has_optimal_noise() { gamma } else { n_data as f64 / simulator.n_noise as f64 };
        let prediction = match self.study.predict_by(estimator, ratio) {
            Err(error @ (Refusal::Input(_) | Refusal::Singular(_) | Refusal::Inapplicable(_))) => return Err(error),
            other => other,
        };
        Ok(replicate(
            &simulator,
            &self.study.losses().error_measure(simulator.truth.len())?,
            prediction,
            replicates,
            &on_fit,
        ))
    }

    /// N_n, if samples of these sizes can be drawn and fitted.
    pub fn check_sizes(&self, n_data: usize, gamma: f64) -> Result<usize> {
        let population = self.study.member("draw new samples from")?;
        population.check_size()?;
        let (gamma, ridge) = (
            limits::within("gamma", gamma, limits::GAMMA)?,
            limits::within("the ridge", self.study.ridge, limits::RIDGE)?,
        );
        let free = if ridge > 0.0 { 0 } else { population.theta().len() };
        noise_count(&*population.model, n_data, gamma, free, Flag::NData.given("lower"))
    }

    fn simulator(&self, estimator: &Estimator, gamma: f64, n_data: usize, start: Start) -> Result<Simulator> {
        let gamma =
            if *estimator == Estimator::Ranking { self.study.rivals().check_ranking(gamma)?.recip() } else { gamma };
        let population = self.study.member("draw new samples from")?;
        let n_noise = self.check_sizes(n_data, if estimator.needs_noise() { gamma } else { 1.0 })?;
        self.study.check_by(estimator, gamma)?;
        self.study.check_has_parameters()?;
        self.study.check_identifiable()?;
        let mut truth = population.theta().to_vec();
        if self.study.has_covariates() {
            let (fitter, rows) = (self.study.fitting().fitter(estimator)?, self.study.conditional());
            let (noise, n_noise) = if estimator.needs_noise() { (Some(rows.noise()?), n_noise) } else { (None, 0) };
            return Ok(Simulator { fitter, truth, sampler: rows.sampler()?, noise, n_data, n_noise, start });
        }
        let constant = -population.normalizer()?.log_z;
        truth.extend((!self.study.normalized && estimator.gives_c()).then_some(constant));
        let (fitter, weight) =
            (self.study.fitting().fitter(estimator)?, estimator.nonlinearity().unwrap_or(&Nonlinearity::Nce));
        let noise =
            estimator.needs_noise().then(|| self.study.noise_design().noise_density(weight, gamma)).transpose()?;
        let n_noise = if noise.is_some() { n_noise } else { 0 };
        Ok(Simulator { fitter, truth, sampler: population.sampler()?, noise, n_data, n_noise, start })
    }
}

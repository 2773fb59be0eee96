//! Real fits: to observations, to simulated data, and repeated to check a prediction.

use super::Problem;
use crate::error::{Error, Result, distrust};
use crate::fit::simulation::{Simulator, contrast_rows, draw, noise_count, observation_batches};
use crate::fit::verify::{Verification, replicate};
use crate::fit::{Fit, Fitter, Start};
use crate::integrate::request::Request;
use crate::integrate::verdict::existence::check_finite;
use crate::limits;
use crate::model::Smoothness;
use crate::noise::NoiseSpec;
use crate::nonlinearity::Nonlinearity;
use crate::numeric::random::{Purpose, stream};
use crate::numeric::vector::add_constant;
use crate::population::Population;
use crate::population::matched_noise::Reference;
use crate::sample::moments_of;
use nalgebra::DMatrix;
use std::sync::Arc;

impl Problem {
    /// Fits the model to `observations`, one row each, against a noise that is matched to them.
    ///
    /// The model's own parameters serve at most as a start. Binary data may be 0/1 or ±1. ICA data are
    /// centred first.
    pub fn fit(&self, nonlinearity: &Nonlinearity, gamma: f64, observations: &DMatrix<f64>) -> Result<Fit> {
        let population = self.population("evaluate at observations")?;
        let model = &population.model;
        population.check_size()?;
        nonlinearity.weight(gamma)?;
        self.check_has_parameters()?;
        let mut data = observation_batches(&**model, observations)?;
        let n_noise = noise_count(population, observations.nrows(), gamma)?;
        self.check_identifiable()?;
        let centre = model.capabilities().centres_observations().then(|| moments_of(&data).0.as_slice().to_vec());
        for (row, mean) in centre.iter().flatten().enumerate() {
            data.iter_mut().for_each(|batch| add_constant(batch.row_mut(row), -mean));
        }
        let noise = self.noise_spec().unwrap_or(NoiseSpec::Data).build(&Reference::Observations(model, &data), true)?;
        let mut rng = stream(self.settings.seed, Purpose::Replicate, 0);
        let noise_points = draw(&|rng, points| noise.sample(rng, points), model.dim(), n_noise, &mut rng);
        let start = model.cold_start(&data).unwrap_or_else(|| model.parameters());
        let (data, noise) = (contrast_rows(data, &*noise), contrast_rows(noise_points, &*noise));
        let fitter = Fitter::new(model, &data, &noise, nonlinearity, self.normalized)?;
        fitter.check_start(&start)?;
        let mut fit = fitter.conclude(fitter.solve_cold(start), true)?;

        let fitted = Population::new(model.clone(), Some(fit.estimate[..population.theta().len()].to_vec()));
        if !self.vouches_for_itself() && fitted.fits_grid() && fitted.mass_map().is_err() {
            distrust!(
                "the best fit is a density that does not integrate, so it has no log Z; give --support, or a formula with lighter tails"
            );
        }
        if model.smoothness() == Smoothness::Kinked {
            fit.warnings
                .push("the log-density has kinks, so the standard errors assume that the model is right".into());
        }
        Ok(Fit { centre, ..fit })
    }

    /// Draws `n_data` points and `n_data`/`gamma` noise points, and fits the model to them.
    ///
    /// ```
    /// use asym::{Gaussian, Nonlinearity, Problem, Start};
    /// let fit = Problem::new(Gaussian::variance(3.0)?).simulate(&Nonlinearity::Nce, 1.0, 5000, Start::Cold)?;
    /// assert!((fit.estimate[0] - 3.0).abs() < 4.0 * fit.std_error[0]);
    /// # Ok::<(), asym::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Failed`] if the fit does not converge, and [`Error::Unreliable`] if it does but theory
    /// says that it has no standard error.
    pub fn simulate(&self, nonlinearity: &Nonlinearity, gamma: f64, n_data: usize, start: Start) -> Result<Fit> {
        let fit = self.simulator(nonlinearity, gamma, n_data, start)?.fit(0, true);
        if let Ok(integrator) = self.integrator()
            && !self.has_optimal_noise()
            && !matches!(fit, Err(Error::Failed(_)))
            && let Err(infinite) =
                check_finite(&integrator.tails, &Request::moments(&nonlinearity.weight(gamma)?, self.normalized))
        {
            distrust!("this estimator has infinite variance, so no standard error holds ({infinite}); use nce");
        }
        fit
    }

    /// Repeats [`Problem::simulate`] on all cores and compares the errors with the prediction.
    /// `on_fit` is called after each fit.
    pub fn verify(
        &self,
        nonlinearity: &Nonlinearity,
        gamma: f64,
        n_data: usize,
        replicates: usize,
        start: Start,
        on_fit: impl Fn() + Sync,
    ) -> Result<Verification> {
        limits::count("the number of replicates", replicates as u64, limits::REPLICATES)?;
        let simulator = self.simulator(nonlinearity, gamma, n_data, start)?;
        // The optimal noise was designed for the ratio asked for; otherwise the rounded sizes decide.
        let ratio = if self.has_optimal_noise() { gamma } else { n_data as f64 / simulator.n_noise as f64 };
        let prediction = match self.predict(nonlinearity, ratio) {
            Err(error @ (Error::Input(_) | Error::Singular(_))) => return Err(error),
            other => other,
        };
        Ok(replicate(&simulator, prediction, replicates, &on_fit))
    }

    /// Checks, without drawing anything, that samples of these sizes can be simulated and fitted.
    pub fn check_sizes(&self, n_data: usize, gamma: f64) -> Result<()> {
        self.simulation_sizes(n_data, gamma).map(drop)
    }

    /// The population to draw from, and N_n.
    fn simulation_sizes(&self, n_data: usize, gamma: f64) -> Result<(&Arc<Population>, usize)> {
        let population = self.population("draw new samples from")?;
        population.check_size()?;
        Ok((population, noise_count(population, n_data, limits::within("gamma", gamma, limits::GAMMA)?)?))
    }

    fn simulator(&self, nonlinearity: &Nonlinearity, gamma: f64, n_data: usize, start: Start) -> Result<Simulator> {
        let (population, n_noise) = self.simulation_sizes(n_data, gamma)?;
        self.check(nonlinearity, gamma)?;
        self.check_has_parameters()?;
        self.check_identifiable()?;
        let mut truth = population.theta().to_vec();
        let constant = -population.normalizer()?.log_z;
        truth.extend((!self.normalized).then_some(constant));
        Ok(Simulator {
            model: population.model.clone(),
            truth,
            sampler: population.sampler()?,
            noise: self.noise_density(nonlinearity, gamma)?,
            nonlinearity: nonlinearity.clone(),
            normalized: self.normalized,
            n_data,
            n_noise,
            start,
            seed: self.settings.seed,
        })
    }
}

//! Fits to a user's observations.

use super::Study;
use super::fallback::Choices;
use super::posterior::{CONTRADICTION, check_stored, confine, is_posterior, with_stored};
use crate::error::{Refusal, Result, distrust};
use crate::estimator::Terms;
use crate::fit::columns::{Columns, tabulate};
use crate::fit::cross_fit::CrossFit;
use crate::fit::noise_size::{self, NoiseSize};
use crate::fit::rival::{self, Sample};
use crate::fit::simulation::{noise_count, observation_batches};
use crate::fit::{Fit, Fitter, Scrutiny, Summit, equivalent, runaway};
use crate::integrate::{Integrator, Method, Settings};
use crate::limits;
use crate::memory;
use crate::message::{Flag, Message, message};
use crate::model::{Domain, Model, Smoothness};
use crate::noise::NoiseSpec;
use crate::nonlinearity::Nonlinearity;
use crate::nonlinearity::weight::Weight;
use crate::numeric::batch::Batch;
use crate::numeric::random::{Purpose, stream};
use crate::numeric::vector::add_constant;
use crate::population::Population;
use crate::rules;
use crate::sample::drift;
use crate::sample::layout::Layout;
use crate::sample::observations::Observations;
use nalgebra::DMatrix;
use std::sync::Arc;

/// Keeps the start from pseudo-likelihood finite.
const START_RIDGE: f64 = 1.0;

impl Study {
    pub fn fit(&self, nonlinearity: &Nonlinearity, gamma: f64, observations: &DMatrix<f64>) -> Result<Fit> {
        self.fit_with(nonlinearity, NoiseSize::Ratio(gamma), &Observations::new(observations.clone()))
    }

    pub fn fit_with(&self, nonlinearity: &Nonlinearity, size: NoiseSize, observations: &Observations) -> Result<Fit> {
        let population = self.population("evaluate at observations")?;
        let (model, n_data) = (&population.model, observations.values.nrows());
        let counts = self.parameter_counts(population)?;
        let (data, centre) = self.observed_points(observations, counts.1)?;
        self.noise_spec().iter().try_for_each(|spec| spec.check_for(&**model))?;
        self.check_gaps(&data, observations)?;
        let (is_posterior, spec) = (is_posterior(&**model), self.noise_spec().unwrap_or(NoiseSpec::Data));
        let needs_full_rank =
            matches!(spec, NoiseSpec::Gaussian { .. } | NoiseSpec::GenGauss { .. } | NoiseSpec::Listed(_));
        if matches!(model.domain(), Domain::Real | Domain::Intervals(_)) && (needs_full_rank || is_posterior) {
            observations.check_columns(is_posterior)?;
        }
        check_stored(&**model, &data, &observations.log_densities)?;
        let first_start = self.first_start(model, &data);
        let fit_under = |spec: &NoiseSpec, size: NoiseSize| {
            let cross_fit = CrossFit::new(model, spec, data.clone(), observations.layout(), self.settings.seed)?;
            let run = |gamma: f64, last: Option<&Fit>| {
                let start = last.map_or(&first_start[..], |last| &last.estimate[..first_start.len()]);
                self.fit_once(nonlinearity, gamma, start, &cross_fit, observations)
            };
            let is_crude = population.is_binary() && matches!(spec, NoiseSpec::Independent | NoiseSpec::Uniform);
            let mut fit = match size.run(&**model, n_data, counts, run) {
                Err(error @ Refusal::Unreliable(_)) if is_crude && self.noise.is_some() => {
                    return Err(error.or(Flag::Noise.set_to("try", "autoregressive")));
                }
                outcome => outcome?,
            };
            if let Some(share) = fit.overlap_share.filter(|&share| is_crude && share < rules::POOR_OVERLAP) {
                fit.warn([
                    message!("this noise has only {:.0}% of the overlap that a perfect one would", 100.0 * share;
                    Flag::Noise.set_to("", "autoregressive").then("is nearer the data")),
                ]);
            }
            fit.warn_first(cross_fit.warnings);
            Ok(fit)
        };
        // Any other weight fails for reasons of its own, which another noise would only hide.
        let mut fit = match nonlinearity {
            Nonlinearity::Nce | Nonlinearity::Nc if !is_posterior => {
                Choices { model: &**model, n_data, fit: &fit_under }.settle(self.noise.as_ref(), size)
            }
            _ => fit_under(&spec, size),
        }?;
        fit.warn_first(self.doubts_about(observations));
        if model.smoothness() == Smoothness::Kinked {
            fit.warn(["the log-density has kinks, so the standard errors assume that the model is right".into()]);
        }
        Ok(Fit { centre, ..fit })
    }

    /// A large binary model starts near its optimum, which also shows a hopeless noise at once.
    fn first_start(&self, model: &Arc<dyn Model>, data: &[Batch]) -> Vec<f64> {
        let plain = model.cold_start(data).unwrap_or_else(|| model.parameters());
        if model.capabilities().conditionals().is_none() || plain.len() <= rules::MANY_PARAMETERS {
            return plain;
        }
        rival::approach(
            &Sample {
                model,
                terms: &Terms::PseudoLikelihood,
                data,
                layout: &Layout::default(),
                ridge: self.ridge.max(START_RIDGE),
            },
            plain,
        )
    }

    /// The observations as the model sees them, and any mean that was subtracted. They must outnumber `free`.
    pub(super) fn observed_points(
        &self,
        observations: &Observations,
        free: usize,
    ) -> Result<(Vec<Batch>, Option<Vec<f64>>)> {
        let population = self.population("evaluate at observations")?;
        let (model, n_data) = (&population.model, observations.values.nrows());
        population.check_size()?;
        self.check_has_parameters()?;
        let bytes = 12.0 * observations.values.len() as f64 + 24.0 * n_data as f64;
        memory::require(bytes, &format!("a fit to {n_data} observations"), "take fewer")?;
        let mut data = observation_batches(&**model, observations)?;
        limits::enough_rows("data", n_data, free).map_err(|error| {
            let (has_rows, per_row) = (n_data >= limits::FEWEST_ROWS, (2 * free).div_ceil(model.dim()));
            let error = if has_rows { error.or(Flag::Ridge.set_to("give", 1)) } else { error };
            let suits_rival =
                has_rows && population.is_binary() && n_data >= per_row + 2 && free == population.theta().len();
            if suits_rival { error.or(Flag::Estimator.set_to("in fit, give", "pseudo-likelihood")) } else { error }
        })?;
        self.check_identifiable()?;
        let centre = model.capabilities().centres_observations().then(|| observations.mean());
        for (row, mean) in centre.iter().flatten().enumerate() {
            data.iter_mut().for_each(|batch| add_constant(batch.row_mut(row), -mean));
        }
        Ok((data, centre))
    }

    pub(super) fn check_gaps(&self, data: &[Batch], observations: &Observations) -> Result<()> {
        if let Some(gap) = self
            .model()
            .filter(|_| self.ridge == 0.0)
            .and_then(|model| model.capabilities().gap(data, &|column| observations.column_name(column)))
        {
            distrust!(
                "no observation has {gap}, so a parameter is infinite"; "take more data", "leave a unit out", Flag::Ridge.given("give")
            );
        }
        Ok(())
    }

    /// Warnings that hold whether or not a fit to these observations succeeds.
    pub(crate) fn doubts_about(&self, observations: &Observations) -> Vec<Message> {
        let is_coded = |low: f64| observations.values.iter().all(|&x| x == low || x == 1.0);
        let continuous =
            self.model().is_some_and(|model| matches!(model.domain(), Domain::Real | Domain::Intervals(_)));
        let binary = (continuous && (is_coded(0.0) || is_coded(-1.0))).then(|| {
            message!("the observations are all binary, but the model is continuous"; Flag::Model.set_to("for such data use", "boltzmann"))
        });
        binary.into_iter().chain(observations.order_warning()).collect()
    }

    fn fit_once(
        &self,
        nonlinearity: &Nonlinearity,
        gamma: f64,
        start: &[f64],
        cross_fit: &CrossFit,
        observations: &Observations,
    ) -> Result<Fit> {
        let population = self.population("evaluate at observations")?;
        let (model, data, weight) = (&population.model, &cross_fit.data, nonlinearity.weight(gamma)?);
        let n_noise = noise_count(
            population,
            data.len(),
            gamma,
            self.parameter_counts(population)?.1,
            "take fewer observations".into(),
        )?;
        let noise = cross_fit.draw_noise(n_noise, &mut stream(self.settings.seed, Purpose::Replicate, 0));
        let is_tabulated = model.has_costly_calls()
            && (model.smoothness() == Smoothness::Linear || start.is_empty())
            && !self.normalized;
        let mut tabulated = is_tabulated.then(|| {
            let of_data = if observations.log_densities.is_empty() {
                tabulate(&**model, data)
            } else {
                with_stored(data, &observations.log_densities)
            };
            (Arc::new(Columns(model.parameter_names())) as _, [of_data, tabulate(&**model, &noise)])
        });
        let undefined = tabulated.as_mut().filter(|_| start.is_empty()).and_then(|(_, [_, noise])| confine(noise));
        let (form, samples) =
            tabulated.as_ref().map_or((model, [data, &noise]), |(columns, rows)| (columns, rows.each_ref()));
        let fitter = Fitter::new(form, samples[0], samples[1], nonlinearity, self.normalized)?.with_ridge(self.ridge);
        if let Err(error) = fitter.check_start(start) {
            if let Some(found) = self
                .normalized
                .then(|| self.start_from_c(nonlinearity, gamma, start, cross_fit, observations))
                .flatten()
            {
                return self.fit_once(nonlinearity, gamma, &found, cross_fit, observations);
            }
            if !(model.capabilities().has_guessed_start() && fitter.has_other_start(start)) {
                return Err(error);
            }
        }
        let fitted = |fit: &Fit| Population::new(model.clone(), Some(fit.estimate[..start.len()].to_vec()));
        let accept = |fit: &mut Fit, summit: &Summit| {
            runaway::check(&**model, fit, start.len(), &data.batches[0])?;
            self.check_normalizer(&fitter, &fitted(fit), &data.batches, fit, summit)?;
            if is_tabulated
                || (!model.has_costly_calls() && data.len() + n_noise <= noise_size::cheap_rows(&**model) / 10)
            {
                fitter.look_ahead(fit, &summit.metric, false);
            }
            Ok(())
        };
        let fit_as = |scrutiny: Scrutiny| {
            let fit = fitter.fit_from(start.to_vec(), scrutiny, &accept)?;
            Ok(self.nearest_to_start(fit, &data.batches, |start| fitter.fit_from(start, scrutiny, &accept)))
        };

        let outcome = if matches!(weight, Weight::Power(_)) && population.checks_fits() {
            // The tails of the fitted density against the noise decide what the variance is.
            let fit = fit_as(Scrutiny::KnownFinite)?;
            let (noise, settings) =
                (NoiseSpec::Custom(cross_fit.typical_noise()), Settings { method: Method::Auto, ..self.settings });
            match Integrator::for_model(&fitted(&fit), &noise, settings) {
                Ok(integrator) => self.with_known_tails(Some(&integrator), &weight, |_| Ok(fit)),
                Err(_) => fit_as(Scrutiny::UnknownTails),
            }
        } else {
            fit_as(Scrutiny::UnknownTails)
        };
        if matches!(outcome, Err(Refusal::Unreliable(_) | Refusal::Failed(_)))
            && self.ridge == 0.0
            && let Some(gap) = model.capabilities().gap(&noise.batches, &|column| observations.column_name(column))
        {
            distrust!("no noise point has {gap}, so that score separates data from noise"; Flag::NNoise.given("take more with"));
        }
        let mut fit = outcome?;
        fit.warn(undefined);
        if let Some(chains) = data.layout.sequence() {
            let log_ratios = fitter.data_log_ratios(&fit.estimate[..start.len()]);
            fit.warn_first(drift::warning(
                chains,
                &log_ratios.iter().zip(&data.offsets).map(|(log_ratio, offset)| log_ratio - offset).collect::<Vec<_>>(),
            ));
        }
        Ok(fit)
    }

    /// A start that has a normaliser, from a fit that needs none.
    fn start_from_c(
        &self,
        nonlinearity: &Nonlinearity,
        gamma: f64,
        start: &[f64],
        cross_fit: &CrossFit,
        observations: &Observations,
    ) -> Option<Vec<f64>> {
        let fit = self.normalized(false).fit_once(nonlinearity, gamma, start, cross_fit, observations).ok()?;
        let theta = fit.estimate[..start.len()].to_vec();
        Population::new(self.population("normalise").ok()?.model.clone(), Some(theta.clone()))
            .normalizer()
            .ok()
            .filter(|_| theta != start)
            .map(|_| theta)
    }

    /// The fit at the equivalent parameters that are nearest to the model's own.
    pub(super) fn nearest_to_start(
        &self,
        fit: Fit,
        data: &[Batch],
        refit: impl FnOnce(Vec<f64>) -> Result<Fit>,
    ) -> Fit {
        let model = self.model().filter(|model| model.smoothness() != Smoothness::Linear && !self.vouches_for_itself());
        let nearer = model.and_then(|model| {
            let start = model.parameters();
            equivalent::nearest(model, &fit.estimate[..start.len()], &start, &data[0])
        });
        match nearer.map(refit) {
            Some(Ok(nearer)) => Fit { start: fit.start, iterations: fit.iterations, ..nearer },
            _ => fit,
        }
    }

    /// That the fitted density has no log Z, if following it outwards shows so.
    pub(super) fn missing_log_z(&self, fitted: &Population, data: &[Batch]) -> Option<Message> {
        let is_known = self.vouches_for_itself()
            || fitted.model.log_normalizer(fitted.theta()).is_some_and(|(log_z, _)| log_z.is_finite());
        let place = (!is_known).then(|| fitted.escape_from(data))??;
        Some(
            message!("the fitted density does not integrate, as its mass is unbounded {place}, so it has no log Z"; Flag::Support.given("bound it with"), "give it lighter tails"),
        )
    }

    /// Fails or withholds log Z if the fitted density has no normaliser, and warns if −ĉ is not its logarithm.
    fn check_normalizer(
        &self,
        fitter: &Fitter,
        fitted: &Population,
        data: &[Batch],
        fit: &mut Fit,
        summit: &Summit,
    ) -> Result<()> {
        if !self.vouches_for_itself() && fitted.checks_fits() && fitted.mass_map().is_err() {
            distrust!(
                "the best fit is a density that does not integrate, so it has no log Z"; "bound its support", "give it lighter tails"
            );
        }
        if self.normalized {
            return Ok(());
        }
        if let Some(missing) = self.missing_log_z(fitted, data) {
            if fitted.theta().is_empty() {
                return Err(Refusal::Unreliable(missing));
            }
            fit.log_z = f64::NAN;
            fit.warn([
                missing,
                "the estimates describe the density's shape only where the data and the noise lie".into(),
            ]);
            return Ok(());
        }
        const FINDING: &str = "the data contradict the fitted model, so -c is not its log Z";
        fit.exact_log_z = fitted.known_log_z();
        match fit.exact_log_z {
            Some(exact) if fitter.misses_normalizer(fit, exact) => {
                fit.warn([message!("{FINDING}: at the estimate log Z is exactly {exact:.4}, not {:.4}", fit.log_z)]);
            }
            Some(exact) => fit.warn(fit.bias_warning().map(|warning| {
                warning.or(format!("at the estimate log Z is exactly {exact:.4}, not {:.4}", fit.log_z))
            })),
            None if is_posterior(&*fitted.model) => fit.warn(fitter.misfit(fit, summit).map(|_| CONTRADICTION.into())),
            None => fit.warn(fitter.misfit(fit, summit).map(|_| FINDING.into()).or(fit.bias_warning())),
        }
        Ok(())
    }
}

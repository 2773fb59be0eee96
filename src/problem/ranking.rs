//! The ranking estimator: its prediction, its best number of noise points, and its fit to observations.

use super::Study;
use crate::error::{Refusal, Result, refuse};
use crate::estimator::{Estimator, Rival};
use crate::fit::Fit;
use crate::fit::cross_fit::CrossFit;
use crate::fit::noise_size::{self, NoiseSize};
use crate::fit::ranking::Ranking;
use crate::fit::simulation::noise_count;
use crate::format::short;
use crate::limits;
use crate::message::{Flag, leave_out, message};
use crate::model::Smoothness;
use crate::noise::NoiseSpec;
use crate::nonlinearity::Nonlinearity;
use crate::numeric::random::{Purpose, stream};
use crate::population::Population;
use crate::sample::observations::Observations;
use crate::theory::prediction::{Prediction, Split};
use crate::theory::ranking;
use crate::theory::ratio::{self, BestRatio};

/// K for a first fit under [`NoiseSize::Auto`].
const FIRST_POINTS: usize = 10;

/// K, if 1/γ is a whole number to three digits.
fn noise_points(gamma: f64) -> Result<f64> {
    let points = limits::within("gamma", gamma, limits::GAMMA)?.recip().round().max(1.0);
    if (points * gamma - 1.0).abs() > 2e-3 {
        let fault = message!("ranking needs a whole number of noise points for each data point, not {}", short(gamma.recip()); Flag::Gamma.set_to("give", short(points.recip())));
        return Err(Refusal::Inapplicable(fault));
    }
    Ok(points)
}

impl Study {
    /// K, once the question is known to be well posed.
    pub(super) fn check_ranking(&self, gamma: f64) -> Result<f64> {
        if self.has_optimal_noise() {
            refuse!("no optimal noise is known for ranking"; leave_out(&[Flag::Noise]));
        }
        self.check_loss()?;
        self.check_noise()?;
        noise_points(gamma).map_err(|error| Refusal::Input(error.message()))
    }

    pub(super) fn predict_ranking(&self, gamma: f64) -> Result<Prediction> {
        let points = noise_points(gamma).and_then(|_| self.check_ranking(gamma))?;
        self.check_needs_no_noise()?;
        self.check_c_is_unmeasured()?;
        let information = ranking::information(&*self.integrator()?, points)?;
        let moments = information.select(&[0; 3], 0..information.value.mean.len()).penalised(self.penalty);
        self.check_identified(&moments)?;
        let weighting = self.weighting_with(&moments.frame, false, || self.information(&moments.frame))?;
        let mut found = Split::new(&moments, true, &weighting)?.at(0.0)?;
        // Unlimited noise would give maximum likelihood.
        if let Some(Ok(limit)) = (self.penalty == 0.0).then(|| self.predict_by(&Rival::MaximumLikelihood.into(), 1.0)) {
            found.trace_data = limit.trace.min(found.trace);
            found.trace_noise = found.trace - found.trace_data;
            found.part_errors = [limit.error, limit.error + found.error, 0.0];
        }
        Ok(found)
    }

    pub fn best_ratio_by(&self, estimator: &Estimator, data_cost: f64) -> Result<BestRatio> {
        match estimator {
            Estimator::Contrast(nonlinearity) => self.best_ratio(nonlinearity, data_cost),
            Estimator::Rival(_) => refuse!("{estimator} needs no noise, so it has no best ratio"; "leave it out"),
            Estimator::Ranking => ratio::whole(
                |gamma| self.predict_ranking(gamma),
                limits::within("the data cost", data_cost, limits::GAMMA)?,
            ),
        }
    }

    pub(super) fn fit_ranking(&self, size: NoiseSize, observations: &Observations) -> Result<Fit> {
        let (population, n_data) = (self.population("evaluate at observations")?, observations.values.nrows());
        let (model, (count, free)) = (&population.model, self.parameter_counts(population)?);
        self.check_needs_no_noise()?;
        let (data, centre) = self.observed_points(observations, free)?;
        self.check_gaps(&data, observations)?;
        let mut start = model.cold_start(&data).unwrap_or_else(|| model.parameters());
        // NCE finds its way from a poor start.
        if model.smoothness() != Smoothness::Linear {
            start = self.normalized(false).fit_with(&Nonlinearity::Nce, NoiseSize::Usual, observations)?.estimate
                [..count]
                .to_vec();
        }
        let folds = CrossFit::new(
            model,
            &self.noise_spec().unwrap_or(NoiseSpec::Data),
            data,
            observations.layout(),
            self.settings.seed,
        )?;
        let fit_with = |gamma: f64, start: &[f64]| {
            let points = self.check_ranking(gamma)?;
            noise_count(population, n_data, points.recip(), free, "take fewer observations".into())?;
            let noise = folds.draw_sets(points as usize, &mut stream(self.settings.seed, Purpose::Replicate, 0));
            Ranking::of_equal_sets(model, &folds.data, &noise, self.ridge).fit(start)
        };
        let mut fit = match size {
            NoiseSize::Ratio(gamma) => fit_with(gamma, &start)?,
            NoiseSize::Count(count) => fit_with(n_data as f64 / count as f64, &start)?,
            NoiseSize::Usual => fit_with(1.0, &start)?,
            NoiseSize::Auto => {
                let first = fit_with((FIRST_POINTS as f64).recip(), &start)?;
                let most = noise_size::cap(n_data, count).min(noise_size::affordable_rows(&**model, n_data)) / n_data;
                let wanted = first.noise_needed.map_or(0, |needed| (1.5 * needed) as usize).min(most);
                if wanted > FIRST_POINTS { fit_with((wanted as f64).recip(), &first.estimate)? } else { first }
            }
        };
        fit.warn_first(self.doubts_about(observations).into_iter().chain(folds.warnings.clone()));
        let missing =
            self.missing_log_z(&Population::new(model.clone(), Some(fit.estimate.clone())), &folds.data.batches);
        let mut fit = if missing.is_none() { self.with_log_z(fit) } else { fit };
        fit.warn(missing);
        Ok(Fit { centre, ..fit })
    }
}

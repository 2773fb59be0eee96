//! Questions answered from observations: at their estimate, and with them in place of the data density.

use super::{Study, Subject};
use crate::error::Refusal;
use crate::error::{Result, distrust, refuse};
use crate::estimator::Estimator;
use crate::fit::Fit;
use crate::fit::cross_fit::CrossFit;
use crate::fit::noise_size::{self, NoiseSize};
use crate::fit::sample::Sample;
use crate::integrate::{Integrator, Method, Settings};
use crate::limits;
use crate::memory;
use crate::message::{Flag, leave_out};
use crate::model::clear_outside;
use crate::noise::NoiseSpec;
use crate::nonlinearity::Nonlinearity;
use crate::numeric::batch::{Batch, Row};
use crate::numeric::random::{Purpose, stream};
use crate::population::Population;
use crate::population::carrier::Statistics;
use crate::rules;
use crate::sample::Rows;
use crate::sample::bridge::{Bridge, full_overlap};
use crate::sample::chains::Labels;
use crate::sample::observations::Observations;
use crate::sample::order::RowOrder;
use crate::table::{Expansion, Table, TableBuilder};
use std::sync::Arc;

/// Noise points for each observation. More would hardly lower an error that the observations set.
const NOISE_MULTIPLE: usize = 4;
/// The same for the estimate, and the fewest in all.
const FIT_MULTIPLE: usize = 10;
const FIT_POINTS: usize = 20_000;

/// Scores that are kept. More are computed from the points whenever they are needed.
const STORED_SCORES: usize = 32_000_000;

/// Observations as draws from the model.
pub struct StandIn {
    data: Rows,
    observations: Observations,
    /// Whether the model's parameters were estimated from them.
    is_fitted: bool,
    /// Whether a ridge holds those estimates.
    is_shrunk: bool,
}

/// How many functions of a point and its scores there are, and what writes them.
type Derived = (usize, Box<Statistics>);

impl StandIn {
    /// A table of the scores, or of statistics that are `derived` from them. Each sample is its points and what to
    /// add to their log-densities. Without that, the log-ratios are zero.
    fn table(&self, fitted: &Population, derived: Option<Derived>, samples: [(&[Batch], &[f64]); 2]) -> Result<Table> {
        let (model, theta) = (fitted.model.clone(), fitted.theta().to_vec());
        let names =
            derived.as_ref().map_or_else(|| model.parameter_names(), |statistics| vec![String::new(); statistics.0]);
        let sizes = samples.map(|(points, _)| points.iter().map(Batch::len).sum::<usize>());
        let keeps_points = (sizes[0] + sizes[1]) * names.len() > STORED_SCORES && names.len() > 2 * model.dim();
        let width = if keeps_points { model.dim() } else { names.len() };
        memory::require(
            8.0 * ((sizes[0] + sizes[1]) * width) as f64,
            "keeping the observations' scores",
            "take fewer",
        )?;
        let finish = move |points: &Batch, values: &[f64], scores: &mut Batch, out: &mut Batch| {
            clear_outside(values, scores.rows(), scores);
            out.resize(points.len());
            match &derived {
                Some((_, statistics)) => statistics(points, scores, out, None),
                None => (0..scores.rows()).for_each(|row| out.row_mut(row).copy_from_slice(scores.row(row))),
            }
        };
        let (mut builder, mut row) = (TableBuilder::with_width(names.clone(), width, sizes)?, vec![0.0; width + 1]);
        let (mut scores, mut described, mut outcome) = (Batch::new(theta.len(), 0), Batch::new(names.len(), 0), Ok(()));
        for (side, (batches, offsets)) in samples.into_iter().enumerate() {
            model.log_density_many(&theta, &Vec::from_iter(batches), &mut scores, &mut |position, values, scores| {
                finish(&batches[position], values, scores, &mut described);
                for (index, value) in values.iter().enumerate() {
                    row[0] = offsets.get(position * Batch::CAPACITY + index).map_or(0.0, |offset| value + offset);
                    if keeps_points { &batches[position] } else { &described }.point(index, &mut row[1..]);
                    outcome = outcome.clone().and_then(|()| builder.push_row(side == 0, &row));
                }
            });
        }
        outcome?;
        let mut table = builder.finish([self.observations.labels.clone(), Labels::default()]);
        (table.is_fitted, table.is_shrunk) = (self.is_fitted, self.is_shrunk);
        table.expansion = keeps_points.then(|| {
            Expansion(Arc::new(move |points, out| {
                let (values, mut scores) = (&mut Row::zeros()[..points.len()], Batch::new(theta.len(), points.len()));
                model.log_density_batch(&theta, points, values, &mut scores);
                finish(points, values, &mut scores, out);
            }))
        });
        Ok(table.rows(if self.observations.is_serial() { RowOrder::Chains } else { RowOrder::Independent }))
    }

    /// The integrator for the moments of the scores, or of `derived` statistics, of the observations alone.
    pub fn statistics(&self, fitted: &Population, derived: Option<Derived>, settings: Settings) -> Result<Integrator> {
        Integrator::for_table(Arc::new(self.table(fitted, derived, [(&self.data.batches, &[]), (&[], &[])])?), settings)
    }

    /// Every noise is drawn from the same random numbers, so that a search sees a smooth landscape.
    pub fn integrator(&self, fitted: &Population, noise: &NoiseSpec, settings: Settings) -> Result<Integrator> {
        if settings.method == Method::Quadrature {
            refuse!("asym cannot integrate this model, so it takes the observations as a sample of its density"; leave_out(&[Flag::Method]));
        }
        let (model, theta) = (&fitted.model, fitted.theta());
        if matches!(noise, NoiseSpec::Data | NoiseSpec::Optimal) {
            return self.statistics(fitted, None, settings);
        }
        let folds = CrossFit::new(model, noise, &self.data, settings.seed)?;
        let usual = (NOISE_MULTIPLE * folds.data.len()).min(noise_size::cap(folds.data.len(), theta.len()));
        let count =
            settings.draws.map_or(usual, |draws| draws.min((limits::SAMPLE_VALUES / model.dim()) as u64) as usize);
        memory::require(8.0 * (count * model.dim()) as f64, "drawing the noise", Flag::Draws.given("lower"))?;
        let drawn = folds.draw_noise(count, &mut stream(settings.seed, Purpose::MonteCarlo, 0));
        let samples = [&folds.data, &drawn].map(|rows| (&rows.batches[..], &rows.offsets[..]));
        let table = self.table(fitted, None, samples)?;
        if !self.is_shrunk {
            check_crowding(&table, fitted.is_finite() && !matches!(noise, NoiseSpec::Autoregressive))?;
        }
        Integrator::for_table(Arc::new(table), settings)
    }
}

/// Refuses a poor noise that leaves many parameters under one point of overlap each. The matrices would take minutes
/// and be mostly bias.
fn check_crowding(table: &Table, suggests_autoregressive: bool) -> Result<()> {
    let (count, sizes) = (table.names.len(), table.samples().map(|rows| rows.len() as f64));
    if count <= rules::MANY_PARAMETERS {
        return Ok(());
    }
    let overlap = Bridge::solve(&table.data.offsets, &table.noise.offsets).overlap.max(0.0);
    if overlap < (count as f64).min(rules::POOR_OVERLAP * full_overlap(sizes)) {
        let remedy = if suggests_autoregressive {
            Flag::Noise.set_to("try", "autoregressive")
        } else {
            "use a noise nearer the data".into()
        };
        distrust!("data and noise overlap in only about {overlap:.0} points for {count} parameters"; remedy);
    }
    Ok(())
}

/// A study's answers from observations.
#[derive(Clone, Copy)]
pub struct Planning<'a> {
    pub(super) study: &'a Study,
}

impl Planning<'_> {
    pub fn at_estimate(&self, observations: &Observations) -> Result<(Study, Fit)> {
        if self.study.has_covariates() {
            return self.at_estimate_given(observations);
        }
        let (population, n_data) = (self.study.population("evaluate at observations")?, observations.values.nrows());
        population.check_size()?;
        let fewest = FIT_POINTS.min(noise_size::cheap_rows(&*population.model));
        let n_noise = (FIT_MULTIPLE * n_data).max(fewest).min(noise_size::cap(n_data, population.theta().len()));
        // The noise that is asked about may be a poor one, or one that needs the truth.
        let fit_under = |noise: Option<NoiseSpec>| {
            let fitting = self.study.changed(|problem| (problem.noise, problem.normalized) = (noise, false));
            fitting.fitting().fit(&Nonlinearity::Nce.into(), NoiseSize::Count(n_noise), observations)
        };
        let is_large_binary = population.is_finite() && !population.is_ruled();
        let fit = match self.study.usual_estimator(n_data) {
            Some(estimator) => self.study.normalized(false).fitting().fit(&estimator, NoiseSize::Usual, observations),
            None => fit_under(is_large_binary.then_some(NoiseSpec::Autoregressive)),
        };
        let fit = fit.or_else(|error| {
            let asked = self.study.noise.clone().filter(|_| !matches!(error, Refusal::Singular(_)));
            asked.and_then(|noise| fit_under(Some(noise)).ok()).ok_or(error)
        })?;
        let fitted = self.study.at_parameters(fit.theta())?;
        // A shrunk estimate is no true density, so under a ridge the observations stand for that.
        let fitted = fitted.changed(|problem| problem.penalty = self.study.ridge / n_data as f64);
        let is_learned =
            self.study.noise.as_ref().and_then(NoiseSpec::listing).is_some_and(|listing| listing.prepare.is_some());
        let integrates = self.study.ridge == 0.0
            && !is_learned
            && fit.has_normalizer
            && (fitted.planning().is_integrable() || self.study.has_items());
        Ok((if integrates { fitted } else { fitted.planning().with_stand_in(observations, true)? }, fit))
    }

    /// With covariates, those of the observations are the design unless there is one.
    fn at_estimate_given(&self, observations: &Observations) -> Result<(Study, Fit)> {
        if self.study.ridge > 0.0 {
            refuse!([Flag::Ridge] "cannot be planned for with covariates"; Flag::Fitted.given("save the shrunk fit, and give it with"));
        }
        let estimator = self.study.usual_estimator(observations.values.nrows()).unwrap_or(Estimator::Ranking);
        let fit = self.study.changed(|problem| problem.noise = None).fitting().fit(
            &estimator,
            NoiseSize::Auto,
            observations,
        )?;
        let fitted = self.study.at_parameters(fit.theta())?;
        Ok((if fitted.design.is_some() { fitted } else { fitted.design(observations)? }, fit))
    }

    pub fn drawn_as(&self, observations: &Observations) -> Result<Study> {
        if self.study.has_covariates() {
            return self.study.design(observations);
        }
        self.with_stand_in(observations, false)
    }

    fn with_stand_in(&self, observations: &Observations, is_fitted: bool) -> Result<Study> {
        let fitter = self.study.fitting().fitter(&Nonlinearity::Nce.into())?;
        if observations.weights.is_some() || observations.groups.is_some() {
            refuse!(
                "observations with weights or groups can be fitted, but cannot stand for the density in a prediction";
                Flag::Fitted.given("save their fit, and give it with")
            );
        }

        let stand_in = StandIn {
            data: Sample::new(&*fitter.model, observations, fitter.free_parameters())?.rows,
            observations: observations.clone(),
            is_fitted,
            is_shrunk: self.study.penalty > 0.0,
        };
        self.study.check_identifiable()?;
        Ok(self.study.changed(|problem| problem.stand_in = Some(Arc::new(stand_in))))
    }

    /// Whether `ladder` can take this model.
    pub(crate) fn has_path(&self) -> bool {
        self.study.model().is_some_and(|model| !model.has_costly_calls() && model.covariates() == 0)
            && (self.is_integrable() || self.study.is_sampled())
    }

    fn is_integrable(&self) -> bool {
        let Subject::Model(population) = &self.study.subject else { return false };
        match population.dim() {
            _ if !population.is_mapped() => population.is_ruled(),
            2.. if population.model.has_costly_calls() => false,
            _ if population.fits_grid() => population.theta().len() <= limits::QUADRATURE_PARAMETERS,
            _ => !population.is_sampled() && population.normalizer().is_ok() && population.sampler().is_ok(),
        }
    }
}

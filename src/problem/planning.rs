//! Questions answered from observations: at their estimate, and with them in place of the data density.

use super::{Problem, Subject};
use crate::error::{Result, refuse};
use crate::fit::Fit;
use crate::fit::cross_fit::CrossFit;
use crate::fit::noise_size::{self, NoiseSize};
use crate::integrate::{Integrator, Method, Settings};
use crate::limits;
use crate::memory;
use crate::model::clear_outside;
use crate::noise::NoiseSpec;
use crate::nonlinearity::Nonlinearity;
use crate::numeric::batch::{Batch, Row};
use crate::numeric::random::{Purpose, stream};
use crate::population::Population;
use crate::sample::chains::Labels;
use crate::sample::observations::Observations;
use crate::sample::order::RowOrder;
use crate::table::{Table, TableBuilder};
use std::sync::Arc;

/// Noise points for each observation. More would hardly lower an error that the observations set.
const NOISE_MULTIPLE: usize = 4;
/// The same for the estimate, and the fewest in all.
const FIT_MULTIPLE: usize = 10;
const FIT_POINTS: usize = 20_000;

/// Observations as draws from the model.
pub struct StandIn {
    data: Vec<Batch>,
    observations: Observations,
}

/// Writes each point's log-density, and its scores or other statistics.
type Describe<'a> = dyn Fn(&Batch, &mut [f64], &mut Batch) + 'a;

impl StandIn {
    /// Each sample is its points and what to add to their log-densities. Without that, the log-ratios are zero.
    fn table(&self, names: Vec<String>, samples: [(&[Batch], &[f64]); 2], describe: &Describe) -> Result<Table> {
        let (count, sizes) = (names.len(), samples.map(|(points, _)| points.iter().map(Batch::len).sum::<usize>()));
        memory::require(
            8.0 * ((sizes[0] + sizes[1]) * count) as f64,
            "keeping the scores of the observations",
            "take fewer",
        )?;
        let (mut builder, mut row) = (TableBuilder::new(names, sizes)?, vec![0.0; count + 1]);
        for (side, (batches, offsets)) in samples.into_iter().enumerate() {
            for (first, points) in (0..).step_by(Batch::CAPACITY).zip(batches) {
                let (values, mut scores) = (&mut Row::zeros()[..points.len()], Batch::new(count, points.len()));
                describe(points, values, &mut scores);
                for (index, value) in values.iter().enumerate() {
                    row[0] = offsets.get(first + index).map_or(0.0, |offset| value + offset);
                    scores.point(index, &mut row[1..]);
                    builder.push(side == 0, &row)?;
                }
            }
        }
        let is_serial = self.observations.is_serial();
        let table = builder.finish([self.observations.labels.clone(), Labels::default()]);
        Ok(table.rows(if is_serial { RowOrder::Chains } else { RowOrder::Independent }))
    }

    /// The integrator for the moments of `count` statistics of the observations alone.
    pub fn statistics(&self, count: usize, describe: &Describe, settings: Settings) -> Result<Integrator> {
        let table = self.table(vec![String::new(); count], [(&self.data, &[]), (&[], &[])], describe)?;
        Integrator::for_table(Arc::new(table), settings)
    }

    /// Every noise is drawn from the same random numbers, so that a search sees a smooth landscape.
    pub fn integrator(&self, fitted: &Population, noise: &NoiseSpec, settings: Settings) -> Result<Integrator> {
        if settings.method == Method::Quadrature {
            refuse!("asym cannot integrate this model, so the observations stand for its density; leave --method out");
        }
        let (model, theta) = (&fitted.model, fitted.theta());
        let describe = |points: &Batch, values: &mut [f64], scores: &mut Batch| {
            model.log_density_batch(theta, points, values, scores);
            clear_outside(values, theta.len(), scores);
        };
        if matches!(noise, NoiseSpec::Data | NoiseSpec::Optimal) {
            return self.statistics(theta.len(), &describe, settings);
        }
        let folds = CrossFit::new(model, noise, self.data.clone(), self.observations.as_chains(), settings.seed)?;
        let usual = (NOISE_MULTIPLE * folds.data.len()).min(noise_size::cap(folds.data.len(), theta.len()));
        let count =
            settings.draws.map_or(usual, |draws| draws.min((limits::SAMPLE_VALUES / model.dim()) as u64) as usize);
        memory::require(8.0 * (count * (model.dim() + theta.len())) as f64, "drawing the noise", "lower --draws")?;
        let drawn = folds.draw_noise(count, &mut stream(settings.seed, Purpose::MonteCarlo, 0));
        let samples = [&folds.data, &drawn].map(|rows| (&rows.batches[..], &rows.offsets[..]));
        Integrator::for_table(Arc::new(self.table(model.parameter_names(), samples, &describe)?), settings)
    }
}

impl Problem {
    /// Fits the model to `observations` by NCE, and gives this problem at the estimate, and that fit. Where asym
    /// cannot integrate the model, the observations stand for its density, as in [`Problem::drawn_as`].
    ///
    /// ```
    /// use asym::{Gaussian, Nonlinearity, Observations, Problem, nalgebra::DMatrix};
    /// let observations = Observations::new(DMatrix::from_fn(200, 1, |row, _| 3.0 * (row as f64).sin()));
    /// let (problem, fit) = Problem::new(Gaussian::variance(1.0)?).at_estimate(&observations)?;
    /// let exact = Problem::new(Gaussian::variance(fit.estimate[0])?).predict(&Nonlinearity::Nce, 1.0)?;
    /// assert_eq!(problem.predict(&Nonlinearity::Nce, 1.0)?, exact);
    /// # Ok::<(), asym::Error>(())
    /// ```
    pub fn at_estimate(&self, observations: &Observations) -> Result<(Self, Fit)> {
        let (population, n_data) = (self.population("evaluate at observations")?, observations.values.nrows());
        population.check_size()?;
        let n_noise = (FIT_MULTIPLE * n_data).max(FIT_POINTS).min(noise_size::cap(n_data, population.theta().len()));
        // The noise that is asked about may be a poor one, or one that needs the truth.
        let fit_under = |noise: Option<NoiseSpec>| {
            let fitting = self.changed(|problem| (problem.noise, problem.normalized) = (noise, false));
            fitting.fit_with(&Nonlinearity::Nce, NoiseSize::Count(n_noise), observations)
        };
        let fit = fit_under(None)
            .or_else(|error| self.noise.clone().and_then(|own| fit_under(Some(own)).ok()).ok_or(error))?;
        let fitted = self.at_parameters(&fit.estimate[..fit.estimate.len() - 1])?;
        Ok((if fitted.is_integrable() { fitted } else { fitted.drawn_as(observations)? }, fit))
    }

    /// This problem with `observations` taken for draws from the model at its true parameters. Predictions are then
    /// averages over them and over noise that asym draws, with the errors and the checks of a table.
    pub fn drawn_as(&self, observations: &Observations) -> Result<Self> {
        let stand_in = StandIn { data: self.observed_points(observations)?.0, observations: observations.clone() };
        Ok(self.changed(|problem| problem.stand_in = Some(Arc::new(stand_in))))
    }

    pub(crate) fn at_parameters(&self, theta: &[f64]) -> Result<Self> {
        let population = Population::at(&self.population("evaluate at other parameters")?.model, theta.to_vec())?;
        Ok(self.changed(|problem| problem.subject = Subject::Model(population)))
    }

    pub(crate) fn rests_on_observations(&self) -> bool {
        self.stand_in.is_some()
    }

    fn is_integrable(&self) -> bool {
        let Subject::Model(population) = &self.subject else { return false };
        match population.dim() {
            dim if population.is_binary() => dim <= limits::BINARY_DIM,
            _ if population.fits_grid() => population.theta().len() <= limits::QUADRATURE_PARAMETERS,
            _ => population.normalizer().is_ok() && population.sampler().is_ok(),
        }
    }
}

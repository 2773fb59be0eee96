//! The samples of a fit: observed, or drawn from a seed.

use super::ranking::Ranking;
use super::rival::{self, Sample};
use super::{Fit, Fitter, Scrutiny, Start};
use crate::density::Sampler;
use crate::error::{Result, refuse};
use crate::estimator::Terms;
use crate::format::show;
use crate::limits;
use crate::memory;
use crate::message::{Flag, Remedy};
use crate::model::{Domain, Model};
use crate::noise::Noise;
use crate::nonlinearity::Nonlinearity;
use crate::numeric::batch::Batch;
use crate::numeric::random::{Generator, Purpose, stream};
use crate::population::Population;
use crate::sample::Rows;
use crate::sample::layout::Layout;
use crate::sample::observations::Observations;
use std::sync::Arc;

/// Numbers that a fit keeps for each point beside its coordinates: the offset, and log-ratios as it goes.
const WORK_NUMBERS: usize = 5;

/// How simulated data are fitted.
pub enum Procedure {
    Contrast(Nonlinearity, Arc<dyn Noise>),
    Rival(Terms),
    Ranking(Arc<dyn Noise>),
}

pub struct Simulator {
    pub model: Arc<dyn Model>,
    /// θ*, with c if it is estimated.
    pub truth: Vec<f64>,
    pub sampler: Arc<Sampler>,
    pub procedure: Procedure,
    pub normalized: bool,
    pub ridge: f64,
    pub n_data: usize,
    pub n_noise: usize,
    pub start: Start,
    pub seed: u64,
}

impl Simulator {
    /// The data of one replicate, and the stream that goes on to draw its noise.
    pub fn data(&self, replicate: usize) -> (Vec<Batch>, Generator) {
        let mut rng = stream(self.seed, Purpose::Replicate, (self.n_data as u64) << 24 | replicate as u64);
        (draw(&*self.sampler, self.model.dim(), self.n_data, &mut rng), rng)
    }

    /// The samples depend on the seed, the size and `replicate`, not on the start.
    pub fn fit(&self, replicate: usize, scrutiny: Scrutiny) -> Result<Fit> {
        let ((data, mut rng), count) = (self.data(replicate), self.model.parameters().len());
        let cold =
            (self.start == Start::Cold).then(|| self.model.cold_start(&data).unwrap_or_else(|| vec![1.0; count]));
        let fit = match &self.procedure {
            Procedure::Contrast(nonlinearity, noise) => {
                let draws = draw_noise(&**noise, self.n_noise, &mut rng);
                let [data, noise] = [data, draws].map(|points| contrast_rows(points, &**noise));
                let fitter = Fitter::new(&self.model, &data, &noise, nonlinearity, self.normalized)?
                    .with_ridge(self.ridge)
                    .aligned();
                match cold {
                    None => fitter.conclude(fitter.solve(self.truth.clone()), scrutiny).map(|(fit, _)| fit),
                    Some(start) => fitter.fit_from(start, scrutiny, &|_, _| Ok(())),
                }
            }
            Procedure::Ranking(noise) => {
                let draws = draw_noise(&**noise, self.n_noise, &mut rng);
                let [data, noise] = [data, draws].map(|points| contrast_rows(points, &**noise));
                let by_nce = |cold: Vec<f64>| {
                    Fitter::new(&self.model, &data, &noise, &Nonlinearity::Nce, false)?
                        .aligned()
                        .fit_from(cold, scrutiny, &|_, _| Ok(()))
                        .map(|fit| fit.estimate)
                };
                let start = cold.map_or_else(|| Ok(self.truth.clone()), by_nce)?;
                let mut ranking = Ranking::of_equal_sets(&self.model, &data, &noise, self.ridge);
                ranking.is_replicate = scrutiny == Scrutiny::Replicate;
                ranking.fit(&start[..count])
            }
            Procedure::Rival(terms) => {
                let start = cold.unwrap_or_else(|| self.truth[..count].to_vec());
                rival::fit(
                    &Sample { model: &self.model, terms, data: &data, layout: &Layout::default(), ridge: self.ridge },
                    start,
                    self.normalized,
                    true,
                )
            }
        };
        Ok(Fit { truth: Some(self.truth.clone()), ..fit? })
    }
}

/// N_n, once both sample sizes are known to be usable for so many `free` parameters.
pub fn noise_count(
    population: &Population,
    n_data: usize,
    gamma: f64,
    free: usize,
    fewer_data: Remedy,
) -> Result<usize> {
    let n_noise = (n_data as f64 / gamma).round();
    let most = limits::SAMPLE_VALUES / population.dim();
    if n_data > most || n_noise > most as f64 {
        refuse!(
            "{n_data} data points and {} noise points are too many; each sample may hold {most} in this dimension",
            show(n_noise)
        );
    }
    limits::enough_rows("data", n_data, free)?;
    limits::enough_rows("noise", n_noise as usize, free)?;
    let bytes = (n_data as f64 + n_noise) * 8.3 * (population.dim() + WORK_NUMBERS) as f64;
    memory::require(bytes, &format!("a fit to {n_data} data points and {} noise points", show(n_noise)), fewer_data)
        .map_err(|error| error.or(Flag::NNoise.given("lower")))?;
    Ok(n_noise as usize)
}

pub fn draw(sampler: &dyn Fn(&mut Generator, &mut Batch), dim: usize, count: usize, rng: &mut Generator) -> Vec<Batch> {
    let fill = |len: usize| {
        let mut points = Batch::new(dim, len);
        sampler(rng, &mut points);
        points
    };
    Batch::lengths(count).map(fill).collect()
}

pub fn draw_noise(noise: &dyn Noise, count: usize, rng: &mut Generator) -> Vec<Batch> {
    let mut batches: Vec<Batch> = Batch::lengths(count).map(|len| Batch::new(noise.dim(), len)).collect();
    noise.sample_many(rng, &mut batches);
    batches
}

/// The points with their −log p_n.
pub fn contrast_rows(batches: Vec<Batch>, noise: &dyn Noise) -> Rows {
    let mut offsets = vec![0.0; batches.iter().map(Batch::len).sum()];
    noise.log_density_many(&batches, &mut offsets);
    offsets.iter_mut().for_each(|offset| *offset = -*offset);
    Rows { batches, offsets, layout: Layout::default() }
}

/// Checks observations against the model's domain, and recodes 0/1 as ±1.
pub fn observation_batches(model: &dyn Model, observations: &Observations) -> Result<Vec<Batch>> {
    let (low_state, observations) = (if observations.is_coded_from_zero() { 0.0 } else { -1.0 }, observations.values());
    let (count, dim) = observations.shape();
    if dim != model.dim() {
        refuse!(
            "the observations have {dim} columns, but the model has {} variables; give one column for each",
            model.dim()
        );
    }
    let domain = model.domain();

    let mut batches: Vec<Batch> = Batch::lengths(count).map(|len| Batch::new(dim, len)).collect();
    for (row, column) in (0..count).flat_map(|row| (0..dim).map(move |column| (row, column))) {
        let x = observations[(row, column)];
        let fault = match &domain {
            _ if !limits::LOCATION.contains(&x) => Some("give finite numbers below 1e50 in size".into()),
            Domain::Binary if x != 1.0 && x != low_state => {
                Some("a binary model takes either 0 and 1, or -1 and 1".into())
            }
            Domain::Integers(_) if x.fract() != 0.0 => Some("the model takes whole numbers".into()),
            Domain::Intervals(ends) | Domain::Integers(ends) => ends
                .get(column)
                .filter(|(low, high)| x < *low || x > *high)
                .map(|(low, high)| format!("that is outside the support {low}:{high}")),
            _ => None,
        };
        if let Some(fault) = fault {
            refuse!("observation {}, variable {} is {}; {fault}", row + 1, column + 1, show(x));
        }
        batches[row / Batch::CAPACITY].row_mut(column)[row % Batch::CAPACITY] =
            if domain == Domain::Binary && x == 0.0 { -1.0 } else { x };
    }
    Ok(batches)
}

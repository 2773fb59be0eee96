//! Scrambled Sobol points for ICA's optimal noises, which are no product over the sources.

use super::Ica;
use crate::model::Model;
use crate::model::capabilities::{QuasiRandom, QuasiRandomCursor};
use crate::numeric::batch::{Batch, Row};
use crate::numeric::elementary::softplus;
use crate::numeric::random::{Purpose, running_sums, stream};
use crate::numeric::vector::{exp_into, multiply, transform};
use nalgebra::DMatrix;
use rand::Rng;

/// Independent scrambles, whose spread gives the error.
const SCRAMBLES: usize = 32;
/// The most points that the generator gives for one scramble.
const LONGEST: usize = 1 << 16;
const CELLS: usize = 4096;
/// Slots of the index that finds a cell without a search.
const GUIDES: usize = 4 * CELLS;

pub struct Sobol {
    model: Ica,
    mixing: DMatrix<f64>,
    seed: u64,
    per_scramble: usize,
    /// ln |s| at the ends of the cells of the proposal, and its distribution function there.
    knots: Vec<f64>,
    cumulative: Vec<f64>,
    log_densities: Vec<f64>,
    guides: Vec<usize>,
}

impl Sobol {
    pub fn new(model: &Ica, draws: Option<u64>, seed: u64) -> Self {
        let (source, dim) = (model.source, model.dim() as f64);
        // A proposal wider than the data at both ends keeps the weighted score bounded.
        let tempering = 1.0 - 0.5 / dim.sqrt();
        let slope = tempering.min(2.0 * source.shape - 1.0).max(0.02);
        let mode = source.log_width + source.shape.recip().ln() / source.shape;
        let (low, high) =
            ((-25.0 / slope).max(-300.0), source.log_width + (90.0 + 6.0 / source.shape).ln() / source.shape - mode);
        let stretched = |cell: usize| low.asinh() + (high.asinh() - low.asinh()) * cell as f64 / CELLS as f64;
        let knots: Vec<f64> = (0..=CELLS).map(|cell| mode + stretched(cell).sinh()).collect();
        let log_height = |ends: &[f64]| {
            let y = 0.5 * (ends[0] + ends[1]);
            // A steep cusp gets a share of the points, and leaves most to the bulk.
            let (bulk, cusp) = (tempering * (y - mode), slope * (y - mode) + (0.3 * slope).ln());
            bulk + softplus(cusp - bulk) - tempering * (source.shape * (y - source.log_width)).exp()
        };
        let masses = knots.windows(2).map(|ends| log_height(ends).exp() * (ends[1] - ends[0]));
        let sums = running_sums(std::iter::once(0.0).chain(masses));
        let cumulative: Vec<f64> = sums.iter().map(|sum| sum / sums[CELLS]).collect();
        let affordable = 4e10 / dim.powi(4);
        let per_scramble = (draws.map_or(affordable, |draws| draws as f64) as usize / SCRAMBLES).clamp(4096, LONGEST);
        Self {
            model: model.clone(),
            mixing: model.mixing.matrix().into_owned(),
            seed,
            per_scramble: 1 << per_scramble.ilog2(),
            log_densities: knots.windows(2).map(|ends| log_height(ends) - sums[CELLS].ln()).collect(),
            guides: (0..GUIDES)
                .map(|slot| cumulative.partition_point(|&sum| sum <= slot as f64 / GUIDES as f64) - 1)
                .collect(),
            knots,
            cumulative,
        }
    }

    /// ln |s| at a quantile, and the log of the proposal's density there.
    fn quantile(&self, level: f64) -> (f64, f64) {
        let mut cell = self.guides[(level * GUIDES as f64) as usize];
        while self.cumulative[cell + 1] <= level {
            cell += 1;
        }
        let share = (level - self.cumulative[cell]) / (self.cumulative[cell + 1] - self.cumulative[cell]);
        (self.knots[cell] + share * (self.knots[cell + 1] - self.knots[cell]), self.log_densities[cell])
    }

    /// The scores come straight from the sources: unmixing x again would round the smallest away.
    fn fill(
        &self,
        first: usize,
        scramble: u32,
        sources: &mut Batch,
        points: &mut Batch,
        log_mass: &mut Row,
        scores: &mut Batch,
    ) {
        let (dim, source) = (self.model.dim(), self.model.source);
        log_mass.fill(dim as f64 * (2.0_f64.ln() - source.log_normalizer));
        let (mut logs, mut signs) = ([[0.0; Batch::CAPACITY]; 4], [[0.0; Batch::CAPACITY]; 4]);
        for set in 0..dim.div_ceil(4) {
            let used = 4.min(dim - 4 * set);
            for index in 0..Batch::CAPACITY {
                let uniforms = sobol_burley::sample_4d((first + index) as u32, set as u32, scramble);
                for (lane, &uniform) in uniforms.iter().enumerate().take(used) {
                    // Half a step of the generator's 23 bits keeps the point off 0 and ±1.
                    let signed = 2.0 * (f64::from(uniform) + 0.5_f64.powi(24)) - 1.0;
                    let (y, log_proposal) = self.quantile(signed.abs());
                    (logs[lane][index], signs[lane][index]) = (y, signed.signum());
                    log_mass[index] += y - log_proposal;
                }
            }
            for lane in 0..used {
                let mut sizes = [0.0; Batch::CAPACITY];
                exp_into(&mut sizes, &logs[lane]);
                multiply(sources.row_mut(4 * set + lane), &sizes, &signs[lane]);
            }
        }
        transform(points, &self.mixing, sources);
        scores.resize(Batch::CAPACITY);
        for i in 0..dim {
            source.descend(sources.row_mut(i), log_mass);
            (0..dim).for_each(|k| multiply(scores.row_mut(i * dim + k), sources.row(i), points.row(k)));
        }
    }
}

impl QuasiRandom for Sobol {
    fn scrambles(&self) -> usize {
        SCRAMBLES
    }

    fn cursor(&self, scramble: usize, rough: bool) -> QuasiRandomCursor<'_> {
        let scramble = stream(self.seed, Purpose::Scramble, scramble as u64).next_u32();
        let mut starts = (0..if rough { self.per_scramble / 8 } else { self.per_scramble }).step_by(Batch::CAPACITY);
        let mut sources = Batch::new(self.model.dim(), Batch::CAPACITY);
        let mut points = sources.clone();
        Box::new(move |log_mass, scores| {
            starts.next().map(|first| self.fill(first, scramble, &mut sources, &mut points, log_mass, scores)).is_some()
        })
    }
}

//! J_g of eq. 7 and its gradient, in log space, in one pass over the samples.

use crate::model::{Model, Smoothness, clear_outside};
use crate::nonlinearity::weight::{Weight, each};
use crate::numeric::batch::{Batch, Row};
use crate::numeric::linear::all_finite;
use crate::numeric::vector::sum;
use crate::population::Population;
use crate::sample::Rows;
use multiversion::multiversion;
use nalgebra::DVector;
use rayon::prelude::*;
use std::sync::Arc;

/// Batches in one task, at least. The split is fixed by the data, so threads do not change the sums.
const TASK_BATCHES: usize = 128;
const MOST_TASKS: usize = 16;
pub const DATA: usize = 0;
pub const NOISE: usize = 1;

#[derive(Clone)]
pub enum Criterion {
    Contrast(Weight),
    /// −(log q)²/2 on both samples, which brings a distant model near the noise.
    LeastSquares,
}

pub struct Objective<'a> {
    pub model: &'a Arc<dyn Model>,
    /// Data, then noise.
    pub samples: [&'a Rows; 2],
    pub criterion: Criterion,
    pub normalized: bool,
    /// A pass visits one batch in this many.
    pub stride: usize,
}

/// One batch during a pass.
pub struct Visit<'a> {
    /// [`DATA`], or [`NOISE`].
    pub side: usize,
    pub log_q: &'a [f64],
    /// With a spare last row.
    pub scores: &'a mut Batch,
}

impl Objective<'_> {
    /// NCE's weight for these sample sizes.
    pub fn nce(&self) -> Weight {
        Weight::Logistic(self.samples[0].len() as f64 / self.samples[1].len() as f64)
    }

    pub fn has_kinks(&self) -> bool {
        self.model.smoothness() == Smoothness::Kinked
            || matches!(self.criterion, Criterion::Contrast(Weight::Polynomial(_)))
    }

    pub fn theta<'p>(&self, point: &'p DVector<f64>) -> &'p [f64] {
        &point.as_slice()[..point.len() - usize::from(!self.normalized)]
    }

    /// c and, if it is −log Z(θ), the gradient of log Z. `None` where the model cannot be normalised.
    pub fn constant(&self, point: &DVector<f64>) -> Option<(f64, Option<DVector<f64>>)> {
        if !self.normalized {
            return Some((point[point.len() - 1], None));
        }
        let normalizer = Population::new(self.model.clone(), Some(point.as_slice().to_vec())).normalizer().ok()?;
        Some((-normalizer.log_z, Some(normalizer.mean_score?)))
    }

    /// The fixed parts of each sample that are worked on at once: the side, the points and their offsets.
    pub fn tasks(&self) -> Vec<(usize, &[Batch], &[f64])> {
        let split = |side: usize| {
            let rows = self.samples[side];
            let size = TASK_BATCHES.max(rows.batches.len().div_ceil(MOST_TASKS));
            let parts = rows.batches.chunks(size).zip(rows.offsets.chunks(size * Batch::CAPACITY));
            parts.map(move |(batches, offsets)| (side, batches, offsets))
        };
        split(0).chain(split(1)).collect()
    }

    /// Runs `task` on each part, and returns the results with their sides, in order.
    fn in_tasks<T: Send>(
        &self,
        task: impl Fn(usize, &mut dyn Iterator<Item = (&Batch, &[f64])>) -> T + Sync,
    ) -> Vec<(usize, T)> {
        let run = |(side, batches, offsets): (usize, &[Batch], &[f64])| {
            (side, task(side, &mut batches.iter().zip(offsets.chunks(Batch::CAPACITY)).step_by(self.stride)))
        };
        let parts = self.tasks();
        // Small samples come in replicates, which are already spread over the threads.
        if parts.len() <= 2 { parts.into_iter().map(run).collect() } else { parts.into_par_iter().map(run).collect() }
    }

    /// Visits every batch with its scores. Each task has its own state, which it ends with `finish`.
    pub fn pass<State, T: Send>(
        &self,
        theta: &[f64],
        constant: f64,
        state: impl Fn() -> State + Sync,
        visit: impl Fn(&mut State, Visit) + Sync,
        finish: impl Fn(State) -> T + Sync,
    ) -> Vec<(usize, T)> {
        self.in_tasks(|side, batches| {
            let mut state = state();
            self.visit_batches(side, batches, theta, constant, |batch| visit(&mut state, batch));
            finish(state)
        })
    }

    /// Visits one sample's batches in order on this thread, each with the number of its first row.
    pub fn in_order(&self, side: usize, theta: &[f64], constant: f64, mut visit: impl FnMut(usize, Visit)) {
        let (rows, mut firsts) = (self.samples[side], (0..).step_by(Batch::CAPACITY));
        let mut batches = rows.batches.iter().zip(rows.offsets.chunks(Batch::CAPACITY));
        self.visit_batches(side, &mut batches, theta, constant, |batch| visit(firsts.next().unwrap_or(0), batch));
    }

    fn visit_batches(
        &self,
        side: usize,
        batches: &mut dyn Iterator<Item = (&Batch, &[f64])>,
        theta: &[f64],
        constant: f64,
        mut visit: impl FnMut(Visit),
    ) {
        let (mut scores, mut log_q) = (Batch::new(theta.len() + 1, 0), Row::zeros());
        for (points, offsets) in batches {
            let log_q = &mut log_q[..points.len()];
            scores.resize(points.len());
            self.model.log_density_batch(theta, points, log_q, &mut scores);
            clear_outside(log_q, theta.len(), &mut scores);
            shift(log_q, offsets, constant);
            visit(Visit { side, log_q, scores: &mut scores });
        }
    }

    /// For each task, Σ aᵢψᵢ and the state in which `weigh` ends. It gets log q and writes the weights a.
    fn gradient_pass<State: Default + Send>(
        &self,
        theta: &[f64],
        constant: f64,
        weigh: impl Fn(&mut State, usize, &[f64], &mut [f64]) + Sync,
    ) -> Vec<(usize, (State, DVector<f64>))> {
        self.in_tasks(|side, batches| {
            let (mut state, mut gradient) = (State::default(), DVector::zeros(theta.len()));
            let (mut scratch, mut log_q) = (Batch::new(theta.len(), 0), Row::zeros());
            for (points, offsets) in batches {
                let mut to_weights = |values: &mut [f64]| {
                    let log_q = &mut log_q[..values.len()];
                    log_q.copy_from_slice(values);
                    shift(log_q, offsets, constant);
                    weigh(&mut state, side, log_q, values);
                };
                scratch.resize(points.len());
                self.model.add_gradient(theta, points, &mut to_weights, &mut scratch, gradient.as_mut_slice());
            }
            (state, gradient)
        })
    }

    /// log q of the data and of the noise.
    pub fn log_ratios(&self, theta: &[f64], constant: f64) -> [Vec<f64>; 2] {
        let mut sides = self.samples.map(|rows| Vec::with_capacity(rows.len()));
        for (side, (log_q, _)) in
            self.gradient_pass(theta, constant, |all: &mut Vec<f64>, _, log_q, _| all.extend(log_q))
        {
            sides[side].extend(log_q);
        }
        sides
    }

    /// What the sum of one side's terms is multiplied by in J.
    pub fn factor(&self, side: usize) -> f64 {
        let sign = if side == DATA && matches!(self.criterion, Criterion::Contrast(_)) { 1.0 } else { -1.0 };
        sign / self.samples[side].len() as f64
    }

    /// The sum of the points' terms. Writes the slope of each in log q.
    pub fn terms(&self, side: usize, log_q: &[f64], slopes: &mut [f64]) -> f64 {
        match &self.criterion {
            Criterion::Contrast(weight) if side == DATA => weight.data_terms(log_q, slopes),
            Criterion::Contrast(weight) => weight.noise_terms(log_q, slopes),
            Criterion::LeastSquares => {
                each(log_q, slopes, |l| if l.is_infinite() { (0.0, 0.0) } else { (0.5 * l * l, l) })
            }
        }
    }

    /// J and its gradient, where both are finite.
    pub fn evaluate(&self, point: &DVector<f64>) -> Option<(f64, DVector<f64>)> {
        let (theta, (constant, log_z_gradient)) = (self.theta(point), self.constant(point)?);
        let weigh = |(value, slope): &mut (f64, f64), side: usize, log_q: &[f64], slopes: &mut [f64]| {
            *value += self.terms(side, log_q, slopes);
            *slope += sum(slopes);
        };
        let (mut value, mut in_constant, mut in_theta) = (0.0, 0.0, DVector::zeros(theta.len()));
        for (side, (sums, gradient)) in self.gradient_pass(theta, constant, weigh) {
            let factor = self.factor(side);
            (value, in_constant, in_theta) =
                (value + factor * sums.0, in_constant + factor * sums.1, in_theta + gradient * factor);
        }
        let gradient = match log_z_gradient {
            Some(mean) => in_theta - mean * in_constant,
            None => in_theta.push(in_constant),
        };
        (value.is_finite() && all_finite(&gradient)).then_some((value, gradient))
    }
}

/// Turns log p⁰ into log q.
#[multiversion(targets = "simd")]
fn shift(log_q: &mut [f64], offsets: &[f64], constant: f64) {
    for (log_q, offset) in log_q.iter_mut().zip(offsets) {
        *log_q += offset + constant;
    }
}

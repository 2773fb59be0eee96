//! J_g of eq. 7 and its gradient, in log space, in one pass over the samples.

use crate::model::{Model, Smoothness, clear_outside};
use crate::nonlinearity::weight::{Weight, each};
use crate::numeric::batch::{Batch, Row};
use crate::numeric::linear::all_finite;
use crate::numeric::tasks;
use crate::numeric::vector::{add_multiple, dot, scale, sum};
use crate::population::Population;
use crate::rules;
use crate::sample::bridge::Bridge;
use crate::sample::variance::EstimatingFunctions;
use crate::sample::{Rows, centre_scores};
use multiversion::multiversion;
use nalgebra::DVector;
use rayon::prelude::*;
use std::ops::Range;
use std::sync::Arc;

const FEW_PARAMETERS: usize = 32;
pub const DATA: usize = 0;
pub const NOISE: usize = 1;

#[derive(Clone)]
pub enum Criterion {
    Contrast(Weight),
    /// −(log q)²/2 on both samples, which brings a distant model near the noise.
    LeastSquares,
}

#[derive(Clone)]
pub struct Objective<'a> {
    pub model: &'a Arc<dyn Model>,
    /// Data, then noise.
    pub samples: [&'a Rows; 2],
    pub criterion: Criterion,
    pub normalized: bool,
    /// L/N_d: J loses this times ‖θ‖²/2.
    pub penalty: f64,
    /// A pass visits one batch in this many.
    pub stride: usize,
    /// For a maximisation that may end early.
    pub stopping: Option<StoppingRule>,
}

#[derive(Clone, Copy)]
pub struct StoppingRule {
    pub most_steps: usize,
    /// In standard errors.
    pub tolerance: f64,
}

/// One batch during a pass.
pub struct Visit<'a> {
    /// [`DATA`], or [`NOISE`].
    pub side: usize,
    pub log_q: &'a [f64],
    pub row_weights: Option<&'a [f64]>,
    /// With a spare last row.
    pub scores: &'a mut Batch,
}

/// Some batches of one sample, and the first row of each.
pub struct Task<'a> {
    side: usize,
    rows: &'a Rows,
    batches: Vec<&'a Batch>,
    firsts: Vec<usize>,
}

impl Task<'_> {
    /// Turns one batch's log p⁰ into log q, and gives the weights of its rows.
    fn prepare(&self, index: usize, log_q: &mut [f64], constant: f64) -> Option<&[f64]> {
        shift(log_q, &self.rows.offsets[self.firsts[index]..], constant);
        self.rows.layout.weights_at(self.firsts[index], log_q.len())
    }
}

/// The results of the tasks with their sides, in order.
fn run<T: Send>(tasks: Vec<Task>, parameters: usize, work: impl Fn(&Task) -> T + Sync) -> Vec<(usize, T)> {
    let with_side = |task: &Task| (task.side, work(task));
    // Small problems come in replicates, which are already spread over the threads.
    if tasks.len() <= 2 && parameters <= FEW_PARAMETERS {
        tasks.iter().map(with_side).collect()
    } else {
        tasks.par_iter().map(with_side).collect()
    }
}

impl<'a> Objective<'a> {
    /// NCE's, with c and without a ridge.
    pub fn new(model: &'a Arc<dyn Model>, samples: [&'a Rows; 2]) -> Self {
        let criterion = Criterion::Contrast(Weight::Logistic(samples[0].len() as f64 / samples[1].len() as f64));
        Self { model, samples, criterion, normalized: false, penalty: 0.0, stride: 1, stopping: None }
    }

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

    fn task(&self, side: usize, range: Range<usize>) -> Task<'_> {
        let rows = self.samples[side];
        let (batches, firsts) =
            range.step_by(self.stride).map(|index| (&rows.batches[index], index * Batch::CAPACITY)).unzip();
        Task { side, rows, batches, firsts }
    }

    /// The parts of each sample that are worked on at once, if the result of each has so many `entries`.
    fn tasks(&self, parameters: usize, entries: usize) -> Vec<Task<'_>> {
        let split = |side: usize| {
            tasks::split(self.samples[side].batches.len(), parameters, entries)
                .into_iter()
                .map(move |some| self.task(side, some))
        };
        split(DATA).chain(split(NOISE)).collect()
    }

    /// The parts of a [`Self::pass`], each of which may fill a matrix.
    pub fn matrix_tasks(&self, parameters: usize) -> Vec<Task<'_>> {
        self.tasks(parameters, 2 * (parameters + 1).pow(2))
    }

    /// Visits every batch with its scores less `centre`, and a final one. Each task has its own state, which it ends with `finish`.
    pub fn pass<State, T: Send>(
        &self,
        theta: &[f64],
        constant: f64,
        centre: &DVector<f64>,
        state: impl Fn() -> State + Sync,
        visit: impl Fn(&mut State, Visit) + Sync,
        finish: impl Fn(State) -> T + Sync,
    ) -> Vec<(usize, T)> {
        run(self.matrix_tasks(theta.len()), theta.len(), |task| {
            let mut state = state();
            self.visit_batches(task, theta, constant, |_, batch| {
                centre_scores(batch.scores, centre);
                visit(&mut state, batch);
            });
            finish(state)
        })
    }

    /// Visits some batches of one sample in order on this thread, each with the number of its first row.
    pub fn in_order(
        &self,
        side: usize,
        batches: Range<usize>,
        theta: &[f64],
        constant: f64,
        mut visit: impl FnMut(usize, Visit),
    ) {
        let task = self.task(side, batches);
        self.visit_batches(&task, theta, constant, |index, batch| visit(task.firsts[index], batch));
    }

    /// Each row's term in the gradient of J, for the score less `centre`.
    pub fn estimating_functions<'s>(
        &'s self,
        side: usize,
        theta: &'s [f64],
        constant: f64,
        centre: &'s DVector<f64>,
    ) -> EstimatingFunctions<'s> {
        EstimatingFunctions::new(self.samples[side].len(), &self.samples[side].layout, move |batches, visit| {
            self.in_order(side, batches, theta, constant, |_, Visit { log_q, scores, .. }| {
                self.scores_to_terms(side, log_q, scores, centre);
                visit(scores);
            });
        })
    }

    /// Those of the data, followed by the scores themselves and by log p⁰, from one pass.
    pub fn with_scores<'s>(
        &'s self,
        theta: &'s [f64],
        constant: f64,
        centre: &'s DVector<f64>,
    ) -> EstimatingFunctions<'s> {
        let (data, count) = (self.samples[DATA], theta.len());
        EstimatingFunctions::new(data.len(), &data.layout, move |batches, visit| {
            let mut all = Batch::new(2 * count + 2, 0);
            self.in_order(DATA, batches, theta, constant, |first, Visit { log_q, scores, .. }| {
                all.resize(log_q.len());
                (0..count).for_each(|k| all.row_mut(count + 1 + k).copy_from_slice(scores.row(k)));
                let values = all.row_mut(2 * count + 1).iter_mut().zip(log_q).zip(&data.offsets[first..]);
                values.for_each(|((value, log_q), offset)| *value = log_q - offset - constant);
                self.scores_to_terms(DATA, log_q, scores, centre);
                (0..=count).for_each(|k| all.row_mut(k).copy_from_slice(scores.row(k)));
                visit(&mut all);
            });
        })
    }

    fn scores_to_terms(&self, side: usize, log_q: &[f64], scores: &mut Batch, centre: &DVector<f64>) {
        let slopes = &mut Row::zeros()[..log_q.len()];
        self.terms(side, log_q, slopes);
        slopes.iter_mut().for_each(|slope| *slope *= self.factor(side));
        centre.iter().enumerate().for_each(|(row, &centre)| centre_and_scale(scores.row_mut(row), centre, slopes));
        scores.row_mut(centre.len()).copy_from_slice(slopes);
    }

    fn visit_batches(&self, task: &Task, theta: &[f64], constant: f64, mut visit: impl FnMut(usize, Visit)) {
        let mut scores = Batch::new(theta.len() + 1, 0);
        self.model.log_density_many(theta, &task.batches, &mut scores, &mut |index, log_q, scores| {
            clear_outside(log_q, theta.len(), scores);
            let row_weights = task.prepare(index, log_q, constant);
            visit(index, Visit { side: task.side, log_q, row_weights, scores });
        });
    }

    /// For each task, Σ aᵢψᵢ and the state in which `weigh` ends. It gets log q and the rows' weights, and writes a.
    fn gradient_pass<State: Default + Send>(
        &self,
        theta: &[f64],
        constant: f64,
        weigh: impl Fn(&mut State, usize, &[f64], Option<&[f64]>, &mut [f64]) + Sync,
    ) -> Vec<(usize, (State, DVector<f64>))> {
        run(self.tasks(theta.len(), theta.len()), theta.len(), |task| {
            let (mut state, mut gradient, mut log_q) = (State::default(), DVector::zeros(theta.len()), Row::zeros());
            let mut to_weights = |index: usize, values: &mut [f64]| {
                let log_q = &mut log_q[..values.len()];
                log_q.copy_from_slice(values);
                let row_weights = task.prepare(index, log_q, constant);
                weigh(&mut state, task.side, log_q, row_weights, values);
            };
            self.model.add_gradient_many(theta, &task.batches, &mut to_weights, gradient.as_mut_slice());
            (state, gradient)
        })
    }

    /// log q of the data and of the noise.
    pub fn log_ratios(&self, theta: &[f64], constant: f64) -> [Vec<f64>; 2] {
        let mut sides = self.samples.map(|rows| Vec::with_capacity(rows.len()));
        for (side, (log_q, _)) in self.gradient_pass(theta, constant, |all: &mut Vec<f64>, _, log_q, _, weights| {
            all.extend(log_q);
            weights.fill(0.0);
        }) {
            sides[side].extend(log_q);
        }
        sides
    }

    /// θ with the c that bridge sampling gives it.
    pub fn with_constant(&self, theta: &[f64]) -> DVector<f64> {
        let [data, noise] = self.log_ratios(theta, 0.0);
        DVector::from_row_slice(theta).push(Bridge::solve(&data, &noise).constant)
    }

    /// Whether NCE's objective at `value` leaves less than one unit of log-likelihood for each of many parameters.
    /// They can then tell the samples apart, or all but do so.
    pub fn is_overrun(&self, value: f64, parameters: usize) -> bool {
        let is_nce = matches!(&self.criterion, Criterion::Contrast(weight) if *weight == self.nce());
        let loss = -value * self.samples[DATA].len() as f64;
        is_nce && self.penalty == 0.0 && parameters > rules::MANY_PARAMETERS && loss < parameters as f64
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

    /// The same with each point's term and slope times its weight.
    fn weighted_terms(&self, side: usize, log_q: &[f64], weights: &[f64], slopes: &mut [f64]) -> f64 {
        let values = log_q.chunks(1).zip(slopes.chunks_mut(1)).map(|(log_q, slope)| self.terms(side, log_q, slope));
        let total = values.zip(weights).map(|(value, weight)| value * weight).sum();
        scale(slopes, weights);
        total
    }

    /// J and its gradient, where both are finite.
    pub fn evaluate(&self, point: &DVector<f64>) -> Option<(f64, DVector<f64>)> {
        let (theta, (constant, log_z_gradient)) = (self.theta(point), self.constant(point)?);
        let weigh = |(value, slope, rows): &mut (f64, f64, usize),
                     side: usize,
                     log_q: &[f64],
                     row_weights: Option<&[f64]>,
                     slopes: &mut [f64]| {
            *value += match row_weights {
                None => self.terms(side, log_q, slopes),
                Some(weights) => self.weighted_terms(side, log_q, weights, slopes),
            };
            (*slope, *rows) = (*slope + sum(slopes), *rows + slopes.len());
        };
        let (mut value, mut in_constant, mut in_theta) = (0.0, 0.0, DVector::zeros(theta.len()));
        let (parts, mut visited) = (self.gradient_pass(theta, constant, weigh), [0; 2]);
        parts.iter().for_each(|(side, (sums, _))| visited[*side] += sums.2);
        for (side, (sums, gradient)) in parts {
            // The rows that were visited stand for all.
            let factor = self.factor(side) * (self.samples[side].len() as f64 / visited[side] as f64);
            (value, in_constant, in_theta) =
                (value + factor * sums.0, in_constant + factor * sums.1, in_theta + gradient * factor);
        }
        if self.penalty > 0.0 {
            value -= 0.5 * self.penalty * dot(theta, theta);
            add_multiple(in_theta.as_mut_slice(), -self.penalty, theta);
        }
        let gradient = match log_z_gradient {
            Some(mean) => in_theta - mean * in_constant,
            None => in_theta.push(in_constant),
        };
        (value.is_finite() && all_finite(&gradient)).then_some((value, gradient))
    }
}

/// Turns log p⁰ into log q.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn shift(log_q: &mut [f64], offsets: &[f64], constant: f64) {
    for (log_q, offset) in log_q.iter_mut().zip(offsets) {
        *log_q += offset + constant;
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn centre_and_scale(values: &mut [f64], centre: f64, factors: &[f64]) {
    for (value, factor) in values.iter_mut().zip(factors) {
        *value = (*value - centre) * factor;
    }
}

//! J_g of eq. 7 and its gradient, in log space, in one pass over the samples.

use crate::integrate::contrast::centre_scores;
use crate::model::{Model, Smoothness};
use crate::nonlinearity::weight::Weight;
use crate::numeric::batch::Batch;
use crate::numeric::gram::Grams;
use crate::numeric::linear::{all_finite, uncentring, whitening};
use crate::numeric::vector::{dot, logistic_pair, sum, times};
use crate::population::Population;
use crate::table::Rows;
use multiversion::multiversion;
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;
use std::sync::Arc;

/// Batches in one task, at least. The split is fixed by the data, so threads do not change the sums.
const TASK_BATCHES: usize = 128;
const MOST_TASKS: usize = 16;
pub const DATA: usize = 0;

#[derive(Clone)]
pub enum Loss {
    Contrast(Weight),
    /// −(log q)²/2 on both samples, which brings a distant model near the noise.
    LeastSquares,
}

pub struct Objective<'a> {
    pub model: &'a Arc<dyn Model>,
    /// Data, then noise.
    pub samples: [&'a Rows; 2],
    pub loss: Loss,
    pub normalized: bool,
}

/// One batch during a pass.
pub struct Visit<'a> {
    /// [`DATA`], or 1 for noise.
    pub side: usize,
    pub log_q: &'a [f64],
    /// With a spare last row.
    pub scores: &'a mut Batch,
}

/// Coordinates z in which one unit is about one standard error, and J/`unit` falls as |z|²/2.
pub struct Metric {
    /// 𝓘 as both samples estimate it, for the centred score.
    pub information: DMatrix<f64>,
    pub centre: DVector<f64>,
    /// From z to the centred parameters, and to the parameters themselves.
    pub centred_basis: DMatrix<f64>,
    pub basis: DMatrix<f64>,
    pub unit: f64,
    /// The typical change of log q for one unit of z.
    pub reach: f64,
}

impl Objective<'_> {
    pub fn has_kinks(&self) -> bool {
        self.model.smoothness() == Smoothness::Kinked || matches!(self.loss, Loss::Contrast(Weight::Polynomial(_)))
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

    /// Visits every batch, and returns the state of each task with its side, in order.
    pub fn pass<T: Send>(
        &self,
        theta: &[f64],
        constant: f64,
        state: impl Fn() -> T + Sync,
        visit: impl Fn(&mut T, Visit) + Sync,
    ) -> Vec<(usize, T)> {
        let split = |side: usize| {
            let rows = self.samples[side];
            let size = TASK_BATCHES.max(rows.batches.len().div_ceil(MOST_TASKS));
            rows.batches.chunks(size).zip(rows.offsets.chunks(size * Batch::CAPACITY)).map(move |task| (side, task))
        };
        let run = |(side, (batches, offsets)): (usize, (&[Batch], &[f64]))| {
            let (mut state, mut scores, mut log_q) = (state(), Batch::new(theta.len() + 1, 0), [0.0; Batch::CAPACITY]);
            for (points, offsets) in batches.iter().zip(offsets.chunks(Batch::CAPACITY)) {
                let log_q = &mut log_q[..points.len()];
                scores.resize(points.len());
                self.model.log_density_batch(theta, points, log_q, &mut scores);
                if shift(log_q, offsets, constant) {
                    // Outside the model's support the score may be NaN, and has no weight.
                    for index in (0..points.len()).filter(|&index| log_q[index] == f64::NEG_INFINITY) {
                        (0..theta.len()).for_each(|row| scores.row_mut(row)[index] = 0.0);
                    }
                }
                visit(&mut state, Visit { side, log_q, scores: &mut scores });
            }
            (side, state)
        };
        let tasks: Vec<_> = split(0).chain(split(1)).collect();
        // Small samples come in replicates, which are already spread over the threads.
        if tasks.len() <= 2 { tasks.into_iter().map(run).collect() } else { tasks.into_par_iter().map(run).collect() }
    }

    /// log q of the data and of the noise.
    pub fn log_ratios(&self, theta: &[f64], constant: f64) -> [Vec<f64>; 2] {
        let mut sides = [Vec::new(), Vec::new()];
        for (side, log_q) in self.pass(theta, constant, Vec::new, |all: &mut Vec<f64>, visit| all.extend(visit.log_q)) {
            sides[side].extend(log_q);
        }
        sides
    }

    /// Writes each point's term of J and its slope in log q, both still to be multiplied by the result.
    pub fn terms(&self, side: usize, log_q: &[f64], values: &mut [f64], slopes: &mut [f64]) -> f64 {
        let share = (self.samples[side].len() as f64).recip();
        match &self.loss {
            Loss::Contrast(weight) if side == DATA => {
                weight.data_terms(log_q, values, slopes);
                return share;
            }
            Loss::Contrast(weight) => weight.noise_terms(log_q, values, slopes),
            Loss::LeastSquares => {
                for ((&log_q, value), slope) in log_q.iter().zip(values).zip(slopes) {
                    (*value, *slope) = if log_q.is_infinite() { (0.0, 0.0) } else { (0.5 * log_q * log_q, log_q) };
                }
            }
        }
        -share
    }

    /// J and its gradient, where both are finite.
    pub fn evaluate(&self, point: &DVector<f64>) -> Option<(f64, DVector<f64>)> {
        let (theta, (constant, log_z_gradient)) = (self.theta(point), self.constant(point)?);
        let count = theta.len();
        let add = |sums: &mut DVector<f64>, Visit { side, log_q, scores }: Visit| {
            let (values, slopes) =
                (&mut [0.0; Batch::CAPACITY][..log_q.len()], &mut [0.0; Batch::CAPACITY][..log_q.len()]);
            let factor = self.terms(side, log_q, values, slopes);
            (0..count).for_each(|row| sums[row] += factor * dot(slopes, scores.row(row)));
            sums[count] += factor * sum(slopes);
            sums[count + 1] += factor * sum(values);
        };
        let sums = self
            .pass(theta, constant, || DVector::zeros(count + 2), add)
            .into_iter()
            .map(|task| task.1)
            .reduce(|a, b| a + b)?;
        let gradient = match log_z_gradient {
            Some(mean) => sums.rows(0, count) - mean * sums[count],
            None => sums.rows(0, count + 1).into_owned(),
        };
        all_finite(&sums).then_some((sums[count + 1], gradient))
    }

    /// Σ weight·ψψᵀ of the centred score on each side, for the rows of weights that `weigh` writes.
    pub fn grams<const COUNT: usize>(
        &self,
        point: &DVector<f64>,
        centre: &DVector<f64>,
        weigh: impl Fn(usize, &[f64], &mut Batch) + Sync,
    ) -> Option<[Moments<COUNT>; 2]> {
        let size = centre.len() + 1;
        let blank =
            || Moments { matrices: std::array::from_fn(|_| DMatrix::zeros(size, size)), vector: DVector::zeros(size) };
        let state = || (Grams::new(size, COUNT, |_| true), Batch::new(COUNT + 1, 0), DVector::zeros(size));
        let add = |(grams, weights, vector): &mut (Grams, Batch, DVector<f64>),
                   Visit { side, log_q, scores }: Visit| {
            centre_scores(scores, centre);
            weights.resize(log_q.len());
            weigh(side, log_q, weights);
            grams.add(scores, weights);
            (0..size).for_each(|row| vector[row] += dot(weights.row(COUNT), scores.row(row)));
        };
        let mut sides = [blank(), blank()];
        for (side, (grams, _, vector)) in self.pass(self.theta(point), self.constant(point)?.0, state, add) {
            sides[side].matrices.iter_mut().zip(grams.finish()).for_each(|(total, part)| *total += part);
            sides[side].vector += vector;
        }
        Some(sides)
    }

    /// A typical score of the data, or the exact mean for a normalized model.
    pub fn centre(&self, point: &DVector<f64>) -> Option<DVector<f64>> {
        self.constant(point)?.1.or_else(|| {
            let (theta, points) = (self.theta(point), &self.samples[DATA].batches[0]);
            let mut scores = Batch::new(theta.len(), points.len());
            self.model.log_density_batch(theta, points, &mut vec![0.0; points.len()], &mut scores);
            Some(DVector::from_fn(theta.len(), |row, _| sum(scores.row(row)) / points.len() as f64))
        })
    }

    pub fn metric(&self, point: &DVector<f64>) -> Option<Metric> {
        let centre = self.centre(point)?;
        let sizes = self.samples.map(|rows| rows.len() as f64);
        let weigh = |side: usize, log_q: &[f64], weights: &mut Batch| {
            let (values, slopes) =
                (&mut [0.0; Batch::CAPACITY][..log_q.len()], &mut [0.0; Batch::CAPACITY][..log_q.len()]);
            let factor = self.terms(side, log_q, values, slopes);
            weights.row_mut(1).iter_mut().zip(&*slopes).for_each(|(square, slope)| *square = (factor * slope).powi(2));
            match &self.loss {
                Loss::Contrast(weight) => {
                    if side != DATA {
                        weight.data_terms(log_q, values, slopes);
                    }
                    pool(weights.row_mut(0), slopes, log_q, sizes);
                }
                Loss::LeastSquares => weights
                    .row_mut(0)
                    .iter_mut()
                    .zip(log_q)
                    .for_each(|(w, l)| *w = f64::from(l.is_finite()) / sizes[side]),
            }
        };
        let [data, noise] = self.grams::<1>(point, &centre, weigh)?;
        let (information, last) = (&data.matrices[0] + &noise.matrices[0], centre.len());
        // The variance of the gradient is about `unit` times 𝓘.
        let unit = (data.vector[last] + noise.vector[last]) / information[(last, last)];
        let centred_basis =
            whitening(&information.view((0, 0), (point.len(), point.len())).into_owned())? * unit.sqrt();
        let basis = if self.normalized { centred_basis.clone() } else { uncentring(&-&centre).tr_mul(&centred_basis) };
        let reach = (unit / information[(last, last)]).sqrt();
        (unit.is_normal() && all_finite(&basis)).then_some(Metric {
            information,
            centre,
            centred_basis,
            basis,
            unit,
            reach,
        })
    }
}

/// What [`Objective::grams`] adds up on one side: the matrices, and Σ weight·ψ for one more weight.
pub struct Moments<const COUNT: usize> {
    pub matrices: [DMatrix<f64>; COUNT],
    pub vector: DVector<f64>,
}

/// Turns log p⁰ into log q. Returns whether any is −∞.
#[multiversion(targets = "simd")]
fn shift(log_q: &mut [f64], offsets: &[f64], constant: f64) -> bool {
    let mut outside = false;
    for (log_q, offset) in log_q.iter_mut().zip(offsets) {
        *log_q += offset + constant;
        outside |= *log_q == f64::NEG_INFINITY;
    }
    outside
}

/// |w|·q/(N_d q + N_n): each point's part in 𝓘, whichever sample it is from.
#[multiversion(targets = "simd")]
pub fn pool(out: &mut [f64], weights: &[f64], log_q: &[f64], sizes: [f64; 2]) {
    let log_odds = (sizes[0] / sizes[1]).ln();
    for ((out, weight), log_q) in out.iter_mut().zip(weights).zip(log_q) {
        *out = times(weight.abs(), logistic_pair(log_q + log_odds).0) * sizes[0].recip();
    }
}

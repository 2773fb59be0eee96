//! J_g of eq. 7 and its gradient, in log space, in one pass over the samples.

use crate::integrate::contrast::centre_scores;
use crate::model::{Model, Smoothness, clear_outside};
use crate::nonlinearity::weight::{Weight, each};
use crate::numeric::batch::{Batch, Row};
use crate::numeric::gram::Grams;
use crate::numeric::linear::{all_finite, invert_positive, uncentring, whitening};
use crate::numeric::vector::{add_dots, exp, sum};
use crate::population::Population;
use crate::table::Rows;
use multiversion::multiversion;
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;
use std::sync::Arc;

/// Batches in one task, at least. The split is fixed by the data, so threads do not change the sums.
const TASK_BATCHES: usize = 128;
const MOST_TASKS: usize = 16;
/// Rows on each side that a rough metric needs for each parameter.
const ROWS_PER_PARAMETER: usize = 200;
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
    /// A pass visits one batch in this many.
    pub stride: usize,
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

    /// Runs `task` on fixed parts of each sample, and returns the results with their sides, in order.
    fn in_tasks<T: Send>(
        &self,
        task: impl Fn(usize, &mut dyn Iterator<Item = (&Batch, &[f64])>) -> T + Sync,
    ) -> Vec<(usize, T)> {
        let split = |side: usize| {
            let rows = self.samples[side];
            let size = TASK_BATCHES.max(rows.batches.len().div_ceil(MOST_TASKS));
            rows.batches.chunks(size).zip(rows.offsets.chunks(size * Batch::CAPACITY)).map(move |part| (side, part))
        };
        let run = |(side, (batches, offsets)): (usize, (&[Batch], &[f64]))| {
            (side, task(side, &mut batches.iter().zip(offsets.chunks(Batch::CAPACITY)).step_by(self.stride)))
        };
        let parts: Vec<_> = split(0).chain(split(1)).collect();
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
            let (mut state, mut scores, mut log_q) = (state(), Batch::new(theta.len() + 1, 0), Row::zeros());
            for (points, offsets) in batches {
                let log_q = &mut log_q[..points.len()];
                scores.resize(points.len());
                self.model.log_density_batch(theta, points, log_q, &mut scores);
                clear_outside(log_q, theta.len(), &mut scores);
                shift(log_q, offsets, constant);
                visit(&mut state, Visit { side, log_q, scores: &mut scores });
            }
            finish(state)
        })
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
        let sign = if side == DATA && matches!(self.loss, Loss::Contrast(_)) { 1.0 } else { -1.0 };
        sign / self.samples[side].len() as f64
    }

    /// The sum of the points' terms. Writes the slope of each in log q.
    pub fn terms(&self, side: usize, log_q: &[f64], slopes: &mut [f64]) -> f64 {
        match &self.loss {
            Loss::Contrast(weight) if side == DATA => weight.data_terms(log_q, slopes),
            Loss::Contrast(weight) => weight.noise_terms(log_q, slopes),
            Loss::LeastSquares => each(log_q, slopes, |l| if l.is_infinite() { (0.0, 0.0) } else { (0.5 * l * l, l) }),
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

    /// On each side, Σ aᵢψᵢψᵢᵀ and Σ bᵢψᵢ of the centred score. `weigh` writes a and b as two rows.
    pub fn moments(
        &self,
        point: &DVector<f64>,
        centre: &DVector<f64>,
        weigh: impl Fn(usize, &[f64], &mut Batch) + Sync,
    ) -> Option<[Moments; 2]> {
        let size = centre.len() + 1;
        let state = || (Grams::new(size, 1, |_| true), Batch::new(2, 0), DVector::zeros(size), 0);
        let add = |(grams, weights, vector, rows): &mut (Grams, Batch, DVector<f64>, usize), visit: Visit| {
            let Visit { side, log_q, scores } = visit;
            centre_scores(scores, centre);
            weights.resize(log_q.len());
            weigh(side, log_q, weights);
            grams.add(scores, weights);
            add_dots(vector.as_mut_slice(), weights.row(1), scores);
            *rows += log_q.len();
        };
        let finish = |(grams, _, vector, rows): (Grams, _, _, _)| (grams.finish().remove(0), vector, rows);
        let parts = self.pass(self.theta(point), self.constant(point)?.0, state, add, finish);
        Some([0, 1].map(|side| {
            let own = || parts.iter().filter(|part| part.0 == side).map(|part| &part.1);
            Moments {
                matrix: own().map(|part| &part.0).sum(),
                vector: own().map(|part| &part.1).sum(),
                inflation: self.samples[side].len() as f64 / own().map(|part| part.2).sum::<usize>() as f64,
            }
        }))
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

    /// A metric that is good enough to steer by. Bounded weights allow one from part of a large sample.
    pub fn rough_metric(&self, point: &DVector<f64>) -> Option<Metric> {
        let stride =
            (self.samples[0].len().min(self.samples[1].len()) / (ROWS_PER_PARAMETER * point.len()).max(4000)).min(16);
        let bounded = matches!(self.loss, Loss::Contrast(Weight::Logistic(_)));
        let partial =
            (bounded && stride > 1).then(|| Self { stride, loss: self.loss.clone(), ..*self }.metric(point)).flatten();
        // A rare feature may be missing from the part.
        partial.filter(|metric| invert_positive(&metric.information, 1e-6).is_some()).or_else(|| self.metric(point))
    }

    pub fn metric(&self, point: &DVector<f64>) -> Option<Metric> {
        let centre = self.centre(point)?;
        let sizes = self.samples.map(|rows| rows.len() as f64);
        let weigh = |side: usize, log_q: &[f64], weights: &mut Batch| {
            let (slopes, factor) = (&mut Row::zeros()[..log_q.len()], self.factor(side));
            self.terms(side, log_q, slopes);
            weights.row_mut(1).iter_mut().zip(&*slopes).for_each(|(square, slope)| *square = (factor * slope).powi(2));
            match &self.loss {
                Loss::Contrast(_) => pool(weights.row_mut(0), slopes, side, log_q, sizes, false),
                Loss::LeastSquares => weights
                    .row_mut(0)
                    .iter_mut()
                    .zip(log_q)
                    .for_each(|(w, l)| *w = f64::from(l.is_finite()) / sizes[side]),
            }
        };
        let [data, noise] = self.moments(point, &centre, weigh)?;
        let ([on_data, on_noise], last) = ([data.inflation, noise.inflation], centre.len());
        let information = data.matrix * on_data + noise.matrix * on_noise;
        // The variance of the gradient is about `unit` times 𝓘.
        let unit = (data.vector[last] * on_data + noise.vector[last] * on_noise) / information[(last, last)];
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

/// What [`Objective::moments`] adds up on one side.
pub struct Moments {
    pub matrix: DMatrix<f64>,
    pub vector: DVector<f64>,
    /// All rows over those that were visited.
    inflation: f64,
}

/// Turns log p⁰ into log q.
#[multiversion(targets = "simd")]
fn shift(log_q: &mut [f64], offsets: &[f64], constant: f64) {
    for (log_q, offset) in log_q.iter_mut().zip(offsets) {
        *log_q += offset + constant;
    }
}

/// w·q/(N_d q + N_n), each point's part in 𝓘 whichever sample it is from, given its slope: w for data
/// and q w for noise. Unless `signed`, a negative weight counts by its size.
#[multiversion(targets = "simd")]
pub fn pool(out: &mut [f64], slopes: &[f64], side: usize, log_q: &[f64], sizes: [f64; 2], signed: bool) {
    let (sign, own, other) = if side == DATA { (-1.0, sizes[0], sizes[1]) } else { (1.0, sizes[1], sizes[0]) };
    for ((out, &slope), log_q) in out.iter_mut().zip(slopes).zip(log_q) {
        *out = if signed { slope } else { slope.abs() } / (own + other * exp(sign * log_q));
    }
}

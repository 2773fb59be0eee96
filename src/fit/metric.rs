//! Second moments of the score on a fit's samples, and the metric that they define.

use super::objective::{Criterion, DATA, NOISE, Objective, Visit};
use crate::nonlinearity::weight::Weight;
use crate::numeric::batch::{Batch, Row};
use crate::numeric::elementary::exp;
use crate::numeric::factor::Factor;
use crate::numeric::gram::{Grams, Precision, suits_single};
use crate::numeric::linear::{add_outer, add_to_diagonal, all_finite, has_full_rank, uncentre_changes};
use crate::numeric::newton::Metric;
use crate::numeric::vector::{add_dots, add_multiple, multiply, scale, sum};
use crate::sample::centre_scores;
use multiversion::multiversion;
use nalgebra::{DMatrix, DVector};
use std::borrow::Cow;

/// Rows on each side that a rough metric needs for each parameter.
const ROWS_PER_PARAMETER: usize = 200;

/// The variance of some terms over their mean square, below which that difference has too few digits.
const LEAST_SPREAD: f64 = 0.01;

/// 𝓘 as the metric of J.
#[derive(Clone)]
pub struct Information {
    /// 𝓘 as both samples estimate it, for the centred score, with any ridge.
    pub matrix: DMatrix<f64>,
    pub centre: DVector<f64>,
    /// Of the part of `matrix` that belongs to the parameters.
    pub factor: Factor,
    /// What `matrix` was summed in, which then suits the like sums too.
    pub precision: Precision,
    pub unit: f64,
    /// The typical change of log q for one unit of z.
    pub reach: f64,
    /// That of J where it was computed, unless the model is normalized.
    pub gradient: DVector<f64>,
    /// The variance of each sample's part in it for the centred score, if that was summed too.
    pub variances: [Option<DMatrix<f64>>; 2],
}

impl Information {
    /// Turns changes of the centred parameters, one in each column, into those of the parameters themselves.
    pub fn uncentre(&self, changes: &mut [f64], count: usize) {
        if count > self.centre.len() {
            uncentre_changes(changes, &self.centre);
        }
    }
}

impl Metric for Information {
    fn step(&self, z: &DVector<f64>) -> DVector<f64> {
        let mut step = self.factor.step(z) * self.unit.sqrt();
        self.uncentre(step.as_mut_slice(), z.len());
        step
    }

    fn slope(&self, gradient: &DVector<f64>) -> DVector<f64> {
        let mut centred = gradient.clone();
        if let Some(&in_constant) = gradient.get(self.centre.len()) {
            add_multiple(centred.as_mut_slice(), -in_constant, self.centre.as_slice());
        }
        self.factor.whiten(&centred) / self.unit.sqrt()
    }

    fn unit(&self) -> f64 {
        self.unit
    }

    fn change(&self, z: &DVector<f64>) -> f64 {
        z.norm() * self.reach
    }
}

impl Objective<'_> {
    /// The [`Moments`] of each side, `with_variance` or without.
    /// `weigh` writes a and b as two rows.
    pub fn moments(
        &self,
        point: &DVector<f64>,
        centre: &DVector<f64>,
        precision: Precision,
        with_variance: bool,
        weigh: impl Fn(usize, &[f64], &mut Batch) + Sync,
    ) -> Option<[Moments; 2]> {
        let size = centre.len() + 1;
        let state = || {
            (
                Grams::new(size, [0].into_iter().chain(with_variance.then_some(2)), precision),
                Batch::new(3, 0),
                DVector::zeros(size),
                DVector::zeros(2),
            )
        };
        let add = |(grams, weights, vector, totals): &mut (Grams, Batch, DVector<f64>, DVector<f64>), visit: Visit| {
            let Visit { side, log_q, scores, row_weights } = visit;
            centre_scores(scores, centre);
            weights.resize(log_q.len());
            weigh(side, log_q, weights);
            if let Some(row_weights) = row_weights {
                (0..2).for_each(|row| scale(weights.row_mut(row), row_weights));
            }
            let squares = &mut Row::zeros()[..log_q.len()];
            multiply(squares, weights.row(1), weights.row(1));
            weights.row_mut(2).copy_from_slice(squares);
            grams.add(scores, weights);
            add_dots(vector.as_mut_slice(), weights.row(1), scores);
            (totals[0], totals[1]) = (totals[0] + log_q.len() as f64, totals[1] + sum(squares));
        };
        let finish = |(grams, _, vector, totals): (Grams, _, _, _)| (grams.finish(), vector, totals);
        let mut parts = self.pass(self.theta(point), self.constant(point)?.0, state, add, finish);
        let mut total = |side: usize| {
            let of_side = parts.extract_if(.., |part| part.0 == side).map(|part| part.1);
            let add = |a: Vec<DMatrix<f64>>, b| a.into_iter().zip(b).map(|(a, b): (_, DMatrix<f64>)| a + b).collect();
            let (matrices, vector, totals) = of_side.reduce(|a, b| (add(a.0, b.0), a.1 + b.1, a.2 + b.2))?;
            // The rows that were visited stand for all.
            let (rows, inflation) = (self.samples[side].len() as f64, self.samples[side].len() as f64 / totals[0]);
            let (mut matrices, vector) = (matrices.into_iter().map(|matrix| matrix * inflation), vector * inflation);
            let (matrix, mut variance) = (matrices.next()?, matrices.next());
            variance.iter_mut().for_each(|sum| add_outer(sum, -rows.recip(), vector.as_slice(), vector.as_slice()));
            let squares = totals[1] * inflation;
            Some(Moments {
                matrix,
                vector,
                squares,
                variance: variance.filter(|sum| sum[sum.len() - 1] > LEAST_SPREAD * squares),
            })
        };
        Some([total(DATA)?, total(NOISE)?])
    }

    /// The scores of the first batch of data, with a spare last row.
    pub fn pilot_scores(&self, theta: &[f64]) -> Batch {
        let points = &self.samples[DATA].batches[0];
        let mut scores = Batch::new(theta.len() + 1, points.len());
        self.model.log_density_batch(theta, points, &mut Row::zeros()[..points.len()], &mut scores);
        scores
    }

    /// A typical score of the data, or the exact mean for a normalized model.
    pub fn centre(&self, point: &DVector<f64>) -> Option<DVector<f64>> {
        self.constant(point)?.1.or_else(|| {
            let theta = self.theta(point);
            let scores = self.pilot_scores(theta);
            Some(DVector::from_fn(theta.len(), |row, _| median_of_means(scores.row(row))))
        })
    }

    /// A metric that is good enough to steer by. Bounded weights allow one from part of a large sample.
    pub fn rough_metric(&self, point: &DVector<f64>) -> Option<Information> {
        let stride =
            (self.samples[0].len().min(self.samples[1].len()) / (ROWS_PER_PARAMETER * point.len()).max(4000)).min(16);
        let precision = Precision::rough(point.len());
        let partial = (self.is_bounded() && stride > 1)
            .then(|| Self { stride, criterion: self.criterion.clone(), ..*self }.metric_if_suited(point, precision))
            .flatten();
        // A rare feature may be missing from the part.
        partial.filter(|metric| has_full_rank(&metric.matrix, 1e-6)).or_else(|| self.metric_if_suited(point, precision))
    }

    pub fn metric(&self, point: &DVector<f64>) -> Option<Information> {
        self.metric_if_suited(point, Precision::for_results(point.len()))
    }

    fn is_bounded(&self) -> bool {
        matches!(self.criterion, Criterion::Contrast(Weight::Logistic(_)))
    }

    /// In the given precision, unless that turns out to be too low.
    pub fn metric_if_suited(&self, point: &DVector<f64>, precision: Precision) -> Option<Information> {
        self.suited(point, precision, false)
    }

    /// [`Self::metric`] and, if the rows are independent and count alike, what the errors need, in one pass.
    pub fn metric_with_variances(&self, point: &DVector<f64>) -> Option<Information> {
        self.suited(point, Precision::for_results(point.len()), self.samples.iter().all(|rows| rows.layout.is_plain()))
    }

    fn suited(&self, point: &DVector<f64>, precision: Precision, with_variances: bool) -> Option<Information> {
        let single = (precision == Precision::Single && self.is_bounded())
            .then(|| self.metric_in(point, precision, with_variances));
        let suited = single.flatten().filter(|metric| suits_single(&metric.matrix, &metric.factor));
        suited.or_else(|| self.metric_in(point, Precision::Double, with_variances))
    }

    fn metric_in(&self, point: &DVector<f64>, precision: Precision, with_variances: bool) -> Option<Information> {
        let centre = self.centre(point)?;
        let sizes = self.samples.map(|rows| rows.len() as f64);
        let weigh = |side: usize, log_q: &[f64], weights: &mut Batch| {
            let (slopes, factor) = (&mut Row::zeros()[..log_q.len()], self.factor(side));
            self.terms(side, log_q, slopes);
            weights.row_mut(1).iter_mut().zip(&*slopes).for_each(|(term, slope)| *term = factor * slope);
            match &self.criterion {
                Criterion::Contrast(_) => pool(weights.row_mut(0), slopes, side, log_q, sizes, false),
                Criterion::LeastSquares => weights
                    .row_mut(0)
                    .iter_mut()
                    .zip(log_q)
                    .for_each(|(w, l)| *w = f64::from(l.is_finite()) / sizes[side]),
            }
        };
        let [data, noise] = self.moments(point, &centre, precision, with_variances, weigh)?;
        let (mut information, last) = (data.matrix + noise.matrix, centre.len());
        add_to_diagonal(&mut information, last, self.penalty);
        // The variance of the gradient is about `unit` times 𝓘.
        let unit = (data.squares + noise.squares) / information[(last, last)];
        let factor = Factor::regularised(&self.of_parameters(&information))?;
        let mut gradient = data.vector + noise.vector;
        let in_constant = gradient[last];
        add_multiple(gradient.as_mut_slice(), in_constant, centre.as_slice());
        add_multiple(gradient.as_mut_slice(), -self.penalty, self.theta(point));
        let reach = (unit / information[(last, last)]).sqrt();
        (unit.is_normal() && all_finite(&centre)).then_some(Information {
            matrix: information,
            centre,
            factor,
            precision,
            unit,
            reach,
            gradient,
            variances: [data.variance, noise.variance],
        })
    }

    /// A second moment of the centred score, without its final one if there is no c.
    pub fn of_parameters<'m>(&self, moment: &'m DMatrix<f64>) -> Cow<'m, DMatrix<f64>> {
        let last = moment.nrows() - 1;
        if self.normalized { Cow::Owned(moment.view((0, 0), (last, last)).into_owned()) } else { Cow::Borrowed(moment) }
    }
}

/// Nearly the mean, but a wild value does not drag it so far off that the others lose their digits beside it.
fn median_of_means(values: &[f64]) -> f64 {
    let mut means = Vec::from_iter(values.chunks(values.len().div_ceil(7)).map(|part| sum(part) / part.len() as f64));
    means.sort_unstable_by(f64::total_cmp);
    means[means.len() / 2]
}

/// What [`Objective::moments`] adds up on one side, for the centred score ψ and the row weights w.
pub struct Moments {
    /// Σ w·a·ψψᵀ.
    pub matrix: DMatrix<f64>,
    /// Σ w·b·ψ.
    pub vector: DVector<f64>,
    /// Σ (w·b)².
    pub squares: f64,
    /// That of `vector`, were the rows independent, unless b hardly varies.
    pub variance: Option<DMatrix<f64>>,
}

/// w·q/(N_d q + N_n), each point's part in 𝓘 whichever sample it is from, given its slope: w for data
/// and q w for noise. Unless `signed`, a negative weight counts by its size.
#[multiversion(targets = "simd")]
pub fn pool(out: &mut [f64], slopes: &[f64], side: usize, log_q: &[f64], sizes: [f64; 2], signed: bool) {
    let (sign, this, other) = if side == DATA { (-1.0, sizes[0], sizes[1]) } else { (1.0, sizes[1], sizes[0]) };
    for ((out, &slope), log_q) in out.iter_mut().zip(slopes).zip(log_q) {
        *out = if signed { slope } else { slope.abs() } / (this + other * exp(sign * log_q));
    }
}

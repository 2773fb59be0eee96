//! The metric that the second moments of the score define.

use super::objective::{Criterion, DATA, Objective};
use crate::nonlinearity::weight::Weight;
use crate::numeric::batch::{Batch, Row};
use crate::numeric::elementary::exp;
use crate::numeric::factor::Factor;
use crate::numeric::gram::{Grams, Precision, suits_single};
use crate::numeric::linear::{add_to_diagonal, all_finite, has_full_rank, uncentre_changes};
use crate::numeric::newton::Metric;
use crate::numeric::vector::{add_multiple, sum};
use crate::sample::{centre_scores, gather_into};

use multiversion::multiversion;
use nalgebra::{DMatrix, DVector};
use std::borrow::Cow;

/// Rows on each side that a rough metric needs for each parameter.
const ROWS_PER_PARAMETER: usize = 200;
/// A mean is wild this many interquartile ranges from the median of the means of its parts.
const WILD: f64 = 100.0;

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
            Some(DVector::from_fn(theta.len(), |row, _| tame_mean(scores.row(row))))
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
        let single = (precision == Precision::Single && self.is_bounded()).then(|| self.metric_in(point, precision));
        let suited = single.flatten().filter(|metric| suits_single(&metric.matrix, &metric.factor));
        suited.or_else(|| self.metric_in(point, Precision::Double))
    }

    fn metric_in(&self, point: &DVector<f64>, precision: Precision) -> Option<Information> {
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
        let [data, noise] = self.moments(point, &centre, precision, weigh)?;
        let (mut information, last) = (data.matrix + noise.matrix, centre.len());
        add_to_diagonal(&mut information, last, self.penalty);
        // The variance of the gradient is about `unit` times 𝓘.
        let unit = (data.squares + noise.squares) / information[(last, last)];
        let factor = Factor::regularised(&self.of_parameters(&information))?;

        let reach = (unit / information[(last, last)]).sqrt();

        (unit.is_normal() && all_finite(&centre)).then_some(Information {
            matrix: information,
            centre,
            factor,
            precision,
            unit,
            reach,
        })
    }

    /// What some `rows` of one side of a table add to 𝓘, given log q of all its rows. The data share the ridge.
    pub fn information_of(
        &self,
        side: usize,
        rows: &[usize],
        log_ratios: &[f64],
        centre: &DVector<f64>,
    ) -> DMatrix<f64> {
        let (all, size, sizes) = (self.samples[side], centre.len() + 1, self.samples.map(|rows| rows.len() as f64));
        let (mut grams, mut scores, mut weights) =
            (Grams::one(size, Precision::Double), Batch::new(size, 0), Batch::new(1, 0));
        for some in rows.chunks(Batch::CAPACITY) {
            let (log_q, slopes) =
                (Vec::from_iter(some.iter().map(|&row| log_ratios[row])), &mut Row::zeros()[..some.len()]);
            scores.resize(some.len());
            weights.resize(some.len());
            gather_into(&mut scores, &all.batches, some);
            centre_scores(&mut scores, centre);
            self.terms(side, &log_q, slopes);
            pool(weights.row_mut(0), slopes, side, &log_q, sizes, false);
            all.layout.weights.iter().for_each(|given| {
                weights.row_mut(0).iter_mut().zip(some).for_each(|(weight, &row)| *weight *= given[row])
            });
            grams.add(&scores, &weights);
        }
        let mut information = grams.finish().remove(0);
        add_to_diagonal(
            &mut information,
            centre.len(),
            f64::from(side == DATA) * self.penalty * rows.len() as f64 / sizes[DATA],
        );
        information
    }

    /// A second moment of the centred score, without its final one if there is no c.
    pub fn of_parameters<'m>(&self, moment: &'m DMatrix<f64>) -> Cow<'m, DMatrix<f64>> {
        let last = moment.nrows() - 1;
        if self.normalized { Cow::Owned(moment.view((0, 0), (last, last)).into_owned()) } else { Cow::Borrowed(moment) }
    }
}

/// The mean, or a median of means if a wild value drags it so far off that the others would lose their digits beside it.
fn tame_mean(values: &[f64]) -> f64 {
    let mean_of = |values: &[f64]| sum(values) / values.len() as f64;
    let mut means = Vec::from_iter(values.chunks(values.len().div_ceil(7)).map(mean_of));
    means.sort_unstable_by(f64::total_cmp);
    let [low, median, high] = [1, 2, 3].map(|quarters| means[means.len() * quarters / 4]);
    Some(mean_of(values)).filter(|mean| (mean - median).abs() <= WILD * (high - low)).unwrap_or(median)
}

/// w·q/(N_d q + N_n), each point's part in 𝓘 whichever sample it is from, given its slope: w for data
/// and q w for noise. Unless `signed`, a negative weight counts by its size.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
pub fn pool(out: &mut [f64], slopes: &[f64], side: usize, log_q: &[f64], sizes: [f64; 2], signed: bool) {
    let (sign, this, other) = if side == DATA { (-1.0, sizes[0], sizes[1]) } else { (1.0, sizes[1], sizes[0]) };
    for ((out, &slope), log_q) in out.iter_mut().zip(slopes).zip(log_q) {
        *out = if signed { slope } else { slope.abs() } / (this + other * exp(sign * log_q));
    }
}

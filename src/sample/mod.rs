//! What a sample says without a model: its moments, its overlap with another, its tail and its error.

pub mod autocorrelation;
pub mod bridge;
pub mod chains;
mod columns;
pub mod consistency;
pub mod copies;
pub mod covariates;
pub mod drift;
pub mod energies;
pub mod jackknife;
pub mod layout;
pub mod marks;
pub mod observations;
pub mod order;
mod replays;
mod swapped_axes;
pub mod tail_index;
pub mod variance;

use crate::numeric::batch::Batch;
use crate::numeric::gram::{Grams, Precision};
use crate::numeric::vector::{add_constant, sum};
use layout::Layout;
use nalgebra::{DMatrix, DVector};
use std::ops::Range;

/// The names of the two samples, in the order in which pairs hold them.
pub const SOURCES: [&str; 2] = ["data", "noise"];

/// A log-density of this size has no digit after the point, and is what programs write for infinity.
const HUGE: f64 = 1e15;

/// A log-density or a log-ratio, or the infinity that it stands for.
pub fn as_infinite(value: f64) -> f64 {
    if value.abs() >= HUGE { value * f64::INFINITY } else { value }
}

pub type MeanAndCovariance = (DVector<f64>, DMatrix<f64>);

/// Points, each with a number to add to the model's log-density to get log q.
#[derive(Debug, Clone, Default)]
pub struct Rows {
    /// All full but the last.
    pub batches: Vec<Batch>,
    pub offsets: Vec<f64>,
    pub layout: Layout,
}

impl Rows {
    pub fn len(&self) -> usize {
        self.offsets.len()
    }

    #[inline]
    pub fn coordinate(&self, row: usize, axis: usize) -> f64 {
        coordinate(&self.batches, row, axis)
    }

    /// The factor by which sums over one batch in `stride` stand for all rows.
    pub fn inflation(&self, stride: usize) -> f64 {
        self.len() as f64 / self.batches.iter().step_by(stride).map(Batch::len).sum::<usize>() as f64
    }

    /// Some of the rows, as if they were independent. Their weights keep a mean of one.
    pub fn select(&self, rows: &[usize]) -> Self {
        let pick = |values: &[f64]| Vec::from_iter(rows.iter().map(|&row| values[row]));
        let weights = self.layout.weights.as_ref().and_then(|weights| layout::normalised(&pick(weights)).ok());
        Self {
            batches: gather(&self.batches, rows),
            offsets: pick(&self.offsets),
            layout: Layout { weights, ..Layout::default() },
        }
    }

    /// One coordinate of every row.
    pub fn column(&self, axis: usize) -> Vec<f64> {
        self.batches.iter().flat_map(|batch| batch.row(axis)).copied().collect()
    }

    /// A range of rows as (batch, lanes, offsets), cut where the batches end.
    pub fn pieces(&self, range: Range<usize>) -> impl Iterator<Item = (&Batch, Range<usize>, &[f64])> {
        (range.start / Batch::CAPACITY..range.end.div_ceil(Batch::CAPACITY)).map(move |index| {
            let first = index * Batch::CAPACITY;
            let rows = range.start.max(first)..range.end.min(first + Batch::CAPACITY);
            (&self.batches[index], rows.start - first..rows.end - first, &self.offsets[rows])
        })
    }
}

/// One coordinate of one point, in batches that are all full but the last.
#[inline]
pub fn coordinate(batches: &[Batch], row: usize, axis: usize) -> f64 {
    batches[row / Batch::CAPACITY].row(axis)[row % Batch::CAPACITY]
}

/// The given points of such batches.
pub fn gather(batches: &[Batch], rows: &[usize]) -> Vec<Batch> {
    let pick = |rows: &[usize]| {
        let mut points = Batch::new(batches[0].rows(), rows.len());
        gather_into(&mut points, batches, rows);
        points
    };
    rows.chunks(Batch::CAPACITY).map(pick).collect()
}

/// Writes a few of them to the first rows of `points`.
pub fn gather_into(points: &mut Batch, batches: &[Batch], rows: &[usize]) {
    for axis in 0..batches[0].rows() {
        points.row_mut(axis).iter_mut().zip(rows).for_each(|(x, &row)| *x = coordinate(batches, row, axis));
    }
}

/// The mean and the covariance of a sample.
pub fn moments_of(sample: &[Batch]) -> MeanAndCovariance {
    let dim = sample.first().map_or(0, Batch::rows);
    let count = sample.iter().map(Batch::len).sum::<usize>() as f64;
    let mean = DVector::from_fn(dim, |i, _| sample.iter().map(|batch| sum(batch.row(i))).sum::<f64>() / count);
    let (mut grams, mut weights) = (Grams::one(dim, Precision::Double), Batch::new(1, 0));
    for batch in sample {
        let mut centred = batch.clone();
        (0..dim).for_each(|i| add_constant(centred.row_mut(i), -mean[i]));
        weights.resize(batch.len());
        weights.row_mut(0).fill(1.0 / count);
        grams.add(&centred, &weights);
    }
    (mean, grams.finish().remove(0))
}

/// Subtracts `centre` from the scores, and sets the row after them to one.
pub fn centre_scores(scores: &mut Batch, centre: &DVector<f64>) {
    for (row, &centre) in centre.iter().enumerate().filter(|(_, centre)| **centre != 0.0) {
        add_constant(scores.row_mut(row), -centre);
    }
    scores.row_mut(centre.len()).fill(1.0);
}

/// How many equal terms would vary as little as terms with this sum and this sum of squares.
pub fn effective_size(sum: f64, squares: f64) -> f64 {
    Some((sum / squares.sqrt()).powi(2)).filter(|size| size.is_finite()).unwrap_or(0.0)
}

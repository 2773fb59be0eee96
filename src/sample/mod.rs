//! What a sample says without a model: its moments, its overlap with another, its tail and its error.

pub mod bridge;
pub mod jackknife;
pub mod tail_index;

use crate::numeric::batch::Batch;
use crate::numeric::gram::Grams;
use crate::numeric::vector::{add_constant, sum};
use nalgebra::{DMatrix, DVector};
use std::ops::Range;

pub type MeanAndCovariance = (DVector<f64>, DMatrix<f64>);

/// Points, each with a number to add to the model's log-density to get log q.
#[derive(Debug, Clone, Default)]
pub struct Rows {
    /// All full but the last.
    pub batches: Vec<Batch>,
    pub offsets: Vec<f64>,
}

impl Rows {
    pub fn len(&self) -> usize {
        self.offsets.len()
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

/// The mean and the covariance of a sample.
pub fn moments_of(sample: &[Batch]) -> MeanAndCovariance {
    let dim = sample.first().map_or(0, Batch::rows);
    let count = sample.iter().map(Batch::len).sum::<usize>() as f64;
    let mean = DVector::from_fn(dim, |i, _| sample.iter().map(|batch| sum(batch.row(i))).sum::<f64>() / count);
    let (mut grams, mut weights) = (Grams::new(dim, 1, |_| true), Batch::new(1, 0));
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

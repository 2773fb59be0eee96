//! The matrices of one set of kernels.

use crate::numeric::linear::centred_moment;
use nalgebra::{DMatrix, DVector};

#[derive(Debug, Clone)]
pub struct Integrals {
    /// One for each kernel, each to be multiplied by e to its `log_scales`.
    pub matrices: Vec<DMatrix<f64>>,
    pub log_scales: Vec<f64>,
    /// E[ψ⁰] − centre.
    pub mean: DVector<f64>,
}

impl Integrals {
    pub fn unscaled(matrices: Vec<DMatrix<f64>>, mean: DVector<f64>) -> Self {
        Self { log_scales: vec![0.0; matrices.len()], matrices, mean }
    }

    /// The covariance of the scores under the first kernel.
    pub fn score_covariance(&self) -> DMatrix<f64> {
        let (moment, last) = (&self.matrices[0], self.mean.len());
        let mass = moment[(last, last)];
        centred_moment(moment, &(moment.column(last).rows(0, last) / mass)) / mass
    }

    /// The map that takes their mean under the first kernel out of the scores, and drops the final one.
    pub fn centring(&self) -> DMatrix<f64> {
        let (moment, last) = (&self.matrices[0], self.mean.len());
        DMatrix::from_fn(
            last,
            last + 1,
            |i, j| if j == last { -moment[(i, j)] / moment[(j, j)] } else { f64::from(i == j) },
        )
    }

    /// E[h] for one kernel.
    pub fn constant(&self, kernel: usize) -> f64 {
        let last = self.mean.len();
        self.matrices[kernel][(last, last)] * self.log_scales[kernel].exp()
    }
}

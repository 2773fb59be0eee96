//! The mixing matrix A of ICA, with its inverse B*.

use crate::error::{Error, Result, refuse};
use crate::limits;
use crate::numeric::linear::all_finite;
use crate::numeric::random::{Purpose, stream};
use nalgebra::DMatrix;
use rand::RngExt;
use rand_distr::StandardNormal;
use std::borrow::Cow;
use std::sync::Arc;

/// Above this condition number the inverse keeps fewer than four digits.
const WORST_CONDITION: f64 = 1e12;

/// An invertible matrix A that maps sources to observations, x = A s.
#[derive(Debug, Clone)]
pub struct Mixing {
    dim: usize,
    /// A and its inverse; the identity is never stored, so its size costs nothing.
    dense: Option<Arc<(DMatrix<f64>, DMatrix<f64>)>>,
    condition: f64,
}

impl Mixing {
    /// The identity. Every orthogonal matrix gives the same traces.
    pub fn identity(dim: usize) -> Result<Self, Error> {
        limits::count("the dimension", dim as u64, 1..=limits::TRACE_DIM as u64)?;
        Ok(Self { dim, dense: None, condition: 0.0 })
    }

    /// Standard normal entries, drawn again while ‖A‖‖A⁻¹‖ exceeds 3·dim^1.5 in Frobenius norm, so
    /// that no single direction dominates the error.
    pub fn random(dim: usize, seed: u64) -> Result<Self, Error> {
        check_dense(dim)?;
        let mut rng = stream(seed, Purpose::Mixing, 0);
        loop {
            let matrix = DMatrix::<f64>::from_fn(dim, dim, |_, _| rng.sample(StandardNormal));
            let norm = matrix.norm();
            if let Ok(mixing) = Self::new(matrix)
                && norm * mixing.unmixing_norm_squared().sqrt() <= 3.0 * (dim as f64).powf(1.5)
            {
                return Ok(mixing);
            }
        }
    }

    /// # Errors
    /// If the matrix is not square, not finite or singular.
    pub fn new(matrix: DMatrix<f64>) -> Result<Self, Error> {
        let (dim, columns) = matrix.shape();
        if dim != columns {
            refuse!("the mixing matrix has {dim} rows and {columns} columns"; "give a square matrix");
        }
        check_dense(dim)?;
        if !all_finite(&matrix) {
            refuse!("the mixing matrix holds a value that is not finite"; "give numbers only");
        }
        // Rows may be in any units, so they are scaled before judging the condition.
        let sizes: Vec<f64> = matrix.row_iter().map(|row| row.amax()).collect();
        let scaled = DMatrix::from_fn(dim, dim, |i, j| matrix[(i, j)] / sizes[i]);
        let inverse = scaled.clone().lu().try_inverse().filter(|inverse| all_finite(inverse));
        let condition = inverse.as_ref().map_or(f64::INFINITY, |inverse| inverse.norm() * scaled.norm());
        let Some(inverse) = inverse.filter(|_| condition < WORST_CONDITION) else {
            refuse!("the mixing matrix is singular to working precision"; "give linearly independent rows");
        };
        for &size in &sizes {
            limits::within("the largest entry in a row of the mixing matrix", size, limits::SCALE)?;
        }
        let inverse = DMatrix::from_fn(dim, dim, |i, j| inverse[(i, j)] / sizes[j]);
        Ok(Self { dim, dense: Some(Arc::new((matrix, inverse))), condition })
    }

    /// The number of sources.
    pub fn dim(&self) -> usize {
        self.dim
    }

    /// A.
    pub fn matrix(&self) -> Cow<'_, DMatrix<f64>> {
        self.dense.as_ref().map_or_else(|| self.eye(), |dense| Cow::Borrowed(&dense.0))
    }

    pub(super) fn is_identity(&self) -> bool {
        self.dense.is_none()
    }

    pub(super) fn inverse(&self) -> Cow<'_, DMatrix<f64>> {
        self.dense.as_ref().map_or_else(|| self.eye(), |dense| Cow::Borrowed(&dense.1))
    }

    /// ‖B*‖²_F, the only way in which A enters a trace.
    pub(super) fn unmixing_norm_squared(&self) -> f64 {
        self.dense.as_ref().map_or(self.dim as f64, |dense| dense.1.norm_squared())
    }

    /// The square of an entry of B*, and the sum of the other squares in its column.
    pub(super) fn column_squares(&self, row: usize, column: usize) -> (f64, f64) {
        let Some(dense) = &self.dense else { return (f64::from(row == column), f64::from(row != column)) };
        let square = |row: usize| dense.1[(row, column)].powi(2);
        (square(row), (0..self.dim).filter(|&other| other != row).map(square).sum())
    }

    /// The relative rounding error of the inverse.
    pub(super) fn rounding(&self) -> f64 {
        2.0 * f64::EPSILON * self.condition
    }

    fn eye(&self) -> Cow<'_, DMatrix<f64>> {
        Cow::Owned(DMatrix::identity(self.dim, self.dim))
    }
}

fn check_dense(dim: usize) -> Result<()> {
    limits::count("the dimension of a dense mixing matrix", dim as u64, 1..=limits::MIXING_DIM as u64)
}

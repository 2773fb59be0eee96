//! Cholesky's factorisation, blind to the units of each coordinate.

use super::dense::{BLOCKED, factorise, invert_factored, mirror_lower, view, view_mut};
use super::vector::{add_multiple, dot};
use nalgebra::{Cholesky, DMatrix, DVector};

/// Steps of the search for the weakest direction.
const INVERSE_ITERATIONS: usize = 6;

/// A positive definite M as D⁻¹LLᵀD⁻¹, where D gives it a unit diagonal. S = DL⁻ᵀ whitens it: SᵀMS = 1.
#[derive(Clone)]
pub struct Factor {
    /// Only the lower triangle counts.
    lower: DMatrix<f64>,
    scales: DVector<f64>,
}

/// The matrix with a unit diagonal, and the factors that made it so. Zero rows stay zero.
pub fn equilibrate(matrix: &DMatrix<f64>) -> (DMatrix<f64>, DVector<f64>) {
    let factors = matrix.diagonal().map(|d| if d != 0.0 { d.abs().sqrt().recip() } else { 1.0 });
    (rescale(matrix.clone(), &factors), factors)
}

pub fn rescale(mut matrix: DMatrix<f64>, factors: &DVector<f64>) -> DMatrix<f64> {
    for (column, factor) in matrix.as_mut_slice().chunks_mut(factors.len().max(1)).zip(factors.iter()) {
        column.iter_mut().zip(factors.as_slice()).for_each(|(entry, scale)| *entry = *entry * scale * factor);
    }
    matrix
}

impl Factor {
    /// With `ridge` added to the unit diagonal.
    pub fn new(matrix: &DMatrix<f64>, ridge: f64) -> Option<Self> {
        let ((mut lower, scales), size) = (equilibrate(matrix), matrix.nrows());
        (0..size).for_each(|k| lower[(k, k)] += ridge);
        if size < BLOCKED {
            lower = lower.cholesky()?.unpack_dirty();
        } else {
            factorise(view_mut(&mut lower))?;
        }
        (0..size).all(|k| lower[(k, k)].is_finite()).then_some(Self { lower, scales })
    }

    /// A matrix that is not positive definite gets a growing ridge.
    pub fn regularised(matrix: &DMatrix<f64>) -> Option<Self> {
        [1e-13, 1e-9, 1e-4].into_iter().find_map(|ridge| Self::new(matrix, ridge))
    }

    fn columns(&self) -> impl DoubleEndedIterator<Item = (usize, &[f64])> {
        let size = self.scales.len();
        (0..size).map(move |k| (k, &self.lower.as_slice()[k * size + k..(k + 1) * size]))
    }

    /// Sᵀg: a gradient in the white coordinates.
    pub fn whiten(&self, gradient: &DVector<f64>) -> DVector<f64> {
        let mut white = gradient.component_mul(&self.scales);
        for (k, column) in self.columns() {
            white[k] /= column[0];
            let entry = white[k];
            add_multiple(&mut white.as_mut_slice()[k + 1..], -entry, &column[1..]);
        }
        white
    }

    /// Sz: a step from the white coordinates.
    pub fn step(&self, white: &DVector<f64>) -> DVector<f64> {
        let mut step = white.clone();
        for (k, column) in self.columns().rev() {
            step[k] = (step[k] - dot(&column[1..], &step.as_slice()[k + 1..])) / column[0];
        }
        step.component_mul(&self.scales)
    }

    /// M⁻¹g.
    pub fn solve(&self, gradient: &DVector<f64>) -> DVector<f64> {
        self.step(&self.whiten(gradient))
    }

    /// S.
    pub fn whitening(&self) -> DMatrix<f64> {
        let mut whitening = DMatrix::identity(self.scales.len(), self.scales.len());
        for mut column in whitening.column_iter_mut() {
            column.copy_from(&self.step(&column.clone_owned()));
        }
        whitening
    }

    /// The share of each coordinate's square that those before it leave unexplained.
    pub fn unexplained(&self) -> Vec<f64> {
        self.columns().map(|(_, column)| column[0] * column[0]).collect()
    }

    /// About the least eigenvalue of LLᵀ, from above.
    pub fn weakest(&self) -> f64 {
        let (mut direction, mut growth) = (DVector::from_fn(self.scales.len(), |k, _| ((k * k + 1) as f64).sin()), 1.0);
        for _ in 0..INVERSE_ITERATIONS {
            direction = self.solve(&direction.normalize().component_div(&self.scales)).component_div(&self.scales);
            growth = direction.norm();
        }
        growth.recip()
    }

    /// M⁻¹.
    pub fn into_inverse(self) -> DMatrix<f64> {
        let (inverse, scales) = self.into_unit_inverse();
        rescale(inverse, &scales)
    }

    /// (LLᵀ)⁻¹, and D.
    pub fn into_unit_inverse(self) -> (DMatrix<f64>, DVector<f64>) {
        let size = self.scales.len();
        if size < BLOCKED {
            return (Cholesky::pack_dirty(self.lower).inverse(), self.scales);
        }
        let mut result = DMatrix::zeros(size, size);
        invert_factored(view_mut(&mut result), view(&self.lower));
        mirror_lower(&mut result);
        (result, self.scales)
    }
}

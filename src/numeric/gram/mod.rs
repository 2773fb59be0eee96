//! Weighted sums of outer products, Σ hψψᵀ: the inner loop of sampling and fitting.

mod blocked;
mod tiled;

use super::batch::Batch;
use super::dense::{BLOCKED, mirror_lower, single_congruence};
use super::factor::Factor;
use super::linear::congruence;
use blocked::Blocked;
use multiversion::multiversion;
use nalgebra::DMatrix;
use tiled::Tiled;

/// The size from which single precision saves more than it takes to round the vectors.
const SINGLE_PAYS: usize = 10;
/// The size above which the errors of a fit may rest on it.
const SINGLE_RESULTS: usize = 128;
/// Single precision blurs the eigenvalues of a correlation matrix by about 1e-7, which is nothing beside this.
const WEAKEST: f64 = 1e-3;
/// Second moments whose products stay in the range of single precision.
const MODERATE: std::ops::Range<f64> = 1e-12..1e12;

/// A weight below this adds nothing in single precision, and would slow it down.
const NEGLIGIBLE: f32 = 1e-26;

/// That of each product. Long sums are always in double precision.
#[derive(Clone, Copy, PartialEq)]
pub enum Precision {
    Double,
    /// Twice as fast, for a matrix that `suits_single`.
    Single,
}

impl Precision {
    /// What to try first for a matrix that only steers a bread, or whose rounding drowns in a sampling error.
    pub fn rough(size: usize) -> Self {
        if size >= SINGLE_PAYS { Self::Single } else { Self::Double }
    }

    /// A M Aᵀ.
    pub fn congruence(self, outer: &DMatrix<f64>, inner: &DMatrix<f64>) -> DMatrix<f64> {
        if self == Self::Single && inner.nrows() >= BLOCKED {
            single_congruence(outer, inner)
        } else {
            congruence(outer, inner)
        }
    }

    /// What to try first for a matrix that errors are computed from.
    pub fn for_results(size: usize) -> Self {
        if size > SINGLE_RESULTS { Self::Single } else { Self::Double }
    }
}

/// Whether a sum with weights near one loses nothing that matters in single precision.
pub fn suits_single(sum: &DMatrix<f64>, factor: &Factor) -> bool {
    sum.diagonal().iter().all(|square| MODERATE.contains(square)) && factor.weakest() > WEAKEST
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn narrow(out: &mut [f32], values: &[f64]) {
    for (out, &value) in out.iter_mut().zip(values) {
        *out = if (value as f32).abs() < NEGLIGIBLE { 0.0 } else { value as f32 };
    }
}

/// One running sum for each weight.
pub enum Grams {
    Tiled(Tiled),
    Blocked(Blocked),
}

impl Grams {
    /// A zero matrix of `size` rows for each of the `wanted` rows of the weights.
    pub fn new(size: usize, wanted: impl IntoIterator<Item = usize>, precision: Precision) -> Self {
        let wanted = Vec::from_iter(wanted);
        if size < 2 * BLOCKED {
            Self::Tiled(Tiled::new(size, wanted, precision == Precision::Single))
        } else {
            Self::Blocked(Blocked::new(size, wanted, precision))
        }
    }

    pub fn one(size: usize, precision: Precision) -> Self {
        Self::new(size, [0], precision)
    }

    /// Adds the outer products of the first rows of `vectors`, each time weighted by a wanted row of `weights`.
    pub fn add(&mut self, vectors: &Batch, weights: &Batch) {
        match self {
            Self::Tiled(sums) => sums.add(vectors, weights),
            Self::Blocked(sums) => sums.add(vectors, weights),
        }
    }

    /// The symmetric sums.
    pub fn finish(self) -> Vec<DMatrix<f64>> {
        let mut sums = self.lower_triangles();
        sums.iter_mut().for_each(mirror_lower);
        sums
    }

    /// The sums, with anything above their diagonals.
    pub fn lower_triangles(self) -> Vec<DMatrix<f64>> {
        match self {
            Self::Tiled(sums) => sums.finish(),
            Self::Blocked(sums) => sums.finish(),
        }
    }
}

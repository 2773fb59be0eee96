//! Linear algebra that is blind to the units of each coordinate.

use super::dense::{BLOCKED, product, symmetric_product, view};
use super::factor::{Factor, equilibrate, rescale};
use super::vector::dot;
use nalgebra::{DMatrix, DVector};

/// The share of a coordinate's square that the others must leave unexplained, for a matrix to have full rank.
pub const RANK_THRESHOLD: f64 = 1e-12;

/// The size from which a null space is found by factorisations, as an eigendecomposition takes too long.
const LARGE: usize = 256;

/// Whether no entry is NaN or infinite.
pub fn all_finite<'a>(values: impl IntoIterator<Item = &'a f64>) -> bool {
    values.into_iter().fold(true, |all, value| all & value.is_finite())
}

/// The inverse of a positive definite matrix, unless the other coordinates explain all but
/// `threshold` of some coordinate's square.
pub fn invert_positive(matrix: &DMatrix<f64>, threshold: f64) -> Option<DMatrix<f64>> {
    let (inverse, factors) = Factor::new(matrix, 0.0)?.into_unit_inverse();
    checked_inverse(inverse, &factors, threshold)
}

/// Whether [`invert_positive`] would succeed.
pub fn has_full_rank(matrix: &DMatrix<f64>, threshold: f64) -> bool {
    let is_clear = || Factor::new(matrix, 0.0).is_some_and(|factor| factor.weakest() > 1e3 * threshold);
    (matrix.nrows() >= LARGE && is_clear()) || invert_positive(matrix, threshold).is_some()
}

/// The inverse of a symmetric matrix of any signature, with the same check.
pub fn invert_symmetric(matrix: &DMatrix<f64>, threshold: f64) -> Option<DMatrix<f64>> {
    invert_positive(matrix, threshold).or_else(|| {
        let (unit, factors) = equilibrate(matrix);
        checked_inverse(unit.lu().try_inverse()?, &factors, threshold)
    })
}

fn checked_inverse(of_unit: DMatrix<f64>, factors: &DVector<f64>, threshold: f64) -> Option<DMatrix<f64>> {
    let sound = of_unit.as_slice().iter().fold(true, |all, entry| all & (entry.abs() * threshold < 1.0));
    Some(rescale(of_unit, factors)).filter(|inverse| sound && all_finite(inverse.as_slice()))
}

/// S with SᵀMS near the identity. A matrix that is not positive definite gets a growing ridge.
pub fn whitening(matrix: &DMatrix<f64>) -> Option<DMatrix<f64>> {
    Some(Factor::regularised(matrix)?.whitening()).filter(|whitening| all_finite(whitening))
}

/// The eigenvalues and eigenvectors of a symmetric matrix, if it is finite.
pub fn eigen(matrix: DMatrix<f64>) -> Option<(DVector<f64>, DMatrix<f64>)> {
    if !all_finite(&matrix) {
        return None;
    }
    let most_iterations = 100 * matrix.nrows();
    let decomposition = matrix.try_symmetric_eigen(f64::EPSILON, most_iterations)?;
    Some((decomposition.eigenvalues, decomposition.eigenvectors))
}

/// The coordinates that take part in a direction which a positive semidefinite matrix sends to zero.
pub fn null_coordinates(matrix: &DMatrix<f64>, threshold: f64) -> Vec<usize> {
    if matrix.nrows() >= LARGE {
        // δ(M + δ)⁻¹ projects on the directions whose eigenvalues are well below δ.
        let Some((inverse, _)) = Factor::new(matrix, threshold).map(Factor::into_unit_inverse) else {
            return Vec::new();
        };
        return (0..matrix.nrows()).filter(|&k| threshold * inverse.column(k).norm() > 1e-3).collect();
    }
    let Some((values, vectors)) = eigen(equilibrate(matrix).0) else {
        return Vec::new();
    };
    let null: Vec<usize> = (0..values.len()).filter(|&k| values[k] <= threshold).collect();
    let share = |i: usize| null.iter().map(|&k| vectors[(i, k)].powi(2)).sum::<f64>();
    (0..values.len()).filter(|&i| share(i) > 1e-6).collect()
}

/// The coordinates of a positive semidefinite matrix that those before them explain, to `threshold` of their
/// square. If rounding hides them all, the one that is explained best.
pub fn redundant_coordinates(matrix: &DMatrix<f64>, threshold: f64) -> Vec<usize> {
    let large = (matrix.nrows() >= LARGE).then(|| Factor::regularised(matrix)).flatten();
    let unexplained = large.map_or_else(|| pivots(equilibrate(matrix).0, threshold), |factor| factor.unexplained());
    let bar = unexplained.iter().copied().fold(f64::INFINITY, f64::min).max(threshold);
    (1..matrix.nrows()).filter(|&k| unexplained[k] <= bar).collect()
}

/// The pivots of an elimination that skips those up to `threshold`.
fn pivots(mut rest: DMatrix<f64>, threshold: f64) -> Vec<f64> {
    let size = rest.nrows();
    let eliminate = |k: usize| {
        let pivot = rest[(k, k)];
        if pivot > threshold {
            let column = rest.view_range(k.., k).clone_owned();
            rest.view_range_mut(k.., k..).ger(-pivot.recip(), &column.column(0), &column.column(0), 1.0);
        }
        pivot
    };
    (0..size).map(eliminate).collect()
}

/// √|mᵢᵢ mⱼⱼ|, the natural size of each entry of a second-moment matrix.
pub fn entry_scales(matrix: &DMatrix<f64>) -> DMatrix<f64> {
    let roots = matrix.diagonal().map(|d| d.abs().sqrt());
    &roots * roots.transpose()
}

/// A M Aᵀ for a symmetric M.
pub fn congruence(outer: &DMatrix<f64>, inner: &DMatrix<f64>) -> DMatrix<f64> {
    if inner.nrows() < BLOCKED {
        return outer * inner * outer.transpose();
    }
    symmetric_product(view(&product(view(outer), view(inner))), view(outer).transpose())
}

/// M += a·u vᵀ.
pub fn add_outer(matrix: &mut DMatrix<f64>, a: f64, u: &[f64], v: &[f64]) {
    for (column, v) in matrix.as_mut_slice().chunks_mut(u.len().max(1)).zip(v) {
        column.iter_mut().zip(u).for_each(|(entry, u)| *entry += u * (a * v));
    }
}

/// Adds `amount` to the first `count` entries of the diagonal.
pub fn add_to_diagonal(matrix: &mut DMatrix<f64>, count: usize, amount: f64) {
    (0..count).for_each(|k| matrix[(k, k)] += amount);
}

/// From changes of the parameters of centred scores, one in each column, to those of θ and c.
pub fn uncentre_changes(changes: &mut [f64], centre: &DVector<f64>) {
    for column in changes.chunks_mut(centre.len() + 1) {
        column[centre.len()] -= dot(centre.as_slice(), column);
    }
}

/// The second moments of ψ − `mean`, from those of (ψ, 1).
pub fn centred_moment(moment: &DMatrix<f64>, mean: &DVector<f64>) -> DMatrix<f64> {
    let last = mean.len();
    let cross = moment.view((0, last), (last, 1)) - mean * (0.5 * moment[(last, last)]);
    let mut centred = moment.view((0, 0), (last, last)).into_owned();
    add_outer(&mut centred, -1.0, cross.as_slice(), mean.as_slice());
    add_outer(&mut centred, -1.0, mean.as_slice(), cross.as_slice());
    centred
}

/// The map that adds `centre` times the last coordinate to the others.
pub fn uncentring(centre: &DVector<f64>) -> DMatrix<f64> {
    let count = centre.len();
    let mut map = DMatrix::identity(count + 1, count + 1);
    map.view_mut((0, count), (count, 1)).copy_from(centre);
    map
}

/// ln |det M|, and the inverse if there is one.
pub fn log_determinant_and_inverse(matrix: DMatrix<f64>) -> (f64, Option<DMatrix<f64>>) {
    let factors = matrix.lu();
    (factors.u().diagonal().iter().map(|pivot| pivot.abs().ln()).sum(), factors.try_inverse())
}

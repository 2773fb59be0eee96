//! Linear algebra that is blind to the units of each coordinate.

use nalgebra::{DMatrix, DVector};

/// The share of a coordinate's square that the others must leave unexplained, for a matrix to have full rank.
pub const RANK_THRESHOLD: f64 = 1e-12;

/// The matrix with a unit diagonal, and the factors that made it so. Zero rows stay zero.
fn equilibrate(matrix: &DMatrix<f64>) -> (DMatrix<f64>, DVector<f64>) {
    let factors = matrix.diagonal().map(|d| if d != 0.0 { d.abs().sqrt().recip() } else { 1.0 });
    (rescale(matrix.clone(), &factors), factors)
}

fn rescale(mut matrix: DMatrix<f64>, factors: &DVector<f64>) -> DMatrix<f64> {
    for (mut column, &factor) in matrix.column_iter_mut().zip(factors.iter()) {
        column.component_mul_assign(factors);
        column *= factor;
    }
    matrix
}

/// Whether no entry is NaN or infinite.
pub fn all_finite<'a>(values: impl IntoIterator<Item = &'a f64>) -> bool {
    values.into_iter().fold(true, |all, value| all & value.is_finite())
}

/// The inverse of a positive definite matrix, unless the other coordinates explain all but
/// `threshold` of some coordinate's square.
pub fn invert_positive(matrix: &DMatrix<f64>, threshold: f64) -> Option<DMatrix<f64>> {
    let (unit, factors) = equilibrate(matrix);
    checked_inverse(unit, factors, threshold, |unit| Some(unit.cholesky()?.inverse()))
}

/// The inverse of a symmetric matrix of any signature, with the same check.
pub fn invert_symmetric(matrix: &DMatrix<f64>, threshold: f64) -> Option<DMatrix<f64>> {
    invert_positive(matrix, threshold).or_else(|| {
        let (unit, factors) = equilibrate(matrix);
        checked_inverse(unit, factors, threshold, |unit| unit.lu().try_inverse())
    })
}

fn checked_inverse(
    unit: DMatrix<f64>,
    factors: DVector<f64>,
    threshold: f64,
    invert: impl FnOnce(DMatrix<f64>) -> Option<DMatrix<f64>>,
) -> Option<DMatrix<f64>> {
    let inverse = invert(unit)?;
    let sound = inverse.iter().all(|entry| entry.abs() * threshold < 1.0);
    Some(rescale(inverse, &factors)).filter(|inverse| sound && all_finite(inverse))
}

/// S with SᵀMS near the identity. A matrix that is not positive definite gets a growing ridge.
pub fn whitening(matrix: &DMatrix<f64>) -> Option<DMatrix<f64>> {
    let (unit, factors) = equilibrate(matrix);
    let identity = DMatrix::identity(unit.nrows(), unit.nrows());
    let factored = [1e-13, 1e-9, 1e-4].into_iter().find_map(|ridge| (&unit + &identity * ridge).cholesky())?;
    let mut whitening = factored.l().solve_lower_triangular(&identity)?.transpose();
    whitening.column_iter_mut().for_each(|mut column| column.component_mul_assign(&factors));
    Some(whitening).filter(|whitening| all_finite(whitening))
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
    let (mut rest, size) = (equilibrate(matrix).0, matrix.nrows());
    let mut unexplained = Vec::with_capacity(size);
    for k in 0..size {
        let pivot = rest[(k, k)];
        unexplained.push(pivot);
        if pivot > threshold {
            let column = rest.view_range(k.., k).clone_owned();
            rest.view_range_mut(k.., k..).ger(-pivot.recip(), &column.column(0), &column.column(0), 1.0);
        }
    }
    let bar = unexplained.iter().copied().fold(f64::INFINITY, f64::min).max(threshold);
    (1..size).filter(|&k| unexplained[k] <= bar).collect()
}

/// √|mᵢᵢ mⱼⱼ|, the natural size of each entry of a second-moment matrix.
pub fn entry_scales(matrix: &DMatrix<f64>) -> DMatrix<f64> {
    let roots = matrix.diagonal().map(|d| d.abs().sqrt());
    &roots * roots.transpose()
}

/// A M Aᵀ.
pub fn congruence(outer: &DMatrix<f64>, inner: &DMatrix<f64>) -> DMatrix<f64> {
    outer * inner * outer.transpose()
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

//! Blocked products, from faer. Threads share fixed panels of a result, so their number changes nothing.

use super::batch::Batch;
use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::traits::ComplexField;
use faer::{Accum, MatMut, MatRef, Par};
use nalgebra::DMatrix;
use rayon::prelude::*;

/// The size from which blocked algorithms win.
pub const BLOCKED: usize = 48;
const PANEL: usize = 1024;
/// The side of a square that is transposed within the cache.
const TILE: usize = 32;

pub fn view(matrix: &DMatrix<f64>) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(matrix.as_slice(), matrix.nrows(), matrix.ncols())
}

pub fn view_mut(matrix: &mut DMatrix<f64>) -> MatMut<'_, f64> {
    let (rows, columns) = matrix.shape();
    MatMut::from_column_major_slice_mut(matrix.as_mut_slice(), rows, columns)
}

/// Fills each panel of a matrix that is stored by columns, given the panel's first column.
fn by_panels<T: Send>(entries: &mut [T], rows: usize, fill: impl Fn(usize, MatMut<T>) + Sync) {
    let panel = |(index, entries): (usize, &mut [T])| {
        let columns = entries.len() / rows;
        fill(index * PANEL, MatMut::from_column_major_slice_mut(entries, rows, columns));
    };
    match entries.len() {
        0 => {}
        count if count <= rows * PANEL => panel((0, entries)),
        _ => entries.par_chunks_mut(rows * PANEL).enumerate().with_max_len(1).for_each(panel),
    }
}

/// A B.
pub fn product(left: MatRef<f64>, right: MatRef<f64>) -> DMatrix<f64> {
    let mut result = DMatrix::zeros(left.nrows(), right.ncols());
    by_panels(result.as_mut_slice(), left.nrows(), |first, panel| {
        let right = right.subcols(first, panel.ncols());
        matmul(panel, Accum::Replace, left, right, 1.0, Par::Seq);
    });
    result
}

/// Adds the lower triangle of A B to a square matrix that is stored by columns.
pub fn add_lower_product<T: ComplexField>(sums: &mut [T], left: MatRef<T>, right: MatRef<T>) {
    let (size, one) = (left.nrows(), faer::traits::math_utils::one::<T>);
    by_panels(sums, size, |first, panel| {
        let width = panel.ncols();
        let (square, below) = panel.subrows_mut(first, size - first).split_at_row_mut(width);
        let (upper, lower) = left.subrows(first, size - first).split_at_row(width);
        let (right, full) = (right.subcols(first, width), BlockStructure::Rectangular);
        triangular::matmul(
            square,
            BlockStructure::TriangularLower,
            Accum::Add,
            upper,
            full,
            right,
            full,
            one(),
            Par::Seq,
        );
        matmul(below, Accum::Add, lower, right, one(), Par::Seq);
    });
}

/// A B where that is known to be symmetric, at half the cost.
pub fn symmetric_product(left: MatRef<f64>, right: MatRef<f64>) -> DMatrix<f64> {
    let mut result = DMatrix::zeros(left.nrows(), left.nrows());
    add_lower_product(result.as_mut_slice(), left, right);
    mirror_lower(&mut result);
    result
}

/// Copies the lower triangle to the upper.
pub fn mirror_lower(matrix: &mut DMatrix<f64>) {
    let (size, entries) = (matrix.nrows(), matrix.as_mut_slice());
    for (first, top) in (0..size).step_by(TILE).flat_map(|first| (0..=first).step_by(TILE).map(move |top| (first, top)))
    {
        for column in first..size.min(first + TILE) {
            (top..column.min(top + TILE)).for_each(|row| entries[column * size + row] = entries[row * size + column]);
        }
    }
}

/// Sets the first rows of `output` to `matrix` times each vector of `input`.
pub fn apply(output: &mut Batch, matrix: MatRef<f64>, input: &Batch) {
    let (output, input) = (output.as_matrix_mut(matrix.nrows()), input.as_matrix(matrix.ncols()));
    matmul(output, Accum::Replace, input, matrix.transpose(), 1.0, Par::Seq);
}

/// Adds Σ left·rightᵀ over the vectors of two batches, for as many of their rows as `sums` has room for.
pub fn add_outer_products(sums: MatMut<f64>, left: &Batch, right: &Batch) {
    let (left, right) = (left.as_matrix(sums.nrows()), right.as_matrix(sums.ncols()));
    matmul(sums, Accum::Add, left.transpose(), right, 1.0, Par::Seq);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn products_over_several_panels_match_plain_ones() {
        let tall = DMatrix::from_fn(PANEL + 37, 5, |i, j| ((3 * i + 11 * j) as f64).sin());
        let plain = &tall * tall.transpose();
        assert!((product(view(&tall), view(&tall).transpose()) - &plain).amax() < 1e-13);
        assert!((symmetric_product(view(&tall), view(&tall).transpose()) - plain).amax() < 1e-13);
    }
}

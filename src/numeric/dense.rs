//! Blocked products, from faer. Threads share fixed panels of a result, so their number changes nothing.

use super::batch::Batch;
use crate::interrupt::Interrupt;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::{factor, inverse};
use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::traits::ComplexField;
use faer::traits::math_utils::{one, zero};
use faer::{Accum, MatMut, MatRef, Par};
use nalgebra::DMatrix;
use rayon::prelude::*;

/// The size from which blocked algorithms win.
pub const BLOCKED: usize = 48;
pub const PANEL: usize = 1024;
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
        Interrupt::check();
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
    DMatrix::from_vec(left.nrows(), right.ncols(), product_entries(left, right))
}

fn product_entries<T: ComplexField>(left: MatRef<T>, right: MatRef<T>) -> Vec<T> {
    let mut entries = vec![zero(); left.nrows() * right.ncols()];
    by_panels(&mut entries, left.nrows(), |first, panel| {
        let right = right.subcols(first, panel.ncols());
        matmul(panel, Accum::Replace, left, right, one(), Par::Seq);
    });
    entries
}

/// A M Aᵀ for a symmetric M, in single precision.
pub fn single_congruence(outer: &DMatrix<f64>, inner: &DMatrix<f64>) -> DMatrix<f64> {
    let (rows, columns) = outer.shape();
    let (outer, mut lower) = (narrow(outer), vec![0.0; rows * rows]);
    let outer = MatRef::from_column_major_slice(&outer, rows, columns);
    let half = product_entries(outer, MatRef::from_column_major_slice(&narrow(inner), columns, columns));
    add_lower_product(&mut lower, MatRef::from_column_major_slice(&half, rows, columns), outer.transpose());
    widen(lower, rows)
}

/// Overwrites the lower triangle of a positive definite matrix with its Cholesky factor.
pub fn factorise<T: ComplexField>(matrix: MatMut<'_, T>) -> Option<()> {
    let mut space =
        MemBuffer::new(factor::cholesky_in_place_scratch::<T>(matrix.nrows(), Par::Seq, Default::default()));
    factor::cholesky_in_place(matrix, Default::default(), Par::Seq, MemStack::new(&mut space), Default::default())
        .ok()
        .map(drop)
}

/// Writes the lower triangle of the inverse of the matrix with this Cholesky factor.
pub fn invert_factored<T: ComplexField>(result: MatMut<'_, T>, lower: MatRef<'_, T>) {
    let mut space = MemBuffer::new(inverse::inverse_scratch::<T>(lower.nrows(), Par::Seq));
    inverse::inverse(result, lower, Par::Seq, MemStack::new(&mut space));
}

fn narrow(matrix: &DMatrix<f64>) -> Vec<f32> {
    matrix.as_slice().iter().map(|&entry| entry as f32).collect()
}

/// The symmetric matrix with this lower triangle.
fn widen(lower: Vec<f32>, size: usize) -> DMatrix<f64> {
    let mut result = DMatrix::from_vec(size, size, lower.into_iter().map(f64::from).collect());
    mirror_lower(&mut result);
    result
}

/// Adds the lower triangle of A B to a square matrix that is stored by columns.
pub fn add_lower_product<T: ComplexField>(sums: &mut [T], left: MatRef<T>, right: MatRef<T>) {
    let size = left.nrows();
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
            let (before, after) = entries.split_at_mut(column * size);
            let sources = before[top * size..].chunks_exact(size).take(TILE);
            after[top..].iter_mut().zip(sources).for_each(|(entry, source)| *entry = source[column]);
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

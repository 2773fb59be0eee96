//! Between NumPy's rows and asym's batches.

use asym::Batch;
use numpy::PyReadonlyArray;
use numpy::ndarray::{Array2, ArrayView2, Axis, Dimension};

pub fn by_rows(array: &PyReadonlyArray<f64, impl Dimension>) -> Vec<f64> {
    let view = array.as_array();
    view.as_slice().map_or_else(|| view.iter().copied().collect(), <[f64]>::to_vec)
}

/// A row for each point.
pub fn stack(batches: &[&Batch], dim: usize) -> Array2<f64> {
    let (mut rows, mut first) = (Array2::zeros((batches.iter().map(|batch| batch.len()).sum(), dim)), 0);
    for batch in batches {
        for (axis, mut column) in
            rows.slice_axis_mut(Axis(0), (first..first + batch.len()).into()).columns_mut().into_iter().enumerate()
        {
            column.iter_mut().zip(batch.row(axis)).for_each(|(value, x)| *value = *x);
        }
        first += batch.len();
    }
    rows
}

/// Fills a batch with the rows from `first` on.
pub fn fill(batch: &mut Batch, rows: ArrayView2<f64>, first: usize) {
    for (axis, column) in
        rows.slice_axis(Axis(0), (first..first + batch.len()).into()).columns().into_iter().enumerate()
    {
        batch.row_mut(axis).iter_mut().zip(column).for_each(|(value, x)| *value = *x);
    }
}

/// Where each batch begins among the rows of all.
pub fn starts(lengths: impl Iterator<Item = usize>) -> impl Iterator<Item = usize> {
    lengths.scan(0, |first, len| Some(std::mem::replace(first, *first + len)))
}

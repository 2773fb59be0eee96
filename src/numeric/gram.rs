//! Weighted sums of outer products, Σ hψψᵀ: the inner loop of sampling and fitting.

use super::batch::{Batch, LANES};
use super::vector::{Register, across, fused, multiply};
use multiversion::multiversion;
use nalgebra::DMatrix;

/// Weighted rows in one register tile.
const HEIGHT: usize = 3;
/// Plain rows in one register tile.
const WIDTH: usize = 4;

/// One running sum for each weight.
pub struct Grams {
    /// Upper triangles.
    sums: Vec<DMatrix<f64>>,
    /// Every (matrix, row) to update, by rising row, so that a tile wastes little of the triangle.
    jobs: Vec<(usize, usize)>,
    weighted: Batch,
}

impl Grams {
    /// `count` zero matrices of `size` rows; only those that `wanted` selects are updated.
    pub fn new(size: usize, count: usize, wanted: impl Fn(usize) -> bool) -> Self {
        let every_job = (0..size).flat_map(|row| (0..count).map(move |matrix| (matrix, row)));
        Self {
            sums: vec![DMatrix::zeros(size, size); count],
            jobs: every_job.filter(|&(matrix, _)| wanted(matrix)).collect(),
            weighted: Batch::new(HEIGHT, 0),
        }
    }

    /// Adds the outer products of `vectors`, weighted by row k of `weights`, to sum k.
    pub fn add(&mut self, vectors: &Batch, weights: &Batch) {
        self.weighted.resize(vectors.len());
        for jobs in self.jobs.chunks(HEIGHT) {
            for (slot, &(matrix, row)) in jobs.iter().enumerate() {
                multiply(self.weighted.row_mut(slot), weights.row(matrix), vectors.row(row));
            }
            let columns = jobs[jobs.len() - 1].1 + 1;
            for first in (0..columns).step_by(WIDTH) {
                let products = match columns - first {
                    1 => tile::<1>(&self.weighted, vectors, first),
                    2 => tile::<2>(&self.weighted, vectors, first),
                    3 => tile::<3>(&self.weighted, vectors, first),
                    _ => tile::<WIDTH>(&self.weighted, vectors, first),
                };
                for (slot, &(matrix, row)) in jobs.iter().enumerate() {
                    for (column, products) in (first..row + 1).zip(&products) {
                        self.sums[matrix][(column, row)] += products[slot];
                    }
                }
            }
        }
    }

    /// The symmetric sums.
    pub fn finish(mut self) -> Vec<DMatrix<f64>> {
        self.sums.iter_mut().for_each(DMatrix::fill_lower_triangle_with_upper_triangle);
        self.sums
    }
}

/// The dot products of the rows of `left` with `COUNT` rows of `right`, all held in registers.
#[multiversion(targets = "simd")]
fn tile<const COUNT: usize>(left: &Batch, right: &Batch, first: usize) -> [[f64; HEIGHT]; WIDTH] {
    // Named rows and sums, since the compiler keeps arrays of them in memory.
    let lefts = left.registers(0).iter().zip(left.registers(1)).zip(left.registers(2));
    let row = |offset: usize| right.registers(first + offset.min(COUNT - 1));
    let rights = row(0).iter().zip(row(1)).zip(row(2)).zip(row(3));
    let [mut sums0, mut sums1, mut sums2, mut sums3] = [[[0.0; LANES]; HEIGHT]; WIDTH];
    for (((a, b), c), (((right0, right1), right2), right3)) in lefts.zip(rights) {
        let step = |sums: [Register; HEIGHT], right: &Register| [fused(a, right, sums[0]), fused(b, right, sums[1]), fused(c, right, sums[2])];
        sums0 = step(sums0, right0);
        sums1 = if COUNT > 1 { step(sums1, right1) } else { sums1 };
        sums2 = if COUNT > 2 { step(sums2, right2) } else { sums2 };
        sums3 = if COUNT > 3 { step(sums3, right3) } else { sums3 };
    }
    let mut products = [[0.0; HEIGHT]; WIDTH];
    for (products, sums) in products.iter_mut().zip(std::hint::black_box(&[sums0, sums1, sums2, sums3])).take(COUNT) {
        *products = [across(sums[0]), across(sums[1]), across(sums[2])];
    }
    products
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sums_match_plain_matrix_products_for_ragged_sizes() {
        for (size, count, len) in [(1, 1, 5), (7, 2, 256), (17, 3, 61)] {
            let entry = |row: usize, index: usize| ((row * 31 + index * 7) as f64).sin();
            let filled = |rows| {
                let mut batch = Batch::new(rows, Batch::CAPACITY);
                (0..rows).for_each(|row| batch.row_mut(row).fill(f64::NAN));
                batch.resize(len);
                for (row, index) in (0..rows).flat_map(|row| (0..len).map(move |index| (row, index))) {
                    batch.row_mut(row)[index] = entry(row, index);
                }
                batch
            };
            let mut grams = Grams::new(size, count, |_| true);
            grams.add(&filled(size), &filled(count));
            for (k, sum) in grams.finish().iter().enumerate() {
                let plain = DMatrix::from_fn(size, size, |i, j| {
                    (0..len).map(|n| entry(k, n) * entry(i, n) * entry(j, n)).sum::<f64>()
                });
                assert!((sum - plain).amax() < 1e-12);
            }
        }
    }
}

//! The sums for many coordinates, as blocked matrix products.

use super::{Precision, narrow};
use crate::numeric::batch::Batch;
use crate::numeric::dense::add_lower_product;
use crate::numeric::vector::multiply;
use faer::MatRef;
use multiversion::multiversion;
use nalgebra::DMatrix;

/// Vectors in one product in single precision, and products that are added up before double precision takes over.
const DEPTH: usize = 2 * Batch::CAPACITY;
const PRODUCTS: usize = 16;
/// Keeps the columns from competing for one cache set.
const STRIDE: usize = DEPTH + 16;

pub struct Blocked {
    size: usize,
    wanted: Vec<usize>,
    sums: Vec<DMatrix<f64>>,
    work: Work,
}

enum Work {
    /// The weighted vectors.
    Double(Batch),
    Single(Narrow),
}

/// Vectors that wait for their product, and the products that wait to be added to the sums.
struct Narrow {
    plain: Vec<f32>,
    weights: Vec<Vec<f32>>,
    weighted: Vec<f32>,
    waiting: usize,
    sums: Vec<Vec<f32>>,
    products: usize,
}

impl Blocked {
    pub fn new(size: usize, wanted: Vec<usize>, precision: Precision) -> Self {
        let work = match precision {
            Precision::Double => Work::Double(Batch::new(size, 0)),
            Precision::Single => Work::Single(Narrow {
                plain: vec![0.0; size * STRIDE],
                weights: vec![vec![0.0; DEPTH]; wanted.len()],
                weighted: vec![0.0; size * STRIDE],
                waiting: 0,
                sums: wanted.iter().map(|_| vec![0.0; size * size]).collect(),
                products: 0,
            }),
        };
        let zeros = |_| DMatrix::from_vec(size, size, vec![0.0; size * size]);
        Self { size, sums: wanted.iter().map(zeros).collect(), wanted, work }
    }

    pub fn add(&mut self, vectors: &Batch, weights: &Batch) {
        let (size, len) = (self.size, vectors.len());
        if matches!(&self.work, Work::Single(narrow) if narrow.waiting + len > DEPTH) {
            self.flush(false);
        }
        match &mut self.work {
            Work::Double(weighted) => {
                weighted.resize(len);
                for (&k, sums) in self.wanted.iter().zip(&mut self.sums) {
                    (0..size).for_each(|row| multiply(weighted.row_mut(row), weights.row(k), vectors.row(row)));
                    let (left, right) = (weighted.as_matrix(size).transpose(), vectors.as_matrix(size));
                    add_lower_product(sums.as_mut_slice(), left, right);
                }
            }
            Work::Single(single) => {
                (0..size).for_each(|row| narrow(&mut single.plain[row * STRIDE + single.waiting..], vectors.row(row)));
                for (stored, &k) in single.weights.iter_mut().zip(&self.wanted) {
                    narrow(&mut stored[single.waiting..], weights.row(k));
                }
                single.waiting += len;
            }
        }
    }

    fn flush(&mut self, is_last: bool) {
        let (Work::Single(single), size) = (&mut self.work, self.size) else { return };
        let matrix = |entries| MatRef::from_column_major_slice(entries, STRIDE, size).subrows(0, single.waiting);
        for (weights, sums) in single.weights.iter().zip(&mut single.sums) {
            let is_plain = weights[..single.waiting].iter().all(|&weight| weight == 1.0);
            if !is_plain {
                weigh(&mut single.weighted, &single.plain, &weights[..single.waiting]);
            }
            let left = if is_plain { &single.plain } else { &single.weighted };
            let weighted = MatRef::from_column_major_slice(left, STRIDE, size).subrows(0, single.waiting);
            add_lower_product(sums, weighted.transpose(), matrix(&single.plain));
        }
        (single.waiting, single.products) = (0, single.products + 1);
        if is_last || single.products % PRODUCTS == 0 {
            for (sums, partial) in self.sums.iter_mut().zip(&mut single.sums) {
                for column in 0..size {
                    let lower = column * size + column..(column + 1) * size;
                    let entries = sums.as_mut_slice()[lower.clone()].iter_mut().zip(&mut partial[lower]);
                    entries.for_each(|(sum, part)| *sum += f64::from(std::mem::take(part)));
                }
            }
        }
    }

    /// The wanted sums, in their lower triangles.
    pub fn finish(mut self) -> Vec<DMatrix<f64>> {
        self.flush(true);
        self.sums
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn weigh(weighted: &mut [f32], plain: &[f32], weights: &[f32]) {
    for (out, row) in weighted.chunks_mut(STRIDE).zip(plain.chunks(STRIDE)) {
        for ((out, value), weight) in out.iter_mut().zip(row).zip(weights) {
            *out = value * weight;
        }
    }
}

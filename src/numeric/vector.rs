//! Sums and products of rows that compile to vector instructions.
//!
//! Every instruction set runs the same operations in the same order, so results do not depend on it.

use super::batch::{Batch, LANES, Row};
use super::elementary::exp;
use super::elementary::ln;
use multiversion::multiversion;
use multiversion::target::target_cfg_f;
use nalgebra::DMatrix;
use std::ops::Mul;

/// As many numbers as the widest register holds.
pub type Register = [f64; LANES];

/// A float of either precision.
pub trait Number: Copy + Default + Mul<Output = Self> {
    fn fused(self, factor: Self, sum: Self) -> Self;
}

impl Number for f32 {
    #[inline(always)]
    fn fused(self, factor: Self, sum: Self) -> Self {
        self.mul_add(factor, sum)
    }
}

impl Number for f64 {
    #[inline(always)]
    fn fused(self, factor: Self, sum: Self) -> Self {
        self.mul_add(factor, sum)
    }
}

/// a·b + sum in each lane.
#[inline(always)]
pub fn fused<T: Number, const N: usize>(a: &[T; N], b: &[T; N], mut sum: [T; N]) -> [T; N] {
    for lane in 0..N {
        sum[lane] = a[lane].fused(b[lane], sum[lane]);
    }
    sum
}

/// The least value that is a number.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
pub fn least(values: &[f64]) -> f64 {
    let (mut lowest, (registers, rest)) = ([f64::INFINITY; LANES], values.as_chunks::<LANES>());
    for register in registers {
        for lane in 0..LANES {
            lowest[lane] = if register[lane] < lowest[lane] { register[lane] } else { lowest[lane] };
        }
    }
    lowest.iter().chain(rest).copied().fold(f64::INFINITY, f64::min)
}

/// Of the first `dim` coordinates of each point.
pub fn squared_lengths(points: &Batch, dim: usize) -> Row {
    let mut squares = Row::zeros();
    (0..dim).for_each(|axis| add_products(&mut squares[..points.len()], points.row(axis), points.row(axis)));
    squares
}

/// log Σ exp, without overflow.
pub fn log_sum(logs: &[f64]) -> f64 {
    let largest = greatest(logs).max(f64::MIN);
    largest + logs.iter().map(|log| (log - largest).exp()).sum::<f64>().ln()
}

/// The greatest value that is a number.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
pub fn greatest(values: &[f64]) -> f64 {
    let (mut highest, (registers, rest)) = ([f64::NEG_INFINITY; LANES], values.as_chunks::<LANES>());
    for register in registers {
        for lane in 0..LANES {
            highest[lane] = if register[lane] > highest[lane] { register[lane] } else { highest[lane] };
        }
    }
    highest.iter().chain(rest).copied().fold(f64::NEG_INFINITY, f64::max)
}

/// Adds the lanes of a register by halves.
#[inline(always)]
pub fn across(lanes: Register) -> f64 {
    ((lanes[0] + lanes[4]) + (lanes[2] + lanes[6])) + ((lanes[1] + lanes[5]) + (lanes[3] + lanes[7]))
}

/// Σ aᵢbᵢ.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<LANES>(), b[..a.len()].as_chunks::<LANES>());
    let ((a_groups, a_odd), (b_groups, b_odd)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    // Four registers hide the latency of each addition.
    let mut sums = [[0.0; LANES]; 4];
    for (a, b) in a_groups.iter().zip(b_groups) {
        sums = [
            fused(&a[0], &b[0], sums[0]),
            fused(&a[1], &b[1], sums[1]),
            fused(&a[2], &b[2], sums[2]),
            fused(&a[3], &b[3], sums[3]),
        ];
    }
    let ones = &[1.0; LANES];
    let mut lanes = fused(ones, &fused(ones, &sums[0], sums[1]), fused(ones, &sums[2], sums[3]));
    for (a, b) in a_odd.iter().zip(b_odd) {
        lanes = fused(a, b, lanes);
    }
    let mut total = across(lanes);
    for (a, b) in a_rest.iter().zip(b_rest) {
        total = a.mul_add(*b, total);
    }
    total
}

/// Adds Σᵢ weightᵢ·rowᵢ, for each of the first rows of `batch`, to `sums`.
pub fn add_dots(sums: &mut [f64], weights: &[f64], batch: &Batch) {
    // Rows a quarter apart, as in `combine_streaming`.
    let quarter = sums.len() / 4;
    (0..quarter).for_each(|first| add_four_dots(&mut sums[first..], weights, batch, first, quarter));
    (4 * quarter..sums.len()).for_each(|row| sums[row] += dot(weights, batch.row(row)));
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn add_four_dots(sums: &mut [f64], weights: &[f64], batch: &Batch, first: usize, step: usize) {
    let (whole, rest) = weights.as_chunks::<LANES>();
    let row = |offset: usize| batch.registers(first + offset * step);
    let mut lanes = [[0.0; LANES]; 4];
    for (weight, (((a, b), c), d)) in whole.iter().zip(row(0).iter().zip(row(1)).zip(row(2)).zip(row(3))) {
        lanes = [
            fused(weight, a, lanes[0]),
            fused(weight, b, lanes[1]),
            fused(weight, c, lanes[2]),
            fused(weight, d, lanes[3]),
        ];
    }
    // The barrier stops the compiler from vectorising across the four sums instead of along them.
    for (offset, lanes) in std::hint::black_box(&lanes).iter().enumerate() {
        let sum = &mut sums[offset * step];
        *sum += across(*lanes);
        for (weight, x) in rest.iter().zip(&batch.row(first + offset * step)[LANES * whole.len()..]) {
            *sum += weight * x;
        }
    }
}

/// Adds Σᵢ weightᵢ·leftᵢ·rightᵢᵀ to the square matrix `sums`, stored row by row, which has `size` rows.
pub fn add_cross_products(sums: &mut [f64], size: usize, weights: &Row, left: &Batch, right: &Batch) {
    for (top, first) in (0..size).step_by(4).flat_map(|top| (0..size).step_by(4).map(move |first| (top, first))) {
        // A ragged edge repeats the last row, and drops those sums.
        let rows = |batch, from: usize| std::array::from_fn(|k| Batch::registers(batch, (from + k).min(size - 1)));
        let block = cross_block(weights.as_chunks().0, rows(left, top), rows(right, first));
        for (i, products) in (top..size).zip(block) {
            (first..size).zip(products).for_each(|(k, product)| sums[i * size + k] += product);
        }
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn cross_block(weights: &[Register], left: [&[Register]; 4], right: [&[Register]; 4]) -> [[f64; 4]; 4] {
    let mut lanes = [[[0.0; LANES]; 4]; 4];
    for (sums, left) in lanes.as_chunks_mut().0.iter_mut().zip(left.as_chunks().0) {
        // Without AVX-512 the sums fit in the registers only by halves, which leaves their order as it is.
        if target_cfg_f!(target_feature = "avx512f") {
            cross_lanes::<LANES>(sums, weights, left, &right, 0);
        } else {
            cross_lanes::<{ LANES / 2 }>(sums, weights, left, &right, 0);
            cross_lanes::<{ LANES / 2 }>(sums, weights, left, &right, 1);
        }
    }
    let mut products = [[0.0; 4]; 4];
    for (product, lanes) in products.as_flattened_mut().iter_mut().zip(std::hint::black_box(&lanes).as_flattened()) {
        *product = across(*lanes);
    }
    products
}

/// One `part` of the lanes of two rows of the block.
#[inline(always)]
fn cross_lanes<const SOME: usize>(
    sums: &mut [[Register; 4]; 2],
    weights: &[Register],
    left: &[&[Register]; 2],
    right: &[&[Register]; 4],
    part: usize,
) {
    macro_rules! lanes {
        ($register:expr) => {
            &$register.as_chunks::<SOME>().0[part]
        };
    }
    let rights = right[0].iter().zip(right[1]).zip(right[2]).zip(right[3]);
    let [mut upper, mut lower] = [[[0.0; SOME]; 4]; 2];
    for (((weight, first), second), (((a, b), c), d)) in weights.iter().zip(left[0]).zip(left[1]).zip(rights) {
        let right = [lanes!(a), lanes!(b), lanes!(c), lanes!(d)];
        upper = cross_row(lanes!(weight), lanes!(first), right, upper);
        lower = cross_row(lanes!(weight), lanes!(second), right, lower);
    }
    for (register, found) in
        sums.as_flattened_mut().iter_mut().zip(std::hint::black_box(&[upper, lower]).as_flattened())
    {
        register.as_chunks_mut().0[part] = *found;
    }
}

#[inline(always)]
fn cross_row<const N: usize>(
    weight: &[f64; N],
    left: &[f64; N],
    [a, b, c, d]: [&[f64; N]; 4],
    sums: [[f64; N]; 4],
) -> [[f64; N]; 4] {
    let weighted = &fused(weight, left, [-0.0; N]);
    [fused(weighted, a, sums[0]), fused(weighted, b, sums[1]), fused(weighted, c, sums[2]), fused(weighted, d, sums[3])]
}

/// Σ aᵢ, for at most a batch of numbers.
pub fn sum(values: &[f64]) -> f64 {
    static ONES: Row = Row::ones();
    values.chunks(Batch::CAPACITY).map(|chunk| dot(chunk, &ONES)).sum()
}

/// y += a.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
pub fn add_constant(y: &mut [f64], a: f64) {
    for y in y {
        *y += a;
    }
}

/// y += a, and then Σ yᵢ.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
pub fn add_constant_and_sum(y: &mut [f64], a: f64) -> f64 {
    let ((groups, rest), mut sums) = (y.as_chunks_mut::<{ 2 * LANES }>(), [0.0; 2 * LANES]);
    for group in groups {
        for (y, sum) in group.iter_mut().zip(&mut sums) {
            *y += a;
            *sum += *y;
        }
    }
    rest.iter_mut().for_each(|y| *y += a);
    let halves = std::hint::black_box(&sums).as_chunks().0;
    across(halves[0]) + across(halves[1]) + rest.iter().sum::<f64>()
}

/// y += a·x.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
pub fn add_multiple(y: &mut [f64], a: f64, x: &[f64]) {
    for (y, x) in y.iter_mut().zip(x) {
        *y = a.mul_add(*x, *y);
    }
}

/// y *= a, element by element.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
pub fn scale(y: &mut [f64], a: &[f64]) {
    for (y, a) in y.iter_mut().zip(a) {
        *y *= a;
    }
}

/// y += a·b, element by element.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
pub fn add_products(y: &mut [f64], a: &[f64], b: &[f64]) {
    for ((y, a), b) in y.iter_mut().zip(a).zip(b) {
        *y = a.mul_add(*b, *y);
    }
}

/// out = a·b, element by element.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
pub fn multiply(out: &mut [f64], a: &[f64], b: &[f64]) {
    for ((out, a), b) in out.iter_mut().zip(a).zip(b) {
        *out = a * b;
    }
}

/// out = eˣ, element by element.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
pub fn exp_into(out: &mut [f64], x: &[f64]) {
    for (out, &x) in out.iter_mut().zip(x) {
        *out = exp(x);
    }
}

/// out = Σ coefficientⱼ · row j. Rows with a zero coefficient are not read.
pub fn combine(out: &mut [f64], coefficients: impl Iterator<Item = f64>, batch: &Batch) {
    let mut terms = coefficients.enumerate().filter(|(_, c)| *c != 0.0).map(|(row, c)| (c, batch.row(row)));
    let mut fresh = true;
    while let Some(first) = terms.next() {
        // Four rows to a pass spare loads and stores of `out`.
        let mut next = || terms.next().unwrap_or((0.0, first.1));
        add_four(out, [first, next(), next(), next()], std::mem::take(&mut fresh));
    }
    if fresh {
        out.fill(0.0);
    }
}

/// [`combine`] for a batch that is not in the cache. Rows a quarter apart give four streams that the processor can foresee.
pub fn combine_streaming(out: &mut [f64], coefficients: &[f64], batch: &Batch) {
    let quarter = if coefficients.iter().all(|&c| c == 0.0) { 0 } else { coefficients.len().div_ceil(4) };
    if quarter == 0 {
        out.fill(0.0);
    }
    for first in 0..quarter {
        let term = |part: usize| match coefficients.get(first + part * quarter) {
            Some(&coefficient) => (coefficient, batch.row(first + part * quarter)),
            None => (0.0, batch.row(first)),
        };
        add_four(out, [term(0), term(1), term(2), term(3)], first == 0);
    }
}

/// Adds four scaled rows to `out`, or to zero if it is `fresh`.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn add_four(out: &mut [f64], terms: [(f64, &[f64]); 4], fresh: bool) {
    let [(a, w), (b, x), (c, y), (d, z)] = terms;
    if fresh && [b, c, d] == [0.0; 3] {
        return out.iter_mut().zip(w).for_each(|(out, w)| *out = a * w);
    }
    for ((((out, w), x), y), z) in out.iter_mut().zip(w).zip(x).zip(y).zip(z) {
        *out = d.mul_add(*z, c.mul_add(*y, b.mul_add(*x, a.mul_add(*w, if fresh { 0.0 } else { *out }))));
    }
}

/// Multiplies every vector of `input` by `matrix`.
pub fn transform(output: &mut Batch, matrix: &DMatrix<f64>, input: &Batch) {
    for (index, row) in matrix.row_iter().enumerate() {
        combine(output.row_mut(index), row.iter().copied(), input);
    }
}

/// y += ln x.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
pub fn add_logarithms(y: &mut [f64], x: &[f64]) {
    for (y, x) in y.iter_mut().zip(x) {
        *y += ln(*x);
    }
}

//! The sums for few coordinates, in tiles that stay in registers.

use super::narrow;
use crate::numeric::batch::{Batch, LANES};
use crate::numeric::vector::{Number, across, fused};
use multiversion::multiversion;
use multiversion::target::target_cfg_f;
use nalgebra::DMatrix;

/// Weighted rows in one register tile.
const HEIGHT: usize = 3;
/// Plain rows in one register tile.
const WIDTH: usize = 4;
/// Registers in a row of a batch.
const REGISTERS: usize = Batch::CAPACITY / LANES;
/// Batches that are added up in single precision before double precision takes over.
const SINGLE_BATCHES: usize = 16;

/// Lane-wise sums of products of some weighted rows with some plain rows.
type Tile<T> = [[[T; LANES]; HEIGHT]; WIDTH];

/// A row that starts a cache line.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Line<T>([[T; LANES]; REGISTERS]);

pub struct Tiled {
    size: usize,
    wanted: Vec<usize>,
    /// Every (matrix, row) to update, by rising row, so that a tile wastes little of the triangle.
    jobs: Vec<(usize, usize)>,
    /// The lanes are added up only at the end, as that costs a third of what a batch does.
    tiles: Vec<Tile<f64>>,
    single: Option<Single>,
}

/// The sums that wait to be added to those in double precision.
struct Single {
    tiles: Vec<Tile<f32>>,
    batches: usize,
    /// The rows of the vectors, and then those of the weights.
    rows: Vec<Line<f32>>,
}

/// The first column of each tile that some jobs need, and how many columns remain from there.
#[inline(always)]
fn strips(jobs: &[(usize, usize)]) -> impl Iterator<Item = (usize, usize)> + use<> {
    let columns = jobs[jobs.len() - 1].1 + 1;
    (0..columns.div_ceil(WIDTH)).map(move |strip| (strip * WIDTH, columns - strip * WIDTH))
}

impl Tiled {
    /// A zero matrix of `size` rows for each of the `wanted` rows of the weights.
    pub fn new(size: usize, wanted: Vec<usize>, is_single: bool) -> Self {
        let count = wanted.len();
        let jobs = Vec::from_iter((0..size).flat_map(|row| (0..count).map(move |matrix| (matrix, row))));
        let tiles = jobs.chunks(HEIGHT).flat_map(strips).count();
        let single = is_single.then(|| Single {
            tiles: vec![Tile::default(); tiles],
            batches: 0,
            rows: vec![Line::default(); size + count],
        });
        Self { size, wanted, jobs, tiles: vec![Tile::default(); tiles], single }
    }

    pub fn add(&mut self, vectors: &Batch, weights: &Batch) {
        let registers = vectors.len().div_ceil(LANES);
        let rows = (0..self.size)
            .map(|row| vectors.registers(row))
            .chain(self.wanted.iter().map(|&row| weights.registers(row)));
        let Some(single) = &mut self.single else {
            return accumulate(&mut self.tiles, &self.jobs, &Vec::from_iter(rows), self.size);
        };
        single.rows.iter_mut().zip(rows).for_each(|(line, row)| narrow(line.0.as_flattened_mut(), row.as_flattened()));
        accumulate(
            &mut single.tiles,
            &self.jobs,
            &Vec::from_iter(single.rows.iter().map(|line| &line.0[..registers])),
            self.size,
        );
        single.batches += 1;
        if single.batches % SINGLE_BATCHES == 0 {
            self.flush();
        }
    }

    fn flush(&mut self) {
        let Some(single) = &mut self.single else { return };
        let sums = self.tiles.as_flattened_mut().as_flattened_mut().as_flattened_mut();
        for (sum, part) in sums.iter_mut().zip(single.tiles.as_flattened_mut().as_flattened_mut().as_flattened_mut()) {
            *sum += f64::from(std::mem::take(part));
        }
    }

    /// The wanted sums, in their lower triangles.
    pub fn finish(mut self) -> Vec<DMatrix<f64>> {
        self.flush();
        let mut sums = vec![DMatrix::zeros(self.size, self.size); self.wanted.len()];
        let places = self.jobs.chunks(HEIGHT).flat_map(|jobs| strips(jobs).map(move |(first, _)| (jobs, first)));
        for ((jobs, first), tile) in places.zip(&self.tiles) {
            for (slot, &(matrix, row)) in jobs.iter().enumerate() {
                for (column, lanes) in (first..=row).zip(tile) {
                    sums[matrix][(row, column)] = across(lanes[slot]);
                }
            }
        }

        sums
    }
}

/// Adds one batch to every tile. After `size` rows of the vectors come those of the weights.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn accumulate<T: Number>(tiles: &mut [Tile<T>], jobs: &[(usize, usize)], rows: &[&[[T; LANES]]], size: usize) {
    // Without AVX-512 a tile of doubles fits in the registers only by halves, which leaves the order of each sum as it is.
    let is_whole = target_cfg_f!(target_feature = "avx512f") || size_of::<T>() < size_of::<f64>();
    let (mut weighted, mut tiles) = ([Line::<T>::default(); HEIGHT], tiles.iter_mut());
    for jobs in jobs.chunks(HEIGHT) {
        for (line, &(matrix, row)) in weighted.iter_mut().zip(jobs) {
            let factors = rows[size + matrix].as_flattened().iter().zip(rows[row].as_flattened());
            for (out, (&weight, &value)) in line.0.as_flattened_mut().iter_mut().zip(factors) {
                *out = weight * value;
            }
        }
        for ((first, remaining), tile) in strips(jobs).zip(&mut tiles) {
            macro_rules! columns {
                ($count:expr) => {
                    if is_whole {
                        accumulate_lanes::<T, $count, LANES>(tile, &weighted, &rows[first..], 0);
                    } else {
                        accumulate_lanes::<T, $count, { LANES / 2 }>(tile, &weighted, &rows[first..], 0);
                        accumulate_lanes::<T, $count, { LANES / 2 }>(tile, &weighted, &rows[first..], 1);
                    }
                };
            }
            match remaining {
                1 => columns!(1),
                2 => columns!(2),
                3 => columns!(3),
                _ => columns!(WIDTH),
            }
        }
    }
}

/// Adds one `part` of the lanes of the products of the rows of `left` with `COUNT` rows of `right`. It names its rows and
/// sums and has no closures, or the compiler would keep them in memory.
#[inline(always)]
fn accumulate_lanes<T: Number, const COUNT: usize, const SOME: usize>(
    tile: &mut Tile<T>,
    left: &[Line<T>; HEIGHT],
    right: &[&[[T; LANES]]],
    part: usize,
) {
    macro_rules! lanes {
        ($register:expr) => {
            $register.as_chunks::<SOME>().0[part]
        };
    }
    macro_rules! load {
        ($column:expr) => {
            [lanes!(tile[$column][0]), lanes!(tile[$column][1]), lanes!(tile[$column][2])]
        };
    }
    let lefts = left[0].0.iter().zip(&left[1].0).zip(&left[2].0);
    let rights = right[0].iter().zip(right[1.min(COUNT - 1)]).zip(right[2.min(COUNT - 1)]).zip(right[COUNT - 1]);
    let [mut sums0, mut sums1, mut sums2, mut sums3] = [load!(0), load!(1), load!(2), load!(3)];
    for (((a, b), c), (((right0, right1), right2), right3)) in lefts.zip(rights) {
        let (a, b, c) = (&lanes!(a), &lanes!(b), &lanes!(c));
        macro_rules! step {
            ($column:expr, $sums:ident, $right:ident) => {
                if $column < COUNT {
                    let right = &lanes!($right);
                    $sums = [fused(a, right, $sums[0]), fused(b, right, $sums[1]), fused(c, right, $sums[2])];
                }
            };
        }
        step!(0, sums0, right0);
        step!(1, sums1, right1);
        step!(2, sums2, right2);
        step!(3, sums3, right3);
    }
    macro_rules! store {
        ($column:expr, $sums:ident) => {
            for (register, sums) in tile[$column].iter_mut().zip($sums) {
                register.as_chunks_mut::<SOME>().0[part] = sums;
            }
        };
    }
    store!(0, sums0);
    store!(1, sums1);
    store!(2, sums2);
    store!(3, sums3);
}

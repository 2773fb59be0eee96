//! The sums for few coordinates, in tiles that stay in registers.

use crate::numeric::batch::{Batch, LANES};
use crate::numeric::vector::{Register, across, fused, multiply};
use multiversion::multiversion;
use multiversion::target::target_cfg_f;
use nalgebra::DMatrix;

/// Weighted rows in one register tile.
const HEIGHT: usize = 3;
/// Plain rows in one register tile.
const WIDTH: usize = 4;

/// Lane-wise sums of products of some weighted rows with some plain rows.
type Tile = [[Register; HEIGHT]; WIDTH];

pub struct Tiled {
    size: usize,
    count: usize,
    /// Every (matrix, row) to update, by rising row, so that a tile wastes little of the triangle.
    jobs: Vec<(usize, usize)>,
    /// The lanes are added up only at the end, as that costs a third of what a batch does.
    tiles: Vec<Tile>,
    weighted: Batch,
}

/// The first column of each tile that some jobs need, and how many columns remain from there.
fn strips(jobs: &[(usize, usize)]) -> impl Iterator<Item = (usize, usize)> + use<> {
    let columns = jobs[jobs.len() - 1].1 + 1;
    (0..columns).step_by(WIDTH).map(move |first| (first, columns - first))
}

impl Tiled {
    /// `count` zero matrices of `size` rows; only those that `wanted` selects are updated.
    pub fn new(size: usize, count: usize, wanted: impl Fn(usize) -> bool) -> Self {
        let every_job = (0..size).flat_map(|row| (0..count).map(move |matrix| (matrix, row)));
        let jobs: Vec<_> = every_job.filter(|&(matrix, _)| wanted(matrix)).collect();
        let tiles = vec![Tile::default(); jobs.chunks(HEIGHT).flat_map(strips).count()];
        Self { size, count, jobs, tiles, weighted: Batch::new(HEIGHT, 0) }
    }

    /// Adds the outer products of `vectors`, weighted by row k of `weights`, to sum k.
    pub fn add(&mut self, vectors: &Batch, weights: &Batch) {
        self.weighted.resize(vectors.len());
        let mut tiles = self.tiles.iter_mut();
        for jobs in self.jobs.chunks(HEIGHT) {
            for (slot, &(matrix, row)) in jobs.iter().enumerate() {
                multiply(self.weighted.row_mut(slot), weights.row(matrix), vectors.row(row));
            }
            for ((first, remaining), tile) in strips(jobs).zip(&mut tiles) {
                match remaining {
                    1 => accumulate::<1>(tile, &self.weighted, vectors, first),
                    2 => accumulate::<2>(tile, &self.weighted, vectors, first),
                    3 => accumulate::<3>(tile, &self.weighted, vectors, first),
                    _ => accumulate::<WIDTH>(tile, &self.weighted, vectors, first),
                }
            }
        }
    }

    /// The symmetric sums.
    pub fn finish(self) -> Vec<DMatrix<f64>> {
        let mut sums = vec![DMatrix::zeros(self.size, self.size); self.count];
        let places = self.jobs.chunks(HEIGHT).flat_map(|jobs| strips(jobs).map(move |(first, _)| (jobs, first)));
        for ((jobs, first), tile) in places.zip(&self.tiles) {
            for (slot, &(matrix, row)) in jobs.iter().enumerate() {
                for (column, lanes) in (first..=row).zip(tile) {
                    sums[matrix][(column, row)] = across(lanes[slot]);
                }
            }
        }
        sums.iter_mut().for_each(DMatrix::fill_lower_triangle_with_upper_triangle);
        sums
    }
}

/// Adds the products of the rows of `left` with `COUNT` rows of `right`. Without AVX-512 a tile fits in the registers
/// only by halves, which leaves the order of each sum as it is.
#[multiversion(targets = "simd")]
fn accumulate<const COUNT: usize>(tile: &mut Tile, left: &Batch, right: &Batch, first: usize) {
    if target_cfg_f!(target_feature = "avx512f") {
        accumulate_lanes::<COUNT, LANES>(tile, left, right, first, 0);
    } else {
        accumulate_lanes::<COUNT, { LANES / 2 }>(tile, left, right, first, 0);
        accumulate_lanes::<COUNT, { LANES / 2 }>(tile, left, right, first, 1);
    }
}

/// One `part` of the lanes. It names its rows and sums and has no closures, or the compiler would keep them in memory.
#[inline(always)]
fn accumulate_lanes<const COUNT: usize, const SOME: usize>(
    tile: &mut Tile,
    left: &Batch,
    right: &Batch,
    first: usize,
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
    let lefts = left.registers(0).iter().zip(left.registers(1)).zip(left.registers(2));
    let row = |offset: usize| right.registers(first + offset.min(COUNT - 1));
    let rights = row(0).iter().zip(row(1)).zip(row(2)).zip(row(3));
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

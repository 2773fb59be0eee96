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
        accumulate_lanes::<COUNT, { LANES / 2 }>(tile, left, right, first, LANES / 2);
    }
}

#[inline(always)]
fn accumulate_lanes<const COUNT: usize, const SOME: usize>(
    tile: &mut Tile,
    left: &Batch,
    right: &Batch,
    first: usize,
    from: usize,
) {
    let part = |register: &Register| -> [f64; SOME] { std::array::from_fn(|lane| register[from + lane]) };
    // Named rows and sums, since the compiler keeps arrays of them in memory.
    let lefts = left.registers(0).iter().zip(left.registers(1)).zip(left.registers(2));
    let row = |offset: usize| right.registers(first + offset.min(COUNT - 1));
    let rights = row(0).iter().zip(row(1)).zip(row(2)).zip(row(3));
    let load = |column: usize| [part(&tile[column][0]), part(&tile[column][1]), part(&tile[column][2])];
    let [mut sums0, mut sums1, mut sums2, mut sums3] = [load(0), load(1), load(2), load(3)];
    for (((a, b), c), (((right0, right1), right2), right3)) in lefts.zip(rights) {
        let (a, b, c) = (&part(a), &part(b), &part(c));
        let step = |sums: [[f64; SOME]; HEIGHT], right: &Register| {
            let right = &part(right);
            [fused(a, right, sums[0]), fused(b, right, sums[1]), fused(c, right, sums[2])]
        };
        sums0 = step(sums0, right0);
        sums1 = if COUNT > 1 { step(sums1, right1) } else { sums1 };
        sums2 = if COUNT > 2 { step(sums2, right2) } else { sums2 };
        sums3 = if COUNT > 3 { step(sums3, right3) } else { sums3 };
    }
    for (column, sums) in tile.iter_mut().zip([sums0, sums1, sums2, sums3]).take(COUNT) {
        column.iter_mut().zip(sums).for_each(|(register, sum)| register[from..from + SOME].copy_from_slice(&sum));
    }
}

//! Knows the rows of a fit again, in any order, without keeping them. Saved fits hold these hashes, so they may never change.

use crate::sample::coordinate;
use crate::sample::observations::Observations;
use crate::table::Table;

const SKETCH: usize = 256;

#[derive(Debug, Clone, PartialEq)]
pub struct Fingerprint {
    /// The sum of the hashes of each column's values.
    pub columns: Vec<u64>,
    /// The hashes of the distinct rows, rising. A saved fit keeps the first few.
    pub rows: Vec<u64>,
    /// The share of the rows that repeat another.
    pub repeats: f64,
}

/// The finaliser of SplitMix64.
fn mix(bits: u64) -> u64 {
    let bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

impl Fingerprint {
    fn new((count, width): (usize, usize), value: impl Fn(usize, usize) -> f64) -> Self {
        let (mut columns, mut rows) = (vec![0_u64; width], vec![0_u64; count]);
        for (axis, column) in columns.iter_mut().enumerate() {
            for (index, row) in rows.iter_mut().enumerate() {
                // In single precision, so that a copy with fewer digits is still known.
                let hash = mix(u64::from((value(index, axis) as f32 + 0.0).to_bits()) + 1);
                (*column, *row) = (column.wrapping_add(hash), mix(row.wrapping_add(hash)));
            }
        }
        rows.sort_unstable();
        let repeated: usize = rows.chunk_by(|a, b| a == b).map(<[u64]>::len).filter(|&len| len > 1).sum();
        rows.dedup();
        Self { columns, rows, repeats: repeated as f64 / count.max(1) as f64 }
    }

    pub fn of_observations(Observations { values, .. }: &Observations) -> Self {
        Self::new(values.shape(), |row, axis| values[(row, axis)])
    }

    /// Of the scores of its data rows.
    pub fn of_table(table: &Table) -> Self {
        let scores = table.sets.as_ref().map_or(&table.data.batches[..], |sets| &sets.scores);
        // A set holds its further data rows as differences from its first.
        let of_sets = table.sets.iter().flat_map(|sets| sets.data_rows.iter().zip(&*sets.starts).enumerate());
        let further = Vec::from_iter(
            of_sets.flat_map(|(set, (count, &start))| (start..start + count - 1).map(move |row| (set, row))),
        );
        let value = |row: usize, axis: usize| match row.checked_sub(table.data.len()).map(|index| further[index]) {
            Some((set, row)) => coordinate(scores, set, axis) + table.noise.coordinate(row, axis),
            None => coordinate(scores, row, axis),
        };
        Self::new((table.data.len() + further.len(), table.names.len()), value)
    }

    pub fn sketch(mut self) -> Self {
        self.rows.truncate(SKETCH);
        self
    }

    /// The share of the fitted rows that are among `others`, of which there are `ratio` times as many. Where rows tie by
    /// chance, as counts do, only the whole is known again.
    pub fn share_in(&self, others: &Self, ratio: f64) -> f64 {
        if ratio == 1.0 && self.columns == others.columns {
            return 1.0;
        }
        let count = self.rows.len().max(1) as f64;
        let found = self.rows.iter().filter(|row| others.rows.binary_search(row).is_ok()).count() as f64 / count;
        let chance = others.repeats.max(self.repeats * ratio);
        let is_clear = chance.max(self.repeats) < 0.5 && found > chance + 3.0 * (chance / count).sqrt() + 3.0 / count;
        if is_clear { (found - chance) / (1.0 - chance) } else { 0.0 }
    }
}

//! Rows that are copies of one draw, told from ties that rounding makes.

use super::chains::Chains;
use super::coordinate;
use super::layout::Groups;
use crate::numeric::batch::Batch;
use crate::numeric::random::split_mix;
use crate::rules;

/// The draw of each row, if many rows are copies that do not follow their original in a chain.
pub fn find(batches: &[Batch], chains: Option<&Chains>) -> Option<Groups> {
    let dim = batches.first()?.rows();
    let keys = batches.iter().flat_map(|batch| {
        (0..batch.len())
            .map(|index| (0..dim).fold(0, |key, axis| split_mix(key ^ batch.row(axis)[index].to_bits(), axis)))
    });
    let mut keys: Vec<(u64, usize)> = keys.zip(0..).collect();
    keys.sort_unstable();
    let rows = keys.len();
    let repeated: Vec<usize> =
        keys.chunk_by(|a, b| a.0 == b.0).filter(|run| run.len() > 1).map(|run| run[0].1).collect();
    if repeated.len() < rules::COPIES.0.max(rows / 100) {
        return None;
    }

    // Two draws tie in a variable with about the chance of its finest step over its range.
    let tie_chance = |axis: usize| {
        let mut values: Vec<f64> = batches.iter().flat_map(|batch| batch.row(axis)).copied().collect();
        values.sort_unstable_by(f64::total_cmp);
        values.dedup();
        let finest = values.windows(2).map(|pair| pair[1] - pair[0]).fold(f64::INFINITY, f64::min);
        (finest / (values[values.len() * 5 / 6] - values[values.len() / 6])).min(1.0)
    };
    let mut chances: Vec<f64> = (0..dim.min(16)).map(tie_chance).collect();
    chances.sort_by(f64::total_cmp);
    // Variables may depend on each other, so only the two finest count.
    let expected_ties = 0.5 * (rows as f64).powi(2) * chances.iter().take(2).product::<f64>();
    let digits = |row: usize| {
        (0..dim.min(16))
            .map(|axis| format!("{:e}", coordinate(batches, row, axis)).find('e').unwrap_or(0))
            .sum::<usize>()
    };
    let are_round = 2 * repeated.iter().take(20).filter(|&&row| digits(row) < 7).count() > repeated.len().min(20);
    if are_round || (repeated.len() as f64) < rules::COPIES.1 * expected_ties {
        return None;
    }

    keys.sort_unstable_by_key(|key| key.1);
    let copies = Groups::labelled(keys.iter().map(|key| key.0));
    let stays =
        chains.map_or(0, |chains| chains.order.windows(2).filter(|pair| keys[pair[0]].0 == keys[pair[1]].0).count());
    (2 * stays < rows - copies.count).then_some(copies)
}

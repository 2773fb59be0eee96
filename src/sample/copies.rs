//! Rows that are copies of one draw, told from ties that rounding makes.

use super::chains::Chains;
use super::coordinate;
use super::layout::Groups;
use crate::numeric::batch::Batch;
use crate::numeric::random::split_mix;
use crate::rules;

/// Neighbouring values over which the step of a rounding hardly changes.
const STRETCH: usize = 80;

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

    let axes: Vec<Vec<f64>> = (0..dim.min(16)).map(|axis| distinct_values(batches, axis)).collect();
    // Two draws tie in a variable with about the probability of its finest step over its range.
    let tie_probability = |values: &Vec<f64>| {
        let finest = values.windows(2).map(|pair| pair[1] - pair[0]).fold(f64::INFINITY, f64::min);
        // Two tight clusters, as of angles at both ends of a turn, have a range far beyond their spread.
        let densest =
            values.windows(values.len() / 3 + 2).map(|run| run[run.len() - 1] - run[0]).fold(f64::INFINITY, f64::min);
        (finest / (values[values.len() * 5 / 6] - values[values.len() / 6]).min(4.0 * densest)).min(1.0)
    };
    let mut probabilities: Vec<f64> = axes.iter().map(tie_probability).collect();
    probabilities.sort_by(f64::total_cmp);
    // Variables may depend on each other, so only the two finest count.
    let by_two = 0.5 * (rows as f64).powi(2) * probabilities.iter().take(2).product::<f64>();
    let distinct = keys.chunk_by(|a, b| a.0 == b.0).count() as f64;
    let expected_ties = axes.iter().map(|values| 0.5 * distinct * occupancy(values)).fold(by_two, f64::min);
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

fn distinct_values(batches: &[Batch], axis: usize) -> Vec<f64> {
    let mut values: Vec<f64> = batches.iter().flat_map(|batch| batch.row(axis)).copied().collect();
    values.sort_unstable_by(f64::total_cmp);
    values.dedup();
    values
}

/// The share of a grid's points that these values would occupy if they were rounded: the least gap between neighbours over
/// the usual one. Rounding repeats about half that share of the values, and at most all of it. It is measured over short
/// stretches, so that it also holds for a smooth function of rounded values.
fn occupancy(values: &[f64]) -> f64 {
    let mut gaps: Vec<f64> = values.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let length = gaps.len().div_ceil((gaps.len() / STRETCH).max(1));
    let of_stretch = |gaps: &mut [f64]| {
        gaps.sort_unstable_by(f64::total_cmp);
        gaps.len() as f64 * gaps[0] / gaps[gaps.len() / 2]
    };
    if gaps.is_empty() { 1.0 } else { gaps.chunks_mut(length).map(of_stretch).sum::<f64>() / gaps.len() as f64 }
}

//! Rows that a restarted run wrote a second time, told from a chain that stays put and from values that tie.

use crate::rules;
use foldhash::HashMap;

/// For rows with a `key` of their values, and a `stamp` of their chain and time.
pub fn by_time(keys: &[u64], stamps: &[u64]) -> Vec<bool> {
    let (mut at_time, mut alike) = (HashMap::<u64, usize>::default(), HashMap::<(u64, u64), usize>::default());
    let (mut pairs, mut tied_pairs) = (0, 0);
    let mut repeated = Vec::with_capacity(keys.len());
    for (&key, &stamp) in keys.iter().zip(stamps) {
        let (all, same) = (at_time.entry(stamp).or_default(), alike.entry((stamp, key)).or_default());
        repeated.push(*same > 0);
        (pairs, tied_pairs) = (pairs + *all, tied_pairs + *same);
        (*all, *same) = (*all + 1, *same + 1);
    }
    // Separate runs on one clock tie no more often than one step ties with the next.
    let steps = || (1..keys.len()).filter(|&row| stamps[row] != stamps[row - 1]);
    let chance = (steps().filter(|&row| keys[row] == keys[row - 1]).count() + 1) as f64 / (steps().count() + 1) as f64;
    let is_chance = tied_pairs as f64 <= pairs as f64 * (rules::COPIES.1 * chance).min(0.5 * (1.0 + chance));
    if is_chance { vec![false; keys.len()] } else { repeated }
}

/// Without times, only a whole stretch that comes again shows it.
pub fn by_stretch(keys: &[u64]) -> Vec<bool> {
    let stays: Vec<&[u64]> = keys.chunk_by(|a, b| a == b).collect();
    let mut seen = HashMap::default();
    let first: Vec<usize> = (0..stays.len()).map(|stay| *seen.entry(stays[stay][0]).or_insert(stay)).collect();
    let recurs = |stay: usize| first[stay] < stay;
    let mut is_replayed = vec![false; stays.len()];
    for stretch in Vec::from_iter(0..stays.len()).chunk_by(|&a, &b| recurs(a) && recurs(b) && first[a] < first[b]) {
        // A few of its rows may have tied with earlier ones the first time too.
        let in_order = stretch.windows(2).filter(|pair| first[pair[0]] + 1 == first[pair[1]]).count();
        if in_order + 1 >= rules::REPLAY.0 && 2 * in_order > stretch.len() {
            stretch.iter().for_each(|&stay| is_replayed[stay] = true);
        }
    }
    let others = || (0..stays.len()).filter(|&stay| !is_replayed[stay]);
    let is_chance = others().filter(|&stay| recurs(stay)).count() as f64 > rules::REPLAY.1 * others().count() as f64;
    stays
        .iter()
        .zip(&is_replayed)
        .flat_map(|(stay, &flag)| std::iter::repeat_n(flag && !is_chance, stay.len()))
        .collect()
}

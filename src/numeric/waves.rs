//! Parallel work whose parts are too large to hold all at once.

use rayon::prelude::*;

/// Matrix entries that the parts in flight may hold together.
const ENTRIES: usize = 8_000_000;

/// The results of `count` parts in order, where each part works on matrices of so many `entries`.
pub fn in_waves<T: Send>(count: usize, entries: usize, part: impl Fn(usize) -> T + Sync) -> impl Iterator<Item = T> {
    let wave = (ENTRIES / entries.max(1)).max(1);
    (0..count)
        .step_by(wave)
        .flat_map(move |first| (first..count.min(first + wave)).into_par_iter().map(&part).collect::<Vec<_>>())
}

//! How batches of rows are split among threads. The rows alone decide, so the number of threads changes no sum.

use rayon::prelude::*;
use std::ops::Range;

/// The batches of a task, at least, times the numbers in a row.
const LEAST_WORK: usize = 4096;
const MOST_TASKS: usize = 16;
/// Numbers that the results of all tasks may hold together.
const MOST_ENTRIES: usize = 4_000_000;

/// For rows of `width` numbers, and tasks whose result has so many `entries`.
pub fn split(batches: usize, width: usize, entries: usize) -> Vec<Range<usize>> {
    let most = (MOST_ENTRIES / entries.max(1)).clamp(1, MOST_TASKS);
    let length = (LEAST_WORK / width.clamp(32, 512)).max(batches.div_ceil(most));
    (0..batches).step_by(length).map(|first| first..batches.min(first + length)).collect()
}

/// The result of each task of [`split`], in order.
pub fn map<T: Send>(
    batches: usize,
    width: usize,
    entries: usize,
    task: impl Fn(Range<usize>) -> T + Sync + Send,
) -> Vec<T> {
    match split(batches, width, entries) {
        ranges if ranges.len() == 1 => ranges.into_iter().map(task).collect(),
        ranges => ranges.into_par_iter().map(task).collect(),
    }
}

//! Checks a table's rows and stores them.

use super::{Ordering, Table, place};
use crate::error::{Result, refuse};
use crate::limits;
use crate::memory;
use crate::numeric::batch::{Batch, LANES};
use crate::numeric::linear::all_finite;
use crate::numeric::vector::{greatest, least};
use crate::sample::chains::Labels;
use crate::sample::layout::Layout;
use crate::sample::order::{Arrangement, Columns, RowOrder};
use crate::sample::{Rows, SOURCES, as_infinite, jackknife};
use std::ops::RangeInclusive;
use std::sync::Arc;

/// Groups for the jackknife.
const MOST_GROUPS: usize = 50;
/// Numbers that a fit and its checks keep for each row beside its scores.
const WORK_NUMBERS: f64 = 10.0;
/// A log-ratio this far beyond all of the other sample has no weight.
const WEIGHTLESS: f64 = 50.0;

/// Rows of each group that are stored together, so that whole cache lines are written.
const TOGETHER: usize = 4 * LANES;
const AT_ONCE: usize = 2 * LANES;

pub struct TableBuilder {
    names: Vec<String>,
    width: usize,
    groups: usize,
    /// Data, then noise.
    samples: [SampleBuilder; 2],
    lacks_scores: bool,
    has_sets: bool,
}

struct SampleBuilder {
    /// Made when first needed, so that they can take the memory of the rows already added.
    batches: Vec<Option<Batch>>,
    offsets: Vec<f64>,
    added: usize,
    /// The log-ratios of the last rows, which are not stored yet, and room for their scores.
    waiting: Vec<f64>,
    scores: Vec<f64>,
}

impl SampleBuilder {
    fn add(&mut self, groups: usize, log_ratio: f64, scores: &[f64]) {
        self.scores[self.waiting.len() * scores.len()..][..scores.len()].copy_from_slice(scores);
        self.waiting.push(log_ratio);
        self.added += 1;
        if self.waiting.len() == TOGETHER * groups || self.added == self.offsets.len() {
            self.store(scores.len(), groups);
        }
    }

    fn store(&mut self, width: usize, groups: usize) {
        let (count, waiting) = (self.offsets.len(), self.waiting.len());
        for first in 0..groups.min(waiting) {
            let (mut row, mut stored) = (first, place(count, groups, self.added - waiting + first));
            while row < waiting {
                let (index, lane) = (stored / Batch::CAPACITY, stored % Batch::CAPACITY);
                let len = Batch::CAPACITY.min(count - index * Batch::CAPACITY);
                let batch = self.batches[index].get_or_insert_with(|| Batch::new(width, len));
                let run = (waiting - row).div_ceil(groups).min(len - lane);
                let scores = |index: usize| &self.scores[(row + index * groups) * width..][..width];
                (0..run).for_each(|index| self.offsets[stored + index] = self.waiting[row + index * groups]);
                for index in (0..run / AT_ONCE).map(|part| part * AT_ONCE) {
                    batch.set_points::<AT_ONCE>(lane + index, std::array::from_fn(|k| scores(index + k)));
                }
                (run - run % AT_ONCE..run).for_each(|index| batch.set_point(lane + index, scores(index)));
                (row, stored) = (row + run * groups, stored + run);
            }
        }
        self.waiting.clear();
    }
}

impl TableBuilder {
    /// For exactly these numbers of data rows and noise rows.
    pub fn new(names: Vec<String>, sizes: [usize; 2]) -> Result<Self> {
        let width = names.len();
        let needed = [sizes[0] > 0 || sizes[1] == 0 || width > 0, sizes[1] > 0];
        (0..2)
            .filter(|&side| needed[side])
            .try_for_each(|side| limits::enough_rows(SOURCES[side], sizes[side], width))?;
        Self::with_width(names, width, sizes)
    }

    /// For matched sets, whose rows are stored in the order in which they come.
    pub fn for_sets(names: Vec<String>, sizes: [usize; 2]) -> Result<Self> {
        Ok(Self { groups: 1, has_sets: true, ..Self::new(names, sizes)? })
    }

    /// For rows of `width` numbers after the log-ratio, from which an [`Expansion`](super::Expansion) may give the scores.
    /// The caller has checked that they are enough.
    pub fn with_width(names: Vec<String>, width: usize, sizes: [usize; 2]) -> Result<Self> {
        limits::count("the number of score columns", names.len() as u64, 0..=limits::PARAMETERS as u64)?;

        let bytes = (sizes[0] + sizes[1]) as f64 * 8.0 * WORK_NUMBERS;
        memory::require(bytes, "work on this table", "take fewer rows")?;
        let fewest = sizes.into_iter().filter(|&size| size > 0).min().unwrap_or(1);
        let groups = MOST_GROUPS.min(fewest).min(jackknife::group_count(names.len()));
        let sample = |count: usize| SampleBuilder {
            batches: Batch::lengths(count).map(|_| None).collect(),
            offsets: vec![0.0; count],
            added: 0,
            waiting: Vec::new(),
            scores: vec![0.0; count.min(TOGETHER * groups) * width],
        };
        Ok(Self { names, width, groups, samples: sizes.map(sample), lacks_scores: false, has_sets: false })
    }

    /// A row is the log-ratio and then the scores.
    pub fn push_row(&mut self, is_data: bool, row: &[f64]) -> Result<()> {
        let Some((&log_ratio, scores)) = row.split_first().filter(|(_, scores)| scores.len() == self.width) else {
            let side = usize::from(!is_data);
            refuse!(
                "{} row {} has {} numbers", SOURCES[side], self.samples[side].added + 1, row.len();
                format!("give the log-ratio and {} scores", self.width)
            );
        };
        self.push(is_data, log_ratio, scores)
    }

    pub fn push(&mut self, is_data: bool, log_ratio: f64, scores: &[f64]) -> Result<()> {
        let (source, weightless) = if is_data { ("data", f64::INFINITY) } else { ("noise", f64::NEG_INFINITY) };
        let sample = &self.samples[usize::from(!is_data)];
        let (log_ratio, has_scores) = (as_infinite(log_ratio), all_finite(scores));
        if log_ratio != weightless && !(log_ratio.is_finite() && has_scores) {
            refuse!(
                "{source} row {} holds a number that is not finite, or a log-ratio beyond 1e15", sample.added + 1;
                format!("give finite ones, as only its log-ratio may be {weightless}")
            );
        }
        self.lacks_scores |= is_data && !has_scores;
        // The scores of noise outside the model's support are never used, and are zero.
        let is_kept = log_ratio.is_finite() || (has_scores && is_data);
        let zeros = if is_kept { Vec::new() } else { vec![0.0; scores.len()] };
        self.samples[usize::from(!is_data)].add(self.groups, log_ratio, if is_kept { scores } else { &zeros });
        Ok(())
    }

    pub fn finish(self, labels: [Labels; 2]) -> Table {
        let Self { names, width, groups, samples, lacks_scores, has_sets } = self;
        let rows = |sample: SampleBuilder| Rows {
            batches: sample.batches.into_iter().flatten().collect(),
            offsets: sample.offsets,
            layout: Layout::default(),
        };
        let [data, noise] = samples.map(rows);
        let lowest_data = if data.len() > 0 { least(&data.offsets) } else { f64::NEG_INFINITY };
        let highest_noise = if noise.len() > 0 { greatest(&noise.offsets) } else { f64::INFINITY };
        let ordering = |rows: &Rows, labels: &Labels, weighty: RangeInclusive<f64>| {
            let column = |column: usize| {
                move |row: usize| match (place(rows.len(), groups, row), column) {
                    (stored, 0) => rows.offsets[stored],
                    (stored, _) => rows.coordinate(stored, column - 1),
                }
            };
            let log_ratio = column(0);
            let Arrangement { mut chains, dependent } =
                Columns { rows: rows.len(), count: 1 + width, among: 1, column }
                    .arrangement(labels, |row| weighty.contains(&log_ratio(row)));
            if chains.len() == 1 && chains[0].is_sorted() {
                chains.clear();
            }
            Ordering { chains: Arc::new(chains), labelled: labels.chain.iter().any(|label| !label.is_nan()), dependent }
        };
        // Rows without weight are often written together, which is no sign of a chain.
        let orderings = [
            ordering(&data, &labels[0], f64::MIN..=(highest_noise + WEIGHTLESS).min(f64::MAX)),
            // The noise rows of a set follow its data row.
            if has_sets {
                Ordering::default()
            } else {
                ordering(&noise, &labels[1], (lowest_data - WEIGHTLESS).max(f64::MIN)..=f64::MAX)
            },
        ];
        Table {
            names,
            data,
            noise,
            groups,
            lacks_scores,
            is_fitted: false,
            is_shrunk: false,
            order: RowOrder::Auto,
            orderings,
            expansion: None,
            sets: None,
            empty_levels: Vec::new(),
            coding: Default::default(),
            dropped: 0,
            remarks: Vec::new(),
            is_designed: false,
        }
        .rows(RowOrder::Auto)
    }
}

//! A model known only through samples: log-ratios and scores.

mod builder;
mod design;
mod marks;
mod sets;
pub(crate) mod subsets;

pub(crate) use builder::TableBuilder;
pub use design::Design;
pub(crate) use sets::Sets;

use crate::error::{Error, Result};
use crate::message::{Flag, Message, message};
use crate::numeric::batch::Batch;
use crate::sample::chains::{Chains, Dependence};
use crate::sample::covariates::Coding;
use crate::sample::layout::{Groups, Layout};
use crate::sample::order::{RowOrder, bounded, undeclared_chain};
use crate::sample::{Rows, SOURCES};
use std::ops::Range;
use std::sync::Arc;

/// Scores whose dependence is measured, at most.
const MOST_MEASURED: usize = 64;

/// Samples from the data and from the noise, each with its log-ratio log p_m − log p_n and its score.
///
/// Rows that clearly depend on their neighbours are taken for a Markov chain; see [`Table::rows`].
///
/// ```
/// use asym::{Nonlinearity, Table};
/// // Each row is the log-ratio, then the scores. Here there are none: this is bridge sampling.
/// let rows: Vec<[f64; 1]> = (0..100).map(|i| [3.0 + 0.1 * f64::from(i % 2)]).collect();
/// let fit = Table::new(Vec::new(), &rows, &rows)?.fit(&Nonlinearity::Nce)?;
/// assert!((fit.log_z - 3.05).abs() < 1e-9);
/// # Ok::<(), asym::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Table {
    pub(crate) names: Vec<String>,
    /// Stored group by group, and row k of a sample is in group k mod `groups`, so that a sorted file gives
    /// like groups.
    pub(crate) data: Rows,
    pub(crate) noise: Rows,
    pub(crate) groups: usize,
    /// Whether some data rows without weight have no scores.
    pub(crate) lacks_scores: bool,
    /// Whether asym fitted the log-ratios to these data rows. They then flatter them, and that fit has checked the model.
    pub(crate) is_fitted: bool,
    /// Whether a ridge keeps them from the optimum of these rows.
    pub(crate) is_shrunk: bool,

    /// If each data row has noise rows of its own.
    pub(crate) sets: Option<Sets>,
    /// The levels of categories that one source lacks, in words.
    pub(crate) empty_levels: Vec<String>,
    pub(crate) coding: Coding,
    /// The rows that were left out for an empty cell.
    pub(crate) dropped: usize,
    /// What a fit should say of the rows.
    remarks: Vec<Message>,
    /// Whether the rows are those of a study, whose order means nothing unless the user says so.
    pub(crate) is_designed: bool,
    order: RowOrder,
    orderings: [Ordering; 2],
    /// If the rows hold points, and not their scores.
    pub(crate) expansion: Option<Expansion>,
}

/// Writes the scores of some points.
#[derive(Clone)]
pub(crate) struct Expansion(pub Arc<Expand>);

type Expand = dyn Fn(&Batch, &mut Batch) + Send + Sync;

impl std::fmt::Debug for Expansion {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Expansion")
    }
}

/// What is known of the order of one sample.
#[derive(Debug, Clone, Default)]
struct Ordering {
    /// The rows of each chain. Empty for one chain in the order of the file.
    chains: Arc<Vec<Vec<usize>>>,
    labelled: bool,
    dependent: bool,
}

impl Table {
    /// A table from its data rows and its noise rows, one of which may be none. Each row is a log-ratio and
    /// then one score for each name.
    ///
    /// # Errors
    /// If there are too few rows or a number is not finite. A log-ratio may be −∞ on a noise row and +∞
    /// on a data row, and then the scores may be anything.
    pub fn new<Row: AsRef<[f64]>>(names: Vec<String>, data: &[Row], noise: &[Row]) -> Result<Self, Error> {
        Self::with_design(names, data, noise, &Design::default())
    }

    /// This table with its rows taken as independent, or as chains. That changes errors, and no estimate.
    #[must_use]
    pub fn rows(mut self, order: RowOrder) -> Self {
        [self.data.layout, self.noise.layout] = self.layouts(order);
        self.order = order;
        self
    }

    /// Of the data and of the noise, under this meaning of their order.
    pub(crate) fn layouts(&self, order: RowOrder) -> [Layout; 2] {
        let mut layouts = self.samples().map(|rows| rows.layout.clone());
        for ((layout, rows), ordering) in layouts.iter_mut().zip(self.samples()).zip(&self.orderings) {
            let as_chains = match order {
                RowOrder::Auto => ordering.labelled || (ordering.dependent && !self.is_designed),
                RowOrder::Independent => false,
                RowOrder::Chains | RowOrder::Coupled => true,
            };
            let place = |row: usize| place(rows.len(), self.groups, row);
            layout.chains = (as_chains && rows.len() > 0).then(|| match &ordering.chains[..] {
                [] => Arc::new(Chains::new(&[(0..rows.len()).collect()], place)),
                chains => Arc::new(Chains::new(chains, place)),
            });
        }
        let times = |layout: &Layout| {
            let order = layout.chains.as_ref().map_or(&[][..], |chains| &chains.order);
            let mut times = vec![(0, 0.0); order.len()];
            order.iter().enumerate().for_each(|(step, &stored)| times[stored].1 = step as f64);
            times
        };
        if !self.has_groups() {
            let mut clocks = (order == RowOrder::Coupled)
                .then(|| Groups::on_one_clock(&layouts.each_ref().map(times)))
                .into_iter()
                .flatten();
            layouts.iter_mut().for_each(|layout| layout.groups = clocks.next());
        }
        layouts
    }

    /// Whether the data rows look like a chain, but are not taken for one.
    pub(crate) fn has_undeclared_chain(&self) -> bool {
        self.is_designed && self.is_order_open() && self.orderings[0].dependent
    }

    /// The names of the score columns.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The numbers of data rows and of noise rows.
    pub fn sizes(&self) -> (usize, usize) {
        let further = self.sets.as_ref().map_or(0, |sets| sets.data_rows.iter().map(|count| count - 1).sum());
        (self.data.len() + further, self.noise.len() - further)
    }

    /// Whether either sample is taken for chains.
    pub fn has_chains(&self) -> bool {
        self.data.layout.chains.is_some() || self.noise.layout.chains.is_some()
    }

    /// How many independent rows each sample is worth, by its most correlated column.
    pub fn effective_sizes(&self) -> (f64, f64) {
        let effective =
            |rows: &Rows| self.dependence(rows).map_or(rows.len() as f64, |found| found.effective(rows.len()));
        (effective(&self.data), effective(&self.noise))
    }

    pub(crate) fn samples(&self) -> [&Rows; 2] {
        [&self.data, &self.noise]
    }

    /// Writes the scores of some lanes of a stored batch to the first rows of `scores`.
    pub(crate) fn scores(&self, stored: &Batch, lanes: Range<usize>, scores: &mut Batch) {
        let copy = |out: &mut Batch| {
            out.resize(lanes.len());
            (0..stored.rows()).for_each(|row| out.row_mut(row).copy_from_slice(&stored.row(row)[lanes.clone()]));
        };
        let Some(Expansion(expand)) = &self.expansion else { return copy(scores) };
        let mut points = Batch::new(stored.rows(), 0);
        copy(&mut points);
        expand(&points, scores);
    }

    pub(crate) fn dependence(&self, rows: &Rows) -> Option<Dependence> {
        let chains = rows.layout.chains.as_ref()?;
        let width = rows.batches[0].rows();
        let scores = (0..width).step_by(width / MOST_MEASURED + 1);
        let compared = 1 + scores.len();
        let columns = [rows.offsets.clone()].into_iter().chain(scores.map(|axis| rows.column(axis)));
        Some(Dependence::worst(columns.map(|values| chains.dependence_of(&bounded(values), compared))))
    }

    /// What to know of the samples' order before relying on a prediction.
    pub(crate) fn order_warnings(&self) -> Vec<Message> {
        let of_sample = |(source, rows): (&str, &Rows)| {
            self.dependence(rows).map_or(Vec::new(), |found| found.warnings(source, rows.len()))
        };
        let undeclared = self.has_undeclared_chain().then(|| undeclared_chain("the data rows", None));
        self.detected_chains()
            .chain(undeclared)
            .chain(SOURCES.into_iter().zip(self.samples()).flat_map(of_sample))
            .collect()
    }

    /// What a fit should say of the rows.
    pub(crate) fn warnings(&self) -> Vec<Message> {
        self.remarks.iter().cloned().chain(self.detected_chains()).collect()
    }

    /// Says which samples are taken for chains although nobody said that they are.
    fn detected_chains(&self) -> impl Iterator<Item = Message> {
        let detected = |(_, ordering): &(_, &Ordering)| {
            self.order == RowOrder::Auto && !self.is_designed && ordering.dependent && !ordering.labelled
        };
        SOURCES.into_iter().zip(&self.orderings).filter(detected).map(|(source, ordering)| {
            let chains = match ordering.chains.len() {
                0 | 1 => "a chain".into(),
                count => format!("{count} chains"),
            };
            message!( "the {source} rows are serially dependent, so they are treated as {chains}"; Flag::Rows.set_to("if their order means nothing, give", "independent")
            )
        })
    }

    /// Where each row of a sample of `count` is stored.
    pub(crate) fn places(&self, count: usize) -> impl Iterator<Item = usize> {
        (0..count).map(move |row| place(count, self.groups, row))
    }

    /// With only these scores, in this order.
    pub(crate) fn with_scores(&self, kept: &[usize]) -> Self {
        let narrowed = |batch: &Batch| {
            let mut some = Batch::new(kept.len(), batch.len());
            kept.iter().enumerate().for_each(|(to, &from)| some.row_mut(to).copy_from_slice(batch.row(from)));
            some
        };
        let mut table = Self { names: kept.iter().map(|&k| self.names[k].clone()).collect(), ..self.clone() };
        table.data.batches.iter_mut().chain(&mut table.noise.batches).for_each(|batch| *batch = narrowed(batch));
        table.sets.iter_mut().for_each(|sets| sets.scores = sets.scores.iter().map(narrowed).collect());
        table
    }

    /// The stored rows of one group.
    pub(crate) fn group(&self, rows: &Rows, group: usize) -> Range<usize> {
        group_start(rows.len(), self.groups, group)..group_start(rows.len(), self.groups, group + 1)
    }

    /// The stored rows in stretch `index` of `count`: successive steps of a chain, or else every `count`th row.
    pub(crate) fn stretch(&self, rows: &Rows, index: usize, count: usize) -> Vec<usize> {
        match &rows.layout.chains {
            Some(chains) => {
                chains.order[group_start(rows.len(), count, index)..group_start(rows.len(), count, index + 1)].to_vec()
            }
            None => (index..rows.len()).step_by(count).map(|row| place(rows.len(), self.groups, row)).collect(),
        }
    }
}

fn group_start(count: usize, groups: usize, group: usize) -> usize {
    group * (count / groups) + group.min(count % groups)
}

/// Where a row of a sample of `count` is stored.
fn place(count: usize, groups: usize, row: usize) -> usize {
    group_start(count, groups, row % groups) + row / groups
}

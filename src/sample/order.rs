//! Whether the rows of a sample are independent, sorted, or the steps of a chain.

use super::chains::Labels;
use crate::message::{Flag, Message, message};
use crate::numeric::vector::{add_constant, dot, multiply, sum};
use crate::rules;
use multiversion::multiversion;
use statrs::distribution::{ContinuousCDF, Normal};
use std::ops::Range;

/// Rows and columns that are looked at. A correlation that they miss costs under 7% of a variance.
const MOST_ROWS: usize = 16_384;
const MOST_COLUMNS: usize = 64;
/// The most chains that are recognised when their steps alternate, and the columns that are searched for them.
const MOST_INTERLEAVED: usize = 512;
const INTERLEAVED_COLUMNS: usize = 3;

/// What the order of a sample's rows means.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum RowOrder {
    /// Chains, if they are labelled. In a table of log-ratios without sets, also if the rows clearly depend on their neighbours.
    #[default]
    Auto,
    /// Nothing: the rows are independent draws.
    Independent,
    /// The rows are the steps of Markov chains.
    Chains,
    /// The samples advance on one clock and may depend on each other, as in replica exchange. The time of a row is its
    /// draw label, or else its place in its sample.
    Coupled,
}

/// A sample's values in the order of its file.
pub struct Columns<Column> {
    pub rows: usize,
    pub count: usize,
    /// The samples that share the chance of a false alarm.
    pub among: usize,
    /// Gives a column, as a function of the row.
    pub column: Column,
}

/// The chains that a sample forms if it is taken for chains.
pub struct Arrangement {
    /// The rows of each, in order.
    pub chains: Vec<Vec<usize>>,
    /// Whether neighbours clearly depend on each other, for another reason than sorting.
    pub dependent: bool,
}

impl<Value: Fn(usize) -> f64, Column: Fn(usize) -> Value> Columns<Column> {
    /// Rows that are not `telling` say nothing about their neighbours.
    pub fn arrangement(&self, labels: &Labels, telling: impl Fn(usize) -> bool) -> Arrangement {
        let chains = labels.chains(self.rows);
        let all = || chains.iter().flatten().copied();
        let mut order: Vec<usize> = all().filter(|&row| telling(row)).take(MOST_ROWS).collect();
        if 10 * order.len() < self.rows.min(MOST_ROWS) {
            order = all().take(MOST_ROWS).collect();
        }
        let first: Vec<usize> = all().take(MOST_ROWS).collect();
        let series = |rows: &[usize], column: usize| bounded(rows.iter().copied().map((self.column)(column)).collect());
        let period = (0..self.count.min(INTERLEAVED_COLUMNS)).find_map(|column| period(&series(&first, column)));
        if let Some(period) = period.filter(|_| chains.len() == 1) {
            let chain = |first: usize| chains[0].iter().copied().skip(first).step_by(period).collect();
            return Arrangement { chains: (0..period).map(chain).collect(), dependent: true };
        }
        let each_series =
            || (0..self.count).step_by(self.count.div_ceil(MOST_COLUMNS)).map(|column| series(&order, column));
        let threshold =
            Normal::standard().inverse_cdf(1.0 - rules::CHAIN_ALARMS / (each_series().len() * self.among) as f64);
        let is_dependent = |values: &Vec<f64>| evidence(values, 1) > threshold;
        let dependent = each_series().any(|values| is_dependent(&values)) && {
            let mut unsorted: Vec<Vec<f64>> = each_series().collect();
            remove_sorting(&mut unsorted);
            unsorted.iter().any(is_dependent)
        };
        Arrangement { chains, dependent }
    }
}

/// In standard errors, how much the values of a chain depend on their neighbours, unless they are sorted. Those of
/// many short chains add up.
pub fn serial_evidence(values: Vec<f64>) -> f64 {
    let values = bounded(values);
    Some(evidence(&values, 1)).filter(|found| found.is_finite() && !is_sorted(&values)).unwrap_or(0.0)
}

/// Whether the values follow the key by which their rows are sorted.
pub fn is_sorted(values: &[f64]) -> bool {
    is_key(values, std::slice::from_ref(&(0..values.len())))
}

/// An increasing map into (−1, 1), centred, so that no outlier or infinity decides anything.
pub fn bounded(mut values: Vec<f64>) -> Vec<f64> {
    let mut some: Vec<f64> = values.iter().copied().step_by(values.len() / 200 + 1).filter(|x| x.is_finite()).collect();
    some.sort_by(f64::total_cmp);
    let quantile = |tenths: usize| some.get(some.len() * tenths / 10).copied().unwrap_or(0.0);
    let (middle, width) = (quantile(5), (quantile(9) - quantile(1)).max(f64::MIN_POSITIVE));
    squash(&mut values, middle, width);
    centre(&mut values);
    values
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn squash(values: &mut [f64], middle: f64, width: f64) {
    for value in values {
        let offset = if value.is_nan() { 0.0 } else { (*value - middle).clamp(-1e300, 1e300) };
        *value = offset / (offset.abs() + width);
    }
}

fn centre(values: &mut [f64]) {
    let first = values.first().copied().unwrap_or(0.0);
    // By way of the first value, so that a constant leaves exact zeros.
    add_constant(values, -first);
    add_constant(values, -sum(values) / values.len() as f64);
}

/// The autocorrelation at a lag, in standard errors. It is normalised by its own terms, so that two rare
/// values which happen to be neighbours prove nothing.
fn evidence(values: &[f64], lag: usize) -> f64 {
    let mut products = vec![0.0; values.len().saturating_sub(lag)];
    multiply(&mut products, values, values.get(lag..).unwrap_or_default());
    sum(&products) / dot(&products, &products).sqrt()
}

/// The number of chains whose steps alternate, as an ensemble sampler's flat output has them.
fn period(values: &[f64]) -> Option<usize> {
    let values = &values[..values.len().min(MOST_ROWS / 2)];
    let sums = Vec::from_iter((0..=MOST_INTERLEAVED.min(values.len() / 8)).map(|lag| dot(&values[lag..], values)));
    let highest = sums.iter().skip(1).copied().fold(0.0, f64::max);
    let lag = (1..sums.len()).find(|&lag| sums[lag] > 0.7 * highest)?;
    let stands_alone = lag > 1 && sums[1..lag].iter().all(|sum| sum.abs() < 0.5 * sums[lag]);
    (stands_alone && evidence(values, lag) > 5.5).then_some(lag)
}

/// Takes out of each series what the keys by which the rows are sorted explain.
fn remove_sorting(series: &mut [Vec<f64>]) {
    let rows = series[0].len();
    let mut runs: Vec<Range<usize>> = std::iter::once(0..rows).collect();
    let mut unused: Vec<usize> = (0..series.len()).collect();
    while let Some(next) = unused.iter().position(|&column| is_key(&series[column], &runs)) {
        let key = &series[unused.remove(next)];
        let ties = |run: &Range<usize>| {
            let lengths = key[run.clone()].chunk_by(|a, b| a == b).map(<[f64]>::len);
            lengths.scan(run.start, |start, length| Some(std::mem::replace(start, *start + length)..*start))
        };
        runs = runs.iter().flat_map(ties).collect();
    }
    for values in series {
        runs.iter().for_each(|run| centre(&mut values[run.clone()]));
    }
}

/// Whether the values move one way within each run. A few turns among many moves count too: the rows are then
/// sorted by something of which this is a smooth function.
fn is_key(values: &[f64], runs: &[Range<usize>]) -> bool {
    let (mut moves, mut turns) = (0, 0);
    for run in runs {
        let rises: Vec<bool> =
            values[run.clone()].windows(2).filter(|pair| pair[0] != pair[1]).map(|pair| pair[0] < pair[1]).collect();
        moves += rises.len();
        turns += rises.windows(2).filter(|pair| pair[0] != pair[1]).count();
    }
    moves > 0 && turns <= (moves / 15).min(12 * runs.len())
}

/// That these `rows` look like a chain, by how much that would widen an error if that is known, and what to type.
pub fn undeclared_chain(rows: &str, widening: Option<f64>) -> Message {
    let effect = widening
        .map_or(String::new(), |factor| format!(", and as chains they would be up to {factor:.1} times as wide"));
    message!(
        "{rows} are serially dependent, but the errors take them as independent{effect}";
        Flag::Rows.set_to("give", "chains").then("if they are in sampling order"),
        Flag::Rows.set_to("", "independent").then("if their order means nothing")
    )
}

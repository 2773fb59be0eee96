//! A model known only through samples: log-ratios and scores.

use crate::error::{Result, refuse};
use crate::limits;
use crate::numeric::batch::Batch;
use std::ops::Range;

/// Groups for the jackknife.
const MOST_GROUPS: usize = 50;

/// Points, each with a number to add to the model's log-density to get log q.
#[derive(Debug, Clone, Default)]
pub(crate) struct Rows {
    /// All full but the last.
    pub batches: Vec<Batch>,
    pub offsets: Vec<f64>,
}

impl Rows {
    pub fn len(&self) -> usize {
        self.offsets.len()
    }

    /// A range of rows as (batch, lanes, offsets), cut where the batches end.
    pub fn pieces(&self, range: Range<usize>) -> impl Iterator<Item = (&Batch, Range<usize>, &[f64])> {
        (range.start / Batch::CAPACITY..range.end.div_ceil(Batch::CAPACITY)).map(move |index| {
            let first = index * Batch::CAPACITY;
            let rows = range.start.max(first)..range.end.min(first + Batch::CAPACITY);
            (&self.batches[index], rows.start - first..rows.end - first, &self.offsets[rows])
        })
    }
}

/// Samples from the data and from the noise, each with its log-ratio log p_m − log p_n and its score.
///
/// Rows are taken to be independent draws.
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
    pub(crate) data: Rows,
    pub(crate) noise: Rows,
    pub(crate) groups: usize,
}

impl Table {
    /// A table from its data rows and its noise rows, of which there may be none. Each row is a
    /// log-ratio and then one score for each name.
    ///
    /// # Errors
    /// If there are too few rows or a number is not finite. A log-ratio may be −∞ on a noise row and +∞
    /// on a data row.
    pub fn new<Row: AsRef<[f64]>>(names: Vec<String>, data: &[Row], noise: &[Row]) -> Result<Self> {
        limits::count("the number of score columns", names.len() as u64, 0..=limits::PARAMETERS as u64)?;
        limits::enough_rows("data", data.len(), names.len())?;
        if !noise.is_empty() {
            limits::enough_rows("noise", noise.len(), names.len())?;
        }
        let fewest = if noise.is_empty() { data.len() } else { data.len().min(noise.len()) };
        let groups = MOST_GROUPS.min(fewest).min(crate::integrate::group_count(names.len()));
        let data = deal(data, names.len(), groups, "data", f64::INFINITY)?;
        let noise = deal(noise, names.len(), groups, "noise", f64::NEG_INFINITY)?;
        Ok(Self { names, data, noise, groups })
    }

    /// The names of the score columns.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The numbers of data rows and of noise rows.
    pub fn sizes(&self) -> (usize, usize) {
        (self.data.len(), self.noise.len())
    }

    /// The rows of one group.
    pub(crate) fn group(&self, rows: &Rows, group: usize) -> Range<usize> {
        group_start(rows.len(), self.groups, group)..group_start(rows.len(), self.groups, group + 1)
    }
}

fn group_start(count: usize, groups: usize, group: usize) -> usize {
    group * (count / groups) + group.min(count % groups)
}

/// Deals the rows out to the groups in turn, so that a sorted table gives like groups.
fn deal(rows: &[impl AsRef<[f64]>], scores: usize, groups: usize, source: &str, allowed: f64) -> Result<Rows> {
    let mut dealt = Rows {
        batches: Batch::lengths(rows.len()).map(|len| Batch::new(scores, len)).collect(),
        offsets: vec![0.0; rows.len()],
    };
    let mut places: Vec<usize> = (0..groups).map(|group| group_start(rows.len(), groups, group)).collect();
    for (index, row) in rows.iter().enumerate() {
        let row = row.as_ref();
        if row.len() != scores + 1 {
            refuse!("{source} row {} has {} numbers; give the log-ratio and {scores} scores", index + 1, row.len());
        }
        if !(row[0].is_finite() || row[0] == allowed) || !crate::numeric::linear::all_finite(&row[1..]) {
            refuse!(
                "{source} row {} holds a number that is not finite; only its log-ratio may be {allowed}",
                index + 1
            );
        }
        let place = &mut places[index % groups];
        dealt.offsets[*place] = row[0];
        dealt.batches[*place / Batch::CAPACITY].set_point(*place % Batch::CAPACITY, &row[1..]);
        *place += 1;
    }
    Ok(dealt)
}

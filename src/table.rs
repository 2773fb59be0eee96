//! A model known only through samples: log-ratios and scores.

use crate::error::{Result, refuse};
use crate::limits;
use crate::numeric::batch::Batch;
use crate::numeric::linear::all_finite;
use crate::sample::{Rows, jackknife};
use std::ops::Range;

/// Groups for the jackknife.
const MOST_GROUPS: usize = 50;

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
        let mut builder = TableBuilder::new(names, [data.len(), noise.len()])?;
        data.iter().try_for_each(|row| builder.push(true, row.as_ref()))?;
        noise.iter().try_for_each(|row| builder.push(false, row.as_ref()))?;
        Ok(builder.finish())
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

/// Builds a table by giving rows to the groups in turn, so that a sorted file gives like groups.
pub(crate) struct TableBuilder {
    names: Vec<String>,
    groups: usize,
    /// Data, then noise.
    samples: [SampleBuilder; 2],
}

struct SampleBuilder {
    /// Made when first needed, so that they can take the memory of the rows already added.
    batches: Vec<Option<Batch>>,
    offsets: Vec<f64>,
    /// The next free place in each group.
    places: Vec<usize>,
    added: usize,
}

impl TableBuilder {
    /// For exactly these numbers of data rows and noise rows.
    pub fn new(names: Vec<String>, [n_data, n_noise]: [usize; 2]) -> Result<Self> {
        limits::count("the number of score columns", names.len() as u64, 0..=limits::PARAMETERS as u64)?;
        limits::enough_rows("data", n_data, names.len())?;
        if n_noise > 0 {
            limits::enough_rows("noise", n_noise, names.len())?;
        }
        let fewest = if n_noise == 0 { n_data } else { n_data.min(n_noise) };
        let groups = MOST_GROUPS.min(fewest).min(jackknife::group_count(names.len()));
        let sample = |count: usize| SampleBuilder {
            batches: Batch::lengths(count).map(|_| None).collect(),
            offsets: vec![0.0; count],
            places: (0..groups).map(|group| group_start(count, groups, group)).collect(),
            added: 0,
        };
        Ok(Self { names, groups, samples: [n_data, n_noise].map(sample) })
    }

    pub fn push(&mut self, is_data: bool, row: &[f64]) -> Result<()> {
        let (source, allowed) = if is_data { ("data", f64::INFINITY) } else { ("noise", f64::NEG_INFINITY) };
        let (sample, scores) = (&mut self.samples[usize::from(!is_data)], self.names.len());
        if row.len() != scores + 1 {
            refuse!(
                "{source} row {} has {} numbers; give the log-ratio and {scores} scores",
                sample.added + 1,
                row.len()
            );
        }
        if !(row[0].is_finite() || row[0] == allowed) || !all_finite(&row[1..]) {
            refuse!(
                "{source} row {} holds a number that is not finite; only its log-ratio may be {allowed}",
                sample.added + 1
            );
        }
        let place = &mut sample.places[sample.added % self.groups];
        let (index, lane) = (*place / Batch::CAPACITY, *place % Batch::CAPACITY);
        let len = Batch::CAPACITY.min(sample.offsets.len() - index * Batch::CAPACITY);
        sample.batches[index].get_or_insert_with(|| Batch::new(scores, len)).set_point(lane, &row[1..]);
        sample.offsets[*place] = row[0];
        (*place, sample.added) = (*place + 1, sample.added + 1);
        Ok(())
    }

    pub fn finish(self) -> Table {
        let [data, noise] = self
            .samples
            .map(|sample| Rows { batches: sample.batches.into_iter().flatten().collect(), offsets: sample.offsets });
        Table { names: self.names, data, noise, groups: self.groups }
    }
}

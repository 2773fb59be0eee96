//! The sets, groups and weights of a table that a Rust program builds.

use super::{Table, TableBuilder};
use crate::error::{Error, refuse};
use crate::sample::marks::Marks;

/// How the rows of a [`Table`] were drawn. Each list has an entry for each data row, and then one for each noise row.
///
/// ```
/// use asym::{Design, Estimator, Table};
/// // Thirty pairs. The exposed one is the case in twenty, so the odds ratio is two.
/// let rows = |sign: f64| Vec::from_iter((0..30).map(|pair| [0.0, if pair < 20 { sign } else { -sign } / 2.0]));
/// let design = Design::default().sets((0..30).chain(0..30));
/// let table = Table::with_design(vec!["exposed".into()], &rows(1.0), &rows(-1.0), &design)?;
/// assert!((table.fit_by(&Estimator::Ranking, 0.0)?.estimate[0].exp() - 2.0).abs() < 1e-6);
/// # Ok::<(), asym::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
pub struct Design(Marks);

impl Design {
    /// Rows with one label are a set of data rows and their own noise rows.
    #[must_use]
    pub fn sets(self, labels: impl IntoIterator<Item = u32>) -> Self {
        Self(Marks { sets: labels.into_iter().map(f64::from).collect(), ..self.0 })
    }

    /// Rows with one label may depend on each other in any way.
    #[must_use]
    pub fn groups(self, labels: impl IntoIterator<Item = u32>) -> Self {
        Self(Marks { groups: labels.into_iter().map(f64::from).collect(), ..self.0 })
    }

    /// Importance or sampling weights. Only their ratios within each source matter.
    #[must_use]
    pub fn weights(self, weights: impl IntoIterator<Item = f64>) -> Self {
        Self(Marks { weights: weights.into_iter().collect(), ..self.0 })
    }
}

impl Table {
    /// [`Table::new`] with sets, groups or weights.
    ///
    /// # Errors
    /// Also if a list of the design does not have one entry for each row.
    pub fn with_design<Row: AsRef<[f64]>>(
        names: Vec<String>,
        data: &[Row],
        noise: &[Row],
        Design(marks): &Design,
    ) -> Result<Self, Error> {
        let (sizes, rows) = ([data.len(), noise.len()], data.len() + noise.len());
        for (what, list) in [("set labels", &marks.sets), ("group labels", &marks.groups), ("weights", &marks.weights)]
        {
            if ![0, rows].contains(&list.len()) {
                refuse!("{} {what} for {rows} rows", list.len(); "give one for each data row, and then for each noise row");
            }
        }
        let mut builder =
            if marks.sets.is_empty() { TableBuilder::new(names, sizes) } else { TableBuilder::for_sets(names, sizes) }?;
        let sources = Vec::from_iter((0..rows).map(|row| row < data.len()));
        data.iter()
            .chain(noise)
            .zip(&sources)
            .try_for_each(|(row, &is_data)| builder.push_row(is_data, row.as_ref()))?;
        Ok(builder.finish(Default::default()).marked(marks, &sources, false)?)
    }
}

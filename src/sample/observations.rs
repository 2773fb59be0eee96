//! Observations, with what is known of their names and their order.

use super::chains::{Chains, Labels};
use super::order::{Columns, RowOrder};
use crate::error::{Result, refuse};
use nalgebra::DMatrix;

/// Points to fit a model to, one a row.
///
/// They are taken to be independent unless [`Observations::chains`] labels them or [`Observations::rows`] says
/// otherwise, since the order of a data set often means nothing.
#[derive(Debug, Clone)]
pub struct Observations {
    pub(crate) values: DMatrix<f64>,
    /// One for each column, or none.
    pub(crate) names: Vec<String>,
    pub(crate) labels: Labels,
    order: RowOrder,
}

impl Observations {
    /// From a matrix with a column for each variable.
    pub fn new(values: DMatrix<f64>) -> Self {
        Self { values, names: Vec::new(), labels: Labels::default(), order: RowOrder::Auto }
    }

    /// The values.
    pub fn values(&self) -> &DMatrix<f64> {
        &self.values
    }

    /// These observations taken as independent, or as chains.
    #[must_use]
    pub fn rows(self, order: RowOrder) -> Self {
        Self { order, ..self }
    }

    /// These observations as steps of Markov chains, with the chain of each row.
    ///
    /// # Errors
    /// Unless there is one label for each row.
    pub fn chains(mut self, labels: &[usize]) -> Result<Self> {
        if labels.len() != self.values.nrows() {
            refuse!("{} chain labels for {} observations; give one each", labels.len(), self.values.nrows());
        }
        self.labels.chain = labels.iter().map(|&label| label as f64).collect();
        Ok(self)
    }

    /// The chains if the rows are taken for such, and a warning if they only look like it.
    pub(crate) fn ordering(&self) -> (Option<Chains>, Option<String>) {
        if self.order == RowOrder::Independent || self.values.is_empty() {
            return (None, None);
        }
        let (rows, count) = self.values.shape();
        let found = Columns { rows, count, value: &|row, column| self.values[(row, column)] }
            .arrangement(&self.labels, |_| true);
        if self.order == RowOrder::Chains || !self.labels.chain.is_empty() {
            return (Some(Chains::new(&found.chains, |row| row)), None);
        }
        let warning = "the observations are serially dependent, but the errors take them as independent; give --rows chains if they are in sampling order, or --rows independent if their order means nothing";
        (None, found.dependent.then(|| warning.into()))
    }

    /// A variable for messages, by its number and any name.
    pub(crate) fn column_name(&self, column: usize) -> String {
        match self.names.get(column) {
            Some(name) => format!("{} ({})", column + 1, crate::format::quote(name)),
            None => (column + 1).to_string(),
        }
    }
}

//! Observations, with what is known of their names and their order.

use super::chains::{Chains, Labels};
use super::order::{Arrangement, Columns, RowOrder};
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

    /// Whether the rows are taken for chains.
    pub(crate) fn is_serial(&self) -> bool {
        let labelled = self.order == RowOrder::Auto && !self.labels.chain.is_empty();
        (self.order == RowOrder::Chains || labelled) && !self.values.is_empty()
    }

    /// The chains, if the rows are taken for such.
    pub(crate) fn as_chains(&self) -> Option<Chains> {
        self.is_serial().then(|| Chains::new(&self.arrangement().chains, |row| row))
    }

    /// A warning if the rows look like chains, but are not taken for such.
    pub(crate) fn order_warning(&self) -> Option<String> {
        let warning = "the observations are serially dependent, but the errors take them as independent; give --rows chains if they are in sampling order, or --rows independent if their order means nothing";
        let is_in_doubt = self.order == RowOrder::Auto && !self.is_serial() && !self.values.is_empty();
        (is_in_doubt && self.arrangement().dependent).then(|| warning.into())
    }

    fn arrangement(&self) -> Arrangement {
        let (rows, count) = self.values.shape();
        Columns { rows, count, among: 1, value: &|row, column| self.values[(row, column)] }
            .arrangement(&self.labels, |_| true)
    }

    /// A variable for messages, by its number and any name.
    pub(crate) fn column_name(&self, column: usize) -> String {
        match self.names.get(column) {
            Some(name) => format!("{} ({})", column + 1, crate::format::quote(name)),
            None => (column + 1).to_string(),
        }
    }
}

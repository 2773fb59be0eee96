//! Observations, with what is known of their names and their order.

use super::chains::{Chains, Labels};
use super::covariates::{Coding, Covariates, SourceColumn};
use super::layout::{Groups, Layout, normalised};
use super::order::{Arrangement, Columns, RowOrder, bounded};
use crate::error::{Error, Result, refuse};
use crate::message::{Flag, Message, leave_out, message};
use crate::numeric::vector::{dot, sum};
use nalgebra::DMatrix;
use std::sync::Arc;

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
    pub(crate) weights: Option<Arc<[f64]>>,
    pub(crate) groups: Option<Arc<Groups>>,
    /// What a sampler has stored of the model's log-density at each row, or nothing.
    pub(crate) log_densities: Vec<f64>,
    /// How many of the transitions that drew them diverged, if the sampler says.
    pub(crate) divergences: usize,
    pub(crate) covariates: Covariates,
    pub(crate) coding: Coding,
    /// The file's rows that were left out for an empty cell.
    pub(crate) dropped: Vec<usize>,
    order: RowOrder,
}

impl Observations {
    /// From a matrix with a column for each variable.
    pub fn new(values: DMatrix<f64>) -> Self {
        Self {
            values,
            names: Vec::new(),
            labels: Labels::default(),
            weights: None,
            groups: None,
            log_densities: Vec::new(),
            divergences: 0,
            covariates: Covariates::default(),
            coding: Coding::default(),
            dropped: Vec::new(),
            order: RowOrder::Auto,
        }
    }

    /// The values.
    pub fn values(&self) -> &DMatrix<f64> {
        &self.values
    }

    /// Whether a binary model reads them as 0 and 1, and not as −1 and 1.
    pub fn is_coded_from_zero(&self) -> bool {
        self.responses().contains(&0.0)
    }

    /// How many of the last columns a file has given as covariates.
    pub fn covariates(&self) -> usize {
        self.covariates.count
    }

    /// The values of the other columns.
    pub(crate) fn responses(&self) -> &[f64] {
        &self.values.as_slice()[..self.values.len() - self.covariates.count * self.values.nrows()]
    }

    /// The values of a column that covariates are made from.
    pub(crate) fn source_values<'a>(&'a self, source: &'a SourceColumn) -> &'a [f64] {
        let axis = self.names.iter().rposition(|name| *name == source.name).filter(|_| source.values.is_empty());
        axis.map_or(&source.values, |axis| &self.values.as_slice()[axis * self.values.nrows()..][..self.values.nrows()])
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
    pub fn chains(mut self, labels: &[usize]) -> Result<Self, Error> {
        self.check_count("chain labels", labels.len())?;
        self.labels.chain = labels.iter().map(|&label| label as f64).collect();
        Ok(self)
    }

    /// These observations with an importance or sampling weight for each row. Only their ratios matter: they are no
    /// counts.
    ///
    /// # Errors
    /// Unless there is one positive number for each row.
    pub fn weights(self, weights: &[f64]) -> Result<Self, Error> {
        self.check_count("weights", weights.len())?;
        Ok(Self { weights: Some(normalised(weights)?), ..self })
    }

    /// These observations in independent groups, within which rows may depend on each other in any way.
    ///
    /// # Errors
    /// Unless there is one label for each row, and more than one group.
    pub fn groups(self, labels: &[usize]) -> Result<Self, Error> {
        self.check_count("group labels", labels.len())?;
        let groups = Groups::labelled(labels.iter());
        if groups.count < 2 {
            refuse!(
                "all observations are in one group, which cannot show how groups differ";
                leave_out(&[Flag::Groups])
            );
        }
        Ok(Self { groups: Some(Arc::new(groups)), ..self })
    }

    /// These posterior draws with the log-density that the sampler stored for each, which spares
    /// [`Problem::marginal_likelihood`](crate::Problem::marginal_likelihood) those evaluations. A few are checked.
    ///
    /// # Errors
    /// Unless there is one for each row.
    pub fn log_densities(self, values: &[f64]) -> Result<Self, Error> {
        self.check_count("log-densities", values.len())?;
        Ok(Self { log_densities: values.to_vec(), ..self })
    }

    fn check_count(&self, what: &str, count: usize) -> Result<()> {
        if count != self.values.nrows() {
            refuse!("{count} {what} for {} observations", self.values.nrows(); "give one each");
        }
        Ok(())
    }

    /// The mean of each variable.
    pub(crate) fn mean(&self) -> Vec<f64> {
        let total = |values: &[f64]| self.weights.as_ref().map_or_else(|| sum(values), |weights| dot(values, weights));
        self.values.as_slice().chunks(self.values.nrows()).map(|values| total(values) / values.len() as f64).collect()
    }

    /// Whether the rows are taken for chains.
    pub(crate) fn is_serial(&self) -> bool {
        let labelled = self.order == RowOrder::Auto && !self.labels.chain.is_empty();
        (matches!(self.order, RowOrder::Chains | RowOrder::Coupled) || labelled) && !self.values.is_empty()
    }

    pub(crate) fn layout(&self) -> Layout {
        let chains = self.is_serial().then(|| Chains::new(&self.arrangement().chains, |row| row));
        Layout { weights: self.weights.clone(), groups: self.groups.clone(), ..Layout::of_chains(chains) }
    }

    /// Swaps chains and steps if the rows are correlated across their chains and not along them, as an ensemble sampler's
    /// array of (step, walker) is. Says so.
    pub(crate) fn find_time_axis(&mut self) -> Option<Message> {
        let (rows, chain) = (self.values.nrows(), &self.labels.chain);
        let width = chain.iter().take_while(|label| **label == chain[0]).count();
        let is_grid = self.labels.draw.is_empty()
            && width > 0
            && rows >= 10 * width
            && chain.chunk_by(|a, b| a == b).all(|run| run.len() == width);
        let columns: Vec<Vec<f64>> = self
            .values
            .column_iter()
            .take(if is_grid { 8 } else { 0 })
            .map(|column| bounded(column.iter().copied().collect()))
            .collect();
        let correlation = |lag: usize| {
            columns.iter().map(|values| dot(&values[lag..], values) / dot(values, values)).fold(0.0, f64::max)
        };
        let within = if width > 1 { correlation(1) } else { 0.0 };
        if correlation(width) <= 2.0 * within + 5.0 / (rows as f64).sqrt() {
            return None;
        }
        self.labels.chain = (0..rows).map(|row| (row % width) as f64).collect();
        Some(message!(
            "the draws are correlated along the first axis, so they are read as (step, walker): {width} chains of {} steps", rows / width;
            "to leave no doubt, give them as (chain, draw, variable)"
        ))
    }

    /// Whether the user has left it to asym what the order of the rows means.
    pub(crate) fn is_order_open(&self) -> bool {
        self.order == RowOrder::Auto && !self.is_serial() && self.groups.is_none() && !self.values.is_empty()
    }

    /// Their layout as chains, if the rows look like chains but are not taken for such.
    pub(crate) fn undeclared_chains(&self) -> Option<Layout> {
        let found = self.is_order_open().then(|| self.arrangement()).filter(|found| found.dependent)?;
        Some(Layout { weights: self.weights.clone(), ..Layout::of_chains(Some(Chains::new(&found.chains, |row| row))) })
    }

    fn arrangement(&self) -> Arrangement {
        let (rows, count) = self.values.shape();
        Columns { rows, count, among: 1, column: |column| move |row| self.values[(row, column)] }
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

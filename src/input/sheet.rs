//! Rows of numbers with optional names, whatever file they came from.

use super::names::{CHAIN, DRAW, canonical, is_bookkeeping, is_label, is_one_of, is_sampler_statistic};
use super::role::Role;
use super::selection;
use crate::error::{Refusal, Result, refuse};
use crate::format::quote;
use crate::memory;
use crate::message::{Flag, Message, Topic, message};
use crate::numeric::linear::all_finite;
use crate::sample::chains::Labels;
use crate::sample::marks::{Marks, label_bits};
use crate::sample::observations::Observations;

use nalgebra::DMatrix;
use rayon::prelude::*;

/// Numbers converted together. Blocks this small stay in the cache, and their memory can be used again.
pub const BLOCK_VALUES: usize = 12_000;

/// A run of rows.
#[derive(Default)]
pub struct Block {
    pub values: Vec<f64>,
    /// Where each row stood in the file.
    pub lines: Vec<usize>,
}

impl Block {
    /// Keeps the given columns of `width`, in that order.
    pub fn select(&mut self, columns: &[usize], width: usize) {
        let mut kept = vec![0.0; self.lines.len() * columns.len()];
        for (out, row) in kept.chunks_exact_mut(columns.len().max(1)).zip(self.values.chunks_exact(width)) {
            out.iter_mut().zip(columns).for_each(|(out, &column)| *out = row[column]);
        }
        self.values = kept;
    }
}

pub struct Sheet {
    /// One for each column, or none.
    pub names: Vec<String>,
    pub blocks: Vec<Block>,
    pub warnings: Vec<Message>,
    /// What messages call a row.
    unit: &'static str,
    /// The file's number, from zero, for each column.
    pub origins: Vec<usize>,
    /// The names of all the file's columns.
    pub file_names: Vec<String>,
    /// By the file's column, until they are applied.
    pub roles: Vec<(usize, Role)>,
    pub marks: Marks,
    /// The file's columns that the user has named as variables or scores.
    pub named: Vec<usize>,
    /// The levels of those of the file's columns that bring their own order.
    pub level_orders: Vec<(usize, Vec<String>)>,
}

impl Sheet {
    /// `names` are those of all the file's columns, or none, and `origins` are the columns that are kept.
    pub fn new(names: &[String], origins: Vec<usize>, unit: &'static str) -> Self {
        let (file_names, names) =
            (names.to_vec(), origins.iter().filter_map(|&origin| names.get(origin).cloned()).collect());
        Self {
            file_names,
            names,
            roles: Vec::new(),
            marks: Marks::default(),
            named: Vec::new(),
            level_orders: Vec::new(),
            blocks: Vec::new(),
            warnings: Vec::new(),
            unit,
            origins,
        }
    }

    pub fn width(&self) -> usize {
        self.origins.len()
    }

    pub fn rows(&self) -> impl Iterator<Item = (usize, &[f64])> {
        self.blocks.iter().flat_map(|block| block.lines.iter().copied().zip(block.values.chunks(self.width().max(1))))
    }

    pub fn column(&self, wanted: &str) -> Option<usize> {
        self.names.iter().position(|name| canonical(name) == wanted)
    }

    /// The sheet's column for one of the file's that it has kept.
    pub fn place_of(&self, origin: usize) -> usize {
        self.origins.iter().position(|&kept| kept == origin).unwrap_or(0)
    }

    /// The file's column that a text such as `kind=used` names, and any value.
    pub fn column_and_value<'a>(&self, text: &'a str) -> Result<(usize, Option<&'a str>)> {
        selection::find_with_value(text, &self.file_names, self.origins.iter().max().map_or(0, |last| last + 1))
    }

    /// A cell for messages, by the file's own column number.
    pub fn place(&self, line: usize, origin: usize) -> String {
        match self.origins.iter().position(|&kept| kept == origin) {
            Some(column) => format!("{} {line}, {}", self.unit, self.column_name(column)),
            None => format!("{} {line}, column {}", self.unit, origin + 1),
        }
    }

    /// The same by the sheet's column.
    pub fn cell(&self, line: usize, column: usize) -> String {
        self.place(line, self.origins[column])
    }

    pub fn column_name(&self, column: usize) -> String {
        let name = self.names.get(column).filter(|name| !name.is_empty());
        format!(
            "column {}{}",
            self.origins[column] + 1,
            name.map_or(String::new(), |name| format!(" ({})", quote(name)))
        )
    }

    /// Says which columns bear names that a score or a state, whichever `kind` they are taken for, hardly ever has.
    pub fn doubt_columns(&mut self, kind: &str) {
        for column in (0..self.names.len()).filter(|&column| is_bookkeeping(&self.names[column])) {
            let name = self.column_name(column);
            self.warnings.push(message!(
                "{name} is taken for a {kind}, which changes every result"; Flag::Columns.given(&format!("if it is none, name the {kind}s with"))
            ));
        }
    }

    /// Keeps the given columns, in that order.
    pub fn select(&mut self, columns: &[usize]) {
        let width = self.width();
        self.blocks.par_iter_mut().for_each(|block| block.select(columns, width));
        self.select_names(columns);
    }

    /// The rest of [`Self::select`], once the blocks have done theirs.
    pub fn select_names(&mut self, columns: &[usize]) {
        self.names = columns.iter().filter_map(|&column| self.names.get(column).cloned()).collect();
        self.origins = columns.iter().map(|&column| self.origins[column]).collect();
    }

    pub fn retain(&mut self, keep: impl Fn(&[f64]) -> bool) {
        let width = self.width();
        for block in &mut self.blocks {
            let kept = || block.lines.iter().zip(block.values.chunks(width)).filter(|(_, row)| keep(row));
            *block = Block {
                values: kept().flat_map(|(_, row)| row).copied().collect(),
                lines: kept().map(|(line, _)| *line).collect(),
            };
        }
    }

    pub fn check_finite(&self, line: usize, row: &[f64], from: usize) -> Result<()> {
        if all_finite(&row[from..]) {
            return Ok(());
        }
        match (from..row.len()).find(|&column| !row[column].is_finite()) {
            Some(column) if row[column].is_nan() => {
                let fault =
                    message!("{} holds NaN, a missing value", self.cell(line, column); "fill it in or remove the row");
                Err(Refusal::Input(fault.on(Topic::Missing)))
            }
            Some(column) => refuse!(
                "{} is infinite", self.cell(line, column); "give a finite number or remove the row"
            ),
            None => Ok(()),
        }
    }

    pub fn to_matrix(&self) -> Result<DMatrix<f64>> {
        self.rows().try_for_each(|(line, row)| self.check_finite(line, row, 0))?;
        memory::require(8.0 * (self.rows().count() * self.width()) as f64, "reading it", "use fewer rows")?;
        Ok(DMatrix::from_row_iterator(self.rows().count(), self.width(), self.rows().flat_map(|(_, row)| row).copied()))
    }

    /// Removes the columns that say where each row was drawn, and returns them.
    pub fn take_labels(&mut self) -> Labels {
        let values = |kinds: &[&str]| match self.label_column(kinds) {
            Some(column) => self.rows().map(|(_, row)| row[column]).collect(),
            None => Vec::new(),
        };
        let labels = Labels { chain: values(CHAIN), draw: values(DRAW) };
        let others = Vec::from_iter((0..self.width()).filter(|&column| !self.is_label(column)));
        if others.len() < self.width() {
            self.select(&others);
        }
        labels
    }

    /// Whether a column says where each row was drawn.
    pub fn is_label(&self, column: usize) -> bool {
        self.names.get(column).is_some_and(|name| is_label(name)) && !self.named.contains(&self.origins[column])
    }

    fn label_column(&self, kinds: &[&str]) -> Option<usize> {
        (0..self.names.len()).find(|&column| self.is_label(column) && is_one_of(&self.names[column], kinds))
    }

    /// Removes the columns of Stan's sampler, of which `iter__` orders the draws. Returns how many transitions diverged.
    fn take_sampler_statistics(&mut self, labels: &mut Labels) -> usize {
        let is_variable = |&column: &usize| {
            self.names.get(column).is_none_or(|name| !is_sampler_statistic(name))
                || self.named.contains(&self.origins[column])
        };
        let (variables, statistics): (Vec<usize>, Vec<usize>) = (0..self.width()).partition(is_variable);
        if variables.is_empty() || statistics.is_empty() {
            return 0;
        }
        let values = |name: &str| {
            let column = statistics.iter().find(|&&column| self.names[column] == name);
            column.map_or(Vec::new(), |&column| self.rows().map(|(_, row)| row[column]).collect())
        };
        if labels.draw.is_empty() && !labels.chain.is_empty() {
            labels.draw = values("iter__");
        }
        let divergences = values("divergent__").iter().filter(|&&flag| flag > 0.0).count();
        self.select(&variables);
        divergences
    }

    /// Only beside a column `chain` are `draw` and `iteration` taken for labels and not for variables.
    pub fn take_observations(&mut self) -> Result<Observations> {
        let labelled = self.label_column(CHAIN).is_some() && !(0..self.width()).all(|column| self.is_label(column));
        let mut labels = if labelled { self.take_labels() } else { Labels::default() };
        let divergences = self.take_sampler_statistics(&mut labels);
        self.check_no_data_values(0..self.width(), |_| true)?;
        let mut observations = Observations::new(self.to_matrix()?);
        let Marks { groups, weights, log_densities, covariates, coding, dropped, .. } = std::mem::take(&mut self.marks);
        (observations.covariates, observations.coding, observations.dropped) = (covariates, coding, dropped);
        (observations.names, observations.labels, observations.log_densities) =
            (self.names.clone(), labels, log_densities);
        self.warnings.extend(observations.find_time_axis());
        observations.divergences = divergences;
        if !groups.is_empty() {
            observations =
                observations.groups(&groups.iter().map(|&label| label_bits(label) as usize).collect::<Vec<_>>())?;
        }
        Ok(if weights.is_empty() { observations } else { observations.weights(&weights)? })
    }
}

//! Rows of numbers with optional names, whatever file they came from.

use super::names::{CHAIN, DRAW, LOG_RATIO, SOURCE, canonical, is_bookkeeping, is_label, is_one_of};
use crate::error::{Result, refuse};
use crate::format::{quote, show};
use crate::memory;
use crate::message::{Flag, Message, message};
use crate::numeric::linear::all_finite;
use crate::sample::as_infinite;
use crate::sample::chains::Labels;
use crate::sample::observations::Observations;
use crate::table::{Table, TableBuilder};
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

pub struct Sheet {
    /// One for each column, or none.
    pub names: Vec<String>,
    width: usize,
    pub blocks: Vec<Block>,
    pub warnings: Vec<Message>,
    /// What messages call a row.
    unit: &'static str,
    /// The file's number, from zero, for each column.
    pub origins: Vec<usize>,
    /// The names of all the file's columns.
    pub file_names: Vec<String>,
}

impl Sheet {
    /// `names` are those of all the file's columns, or none, and `origins` are the columns that are kept.
    pub fn new(names: &[String], origins: Vec<usize>, unit: &'static str) -> Self {
        let (file_names, names) =
            (names.to_vec(), origins.iter().filter_map(|&origin| names.get(origin).cloned()).collect());
        Self { file_names, names, width: origins.len(), blocks: Vec::new(), warnings: Vec::new(), unit, origins }
    }

    pub fn width(&self) -> usize {
        self.width
    }

    pub fn rows(&self) -> impl Iterator<Item = (usize, &[f64])> {
        self.blocks.iter().flat_map(|block| block.lines.iter().copied().zip(block.values.chunks(self.width.max(1))))
    }

    pub fn column(&self, wanted: &str) -> Option<usize> {
        self.names.iter().position(|name| canonical(name) == wanted)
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
        let width = self.width;
        self.blocks.par_iter_mut().for_each(|block| {
            let mut row = vec![0.0; width];
            for index in 0..block.lines.len() {
                row.copy_from_slice(&block.values[index * width..][..width]);
                columns
                    .iter()
                    .zip(&mut block.values[index * columns.len()..])
                    .for_each(|(&column, value)| *value = row[column]);
            }
            block.values.truncate(block.lines.len() * columns.len());
        });
        self.names = columns.iter().filter_map(|&column| self.names.get(column).cloned()).collect();
        self.origins = columns.iter().map(|&column| self.origins[column]).collect();
        self.width = columns.len();
    }

    pub fn retain(&mut self, keep: impl Fn(&[f64]) -> bool) {
        for block in &mut self.blocks {
            let kept = || block.lines.iter().zip(block.values.chunks(self.width)).filter(|(_, row)| keep(row));
            *block = Block {
                values: kept().flat_map(|(_, row)| row).copied().collect(),
                lines: kept().map(|(line, _)| *line).collect(),
            };
        }
    }

    fn check_finite(&self, line: usize, row: &[f64], from: usize) -> Result<()> {
        if all_finite(&row[from..]) {
            return Ok(());
        }
        match (from..row.len()).find(|&column| !row[column].is_finite()) {
            Some(column) if row[column].is_nan() => {
                refuse!("{} holds NaN, a missing value; fill it in or remove the row", self.cell(line, column))
            }
            Some(column) => refuse!("{} is infinite; give a finite number or remove the row", self.cell(line, column)),
            None => Ok(()),
        }
    }

    pub fn to_matrix(&self) -> Result<DMatrix<f64>> {
        self.rows().try_for_each(|(line, row)| self.check_finite(line, row, 0))?;
        memory::require(8.0 * (self.rows().count() * self.width) as f64, "reading it", "use fewer rows")?;
        Ok(DMatrix::from_row_iterator(self.rows().count(), self.width, self.rows().flat_map(|(_, row)| row).copied()))
    }

    /// Removes the columns that say where each row was drawn, and returns them.
    pub fn take_labels(&mut self) -> Labels {
        let values = |kinds: &[&str]| match self.names.iter().position(|name| is_one_of(name, kinds)) {
            Some(column) => self.rows().map(|(_, row)| row[column]).collect(),
            None => Vec::new(),
        };
        let labels = Labels { chain: values(CHAIN), draw: values(DRAW) };
        if self.names.iter().any(|name| is_label(name)) {
            self.select(&(0..self.width).filter(|&column| !is_label(&self.names[column])).collect::<Vec<_>>());
        }
        labels
    }

    /// Only beside a column `chain` are `draw` and `iteration` taken for labels and not for variables.
    pub fn into_observations(mut self) -> Result<Observations> {
        let labelled =
            self.names.iter().any(|name| is_one_of(name, CHAIN)) && !self.names.iter().all(|name| is_label(name));
        let labels = if labelled { self.take_labels() } else { Labels::default() };
        let mut observations = Observations::new(self.to_matrix()?);
        (observations.names, observations.labels) = (self.names, labels);
        Ok(observations)
    }

    pub fn into_table(mut self) -> Result<Table> {
        let labels = self.take_labels();
        for (column, name) in self.names.iter().enumerate() {
            let reserved = [SOURCE, LOG_RATIO].contains(&canonical(name).as_str());
            if name.is_empty()
                || self.names[..column]
                    .iter()
                    .any(|other| other == name || (reserved && canonical(other) == canonical(name)))
            {
                refuse!(
                    "column {} is named {}, which is empty or taken; give each column its own name",
                    self.origins[column] + 1,
                    quote(name)
                );
            }
        }
        let Some(log_ratio) = self.column(LOG_RATIO) else {
            refuse!("nothing is named log_ratio; save that array or field under this name");
        };
        let source = self.column(SOURCE);
        let scores = (0..self.width).filter(|&column| column != log_ratio && Some(column) != source);
        let order: Vec<usize> = source.into_iter().chain([log_ratio]).chain(scores).collect();
        if !order.is_sorted() {
            self.select(&order);
        }
        let first = usize::from(source.is_some());
        let (mut counts, mut by_source) = ([0; 2], <[Labels; 2]>::default());
        for (line, row) in self.rows() {
            let is_data = first == 0 || row[0] == 1.0;
            if !is_data && row[0] != 0.0 {
                refuse!("{} holds {}; write data or noise, or 1 for data and 0 for noise", self.cell(line, 0), row[0]);
            }
            let allowed = if is_data { f64::INFINITY } else { f64::NEG_INFINITY };
            let log_ratio = as_infinite(row[first]);
            if log_ratio == -allowed {
                let (kind, density) = if is_data { ("data", "model") } else { ("noise", "noise") };
                refuse!(
                    "{} is {}, so this {kind} point is impossible under the {density}; check that row",
                    self.cell(line, first),
                    show(row[first])
                );
            }
            // A row without weight needs no scores.
            if log_ratio != allowed {
                self.check_finite(line, row, first)?;
            }
            let (side, index) = (usize::from(!is_data), counts[0] + counts[1]);
            by_source[side].chain.extend(labels.chain.get(index));
            by_source[side].draw.extend(labels.draw.get(index));
            counts[side] += 1;
        }
        let mut builder = TableBuilder::new(self.names[first + 1..].to_vec(), counts)?;
        for block in self.blocks {
            block
                .values
                .chunks(self.width)
                .try_for_each(|row| builder.push(first == 0 || row[0] == 1.0, &row[first..]))?;
        }
        Ok(builder.finish(by_source))
    }
}

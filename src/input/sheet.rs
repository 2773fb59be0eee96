//! Rows of numbers with optional names, whatever file they came from.

use super::Shape;
use crate::error::{Result, refuse};
use crate::format::{quote, show};
use crate::sample::chains::Labels;
use crate::sample::observations::Observations;
use crate::table::{Table, TableBuilder, as_infinite};
use nalgebra::DMatrix;
use rayon::prelude::*;

pub const SOURCE: &str = "source";
pub const LOG_RATIO: &str = "log_ratio";
pub const CHAIN: &str = "chain";
const DRAWS: [&str; 2] = ["draw", "iteration"];

/// A run of rows.
#[derive(Default)]
pub struct Block {
    pub values: Vec<f64>,
    /// Where each row stood in the file.
    pub lines: Vec<usize>,
}

pub struct Sheet {
    /// One for each column, or none.
    names: Vec<String>,
    width: usize,
    pub blocks: Vec<Block>,
    pub warnings: Vec<String>,
    /// What messages call a row.
    unit: &'static str,
    /// The file's number, from zero, for each column.
    origins: Vec<usize>,
}

/// A name as it is compared: in lower case, with blanks, hyphens and dots as underscores.
pub fn canonical(name: &str) -> String {
    match name.trim().to_lowercase().replace([' ', '-', '.'], "_") {
        joined if joined == "logratio" => LOG_RATIO.into(),
        name => name,
    }
}

/// Whether the column says where a row was drawn. R's posterior writes `.chain`, and Stan `chain__`.
pub fn is_label_name(name: &str, kinds: &[&str]) -> bool {
    kinds.contains(&canonical(name).trim_matches('_'))
}

pub fn is_any_label_name(name: &str) -> bool {
    is_label_name(name, &[CHAIN]) || is_label_name(name, &DRAWS)
}

/// Whether R or pandas gives this name to a column of row names, whatever they are.
pub fn is_index_name(name: &str) -> bool {
    let name = canonical(name);
    ["", "___1", "rownames", "row_names", "rowname", "index", "level_0"].contains(&name.as_str())
        || name.starts_with("unnamed:")
}

impl Sheet {
    /// `skipped` columns of the file come before the first.
    pub fn new(names: Vec<String>, width: usize, unit: &'static str, skipped: usize) -> Self {
        Self {
            names,
            width,
            blocks: Vec::new(),
            warnings: Vec::new(),
            unit,
            origins: (skipped..skipped + width).collect(),
        }
    }

    pub fn rows(&self) -> impl Iterator<Item = (usize, &[f64])> {
        self.blocks.iter().flat_map(|block| block.lines.iter().copied().zip(block.values.chunks(self.width.max(1))))
    }

    pub fn column(&self, wanted: &str) -> Option<usize> {
        self.names.iter().position(|name| canonical(name) == wanted)
    }

    /// A cell for messages, by the file's own column number.
    pub fn place(&self, line: usize, origin: usize) -> String {
        let name = self.origins.iter().position(|&own| own == origin).and_then(|column| self.names.get(column));
        format!(
            "{} {line}, column {}{}",
            self.unit,
            origin + 1,
            name.map_or(String::new(), |name| format!(" ({})", quote(name)))
        )
    }

    /// Keeps the given columns, in that order.
    fn select(&mut self, columns: &[usize]) {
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

    /// Removes leading columns that only number the rows. A file read and saved again has several.
    pub fn drop_row_numbers(&mut self, shape: Shape) {
        while self.width > 1 {
            let (count, first) = (self.rows().count(), self.rows().next().map_or(0.0, |(_, row)| row[0]));
            let counts = (first == 0.0 || first == 1.0)
                && self.rows().enumerate().all(|(index, (_, row))| row[0] == first + index as f64);
            let plausible = if shape == Shape::Square { self.width > count } else { count >= 5 };
            let named = self.names.first().is_some_and(|name| is_index_name(name));
            let is_label = shape == Shape::Table && self.names.first().is_some_and(|name| is_any_label_name(name));
            if is_label || !(named || (counts && plausible)) {
                return;
            }
            if !named {
                self.warnings.push(format!("column {} only counts the rows, so it is ignored", self.origins[0] + 1));
            }
            self.select(&(1..self.width).collect::<Vec<_>>());
        }
    }

    fn check_finite(&self, line: usize, row: &[f64], from: usize) -> Result<()> {
        match (from..row.len()).find(|&column| !row[column].is_finite()) {
            Some(column) if row[column].is_nan() => refuse!(
                "{} holds NaN, a missing value; fill it in or remove the row",
                self.place(line, self.origins[column])
            ),
            Some(column) => refuse!(
                "{} is infinite; give a finite number or remove the row",
                self.place(line, self.origins[column])
            ),
            None => Ok(()),
        }
    }

    pub fn to_matrix(&self) -> Result<DMatrix<f64>> {
        self.rows().try_for_each(|(line, row)| self.check_finite(line, row, 0))?;
        Ok(DMatrix::from_row_iterator(self.rows().count(), self.width, self.rows().flat_map(|(_, row)| row).copied()))
    }

    /// Removes the columns that say where each row was drawn, and returns them.
    fn take_labels(&mut self) -> Labels {
        let values = |kinds: &[&str]| match self.names.iter().position(|name| is_label_name(name, kinds)) {
            Some(column) => self.rows().map(|(_, row)| row[column]).collect(),
            None => Vec::new(),
        };
        let labels = Labels { chain: values(&[CHAIN]), draw: values(&DRAWS) };
        if self.names.iter().any(|name| is_any_label_name(name)) {
            self.select(&(0..self.width).filter(|&column| !is_any_label_name(&self.names[column])).collect::<Vec<_>>());
        }
        labels
    }

    /// Only beside a column `chain` are `draw` and `iteration` taken for labels and not for variables.
    pub fn into_observations(mut self) -> Result<Observations> {
        let labelled = self.names.iter().any(|name| is_label_name(name, &[CHAIN]))
            && !self.names.iter().all(|name| is_any_label_name(name));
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
                refuse!(
                    "{} holds {}; write data or noise, or 1 for data and 0 for noise",
                    self.place(line, self.origins[0]),
                    row[0]
                );
            }
            let allowed = if is_data { f64::INFINITY } else { f64::NEG_INFINITY };
            let log_ratio = as_infinite(row[first]);
            if log_ratio == -allowed {
                let (own, density) = if is_data { ("data", "model") } else { ("noise", "noise") };
                refuse!(
                    "{} is {}, so this {own} point is impossible under the {density}; check that row",
                    self.place(line, self.origins[first]),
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

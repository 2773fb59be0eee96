//! A sheet as a table of data rows and noise rows.

use super::Roles;
use super::cell::unknown_source;
use super::names::{LOG_RATIO, SOURCE, canonical};
use super::sheet::Sheet;

use crate::error::{Refusal, Result, refuse};
use crate::format::{quote, show};
use crate::message::{Flag, message};
use crate::numeric::linear::all_finite;

use crate::sample::as_infinite;
use crate::sample::chains::Labels;

use crate::table::{Table, TableBuilder};

pub fn lacks_log_ratio() -> Refusal {
    Refusal::Input(
        message!("no column is named log_ratio"; "give a header such as source,log_ratio,score1,score2", Flag::Source.given("name the column that tells data from noise with")),
    )
}

impl Sheet {
    pub fn take_table(&mut self, roles: &Roles) -> Result<Table> {
        let labels = self.take_labels();
        for (column, name) in self.names.iter().enumerate() {
            let reserved = [SOURCE, LOG_RATIO].contains(&canonical(name).as_str());
            if name.is_empty()
                || self.names[..column]
                    .iter()
                    .any(|other| other == name || (reserved && canonical(other) == canonical(name)))
            {
                refuse!(
                    "column {} is named {}, which is empty or taken", self.origins[column] + 1, quote(name);
                    "give each column its own name"
                );
            }
        }
        let (source, log_ratio) = (self.column(SOURCE), self.column(LOG_RATIO));
        if log_ratio.is_none() && !roles.replace_log_ratio() {
            return Err(lacks_log_ratio());
        }
        if source.is_none() && (log_ratio.is_none() || roles.sets.is_some()) {
            refuse!("no column tells data from noise"; Flag::Source.given("name it with"));
        }
        let scores = (0..self.width()).filter(|&column| Some(column) != log_ratio && Some(column) != source);
        let order: Vec<usize> = source.into_iter().chain(log_ratio).chain(scores).collect();
        if !order.is_sorted() {
            self.select(&order);
        }
        // The last column before the scores.
        let first = usize::from(source.is_some() && log_ratio.is_some());
        let mut sources = Vec::new();
        for block in &self.blocks {
            let rows = || block.values.chunks_exact(self.width());
            let is_usual = |row: &[f64]| {
                (source.is_none() || row[0] == 1.0 || row[0] == 0.0) && as_infinite(row[first]).is_finite()
            };
            if !(all_finite(&block.values) && rows().all(is_usual)) {
                block
                    .lines
                    .iter()
                    .zip(rows())
                    .try_for_each(|(&line, row)| self.check_row(line, row, source.is_some(), first))?;
            }
            sources.extend(rows().map(|row| source.is_none() || row[0] == 1.0));
        }
        let is_used = |row: &[f64]| log_ratio.is_none() || as_infinite(row[first]).is_finite();
        self.check_no_data_values(first + 1..self.width(), is_used)?;
        let of_side = |labels: &[f64], side: bool| {
            labels.iter().zip(&sources).filter(|pair| *pair.1 == side).map(|pair| *pair.0).collect()
        };
        let by_source =
            [true, false].map(|side| Labels { chain: of_side(&labels.chain, side), draw: of_side(&labels.draw, side) });
        let counts = [true, false].map(|side| sources.iter().filter(|&&is_data| is_data == side).count());
        let names = self.names[first + 1..].to_vec();
        let (width, marks) = (self.width(), std::mem::take(&mut self.marks));

        let mut builder = if roles.sets.is_some() {
            TableBuilder::for_sets(names, counts)?
        } else {
            TableBuilder::new(names, counts)?
        };
        let mut kinds = sources.iter();
        for block in std::mem::take(&mut self.blocks) {
            for (row, &is_data) in block.values.chunks_exact(width).zip(&mut kinds) {
                builder.push(is_data, log_ratio.map_or(0.0, |_| row[first]), &row[first + 1..])?;
            }
        }
        builder.finish(by_source).marked(&marks, &sources, roles.source.is_some())
    }

    /// The log-ratio is in column `first`, and any source before it.
    fn check_row(&self, line: usize, row: &[f64], has_source: bool, first: usize) -> Result<()> {
        let is_data = !has_source || row[0] == 1.0;
        if has_source && row[0].is_nan() || row[first].is_nan() {
            return self.check_finite(line, row, 0);
        }
        if !is_data && row[0] != 0.0 {
            return Err(Refusal::Input(unknown_source(&show(row[0])).of(&self.cell(line, 0))));
        }
        let allowed = if is_data { f64::INFINITY } else { f64::NEG_INFINITY };
        let log_ratio = as_infinite(row[first]);
        if log_ratio == -allowed {
            let (kind, density) = if is_data { ("data", "model") } else { ("noise", "noise") };
            refuse!(
                "{} is {}, so this {kind} point is impossible under the {density}", self.cell(line, first), show(row[first]);
                "check that row"
            );
        }
        // A row without weight needs no scores.
        if log_ratio == allowed { Ok(()) } else { self.check_finite(line, row, first) }
    }
}

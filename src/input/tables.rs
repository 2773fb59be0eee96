//! A sheet as a table of data rows and noise rows.

use super::Roles;
use super::names::{LOG_RATIO, SOURCE, canonical, is_label};
use super::sheet::Sheet;
use crate::error::{Refusal, Result, refuse};
use crate::format::{quote, show};
use crate::message::{Flag, message};
use crate::numeric::linear::all_finite;
use crate::rules;
use crate::sample::as_infinite;
use crate::sample::chains::Labels;
use crate::sample::marks::label_bits;
use crate::table::{Table, TableBuilder};
use std::collections::HashMap;

/// Rows on which a column's values are compared with those of a design.
const GLIMPSE: usize = 2000;

pub fn lacks_log_ratio() -> Refusal {
    Refusal::Input(
        message!("no column is named log_ratio"; "give a header such as source,log_ratio,score1,score2", Flag::Source.given("name the column that tells data from noise with")),
    )
}

impl Sheet {
    /// Names the scores whose values are those of the label of a matched set, or of a weight.
    pub fn doubt_design(&mut self, roles: &Roles) {
        let Some(source) = self.column(SOURCE) else { return };
        let is_score = |&column: &usize| {
            column != source && Some(column) != self.column(LOG_RATIO) && !is_label(&self.names[column])
        };
        let scores: Vec<usize> = (0..self.width()).filter(is_score).collect();
        let first_of = |kind: f64| {
            self.rows().map(|(_, row)| row).filter(|row| row[source] == kind).take(GLIMPSE).collect::<Vec<_>>()
        };
        let sides = [1.0, 0.0].map(first_of);
        if sides.iter().any(|rows| rows.len() < rules::TELLING_ROWS) {
            return;
        }
        let labels_sets = |column: usize| {
            let bits = |row: &[f64]| label_bits(row[column]);
            let mut counts: HashMap<u64, [usize; 2]> = HashMap::with_capacity(GLIMPSE);
            sides[0].iter().for_each(|row| _ = counts.insert(bits(row), [0; 2]));
            // Most columns fail on a few rows: their values repeat among the data, or the noise has others.
            let is_near = |row: &&&[f64]| counts.contains_key(&bits(row)) || row[column].fract() == 0.0;
            if 10 * counts.len() < 9 * sides[0].len()
                || 2 * sides[1].iter().take(50).filter(is_near).count() < sides[1].len().min(50)
            {
                return false;
            }
            self.rows().for_each(|(_, row)| {
                _ = counts.entry(bits(row)).and_modify(|count| count[usize::from(row[source] == 0.0)] += 1)
            });
            10 * counts.values().filter(|count| count[0] == 1 && count[1] > 0).count() >= 9 * counts.len()
        };
        let weighs = |column: usize| {
            let is_constant = |rows: &Vec<&[f64]>| rows.iter().all(|row| row[column] == rows[0][column]);
            let others =
                |side: usize| sides[1 - side].iter().filter(|row| row[column] != sides[side][0][column]).count();
            (0..2).any(|side| is_constant(&sides[side]) && 2 * others(side) > sides[1 - side].len())
                && sides.iter().flatten().all(|row| row[column] > 0.0)
        };
        let doubt = |column: usize| match self.column_name(column) {
            name if roles.sets.is_none() && labels_sets(column) => Some(
                message!("{name} looks like the label of matched sets, which a plain fit ignores at the price of a bias"; Flag::Sets.set_to("if it is, give", &self.names[column])),
            ),
            name if roles.row_weights.is_none() && weighs(column) => Some(
                message!("{name} looks like a weight, but is taken for a score"; Flag::RowWeights.set_to("if it is one, give", &self.names[column])),
            ),
            _ => None,
        };
        let doubts: Vec<_> = scores.into_iter().filter_map(doubt).collect();
        self.warnings.extend(doubts);
    }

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
                    "column {} is named {}, which is empty or taken; give each column its own name",
                    self.origins[column] + 1,
                    quote(name)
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
        // Without a log-ratio, the source's cell is set to zero and serves as one.
        let first = usize::from(source.is_some() && log_ratio.is_some());
        let (mut sources, mut is_plain) = (Vec::new(), true);
        for block in &self.blocks {
            let rows = || block.values.chunks_exact(self.width());
            let is_usual = |row: &[f64]| {
                (source.is_none() || row[0] == 1.0 || row[0] == 0.0) && as_infinite(row[first]).is_finite()
            };
            if !(all_finite(&block.values) && rows().all(is_usual)) {
                is_plain = false;
                block
                    .lines
                    .iter()
                    .zip(rows())
                    .try_for_each(|(&line, row)| self.check_row(line, row, source.is_some(), first))?;
            }
            sources.extend(rows().map(|row| source.is_none() || row[0] == 1.0));
        }
        let of_side = |labels: &[f64], side: bool| {
            labels.iter().zip(&sources).filter(|pair| *pair.1 == side).map(|pair| *pair.0).collect()
        };
        let by_source =
            [true, false].map(|side| Labels { chain: of_side(&labels.chain, side), draw: of_side(&labels.draw, side) });
        let counts = [true, false].map(|side| sources.iter().filter(|&&is_data| is_data == side).count());
        let (names, width, marks) = (self.names[first + 1..].to_vec(), self.width(), std::mem::take(&mut self.marks));
        let mut builder = if roles.sets.is_some() {
            TableBuilder::in_order(names, counts)?
        } else {
            TableBuilder::new(names, counts)?
        };
        for mut block in std::mem::take(&mut self.blocks) {
            for row in block.values.chunks_mut(width) {
                let is_data = source.is_none() || row[0] == 1.0;
                if log_ratio.is_none() {
                    row[0] = 0.0;
                }
                if is_plain {
                    builder.push_finite(is_data, &row[first..]);
                } else {
                    builder.push(is_data, &row[first..])?;
                }
            }
        }
        builder.finish(by_source).marked(&marks, &sources, roles.source.is_some())
    }

    /// The log-ratio is in column `first`, and any source before it.
    fn check_row(&self, line: usize, row: &[f64], has_source: bool, first: usize) -> Result<()> {
        let is_data = !has_source || row[0] == 1.0;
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
        if log_ratio == allowed { Ok(()) } else { self.check_finite(line, row, first) }
    }
}

//! Tables for people: names to the left, numbers aligned on the decimal point, notes at the end.

use super::digits;
use crate::error::Refusal;
use crate::message::Wording;
use nalgebra::DMatrix;
use std::fmt;

pub struct Table {
    header: Vec<String>,
    /// The cells, and a note that follows the last of them.
    rows: Vec<(Vec<String>, String)>,
}

/// Text with nothing in it that a terminal or an XML parser would act on.
pub fn printable(text: &str) -> String {
    text.chars().map(|c| if c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}') { ' ' } else { c }).collect()
}

/// The status and the reason, as they stand beside a name.
pub fn verdict(wording: &dyn Wording, error: &Refusal) -> String {
    format!("{}: {}", error.status(), error.worded(wording))
}

/// Whether each result is the least, as far as the errors can tell. A lone result wins nothing. `measure`
/// gives the value and its error.
pub fn best<T>(results: &[Result<T, Refusal>], measure: impl Fn(&T) -> (f64, f64)) -> Vec<bool> {
    let least = results.iter().flatten().map(&measure).min_by(|a, b| a.0.total_cmp(&b.0));
    let Some((least, least_error)) = least.filter(|_| results.len() > 1) else { return vec![false; results.len()] };
    let ties = |(value, error): (f64, f64)| value - least <= error.max(least_error);
    results.iter().map(|result| result.as_ref().is_ok_and(|found| ties(measure(found)))).collect()
}

impl Table {
    pub fn new(header: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { header: header.into_iter().map(|name| printable(&name.into())).collect(), rows: Vec::new() }
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = String>, note: &str) {
        self.rows.push((cells.into_iter().map(|cell| printable(&cell)).collect(), printable(note)));
    }

    pub fn ranked_row(&mut self, cells: impl IntoIterator<Item = String>, best: bool) {
        self.row(cells, if best { "<- best" } else { "" });
    }

    pub fn verdict_row(&mut self, wording: &dyn Wording, name: &str, error: &Refusal) {
        self.row([name.to_string()], &verdict(wording, error));
    }
}

/// The characters before and from the decimal point of a cell's first number.
fn halves(cell: &str) -> (usize, usize) {
    let before = cell.chars().take_while(|c| !".e %".contains(*c)).count();
    (before, cell.chars().count() - before)
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines = vec![String::new(); self.rows.len() + 1];
        for (column, title) in self.header.iter().enumerate() {
            let cells = || self.rows.iter().filter_map(|(cells, _)| cells.get(column));
            let after = cells().map(|cell| halves(cell).1).max().unwrap_or(0);
            let pad = |cell: &String| {
                if column == 0 { cell.clone() } else { format!("{cell}{}", " ".repeat(after - halves(cell).1)) }
            };
            let width = cells().map(|cell| pad(cell).chars().count()).fold(title.chars().count(), usize::max);
            let all =
                [Some(title.clone())].into_iter().chain(self.rows.iter().map(|(cells, _)| cells.get(column).map(pad)));
            for (line, cell) in lines.iter_mut().zip(all) {
                match cell {
                    Some(cell) if column == 0 => *line += &format!("{cell:<width$}"),
                    Some(cell) => *line += &format!("  {cell:>width$}"),
                    None => {}
                }
            }
        }
        let notes = [""].into_iter().chain(self.rows.iter().map(|(_, note)| note.as_str()));
        let only_verdicts = self.rows.iter().all(|(cells, _)| cells.len() == 1);
        lines
            .iter()
            .zip(notes)
            .skip(usize::from(only_verdicts))
            .try_for_each(|(line, note)| writeln!(f, "{}", format!("{line}  {note}").trim_end()))
    }
}

pub fn effective_sizes((data, noise): (f64, f64)) -> String {
    let noise = if noise > 0.0 { format!(" and {noise:.0} noise points") } else { String::new() };
    format!("As chains, the rows are worth {data:.0} independent data points{noise}.")
}

/// Entries are shown to `precision` of their natural size.
pub fn matrix_table(title: &str, names: &[String], matrix: &DMatrix<f64>, precision: f64) -> Table {
    let mut table = Table::new([title].into_iter().chain(names.iter().map(String::as_str)));
    for (i, name) in names.iter().enumerate() {
        let cell = |j: usize| {
            digits::bounded(matrix[(i, j)], precision * matrix[(i, i)].abs().sqrt() * matrix[(j, j)].abs().sqrt(), 6)
        };
        table.row([name.clone()].into_iter().chain((0..names.len()).map(cell)), "");
    }
    table
}

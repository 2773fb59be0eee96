//! A sweep's output, a row at a time.

use super::grid::Vary;
use crate::error::{Refusal, Result, refuse};
use crate::estimator::Estimator;
use crate::format::short;
use crate::message::Message;
use crate::report::Format;
use crate::report::render::entry::{Entry, entry, prediction_values};
use crate::report::render::text::{printable, verdict};
use crate::report::render::{csv, digits, measure};
use crate::report::setup::{Named, Setup};
use crate::theory::prediction::Prediction;
use serde_json::Value;

pub struct Rows<'a> {
    pub format: Format,
    pub setup: &'a Setup,
    pub axes: &'a [Vary],
    pub estimators: &'a [Named<Estimator>],
    pub n_data: Option<usize>,
    /// Keys that end every row.
    pub trailing: Entry,
    /// Whether the rows are also kept, as keys.
    pub keeps: bool,
}

impl Rows<'_> {
    pub fn entry(&self, values: &[f64], name: &str, result: &Result<Prediction>) -> Entry {
        let varied =
            self.axes.iter().zip(values).map(|(axis, &value)| {
                (axis.name.clone(), if axis.whole { (value as u64).into() } else { value.into() })
            });
        let numbers = prediction_values(result.as_ref().ok(), self.n_data).into();
        let mut described = entry(self.setup.wording, name, result.as_ref().map(|found| &found.messages[..]), numbers);
        self.setup.name_estimators([&mut described]);
        varied.chain(described).chain(self.trailing.clone()).collect()
    }

    /// Refuses a varied value whose name every row already has.
    pub fn check_names(&self) -> Result<()> {
        let fixed = self.blank_entry(&[]);
        if let Some(axis) = self.axes.iter().find(|axis| fixed.contains_key(&axis.name)) {
            refuse!("'{}' names a column of the output", axis.name; "give the parameter another name");
        }
        Ok(())
    }

    fn blank_entry(&self, values: &[f64]) -> Entry {
        self.entry(values, "", &Err(Refusal::Unreliable(Message::default())))
    }

    /// Text and CSV have a header in the first shard only, so that the shards concatenate.
    pub fn header(&self, problem: Entry, summary: &str, first_shard: bool) -> String {
        match self.format {
            Format::Json => format!("{{\"problem\":{},\"results\":[", Value::Object(problem)),
            _ if !first_shard => String::new(),
            Format::Csv => csv::header(&self.blank_entry(&vec![0.0; self.axes.len()])),
            Format::Text => {
                let heading = measure::trace(self.setup.loss());
                let titles = [&heading, "data part", "noise part"]
                    .into_iter()
                    .chain(self.n_data.map(|_| measure::error(self.setup.loss())))
                    .map(String::from);
                format!(
                    "{}\n{}\n{}",
                    printable(summary),
                    self.setup.preamble(),
                    self.text_line(self.axes.iter().map(|axis| axis.name.clone()), self.setup.name_heading(), titles)
                )
            }
        }
    }

    /// In JSON, every row but the `first` begins with the comma that follows the one before.
    pub fn row(&self, values: &[f64], name: &str, result: &Result<Prediction>, first: bool) -> String {
        let varied = values.iter().map(|&value| short(value));
        match (self.format, result) {
            (Format::Json, _) => {
                format!("{}\n{}", if first { "" } else { "," }, Value::Object(self.entry(values, name, result)))
            }
            (Format::Csv, _) => csv::row(&self.entry(values, name, result)),
            (Format::Text, Err(error)) => {
                self.text_line(varied, name, [verdict(self.setup.wording, error)].into_iter())
            }
            (Format::Text, Ok(found)) => {
                let parts = digits::parts(found).take(2);
                let mse = self.n_data.map(|n_data| digits::multiple(found, found.mse(n_data as f64), 6));
                self.text_line(varied, name, [digits::trace(found)].into_iter().chain(parts).chain(mse))
            }
        }
    }

    pub fn footer(&self) -> &'static str {
        if self.format == Format::Json { "\n]}\n" } else { "" }
    }

    /// The widths are fixed, since the rows to come are unknown.
    fn text_line(
        &self,
        varied: impl Iterator<Item = String>,
        name: &str,
        cells: impl Iterator<Item = String>,
    ) -> String {
        let name_width = self
            .estimators
            .iter()
            .map(|estimator| estimator.name.chars().count())
            .fold(self.setup.name_heading().len(), usize::max);
        let varied: String = varied
            .zip(self.axes)
            .map(|(cell, axis)| format!("{cell:>width$}  ", width = axis.name.chars().count().max(10)))
            .collect();
        let cells: String = cells.map(|cell| format!("  {cell:>15}")).collect();
        printable(&format!("{varied}{name:<name_width$}{cells}")) + "\n"
    }
}

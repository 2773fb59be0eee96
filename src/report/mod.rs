//! Each command's answer as keys, a text table and a chart. A front end only parses, calls and prints.
//!
//! A [`Question`] holds the flags that all commands share, and each command's type holds its own.
//!
//! ```
//! use asym::report::{Format, Mse, Question, Silent};
//!
//! let mut question = Question::default();
//! question.nonlin = vec!["nc".into()];
//! let report = Mse::default().run(&question, &Silent)?;
//! assert_eq!(report.results()[0]["status"], "finite");
//! assert!(report.render(Format::Text).contains("46.43843721"));
//! # Ok::<(), asym::Error>(())
//! ```

pub(crate) mod chart;
mod command;
mod observer;
mod question;
pub(crate) mod render;
mod setup;
mod subject;

pub mod values;

pub use crate::inference::SavedFit;
pub use crate::message::{Action, CommandLine, Flag, Wording};
pub use crate::model::recipe::{CustomModel, CustomModel as OwnModel, ModelOptions};
pub use chart::Chart;
pub use command::*;
pub use observer::{Observer, Silent};
pub use question::Question;

use crate::error::{Error, Result};
use crate::inference::FittedModel;
use render::entry::{self, Entry};
use render::{csv, text};
use serde_json::{Map, Value};
use std::sync::Arc;

/// The form in which a report is written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// Tables for people.
    Text,
    /// One object with `problem` and `results`.
    Json,
    /// A row for each result.
    Csv,
}

/// A chart or an export, which an answer such as "infinite" may leave without content.
pub enum Attachment<T> {
    /// The content.
    Ready(T),
    /// Why there is none.
    Absent(&'static str),
}

/// Work that is done only if its result is asked for.
type Deferred<T> = Box<dyn Fn() -> Result<Attachment<T>> + Send + Sync>;

/// Everything that one command has to say.
pub struct Report {
    /// Keys of the JSON before `problem`.
    header: Entry,
    problem: Entry,
    entries: Vec<Entry>,
    /// The rows of the CSV, where they are not the entries themselves.
    csv_rows: Vec<Entry>,
    /// Begins with the problem in one line.
    text: String,
    /// A last line of the text, which other formats need not wait for.
    postscript: Box<dyn Fn() -> Option<String> + Send + Sync>,
    failure: Option<String>,
    chart: Deferred<Chart>,
    grid: Deferred<String>,
    fitted: Box<dyn Fn(usize) -> Option<Arc<FittedModel>> + Send + Sync>,
    wording: &'static dyn Wording,
}

impl Report {
    fn new(problem: Entry, summary: &str, wording: &'static dyn Wording) -> Self {
        Self {
            wording,
            header: Entry::new(),
            problem,
            entries: Vec::new(),
            csv_rows: Vec::new(),
            text: format!("{}\n", text::printable(summary)),
            postscript: Box::new(|| None),
            failure: None,
            chart: Box::new(|| Ok(Attachment::Absent("there is no chart"))),
            grid: Box::new(|| Ok(Attachment::Absent("there is no grid"))),
            fitted: Box::new(|_| None),
        }
    }

    /// Adds a paragraph to the text.
    fn say(&mut self, paragraph: impl std::fmt::Display) {
        self.text += &format!("\n{}\n", paragraph.to_string().trim_end());
    }

    /// All that is needed to repeat the run.
    pub fn problem(&self) -> &Map<String, Value> {
        &self.problem
    }

    /// The keys of each result.
    pub fn results(&self) -> &[Map<String, Value>] {
        &self.entries
    }

    /// The rows of the CSV: one for each result, or for each parameter or state of one.
    pub fn rows(&self) -> &[Map<String, Value>] {
        if self.csv_rows.is_empty() { &self.entries } else { &self.csv_rows }
    }

    /// The results' warnings, each once and after the name of its nonlinearity.
    pub fn warnings(&self) -> Vec<String> {
        let mut distinct = Vec::new();
        for warning in self.entries.iter().flat_map(entry::warnings) {
            if !distinct.contains(&warning) {
                distinct.push(warning);
            }
        }
        distinct
    }

    /// Why the work counts as failed although there is a report, as when a fit gave no estimate.
    pub fn failure(&self) -> Option<&str> {
        self.failure.as_deref()
    }

    /// The whole report, with a final line break.
    pub fn render(&self, format: Format) -> String {
        match format {
            Format::Text => {
                self.text.clone()
                    + &(self.postscript)().map_or(String::new(), |line| format!("\n{}\n", text::printable(&line)))
            }
            Format::Csv => csv::document(self.rows()),
            Format::Json => {
                let mut document = self.header.clone();
                document.insert("problem".into(), self.problem.clone().into());
                document.insert("results".into(), self.entries.iter().cloned().map(Value::Object).collect());
                format!("{:#}\n", Value::Object(document))
            }
        }
    }

    /// The fitted model of a result of `fit`, by its place, if it has an estimate.
    pub fn fitted_model(&self, place: usize) -> Option<Arc<FittedModel>> {
        (self.fitted)(place)
    }

    /// Computes the command's chart.
    pub fn chart(&self) -> Result<Attachment<Chart>, Error> {
        (self.chart)().map_err(|error| error.worded(self.wording))
    }

    /// Computes the densities of `noise-opt` on a grid, as CSV.
    pub fn grid(&self) -> Result<Attachment<String>, Error> {
        (self.grid)().map_err(|error| error.worded(self.wording))
    }
}

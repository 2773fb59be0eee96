//! Results on standard output, as text, JSON or CSV.

pub mod csv;
pub mod digits;
pub mod entry;
pub mod file;
pub mod progress;
pub mod text;

use crate::failure::{Outcome, warn};
use entry::Entry;
use serde_json::{Map, Value};
use std::io::{self, BufWriter, Write};

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Format {
    Text,
    Json,
    Csv,
}

/// Everything that one command has to say.
pub struct Report {
    format: Format,
    /// Keys of the JSON before `problem`.
    pub header: Map<String, Value>,
    problem: Map<String, Value>,
    pub entries: Vec<Entry>,
    /// The rows of the CSV, where they are not the entries themselves.
    pub csv_rows: Vec<Entry>,
    /// Begins with the problem in one line.
    text: String,
}

impl Report {
    pub fn new(format: Format, problem: Map<String, Value>, summary: String) -> Self {
        let text = format!("{}\n", text::printable(&summary));
        Self { format, header: Map::new(), problem, entries: Vec::new(), csv_rows: Vec::new(), text }
    }

    /// Adds a paragraph to the text.
    pub fn say(&mut self, paragraph: impl std::fmt::Display) {
        self.text += &format!("\n{}\n", paragraph.to_string().trim_end());
    }

    pub fn print(self) -> Outcome {
        let mut seen = Vec::new();
        for warning in self.entries.iter().flat_map(entry::warnings) {
            if !seen.contains(&warning) {
                warn(&warning);
                seen.push(warning);
            }
        }
        let mut out = BufWriter::new(io::stdout().lock());
        match self.format {
            Format::Text => out.write_all(self.text.as_bytes())?,
            Format::Csv => out.write_all(
                csv::document(if self.csv_rows.is_empty() { &self.entries } else { &self.csv_rows }).as_bytes(),
            )?,
            Format::Json => {
                let mut document = self.header;
                document.insert("problem".into(), self.problem.into());
                document.insert("results".into(), self.entries.into_iter().map(Value::Object).collect());
                writeln!(out, "{:#}", Value::Object(document))?;
            }
        }
        Ok(out.flush()?)
    }
}

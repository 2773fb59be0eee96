//! Entries as CSV, with text that no spreadsheet will run.

use super::entry::Entry;
use serde_json::Value;

/// A header from the first entry, and a row for each.
pub fn document(entries: &[Entry]) -> String {
    entries.first().map(header).into_iter().chain(entries.iter().map(row)).collect()
}

pub fn header(entry: &Entry) -> String {
    line(entry.keys().map(|key| text(key)))
}

pub fn row(entry: &Entry) -> String {
    line(entry.values().map(cell))
}

fn line(cells: impl Iterator<Item = String>) -> String {
    let mut writer = csv::WriterBuilder::new().buffer_capacity(512).from_writer(Vec::new());
    // Writing to memory cannot fail.
    let _ = writer.write_record(cells);
    String::from_utf8(writer.into_inner().unwrap_or_default()).unwrap_or_default()
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(words) => text(words),
        Value::Array(items) if items.iter().all(Value::is_string) => {
            text(&items.iter().filter_map(Value::as_str).collect::<Vec<_>>().join(";"))
        }
        other => other.to_string(),
    }
}

/// An apostrophe keeps a spreadsheet from reading the text as a formula.
fn text(words: &str) -> String {
    if words.trim_start().starts_with(['=', '+', '-', '@']) || words.starts_with(['\t', '\r']) {
        format!("'{words}")
    } else {
        words.into()
    }
}

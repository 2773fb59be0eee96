//! Works out a text file's layout from its first lines: delimiter, title, header and row names.

use super::Shape;
use super::cell::{is_missing, number, source};
use super::sheet::{LOG_RATIO, canonical, is_any_label_name, is_index_name};
use crate::error::{Result, refuse};

const SAMPLE_LINES: usize = 2100;
/// Lines that decide the delimiter.
const VOTERS: usize = 40;

/// Stands for any run of blanks.
pub const BLANKS: u8 = b' ';
/// Stands for no delimiter at all.
const SINGLE: u8 = b'\n';

pub struct Dialect {
    pub delimiter: u8,
    /// One for each column after the row names, or none.
    pub names: Vec<String>,
    pub has_row_names: bool,
    /// Cells in a row, row names included.
    pub width: usize,
    /// The byte and the line, counted from one, at which the numbers start.
    pub start: (usize, usize),
    pub warning: Option<String>,
}

struct Line<'a> {
    offset: usize,
    number: usize,
    text: &'a str,
}

/// A line without its ends and its comment. `#N/A` and its kin are a spreadsheet's cells, not comments.
pub fn content(line: &str) -> &str {
    let line = line.trim_matches(['\r', '\n', '\u{1a}', '\u{feff}']);
    let mut quoted = false;
    for (index, byte) in line.bytes().enumerate() {
        quoted ^= byte == b'"';
        let error_value = || {
            ["#N/A", "#NUM!", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?"]
                .iter()
                .any(|word| line[index..].starts_with(word))
        };
        if byte == b'#'
            && !quoted
            && line[..index].chars().next_back().is_none_or(char::is_whitespace)
            && !error_value()
        {
            return &line[..index];
        }
    }
    line
}

/// Whether a line holds nothing but blanks and delimiters.
pub fn is_blank(content: &str) -> bool {
    content.chars().all(|c| c.is_whitespace() || ",;|".contains(c))
}

/// The trimmed, unquoted cells of a line, without the empty ones at its end.
pub fn split(line: &str, delimiter: u8) -> Vec<String> {
    let clean = |cell: &str| {
        let cell = cell.trim();
        let unquoted = ['"', '\''].iter().find_map(|&quote| cell.strip_prefix(quote)?.strip_suffix(quote));
        unquoted.unwrap_or(cell).trim().to_string()
    };
    let mut cells: Vec<String> = if line.contains('"') {
        let spaced = line.trim().replace('\t', " ");
        let line = if delimiter == BLANKS { &spaced } else { line };
        // The csv crate honours a quote only at the very start of a cell.
        let mut parts: Vec<&str> = line.split('"').collect();
        parts
            .iter_mut()
            .step_by(2)
            .filter(|_| delimiter != BLANKS)
            .for_each(|outside| *outside = outside.trim_matches(' '));
        let tight = parts.join("\"");
        let mut reader = csv::ReaderBuilder::new()
            .has_headers(false)
            .delimiter(delimiter)
            .buffer_capacity(256)
            .from_reader(tight.as_bytes());
        let record = reader.records().next().and_then(|record| record.ok()).unwrap_or_default();
        record.iter().filter(|cell| delimiter != BLANKS || !cell.is_empty()).map(clean).collect()
    } else if delimiter == BLANKS {
        line.split_whitespace().map(clean).collect()
    } else {
        line.split(char::from(delimiter)).map(clean).collect()
    };
    while cells.last().is_some_and(String::is_empty) {
        cells.pop();
    }
    cells
}

fn numbers(cells: &[String]) -> usize {
    cells.iter().filter(|cell| number(cell).is_some()).count()
}

fn counts_up(cells: &[String]) -> bool {
    cells.iter().enumerate().all(|(index, cell)| *cell == index.to_string())
}

impl Dialect {
    pub fn sniff(text: &str, shape: Shape) -> Result<Self> {
        let (mut lines, mut comment, mut offset) = (Vec::new(), None, 0);
        for (index, raw) in text.split_inclusive('\n').enumerate() {
            let line = Line { offset, number: index + 1, text: content(raw) };
            offset += raw.len();
            if !is_blank(line.text) && !line.text.trim_matches('"').starts_with("sep=") {
                lines.push(line);
            } else if raw.to_lowercase().contains(LOG_RATIO) && lines.is_empty() {
                // NumPy's savetxt writes the header as a comment.
                comment = raw.trim().strip_prefix('#');
            }
            if lines.len() == if shape == Shape::Square { SAMPLE_LINES } else { 5 * VOTERS } {
                break;
            }
        }
        let delimiter = choose_delimiter(&lines, shape);
        let rows: Vec<Vec<String>> = lines.iter().map(|line| split(line.text, delimiter)).collect();
        let width = commonest_width(&rows);
        let Some(first) = (0..rows.len()).find(|&index| !is_preamble(&rows, index, width, shape)) else {
            refuse!("there are no rows of numbers");
        };
        // A named column with no values still ends each row with its delimiter.
        let slots = |index: usize| lines[index].text.matches(char::from(delimiter)).count();
        let has_empty_column =
            first > 0 && delimiter != BLANKS && rows[first - 1].len() > width && slots(first - 1) == slots(first);
        let width = if has_empty_column { rows[first - 1].len() } else { width };
        let fits = |names: &Vec<String>| names.len() + 1 >= width && names.len() <= width;
        let named = |names: &&Vec<String>| names.iter().any(|name| canonical(name) == LOG_RATIO);
        let from_comment = comment.map(|comment| split(comment, delimiter)).filter(fits);
        let header = rows[..first].iter().rev().find(named).or(rows[..first].last().filter(|names| fits(names)));
        let mut names = header.cloned().or(from_comment).unwrap_or_default();

        let body = &rows[first..];
        let labelled = body.iter().all(|row| {
            row.first().is_some_and(|cell| number(cell).is_none() && source(cell).is_none() && !is_missing(cell))
        });
        let counted = body.iter().enumerate().all(|(index, row)| row.first() == Some(&(index + 1).to_string()));
        // R's write.table leaves the row names without a header cell. A title can look the same.
        let headless = names.len() + 1 == width
            && width > 1
            && (labelled || counted || lines[first].text.trim_start().starts_with('"'));
        let labelled = labelled && !(names.len() == width && is_any_label_name(&names[0]));
        let has_row_names = headless || (width > 1 && (labelled || (names.len() == width && is_index_name(&names[0]))));
        if !names.is_empty() && names.len() != width && !headless && shape == Shape::Table {
            refuse!(
                "line {}: {width} cells, but the header has {} names; give each column a name",
                lines[first].number,
                names.len()
            );
        }
        if names.len() == width && has_row_names {
            names.remove(0);
        } else if names.len() != width && !headless {
            names.clear();
        }
        let like_a_row = (0..first.saturating_sub(1)).find(|&index| rows[index].len() == width && width > 1);
        let warning = like_a_row.map(|index| format!("line {} is taken for a title and ignored", lines[index].number));
        Ok(Self { warning, delimiter, names, has_row_names, width, start: (lines[first].offset, lines[first].number) })
    }
}

/// The delimiter under which the last sampled lines hold the most valid cells for each invalid one.
fn choose_delimiter(lines: &[Line], shape: Shape) -> u8 {
    let voters = &lines[lines.len().saturating_sub(VOTERS)..];
    let quality = |delimiter: u8| {
        let judge = |line: &Line| {
            let cells = split(line.text, delimiter);
            let valid = cells.iter().filter(|cell| number(cell).is_some() || source(cell).is_some()).count();
            valid as f64 / cells.len().max(1) as f64
        };
        voters.iter().map(judge).sum::<f64>()
    };
    let present = |delimiter: &u8| {
        2 * voters.iter().filter(|line| line.text.trim().contains(char::from(*delimiter))).count() >= voters.len()
    };
    // Among equals the last wins, and a comma is likelier a delimiter than a decimal mark.
    let candidates =
        [BLANKS, b'|', b'\t', b',', b';'].into_iter().filter(|delimiter| *delimiter == BLANKS || present(delimiter));
    let best = candidates
        .map(|delimiter| (delimiter, quality(delimiter)))
        .max_by(|a, b| a.1.total_cmp(&b.1))
        .map_or(BLANKS, |best| best.0);

    // Under one name, cells like 1,5 are a single column with decimal commas. So they are if only some
    // lines have the comma.
    let alone: Vec<Vec<String>> = lines.iter().map(|line| split(line.text, SINGLE)).collect();
    let first = alone.iter().position(|cells| numbers(cells) == 1).unwrap_or(alone.len());
    let single = first < alone.len()
        && 10 * alone[first..].iter().filter(|cells| numbers(cells) == 1).count() >= 9 * (alone.len() - first);
    let one_name = first > 0 && !lines[first - 1].text.contains(',');
    let signs_lead =
        lines[first..].iter().any(|line| line.text.contains(",0") && !line.text.trim_end().ends_with(",0"));
    let binary = lines[first..].iter().all(|line| ["0,0", "0,1", "1,0", "1,1"].contains(&line.text.trim()));
    let has_comma = lines[first..].iter().any(|line| line.text.contains(','));
    let unsplit = best != b',' || ((one_name || signs_lead) && !binary && shape != Shape::Square);
    if single && (unsplit || !has_comma) { SINGLE } else { best }
}

/// Of the rows that hold a number; the wider among equals.
fn commonest_width(rows: &[Vec<String>]) -> usize {
    let mut counts = std::collections::BTreeMap::new();
    rows.iter().filter(|row| numbers(row) > 0).for_each(|row| *counts.entry(row.len()).or_insert(0) += 1);
    counts.into_iter().max_by_key(|&(_, count)| count).map_or(0, |(width, _)| width)
}

/// A first value such as 1.2.3 or #NUM! must not pass for a name, nor must `about 4` under a header.
fn is_damaged_number(cell: &str, under_header: bool) -> bool {
    let starts_as_number = cell.trim_start_matches(['-', '+', '(', '<', '>', '~']).starts_with(char::is_numeric);
    let holds_number = starts_as_number || cell.split_whitespace().any(|word| number(word).is_some());
    cell.starts_with('#') || (starts_as_number && cell.contains(['.', ','])) || (under_header && holds_number)
}

/// Whether a line at the top is a title or a header. A damaged row of numbers is neither.
fn is_preamble(rows: &[Vec<String>], index: usize, width: usize, shape: Shape) -> bool {
    let row = &rows[index];
    if row.iter().any(|cell| canonical(cell) == LOG_RATIO) {
        return true;
    }
    if row.iter().any(|cell| source(cell).is_some()) && row.len() > 1 && shape == Shape::Table {
        return row.len() != width && numbers(row) == 0;
    }
    let words = row.iter().filter(|cell| number(cell).is_none() && !is_missing(cell)).count();
    if row.is_empty() {
        return index + 1 < rows.len() && numbers(&rows[index + 1]) == 0;
    }
    if numbers(row) == 0 {
        let under_header = index > 0 && rows[index - 1].len() == width && row.len() == width;
        return words > 0 && !row.iter().all(|cell| is_damaged_number(cell, under_header));
    }
    // pandas numbers unnamed columns from zero.
    let numbered = if row[0].is_empty() {
        let labels: std::collections::HashSet<_> = rows[index + 1..].iter().map(|row| row.first()).collect();
        counts_up(&row[1..]) && labels.len() == rows.len() - index - 1
    } else if shape == Shape::Square {
        counts_up(row) && rows.len() == index + width + 1
    } else {
        counts_up(row) && (width > 2 || rows[index + 1..].iter().flatten().all(|cell| cell.contains(['.', ',', 'e'])))
    };
    (numbered && row.len() == width && index + 1 < rows.len())
        || (words >= numbers(row) && words > 0 && (row.len() != width || words > 1) && number(&row[0]).is_none())
}

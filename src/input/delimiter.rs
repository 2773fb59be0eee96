//! Splits the lines of a text file into cells, and works out by what.

use super::Shape;
use super::cell::{number, source, whole};

/// Lines that decide the delimiter.
pub const VOTERS: usize = 40;

/// Stands for any run of blanks.
pub const BLANKS: u8 = b' ';
/// Stands for no delimiter at all.
const SINGLE: u8 = b'\n';

/// A line without its ends.
pub fn trimmed(line: &str) -> &str {
    line.trim_matches(['\r', '\n', '\u{1a}', '\u{feff}'])
}

/// A line without its ends and its comment. `#N/A` and its kin are a spreadsheet's cells, not comments.
pub fn content(line: &str) -> &str {
    let line = trimmed(line);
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

/// The cells of a whole line. A `#` is part of a cell if the row would be too short without it, as in `param #2`.
pub fn cells(line: &str, delimiter: u8, width: usize) -> Vec<String> {
    let (short, whole) = (content(line), trimmed(line));
    let plain = split(short, delimiter);
    if short.len() == whole.len() || delimiter == BLANKS || is_blank(short) {
        return plain;
    }
    let long = split(whole, delimiter);
    let in_name =
        plain.last().is_some_and(|cell| number(cell).is_none()) && !whole[short.len() + 1..].starts_with([' ', '#']);
    if long.len() <= width && (long.len() > plain.len() || in_name) { long } else { plain }
}

pub fn numbers(cells: &[String]) -> usize {
    cells.iter().filter(|cell| number(cell).is_some()).count()
}

/// The delimiter under which the last lines hold the most valid cells for each invalid one, and any doubt about it.
pub fn choose(lines: &[&str], shape: Shape) -> (u8, Option<&'static str>) {
    let voters = &lines[lines.len().saturating_sub(VOTERS)..];
    let quality = |delimiter: u8| {
        let judge = |line: &&str| {
            let cells = split(line, delimiter);
            let valid = cells.iter().filter(|cell| number(cell).is_some() || source(cell).is_some()).count();
            valid as f64 / cells.len().max(1) as f64
        };
        voters.iter().map(judge).sum::<f64>()
    };
    let present = |delimiter: &u8| {
        2 * voters.iter().filter(|line| line.trim().contains(char::from(*delimiter))).count() >= voters.len()
    };
    // Among equals the last wins, and a comma is likelier a delimiter than a decimal mark.
    let candidates =
        [BLANKS, b'|', b'\t', b',', b';'].into_iter().filter(|delimiter| *delimiter == BLANKS || present(delimiter));
    let best = candidates
        .map(|delimiter| (delimiter, quality(delimiter)))
        .max_by(|a, b| a.1.total_cmp(&b.1))
        .map_or(BLANKS, |best| best.0);

    let is_number = |line: &&str| numbers(&split(line, SINGLE)) == 1;
    let first = lines.iter().position(is_number).unwrap_or(lines.len());
    let body = &lines[first..];
    let follows_rows = first > 0 && numbers(&split(lines[first - 1], best)) > 1 && body.len() <= first;
    if body.is_empty() || follows_rows || 10 * body.iter().filter(|line| is_number(line)).count() < 9 * body.len() {
        return (best, None);
    }
    if best != b',' || !body.iter().any(|line| line.contains(',')) {
        return (SINGLE, None);
    }
    let one_name = first > 0 && !lines[first - 1].contains(',');
    if shape == Shape::Square { (best, None) } else { one_column_or_two(body, one_name) }
}

/// Lines like 1,5 are two whole numbers, or one with a decimal comma.
fn one_column_or_two(lines: &[&str], one_name: bool) -> (u8, Option<&'static str>) {
    let after: Vec<&str> =
        lines.iter().filter_map(|line| Some(line.trim().trim_end_matches(',').split_once(',')?.1)).collect();
    if lines.iter().all(|line| ["0,0", "0,1", "1,0", "1,1"].contains(&line.trim())) {
        return (b',', None);
    }
    if after.is_empty() || after.iter().any(|digits| digits.len() > 1 && digits.starts_with('0')) {
        return (SINGLE, None);
    }
    if !one_name {
        return (b',', None);
    }
    // Whoever writes decimals either fixes their number or drops final zeros.
    let ragged = after.iter().any(|digits| digits.len() != after[0].len());
    if ragged && after.iter().any(|digits| digits.len() > 1 && digits.ends_with('0')) && after.len() == lines.len() {
        return (
            b',',
            Some("lines such as 1,5 are read as two columns under a title; if the comma marks decimals, write points"),
        );
    }
    let doubtful =
        after.len() == lines.len() && after.iter().all(|digits| whole(digits).is_some_and(|value| value < 1_000_000));
    (
        SINGLE,
        doubtful.then_some(
            "lines such as 1,5 are read as one column with decimal commas; if they are two, give each a name",
        ),
    )
}

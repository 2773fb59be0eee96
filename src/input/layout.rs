//! Works out from a text file's first lines where its numbers start, and what its columns are called.

use super::cell::{answer, is_formatted_number, is_missing, number, source, whole};
use super::delimiter::{self, BLANKS, VOTERS, cells, content, is_blank, numbers, split};
use super::names::{SOURCE, STATE, canonical, is_label, marks_row_names, suggests_row_numbers};
use super::{Shape, Wanted, no_rows};
use crate::error::{Result, refuse};
use crate::format::quote;
use crate::message::{Flag, Message, message};
use std::borrow::Cow;
use std::collections::{BTreeMap, HashSet};

/// Enough for the largest square matrix.
const SAMPLE_LINES: usize = 2100;
const YEARS: std::ops::RangeInclusive<u64> = 1800..=2100;

pub struct Layout {
    pub delimiter: u8,
    /// One for each column, or none.
    pub names: Vec<String>,
    /// Whether the first column holds words that name the rows.
    pub has_row_names: bool,
    pub width: usize,
    /// The byte and the line, counted from one, at which the numbers start.
    pub start: (usize, usize),
    pub warnings: Vec<Message>,
    /// That the first column is ignored, unless it has a role.
    pub of_row_names: Option<Message>,
}

struct Line<'a> {
    offset: usize,
    number: usize,
    raw: &'a str,
    cells: Vec<String>,
}

/// The first lines that are neither blank nor comments.
struct Opening<'a> {
    lines: Vec<Line<'a>>,
    delimiter: u8,
    width: usize,
    /// Whether each column mostly holds numbers.
    numeric: Vec<bool>,
    shape: Shape,

    warnings: Vec<Message>,
    of_row_names: Option<Message>,
}

impl Layout {
    /// Rows of words cannot be told from a header, so for items that have any, the first line is that.
    fn of_words(text: &str) -> Option<Self> {
        let lines = Opening::new(text, Shape::Observations).lines;
        let [header, first, ..] = &lines[..] else { return None };
        let delimiter = [BLANKS, b'\t', b';', b','].into_iter().max_by_key(|&delimiter| match delimiter {
            BLANKS => 2,
            _ => 2 * split(content(header.raw), delimiter).len() - 1,
        })?;
        let mut names = split(content(header.raw), delimiter);
        if split(content(first.raw), delimiter).len() == names.len() + 1 {
            names.insert(0, String::new());
        }
        let has_words =
            lines[1..].iter().any(|line| cells(line.raw, delimiter, names.len()).iter().any(|cell| is_word(cell)));
        let (width, has_row_names) = (names.len(), names.len() > 1 && marks_row_names(&names[0]));
        let start = (first.offset, first.number);
        has_words.then_some(Self {
            delimiter,
            names,
            has_row_names,
            width,
            start,
            warnings: Vec::new(),
            of_row_names: None,
        })
    }

    pub fn sniff(text: &str, wanted: Wanted) -> Result<Self> {
        if let Some(layout) = wanted.roles.has_items.then(|| Self::of_words(text)).flatten() {
            return Ok(layout);
        }
        let text = &*with_answers_as_numbers(text);
        let mut opening = Opening::new(text, wanted.shape);
        let Some(mut first) = (0..opening.lines.len()).find(|&index| !opening.is_preamble(index)) else {
            return Err(no_rows());
        };
        if opening.lines.len() < 5 * VOTERS {
            wanted.check_upright(opening.lines.len() - first, opening.width)?;
        }
        opening.allow_for_empty_column(first);
        let mut names = opening.header(first, text);
        if names.len() != opening.width && opening.is_numeric_header(first) {
            (names, first) = (opening.lines[first].cells.clone(), first + 1);
        }
        let mut names = opening.fit_names(names, first)?;
        opening.find_source(&mut names, first);
        let has_row_names = wanted.columns.is_none() && opening.has_row_names(&names, first);
        opening.doubt_preamble(first, text);
        let Opening { lines, delimiter, width, warnings, of_row_names, .. } = opening;
        Ok(Self {
            delimiter,
            names,
            has_row_names,
            width,
            start: (lines[first].offset, lines[first].number),
            warnings,
            of_row_names,
        })
    }
}

impl<'a> Opening<'a> {
    fn new(text: &'a str, shape: Shape) -> Self {
        let (mut lines, mut offset) = (Vec::new(), 0);
        for (index, raw) in text.split_inclusive('\n').enumerate() {
            if !is_blank(content(raw)) && !content(raw).trim_matches('"').starts_with("sep=") {
                lines.push(Line { offset, number: index + 1, raw, cells: Vec::new() });
            }
            offset += raw.len();
            if lines.len() == if shape == Shape::Square { SAMPLE_LINES } else { 5 * VOTERS } {
                break;
            }
        }
        let (delimiter, doubt) =
            delimiter::choose(&lines.iter().map(|line| content(line.raw)).collect::<Vec<_>>(), shape);
        lines.iter_mut().for_each(|line| line.cells = split(content(line.raw), delimiter));
        // The commonest width of the rows that hold a number; the wider among equals.
        let mut counts = BTreeMap::new();
        lines
            .iter()
            .filter(|line| numbers(&line.cells) > 0)
            .for_each(|line| *counts.entry(line.cells.len()).or_insert(0) += 1);
        let width = counts.into_iter().max_by_key(|&(_, count)| count).map_or(0, |(width, _)| width);
        lines.iter_mut().for_each(|line| line.cells = cells(line.raw, delimiter, width));
        let is_numeric = |column: usize| {
            let of_column = || {
                lines
                    .iter()
                    .rev()
                    .take(VOTERS)
                    .filter(|line| numbers(&line.cells) > 0)
                    .filter_map(|line| line.cells.get(column))
            };
            2 * of_column().filter(|cell| is_word(cell)).count() <= of_column().count()
        };
        let numeric = (0..width).map(is_numeric).collect();
        Self {
            lines,
            delimiter,
            width,
            numeric,
            shape,
            of_row_names: None,
            warnings: doubt.map(Message::from).into_iter().collect(),
        }
    }

    /// Whether a line at the top is a title or a header of words. A damaged row of numbers is neither.
    fn is_preamble(&self, index: usize) -> bool {
        let (row, width) = (&self.lines[index].cells, self.width);
        if row.iter().any(|cell| canonical(cell) == self.shape.key_column()) {
            return true;
        }
        if row.iter().any(|cell| source(cell).is_some()) && row.len() > 1 && self.shape == Shape::Table {
            return row.len() != width && numbers(row) == 0;
        }
        // Only a header can say which column is the state, so it ends the preamble.
        let is_header = |line: &Line| line.cells.iter().any(|cell| canonical(cell) == STATE);
        if self.shape == Shape::States && self.lines.iter().any(is_header) {
            return !self.lines[..index].iter().any(is_header);
        }
        if row.is_empty() {
            return self.lines.get(index + 1).is_some_and(|next| numbers(&next.cells) == 0);
        }
        // Words are at home in a column of words.
        let is_strange =
            |&(column, cell): &(usize, &String)| is_word(cell) && (row.len() != width || self.numeric[column]);
        let words = row.iter().enumerate().filter(is_strange).count();
        if numbers(row) == 0 {
            let under_header = index > 0 && self.lines[index - 1].cells.len() == width && row.len() == width;
            return words > 0 && !row.iter().all(|cell| is_damaged_number(cell, under_header));
        }
        let after_header =
            index > 0 && row.len() < width && self.slots(index) == self.slots(index - 1) && self.delimiter != BLANKS;
        words >= numbers(row) && (row.len() != width || words > 1) && number(&row[0]).is_none() && !after_header
    }

    fn slots(&self, index: usize) -> usize {
        self.lines[index].raw.matches(char::from(self.delimiter)).count()
    }

    /// A named column with few values, or none, still ends each row with its delimiter.
    fn allow_for_empty_column(&mut self, first: usize) {
        if first > 0 && self.delimiter != BLANKS && self.slots(first - 1) == self.slots(first) {
            self.width = self.width.max(self.lines[first - 1].cells.len());
        }
    }

    /// The names above the numbers, of which the first may be missing.
    fn header(&self, first: usize, text: &str) -> Vec<String> {
        let has_key = |names: &&Vec<String>| names.iter().any(|name| canonical(name) == self.shape.key_column());
        let fits = |names: &&Vec<String>| (self.width.saturating_sub(1)..=self.width).contains(&names.len());
        let above = || self.lines[..first].iter().rev().map(|line| &line.cells);
        // NumPy's savetxt writes the header as a comment.
        let comments = text[..self.lines[first].offset].lines().rev().filter_map(|line| line.trim().strip_prefix('#'));
        let commented: Vec<Vec<String>> = comments.map(|comment| split(comment, self.delimiter)).collect();
        let last_comment = commented
            .first()
            .filter(|names| names.len() == self.width && numbers(names) == 0 && self.shape == Shape::Observations);
        let header = above().find(has_key).or(commented.iter().filter(fits).find(has_key));
        header.or(above().next().filter(fits)).or(last_comment).cloned().unwrap_or_default()
    }

    /// Whether the first row of numbers names the columns, as 0,1,2 or "2019","2020" do.
    fn is_numeric_header(&mut self, first: usize) -> bool {
        let (line, body) = (&self.lines[first], &self.lines[first + 1..]);
        let unnamed_first = line.cells.first().is_some_and(|cell| cell.is_empty() || is_word(cell) && !self.numeric[0]);
        let named = &line.cells[usize::from(unnamed_first).min(line.cells.len())..];
        if body.is_empty()
            || named.is_empty()
            || !(self.width - 1..=self.width).contains(&line.cells.len())
            || !all_distinct(named.iter())
        {
            return false;
        }
        let is_quoted = |line: &Line| line.raw.trim_end().ends_with('"');
        if is_quoted(line) && !body.iter().any(is_quoted) && !named.iter().any(|cell| is_missing(cell)) {
            return true;
        }
        let Some(values) = named.iter().map(|cell| whole(cell)).collect::<Option<Vec<u64>>>() else { return false };
        let counts = values.windows(2).all(|pair| pair[0].checked_add(1) == Some(pair[1]))
            && (values[0] <= 1 || YEARS.contains(&values[0]));
        if line.cells[0].is_empty() || line.cells.len() < self.width {
            let labels = first_cells(&self.lines[first + 1..]);
            return counts
                && all_distinct(labels.clone())
                && labels.clone().all(|cell| whole(cell).is_some() || is_word(cell));
        }
        if self.shape == Shape::Square {
            return body.len() == values.len();
        }
        let rest = || body.iter().flat_map(|line| line.cells.iter().skip(usize::from(unnamed_first)));
        let fractional = rest().all(|cell| cell.contains(['.', ',', 'e', 'E']));
        let binary = rest().all(|cell| {
            whole(cell.trim_start_matches('-')).is_some_and(|value| value <= 1)
                || cell.starts_with(['T', 'F', 't', 'f'])
        });
        let foreign = fractional
            || (binary && values.iter().any(|&value| value > 1))
            || rest().all(|cell| cell.starts_with(['T', 'F', 't', 'f']));
        let from_zero = counts && values[0] == 0;
        let is_header = (from_zero && values.len() > 2) || (counts && foreign && (from_zero || values.len() > 1));
        let number = line.number;
        if is_header && !(foreign && values.len() > 2) {
            self.warnings.push(message!(
                "line {number} is taken for the columns' names"; "if it is an observation, put a line of names above it"
            ));
        } else if !is_header && (foreign || from_zero || (counts && values.len() > 1)) {
            self.warnings
                .push(message!("line {number} is read as an observation"; "if it holds the columns' names, remove it"));
        }
        is_header
    }

    /// One name for each column, or none. R leaves its row names without a header cell, and a title can look the same.
    fn fit_names(&mut self, mut names: Vec<String>, first: usize) -> Result<Vec<String>> {
        if names.is_empty() || names.len() == self.width {
            return Ok(names);
        }
        // A header that ends in its delimiter leaves the last column without a name, not the first.
        if first > 0
            && self.delimiter != BLANKS
            && self.lines[first - 1].cells == names
            && self.slots(first - 1) == names.len()
            && self.slots(first) == names.len()
        {
            names.push(String::new());
            return Ok(names);
        }
        let (labels, line) = (first_cells(&self.lines[first..]), &self.lines[first]);
        let counts =
            |from: usize| labels.clone().enumerate().all(|(index, cell)| whole(cell) == Some((from + index) as u64));
        let clear = labels.clone().all(is_word)
            || counts(0)
            || counts(1)
            || (line.raw.trim_start().starts_with('"') && !line.raw.trim_end().ends_with('"'));
        let numbered = labels.clone().all(|cell| whole(cell).is_some())
            && (self.shape == Shape::Table || all_distinct(labels.clone()));
        let square = self.shape != Shape::Square || self.lines.len() - first < self.width;
        let number = line.number;
        if names.len() + 1 == self.width && (clear || numbered) && square {
            if !clear {
                self.of_row_names = Some(
                    message!("column 1 has no name, so it is ignored as row numbers"; "if it holds data, name it"),
                );
            }
            names.insert(0, String::new());
            return Ok(names);
        }
        if matches!(self.shape, Shape::Table | Shape::States) {
            refuse!(
                "line {number}: {} cells, but the header has {} names", self.width, names.len();
                "give each column a name"
            );
        }
        if names.len() > 1 && self.shape != Shape::Square {
            self.warnings.push(message!(
                "the line above line {number} is one name short, so it is taken for a title, and all {} columns for data", self.width;
                "if it is the header, give each column a name"
            ));
        }
        Ok(Vec::new())
    }

    /// pandas writes `source` as an unnamed first column if it is the index.
    fn find_source(&mut self, names: &mut [String], first: usize) {
        let is_named = names.iter().any(|name| canonical(name) == SOURCE);
        if self.shape != Shape::Table
            || is_named
            || !names.first().is_some_and(|name| marks_row_names(name) || suggests_row_numbers(name))
        {
            return;
        }
        let in_words = first_cells(&self.lines[first..]).all(|cell| source(cell).is_some());
        let in_bits = self.lines.len() - first > 2
            && first_cells(&self.lines[first..]).all(|cell| matches!(number(cell), Some((0.0 | 1.0, _))));
        if in_bits {
            self.of_row_names = None;
            self.warnings.push(
                message!("column 1 is taken for source, with 1 or True for data"; "if it is something else, name it"),
            );
        }
        if in_words || in_bits {
            names[0] = SOURCE.into();
        }
    }

    /// Numbers in a spreadsheet's dress are no names: they are refused when the row is read.
    fn has_row_names(&mut self, names: &[String], first: usize) -> bool {
        let (name, labels) = (names.first().map(String::as_str), first_cells(&self.lines[first..]));
        let has_role = name.is_some_and(|name| is_label(name) || self.shape.needs(name));
        let expected = name.is_some_and(|name| marks_row_names(name) || suggests_row_numbers(name));
        if self.width < 2 || has_role {
            return false;
        }
        let dressed = 2 * labels.clone().filter(|cell| is_formatted_number(cell)).count() > labels.clone().count();
        if name.is_some_and(marks_row_names) && labels.clone().any(is_word) && !dressed {
            return true;
        }
        let words = !dressed && labels.clone().all(|cell| is_word(cell) && source(cell).is_none());
        if words && !(expected && all_distinct(labels.clone())) && self.shape != Shape::Square {
            let name = name.map_or(String::new(), |name| format!(" ({})", quote(name)));
            self.of_row_names = Some(
                message!("column 1{name} holds text, so it is ignored as row names"; Flag::Columns.given("say which to use with")),
            );
        }
        words
    }

    fn doubt_preamble(&mut self, first: usize, text: &str) {
        let like_a_row =
            self.lines[..first.saturating_sub(1)].iter().find(|line| line.cells.len() == self.width && self.width > 1);
        self.warnings.extend(like_a_row.map(|line| {
            message!(
                "line {} is taken for a title and ignored", line.number;
                "if it is a row, move it below the header"
            )
        }));
        let (line, before) = (&self.lines[first], text[..self.lines[first].offset].lines().next_back());
        if self.width == 1
            && first > 0
            && before.is_some_and(is_blank)
            && self.lines.get(first + 1).is_some_and(|next| next.number == line.number + 1)
        {
            self.warnings.push(message!(
                "line {} is empty and is skipped, although in one column that may be a missing value", line.number - 1;
                "if it is, fill it in"
            ));
        }
    }
}

/// In a file with many a yes or no, each becomes a number of the same length. A first line with other words is a header.
fn with_answers_as_numbers(text: &str) -> Cow<'_, str> {
    let is_break = |c: char| !c.is_alphanumeric() && c != '_';
    let lines = || text.split_inclusive('\n').take(SAMPLE_LINES);
    if lines().take(5 * VOTERS).filter(|line| line.split(is_break).any(|word| answer(word).is_some())).count()
        < VOTERS.min(5)
    {
        return text.into();
    }
    let mut changed = String::new();
    for line in lines() {
        let is_header = changed.is_empty() && line.split(is_break).any(|word| is_word(word) && answer(word).is_none());
        for piece in line.split_inclusive(is_break) {
            let word = piece.trim_end_matches(is_break);
            changed +=
                answer(word).filter(|_| !is_header).map_or(word, |value| if value == 1.0 { "1e0" } else { ".0" });
            changed += &piece[word.len()..];
        }
    }
    changed.into()
}

fn first_cells<'a>(lines: &'a [Line]) -> impl Iterator<Item = &'a str> + Clone {
    lines.iter().map(|line| line.cells.first().map_or("", String::as_str))
}

fn is_word(cell: &str) -> bool {
    number(cell).is_none() && !is_missing(cell)
}

fn all_distinct<T: std::hash::Hash + Eq>(mut items: impl Iterator<Item = T>) -> bool {
    let mut seen = HashSet::new();
    items.all(|item| seen.insert(item))
}

/// A first value such as 1.2.3 or #NUM! must not pass for a name, nor must `about 4` under a header.
fn is_damaged_number(cell: &str, under_header: bool) -> bool {
    let starts_as_number = cell.trim_start_matches(['-', '+', '(', '<', '>', '~']).starts_with(char::is_numeric);
    let holds_number = starts_as_number || cell.split_whitespace().any(|word| number(word).is_some());
    cell.starts_with('#')
        || is_formatted_number(cell)
        || (starts_as_number && cell.contains(['.', ',']))
        || (under_header && holds_number)
}

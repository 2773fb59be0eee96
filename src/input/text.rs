//! The rows of a delimited text file, parsed on all cores.

use super::cell::{
    Mark, answer, any_source, is_formatted_number, is_missing, label, leading_number, number, number_or_word,
    unknown_source, word,
};
use super::delimiter::{BLANKS, cells, content, is_blank, trimmed};
use super::encoding::Opened;
use super::layout::Layout;
use super::names::{CHAIN, LOG_RATIO, SOURCE, STATE, canonical, is_label, is_one_of, marks_row_names};
use super::records::Records;
use super::sheet::{Block, Sheet};
use super::tables::lacks_log_ratio;
use super::{Shape, Wanted, no_rows, role};
use crate::error::{Refusal, Result, refuse};
use crate::format::quote;
use crate::memory;
use crate::message::{Flag, Message, Topic, message};
use crate::sample::as_infinite;
use rayon::prelude::*;
use std::collections::HashMap;

const CHUNK_BYTES: usize = 1 << 18;

/// A line, counted from the start of its chunk, a column, and what is wrong or notable there.
type Finding<Text = String> = (usize, usize, Text);

#[derive(Default)]
struct Chunk {
    block: Block,
    line_count: usize,
    /// The first number written with each mark.
    marks: [Option<Finding>; 4],
    fault: Option<Finding<Message>>,
    /// Lines that could be rows with nothing in them.
    empty_lines: Vec<usize>,
    words: HashMap<u64, String>,
}

/// What a column of the file may hold.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    Number,
    Source,
    /// Anything, or nothing.
    Label,
    /// Text that is remembered.
    Word,
    /// A number, or else such text.
    Either,
    Skipped,
}

struct Parser {
    delimiter: u8,
    roles: Vec<Role>,
    log_ratio_column: Option<usize>,
    /// Whether a column that holds no numbers could be left out.
    can_skip: bool,
    drops_missing: bool,
    shape: Shape,
}

/// A file as far as it has been read.
struct Progress {
    parser: Parser,
    sheet: Sheet,
    /// The order in which the sheet's columns are wanted.
    order: Vec<usize>,
    next_line: usize,
    /// Where each decimal mark was first seen.
    marks: [Option<String>; 4],
    empty_lines: Vec<usize>,
    /// The rows so far, and the number at which to check the memory next.
    rows: (usize, usize),
}

pub fn read(source: Opened, wanted: Wanted) -> Result<Sheet> {
    let mut progress: Option<Progress> = None;
    let mut take = |text: &str| match &mut progress {
        Some(progress) => progress.extend(text),
        None => {
            let layout = Layout::sniff(text, wanted)?;
            progress.insert(Progress::new(&layout, wanted)?).extend(&text[layout.start.0..])
        }
    };
    let mut records = Records::default();
    source.each_piece(|text| take(&records.join(text)))?;
    records.rest().map(|rest| take(&rest)).transpose()?;
    progress.ok_or_else(no_rows)?.finish()
}

impl Progress {
    fn new(layout: &Layout, wanted: Wanted) -> Result<Self> {
        let (Layout { names, width, .. }, Wanted { shape, columns, .. }) = (layout, wanted);
        let log_ratio_column = names.iter().position(|name| canonical(name) == LOG_RATIO);
        if shape == Shape::Table && log_ratio_column.is_none() && !wanted.roles.replace_log_ratio() {
            return Err(lacks_log_ratio());
        }
        if shape == Shape::States && !names.iter().any(|name| canonical(name) == STATE) {
            refuse!("no column is named state"; "start the file with a header such as state,first,second,third");
        }
        let found = wanted.choose(columns, names, *width, usize::from(layout.has_row_names))?;
        let chosen = &found.origins;
        let role = |column: usize| match names.get(column) {
            _ if !chosen.contains(&column) => Role::Skipped,
            _ if found.role(column).is_some_and(role::Role::holds_words) => Role::Word,
            _ if found.role(column).is_some_and(role::Role::holds_either) => Role::Either,
            _ if found.role(column) == Some(role::Role::Source) => Role::Source,
            Some(name) if found.named.contains(&column) && is_label(name) => Role::Number,
            Some(name) if canonical(name) == SOURCE && (log_ratio_column.is_some() || shape == Shape::Table) => {
                Role::Source
            }
            Some(name)
                if is_one_of(name, CHAIN)
                    || (shape == Shape::Table && is_label(name))
                    || (shape == Shape::States && shape.needs(name)) =>
            {
                Role::Label
            }
            Some(name) if column == 0 && *width > 1 && columns.is_none() && marks_row_names(name) => Role::Label,
            _ => Role::Number,
        };
        let roles: Vec<Role> = (0..*width).map(role).collect();
        let kept: Vec<usize> = (0..*width).filter(|&column| roles[column] != Role::Skipped).collect();
        let order = chosen.iter().map(|column| kept.partition_point(|other| other < column)).collect();
        let mut sheet = Sheet::new(names, kept, "line");
        let ignored = layout.of_row_names.iter().filter(|_| !(layout.has_row_names && found.role(0).is_some()));
        sheet.warnings = ignored.chain(&layout.warnings).cloned().collect();
        (sheet.roles, sheet.named) = (found.roles, found.named);
        let can_skip = shape != Shape::Square && columns.is_none() && *width > 1;
        let parser = Parser {
            delimiter: layout.delimiter,
            roles,
            log_ratio_column,
            can_skip,
            drops_missing: wanted.roles.drops_missing,
            shape,
        };
        Ok(Self {
            parser,
            sheet,
            order,
            next_line: layout.start.1,
            marks: Default::default(),
            empty_lines: Vec::new(),
            rows: (0, 0),
        })
    }

    fn finish(self) -> Result<Sheet> {
        let Self { parser, mut sheet, order, marks, mut empty_lines, rows: (rows, _), .. } = self;
        match marks {
            [_, Some(point), Some(comma), _] | [_, Some(point), None, Some(comma)] => {
                refuse!("{comma}, but {point}"; "use one decimal mark throughout, and no thousands separator")
            }
            [_, None, None, Some(doubtful)] if parser.delimiter != b';' => {
                refuse!(
                    "{doubtful}, where the comma could mark decimals or thousands"; "write it with a decimal point"
                )
            }
            _ => {}
        }
        let last = sheet.blocks.iter().rev().find_map(|block| block.lines.last().copied()).unwrap_or(0);
        empty_lines.retain(|&line| line < last);
        // An empty line after every row is only spacing.
        if let Some(line) = empty_lines.first().filter(|_| empty_lines.len() + 1 != rows || rows < 3) {
            let others =
                if empty_lines.len() > 1 { format!(", as are {} more", empty_lines.len() - 1) } else { String::new() };
            sheet.warnings.push(message!(
                "line {line} is empty and is skipped{others}, although that may be a missing value";
                "if it is, fill it in"
            ));
        }
        if !order.is_sorted() {
            sheet.select(&order);
        }
        Ok(sheet)
    }

    fn extend(&mut self, mut text: &str) -> Result<()> {
        let mut pieces = Vec::new();
        while !text.is_empty() {
            let line_end = text.as_bytes().iter().skip(CHUNK_BYTES).position(|&byte| byte == b'\n');
            let (piece, after) = text.split_at(line_end.map_or(text.len(), |end| CHUNK_BYTES + end + 1));
            pieces.push(piece);
            text = after;
        }
        for mut chunk in pieces.into_par_iter().map(|piece| self.parser.chunk(piece)).collect::<Vec<_>>() {
            let place = |line: usize, column: usize| self.sheet.place(self.next_line + line, column);
            if let Some((line, column, fault)) = chunk.fault {
                return Err(Refusal::Input(fault.of(&place(line, column))));
            }
            self.marks.iter_mut().zip(chunk.marks).for_each(|(first, found)| {
                *first =
                    first.take().or(found.map(|(line, column, cell)| format!("{} holds {cell}", place(line, column))))
            });
            chunk.block.lines.iter_mut().for_each(|line| *line += self.next_line);
            self.empty_lines.extend(chunk.empty_lines.iter().map(|line| line + self.next_line));
            self.sheet.marks.words.extend(chunk.words);
            self.rows.0 += chunk.block.lines.len();
            self.next_line += chunk.line_count;
            self.sheet.blocks.push(chunk.block);
        }
        if self.rows.0 > self.rows.1 {
            self.rows.1 = self.rows.0 + self.rows.0 / 8;
            let bytes = self.rows.0 as f64 * 8.0 * (self.sheet.width() + 1) as f64;
            memory::require(bytes, &format!("going on from line {}", self.next_line), "use fewer rows")?;
        }
        Ok(())
    }
}

impl Parser {
    fn chunk(&self, text: &str) -> Chunk {
        let mut chunk = Chunk::default();
        let mut position = 0;
        // Looking for quotes would delay the start of every cell.
        let quick_row = if text.contains('"') { Self::quick_row::<true> } else { Self::quick_row::<false> };
        while position < text.len() && chunk.fault.is_none() {
            let (rest, before) = (&text[position..], chunk.block.values.len());
            // The careful route runs until it has met a decimal point, so that mixed marks are noticed.
            let quick = quick_row(self, rest, &mut chunk);
            let quick =
                quick.filter(|&length| chunk.marks[Mark::Point as usize].is_some() || !rest[..length].contains('.'));
            position += quick.unwrap_or_else(|| {
                let line = rest.split_inclusive('\n').next().unwrap_or(rest);
                chunk.block.values.truncate(before);
                chunk.fault =
                    self.careful_row(line, &mut chunk).err().map(|(column, fault)| (chunk.line_count, column, fault));
                line.len()
            });
            if chunk.block.values.len() > before {
                chunk.block.lines.push(chunk.line_count);
            }
            if chunk.block.lines.len() == 8 {
                // Growing a large buffer step by step would copy it several times.
                chunk.block.values.reserve(chunk.block.values.len() * (text.len() / position) * 11 / 10);
            }
            chunk.line_count += 1;
        }
        chunk
    }

    /// Parses a row as programs write it, and returns its length. Anything unusual is left to
    /// [`Self::careful_row`].
    fn quick_row<const QUOTES: bool>(&self, text: &str, chunk: &mut Chunk) -> Option<usize> {
        let (bytes, values) = (text.as_bytes(), &mut chunk.block.values);
        let (delimiter, width, mut at) = (self.delimiter, self.roles.len(), 0);
        for (column, &role) in self.roles.iter().enumerate() {
            while bytes.get(at) == Some(&b' ') {
                at += 1;
            }
            let quoted = QUOTES && bytes.get(at) == Some(&b'"');
            at += usize::from(quoted);
            let rest = &bytes[at..];
            let text_cell = || {
                let ends = |&byte: &u8| b"\"#\r\n".contains(&byte) || (!quoted && (byte == delimiter || byte == b'\t'));
                text.get(at..at + rest.iter().position(ends).unwrap_or(rest.len()))
            };
            let mut as_text = |read: fn(&str, &mut HashMap<u64, String>) -> f64| {
                text_cell().map(|cell| (read(cell.trim(), &mut chunk.words), cell.len()))
            };
            let (value, length) = match (role, rest) {
                (Role::Number | Role::Label, _) => leading_number(rest)?,
                (Role::Skipped, _) => as_text(|_, _| 0.0)?,
                (Role::Word, _) => as_text(word)?,
                (Role::Either, _) => leading_number(rest).or_else(|| as_text(number_or_word))?,
                (_, [b'd', b'a', b't', b'a', ..]) => (1.0, 4),
                (_, [b'n', b'o', b'i', b's', b'e', ..]) => (0.0, 5),
                (_, [digit @ (b'0' | b'1'), ..]) => (f64::from(digit - b'0'), 1),
                (_, [b'T', b'R', b'U', b'E', ..] | [b'T', b'r', b'u', b'e', ..]) => (1.0, 4),
                (_, [b'F', b'A', b'L', b'S', b'E', ..] | [b'F', b'a', b'l', b's', b'e', ..]) => (0.0, 5),
                _ => as_text(|cell, _| any_source(cell).unwrap_or(f64::NAN))?,
            };
            at += length;
            if value.is_nan() || (quoted && bytes.get(at) != Some(&b'"')) {
                return None;
            }
            at += usize::from(quoted);
            if role != Role::Skipped {
                values.push(value);
            }
            if column + 1 < width {
                (bytes.get(at) == Some(&delimiter)).then(|| at += 1)?;
            }
        }
        match bytes[at..] {
            [] => Some(at),
            [b'\n', ..] => Some(at + 1),
            [b'\r', b'\n', ..] => Some(at + 2),
            _ => None,
        }
    }

    /// A fault comes with its column.
    fn careful_row(&self, line: &str, chunk: &mut Chunk) -> Result<(), (usize, Message)> {
        let (delimiter, width) = (self.delimiter, self.roles.len());
        let cells = cells(line, delimiter, width);
        if is_blank(content(line)) || (cells.is_empty() && width > 1) {
            let bare = trimmed(line);
            let is_row = !bare.contains('#') && (width == 1 || !bare.trim().is_empty());
            chunk.empty_lines.extend(is_row.then_some(chunk.line_count));
            return Ok(());
        }
        let line = chunk.line_count;
        if cells.len() > width {
            return Err((
                width,
                message!(
                    "is one too many: this row has {} cells, others have {width}", cells.len();
                    "make all rows equally long"
                ),
            ));
        }
        let log_ratio = self.log_ratio_column.and_then(|column| number(cells.get(column)?));
        let weightless = log_ratio.is_some_and(|(value, _)| as_infinite(value).is_infinite());
        if cells.len() < width
            && delimiter == BLANKS
            && (self.drops_missing || self.roles[cells.len()..].iter().all(|&role| role != Role::Number))
        {
            return Err((cells.len(), message!("is empty, or an earlier cell is"; "fill it in or remove the row")));
        }
        for (column, &role) in self.roles.iter().enumerate().filter(|(_, role)| **role != Role::Skipped) {
            let cell = cells.get(column).map_or("", String::as_str);
            let value = match (role, number(cell)) {
                (Role::Label, _) => Ok(label(cell)),
                (Role::Word, _) | (Role::Either, None) => Ok(word(cell, &mut chunk.words)),
                (Role::Number | Role::Either, Some((value, mark))) => {
                    chunk.marks[mark as usize].get_or_insert_with(|| (line, column, quote(cell)));
                    Ok(value)
                }
                (Role::Source, Some((value @ (0.0 | 1.0), _))) => Ok(value),
                (Role::Number | Role::Source, None) if answer(cell).is_some() => {
                    Ok(f64::from(answer(cell) == Some(1.0)))
                }
                (Role::Number, None) if (weightless || self.shape == Shape::States) && is_missing(cell) => Ok(f64::NAN),
                _ if self.drops_missing && is_missing(cell) => Ok(f64::NAN),
                _ => any_source(cell).filter(|_| role == Role::Source).ok_or_else(|| self.fault(cell, role)),
            };
            chunk.block.values.push(value.map_err(|problem| (column, problem))?);
        }
        Ok(())
    }

    fn fault(&self, cell: &str, role: Role) -> Message {
        let shown = quote(cell);
        let fault = if cell.is_empty() {
            let unsure = if self.delimiter == BLANKS { ", or an earlier cell is" } else { "" };
            message!("is empty{unsure}"; "fill it in or remove the row").on(if unsure.is_empty() {
                Topic::Missing
            } else {
                Topic::Other
            })
        } else if is_missing(cell) {
            message!("holds {shown}, a missing value"; "fill it in or remove the row").on(Topic::Missing)
        } else if role == Role::Source {
            unknown_source(cell)
        } else if is_formatted_number(cell) {
            message!("holds {shown}"; "write plain numbers, with no currency, per cent or thousands signs")
        } else {
            message!("holds {shown}, which is not a number"; "write one such as -1.5e3")
        };
        if self.shape == Shape::Table
            && role == Role::Number
            && !is_missing(cell)
            && !cell.starts_with(|c: char| !c.is_alphabetic())
        {
            return fault
                .or(Flag::Categories.given("name the column with"))
                .or(Flag::Sets.given(""))
                .or(Flag::Columns.given("leave the column out with"));
        }
        if self.can_skip && role != Role::Source {
            fault.or(Flag::Columns.given("leave the column out with"))
        } else {
            fault
        }
    }
}

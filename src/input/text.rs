//! The rows of a delimited text file, parsed on all cores.

use super::Shape;
use super::cell::{Mark, is_missing, label, leading_number, number, source};
use super::dialect::{BLANKS, Dialect, content, is_blank, split};
use super::encoding::Source;
use super::sheet::{Block, CHAIN, LOG_RATIO, SOURCE, Sheet, canonical, is_any_label_name, is_label_name};
use crate::error::{Result, refuse};
use crate::format::quote;
use crate::table::as_infinite;
use rayon::prelude::*;

const CHUNK_BYTES: usize = 1 << 18;

/// A line, counted from the start of its chunk, a column, and what is wrong or notable there.
type Finding = (usize, usize, String);

#[derive(Default)]
struct Chunk {
    block: Block,
    line_count: usize,
    /// The first number written with each mark.
    marks: [Option<Finding>; 4],
    fault: Option<Finding>,
}

struct Parser {
    dialect: Dialect,
    /// Counted with the row names.
    source_column: Option<usize>,
    log_ratio_column: Option<usize>,
    /// Those that may be empty or hold words.
    label_columns: Vec<usize>,
}

/// A file as far as it has been read.
struct Progress {
    parser: Parser,
    sheet: Sheet,
    next_line: usize,
    /// Where each decimal mark was first seen.
    marks: [Option<String>; 4],
}

pub fn read(source: Source, shape: Shape) -> Result<Sheet> {
    let mut progress: Option<Progress> = None;
    source.each_piece(|text| match &mut progress {
        Some(progress) => progress.extend(text),
        None => {
            let progress = progress.insert(Progress::new(Dialect::sniff(text, shape)?, shape)?);
            progress.extend(&text[progress.parser.dialect.start.0..])
        }
    })?;
    let Some(Progress { parser, sheet, marks, .. }) = progress else { refuse!("there are no rows of numbers") };
    match marks {
        [_, Some(point), Some(comma), _] | [_, Some(point), None, Some(comma)] => {
            refuse!("{comma}, but {point}; use one decimal mark throughout, and no thousands separator")
        }
        [_, None, None, Some(doubtful)] if parser.dialect.delimiter != b';' => {
            refuse!("{doubtful}, where the comma could mark decimals or thousands; write it with a decimal point")
        }
        _ => Ok(sheet),
    }
}

impl Progress {
    fn new(dialect: Dialect, shape: Shape) -> Result<Self> {
        let skipped = usize::from(dialect.has_row_names);
        let position =
            |wanted: &str| dialect.names.iter().position(|name| canonical(name) == wanted).map(|index| index + skipped);
        if shape == Shape::Table && position(LOG_RATIO).is_none() {
            refuse!(
                "no column is named log_ratio; start the file with a header such as source,log_ratio,score1,score2"
            );
        }
        let source_column = position(SOURCE).filter(|_| position(LOG_RATIO).is_some());
        let mut sheet = Sheet::new(dialect.names.clone(), dialect.width - skipped, "line", skipped);
        sheet.warnings.extend(dialect.warning.clone());
        let log_ratio_column = position(LOG_RATIO);
        let is_label =
            |name: &str| if shape == Shape::Table { is_any_label_name(name) } else { is_label_name(name, &[CHAIN]) };
        let label_columns =
            (skipped..).zip(&dialect.names).filter(|(_, name)| is_label(name)).map(|pair| pair.0).collect();
        Ok(Self {
            next_line: dialect.start.1,
            parser: Parser { dialect, source_column, log_ratio_column, label_columns },
            sheet,
            marks: Default::default(),
        })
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
            let locate =
                |(line, column, text): Finding| format!("{} {text}", self.sheet.place(self.next_line + line, column));
            if let Some(fault) = chunk.fault {
                refuse!("{}", locate(fault));
            }
            self.marks
                .iter_mut()
                .zip(chunk.marks)
                .for_each(|(first, found)| *first = first.take().or(found.map(locate)));
            chunk.block.lines.iter_mut().for_each(|line| *line += self.next_line);
            self.next_line += chunk.line_count;
            self.sheet.blocks.push(chunk.block);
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
            let quick = quick_row(self, rest.as_bytes(), &mut chunk.block.values);
            let quick =
                quick.filter(|&length| chunk.marks[Mark::Point as usize].is_some() || !rest[..length].contains('.'));
            position += quick.unwrap_or_else(|| {
                let line = rest.split_inclusive('\n').next().unwrap_or(rest);
                chunk.block.values.truncate(before);
                chunk.fault = self.careful_row(content(line), &mut chunk).err();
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
    fn quick_row<const QUOTES: bool>(&self, bytes: &[u8], values: &mut Vec<f64>) -> Option<usize> {
        let Dialect { delimiter, has_row_names, width, .. } = self.dialect;
        let mut at = 0;
        for column in 0..width {
            while bytes.get(at) == Some(&b' ') {
                at += 1;
            }
            let quoted = QUOTES && bytes.get(at) == Some(&b'"');
            at += usize::from(quoted);
            let rest = &bytes[at..];
            let (value, length) = match rest {
                _ if self.source_column != Some(column) => leading_number(rest)?,
                [b'd', b'a', b't', b'a', ..] => (1.0, 4),
                [b'n', b'o', b'i', b's', b'e', ..] => (0.0, 5),
                _ => return None,
            };
            at += length;
            if value.is_nan() || (quoted && bytes.get(at) != Some(&b'"')) {
                return None;
            }
            at += usize::from(quoted);
            if column > 0 || !has_row_names {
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

    fn careful_row(&self, line: &str, chunk: &mut Chunk) -> Result<(), Finding> {
        let Dialect { delimiter, has_row_names, width, .. } = self.dialect;
        if is_blank(line) {
            return Ok(());
        }
        let cells = split(line, delimiter);
        if cells.is_empty() && width > 1 {
            return Ok(());
        }
        let line = chunk.line_count;
        if cells.len() > width {
            return Err((
                line,
                width,
                format!(
                    "is one too many: this row has {} cells, others have {width}; make all rows equally long",
                    cells.len()
                ),
            ));
        }
        let log_ratio = self.log_ratio_column.and_then(|column| number(cells.get(column)?));
        let weightless = log_ratio.is_some_and(|(value, _)| as_infinite(value).is_infinite());
        for column in usize::from(has_row_names)..width {
            let cell = cells.get(column).map_or("", String::as_str);
            let fault = |problem: String| (line, column, problem);
            if self.label_columns.contains(&column) {
                chunk.block.values.push(label(cell));
            } else if weightless && is_missing(cell) && self.source_column != Some(column) {
                chunk.block.values.push(f64::NAN);
            } else if cell.is_empty() {
                let unsure = if delimiter == BLANKS { ", or an earlier cell is" } else { "" };
                return Err(fault(format!("is empty{unsure}; fill it in or remove the row")));
            } else if is_missing(cell) {
                return Err(fault(format!("holds {}, a missing value; fill it in or remove the row", quote(cell))));
            } else if self.source_column == Some(column) {
                chunk
                    .block
                    .values
                    .push(source(cell).ok_or_else(|| fault(format!("holds {}; write data or noise", quote(cell))))?);
            } else {
                let (value, mark) = number(cell).ok_or_else(|| {
                    fault(format!("holds {}, which is not a number; write one such as -1.5e3", quote(cell)))
                })?;
                chunk.marks[mark as usize].get_or_insert_with(|| fault(format!("holds {}", quote(cell))));
                chunk.block.values.push(value);
            }
        }
        Ok(())
    }
}

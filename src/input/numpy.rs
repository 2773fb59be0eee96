//! NumPy's `.npy` and `.npz`, in any numeric type, byte order and layout.

use super::Shape;
use super::cell::{label, source};
use super::sheet::{Block, LOG_RATIO, SOURCE, Sheet, canonical, is_any_label_name};
use crate::error::{Error, Result, refuse};
use crate::format::quote;
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar, TypeStr};
use std::io::{Cursor, Read};

const NPY: &[u8] = b"\x93NUMPY";
const ZIP: &[u8] = b"PK\x03\x04";
/// Rows converted together, few enough to stay in the cache.
const BLOCK_ROWS: usize = 1024;

/// One column inside an array's bytes.
struct Column<'a> {
    name: String,
    kind: TypeStr,
    bytes: &'a [u8],
    stride: usize,
    rows: usize,
}

pub fn recognises(bytes: &[u8]) -> bool {
    bytes.starts_with(NPY) || bytes.starts_with(ZIP)
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::Input(format!("the NumPy file is damaged ({cause}); save it again"))
}

pub fn read(bytes: &[u8], shape: Shape) -> Result<Sheet> {
    let members = if bytes.starts_with(ZIP) { unzip(bytes)? } else { Vec::new() };
    let mut columns = match &members[..] {
        [] => columns_of("", bytes)?,
        [(name, only)] if canonical(name) != LOG_RATIO => columns_of("", only)?,
        _ => members
            .iter()
            .map(|(name, bytes)| columns_of(name, bytes))
            .collect::<Result<Vec<_>>>()?
            .into_iter()
            .flatten()
            .collect(),
    };
    let rows = columns.first().map_or(0, |column| column.rows);
    if let Some(odd) = columns.iter().find(|column| column.rows != rows) {
        refuse!(
            "{} has {} rows, but {} has {rows}; give every array one row for each sample",
            quote(&odd.name),
            odd.rows,
            quote(&columns[0].name)
        );
    }
    let mut warnings = Vec::new();
    if shape == Shape::Table && rows > 0 && columns.iter().all(|column| column.name.is_empty()) {
        warnings.push(name_by_position(&mut columns));
    }
    let names = columns.iter().map(|column| column.name.clone()).filter(|name| !name.is_empty()).collect();
    let mut sheet = Sheet::new(names, columns.len(), "row", 0);
    sheet.warnings = warnings;
    for first in (0..rows).step_by(BLOCK_ROWS) {
        let lines: Vec<usize> = (first + 1..=rows.min(first + BLOCK_ROWS)).collect();
        let mut values = vec![0.0; lines.len() * columns.len()];
        for (index, column) in columns.iter().enumerate() {
            for (row, value) in (first..).zip(values[index..].iter_mut().step_by(columns.len())) {
                *value = column
                    .value(row)
                    .map_err(|fault| Error::Input(format!("{} {fault}", sheet.place(row + 1, index))))?;
            }
        }
        sheet.blocks.push(Block { values, lines });
    }
    Ok(sheet)
}

fn unzip(bytes: &[u8]) -> Result<Vec<(String, Vec<u8>)>> {
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    let mut members = Vec::new();
    for index in 0..archive.len() {
        let mut member = archive.by_index(index).map_err(damaged)?;
        let Some(name) = member.name().map_err(damaged)?.strip_suffix(".npy").map(String::from) else {
            refuse!("this archive is not a NumPy .npz; if it is a spreadsheet, save it as CSV");
        };
        let mut content = Vec::new();
        member.read_to_end(&mut content).map_err(damaged)?;
        members.push((name, content));
    }
    Ok(members)
}

/// A plain array has no names: its columns are source if that is all 0 and 1, log_ratio, then scores.
fn name_by_position(columns: &mut [Column]) -> String {
    let has_source =
        columns.len() > 1 && (0..columns[0].rows).all(|row| matches!(columns[0].value(row), Ok(0.0 | 1.0)));
    let leading = &[SOURCE, LOG_RATIO][usize::from(!has_source)..];
    let names = leading.iter().map(|name| name.to_string()).chain((1..).map(|index| format!("score{index}")));
    columns.iter_mut().zip(names).for_each(|(column, name)| column.name = name);
    let source = if has_source { "source (1 for data, 0 for noise), " } else { "" };
    format!("the array has no names, so its columns are read as {source}log_ratio, then scores")
}

fn columns_of<'a>(name: &str, mut bytes: &'a [u8]) -> Result<Vec<Column<'a>>> {
    let header = NpyHeader::from_reader(&mut bytes).map_err(damaged)?;
    let dtype = header.dtype();
    let Some(size) = dtype.num_bytes().filter(|&size| size > 0 && !dtype.uses_pickled_array()) else {
        refuse!("the array {} holds Python objects; save numbers, and source as fixed-width strings", quote(name));
    };
    let (rows, count) = match *header.shape() {
        [rows] => (rows as usize, 1),
        [rows, count] => (rows as usize, count as usize),
        _ => refuse!(
            "the array {} has {} dimensions; save one or two, with a row for each sample",
            quote(name),
            header.shape().len()
        ),
    };
    if rows.checked_mul(count).and_then(|cells| cells.checked_mul(size)).is_none_or(|needed| needed > bytes.len()) {
        return Err(damaged("it ends too soon"));
    }
    if rows == 0 {
        refuse!("the array {} has no rows", quote(name));
    }
    let (row_stride, column_stride) =
        if header.order() == Order::C { (count * size, size) } else { (size, rows * size) };
    let mut columns = Vec::new();
    for index in 0..count {
        let name = if count == 1 || name.is_empty() { name.into() } else { format!("{name}{}", index + 1) };
        flatten(name, &dtype, &bytes[index * column_stride..], (row_stride, rows), &mut columns);
    }
    Ok(columns)
}

/// Adds a column for each scalar in a possibly structured type.
fn flatten<'a>(
    name: String,
    dtype: &DType,
    bytes: &'a [u8],
    (stride, rows): (usize, usize),
    columns: &mut Vec<Column<'a>>,
) {
    let parts: Vec<(String, &DType)> = match dtype {
        DType::Plain(kind) if kind.type_char() == TypeChar::RawData && name.is_empty() => return,
        DType::Plain(kind) => return columns.push(Column { name, kind: kind.clone(), bytes, stride, rows }),
        DType::Array(..) if dtype.num_bytes() == Some(0) => return,
        DType::Array(count, inner) => (1..=*count).map(|index| (format!("{name}{index}"), &**inner)).collect(),
        DType::Record(fields) => fields.iter().map(|field| (field.name.clone(), &field.dtype)).collect(),
    };
    let mut offset = 0;
    for (name, dtype) in parts {
        flatten(name, dtype, &bytes[offset..], (stride, rows), columns);
        offset += dtype.num_bytes().unwrap_or(0);
    }
}

impl Column<'_> {
    fn value(&self, row: usize) -> Result<f64, String> {
        let (size, big) = (self.kind.num_bytes().unwrap_or(0), self.kind.endianness() == Endianness::Big);
        let bytes = &self.bytes[row * self.stride..][..size];
        let word = |bytes: &[u8]| {
            let push = |word: u64, &byte: &u8| word << 8 | u64::from(byte);
            if big { bytes.iter().fold(0, push) } else { bytes.iter().rev().fold(0, push) }
        };
        let text: String = match (self.kind.type_char(), size) {
            (TypeChar::Float, 8) => return Ok(f64::from_bits(word(bytes))),
            (TypeChar::Float, 4) => return Ok(f64::from(f32::from_bits(word(bytes) as u32))),
            (TypeChar::Uint | TypeChar::Bool, 1..=8) => return Ok(word(bytes) as f64),
            (TypeChar::Int, 1..=8) => return Ok(((word(bytes) << (64 - 8 * size)) as i64 >> (64 - 8 * size)) as f64),
            (TypeChar::ByteStr, _) => String::from_utf8_lossy(bytes).into_owned(),
            (TypeChar::UnicodeStr, _) => bytes.chunks(4).filter_map(|unit| char::from_u32(word(unit) as u32)).collect(),
            _ => return Err(format!("has the type {}; save it as float32 or float64", self.kind)),
        };
        let text = text.trim_matches(['\0', ' ']);
        if is_any_label_name(&self.name) {
            return Ok(label(text));
        }
        source(text)
            .filter(|_| canonical(&self.name) == SOURCE)
            .ok_or_else(|| format!("holds {}; only source may hold text, data or noise", quote(text)))
    }
}

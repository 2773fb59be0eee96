//! NumPy's `.npy` and `.npz`, in any numeric type, byte order and layout.

use super::cell::{label, text_value};
use super::encoding::check_expanded;
use super::names::{CHAIN, LOG_RATIO, SOURCE, canonical};
use super::roles::{Chosen, Role};
use super::sheet::{BLOCK_VALUES, Block, Sheet};
use super::{Shape, Wanted};
use crate::error::{Refusal, Result, refuse};
use crate::format::quote;
use crate::memory;
use crate::message::{Message, message};
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar, TypeStr};
use std::borrow::Cow;
use std::collections::HashMap;
use std::io::{Cursor, Read};

const NPY: &[u8] = b"\x93NUMPY";
pub const ZIP: &[u8] = b"PK\x03\x04";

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

pub fn damaged(cause: impl std::fmt::Display) -> Refusal {
    Refusal::Input(message!("the NumPy file is damaged ({cause}); save it again"))
}

pub fn read(bytes: &[u8], wanted: Wanted) -> Result<Sheet> {
    let members = if bytes.starts_with(ZIP) { unzip(bytes)? } else { Vec::new() };
    let arrays: Vec<(&str, &[u8])> = match &members[..] {
        [] => vec![("", bytes)],
        [(name, only)] if canonical(name) != LOG_RATIO => vec![("", only)],
        _ => members.iter().map(|(name, bytes)| (name.as_str(), &bytes[..])).collect(),
    };
    let (mut columns, mut warnings) = (Vec::new(), Vec::new());
    for (name, bytes) in arrays {
        let unread = add_columns(name, bytes, wanted, &mut columns)?;
        if unread > 0 {
            warnings.push(message!(
                "{unread} bytes follow the first array and are ignored; if they are more arrays, join them into one"
            ));
        }
    }
    if wanted.shape == Shape::Table
        && wanted.roles.source.is_none()
        && !columns.is_empty()
        && columns.iter().all(|column| column.name.is_empty())
    {
        warnings.push(name_by_position(&mut columns));
    }
    let named = columns.iter().all(|column| !column.name.is_empty());
    let names: Vec<String> = columns.iter().filter(|_| named).map(|column| column.name.clone()).collect();
    let Chosen { origins, roles } = wanted.choose(wanted.columns, &names, columns.len(), 0)?;
    let mut words = HashMap::new();
    for &(origin, role) in &roles {
        // Text is read by the name of its column.
        let column = &mut columns[origin];
        if role == Role::Source {
            column.name = SOURCE.into();
        }
        if role.holds_words() {
            column.name = CHAIN[0].into();
            words.extend((0..column.rows).map_while(|row| column.text(row)).map(|text| (label(&text).to_bits(), text)));
        }
    }
    let columns: Vec<&Column> = origins.iter().map(|&origin| &columns[origin]).collect();
    let rows = columns.first().map_or(0, |column| column.rows);
    if let Some(odd) = columns.iter().find(|column| column.rows != rows) {
        refuse!(
            "{} has {} rows, but {} has {rows}; give every array one row for each sample",
            quote(&odd.name),
            odd.rows,
            quote(&columns[0].name)
        );
    }
    // The rows, and then a matrix or a table of them.
    let task = format!("reading its {rows} rows of {} numbers", columns.len());
    memory::require(rows as f64 * (16 * columns.len() + 8) as f64, &task, "use fewer rows")?;
    let mut sheet = Sheet::new(&names, origins.clone(), "row");
    (sheet.warnings, sheet.roles, sheet.marks.words) = (warnings, roles, words);
    let (width, block_rows) = (columns.len().max(1), (BLOCK_VALUES / columns.len().max(1)).max(1));
    let convert = |first: usize| {
        let lines: Vec<usize> = (first + 1..=rows.min(first + block_rows)).collect();
        let (mut values, mut index) = (vec![0.0; lines.len() * columns.len()], 0);
        for run in columns.chunk_by(|a, b| a.is_followed_by(b)) {
            for (row, values) in (first..).zip(values.chunks_mut(width)) {
                let place = || sheet.place(row + 1, origins[index]);
                run[0]
                    .read_run(row, &mut values[index..][..run.len()])
                    .map_err(|fault| Refusal::Input(fault.of(&place())))?;
            }
            index += run.len();
        }
        Ok(Block { values, lines })
    };
    sheet.blocks = (0..rows).step_by(block_rows).map(convert).collect::<Result<_>>()?;
    Ok(sheet)
}

/// The name and the bytes of each array.
fn unzip(bytes: &[u8]) -> Result<Vec<(String, Cow<'_, [u8]>)>> {
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    let (mut members, mut expanded) = (Vec::new(), 0_u64);
    for index in 0..archive.len() {
        let mut member = archive.by_index(index).map_err(damaged)?;
        let Some(name) = member.name().map_err(damaged)?.strip_suffix(".npy").map(String::from) else {
            refuse!("this archive is not a NumPy .npz; if it is a spreadsheet, save it as CSV");
        };
        let size = member.size();
        expanded = expanded.saturating_add(size);
        check_expanded(expanded)?;
        let start = member.data_start().filter(|_| member.compression() == zip::CompressionMethod::Stored);
        if let Some(stored) = start.and_then(|start| bytes.get(start as usize..)?.get(..size as usize)) {
            let mut checksum = flate2::Crc::new();
            checksum.update(stored);
            if checksum.sum() != member.crc32() {
                return Err(damaged("an array fails its checksum"));
            }
            members.push((name, stored.into()));
            continue;
        }
        memory::require(size as f64, "expanding it", "use fewer rows")?;
        let mut content = Vec::with_capacity(size as usize);
        // One byte more shows an archive that understates its size.
        if member.by_ref().take(size + 1).read_to_end(&mut content).map_err(damaged)? as u64 > size {
            return Err(damaged("an array is longer than it says"));
        }
        members.push((name, content.into()));
    }
    Ok(members)
}

/// A plain array has no names: its columns are source if that is all 0 and 1, log_ratio, then scores.
fn name_by_position(columns: &mut [Column]) -> Message {
    let has_source =
        columns.len() > 1 && (0..columns[0].rows).all(|row| matches!(columns[0].value(row), Ok(0.0 | 1.0)));
    let leading = &[SOURCE, LOG_RATIO][usize::from(!has_source)..];
    let names = leading.iter().map(|name| name.to_string()).chain((1..).map(|index| format!("score{index}")));
    columns.iter_mut().zip(names).for_each(|(column, name)| column.name = name);
    let source = if has_source { "source (1 for data, 0 for noise), " } else { "" };
    message!("the array has no names, so its columns are read as {source}log_ratio, then scores")
}

/// The shape and the numbers, row by row, of an array of one or two dimensions that is too large to hold twice.
pub fn stream_matrix(name: &str, mut reader: impl Read, bytes: u64) -> Result<((usize, usize), Vec<f64>)> {
    let header = NpyHeader::from_reader(&mut reader).map_err(damaged)?;
    let (DType::Plain(kind), &([rows, _] | [rows])) = (header.dtype(), header.shape()) else {
        refuse!("{name} has {} dimensions, or named fields; save plain numbers in one or two", header.shape().len());
    };
    let (rows, columns) = (rows as usize, header.shape().get(1).map_or(1, |&columns| columns as usize));
    let size = kind.num_bytes().filter(|&size| size > 0).ok_or_else(|| damaged("an array holds no numbers"))?;
    let count = rows.checked_mul(columns).filter(|count| count.saturating_mul(size) as u64 <= bytes);
    let count = count.ok_or_else(|| damaged("it ends too soon"))?;
    memory::require(8.0 * count as f64, &format!("reading {name}"), "use fewer samples")?;
    let (mut values, mut piece, mut numbers) = (vec![0.0; count], Vec::new(), Vec::new());
    for first in (0..count).step_by(BLOCK_VALUES) {
        numbers.resize(BLOCK_VALUES.min(count - first), 0.0);
        piece.resize(numbers.len() * size, 0);
        reader.read_exact(&mut piece).map_err(damaged)?;
        let column = Column { name: name.into(), kind: kind.clone(), bytes: &piece, stride: size, rows: numbers.len() };
        let run = if column.plain_size().is_some() { numbers.len() } else { 1 };
        for (row, run_values) in numbers.chunks_mut(run).enumerate() {
            column.read_run(row, run_values).map_err(|fault| Refusal::Input(fault.of(name)))?;
        }
        match header.order() {
            Order::C => values[first..][..numbers.len()].copy_from_slice(&numbers),
            Order::Fortran => {
                (first..).zip(&numbers).for_each(|(k, &number)| values[k % rows * columns + k / rows] = number)
            }
        }
    }
    // The checksum is compared at the end.
    std::io::copy(&mut reader.take(bytes), &mut std::io::sink()).map_err(damaged)?;
    Ok(((rows, columns), values))
}

/// Takes the header off `bytes`. Before version 3 NumPy writes it in Latin-1, which npyz takes for UTF-8.
fn take_header(bytes: &mut &[u8]) -> Result<NpyHeader> {
    let (start, length) = match bytes.get(NPY.len()..) {
        Some(&[1, _, a, b, ..]) => (NPY.len() + 4, usize::from(u16::from_le_bytes([a, b]))),
        Some(&[2, _, a, b, c, d, ..]) => (NPY.len() + 6, u32::from_le_bytes([a, b, c, d]) as usize),
        _ => (0, 0),
    };
    let Some(latin) = bytes.get(start..start + length).filter(|text| std::str::from_utf8(text).is_err()) else {
        return NpyHeader::from_reader(bytes).map_err(damaged);
    };
    let text: String = latin.iter().map(|&byte| char::from(byte)).collect();
    *bytes = &bytes[start + length..];
    NpyHeader::from_reader(&[NPY, &[3, 0], &(text.len() as u32).to_le_bytes(), text.as_bytes()].concat()[..])
        .map_err(damaged)
}

/// Adds the columns of one array, and returns the number of bytes that follow it.
fn add_columns<'a>(name: &str, mut bytes: &'a [u8], wanted: Wanted, columns: &mut Vec<Column<'a>>) -> Result<usize> {
    let header = take_header(&mut bytes)?;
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
    wanted.check_upright(rows, count)?;
    for index in 0..count {
        let name = if count == 1 || name.is_empty() { name.into() } else { format!("{name}{}", index + 1) };
        flatten(name, &dtype, &bytes[index * column_stride..], (row_stride, rows), columns);
    }
    Ok(bytes.len() - rows * count * size)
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
    /// The size of a float in the machine's usual order, which is read without further ado.
    fn plain_size(&self) -> Option<usize> {
        let is_plain = self.kind.type_char() == TypeChar::Float && self.kind.endianness() == Endianness::Little;
        self.kind.num_bytes().filter(|size| is_plain && [4, 8].contains(size))
    }

    fn is_followed_by(&self, next: &Self) -> bool {
        let adjoins = |size: usize| std::ptr::eq(self.bytes[size..].as_ptr(), next.bytes.as_ptr());
        self.stride == next.stride && self.plain_size() == next.plain_size() && self.plain_size().is_some_and(adjoins)
    }

    /// One row of this column and of those that follow it.
    fn read_run(&self, row: usize, values: &mut [f64]) -> Result<(), Message> {
        let bytes = &self.bytes[row * self.stride..];
        match self.plain_size() {
            Some(8) => values.iter_mut().zip(bytes.as_chunks().0).for_each(|(x, word)| *x = f64::from_le_bytes(*word)),
            Some(_) => {
                values.iter_mut().zip(bytes.as_chunks().0).for_each(|(x, word)| *x = f32::from_le_bytes(*word).into())
            }
            None => values[0] = self.value(row)?,
        }
        Ok(())
    }

    fn value(&self, row: usize) -> Result<f64, Message> {
        let (size, big) = (self.kind.num_bytes().unwrap_or(0), self.kind.endianness() == Endianness::Big);
        let bytes = &self.bytes[row * self.stride..][..size];
        let word = |bytes: &[u8]| {
            let push = |word: u64, &byte: &u8| word << 8 | u64::from(byte);
            if big { bytes.iter().fold(0, push) } else { bytes.iter().rev().fold(0, push) }
        };
        match (self.kind.type_char(), size) {
            (TypeChar::Float, 8) => Ok(f64::from_bits(word(bytes))),
            (TypeChar::Float, 4) => Ok(f64::from(f32::from_bits(word(bytes) as u32))),
            (TypeChar::Float, 2) => Ok(half_precision(word(bytes) as u16)),
            (TypeChar::Uint | TypeChar::Bool, 1..=8) => Ok(word(bytes) as f64),
            (TypeChar::Int, 1..=8) => Ok(((word(bytes) << (64 - 8 * size)) as i64 >> (64 - 8 * size)) as f64),
            _ => text_value(
                &self.name,
                &self.text(row).ok_or_else(|| message!("has the type {}; save it as float32 or float64", self.kind))?,
            ),
        }
    }

    fn text(&self, row: usize) -> Option<String> {
        let bytes = &self.bytes[row * self.stride..][..self.kind.num_bytes()?];
        let letter = |&unit: &[u8; 4]| {
            char::from_u32(if self.kind.endianness() == Endianness::Big {
                u32::from_be_bytes(unit)
            } else {
                u32::from_le_bytes(unit)
            })
        };
        let text: String = match self.kind.type_char() {
            TypeChar::ByteStr => String::from_utf8_lossy(bytes).into_owned(),
            TypeChar::UnicodeStr => bytes.as_chunks().0.iter().filter_map(letter).collect(),
            _ => return None,
        };
        Some(text.trim_matches(['\0', ' ']).into())
    }
}

fn half_precision(bits: u16) -> f64 {
    let (exponent, fraction) = (i32::from(bits >> 10 & 0x1f), f64::from(bits & 0x3ff) / 1024.0);
    let size = match exponent {
        0 => fraction * 2.0_f64.powi(-14),
        0x1f if fraction == 0.0 => f64::INFINITY,
        0x1f => f64::NAN,
        _ => (1.0 + fraction) * 2.0_f64.powi(exponent - 15),
    };
    if bits >> 15 == 1 { -size } else { size }
}

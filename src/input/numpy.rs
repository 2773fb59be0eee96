//! NumPy's arrays as a sheet, in any layout.

use super::encoding::damaged;
use super::names::{LOG_RATIO, SOURCE};
use super::npy_column::Column;
use super::role::Role;
use super::roles::Chosen;
use super::sheet::{BLOCK_VALUES, Block, Sheet};
use super::{Shape, Wanted};
use crate::error::{Refusal, Result, refuse};
use crate::format::quote;
use crate::memory;
use crate::message::{Message, message};
use npyz::{DType, NpyHeader, Order, TypeChar};
use std::collections::HashMap;
use std::io::Read;

pub const NPY: &[u8] = b"\x93NUMPY";
/// Of a streamed array, about so many are read at once.
const PIECE_BYTES: usize = 1 << 20;

/// An `.npy` of `length` bytes. If it is streamed, `bytes` ends with its first row.
pub struct Array {
    pub name: String,
    pub bytes: Vec<u8>,
    pub length: usize,
}

impl Array {
    pub fn whole(name: String, bytes: Vec<u8>) -> Self {
        Self { name, length: bytes.len(), bytes }
    }
}

/// The bytes of the header and of a row, if the `opening` of an array holds both and it is plain numbers, row by row.
pub fn plain_rows(opening: &[u8]) -> Option<(usize, usize)> {
    let mut rest = opening;
    let header = take_header(&mut rest).ok().filter(|header| header.order() == Order::C)?;
    let (DType::Plain(kind), &[rows, count]) = (header.dtype(), header.shape()) else { return None };
    let row = Column::new(String::new(), &kind, rest, (0, 0)).plain_size()?.checked_mul(count as usize)?;
    (rows > 1 && (1..=rest.len()).contains(&row)).then_some((opening.len() - rest.len(), row))
}

/// `stream` has the rows of the one array that is not whole.
pub fn read(arrays: &[Array], stream: Option<&mut dyn Read>, wanted: Wanted) -> Result<Sheet> {
    let (sheet, columns) = choose(arrays, wanted)?;
    fill(sheet, &columns, stream)
}

/// A sheet without rows, and its columns.
fn choose<'a>(arrays: &'a [Array], wanted: Wanted) -> Result<(Sheet, Vec<Column<'a>>)> {
    let (mut columns, mut warnings) = (Vec::new(), Vec::new());
    for array in arrays {
        let unread = add_columns(array, wanted, &mut columns)?;
        if unread > 0 {
            warnings.push(message!(
                "{unread} bytes follow the first array and are ignored"; "if they are more arrays, join them into one"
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
    let Chosen { origins, roles, named: as_variables } = wanted.choose(wanted.columns, &names, columns.len(), 0)?;
    let mut words = HashMap::new();
    for &(origin, role) in &roles {
        // Text is read by the name of its column.
        let column = &mut columns[origin];
        if role == Role::Source {
            column.name = SOURCE.into();
        }
        if role.holds_words() || (role.holds_either() && column.text(0).is_some()) {
            column.read_as_labels(&mut words);
        }
    }
    let columns: Vec<Column> = origins.iter().map(|&origin| columns[origin].clone()).collect();
    let rows = columns.first().map_or(0, |column| column.rows);
    if let Some(odd) = columns.iter().find(|column| column.rows != rows) {
        refuse!(
            "{} has {} rows, but {} has {rows}", quote(&odd.name), odd.rows, quote(&columns[0].name);
            "give every array one row for each sample"
        );
    }
    // The rows, and then a matrix or a table of them.
    let task = format!("reading its {rows} rows of {} numbers", columns.len());
    memory::require(rows as f64 * (16 * columns.len() + 8) as f64, &task, "use fewer rows")?;
    let mut sheet = Sheet::new(&names, origins, "row");
    (sheet.warnings, sheet.roles, sheet.named, sheet.marks.words) = (warnings, roles, as_variables, words);
    Ok((sheet, columns))
}

fn fill(mut sheet: Sheet, columns: &[Column], mut stream: Option<&mut dyn Read>) -> Result<Sheet> {
    let rows = columns.first().map_or(0, |column| column.rows);
    let (width, block_rows) = (columns.len().max(1), (BLOCK_VALUES / columns.len().max(1)).max(1));
    let runs: Vec<_> = columns.chunk_by(|a, b| a.is_followed_by(b)).collect();
    let (stride, mut piece) =
        (columns.iter().find(|column| column.is_streamed).map_or(0, |column| column.stride), Vec::new());
    let block_rows = block_rows.min(PIECE_BYTES.div_ceil(stride.max(1)));
    let mut numbers = Vec::new();
    let convert = |first: usize| {
        let lines: Vec<usize> = (first + 1..rows.min(first + block_rows) + 1).collect();
        let (mut values, mut index) = (vec![0.0; lines.len() * columns.len()], 0);
        piece.resize(lines.len() * stride, 0);
        stream.iter_mut().try_for_each(|stream| stream.read_exact(&mut piece)).map_err(damaged)?;
        for run in &runs {
            let streamed = run[0].is_streamed.then(|| run[0].within(&piece));
            let (column, from) = streamed.as_ref().map_or((&run[0], first), |column| (column, 0));
            if run.len() == 1 && column.fills_rows(1) {
                numbers.resize(lines.len(), 0.0);
                column.read_run(from, &mut numbers).map_err(Refusal::Input)?;
                values.chunks_exact_mut(width).zip(&numbers).for_each(|(values, &number)| values[index] = number);
            } else {
                for (row, values) in values.chunks_exact_mut(width).enumerate() {
                    let place = || sheet.place(first + row + 1, sheet.origins[index]);
                    column
                        .read_run(from + row, &mut values[index..][..run.len()])
                        .map_err(|fault| Refusal::Input(fault.of(&place())))?;
                }
            }
            index += run.len();
        }
        Ok(Block { values, lines })
    };
    sheet.blocks = (0..rows).step_by(block_rows).map(convert).collect::<Result<_>>()?;
    Ok(sheet)
}

/// A plain array has no names: its columns are source if that is all 0 and 1, log_ratio, then scores.
fn name_by_position(columns: &mut [Column]) -> Message {
    let has_source =
        columns.len() > 1 && (0..columns[0].rows).all(|row| matches!(columns[0].value(row), Ok(0.0 | 1.0)));
    let leading = &[SOURCE, LOG_RATIO][usize::from(!has_source)..];
    let names = leading.iter().map(|name| name.to_string()).chain((1..).map(|index| format!("score{index}")));
    columns.iter_mut().zip(names).for_each(|(column, name)| column.name = name);
    let source = if has_source { "source (1 for data, 0 for noise), " } else { "" };
    message!(
        "the array has no names, so its columns are read as {source}log_ratio, then scores";
        "to choose, save an .npz with an array for each column"
    )
}

/// The shape and the numbers, row by row, of an array of one or two dimensions that is too large to hold twice.
pub fn stream_matrix(name: &str, mut reader: impl Read, bytes: u64) -> Result<((usize, usize), Vec<f64>)> {
    let header = NpyHeader::from_reader(&mut reader).map_err(damaged)?;
    let (DType::Plain(kind), &([rows, _] | [rows])) = (header.dtype(), header.shape()) else {
        refuse!("{name} has {} dimensions, or named fields", header.shape().len(); "save plain numbers in one or two");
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
        let column = Column::new(name.into(), &kind, &piece, (size, numbers.len()));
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
fn add_columns<'a>(array: &'a Array, wanted: Wanted, columns: &mut Vec<Column<'a>>) -> Result<usize> {
    let (name, mut bytes, first) = (array.name.as_str(), &array.bytes[..], columns.len());
    let header = take_header(&mut bytes)?;
    let length = array.length - (array.bytes.len() - bytes.len());
    let dtype = header.dtype();
    let Some(size) = dtype.num_bytes().filter(|&size| size > 0 && !dtype.uses_pickled_array()) else {
        refuse!("the array {} holds Python objects", quote(name); "save numbers, and source as fixed-width strings");
    };
    let (rows, count) = match *header.shape() {
        [rows] => (rows as usize, 1),
        [rows, count] => (rows as usize, count as usize),
        _ => refuse!(
            "the array {} has {} dimensions", quote(name), header.shape().len();
            "save one or two, with a row for each sample"
        ),
    };
    if rows.checked_mul(count).and_then(|cells| cells.checked_mul(size)).is_none_or(|needed| needed > length) {
        return Err(damaged("it ends too soon"));
    }
    if rows == 0 {
        refuse!("the array {} has no rows", quote(name); "save a row for each sample");
    }
    let (row_stride, column_stride) =
        if header.order() == Order::C { (count * size, size) } else { (size, rows * size) };
    wanted.check_upright(rows, count)?;
    for index in 0..count {
        let name = if count == 1 || name.is_empty() { name.into() } else { format!("{name}{}", index + 1) };
        flatten(name, &dtype, &bytes[index * column_stride..], (row_stride, rows), columns);
    }
    columns[first..].iter_mut().for_each(|column| column.is_streamed = length > bytes.len());
    Ok(length - rows * count * size)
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
        DType::Plain(kind) => return columns.push(Column::new(name, kind, bytes, (stride, rows))),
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

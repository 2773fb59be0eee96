//! A table whose scores are one large array, which goes from the file into the table without a sheet between.

use super::encoding::damaged;
use super::names::{marks_row_names, suggests_row_numbers};
use super::npy_column::Column;
use super::numpy::{self, Array};
use super::roles::Role;
use super::sheet::{BLOCK_VALUES, Sheet};
use super::{Loaded, Shape, Wanted};
use crate::error::Result;
use crate::numeric::linear::all_finite;
use crate::table::Table;
use std::io::{BufRead, BufReader, Read};

/// The rows of that array.
pub struct Scores<'a> {
    pub names: Vec<String>,
    /// The first column, which says how all are stored.
    first: &'a Column<'a>,
    stream: BufReader<&'a mut dyn Read>,
    /// A row that two pieces of the stream share.
    joined: Vec<u8>,
}

impl Scores<'_> {
    /// The next rows, if their numbers are finite.
    pub fn write(&mut self, mut out: &mut [f64]) -> Result<()> {
        while !out.is_empty() {
            let (width, stride) = (self.names.len(), self.first.stride);
            let rows = (self.stream.fill_buf().map_err(damaged)?.len() / stride).min(out.len() / width);
            let values = out.split_off_mut(..rows.max(1) * width).unwrap_or_default();
            if rows == 0 {
                self.stream.read_exact(&mut self.joined).map_err(damaged)?;
            }
            self.first.convert(if rows == 0 { &self.joined } else { self.stream.buffer() }, values);
            self.stream.consume(rows * stride);
            if !all_finite(&*values) {
                return Err(damaged("a score is not finite"));
            }
        }
        Ok(())
    }
}

/// `None` for any other layout and at any fault, which the way through a sheet then deals with.
pub fn table(arrays: &[Array], stream: &mut dyn Read, wanted: Wanted) -> Option<Loaded<Table>> {
    let (mut sheet, columns) = numpy::choose(arrays, wanted).ok()?;
    let (wide, narrow): (Vec<usize>, Vec<usize>) = (0..columns.len()).partition(|&column| columns[column].is_streamed);
    let first = &columns[*wide.first()?];
    let is_whole = first.fills_rows(wide.len()) && wide.is_sorted_by(|&a, &b| columns[a].is_followed_by(&columns[b]));
    let has_role = |column: usize| {
        Shape::Table.needs(&sheet.names[column]) || sheet.roles.iter().any(|role| role.0 == sheet.origins[column])
    };
    let is_plain_score = |&column: &usize| {
        !has_role(column) && !marks_row_names(&sheet.names[column]) && !suggests_row_numbers(&sheet.names[column])
    };
    // Weights can drop rows, and categories add scores.
    let changes_shape = sheet.roles.iter().any(|role| matches!(role.1, Role::Weight | Role::Category));
    if !is_whole
        || wide.len() < 2
        || changes_shape
        || sheet.names.is_empty()
        || !wide.iter().all(is_plain_score)
        || !narrow.iter().copied().all(has_role)
    {
        return None;
    }

    let mut described = Sheet::new(&sheet.file_names, sheet.origins.clone(), "row");
    described.select_names(&wide);
    sheet.select_names(&narrow);
    let mut sheet =
        numpy::fill(sheet, &Vec::from_iter(narrow.iter().map(|&column| columns[column].clone())), None).ok()?;
    sheet.apply_roles(Shape::Table).ok()?;
    let may_number_rows = sheet.origins[0] > described.origins[0] && first.value(0).ok()?.fract() == 0.0;
    if may_number_rows {
        return None;
    }
    let names = described.names.clone();
    // What follows the rows stays in the stream, for the checksum.
    let mut stream = stream.take((first.rows * first.stride) as u64);
    let stream: BufReader<&mut dyn Read> = BufReader::with_capacity(BLOCK_VALUES * size_of::<f64>(), &mut stream);
    let mut scores = Scores { names, first, stream, joined: vec![0; first.stride] };
    let table = sheet.take_table(wanted.roles, Some(&mut scores)).ok()?;
    let doubt = |score: usize| {
        described.doubt_score(score, wanted.roles, &|side, most| table.leading_scores(side, score, most))
    };
    sheet.warnings.extend((0..wide.len()).filter_map(doubt));
    Some(Loaded::new(table, sheet.warnings))
}

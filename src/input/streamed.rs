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
use std::io::Read;

/// The rows of that array.
pub struct Scores<'a> {
    pub names: Vec<String>,
    first: &'a Column<'a>,
    stream: &'a mut dyn Read,
    unread_rows: usize,
    /// Some rows, as they are stored and as numbers, and how many of the numbers have been taken.
    piece: Vec<u8>,
    values: Vec<f64>,
    taken: usize,
}

impl Scores<'_> {
    /// Its numbers are finite.
    #[inline]
    pub fn next_row(&mut self) -> Result<&[f64]> {
        if self.taken == self.values.len() {
            self.read_piece()?;
        }
        self.taken += self.names.len();
        Ok(&self.values[self.taken - self.names.len()..self.taken])
    }

    fn read_piece(&mut self) -> Result<()> {
        let rows = BLOCK_VALUES.div_ceil(self.names.len()).min(self.unread_rows);
        self.piece.resize(rows * self.first.stride, 0);
        self.values.resize(rows * self.names.len(), 0.0);
        self.stream.read_exact(&mut self.piece).map_err(damaged)?;
        (self.unread_rows, self.taken) = (self.unread_rows - rows, 0);
        let is_sound = self.first.within(&self.piece).read_run(0, &mut self.values).is_ok() && all_finite(&self.values);
        if is_sound { Ok(()) } else { Err(damaged("a score is not finite")) }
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
    let mut scores =
        Scores { names, first, stream, unread_rows: first.rows, piece: Vec::new(), values: Vec::new(), taken: 0 };
    let table = sheet.take_table(wanted.roles, Some(&mut scores)).ok()?;
    let doubt = |score: usize| {
        described.doubt_score(score, wanted.roles, &|side, most| table.leading_scores(side, score, most))
    };
    sheet.warnings.extend((0..wide.len()).filter_map(doubt));
    Some(Loaded::new(table, sheet.warnings))
}

//! Reads matrices, observations and tables as people and programs save them.
//!
//! One reader serves them all. It takes NumPy's `.npy` and `.npz`, and delimited text in UTF-8, UTF-16
//! or Windows-1252 with commas, semicolons, tabs or spaces. It passes over comments, blank lines, titles
//! and row names, and refuses what it would have to guess.

mod cell;
mod dialect;
mod encoding;
mod nonlinearity;
mod numpy;
mod sheet;
mod text;

use crate::error::{Error, Result, refuse};
use crate::sample::observations::Observations;
use crate::table::Table;
use encoding::Source;
use nalgebra::DMatrix;
use sheet::{LOG_RATIO, SOURCE, Sheet};
use std::path::Path;

/// What a file held, and what was assumed in reading it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Loaded<T> {
    /// The content.
    pub value: T,
    /// Such as a column that was taken for row numbers.
    pub warnings: Vec<String>,
}

impl<T> Loaded<T> {
    /// The content, once each warning has been passed on.
    pub(crate) fn report_to(self, warn: &dyn Fn(&str)) -> T {
        self.warnings.iter().for_each(|warning| warn(warning));
        self.value
    }
}

/// What the caller expects, which settles some ambiguities.
#[derive(Clone, Copy, PartialEq)]
enum Shape {
    Square,
    Observations,
    Table,
}

/// A square matrix.
pub fn read_matrix(path: impl AsRef<Path>) -> Result<Loaded<DMatrix<f64>>> {
    read(path.as_ref(), Shape::Square, |sheet| match sheet.to_matrix()? {
        matrix if matrix.is_square() => Ok(matrix),
        matrix => refuse!("{} rows and {} columns; give a square matrix", matrix.nrows(), matrix.ncols()),
    })
}

/// Observations, one a row.
pub fn read_observations(path: impl AsRef<Path>) -> Result<Loaded<DMatrix<f64>>> {
    read(path.as_ref(), Shape::Observations, |sheet| sheet.to_matrix())
}

/// Observations with their names. A column `chain` labels chains, and beside it `draw` or `iteration` orders them.
pub fn read_sample(path: impl AsRef<Path>) -> Result<Loaded<Observations>> {
    read(path.as_ref(), Shape::Observations, Sheet::into_observations)
}

/// Samples with the columns `source` (`data` or `noise`; optional if all are data), `log_ratio`, and
/// any others as scores, but for `chain`, `draw` and `iteration`.
pub fn read_table(path: impl AsRef<Path>) -> Result<Loaded<Table>> {
    read(path.as_ref(), Shape::Table, Sheet::into_table)
}

fn read<T>(path: &Path, shape: Shape, convert: impl FnOnce(Sheet) -> Result<T>) -> Result<Loaded<T>> {
    with_file(path, |source| {
        let mut sheet = if numpy::recognises(&source.head) {
            numpy::read(&source.into_bytes()?, shape)?
        } else {
            text::read(source, shape)?
        };
        if sheet.rows().next().is_none() {
            refuse!("there are no rows of numbers");
        }
        sheet.drop_row_numbers(shape);
        if shape != Shape::Table && sheet.column(SOURCE).is_some() && sheet.column(LOG_RATIO).is_some() {
            refuse!("this is a table of log-ratios; give it with --table");
        }
        let warnings = std::mem::take(&mut sheet.warnings)
            .iter()
            .map(|warning| format!("{}: {warning}", path.display()))
            .collect();
        Ok(Loaded { value: convert(sheet)?, warnings })
    })
}

/// Hands a file to `parse`, and names it in any complaint.
fn with_file<T>(path: &Path, parse: impl FnOnce(Source) -> Result<T>) -> Result<T> {
    match Source::open(path).and_then(parse) {
        Err(Error::Input(message)) => refuse!("{}: {message}", path.display()),
        parsed => parsed,
    }
}

//! Reads matrices, observations and tables as people and programs save them.
//!
//! One reader serves them all. It takes NumPy's `.npy` and `.npz`, and delimited text in UTF-8, UTF-16
//! or Windows-1252 with commas, semicolons, tabs or spaces, also through gzip. The path `-` is standard input.
//! Whenever it drops something that could have been data, or picks one of two readings, it says so.

mod cell;
mod delimiter;
mod encoding;
mod layout;
mod names;
mod nonlinearity;
mod numpy;
mod row_numbers;
mod selection;
mod sheet;
mod text;

use crate::error::{Error, Result, refuse};
use crate::limits;
use crate::sample::observations::Observations;
use crate::table::Table;
use encoding::{Source, is_standard_input};
use nalgebra::DMatrix;
use names::{LOG_RATIO, SOURCE};
use sheet::Sheet;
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

/// What is to be read.
#[derive(Clone, Copy)]
struct Wanted<'a> {
    shape: Shape,
    /// Those of `--columns`.
    columns: Option<&'a [String]>,
    /// Whether the rows are samples, of which there must be more than columns.
    tall: bool,
}

impl Wanted<'_> {
    fn all(shape: Shape) -> Self {
        Self { shape, columns: None, tall: false }
    }

    fn check_upright(&self, rows: usize, columns: usize) -> Result<()> {
        if self.tall && self.columns.is_none() && columns > rows.max(limits::FEWEST_ROWS) {
            refuse!(
                "it has {rows} rows and {columns} columns, but each sample needs a row of its own; transpose it, or take more samples"
            );
        }
        Ok(())
    }
}

/// A square matrix.
pub fn read_matrix(path: impl AsRef<Path>) -> Result<Loaded<DMatrix<f64>>> {
    read(path.as_ref(), Wanted::all(Shape::Square), |sheet| match sheet.to_matrix()? {
        matrix if matrix.is_square() => Ok(matrix),
        matrix => refuse!("{} rows and {} columns; give a square matrix", matrix.nrows(), matrix.ncols()),
    })
}

/// Observations, one a row.
pub fn read_observations(path: impl AsRef<Path>) -> Result<Loaded<DMatrix<f64>>> {
    read(path.as_ref(), Wanted::all(Shape::Observations), |sheet| sheet.to_matrix())
}

/// Observations with their names, from all `columns` or from those given by name or by number. A column `chain`
/// labels chains, and beside it `draw` or `iteration` orders them.
pub fn read_sample(path: impl AsRef<Path>, columns: Option<&[String]>) -> Result<Loaded<Observations>> {
    read(path.as_ref(), Wanted { shape: Shape::Observations, columns, tall: true }, Sheet::into_observations)
}

/// Samples with the columns `source` (`data` or `noise`; optional if all are data), `log_ratio`, and
/// any others as scores, but for `chain`, `draw` and `iteration`.
pub fn read_table(path: impl AsRef<Path>) -> Result<Loaded<Table>> {
    read_table_columns(path, None)
}

/// [`read_table`] with only these scores, by name or by number.
pub fn read_table_columns(path: impl AsRef<Path>, columns: Option<&[String]>) -> Result<Loaded<Table>> {
    read(path.as_ref(), Wanted { shape: Shape::Table, columns, tall: true }, Sheet::into_table)
}

fn read<T>(path: &Path, wanted: Wanted, convert: impl FnOnce(Sheet) -> Result<T>) -> Result<Loaded<T>> {
    with_file(path, |source| {
        let mut sheet = if numpy::recognises(&source.head) {
            numpy::read(&source.into_bytes()?, wanted)?
        } else {
            text::read(source, wanted)?
        };
        if sheet.rows().next().is_none() {
            refuse!("there are no rows of numbers");
        }
        if wanted.columns.is_none() {
            row_numbers::remove(&mut sheet, wanted.shape);
            if wanted.shape == Shape::Table {
                sheet.doubt_scores();
            } else if sheet.column(SOURCE).is_some() && sheet.column(LOG_RATIO).is_some() {
                refuse!("this is a table of log-ratios; give it with --table");
            }
        }
        let warnings = sheet.warnings.drain(..).map(|warning| format!("{}: {warning}", name_of(path))).collect();
        Ok(Loaded { value: convert(sheet)?, warnings })
    })
}

fn name_of(path: &Path) -> String {
    if is_standard_input(path) { "standard input".into() } else { path.display().to_string() }
}

/// Hands a file to `parse`, and names it in any complaint.
fn with_file<T>(path: &Path, parse: impl FnOnce(Source) -> Result<T>) -> Result<T> {
    match Source::open(path).and_then(parse) {
        Err(Error::Input(message)) => refuse!("{}: {message}", name_of(path)),
        parsed => parsed,
    }
}

/// A formula, without its `#` comments.
pub(crate) fn read_formula(path: &Path) -> Result<String> {
    with_file(path, |source| {
        let mut text = String::new();
        source.each_piece(|piece| {
            text += piece;
            if text.len() > 8 * limits::FORMULA_LENGTH {
                refuse!("it is too long for a formula; the limit is {} characters", limits::FORMULA_LENGTH);
            }
            Ok(())
        })?;
        let lines =
            text.split(['\n', '\r']).map(|line| delimiter::trimmed(line.split('#').next().unwrap_or_default()).trim());
        Ok(lines.filter(|line| !line.is_empty()).collect::<Vec<_>>().join(" "))
    })
}

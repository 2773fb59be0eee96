//! Reads matrices, observations and tables as people and programs save them.
//!
//! One reader serves them all. It takes NumPy's `.npy` and `.npz`, and delimited text in UTF-8, UTF-16
//! or Windows-1252 with commas, semicolons, tabs or spaces, also through gzip. The path `-` is standard input.
//! Whenever it drops something that could have been data, or picks one of two readings, it says so.

pub(crate) mod cell;
mod delimiter;
mod design;
mod encoding;
pub(crate) mod energies;
mod frame;
mod layout;
mod levels;
mod names;
mod no_data;
mod nonlinearity;
mod npy_column;
mod npz;
mod numpy;
mod records;
mod role;
mod roles;
mod row_numbers;
mod selection;
mod sheet;

mod tables;
mod terms;
mod text;

pub use frame::{Field, Frame};
pub(crate) use nonlinearity::nonlinearity_from_json;
pub use role::Roles;

use crate::error::{Error, Refusal, Result, refuse};
use crate::limits;
use crate::message::{CommandLine, Flag, Message, Topic, all_worded, message};
use crate::sample::energies::Energies;
use crate::sample::observations::Observations;
use crate::table::Table;
use encoding::{Archive, Opened, is_standard_input};
use nalgebra::DMatrix;
use names::{LOG_RATIO, SOURCE, STATE, TIME, canonical, is_label, is_one_of};
use sheet::Sheet;
use std::path::Path;
use std::sync::Arc;

/// What a file held, and what was assumed in reading it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Loaded<T> {
    /// The content.
    pub value: T,
    /// Such as a column that was taken for row numbers.
    pub warnings: Vec<String>,
    pub(crate) messages: Vec<Message>,
}

impl<T> Loaded<T> {
    fn new(value: T, messages: Vec<Message>) -> Self {
        Self { value, warnings: all_worded(&messages, &CommandLine), messages }
    }

    /// The content, once each warning has been passed on.
    pub(crate) fn report_to(self, warn: &dyn Fn(Message)) -> T {
        self.messages.into_iter().for_each(warn);
        self.value
    }
}

/// What the caller expects, which settles some ambiguities.
#[derive(Clone, Copy, PartialEq)]
enum Shape {
    Square,
    Observations,
    Table,
    States,
}

impl Shape {
    /// The name by which the header is known.
    fn key_column(self) -> &'static str {
        if self == Self::States { STATE } else { LOG_RATIO }
    }

    /// Whether a column of this name says what its row is, and is always kept.
    fn needs(self, name: &str) -> bool {
        match self {
            Self::Table => [SOURCE, LOG_RATIO].contains(&canonical(name).as_str()) || is_label(name),
            Self::States => canonical(name) == STATE || is_label(name) || is_one_of(name, TIME),
            _ => false,
        }
    }
}

/// What is to be read.
#[derive(Clone, Copy)]
struct Wanted<'a> {
    shape: Shape,
    /// Those of `--columns`.
    columns: Option<&'a [String]>,
    /// Whether the rows are samples, of which there must be more than columns.
    tall: bool,
    roles: &'a Roles,
}

impl Wanted<'_> {
    fn all(shape: Shape) -> Self {
        Self { shape, columns: None, tall: false, roles: Roles::NONE }
    }

    fn check_upright(&self, rows: usize, columns: usize) -> Result<()> {
        if self.tall
            && self.columns.is_none()
            && !self.roles.has_covariates()
            && columns > rows.max(limits::FEWEST_ROWS)
        {
            refuse!(
                "it has {rows} rows and {columns} columns, but each sample needs a row of its own";
                "transpose it, or take more samples"
            );
        }
        Ok(())
    }
}

/// A file, or what stands for its content.
#[derive(Clone, Copy)]
pub(crate) struct Origin<'a> {
    pub path: &'a Path,
    pub frame: Option<&'a Frame>,
    pub roles: &'a Roles,
    /// Standard input, if it has been read already.
    pub kept: Option<&'a Arc<[u8]>>,
}

/// A square matrix.
pub fn read_matrix(path: impl AsRef<Path>) -> Result<Loaded<DMatrix<f64>>, Error> {
    Ok(Origin::file(path.as_ref()).matrix()?)
}

/// Observations, one a row.
pub fn read_observations(path: impl AsRef<Path>) -> Result<Loaded<DMatrix<f64>>, Error> {
    Ok(Origin::file(path.as_ref()).read(Wanted::all(Shape::Observations), |sheet| sheet.to_matrix())?)
}

/// Observations with their names, from all `columns` or from those given by name or by number. A column `chain`
/// labels chains, and beside it `draw` or `iteration` orders them.
pub fn read_sample(path: impl AsRef<Path>, columns: Option<&[String]>) -> Result<Loaded<Observations>, Error> {
    Ok(Origin::file(path.as_ref()).sample(columns)?)
}

/// Samples with the columns `source` (`data` or `noise`; optional if all are data), `log_ratio`, and
/// any others as scores, but for `chain`, `draw` and `iteration`.
pub fn read_table(path: impl AsRef<Path>) -> Result<Loaded<Table>, Error> {
    read_table_columns(path, None)
}

/// [`read_table`] with only these scores, by name or by number.
pub fn read_table_columns(path: impl AsRef<Path>, columns: Option<&[String]>) -> Result<Loaded<Table>, Error> {
    Ok(Origin::file(path.as_ref()).table(columns)?)
}

/// Samples with a column `state` that names the state that drew each, or counts it from zero, and a column of reduced
/// energies for each state. An `.npz` may hold pymbar's `u_kn` and `N_k` instead. `columns` chooses states.
pub fn read_energies(path: impl AsRef<Path>, columns: Option<&[String]>) -> Result<Loaded<Energies>, Error> {
    Ok(Origin::file(path.as_ref()).energies(columns)?)
}

impl<'a> Origin<'a> {
    fn file(path: &'a Path) -> Self {
        Self { path, frame: None, roles: Roles::NONE, kept: None }
    }

    pub fn matrix(self) -> Result<Loaded<DMatrix<f64>>> {
        self.read(Wanted::all(Shape::Square), |sheet| match sheet.to_matrix()? {
            matrix if matrix.is_square() => Ok(matrix),
            matrix => refuse!("{} rows and {} columns", matrix.nrows(), matrix.ncols(); "give a square matrix"),
        })
    }

    pub fn sample(self, columns: Option<&[String]>) -> Result<Loaded<Observations>> {
        self.read(
            Wanted { shape: Shape::Observations, columns, tall: true, roles: self.roles },
            Sheet::take_observations,
        )
    }

    /// Observations of which there may be few.
    pub fn rows(self, columns: Option<&[String]>) -> Result<Loaded<Observations>> {
        self.read(
            Wanted { shape: Shape::Observations, columns, tall: false, roles: self.roles },
            Sheet::take_observations,
        )
    }

    pub fn table(self, columns: Option<&[String]>) -> Result<Loaded<Table>> {
        let columns = self.roles.terms.as_ref().map_or(columns, |_| Some(&[]));
        let wanted = Wanted { shape: Shape::Table, columns, tall: true, roles: self.roles };
        self.read(wanted, |sheet| sheet.take_table(self.roles))
    }

    pub fn energies(self, columns: Option<&[String]>) -> Result<Loaded<Energies>> {
        let wanted = Wanted { shape: Shape::States, columns, tall: false, roles: self.roles };
        let from_arrays = |archive: &mut Archive| energies::read_arrays(archive, columns, &self.roles.observables);
        self.read_or(wanted, from_arrays, |sheet| sheet.take_energies(columns))
    }

    fn read<T>(self, wanted: Wanted, convert: impl FnOnce(&mut Sheet) -> Result<T>) -> Result<Loaded<T>> {
        self.read_or(wanted, |_| Ok(None), convert)
    }

    /// By way of a sheet, unless the file is an archive that `from_arrays` can read without one.
    fn read_or<T>(
        self,
        wanted: Wanted,
        from_arrays: impl FnOnce(&mut Archive) -> Result<Option<Loaded<T>>>,
        convert: impl FnOnce(&mut Sheet) -> Result<T>,
    ) -> Result<Loaded<T>> {
        let attempt = || {
            let mut sheet = match self.frame {
                Some(frame) => tidy(frame.to_sheet(wanted)?, wanted, false)?,
                None => {
                    let mut opened = Opened::open(self.path, self.kept)?.into_archive()?;
                    if let Ok(archive) = &mut opened
                        && let Some(found) = from_arrays(archive)?
                    {
                        return Ok(named(self.path, found.value, found.messages));
                    }
                    parse(opened, wanted)?
                }
            };
            check(&mut sheet, wanted)?;
            let value = convert(&mut sheet)?;
            Ok(named(self.path, value, sheet.warnings))
        };
        let may_drop = matches!(wanted.shape, Shape::Table | Shape::Observations) && !wanted.roles.drops_missing;
        let advised = |error: Refusal| match may_drop && error.message().topic == Topic::Missing {
            true => error.or(Flag::Missing.set_to("give", "drop")),
            false => error,
        };
        naming(self.path, attempt().map_err(advised))
    }
}

fn parse(opened: Result<Archive, Opened>, wanted: Wanted) -> Result<Sheet> {
    let sheet = match opened {
        Ok(mut archive) => npz::read(&mut archive, wanted)?,
        Err(source) if source.head.starts_with(numpy::NPY) => {
            numpy::read(&[numpy::Array::whole(String::new(), source.into_bytes()?)], None, wanted)?
        }
        Err(source) => text::read(source, wanted)?,
    };
    tidy(sheet, wanted, true)
}

/// Only a file can have gained row numbers on its way.
fn tidy(mut sheet: Sheet, wanted: Wanted, is_file: bool) -> Result<Sheet> {
    if sheet.rows().next().is_none() {
        return Ok(sheet);
    }
    sheet.apply_roles(wanted.shape, wanted.roles)?;
    if wanted.shape == Shape::Table {
        sheet.doubt_design(wanted.roles);
    }
    if is_file && wanted.columns.is_none() {
        row_numbers::remove(&mut sheet, wanted.shape);
    }
    Ok(sheet)
}

fn no_rows() -> Refusal {
    Refusal::Input(message!("there are no rows of numbers"; "give a file with a line of numbers for each sample"))
}

fn check(sheet: &mut Sheet, wanted: Wanted) -> Result<()> {
    match wanted.shape {
        _ if sheet.rows().next().is_none() => return Err(no_rows()),
        _ if wanted.columns.is_some() => {}
        Shape::Table => sheet.doubt_columns("score"),
        _ if sheet.column(SOURCE).is_some() && sheet.column(LOG_RATIO).is_some() => {
            refuse!("this is a table of log-ratios"; Flag::Table.given("give it with"))
        }
        Shape::States => sheet.doubt_columns("state"),
        _ => {}
    }
    Ok(())
}

fn named<T>(path: &Path, value: T, warnings: Vec<Message>) -> Loaded<T> {
    Loaded::new(value, warnings.into_iter().map(|warning| warning.within(&name_of(path))).collect())
}

fn name_of(path: &Path) -> String {
    if is_standard_input(path) { "standard input".into() } else { path.display().to_string() }
}

/// Hands a file to `parse`, and names it in any complaint.
fn with_file<T>(path: &Path, parse: impl FnOnce(Opened) -> Result<T>) -> Result<T> {
    naming(path, Opened::open(path, None).and_then(parse))
}

fn naming<T>(path: &Path, outcome: Result<T>) -> Result<T> {
    match outcome {
        Err(Refusal::Input(message)) => Err(Refusal::Input(message.within(&name_of(path)))),
        parsed => parsed,
    }
}

/// All of standard input, if that is what the path stands for.
pub(crate) fn keep_standard_input(path: &Path) -> Result<Option<Arc<[u8]>>> {
    is_standard_input(path).then(|| with_file(path, |source| Ok(source.into_bytes()?.into()))).transpose()
}

/// Hands the text of a file to `parse`.
pub(crate) fn read_text<T>(path: &Path, parse: impl FnOnce(&str) -> Result<T>) -> Result<T> {
    with_file(path, |source| {
        let mut text = String::new();
        source.each_piece(|piece| {
            text += piece;
            Ok(())
        })?;
        parse(&text)
    })
}

/// A formula, without its `#` comments.
pub(crate) fn read_formula(path: &Path) -> Result<String> {
    with_file(path, |source| {
        let mut text = String::new();
        source.each_piece(|piece| {
            text += piece;
            if text.len() > 8 * limits::FORMULA_LENGTH {
                refuse!(
                    "it is too long for a formula, whose limit is {} characters", limits::FORMULA_LENGTH;
                    "check that it is the right file"
                );
            }
            Ok(())
        })?;
        let lines =
            text.split(['\n', '\r']).map(|line| delimiter::trimmed(line.split('#').next().unwrap_or_default()).trim());
        let formula = lines.filter(|line| !line.is_empty()).collect::<Vec<_>>().join(" ");
        if formula.is_empty() {
            refuse!("it holds no formula"; "write the log-density in it");
        }
        Ok(formula)
    })
}

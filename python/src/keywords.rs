//! Python's values as the library's options take them, and those options as Python's functions show them.

use crate::arrays::by_rows;
use crate::fitted::Fitted;
use crate::wording::{Keywords, keyword};
use crate::worker::exception;
use asym::input::{self, Field};
use asym::options::{COMMANDS, Given, Kind, Spec};
use numpy::{PyReadonlyArray2, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyBytes, PyMapping, PyString, PyTuple};

/// How deep values may be nested. A list that holds itself would never end.
const DEEPEST: usize = 4;

/// An array or a data frame, not yet interpreted.
#[pyclass(frozen, module = "asym._native")]
pub struct Frame(input::Frame);

#[derive(FromPyObject)]
enum Column<'py> {
    Numbers(PyReadonlyArray2<'py, f64>),
    Unreadable(String),
    Levels(Vec<String>, Vec<String>),
    Text(Vec<String>),
}

impl From<Column<'_>> for Field {
    fn from(column: Column) -> Self {
        match column {
            Column::Numbers(rows) => Self::Numbers(rows.shape()[1], by_rows(&rows)),
            Column::Text(words) => Self::Text(words),
            Column::Levels(words, levels) => Self::Levels(words, levels),
            Column::Unreadable(reason) => Self::Unreadable(reason),
        }
    }
}

#[pymethods]
impl Frame {
    #[staticmethod]
    fn of_array(array: PyReadonlyArrayDyn<f64>) -> PyResult<Self> {
        input::Frame::of_array(array.shape(), by_rows(&array)).map(Self).map_err(exception)
    }

    #[staticmethod]
    fn of_columns(columns: Vec<(String, Column)>) -> Self {
        Self(input::Frame::of_fields(columns.into_iter().map(|(name, column)| (name, column.into())).collect()))
    }

    fn with_column(&self, name: &str, values: Column) -> Self {
        Self(self.0.with_field(name, values.into()))
    }
}

pub fn given(value: &Bound<'_, PyAny>, depth: usize) -> PyResult<Given> {
    let items = || value.try_iter()?.map(|item| given(&item?, depth + 1)).collect::<PyResult<Vec<_>>>();
    Ok(if depth > DEEPEST || value.is_instance_of::<PyBytes>() {
        return Err(PyValueError::new_err(format!("asym cannot take {} as a setting", value.get_type().name()?)));
    } else if value.is_none() {
        Given::Nothing
    } else if value.is_instance_of::<PyBool>() {
        Given::Switch(value.extract()?)
    } else if value.is_instance_of::<PyString>() {
        Given::Text(value.extract()?)
    } else if let Ok(frame) = value.cast::<Frame>() {
        Given::Frame(frame.get().0.clone())
    } else if let Ok(fitted) = value.cast::<Fitted>() {
        Given::Saved(fitted.get().0.clone())
    } else if value.hasattr("__fspath__")? {
        Given::Path(value.extract()?)
    } else if value.hasattr("to_json")? && value.hasattr("to_pandas")? {
        Given::Fitted(value.call_method0("to_json")?.extract()?)
    } else if let Ok(mapping) = value.cast::<PyMapping>() {
        let pair =
            |item: Bound<'_, PyAny>| Ok((item.get_item(0)?.str()?.to_string(), given(&item.get_item(1)?, depth + 1)?));
        Given::Named(mapping.items()?.iter().map(pair).collect::<PyResult<_>>()?)
    } else if value.hasattr("tolist")? {
        // The scalars and the arrays of NumPy, JAX and PyTorch.
        given(&value.call_method0("tolist")?, depth + 1)?
    } else if let Ok(whole) = value.extract() {
        Given::Whole(whole)
    } else if let Ok(number) = value.extract() {
        Given::Number(number)
    } else if value.is_instance_of::<PyTuple>() {
        Given::Tuple(items()?)
    } else if value.try_iter().is_ok() {
        Given::List(items()?)
    } else {
        Given::Text(value.str()?.to_string())
    })
}

fn annotation(kind: Kind) -> String {
    let name = match kind {
        Kind::Choice(choices) => {
            return format!("Literal{:?}", Vec::from_iter(choices().iter().map(|choice| choice.0)));
        }
        Kind::Switch => "bool",
        Kind::Number => "float",
        Kind::Whole => "int",
        Kind::Text => "str",
        Kind::Output => "Path",
        Kind::Input => "Samples",
        Kind::Numbers => "Numbers",
        Kind::Names => "Names",
        Kind::Column => "Column",
        Kind::Covariates => "Names | Samples",
        Kind::Model => "str | Model | _results.FitResult",
        Kind::Noise => "Distribution",
        Kind::NoiseSize => "float | Literal[\"auto\"]",
        Kind::Nonlinearities => "Nonlinearities",
        Kind::Parameters => "Parameters",
        Kind::Intervals => "Support | Names",
        Kind::Axes => "Axes",
        Kind::Formulas => "Formulas",
        Kind::Fit => "Fit",
        Kind::Fits => "Fits",
        Kind::Shard => "tuple[int, int] | str",
    };
    name.into()
}

/// A keyword's name, its annotation, its meaning, and whether it is required.
type Keyword = (String, String, String, bool);

/// Each command's name, its question, the arguments of its examples, and its keywords.
#[pyfunction]
pub fn commands() -> Vec<(&'static str, &'static str, Vec<&'static str>, Vec<Keyword>)> {
    let describe =
        |spec: &Spec| (keyword(spec.flag.name()), annotation(spec.kind), spec.help(&Keywords), spec.is_required);
    let command = |command: &asym::options::Command| {
        let examples = command.examples.iter().map(|example| example.1).collect();
        (command.name, command.about, examples, command.specs().map(describe).collect())
    };
    COMMANDS.iter().map(command).collect()
}

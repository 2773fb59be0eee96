//! A report as Python sees it.

use crate::fitted::Fitted;
use crate::worker;
use asym::options::{Failure, file};
use asym::report::{Attachment, Format};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList};
use serde_json::{Map, Value};
use std::path::PathBuf;
use std::sync::Arc;

#[pyclass(frozen, module = "asym._native")]
pub struct Report {
    report: Arc<asym::report::Report>,
    threads: Option<usize>,
}

fn to_python<'py>(py: Python<'py>, value: &Value) -> PyResult<Bound<'py, PyAny>> {
    match value {
        Value::Null => Ok(py.None().into_bound(py)),
        Value::Bool(truth) => truth.into_bound_py_any(py),
        Value::Number(number) => {
            number.as_i128().map_or_else(|| number.as_f64().into_bound_py_any(py), |whole| whole.into_bound_py_any(py))
        }
        Value::String(text) => text.into_bound_py_any(py),
        Value::Array(items) => {
            Ok(PyList::new(py, items.iter().map(|item| to_python(py, item)).collect::<PyResult<Vec<_>>>()?)?.into_any())
        }
        Value::Object(fields) => Ok(to_dict(py, fields)?.into_any()),
    }
}

fn to_dict<'py>(py: Python<'py>, fields: &Map<String, Value>) -> PyResult<Bound<'py, PyDict>> {
    let dict = PyDict::new(py);
    fields.iter().try_for_each(|(key, value)| dict.set_item(key, to_python(py, value)?))?;
    Ok(dict)
}

impl Report {
    pub fn new(report: asym::report::Report, threads: Option<usize>) -> Self {
        Self { report: Arc::new(report), threads }
    }
}

#[pymethods]
impl Report {
    fn problem<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        to_dict(py, self.report.problem())
    }

    fn results<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyDict>>> {
        self.report.results().iter().map(|entry| to_dict(py, entry)).collect()
    }

    fn rows<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyDict>>> {
        self.report.rows().iter().map(|entry| to_dict(py, entry)).collect()
    }

    fn fitted(&self, place: usize) -> Option<Fitted> {
        self.report.fitted_model(place).map(Fitted)
    }

    fn has_failed(&self) -> bool {
        self.report.failure().is_some()
    }

    fn json(&self) -> String {
        self.report.render(Format::Json)
    }

    fn text(&self, py: Python<'_>, progress: Bound<'_, PyAny>) -> PyResult<String> {
        let report = self.report.clone();
        Ok(worker::run(py, self.threads, &progress, move |_| Ok(report.render(Format::Text)))?.0)
    }

    /// The chart as SVG and as PNG.
    fn chart(&self, py: Python<'_>, progress: Bound<'_, PyAny>) -> PyResult<(Vec<u8>, Vec<u8>)> {
        let report = self.report.clone();
        let draw = move |_: &dyn asym::report::Observer| match report.chart()? {
            Attachment::Ready(chart) => chart.svg().and_then(|svg| Ok((svg, chart.png()?))).map_err(Failure::Work),
            Attachment::Absent(reason) => Err(Failure::Usage(reason.into())),
        };
        Ok(worker::run(py, self.threads, &progress, draw)?.0)
    }
}

/// Writes a file as the command line does: whole or not at all.
#[pyfunction]
pub fn write(path: PathBuf, content: &[u8]) -> PyResult<()> {
    file::check_outputs([&path], &[]).and_then(|()| file::write(&path, content)).map_err(worker::exception)
}

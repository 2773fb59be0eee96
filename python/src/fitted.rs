//! A fitted model that Python holds.

use crate::model::CallbackModel;
use crate::worker::exception;
use asym::FittedModel;
use asym::report::CustomModel;
use numpy::ndarray::Array2;
use numpy::{IntoPyArray, PyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use std::sync::Arc;

#[pyclass(frozen, module = "asym._native")]
pub struct Fitted(pub Arc<FittedModel>);

#[pymethods]
impl Fitted {
    /// From a saved fit, with its model if that is code.
    #[new]
    fn new(json: &str, model: Option<Bound<'_, PyAny>>) -> PyResult<Self> {
        let model = model.as_ref().map(CallbackModel::new).transpose()?;
        let model = model.map(|model| CustomModel { label: model.label.clone(), model: Arc::new(model) });
        Ok(Self(Arc::new(FittedModel::from_json(json, model).map_err(exception)?)))
    }

    fn json(&self) -> PyResult<String> {
        self.0.to_json().map_err(exception)
    }

    fn covariance<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray2<f64>> {
        let covariance = &self.0.fit().covariance;
        Array2::from_shape_fn(covariance.shape(), |entry| covariance[entry]).into_pyarray(py)
    }

    fn intervals(&self, level: f64) -> PyResult<Vec<(f64, f64)>> {
        let intervals = (level > 0.0 && level < 1.0).then(|| self.0.fit().intervals_at(level));
        intervals.ok_or_else(|| PyValueError::new_err("give an alpha between 0 and 1"))
    }
}

//! A model whose log-density is a Python function. `asym._callback.Callback` has checked the shapes that it returns.

use crate::arrays::{fill, stack, starts};
use crate::callback::{batches_per_call, call};
use asym::{Batch, Domain, Model, Smoothness, VisitBatch};
use numpy::ndarray::Array2;
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

pub struct CallbackModel {
    callback: Py<PyAny>,
    pub label: String,
    dim: usize,
    names: Vec<String>,
    theta: Vec<f64>,
    domain: Domain,
    smoothness: Smoothness,
    /// Whether a weighted sum of scores is cheaper than the scores, as it is with back-propagation.
    pulls_back: bool,
    /// Where to compare a hand-written score with differences.
    pub trial_points: Option<Batch>,
}

impl CallbackModel {
    pub fn new(callback: &Bound<'_, PyAny>) -> PyResult<Self> {
        let support: Vec<(f64, f64)> = callback.getattr("support")?.extract()?;
        let domain = match callback.getattr("kind")?.extract::<String>()?.as_str() {
            "binary" => Domain::Binary,
            "integer" => Domain::Integers(support.clone()),
            _ if support.iter().any(|(low, high)| low.is_finite() || high.is_finite()) => {
                Domain::Intervals(support.clone())
            }
            _ => Domain::Real,
        };
        let smoothness = match callback.getattr("smoothness")?.extract::<String>()?.as_str() {
            "linear" => Smoothness::Linear,
            "kinked" => Smoothness::Kinked,
            _ => Smoothness::Smooth,
        };
        let trial_points = callback.getattr("trial_points")?.extract::<Option<PyReadonlyArray2<f64>>>()?.map(|rows| {
            let mut points = Batch::new(support.len(), rows.as_array().nrows().min(Batch::CAPACITY));
            fill(&mut points, rows.as_array(), 0);
            points
        });
        Ok(Self {
            callback: callback.clone().unbind(),
            label: callback.getattr("label")?.extract()?,
            dim: support.len(),
            names: callback.getattr("names")?.extract()?,
            theta: callback.getattr("theta")?.extract()?,
            domain,
            smoothness,
            pulls_back: callback.getattr("pulls_back")?.extract()?,
            trial_points,
        })
    }

    pub fn values(&self, theta: &[f64], batches: &[&Batch]) -> Vec<f64> {
        self.values_by("values", theta, batches)
    }

    fn values_by(&self, method: &str, theta: &[f64], batches: &[&Batch]) -> Vec<f64> {
        let points = stack(batches, self.dim);
        call(|py| {
            let values = self
                .callback
                .bind(py)
                .call_method1(method, (PyArray1::from_slice(py, theta), points.into_pyarray(py)))?;
            Ok(values.extract::<PyReadonlyArray1<f64>>()?.as_array().to_vec())
        })
    }

    fn values_and_scores(&self, theta: &[f64], batches: &[&Batch]) -> (Vec<f64>, Array2<f64>) {
        let points = stack(batches, self.dim);
        call(|py| {
            let both = self
                .callback
                .bind(py)
                .call_method1("values_and_scores", (PyArray1::from_slice(py, theta), points.into_pyarray(py)))?;
            let (values, scores): (PyReadonlyArray1<f64>, PyReadonlyArray2<f64>) = both.extract()?;
            Ok((values.as_array().to_vec(), scores.as_array().to_owned()))
        })
    }

    fn add_pulled_back(&self, theta: &[f64], batches: &[&Batch], weights: Vec<f64>, gradient: &mut [f64]) {
        let points = stack(batches, self.dim);
        call(|py| {
            let arguments = (PyArray1::from_slice(py, theta), points.into_pyarray(py), weights.into_pyarray(py));
            let sums = self.callback.bind(py).call_method1("pull_back", arguments)?;
            gradient
                .iter_mut()
                .zip(sums.extract::<PyReadonlyArray1<f64>>()?.as_array())
                .for_each(|(slope, sum)| *slope += sum);
            Ok(())
        });
    }
}

impl Model for CallbackModel {
    fn dim(&self) -> usize {
        self.dim
    }

    fn parameter_names(&self) -> Vec<String> {
        self.names.clone()
    }

    fn parameters(&self) -> Vec<f64> {
        self.theta.clone()
    }

    fn log_density(&self, theta: &[f64], x: &[f64], score: &mut [f64]) -> f64 {
        let (mut point, mut value, mut scores) = (Batch::new(self.dim, 1), [0.0], Batch::new(theta.len(), 1));
        point.set_point(0, x);
        self.log_density_batch(theta, &point, &mut value, &mut scores);
        scores.point(0, score);
        value[0]
    }

    fn log_density_batch(&self, theta: &[f64], points: &Batch, log_density: &mut [f64], scores: &mut Batch) {
        self.log_density_many(theta, &[points], scores, &mut |_, values, _| log_density.copy_from_slice(values));
    }

    fn log_density_many(&self, theta: &[f64], batches: &[&Batch], scores: &mut Batch, visit: &mut VisitBatch) {
        let together = batches_per_call(self.dim + theta.len());
        for (before, batches) in (0..).step_by(together).zip(batches.chunks(together)) {
            let (mut values, rows) = self.values_and_scores(theta, batches);
            for (index, first) in starts(batches.iter().map(|batch| batch.len())).enumerate() {
                scores.resize(batches[index].len());
                fill(scores, rows.view(), first);
                visit(before + index, &mut values[first..][..scores.len()], scores);
            }
        }
    }

    fn add_gradient_many(
        &self,
        theta: &[f64],
        batches: &[&Batch],
        weigh: &mut dyn FnMut(usize, &mut [f64]),
        gradient: &mut [f64],
    ) {
        if !self.pulls_back {
            return self.log_density_many(
                theta,
                batches,
                &mut Batch::new(theta.len(), 0),
                &mut |index, weights, scores| {
                    weigh(index, weights);
                    for (k, slope) in gradient.iter_mut().enumerate() {
                        *slope += weights.iter().zip(scores.row(k)).map(|(weight, score)| weight * score).sum::<f64>();
                    }
                },
            );
        }
        let together = batches_per_call(self.dim);
        for (before, batches) in (0..).step_by(together).zip(batches.chunks(together)) {
            let mut weights = self.values(theta, batches);
            for (index, first) in starts(batches.iter().map(|batch| batch.len())).enumerate() {
                weigh(before + index, &mut weights[first..][..batches[index].len()]);
            }
            if weights.iter().any(|&weight| weight != 0.0) {
                self.add_pulled_back(theta, batches, weights, gradient);
            }
        }
    }

    fn log_density_anywhere(&self, theta: &[f64], batches: &[Batch], values: &mut [f64]) {
        let together = batches_per_call(self.dim);
        for (batches, values) in batches.chunks(together).zip(values.chunks_mut(together * Batch::CAPACITY)) {
            values.copy_from_slice(&self.values_by("values_anywhere", theta, &Vec::from_iter(batches)));
        }
    }

    fn has_costly_calls(&self) -> bool {
        true
    }

    fn domain(&self) -> Domain {
        self.domain.clone()
    }

    fn smoothness(&self) -> Smoothness {
        self.smoothness
    }
}

//! A model whose log-density is a Python function. `asym._callback.Callback` has checked the shapes that it returns.

use crate::arrays::{fill, stack, starts};
use crate::callback::{batches_per_call, call, owned};
use asym::{Batch, Domain, Model, Smoothness, VisitBatch};
use numpy::ndarray::{Array2, Ix1, Ix2};
use numpy::{IntoPyArray, PyReadonlyArray2};
use pyo3::prelude::*;
use std::sync::Arc;

pub struct CallbackModel {
    callback: Arc<Py<PyAny>>,
    pub label: String,
    dim: usize,
    covariates: usize,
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
        let covariates: usize = callback.getattr("covariates")?.extract()?;
        let (dim, angles) = (support.len() + covariates, callback.getattr("angles")?.extract::<Vec<usize>>()?);
        let domain = match callback.getattr("kind")?.extract::<String>()?.as_str() {
            "binary" => Domain::Binary,
            "sphere" => Domain::Sphere,
            "simplex" => Domain::Simplex,
            _ if !angles.is_empty() => Domain::Angles(
                support.iter().enumerate().map(|(axis, &ends)| (!angles.contains(&axis)).then_some(ends)).collect(),
            ),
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
            let mut points = Batch::new(dim, rows.as_array().nrows().min(Batch::CAPACITY));
            fill(&mut points, rows.as_array(), 0);
            points
        });
        Ok(Self {
            callback: Arc::new(callback.clone().unbind()),
            label: callback.getattr("label")?.extract()?,
            dim,
            covariates,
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

    /// Calls a method with the parameters, the points, and any weights or direction.
    fn call<T: Send + 'static>(
        &self,
        method: &'static str,
        (theta, batches, weights): (&[f64], &[&Batch], Option<Vec<f64>>),
        read: fn(&Bound<'_, PyAny>) -> PyResult<T>,
    ) -> T {
        let (callback, theta, points) = (self.callback.clone(), theta.to_vec(), stack(batches, self.dim));
        call(move |py| {
            let (callback, theta, points) = (callback.bind(py), theta.into_pyarray(py), points.into_pyarray(py));
            read(&match weights {
                Some(weights) => callback.call_method1(method, (theta, points, weights.into_pyarray(py)))?,
                None => callback.call_method1(method, (theta, points))?,
            })
        })
    }

    fn values_by(&self, method: &'static str, theta: &[f64], batches: &[&Batch]) -> Vec<f64> {
        self.call(method, (theta, batches, None), |values| Ok(owned::<Ix1>(values)?.to_vec()))
    }

    fn values_and_scores(&self, theta: &[f64], batches: &[&Batch]) -> (Vec<f64>, Array2<f64>) {
        self.call("values_and_scores", (theta, batches, None), |both| {
            Ok((owned::<Ix1>(&both.get_item(0)?)?.to_vec(), owned(&both.get_item(1)?)?))
        })
    }

    fn add_pulled_back(&self, theta: &[f64], batches: &[&Batch], weights: Vec<f64>, gradient: &mut [f64]) {
        let sums = self.call("pull_back", (theta, batches, Some(weights)), owned::<Ix1>);
        gradient.iter_mut().zip(sums).for_each(|(slope, sum)| *slope += sum);
    }
}

impl Model for CallbackModel {
    fn dim(&self) -> usize {
        self.dim
    }

    fn covariates(&self) -> usize {
        self.covariates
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

    fn derivatives_in_x_batch(&self, theta: &[f64], points: &Batch, axis: usize, out: &mut Batch) -> bool {
        let direction = (0..self.dim).map(|other| f64::from(other == axis)).collect();
        let read = |rows: &Bound<'_, PyAny>| (!rows.is_none()).then(|| owned::<Ix2>(rows)).transpose();
        self.call("derivatives_in_x", (theta, &[points], Some(direction)), read)
            .map(|rows| fill(out, rows.view(), 0))
            .is_some()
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

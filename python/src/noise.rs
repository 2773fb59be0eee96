//! A noise that is a Python object. `asym._noise.Noise` has checked the shapes that it returns.

use crate::arrays::{fill, stack, starts};
use crate::callback::{batches_per_call, call, owned};
use asym::nalgebra::{DMatrix, DVector};
use asym::rand::{RngExt, SeedableRng};
use asym::{Batch, Generator, Noise};
use numpy::IntoPyArray;
use numpy::ndarray::{Ix1, Ix2};
use pyo3::prelude::*;
use std::sync::{Arc, OnceLock};

/// Draws that show quadrature where the noise is.
const OUTLINE_BATCHES: usize = 8;

pub struct CallbackNoise {
    callback: Arc<Py<PyAny>>,
    dim: usize,
    outline: OnceLock<(DVector<f64>, DMatrix<f64>)>,
}

impl CallbackNoise {
    pub fn new(callback: &Bound<'_, PyAny>) -> PyResult<Self> {
        Ok(Self {
            dim: callback.getattr("dim")?.extract()?,
            callback: Arc::new(callback.clone().unbind()),
            outline: OnceLock::new(),
        })
    }

    fn evaluate(&self, batches: &[&Batch], values: &mut [f64]) {
        let (callback, points) = (self.callback.clone(), stack(batches, self.dim));
        let found =
            call(move |py| owned::<Ix1>(&callback.bind(py).call_method1("log_density", (points.into_pyarray(py),))?));
        values.iter_mut().zip(found).for_each(|(out, value)| *out = value);
    }
}

impl Noise for CallbackNoise {
    fn dim(&self) -> usize {
        self.dim
    }

    fn log_density(&self, points: &Batch, values: &mut [f64]) {
        self.evaluate(&[points], values);
    }

    fn log_density_many(&self, batches: &[Batch], values: &mut [f64]) {
        let together = batches_per_call(self.dim);
        for (batches, values) in batches.chunks(together).zip(values.chunks_mut(together * Batch::CAPACITY)) {
            self.evaluate(&Vec::from_iter(batches), values);
        }
    }

    fn sample(&self, rng: &mut Generator, points: &mut Batch) {
        self.sample_many(rng, std::slice::from_mut(points));
    }

    fn sample_many(&self, rng: &mut Generator, batches: &mut [Batch]) {
        for batches in batches.chunks_mut(batches_per_call(self.dim)) {
            let (lengths, seed): (Vec<usize>, u64) =
                (batches.iter().map(Batch::len).collect(), rng.random::<u64>() >> 1);
            let (callback, count) = (self.callback.clone(), lengths.iter().sum::<usize>());
            let rows = call(move |py| owned::<Ix2>(&callback.bind(py).call_method1("sample", (count, seed))?));
            batches
                .iter_mut()
                .zip(starts(lengths.into_iter()))
                .for_each(|(batch, first)| fill(batch, rows.view(), first));
        }
    }

    fn outline(&self) -> Vec<(DVector<f64>, DMatrix<f64>)> {
        let measure = || {
            let mut batches = vec![Batch::new(self.dim, Batch::CAPACITY); OUTLINE_BATCHES];
            self.sample_many(&mut Generator::seed_from_u64(0), &mut batches);
            let rows = stack(&Vec::from_iter(&batches), self.dim);
            let mut points = DMatrix::from_iterator(self.dim, rows.nrows(), rows);
            let mean = points.column_mean();
            points.column_iter_mut().for_each(|mut point| point -= &mean);
            (mean, &points * points.transpose() / points.ncols() as f64)
        };
        vec![self.outline.get_or_init(measure).clone()]
    }
}

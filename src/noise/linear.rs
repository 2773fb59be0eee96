//! Independent generalised Gaussians under an affine map.

use super::Noise;
use super::source::Source;
use crate::error::{Result, overflow};
use crate::numeric::batch::{Batch, Row};
use crate::numeric::linear::{all_finite, log_determinant_and_inverse};
use crate::numeric::random::Generator;
use crate::numeric::vector::{add_constant, combine, transform};
use nalgebra::{DMatrix, DVector};

/// x = mean + factor·s.
pub struct Linear {
    source: Source,
    mean: DVector<f64>,
    factor: DMatrix<f64>,
    inverse: DMatrix<f64>,
    log_normalizer: f64,
}

impl Linear {
    pub fn new(source: Source, mean: DVector<f64>, factor: DMatrix<f64>) -> Result<Self> {
        let (log_determinant, inverse) = log_determinant_and_inverse(factor.clone());
        let inverse = inverse.filter(|inverse| all_finite(inverse)).ok_or_else(overflow)?;
        let log_normalizer = mean.len() as f64 * source.log_normalizer + log_determinant;
        Ok(Self { source, mean, factor, inverse, log_normalizer })
    }
}

impl Noise for Linear {
    fn dim(&self) -> usize {
        self.mean.len()
    }

    fn log_density(&self, points: &Batch, values: &mut [f64]) {
        let centred = self.mean.iter().any(|&mean| mean != 0.0).then(|| points.minus(self.mean.as_slice()));
        let sources = &mut Row::zeros()[..points.len()];
        values.fill(-self.log_normalizer);
        for row in self.inverse.row_iter() {
            combine(sources, row.iter().copied(), centred.as_ref().unwrap_or(points));
            self.source.descend(sources, values);
        }
    }

    /// A mean that is matched to the data has been rounded, which matters far from the origin.
    fn log_density_with_errors(&self, points: &Batch, values: &mut [f64], errors: &mut [f64]) {
        self.log_density(points, values);
        let shift = 0.5 * f64::EPSILON * (self.inverse.abs() * self.mean.abs()).sum();
        let slope = |value: f64| (1.0 - 2.0 * (value + self.log_normalizer)).min(1e4).sqrt();
        errors.iter_mut().zip(values).for_each(|(error, value)| *error = shift * slope(*value));
    }

    fn sample(&self, rng: &mut Generator, points: &mut Batch) {
        let mut sources = Batch::new(self.dim(), points.len());
        (0..self.dim()).for_each(|row| self.source.sample(rng, sources.row_mut(row)));
        transform(points, &self.factor, &sources);
        for (row, &mean) in self.mean.iter().enumerate().filter(|(_, mean)| **mean != 0.0) {
            add_constant(points.row_mut(row), mean);
        }
    }

    fn outline(&self) -> Vec<(DVector<f64>, DMatrix<f64>)> {
        vec![(self.mean.clone(), &self.factor * self.factor.transpose())]
    }
}

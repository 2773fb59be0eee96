//! Noise densities: the trait, the built-in families, and how to name one.

pub(crate) mod autoregressive;
pub(crate) mod binary;
pub(crate) mod catalogue;
pub(crate) mod counts;
pub(crate) mod elliptical;
pub(crate) mod learned;
pub(crate) mod linear;
pub(crate) mod listing;
pub(crate) mod regression;
pub(crate) mod search_axis;
pub(crate) mod source;
mod spec;
pub(crate) mod tilt;
pub(crate) mod uniform;

pub use spec::NoiseSpec;

use crate::numeric::batch::Batch;
use crate::numeric::random::Generator;
use nalgebra::{DMatrix, DVector};

/// A normalised density p_n that can be sampled. Use one through [`NoiseSpec::Custom`].
pub trait Noise: Send + Sync {
    /// The number of coordinates of a point. For a model with covariates it may count those too. The noise is then
    /// conditional: [`Noise::sample`] finds the covariates in place, and fills the coordinates before them.
    fn dim(&self) -> usize;

    /// Writes log p_n of each point.
    fn log_density(&self, points: &Batch, values: &mut [f64]);

    /// [`Noise::log_density`], and a bound on the rounding error of each value. Leave this default.
    #[doc(hidden)]
    fn log_density_with_errors(&self, points: &Batch, values: &mut [f64], errors: &mut [f64]) {
        self.log_density(points, values);
        errors.fill(0.0);
    }

    /// Fills `points` with independent draws.
    fn sample(&self, rng: &mut Generator, points: &mut Batch);

    /// [`Noise::log_density`] of each batch in turn, where all are full but the last.
    ///
    /// Override this and [`Noise::sample_many`] if each call is costly, as it is to another language or device.
    fn log_density_many(&self, batches: &[Batch], values: &mut [f64]) {
        batches
            .iter()
            .zip(values.chunks_mut(Batch::CAPACITY))
            .for_each(|(points, lanes)| self.log_density(points, lanes));
    }

    /// [`Noise::sample`] for each batch in turn.
    fn sample_many(&self, rng: &mut Generator, batches: &mut [Batch]) {
        batches.iter_mut().for_each(|points| self.sample(rng, points));
    }

    /// The mean and covariance of each lump of its mass, roughly. Quadrature looks there, so a noise
    /// much narrower than the data must give them.
    fn outline(&self) -> Vec<(DVector<f64>, DMatrix<f64>)> {
        Vec::new()
    }
}

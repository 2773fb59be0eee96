//! A member of the model's own family, used as noise.

use super::Population;
use crate::density::Sampler;
use crate::density::mass_map::Mode;
use crate::error::Result;
use crate::noise::Noise;
use crate::numeric::batch::Batch;
use crate::numeric::random::Generator;
use crate::numeric::vector::add_constant;
use nalgebra::{DMatrix, DVector};
use std::sync::Arc;

pub struct Member {
    population: Arc<Population>,
    log_z: f64,
    /// Absent where only the density is needed.
    sampler: Option<Arc<Sampler>>,
}

impl Member {
    pub fn new(population: Arc<Population>, sampled: bool) -> Result<Self> {
        let log_z = population.normalizer()?.log_z;
        let sampler = sampled.then(|| population.sampler()).transpose()?;
        Ok(Self { population, log_z, sampler })
    }
}

impl Noise for Member {
    fn dim(&self) -> usize {
        self.population.dim()
    }

    fn log_density(&self, points: &Batch, values: &mut [f64]) {
        self.population.log_unnormalized(points, values);
        add_constant(values, -self.log_z);
    }

    fn log_density_with_errors(&self, points: &Batch, values: &mut [f64], errors: &mut [f64]) {
        self.population.evaluate(points, values, None, errors);
        add_constant(values, -self.log_z);
    }

    fn sample(&self, rng: &mut Generator, points: &mut Batch) {
        debug_assert!(self.sampler.is_some(), "this noise was built for its density alone");
        self.sampler.iter().for_each(|sampler| sampler(rng, points));
    }

    fn outline(&self) -> Vec<(DVector<f64>, DMatrix<f64>)> {
        let mass_map = self.population.fits_grid().then(|| self.population.mass_map().ok()).flatten();
        let moments = |mode: &Mode| (DVector::from_row_slice(&mode.centre), &mode.factor * mode.factor.transpose());
        mass_map.map_or(Vec::new(), |mass_map| mass_map.modes.iter().map(moments).collect())
    }
}

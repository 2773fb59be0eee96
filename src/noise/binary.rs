//! Independent units on {−1, 1}.

use super::listing::{Imitation, NoiseListing, Values};
use super::{Noise, NoiseSpec};
use crate::numeric::batch::Batch;
use crate::numeric::random::Generator;
use crate::numeric::vector::{add_constant, combine};
use nalgebra::DVector;
use rand::RngExt;

pub const LISTING: NoiseListing = NoiseListing {
    name: "independent",
    spec: NoiseSpec::Independent,
    is_matched: true,
    prepare: None,
    purpose: "binary models and items",
    suits: Values::is_finite,
    build: |data| data.own_noise(Imitation::Margins),
};

pub struct Independent {
    means: Vec<f64>,
    /// log p(x) = Σ fieldᵢ xᵢ + constant.
    fields: Vec<f64>,
    constant: f64,
}

impl Independent {
    pub fn new(means: &DVector<f64>) -> Self {
        // A mean that rounds to ±1 would forbid states that the data can take.
        let means: Vec<f64> = means.iter().map(|mean| mean.clamp(f64::EPSILON - 1.0, 1.0 - f64::EPSILON)).collect();
        let constant = means.iter().map(|mean| 0.5 * (0.25 * (1.0 - mean) * (1.0 + mean)).ln()).sum();
        Self { fields: means.iter().map(|mean| 0.5 * (mean.ln_1p() - (-mean).ln_1p())).collect(), means, constant }
    }
}

impl Noise for Independent {
    fn dim(&self) -> usize {
        self.means.len()
    }

    fn log_density(&self, points: &Batch, values: &mut [f64]) {
        combine(values, self.fields.iter().copied(), points);
        add_constant(values, self.constant);
    }

    fn sample(&self, rng: &mut Generator, points: &mut Batch) {
        for (row, mean) in self.means.iter().enumerate() {
            points.row_mut(row).fill_with(|| if 2.0 * rng.random::<f64>() < 1.0 + mean { 1.0 } else { -1.0 });
        }
    }
}

//! The uniform density on a box, or on the whole numbers in one.

use super::listing::{Imitation, NoiseListing, Values};
use super::{Noise, NoiseSpec};
use crate::numeric::batch::Batch;
use crate::numeric::random::Generator;

use rand::RngExt;

pub const LISTING: NoiseListing = NoiseListing {
    name: "uniform",
    spec: NoiseSpec::Uniform,
    is_matched: false,
    prepare: None,
    purpose: "binary models and bounded supports",
    suits: Values::is_bounded,
    build: |data| data.own_noise(Imitation::None),
};

pub struct Uniform {
    /// For whole numbers, half a step beyond the outermost.
    ends: Vec<(f64, f64)>,
    integer: bool,
}

impl Uniform {
    pub fn new(ends: &[(f64, f64)], integer: bool) -> Self {
        let margin = if integer { 0.5 } else { 0.0 };
        Self { ends: ends.iter().map(|(low, high)| (low - margin, high + margin)).collect(), integer }
    }
}

impl Noise for Uniform {
    fn dim(&self) -> usize {
        self.ends.len()
    }

    fn log_density(&self, points: &Batch, values: &mut [f64]) {
        values.fill(self.ends.iter().map(|(low, high)| -(high - low).ln()).sum());
        for (axis, &(low, high)) in self.ends.iter().enumerate() {
            let outside = values.iter_mut().zip(points.row(axis)).filter(|(_, x)| !(low..=high).contains(*x));
            outside.for_each(|(value, _)| *value = f64::NEG_INFINITY);
        }
    }

    fn sample(&self, rng: &mut Generator, points: &mut Batch) {
        for (axis, &(low, high)) in self.ends.iter().enumerate() {
            for x in points.row_mut(axis) {
                let real = low + (high - low) * rng.sample::<f64, _>(rand::distr::Open01);
                *x = if self.integer { real.round() } else { real };
            }
        }
    }
}

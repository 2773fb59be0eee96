//! Independent Poisson or negative binomial counts.

use super::listing::{Data, Kind, NoiseListing};
use super::{Noise, NoiseSpec};
use crate::error::{Result, refuse};
use crate::format::show;
use crate::message::Flag;
use crate::numeric::batch::Batch;
use crate::numeric::random::Generator;
use crate::numeric::special::ln_gamma;
use nalgebra::{DMatrix, DVector};
use rand_distr::{Distribution, Gamma, Poisson};
use std::sync::Arc;

pub const POISSON: NoiseListing = NoiseListing {
    name: "poisson",
    spec: NoiseSpec::Poisson,
    is_matched: true,
    prepare: None,
    purpose: "counts",
    suits: |space| space.kind == Kind::Counts,
    build: |data| Ok(Arc::new(Counts::new(&means(data)?, &DVector::zeros(data.dim()))?)),
};

pub const NEGATIVE_BINOMIAL: NoiseListing = NoiseListing {
    name: "negbin",
    spec: NoiseSpec::NegativeBinomial,
    build: |data| Ok(Arc::new(Counts::new(&means(data)?, &data.moments()?.1.diagonal())?)),
    is_matched: true,
    prepare: None,
    purpose: POISSON.purpose,
    suits: POISSON.suits,
};

/// An excess of the variance over the mean below this share is taken for none.
const LEAST_EXCESS: f64 = 1e-6;

struct Count {
    mean: f64,
    /// r, where the variance is mean + mean²/r. `None` is the Poisson limit.
    size: Option<f64>,
}

pub struct Counts(Vec<Count>);

fn means(data: &dyn Data) -> Result<DVector<f64>> {
    if data.has_negative_counts()? {
        refuse!("this noise has no negative counts, but the data do"; Flag::Support.set_to("give", "0:inf"), Flag::Noise.set_to("use", "model:NAME=VALUE"));
    }
    // Half a count in all keeps every count possible.
    Ok(data.mean()?.map(|mean| mean.max(0.5 / data.size())))
}

impl Counts {
    /// A variance that does not exceed its mean gives a Poisson count.
    pub fn new(means: &DVector<f64>, variances: &DVector<f64>) -> Result<Self> {
        let count = |(&mean, &variance): (&f64, &f64)| {
            if !(1e-300..1e15).contains(&mean) {
                refuse!(
                    "the mean of a count is {}, but this noise needs one above 0 and below 1e15", show(mean);
                    "use another noise"
                );
            }
            Ok(Count { mean, size: (variance > mean * (1.0 + LEAST_EXCESS)).then(|| mean * mean / (variance - mean)) })
        };
        means.iter().zip(variances.iter()).map(count).collect::<Result<_>>().map(Self)
    }
}

impl Count {
    /// The terms of log p(x) that depend on x.
    fn terms(&self, x: f64) -> [f64; 3] {
        match self.size {
            None => [x * self.mean.ln(), -ln_gamma(x + 1.0), 0.0],
            Some(size) => [-x * (size / self.mean).ln_1p(), -ln_gamma(x + 1.0), ln_gamma(x + size)],
        }
    }

    fn constant(&self) -> f64 {
        self.size.map_or(-self.mean, |size| -ln_gamma(size) - size * (self.mean / size).ln_1p())
    }

    fn draw(&self, rng: &mut Generator) -> f64 {
        let mixing = self.size.and_then(|size| Gamma::new(size, self.mean / size).ok());
        let rate = mixing.map_or(self.mean, |gamma| gamma.sample(rng));
        Poisson::new(rate.min(Poisson::<f64>::MAX_LAMBDA)).map_or(0.0, |poisson| poisson.sample(rng))
    }
}

impl Noise for Counts {
    fn dim(&self) -> usize {
        self.0.len()
    }

    fn log_density(&self, points: &Batch, values: &mut [f64]) {
        self.log_density_with_errors(points, values, &mut [0.0; Batch::CAPACITY]);
    }

    fn log_density_with_errors(&self, points: &Batch, values: &mut [f64], errors: &mut [f64]) {
        values.fill(self.0.iter().map(Count::constant).sum());
        errors.fill(0.0);
        for (axis, count) in self.0.iter().enumerate() {
            for ((value, error), &x) in values.iter_mut().zip(&mut *errors).zip(points.row(axis)) {
                let terms = if x < 0.0 { [f64::NEG_INFINITY, 0.0, 0.0] } else { count.terms(x) };
                *value += terms.iter().sum::<f64>();
                *error += 4.0 * f64::EPSILON * (terms[1].abs() + terms[2].abs());
            }
        }
    }

    fn sample(&self, rng: &mut Generator, points: &mut Batch) {
        for (axis, count) in self.0.iter().enumerate() {
            points.row_mut(axis).fill_with(|| count.draw(rng));
        }
    }

    fn outline(&self) -> Vec<(DVector<f64>, DMatrix<f64>)> {
        let each = |value: fn(&Count) -> f64| DVector::from_iterator(self.dim(), self.0.iter().map(value));
        let variances = each(|count| (count.mean + count.size.map_or(0.0, |size| count.mean.powi(2) / size)).max(1.0));
        vec![(each(|count| count.mean), DMatrix::from_diagonal(&variances))]
    }
}

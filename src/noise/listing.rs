//! What describes a named noise, and what it is built from.

use super::{Noise, NoiseSpec};
use crate::error::Result;
use crate::numeric::batch::Batch;
use crate::sample::MeanAndCovariance;
use nalgebra::DVector;
use std::borrow::Cow;
use std::sync::Arc;

pub struct NoiseListing {
    pub name: &'static str,
    /// What the name parses to: [`NoiseSpec::Listed`], unless the noise has a variant.
    pub spec: NoiseSpec,
    /// Whether it takes anything from the data, and so must be cross-fitted.
    pub is_matched: bool,
    /// The models that it `suits`, in words.
    pub purpose: &'static str,
    pub suits: fn(&Space) -> bool,
    pub build: fn(&dyn Data) -> Result<Arc<dyn Noise>>,
    /// For a noise whose form is chosen once from all the observations, what then builds it for each fold.
    pub prepare: Option<Prepare>,
}

pub type Builder = dyn Fn(&dyn Data) -> Result<Arc<dyn Noise>> + Sync;
type Prepare = fn(&dyn Data) -> Result<Box<Builder>>;

/// The values that a model's variables take.
pub struct Space {
    pub is_binary: bool,
    pub is_integer: bool,
    pub has_covariates: bool,
    /// For each variable, unless they are binary.
    pub ends: Vec<(f64, f64)>,
}

impl Space {
    pub fn is_bounded(&self) -> bool {
        self.ends.iter().all(|(low, high)| (high - low).is_finite())
    }
}

/// Observations, or all the states of a binary model with their probabilities.
pub type Points<'a> = (Cow<'a, [Batch]>, Option<Vec<f64>>);

/// What a noise is matched to: the true density, or observations.
pub trait Data {
    fn dim(&self) -> usize;

    fn space(&self) -> Space;

    /// The number of observations. The true density counts as infinitely many.
    fn size(&self) -> f64;

    fn mean(&self) -> Result<DVector<f64>>;

    fn moments(&self) -> Result<MeanAndCovariance>;

    fn has_negative_counts(&self) -> Result<bool>;

    fn points(&self) -> Result<Points<'_>>;
}

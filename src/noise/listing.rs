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
    pub suits: fn(&Values) -> bool,
    pub build: fn(&dyn Data) -> Result<Arc<dyn Noise>>,
    /// For a noise whose form is chosen once from all the observations, what then builds it for each fold.
    pub prepare: Option<Prepare>,
}

pub type Builder = dyn Fn(&dyn Data) -> Result<Arc<dyn Noise>> + Sync;
type Prepare = fn(&dyn Data) -> Result<Box<Builder>>;

/// The sort of values that a space holds.
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Binary,
    Levels,
    Counts,
    Real,
    /// Angles, unit vectors or shares.
    Curved,
}

impl Kind {
    /// What a model of this kind is.
    pub fn in_words(self) -> &'static str {
        match self {
            Self::Binary => "binary",
            Self::Levels | Self::Counts => "on whole numbers",
            Self::Real => "continuous",
            Self::Curved => "on a circle, a sphere or a simplex",
        }
    }
}

/// What a noise needs to know of a model's space.
pub struct Values {
    pub kind: Kind,
    pub has_covariates: bool,
    /// The range of each variable.
    pub ends: Vec<(f64, f64)>,
}

/// How much of the data a space's own noise takes over.
#[derive(Clone, Copy, PartialEq)]
pub enum Imitation {
    None,
    Margins,
    Dependence,
}

pub const MATCHED: NoiseListing = NoiseListing {
    name: "matched",
    spec: NoiseSpec::Listed("matched"),
    is_matched: true,
    prepare: None,
    purpose: "angles, unit vectors and shares",
    suits: |values| values.kind == Kind::Curved,
    build: |data| data.own_noise(Imitation::Dependence),
};

impl Values {
    pub fn is_finite(&self) -> bool {
        matches!(self.kind, Kind::Binary | Kind::Levels)
    }

    pub fn is_bounded(&self) -> bool {
        self.ends.iter().all(|(low, high)| (high - low).is_finite())
    }
}

/// Observations, or points that stand for the true density with their probabilities.
pub type Points<'a> = (Cow<'a, [Batch]>, Option<Vec<f64>>);

/// What a noise is matched to: the true density, or observations.
pub trait Data {
    fn dim(&self) -> usize;

    fn values(&self) -> Values;

    fn own_noise(&self, imitation: Imitation) -> Result<Arc<dyn Noise>>;

    /// The number of observations. The true density counts as infinitely many.
    fn size(&self) -> f64;

    fn mean(&self) -> Result<DVector<f64>>;

    fn moments(&self) -> Result<MeanAndCovariance>;

    fn has_negative_counts(&self) -> Result<bool>;

    fn points(&self) -> Result<Points<'_>>;
}

//! What a model knows about itself beyond its density. The rest of asym asks for these, and never for
//! the kind of model.

use super::Model;
use super::matching::Pointwise;
use super::network::Network;
use super::transform::Transform;
use crate::error::Result;
use crate::expression::{Outputs, Regressor, Separated};
use crate::message::Message;
use crate::noise::NoiseSpec;
use crate::noise::search_axis::SearchAxis;
use crate::numeric::batch::{Batch, Row};
use crate::numeric::random::Generator;
use nalgebra::DMatrix;
use std::sync::Arc;

/// Every method has the default of a model about which nothing is known.
pub trait Capabilities: Integration + Parametrisation + Estimation + NoiseMatching {}

impl<T: Integration + Parametrisation + Estimation + NoiseMatching> Capabilities for T {}

/// How a model is integrated and sampled faster, or more surely, than by its density alone.
pub trait Integration {
    /// The fast route under this noise.
    fn transform(&self, _noise: &NoiseSpec) -> Result<Option<Box<dyn Transform>>> {
        Ok(None)
    }

    /// For a model that reads a batch's exact coordinates, and knows its own rounding error.
    fn careful(&self) -> Option<&dyn Careful> {
        None
    }

    /// Points that beat independent draws under an optimal noise.
    fn quasi_random(&self, _draws: Option<u64>, _seed: u64) -> Option<Box<dyn QuasiRandom>> {
        None
    }

    /// E[ψψᵀ] of the centred score with its final one.
    fn exact_fisher(&self) -> Option<DMatrix<f64>> {
        None
    }

    /// Refuses a size at which only the fast route works.
    fn check_size(&self) -> Result<()> {
        Ok(())
    }

    /// The tails of the data and of this noise.
    fn tails(&self, _noise: &NoiseSpec) -> Result<Option<ExponentialTails>> {
        Ok(None)
    }

    /// log Z alone, where that is in reach of more parameters or dimensions than its gradient is.
    fn log_z(&self, _theta: &[f64]) -> Option<f64> {
        None
    }

    /// What [`Integration::conditional`] costs, as a share of the whole density, if the model has it.
    fn conditional_cost(&self) -> Option<f64> {
        None
    }

    /// log p⁰ but for terms that do not depend on one variable.
    fn conditional(&self, _theta: &[f64], _axis: usize, _points: &Batch, _values: &mut [f64]) {}

    /// For a model with covariates, the form in which a sum over its responses is cheapest.
    fn separated(&self) -> Option<Arc<Separated>> {
        None
    }

    /// An exact bound on ‖map·ψ‖, for sampling an optimal noise. ψ is the score with a final one.
    fn score_envelope(&self, _map: &DMatrix<f64>) -> Option<ScoreEnvelope> {
        None
    }
}

/// What a model knows of its parameters.
pub trait Parametrisation {
    fn identifiability(&self) -> Identifiability {
        Identifiability::Unknown
    }

    /// Whether asym chose some of its parameters, as a start for a fit.
    fn has_guessed_start(&self) -> bool {
        false
    }

    /// The variables that it treats as covariates, although it is their density too.
    fn regressors(&self) -> Vec<Regressor> {
        Vec::new()
    }

    /// Whether the model has no location, so that observations are centred before a fit.
    fn centres_observations(&self) -> bool {
        false
    }

    /// Values that no point of a sample has, although a finite parameter needs them, in words such as "unit 3 on".
    fn gap(&self, _points: &[Batch], _column_name: &dyn Fn(usize) -> String) -> Option<String> {
        None
    }

    /// The model with `theta` as its true parameters, so that its closed forms hold there.
    fn member(&self, _theta: &[f64]) -> Result<Option<Arc<dyn Model>>> {
        Ok(None)
    }

    /// The position of a parameter, in a model that may have too many to list.
    fn find_parameter(&self, _name: &str) -> Option<Option<usize>> {
        None
    }
}

/// The sums of an estimator that a model can do more cheaply, or in closed form.
pub trait Estimation {
    /// Where log p⁰ is θ·ψ(x), writes `coefficients`·ψ of each point without forming the scores. Returns whether it did.
    fn combine_scores(&self, coefficients: &[f64], points: &Batch, values: &mut [f64]) -> bool {
        let Some(network) = self.network() else { return false };
        network.evaluate(coefficients, points, values, None);
        true
    }

    /// Whether log p⁰ is θ·x, so that the points are their own scores.
    fn is_tabular(&self) -> bool {
        false
    }

    /// Its units and their couplings, from which pseudo-likelihood is cheaper than by changing each unit.
    fn network(&self) -> Option<&Network> {
        None
    }

    /// Score matching's terms, a batch at a time.
    fn matching(&self) -> Result<Option<Pointwise>> {
        Ok(None)
    }

    /// Score matching's covariance in closed form, or why it has none.
    fn matching_covariance(&self) -> Result<Option<MatchingCovariance>> {
        Ok(None)
    }
}

/// Which noises suit a model, and how they are matched to it.
pub trait NoiseMatching {
    /// Refuses a noise that does not suit the model.
    fn check_noise(&self, _noise: &NoiseSpec) -> Result<()> {
        Ok(())
    }

    /// A, if the data are x = A s with independent sources s of mean zero and variance one.
    fn mixing(&self) -> Option<DMatrix<f64>> {
        None
    }

    /// The matrix that maps the coordinates on which a noise is independent to these observations.
    fn estimate_mixing(&self, _data: &[Batch], covariance: DMatrix<f64>) -> Option<DMatrix<f64>> {
        Some(covariance.cholesky()?.l())
    }

    /// The shape of the generalised Gaussian that is nearest to the data.
    fn source_shape(&self) -> f64 {
        2.0
    }

    /// What `--noise model` and `--family model` mean.
    fn noise_family(&self) -> NoiseFamily {
        NoiseFamily::Parameters
    }
}

pub struct MatchingCovariance {
    pub matrix: DMatrix<f64>,
    /// Whether it is in the frame of the model's transform, and not over the parameters.
    pub is_reduced: bool,
    /// Its relative error.
    pub rounding: f64,
}

pub trait Careful {
    fn evaluate(&self, theta: &[f64], points: &Batch, out: Outputs);

    /// Whether it can have a pole that involves several variables.
    fn has_joint_poles(&self) -> bool;

    /// Whether it may have a kink or a jump in x.
    fn has_kinks(&self) -> bool;

    /// The number of the log-density's terms that may each peak at a mode of their own.
    fn term_count(&self) -> usize;

    fn evaluate_term(&self, index: usize, theta: &[f64], points: &Batch, values: &mut [f64]);
}

/// The capabilities of a model that offers none.
pub struct Generic;

impl Integration for Generic {}
impl Parametrisation for Generic {}
impl Estimation for Generic {}
impl NoiseMatching for Generic {}

#[derive(Clone, Copy, PartialEq)]
pub enum Identifiability {
    /// To be judged from the rank of 𝓘.
    Unknown,
    /// There are parameters, each θ gives a density of its own, and the score has a mean.
    Identified,
    Unidentified(&'static str),
}

pub enum NoiseFamily {
    /// Any parameter may be changed, by its name.
    Parameters,
    /// The sole parameter is searched along this axis.
    Sole(SearchAxis),
    /// `theta` multiplies all parameters.
    Tempered,
    /// The family is not offered, for this reason.
    Refused(Message),
}

/// Data and noise that fall as exp(−a|s|^shape) on each axis.
pub struct ExponentialTails {
    pub data_shape: f64,
    pub noise_shape: f64,
    /// For equal shapes, the noise's a over the data's, on each axis.
    pub rate_ratios: Vec<f64>,
    /// Whether the score holds ICA's φ(s) ∝ |s|^(shape−1) without a factor s.
    pub has_cusp: bool,
}

/// Writes the next batch of a scramble: the log of each point's weight under the data density, and the
/// scores. Returns false at the end.
pub type QuasiRandomCursor<'a> = Box<dyn FnMut(&mut Row, &mut Batch) -> bool + 'a>;

/// Weighted points in independent scrambles, whose spread gives the error.
pub trait QuasiRandom: Send + Sync {
    fn scrambles(&self) -> usize;

    /// With `rough`, the scramble may end early.
    fn cursor(&self, scramble: usize, rough: bool) -> QuasiRandomCursor<'_>;
}

/// Draws a full batch from the data density times a bound, and writes that bound at each point.
pub type BoundedProposal = dyn Fn(&mut Generator, &mut Batch, &mut [f64]) + Send + Sync;

pub struct ScoreEnvelope {
    /// The mean of the bound under the data density.
    pub mean_bound: f64,
    pub propose: Box<BoundedProposal>,
}

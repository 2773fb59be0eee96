//! Unnormalized models: the trait, and the built-in implementations.

pub(crate) mod boltzmann;
pub(crate) mod capabilities;
mod formula;
mod gaussian;
mod ica;
mod items;
pub(crate) mod matching;
pub(crate) mod network;
pub(crate) mod pseudo_likelihood;
pub(crate) mod recipe;
pub(crate) mod transform;

pub use boltzmann::Boltzmann;
pub use formula::Formula;
pub use gaussian::Gaussian;
pub use ica::{Ica, Mixing};
pub use items::Items;
pub use matching::Derivatives;

use crate::error::{Result, refuse};
use crate::message::{Flag, Remedy};
use crate::numeric::batch::{Batch, Row};
use crate::numeric::random::Generator;
use crate::numeric::vector::add_dots;
use crate::space::{Domain, Space};
use capabilities::{Capabilities, Generic, NoiseFamily};
use nalgebra::{DMatrix, DVector};
use recipe::ModelListing;
use std::any::Any;

/// The values of `--model`. The first is the default.
pub(crate) const CATALOGUE: &[ModelListing] = &[
    ica::LISTING,
    gaussian::MEAN_LISTING,
    gaussian::VARIANCE_LISTING,
    gaussian::CORRELATION_LISTING,
    boltzmann::LISTING,
    items::ORDINAL,
    items::POTTS,
];

/// What `--log-density` selects.
pub(crate) const FORMULA: ModelListing = formula::LISTING;

/// How the log-density depends on the parameters. It decides how a fit measures curvature.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Smoothness {
    /// An exponential family in its natural parameters.
    Linear,
    /// Twice differentiable.
    Smooth,
    /// Continuous, with kinks.
    Kinked,
}

/// Receives a batch's position, its log-densities and its scores.
pub type VisitBatch<'a> = dyn FnMut(usize, &mut [f64], &mut Batch) + 'a;

/// An unnormalized density log p⁰(x; θ). The constant c is added by asym.
///
/// Four methods are enough: asym normalises, integrates and samples such a model itself. Above three real
/// dimensions or twenty binary ones it does so by tempering, which [`Model::sample`] and
/// [`Model::log_normalizer`] together make needless.
///
/// ```
/// use asym::{Model, Nonlinearity, Problem};
///
/// struct Quartic;
///
/// impl Model for Quartic {
///     fn dim(&self) -> usize { 1 }
///     fn parameter_names(&self) -> Vec<String> { vec!["a".into()] }
///     fn parameters(&self) -> Vec<f64> { vec![1.0] }
///     fn log_density(&self, theta: &[f64], x: &[f64], score: &mut [f64]) -> f64 {
///         score[0] = -x[0].powi(4);
///         theta[0] * score[0]
///     }
/// }
///
/// // Corollary 2: twice the Cramér–Rao bound, which is 4 here.
/// let problem = Problem::new(Quartic).noise("data".parse()?).normalized(true);
/// assert!((problem.predict(&Nonlinearity::Nce, 1.0)?.trace - 8.0).abs() < 1e-9);
/// # Ok::<(), asym::Error>(())
/// ```
pub trait Model: Any + Send + Sync {
    /// The number of coordinates of a point.
    fn dim(&self) -> usize;

    /// How many of those coordinates, at their end, are covariates. The model is then the density of the others given these,
    /// and [`Model::domain`] concerns only the others.
    fn covariates(&self) -> usize {
        0
    }

    /// A name for each parameter, without c.
    fn parameter_names(&self) -> Vec<String>;

    /// The true parameters θ*. A fit to observations starts from them if [`Model::cold_start`] gives
    /// nothing.
    fn parameters(&self) -> Vec<f64>;

    /// log p⁰(x; θ). Writes its gradient in θ to `score`.
    fn log_density(&self, theta: &[f64], x: &[f64], score: &mut [f64]) -> f64;

    /// [`Model::log_density`] of many points, with one row of `scores` for each parameter. Override it
    /// for speed.
    fn log_density_batch(&self, theta: &[f64], points: &Batch, log_density: &mut [f64], scores: &mut Batch) {
        let (mut x, mut score) = (vec![0.0; self.dim()], vec![0.0; theta.len()]);
        for (index, value) in log_density.iter_mut().enumerate() {
            points.point(index, &mut x);
            *value = self.log_density(theta, &x, &mut score);
            scores.set_point(index, &score);
        }
    }

    /// Adds Σᵢ aᵢ ψ(xᵢ) to `gradient`, where `weigh` turns the points' log-densities into the weights aᵢ
    /// in place. `scratch` has a row for each parameter.
    ///
    /// This is the inner loop of a fit. Override it if the sum is cheaper than the scores, as it is with
    /// back-propagation.
    fn add_gradient(
        &self,
        theta: &[f64],
        points: &Batch,
        weigh: &mut dyn FnMut(&mut [f64]),
        scratch: &mut Batch,
        gradient: &mut [f64],
    ) {
        let weights = &mut Row::zeros()[..points.len()];
        self.log_density_batch(theta, points, weights, scratch);
        clear_outside(weights, theta.len(), scratch);
        weigh(weights);
        add_dots(gradient, weights, scratch);
    }

    /// [`Model::log_density_batch`] of each batch in turn, handed to `visit` with the batch's position.
    ///
    /// Override this and [`Model::add_gradient_many`] if the model [`has_costly_calls`](Model::has_costly_calls).
    fn log_density_many(&self, theta: &[f64], batches: &[&Batch], scores: &mut Batch, visit: &mut VisitBatch) {
        let mut values = Row::zeros();
        for (index, points) in batches.iter().enumerate() {
            scores.resize(points.len());
            self.log_density_batch(theta, points, &mut values[..points.len()], scores);
            visit(index, &mut values[..points.len()], scores);
        }
    }

    /// [`Model::add_gradient`] of each batch in turn. `weigh` also gets the batch's position.
    fn add_gradient_many(
        &self,
        theta: &[f64],
        batches: &[&Batch],
        weigh: &mut dyn FnMut(usize, &mut [f64]),
        gradient: &mut [f64],
    ) {
        let mut scratch = Batch::new(theta.len(), 0);
        for (index, points) in batches.iter().enumerate() {
            scratch.resize(points.len());
            self.add_gradient(theta, points, &mut |values| weigh(index, values), &mut scratch, gradient);
        }
    }

    /// log p⁰ of points that may lie far from any data, where a failure is no fault and gives NaN. All batches are full but
    /// the last.
    #[doc(hidden)]
    fn log_density_anywhere(&self, theta: &[f64], batches: &[Batch], values: &mut [f64]) {
        let mut read = |index: usize, found: &mut [f64]| {
            values[index * Batch::CAPACITY..][..found.len()].copy_from_slice(found);
            found.fill(0.0);
        };
        self.add_gradient_many(theta, &Vec::from_iter(batches), &mut read, &mut vec![0.0; theta.len()]);
    }

    /// The first two derivatives of log p⁰ along one axis, which score matching needs. Returns whether the model
    /// has them.
    fn derivatives_in_x(&self, _theta: &[f64], _x: &[f64], _axis: usize, _out: &mut Derivatives) -> bool {
        false
    }

    /// [`Model::derivatives_in_x`] of many points. The rows of `out` are the slope, the curvature, and then the gradient of
    /// each in θ. Override this in its place if calls are costly.
    fn derivatives_in_x_batch(&self, theta: &[f64], points: &Batch, axis: usize, out: &mut Batch) -> bool {
        let mut x = vec![0.0; self.dim()];
        (0..points.len()).all(|index| {
            let mut found = Derivatives::new(theta.len());
            points.point(index, &mut x);
            let exist = self.derivatives_in_x(theta, &x, axis, &mut found);
            out.set_point(
                index,
                &[vec![found.slope, found.curvature], found.slope_score, found.curvature_score].concat(),
            );
            exist || index > 0
        })
    }

    /// Whether each call is costly, as it is to another language or device. A fit then computes a linear model's scores
    /// only once, and avoids the many small calls of quadrature, as does a plan from observations of several variables.
    /// So a fit does not integrate the fitted density to check its log Z.
    fn has_costly_calls(&self) -> bool {
        self.is_dear()
    }

    /// Another name for [`Model::has_costly_calls`].
    fn is_dear(&self) -> bool {
        false
    }

    /// Where the density lives. It may not depend on θ.
    fn domain(&self) -> Domain {
        Domain::Real
    }

    /// How the log-density depends on θ.
    fn smoothness(&self) -> Smoothness {
        Smoothness::Smooth
    }

    /// log Z(θ) and its gradient, if they have a closed form.
    fn log_normalizer(&self, _theta: &[f64]) -> Option<(f64, Vec<f64>)> {
        None
    }

    /// The mean and covariance of the data, if they have a closed form.
    fn mean_and_covariance(&self) -> Option<(DVector<f64>, DMatrix<f64>)> {
        None
    }

    /// Fills `points` with independent draws at θ*. Returns whether the model has a sampler.
    fn sample(&self, _rng: &mut Generator, _points: &mut Batch) -> bool {
        false
    }

    /// Places on an axis that an integrator must not miss: kinks, poles and very narrow modes.
    fn landmarks(&self, _theta: &[f64], _axis: usize) -> Vec<f64> {
        Vec::new()
    }

    /// Starting parameters computed from the data alone.
    fn cold_start(&self, _data: &[Batch]) -> Option<Vec<f64>> {
        None
    }

    /// Replaces `theta` by the equivalent parameters nearest to θ*, in a model with symmetries.
    fn align(&self, _theta: &mut [f64]) {}

    /// What a built-in model knows about itself. The trait is private to asym, so leave this default.
    #[doc(hidden)]
    fn capabilities(&self) -> &dyn Capabilities {
        &Generic
    }
}

impl dyn Model {
    /// That of its responses.
    pub(crate) fn space(&self) -> Box<dyn Space> {
        self.domain().space(responses(self))
    }
}

/// The estimator that suits any model, with or without so many covariates.
pub(crate) fn use_contrast(covariates: usize) -> Remedy {
    Flag::Estimator.set_to("use", if covariates > 0 { "ranking" } else { "nce" })
}

/// The number of coordinates that are not covariates.
pub(crate) fn responses(model: &dyn Model) -> usize {
    model.dim().saturating_sub(model.covariates())
}

/// Zeroes the scores of points outside the support, which may be NaN and have no weight.
pub(crate) fn clear_outside(log_density: &[f64], count: usize, scores: &mut Batch) {
    if log_density.iter().fold(false, |any, &value| any | (value == f64::NEG_INFINITY)) {
        for index in (0..log_density.len()).filter(|&index| log_density[index] == f64::NEG_INFINITY) {
            (0..count).for_each(|row| scores.row_mut(row)[index] = 0.0);
        }
    }
}

/// θ* with the parameters changed that a noise `model:…` names.
pub(crate) fn member_parameters(model: &dyn Model, values: &[(String, f64)]) -> Result<Vec<f64>> {
    let (names, mut theta) = (model.parameter_names(), model.parameters());
    let tempered = matches!(model.capabilities().noise_family(), NoiseFamily::Tempered);
    if values.is_empty() {
        refuse!("noise 'model' needs a value"; "give one, as in model:theta=1");
    }
    for (key, value) in values {
        match names.iter().position(|name| name == key) {
            Some(index) => theta[index] = *value,
            None if key == "theta" && tempered => theta.iter_mut().for_each(|weight| *weight *= value),
            None if key == "theta" && names.len() == 1 => theta[0] = *value,
            None => refuse!(
                "unknown noise key '{key}'";
                format!("this model takes {}", if tempered { "theta".into() } else { names.join(", ") })
            ),
        }
    }
    model.capabilities().member(&theta)?;
    Ok(theta)
}

/// [`Model::log_density`] for a model that implements the batch form.
pub(crate) fn through_batch(model: &impl Model, theta: &[f64], x: &[f64], score: &mut [f64]) -> f64 {
    let (mut value, mut scores) = ([0.0], Batch::new(theta.len(), 1));
    model.log_density_batch(theta, &Batch::of_points(&[x.to_vec()]), &mut value, &mut scores);
    scores.point(0, score);
    value[0]
}

/// The name of a matrix entry, counted from one.
fn entry_name(symbol: char, dim: usize, row: usize, column: usize) -> String {
    let separator = if dim > 9 { "_" } else { "" };
    format!("{symbol}{}{separator}{}", row + 1, column + 1)
}

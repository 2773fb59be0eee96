//! Minimises tr Σ_g over polynomial weights, as the paper does for its Figure 2.

use super::covariance::Covariance;
use super::prediction::Prediction;
use crate::error::{Result, distrust};
use crate::integrate::estimate::Estimate;
use crate::integrate::integrals::Integrals;
use crate::integrate::request::{Entries, Kernel, Request};
use crate::message::{Message, message};
use crate::model::transform::Frame;
use crate::nonlinearity::Polynomial;
use crate::numeric::legendre::{polynomials, rule, series};
use crate::numeric::linear::eigen;
use crate::numeric::search::minimize_smooth;
use nalgebra::{DMatrix, DVector};
use std::sync::Arc;

/// Polynomials that the data see less than this, relative to the best seen, are left out of the search.
const VISIBLE: f64 = 1e-11;
const RESTARTS: usize = 4;

/// The best polynomial g₂′.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct BestNonlinearity {
    /// Scaled to one at q = 1. Use it through [`Nonlinearity::Fitted`](crate::Nonlinearity::Fitted).
    pub polynomial: Arc<Polynomial>,
    /// What it attains, with a warning if it is not positive.
    pub prediction: Prediction,
    /// The supremum of q, unless it is unbounded or unknown.
    pub max_ratio: Option<f64>,
    /// The share of the data above the cut-off, which gets no weight.
    pub cut_mass: f64,
}

/// The moments that determine 𝓘, 𝓐 and 𝓐_γ for every weight of this degree.
pub fn request(degree: usize, q_max: f64) -> Request {
    Request::of((0..2 * degree + 2).map(|degree| (Kernel::Legendre { degree, q_max }, Entries::All)))
}

/// A matrix at each Gauss node such that E[h ψψᵀ] = Σ h(q)·matrix for all those polynomials h.
struct Atom {
    /// 2q/q_max − 1.
    position: f64,
    q: f64,
    matrix: DMatrix<f64>,
}

struct Search<'a> {
    atoms: Vec<Atom>,
    frame: &'a Frame,
    moments: &'a Integrals,
    normalized: bool,
    gamma: f64,
    /// W of the loss.
    weights: &'a DMatrix<f64>,
}

/// The trace, its gradient in the coefficients, and the part of its Hessian that is always positive.
struct Landscape {
    trace: f64,
    gradient: DVector<f64>,
    metric: DMatrix<f64>,
}

impl Search<'_> {
    fn landscape(&self, coefficients: &DVector<f64>) -> Result<Landscape> {
        let weights: Vec<f64> = self.atoms.iter().map(|atom| series(coefficients.as_slice(), atom.position)).collect();
        let sum = |kernel: &dyn Fn(f64, f64) -> f64| {
            let terms = self.atoms.iter().zip(&weights).map(|(atom, &w)| &atom.matrix * kernel(atom.q, w));
            terms.reduce(|a, b| a + b).unwrap_or_default()
        };
        let integrals = Integrals {
            matrices: vec![sum(&|_, w| w), sum(&|_, w| w * w), sum(&|q, w| q * w * w)],
            log_scales: vec![self.moments.log_scales[0]; 3],
            mean: self.moments.mean.clone(),
        };
        let covariance = Covariance::new(self.frame, &integrals, self.normalized)?;
        let ([a, b], [data, noise]) = (covariance.traces(self.weights)?, covariance.sensitivities(self.weights));
        let count = coefficients.len();
        let (mut gradient, mut metric) = (DVector::zeros(count), DMatrix::zeros(count, count));
        for (atom, w) in self.atoms.iter().zip(weights) {
            let linear = data.to_information.dot(&atom.matrix) + self.gamma * noise.to_information.dot(&atom.matrix);
            let quadratic = data.to_moment.dot(&atom.matrix) + self.gamma * atom.q * noise.to_moment.dot(&atom.matrix);
            let curvature = 2.0 * quadratic * covariance.moment_factor();
            let basis = DVector::from_iterator(count, polynomials(atom.position).take(count));
            gradient += &basis * (linear + curvature * w);
            metric += &basis * basis.transpose() * curvature;
        }
        Ok(Landscape { trace: a + self.gamma * b, gradient, metric })
    }

    /// L-BFGS in coordinates that the metric at `start` makes round.
    fn descend(&self, start: &DVector<f64>) -> Result<DVector<f64>> {
        let Landscape { trace, metric, .. } = self.landscape(start)?;
        let (values, vectors) = eigen(metric / trace).ok_or_else(crate::error::overflow)?;
        let visible = (0..values.len()).filter(|&k| values[k] > VISIBLE * values.max());
        let directions: Vec<_> = visible.map(|k| vectors.column(k) / values[k].sqrt()).collect();
        if directions.is_empty() {
            return Ok(start.clone());
        }
        let directions = DMatrix::from_columns(&directions);
        let place = |steps: &[f64]| start + &directions * DVector::from_row_slice(steps);
        let evaluate = |steps: &[f64]| {
            let found = self.landscape(&place(steps)).ok().filter(|found| found.trace > 0.0)?;
            Some((found.trace / trace, (directions.tr_mul(&found.gradient) / trace).as_slice().to_vec()))
        };
        Ok(place(&minimize_smooth(evaluate, vec![0.0; directions.ncols()], 1e-9, 200).point))
    }
}

/// The best weight, found from w = 1, given the answer to [`request`].
pub fn minimize(
    estimate: &Estimate,
    q_max: f64,
    gamma: f64,
    normalized: bool,
    weights: &DMatrix<f64>,
) -> Result<Polynomial> {
    let moments = &estimate.value;
    let atom = |(position, weight): (f64, f64)| {
        let terms = moments.matrices.iter().zip(polynomials(position)).enumerate();
        let matrix = terms.map(|(k, (moment, p))| moment * (weight * (k as f64 + 0.5) * p)).reduce(|a, b| a + b);
        Atom { position, q: 0.5 * q_max * (1.0 + position), matrix: matrix.unwrap_or_default() }
    };
    let atoms = rule(moments.matrices.len()).into_iter().map(atom).collect();
    let search = Search { atoms, frame: &estimate.frame, moments, normalized, gamma, weights };
    let mut coefficients = DVector::from_fn(moments.matrices.len() / 2, |k, _| f64::from(k == 0));
    for _ in 0..RESTARTS {
        coefficients = search.descend(&coefficients)?;
    }
    let at_one = series(coefficients.as_slice(), 2.0 / q_max - 1.0);
    if at_one.abs() < 1e-12 * coefficients.amax() {
        distrust!("the fitted g2' vanishes at q = 1, so it cannot be scaled there"; "try another degree");
    }
    Ok(Polynomial::new((coefficients / at_one).as_slice().to_vec(), q_max)?)
}

/// A warning if the weight is not positive up to its cut-off.
pub fn positivity_warning(polynomial: &Polynomial) -> Option<Message> {
    let q =
        (0..=4000).map(|step| polynomial.q_max() * f64::from(step) / 4000.0).find(|&q| polynomial.weight(q) <= 0.0)?;
    Some(message!(
        "the fitted g2' is not positive at q = {q:.3}, against condition 2 of Theorem 2";
        "try another degree or a lower q_max"
    ))
}

//! Pseudo-likelihood: each point's term −Σᵢ log p(xᵢ | the other units), and its derivatives in θ.

use super::{Domain, Model, clear_outside};
use crate::error::{Result, rule_out};
use crate::numeric::batch::{Batch, Row};
use crate::numeric::elementary::{logistic_pair, softplus};
use crate::numeric::vector::{dot, multiply};
use nalgebra::DMatrix;

pub fn check(model: &dyn Model) -> Result<()> {
    if model.domain() != Domain::Binary {
        rule_out!("pseudo-likelihood needs binary units");
    }
    Ok(())
}

/// The sums of a model that knows each unit's conditional probability.
pub trait Conditionals {
    /// Adds the points' gradients to `gradient`, and returns the sum of their terms.
    fn add_sums(&self, theta: &[f64], points: &Batch, gradient: &mut [f64]) -> f64;

    /// Writes each point's gradient to the first rows of `gradients`.
    fn gradients(&self, theta: &[f64], points: &Batch, gradients: &mut Batch);

    /// The Hessian of the sum of all terms.
    fn curvature(&self, theta: &[f64], data: &[Batch]) -> DMatrix<f64>;
}

/// Writes each point's gradient to the first rows of `gradients`.
pub fn gradients(model: &dyn Model, theta: &[f64], points: &Batch, gradients: &mut Batch) {
    match model.capabilities().conditionals() {
        Some(conditionals) => conditionals.gradients(theta, points, gradients),
        None => terms(model, theta, points, &mut Row::zeros()[..points.len()], gradients),
    }
}

/// Visits each unit with what flipping it adds to the log-density and to the score.
fn flips(model: &dyn Model, theta: &[f64], points: &Batch, mut visit: impl FnMut(&[f64], &Batch)) {
    let evaluate = |points: &Batch, values: &mut [f64], scores: &mut Batch| {
        model.log_density_batch(theta, points, values, scores);
        clear_outside(values, theta.len(), scores);
    };
    let (mut unflipped, mut gains) = (vec![0.0; points.len()], vec![0.0; points.len()]);
    let mut scores = Batch::new(theta.len(), points.len());
    let (mut changes, mut flipped) = (scores.clone(), points.clone());
    evaluate(points, &mut unflipped, &mut scores);
    for unit in 0..model.dim() {
        flipped.row_mut(unit).iter_mut().for_each(|spin| *spin = -*spin);
        evaluate(&flipped, &mut gains, &mut changes);
        flipped.row_mut(unit).copy_from_slice(points.row(unit));
        let subtract = |from: &mut [f64], what: &[f64]| from.iter_mut().zip(what).for_each(|(a, b)| *a -= b);
        subtract(&mut gains, &unflipped);
        (0..theta.len()).for_each(|k| subtract(changes.row_mut(k), scores.row(k)));
        visit(&gains, &changes);
    }
}

/// Writes each point's term, and its gradient to the first rows of `gradients`.
pub fn terms(model: &dyn Model, theta: &[f64], points: &Batch, values: &mut [f64], gradients: &mut Batch) {
    values.fill(0.0);
    (0..theta.len()).for_each(|k| gradients.row_mut(k).fill(0.0));
    flips(model, theta, points, |gains, changes| {
        values.iter_mut().zip(gains).for_each(|(value, &gain)| *value += softplus(gain));
        let probabilities: Vec<f64> = gains.iter().map(|&gain| logistic_pair(gain).0).collect();
        for k in 0..theta.len() {
            let terms = changes.row(k).iter().zip(&probabilities);
            gradients
                .row_mut(k)
                .iter_mut()
                .zip(terms)
                .for_each(|(sum, (change, probability))| *sum += probability * change);
        }
    });
}

/// Adds Σ r(1 − r)DDᵀ, which is the Hessian where the log-density is linear in θ.
pub fn add_curvature(model: &dyn Model, theta: &[f64], points: &Batch, curvature: &mut DMatrix<f64>) {
    flips(model, theta, points, |gains, changes| {
        let weights: Vec<f64> = gains.iter().map(|&gain| logistic_pair(gain)).map(|(flip, stay)| flip * stay).collect();
        // A flip changes few scores.
        let changed: Vec<usize> =
            (0..theta.len()).filter(|&k| changes.row(k).iter().any(|&change| change != 0.0)).collect();
        let weighted = &mut Row::zeros()[..points.len()];
        for &i in &changed {
            multiply(weighted, &weights, changes.row(i));
            changed.iter().for_each(|&j| curvature[(j, i)] += dot(weighted, changes.row(j)));
        }
    });
}

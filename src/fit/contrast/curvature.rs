//! The inverse curvature of J, which turns the rows' terms into changes of the estimate.

use super::metric::{Information, pool};
use super::objective::{DATA, Objective};
use crate::error::{Failure, Refusal, Result, overflow};
use crate::model::Smoothness;
use crate::nonlinearity::weight::Weight;
use crate::numeric::batch::{Batch, Row};
use crate::numeric::linear::{add_to_diagonal, invert_positive};
use crate::numeric::newton::differences;
use nalgebra::{DMatrix, DVector};

/// H⁻¹, from the gradient for the centred score to the parameters.
pub fn inverse_hessian(
    objective: &Objective,
    weight: &Weight,
    point: &DVector<f64>,
    metric: &Information,
) -> Result<DMatrix<f64>> {
    let invert = |curvature: &DMatrix<f64>| invert_positive(&objective.of_parameters(curvature), 1e-14);
    let linear = objective.model.smoothness() == Smoothness::Linear && !objective.normalized;
    let inverse = match weight {
        Weight::Polynomial(_) => invert(&signed_information(objective, point, metric).ok_or_else(overflow)?),
        _ if objective.has_kinks() => invert(&metric.matrix),
        // For NCE on an exponential family, the observed curvature is the metric itself.
        _ if linear && *weight == objective.nce() => invert(&metric.matrix),
        _ if linear => invert(&linear_curvature(objective, weight, point, metric).ok_or_else(overflow)?),
        _ => Some(differences::inverse_hessian(objective, point, metric, &metric.factor.whitening())?),
    };
    let mut inverse = inverse.ok_or(Refusal::Failed(Failure::Stalled))?;
    metric.uncentre(inverse.as_mut_slice(), point.len());
    Ok(inverse)
}

/// 𝓘 for a weight that may be negative, which the metric takes by its size.
fn signed_information(objective: &Objective, point: &DVector<f64>, metric: &Information) -> Option<DMatrix<f64>> {
    let sizes = objective.samples.map(|rows| rows.len() as f64);
    total(objective, point, metric, |side, log_q, out| {
        let slopes = &mut Row::zeros()[..log_q.len()];
        objective.terms(side, log_q, slopes);
        pool(out, slopes, side, log_q, sizes, true);
    })
}

/// Minus the Hessian of J where log q is linear in the parameters.
fn linear_curvature(
    objective: &Objective,
    weight: &Weight,
    point: &DVector<f64>,
    metric: &Information,
) -> Option<DMatrix<f64>> {
    total(objective, point, metric, |side, log_q, out| {
        let (slopes, factor) = (&mut Row::zeros()[..log_q.len()], objective.factor(side));
        objective.terms(side, log_q, slopes);
        for (out, &slope) in out.iter_mut().zip(&*slopes) {
            // The derivative of ln(slope) in log q.
            let growth = match *weight {
                Weight::Logistic(_) if side == DATA => slope - 1.0,
                Weight::Logistic(beta) => 1.0 - beta * slope,
                Weight::Power(exponent) if side == DATA => exponent,
                Weight::Power(exponent) => exponent + 1.0,
                Weight::Polynomial(_) => f64::NAN,
            };
            *out = -factor * slope * growth;
        }
    })
}

fn total(
    objective: &Objective,
    point: &DVector<f64>,
    metric: &Information,
    weigh: impl Fn(usize, &[f64], &mut [f64]) + Sync,
) -> Option<DMatrix<f64>> {
    let first_row = |side, log_q: &[f64], weights: &mut Batch| weigh(side, log_q, weights.row_mut(0));
    let [data, noise] = objective.moments(point, &metric.centre, metric.precision, first_row)?;
    let mut total = data.matrix + noise.matrix;
    add_to_diagonal(&mut total, metric.centre.len(), objective.penalty);
    Some(total)
}

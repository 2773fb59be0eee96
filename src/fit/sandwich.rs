//! The covariance of an estimate, H⁻¹VH⁻¹, from the samples.

use super::correlated;
use super::metric::{Metric, pool};
use super::objective::{DATA, Objective};
use crate::error::{Error, Failure, Result, overflow};
use crate::model::Smoothness;
use crate::nonlinearity::weight::Weight;
use crate::numeric::batch::{Batch, Row};
use crate::numeric::linear::{all_finite, congruence, invert_positive};
use crate::sample::chains::Dependence;
use nalgebra::{DMatrix, DVector};

/// The step, in standard errors, over which the gradient is differenced.
const STEP: f64 = 0.02;

/// What one sample adds to the covariance.
pub struct Part {
    pub covariance: DMatrix<f64>,
    /// `None` for independent rows.
    pub dependence: Option<Dependence>,
}

/// The parts of the covariance that come from the data and from the noise.
pub fn covariance(objective: &Objective, weight: &Weight, point: &DVector<f64>, metric: &Metric) -> Result<[Part; 2]> {
    let count = point.len();
    let to_metric = |matrix: &DMatrix<f64>| {
        congruence(&metric.centred_basis.transpose(), &matrix.view((0, 0), (count, count)).into_owned()) / metric.unit
    };

    let linear = objective.model.smoothness() == Smoothness::Linear && !objective.normalized;
    let curvature = match weight {
        Weight::Polynomial(_) => to_metric(&signed_information(objective, point, metric).ok_or_else(overflow)?),
        _ if objective.has_kinks() => to_metric(&metric.information),
        // For NCE on an exponential family, the observed curvature is the metric itself.
        _ if linear && *weight == objective.nce() => to_metric(&metric.information),
        _ if linear => to_metric(&linear_curvature(objective, weight, point, metric).ok_or_else(overflow)?),
        _ => differenced_curvature(objective, point, metric).ok_or_else(overflow)?,
    };
    let solver = &metric.basis * invert_positive(&curvature, 1e-10).ok_or(Error::Failed(Failure::Stalled))?;

    let weigh = |side: usize, log_q: &[f64], weights: &mut Batch| {
        let (slopes, factor) = (&mut Row::zeros()[..log_q.len()], objective.factor(side));
        objective.terms(side, log_q, slopes);
        weights.row_mut(0).iter_mut().zip(&*slopes).for_each(|(square, slope)| *square = (factor * slope).powi(2));
        weights.row_mut(1).iter_mut().zip(&*slopes).for_each(|(plain, slope)| *plain = factor * slope);
    };
    let sides = objective.moments(point, &metric.centre, weigh).ok_or_else(overflow)?;
    let parts = [0, 1].map(|side| {
        // Each sample is centred on its own mean: N_d and N_n are fixed, not drawn.
        let (moments, size) = (&sides[side], objective.samples[side].len() as f64);
        let variance = (&moments.matrix * size - &moments.vector * moments.vector.transpose()) / (size - 1.0);
        let covariance = congruence(&solver, &(to_metric(&variance) / metric.unit));
        match &objective.samples[side].chains {
            Some(chains) => {
                let influence = &solver * metric.centred_basis.transpose() / metric.unit;
                let sums = correlated::block_sums(objective, side, chains, point, &metric.centre);
                correlated::widen(chains, &covariance, sums.columns(0, count) * influence.transpose())
            }
            None => Part { covariance, dependence: None },
        }
    });
    if parts.iter().all(|part| all_finite(&part.covariance)) { Ok(parts) } else { Err(overflow()) }
}

/// 𝓘 for a weight that may be negative, which the metric takes by its size.
fn signed_information(objective: &Objective, point: &DVector<f64>, metric: &Metric) -> Option<DMatrix<f64>> {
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
    metric: &Metric,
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
    metric: &Metric,
    weigh: impl Fn(usize, &[f64], &mut [f64]) + Sync,
) -> Option<DMatrix<f64>> {
    let [data, noise] =
        objective.moments(point, &metric.centre, |side, log_q, weights| weigh(side, log_q, weights.row_mut(0)))?;
    Some(data.matrix + noise.matrix)
}

/// Minus the Hessian of J in the metric's coordinates, by central differences of the exact gradient.
fn differenced_curvature(objective: &Objective, point: &DVector<f64>, metric: &Metric) -> Option<DMatrix<f64>> {
    let column = |k: usize| {
        let step = metric.basis.column(k) * STEP;
        let change = objective.evaluate(&(point - &step))?.1 - objective.evaluate(&(point + &step))?.1;
        Some(metric.basis.tr_mul(&change) / (2.0 * STEP * metric.unit))
    };
    let curvature = DMatrix::from_columns(&(0..point.len()).map(column).collect::<Option<Vec<_>>>()?);
    Some((&curvature + curvature.transpose()) / 2.0)
}

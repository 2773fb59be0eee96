//! Pseudo-likelihood: each point's term −Σᵢ log p(xᵢ | the other units), and its derivatives in θ.

use super::{Model, clear_outside, use_contrast};
use crate::error::{Result, rule_out};
use crate::limits;
use crate::numeric::batch::{Batch, Row};
use crate::numeric::elementary::{logistic_pair, softplus};
use crate::numeric::vector::{add_multiple, add_products, dot, multiply};
use crate::space::cycle;
use nalgebra::DMatrix;

pub fn check(model: &dyn Model) -> Result<()> {
    if model.space().values().is_none() {
        rule_out!(
            "pseudo-likelihood needs binary units, or whole numbers with up to {} values each", limits::LEVELS;
            use_contrast(model.covariates())
        );
    }
    Ok(())
}

/// Writes each point's gradient to the first rows of `gradients`.
pub fn gradients(model: &dyn Model, theta: &[f64], points: &Batch, gradients: &mut Batch) {
    match model.capabilities().network() {
        Some(network) => network.gradients(theta, points, gradients),
        None => terms(model, theta, points, &mut Row::zeros()[..points.len()], gradients),
    }
}

/// Visits each other value of each unit with what it adds to the log-density and to the score, and with whether it is the unit's last.
fn flips(model: &dyn Model, theta: &[f64], points: &Batch, mut visit: impl FnMut(&[f64], &Batch, bool)) {
    let evaluate = |points: &Batch, values: &mut [f64], scores: &mut Batch| {
        model.log_density_batch(theta, points, values, scores);
        clear_outside(values, theta.len(), scores);
    };
    let (mut unflipped, mut gains) = (vec![0.0; points.len()], vec![0.0; points.len()]);
    let mut scores = Batch::new(theta.len(), points.len());
    let (mut changes, mut flipped) = (scores.clone(), points.clone());
    evaluate(points, &mut unflipped, &mut scores);
    for (unit, values) in model.space().values().iter().flatten().enumerate() {
        for left in (0..values.len() - 1).rev() {
            cycle(values, flipped.row_mut(unit));
            evaluate(&flipped, &mut gains, &mut changes);
            add_multiple(&mut gains, -1.0, &unflipped);
            (0..theta.len()).for_each(|k| add_multiple(changes.row_mut(k), -1.0, scores.row(k)));
            visit(&gains, &changes, left == 0);
        }
        flipped.row_mut(unit).copy_from_slice(points.row(unit));
    }
}

/// Writes each point's term, and its gradient to the first rows of `gradients`.
pub fn terms(model: &dyn Model, theta: &[f64], points: &Batch, values: &mut [f64], gradients: &mut Batch) {
    values.fill(0.0);
    (0..theta.len()).for_each(|k| gradients.row_mut(k).fill(0.0));
    // Over the values of one unit so far: the log of their sum, and their mean change of the score.
    let (mut log_sums, mut means) = (vec![0.0; points.len()], Batch::new(theta.len(), points.len()));
    flips(model, theta, points, |gains, changes, is_last| {
        let shares = Vec::from_iter(gains.iter().zip(&log_sums).map(|(gain, log_sum)| logistic_pair(gain - log_sum).0));
        log_sums.iter_mut().zip(gains).for_each(|(log_sum, gain)| *log_sum += softplus(gain - *log_sum));
        for k in 0..theta.len() {
            let steps = changes.row(k).iter().zip(&shares);
            means
                .row_mut(k)
                .iter_mut()
                .zip(steps)
                .for_each(|(mean, (change, share))| *mean += share * (change - *mean));
            if is_last {
                add_multiple(gradients.row_mut(k), 1.0, means.row(k));
                means.row_mut(k).fill(0.0);
            }
        }
        if is_last {
            add_multiple(values, 1.0, &log_sums);
            log_sums.fill(0.0);
        }
    });
}

/// Adds the covariance of the score over each unit's values, which is the Hessian where the log-density is linear in θ.
pub fn add_curvature(model: &dyn Model, theta: &[f64], points: &Batch, curvature: &mut DMatrix<f64>) {
    let mut others: Vec<(Vec<f64>, Batch)> = Vec::new();
    flips(model, theta, points, |gains, changes, is_last| {
        others.push((gains.to_vec(), changes.clone()));
        if !is_last {
            return;
        }
        let log_total =
            |lane: usize| others.iter().fold(0.0, |log_sum, (gains, _)| log_sum + softplus(gains[lane] - log_sum));
        let log_totals = Vec::from_iter((0..points.len()).map(log_total));
        // Each value adds the square of its distance from the mean of those before it.
        let (mut log_sums, mut means) = (vec![0.0; points.len()], Batch::new(theta.len(), points.len()));
        let [shares, weights, weighted] = &mut [Row::zeros(); 3];
        for (gains, mut gaps) in others.drain(..) {
            for (lane, (gain, log_sum)) in gains.iter().zip(&mut log_sums).enumerate() {
                shares[lane] = logistic_pair(gain - *log_sum).0;
                weights[lane] = shares[lane] * (*log_sum - log_totals[lane]).exp();
                *log_sum += softplus(gain - *log_sum);
            }
            for k in 0..theta.len() {
                add_multiple(gaps.row_mut(k), -1.0, means.row(k));
                add_products(means.row_mut(k), &shares[..points.len()], gaps.row(k));
            }
            // One unit changes few scores.
            let changed = Vec::from_iter((0..theta.len()).filter(|&k| gaps.row(k).iter().any(|&gap| gap != 0.0)));
            for &i in &changed {
                multiply(&mut weighted[..points.len()], &weights[..points.len()], gaps.row(i));
                changed.iter().for_each(|&j| curvature[(j, i)] += dot(&weighted[..points.len()], gaps.row(j)));
            }
        }
    });
}

//! Picks one among the nearby local maxima of an objective with kinks, whatever the start.
//!
//! Each point's kink leaves a ripple, so there can be several maxima within half a standard error. The
//! gradient averaged over that scale sees only the hill beneath them.

use super::metric::Information;
use super::objective::Objective;
use super::solution::Solution;
use crate::numeric::newton::Metric;
use crate::numeric::random::{Purpose, stream};
use nalgebra::DVector;
use rand::RngExt;

/// Pairs of opposite points in each average.
const PAIRS: usize = 16;
/// Their distance in each parameter, in standard errors.
const RADIUS: f64 = 0.5;
const ROUNDS: usize = 6;

/// The maximum that is reached from the optimum of the smoothed objective. If there is none about as high as
/// `found`, that stays.
pub fn choose_maximum(objective: &Objective, mut found: Solution) -> Solution {
    if found.failure.is_some() || !objective.has_kinks() {
        return found;
    }
    // With many parameters one metric serves throughout, and each offset already mixes many ripples.
    let kept = found.metric.take();
    let (is_large, pairs) = (kept.is_some(), if kept.is_some() { PAIRS / 4 } else { PAIRS });
    let attempt = || {
        let (mut metric, mut optimum) = (kept.or_else(|| objective.rough_metric(&found.point))?, found.point.clone());
        for round in 0..ROUNDS {
            if round > 0 && !is_large {
                metric = objective.rough_metric(&optimum)?;
            }
            optimum = smoothed_step(objective, &optimum, &metric, pairs)?;
        }
        let unit = metric.unit;
        let chosen = objective.maximize(optimum, is_large.then_some(metric));
        let loss = found.value - chosen.value;
        (chosen.failure.is_none() && loss < 0.5 * unit).then_some(chosen)
    };
    match attempt() {
        Some(chosen) => Solution { iterations: found.iterations + ROUNDS + chosen.iterations, ..chosen },
        None => found,
    }
}

/// A natural-gradient step with the gradient averaged over a fixed pattern of points.
fn smoothed_step(
    objective: &Objective,
    point: &DVector<f64>,
    metric: &Information,
    pairs: usize,
) -> Option<DVector<f64>> {
    let mut signs = stream(0, Purpose::Calibration, 4);
    let mut gradient = DVector::zeros(point.len());
    for _ in 0..pairs {
        let offset = metric.step(&DVector::from_fn(point.len(), |_, _| if signs.random() { RADIUS } else { -RADIUS }));
        gradient += objective.evaluate(&(point + &offset))?.1 + objective.evaluate(&(point - &offset))?.1;
    }
    Some(point + metric.step(&metric.slope(&gradient)) / (2.0 * pairs as f64))
}

//! The best split of a budget between data and noise: eq. 20, and its numerical counterpart.

use super::prediction::Prediction;
use crate::error::{Result, distrust};
use crate::integrate::Method;
use crate::limits;
use crate::numeric::search::minimize_scalar;
use std::cell::RefCell;
use std::collections::HashMap;

/// The numerical search looks this far on either side of its guess, in ln γ.
const BRACKET: f64 = 3.0;
const STENCIL: f64 = 1e-4;

/// The best ratio γ̂ = N_d/N_n for a budget of `data_cost`·N_d + N_n.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct BestRatio {
    /// γ̂.
    pub gamma: f64,
    /// Roughly the error of γ̂.
    pub gamma_error: f64,
    /// Budget × MSE at γ̂.
    pub scaled_mse: f64,
    /// The error of `scaled_mse`, of the same kind as [`Prediction::error`].
    pub error: f64,
    /// The price of a data point in noise points.
    pub data_cost: f64,
    /// The prediction at γ̂.
    pub prediction: Prediction,
}

impl BestRatio {
    /// N_d and N_n that spend `budget`, before rounding.
    pub fn counts(&self, budget: f64) -> (f64, f64) {
        let n_data = budget / (self.data_cost + self.gamma.recip());
        (n_data, n_data / self.gamma)
    }

    fn new(gamma: f64, relative_error: f64, data_cost: f64, prediction: Prediction) -> Result<Self> {
        let price = data_cost + gamma.recip();
        let (scaled_mse, error) = (price * prediction.trace, price * prediction.error);
        if !scaled_mse.is_finite() {
            return Err(crate::error::overflow());
        }
        Ok(Self { gamma, gamma_error: gamma * relative_error, scaled_mse, error, data_cost, prediction })
    }
}

/// γ̂ = √(a/(bC)), where the estimator does not depend on γ.
pub fn closed_form(predict: impl Fn(f64) -> Result<Prediction>, data_cost: f64) -> Result<BestRatio> {
    let Prediction { trace, trace_data, trace_noise, var_c, .. } = predict(1.0)?;
    let gamma = (trace_data / (trace_noise * data_cost)).sqrt();
    // With c the only parameter, a part can be exactly zero and show as rounding.
    let vanishes = var_c == Some(trace) && trace_data.min(trace_noise) < 1e-12;
    if vanishes || !limits::GAMMA.contains(&gamma) {
        let (idle, useful) = if gamma > 1.0 { ("noise", "data") } else { ("data", "noise") };
        distrust!(
            "there is no best ratio from 1e-12 to 1e12: the {idle} part of the error is negligible";
            format!("spend the budget on {useful}")
        );
    }
    let prediction = predict(gamma)?;
    let relative_error =
        0.5 * (prediction.part_errors[0] / prediction.trace_data + prediction.part_errors[1] / prediction.trace_noise);
    BestRatio::new(gamma, relative_error, data_cost, prediction)
}

/// The minimum of (C + 1/γ) tr Σ_g over ln γ, where the estimator or its noise depends on γ.
pub fn numerical(predict: impl Fn(f64) -> Result<Prediction>, data_cost: f64) -> Result<BestRatio> {
    let first = predict(1.0)?;
    // A minimum is located to the square root of the precision of the function.
    let precision = (first.error / first.trace).sqrt();
    let tolerance = (0.1 * precision).clamp(1e-8, 1e-3);
    let cost = |log_gamma: f64| {
        predict(log_gamma.exp()).map_or(f64::INFINITY, |found| ((data_cost + (-log_gamma).exp()) * found.trace).ln())
    };
    let limit = limits::GAMMA.end().ln() - 1e-6;
    let mut log_gamma = (-0.5 * data_cost.ln()).clamp(-limit, limit);
    for _ in 0..20 {
        let bounds = ((log_gamma - BRACKET).max(-limit), (log_gamma + BRACKET).min(limit));
        log_gamma = minimize_scalar(cost, log_gamma, bounds, tolerance).point;
        if (log_gamma - bounds.0).min(bounds.1 - log_gamma) > 0.01 {
            // A parabola through points well apart places a flat minimum better than comparisons do.
            if precision < 0.1 * STENCIL {
                let [below, here, above] = [-STENCIL, 0.0, STENCIL].map(|step| cost(log_gamma + step));
                let step = 0.5 * STENCIL * (below - above) / (below - 2.0 * here + above);
                log_gamma += if step.abs() < STENCIL { step } else { 0.0 };
            }
            let relative_error = if first.method == Method::MonteCarlo { precision * precision } else { precision };
            return BestRatio::new(
                log_gamma.exp(),
                relative_error.max(tolerance),
                data_cost,
                predict(log_gamma.exp())?,
            );
        }
    }
    distrust!(
        "there is no best ratio from 1e-12 to 1e12: the error keeps falling towards gamma = {:.0e}", log_gamma.exp();
        "go as far that way as you can afford"
    )
}

/// The same over whole numbers K = 1/γ.
pub fn whole(predict: impl Fn(f64) -> Result<Prediction>, data_cost: f64) -> Result<BestRatio> {
    let known = RefCell::new(HashMap::new());
    let at = |points: u64| known.borrow_mut().entry(points).or_insert_with(|| predict((points as f64).recip())).clone();
    let cost = |points: u64| at(points).map_or(f64::INFINITY, |found| (data_cost + points as f64) * found.trace);
    let mut high = (data_cost.sqrt() as u64).max(1);
    while high < 1 << 39 && (cost(2 * high) < cost(high) || (cost(high).is_infinite() && high < 1 << 10)) {
        high *= 2;
    }
    let (mut low, mut high) = (1, 2 * high);
    while low < high {
        // The cost is too flat for neighbours to be compared far out.
        let (middle, step) = (low.midpoint(high), ((high - low) / 50).max(1));
        if cost(middle + step) < cost(middle) { low = middle + 1 } else { high = middle + step - 1 }
    }
    BestRatio::new((low as f64).recip(), 0.0, data_cost, at(low)?)
}

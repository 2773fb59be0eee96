//! The one door to the `quadrature` crate, which hides NaN and knows only absolute tolerances.

use crate::error::{Result, distrust};
use std::cell::{Cell, RefCell};
use std::sync::LazyLock;

const TOLERANCE: f64 = 1e-13;
const MOST_SPLITS: u32 = 8;

/// ∫ f from `low` to `high`, to about 1e-13 of the width times `size`, which bounds the terms of f.
pub fn integral(f: &dyn Fn(f64) -> f64, size: f64, low: f64, high: f64) -> Result<f64> {
    let size = size.max(f64::MIN_POSITIVE);
    Ok(size * mean(&|x| f(x) / size, low, high, MOST_SPLITS)? * (high - low))
}

/// The double-exponential rule on [0, 1], for a function that is cheap in batches: the integral and its error.
pub fn batched_integral(f: impl FnMut(&[f64]) -> Vec<f64>, tolerance: f64) -> Option<(f64, f64)> {
    /// The rule visits the same nodes in the same order, so they can be computed before it asks for them.
    static NODES: LazyLock<Vec<f64>> = LazyLock::new(|| {
        let nodes = RefCell::new(Vec::new());
        let record = |u: f64| {
            nodes.borrow_mut().push(u);
            (1e3 * u).sin()
        };
        quadrature::integrate(record, 0.0, 1.0, 0.0);
        nodes.into_inner()
    });
    let (state, asked) = (RefCell::new((f, Vec::new())), Cell::new(0));
    let replay = |_: f64| {
        let ((f, values), index) = (&mut *state.borrow_mut(), asked.replace(asked.get() + 1));
        if index == values.len() {
            // Each level of the rule doubles its nodes, less the one in the middle.
            values.extend(f(&NODES[index..NODES.len().min((2 * index).max(26) - 1)]));
        }
        values[index]
    };
    let result = quadrature::integrate(replay, 0.0, 1.0, tolerance);
    state.into_inner().1.iter().all(|value| value.is_finite()).then_some((result.integral, result.error_estimate))
}

fn mean(f: &dyn Fn(f64) -> f64, low: f64, high: f64, splits_left: u32) -> Result<f64> {
    let finite = Cell::new(true);
    let watched = |u: f64| {
        let value = f(low + (high - low) * u);
        finite.set(finite.get() && value.is_finite());
        value
    };
    let result = quadrature::integrate(watched, 0.0, 1.0, TOLERANCE);
    if finite.get() && result.error_estimate <= TOLERANCE {
        return Ok(result.integral);
    }
    if !finite.get() || splits_left == 0 {
        distrust!("an integral from {low} to {high} does not converge");
    }
    let middle = 0.5 * (low + high);
    Ok(0.5 * (mean(f, low, middle, splits_left - 1)? + mean(f, middle, high, splits_left - 1)?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn batches_give_what_single_points_give() {
        let bump = |u: &f64| (-2000.0 * (u - 0.3).powi(2)).exp();
        let (value, _) = batched_integral(|nodes| nodes.iter().map(bump).collect(), 1e-12).unwrap();
        assert_eq!(value, quadrature::integrate(|u| bump(&u), 0.0, 1.0, 1e-12).integral);
        assert!(batched_integral(|nodes| vec![f64::NAN; nodes.len()], 1e-9).is_none());
    }

    #[test]
    fn tiny_integrands_keep_their_digits_and_bad_ones_are_refused() {
        let tiny = integral(&|x| 1e-30 * x.cos(), 1e-30, 0.0, 40.0).unwrap();
        assert!((tiny / (1e-30 * 40.0_f64.sin()) - 1.0).abs() < 1e-11);
        assert!(integral(&|x| 1.0 / x, 1.0, 0.0, 1.0).is_err());
        assert!(integral(&|x| (x - 0.5).sqrt(), 1.0, 0.0, 1.0).is_err());
    }
}

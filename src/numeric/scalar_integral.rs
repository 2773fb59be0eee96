//! The one door to the `quadrature` crate, which hides NaN and knows only absolute tolerances.

use crate::error::{Result, distrust};
use std::cell::Cell;

const TOLERANCE: f64 = 1e-13;
const MOST_SPLITS: u32 = 8;

/// ∫ f from `low` to `high`, to about 1e-13 of the width times `size`, which bounds the terms of f.
pub fn integral(f: &dyn Fn(f64) -> f64, size: f64, low: f64, high: f64) -> Result<f64> {
    let size = size.max(f64::MIN_POSITIVE);
    Ok(size * mean(&|x| f(x) / size, low, high, MOST_SPLITS)? * (high - low))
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
    fn tiny_integrands_keep_their_digits_and_bad_ones_are_refused() {
        let tiny = integral(&|x| 1e-30 * x.cos(), 1e-30, 0.0, 40.0).unwrap();
        assert!((tiny / (1e-30 * 40.0_f64.sin()) - 1.0).abs() < 1e-11);
        assert!(integral(&|x| 1.0 / x, 1.0, 0.0, 1.0).is_err());
        assert!(integral(&|x| (x - 0.5).sqrt(), 1.0, 0.0, 1.0).is_err());
    }
}

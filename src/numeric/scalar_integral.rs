//! The one door to the `quadrature` crate, which hides NaN and knows only absolute tolerances.

use super::linear::all_finite;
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

/// The nodes of the double-exponential rule on [0, 1]. It always visits them in this order.
static NODES: LazyLock<Vec<f64>> = LazyLock::new(|| {
    let nodes = RefCell::new(Vec::new());
    // A function that keeps growing takes the rule through all its levels.
    let record = |u: f64| {
        nodes.borrow_mut().push(u);
        nodes.borrow().len() as f64
    };
    quadrature::integrate(record, 0.0, 1.0, 0.0);
    nodes.into_inner()
});

/// The nodes that most integrals need.
pub const USUAL_NODES: usize = 49;

/// The double-exponential rule on [0, 1] for each of `functions`, which are cheap in batches: the integrals and their errors.
/// `evaluate` gives some of them, one after the other, at some nodes.
pub fn batched_integrals<F>(
    functions: &[F],
    mut evaluate: impl FnMut(&[F], &[f64]) -> Vec<f64>,
    tolerance: f64,
) -> Vec<Option<(f64, f64)>> {
    let usual = evaluate(functions, &NODES[..USUAL_NODES]);
    let integral = |(function, usual): (&[F], &[f64])| {
        let (state, asked) = (RefCell::new((&mut evaluate, usual.to_vec())), Cell::new(0));
        let replay = |_: f64| {
            let ((evaluate, values), index) = (&mut *state.borrow_mut(), asked.replace(asked.get() + 1));
            if index == values.len() {
                // Each level of the rule doubles its nodes, less the one in the middle.
                values.extend(evaluate(function, &NODES[index..NODES.len().min(2 * index - 1)]));
            }
            values[index]
        };
        let result = quadrature::integrate(replay, 0.0, 1.0, tolerance);
        all_finite(&state.into_inner().1[..asked.get()]).then_some((result.integral, result.error_estimate))
    };
    functions.chunks(1).zip(usual.chunks(USUAL_NODES)).map(integral).collect()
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
        distrust!("an integral from {low} to {high} does not converge"; "take less extreme parameters");
    }
    let middle = 0.5 * (low + high);
    Ok(0.5 * (mean(f, low, middle, splits_left - 1)? + mean(f, middle, high, splits_left - 1)?))
}

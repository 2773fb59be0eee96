//! Newton's method with BFGS between Hessians, for a convex sum in units of log-likelihood.
//!
//! In those units, the length of a Newton step under the Hessian is a distance in standard errors.

use super::factor::Factor;
use super::secants::Secants;
use crate::error::Failure;
use nalgebra::{DMatrix, DVector};

const MOST_HESSIANS: usize = 60;
const MOST_SHRINKS: i32 = 40;
/// The distance that will do once rounding stops all progress.
const ENOUGH: f64 = 1e-2;

pub trait Convex {
    /// The value and the gradient, where both are finite.
    fn evaluate(&self, point: &DVector<f64>) -> Option<(f64, DVector<f64>)>;

    fn curvature(&self, point: &DVector<f64>) -> Option<DMatrix<f64>>;
}

pub struct Bottom {
    pub point: DVector<f64>,
    /// The Hessian there.
    pub curvature: DMatrix<f64>,
    pub factor: Factor,
    /// Newton's next step, which stays long if the minimum lies at infinity.
    pub next_step: DVector<f64>,
    pub iterations: usize,
}

/// Stops `tolerance` from the minimum. A Hessian serves for `steps_per_hessian` steps, which should cost about as much.
pub fn minimize(
    sum: &impl Convex,
    mut point: DVector<f64>,
    tolerance: f64,
    steps_per_hessian: usize,
) -> Result<Bottom, Failure> {
    let (mut value, mut gradient) = sum.evaluate(&point).ok_or(Failure::Diverged)?;
    let mut iterations = 0;
    for _ in 0..MOST_HESSIANS {
        let curvature = sum.curvature(&point).ok_or(Failure::Diverged)?;
        let factor = Factor::regularised(&curvature).ok_or(Failure::Diverged)?;
        let (mut slope, mut secants, before) = (factor.whiten(&gradient), Secants::default(), iterations);
        // Going well below the tolerance lets the next Hessian be the last.
        let goal = if slope.norm() < tolerance { tolerance } else { 0.1 * tolerance };
        while iterations < before + steps_per_hessian && slope.norm() >= goal {
            let direction = -secants.apply(&slope);
            let (full_step, promised) = (factor.step(&direction), slope.dot(&direction));
            let attempt = |shrinks: i32| {
                let share = 0.3_f64.powi(shrinks);
                let next = &point + &full_step * share;
                let (next_value, next_gradient) = sum.evaluate(&next)?;
                // Near the minimum the gain drowns in rounding. By convexity, a step that ends downhill has gained.
                let (end, is_near) = (next_gradient.dot(&full_step), -promised < 1e-3);
                let gains = if is_near { end < -0.5 * promised } else { next_value < value + 1e-4 * share * promised };
                gains.then_some((share, next, next_value, next_gradient))
            };
            let Some((share, next, next_value, next_gradient)) = (0..MOST_SHRINKS).find_map(attempt) else { break };
            let next_slope = factor.whiten(&next_gradient);
            if slope.norm() < 1e-3 * ENOUGH && secants.is_empty() && next_slope.norm() > 0.9 * slope.norm() {
                break;
            }
            secants.add(direction * share, &next_slope - &slope);
            (point, value, gradient, slope) = (next, next_value, next_gradient, next_slope);
            iterations += 1;
        }
        if iterations == before {
            let bottom = Bottom { next_step: -factor.step(&slope), point, curvature, factor, iterations };
            return if slope.norm() < tolerance.max(ENOUGH) { Ok(bottom) } else { Err(Failure::Stalled) };
        }
    }
    Err(Failure::IterationLimit)
}

//! The one maximiser of the fits: Newton steps under a metric, refined by BFGS until the metric is renewed.
//!
//! Lengths are in standard errors, which is what lets it stop rightly on a smooth objective and on one with kinks.
//! General-purpose solvers can do neither that nor renew the metric.

pub mod convex;
pub mod differences;
mod maximiser;
mod secants;

use crate::error::{Failure, Refusal, Result};
use maximiser::Maximiser;
use nalgebra::DVector;

/// A metric costs about as much as one step for each so many parameters, so it serves at least that long.
pub const PARAMETERS_PER_STEP: usize = 40;

/// An objective to be maximised.
pub trait Surface {
    type Metric: Metric;

    /// The value and the gradient, where both are finite.
    fn evaluate(&self, point: &DVector<f64>) -> Option<(f64, DVector<f64>)>;

    fn metric(&self, point: &DVector<f64>) -> Result<Self::Metric>;

    fn rules(&self, parameters: usize) -> Rules;

    /// Whether this value already shows that there is no maximum worth finding.
    fn is_hopeless(&self, _value: f64, _parameters: usize) -> bool {
        false
    }
}

/// Coordinates z in which one unit is about one standard error, and the objective falls as `unit`·|z|²/2.
pub trait Metric {
    /// The change of the parameters for a step in z.
    fn step(&self, z: &DVector<f64>) -> DVector<f64>;

    /// The gradient of the objective over `unit` in z, which is also Newton's step.
    fn slope(&self, gradient: &DVector<f64>) -> DVector<f64>;

    fn unit(&self) -> f64;

    /// The typical change of the log-density over a step, or zero if no step is too long to try.
    fn change(&self, z: &DVector<f64>) -> f64;

    /// How many standard errors away a slope puts the maximum.
    fn distance(&self, slope: &DVector<f64>) -> f64 {
        slope.norm()
    }
}

pub struct Rules {
    /// The distance at which a smooth objective has converged.
    pub tolerance: f64,
    pub has_kinks: bool,
    /// The steps for which a metric serves at least.
    pub patience: usize,
    /// The largest [`Metric::change`] of one step.
    pub trust: f64,
    pub most_steps: usize,
    /// Whether the last metric must be that of the maximum itself, as errors are computed from it.
    pub ends_fresh: bool,

    /// Whether the metric is renewed whenever its patience is over and the maximum is far, as it cannot tell how stale it is.
    pub renews_in_turn: bool,
}

impl Default for Rules {
    fn default() -> Self {
        Self {
            tolerance: 1e-7,
            has_kinks: false,
            patience: 0,
            trust: 2.0,
            most_steps: 500,
            ends_fresh: false,

            renews_in_turn: false,
        }
    }
}

/// Where the search stopped.
pub struct Ascent<M> {
    pub point: DVector<f64>,
    pub value: f64,
    pub gradient: DVector<f64>,
    pub iterations: usize,
    /// The last metric, or why the point is no maximum.
    pub outcome: Result<M>,
}

/// With a metric from nearby, if there is one.
pub fn maximize<S: Surface>(surface: &S, start: DVector<f64>, nearby: Option<S::Metric>) -> Ascent<S::Metric> {
    let begun = surface.evaluate(&start);
    let metric = match &begun {
        Some((value, _)) if !surface.is_hopeless(*value, start.len()) => {
            nearby.map_or_else(|| surface.metric(&start), Ok)
        }
        _ => Err(Refusal::Failed(Failure::Diverged)),
    };
    let (value, gradient) = begun.unwrap_or((f64::NAN, DVector::zeros(0)));
    match metric {
        Ok(metric) => Maximiser::new(surface, metric, start, value, gradient).finish(),
        outcome => Ascent { point: start, value, gradient, iterations: 0, outcome },
    }
}

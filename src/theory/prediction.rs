//! The trace of Σ_g with its error, at any γ.

use super::covariance::Covariance;
use crate::error::{Result, distrust, overflow};
use crate::integrate::Method;
use crate::integrate::estimate::{Estimate, Mapped, Uncertainty};
use crate::numeric::linear::congruence;
use crate::sample::jackknife;
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

/// A standard error above this share of the value says that the sample is too small to linearise.
const SAMPLING_TOLERANCE: f64 = 1.0 / 3.0;

/// The asymptotic error of an estimator: N_d × MSE tends to `trace`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Prediction {
    /// tr Σ_g.
    pub trace: f64,
    /// An estimate from above of the error of `trace` for quadrature; one standard error for sampling.
    pub error: f64,
    /// The part of `trace` that unlimited noise would leave.
    pub trace_data: f64,
    /// The rest.
    pub trace_noise: f64,
    /// The part that is the variance of ĉ. A normalized model has none.
    pub var_c: Option<f64>,
    /// The errors of `trace_data`, `trace_noise` and `var_c`, of the same kind as `error`.
    pub part_errors: [f64; 3],
    /// The method that was used, never [`Method::Auto`].
    pub method: Method,
    /// What to know before relying on the numbers.
    pub warnings: Vec<String>,
}

impl Prediction {
    /// The mean squared error with `n_data` data points.
    pub fn mse(&self, n_data: f64) -> f64 {
        self.trace / n_data
    }
}

/// A weighted trace of Σ_g, as its data part and its noise part for each unit of γ.
#[derive(Debug, Clone, Default)]
pub struct Parts {
    pub values: [f64; 2],
    /// Errors known from above, to which a sampling method adds its standard error.
    pub bounds: [f64; 2],
    replicates: Vec<[f64; 2]>,
    serial: bool,
}

impl Parts {
    /// A combination of the two parts, and its error.
    fn combine(&self, factors: [f64; 2]) -> (f64, f64) {
        let total = |parts: &[f64; 2]| factors[0] * parts[0] + factors[1] * parts[1];
        let replicates: Vec<f64> = self.replicates.iter().map(total).collect();
        let sampling =
            if replicates.is_empty() { 0.0 } else { jackknife::error(total(&self.values), &replicates, self.serial) };
        (total(&self.values), total(&self.bounds) + sampling)
    }
}

/// Everything about a prediction that does not depend on γ.
#[derive(Debug, Clone)]
pub struct Split {
    pub trace: Parts,
    variance_of_c: Option<Parts>,
    /// The largest relative error that still counts as an answer.
    tolerance: f64,
    pub warnings: Vec<String>,
}

impl Split {
    pub fn new(estimate: &Estimate, normalized: bool) -> Result<Self> {
        let covariance = Covariance::new(&estimate.frame, &estimate.value, normalized)?;
        let count = covariance.basis.weights.len();
        let only_c = (!normalized).then(|| DVector::from_fn(count, |k, _| f64::from(k + 1 == count)));
        let weightings: Vec<&DVector<f64>> = [&covariance.basis.weights].into_iter().chain(&only_c).collect();
        let mut parts: Vec<Parts> =
            weightings.iter().map(|weights| Parts { values: covariance.traces(weights), ..Parts::default() }).collect();
        let tolerance = match &estimate.uncertainty {
            Uncertainty::Bounds { errors, mapped, tolerance } => {
                let effect = |slopes: &DMatrix<f64>, k: usize, factor: f64| {
                    let through = |Mapped { map, errors }: &Mapped| {
                        congruence(&map.transpose(), slopes).abs().dot(&(&errors[k] * factor))
                    };
                    slopes.abs().dot(&(&errors[k] * factor)) + mapped.as_ref().map_or(0.0, through)
                };
                for (parts, weights) in parts.iter_mut().zip(weightings) {
                    for (part, sensitivity) in covariance.sensitivities(weights).iter().enumerate() {
                        parts.bounds[part] = effect(&sensitivity.to_moment, part + 1, covariance.moment_factor())
                            + effect(&sensitivity.to_information, 0, 1.0)
                            + estimate.frame.rounding * parts.values[part].abs();
                    }
                }
                *tolerance
            }
            Uncertainty::Jackknife { replicates, serial } => {
                let traces = |replicate| {
                    let covariance = Covariance::new(&estimate.frame, replicate, normalized).ok()?;
                    Some(weightings.iter().map(|weights| covariance.traces(weights)).collect::<Vec<_>>())
                };
                let Some(traces) = replicates.par_iter().map(traces).collect::<Option<Vec<_>>>() else {
                    distrust!("the result hangs on a few points of the sample; take more, or a noise nearer the data");
                };
                for (k, parts) in parts.iter_mut().enumerate() {
                    (parts.replicates, parts.serial) = (traces.iter().map(|own| own[k]).collect(), *serial);
                }
                SAMPLING_TOLERANCE
            }
        };
        Ok(Self { trace: parts.remove(0), variance_of_c: parts.pop(), tolerance, warnings: estimate.warnings.clone() })
    }

    pub fn at(&self, gamma: f64) -> Result<Prediction> {
        let [(trace, error), data, noise] =
            [[1.0, gamma], [1.0, 0.0], [0.0, gamma]].map(|factors| self.trace.combine(factors));
        let var_c = self.variance_of_c.as_ref().map(|parts| parts.combine([1.0, gamma]));
        let method = if self.trace.replicates.is_empty() { Method::Quadrature } else { Method::MonteCarlo };
        if !(trace + error).is_finite() {
            return Err(overflow());
        }
        // Where c is the only parameter the trace can be exactly zero, and its natural size is 1 + γ.
        let vanishes = var_c.is_some_and(|var_c| var_c.0 == trace) && trace.abs() + error < 1e-9 * (1.0 + gamma);
        if error > self.tolerance * trace && !vanishes {
            let remedy = match method {
                Method::MonteCarlo => "take more points, or a noise nearer the data",
                _ => "the problem is too close to a singular or an infinite one, or too rough",
            };
            distrust!(
                "the relative error {:.1e} misses the tolerance {:.0e}; {remedy}",
                error / trace.abs().max(error),
                self.tolerance
            );
        }
        // A part that is truly zero can come out just below it.
        let (trace_data, trace_noise) = (data.0.max(0.0), noise.0.max(0.0));
        Ok(Prediction {
            trace: trace_data + trace_noise,
            error,
            trace_data,
            trace_noise,
            var_c: var_c.map(|(value, _)| if value == trace { trace_data + trace_noise } else { value.max(0.0) }),
            part_errors: [data.1, noise.1, var_c.map_or(0.0, |var_c| var_c.1)],
            method,
            warnings: self.warnings.clone(),
        })
    }
}

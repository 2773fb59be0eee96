//! The trace of Σ_g with its error, at any γ.

use super::covariance::Covariance;
use crate::error::{Result, distrust, overflow};
use crate::integrate::Method;
use crate::integrate::estimate::{Estimate, Uncertainty, jackknife_error};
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

#[derive(Debug, Clone)]
enum Spread {
    Bounded { tolerance: f64 },
    Jackknife(Vec<[f64; 2]>),
}

/// Everything about a prediction that does not depend on γ. Each pair is (data part, noise part).
#[derive(Debug, Clone)]
pub struct Split {
    pub traces: [f64; 2],
    /// Errors known from above, to which a sampling method adds its standard error.
    pub bounds: [f64; 2],
    variances_of_c: Option<[f64; 2]>,
    spread: Spread,
    pub warnings: Vec<String>,
}

impl Split {
    pub fn new(estimate: &Estimate, normalized: bool) -> Result<Self> {
        let covariance = Covariance::new(&estimate.frame, &estimate.value, normalized)?;
        let traces = covariance.traces();
        let (bounds, spread) = match &estimate.uncertainty {
            Uncertainty::Bounds { errors, tolerance } => {
                let sensitivities = covariance.sensitivities();
                let bounds = [0, 1].map(|part| {
                    let through_moment =
                        sensitivities[part].to_moment.abs().dot(&(&errors[part + 1] * covariance.moment_factor()));
                    through_moment
                        + sensitivities[part].to_information.abs().dot(&errors[0])
                        + estimate.frame.rounding * traces[part].abs()
                });
                (bounds, Spread::Bounded { tolerance: *tolerance })
            }
            Uncertainty::Jackknife(replicates) => {
                let traces = replicates
                    .par_iter()
                    .map(|replicate| Ok(Covariance::new(&estimate.frame, replicate, normalized)?.traces()));
                let Ok(traces) = traces.collect::<Result<_>>() else {
                    distrust!("the result hangs on a few points of the sample; take more, or a noise nearer the data");
                };
                ([0.0; 2], Spread::Jackknife(traces))
            }
        };
        let last = covariance.basis.weights.len() - 1;
        let variances_of_c = (!normalized).then(|| covariance.parts.each_ref().map(|part| part[(last, last)]));
        Ok(Self { traces, bounds, variances_of_c, spread, warnings: estimate.warnings.clone() })
    }

    pub fn at(&self, gamma: f64) -> Result<Prediction> {
        let total = |[data, noise]: [f64; 2]| data + gamma * noise;
        let (sampling_error, tolerance, method) = match &self.spread {
            Spread::Bounded { tolerance } => (0.0, *tolerance, Method::Quadrature),
            Spread::Jackknife(replicates) => {
                let replicates: Vec<f64> = replicates.iter().copied().map(total).collect();
                (jackknife_error(total(self.traces), &replicates), SAMPLING_TOLERANCE, Method::MonteCarlo)
            }
        };
        let (trace, error) = (total(self.traces), total(self.bounds) + sampling_error);
        if !(trace + error).is_finite() {
            return Err(overflow());
        }
        // Where c is the only parameter the trace can be exactly zero, and its natural size is 1 + γ.
        let vanishes = self.variances_of_c == Some(self.traces) && trace.abs() + error < 1e-9 * (1.0 + gamma);
        if error > tolerance * trace && !vanishes {
            let remedy = if method == Method::MonteCarlo {
                "take more points, or a noise nearer the data"
            } else {
                "the problem is too close to a singular or an infinite one, or too rough"
            };
            distrust!(
                "the relative error {:.1e} misses the tolerance {tolerance:.0e}; {remedy}",
                error / trace.abs().max(error)
            );
        }
        // A part that is truly zero can come out just below it.
        let trace = trace.max(0.0);
        let trace_data = self.traces[0].clamp(0.0, trace);
        Ok(Prediction {
            trace,
            error,
            trace_data,
            trace_noise: if self.traces[0] == trace_data {
                (gamma * self.traces[1]).max(0.0)
            } else {
                trace - trace_data
            },
            var_c: self.variances_of_c.map(|parts| total(parts).max(0.0)),
            method,
            warnings: self.warnings.clone(),
        })
    }
}

//! The trace of Σ_g with its error, at any γ.

use super::covariance::Covariance;
use super::loss::Weighting;
use crate::error::{Refusal, Result, distrust, overflow};
use crate::integrate::Method;
use crate::integrate::estimate::{Estimate, Uncertainty};
use crate::integrate::integrals::Integrals;
use crate::message::message;
use crate::message::{CommandLine, Message, all_worded};
use crate::model::transform::Frame;
use crate::rules;
use crate::sample::jackknife;
use nalgebra::{DMatrix, DVector};
use std::borrow::Cow;

/// The asymptotic error of an estimator: N_d × MSE tends to `trace`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Prediction {
    /// tr Σ_g, or what another [`Loss`](crate::Loss) measures.
    pub trace: f64,
    /// An estimate from above of the error of `trace` for quadrature; one standard error for sampling.
    pub error: f64,
    /// The part of `trace` that unlimited noise would leave.
    pub trace_data: f64,
    /// The rest.
    pub trace_noise: f64,
    /// N_d × the variance of ĉ, if there is one.
    pub var_c: Option<f64>,
    /// The errors of `trace_data`, `trace_noise` and `var_c`, of the same kind as `error`.
    pub part_errors: [f64; 3],
    /// The method that was used, never [`Method::Auto`].
    pub method: Method,
    /// What to know before relying on the numbers.
    pub warnings: Vec<String>,
    /// The same, for a front end to word.
    pub(crate) messages: Vec<Message>,
    /// The parameter that makes up nearly all of a sum of variances, with its share.
    pub(crate) dominant: Option<(Term, f64)>,
    /// What `var_c` would be if θ were known.
    pub(crate) var_c_alone: Option<f64>,
}

/// Whose variance a term of the trace is.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Term {
    Parameter(usize),
    Constant,
}

impl Prediction {
    pub(crate) fn warn(&mut self, messages: impl IntoIterator<Item = Message>) {
        self.messages.extend(messages);
        self.warnings = all_worded(&self.messages, &CommandLine);
    }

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
    variance_of_c_alone: Option<[f64; 2]>,
    /// The terms that are nearly all of either part.
    leaders: Vec<(Term, [f64; 2])>,
    /// The largest relative error that still counts as an answer.
    tolerance: f64,
    pub warnings: Vec<Message>,
}

fn hangs_on_a_few() -> Refusal {
    Refusal::Unreliable(message!(
        "the result depends on only a few points of the sample";
        "take more points, or a noise nearer the data"
    ))
}

fn leaders(frame: &Frame, weighting: &Weighting, parts: &[DMatrix<f64>; 2]) -> Vec<(Term, [f64; 2])> {
    let (weights, count) = (&weighting.matrix, frame.centre.len());
    let counted = |k: usize| frame.counts.as_ref().and_then(|counts| counts.get(k).copied()).unwrap_or(1.0);
    if !weighting.is_diagonal()
        || (0..weights.nrows()).filter(|&k| weights[(k, k)] > 0.0).map(counted).sum::<f64>() < 2.0
    {
        return Vec::new();
    }
    let totals = parts.each_ref().map(|part| part.dot(weights));
    let term = |k: usize| {
        let values = parts.each_ref().map(|part| part[(k, k)] * weights[(k, k)]);
        let is_parameter = k == count || count == 1 || frame.counts.is_none();
        let leads = is_parameter && (0..2).any(|part| values[part] > rules::DOMINANT * totals[part]);
        leads.then_some((if k == count { Term::Constant } else { Term::Parameter(k) }, values))
    };
    (0..weights.nrows()).filter_map(term).collect()
}

impl Split {
    /// From 𝓘, 𝓐 and 𝓐_γ.
    pub fn new(estimate: &Estimate, normalized: bool, weighting: &Weighting) -> Result<Self> {
        let covariance = Covariance::new(&estimate.frame, &estimate.value, normalized)?;
        let count = weighting.matrix.nrows();
        let only_c =
            (!normalized).then(|| Weighting::diagonal(&DVector::from_fn(count, |k, _| f64::from(k + 1 == count))));
        let weightings: Vec<&Weighting> = [weighting].into_iter().chain(&only_c).collect();
        let bounds = |weighting: &Weighting| {
            let sensitivities = covariance.sensitivities(&weighting.matrix);
            [0, 1].map(|part| {
                estimate.bound(&sensitivities[part].to_moment, part + 1, covariance.moment_factor())
                    + estimate.bound(&sensitivities[part].to_information, 0, 1.0)
            })
        };

        let replicate = |integrals: &Integrals, weights: &[Cow<DMatrix<f64>>]| {
            let covariance = Covariance::new(&estimate.frame, integrals, normalized).ok()?;
            weights.iter().map(|matrix| covariance.traces(matrix).ok()).collect()
        };
        let split = Self::from_parts(estimate, &covariance.parts()?, &weightings, bounds, replicate)?;
        Ok(Self { variance_of_c_alone: covariance.variance_of_c_alone(), ..split })
    }

    /// From the two parts of a covariance. The weightings are those of the trace and of any c. `bounds` gives what
    /// a deterministic method's errors do to the two traces, and `replicate` those traces for other integrals and each W.
    pub fn from_parts(
        estimate: &Estimate,
        covariance: &[DMatrix<f64>; 2],
        weightings: &[&Weighting],
        bounds: impl Fn(&Weighting) -> [f64; 2],
        replicate: impl Fn(&Integrals, &[Cow<DMatrix<f64>>]) -> Option<Vec<[f64; 2]>> + Sync,
    ) -> Result<Self> {
        let traces = |covariance: &[DMatrix<f64>; 2], weights: &DMatrix<f64>| {
            covariance.each_ref().map(|part| part.dot(weights))
        };
        let start =
            |weighting: &&Weighting| Parts { values: traces(covariance, &weighting.matrix), ..Parts::default() };
        let mut parts: Vec<Parts> = weightings.iter().map(start).collect();
        let tolerance = match &estimate.uncertainty {
            Uncertainty::Bounds { tolerance, .. } => {
                for (parts, weighting) in parts.iter_mut().zip(weightings) {
                    let (of_parts, values) = (bounds(weighting), parts.values);
                    parts.bounds = [0, 1].map(|k| {
                        of_parts[k] + weighting.bound(&covariance[k]) + estimate.frame.rounding * values[k].abs()
                    });
                }
                *tolerance
            }
            Uncertainty::Jackknife(replicates) => {
                let without = |group: usize, integrals: &Integrals| {
                    replicate(
                        integrals,
                        &weightings.iter().map(|weighting| weighting.replicate(group)).collect::<Vec<_>>(),
                    )
                };
                let traces =
                    replicates.each(without).into_iter().collect::<Option<Vec<_>>>().ok_or_else(hangs_on_a_few)?;
                for (k, parts) in parts.iter_mut().enumerate() {
                    (parts.replicates, parts.serial) =
                        (traces.iter().map(|of_group| of_group[k]).collect(), replicates.serial);
                }
                rules::SAMPLING_TOLERANCE
            }
        };
        let mut warnings = estimate.warnings.clone();
        warnings
            .extend(weightings[0].warnings().iter().filter(|warning| !estimate.warnings.contains(warning)).cloned());
        let leaders = leaders(&estimate.frame, weightings[0], covariance);
        Ok(Self {
            trace: parts.remove(0),
            variance_of_c: parts.pop(),
            variance_of_c_alone: None,
            leaders,
            tolerance,
            warnings,
        })
    }

    /// With a noise part that is known by other means: its value and a bound on its error, and its value without
    /// each group of draws, given the data part there. The variance of ĉ is known only if the trace `is_of_c`.
    pub fn with_noise_part(
        mut self,
        (value, bound): (f64, f64),
        groups: usize,
        without: impl Fn(usize, f64) -> f64,
        is_of_c: bool,
    ) -> Self {
        (self.trace.values[1], self.trace.bounds[1]) = (value, bound);
        self.trace.replicates.resize(groups, self.trace.values);
        for (group, replicate) in self.trace.replicates.iter_mut().enumerate() {
            replicate[1] = without(group, replicate[0]);
        }
        Self { variance_of_c: is_of_c.then(|| self.trace.clone()), leaders: Vec::new(), ..self }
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
                _ => {
                    "check whether a parameter is nearly redundant, a variance nearly infinite, or the density very rough"
                }
            };
            distrust!(
                "the result is too inaccurate: its relative error {:.1e} misses the tolerance {:.0e}", error / trace.abs().max(error), self.tolerance;
                remedy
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
            var_c_alone: self.variance_of_c_alone.map(|[data, noise]| data + gamma * noise),
            part_errors: [data.1, noise.1, var_c.map_or(0.0, |var_c| var_c.1)],
            method,
            warnings: all_worded(&self.warnings, &CommandLine),
            messages: self.warnings.clone(),
            dominant: self
                .leaders
                .iter()
                .map(|&(term, [a, b])| (term, (a + gamma * b) / trace))
                .find(|&(_, share)| share > rules::DOMINANT && !vanishes),
        })
    }
}

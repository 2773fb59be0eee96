//! The fitted model that a fit returns.

use super::columns::Columns;
use super::noise_size::NoiseStop;
use crate::format::list_at;
use crate::message::{CommandLine, Message, all_worded, message};
use crate::model::Model;
use crate::noise::NoiseSpec;
use crate::rules;
use crate::sample::SOURCES;
use crate::sample::variance::{Contribution, GroupSupport, Sandwich};
use nalgebra::DMatrix;
use statrs::distribution::{ContinuousCDF, Normal, StudentsT};
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

/// A fitted model: an estimate with sandwich standard errors. The vectors follow `parameters`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Fit {
    /// The names, with c last if it is estimated.
    pub parameters: Vec<String>,
    /// θ̂.
    pub estimate: Vec<f64>,
    /// The standard errors.
    pub std_error: Vec<f64>,
    /// The share of each variance that comes from the noise sample, which more noise would remove.
    pub noise_share: Vec<f64>,
    /// The covariance of θ̂.
    pub covariance: DMatrix<f64>,
    /// The estimate of log Z: −ĉ less any `log_z_bias`, or without c the exact value at θ̂. It is NaN for an estimator that needs no log Z,
    /// on a model that asym cannot normalise, and for a fitted density that does not integrate.
    pub log_z: f64,
    /// After a fit with c to observations, log Z of the fitted density itself, where asym can compute it.
    pub exact_log_z: Option<f64>,
    /// The standard error of ĉ, and so of `log_z`, if there is a c.
    pub c_std_error: Option<f64>,
    /// The numbers of data points and of noise points.
    pub sizes: (usize, usize),
    /// How many independent points each sample is worth, for the parameter that its correlation affects most.
    pub effective_sizes: (f64, f64),
    /// Whether the errors take a sample for Markov chains.
    pub chains: bool,
    /// The steps that the maximiser took.
    pub iterations: usize,
    /// θ*, if the data were simulated.
    pub truth: Option<Vec<f64>>,
    /// The mean that was subtracted from observations for ICA.
    pub centre: Option<Vec<f64>>,
    /// The number of matched sets, for the ranking estimator.
    pub n_sets: Option<usize>,
    /// The noise points for each data point that would bring every share of θ to 5%, where that is known.
    pub noise_needed: Option<f64>,
    /// Where ten times the noise would take the estimate, where that is known.
    pub estimate_more_noise: Option<Vec<f64>>,
    /// The noise that asym turned to, if the default one gave no estimate.
    pub noise: Option<String>,
    /// The start that asym turned to, if the first one led nowhere.
    pub start: Option<Vec<f64>>,
    /// Those of each parameter's interval, if the errors rest on groups.
    pub degrees_of_freedom: Option<Vec<f64>>,
    /// The bias of −ĉ that was taken out of `log_z`, if it was large enough to matter.
    pub log_z_bias: Option<f64>,
    /// At the estimate, where log Z is at hand. For a table it is the logistic or the conditional likelihood.
    pub log_likelihood: Option<f64>,
    /// What a sampled log Z adds as a standard error, and otherwise zero.
    pub log_likelihood_error: Option<f64>,
    /// By how much the log-likelihood of the fitted rows exceeds that of new ones, on average.
    pub optimism: Option<f64>,
    /// The same for the objective, if that is the likelihood of which rows are data.
    pub(crate) objective_optimism: Option<f64>,
    /// The log-likelihood but for log Z.
    pub(crate) log_unnormalized: Option<f64>,
    pub(crate) ridge: f64,
    /// The mean of each covariate, where a hypothesis is checked for whether it gives a density.
    pub(crate) typical_covariates: Vec<f64>,
    /// What to know before relying on the numbers.
    pub warnings: Vec<String>,
    /// The same, for a front end to word.
    pub(crate) messages: Vec<Message>,
    /// The overlap of the samples as a share of what equal densities would have, if there are two.
    pub(crate) overlap_share: Option<f64>,
    /// Whether the samples show that −ĉ is not log Z.
    pub(crate) is_contradicted: bool,
    /// Why automatic noise left much of a variance to the noise.
    pub(crate) noise_stop: Option<NoiseStop>,
    /// Unless the fitted density is seen not to integrate.
    pub(crate) has_normalizer: bool,
    pub(crate) origin: Origin,
}

/// The model and the noise of a fit. Fits are compared by their numbers alone.
pub struct Origin {
    /// A model is only read, so no panic leaves it broken.
    model: AssertUnwindSafe<Arc<dyn Model>>,
    noise: AssertUnwindSafe<Option<NoiseSpec>>,
}

impl Origin {
    pub fn new(model: &Arc<dyn Model>, noise: Option<NoiseSpec>) -> Self {
        Self { model: AssertUnwindSafe(model.clone()), noise: AssertUnwindSafe(noise) }
    }
}

impl Clone for Origin {
    fn clone(&self) -> Self {
        Self::new(&self.model, self.noise.clone())
    }
}

impl PartialEq for Origin {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl std::fmt::Debug for Origin {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Origin").field("noise", &self.noise.0).finish_non_exhaustive()
    }
}

impl Fit {
    /// `sandwich` has a part for the data, and one for the noise if that is a sample of its own.
    pub(crate) fn new(
        origin: Origin,
        theta: &[f64],
        constant: Constant,
        sizes: [usize; 2],
        sandwich: Sandwich,
    ) -> Self {
        let (variances, mut warnings) = (sandwich.variances(), Vec::new());
        let (mut effective, mut noise_share) = ([0.0; 2], vec![0.0; variances.len()]);
        for (side, part) in (0..2).filter(|&side| sizes[side] > 0).zip(&sandwich.parts) {
            effective[side] = part.effective;
            warnings.extend(part.warnings(SOURCES[side], sizes[side]));
            for k in (0..variances.len()).filter(|&k| side == 1 && variances[k] > 0.0) {
                noise_share[k] = part.variances[k] / variances[k];
            }
        }
        let parameters = origin.model.parameter_names();
        if let Some(GroupSupport { count, lone, .. }) = &sandwich.groups {
            warnings.extend((*count < rules::FEWEST_GROUPS).then(|| {
                message!(
                    "{count} groups are too few to show how groups differ, so the errors are rough and may be too small";
                    "take more groups"
                )
            }));
            let lone = Vec::from_iter(lone.iter().copied().filter(|&k| k < parameters.len()));
            warnings.extend((!lone.is_empty()).then(|| {
                message!(
                    "one group alone determines {}, so that error cannot show how groups differ", list_at(&parameters, &lone);
                    "take more groups in which it varies", "leave it out"
                )
            }));
        }
        let std_error: Vec<f64> = variances.iter().map(|variance| variance.sqrt()).collect();
        let (log_z, c_std_error) = match constant {
            Constant::Estimated(c) => (-c, std_error.last().copied()),
            Constant::Known(log_z) => (log_z, None),
        };
        Self {
            parameters: if c_std_error.is_some() { with_constant(parameters) } else { parameters },
            estimate: theta.iter().copied().chain(c_std_error.map(|_| -log_z)).collect(),
            has_normalizer: true,
            origin,
            std_error,
            noise_share,
            chains: sandwich.parts.iter().any(|part| !part.dependence.is_empty()),
            covariance: sandwich.covariance,
            log_z,
            exact_log_z: None,
            c_std_error,
            sizes: sizes.into(),
            effective_sizes: effective.into(),
            iterations: 0,
            truth: None,
            centre: None,
            n_sets: None,
            noise_needed: None,
            estimate_more_noise: None,
            noise: None,
            start: None,
            noise_stop: None,
            warnings: all_worded(&warnings, &CommandLine),
            messages: warnings,
            overlap_share: None,
            degrees_of_freedom: sandwich.groups.map(|groups| groups.degrees_of_freedom),
            log_z_bias: None,
            log_likelihood: None,
            log_likelihood_error: None,
            optimism: None,
            objective_optimism: None,
            log_unnormalized: None,
            ridge: 0.0,
            typical_covariates: Vec::new(),
            is_contradicted: false,
        }
    }

    /// The model that was fitted. That of a table has its scores for variables.
    pub fn model(&self) -> &Arc<dyn Model> {
        &self.origin.model
    }

    /// The estimate without c.
    pub fn theta(&self) -> &[f64] {
        &self.estimate[..self.estimate.len() - usize::from(self.c_std_error.is_some())]
    }

    /// The noise that observations were contrasted with.
    pub fn noise_spec(&self) -> Option<&NoiseSpec> {
        self.origin.noise.as_ref()
    }

    pub(crate) fn warn(&mut self, messages: impl IntoIterator<Item = Message>) {
        self.messages.extend(messages);
        self.warnings = all_worded(&self.messages, &CommandLine);
    }

    /// Before the warnings that it has.
    pub(crate) fn warn_first(&mut self, messages: impl IntoIterator<Item = Message>) {
        let later = std::mem::take(&mut self.messages);
        self.warn(messages.into_iter().chain(later));
    }

    /// The 95% confidence interval of each parameter. With groups it is Student's.
    pub fn intervals(&self) -> Vec<(f64, f64)> {
        self.intervals_at(0.95)
    }

    /// The same at a `level` between zero and one.
    pub fn intervals_at(&self, level: f64) -> Vec<(f64, f64)> {
        let interval = |k: usize| {
            let quantile = quantile(level, self.degrees_of_freedom.as_ref().map(|degrees| degrees[k]));
            (self.estimate[k] - quantile * self.std_error[k], self.estimate[k] + quantile * self.std_error[k])
        };
        (0..self.estimate.len()).map(interval).collect()
    }
}

/// The standard errors that an interval reaches at this level, by Student's law if it has degrees of freedom.
pub fn quantile(level: f64, degrees: Option<f64>) -> f64 {
    let share = (0.5 + 0.5 * level.max(0.0)).min(1.0 - f64::EPSILON);
    let student = degrees.and_then(|degrees| StudentsT::new(0.0, 1.0, degrees).ok());
    student.map_or_else(|| Normal::standard().inverse_cdf(share), |law| law.inverse_cdf(share))
}

/// What a saved fit begins from.
pub struct Restored {
    /// Without one, the names stand for the scores of a table.
    pub model: Option<Arc<dyn Model>>,
    pub names: Vec<String>,
    /// With any c last.
    pub estimate: Vec<f64>,
    pub covariance: DMatrix<f64>,
    pub noise: Option<NoiseSpec>,
    pub sizes: [usize; 2],
}

impl Fit {
    pub(crate) fn restored(Restored { model, names, estimate, covariance, noise, sizes }: Restored) -> Self {
        let (theta, constant) = estimate.split_at(names.len());
        let constant = constant.first().map_or(Constant::Known(f64::NAN), |&c| Constant::Estimated(c));
        let origin = Origin::new(&model.unwrap_or_else(|| Arc::new(Columns(names))), noise);
        let parts = vec![Contribution::independent(covariance.diagonal(), sizes[0])];
        Self::new(origin, theta, constant, sizes, Sandwich { covariance, parts, groups: None })
    }
}

/// Where a fit's log Z comes from.
pub enum Constant {
    /// It is minus this c, the last parameter.
    Estimated(f64),
    /// There is no c. NaN if the estimator needs no log Z.
    Known(f64),
}

/// The names with that of the constant after them.
pub fn with_constant(mut names: Vec<String>) -> Vec<String> {
    let mut name = String::from("c");
    while names.contains(&name) {
        name.push('_');
    }
    names.push(name);
    names
}

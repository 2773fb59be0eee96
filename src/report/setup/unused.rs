//! The flags that have no effect on a question. They only get a warning, as released calls must keep working.
//!
//! The test `no_flag_is_ignored_in_silence` adds each flag to each kind of question, and so finds any that is missing here.

use super::Setup;
use crate::integrate::Method;
use crate::message::{Flag, Message, message};
use crate::noise::NoiseSpec;
use crate::sample::order::RowOrder;
use crate::theory::loss::Loss;

/// What a command does with the flags that all share.
#[derive(Clone, Copy, PartialEq)]
pub enum Task<'a> {
    Predict,
    Verify,
    ChooseGamma,
    ChooseNonlinearity,
    Sample,
    /// Over these settings.
    Sweep(&'a [&'a str]),
    /// With `n-noise` or without, and with a ridge or without.
    Fit {
        has_size: bool,
        has_ridge: bool,
        /// Whether it may sample log Z for its likelihood.
        has_likelihood: bool,
    },
}

pub fn warnings(setup: &Setup, task: Task) -> Vec<Message> {
    let (question, model) = (&setup.question, &setup.question.model);
    let (is_fit, has_size, has_ridge) = match task {
        Task::Fit { has_size, has_ridge, .. } => (true, has_size, has_ridge),
        _ => (false, false, false),
    };
    let varies = |name: &str| matches!(task, Task::Sweep(names) if names.contains(&name));

    let lacks_noise = !setup.uses_noise();
    let (has_noise, has_gamma) = (question.noise.is_some() || question.own_noise.is_some(), question.gamma.is_some());
    let only_fits = is_fit && !matches!(setup.problem.noise_spec(), Some(NoiseSpec::Optimal));
    // Without c, the loss mse is open to such an estimator.
    let lacks_c = !setup.gives_c() && (is_fit || question.loss != Some(Loss::Mse));

    let is_tempered = (model.data.is_none() || matches!(task, Task::Fit { has_likelihood: true, .. }))
        && (setup.problem.is_sampled() || setup.problem.samples_rows());
    let (has_covariates, samples_rows) = (setup.problem.has_covariates(), setup.problem.samples_rows());
    let (no_noise, varied) = ("this estimator needs no noise", "it is varied");
    let rules = [
        // A plan from observations contrasts them with the noise, whatever it is a plan for.
        (Flag::Noise, has_noise && lacks_noise && (is_fit || model.data.is_none() || has_covariates), no_noise),
        (Flag::Gamma, has_gamma && lacks_noise, no_noise),
        (Flag::NNoise, has_size && lacks_noise, no_noise),
        (Flag::Gamma, has_gamma && task == Task::ChooseGamma, "gamma-opt chooses it"),
        (
            Flag::Nonlin,
            !question.nonlin.is_empty() && task == Task::ChooseNonlinearity,
            "fit-g2 chooses the nonlinearity",
        ),
        (Flag::Gamma, has_gamma && varies("gamma"), varied),
        (Flag::Alpha, model.alpha.is_some() && varies("alpha"), varied),
        (Flag::Dim, model.dim.is_some() && varies("dim"), varied),
        (Flag::Theta, model.theta.is_some() && varies("theta"), varied),
        (Flag::Theta, model.data.is_some() && model.theta.is_some(), "it is estimated from the data"),
        (Flag::Weights, model.data.is_some() && model.weights.is_some(), "they are estimated from the data"),
        (Flag::Normalized, question.normalized && (lacks_c || has_covariates), "this estimator has no c in any case"),
        (
            Flag::Design,
            model.design.is_some() && model.data.is_some() && is_fit,
            "a fit to data has their own covariates",
        ),
        (
            Flag::Draws,
            question.draws.is_some() && has_covariates && !samples_rows && !only_fits && task != Task::Sample,
            "each row is integrated exactly",
        ),
        (
            Flag::Method,
            question.draws.is_none() && question.method != Method::Auto && has_covariates && !only_fits,
            "the responses decide how each row is integrated",
        ),
        (
            Flag::Draws,
            question.draws.is_some() && task == Task::Sample && !setup.problem.is_sampled() && !samples_rows,
            "this model is sampled exactly",
        ),
        (Flag::Loss, setup.has_given_loss && only_fits, "a fit needs no loss"),
        (Flag::Draws, question.draws.is_some() && only_fits && !is_tempered, "a fit integrates nothing by Monte Carlo"),
        (
            Flag::Method,
            question.draws.is_none() && question.method != Method::Auto && only_fits,
            "a fit has no choice of integration",
        ),
        (
            Flag::Method,
            question.method == Method::MonteCarlo && model.table.is_some() && !is_fit,
            "the rows of a table are its draws",
        ),
        (
            Flag::Rows,
            model.rows != RowOrder::Auto && model.roles.groups.is_some(),
            "the rows of a group may depend on each other in any way",
        ),
        (Flag::Ridge, has_ridge && !setup.problem.has_theta(), "c is the only parameter, and it is not penalised"),
    ];
    let unused = rules.into_iter().filter(|rule| rule.1);
    unused.map(|(flag, _, reason)| message!([flag] "is ignored: {reason}"; "leave it out")).collect()
}

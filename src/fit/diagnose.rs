//! Whether the point where a maximiser stopped deserves to be called an estimate: collinearity, separation and runaways.

use super::Fitter;
use super::m_estimator::{MEstimator, Optimum};
use super::samples::Samples;
use crate::error::{Failure, Refusal, Result, distrust, refuse};
use crate::format::{list_at, short};
use crate::integrate::verdict::existence::check_rank;
use crate::message::{Flag, Message, Topic, message};
use crate::model::{Model, Smoothness, clear_outside};
use crate::numeric::batch::Batch;
use crate::numeric::vector::{greatest, least};
use crate::rules;
use nalgebra::{DMatrix, DVector};

/// What the estimator computed at the optimum, if that is finite and unique.
pub fn check_optimum<'o, E: MEstimator>(
    fitter: &Fitter,
    samples: &Samples,
    estimator: &E,
    Optimum { point, failure, local, .. }: &'o Optimum<E::Local>,
) -> Result<&'o E::Local> {
    let is_telling = failure.is_none() || estimator.is_concave();
    let next = local.as_ref().filter(|_| is_telling).and_then(|local| estimator.next_step(point, local));
    let is_singular = next.as_ref().is_some_and(|next| next.1) || matches!(failure, Some(Refusal::Singular(_)));
    // Where the maximum lies at infinity, the gradient vanishes but each Newton step still moves some log-odds by about one.
    let keeps_moving = |step: &DVector<f64>| {
        let pair = estimator.log_odds(point).zip(estimator.log_odds(&(point + step)));
        pair.is_none_or(|(old, new)| old.iter().zip(new).any(|(old, new)| (new - old).abs() > rules::SEPARATING_STEP))
    };
    let may_separate = fitter.ridge == 0.0 && !estimator.has_kinks();
    let step = next.map(|next| next.0).filter(|step| may_separate && keeps_moving(step));
    let is_separated = is_singular || step.is_some();

    let is_linear = fitter.model.smoothness() == Smoothness::Linear;
    let theta = &point.as_slice()[..fitter.model.parameters().len()];
    if !is_linear && (is_separated || failure.is_some()) {
        check_runaway(&*samples.form, theta, None, &samples.rows()[0].batches[0])?;
    }
    // The scores of a model that is not linear say little where a fit has diverged.
    if is_separated || failure.as_ref().is_some_and(|cause| is_linear || *cause == Refusal::Failed(Failure::Stalled)) {
        estimator.check_identified(point)?;
    }
    if is_separated {
        let names = fitter.model.parameter_names();

        let infinite = leading(samples, theta, step.as_ref().map_or(theta, |step| step.as_slice()));
        distrust!(
            "the score of {}, alone or with others, {}, so a parameter is infinite", list_at(&names, &infinite), E::SEPARATES;
            "take more rows", "fit fewer parameters", Flag::Ridge.given("give")
        );
    }
    match (failure, local) {
        (None, Some(local)) => Ok(local),
        _ => Err(failure.clone().unwrap_or(Refusal::Failed(Failure::Diverged))),
    }
}

/// The parameters that make most of the change of the log-density along a direction.
fn leading(samples: &Samples, theta: &[f64], direction: &[f64]) -> Vec<usize> {
    let mut ends = vec![(f64::INFINITY, f64::NEG_INFINITY); theta.len()];
    let batches = Vec::from_iter(samples.rows().into_iter().flat_map(|rows| &rows.batches));
    samples.form.log_density_many(theta, &batches, &mut Batch::new(theta.len(), 0), &mut |_, values, scores| {
        clear_outside(values, theta.len(), scores);
        for (k, (low, high)) in ends.iter_mut().enumerate() {
            (*low, *high) = (low.min(least(scores.row(k))), high.max(greatest(scores.row(k))));
        }
    });
    // Without a noise, the separating score is the one that is constant.
    let change = |(&(low, high), step): (&(f64, f64), &f64)| {
        step.abs() * if high > low { high - low } else { high.abs().max(1.0) }
    };
    let changes = Vec::from_iter(ends.iter().zip(direction).map(change));
    (0..theta.len()).filter(|&k| changes[k] >= rules::SEPARATING_SHARE * greatest(&changes)).collect()
}

/// Fails, naming the parameters, if a second moment of (ψ⁰ − `centre`, 1) on a sample has a null direction.
pub fn check_collinearity(
    model: &dyn Model,
    moment: &DMatrix<f64>,
    centre: &DVector<f64>,
    threshold: f64,
) -> Result<()> {
    check_rank(moment, centre, &model.parameter_names(), threshold).map_err(|error| error.or(Flag::Ridge.given("give")))
}

/// The same for a matrix in which the constant has cancelled.
pub fn check_information(model: &dyn Model, information: DMatrix<f64>) -> Result<()> {
    let count = information.nrows();
    let mut moment = information.resize(count + 1, count + 1, 0.0);
    moment[(count, count)] = 1.0;
    check_collinearity(model, &moment, &DVector::zeros(count), rules::NEARLY_DEPENDENT)
}

/// The same where each set, or each row with its covariates, has a constant of its own.
pub fn check_within_sets(model: &dyn Model, information: DMatrix<f64>) -> Result<()> {
    let constant: Vec<usize> = (0..information.nrows()).filter(|&k| information[(k, k)] == 0.0).collect();
    let names = list_at(&model.parameter_names(), &constant);
    match constant.is_empty() {
        true if model.covariates() > 0 => check_information(model, information)
            .map_err(|error| error.or("if they are only nearly dependent, centre their columns")),
        true => check_information(model, information),
        false if model.covariates() > 0 => Err(Refusal::Singular(
            message!("not identified: the score of {names} does not depend on the response, so it cancels"; "leave it out"),
        )),
        false => {
            refuse!("the score of {names} is constant within every set, so it cancels"; "leave it out", "multiply it by one that varies")
        }
    }
}

/// Fails, naming a parameter on its way to infinity, where the objective is so flat that the maximiser comes to rest.
/// `errors` are those of a fit that has any, and `points` are some of the data.
pub fn check_runaway(model: &dyn Model, theta: &[f64], errors: Option<&[f64]>, points: &Batch) -> Result<()> {
    let deviation = |theta: &[f64], k: usize| {
        let mut scores = Batch::new(theta.len(), points.len());
        model.log_density_batch(theta, points, &mut vec![0.0; points.len()], &mut scores);
        DVector::from_row_slice(scores.row(k)).variance().sqrt()
    };
    let start = model.parameters();
    let runs_away = |&k: &usize| {
        let (size, at) =
            (theta[k].abs(), |value: f64| deviation(&[&theta[..k], &[value], &theta[k + 1..]].concat(), k));
        let Some(error) = errors.map(|errors| errors[k]) else {
            let is_far = size > rules::RUNAWAY * start[k].abs().max(1.0);
            return is_far
                && size * at(theta[k]) < rules::RUNAWAY.recip()
                && at(start[k]) > rules::RUNAWAY * at(theta[k]);
        };
        let is_rounding = size > rules::ALL_ROUNDING && error > rules::ALL_ROUNDING * size;
        error > rules::RUNAWAY * size && (is_rounding || at(theta[k]) > rules::FADING * at(2.0 * theta[k]))
    };
    if let Some(k) = (0..theta.len()).find(runs_away) {
        let name = &model.parameter_names()[k];
        let verdict = Message::from(format!(
            "{name} runs off to infinity: at {} a larger value no longer changes the density",
            short(theta[k])
        ));
        // In a network, the next parameter would take its place.
        let verdict = match theta.len() > rules::NETWORK_PARAMETERS {
            true => verdict.or(Flag::Ridge.set_to("give", 1)),
            false => verdict.or(format!("fix {name} at a number")).or("fit the model that it tends to"),
        };
        return Err(Refusal::Unreliable(verdict.on(Topic::Runaway)));
    }
    Ok(())
}

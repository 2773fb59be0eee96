//! What a fit with covariates does after its optimum: each row's normaliser, the likelihood, and the order of the residuals.

use super::likelihood::{Optimism, optimism, stacked};
use super::sample::Sample;
use super::samples::Samples;
use super::{Fit, Fitter, Scrutiny};
use crate::error::{Refusal, Result, distrust};
use crate::message::{Flag, Message, Topic, message};
use crate::model::{Model, responses};
use crate::numeric::batch::Batch;
use crate::numeric::gram::{Grams, Precision};
use crate::numeric::vector::{add_multiple, dot, greatest, least, sum};
use crate::population::Population;
use crate::population::conditional::normalizers::Normalizers;
use crate::population::conditional::{Distinct, Options, RowLaws, row_cost};
use crate::population::ensemble::Effort;
use crate::population::frozen::Frozen;
use crate::rules;
use crate::sample::chains::{Chains, Labels};
use crate::sample::layout::Layout;
use crate::sample::order::Columns;
use crate::sample::variance::EstimatingFunctions;
use crate::sample::{Rows, coordinate};
use nalgebra::DMatrix;
use std::sync::Arc;

/// Points that each row may take, and that all rows together may take if each takes more.
const CHEAP_ROW: usize = 4096;
const CHEAP_PASS: usize = 40_000_000;

/// The batches and the terms whose order is looked at.
const GLIMPSE: (usize, usize) = (64, 8);

/// Whether so many rows can be integrated again and again.
pub fn is_affordable(model: &dyn Model, rows: usize) -> bool {
    let budget = if model.has_costly_calls() { CHEAP_PASS / 10 } else { CHEAP_PASS };
    row_cost(model).is_some_and(|cost| cost <= CHEAP_ROW || cost * rows <= budget)
}

/// Those of some rows at `theta`.
pub fn normalizers(
    model: &Arc<dyn Model>,
    theta: &[f64],
    rows: &[Batch],
    weights: Option<&[f64]>,
    effort: Effort,
) -> Result<Normalizers> {
    let laws = RowLaws::new(model, theta, rows, Options { effort: Some(effort), ..Options::default() })?;
    laws.normalizers(&Distinct::new(rows, weights, responses(&**model)))
}

/// Adds the likelihood and its optimism. `known` are the rows' normalisers, if the objective has needed them.
pub(super) fn complete(
    fitter: &Fitter,
    samples: &Samples,
    fit: &mut Fit,
    known: Option<&Normalizers>,
    (functions, bread): (&EstimatingFunctions, &DMatrix<f64>),
) -> Result<()> {
    let (model, theta, data) = (&fitter.model, fit.theta().to_vec(), samples.data.rows());
    let mean = |axis: usize| data.batches.iter().map(|points| sum(points.row(axis))).sum::<f64>() / data.len() as f64;
    fit.typical_covariates = (responses(&**model)..model.dim()).map(mean).collect();
    if fitter.optimism == Optimism::Never || samples.scrutiny() == Scrutiny::Replicate {
        return Ok(());
    }
    let is_wanted = known.is_none() && (fitter.optimism == Optimism::Always || is_affordable(&**model, data.len()));
    let effort = Effort { seed: fitter.seed, draws: fitter.draws };
    let own = is_wanted.then(|| normalizers(model, &theta, &data.batches, data.layout.weights.as_deref(), effort));
    let found = known.or(own.as_ref().and_then(|own| own.as_ref().ok()));
    let checked = check_rows(model, &theta, data, found)
        .and(own.as_ref().and_then(|own| own.as_ref().err().cloned()).map_or(Ok(()), Err));
    match checked {
        Err(error) if known.is_some() => return Err(error),
        Err(error) => {
            fit.has_normalizer = error.message().topic != Topic::Normalizer;
            fit.warn([error.message().within("there is no log-likelihood")]);
            return Ok(());
        }
        Ok(()) => {}
    }
    let Some(found) = found else { return Ok(()) };
    let mut value = -found.totals.log_z;
    model.log_density_many(
        &theta,
        &Vec::from_iter(&data.batches),
        &mut Batch::new(theta.len(), 0),
        &mut |index, logs, _| {
            value += data
                .layout
                .weights_at(index * Batch::CAPACITY, logs.len())
                .map_or_else(|| sum(logs), |weights| dot(logs, weights));
        },
    );
    fit.set_likelihood(value, found.totals.variance.sqrt());
    let scores = EstimatingFunctions::new(data.len(), &data.layout, |batches, visit| {
        found.visit(&data.batches[batches.clone()], batches.start, &mut |_, scores| visit(scores));
    });
    let both = [stacked(functions, theta.len(), &scores, theta.len())];
    fit.optimism = fitter.optimism.is_wanted(theta.len()).then(|| optimism(&both, theta.len(), bread)).flatten();
    Ok(())
}

pub(super) fn no_normalizer(place: &str) -> Message {
    let bound = Flag::Support.given("bound it with");
    message!("the best fit is a density that does not integrate{place}"; bound, "give it lighter tails")
        .on(Topic::Normalizer)
}

/// Lines stop where a tail is negligible. The most extreme rows also get the search that a model without covariates gets.
fn check_rows(model: &Arc<dyn Model>, theta: &[f64], data: &Rows, found: Option<&Normalizers>) -> Result<()> {
    if found.is_some_and(|found| found.laws.is_summed() || found.laws.is_sampled()) {
        return Ok(());
    }
    let count = responses(&**model);
    let size = |row: usize| found.map_or_else(|| data.coordinate(row, 0), |found| found.log_z(row));
    let by_size = |a: &usize, b: &usize| size(*a).total_cmp(&size(*b));
    let ranges = [least, greatest].map(|extreme: fn(&[f64]) -> f64| {
        Vec::from_iter(
            (0..count)
                .map(|axis| extreme(&Vec::from_iter(data.batches.iter().map(|points| extreme(points.row(axis)))))),
        )
    });
    for row in [(0..data.len()).min_by(by_size), (0..data.len()).max_by(by_size)].into_iter().flatten() {
        let point = Vec::from_iter((0..model.dim()).map(|axis| data.coordinate(row, axis)));
        let law = Population::new(Frozen::model(model, theta, &point[count..]), None);
        let around = [Batch::of_points(&[point[..count].to_vec()]), Batch::of_points(&ranges)];
        if let Some(place) = law.escape_from(&around) {
            return Err(Refusal::Unreliable(no_normalizer(&format!(", as its mass is unbounded {place}"))));
        }
        match found.filter(|_| law.checks_fits()).map(|found| (found.log_z(row), law.normalizer())) {
            Some((_, Err(Refusal::Input(_)))) => return Err(Refusal::Unreliable(no_normalizer(""))),
            Some((log_z, Ok(thorough))) if thorough.log_z - log_z > rules::MISSED_MASS + 3.0 * thorough.error => {
                distrust!(
                    "at the covariates of row {} the density has mass far from the data, which its integral misses", row + 1;
                    Flag::Support.given("bound it with"), Flag::Estimator.set_to("use", "ranking")
                )
            }
            _ => {}
        }
    }
    Ok(())
}

/// The layout of the rows as one chain, if nobody has said what their order means and their `count` terms follow each other.
pub(super) fn as_chain(sample: &Sample, functions: &EstimatingFunctions, count: usize) -> Option<Layout> {
    if !sample.observations.is_order_open() || sample.rows.layout.groups.is_some() {
        return None;
    }
    let (mut terms, count) = (Vec::new(), count.min(GLIMPSE.1));
    (functions.terms)(0..sample.rows.batches.len().min(GLIMPSE.0), &mut |batch| terms.push(batch.with_rows(count)));
    let (rows, terms) = (terms.iter().map(Batch::len).sum(), &terms);
    let columns =
        Columns { rows, count, among: 1, column: |column: usize| move |row: usize| coordinate(terms, row, column) };
    columns.arrangement(&Labels::default(), |_| true).dependent.then(|| {
        let chain = Chains::new(&[(0..sample.rows.len()).collect()], |row| row);
        Layout { weights: sample.rows.layout.weights.clone(), ..Layout::of_chains(Some(chain)) }
    })
}

/// Visits what other responses at the same covariates would add to the log-density and to the score of each row. Whatever depends on
/// the covariates alone cancels.
fn contrasts(model: &dyn Model, theta: &[f64], data: &Rows, visit: &mut dyn FnMut(&[f64], &Batch)) {
    let (space, count) = (model.space(), responses(model));
    for (points, axis) in data.batches.iter().flat_map(|points| (0..count).map(move |axis| (points, axis))) {
        let mut other = points.clone();
        space.stir(axis, &mut other);
        let (mut logs, mut scores) =
            ([(); 2].map(|()| vec![0.0; points.len()]), [(); 2].map(|()| Batch::new(theta.len(), points.len())));
        let ([own_logs, gains], [own_scores, changes]) = (&mut logs, &mut scores);
        model.log_density_batch(theta, points, own_logs, own_scores);
        model.log_density_batch(theta, &other, gains, changes);
        add_multiple(gains, -1.0, own_logs);
        (0..theta.len()).for_each(|k| add_multiple(changes.row_mut(k), -1.0, own_scores.row(k)));
        for (lane, gain) in gains.iter_mut().enumerate().filter(|(_, gain)| !gain.is_finite()) {
            *gain = 0.0;
            changes.set_point(lane, &vec![0.0; theta.len()]);
        }
        visit(gains, changes);
    }
}

/// What separation takes to infinity, added over each batch.
pub(super) fn log_odds(model: &dyn Model, theta: &[f64], data: &Rows) -> Vec<f64> {
    let mut all = Vec::new();
    contrasts(model, theta, data, &mut |gains, _| all.push(gains.iter().map(|gain| gain.abs()).sum()));
    all
}

/// A matrix that is singular if some parameters are not identified, however well the rows are fitted.
pub(super) fn contrast_information(model: &dyn Model, theta: &[f64], data: &Rows) -> DMatrix<f64> {
    let mut grams = Grams::one(theta.len(), Precision::Double);
    contrasts(model, theta, data, &mut |gains, changes| {
        grams.add(changes, &Batch::of_points(&vec![vec![1.0]; gains.len()]))
    });
    grams.finish().remove(0)
}

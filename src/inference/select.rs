//! Which of several fits would do best on new rows, and whether the data can tell.

use super::FittedModel;
use super::fingerprint::Fingerprint;
use crate::error::{Error, Refusal, Result, answer, overflow, refuse};
use crate::fit::cross_fit::CrossFit;
use crate::fit::likelihood::{table_terms, to_logistic_terms, total};
use crate::fit::sample::Sample;
use crate::fit::{Fit, quantile};
use crate::format::list;
use crate::message::{CommandLine, Flag, Message, all_worded, message};
use crate::model::recipe::ModelOptions;
use crate::noise::NoiseSpec;
use crate::numeric::batch::Batch;
use crate::numeric::random::{Purpose, stream};
use crate::rules;

use crate::population::ensemble::Effort;
use crate::sample::Rows;
use crate::sample::observations::Observations;
use crate::sample::order::undeclared_chain;
use crate::sample::variance::{EstimatingFunctions, Wanted, add_up};
use crate::table::Table;
use std::borrow::Cow;

/// What estimating both fits adds to the variance of a difference even if their optimisms are equal, by simulation.
const SHARED_REFITTING: f64 = 2.0;

/// One fit among several.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Candidate {
    /// On the given rows.
    pub log_likelihood: f64,
    /// What is taken off, as the fit has seen these rows. It is zero on new rows.
    pub optimism: f64,
    /// The log-likelihood less the optimism. Larger is better.
    pub criterion: f64,
    /// The criterion less the best, so zero or below.
    pub difference: f64,
    /// Its standard error, with that of any sampled log Z.
    pub difference_error: f64,
    /// Whether the data show that it is worse than the best.
    pub is_worse: bool,
}

/// Fits compared on one set of rows.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Selection {
    /// In the order given.
    pub candidates: Vec<Candidate>,
    /// The place of the best.
    pub best: usize,
    /// Whether no fit has seen these rows.
    pub is_held_out: bool,
    /// Whether NCE's objective stands for the log-likelihood, as log Z is out of reach.
    pub is_by_objective: bool,
    /// What to know before relying on the numbers.
    pub warnings: Vec<String>,
    pub(crate) messages: Vec<Message>,
}

/// Each fit with its name.
type Fits<'a> = [(String, &'a FittedModel)];

/// One fit's term for each data row and each noise row.
struct Score {
    terms: [Vec<f64>; 2],
    /// What the error of log Z adds to their sum.
    error: f64,
    optimism: Option<f64>,
}

impl FittedModel {
    /// Compares fits of the same observations, on those or on new ones.
    ///
    /// # Errors
    /// If the fits are of other data, variables or measures.
    pub fn select(fits: &[&Self], rows: &Observations) -> Result<Selection, Error> {
        let fits = numbered(fits);
        check_comparable(&fits, false)?;
        Ok(on_observations(&fits, &[rows], fits[0].1.seed, None)?)
    }

    /// Compares fits of one table. Each comes with the same rows in its own scores.
    ///
    /// # Errors
    /// If the fits are of other data, or the tables differ in their rows.
    pub fn select_tables(fits: &[&Self], tables: &[Table]) -> Result<Selection, Error> {
        let fits = numbered(fits);
        check_comparable(&fits, true)?;
        Ok(on_tables(&fits, tables)?)
    }
}

fn numbered<'a>(fits: &[&'a FittedModel]) -> Vec<(String, &'a FittedModel)> {
    fits.iter().enumerate().map(|(index, fit)| (format!("fit {}", index + 1), *fit)).collect()
}

/// On the rows of `--data` or `--table`.
pub fn select(
    fits: &Fits,
    given: &ModelOptions,
    seed: u64,
    draws: Option<u64>,
    warn: &dyn Fn(Message),
) -> Result<Selection> {
    let Some(file) = given.data.as_ref().or(given.table.as_ref()) else {
        refuse!("there are no rows to compare the fits on"; Flag::Data.given("give"), Flag::Table.given(""));
    };
    check_comparable(fits, given.table.is_some())?;
    // A fit that knows of groups, or else of names, says how to read the rows.
    let knows = |fit: &&FittedModel| {
        (fit.reading.roles.groups.is_some(), fit.reading.rows != Default::default(), fit.reading.names().is_some())
    };
    let reading = &fits.iter().rev().map(|fit| fit.1).max_by_key(knows).unwrap_or(fits[0].1).reading;
    if given.table.is_none() && fits.iter().all(|fit| fit.1.reading.covariates.count == 0) {
        return on_observations(fits, &[&reading.observations(given, file, warn)?], seed, draws);
    }
    if given.table.is_some() && given.columns.is_some() {
        refuse!("each fit reads its own columns of the table"; "choose no columns");
    }
    // Each fit reads its own covariates or scores.
    let (given, silent) = (&given.with_kept_input(file)?, &|_| {});
    let readings = fits.iter().enumerate().map(|(index, (name, fit))| {
        let mut own = super::Reading { rows: reading.rows, ..fit.reading.clone() };
        own.roles.groups.clone_from(&reading.roles.groups);
        (own, if index == 0 { warn } else { silent }, |error: Refusal| Refusal::Input(error.message().within(name)))
    });
    if given.table.is_some() {
        return on_tables(
            fits,
            &readings
                .map(|(own, warn, named)| own.table(given, file, warn).map_err(named))
                .collect::<Result<Vec<_>>>()?,
        );
    }
    let rows = readings
        .map(|(own, warn, named)| own.observations(given, file, warn).map_err(named))
        .collect::<Result<Vec<_>>>()?;
    if rows.iter().any(|own| own.dropped != rows[0].dropped) {
        refuse!("the fits drop different rows for their empty cells"; "remove the rows that any of them drops");
    }
    on_observations(fits, &Vec::from_iter(&rows), seed, draws)
}

fn measure(fit: &FittedModel) -> &'static str {
    match fit.is_table() {
        true if fit.fit.c_std_error.is_none() => "choices within sets",
        true => "the rows of a table",
        false => fit.fit.model().space().measure(),
    }
}

fn check_comparable(fits: &Fits, on_table: bool) -> Result<()> {
    let [(first_name, first), _, ..] = fits else {
        refuse!("there is nothing to choose between"; "give two fits or more")
    };
    for (index, (name, fit)) in fits.iter().enumerate() {
        if !fit.is_table() {
            fit.recipe().map_err(|error| Refusal::Input(error.message().within(name)))?;
        }
        if measure(fit) != measure(first) {
            refuse!("{first_name} is a distribution of {} and {name} of {}, so their likelihoods are not comparable", measure(first), measure(fit); "fit both in the same way");
        }
        if fit.is_table() != on_table {
            refuse!("{name} is a distribution of {}", measure(fit); if on_table { Flag::Data } else { Flag::Table }.given("give the rows with"));
        }
        fits[..index].iter().try_for_each(|(other_name, other)| check_same_data([other_name, name], [other, fit]))?;
    }
    Ok(())
}

fn check_same_data([one, other]: [&String; 2], fits: [&FittedModel; 2]) -> Result<()> {
    let variables = fits.map(|fit| {
        let mut names = Vec::from_iter(fit.reading.responses().iter().map(String::as_str));
        names.sort_unstable();
        names
    });
    let (is_table, are_named) = (fits[0].is_table(), fits.iter().all(|fit| fit.reading.names().is_some()));
    if !is_table && (variables[0].len() != variables[1].len() || (are_named && variables[0] != variables[1])) {
        let [these, those] =
            variables.map(|names| if are_named { list(&names) } else { format!("{} variables", names.len()) });
        refuse!("{one} is a density of {these} and {other} of {those}, so their likelihoods are not comparable"; "fit both to the same columns");
    }
    let [Some(first), Some(second)] = fits.map(|fit| fit.fingerprint.as_ref()) else {
        refuse!("{one} or {other} was fitted to simulated data"; "fit both to the same rows");
    };
    // Two splines of one column share their names, but not their values.
    let is_raw = |k: usize| !fits[0].reading.variables[k].contains(")[");
    let place = |k: usize| {
        if are_named {
            fits[1].reading.variables.iter().position(|name| *name == fits[0].reading.variables[k] && is_raw(k))
        } else {
            Some(k).filter(|&k| is_table || k < variables[0].len())
        }
    };
    let agree =
        (0..first.columns.len()).all(|k| place(k).is_none_or(|other| first.columns[k] == second.columns[other]));
    let is_copy = || !first.rows.is_empty() && first.share_in(second, 1.0) > 0.95;
    if fits[0].fit.sizes.0 != fits[1].fit.sizes.0 || !(agree || is_copy()) {
        refuse!("{one} and {other} were fitted to different data, of {} and {} rows", fits[0].fit.sizes.0, fits[1].fit.sizes.0; "fit both to the same rows");
    }
    if fits[0].reading.roles.row_weights != fits[1].reading.roles.row_weights {
        refuse!("{one} and {other} weigh the rows differently"; Flag::RowWeights.given("fit both with the same"));
    }
    Ok(())
}

/// The share of its own rows that a fit finds among these, by the fit that can tell best.
fn share_seen(fits: &Fits, found: impl Fn(usize) -> Result<Fingerprint>, count: usize) -> Result<f64> {
    let width = |index: &usize| fits[*index].1.reading.variables.len();
    let index = (0..fits.len()).rev().max_by_key(width).unwrap_or(0);
    let (fit, found) = (fits[index].1, found(index)?);
    Ok(fit.fingerprint.as_ref().map_or(0.0, |own| own.share_in(&found, count as f64 / fit.fit.sizes.0 as f64)))
}

fn on_tables(fits: &Fits, tables: &[Table]) -> Result<Selection> {
    let is_alike = |(table, (_, fit)): (&Table, &(String, &FittedModel))| {
        table.sizes() == tables[0].sizes()
            && table.sizes().0.min(table.sizes().1) > 0
            && table.sets.is_some() == fit.fit.c_std_error.is_none()
    };
    if tables.len() != fits.len() || !tables.iter().zip(fits).all(is_alike) {
        refuse!("the fits do not read the same data rows and noise rows"; "give a table that has both, and fit all with the same source and sets");
    }
    let in_order =
        |(table, (_, fit)): (&Table, &(String, &FittedModel))| Ok(table.with_scores(&fit.places_in(&table.names)?));
    let tables = tables.iter().zip(fits).map(in_order).collect::<Result<Vec<_>>>()?;
    let score = |(table, (_, fit)): (&Table, &(String, &FittedModel))| {
        // Each table stores its rows in an order of its own.
        let moved = |terms: Vec<f64>| {
            let mut moved = terms.clone();
            table.places(terms.len()).zip(tables[0].places(terms.len())).for_each(|(from, to)| moved[to] = terms[from]);
            moved
        };
        Score { terms: table_terms(table, &fit.fit).map(moved), error: 0.0, optimism: fit.fit.optimism }
    };
    let scores = Vec::from_iter(tables.iter().zip(fits).map(score));
    let seen = share_seen(fits, |index| Ok(Fingerprint::of_table(&tables[index])), tables[0].sizes().0)?;
    compare(fits, &scores, tables[0].samples(), seen, tables[0].warnings())
}

fn log_unnormalized(fit: &Fit, points: &[Batch]) -> Vec<f64> {
    let mut values = vec![0.0; points.iter().map(Batch::len).sum()];
    fit.model().log_density_anywhere(fit.theta(), points, &mut values);
    values
}

/// `rows` are those of each fit, or one set for all.
fn on_observations(fits: &Fits, rows: &[&Observations], seed: u64, draws: Option<u64>) -> Result<Selection> {
    let arranged = |index: usize| {
        let (fit, own) = (fits[index].1, rows[index % rows.len()]);
        let is_named =
            fit.reading.names().is_some() && !own.names.is_empty() && own.names.iter().all(|name| !name.is_empty());
        if !is_named || own.names == fit.reading.variables {
            return Ok(Cow::Borrowed(own));
        }
        let mut moved = own.clone();
        moved.values = own.values.select_columns(&fit.places_in(&own.names)?);
        Ok::<_, Refusal>(Cow::Owned(moved))
    };
    let own = arranged(0)?;
    let sample = Sample::new(&**fits[0].1.fit.model(), &own, 0)?;
    let seen = share_seen(fits, |index| Ok(Fingerprint::of_observations(&*arranged(index)?)), sample.rows.len())?;
    let mut messages = sample.warnings.clone();
    messages.extend(sample.as_chains.as_ref().map(|_| undeclared_chain("the observations", None)));
    let score = |(index, (name, fit)): (usize, &(String, &FittedModel))| {
        let points = fit.points(&*arranged(index)?).map_err(|error| Refusal::Input(error.message().within(name)))?;
        let (mut terms, unsure) =
            (log_unnormalized(&fit.fit, &points), |error: Refusal| Refusal::Unreliable(error.message().within(name)));
        let error = if fit.reading.covariates.count > 0 {
            let found = fit
                .normalizers(&points, sample.rows.layout.weights.as_deref(), Effort { seed, draws })
                .map_err(unsure)?;
            terms.iter_mut().enumerate().for_each(|(row, term)| *term -= found.log_z(row));
            found.totals.variance.sqrt()
        } else {
            let found = fit.fit.normalizer(seed, draws).map_err(unsure)?;
            terms.iter_mut().for_each(|term| *term -= found.log_z);
            terms.len() as f64 * found.error
        };
        Ok(Score { error, terms: [terms, Vec::new()], optimism: fit.fit.optimism })
    };
    let scores = match answer(fits.iter().enumerate().map(score).collect::<Result<Vec<_>>>())? {
        Ok(scores) => scores,
        Err(error) if fits.iter().any(|fit| fit.1.reading.covariates.count > 0) => {
            return Err(Refusal::Input(error.message()));
        }
        Err(error) => {
            let remedy =
                "to compare by NCE's objective, fit all by nce with one named noise, number of noise points and seed";
            let cause = error.message().within("log Z is out of reach");
            messages.push(cause.clone());
            return by_objective(fits, &sample.rows, seen, messages)?
                .ok_or(Refusal::Input(cause.instead(remedy.into())));
        }
    };
    let mut found = compare(fits, &scores, [&sample.rows, &Rows::default()], seen, messages)?;
    let is_blurred = |(index, (candidate, score)): (usize, (&Candidate, &Score))| {
        index != found.best
            && !candidate.is_worse
            && score.error.hypot(scores[found.best].error) > 0.7 * candidate.difference_error
    };
    if found.candidates.iter().zip(&scores).enumerate().any(is_blurred) {
        let cause = message!(
            "the sampled log Z is too rough to tell the fits apart";
            Flag::Draws.given("to compare by the likelihood, raise")
        );
        if draws.is_none()
            && let Some(shared) =
                by_objective(fits, &sample.rows, seen, [found.messages.clone(), vec![cause]].concat())?
        {
            return Ok(shared);
        }
        found
            .messages
            .push(message!("most of a difference's error is that of the sampled log Z"; Flag::Draws.given("raise")));
        found.warnings = all_worded(&found.messages, &CommandLine);
    }
    Ok(found)
}

/// NCE's objective against the noise that all the fits shared, if they did (Matsuda, Uehara and Hyvärinen, arXiv 1905.05976).
fn by_objective(fits: &Fits, data: &Rows, seen: f64, messages: Vec<Message>) -> Result<Option<Selection>> {
    let first = fits[0].1;
    let design = |fit: &FittedModel| {
        let is_own = |noise: &&NoiseSpec| {
            matches!(noise, NoiseSpec::Data | NoiseSpec::Optimal) || noise.to_string().starts_with("model")
        };
        let noise = fit.fit.noise_spec().filter(|noise| !is_own(noise) && fit.fit.centre.is_none())?.to_string();
        let ends = fit.fit.model().space().ranges();
        fit.fit.objective_optimism.map(|_| (noise, fit.fit.sizes, fit.seed, ends, fit.reading.variables.clone()))
    };
    let is_shared = design(first).is_some() && fits.iter().all(|fit| design(fit.1) == design(first));
    let Some(spec) = first.fit.noise_spec().filter(|_| is_shared) else { return Ok(None) };
    let folds = CrossFit::new(first.fit.model(), spec, data, first.seed)?;
    let count = (first.fit.sizes.1 as f64 * data.len() as f64 / first.fit.sizes.0 as f64).round().max(10.0);
    crate::memory::require(
        8.0 * count * (first.reading.variables.len() + 2 * fits.len()) as f64,
        "drawing the noise",
        "take fewer rows",
    )?;
    let noise = folds.draw_noise(count as usize, &mut stream(first.seed, Purpose::Replicate, 0));
    let score = |(_, fit): &(String, &FittedModel)| {
        let constant = fit.fit.estimate[fit.fit.estimate.len() - 1];
        let mut terms = [&folds.data, &noise].map(|rows| {
            let values = log_unnormalized(&fit.fit, &rows.batches);
            Vec::from_iter(values.iter().zip(&rows.offsets).map(|(value, offset)| value + offset + constant))
        });
        to_logistic_terms(&mut terms);
        Score { terms, error: 0.0, optimism: fit.fit.objective_optimism }
    };
    let found = compare(fits, &Vec::from_iter(fits.iter().map(score)), [&folds.data, &noise], seen, messages)?;
    Ok(Some(Selection { is_by_objective: true, ..found }))
}

fn compare(
    fits: &Fits,
    scores: &[Score],
    samples: [&Rows; 2],
    seen: f64,
    mut messages: Vec<Message>,
) -> Result<Selection> {
    let rows = seen * fits[0].1.fit.sizes.0 as f64;
    if seen > 0.0 && (seen < 0.95 || rows < 0.95 * samples[0].len() as f64) {
        messages.push(message!(
            "about {rows:.0} of these rows were fitted, so the criterion subtracts that share of the optimism";
            "for a held-out score, leave them out"
        ));
    }
    let mut candidates = Vec::new();
    for ((name, FittedModel { fit, .. }), score) in fits.iter().zip(scores) {
        let log_likelihood = total(&score.terms[0], samples[0])
            + if score.terms[1].is_empty() { 0.0 } else { total(&score.terms[1], samples[1]) };
        if !log_likelihood.is_finite() {
            refuse!("some row has no finite log-density under {name}"; "leave out that fit, or the rows outside its support");
        }
        let optimism = score.optimism.filter(|_| seen > 0.0).unwrap_or_else(|| {
            messages.extend((seen > 0.0).then(|| {
                message!(
                    "{name} was fitted without its optimism, so its number of parameters is used, which holds only for a right model";
                    Flag::Likelihood.given("fit it with")
                )
            }));
            fit.theta().len() as f64 * fit.sizes.0 as f64 / fit.effective_sizes.0.max(1.0)
        }) * seen;
        let criterion = log_likelihood - optimism;
        candidates.push(Candidate {
            log_likelihood,
            optimism,
            criterion,
            difference: 0.0,
            difference_error: 0.0,
            is_worse: false,
        });
    }
    let best =
        (0..fits.len()).rev().max_by(|&a, &b| candidates[a].criterion.total_cmp(&candidates[b].criterion)).unwrap_or(0);
    for index in (0..fits.len()).filter(|&index| index != best) {
        let gaps = [0, 1].map(|side| {
            Vec::from_iter(scores[index].terms[side].iter().zip(&scores[best].terms[side]).map(|(a, b)| a - b))
        });
        let sides = gaps.iter().zip(samples).filter(|(gaps, _)| !gaps.is_empty());
        let functions = Vec::from_iter(sides.map(|(gaps, rows)| EstimatingFunctions::of_values(gaps, &rows.layout)));
        let sandwich = add_up(&functions, Wanted::Variances(1)).ok_or_else(overflow)?;
        let variance = sandwich.variances()[0];
        // The rows also moved both estimates. Between nested models that is all the error there is.
        let refitting = SHARED_REFITTING * seen + (candidates[index].optimism - candidates[best].optimism).abs();
        let variance = if seen > 0.0 && variance > 0.0 { variance + refitting } else { variance };
        let difference_error = variance.sqrt().hypot(scores[index].error.hypot(scores[best].error));
        let reach = quantile(0.95, sandwich.groups.map(|groups| groups.degrees_of_freedom[0]));
        let difference = candidates[index].criterion - candidates[best].criterion;
        let is_worse = -difference > rules::LEAST_DIFFERENCE.max(reach * difference_error);
        candidates[index] = Candidate { difference, difference_error, is_worse, ..candidates[index] };
    }
    let warnings = all_worded(&messages, &CommandLine);
    Ok(Selection { candidates, best, is_held_out: seen == 0.0, is_by_objective: false, warnings, messages })
}

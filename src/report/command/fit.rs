//! `asym fit`: an estimate with standard errors.

use super::fitted_density;
use super::inferences::{self, Inferences};
use crate::error::{Error, Failure, Refusal, Result, answer, refuse};
use crate::estimator::Estimator;
use crate::fit::attempts::is_network;
use crate::fit::noise_size::{self, NoiseSize, NoiseStop};
use crate::fit::sample::doubts;
use crate::fit::{Fit as Estimate, Start, with_constant};
use crate::format::{list, short};
use crate::limits;
use crate::message::{Action, Flag, Remedy, Wording, all_worded, leave_out};
use crate::model::recipe::matrix_rows;
use crate::nonlinearity::Nonlinearity;
use crate::report::question::start_name;
use crate::report::render::digits;
use crate::report::render::entry::{Entry, entry, fields, order_values, rows_by_item};
use crate::report::render::text::printable;
use crate::report::render::text::{Table, effective_sizes, matrix_table};
use crate::report::setup::{Named, Setup, Task};
use crate::report::{Observer, Question, Report};
use crate::rules;
use serde_json::json;
use std::sync::Arc;

/// The keys that hold one value for each parameter. In CSV each parameter gets a row.
const PER_PARAMETER: [&str; 12] = [
    "parameters",
    "labels",
    "p_value",
    "estimate_more_noise",
    "estimate",
    "std_error",
    "lower",
    "upper",
    "noise_share",
    "truth",
    "covariance",
    "degrees_of_freedom",
];

/// `asym fit`: what is the estimate, from observations, a table or simulated data?
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Fit {
    /// Simulate this many data points from the model.
    pub n_data: Option<usize>,
    /// Where a fit to simulated data starts.
    pub start: Start,
    /// The size of the noise sample, in place of `gamma`.
    pub n_noise: Option<NoiseSize>,
    /// Whether `n_noise` is a front end's default, and not the user's choice.
    #[doc(hidden)]
    pub is_size_implied: bool,
    /// Subtract this times ‖θ‖²/2 from the summed objective.
    pub ridge: Option<f64>,
    /// Also give the covariance of the estimate.
    pub matrices: bool,
    /// Take the observations for posterior draws, as [`Problem::marginal_likelihood`](crate::Problem::marginal_likelihood) does.
    pub marginal_likelihood: bool,
    /// What the sampler of those draws has to say against them. Each becomes a warning of the result.
    pub sampler_warnings: Vec<String>,
    /// What else is asked of the estimate.
    pub inferences: Inferences,
    /// Give the log-likelihood even if its log Z must be sampled.
    pub likelihood: bool,
    /// Whether the fit will be saved, and so needs its optimism whatever that costs.
    pub is_saved: bool,
    /// It has no effect, as every fit has a chart.
    pub needs_density: bool,
}

impl Fit {
    /// Answers the question.
    pub fn run(&self, question: &Question, observer: &dyn Observer) -> Result<Report, Error> {
        self.answer(question, observer).map_err(|error| error.worded(observer.wording()))
    }

    fn answer(&self, question: &Question, observer: &dyn Observer) -> Result<Report> {
        let task = Task::Fit {
            has_size: self.n_noise.is_some() && !self.is_size_implied,
            has_ridge: self.ridge.or(question.ridge).is_some(),
            has_likelihood: self.likelihood,
        };
        let mut setup = Setup::for_fit(question, task, observer)?;
        setup.problem = setup
            .problem
            .ridge(self.ridge.or(question.ridge).unwrap_or(0.0))
            .likelihood(self.likelihood || self.is_saved);
        let names = setup
            .problem
            .model()
            .map(|model| model.parameter_names())
            .or(setup.subject.table().map(|table| table.names().into()));
        self.inferences.check(&with_constant(names.unwrap_or_default()))?;

        let only_noise = setup.subject.table().is_some_and(|table| table.sizes().0 == 0);
        let is_implied =
            question.model.roles.sets.is_some() && question.estimator.is_empty() && question.nonlin.is_empty();
        let estimators = if is_implied {
            vec![Estimator::Ranking.into()]
        } else {
            setup.any_estimators(&[if only_noise { Nonlinearity::Is } else { Nonlinearity::Nce }])?
        };
        if self.is_saved && estimators.len() > 1 {
            refuse!([Flag::Save] "holds one fit"; "give one estimator");
        }
        let level = self.inferences.level();
        let settings = json!({
            "n_data": self.n_data,
            "start": self.n_data.map(|_| start_name(self.start)),
            "n_noise": self.n_noise.map(|size| if let NoiseSize::Count(count) = size { json!(count) } else { json!("auto") }),
            "ridge": self.ridge, "level": level,
        });
        let gamma = self.gamma(&setup)?;
        // The loss matters to a fit only through an optimal noise.
        let omitted: &[&str] = if question.loss.is_none() { &["the loss"] } else { &[] };
        let ridge = self.ridge.map_or(String::new(), |ridge| format!("; ridge {}", short(ridge)));
        let results =
            estimators.iter().map(|estimator| answer(self.fit(&setup, estimator))).collect::<Result<Vec<_>>>()?;
        // A lone fit is headed by the noise that it came to use.
        let mut gamma = gamma;
        if let ([Ok(fit)], Some(_)) = (&results[..], &setup.subject.data)
            && fit.sizes.1 > 0
        {
            if let Some(noise) = fit.noise_spec() {
                setup.problem = setup.problem.noise(noise.clone());
            }
            if self.n_noise.is_none() && question.gamma.is_none() {
                gamma = Some(fit.sizes.0 as f64 / fit.sizes.1 as f64);
            }
        }
        let mut report = Report::new(
            setup.describe("fit", &estimators, gamma, settings),
            &(setup.summary_without(gamma, omitted) + &ridge),
            setup.wording,
        );
        if !setup.subject.doubts.is_empty() {
            report.header.insert("input_warnings".into(), setup.subject.doubts.clone().into());
        }
        let (mut failures, mut fits) = (Vec::new(), Vec::new());
        let mut places = Vec::new();
        for (estimator, mut result) in estimators.iter().zip(results) {
            if let (Ok(fit), true) = (&mut result, self.likelihood) {
                fit.complete_likelihood(question.seed, question.draws);
            }
            let inferred = result.as_ref().ok().map(|fit| self.inferences.of(fit)).transpose()?;
            let mut described = describe(setup.wording, estimator, &result, level);
            if let (Some(warnings), Some(inferred)) = (described["warnings"].as_array_mut(), &inferred) {
                warnings.extend(inferred.messages().map(|message| message.worded(setup.wording).into()));
            }
            places.push(result.is_ok().then_some(fits.len()));
            let advice = result.as_ref().ok().and_then(|fit| self.noise_advice(&setup, fit));
            described.insert("advice".into(), advice.clone().into());
            if self.matrices {
                described
                    .insert("covariance".into(), result.as_ref().ok().map(|fit| matrix_rows(&fit.covariance)).into());
            }
            let (fit, is_table) = (result.as_ref().ok(), setup.subject.table().is_some());
            let labels = fit.zip(setup.subject.recipe().and_then(|recipe| recipe.labels())).map(|(fit, mut labels)| {
                labels.resize(fit.parameters.len(), String::new());
                labels
            });
            described.extend(fields(
                json!({  "degrees_of_freedom": fit.and_then(|fit| fit.degrees_of_freedom.as_ref()),
                    "log_z_bias": fit.and_then(|fit| fit.log_z_bias),

                    "noise_note": fit.and_then(|fit| noise_note(fit, is_table)).map(|note| note.replace('\n', " ")),
                }),
            ));
            described.extend(
                inferences::likelihood_values(fit).into_iter().chain(self.inferences.values(inferred.as_ref())),
            );
            described.extend(fields(json!({ "n_dropped": setup.subject.dropped(), "labels": labels })));
            match result {
                Ok(fit) => {
                    report.say(explain(estimator, (&fit, &labels.unwrap_or_default()), advice, is_table, level));
                    setup
                        .subject
                        .table()
                        .and_then(|table| table_note(table, &fit))
                        .into_iter()
                        .for_each(|note| report.say(note));
                    inferred.iter().flat_map(|inferred| inferred.paragraphs(level)).for_each(|table| report.say(table));
                    if self.matrices {
                        report.say(matrix_table("covariance", &fit.parameters, &fit.covariance, 1e-4));
                    }
                    fits.push((estimator.clone(), fit));
                }
                Err(error) => {
                    let message = match &error {
                        Refusal::Failed(failure) => error.message().or(self.remedy(&setup, estimator, *failure)),
                        // The scores also look dependent where an unbounded weight has carried the fit away.
                        Refusal::Singular(message) if !estimator.value.is_stable() && setup.subject.data.is_some() => {
                            message.clone().or(Flag::Nonlin.set_to("in case the fit has diverged, try", "nce"))
                        }
                        _ if setup.problem.planning().has_path() => error.message(),
                        _ => error.message().without(&Action::Run("ladder")),
                    }
                    .worded(setup.wording);
                    report.say(format!("{}  {}: {message}", estimator.name, error.status()));
                    described["message"] = message.into();
                    if let (Some(data), Some(model)) = (&setup.subject.data, setup.problem.model()) {
                        described["warnings"] = all_worded(&doubts(model, &data.observations), setup.wording).into();
                    }
                    failures.push(format!("{} ({})", estimator.name, error.status()));
                }
            }
            report.csv_rows.extend(rows_by_item(&described, &PER_PARAMETER));
            report.entries.push(described);
        }
        setup.name_estimators(report.entries.iter_mut().chain(&mut report.csv_rows));
        report.failure = (!failures.is_empty()).then(|| format!("no estimate from {}", failures.join(", ")));
        let (n_data, seed, subject, fits) = (self.n_data, question.seed, setup.subject.clone(), Arc::new(fits));
        let kept = fits.clone();
        report.fitted = Box::new(move |place| {
            let (estimator, fit) = &kept[(*places.get(place)?)?];
            Some(Arc::new(subject.fitted_model(fit, &estimator.name, seed)))
        });
        report.chart = Box::new(move || fitted_density::chart(&setup, n_data, &fits, level));
        Ok(report)
    }

    /// γ, unless the fit chooses it. A table's rows fix it.
    fn gamma(&self, setup: &Setup) -> Result<Option<f64>> {
        let Some(table) = setup.subject.table() else {
            let n_data = setup.subject.data.as_ref().map(|data| data.observations.values.nrows()).or(self.n_data);
            return match self.n_noise {
                Some(_) if setup.question.gamma.is_some() => {
                    refuse!([Flag::NNoise, Flag::Gamma] "each set the noise"; "give one of them")
                }
                Some(NoiseSize::Ratio(_)) => refuse!("n_noise takes a count or auto"; "give a ratio as gamma"),
                Some(NoiseSize::Count(count)) => Ok(n_data.map(|n_data| n_data as f64 / count as f64)),
                _ if self.size(setup) == NoiseSize::Auto => Ok(None),
                _ => Ok(Some(setup.gamma)),
            };
        };
        if setup.question.normalized || setup.problem.noise_spec().is_some() || self.n_noise.is_some() {
            refuse!(
                "a fit to a table always estimates c against the table's own noise"; leave_out(&[Flag::Normalized, Flag::Noise, Flag::NNoise])
            );
        }

        let ratio = Some(table.sizes().0 as f64 / table.sizes().1 as f64).filter(|ratio| ratio.is_normal());
        if let (Some(given), Some(ratio)) = (setup.question.gamma, ratio)
            && (given / ratio - 1.0).abs() > 1e-3
        {
            refuse!([Flag::Gamma] "is {given}, but the table's rows make it {}", short(ratio); "leave it out");
        }
        Ok(ratio)
    }

    /// With covariates asym chooses the amount of noise, unless the user does.
    fn size(&self, setup: &Setup) -> NoiseSize {
        let usual = if setup.problem.has_covariates() { NoiseSize::Auto } else { NoiseSize::Usual };
        self.n_noise.or(setup.question.gamma.map(NoiseSize::Ratio)).unwrap_or(usual)
    }

    fn fit(&self, setup: &Setup, estimator: &Named<Estimator>) -> Result<Estimate> {
        let (estimator, size) = (&estimator.value, self.size(setup));
        match (setup.subject.table(), &setup.subject.data, self.n_data) {
            (Some(table), ..) => table.estimate(estimator, self.ridge.or(setup.question.ridge).unwrap_or(0.0)),
            (_, Some(data), _) if self.marginal_likelihood => {
                let mut fit = setup.problem.fitting().marginal_likelihood(estimator, size, &data.observations)?;
                fit.warn_first(self.sampler_warnings.iter().map(Into::into));
                Ok(fit)
            }
            (_, Some(data), _) => setup.problem.fitting().fit(estimator, size, &data.observations),
            (_, _, Some(n_data)) => setup.problem.simulation().simulate(estimator, size, n_data, self.start),
            _ => {
                refuse!("there is nothing to fit"; Flag::Data.given("give"), Flag::Table.given(""), Flag::NData.given("").then("to simulate"))
            }
        }
    }

    /// What to type for more noise, if that would help much.
    fn noise_advice(&self, setup: &Setup, fit: &Estimate) -> Option<String> {
        let (share, (n_data, n_noise)) = (fit.reducible_share(), fit.sizes);
        let is_cut_short = fit.noise_stop == Some(NoiseStop::Work);
        let lead = if is_cut_short { "Automatic noise stopped at its limit of work, where it" } else { "The noise" };
        let finding = format!(
            "{lead} makes up to {:.0}% of a variance",
            100.0 * fit.noise_share.iter().copied().fold(0.0, f64::max)
        );
        let more_noise =
            |size: String| Flag::NNoise.set_to(&format!("{finding}; to lower that, give"), size).worded(setup.wording);
        if (share < rules::LARGE_NOISE_SHARE && !is_cut_short)
            || n_data == 0
            || fit.noise_stop == Some(NoiseStop::NoGain)
        {
            None
        } else if setup.subject.table().is_some() {
            Some(format!("{finding}; more noise rows would lower that."))
        } else if self.size(setup) != NoiseSize::Auto && n_noise < noise_size::cap(n_data, fit.estimate.len() - 1) {
            let replaced = setup.question.gamma.map(|_| format!(" in place of {}", setup.wording.flag(Flag::Gamma)));
            Some(format!("{}{}.", more_noise("auto".into())?, replaced.unwrap_or_default()))
        } else {
            let more = (4 * n_noise).min(limits::SAMPLE_VALUES / setup.problem.model()?.dim());
            let more = if fit.n_sets.is_some() { more / n_data * n_data } else { more };
            more_noise(more.to_string()).filter(|_| more > n_noise).map(|advice| advice + ".")
        }
    }

    /// What else could be tried after a solver has failed.
    fn remedy(&self, setup: &Setup, estimator: &Named<Estimator>, failure: Failure) -> Remedy {
        let given_start = setup.problem.model().filter(|model| {
            let has_start = !setup.question.model.param.is_empty() || model.capabilities().has_guessed_start();
            setup.subject.data.is_some() && has_start
        });
        match given_start {
            _ if !estimator.value.is_stable() && failure != Failure::PoorStart => Flag::Nonlin.set_to("try", "nce"),
            _ if setup.problem.model().is_some_and(is_network) && self.ridge.or(setup.question.ridge).is_none() => {
                Flag::Ridge.set_to("give", 1)
            }
            Some(model) => {
                let setting = |(name, value): (&String, f64)| format!("{name} = {}", short(value));
                let start: Vec<String> = model.parameter_names().iter().zip(model.parameters()).map(setting).collect();
                Flag::Param
                    .given(&format!("it started at {}, so give", start.join(", ")))
                    .then("values nearer the data")
            }
            None if self.n_data.is_some() && self.start == Start::Cold => {
                Flag::Start.set_to("it started from the data alone, so try", "truth")
            }
            None => "take more points, or fewer parameters".into(),
        }
    }
}

fn describe(wording: &dyn Wording, estimator: &Named<Estimator>, result: &Result<Estimate>, level: f64) -> Entry {
    let fit = result.as_ref().ok();
    let ends = fit.map(|fit| fit.intervals_at(level).into_iter().unzip::<_, _, Vec<_>, Vec<_>>());
    let values = json!({
        "parameters": fit.map(|fit| &fit.parameters),
        "estimate": fit.map(|fit| &fit.estimate),
        "std_error": fit.map(|fit| &fit.std_error),
        "lower": ends.as_ref().map(|ends| &ends.0),
        "upper": ends.as_ref().map(|ends| &ends.1),
        "noise_share": fit.map(|fit| &fit.noise_share),
        "truth": fit.and_then(|fit| fit.truth.as_ref()),
        "c": fit.and_then(|fit| fit.estimate.get(fit.theta().len()).filter(|_| fit.log_z.is_finite())),
        "c_std_error": fit.and_then(|fit| fit.c_std_error),
        "log_z": fit.map(|fit| fit.log_z),
        "n_data": fit.map(|fit| fit.sizes.0),
        "n_noise": fit.map(|fit| fit.sizes.1),
        "centre": fit.and_then(|fit| fit.centre.as_ref()),
        "iterations": fit.map(|fit| fit.iterations),
    });
    let mut described = entry(wording, &estimator.name, result.as_ref().map(|fit| &fit.messages[..]), values);
    if fit.is_some() {
        described["status"] = "converged".into();
    }
    described.extend(order_values(fit.map(|fit| (fit.chains, fit.effective_sizes))));
    described.insert("exact_log_z".into(), fit.and_then(|fit| fit.exact_log_z).into());
    described.extend(fields(json!({ "n_sets": fit.and_then(|fit| fit.n_sets), "noise_needed": fit.and_then(|fit| fit.noise_needed), "estimate_more_noise": fit.and_then(|fit| fit.estimate_more_noise.as_ref()) })));
    described.insert("noise_used".into(), fit.and_then(|fit| fit.noise.clone()).into());
    described.insert("start_used".into(), fit.and_then(|fit| fit.start.clone()).into());
    described
}

fn explain(
    estimator: &Named<Estimator>,
    (fit, labels): (&Estimate, &[String]),
    advice: Option<String>,
    is_table: bool,
    level: f64,
) -> String {
    let ahead = fit.estimate_more_noise.as_ref().filter(|_| is_table);
    let (has_noise, p_values) = (estimator.value.needs_noise(), fit.p_values());
    let mut table = Table::new(
        inferences::headings("parameter", level)
            .iter()
            .map(String::as_str)
            .chain(["p value"])
            .chain(has_noise.then_some("noise share"))
            .chain(ahead.map(|_| "at 10x noise"))
            .chain(fit.truth.as_ref().map(|_| "truth")),
    );
    for (k, (low, high)) in fit.intervals_at(level).into_iter().enumerate() {
        let error = fit.std_error[k];
        let show = |value: f64| digits::sampled(value, error);
        let cells = [
            fit.parameters[k].clone(),
            show(fit.estimate[k]),
            digits::error(error),
            show(low),
            show(high),
            inferences::p_value(Some(p_values[k])),
        ];
        let share = has_noise.then(|| format!("{:.0}%", 100.0 * fit.noise_share[k]));
        table.row(
            cells
                .into_iter()
                .chain(share)
                .chain(ahead.map(|moved| show(moved[k])))
                .chain(fit.truth.as_ref().map(|truth| show(truth[k]))),
            labels.get(k).map_or("", String::as_str),
        );
    }
    let log_z = fit.c_std_error.map_or_else(
        || format!("log Z = {} at the estimate.", short(fit.log_z)),
        |error| {
            let bias = fit.log_z_bias.map_or(String::new(), |bias| {
                format!(", which is -c less its bias of {}", digits::sampled(bias, error))
            });
            format!("log Z = {} ± {}{bias}.", digits::sampled(fit.log_z, error), digits::error(error))
        },
    );
    let centre = fit.centre.as_ref().map(|centre| {
        let means: Vec<String> = centre.iter().map(|&mean| short(mean)).collect();
        format!("The data were centred on ({}).", means.join(", "))
    });
    let start = fit.start.as_ref().map(|start| {
        let settings: Vec<String> =
            fit.parameters.iter().zip(start).map(|(name, &value)| format!("{name} = {}", short(value))).collect();
        printable(&format!(
            "The first start gave no estimate, so the fit began at {}.",
            list(&settings.iter().map(String::as_str).collect::<Vec<_>>())
        ))
    });
    let needed = noise_note(fit, is_table);
    let advice = advice.filter(|_| needed.is_none());
    let remarks = [
        fit.log_z.is_finite().then_some(log_z),
        inferences::likelihood_sentence(fit),
        fit.chains.then(|| effective_sizes(fit.effective_sizes)),
        centre,
        start,
        needed,
        advice,
    ];
    let remarks: Vec<String> = remarks.into_iter().flatten().collect();
    let how = match fit.sizes {
        (count, _) if !has_noise => format!("converged in {} iterations on {count} data points", fit.iterations),
        (n_data, n_noise) if fit.n_sets.is_some_and(|sets| sets < n_data) => format!(
            "converged in {} iterations on {} sets with {n_data} data and {n_noise} noise points",
            fit.iterations,
            fit.n_sets.unwrap_or(0)
        ),
        (sets, n_noise) if fit.n_sets.is_some() => {
            format!("converged in {} iterations on {sets} sets with {n_noise} noise points", fit.iterations)
        }
        (0, count) => format!("averaged {count} noise points"),
        (count, 0) => format!("averaged {count} data points"),
        (n_data, n_noise) => {
            format!("converged in {} iterations on {n_data} data and {n_noise} noise points", fit.iterations)
        }
    };
    format!("{} {how}.\n\n{table}\n{}", estimator.name, remarks.join("\n"))
}

/// What those who know the fit from R need to compare it.
fn table_note(table: &crate::table::Table, fit: &Estimate) -> Option<String> {
    match (&table.sets, fit.c_std_error) {
        (Some(sets), _) => (!sets.data_rows.is_empty() && table.data.layout.is_plain()).then(|| {
            "Some sets have several data rows, so the errors are those of the model, as in an exact clogit.".into()
        }),
        (None, Some(error)) if table.coding.aliased.is_some() && fit.sizes.0.min(fit.sizes.1) > 0 => {
            let intercept = fit.estimate[fit.theta().len()] + (fit.sizes.0 as f64 / fit.sizes.1 as f64).ln();
            Some(format!(
                "The intercept of a logistic regression is c + log(N_d/N_n) = {}.",
                digits::sampled(intercept, error)
            ))
        }
        _ => None,
    }
}

/// How many noise rows a table needs, and how far that and the estimate at ten times the noise can be trusted.
fn noise_note(fit: &Estimate, is_table: bool) -> Option<String> {
    let (needed, now) = (fit.noise_needed.filter(|_| is_table)?, fit.sizes.1 as f64 / fit.sizes.0 as f64);
    let (count, rows) = (digits::significant(needed, 2), short((100.0 * now).round() / 100.0));
    let finding = match fit.n_sets {
        Some(_) if needed > now => format!(
            "The noise's shares need at least {count} noise rows for each data row to be 5% or less; there are {rows}.\n\
            Heavy tails need more, so ask again with that many."
        ),
        _ => format!(
            "The noise's shares would all be 5% or less with about {count} noise rows for each data row; there are {rows}."
        ),
    };
    let moves = (fit.n_sets.is_some() && fit.estimate_more_noise.is_some())
        .then_some(" Ten times the noise would move each estimate at least as far as shown.");
    Some(format!(
        "{finding}{}\nAll this is for noise drawn at random; a regular grid does better.",
        moves.unwrap_or_default()
    ))
}

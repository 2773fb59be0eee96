//! `asym noise-opt`: the best noise of all, or the best of a family.

use super::noise_grid::{Densities, Design};
use crate::error::{Error, Refusal, Result, answer, refuse};
use crate::message::{Action, Flag, leave_out, message};
use crate::noise::NoiseSpec;
use crate::nonlinearity::Nonlinearity;
use crate::problem::{Family, Study};
use crate::report::render::entry::{Entry, entry, fields, prediction_values};
use crate::report::render::text::{Table, verdict};
use crate::report::render::{digits, measure};
use crate::report::setup::{Named, Setup, Task};
use crate::report::{Observer, Question, Report};
use crate::theory::loss::Loss;
use crate::theory::prediction::Prediction;
use serde_json::{Value, json};
use std::sync::Arc;

/// `asym noise-opt`: which noise is best?
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct NoiseOpt {
    /// Search this family instead of all densities.
    pub family: Option<Family>,
    /// Choose γ too, for a fixed budget.
    pub with_gamma: bool,
    /// With `with_gamma`, the price of a data point in noise points.
    pub data_cost: Option<f64>,
    /// Whether the chart or the grid will be asked for, so that a table is refused before any work.
    pub needs_densities: bool,
}

/// The best noise for one nonlinearity.
struct Found {
    noise: NoiseSpec,
    /// The problem under that noise.
    problem: Study,
    gamma: f64,
    prediction: Prediction,
    /// Keys for the JSON, and the same facts for the text.
    extra: Entry,
    remarks: Vec<String>,
}

impl NoiseOpt {
    /// Answers the question.
    pub fn run(&self, question: &Question, observer: &dyn Observer) -> Result<Report, Error> {
        self.answer(question, observer).map_err(|error| error.worded(observer.wording()))
    }

    fn answer(&self, question: &Question, observer: &dyn Observer) -> Result<Report> {
        let setup = Setup::new(question, Task::Predict, observer)?;
        if setup.subject.table().is_some() && self.needs_densities {
            refuse!(
                "a table has no density to draw or export"; leave_out(&[Flag::Plot, Flag::Grid]), Flag::LogDensity.given("give the model with")
            );
        }
        if setup.problem.rests_on_observations() && self.needs_densities {
            refuse!(
                "asym cannot normalise this model, so it has no density to draw or export"; leave_out(&[Flag::Plot, Flag::Grid])
            );
        }
        let estimators = setup.estimators(&[Nonlinearity::Is])?;
        let optimal = setup.problem.noise(NoiseSpec::Optimal);
        for estimator in estimators.iter().filter(|_| self.family.is_none()) {
            optimal.check(&estimator.value, setup.gamma)?;
        }
        let gamma = (!self.with_gamma).then_some(setup.gamma);
        let settings = json!({ "family": self.family.map(family_name), "with_gamma": self.with_gamma, "data_cost": self.data_cost });
        let mut report = setup.report("noise-opt", &estimators, gamma, settings);

        let mut results = Vec::new();
        for estimator in &estimators {
            let found = answer(match self.family {
                Some(family) => self.in_family(&setup, family, estimator),
                None => self.free_form(&setup, &optimal, estimator),
            })?;
            let (values, text) = self.compare(&setup, estimator, found.as_ref().ok());
            report.entries.push(entry(
                setup.wording,
                &estimator.name,
                found.as_ref().map(|found| &found.prediction.messages[..]),
                values.into(),
            ));
            report.say(
                found
                    .as_ref()
                    .map_or_else(|error| format!("{}  {}", estimator.name, verdict(setup.wording, error)), |_| text),
            );
            results.extend(found.ok().map(|found| (estimator.clone(), found)));
        }
        setup.note_dominance(&mut report, results.iter().map(|(_, found)| &found.prediction));
        setup.describe_table(&mut report);
        let design = |(estimator, Found { noise, problem, gamma, .. })| (estimator, Design { noise, problem, gamma });
        let results = results.into_iter().map(design).collect();
        let densities = Arc::new(Densities { title: setup.summary_without(gamma, &["noise"]), results });
        let exported = densities.clone();
        report.chart = Box::new(move || densities.chart());
        report.grid = Box::new(move || exported.csv());
        Ok(report)
    }

    fn cost(&self) -> f64 {
        self.data_cost.unwrap_or(1.0)
    }

    fn free_form(&self, setup: &Setup, optimal: &Study, estimator: &Named) -> Result<Found> {
        let norm = if *setup.loss() == Loss::Mse { "|I^-1 psi|" } else { "|W^1/2 I^-1 psi|" };
        let gamma =
            if self.with_gamma { optimal.best_ratio(&estimator.value, self.cost())?.gamma } else { setup.gamma };
        let best = optimal.noise_design().best_noise(&estimator.value, gamma)?;
        let show = |value: f64, error: f64| digits::beside(&best.prediction, value, error, 7);
        let remarks = [
            best.normalizer
                .map(|(z, error)| format!("The density is Theorem 4's, p_d {norm} / Z, with Z = {}.", show(z, error))),
            best.empty_mass.map(|(mass, _)| {
                format!(
                    "The density is p_d max(0, kappa {norm} - gamma). It is zero on {} of the data's mass.",
                    digits::percent(mass)
                )
            }),
        ];
        let extra = fields(json!({
            "normalizer": best.normalizer.map(|pair| pair.0),
            "normalizer_error": best.normalizer.map(|pair| pair.1),
            "empty_mass": best.empty_mass.map(|pair| pair.0),
        }));
        Ok(Found {
            noise: NoiseSpec::Optimal,
            problem: optimal.clone(),
            gamma,
            remarks: remarks.into_iter().flatten().collect(),
            prediction: best.prediction,
            extra,
        })
    }

    fn in_family(&self, setup: &Setup, family: Family, estimator: &Named) -> Result<Found> {
        let mut best = if self.with_gamma {
            setup.problem.family_search().best_member_and_ratio(family, &estimator.value, self.cost())?
        } else {
            setup.problem.family_search().best_member(family, &estimator.value, setup.gamma)?
        };
        if best.on_edge {
            best.prediction.warn([message!(
                "the best noise lies on the edge of the searched range, so a better one may lie beyond";
                Action::Run("sweep").after("look beyond it with")
            )]);
        }
        let others = &best.other_optima;
        let mut extra = fields(json!({
            "on_edge": best.on_edge,
            "other_optima": others.iter().map(|(noise, trace)| json!({ "noise": noise.to_string(), "trace": trace })).collect::<Value>(),
        }));
        extra.extend(best.noise.keys().into_iter().map(|(key, value)| (key.into(), value.into())));
        let remarks = others.iter().map(|(noise, trace)| {
            format!(
                "Another local optimum is {noise}, with {} {}.",
                measure::trace(setup.loss()),
                digits::multiple(&best.prediction, *trace, 6)
            )
        });
        let remarks = remarks.collect();
        Ok(Found {
            problem: setup.problem.noise(best.noise.clone()),
            noise: best.noise,
            gamma: best.gamma,
            prediction: best.prediction,
            extra,
            remarks,
        })
    }

    /// The keys and the text that set the best noise beside that of `--noise`.
    fn compare(&self, setup: &Setup, estimator: &Named, found: Option<&Found>) -> (Entry, String) {
        let baseline = if self.with_gamma {
            setup.problem.best_ratio(&estimator.value, self.cost()).map(|best| (best.gamma, best.prediction))
        } else {
            setup.problem.predict(&estimator.value, setup.gamma).map(|prediction| (setup.gamma, prediction))
        };
        let scaled = |gamma: f64, prediction: &Prediction| (self.cost() + gamma.recip()) * prediction.trace;
        let (best, other) = (
            found.map(|found| scaled(found.gamma, &found.prediction)),
            baseline.as_ref().ok().map(|(gamma, prediction)| scaled(*gamma, prediction)),
        );
        let gain = best.zip(other).map(|(best, other)| other / best).filter(|gain| {
            gain.is_finite() && found.is_some_and(|found| found.prediction.trace > found.prediction.error)
        });

        let mut values = prediction_values(found.map(|found| &found.prediction), None);
        values.extend(fields(json!({
            "noise": found.map(|found| found.noise.to_string()),
            "gamma": found.map(|found| found.gamma),
            "trace_baseline": baseline.as_ref().ok().map(|(_, prediction)| prediction.trace),
            "status_baseline": baseline.as_ref().map_or_else(Refusal::status, |_| "finite"),
            "gain": gain,
        })));
        if self.with_gamma {
            let gamma_baseline = baseline.as_ref().ok().map(|pair| pair.0);
            values.extend(fields(
                json!({ "scaled_mse": best, "scaled_mse_baseline": other, "gamma_baseline": gamma_baseline }),
            ));
        }
        let absent: &[&str] = match self.family {
            None => &["normalizer", "normalizer_error", "empty_mass"],
            Some(Family::Gaussian) => &["on_edge", "other_optima", "scale"],
            Some(Family::GenGauss) => &["on_edge", "other_optima", "shape", "scale"],
            Some(Family::Model) => &["on_edge", "other_optima", "theta"],
        };
        for key in absent {
            values.insert(key.to_string(), found.and_then(|found| found.extra.get(*key)).cloned().into());
        }
        let Some(found) = found else { return (values, String::new()) };

        let mut table = Table::new(
            [format!("noise for {}", estimator.name), measure::trace(setup.loss())].into_iter().chain(
                ["gamma".into(), format!("budget x {}", measure::error(setup.loss()))]
                    .into_iter()
                    .filter(|_| self.with_gamma),
            ),
        );
        let cells = |name: String, gamma: f64, prediction: &Prediction| {
            let joint = [digits::significant(gamma, 3), digits::multiple(prediction, scaled(gamma, prediction), 6)];
            [name, digits::trace(prediction)].into_iter().chain(joint.into_iter().filter(|_| self.with_gamma))
        };
        let name = setup.problem.noise_spec().map_or("the table's".into(), |noise| noise.to_string());
        match &baseline {
            Ok((gamma, prediction)) => table.row(cells(name, *gamma, prediction), ""),
            Err(error) => table.verdict_row(setup.wording, &name, error),
        }
        table.row(
            cells(found.noise.to_string(), found.gamma, &found.prediction),
            &gain.map_or(String::new(), |gain| format!("gain {}x", digits::significant(gain, 3))),
        );
        let remarks: String = found.remarks.iter().map(|remark| format!("{remark}\n")).collect();
        let loss = setup.question.loss.as_ref().filter(|_| matches!(found.noise, NoiseSpec::Optimal));
        let loss = loss.map(|loss| Flag::Loss.set_to("", loss));
        let usage = [Flag::Noise.set_to("Use it with", &found.noise)].into_iter().chain(loss);
        let usage: Vec<String> = usage.filter_map(|part| part.worded(setup.wording)).collect();
        (values, format!("{table}\n{remarks}{}", usage.join(" ")))
    }
}

fn family_name(family: Family) -> &'static str {
    match family {
        Family::Gaussian => "gaussian",
        Family::GenGauss => "gengauss",
        Family::Model => "model",
    }
}

//! `asym evaluate`: a saved fit at new rows, or what follows from its estimate.

use super::inferences::{self, Inferences};
use crate::error::{Error, Result, refuse};
use crate::inference::{Evaluation, FittedModel};
use crate::memory;
use crate::message::{Flag, Message, message};
use crate::report::render::entry::{Entry, fields, plain_entry, rows_by_item};
use crate::report::render::text::Table;
use crate::report::{Observer, Question, Report};
use serde_json::json;

const SHOWN: usize = 10;
/// What a row takes as JSON and as CSV.
const BYTES: f64 = 1500.0;

/// `asym evaluate`: what does a saved fit say of new rows? Without rows, it gives the estimate.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Evaluate {
    /// What else is asked of the estimate.
    pub inferences: Inferences,
}

impl Evaluate {
    /// Answers the question, which has a `saved` fit.
    pub fn run(&self, question: &Question, observer: &dyn Observer) -> Result<Report, Error> {
        self.answer(question, observer).map_err(|error| error.worded(observer.wording()))
    }

    fn answer(&self, question: &Question, observer: &dyn Observer) -> Result<Report> {
        let Some(saved) = &question.saved else { refuse!("there is no fit to evaluate"; Flag::Fitted.given("give")) };
        let (fitted, given, level) =
            (saved.load(question.model.own.as_ref())?, &question.model, self.inferences.level());
        let (inferred, file) = (self.inferences.of(&fitted.fit)?, given.data.as_ref().or(given.table.as_ref()));
        let rows = fitted.rows_to_evaluate(given, &|message| observer.tell(&message))?;
        if question.draws.is_some() && (rows.is_none() || !fitted.study().is_ok_and(|study| study.is_sampled())) {
            observer.tell(&message!([Flag::Draws] "is ignored: no log Z is sampled here"; "leave it out"));
        }
        let mut problem =
            fields(json!({ "version": env!("CARGO_PKG_VERSION"), "command": "evaluate", "fitted": saved.label() }));
        problem.extend(fitted.description.clone());
        problem.extend(fields(json!({ "data": given.data, "table": given.table, "level": level, "draws": question.draws, "seed": question.seed })));
        let summary = format!(
            "fitted {}{}",
            saved.label(),
            file.map_or(String::new(), |file| format!("; rows {}", file.display()))
        );
        let mut report = Report::new(problem, &summary, observer.wording());
        let mut messages: Vec<Message> = inferred.messages().collect();
        let mut values = match rows {
            Some((rows, offsets)) => {
                memory::require(
                    BYTES * rows.values.nrows() as f64,
                    "writing a value for each row",
                    "evaluate them in parts",
                )?;
                let mut found = fitted.evaluated(&rows, question.seed, question.draws)?;
                found.values.iter_mut().zip(offsets).for_each(|(value, offset)| *value += offset);
                messages.append(&mut found.messages);
                at_rows(&mut report, &fitted, &found, level)
            }
            None => {
                messages.extend(fitted.fit.messages.iter().cloned());
                estimate(&mut report, &fitted, level)
            }
        };
        values.extend(self.inferences.values(Some(&inferred)));
        inferred.paragraphs(level).for_each(|table| report.say(table));
        let entry = plain_entry(observer.wording(), Ok(&messages), values.into());
        if report.csv_rows.is_empty() {
            report.csv_rows =
                rows_by_item(&entry, &["parameters", "estimate", "std_error", "lower", "upper", "p_value"]);
        }
        report.entries.push(entry);
        report.fitted = Box::new(move |_| Some(fitted.clone()));
        Ok(report)
    }
}

fn at_rows(
    report: &mut Report,
    fitted: &FittedModel,
    Evaluation { values, std_error, .. }: &Evaluation,
    level: f64,
) -> Entry {
    let (key, reach) = (if fitted.is_table() { "log_ratio" } else { "log_density" }, fitted.reach(level));
    let [lower, upper] = [-reach, reach]
        .map(|reach| Vec::from_iter(values.iter().zip(std_error).map(|(value, error)| value + reach * error)));
    let mut headings = inferences::headings("row", level);
    headings[1] = key.replace('_', "-");
    let mut table = Table::new(headings);
    for row in 0..values.len().min(SHOWN) {
        let name = (row + 1).to_string();
        match (values[row] + std_error[row]).is_finite() {
            true => table.row(inferences::cells(&name, values[row], std_error[row], (lower[row], upper[row])), ""),
            false => table.row([name, "-".into(), "-".into(), "-".into(), "-".into()], ""),
        }
    }
    let all = Flag::Format.set_to(&format!("For all {} rows, give", values.len()), "csv").worded(report.wording);
    report.say(format!("{table}\n{}", all.filter(|_| values.len() > SHOWN).map_or(String::new(), |all| all + ".")));
    let found = fields(json!({ key: values, "std_error": std_error, "lower": lower, "upper": upper }));
    report.csv_rows = rows_by_item(&found, &[key, "std_error", "lower", "upper"]);
    found
}

fn estimate(report: &mut Report, FittedModel { fit, estimator, .. }: &FittedModel, level: f64) -> Entry {
    let (intervals, p_values) = (fit.intervals_at(level), fit.p_values());
    let mut table = Table::new(inferences::headings("parameter", level).into_iter().chain(["p value".into()]));
    for (k, name) in fit.parameters.iter().enumerate() {
        let cells = inferences::cells(name, fit.estimate[k], fit.std_error[k], intervals[k]);
        table.row(cells.into_iter().chain([inferences::p_value(Some(p_values[k]))]), "");
    }
    report.say(format!("{table}\n{}", inferences::likelihood_sentence(fit).unwrap_or_default()));
    let (lower, upper): (Vec<f64>, Vec<f64>) = intervals.into_iter().unzip();
    let mut values = fields(json!({
        "estimator": estimator, "parameters": fit.parameters, "estimate": fit.estimate, "std_error": fit.std_error,
        "lower": lower, "upper": upper, "n_data": fit.sizes.0, "n_noise": fit.sizes.1,
    }));
    values.extend(inferences::likelihood_values(Some(fit)));
    values
}

//! `asym evaluate`: a saved fit at new rows, or what follows from its estimate.

use super::inferences::{self, Inferences};
use crate::error::{Error, Result, refuse};
use crate::inference::{Evaluation, FittedModel};
use crate::memory;
use crate::message::{Flag, Message, message};
use crate::population::ensemble::Effort;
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
        let (inferred, file) =
            (self.inferences.of(&fitted.fit)?, given.data.as_ref().or(given.table.as_ref()).or(given.design.as_ref()));
        let rows = fitted.rows_to_evaluate(given, &|message| observer.tell(&message))?;
        if question.draws.is_some()
            && (rows.is_none() || !fitted.study().is_ok_and(|study| study.is_sampled() || study.samples_rows()))
        {
            observer.tell(&message!([Flag::Draws] "is ignored: no log Z is sampled here"; "leave it out"));
        }
        let mut problem =
            fields(json!({ "version": env!("CARGO_PKG_VERSION"), "command": "evaluate", "fitted": saved.label() }));
        problem.extend(fitted.description.clone());
        problem.extend(fields(json!({ "data": given.data, "table": given.table, "design": given.design, "level": level, "draws": question.draws, "seed": question.seed })));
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
                let (mut columns, effort) = (Vec::new(), Effort { seed: question.seed, draws: question.draws });
                let covariates = fitted.reading.covariates.count;
                if covariates == 0 || rows.values.ncols() != covariates {
                    let mut found = fitted.evaluated(&rows, question.seed, question.draws)?;
                    found.values.iter_mut().zip(offsets).for_each(|(value, offset)| *value += offset);
                    let (key, reach) =
                        (if fitted.is_table() { "log_ratio" } else { "log_density" }, fitted.reach(level));
                    columns.push(Column::new(key, key.replace('_', "-"), found, |(value, error)| {
                        (value - reach * error, value + reach * error)
                    }));
                }
                let means = if covariates > 0 { fitted.means_at(&rows, effort)? } else { Vec::new() };
                for (axis, (found, name)) in means.into_iter().zip(fitted.reading.responses()).enumerate() {
                    let name = if name.is_empty() { format!("mean {}", axis + 1) } else { format!("mean {name}") };
                    columns.push(Column::new("mean", name, found, |mean| fitted.mean_interval(axis, mean, level)));
                }
                messages.extend(columns.iter().flat_map(|column| column.found.messages.clone()));
                let kept = (0..)
                    .filter(|row| rows.dropped.binary_search(row).is_err())
                    .map(|row| row + 1)
                    .take(rows.values.nrows());
                at_rows(
                    &mut report,
                    &columns,
                    &Vec::from_iter(kept),
                    given.roles.drops_missing.then_some(rows.dropped.len()),
                    level,
                )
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

/// One value for each row.
struct Column {
    key: &'static str,
    heading: String,
    found: Evaluation,
    intervals: Vec<(f64, f64)>,
}

impl Column {
    fn new(key: &'static str, heading: String, found: Evaluation, interval: impl Fn((f64, f64)) -> (f64, f64)) -> Self {
        let intervals = found.values.iter().copied().zip(found.std_error.iter().copied()).map(interval).collect();
        Self { key, heading, found, intervals }
    }

    /// The value, its error and its interval.
    fn at(&self, row: usize) -> [f64; 4] {
        [self.found.values[row], self.found.std_error[row], self.intervals[row].0, self.intervals[row].1]
    }

    fn table(&self, numbers: &[usize], level: f64) -> Table {
        let mut headings = inferences::headings("row", level);
        headings[1].clone_from(&self.heading);
        let mut table = Table::new(headings);
        for (row, name) in numbers.iter().take(SHOWN).map(usize::to_string).enumerate() {
            match self.at(row) {
                [value, error, low, high] if (value + error).is_finite() => {
                    table.row(inferences::cells(&name, value, error, (low, high)), "")
                }
                _ => table.row([name, "-".into(), "-".into(), "-".into(), "-".into()], ""),
            }
        }
        table
    }
}

/// `numbers` are those of the rows in their file, of which some may have been `dropped`. The first kind of value has the plain keys
/// for its error and its interval, and a mean has keys of its own too.
fn at_rows(report: &mut Report, columns: &[Column], numbers: &[usize], dropped: Option<usize>, level: f64) -> Entry {
    let all = Flag::Format.set_to(&format!("For all {} rows, give", numbers.len()), "csv").worded(report.wording);
    let tables = Vec::from_iter(columns.iter().map(|column| column.table(numbers, level).to_string()));
    report.say(format!(
        "{}\n{}",
        tables.join("\n"),
        all.filter(|_| numbers.len() > SHOWN).map_or(String::new(), |all| all + ".")
    ));
    let (mut found, mut flat) = (Entry::new(), Entry::new());
    flat.extend(dropped.map(|_| ("row".into(), numbers.into())));
    for (position, alike) in columns.chunk_by(|a, b| a.key == b.key).enumerate() {
        let prefixes = (position == 0).then_some("").into_iter().chain((alike[0].key == "mean").then_some("mean_"));
        let keys =
            prefixes.flat_map(|prefix| (1..).zip(["std_error", "lower", "upper"].map(|key| format!("{prefix}{key}"))));
        for (part, key) in [(0, alike[0].key.to_string())].into_iter().chain(keys) {
            let of_row = |row: usize| match alike {
                [sole] => json!(sole.at(row)[part]),
                _ => alike.iter().map(|column| column.at(row)[part]).collect(),
            };
            for (index, column) in alike.iter().enumerate().filter(|_| position > 0 || !key.starts_with("mean_")) {
                let name = if alike.len() == 1 { key.clone() } else { format!("{key}{}", index + 1) };
                flat.insert(name, (0..numbers.len()).map(|row| column.at(row)[part]).collect());
            }
            found.insert(key, (0..numbers.len()).map(of_row).collect());
        }
    }
    report.csv_rows = rows_by_item(&flat, &Vec::from_iter(flat.keys().map(String::as_str)));
    found.extend(dropped.into_iter().flat_map(|count| fields(json!({ "row": numbers, "n_dropped": count }))));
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

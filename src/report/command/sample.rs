//! `asym sample`: draws from a model, and its log Z.

use crate::density::variable_name;
use crate::error::{Error, Result, answer};
use crate::limits;
use crate::memory;
use crate::message::Flag;
use crate::model::responses;
use crate::problem::ModelDraws;
use crate::report::render::digits;
use crate::report::render::entry::{Entry, plain_entry};
use crate::report::render::text::{Table, printable, verdict};
use crate::report::setup::{Named, Setup, Task};
use crate::report::{Observer, Question, Report};
use serde_json::json;

/// The draws and the variables that the text shows.
const SHOWN: (usize, usize) = (10, 8);
/// What a number takes as JSON, as a cell of the CSV and as text.
const BYTES: f64 = 300.0;

/// `asym sample`: what do draws from the model look like, and what is its log Z?
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Sample {
    /// The number of draws. The default is 1,000, or with covariates one for each of their rows.
    pub n_data: Option<usize>,
}

impl Sample {
    /// Answers the question.
    pub fn run(&self, question: &Question, observer: &dyn Observer) -> Result<Report, Error> {
        self.answer(question, observer).map_err(|error| error.worded(observer.wording()))
    }

    fn answer(&self, question: &Question, observer: &dyn Observer) -> Result<Report> {
        limits::check_sample_size("the number of draws", self.n_data)?;
        let setup = Setup::new(question, Task::Sample, observer)?;
        let design = setup.subject.design.as_ref().map(|design| &*design.observations);
        let count = self.n_data.or(design.map(|design| design.values.nrows())).unwrap_or(1000);
        let model = &*setup.problem.member("draw from")?.model;
        let (dim, responses) = (model.dim(), responses(model));
        memory::require(BYTES * count as f64 * dim as f64, "writing the draws", Flag::NData.given("lower"))?;
        let given = Some(setup.subject.variables()).filter(|names| names.len() == dim);
        let names: Vec<String> =
            given.map(Vec::from).unwrap_or_else(|| (0..dim).map(|axis| variable_name(dim, axis)).collect());

        let mut problem = setup.describe("sample", &[] as &[Named], None, json!({ "n_data": count }));
        problem.retain(|key, _| !["normalized", "nonlin", "noise", "gamma", "loss"].contains(&key.as_str()));
        let mut report = Report::new(problem, &setup.subject.summary(&[]), setup.wording);
        report.text += &setup.preamble();
        let mut result = answer(setup.problem.simulation().draws(count))?;
        if let (Ok(found), Some((_, fitted)), None) = (&mut result, &setup.subject.saved, &setup.subject.data) {
            fitted.uncentre(&mut found.points);
        }
        let rows: Option<Vec<Vec<f64>>> = result
            .as_ref()
            .ok()
            .map(|found| found.points.row_iter().map(|row| row.iter().copied().collect()).collect());
        let found = result.as_ref().ok();
        let values = json!({
            "variables": names,
            "draws": rows,
            "log_z": found.map(|found| found.log_z),
            "log_z_error": found.map(|found| found.log_z_error),
        });
        report.entries.push(plain_entry(setup.wording, result.as_ref().map(|found| &found.messages[..]), values));
        match &result {
            Ok(found) => {
                let is_whole = !model.space().is_continuous();
                let cell = |x: f64| if is_whole && x.abs() < 1e15 { json!(x as i64) } else { json!(x) };
                // The file gets the columns that the covariates were made from, so that the same flags can read it.
                let sources = design.into_iter().flat_map(|design| {
                    design.covariates.sources.iter().map(|source| (source, design.source_values(source)))
                });
                let sources = Vec::from_iter(sources);
                let kept = if sources.is_empty() { dim } else { responses };
                let row = |(draw, row): (usize, Vec<f64>)| {
                    let cells = row.into_iter().enumerate().map(|(axis, x)| {
                        match setup.subject.recipe().and_then(|recipe| recipe.word(axis, x)) {
                            Some(word) => json!(word),
                            None if axis < responses => cell(x),
                            None => json!(x),
                        }
                    });
                    let given = sources.iter().map(|(source, values)| {
                        let value = values[found.design_rows[draw]];
                        (
                            source.name.clone(),
                            source.levels.get(value as usize).map_or(json!(value), |level| json!(level)),
                        )
                    });
                    names.iter().cloned().zip(cells).take(kept).chain(given).collect::<Entry>()
                };
                report.csv_rows = rows.into_iter().flatten().enumerate().map(row).collect();
                report.say(explain(&setup, &names, found));
            }
            Err(error) => {
                report.say(printable(&verdict(setup.wording, error)));
                report.failure = Some(format!("no draws ({})", error.status()));
            }
        }
        Ok(report)
    }
}

fn explain(setup: &Setup, names: &[String], ModelDraws { points, log_z, log_z_error, .. }: &ModelDraws) -> String {
    let (rows, columns) = (points.nrows().min(SHOWN.0), points.ncols().min(SHOWN.1));
    let mut table = Table::new(["draw"].into_iter().chain(names[..columns].iter().map(String::as_str)));
    let cell = |x: f64| if x.fract() == 0.0 && x.abs() < 1e9 { x.to_string() } else { digits::significant(x, 6) };
    for row in 0..rows {
        table.row([(row + 1).to_string()].into_iter().chain((0..columns).map(|axis| cell(points[(row, axis)]))), "");
    }
    let shown = match setup.problem.is_sampled() && *log_z_error > 0.0 {
        true => format!("{} ± {}", digits::sampled(*log_z, *log_z_error), digits::error(*log_z_error)),
        _ if log_z.is_nan() => String::new(),
        false => digits::bounded(*log_z, log_z_error.max(1e-12), 10),
    };
    let all =
        Flag::Format.set_to(&format!("For all {} draws of {} variables, give", points.nrows(), points.ncols()), "csv");
    let rest = if (rows, columns) == points.shape() { String::new() } else { setup.sentence(all) };
    if log_z.is_nan() { format!("{table}\n{rest}") } else { format!("{table}\nlog Z = {shown}.\n{rest}") }
}

//! `asym mse`: the trace of Σ_g for each nonlinearity.

use super::compare::distance_from_likelihood;
use crate::error::{Error, Refusal, Result, answer};
use crate::integrate::Method;
use crate::limits;
use crate::message::Action;
use crate::model::recipe::matrix_rows;
use crate::nonlinearity::Nonlinearity;
use crate::problem::Matrices;
use crate::report::render::entry::{Entry, entry, fields, prediction_values};
use crate::report::render::text::{Table, best, matrix_table};
use crate::report::render::{digits, measure};
use crate::report::setup::{Setup, Task};
use crate::report::{Observer, Question, Report};
use crate::rules;
use crate::theory::loss::Loss;
use crate::theory::prediction::Prediction;
use serde_json::json;

/// `asym mse`: how accurate is each estimator?
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Mse {
    /// Also give the mean squared error with this many data points.
    pub n_data: Option<usize>,
    /// Also give the matrices.
    pub matrices: bool,
}

impl Mse {
    /// Answers the question.
    pub fn run(&self, question: &Question, observer: &dyn Observer) -> Result<Report, Error> {
        self.answer(question, observer).map_err(|error| error.worded(observer.wording()))
    }

    fn answer(&self, question: &Question, observer: &dyn Observer) -> Result<Report> {
        limits::check_sample_size("n_data", self.n_data)?;
        let setup = Setup::new(question, Task::Predict, observer)?;
        setup.estimators(&Nonlinearity::NAMED)?;
        let estimators = setup.any_estimators(&Nonlinearity::NAMED)?;
        let mut report = setup.report("mse", &estimators, Some(setup.gamma), json!({ "n_data": self.n_data }));
        let (mut predictions, mut all_matrices) = (Vec::new(), Vec::new());
        for estimator in &estimators {
            if self.matrices {
                let matrices = match estimator.value.nonlinearity() {
                    Some(nonlinearity) => setup.problem.expectations().matrices(nonlinearity, setup.gamma),
                    None => setup
                        .problem
                        .rivals()
                        .covariance_given(&estimator.value, setup.gamma)
                        .map(|found| Matrices { covariance: Some(found), ..Matrices::default() }),
                };
                all_matrices.push(answer(matrices)?.unwrap_or_default());
            }
            predictions.push(answer(setup.problem.predict_by(&estimator.value, setup.gamma))?);
        }
        let loss = setup.loss();
        let shows_c = !question.normalized && !setup.problem.has_covariates() && *loss == Loss::Mse;
        let mut table = Table::new(
            [setup.name_heading(), &measure::trace(loss), "data part", "noise part"]
                .into_iter()
                .chain(shows_c.then_some("var(c)"))
                .chain(self.n_data.map(|_| measure::error(loss))),
        );
        let ranks = best(&predictions, |found| (found.trace, found.error));
        for ((estimator, prediction), best) in estimators.iter().zip(&predictions).zip(ranks) {
            match prediction {
                Ok(found) => {
                    table.ranked_row([estimator.name.clone()].into_iter().chain(self.cells(found, shows_c)), best)
                }
                Err(error) => table.verdict_row(setup.wording, &estimator.name, error),
            }
        }
        report.say(table);
        if let Some(found) = predictions.iter().flatten().next() {
            let size = self.n_data.map_or("for large N_d".into(), |n_data| format!("at N_d = {n_data}"));
            let sampled =
                if found.method == Method::MonteCarlo { " ± is one standard error of sampling." } else { "" };
            report.say(format!("{}, {size}.{sampled}", measure::relation(loss)));
        }
        setup.note_dominance(&mut report, predictions.iter().flatten());
        let least_var_c = predictions.iter().flatten().filter_map(|found| found.var_c_alone).reduce(f64::min);
        if least_var_c.is_some_and(|variance| variance > rules::NEEDS_LADDER * (1.0 + setup.gamma))
            && setup.problem.model().is_some()
            && !setup.problem.rests_on_observations()
        {
            report.say(
                setup.sentence(
                    Action::Run("ladder")
                        .after("Data and noise barely overlap. For log Z,")
                        .then("shows what states between them would give"),
                ),
            );
        }
        let names = if self.matrices { setup.problem.parameter_names() } else { Vec::new() };
        for (index, (estimator, prediction)) in estimators.iter().zip(&predictions).enumerate() {
            let mut values = prediction_values(prediction.as_ref().ok(), self.n_data);
            if let Some(matrices) = all_matrices.get(index) {
                values.extend(add_matrices(&mut report, &estimator.name, &names, matrices, prediction));
            }
            report.entries.push(entry(
                setup.wording,
                &estimator.name,
                prediction.as_ref().map(|found| &found.messages[..]),
                values.into(),
            ));
        }
        setup.name_estimators(&mut report.entries);
        setup.describe_table(&mut report);
        let finite = estimators
            .into_iter()
            .zip(predictions)
            .filter_map(|(estimator, found)| Some((estimator.name, found.ok()?)));
        let least = finite.min_by(|a, b| a.1.trace.total_cmp(&b.1.trace));
        report.postscript = Box::new(move || distance_from_likelihood(&setup, least.as_ref()));
        Ok(report)
    }

    fn cells(&self, found: &Prediction, shows_c: bool) -> Vec<String> {
        let mse = self.n_data.map(|n_data| digits::multiple(found, found.mse(n_data as f64), 6));
        [digits::trace(found)]
            .into_iter()
            .chain(digits::parts(found).take(2 + usize::from(shows_c)))
            .chain(mse)
            .collect()
    }
}

/// Adds the matrices to the text, and returns their keys.
fn add_matrices(
    report: &mut Report,
    nonlin: &str,
    names: &[String],
    matrices: &Matrices,
    prediction: &Result<Prediction, Refusal>,
) -> Entry {
    let mut values = fields(json!({ "parameters": names }));
    let Matrices { information, data_moment, noise_moment, mean_square, covariance, .. } = matrices;
    // Entries are taken to be as precise, for their natural size, as the trace. Without one, little is known.
    let precision = prediction.as_ref().map_or(1e-3, |found| found.error / found.trace.max(found.error));
    for (key, matrix) in
        [("I", information), ("A", data_moment), ("A_gamma", noise_moment), ("B", mean_square), ("Sigma", covariance)]
    {
        values.insert(key.into(), matrix.as_ref().map(matrix_rows).into());
        if let Some(matrix) = matrix {
            report.say(matrix_table(&format!("{key} ({nonlin})"), names, matrix, precision.max(1e-7)));
        }
    }
    values
}

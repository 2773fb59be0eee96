//! `asym verify`: repeated fits beside the prediction.

use crate::error::{Error, Refusal, Result, answer, refuse};
use crate::estimator::Estimator;
use crate::fit::Start;
use crate::fit::verify::{Observed, Verification};
use crate::message::{Flag, Wording, all_worded};
use crate::nonlinearity::Nonlinearity;
use crate::problem::Study;
use crate::report::chart::convergence::{self, Trial};
use crate::report::question::start_name;
use crate::report::render::entry::{Entry, entry};
use crate::report::render::text::Table;
use crate::report::render::{digits, measure};
use crate::report::setup::{Named, Setup, Task};
use crate::report::{Attachment, Observer, Question, Report};
use serde_json::json;

/// `asym verify`: do real fits match the prediction?
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Verify {
    /// The data sample sizes.
    pub n_data: Vec<usize>,
    /// Fits at each size.
    pub replicates: usize,
    /// Where each fit starts.
    pub start: Start,
}

impl Default for Verify {
    fn default() -> Self {
        Self { n_data: vec![10_000], replicates: 200, start: Start::Truth }
    }
}

impl Verify {
    /// Answers the question.
    pub fn run(&self, question: &Question, observer: &dyn Observer) -> Result<Report, Error> {
        self.answer(question, observer).map_err(|error| error.worded(observer.wording()))
    }

    fn answer(&self, question: &Question, observer: &dyn Observer) -> Result<Report> {
        let setup = Setup::new(question, Task::Verify, observer)?;
        let estimators = setup.any_estimators(&[Nonlinearity::Nce])?;
        let settings = json!({ "n_data": self.n_data, "replicates": self.replicates, "start": start_name(self.start) });
        let mut report = setup.report("verify", &estimators, Some(setup.gamma), settings);
        let trials = self.trials(&setup.problem, &estimators, setup.gamma, observer)?;
        let [predicted, observed] =
            ["predicted", "observed"].map(|kind| format!("{kind} {}", measure::error(setup.loss())));
        let mut table = Table::new([setup.name_heading(), "N_d", &predicted, &observed, "ratio", "coverage", "failed"]);
        let mut reasons = Vec::new();
        for trial in &trials {
            report.entries.push(describe(setup.wording, trial));
            let name = &trial.estimator.name;
            match &trial.outcome {
                Ok(found) => {
                    table.row(cells(trial, found), "");
                    reasons.extend(
                        found
                            .prediction
                            .as_ref()
                            .err()
                            .map(|error| format!("{name}: {}.", error.worded(setup.wording))),
                    );
                }
                Err(error) => table.verdict_row(setup.wording, name, error),
            }
        }
        report.say(table);
        reasons.dedup();
        reasons.push("The ratio is observed over predicted. Coverage is that of the 95% intervals.".into());
        report.say(reasons.join("\n"));
        setup.note_dominance(
            &mut report,
            trials.iter().filter_map(|trial| trial.outcome.as_ref().ok()?.prediction.as_ref().ok()),
        );
        setup.name_estimators(&mut report.entries);
        let title = setup.summary(Some(setup.gamma));
        report.chart =
            Box::new(move || Ok(Attachment::Ready(convergence::chart(title.clone(), setup.loss(), &trials))));
        Ok(report)
    }

    /// Every estimator at every size.
    pub(super) fn trials(
        &self,
        problem: &Study,
        estimators: &[Named<Estimator>],
        gamma: f64,
        observer: &dyn Observer,
    ) -> Result<Vec<Trial>> {
        if self.n_data.is_empty() {
            refuse!("there is no sample size to verify at"; Flag::NData.given("give"));
        }
        self.n_data.iter().try_for_each(|&n_data| problem.simulation().check_sizes(n_data, gamma).map(drop))?;
        observer.begin((estimators.len() * self.n_data.len()).saturating_mul(self.replicates), "fits");
        let mut trials = Vec::new();
        for estimator in estimators {
            for &n_data in &self.n_data {
                let on_fit = || observer.advance(1);
                let outcome = problem.simulation().verify_by(
                    &estimator.value,
                    gamma,
                    n_data,
                    self.replicates,
                    self.start,
                    on_fit,
                );
                trials.push(Trial { estimator: estimator.clone(), n_data, outcome: answer(outcome)? });
            }
        }
        Ok(trials)
    }
}

fn cells(trial: &Trial, found: &Verification<Refusal>) -> [String; 7] {
    let size = trial.n_data as f64;
    let predicted = match &found.prediction {
        Ok(prediction) => digits::bounded(prediction.mse(size), prediction.error / size, 4),
        Err(error) => error.status().into(),
    };
    let with_error =
        |seen: Observed| format!("{} ± {}", digits::sampled(seen.mse, seen.error), digits::error(seen.error));
    [
        trial.estimator.name.clone(),
        trial.n_data.to_string(),
        predicted,
        found.observed.map_or("-".into(), with_error),
        trial.ratio().map_or("-".into(), |ratio| digits::significant(ratio, 3)),
        found.observed.map_or("-".into(), |seen| digits::percent(seen.coverage)),
        format!("{}/{}", found.failed, found.replicates),
    ]
}

pub fn describe(wording: &dyn Wording, trial: &Trial) -> Entry {
    let (found, observed) = (trial.outcome.as_ref().ok(), trial.observed());
    let values = json!({
        "n_data": trial.n_data,
        "n_noise": found.map(|found| found.sizes.1),
        "predicted_mse": trial.predicted(),
        "observed_mse": observed.map(|seen| seen.mse),
        "observed_error": observed.map(|seen| seen.error),
        "ratio": trial.ratio(),
        "coverage": observed.map(|seen| seen.coverage),
        "replicates": found.map(|found| found.replicates),
        "failed": found.map(|found| found.failed),
    });
    let prediction = trial.outcome.as_ref().and_then(|found| found.prediction.as_ref());
    let mut warnings = prediction.map_or(Vec::new(), |prediction| prediction.messages.clone());
    if let Some((found, cause)) = found.and_then(|found| Some((found, found.first_failure.as_ref()?))) {
        let is_stable = trial.estimator.value.is_stable();
        let cause = match cause {
            Refusal::Failed(_) => {
                cause.message().or(if is_stable { "take larger samples" } else { "compare with nce" })
            }
            _ => cause.message(),
        };
        warnings.push(cause.within(&format!(
            "{} of {} fits at N_d = {} gave no estimate and are not in the observed error; the first",
            found.failed, found.replicates, trial.n_data
        )));
    }
    let mut described = entry(wording, &trial.estimator.name, prediction.map(|_| &[][..]), values);
    described["warnings"] = all_worded(&warnings, wording).into();
    described
}

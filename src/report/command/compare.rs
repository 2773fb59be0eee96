//! `asym compare`: every estimator beside maximum likelihood.

use crate::error::{Error, Result, answer};
use crate::estimator::{Estimator, Rival};
use crate::integrate::Method;
use crate::limits;
use crate::message::Action;
use crate::nonlinearity::Nonlinearity;

use crate::report::chart::efficiency;
use crate::report::render::entry::{add_estimator, entry, prediction_values};
use crate::report::render::text::Table;
use crate::report::render::{digits, measure};
use crate::report::setup::{Setup, Task, rivals_for};
use crate::report::{Attachment, Observer, Question, Report};
use crate::theory::loss::Loss;
use crate::theory::prediction::Prediction;
use serde_json::json;

const LIKELIHOOD: Estimator = Estimator::Rival(Rival::MaximumLikelihood);

/// `asym compare`: how far is each estimator from maximum likelihood?
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Compare {
    /// Also give the error with this many data points.
    pub n_data: Option<usize>,
    /// Also give the data points that bring the error down to this.
    pub target_mse: Option<f64>,
}

impl Compare {
    /// Answers the question.
    pub fn run(&self, question: &Question, observer: &dyn Observer) -> Result<Report, Error> {
        self.answer(question, observer).map_err(|error| error.worded(observer.wording()))
    }

    fn answer(&self, question: &Question, observer: &dyn Observer) -> Result<Report> {
        limits::check_sample_size("n_data", self.n_data)?;
        self.target_mse
            .map(|target| limits::within("the target MSE", target, f64::MIN_POSITIVE..=f64::MAX))
            .transpose()?;
        let setup = Setup::new(
            &Question { loss: question.loss.clone().or(Some(Loss::Theta)), ..question.clone() },
            Task::Predict,
            observer,
        )?;
        let mut estimators = if setup.has_listed() { Vec::new() } else { rivals_for(&setup.problem) };
        estimators.extend(setup.any_estimators(&Nonlinearity::NAMED)?);
        let mut report = setup.report(
            "compare",
            &estimators,
            Some(setup.gamma),
            json!({ "n_data": self.n_data, "target_mse": self.target_mse }),
        );
        let predict = |estimator: &Estimator| answer(setup.problem.predict_by(estimator, setup.gamma));
        let likelihood = predict(&LIKELIHOOD)?;
        let predictions = estimators.iter().map(|estimator| predict(&estimator.value)).collect::<Result<Vec<_>>>()?;

        let (loss, best) = (setup.loss(), likelihood.as_ref().ok());
        let heading = measure::trace(loss);
        let mut table = Table::new(
            ["estimator", &heading, "efficiency"]
                .into_iter()
                .chain(self.n_data.map(|_| measure::error(loss)))
                .chain(self.target_mse.map(|_| "N_d needed")),
        );
        for (estimator, prediction) in estimators.iter().zip(&predictions) {
            let found = prediction.as_ref().ok();
            let share = best.zip(found).and_then(|(best, found)| efficiency(best, found));
            let mut values = prediction_values(found, self.n_data);
            values.shift_insert(2, "efficiency".into(), share.map(|share| share.0).into());
            values.shift_insert(3, "efficiency_error".into(), share.map(|share| share.1).into());
            let needed = self.target_mse.map(|target| {
                found
                    .map(|found| (found.trace / target).ceil().max(1.0))
                    .filter(|count| *count < 9e15)
                    .map(|count| count as u64)
            });
            values.extend(needed.map(|count| ("n_needed".into(), count.into())));
            report.entries.push(entry(
                setup.wording,
                &estimator.name,
                prediction.as_ref().map(|found| &found.messages[..]),
                values.into(),
            ));
            match prediction {
                Ok(found) => {
                    let error = self.n_data.map(|n_data| digits::multiple(found, found.mse(n_data as f64), 6));
                    let share = share.map_or("-".into(), |(share, error)| percent(found, share, error));
                    table.row(
                        [estimator.name.clone(), digits::trace(found), share]
                            .into_iter()
                            .chain(error)
                            .chain(needed.map(|count| count.map_or("-".into(), |count| count.to_string()))),
                        "",
                    );
                }
                Err(error) => table.verdict_row(setup.wording, &estimator.name, error),
            }
        }
        report.entries.iter_mut().for_each(add_estimator);
        report.say(table);
        let sampled = predictions.iter().flatten().any(|found| found.method == Method::MonteCarlo);
        report.say(match &likelihood {
            Ok(_) => format!(
                "Efficiency is the share of the data with which maximum likelihood would do as well.{}",
                if sampled { " ± is one standard error of sampling." } else { "" }
            ),
            Err(_) if estimators.iter().any(|estimator| estimator.value == LIKELIHOOD) => {
                "There is no efficiency without maximum likelihood.".into()
            }
            Err(error) => {
                format!("There is no efficiency, as maximum likelihood has no value: {}.", error.worded(setup.wording))
            }
        });
        setup.note_dominance(&mut report, predictions.iter().flatten());
        setup.describe_table(&mut report);
        report.chart = Box::new(move || {
            Ok(match &likelihood {
                Ok(best) => Attachment::Ready(efficiency::chart(&setup, &estimators, best.trace)),
                Err(_) => Attachment::Absent("maximum likelihood has no value"),
            })
        });
        Ok(report)
    }
}

/// Maximum likelihood's trace over another, and the error of that.
fn efficiency(best: &Prediction, other: &Prediction) -> Option<(f64, f64)> {
    let share = Some(best.trace / other.trace).filter(|share| share.is_finite() && other.trace > other.error)?;
    Some((share, if best == other { 0.0 } else { (best.error + share * other.error) / other.trace }))
}

fn percent(prediction: &Prediction, share: f64, error: f64) -> String {
    format!("{}%", digits::beside(prediction, 100.0 * share, 100.0 * error, 4).replace("100.00", "100.0"))
}

/// The last line of `mse`, where it costs little. `least` is the best estimator there.
pub fn distance_from_likelihood(setup: &Setup, least: Option<&(String, Prediction)>) -> Option<String> {
    let problem = &setup.problem;
    let best = problem.rivals().has_cheap_likelihood().then(|| problem.predict_by(&LIKELIHOOD, 1.0).ok())??;
    let share = least.and_then(|(name, found)| {
        let (share, error) = efficiency(&best, found)?;
        Some(format!(", so {name} is {} efficient", percent(found, share, error)))
    });
    let trace = digits::multiple(&best, best.trace, 4);
    Some(
        setup.sentence(
            Action::Run("compare")
                .after(&format!("Maximum likelihood would give {trace}{}; see", share.unwrap_or_default())),
        ),
    )
}

//! `asym gamma-opt`: the best split of a budget between data and noise.

use crate::error::{Error, Refusal, Result, answer, refuse};
use crate::estimator::Estimator;
use crate::format::short;
use crate::limits;
use crate::message::{Flag, message};
use crate::noise::NoiseSpec;
use crate::nonlinearity::Nonlinearity;
use crate::problem::Study;
use crate::report::chart::budget;
use crate::report::question::method_name;
use crate::report::render::entry::{entry, fields};
use crate::report::render::text::{Table, best};
use crate::report::render::{digits, measure};
use crate::report::setup::{Named, Setup, Task};
use crate::report::{Attachment, Observer, Question, Report};
use crate::theory::ratio::BestRatio;
use serde_json::json;

/// Whole numbers above this are no longer exact in double precision.
const MOST_POINTS: f64 = 9e15;

/// `asym gamma-opt`: how do I split my samples between data and noise?
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct GammaOpt {
    /// Give the sample sizes for this budget, counted in noise points.
    pub n_total: Option<usize>,
    /// Give the cheapest sample sizes that reach this mean squared error.
    pub target_mse: Option<f64>,
    /// The price of a data point, in noise points.
    pub data_cost: f64,
}

impl Default for GammaOpt {
    fn default() -> Self {
        Self { n_total: None, target_mse: None, data_cost: 1.0 }
    }
}

/// Whole sample sizes, and the error with exactly those.
struct Plan {
    n_data: u64,
    n_noise: u64,
    mse: f64,
}

impl GammaOpt {
    /// Answers the question.
    pub fn run(&self, question: &Question, observer: &dyn Observer) -> Result<Report, Error> {
        self.answer(question, observer).map_err(|error| error.worded(observer.wording()))
    }

    fn answer(&self, question: &Question, observer: &dyn Observer) -> Result<Report> {
        if let Some(target) = self.target_mse {
            limits::within("the target MSE", target, f64::from_bits(1)..=f64::MAX)?;
        }
        let setup = Setup::new(question, Task::ChooseGamma, observer)?;

        let optimal = matches!(setup.problem.noise_spec(), Some(NoiseSpec::Optimal));
        let estimators = setup.any_estimators(if optimal {
            &[Nonlinearity::Is, Nonlinearity::Nce]
        } else {
            &Nonlinearity::NAMED
        })?;
        let settings = json!({ "n_total": self.n_total, "target_mse": self.target_mse, "data_cost": self.data_cost });
        let mut report = setup.report("gamma-opt", &estimators, None, settings);
        let planned = self.n_total.is_some() || self.target_mse.is_some();

        let mut results = Vec::new();
        for estimator in &estimators {
            results.push(match answer(setup.problem.best_ratio_by(&estimator.value, self.data_cost))? {
                Ok(ratio) => self.plan(&setup.problem, estimator, &ratio)?.map(|plan| (ratio, plan)),
                Err(error) => Err(error),
            });
        }
        let ranks = best(&results, |(ratio, _)| (ratio.scaled_mse, ratio.error));
        let error = measure::error(setup.loss());
        let mut table = Table::new(
            [setup.name_heading(), "best gamma", &format!("budget x {error}")]
                .into_iter()
                .chain(["N_d", "N_n", error].into_iter().filter(|_| planned)),
        );
        for ((estimator, result), best) in estimators.iter().zip(&results).zip(ranks) {
            let (ratio, plan) = result.as_ref().map_or((None, None), |(ratio, plan)| (Some(ratio), plan.as_ref()));
            let mut values = fields(json!({
                "gamma": ratio.map(|ratio| ratio.gamma),
                "scaled_mse": ratio.map(|ratio| ratio.scaled_mse),
                "error": ratio.map(|ratio| ratio.error),
                "trace": ratio.map(|ratio| ratio.prediction.trace),
                "method": ratio.map(|ratio| method_name(ratio.prediction.method)),
            }));
            if planned {
                values.extend(fields(json!({ "n_data": plan.map(|plan| plan.n_data), "n_noise": plan.map(|plan| plan.n_noise), "mse": plan.map(|plan| plan.mse) })));
            }
            report.entries.push(entry(
                setup.wording,
                &estimator.name,
                result.as_ref().map(|(ratio, _)| &ratio.prediction.messages[..]),
                values.into(),
            ));
            match result {
                Ok((ratio, _)) => {
                    table.ranked_row([estimator.name.clone()].into_iter().chain(cells(ratio, plan)), best)
                }
                Err(error) => table.verdict_row(setup.wording, &estimator.name, error),
            }
        }
        setup.name_estimators(&mut report.entries);
        report.say(table);
        let price = if self.data_cost == 1.0 { String::new() } else { format!("{} ", short(self.data_cost)) };
        report.say(format!("gamma = N_d / N_n, and the budget is {price}N_d + N_n."));
        for (_, (ratio, _)) in estimators
            .iter()
            .zip(&results)
            .filter_map(|(estimator, result)| Some((estimator, result.as_ref().ok()?)))
            .filter(|found| found.0.value == Estimator::Ranking)
        {
            report
                .say(format!("For ranking, that is K = {:.0} noise points for each data point.", ratio.gamma.recip()));
        }
        setup.note_dominance(&mut report, results.iter().flatten().map(|(ratio, _)| &ratio.prediction));
        setup.describe_table(&mut report);

        let ratios: Vec<_> = results.into_iter().map(|result| result.map(|(ratio, _)| ratio)).collect();
        let (n_total, points) = (self.n_total, if optimal { 13 } else { 81 });
        report.chart = Box::new(move || {
            let curves = budget::curves(&setup.problem, &estimators, &ratios, n_total, points);
            Ok(Attachment::Ready(budget::chart(setup.summary(None), setup.loss(), &curves, n_total)))
        });
        Ok(report)
    }

    fn plan(&self, problem: &Study, estimator: &Named<Estimator>, ratio: &BestRatio) -> Result<Result<Option<Plan>>> {
        let (n_data, n_noise) = match (self.n_total, self.target_mse) {
            (Some(budget), _) => {
                let (budget, most) = (budget as f64, ((budget as f64 - 1.0) / self.data_cost).floor());
                if most < 1.0 {
                    refuse!(
                        [Flag::NTotal] "is {budget}, which does not pay for one data point and one noise point"; "give a larger budget"
                    );
                }
                let n_data = ratio.counts(budget).0.round().clamp(1.0, most);
                (n_data, (budget - self.data_cost * n_data).floor().max(1.0))
            }
            (None, Some(target)) => {
                let (n_data, n_noise) = ratio.counts(ratio.scaled_mse / target);
                (n_data.ceil().max(1.0), n_noise.ceil().max(1.0))
            }
            (None, None) => return Ok(Ok(None)),
        };
        let whole = ratio.gamma.recip().round();
        let n_data = if estimator.value == Estimator::Ranking && self.n_total.is_some() {
            n_data.min(ratio.counts(self.data_cost * n_data + n_noise).0.floor().max(1.0))
        } else {
            n_data
        };
        let n_noise = if estimator.value == Estimator::Ranking { n_data * whole } else { n_noise };
        if n_data.max(n_noise) > MOST_POINTS {
            return Ok(Err(Refusal::Unreliable(message!("that takes more than 9e15 points"; "ask for less"))));
        }
        let prediction = problem.predict_by(&estimator.value, (n_data / n_noise).clamp(1e-12, 1e12));
        Ok(prediction
            .map(|found| Some(Plan { n_data: n_data as u64, n_noise: n_noise as u64, mse: found.mse(n_data) })))
    }
}

fn cells(ratio: &BestRatio, plan: Option<&Plan>) -> Vec<String> {
    let prediction = &ratio.prediction;
    let mut cells = vec![
        digits::beside(prediction, ratio.gamma, ratio.gamma_error.max(1e-12 * ratio.gamma), 5),
        digits::multiple(prediction, ratio.scaled_mse, 7),
    ];
    if let Some(plan) = plan {
        cells.extend([plan.n_data.to_string(), plan.n_noise.to_string(), digits::multiple(prediction, plan.mse, 4)]);
    }
    cells
}

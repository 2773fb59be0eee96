//! `asym gamma-opt`: the best split of a budget between data and noise.

use crate::args::{Estimator, ProblemArgs, values};
use crate::failure::{Outcome, answer, usage};
use crate::output::digits;
use crate::output::entry::{entry, fields, method_name};
use crate::output::text::{Table, best};
use crate::plot::budget;
use asym::{BestRatio, NoiseSpec, Nonlinearity, Problem};
use serde_json::json;
use std::path::PathBuf;

/// Whole numbers above this are no longer exact in double precision.
const MOST_POINTS: f64 = 9e15;

#[derive(clap::Args)]
pub struct GammaOpt {
    /// Give the sample sizes for this budget, counted in noise points
    #[arg(long, value_name = "N", allow_hyphen_values = true, value_parser = values::sample_size, conflicts_with = "target_mse")]
    n_total: Option<usize>,
    /// Give the cheapest sample sizes that reach this mean squared error
    #[arg(long, value_name = "E", allow_hyphen_values = true, value_parser = values::positive)]
    target_mse: Option<f64>,
    /// The price of a data point, in noise points
    #[arg(long, value_name = "C", default_value = "1", allow_hyphen_values = true, value_parser = values::positive)]
    data_cost: f64,
    /// Draw the error against gamma, as SVG or PNG
    #[arg(long, value_name = "FILE", value_parser = values::plot_file)]
    plot: Option<PathBuf>,
    #[command(flatten)]
    problem: ProblemArgs,
}

/// Whole sample sizes, and the error with exactly those.
struct Plan {
    n_data: u64,
    n_noise: u64,
    mse: f64,
}

impl GammaOpt {
    pub fn run(self) -> Outcome {
        let setup = self.problem.setup()?;
        ProblemArgs::warn_unused(self.problem.gamma.is_some(), "--gamma", "gamma-opt chooses it");
        let optimal = matches!(setup.problem.noise_spec(), Some(NoiseSpec::Optimal));
        let estimators =
            setup.estimators(if optimal { &[Nonlinearity::Is, Nonlinearity::Nce] } else { &Nonlinearity::NAMED })?;
        let own = json!({ "n_total": self.n_total, "target_mse": self.target_mse, "data_cost": self.data_cost });
        let mut report = setup.report("gamma-opt", &estimators, None, own);
        let planned = self.n_total.is_some() || self.target_mse.is_some();

        let mut results = Vec::new();
        for estimator in &estimators {
            results.push(match answer(setup.problem.best_ratio(&estimator.nonlinearity, self.data_cost))? {
                Ok(ratio) => self.plan(&setup.problem, estimator, &ratio)?.map(|plan| (ratio, plan)),
                Err(error) => Err(error),
            });
        }
        let ranks = best(
            &results
                .iter()
                .map(|result| result.as_ref().ok().map(|(ratio, _)| (ratio.scaled_mse, ratio.error)))
                .collect::<Vec<_>>(),
        );
        let mut table = Table::new(
            ["nonlin", "best gamma", "budget x MSE"]
                .into_iter()
                .chain(["N_d", "N_n", "MSE"].into_iter().filter(|_| planned)),
        );
        for ((estimator, result), best) in estimators.iter().zip(&results).zip(ranks) {
            let (ratio, plan) = result.as_ref().map_or((None, None), |(ratio, plan)| (Some(ratio), plan.as_ref()));
            let mut values = fields(json!({
                "gamma": ratio.map(|ratio| ratio.gamma),
                "scaled_mse": ratio.map(|ratio| ratio.scaled_mse),
                "error": ratio.map(|ratio| ratio.error),
                "trace": ratio.map(|ratio| ratio.prediction.trace),
                "method": ratio.map(|ratio| method_name(&ratio.prediction)),
            }));
            if planned {
                values.extend(fields(json!({ "n_data": plan.map(|plan| plan.n_data), "n_noise": plan.map(|plan| plan.n_noise), "mse": plan.map(|plan| plan.mse) })));
            }
            report.entries.push(entry(
                &estimator.name,
                result.as_ref().map(|(ratio, _)| &ratio.prediction.warnings[..]),
                values.into(),
            ));
            match result {
                Ok((ratio, _)) => {
                    table.ranked_row([estimator.name.clone()].into_iter().chain(cells(ratio, plan)), best)
                }
                Err(error) => table.verdict_row(&estimator.name, error),
            }
        }
        report.say(table);
        let price = if self.data_cost == 1.0 { String::new() } else { format!("{} ", digits::short(self.data_cost)) };
        report.say(format!("gamma = N_d / N_n, and the budget is {price}N_d + N_n."));
        report.print()?;

        let Some(file) = &self.plot else { return Ok(()) };
        let ratios: Vec<_> = results.into_iter().map(|result| result.map(|(ratio, _)| ratio)).collect();
        let curves = budget::curves(&setup.problem, &estimators, &ratios, self.n_total, if optimal { 13 } else { 81 });
        budget::chart(setup.summary(None), &curves, self.n_total).save(file)
    }

    fn plan(&self, problem: &Problem, estimator: &Estimator, ratio: &BestRatio) -> Outcome<asym::Result<Option<Plan>>> {
        let (n_data, n_noise) = match (self.n_total, self.target_mse) {
            (Some(budget), _) => {
                let (budget, most) = (budget as f64, ((budget as f64 - 1.0) / self.data_cost).floor());
                if most < 1.0 {
                    usage!(
                        "--n-total {budget} does not pay for one data point and one noise point; give a larger budget"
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
        if n_data.max(n_noise) > MOST_POINTS {
            return Ok(Err(asym::Error::Unreliable("that takes more than 9e15 points; ask for less".into())));
        }
        let prediction = problem.predict(&estimator.nonlinearity, (n_data / n_noise).clamp(1e-12, 1e12));
        Ok(prediction
            .map(|found| Some(Plan { n_data: n_data as u64, n_noise: n_noise as u64, mse: found.mse(n_data) })))
    }
}

fn cells(ratio: &BestRatio, plan: Option<&Plan>) -> Vec<String> {
    let prediction = &ratio.prediction;
    let mut cells = vec![
        digits::beside(prediction, ratio.gamma, ratio.gamma_error, 5),
        digits::multiple(prediction, ratio.scaled_mse, 7),
    ];
    if let Some(plan) = plan {
        cells.extend([plan.n_data.to_string(), plan.n_noise.to_string(), digits::multiple(prediction, plan.mse, 4)]);
    }
    cells
}

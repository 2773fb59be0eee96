//! `asym verify`: repeated fits beside the prediction.

use crate::args::{Estimator, ProblemArgs, StartName, name_of, values};
use crate::failure::{Outcome, answer};
use crate::output::entry::{Entry, entry, status_of};
use crate::output::text::Table;
use crate::output::{digits, progress};
use crate::plot::convergence::{self, Trial};
use asym::{Nonlinearity, Problem, Start};
use serde_json::json;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Verify {
    /// A comma list of data sample sizes
    #[arg(long, value_name = "LIST", default_value = "10000", value_delimiter = ',', allow_hyphen_values = true, value_parser = values::sample_size)]
    n_data: Vec<usize>,
    /// Fits at each size
    #[arg(long, value_name = "N", default_value = "200", allow_hyphen_values = true, value_parser = values::count::<2, 1_000_000>)]
    replicates: usize,
    /// Where each fit starts
    #[arg(long, value_enum, ignore_case = true, default_value = "truth")]
    start: StartName,
    /// Draw predicted and observed error against the sample size, as SVG or PNG
    #[arg(long, value_name = "FILE", value_parser = values::plot_file)]
    plot: Option<PathBuf>,
    #[command(flatten)]
    problem: ProblemArgs,
}

impl Verify {
    pub fn run(self) -> Outcome {
        let setup = self.problem.setup()?;
        let estimators = setup.estimators(&[Nonlinearity::Nce])?;
        let own = json!({ "n_data": self.n_data, "replicates": self.replicates, "start": name_of(self.start) });
        let mut report = setup.report("verify", &estimators, Some(setup.gamma), own);
        let trials =
            run_trials(&setup.problem, &estimators, setup.gamma, &self.n_data, self.replicates, self.start.into())?;
        let mut table = Table::new(["nonlin", "N_d", "predicted MSE", "observed MSE", "ratio", "coverage", "failed"]);
        let mut reasons = Vec::new();
        for trial in &trials {
            report.entries.push(describe(trial));
            let name = &trial.estimator.name;
            match &trial.outcome {
                Ok(found) => {
                    let cells = [
                        name.clone(),
                        trial.n_data.to_string(),
                        found.prediction.as_ref().map_or_else(
                            |error| status_of(error).into(),
                            |p| digits::bounded(p.mse(trial.n_data as f64), p.error / trial.n_data as f64, 4),
                        ),
                        found.observed.map_or("-".into(), |seen| {
                            format!("{} ± {}", digits::sampled(seen.mse, seen.error), digits::error(seen.error))
                        }),
                        trial.ratio().map_or("-".into(), |ratio| digits::significant(ratio, 3)),
                        found.observed.map_or("-".into(), |seen| digits::percent(seen.coverage)),
                        format!("{}/{}", found.failed, found.replicates),
                    ];
                    table.row(cells, "");
                    reasons.extend(found.prediction.as_ref().err().map(|error| format!("{name}: {error}.")));
                }
                Err(error) => table.verdict_row(name, error),
            }
        }
        report.say(table);
        reasons.dedup();
        reasons.push("The ratio is observed over predicted. Coverage is that of the 95% intervals.".into());
        report.say(reasons.join("\n"));
        report.print()?;
        self.plot.map_or(Ok(()), |file| convergence::chart(setup.summary(Some(setup.gamma)), &trials).save(&file))
    }
}

/// Every estimator at every size, under one progress bar.
pub fn run_trials(
    problem: &Problem,
    estimators: &[Estimator],
    gamma: f64,
    sizes: &[usize],
    replicates: usize,
    start: Start,
) -> Outcome<Vec<Trial>> {
    for &n_data in sizes {
        problem.check_sizes(n_data, gamma)?;
    }
    let bar = progress::bar(estimators.len() * sizes.len() * replicates, "fits");
    let run = |(estimator, &n_data): (&Estimator, &usize)| {
        let outcome = answer(problem.verify(&estimator.nonlinearity, gamma, n_data, replicates, start, || bar.inc(1)))?;
        Ok(Trial { estimator: estimator.clone(), n_data, outcome })
    };
    estimators.iter().flat_map(|estimator| sizes.iter().map(move |size| (estimator, size))).map(run).collect()
}

pub fn describe(trial: &Trial) -> Entry {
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
    let mut warnings = prediction.map_or(Vec::new(), |prediction| prediction.warnings.clone());
    if let Some((found, cause)) = found.and_then(|found| Some((found, found.first_failure.as_ref()?))) {
        warnings.push(format!(
            "{} of {} fits at N_d = {} gave no estimate and are not in the observed error; the first: {cause}",
            found.failed, found.replicates, trial.n_data
        ));
    }
    let mut described = entry(&trial.estimator.name, prediction.map(|_| &[][..]), values);
    described["warnings"] = warnings.into();
    described
}

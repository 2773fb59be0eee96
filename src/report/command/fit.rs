//! `asym fit`: an estimate with standard errors.

use crate::error::{Result, answer, refuse};
use crate::fit::{Fit as Estimate, Start};
use crate::format::short;
use crate::nonlinearity::Nonlinearity;
use crate::report::question::start_name;
use crate::report::render::digits;
use crate::report::render::entry::{Entry, entry, status_of};
use crate::report::render::text::{Table, verdict};
use crate::report::setup::{Estimator, Setup};
use crate::report::{Observer, Question, Report};
use serde_json::json;

/// The keys that hold one value for each parameter. In CSV each parameter gets a row.
const PER_PARAMETER: [&str; 7] = ["parameters", "estimate", "std_error", "lower", "upper", "noise_share", "truth"];

/// `asym fit`: what is the estimate, from observations, a table or simulated data?
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Fit {
    /// Simulate this many data points from the model.
    pub n_data: Option<usize>,
    /// Where a fit to simulated data starts.
    pub start: Start,
}

impl Fit {
    /// Answers the question.
    pub fn run(&self, question: &Question, observer: &dyn Observer) -> Result<Report> {
        let setup = Setup::for_fit(question, observer)?;
        let estimators = setup.estimators(&[Nonlinearity::Nce])?;
        let gamma = self.gamma(&setup)?;
        let start = self.n_data.map(|_| start_name(self.start));
        let mut report = setup.report("fit", &estimators, gamma, json!({ "n_data": self.n_data, "start": start }));
        let mut failures = Vec::new();
        for estimator in &estimators {
            let result = answer(self.fit(&setup, estimator))?;
            let described = describe(estimator, &result);
            report.csv_rows.extend(rows_by_parameter(&described));
            report.entries.push(described);
            match result {
                Ok(fit) => report.say(explain(estimator, &fit)),
                Err(error) => {
                    report.say(format!("{}  {}", estimator.name, verdict(&error)));
                    failures.push(format!("{} ({})", estimator.name, status_of(&error)));
                }
            }
        }
        report.failure = (!failures.is_empty()).then(|| format!("no estimate from {}", failures.join(", ")));
        Ok(report)
    }

    /// A table's rows fix the ratio.
    fn gamma(&self, setup: &Setup) -> Result<Option<f64>> {
        let Some(table) = setup.subject.table() else { return Ok(Some(setup.gamma)) };
        if setup.question.normalized || setup.question.noise.is_some() {
            refuse!(
                "a fit to a table always estimates c against the table's own noise; leave out --normalized and --noise"
            );
        }
        let ratio = Some(table.sizes().0 as f64 / table.sizes().1 as f64).filter(|ratio| ratio.is_finite());
        if let (Some(given), Some(ratio)) = (setup.question.gamma, ratio)
            && (given / ratio - 1.0).abs() > 1e-3
        {
            refuse!("--gamma is {given}, but the table's rows make it {}; leave --gamma out", short(ratio));
        }
        Ok(ratio)
    }

    fn fit(&self, setup: &Setup, estimator: &Estimator) -> Result<Estimate> {
        let nonlinearity = &estimator.nonlinearity;
        match (setup.subject.table(), &setup.subject.observations, self.n_data) {
            (Some(table), ..) => table.fit(nonlinearity),
            (_, Some(observations), _) => setup.problem.fit(nonlinearity, setup.gamma, &observations.values),
            (_, _, Some(n_data)) => setup.problem.simulate(nonlinearity, setup.gamma, n_data, self.start),
            _ => refuse!("there is nothing to fit; give --data FILE, --table FILE, or --n-data N to simulate"),
        }
    }
}

fn describe(estimator: &Estimator, result: &Result<Estimate>) -> Entry {
    let fit = result.as_ref().ok();
    let ends = fit.map(|fit| fit.intervals().into_iter().unzip::<_, _, Vec<_>, Vec<_>>());
    let values = json!({
        "parameters": fit.map(|fit| &fit.parameters),
        "estimate": fit.map(|fit| &fit.estimate),
        "std_error": fit.map(|fit| &fit.std_error),
        "lower": ends.as_ref().map(|ends| &ends.0),
        "upper": ends.as_ref().map(|ends| &ends.1),
        "noise_share": fit.map(|fit| &fit.noise_share),
        "truth": fit.and_then(|fit| fit.truth.as_ref()),
        "c": fit.and_then(|fit| fit.c_std_error.map(|_| -fit.log_z)),
        "c_std_error": fit.and_then(|fit| fit.c_std_error),
        "log_z": fit.map(|fit| fit.log_z),
        "n_data": fit.map(|fit| fit.sizes.0),
        "n_noise": fit.map(|fit| fit.sizes.1),
        "centre": fit.and_then(|fit| fit.centre.as_ref()),
        "iterations": fit.map(|fit| fit.iterations),
    });
    let mut described = entry(&estimator.name, result.as_ref().map(|fit| &fit.warnings[..]), values);
    if fit.is_some() {
        described["status"] = "converged".into();
    }
    described
}

fn rows_by_parameter(described: &Entry) -> Vec<Entry> {
    let row = |index: usize| {
        let mut row = described.clone();
        for key in PER_PARAMETER {
            row[key] = described[key].get(index).cloned().into();
        }
        row
    };
    (0..described["parameters"].as_array().map_or(1, Vec::len)).map(row).collect()
}

fn explain(estimator: &Estimator, fit: &Estimate) -> String {
    let mut table = Table::new(
        ["parameter", "estimate", "std error", "95% from", "to", "noise share"]
            .into_iter()
            .chain(fit.truth.as_ref().map(|_| "truth")),
    );
    for (k, (low, high)) in fit.intervals().into_iter().enumerate() {
        let error = fit.std_error[k];
        let show = |value: f64| digits::sampled(value, error);
        let cells = [
            fit.parameters[k].clone(),
            show(fit.estimate[k]),
            digits::error(error),
            show(low),
            show(high),
            format!("{:.0}%", 100.0 * fit.noise_share[k]),
        ];
        table.row(cells.into_iter().chain(fit.truth.as_ref().map(|truth| show(truth[k]))), "");
    }
    let log_z = fit.c_std_error.map_or_else(
        || format!("log Z = {} at the estimate.", short(fit.log_z)),
        |error| format!("log Z = {} ± {}.", digits::sampled(fit.log_z, error), digits::error(error)),
    );
    let centre = fit.centre.as_ref().map_or(String::new(), |centre| {
        format!(
            "\nThe data were centred on ({}).",
            centre.iter().map(|&mean| short(mean)).collect::<Vec<_>>().join(", ")
        )
    });
    let (n_data, n_noise) = fit.sizes;
    format!(
        "{} converged in {} iterations on {n_data} data and {n_noise} noise points.\n\n{table}\n{log_z} More noise would remove the noise share of each variance.{centre}",
        estimator.name, fit.iterations
    )
}

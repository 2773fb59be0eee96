//! `asym noise-opt`: the best noise of all, or the best of a family.

use super::noise_grid;
use crate::args::{Estimator, ProblemArgs, Setup, name_of, values};
use crate::failure::{Outcome, answer, usage};
use crate::output::digits;
use crate::output::entry::{Entry, entry, fields, prediction_values};
use crate::output::text::{Table, verdict};
use asym::{Family, NoiseSpec, Nonlinearity, Prediction, Problem};
use serde_json::{Value, json};
use std::path::PathBuf;

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
enum FamilyName {
    /// The data's Gaussian, scaled by 1/50 to 50
    Gaussian,
    /// Generalised Gaussians of shape 1/4 to 16 and scale 1/10 to 10
    Gengauss,
    /// The model itself at other parameters
    Model,
}

#[derive(clap::Args)]
pub struct NoiseOpt {
    /// Search this family, for any nonlinearity, instead of all densities
    #[arg(long, value_enum, ignore_case = true)]
    family: Option<FamilyName>,
    /// Choose gamma too, for a fixed budget
    #[arg(long, conflicts_with = "gamma")]
    with_gamma: bool,
    /// With --with-gamma, the price of a data point in noise points [default: 1]
    #[arg(long, value_name = "C", requires = "with_gamma", allow_hyphen_values = true, value_parser = values::positive)]
    data_cost: Option<f64>,
    /// Draw the data density and the best noise, as SVG or PNG
    #[arg(long, value_name = "FILE", value_parser = values::plot_file)]
    plot: Option<PathBuf>,
    /// Write both densities on a grid, as CSV
    #[arg(long, value_name = "FILE", value_parser = values::output_file)]
    grid: Option<PathBuf>,
    #[command(flatten)]
    problem: ProblemArgs,
}

/// The best noise for one nonlinearity.
pub struct Found {
    pub noise: NoiseSpec,
    /// The problem under that noise.
    pub problem: Problem,
    pub gamma: f64,
    prediction: Prediction,
    /// Keys for the JSON, and the same facts for the text.
    extra: Entry,
    remarks: Vec<String>,
}

impl NoiseOpt {
    pub fn run(self) -> Outcome {
        let setup = self.problem.setup()?;
        if setup.subject.table().is_some() && (self.plot.is_some() || self.grid.is_some()) {
            usage!(
                "a table has no density to draw or export; leave out --plot and --grid, or give the model with --log-density"
            );
        }
        let estimators = setup.estimators(&[Nonlinearity::Is])?;
        let optimal = setup.problem.noise(NoiseSpec::Optimal);
        for estimator in estimators.iter().filter(|_| self.family.is_none()) {
            optimal.check(&estimator.nonlinearity, setup.gamma)?;
        }
        let gamma = (!self.with_gamma).then_some(setup.gamma);
        let own =
            json!({ "family": self.family.map(name_of), "with_gamma": self.with_gamma, "data_cost": self.data_cost });
        let mut report = setup.report("noise-opt", &estimators, gamma, own);

        let mut results = Vec::new();
        for estimator in &estimators {
            let found = answer(match self.family {
                Some(family) => self.in_family(&setup, family, estimator),
                None => self.free_form(&optimal, estimator, setup.gamma),
            })?;
            let (values, text) = self.compare(&setup, estimator, found.as_ref().ok());
            report.entries.push(entry(
                &estimator.name,
                found.as_ref().map(|found| &found.prediction.warnings[..]),
                values.into(),
            ));
            report.say(found.as_ref().map_or_else(|error| format!("{}  {}", estimator.name, verdict(error)), |_| text));
            results.extend(found.ok().map(|found| (estimator, found)));
        }
        report.print()?;
        noise_grid::write(&setup, gamma, &results, self.plot.as_deref(), self.grid.as_deref())
    }

    fn cost(&self) -> f64 {
        self.data_cost.unwrap_or(1.0)
    }

    fn free_form(&self, optimal: &Problem, estimator: &Estimator, gamma: f64) -> asym::Result<Found> {
        let gamma =
            if self.with_gamma { optimal.best_ratio(&estimator.nonlinearity, self.cost())?.gamma } else { gamma };
        let best = optimal.best_noise(&estimator.nonlinearity, gamma)?;
        let show = |value: f64, error: f64| digits::beside(&best.prediction, value, error, 7);
        let remarks = [
            best.normalizer.map(|(z, error)| {
                format!("The density is Theorem 4's, p_d |I^-1 psi| / Z, with Z = {}.", show(z, error))
            }),
            best.empty_mass.map(|(mass, _)| {
                format!(
                    "The density is p_d max(0, kappa |I^-1 psi| - gamma). It is zero on {} of the data's mass.",
                    digits::percent(mass)
                )
            }),
        ];
        let extra = fields(json!({
            "normalizer": best.normalizer.map(|pair| pair.0),
            "normalizer_error": best.normalizer.map(|pair| pair.1),
            "empty_mass": best.empty_mass.map(|pair| pair.0),
        }));
        Ok(Found {
            noise: NoiseSpec::Optimal,
            problem: optimal.clone(),
            gamma,
            remarks: remarks.into_iter().flatten().collect(),
            prediction: best.prediction,
            extra,
        })
    }

    fn in_family(&self, setup: &Setup, family: FamilyName, estimator: &Estimator) -> asym::Result<Found> {
        let family = match family {
            FamilyName::Gaussian => Family::Gaussian,
            FamilyName::Gengauss => Family::GenGauss,
            FamilyName::Model => Family::Model,
        };
        let mut best = if self.with_gamma {
            setup.problem.best_member_and_ratio(family, &estimator.nonlinearity, self.cost())?
        } else {
            setup.problem.best_member(family, &estimator.nonlinearity, setup.gamma)?
        };
        if best.on_edge {
            best.prediction
                .warnings
                .push("the best noise lies on the edge of the searched range; a better one may lie beyond".into());
        }
        let others = &best.other_optima;
        let mut extra = fields(json!({
            "on_edge": best.on_edge,
            "other_optima": others.iter().map(|(noise, trace)| json!({ "noise": noise.to_string(), "trace": trace })).collect::<Value>(),
        }));
        extra.extend(best.noise.keys().into_iter().map(|(key, value)| (key.into(), value.into())));
        let remarks = others.iter().map(|(noise, trace)| {
            format!("Another local optimum is {noise}, with trace {}.", digits::multiple(&best.prediction, *trace, 6))
        });
        let remarks = remarks.collect();
        Ok(Found {
            problem: setup.problem.noise(best.noise.clone()),
            noise: best.noise,
            gamma: best.gamma,
            prediction: best.prediction,
            extra,
            remarks,
        })
    }

    /// The keys and the text that set the best noise beside that of `--noise`.
    fn compare(&self, setup: &Setup, estimator: &Estimator, found: Option<&Found>) -> (Entry, String) {
        let baseline = if self.with_gamma {
            setup.problem.best_ratio(&estimator.nonlinearity, self.cost()).map(|best| (best.gamma, best.prediction))
        } else {
            setup.problem.predict(&estimator.nonlinearity, setup.gamma).map(|prediction| (setup.gamma, prediction))
        };
        let scaled = |gamma: f64, prediction: &Prediction| (self.cost() + gamma.recip()) * prediction.trace;
        let (own, other) = (
            found.map(|found| scaled(found.gamma, &found.prediction)),
            baseline.as_ref().ok().map(|(gamma, prediction)| scaled(*gamma, prediction)),
        );
        let gain = own.zip(other).map(|(own, other)| other / own).filter(|gain| gain.is_finite());

        let mut values = prediction_values(found.map(|found| &found.prediction), None);
        values.extend(fields(json!({
            "noise": found.map(|found| found.noise.to_string()),
            "gamma": found.map(|found| found.gamma),
            "trace_baseline": baseline.as_ref().ok().map(|(_, prediction)| prediction.trace),
            "status_baseline": baseline.as_ref().map_or_else(crate::output::entry::status_of, |_| "finite"),
            "gain": gain,
        })));
        if self.with_gamma {
            let gamma_baseline = baseline.as_ref().ok().map(|pair| pair.0);
            values.extend(fields(
                json!({ "scaled_mse": own, "scaled_mse_baseline": other, "gamma_baseline": gamma_baseline }),
            ));
        }
        let absent: &[&str] = match self.family {
            None => &["normalizer", "normalizer_error", "empty_mass"],
            Some(FamilyName::Gaussian) => &["on_edge", "other_optima", "scale"],
            Some(FamilyName::Gengauss) => &["on_edge", "other_optima", "shape", "scale"],
            Some(FamilyName::Model) => &["on_edge", "other_optima", "theta"],
        };
        for key in absent {
            values.insert(key.to_string(), found.and_then(|found| found.extra.get(*key)).cloned().into());
        }
        let Some(found) = found else { return (values, String::new()) };

        let mut table = Table::new(
            [format!("noise for {}", estimator.name), "trace".into()]
                .into_iter()
                .chain(["gamma", "budget x MSE"].map(String::from).into_iter().filter(|_| self.with_gamma)),
        );
        let cells = |name: String, gamma: f64, prediction: &Prediction| {
            let joint = [digits::significant(gamma, 3), digits::multiple(prediction, scaled(gamma, prediction), 6)];
            [name, digits::trace(prediction)].into_iter().chain(joint.into_iter().filter(|_| self.with_gamma))
        };
        let name = setup.problem.noise_spec().map_or("the table's".into(), |noise| noise.to_string());
        match &baseline {
            Ok((gamma, prediction)) => table.row(cells(name, *gamma, prediction), ""),
            Err(error) => table.verdict_row(&name, error),
        }
        table.row(
            cells(found.noise.to_string(), found.gamma, &found.prediction),
            &gain.map_or(String::new(), |gain| format!("gain {}x", digits::significant(gain, 3))),
        );
        let remarks: String = found.remarks.iter().map(|remark| format!("{remark}\n")).collect();
        (values, format!("{table}\n{remarks}Use it with --noise {}", found.noise))
    }
}

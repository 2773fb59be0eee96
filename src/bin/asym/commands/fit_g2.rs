//! `asym fit-g2`: the best polynomial g₂′, beside the closed form.

use crate::args::{ProblemArgs, values};
use crate::failure::{Outcome, answer, warn};
use crate::output::Report;
use crate::output::digits;
use crate::output::entry::{entry, fields, prediction_values};
use crate::output::text::{Table, verdict};
use crate::plot::weights;
use asym::{BestNonlinearity, Nonlinearity, Polynomial, Prediction};
use serde_json::json;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct FitG2 {
    /// The degree of the polynomial g2'(q), up to 32
    #[arg(long, default_value = "6", allow_hyphen_values = true, value_parser = values::count::<0, 32>)]
    degree: usize,
    /// Points with a ratio q above this get no weight
    #[arg(long, value_name = "Q", default_value = "10", allow_hyphen_values = true, value_parser = values::positive)]
    q_max: f64,
    /// Draw the fitted curve, as SVG or PNG
    #[arg(long, value_name = "FILE", value_parser = values::plot_file)]
    plot: Option<PathBuf>,
    #[command(flatten)]
    problem: ProblemArgs,
}

impl FitG2 {
    pub fn run(self) -> Outcome {
        let setup = self.problem.setup()?;
        setup.named_estimators()?;
        ProblemArgs::warn_unused(!self.problem.nonlin.is_empty(), "--nonlin", "fit-g2 chooses the nonlinearity");
        let mut report =
            setup.report("fit-g2", &[], Some(setup.gamma), json!({ "degree": self.degree, "q_max": self.q_max }));
        report.header.insert("format_version".into(), Polynomial::FORMAT_VERSION.into());
        let result = answer(setup.problem.best_nonlinearity(self.degree, self.q_max, setup.gamma))?;
        let nce = answer(setup.problem.predict(&Nonlinearity::Nce, setup.gamma))?.ok();

        let best = result.as_ref().ok();
        let curve = best.map(|best| {
            weights::curve(&Nonlinearity::Fitted(best.polynomial.clone()), setup.gamma, best.polynomial.q_max())
        });
        let mut values = prediction_values(best.map(|best| &best.prediction), None);
        values.extend(fields(json!({
            "trace_nce": nce.as_ref().map(|nce| nce.trace),
            "degree": self.degree,
            "q_max": best.map(|best| best.polynomial.q_max()),
            "max_ratio": best.and_then(|best| best.max_ratio),
            "cut_mass": best.map(|best| best.cut_mass),
            "basis": "legendre",
            "coefficients": best.map(|best| best.polynomial.coefficients()),
            "curve": curve,
        })));
        report.entries.push(entry("fitted", result.as_ref().map(|best| &best.prediction.warnings[..]), values.into()));
        match &result {
            Ok(best) => self.explain(&mut report, best, nce.as_ref(), setup.gamma),
            Err(error) => report.say(verdict(error)),
        }
        report.print()?;

        match (&self.plot, best) {
            (Some(file), Some(best)) => {
                weights::beside_nce(setup.summary(Some(setup.gamma)), best, setup.gamma).save(file)
            }
            (Some(file), None) => {
                warn(&format!("there is no curve, so {} is not written", file.display()));
                Ok(())
            }
            (None, _) => Ok(()),
        }
    }

    fn explain(&self, report: &mut Report, best: &BestNonlinearity, nce: Option<&Prediction>, gamma: f64) {
        let q_max = best.polynomial.q_max();
        let mut traces = Table::new(["g2'(q)", "trace"]);
        traces.row([format!("fitted, degree {}", self.degree), digits::trace(&best.prediction)], "");
        if let Some(nce) = nce {
            let note =
                if self.problem.normalized { "need not be optimal without c" } else { "the optimum in closed form" };
            traces.row(["nce, 1/(1 + gamma q)".into(), digits::trace(nce)], note);
        }
        report.say(traces);
        let mut curve = Table::new(["q", "fitted", "nce"]);
        let marks =
            [0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 5.0, 7.0, 10.0, 30.0, 100.0].into_iter().filter(|&q| q < 0.99 * q_max);
        for q in marks.chain([q_max]) {
            curve.row(
                [
                    digits::short(q),
                    format!("{:.3}", best.polynomial.weight(q)),
                    format!("{:.3}", (1.0 + gamma) / (1.0 + gamma * q)),
                ],
                "",
            );
        }
        report.say(curve);
        let range = match best.max_ratio {
            Some(ratio) if ratio <= q_max => format!("q never exceeds {}, so no point is cut.", digits::short(ratio)),
            _ => format!(
                "{:.2}% of the data lie above q = {} and get no weight.",
                100.0 * best.cut_mass,
                digits::short(q_max)
            ),
        };
        report.say(format!(
            "Both curves are scaled to 1 at q = 1. {range}\nSave --format json to use the fit as --nonlin fitted:FILE."
        ));
    }
}

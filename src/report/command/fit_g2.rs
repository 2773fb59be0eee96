//! `asym fit-g2`: the best polynomial g₂′, beside the closed form.

use crate::error::{Error, Result, answer};
use crate::format::short;
use crate::message::Action;
use crate::nonlinearity::{Nonlinearity, Polynomial};
use crate::report::chart::weights;
use crate::report::render::entry::{entry, fields, prediction_values};
use crate::report::render::text::{Table, verdict};
use crate::report::render::{digits, measure};
use crate::report::setup::{Setup, Task};
use crate::report::{Attachment, Observer, Question, Report};
use crate::theory::nonlinearity::BestNonlinearity;
use crate::theory::prediction::Prediction;
use serde_json::json;

/// `asym fit-g2`: which nonlinearity is best?
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct FitG2 {
    /// The degree of the polynomial g₂′.
    pub degree: usize,
    /// Points with a ratio q above this get no weight.
    pub q_max: f64,
}

impl Default for FitG2 {
    fn default() -> Self {
        Self { degree: 6, q_max: 10.0 }
    }
}

impl FitG2 {
    /// Answers the question.
    pub fn run(&self, question: &Question, observer: &dyn Observer) -> Result<Report, Error> {
        self.answer(question, observer).map_err(|error| error.worded(observer.wording()))
    }

    fn answer(&self, question: &Question, observer: &dyn Observer) -> Result<Report> {
        let setup = Setup::new(question, Task::ChooseNonlinearity, observer)?;
        setup.named_nonlinearities()?;

        let mut report = setup.report::<Nonlinearity>(
            "fit-g2",
            &[],
            Some(setup.gamma),
            json!({ "degree": self.degree, "q_max": self.q_max }),
        );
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
        report.entries.push(entry(
            setup.wording,
            "fitted",
            result.as_ref().map(|best| &best.prediction.messages[..]),
            values.into(),
        ));
        match &result {
            Ok(best) => self.explain(&mut report, best, nce.as_ref(), &setup),
            Err(error) => report.say(verdict(setup.wording, error)),
        }
        setup.note_dominance(&mut report, best.map(|best| &best.prediction));
        setup.describe_table(&mut report);
        report.chart = Box::new(move || {
            Ok(match &result {
                Ok(best) => Attachment::Ready(weights::beside_nce(setup.summary(Some(setup.gamma)), best, setup.gamma)),
                Err(_) => Attachment::Absent("there is no curve"),
            })
        });
        Ok(report)
    }

    fn explain(&self, report: &mut Report, best: &BestNonlinearity, nce: Option<&Prediction>, setup: &Setup) {
        let (q_max, gamma) = (best.polynomial.q_max(), setup.gamma);
        let mut traces = Table::new(["g2'(q)", &measure::trace(setup.loss())]);
        traces.row([format!("fitted, degree {}", self.degree), digits::trace(&best.prediction)], "");
        if let Some(nce) = nce {
            let note =
                if setup.question.normalized { "need not be optimal without c" } else { "the optimum in closed form" };
            traces.row(["nce, 1/(1 + gamma q)".into(), digits::trace(nce)], note);
        }
        report.say(traces);
        let mut curve = Table::new(["q", "fitted", "nce"]);
        let marks =
            [0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 5.0, 7.0, 10.0, 30.0, 100.0].into_iter().filter(|&q| q < 0.99 * q_max);
        for q in marks.chain([q_max]) {
            curve.row(
                [
                    short(q),
                    format!("{:.3}", best.polynomial.weight(q)),
                    format!("{:.3}", (1.0 + gamma) / (1.0 + gamma * q)),
                ],
                "",
            );
        }
        report.say(curve);
        let range = match best.max_ratio {
            Some(ratio) if ratio <= q_max => format!("q never exceeds {}, so no point is cut.", short(ratio)),
            _ => format!("{:.2}% of the data lie above q = {} and get no weight.", 100.0 * best.cut_mass, short(q_max)),
        };
        report.say(format!(
            "Both curves are scaled to 1 at q = 1. {range}\n{}",
            setup.sentence(Action::ReuseFit.after("Save"))
        ));
    }
}

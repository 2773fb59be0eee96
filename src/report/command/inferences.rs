//! What `fit` and `evaluate` say of an estimate: intervals, p-values, derived quantities, tests and the likelihood.

use crate::error::{Refusal, Result};
use crate::expression::Quantity;
use crate::fit::Fit;
use crate::format::{quote, short};
use crate::inference::{Derived, Test};
use crate::message::Message;
use crate::report::render::digits;
use crate::report::render::entry::{Entry, fields};
use crate::report::render::text::Table;
use serde_json::json;

/// What is asked of an estimate.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Inferences {
    /// That of every interval. The default is 0.95.
    pub level: Option<f64>,
    /// Formulas in the parameters, each after its name.
    pub derive: Vec<(String, String)>,
    /// Hypotheses, each of one or more equations.
    pub test: Vec<String>,
}

#[derive(Default)]
pub struct Inferred {
    derived: Vec<(String, Derived)>,
    tests: Vec<(String, Test)>,
}

impl Inferences {
    pub(super) fn level(&self) -> f64 {
        self.level.unwrap_or(0.95)
    }

    /// Before a fit, so that a slip in a formula costs no work.
    pub(super) fn check(&self, parameters: &[String]) -> Result<()> {
        let derived = self.derive.iter().map(|(_, formula)| (formula, Quantity::new(formula, parameters).err()));
        let tests = self.test.iter().map(|text| (text, Quantity::of_equations(text, parameters).err()));
        let fault = derived.chain(tests).find_map(|(text, error)| Some(error?.message().within(&quote(text))));
        fault.map_or(Ok(()), |fault| Err(Refusal::Input(fault)))
    }

    pub(super) fn of(&self, fit: &Fit) -> Result<Inferred> {
        let derived = self.derive.iter().map(|(name, formula)| Ok((name.clone(), fit.derived(formula, self.level())?)));
        let tests = self.test.iter().map(|text| Ok((text.clone(), fit.tested(text)?)));
        Ok(Inferred { derived: derived.collect::<Result<_>>()?, tests: tests.collect::<Result<_>>()? })
    }

    /// The keys of those that were asked for, which are null without an estimate.
    pub(super) fn values(&self, found: Option<&Inferred>) -> Entry {
        let derived = found.map(|Inferred { derived, .. }| {
            let each = |value: fn(&Derived) -> f64| Vec::from_iter(derived.iter().map(|pair| value(&pair.1)));
            json!({
                "names": Vec::from_iter(derived.iter().map(|pair| &pair.0)),
                "estimate": each(|found| found.estimate), "std_error": each(|found| found.std_error),
                "lower": each(|found| found.interval.0), "upper": each(|found| found.interval.1),
            })
        });
        let test = |(hypothesis, Test { statistic, df, p_value, .. }): &(String, Test)| json!({ "hypothesis": hypothesis, "statistic": statistic, "df": df, "p_value": p_value });
        let mut values = Entry::new();
        values.extend((!self.derive.is_empty()).then(|| ("derived".into(), derived.into())));
        values.extend(
            (!self.test.is_empty())
                .then(|| ("tests".into(), found.map(|found| Vec::from_iter(found.tests.iter().map(test))).into())),
        );
        values
    }
}

impl Inferred {
    pub fn messages(&self) -> impl Iterator<Item = Message> {
        self.derived
            .iter()
            .flat_map(|pair| &pair.1.messages)
            .chain(self.tests.iter().flat_map(|pair| &pair.1.messages))
            .cloned()
    }

    /// A table for each kind that there is.
    pub fn paragraphs(&self, level: f64) -> impl Iterator<Item = Table> + use<> {
        let mut derived = Table::new(headings("derived", level));
        for (name, found) in &self.derived {
            derived.row(cells(name, found.estimate, found.std_error, found.interval), "");
        }
        let mut tests = Table::new(["hypothesis", "statistic", "df", "p value"]);
        for (text, test) in &self.tests {
            tests.row(
                [text.clone(), digits::significant(test.statistic, 4), test.df.to_string(), p_value(test.p_value)],
                "",
            );
        }
        [(!self.derived.is_empty()).then_some(derived), (!self.tests.is_empty()).then_some(tests)].into_iter().flatten()
    }
}

pub fn headings(first: &str, level: f64) -> [String; 5] {
    [first, "estimate", "std error", &format!("{}% from", short(100.0 * level)), "to"].map(String::from)
}

pub fn cells(name: &str, value: f64, error: f64, (low, high): (f64, f64)) -> [String; 5] {
    let show = |value: f64| digits::sampled(value, error.min(high - low));
    [name.into(), show(value), digits::error(error), show(low), show(high)]
}

pub fn p_value(p: Option<f64>) -> String {
    match p {
        Some(p) if p >= 1e-4 => digits::significant(p, 2),
        Some(p) if p >= 0.0 => "<0.0001".into(),
        _ => "-".into(),
    }
}

pub fn likelihood_values(fit: Option<&Fit>) -> Entry {
    fields(json!({
        "p_value": fit.map(Fit::p_values),
        "log_likelihood": fit.and_then(|fit| fit.log_likelihood),
        "log_likelihood_error": fit.and_then(|fit| fit.log_likelihood_error),
        "optimism": fit.and_then(|fit| fit.optimism),
        "aic": fit.and_then(Fit::aic),
    }))
}

pub fn likelihood_sentence(fit: &Fit) -> Option<String> {
    let error =
        fit.log_likelihood_error.filter(|error| *error > 0.0).map(|error| format!(" ± {}", digits::error(error)));
    let optimism = fit.optimism.map(|optimism| format!(", its optimism {optimism:.2},")).unwrap_or_default();
    let (value, aic) = fit.log_likelihood.zip(fit.aic()).filter(|_| !fit.theta().is_empty())?;
    Some(format!("The log-likelihood is {value:.2}{}{optimism} and AIC {aic:.2}.", error.unwrap_or_default()))
}

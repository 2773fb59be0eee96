//! A question, checked and loaded once for its command.

use super::Report;
use super::observer::Observer;
use super::question::{Question, method_name};
use super::render::entry::{Entry, fields, order_values};
use super::render::text::effective_sizes;
use super::subject::Subject;
use crate::error::{Result, refuse};
use crate::format::{list, short};
use crate::integrate::Method;
use crate::noise::NoiseSpec;
use crate::nonlinearity::Nonlinearity;
use crate::problem::Problem;
use serde_json::{Value, json};

/// A nonlinearity with the name under which it is reported.
#[derive(Clone)]
pub struct Estimator {
    pub name: String,
    pub nonlinearity: Nonlinearity,
}

impl From<Nonlinearity> for Estimator {
    fn from(nonlinearity: Nonlinearity) -> Self {
        Self { name: nonlinearity.to_string(), nonlinearity }
    }
}

pub struct Setup {
    pub subject: Subject,
    pub problem: Problem,
    pub gamma: f64,
    /// With the method that `draws` implies.
    pub question: Question,
}

impl Setup {
    /// For a command that needs the true model.
    pub fn new(question: &Question, observer: &dyn Observer) -> Result<Self> {
        if question.model.data.is_some() {
            refuse!(
                "--data works with fit only, as observations do not give the true density; fit them first, then give the estimate as the model"
            );
        }
        Self::for_fit(question, observer)
    }

    pub fn for_fit(question: &Question, observer: &dyn Observer) -> Result<Self> {
        let subject = Subject::load(&question.model, question.seed, observer)?;
        let noise = question.noise.as_deref().map(str::parse::<NoiseSpec>).transpose()?;
        let method = match (question.method, question.draws) {
            (_, Some(_)) if subject.table().is_some() => {
                refuse!("--draws does not apply to a table, whose rows are the draws; remove it")
            }
            (Method::Quadrature, Some(_)) => {
                refuse!("--draws does not apply to --method quad; remove it, or use --method mc")
            }
            (Method::Auto, Some(_)) => Method::MonteCarlo,
            (method, _) => method,
        };
        let question = Question { method, ..question.clone() };
        let problem = configure(&subject.problem()?, &question);
        let problem = noise.map_or(problem.clone(), |noise| problem.noise(noise));
        Ok(Self { subject, problem, gamma: question.gamma.unwrap_or(1.0), question })
    }

    /// Those of `--nonlin`, or those of `defaults` that suit the noise.
    pub fn estimators(&self, defaults: &[Nonlinearity]) -> Result<Vec<Estimator>> {
        let suits = |nonlinearity: &&Nonlinearity| self.problem.check(nonlinearity, self.gamma).is_ok();
        let mut estimators = self.named_estimators()?;
        if estimators.is_empty() {
            estimators.extend(defaults.iter().filter(suits).cloned().map(Estimator::from));
        }
        if estimators.is_empty() {
            estimators.extend(defaults.last().cloned().map(Estimator::from));
        }
        for estimator in &estimators {
            self.problem.check(&estimator.nonlinearity, self.gamma)?;
        }
        Ok(estimators)
    }

    pub fn named_estimators(&self) -> Result<Vec<Estimator>> {
        let parse = |text: &String| {
            let mut estimator = Estimator::from(text.parse::<Nonlinearity>()?);
            if let (Nonlinearity::Fitted(_), Some((_, file))) = (&estimator.nonlinearity, text.trim().split_once(':')) {
                estimator.name = format!("fitted:{file}");
            }
            Ok(estimator)
        };
        self.question.nonlin.iter().map(parse).collect()
    }

    /// The problem in one line. `gamma` is left out where a command chooses it.
    pub fn summary(&self, gamma: Option<f64>) -> String {
        self.summary_without(gamma, &[])
    }

    /// The same without the values that vary, which may include the whole `noise`.
    pub fn summary_without(&self, gamma: Option<f64>, varied: &[&str]) -> String {
        let noise = self.problem.noise_spec().filter(|_| !varied.contains(&"noise"));
        let mut parts = vec![self.subject.summary(varied)];
        parts.extend(self.question.normalized.then(|| "normalized".into()));
        parts.extend(noise.map(|noise| noise_summary(&noise, varied)));
        parts.extend(gamma.map(|gamma| format!("gamma = {}", short(gamma))));
        parts.join("; ")
    }

    /// All that is needed to repeat the run. `own` holds the command's own flags.
    pub fn describe(&self, command: &str, estimators: &[Estimator], gamma: Option<f64>, own: Value) -> Entry {
        let Question { normalized, method, draws, seed, .. } = self.question;
        let head = json!({ "version": env!("CARGO_PKG_VERSION"), "command": command });
        let shared = json!({
            "normalized": normalized,
            "nonlin": estimators.iter().map(|estimator| &estimator.name).collect::<Vec<_>>(),
            "noise": self.problem.noise_spec().map(|noise| noise.to_string()),
            "gamma": gamma,
            "method": method_name(method),
            "draws": (method == Method::MonteCarlo).then(|| draws.unwrap_or(Problem::DEFAULT_DRAWS)),
            "seed": seed,
        });
        [fields(head), self.subject.describe(), fields(shared), fields(own)].into_iter().flatten().collect()
    }

    pub fn report(&self, command: &str, estimators: &[Estimator], gamma: Option<f64>, own: Value) -> Report {
        Report::new(self.describe(command, estimators, gamma, own), &self.summary(gamma))
    }

    /// The keys that every prediction from a table ends with.
    pub fn table_values(&self) -> Entry {
        self.subject
            .table()
            .map_or_else(Entry::new, |table| order_values(Some((table.has_chains(), table.effective_sizes()))))
    }

    /// Adds to a report of predictions what it should say about a table.
    pub fn describe_table(&self, report: &mut Report) {
        let values = self.table_values();
        report.entries.iter_mut().for_each(|entry| entry.extend(values.clone()));
        let Some(table) = self.subject.table() else { return };
        let names: Vec<&str> = table.names().iter().map(String::as_str).collect();
        report.say(if names.is_empty() {
            "The table has no scores.".into()
        } else {
            format!("Scores: {}.", list(&names))
        });
        if table.has_chains() {
            report.say(effective_sizes(table.effective_sizes()));
            // A verdict has no warnings of its own, and these may explain it.
            for entry in report.entries.iter_mut().filter(|entry| entry["status"] == "unreliable") {
                entry["warnings"] = table.order_warnings().into();
            }
        }
    }
}

/// A bare problem with the question's settings, all but the noise.
pub fn configure(bare: &Problem, question: &Question) -> Problem {
    let problem = bare.normalized(question.normalized).method(question.method).seed(question.seed);
    question.draws.map_or(problem.clone(), |draws| problem.draws(draws))
}

fn noise_summary(noise: &NoiseSpec, varied: &[&str]) -> String {
    let text = noise.to_string();
    let (family, settings) = text.split_once(':').unwrap_or((&text, ""));
    let is_fixed = |setting: &&str| !varied.iter().any(|name| name.strip_prefix("noise.") == setting.split('=').next());
    let fixed: Vec<&str> = settings.split(',').filter(is_fixed).collect();
    format!("noise {family}:{}", fixed.join(",")).trim_end_matches(':').into()
}

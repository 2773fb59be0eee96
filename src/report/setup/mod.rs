//! A question, checked and loaded once for its command.

mod unused;

pub use unused::Task;

use super::Report;
use super::observer::Observer;
use super::question::{Question, method_name};
use super::render::entry::{Entry, add_estimator, fields, order_values};
use super::render::estimate;
use super::render::text::{effective_sizes, printable};
use super::subject::Subject;

use crate::error::{Error, Refusal, Result, refuse};
use crate::estimator::{Estimator, Rival};
use crate::fit::Fit;
use crate::format::{list, short};
use crate::integrate::Method;
use crate::message::{Action, Flag, Remedy, Wording, all_worded};
use crate::noise::NoiseSpec;
use crate::nonlinearity::Nonlinearity;
use crate::problem::{Problem, Study};
use crate::theory::loss::Loss;
use crate::theory::prediction::Prediction;
use serde_json::{Value, json};
use std::fmt::Display;
use std::str::FromStr;

/// A nonlinearity or an estimator, with the name under which it is reported.
#[derive(Clone)]
pub struct Named<T = Nonlinearity> {
    pub name: String,
    pub value: T,
}

impl<T: Display> From<T> for Named<T> {
    fn from(value: T) -> Self {
        Self { name: value.to_string(), value }
    }
}

impl<T: Clone + Into<Estimator>> Named<T> {
    pub fn widened(&self) -> Named<Estimator> {
        Named { name: self.name.clone(), value: self.value.clone().into() }
    }
}

/// A stored nonlinearity goes by the name of its file.
fn parse_named<T: FromStr<Err = Error> + Display>(text: &str) -> Result<Named<T>> {
    let named = Named::from(text.parse::<T>()?);
    Ok(match text.trim().split_once(':') {
        Some((kind, file)) if kind.trim().eq_ignore_ascii_case("fitted") => {
            Named { name: format!("fitted:{file}"), ..named }
        }
        _ => named,
    })
}

pub struct Setup {
    pub subject: Subject,
    pub problem: Study,
    pub gamma: f64,
    /// The fit at which the problem stands, if there are observations.
    estimate: Option<Fit>,
    /// Those of `--estimator`.
    listed: Vec<Named<Estimator>>,
    /// With the method that `draws` implies, and the loss that the estimators do.
    pub question: Question,
    pub has_given_loss: bool,
    pub wording: &'static dyn Wording,
}

impl Setup {
    /// For a command that needs the true model, or else the estimate from observations.
    pub fn new(question: &Question, task: Task, observer: &dyn Observer) -> Result<Self> {
        let mut setup = Self::for_fit(question, task, observer)?;
        let Some(data) = setup.subject.data.clone() else {
            if question.ridge.is_some() {
                refuse!([Flag::Ridge] "needs observations here, as its effect depends on their number"; Flag::Data.given("give"));
            }
            // A sweep over the model has no use for the draws at its base.
            if !matches!(task, Task::Sweep(names) if names.iter().any(|name| *name != "gamma" && !name.starts_with("noise.")))
            {
                setup.problem.prepare();
            }
            return Ok(setup);
        };
        let (problem, fit) =
            setup.problem.ridge(question.ridge.unwrap_or(0.0)).planning().at_estimate(&data.observations).map_err(
                |error| match error {
                    Refusal::Input(_) => error,
                    other => {
                        let cause = other.message().within("the observations give no estimate to plan at");
                        let is_failed = matches!(other, Refusal::Failed(_));
                        Refusal::Unreliable(if is_failed {
                            cause.or(Action::Run("fit").after("find a start with"))
                        } else {
                            cause
                        })
                    }
                },
            )?;
        fit.messages.iter().for_each(|warning| observer.tell(&warning.clone().within("the estimate")));
        setup.subject.estimate = Some(fit.theta().to_vec());
        if problem.has_covariates() {
            setup.subject.design.get_or_insert(data);
        }
        Ok(Self { problem, estimate: Some(fit), ..setup })
    }

    pub fn for_fit(question: &Question, task: Task, observer: &dyn Observer) -> Result<Self> {
        let subject = Subject::load(question, observer)?;
        let noise = question.noise.as_deref().map(str::parse::<NoiseSpec>).transpose()?;
        let noise = question.own_noise.clone().or(noise);
        let method = match (question.method, question.draws) {
            (_, Some(_)) if subject.table().is_some() => {
                refuse!([Flag::Draws] "does not apply to a table, whose rows are the draws"; "remove it")
            }
            (Method::Quadrature, Some(_)) => {
                refuse!([Flag::Draws] "does not apply to quadrature"; "remove it", Flag::Method.set_to("use", "mc"))
            }
            (Method::Auto, Some(_)) => Method::MonteCarlo,
            (method, _) => method,
        };
        let (bare, mut listed): (_, Vec<Named<Estimator>>) =
            (subject.problem()?, question.estimator.iter().map(|text| parse_named(text)).collect::<Result<_>>()?);
        let is_fit = matches!(task, Task::Fit { .. } | Task::Verify);
        if (bare.has_covariates() || (bare.has_items() && is_fit)) && listed.is_empty() && question.nonlin.is_empty() {
            let rows =
                subject.data.as_ref().or(subject.design.as_ref()).map_or(0, |rows| rows.observations.values.nrows());
            listed = match task {
                Task::Fit { .. } | Task::Verify => bare.usual_estimator(rows).into_iter().map(Named::from).collect(),
                Task::Predict | Task::Sweep(_) => {
                    rivals_for(&bare).into_iter().chain([Estimator::Ranking.into()]).collect()
                }
                _ => vec![Estimator::Ranking.into()],
            };
        }
        let lacks_c = !question.normalized && listed.iter().any(|estimator| !estimator.value.gives_c());
        let has_given_loss = question.loss.is_some();
        let loss = question.loss.clone().or(lacks_c.then_some(Loss::Theta));
        let question = Question { method, loss, ..question.clone() };
        let problem = configure(&bare, &question);
        let problem = noise.map_or(problem.clone(), |noise| problem.noise(noise));
        let (gamma, wording) = (question.gamma.unwrap_or(1.0), observer.wording());
        let mut setup = Self { subject, problem, gamma, estimate: None, listed, question, has_given_loss, wording };
        let unused = all_worded(&unused::warnings(&setup, task), wording);
        unused.iter().for_each(|warning| observer.warn(warning));
        setup.subject.doubts.extend(unused);
        Ok(setup)
    }

    /// Those of `--nonlin`, or those of `defaults` that suit the noise, for a command that has no rivals.
    pub fn estimators(&self, defaults: &[Nonlinearity]) -> Result<Vec<Named>> {
        if !self.question.estimator.is_empty() {
            refuse!([Flag::Estimator] "works with compare, fit, verify and sweep"; Flag::Nonlin.given("here give"));
        }
        self.family(defaults)
    }

    /// Those of `--estimator` and `--nonlin`, or else those of `defaults` that suit the noise.
    pub fn any_estimators(&self, defaults: &[Nonlinearity]) -> Result<Vec<Named<Estimator>>> {
        let family = self.family(if self.listed.is_empty() { defaults } else { &[] })?;
        self.listed.iter().try_for_each(|estimator| self.problem.check_by(&estimator.value, self.gamma))?;
        Ok(self.listed.iter().cloned().chain(family.iter().map(Named::widened)).collect())
    }

    fn family(&self, defaults: &[Nonlinearity]) -> Result<Vec<Named>> {
        let suits = |nonlinearity: &&Nonlinearity| self.problem.check(nonlinearity, self.gamma).is_ok();
        let mut estimators = self.named_nonlinearities()?;
        if estimators.is_empty() {
            estimators.extend(defaults.iter().filter(suits).cloned().map(Named::from));
        }
        if estimators.is_empty() {
            estimators.extend(defaults.last().cloned().map(Named::from));
        }
        for estimator in &estimators {
            self.problem.check(&estimator.value, self.gamma)?;
        }
        Ok(estimators)
    }

    pub fn named_nonlinearities(&self) -> Result<Vec<Named>> {
        let named = |text: &String| match self.question.fitted.iter().find(|(name, _)| name == text) {
            Some((name, value)) => Ok(Named { name: name.clone(), value: value.clone() }),
            None => parse_named(text),
        };
        self.question.nonlin.iter().map(named).collect()
    }

    /// Those of `--estimator` and `--nonlin`, unchecked.
    pub fn named_estimators(&self) -> Result<Vec<Named<Estimator>>> {
        Ok(self.listed.iter().cloned().chain(self.named_nonlinearities()?.iter().map(Named::widened)).collect())
    }

    pub fn loss(&self) -> &Loss {
        self.question.loss.as_ref().unwrap_or(&Loss::Mse)
    }

    /// Whether any estimator that was asked for draws noise.
    pub fn uses_noise(&self) -> bool {
        self.asks_for(Estimator::needs_noise)
    }

    pub fn gives_c(&self) -> bool {
        self.asks_for(Estimator::gives_c)
    }

    /// Whether any estimator that was asked for has a property which all nonlinearities have.
    fn asks_for(&self, property: fn(&Estimator) -> bool) -> bool {
        self.listed.is_empty()
            || !self.question.nonlin.is_empty()
            || self.listed.iter().any(|estimator| property(&estimator.value))
    }

    /// Whether the estimators are those of `--estimator`, or what stands for them with covariates.
    pub fn has_listed(&self) -> bool {
        !self.listed.is_empty()
    }

    pub fn name_heading(&self) -> &'static str {
        if self.listed.is_empty() { "nonlin" } else { "estimator" }
    }

    /// With `--estimator`, gives each entry that key too.
    pub fn name_estimators<'a>(&self, entries: impl IntoIterator<Item = &'a mut Entry>) {
        entries.into_iter().filter(|_| !self.listed.is_empty()).for_each(add_estimator);
    }

    pub fn sentence(&self, remedy: Remedy) -> String {
        remedy.worded(self.wording).map_or(String::new(), |text| text + ".")
    }

    /// Says so if one parameter makes up nearly all of the least trace.
    pub fn note_dominance<'a>(&self, report: &mut Report, predictions: impl IntoIterator<Item = &'a Prediction>) {
        let least = predictions.into_iter().min_by(|a, b| a.trace.total_cmp(&b.trace));
        if let Some((name, share)) = least.and_then(|least| self.problem.losses().dominant_parameter(least)) {
            let finding = format!(
                "The variance of {name} is {:.0}% of the trace, so the other parameters hardly count;",
                100.0 * share.min(1.0)
            );
            report.say(printable(&self.sentence(Flag::Loss.set_to(&finding, "kl").then("weighs all alike"))));
        }
    }

    /// The problem in one line. `gamma` is left out where a command chooses it.
    pub fn summary(&self, gamma: Option<f64>) -> String {
        self.summary_without(gamma, &[])
    }

    /// The same without the values that vary, which may include the whole `noise`.
    pub fn summary_without(&self, gamma: Option<f64>, varied: &[&str]) -> String {
        let noise = self.problem.noise_spec().filter(|_| !varied.contains(&"noise") && self.uses_noise());
        let mut parts = vec![self.subject.summary(varied)];
        parts.extend(self.question.normalized.then(|| "normalized".into()));
        parts.extend(noise.map(|noise| noise_summary(&noise, varied)));
        parts.extend(gamma.filter(|_| self.uses_noise()).map(|gamma| format!("gamma = {}", short(gamma))));
        parts.extend(
            (*self.loss() != Loss::Mse && !varied.contains(&"the loss")).then(|| format!("loss {}", self.loss())),
        );
        parts.extend(self.question.ridge.map(|ridge| format!("ridge {}", short(ridge))));
        parts.join("; ")
    }

    /// All that is needed to repeat the run. `own` holds the command's own flags.
    pub fn describe<T>(&self, command: &str, estimators: &[Named<T>], gamma: Option<f64>, settings: Value) -> Entry {
        let Question { normalized, method, draws, seed, .. } = self.question;
        let head = json!({ "version": env!("CARGO_PKG_VERSION"), "command": command });
        let shared = json!({
            "normalized": normalized,
            "nonlin": estimators.iter().map(|estimator| &estimator.name).collect::<Vec<_>>(),
            "noise": self.problem.noise_spec().map(|noise| noise.to_string()),
            "gamma": gamma,
            "method": method_name(method),
            "draws": draws.or((method == Method::MonteCarlo && !self.problem.is_sampled() && !self.problem.has_covariates()).then_some(Problem::DEFAULT_DRAWS)),
            "seed": seed,
            "loss": self.loss().to_string(),
        });
        [
            fields(head),
            self.subject.describe(),
            fields(shared),
            fields(settings),
            self.question.ridge.map(|ridge| fields(json!({ "ridge": ridge }))).unwrap_or_default(),
            self.estimate.as_ref().map(estimate::values).unwrap_or_default(),
        ]
        .into_iter()
        .flatten()
        .collect()
    }

    pub fn report<T>(&self, command: &str, estimators: &[Named<T>], gamma: Option<f64>, settings: Value) -> Report {
        let mut report =
            Report::new(self.describe(command, estimators, gamma, settings), &self.summary(gamma), self.wording);
        report.text += &self.preamble();
        report
    }

    /// What the text says of the estimate, before any answer.
    pub fn preamble(&self) -> String {
        self.estimate.as_ref().map_or(String::new(), |fit| estimate::text(fit, self.problem.rests_on_observations()))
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
                entry["warnings"] = all_worded(&table.order_warnings(), self.wording).into();
            }
        }
    }
}

/// Maximum likelihood, and the rival that is made for this kind of variable.
pub fn rivals_for(problem: &Study) -> Vec<Named<Estimator>> {
    let suits = |rival: &&Rival| {
        problem.model().map_or(**rival == Rival::MaximumLikelihood, |model| (rival.listing().suits)(&*model.space()))
    };
    Rival::ALL.iter().filter(suits).map(|&rival| Estimator::from(rival).into()).collect()
}

/// A bare problem with the question's settings, all but the noise.
pub fn configure(bare: &Study, question: &Question) -> Study {
    let problem = bare.normalized(question.normalized).method(question.method).seed(question.seed);
    let problem = problem.loss(question.loss.clone().unwrap_or_default());
    question.draws.map_or(problem.clone(), |draws| problem.draws(draws))
}

fn noise_summary(noise: &NoiseSpec, varied: &[&str]) -> String {
    let text = noise.to_string();
    let (family, settings) = text.split_once(':').unwrap_or((&text, ""));
    let is_fixed = |setting: &&str| !varied.iter().any(|name| name.strip_prefix("noise.") == setting.split('=').next());
    let fixed: Vec<&str> = settings.split(',').filter(is_fixed).collect();
    format!("noise {family}:{}", fixed.join(",")).trim_end_matches(':').into()
}

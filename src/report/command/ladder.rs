//! `asym ladder`: how many states between the noise and the model, and where.

use crate::error::{Error, Refusal, Result, answer, refuse};
use crate::format::short;
use crate::integrate::Method;
use crate::ladder::{self, Path};
use crate::limits;
use crate::message::Flag;
use crate::report::chart::ladders;
use crate::report::render::digits;
use crate::report::render::entry::{fields, plain_entry};
use crate::report::render::text::Table;
use crate::report::setup::{Named, Setup, Task};
use crate::report::{Attachment, Observer, Question, Report};
use serde_json::json;

/// Temperatures that the text lists for one ladder.
const MOST_SHOWN: usize = 10;
/// Whole numbers above this are no longer exact in double precision.
const MOST_POINTS: f64 = 9e15;

/// `asym ladder`: how many states between noise and model, and where?
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Ladder {
    /// Numbers of states to place. With neither these nor `temperatures`, a few are chosen.
    pub states: Vec<usize>,
    /// One ladder's own temperatures, from 0 to 1.
    pub temperatures: Vec<f64>,
    /// Give the samples of each state that bring the variance of log Z down to this.
    pub target_mse: Option<f64>,
}

/// One number of states.
struct Row {
    states: usize,
    ladder: Result<ladder::Ladder>,
    even: Option<ladder::Ladder>,
}

impl Ladder {
    /// Answers the question.
    pub fn run(&self, question: &Question, observer: &dyn Observer) -> Result<Report, Error> {
        self.answer(question, observer).map_err(|error| error.worded(observer.wording()))
    }

    fn answer(&self, question: &Question, observer: &dyn Observer) -> Result<Report> {
        self.check(question)?;
        let setup = Setup::new(question, Task::Predict, observer)?;
        let settings =
            json!({ "states": self.states, "temperatures": self.temperatures, "target_mse": self.target_mse });
        let mut report = setup.report("ladder", &[] as &[Named], None, settings);
        let path = answer(setup.problem.path())?;
        let (limit, enough) = path.as_ref().map_or((None, None), |path| (path.limit(), self.enough_states(path)));
        let rows =
            self.counts(&path, enough).into_iter().map(|states| self.row(&path, states)).collect::<Result<Vec<_>>>()?;

        let heading = if self.temperatures.is_empty() { "best variance" } else { "variance" };
        let mut table =
            Table::new(["states", heading, "evenly spaced"].into_iter().chain(self.target_mse.map(|_| "samples each")));
        for Row { states, ladder, even } in &rows {
            let found = ladder.as_ref().ok();
            let each = found
                .zip(self.target_mse)
                .map(|(found, target)| (found.variance / target / *states as f64).ceil().max(1.0));
            let mut values = fields(json!({
                "states": states,
                "temperatures": found.map(|found| &found.temperatures),
                "variance": found.map(|found| found.variance),
                "variance_even": even.as_ref().map(|even| even.variance),
                "limit": limit,
                "error": found.map(|found| found.error),
                "enough_states": enough,
            }));
            if self.target_mse.is_some() {
                let whole = |count: f64| (count < MOST_POINTS).then_some(count as u64);
                let total = each.map(|each| each * *states as f64);
                let mse = found.zip(total).map(|(found, total)| found.variance / total);
                values.extend(fields(
                    json!({ "n_samples": each.and_then(whole), "n_total": total.and_then(whole), "mse": mse }),
                ));
            }
            report.entries.push(plain_entry(setup.wording, ladder.as_ref().map(|_| &[][..]), values.into()));
            let show = |&ladder::Ladder { variance, error, .. }: &ladder::Ladder| match path
                .as_ref()
                .is_ok_and(Path::is_sampled)
            {
                true => format!("{} ± {}", digits::sampled(variance, error), digits::error(error)),
                false => digits::bounded(variance, error, 7),
            };
            match ladder {
                Ok(found) => {
                    let cells = [states.to_string(), show(found), even.as_ref().map_or("-".into(), show)];
                    let each = each.map(|each| if each < 1e9 { each.to_string() } else { short(each) });
                    table.row(cells.into_iter().chain(each), &temperatures(&found.temperatures));
                }
                Err(error) => table.verdict_row(setup.wording, &states.to_string(), error),
            }
        }
        report.say(table);
        if let Ok(path) = &path {
            report.say(format!(
                "Var(log Z) = variance / N, for N independent samples shared equally among the states.\n{}",
                self.outlook(path, enough)
            ));
        }
        let (title, most) = (setup.summary(None), rows.iter().map(|row| row.states).chain(enough).max().unwrap_or(2));
        report.chart = Box::new(move || {
            Ok(path.as_ref().map_or(Attachment::Absent("there is no ladder"), |path| {
                Attachment::Ready(ladders::variances(title.clone(), path, most))
            }))
        });
        Ok(report)
    }

    fn check(&self, question: &Question) -> Result<()> {
        let Question { nonlin, estimator, loss, gamma, normalized, method, draws, .. } = question;
        let has_estimator =
            !nonlin.is_empty() || !estimator.is_empty() || loss.is_some() || gamma.is_some() || *normalized;
        if has_estimator || *method == Method::MonteCarlo || draws.is_some() {
            refuse!("a ladder has only a model and a noise"; "leave the other settings out");
        }
        if !self.states.is_empty() && !self.temperatures.is_empty() {
            refuse!([Flag::States, Flag::Temperatures] "each set the ladder"; "give one of them");
        }
        self.target_mse.map(|target| limits::within("the target MSE", target, 1e-20..=f64::MAX)).transpose()?;
        self.states
            .iter()
            .try_for_each(|&states| limits::count("the number of states", states as u64, limits::LADDER_STATES))
    }

    fn is_open(&self) -> bool {
        self.states.is_empty() && self.temperatures.is_empty()
    }

    fn enough_states(&self, path: &Path) -> Option<usize> {
        self.is_open().then(|| path.enough_states()).flatten()
    }

    fn counts(&self, path: &Result<Path>, enough: Option<usize>) -> Vec<usize> {
        if !self.is_open() {
            return if self.states.is_empty() { vec![self.temperatures.len()] } else { self.states.clone() };
        }
        let mut counts: Vec<usize> =
            path.as_ref().map_or(vec![2], Path::usual_counts).into_iter().chain(enough).collect();
        counts.sort_unstable();
        counts.dedup();
        counts
    }

    fn row(&self, path: &Result<Path>, states: usize) -> Result<Row> {
        let place =
            |path: &Path| if self.temperatures.is_empty() { path.best(states) } else { path.at(&self.temperatures) };
        let ladder = answer(path.as_ref().map_err(Refusal::clone).and_then(|path| Ok(place(path)?)))?;
        let even =
            if states == 2 { ladder.clone().ok() } else { path.as_ref().ok().and_then(|path| path.even(states).ok()) };
        Ok(Row { states, ladder, even })
    }

    /// What more states would give.
    fn outlook(&self, path: &Path, enough: Option<usize>) -> String {
        let Some(limit) = path.limit() else {
            return "One density has mass where the other has none. Only the state at that end sees it, so many states do worse.".into();
        };
        let reached = match enough {
            Some(states) => format!(", and {states} states come within 10% of that"),
            None if self.is_open() => format!(", which takes more than {} states", limits::LADDER_STATES.end()),
            None => String::new(),
        };
        format!(
            "With many states the variance tends to {}{reached}.",
            digits::bounded(limit, limit * path.limit_error() + 1e-12, 5)
        )
    }
}

/// Each to three digits of its distance from the nearer end.
fn temperatures(all: &[f64]) -> String {
    let show = |k: usize| digits::significant(all[k], (3.0 - (1.0 - all[k]).log10().ceil()).min(16.0) as usize);
    let inner: Vec<String> = (1..all.len() - 1).map(show).collect();
    match &inner[..] {
        [] => "at 0, 1".into(),
        [first, second, .., last] if all.len() > MOST_SHOWN => {
            format!("at 0, {first}, {second}, …, {last}, 1; the JSON lists all")
        }
        _ => format!("at 0, {}, 1", inner.join(", ")),
    }
}

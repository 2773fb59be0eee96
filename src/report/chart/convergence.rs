//! Observed and predicted error against the sample size: Figure 1, and `verify --plot`.

use super::axis::Axis;
use super::style::{Look, label};
use super::{Chart, Footnote, Series};
use crate::error::{Refusal, Result};
use crate::estimator::Estimator;
use crate::fit::verify::{Observed, Verification};
use crate::report::render::measure;
use crate::report::setup::Named;
use crate::theory::loss::Loss;

/// One estimator at one sample size.
pub struct Trial {
    pub estimator: Named<Estimator>,
    pub n_data: usize,
    pub outcome: Result<Verification<Refusal>>,
}

impl Trial {
    pub fn predicted(&self) -> Option<f64> {
        Some(self.outcome.as_ref().ok()?.prediction.as_ref().ok()?.mse(self.n_data as f64))
    }

    pub fn observed(&self) -> Option<Observed> {
        self.outcome.as_ref().ok()?.observed
    }

    pub fn ratio(&self) -> Option<f64> {
        Some(self.observed()?.mse / self.predicted()?).filter(|ratio| ratio.is_finite())
    }

    /// The fits that failed, and all that were tried.
    fn failures(&self) -> (usize, usize) {
        self.outcome.as_ref().map_or((0, 0), |found| (found.failed, found.replicates))
    }

    /// The average of a surviving minority says nothing about the estimator.
    fn mostly_converged(&self) -> bool {
        2 * self.failures().0 < self.failures().1
    }
}

/// `trials` holds each estimator's sizes together.
pub fn chart(title: String, loss: &Loss, trials: &[Trial]) -> Chart {
    let mut sizes: Vec<f64> = trials.iter().map(|trial| trial.n_data as f64).collect();
    sizes.sort_by(f64::total_cmp);
    sizes.dedup();
    let ends = (sizes[0] / 1.25, sizes[sizes.len() - 1] * 1.25);
    let x = Axis { ticks: sizes, ..Axis::new("number of data points", true).between(ends.0, ends.1) };
    let mut chart = Chart { title, x, y: Axis::new(measure::error_in_words(loss), true), ..Chart::default() };

    for (position, series) in trials.chunk_by(|a, b| a.estimator.name == b.estimator.name).enumerate() {
        let (look, name) = (Look::of(&series[0].estimator, position), label(&series[0].estimator));
        let trace = series.iter().find_map(|trial| Some(trial.predicted()? * trial.n_data as f64));
        if let Some(trace) = trace {
            chart.add(look.without_marker(), vec![(ends.0, trace / ends.0), (ends.1, trace / ends.1)]);
        }
        let seen = series
            .iter()
            .filter(|trial| trial.mostly_converged())
            .filter_map(|trial| Some((trial.n_data as f64, trial.observed()?)));
        let (points, errors): (Vec<_>, Vec<_>) = seen.map(|(size, seen)| ((size, seen.mse), seen.error)).unzip();
        let verdict = series[0].outcome.as_ref().and_then(|found| found.prediction.as_ref()).err().map(Refusal::status);
        chart.legend.push(match verdict {
            _ if points.is_empty() && series[0].outcome.is_ok() => (None, format!("{name} does not converge.")),
            Some(status) if points.is_empty() => (None, format!("{name} is {status}.")),
            Some(status) => (Some(look.without_line()), format!("{name}\n{status} in theory")),
            None => (Some(look), name.clone()),
        });
        chart.series.push(Series { look: look.without_line(), points, errors });
        if series.iter().any(|trial| trial.failures().0 > 0) {
            let values = series.iter().map(|trial| (trial.n_data as f64, trial.failures().0.to_string())).collect();
            chart.footnotes.push(Footnote { label: format!("{name} failed"), colour: look.colour, values });
        }
    }
    chart.legend.sort_by_key(|(look, _)| look.is_none());
    let replicates = trials.iter().map(|trial| trial.failures().1).max().unwrap_or(0);
    let source =
        if trials.iter().all(|trial| trial.estimator.value.nonlinearity().is_some()) { "Theorem 3" } else { "theory" };
    chart.note(format!("Lines: {source}.\nMarkers: mean of {replicates} fits,\n± one standard error."));
    if !chart.footnotes.is_empty() {
        chart.note("Failed fits are counted\nbelow, not averaged.\nNo marker if most fail.");
    }
    chart
}

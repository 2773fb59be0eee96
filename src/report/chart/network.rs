//! The units of a network on a ring, with the couplings that are clear of zero: `fit --plot`.

use super::Chart;
use super::canvas::FONT;
use super::style::{FAINT, INK, Look, Marker, Stroke, label};
use crate::estimator::Estimator;
use crate::fit::Fit;
use crate::format::short;
use crate::numeric::linear::invert_positive;
use crate::report::render::text::printable;
use crate::report::setup::Named;
use nalgebra::DVector;
use plotters::prelude::RGBColor;
use statrs::distribution::{ChiSquared, ContinuousCDF};
use std::collections::BTreeMap;
use std::f64::consts::TAU;

const RADIUS: f64 = 0.86;
/// More edges would hide each other: of those in doubt, and of those that are clear.
const MOST: (usize, usize) = (300, 120);
const KINDS: [(RGBColor, &str); 3] =
    [(RGBColor(0, 114, 178), "positive"), (RGBColor(213, 94, 0), "negative"), (RGBColor(0, 158, 115), "dependent")];

/// The place in `KINDS` and the strength of an edge that is clear of zero. One of several parameters takes Wald's test.
fn judge(fit: &Fit, intervals: &[(f64, f64)], parameters: &[usize], level: f64) -> Option<(usize, f64)> {
    let estimate = DVector::from_iterator(parameters.len(), parameters.iter().map(|&k| fit.estimate[k]));
    if let [k] = *parameters {
        return (intervals[k].0 > 0.0 || intervals[k].1 < 0.0)
            .then_some((usize::from(estimate[0] < 0.0), estimate.norm()));
    }
    let precision = invert_positive(&fit.covariance.select_rows(parameters).select_columns(parameters), 1e-12)?;
    let is_clear = ChiSquared::new(parameters.len() as f64).ok()?.cdf(estimate.dot(&(precision * &estimate))) > level;
    is_clear.then_some((2, estimate.norm() / (parameters.len() as f64).sqrt()))
}

pub fn chart(
    title: String,
    names: &[String],
    edges: &BTreeMap<[usize; 2], Vec<usize>>,
    (estimator, fit): (&Named<Estimator>, &Fit),
    level: f64,
) -> Chart {
    let place = |unit: usize, radius: f64| {
        let (across, up) = (TAU * unit as f64 / names.len() as f64).sin_cos();
        (radius * across, radius * up)
    };
    let intervals = fit.intervals_at(level);
    let judged =
        Vec::from_iter(edges.iter().map(|(pair, parameters)| (pair, judge(fit, &intervals, parameters, level))));
    let mut sizes = Vec::from_iter(judged.iter().filter_map(|edge| edge.1).map(|found| found.1));
    sizes.sort_by(|a, b| b.total_cmp(a));
    let (half, least, clear) =
        (0.5 * sizes.first().unwrap_or(&0.0), sizes.get(MOST.1 - 1).copied().unwrap_or(0.0), sizes.len());
    let lines = |wanted: &dyn Fn(Option<(usize, f64)>) -> bool| {
        let some = judged.iter().filter(|edge| wanted(edge.1));
        Vec::from_iter(some.flat_map(|([i, j], _)| [place(*i, RADIUS), place(*j, RADIUS), (f64::NAN, f64::NAN)]))
    };
    let mut chart = Chart { title, ..Chart::default() };
    let doubtful = lines(&|found| found.is_none());

    if edges.len() <= MOST.0 && !doubtful.is_empty() {
        chart.add_labelled(Look::line(FAINT, Stroke::Solid), doubtful, "may be zero");
    }
    for (kind, (colour, name)) in KINDS.into_iter().enumerate() {
        let of = |least: f64| lines(&|found| found.is_some_and(|found| found.0 == kind && found.1 >= least));
        if !of(least).is_empty() {
            chart.add_labelled(Look::line(colour, Stroke::Solid), of(least), name);
            chart.add(Look::line(colour, Stroke::Wide), of(half.max(least)));
        }
    }
    chart.add(
        Look::mark(INK, if names.len() > 48 { Marker::Dot } else { Marker::Circle }),
        (0..names.len()).map(|unit| place(unit, RADIUS)).collect(),
    );
    let size = (FONT * 28 / names.len().max(28) as i32).max(FONT / 3);
    chart.words =
        names.iter().enumerate().map(|(unit, name)| (place(unit, RADIUS + 0.08), printable(name), size)).collect();
    chart.note(format!(
        "{clear} of {} edges\nare clear of zero,\neach at {}%, by\n{}.",
        edges.len(),
        short(100.0 * level),
        label(estimator)
    ));
    chart.legend.extend((clear > MOST.1).then(|| (None, format!("The {} largest\nare drawn.", MOST.1))));
    chart.legend.extend((fit.ridge > 0.0).then(|| (None, "A ridge narrows\ntheir intervals.".into())));
    chart.legend.extend(
        (clear > 0).then(|| {
            (None, format!("Wide edges exceed\n{} in size.", short((100.0 * half.max(least)).round() / 100.0)))
        }),
    );
    chart
}

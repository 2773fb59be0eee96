//! Values with their intervals: `select --plot`, and `fit --plot` where there is no density to draw.

use super::Chart;
use super::axis::Axis;
use super::style::{GREY, Look, Stroke, label};
use crate::estimator::Estimator;
use crate::fit::Fit;
use crate::format::short;
use crate::inference::Candidate;
use crate::nonlinearity::Nonlinearity;
use crate::report::render::text::printable;
use crate::report::setup::Named;

const MOST_SHOWN: usize = 18;
const LONGEST_NAME: usize = 24;

pub fn chart(title: String, fits: &[(Named<Estimator>, Fit)], level: f64) -> Chart {
    // c has another scale, and stands only where it is alone.
    let first = &fits[0].1;
    let count = (first.parameters.len() - usize::from(first.c_std_error.is_some())).max(1);
    let shown = count.min(MOST_SHOWN);
    let (x, y) = (
        Axis::new(format!("estimate and {}% interval", short(100.0 * level)), false),
        rows(&first.parameters[..shown]),
    );
    let mut chart = Chart { title, x, y, ..Chart::default() };
    let intervals = first.intervals_at(level);
    if intervals[..shown].iter().any(|ends| ends.0 < 0.0) && intervals[..shown].iter().any(|ends| ends.1 > 0.0) {
        chart.add(Look::line(GREY, Stroke::Dotted), vec![(0.0, 1.0), (0.0, -(shown as f64))]);
    }
    for (index, (estimator, fit)) in fits.iter().enumerate() {
        let look = Look { stroke: Stroke::Solid, ..Look::of_fit(estimator, index) };
        let height = |k: usize| 0.3 - 0.6 * (index as f64 + 0.5) / fits.len() as f64 - k as f64;
        let bar = |(k, (low, high)): (usize, (f64, f64))| [(low, height(k)), (high, height(k)), (f64::NAN, f64::NAN)];
        chart.add(
            look.without_marker(),
            fit.intervals_at(level).into_iter().take(shown).enumerate().flat_map(bar).collect(),
        );
        let points = fit.estimate.iter().take(shown).enumerate().map(|(k, &value)| (value, height(k)));
        chart.add_labelled(look.without_line(), points.collect(), label(estimator));
    }
    chart.legend.extend((count > shown).then(|| (None, format!("Not shown: {} more.", count - shown))));
    chart
}

/// Long names mostly differ at their ends.
fn shortened(name: &str) -> String {
    let excess = name.chars().count().saturating_sub(LONGEST_NAME);
    if excess == 0 { name.into() } else { ['…'].into_iter().chain(name.chars().skip(excess + 1)).collect() }
}

/// A row for each name, from the top.
fn rows(names: &[String]) -> Axis {
    Axis {
        ticks: (0..names.len()).map(|k| -(k as f64)).collect(),
        tick_names: names.iter().map(|name| shortened(&printable(name))).collect(),
        ..Axis::new("", false).between(0.4 - names.len() as f64, 0.6)
    }
}

/// The best fits, in their order.
pub fn differences(title: String, basis: &str, names: &[String], fits: &[Candidate]) -> Chart {
    let mut order = Vec::from_iter(0..fits.len());
    order.sort_by(|&a, &b| fits[b].difference.total_cmp(&fits[a].difference));
    order.truncate(MOST_SHOWN);
    let x = Axis::new(format!("expected {basis} less that of the best, ± 2 standard errors"), false);
    let y = rows(&Vec::from_iter(order.iter().map(|&k| names[k].clone())));
    let (mut chart, look) =
        (Chart { title, x, y, ..Chart::default() }, Look::of_fit(&Estimator::from(Nonlinearity::Nce).into(), 0));
    chart.add(Look::line(GREY, Stroke::Dotted), vec![(0.0, 1.0), (0.0, -(order.len() as f64))]);
    let points =
        order.iter().enumerate().map(|(row, &k)| (fits[k].difference, 2.0 * fits[k].difference_error, -(row as f64)));
    let bars = points.clone().flat_map(|(x, reach, y)| [(x - reach, y), (x + reach, y), (f64::NAN, f64::NAN)]);
    chart.add(Look { stroke: Stroke::Solid, ..look }.without_marker(), bars.collect());
    chart.add(look.without_line(), points.map(|(x, _, y)| (x, y)).collect());
    chart
        .legend
        .extend((fits.len() > order.len()).then(|| (None, format!("Not shown: {} more.", fits.len() - order.len()))));
    chart
}

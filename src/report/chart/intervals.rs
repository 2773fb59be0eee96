//! Estimates with their 95% intervals: `fit --plot` where there is no density to draw.

use super::Chart;
use super::axis::Axis;
use super::style::{GREY, Look, Stroke, label};
use crate::estimator::Estimator;
use crate::fit::Fit;
use crate::report::render::text::printable;
use crate::report::setup::Named;

const MOST_SHOWN: usize = 18;
const LONGEST_NAME: usize = 24;

pub fn chart(title: String, fits: &[(Named<Estimator>, Fit)]) -> Chart {
    // c has another scale, and stands only where it is alone.
    let first = &fits[0].1;
    let count = (first.parameters.len() - usize::from(first.c_std_error.is_some())).max(1);
    let shown = count.min(MOST_SHOWN);
    let y = Axis {
        ticks: (0..shown).map(|k| -(k as f64)).collect(),
        tick_names: first.parameters[..shown]
            .iter()
            .map(|name| printable(name).chars().take(LONGEST_NAME).collect())
            .collect(),
        ..Axis::new("", false).between(0.4 - shown as f64, 0.6)
    };
    let mut chart = Chart { title, x: Axis::new("estimate and 95% interval", false), y, ..Chart::default() };
    let intervals = first.intervals();
    if intervals[..shown].iter().any(|ends| ends.0 < 0.0) && intervals[..shown].iter().any(|ends| ends.1 > 0.0) {
        chart.add(Look::line(GREY, Stroke::Dotted), vec![(0.0, 1.0), (0.0, -(shown as f64))]);
    }
    for (index, (estimator, fit)) in fits.iter().enumerate() {
        let look = Look { stroke: Stroke::Solid, ..Look::of_fit(estimator, index) };
        let height = |k: usize| 0.3 - 0.6 * (index as f64 + 0.5) / fits.len() as f64 - k as f64;
        let bar = |(k, (low, high)): (usize, (f64, f64))| [(low, height(k)), (high, height(k)), (f64::NAN, f64::NAN)];
        chart.add(look.without_marker(), fit.intervals().into_iter().take(shown).enumerate().flat_map(bar).collect());
        let points = fit.estimate.iter().take(shown).enumerate().map(|(k, &value)| (value, height(k)));
        chart.add_labelled(look.without_line(), points.collect(), label(estimator));
    }
    chart.legend.extend((count > shown).then(|| (None, format!("Not shown: {} more.", count - shown))));
    chart
}

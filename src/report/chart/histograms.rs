//! A fitted density over the data: `fit --plot`.

use super::axis::Axis;
use super::style::{Look, Marker, SILVER, fit_label};
use super::{Chart, Tile};
use crate::estimator::Estimator;

use crate::report::setup::Named;

/// Densities in equal bins.
pub struct Histogram {
    low: f64,
    width: f64,
    heights: Vec<f64>,
    /// Values that lie beyond the bins.
    outside: usize,
}

impl Histogram {
    /// Over all values but far outliers, in up to 80 bins. Each holds equally many whole numbers, if they are `integer`.
    pub fn of(values: &[f64], integer: bool) -> Self {
        let mut sorted = values.to_vec();
        sorted.sort_by(f64::total_cmp);
        let [least, lower, upper, most] = [0, 1, 3, 4].map(|quarter| sorted[(sorted.len() - 1) * quarter / 4]);
        let spread = [upper - lower, most - least, 1.0].into_iter().find(|&spread| spread > 0.0).unwrap_or(1.0);
        let ends = (least.max(lower - 5.0 * spread), most.min(upper + 5.0 * spread).max(least + 1e-3 * spread));
        // Freedman and Diaconis' width.
        let bins = (ends.1 - ends.0) / (2.0 * spread) * (values.len() as f64).cbrt();
        if integer {
            let count = ends.1.floor() - ends.0 + 1.0;
            let width = (count / 50.0).ceil();
            let bins = (count / width).ceil();
            return Self::between(values, (ends.0 - 0.5, ends.0 - 0.5 + bins * width), bins as usize);
        }
        Self::between(values, ends, (bins as usize).clamp(16, 80))
    }

    pub fn between(values: &[f64], (low, high): (f64, f64), bins: usize) -> Self {
        let (width, mut heights) = ((high - low) / bins as f64, vec![0.0; bins]);
        let inside = || values.iter().filter(|x| (low..=high).contains(*x));
        for x in inside() {
            heights[(((x - low) / width) as usize).min(bins - 1)] += 1.0 / (width * values.len() as f64);
        }
        Self { low, width, heights, outside: values.len() - inside().count() }
    }

    pub fn ends(&self) -> (f64, f64) {
        (self.low, self.low + self.width * self.heights.len() as f64)
    }

    /// The middle and the height of each bin.
    pub fn points(&self) -> Vec<(f64, f64)> {
        self.heights
            .iter()
            .enumerate()
            .map(|(bin, &height)| (self.low + self.width * (bin as f64 + 0.5), height))
            .collect()
    }
}

/// One estimator's density.
pub type Curve<'a> = (&'a Named<Estimator>, Vec<(f64, f64)>);

/// With few points, a curve is discrete and gets markers.
pub fn chart(title: String, labels: (String, &str), data: &Histogram, curves: Vec<Curve>) -> Chart {
    const MOST_MARKERS: usize = 130;
    let highest = |points: &[(f64, f64)]| points.iter().map(|point| point.1).fold(0.0, f64::max);
    // A pole of the fitted density must not flatten the data.
    let top = curves
        .iter()
        .map(|curve| highest(&curve.1))
        .fold(0.0, f64::max)
        .clamp(highest(&data.points()), 2.0 * highest(&data.points()));
    let (x, y) = (
        Axis::new(labels.0, false).between(data.ends().0, data.ends().1),
        Axis::new(labels.1, false).between(0.0, 1.05 * top),
    );
    let bar = |(x, height): (f64, f64)| Tile {
        x: (x - 0.47 * data.width, x + 0.47 * data.width),
        y: (0.0, height),
        colour: SILVER,
    };
    let mut chart = Chart { title, x, y, tiles: data.points().into_iter().map(bar).collect(), ..Chart::default() };
    chart.legend.push((Some(Look::mark(SILVER, Marker::Square)), "data".into()));
    for (position, (estimator, points)) in curves.into_iter().enumerate() {
        let look = Look::of_fit(estimator, position);
        let look = if points.len() <= MOST_MARKERS { look } else { look.without_marker() };
        chart.add_labelled(look, points, fit_label(estimator));
    }
    chart.legend.extend((data.outside > 0).then(|| (None, format!("Values beyond the axis: {}.", data.outside))));
    chart
}

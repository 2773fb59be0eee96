//! A fitted density over the data: `fit --plot`.

use super::axis::Axis;
use super::style::{Look, Marker, SILVER, Stroke, label};
use super::{Chart, Tile};
use crate::estimator::Estimator;
use crate::nonlinearity::Nonlinearity;
use crate::report::setup::Named;

/// Densities in equal bins.
pub struct Histogram {
    low: f64,
    width: f64,
    heights: Vec<f64>,
    /// Values that lie beyond the bins.
    outside: usize,
}

/// One variable.
pub struct Comparison {
    pub name: Option<String>,
    pub data: Histogram,
    pub model: Vec<(f64, f64)>,
    pub discrete: bool,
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

    pub fn standardised(self, mean: f64, deviation: f64) -> Self {
        let heights = self.heights.iter().map(|height| height * deviation).collect();
        Self { low: (self.low - mean) / deviation, width: self.width / deviation, heights, ..self }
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

/// `hidden` variables are not among the comparisons.
pub fn chart(
    title: String,
    labels: (String, &str),
    estimator: &Named<Estimator>,
    comparisons: &[Comparison],
    hidden: usize,
) -> Chart {
    let highest = |points: &[(f64, f64)]| points.iter().map(|point| point.1).fold(0.0, f64::max);
    // A pole of the fitted density must not flatten the data.
    let top = |comparison: &Comparison| {
        highest(&comparison.model).clamp(highest(&comparison.data.points()), 2.0 * highest(&comparison.data.points()))
    };
    let y = Axis::new(labels.1, false).between(0.0, 1.05 * comparisons.iter().map(top).fold(0.0, f64::max));
    let mut chart = Chart { title, x: Axis::new(labels.0, false), y, ..Chart::default() };
    let fitted = format!("fitted by {}", label(estimator));
    if let [Comparison { name: None, data, model, discrete }] = comparisons {
        let bar = |(x, height): (f64, f64)| Tile {
            x: (x - 0.47 * data.width, x + 0.47 * data.width),
            y: (0.0, height),
            colour: SILVER,
        };
        chart.tiles = data.points().into_iter().map(bar).collect();
        chart.x = chart.x.between(data.ends().0, data.ends().1);
        chart.legend.push((Some(Look::mark(SILVER, Marker::Square)), "data".into()));
        let look = Look::of(&Named::from(Nonlinearity::Nc), 0);
        chart.add_labelled(if *discrete { look } else { look.without_marker() }, model.clone(), fitted);
    } else {
        for (comparison, palette) in
            comparisons.iter().zip([Nonlinearity::Nc, Nonlinearity::InvPo, Nonlinearity::InvIs])
        {
            let look = Look::of(&Named::from(palette), 0);
            chart.add(Look::line(look.colour, Stroke::Solid), comparison.model.clone());
            chart.add(look.without_line(), comparison.data.points());
            chart.legend.push((Some(look), comparison.name.clone().unwrap_or_default()));
        }
        chart.note(format!("Markers: the data.\nLines: {fitted}."));
    }
    let outside: usize = comparisons.iter().map(|comparison| comparison.data.outside).sum();
    chart.legend.extend((outside > 0).then(|| (None, format!("Values beyond the axis: {outside}."))));
    chart.legend.extend((hidden > 0).then(|| (None, format!("Variables not shown: {hidden}."))));
    chart
}

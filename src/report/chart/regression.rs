//! A response and its fitted mean against a covariate: `fit --plot` with covariates.

use super::axis::Axis;
use super::style::{INK, Look, Marker, SILVER, Stroke, label};
use super::{Chart, Series};
use crate::estimator::Estimator;
use crate::format::short;
use crate::report::render::text::printable;
use crate::report::setup::Named;
use plotters::prelude::RGBColor;

/// From Okabe and Ito's palette.
const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
];

pub struct Picture {
    /// Of the covariate and of the response.
    pub names: [String; 2],
    /// Of the covariate, if it is a factor.
    pub levels: Vec<String>,
    pub summary: Summary,
    pub level: f64,
    /// Rows that are not drawn.
    pub hidden: usize,
}

pub enum Summary {
    /// Where the other covariates take few values, one for each.
    Curves(Vec<Curve>),
    /// Otherwise, for each bin of the covariate: its mean, the fitted and the observed mean, and two standard errors.
    Bins { data: Vec<(f64, f64)>, bins: Vec<[f64; 4]> },
}

pub struct Curve {
    pub settings: Vec<String>,
    pub data: Vec<(f64, f64)>,
    /// The mean and its interval along the covariate.
    pub means: Vec<(f64, [f64; 3])>,
}

fn paler(RGBColor(red, green, blue): RGBColor) -> RGBColor {
    let [red, green, blue] = [red, green, blue].map(|channel| 255 - (255 - channel) / 3);
    RGBColor(red, green, blue)
}

pub fn chart(
    title: String,
    estimator: &Named<Estimator>,
    Picture { names, levels, summary, level, hidden }: &Picture,
) -> Chart {
    let [mut x, y] = names.each_ref().map(|name| Axis::new(printable(name), false));
    if !levels.is_empty() {
        (x.ticks, x.tick_names) =
            ((0..levels.len()).map(|k| k as f64).collect(), levels.iter().map(|level| printable(level)).collect());
        x = x.between(-0.5, levels.len() as f64 - 0.5);
    }
    let mut chart = Chart { title, x, y, ..Chart::default() };
    match summary {
        Summary::Curves(curves) => {
            curves
                .iter()
                .zip(COLOURS)
                .for_each(|(curve, colour)| chart.add(Look::mark(paler(colour), Marker::Dot), curve.data.clone()));
            for (Curve { settings, means, .. }, colour) in curves.iter().zip(COLOURS) {
                let line = |part: usize| means.iter().map(|(x, values)| (*x, values[part])).collect();
                (1..3).for_each(|end| chart.add(Look::line(colour, Stroke::Dotted), line(end)));
                let name = if settings.is_empty() {
                    "fitted mean".into()
                } else {
                    Vec::from_iter(settings.iter().map(|text| printable(text))).join("\n")
                };
                chart.add_labelled(Look::line(colour, Stroke::Solid), line(0), name);
            }
            chart.note(format!("Means by {},\nwith {}% intervals.", label(estimator), short(100.0 * level)));
        }
        Summary::Bins { data, bins } => {
            chart.add_labelled(Look::mark(SILVER, Marker::Dot), data.clone(), "data");
            let (look, points) = (Look::mark(INK, Marker::Diamond), bins.iter().map(|bin| (bin[0], bin[2])).collect());
            chart.series.push(Series { look, points, errors: bins.iter().map(|bin| bin[3]).collect() });
            chart.legend.push((Some(look), "their mean in a bin,\n± 2 standard errors".into()));
            let fitted = Look { marker: Marker::Circle, ..Look::line(COLOURS[0], Stroke::Solid) };
            chart.add_labelled(
                fitted,
                bins.iter().map(|bin| (bin[0], bin[1])).collect(),
                format!("the same rows' mean\nby {}", label(estimator)),
            );
        }
    }
    chart.legend.extend((*hidden > 0).then(|| (None, format!("Rows not shown: {hidden}."))));
    chart
}

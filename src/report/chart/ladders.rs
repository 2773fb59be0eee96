//! The variance against the number of states, `ladder --plot`, and the overlap matrix or a profile, `mbar --plot`.

use super::axis::Axis;
use super::legend::shade;
use super::style::{FAINT, GREY, Look, Marker, Stroke};
use super::{Chart, Series, Tile};
use crate::ladder::{Estimates, Path};
use crate::limits;
use crate::report::render::text::printable;

use nalgebra::DMatrix;
use plotters::prelude::RGBColor;
use rayon::prelude::*;

const COUNTS: u32 = 16;
/// How far above the least variance the axis reaches.
const RANGE: f64 = 1e6;
/// Tiles along a side. More states share a tile, which shows their largest overlap.
const MOST_TILES: usize = 200;
const MOST_TICKS: usize = 10;
/// The least overlap that gets a colour.
const FAINTEST: f64 = 0.001;

pub fn variances(title: String, path: &Path, most: usize) -> Chart {
    let most = (2 * most).clamp(10, *limits::LADDER_STATES.end() as usize) as f64;
    let count = |step: u32| (2.0 * (most / 2.0).powf(f64::from(step) / f64::from(COUNTS))).round() as usize;
    let mut counts: Vec<usize> = (0..=COUNTS).map(count).collect();
    counts.dedup();
    let found: Vec<[f64; 2]> = counts.par_iter().map(|&states| path.rough_variances(states)).collect();
    let least = found.iter().map(|variances| variances[1]).fold(f64::INFINITY, f64::min);
    let top = found.iter().flatten().any(|&variance| variance > RANGE * least).then_some(RANGE * least);
    let y = Axis { ends: [None, top], ..Axis::new("samples × variance of log Z", true) };
    let mut chart = Chart { title, x: Axis::new("states", true), y, ..Chart::default() };
    let even = Look { colour: RGBColor(230, 159, 0), stroke: Stroke::Dashed, marker: Marker::Triangle };
    let best = Look { colour: RGBColor(0, 114, 178), stroke: Stroke::Solid, marker: Marker::Circle };
    for (index, (look, label)) in [(even, "evenly spaced"), (best, "best spacing")].into_iter().enumerate() {
        chart.add_labelled(
            look,
            counts.iter().zip(&found).map(|(&states, variances)| (states as f64, variances[index])).collect(),
            label,
        );
    }
    if let Some(limit) = path.limit() {
        chart.add_labelled(Look::line(GREY, Stroke::Dotted), vec![(2.0, limit), (most, limit)], "many states");
    }
    chart
}

pub fn profile(title: String, name: &str, (low, high, bins): (f64, f64, usize), profile: &Estimates) -> Chart {
    let mut chart = Chart {
        title,
        x: Axis::new(name, false).between(low, high),
        y: Axis::new("free energy, in kT", false),
        ..Chart::default()
    };
    let look = Look { colour: RGBColor(0, 114, 178), stroke: Stroke::Solid, marker: Marker::Circle };
    let points = profile
        .value
        .iter()
        .enumerate()
        .map(|(bin, &value)| (low + (high - low) * (bin as f64 + 0.5) / bins as f64, value));
    chart.series.push(Series { look, points: points.collect(), errors: profile.std_error.clone() });
    chart.legend.push((Some(look), "less the lowest bin,\n± one standard error".into()));
    chart
}

pub fn overlap(title: String, names: &[String], overlap: &DMatrix<f64>) -> Chart {
    let (count, side) = (names.len(), names.len().div_ceil(MOST_TILES));
    let ticked: Vec<usize> = (0..count).step_by(count.div_ceil(MOST_TICKS)).collect();
    // Long names would run into each other.
    let is_named = ticked.iter().all(|&state| names[state].chars().count() * ticked.len() <= 55);
    let axis = |label: &str| Axis {
        ticks: ticked.iter().map(|&state| state as f64).collect(),
        tick_names: ticked.iter().filter(|_| is_named).map(|&state| printable(&names[state])).collect(),
        ..Axis::new(if is_named { label.into() } else { format!("{label}, counted from zero") }, false)
            .between(-0.5, count as f64 - 0.5)
    };
    let bar = Axis::new("overlap", true).between(FAINTEST, 1.0);
    let mut chart = Chart {
        title,
        x: axis("state that a sample is put down to"),
        y: axis("state that it is drawn from"),
        ..Chart::default()
    };
    let (scale, span) =
        (bar.scale(std::iter::empty()), |first: usize| (first as f64 - 0.5, count.min(first + side) as f64 - 0.5));
    chart.tiles.push(Tile { x: (-0.5, count as f64 - 0.5), y: (-0.5, count as f64 - 0.5), colour: FAINT });
    for (row, column) in
        (0..count).step_by(side).flat_map(|row| (0..count).step_by(side).map(move |column| (row, column)))
    {
        let largest = overlap.view_range(row..count.min(row + side), column..count.min(column + side)).max();
        chart.tiles.extend((largest >= FAINTEST).then(|| Tile {
            x: span(column),
            y: span(row),
            colour: shade(scale.share(largest)),
        }));
    }
    chart.legend.push((Some(Look::mark(FAINT, Marker::Square)), format!("below {FAINTEST}")));
    chart.colour_bar = Some(bar);
    chart
}

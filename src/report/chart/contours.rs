//! Fitted densities of two variables over the data: `fit --plot`.

use super::axis::Axis;
use super::style::{Look, Marker, SILVER, fit_label};
use super::{Chart, Tile};
use crate::estimator::Estimator;
use crate::report::setup::Named;
use std::collections::BTreeMap;

/// Points along each side of the grid.
pub const SIDE: usize = 140;
/// The shares of the data that the contours enclose.
pub const SHARES: [f64; 4] = [0.25, 0.5, 0.75, 0.95];
const MOST_POINTS: usize = 4000;

/// One estimator's log-density on the grid, with the second variable moving fastest, and its value on each contour.
pub struct Surface<'a> {
    pub estimator: &'a Named<Estimator>,
    pub heights: Vec<f64>,
    pub levels: Vec<f64>,
}

/// Where grid point `index`, which may lie between two, stands on an axis.
pub fn position((low, high): (f64, f64), index: f64) -> f64 {
    low + (high - low) * index / (SIDE - 1) as f64
}

/// The lines at one level by marching squares, in grid points, with NaN between them.
pub(super) fn trace(heights: &[f64], level: f64) -> Vec<(f64, f64)> {
    // A crossing is known by the two grid points that it lies between.
    let mut links: BTreeMap<[usize; 2], Vec<[usize; 2]>> = BTreeMap::new();
    for corner in (0..SIDE * (SIDE - 1)).filter(|corner| corner % SIDE + 1 < SIDE) {
        let [a, b, c, d] = [corner, corner + 1, corner + SIDE + 1, corner + SIDE];
        let crossed: Vec<[usize; 2]> = [[a, b], [b, c], [d, c], [a, d]]
            .into_iter()
            .filter(|&[p, q]| (heights[p] > level) != (heights[q] > level))
            .collect();
        for &[from, to] in crossed.as_chunks().0 {
            links.entry(from).or_default().push(to);
            links.entry(to).or_default().push(from);
        }
    }
    let place = |[p, q]: [usize; 2]| {
        let share =
            Some((level - heights[p]) / (heights[q] - heights[p])).filter(|share| share.is_finite()).unwrap_or(1.0);
        let between = |from: usize, to: usize| from as f64 + share * (to - from) as f64;
        (between(p / SIDE, q / SIDE), between(p % SIDE, q % SIDE))
    };
    let mut starts: Vec<[usize; 2]> = links.keys().copied().collect();
    // Open lines first, so that each is drawn from an end.
    starts.sort_by_key(|start| links[start].len());
    let mut line = Vec::new();
    for start in starts {
        let (mut here, before) = (start, line.len());
        while let Some(next) = links.get_mut(&here).and_then(Vec::pop) {
            links.entry(next).or_default().retain(|other| *other != here);
            line.push(place(here));
            here = next;
        }
        if line.len() > before {
            line.extend([place(here), (f64::NAN, f64::NAN)]);
        }
    }
    line
}

pub fn chart(
    title: String,
    names: [String; 2],
    ends: [(f64, f64); 2],
    data: &[Vec<f64>; 2],
    surfaces: &[Surface],
) -> Chart {
    let [x, y] = [0, 1].map(|axis| Axis::new(&names[axis], false).between(ends[axis].0, ends[axis].1));
    let mut chart = Chart { title, x, y, ..Chart::default() };
    let is_shown = |&row: &usize| (0..2).all(|axis| (ends[axis].0..=ends[axis].1).contains(&data[axis][row]));
    let around = |axis: usize, row: usize, share: f64| {
        let half = share * (ends[axis].1 - ends[axis].0);
        (data[axis][row] - half, data[axis][row] + half)
    };
    let rows = (0..data[0].len()).step_by(data[0].len().div_ceil(MOST_POINTS)).filter(is_shown);
    chart.tiles =
        rows.map(|row| Tile { x: around(0, row, 0.003), y: around(1, row, 0.0045), colour: SILVER }).collect();
    chart.legend.push((Some(Look::mark(SILVER, Marker::Square)), "data".into()));
    for (index, Surface { estimator, heights, levels }) in surfaces.iter().enumerate() {
        let points = levels
            .iter()
            .flat_map(|&level| trace(heights, level))
            .map(|(i, j)| (position(ends[0], i), position(ends[1], j)));
        chart.add_labelled(Look::of_fit(estimator, index).without_marker(), points.collect(), fit_label(*estimator));
    }
    chart.note("The contours hold\n25, 50, 75 and 95%\nof the data.");
    let outside = data[0].len() - (0..data[0].len()).filter(is_shown).count();
    chart.legend.extend((outside > 0).then(|| (None, format!("Beyond the axes: {outside}."))));
    chart
}

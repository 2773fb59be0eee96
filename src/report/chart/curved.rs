//! Fitted densities over the data on a circle, a sphere or a triangle: `fit --plot`.

use super::Chart;
use super::canvas::{FONT, Place};
use super::contours::{SHARES, SIDE, position, trace};
use super::histograms::Histogram;
use super::style::{GREY, Look, Marker, SILVER, Stroke, fit_label};
use crate::estimator::Estimator;
use crate::format::short;
use crate::numeric::linear::eigen;
use crate::report::render::text::printable;
use crate::report::setup::Named;
use crate::space::Picture;
use nalgebra::{DMatrix, Matrix3, Vector3};
use std::f64::consts::{PI, SQRT_2, TAU};

const MOST_POINTS: usize = 3000;
const BREAK: Place = (f64::NAN, f64::NAN);
/// The circle on which a rose stands, and how far its highest bar reaches.
const ROSE: (f64, f64) = (0.48, 0.44);

/// The normalised log-density of some points.
pub type Density = dyn Fn(&[Vec<f64>]) -> Vec<f64>;
type Fits<'a> = [(&'a Named<Estimator>, Box<Density>)];

/// A part of the space, laid out in the square from −1 to 1.
trait Map {
    /// It goes on beyond the outline, so that contours reach that.
    fn point(&self, place: Place) -> Vec<f64>;

    fn place(&self, point: &[f64]) -> Place;

    fn holds(&self, place: Place) -> bool;
}

fn ring(radius: f64, steps: usize) -> Vec<Place> {
    (0..=steps)
        .map(|step| TAU * step as f64 / steps as f64 - PI)
        .map(|x| (radius * x.cos(), radius * x.sin()))
        .collect()
}

pub fn chart(title: String, picture: Picture, names: &[String], data: &[Vec<f64>], fits: &Fits) -> Chart {
    let mut chart = Chart { title, ..Chart::default() };
    let names = Vec::from_iter(names.iter().map(|name| printable(name)));
    chart.legend.push((Some(Look::mark(SILVER, Marker::Square)), "data".into()));
    for (index, (estimator, _)) in fits.iter().enumerate() {
        chart.legend.push((Some(Look::of_fit(estimator, index).without_marker()), fit_label(*estimator)));
    }
    match picture {
        Picture::Round => rose(&mut chart, data, fits),
        Picture::Globe => globe(&mut chart, &names, data, fits),
        _ => {
            add_map(&mut chart, &Triangle, |place| place, data, fits);
            chart.add(Look::line(GREY, Stroke::Solid), [0, 1, 2, 0].map(|corner| CORNERS[corner]).into());
            chart.words = CORNERS.iter().zip(names).map(|((a, b), name)| ((1.03 * a, 1.09 * b), name, FONT)).collect();
        }
    }
    chart.note(if picture == Picture::Round {
        "The density is the\nheight above\nthe circle."
    } else {
        "The contours hold\n25, 50, 75 and 95%\nof the data."
    });
    chart
}

/// For angles, and for unit vectors in the plane.
fn rose(chart: &mut Chart, data: &[Vec<f64>], fits: &Fits) {
    let is_angle = data[0].len() == 1;
    let angles = Vec::from_iter(data.iter().map(|x| if is_angle { x[0] } else { x[1].atan2(x[0]) }));
    let bins =
        Histogram::between(&angles, (-PI, PI), (2.0 * (data.len() as f64).sqrt()).clamp(16.0, 72.0) as usize).points();
    let steps = 1440;
    let around = Vec::from_iter((0..=steps).map(|step| TAU * step as f64 / steps as f64 - PI));
    let points = Vec::from_iter(around.iter().map(|&x| if is_angle { vec![x] } else { vec![x.cos(), x.sin()] }));
    let curves =
        Vec::from_iter(fits.iter().map(|(_, density)| Vec::from_iter(density(&points).into_iter().map(f64::exp))));
    let highest = bins.iter().map(|bin| bin.1).fold(0.0, f64::max);
    let top = curves.iter().flatten().fold(highest, |top, &height| height.max(top)).min(3.0 * highest);
    let at = |x: f64, height: f64| {
        let radius = ROSE.0 + ROSE.1 * (height / top).min(1.0);
        (radius * x.cos(), radius * x.sin())
    };
    // Each bar is filled with rays.
    let bin = |step: usize| bins[(step * bins.len() / steps).min(bins.len() - 1)].1;
    let rays = (0..steps)
        .step_by(2)
        .filter(|&step| bin(step) > 0.0)
        .flat_map(|step| [at(around[step], 0.0), at(around[step], bin(step)), BREAK]);
    chart.add(Look::line(SILVER, Stroke::Solid), rays.collect());
    chart.add(Look::line(GREY, Stroke::Solid), ring(ROSE.0, 180));
    for (index, ((estimator, _), curve)) in fits.iter().zip(curves).enumerate() {
        let line = around.iter().zip(curve).map(|(&x, height)| if height.is_nan() { BREAK } else { at(x, height) });
        chart.add(Look::of_fit(estimator, index).without_marker(), line.collect());
    }
    let marks = [((0.38, 0.0), "0"), ((0.0, 0.39), "π/2"), ((-0.37, 0.0), "π"), ((0.0, -0.39), "−π/2")];
    chart.words = marks.map(|(place, text)| (place, text.into(), FONT)).into();
}

/// Draws the data and the contours, where `onto` takes the map's square onto the chart.
fn add_map(chart: &mut Chart, map: &dyn Map, onto: impl Fn(Place) -> Place, data: &[Vec<f64>], fits: &Fits) {
    let shown = |place: Place| if map.holds(place) { onto(place) } else { BREAK };
    let dots = data.iter().step_by(data.len().div_ceil(MOST_POINTS)).map(|point| shown(map.place(point)));
    chart.add(Look::mark(SILVER, Marker::Dot), dots.collect());
    let place = |(i, j): Place| (position((-1.0, 1.0), i), position((-1.0, 1.0), j));
    let grid = Vec::from_iter((0..SIDE * SIDE).map(|k| map.point(place(((k / SIDE) as f64, (k % SIDE) as f64)))));
    for (index, (estimator, density)) in fits.iter().enumerate() {
        let (heights, mut at_data) = (density(&grid), density(data));
        at_data.sort_by(|a, b| b.total_cmp(a));
        let lines = SHARES.iter().flat_map(|share| trace(&heights, at_data[(share * data.len() as f64) as usize]));
        chart.add(Look::of_fit(estimator, index).without_marker(), lines.map(place).map(shown).collect());
    }
}

const CORNERS: [Place; 3] = [(-0.98, -0.849), (0.98, -0.849), (0.0, 0.849)];

struct Triangle;

impl Triangle {
    fn shares((across, up): Place) -> [f64; 3] {
        let (top, side) = ((up - CORNERS[0].1) / (CORNERS[2].1 - CORNERS[0].1), across / CORNERS[1].0);
        [0.5 * (1.0 - top - side), 0.5 * (1.0 - top + side), top]
    }
}

impl Map for Triangle {
    fn point(&self, place: Place) -> Vec<f64> {
        let shares = Self::shares(place).map(|share| share.max(2e-3));
        shares.iter().map(|share| share / shares.iter().sum::<f64>()).collect()
    }

    fn place(&self, point: &[f64]) -> Place {
        point
            .iter()
            .zip(CORNERS)
            .fold((0.0, 0.0), |sum, (share, corner)| (sum.0 + share * corner.0, sum.1 + share * corner.1))
    }

    fn holds(&self, place: Place) -> bool {
        Self::shares(place).iter().all(|&share| share > -1e-9)
    }
}

/// Lambert's projection, which keeps areas, around the last column of `frame`.
struct Cap {
    frame: Matrix3<f64>,
    /// The chord from the middle to the rim.
    chord: f64,
}

impl Map for Cap {
    fn point(&self, (across, up): Place) -> Vec<f64> {
        let square = (self.chord.powi(2) * (across * across + up * up)).min(4.0);
        let stretch = self.chord * (1.0 - 0.25 * square).sqrt();
        (self.frame * Vector3::new(stretch * across, stretch * up, 1.0 - 0.5 * square)).as_slice().into()
    }

    fn place(&self, point: &[f64]) -> Place {
        let seen = self.frame.tr_mul(&Vector3::from_column_slice(point));
        let stretch = (2.0 / (1.0 + seen.z)).sqrt() / self.chord;
        (stretch * seen.x, stretch * seen.y)
    }

    fn holds(&self, (across, up): Place) -> bool {
        across.hypot(up) <= 1.0 + 1e-9
    }
}

/// One cap around the data's main axis if that holds them all, and otherwise both hemispheres.
fn globe(chart: &mut Chart, names: &[String], data: &[Vec<f64>], fits: &Fits) {
    let points = DMatrix::from_fn(3, data.len(), |axis, row| data[row][axis]);
    let main = eigen(&points * points.transpose())
        .map_or(Vector3::z(), |(values, vectors)| Vector3::from_column_slice(vectors.column(values.imax()).as_slice()));
    let heights = Vec::from_iter(data.iter().map(|point| main.dot(&Vector3::from_column_slice(point))));
    let sign = if heights.iter().sum::<f64>() < 0.0 { -1.0 } else { 1.0 };
    let (middle, lowest) = (main * sign, heights.iter().map(|height| sign * height).fold(1.0, f64::min));
    let across = if middle.z.abs() < 0.9 { Vector3::z() } else { Vector3::y() }.cross(&middle).normalize();
    let cap = |side: f64, chord: f64| Cap {
        frame: Matrix3::from_columns(&[across * side, middle.cross(&across), middle * side]),
        chord,
    };
    let chord = (1.1 * (2.0 - 2.0 * lowest).sqrt()).max(1e-4);
    let caps = match chord < SQRT_2 {
        true => vec![(cap(1.0, chord), 0.0, 0.86)],
        false => vec![(cap(1.0, SQRT_2), -0.66, 0.64), (cap(-1.0, SQRT_2), 0.66, 0.64)],
    };
    for (cap, shift, size) in caps {
        let onto = |(a, b): Place| (shift + size * a, size * b);
        add_map(chart, &cap, onto, data, fits);
        chart.add(Look::line(GREY, Stroke::Solid), ring(1.0, 240).into_iter().map(onto).collect());
        for (axis, sign) in (0..3).flat_map(|axis| [(axis, 1.0), (axis, -1.0)]) {
            let place =
                Some(cap.place((Vector3::ith(axis, sign)).as_slice())).filter(|&place| cap.holds(place)).map(onto);
            chart.add(Look::mark(GREY, Marker::Diamond), place.into_iter().collect());
            let text = format!("{}{}", if sign > 0.0 { "" } else { "−" }, names[axis]);
            chart.words.extend(place.map(|(a, b)| ((a, b + 0.06), text, FONT * 5 / 6)));
        }
        let (centre, degrees) = (cap.frame.column(2), 2.0 * (0.5 * cap.chord).asin().to_degrees());
        let text = format!(
            "{}° around ({:.2}, {:.2}, {:.2})",
            short((10.0 * degrees).round() / 10.0),
            centre[0],
            centre[1],
            centre[2]
        );
        chart.words.push(((0.3 * shift, -size - 0.08), text, FONT * 5 / 6));
    }
}

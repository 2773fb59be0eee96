//! Follows an integrand far out, and close in on each pole, to see whether its integral exists.

use super::mass_map::MassMap;
use super::variable_name;
use crate::format::show;
use crate::numeric::batch::Batch;
use std::f64::consts::TAU;

/// Points are compared this many steps apart, so that a bounded wobble decides nothing.
const STRIDE: usize = 4;
/// An integrand must fall faster than r^−(1 + this) to count as integrable.
const MARGIN: f64 = 1e-3;

/// Points that run to infinity or to a pole.
pub struct Path {
    pub points: Batch,
    /// Where the path leads, for messages.
    pub place: String,
    /// The log of the distance covered, or of the distance left, in widths.
    log_radii: Vec<f64>,
    /// The volume around a point grows as this power of its radius.
    volume_power: f64,
}

/// All the paths worth following.
pub fn paths(mass_map: &MassMap) -> Vec<Path> {
    let dim = mass_map.dim();
    let main = &mass_map.modes[0];
    // Off the mode, so that no path runs along a line of symmetry that holds no mass.
    let base: Vec<f64> = (0..dim)
        .map(|axis| {
            let (step, high) = (0.0371 * (1 + axis) as f64 * main.factor[(axis, axis)], mass_map.support[axis].1);
            main.centre[axis] + if main.centre[axis] + step < high { step } else { -step }
        })
        .collect();
    let far: Vec<f64> =
        (0..60).map(|j| 0.5 * f64::from(j)).chain((0..54).map(|j| f64::from(30 + 8 * j))).map(f64::exp2).collect();
    let ray = |direction: Vec<f64>, radii: &[f64], volume_power: f64| {
        let points: Vec<_> =
            radii.iter().map(|r| base.iter().zip(&direction).map(|(x, d)| x + r * d).collect()).collect();
        let lead = (0..dim).max_by(|&a, &b| direction[a].abs().total_cmp(&direction[b].abs())).unwrap_or(0);
        let place = format!("towards {} = {}", variable_name(dim, lead), direction[lead].signum() * f64::INFINITY);
        Path {
            points: Batch::of_points(&points),
            place,
            log_radii: radii.iter().map(|r| r.ln()).collect(),
            volume_power,
        }
    };

    // Lines along the axes and diagonals find mass that escapes through a strip.
    let mut paths = Vec::new();
    for code in 0..3_usize.pow(dim as u32) {
        let signs: Vec<f64> = (0..dim).map(|axis| (code / 3_usize.pow(axis as u32) % 3) as f64 - 1.0).collect();
        let moving: Vec<usize> = (0..dim).filter(|&axis| signs[axis] != 0.0).collect();
        if let Some(&first) = moving.first() {
            // Far along a diagonal, rounding swamps the difference of two coordinates.
            let radii = if moving.len() == 1 { &far[..] } else { &far[..40] };
            paths.push(ray(signs.iter().map(|sign| sign * main.factor[(first, first)]).collect(), radii, 1.0));
        }
    }
    // Rays in general position find mass that escapes through a cone.
    let rays = [0, 48, 128][dim - 1];
    for k in 0..rays {
        let angle = TAU * (f64::from(k) + 0.371) * if dim == 2 { 1.0 / f64::from(rays) } else { 0.618_033_988_749_895 };
        let height = if dim == 2 { 0.0 } else { (2.0 * f64::from(k) + 1.0) / f64::from(rays) - 1.0 };
        let across = (1.0 - height * height).sqrt();
        let unit = nalgebra::DVector::from_row_slice(&[across * angle.cos(), across * angle.sin(), height][..dim]);
        paths.push(ray((&main.factor * unit).as_slice().to_vec(), &far, dim as f64));
    }
    for points in mass_map.crests.iter().filter(|points| points.len() > STRIDE) {
        let log_radii = points.iter().map(|point| main.complete(point).1.ln()).collect();
        // A crest may narrow as it goes, so only growth beyond any likely power counts as divergence.
        paths.push(Path {
            points: Batch::of_points(points),
            place: "along a ridge of the data".into(),
            log_radii,
            volume_power: -12.0,
        });
    }
    for axis in 0..dim {
        let (low, high) = mass_map.support[axis];
        for pole in [low, high].iter().chain(&mass_map.marks[axis]).filter(|pole| pole.is_finite()) {
            paths.extend([-1.0, 1.0].into_iter().filter_map(|side| approach(mass_map, &base, axis, *pole, side)));
        }
    }
    paths
}

/// The path to `pole` from one side, if that side lies in the support.
fn approach(mass_map: &MassMap, base: &[f64], axis: usize, pole: f64, side: f64) -> Option<Path> {
    let (low, high) = mass_map.support[axis];
    let width = mass_map.modes[0].factor[(axis, axis)].max(1e-4 * pole.abs()).max(1e-20);
    let gaps = (2..120).map(|j| width * 0.25_f64.powi(j)).filter(|&gap| gap > 1e-10 * pole.abs());
    let positions: Vec<f64> = gaps.map(|gap| pole + side * gap).filter(|&x| low < x && x < high).collect();
    let points: Vec<_> = positions.iter().map(|&x| [&base[..axis], &[x], &base[axis + 1..]].concat()).collect();
    (points.len() > STRIDE).then(|| Path {
        points: Batch::of_points(&points),
        place: format!("near {} = {}", variable_name(base.len(), axis), show(pole)),
        log_radii: positions.iter().map(|x| ((x - pole).abs() / width).ln()).collect(),
        volume_power: 1.0,
    })
}

/// What is known at one point of a path.
#[derive(Clone, Copy)]
pub struct Reading {
    pub log_density: f64,
    /// The log of the function that is followed.
    pub log_value: f64,
    /// The size of the terms that cancelled in `log_value`, which sets its rounding error.
    pub magnitude: f64,
}

impl Path {
    /// Whether the integral of the function along this path is infinite.
    pub fn diverges(&self, readings: &[Reading]) -> bool {
        self.final_slope(readings, self.volume_power).is_some_and(|slope| slope > -MARGIN)
    }

    /// Whether the function itself grows without bound.
    pub fn is_unbounded(&self, readings: &[Reading]) -> bool {
        self.final_slope(readings, 0.0).is_some_and(|slope| slope > MARGIN)
    }

    /// Points beyond the bulk where the integrand, having fallen, peaks again.
    pub fn outlying_peaks(&self, readings: &[Reading]) -> Vec<usize> {
        let mass = |i: usize| readings[i].log_value + self.volume_power * self.log_radii[i];
        let highest = (0..readings.len()).map(mass).filter(|value| value.is_finite()).fold(f64::MIN, f64::max);
        let peaks = |&i: &usize| mass(i) > mass(i - 1).max(mass(i + 1)).max(highest - 40.0);
        (1..readings.len() - 1)
            .filter(|&i| self.log_radii[i] > 2.0 && readings[i].magnitude < 1e12)
            .filter(peaks)
            .collect()
    }

    /// The last growth rate that rounding leaves visible, for each unit of |log radius|. `None` if the
    /// function reaches zero.
    fn final_slope(&self, readings: &[Reading], volume_power: f64) -> Option<f64> {
        let valid = readings.iter().take_while(|r| r.log_density.is_finite() && r.log_value.is_finite()).count();
        if let Some(next) = readings.get(valid) {
            // The density ends at a wall, unless the formula merely ran out of range.
            let last = valid.checked_sub(1)?;
            let out_of_range = readings[last].magnitude > 1e50 || self.log_radii[last].abs() > 14.0;
            if (next.log_density.is_finite() && next.log_value == f64::NEG_INFINITY) || !out_of_range {
                return None;
            }
        }
        (STRIDE..valid).rev().find_map(|i| {
            let run = self.log_radii[i] - self.log_radii[i - STRIDE];
            let rise = readings[i].log_value - readings[i - STRIDE].log_value + volume_power * run;
            let rounding = 1e-13 * readings[i].magnitude;
            (rounding < 0.1 * rise.abs().max(MARGIN * run.abs())).then_some(rise / run.abs())
        })
    }
}

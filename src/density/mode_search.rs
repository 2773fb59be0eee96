//! Finds the modes of a density, wherever and however narrow they are.

use super::mass_map::{MassMap, Mode};
use super::{LogDensity, along, at, variable_name};
use crate::error::{Error, Result, refuse};
use crate::format::show;
use crate::numeric::linear::invert_positive;
use crate::numeric::search::{local_minima, minimize_scalar, minimize_simplex};
use nalgebra::{DMatrix, DVector};

/// A mode this far below the heaviest, in log mass, is left to the adaptive rule.
const NEGLIGIBLE: f64 = 50.0;
/// The density is zero in double precision this far below its peak.
const UNDERFLOW: f64 = 750.0;
/// NaN farther out than this is taken for an overflow inside the formula.
const MODERATE: f64 = 30.0;

pub fn does_not_integrate(place: &str) -> Error {
    Error::Input(format!(
        "the density does not integrate: its mass is unbounded {place}; check the signs and the parameter values, or give --support"
    ))
}

struct ModeSearch<'a> {
    density: &'a LogDensity<'a>,
    support: &'a [(f64, f64)],
    /// Positions to try on each axis.
    scans: Vec<Vec<f64>>,
}

pub fn find_modes(density: &LogDensity, support: Vec<(f64, f64)>, marks: Vec<Vec<f64>>) -> Result<MassMap> {
    let dim = support.len();
    let scans = support.iter().zip(&marks).map(|(&ends, marks)| scan(ends, marks)).collect();
    let search = ModeSearch { density, support: &support, scans };
    let (most_modes, per_line) = if dim == 1 { (64, 200) } else { (8, 3) };

    let mut candidates = search.starts(&marks);
    for axis in 0..dim {
        let found = candidates.iter().map(|point| search.maxima(point, axis, per_line));
        candidates = found.collect::<Result<Vec<_>>>()?.concat();
    }
    let mut ranked: Vec<_> = candidates.into_iter().map(|point| (at(density, &point), point)).collect();
    ranked.retain(|(height, _)| *height > f64::NEG_INFINITY);
    ranked.sort_by(|a, b| b.0.total_cmp(&a.0));

    let mut found: Vec<(f64, Mode)> = Vec::new();
    for (height, point) in ranked.iter().take(400) {
        if dim == 1 && *height < ranked[0].0 - UNDERFLOW {
            break;
        }
        let (log_mass, mode) = search.outline(point)?;
        let repeats = |(_, known): &(f64, Mode)| {
            known.complete(&mode.centre).1 < 1.0 && (0..dim).all(|i| known.factor[(i, i)] < 4.0 * mode.factor[(i, i)])
        };
        if log_mass.is_finite() && !found.iter().any(repeats) {
            found.push((log_mass, mode));
        }
    }
    found.sort_by(|a, b| b.0.total_cmp(&a.0));
    let Some(&(log_mass, _)) = found.first() else {
        refuse!("the density is zero or infinite wherever asym looked; check the formula and its --support");
    };
    let heavy = found.into_iter().filter(|(mass, _)| *mass >= log_mass - NEGLIGIBLE);
    let modes: Vec<Mode> = heavy.take(most_modes).map(|(_, mode)| mode).collect();
    let live = |axis: usize, mark: f64| {
        modes.iter().any(|mode| {
            let step = 0.01 * mode.factor[(axis, axis)];
            along(density, &mode.centre, axis, &[mark - step, mark + step])
                .iter()
                .any(|&value| value > log_mass - UNDERFLOW)
        })
    };
    let marks = marks
        .iter()
        .enumerate()
        .map(|(axis, marks)| marks.iter().copied().filter(|&mark| live(axis, mark)).collect())
        .collect();
    let directions = (0..dim).filter(|_| dim > 1).flat_map(|axis| [(axis, -1.0), (axis, 1.0)]);
    let crests = directions.map(|(axis, side)| crest(density, &modes[0], axis, side)).collect();
    Ok(MassMap { support, modes, marks, crests, log_mass })
}

/// Steps ever farther along one axis, and climbs in the others. No straight path follows a curved ridge.
fn crest(density: &LogDensity, main: &Mode, axis: usize, side: f64) -> Vec<Vec<f64>> {
    const GROWTH: f64 = 1.5;
    let mut points = vec![main.centre.clone(); 2];
    for step in 0..22 {
        let (before, last) = (&points[points.len() - 2], &points[points.len() - 1]);
        let mut guess: Vec<f64> =
            last.iter().zip(before).map(|(last, before)| last + GROWTH * (last - before)).collect();
        let mut edges: Vec<f64> = (0..guess.len()).map(|k| (last[k] - before[k]).abs() + main.factor[(k, k)]).collect();
        guess.remove(axis);
        edges.remove(axis);
        let position = main.centre[axis] + side * main.factor.row(axis).norm() * GROWTH.powi(step);
        let place = |others: &[f64]| [&others[..axis], &[position], &others[axis..]].concat();
        let top = minimize_simplex(|others| -at(density, &place(others)), &guess, &edges, 1e-7);
        if !top.cost.is_finite() {
            break;
        }
        points.push(place(&top.point));
    }
    points.split_off(2)
}

/// Geometric ladders away from zero, each mark and each finite end.
fn scan((low, high): (f64, f64), marks: &[f64]) -> Vec<f64> {
    let origins = [0.0, low, high].into_iter().chain(marks.iter().copied()).filter(|origin| origin.is_finite());
    let offsets = (-150..180).map(|step| 10.0_f64.powf((f64::from(step) + 0.371) / 12.0));
    let mut positions: Vec<f64> =
        origins.flat_map(|origin| offsets.clone().flat_map(move |offset| [origin - offset, origin + offset])).collect();
    positions.extend((0..64).map(|step| low + (high - low) * (f64::from(step) + 0.371) / 64.0));
    positions.retain(|&x| low < x && x < high && !marks.contains(&x));
    positions.sort_by(f64::total_cmp);
    positions.dedup();
    positions
}

impl ModeSearch<'_> {
    /// Points from which to scan. The first coordinate is scanned at once, so it needs no variety.
    fn starts(&self, marks: &[Vec<f64>]) -> Vec<Vec<f64>> {
        let mut starts = vec![vec![0.0]];
        for (&(low, high), marks) in self.support.iter().zip(marks).skip(1) {
            let room = (high - low).min(1.0) * 0.371;
            let beside_marks = marks.iter().take(4).map(|mark| mark + 1e-9 * mark.abs().max(1e-3));
            let mut values: Vec<f64> =
                [0.371, -0.613, 7.3, -8.9].map(|x: f64| x.max(low + room).min(high - room)).to_vec();
            values.extend(beside_marks.filter(|&x| low < x && x < high));
            starts = starts.iter().flat_map(|start| values.iter().map(move |&x| [&start[..], &[x]].concat())).collect();
        }
        starts
    }

    /// The highest local maxima on the line through `point`, or the point itself if the line is empty.
    fn maxima(&self, point: &[f64], axis: usize, most: usize) -> Result<Vec<Vec<f64>>> {
        let positions = &self.scans[axis];
        let values = along(self.density, point, axis, positions);
        let highest = values.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let name = variable_name(point.len(), axis);
        let matters = |i: usize| {
            let beside = &values[i.saturating_sub(1)..values.len().min(i + 2)];
            let moderate =
                positions[i].abs() < MODERATE && positions[i].abs() > 1e-3 && point.iter().all(|x| x.abs() < MODERATE);
            moderate || (positions[i].abs() > 1e-3 && beside.iter().any(|&value| value > highest - NEGLIGIBLE))
        };
        let undefined = (0..values.len()).filter(|&i| values[i].is_nan() && matters(i));
        if let Some(i) =
            undefined.min_by(|&a, &b| (positions[a].abs() - 1.0).abs().total_cmp(&(positions[b].abs() - 1.0).abs()))
        {
            let place = show(format!("{:.2e}", positions[i]).parse().unwrap_or(positions[i]));
            refuse!(
                "the log-density is not a number at {name} = {place}; confine it with --support LO:HI, or check the parameter values"
            );
        }
        if let Some(i) = (1..values.len()).find(|&i| values[i - 1] == f64::INFINITY && values[i] == f64::INFINITY) {
            return Err(does_not_integrate(&format!(
                "towards {name} = {}",
                show(positions[i].signum() * f64::INFINITY)
            )));
        }
        let depths: Vec<f64> =
            values.iter().map(|&value| if value.is_nan() { f64::INFINITY } else { -value }).collect();
        let refine = |i: usize| {
            let bounds = (positions[i.saturating_sub(1)], positions[(i + 1).min(positions.len() - 1)]);
            let depth = |x: f64| {
                Some(-along(self.density, point, axis, &[x])[0]).filter(|d| d.is_finite()).unwrap_or(f64::INFINITY)
            };
            let mut moved = point.to_vec();
            moved[axis] = minimize_scalar(depth, positions[i], bounds, 1e-12 * (bounds.1 - bounds.0)).point;
            moved
        };
        // Rounding ripples on a flat top are many maxima in one place; a valley must part two modes.
        let mut chosen: Vec<usize> = Vec::new();
        for i in local_minima(&depths) {
            let ripple = 1e-9 * (1.0 + depths[i].abs());
            let parted = |&j: &usize| depths[i.min(j)..=i.max(j)].iter().any(|&depth| depth > depths[i] + ripple);
            if chosen.len() < most && chosen.iter().all(parted) {
                chosen.push(i);
            }
        }
        Ok(if chosen.is_empty() { vec![point.to_vec()] } else { chosen.into_iter().map(refine).collect() })
    }

    /// The first distance δ along an axis at which δ·density stops rising, on the wider side, and the
    /// log-density there. It is the standard deviation of a Gaussian, and exists at a pole too.
    fn width(&self, point: &[f64], axis: usize) -> Result<(f64, f64)> {
        let smallest = (1e-14 * point[axis].abs()).max(1e-30);
        let offsets: Vec<f64> = (0..256).map(|step| smallest * 2.0_f64.powi(step)).collect();
        let mut widest = (0.0, f64::NEG_INFINITY);
        for side in [-1.0, 1.0] {
            let positions: Vec<f64> = offsets.iter().map(|offset| point[axis] + side * offset).collect();
            let values = along(self.density, point, axis, &positions);
            let rises = |i: usize| values[i + 1] - values[i] > -std::f64::consts::LN_2;
            let Some(i) = (0..values.len() - 1).find(|&i| !rises(i)) else {
                let name = variable_name(point.len(), axis);
                return Err(does_not_integrate(&format!("towards {name} = {}", side * f64::INFINITY)));
            };
            if offsets[i] > widest.0 && values[i].is_finite() {
                widest = (offsets[i], values[i]);
            }
        }
        Ok((widest.0.max(smallest), widest.1))
    }

    fn widths(&self, point: &[f64]) -> Result<(Vec<f64>, f64)> {
        let found = (0..point.len()).map(|axis| self.width(point, axis)).collect::<Result<Vec<_>>>()?;
        Ok((found.iter().map(|pair| pair.0).collect(), found.iter().map(|pair| pair.1).fold(f64::INFINITY, f64::min)))
    }

    /// Climbs to the mode near `start`, and returns its log mass and its outline.
    fn outline(&self, start: &[f64]) -> Result<(f64, Mode)> {
        let dim = start.len();
        let mut centre = start.to_vec();
        let (mut widths, mut height) = self.widths(&centre)?;
        for _ in 0..if dim == 1 { 0 } else { 4 } {
            let before = at(self.density, &centre);
            let depth = |x: &[f64]| Some(-at(self.density, x)).filter(|d| d.is_finite()).unwrap_or(f64::INFINITY);
            let top = minimize_simplex(depth, &centre, &widths, 0.01);
            centre = top.point;
            (widths, height) = self.widths(&centre)?;
            if -top.cost < before + 0.1 {
                break;
            }
        }
        let moved = |steps: [(usize, f64); 2]| {
            let mut point = centre.clone();
            steps.iter().for_each(|&(axis, side)| point[axis] += 0.5 * side * widths[axis]);
            at(self.density, &point)
        };
        let curvature = DMatrix::from_fn(dim, dim, |i, j| {
            let corners = [(1.0, 1.0), (1.0, -1.0), (-1.0, 1.0), (-1.0, -1.0)];
            corners.iter().map(|&(a, b)| -a * b * moved([(i, a), (j, b)])).sum::<f64>() / (widths[i] * widths[j])
        });
        let tilted = invert_positive(&curvature, 1e-12).filter(|_| dim > 1);
        let mode = tilted.and_then(|covariance| Mode::new(&DVector::from_row_slice(&centre), covariance));
        let mode = mode.unwrap_or_else(|| Mode { centre, factor: DMatrix::from_diagonal(&DVector::from_vec(widths)) });
        Ok((height + mode.factor.diagonal().iter().map(|width| width.ln()).sum::<f64>(), mode))
    }
}

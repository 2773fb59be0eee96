//! Finds the modes of a density, wherever and however narrow they are.

use super::ascent::{Search, ascend};
use super::mass_map::{MassMap, Mode};
use super::ridges::crests;
use super::tail_paths::walls;
use super::{LogDensity, along, at, at_whole, pointwise, variable_name};
use crate::error::{Refusal, Result, refuse};
use crate::format::show;
use crate::message::{Flag, message};
use crate::numeric::batch::Batch;
use crate::numeric::linear::invert_positive;
use crate::numeric::search::{local_minima, minimize_scalar, minimize_simplex};
use nalgebra::{DMatrix, DVector};

/// A mode this far below the heaviest, in log mass, is left to the adaptive rule.
const NEGLIGIBLE: f64 = 50.0;
/// The density is zero in double precision this far below its peak.
const UNDERFLOW: f64 = 750.0;
/// NaN farther out than this is taken for an overflow inside the formula.
const MODERATE: f64 = 30.0;

/// Steps along each crest of the data.
const CREST_STEPS: i32 = 22;

pub fn does_not_integrate(place: &str) -> Refusal {
    Refusal::Input(message!(
        "the density does not integrate: its mass is unbounded {place}";
        "check the signs, the parameter values and the support"
    ))
}

/// What is known of a density before its modes are found. The fields are those of [`MassMap`].
pub struct Landscape<'a> {
    pub density: &'a LogDensity<'a>,
    /// Functions that may each peak at a mode of the density.
    pub terms: &'a [&'a LogDensity<'a>],
    pub support: Vec<(f64, f64)>,
    pub marks: Vec<Vec<f64>>,
    pub lattice: bool,
    pub exact: bool,
    pub has_joint_poles: bool,
}

struct ModeSearch<'a> {
    density: &'a LogDensity<'a>,
    support: &'a [(f64, f64)],
    /// Positions to try on each axis.
    scans: &'a [Vec<f64>],
    lattice: bool,
}

pub fn find_modes(
    Landscape { density, terms, support, marks, lattice, exact, has_joint_poles }: Landscape,
) -> Result<MassMap> {
    let dim = support.len();
    let stepped = |points: &Batch, values: &mut [f64]| at_whole(density, points, values);
    let density: &LogDensity = if lattice { &stepped } else { density };
    let scans: Vec<_> = support.iter().zip(&marks).map(|(&ends, marks)| scan(ends, marks)).collect();
    let search = ModeSearch { density, support: &support, scans: &scans, lattice };
    let (most_modes, per_line) = if dim == 1 { (64, 200) } else { (32, 3) };

    let mut ranked = search.candidates(search.starts(&marks), per_line)?;
    ranked.truncate(400);
    let term_tops = terms.iter().filter_map(|&term| ModeSearch { density: term, ..search }.peak(&marks));
    ranked.extend(term_tops.map(|point| (at(density, &point), point)).filter(|(height, _)| height.is_finite()));
    let highest = ranked.iter().map(|candidate| candidate.0).fold(f64::NEG_INFINITY, f64::max);

    let ranked = if dim > 1 && !lattice { search.climbed(ranked) } else { ranked };
    let mut found: Vec<(f64, Mode)> = Vec::new();
    for (height, point) in &ranked {
        let negligible = *height < highest - UNDERFLOW;
        if negligible && dim == 1 {
            continue;
        }
        let (log_mass, mode) = match search.outline(point, &found) {
            Ok(None) => continue,
            Ok(Some(outline)) => outline,
            // A line on which the density is flat but nil proves nothing.
            Err(_) if negligible => continue,
            Err(refusal) => return Err(refusal),
        };
        let repeats = |(_, known): &(f64, Mode)| {
            known.complete(&mode.centre).1 < 1.0 && (0..dim).all(|i| known.factor[(i, i)] < 4.0 * mode.factor[(i, i)])
        };
        if log_mass.is_finite() && !found.iter().any(repeats) {
            found.push((log_mass, mode));
        }
    }
    found.sort_by(|a, b| b.0.total_cmp(&a.0));
    let Some(&(log_mass, _)) = found.first() else {
        refuse!("the density is zero or infinite wherever asym looked"; "check the formula", Flag::Support.given("give"));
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
    let crests = crests(density, &modes[0], CREST_STEPS);
    let mut mass_map =
        MassMap { support, lattice, exact, modes, marks, crests, log_mass, has_joint_poles, walls: Vec::new() };
    if has_joint_poles {
        mass_map.walls = walls(density, &mass_map);
    }
    Ok(mass_map)
}

/// Geometric ladders away from zero, each mark and each finite end.
fn scan((low, high): (f64, f64), marks: &[f64]) -> Vec<f64> {
    let mut origins: Vec<f64> =
        [0.0, low, high].iter().chain(marks).copied().filter(|origin| origin.is_finite()).collect();
    origins.sort_by(f64::total_cmp);
    origins.dedup();
    let offsets: Vec<f64> = (-150..180).map(|step| 10.0_f64.powf((f64::from(step) + 0.371) / 12.0)).collect();
    let mut positions = Vec::with_capacity(2 * origins.len() * offsets.len() + 64);
    // Each ladder rises, so the sort only merges them.
    for origin in origins {
        positions.extend(offsets.iter().rev().map(|offset| origin - offset));
        positions.extend(offsets.iter().map(|offset| origin + offset));
    }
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

    /// Local maxima along each axis in turn, with their heights, the highest first.
    fn candidates(&self, mut points: Vec<Vec<f64>>, per_line: usize) -> Result<Vec<(f64, Vec<f64>)>> {
        for axis in 0..self.support.len() {
            let found = points.iter().map(|point| self.maxima(point, axis, per_line));
            points = found.collect::<Result<Vec<_>>>()?.concat();
        }
        let mut ranked: Vec<_> = points.into_iter().map(|point| (at(self.density, &point), point)).collect();
        ranked.retain(|(height, _)| *height > f64::NEG_INFINITY);
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        Ok(ranked)
    }

    /// All candidates climb at once, in few calls, and those that meet become one. Each keeps the height at which it began.
    fn climbed(&self, candidates: Vec<(f64, Vec<f64>)>) -> Vec<(f64, Vec<f64>)> {
        let search = |(_, start): &(f64, Vec<f64>)| {
            let edges = self.widths(start).map_or(vec![0.0; start.len()], |found| found.0);
            Search { start: start.clone(), edges, tolerance: 0.01 }
        };
        let searches = Vec::from_iter(candidates.iter().map(search));
        let moving = Vec::from_iter(searches.iter().filter(|search| search.edges[0] > 0.0).cloned());
        let (mut peaks, mut kept) =
            (ascend(self.density, &moving, |_, _| false).into_iter(), Vec::<(f64, Vec<f64>)>::new());
        for ((height, start), Search { edges, .. }) in candidates.into_iter().zip(&searches) {
            let peak = (edges[0] > 0.0).then(|| peaks.next()).flatten().map_or(start, |peak| peak.0.data.into());
            let meets =
                |(_, other): &(f64, Vec<f64>)| (0..peak.len()).all(|k| (peak[k] - other[k]).abs() < 0.05 * edges[k]);
            if !kept.iter().any(meets) {
                kept.push((height, peak));
            }
        }
        kept
    }

    /// The highest point of a term, unless it has none.
    fn peak(&self, marks: &[Vec<f64>]) -> Option<Vec<f64>> {
        let starts = self.starts(marks).into_iter().take(1).collect();
        let (_, mut point) = self.candidates(starts, 1).ok()?.into_iter().next()?;
        let inside = |x: &[f64]| x.iter().zip(self.support).all(|(x, (low, high))| low < x && x < high);
        let height = pointwise(self.density, point.len());
        let depth = |x: &[f64]| if inside(x) { -height(x) } else { f64::INFINITY };
        // A fresh simplex frees one that has collapsed in a narrow slanted valley.
        for _ in 0..if point.len() == 1 { 0 } else { 8 } {
            let (before, edges) = (depth(&point), point.iter().map(|x| 0.3 * x.abs().max(1e-6)).collect::<Vec<_>>());
            let peak = minimize_simplex(depth, &point, &edges, 1e-10);
            point = peak.point;
            if peak.cost > before - 1e-3 {
                break;
            }
        }
        point.iter().all(|x| x.abs() < 1e14 || marks.iter().flatten().any(|mark| mark.abs() > 1e13)).then_some(point)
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
                "the log-density is not a number at {name} = {place}"; Flag::Support.given("confine it with"), "check the parameter values"
            );
        }
        if let Some(i) = (1..values.len()).find(|&i| values[i - 1] >= 1e300 && values[i] >= 1e300) {
            return Err(does_not_integrate(&format!(
                "towards {name} = {}",
                show(positions[i].signum() * f64::INFINITY)
            )));
        }
        let depths: Vec<f64> =
            values.iter().map(|&value| if value.is_nan() { f64::INFINITY } else { -value }).collect();
        let height = pointwise(self.density, point.len());
        let refine = |i: usize| {
            let bounds = (positions[i.saturating_sub(1)], positions[(i + 1).min(positions.len() - 1)]);
            let moved = |x: f64| [&point[..axis], &[x], &point[axis + 1..]].concat();
            if point.len() > 1 {
                return moved(self.zoomed(point, axis, positions[i], bounds));
            }
            let depth = |x: f64| Some(-height(&moved(x))).filter(|d| d.is_finite()).unwrap_or(f64::INFINITY);
            moved(minimize_scalar(depth, positions[i], bounds, 1e-12 * (bounds.1 - bounds.0)).point)
        };
        // Rounding ripples on a flat peak are many maxima in one place; a valley must part two modes.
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

    /// The highest place between `bounds` on a line, by a few scans that each close in sixteenfold. They end where the line is flat.
    fn zoomed(&self, point: &[f64], axis: usize, mut best: f64, (mut low, mut high): (f64, f64)) -> f64 {
        for _ in 0..10 {
            let positions: Vec<f64> =
                (0..=32).map(|step| low + (high - low) * f64::from(step) / 32.0).chain([best]).collect();
            let values = along(self.density, point, axis, &positions);
            let highest =
                (0..values.len()).filter(|&k| values[k].is_finite()).max_by(|&a, &b| values[a].total_cmp(&values[b]));
            let Some(highest) = highest else { break };
            let (step, is_flat) = ((high - low) / 32.0, values.iter().all(|value| values[highest] - value < 0.05));
            best = positions[highest];
            (low, high) = (low.max(best - step), high.min(best + step));
            if is_flat {
                break;
            }
        }
        best
    }

    /// The first distance δ along an axis at which δ·density stops rising, on the wider side, and the
    /// log-density there. It is the standard deviation of a Gaussian, and exists at a pole too.
    fn width(&self, point: &[f64], axis: usize) -> Result<(f64, f64)> {
        let smallest = (1e-14 * point[axis].abs()).max(1e-30);
        let offsets: Vec<f64> = std::iter::successors(Some(smallest), |offset| Some(2.0 * offset)).take(256).collect();
        let near = offsets.partition_point(|&offset| offset < 100.0).clamp(2, 200);
        let mut widest = (0.0, f64::NEG_INFINITY);
        for side in [-1.0, 1.0] {
            let positions: Vec<f64> = offsets.iter().map(|offset| point[axis] + side * offset).collect();
            // Far out a formula is slow, and seldom needed.
            let mut values = along(self.density, point, axis, &positions[..near]);
            if values.windows(2).all(|pair| pair[1] - pair[0] > -std::f64::consts::LN_2) {
                values.extend(along(self.density, point, axis, &positions[near..]));
            }
            let rises = |i: usize| values[i + 1] - values[i] > -std::f64::consts::LN_2;
            // A rise that ends by overflowing has not ended.
            let overflows = |i: usize| values[i].min(values[i.saturating_sub(1)]) > 1e200;
            let Some(i) = (0..values.len() - 1).find(|&i| !rises(i)).filter(|&i| i == 0 || !overflows(i)) else {
                let name = variable_name(point.len(), axis);
                // A point that has run off to an overflow did so on its own side.
                let side = if values[0] > 1e200 { point[axis].signum() } else { side };
                return Err(does_not_integrate(&format!("towards {name} = {}", side * f64::INFINITY)));
            };
            if offsets[i] > widest.0 && values[i].is_finite() {
                widest = (offsets[i], values[i]);
            }
        }
        Ok(if self.lattice { (widest.0.max(1.0), at(self.density, point)) } else { (widest.0.max(smallest), widest.1) })
    }

    fn widths(&self, point: &[f64]) -> Result<(Vec<f64>, f64)> {
        let found = (0..point.len()).map(|axis| self.width(point, axis)).collect::<Result<Vec<_>>>()?;
        let widths: Vec<f64> = found.iter().map(|pair| pair.0).collect();
        let height = found.iter().map(|pair| pair.1).fold(f64::INFINITY, f64::min);
        // Where the density falls as 1/δ, δ·density is level, and a slight slope ends its rise well away from the pole.
        let widened = [1e-9, 1e-4].into_iter().find_map(|limit| self.around_pole(point, &widths, limit));
        Ok(widened.unwrap_or((widths, height)))
    }

    /// At a pole in several variables, each axis alone sees next to no width. This is the distance δ along a diagonal at
    /// which δᵈ·density stops rising, and the log-density there.
    fn around_pole(&self, point: &[f64], widths: &[f64], limit: f64) -> Option<(Vec<f64>, f64)> {
        let narrow: Vec<usize> =
            (0..point.len()).filter(|&axis| widths[axis] < limit * point[axis].abs().max(1.0)).collect();
        let least = narrow.iter().map(|&axis| widths[axis]).reduce(f64::max).filter(|_| narrow.len() > 1)?;
        let height = |offset: f64| {
            let mut moved = point.to_vec();
            for &axis in &narrow {
                let (low, high) = self.support[axis];
                moved[axis] += if high - point[axis] >= point[axis] - low { offset } else { -offset };
            }
            at(self.density, &moved)
        };
        let rises =
            |offset: &f64| height(2.0 * offset) - height(*offset) > -(narrow.len() as f64) * std::f64::consts::LN_2;
        let width = (4..200).map(|step| least * 2.0_f64.powi(step)).find(|offset| !rises(offset))?;
        let widened = (0..point.len()).map(|axis| if narrow.contains(&axis) { width } else { widths[axis] });
        (width > 1e3 * least).then(|| (widened.collect(), height(width)))
    }

    /// Climbs to the mode near `start`, and returns its log mass and its outline, unless it is one of the `known`.
    fn outline(&self, start: &[f64], known: &[(f64, Mode)]) -> Result<Option<(f64, Mode)>> {
        let (dim, log_density) = (start.len(), pointwise(self.density, start.len()));
        let settle =
            |point: &[f64]| point.iter().map(|&x| if self.lattice { x.round() } else { x }).collect::<Vec<_>>();
        let mut centre = settle(start);
        let (mut widths, mut height) = self.widths(&centre)?;
        // A point on the flank of a mode is about as wide as that, which a narrow peak there is not.
        let is_on = |(_, mode): &(f64, Mode)| {
            mode.complete(&centre).1 < 1.0 && (0..dim).all(|k| mode.factor[(k, k)] < 2.0 * widths[k])
        };
        if dim > 1 && known.iter().any(is_on) {
            return Ok(None);
        }
        for _ in 0..if dim == 1 { 0 } else { 4 } {
            let (before, search) = (log_density(&centre), Search { start: centre, edges: widths, tolerance: 0.01 });
            let (peak, reached) = ascend(self.density, &[search], |_, _| false).swap_remove(0);
            centre = settle(peak.as_slice());
            (widths, height) = self.widths(&centre)?;
            if reached < before + 0.1 {
                break;
            }
        }
        let moved = |steps: [(usize, f64); 2]| {
            let mut point = centre.clone();
            steps.iter().for_each(|&(axis, side)| point[axis] += 0.5 * side * widths[axis]);
            point
        };
        let corners = [(1.0, 1.0), (1.0, -1.0), (-1.0, 1.0), (-1.0, -1.0)];
        let around: Vec<_> =
            (0..dim * dim).flat_map(|k| corners.map(|(a, b)| moved([(k / dim, a), (k % dim, b)]))).collect();
        let mut values = vec![0.0; around.len()];
        (self.density)(&Batch::of_points(&around), &mut values);
        let curvature = DMatrix::from_fn(dim, dim, |i, j| {
            corners.iter().zip(&values[4 * (i * dim + j)..]).map(|(&(a, b), value)| -a * b * value).sum::<f64>()
                / (widths[i] * widths[j])
        });
        let tilted = invert_positive(&curvature, 1e-12)
            .filter(|_| dim > 1 && (!self.lattice || widths.iter().all(|&width| width > 8.0)));
        let factor = tilted.and_then(|covariance| Some(covariance.cholesky()?.l()));
        let mode = Mode {
            centre,
            factor: factor.unwrap_or_else(|| DMatrix::from_diagonal(&DVector::from_vec(widths))),
            of_data: true,
        };
        Ok(Some((height + mode.factor.diagonal().iter().map(|width| width.ln()).sum::<f64>(), mode)))
    }
}

//! Follows a fitted density outwards from the data, in any dimension, to see whether its mass is bounded.
//!
//! A density that integrates does so along almost every line, and over almost every plane. So one line or one crest
//! in general position whose mass does not fall shows that there is no log Z. Finding none proves nothing.

use super::Population;
use crate::density::mass_map::Mode;
use crate::density::variable_name;
use crate::format::show;
use crate::numeric::batch::{Batch, Row};
use crate::numeric::linear::eigen;
use crate::numeric::random::{Purpose, stream};
use crate::numeric::vector::greatest;
use crate::rules;
use nalgebra::{DMatrix, DVector};
use rand::RngExt;
use rand_distr::StandardNormal;
use std::f64::consts::LN_2;

/// A ray ends this many doublings of the data's range away.
const DOUBLINGS: i32 = 20;
/// Mass this far below the data's, as a logarithm, has fallen for good. A floor such as log(p + 1e-300) lies lower.
const FALLEN: f64 = 200.0;
/// Variables up to which all diagonals are followed, and the curvature is measured.
const DIAGONAL_DIM: usize = 32;
const CURVATURE_DIM: usize = 128;
const RANDOM_RAYS: usize = 64;
/// Rays that are followed step by step.
const MOST_FOLLOWED: usize = 64;
const CREST_STEPS: usize = 6;
/// Variables up to which a crest is also scanned for, and the steps that each close in on it eightfold.
const SCANNED_DIM: usize = 8;
const ZOOMS: usize = 18;

/// A direction in units of the data's range. The volume around it grows as this power of the distance.
struct Ray {
    direction: DVector<f64>,
    volume_power: f64,
    /// A whole-numbered variable that stays at one of its ends, where there is mass too.
    pinned: Option<(usize, f64)>,
}

struct Probe<'a> {
    fitted: &'a Population,
    ends: Vec<(f64, f64)>,
    is_integer: bool,
    base: DVector<f64>,
    /// The log-density there.
    peak: f64,
    ranges: DVector<f64>,
}

impl Population {
    /// Where the mass of this density, which was fitted to `data`, is unbounded.
    pub fn escape_from(&self, data: &[Batch]) -> Option<String> {
        if !self.is_mapped() {
            return self.escape_at_faces();
        }
        let probe = Probe::new(self, data)?;
        // The user of a marginal likelihood counts every call.
        if self.theta().is_empty() && self.model.has_costly_calls() {
            return probe.along_rays(probe.axes(DIAGONAL_DIM));
        }
        let curvature = probe.curvature();
        let rays = [
            probe.axes(usize::MAX),
            probe.diagonals(),
            probe.flattest(curvature.as_ref()),
            probe.scattered(),
            probe.edges(),
        ];
        (probe.along_rays(rays.into_iter().flatten().collect()))
            .or_else(|| probe.along_crests(curvature.as_ref()?))
            .or_else(|| probe.near_ends())
    }

    /// The same for a ridge or an edge that leads away from a mode, which no straight path through that mode follows.
    pub(super) fn escape_from_mode(&self, Mode { centre, factor, .. }: &Mode) -> Option<String> {
        let ends = self.model.space().ends()?;
        let beside = |side: f64| {
            Vec::from_iter(
                (0..self.dim())
                    .map(|axis| (centre[axis] + side * factor.row(axis).norm()).clamp(ends[axis].0, ends[axis].1)),
            )
        };
        let probe = Probe::new(self, &[Batch::of_points(&[0.0, -2.0, 2.0].map(beside))])?;
        probe.along_rays(probe.edges()).or_else(|| probe.along_crests(&probe.curvature()?))
    }
}

/// Whether the last of these log masses, which lie `doublings` apart, have stopped falling.
fn holds_up(masses: &[f64], doublings: f64) -> bool {
    masses.windows(2).all(|pair| pair[1] - pair[0] > -rules::SLOWEST_DECAY * doublings * LN_2)
}

impl<'a> Probe<'a> {
    fn new(fitted: &'a Population, data: &[Batch]) -> Option<Self> {
        let (dim, space) = (fitted.dim(), fitted.model.space());
        let range = |axis: usize, _| {
            let values = || data.iter().flat_map(|batch| batch.row(axis)).copied();
            Some(values().fold(f64::MIN, f64::max) - values().fold(f64::MAX, f64::min))
                .filter(|&range| range > 0.0)
                .unwrap_or(1.0)
        };
        let (ends, ranges) = (space.ends()?, DVector::from_fn(dim, range));
        let mut probe =
            Self { fitted, ends, is_integer: space.is_lattice(), base: DVector::zeros(dim), peak: 0.0, ranges };
        // Rounded data can lie on a line of symmetry, so each candidate is moved a little.
        let candidate = |index: usize| {
            DVector::from_fn(dim, |axis, _| {
                let (x, step) =
                    (data[0].row(axis)[index], 1e-3 * (1.0 + 0.5 * (axis as f64).sin()) * probe.ranges[axis]);
                if x + step < probe.ends[axis].1 { x + step } else { x - step }
            })
        };
        let candidates: Vec<_> = (0..data.first()?.len().min(8)).map(candidate).collect();
        let heights = probe.heights(&candidates).into_iter().zip(candidates);
        (probe.peak, probe.base) =
            heights.filter(|(height, _)| height.is_finite()).max_by(|a, b| a.0.total_cmp(&b.0))?;
        Some(probe)
    }

    /// The log-density at each point, or NaN where it is not known.
    fn heights(&self, points: &[DVector<f64>]) -> Vec<f64> {
        let settle =
            |point: &DVector<f64>| point.iter().map(|&x| if self.is_integer { x.round() } else { x }).collect();
        let batch = |points: &[DVector<f64>]| Batch::of_points(&points.iter().map(settle).collect::<Vec<_>>());
        let batches: Vec<Batch> = points.chunks(Batch::CAPACITY).map(batch).collect();
        let (model, mut heights) = (&self.fitted.model, vec![f64::NAN; points.len()]);
        if model.capabilities().careful().is_none() {
            model.log_density_anywhere(self.fitted.theta(), &batches, &mut heights);
            return heights;
        }
        for (points, values) in batches.iter().zip(heights.chunks_mut(Batch::CAPACITY)) {
            let errors = &mut Row::zeros()[..points.len()];
            self.fitted.evaluate(points, values, None, errors);
            let lost = values.iter_mut().zip(errors).filter(|(value, error)| **error > 1.0 + 0.25 * value.abs());
            lost.for_each(|(value, _)| *value = f64::NAN);
        }
        heights
    }

    fn moved(&self, direction: &DVector<f64>, distance: f64) -> DVector<f64> {
        &self.base + direction.component_mul(&self.ranges) * distance
    }

    fn unit(&self, axis: usize, sign: f64) -> DVector<f64> {
        DVector::from_fn(self.base.len(), |k, _| if k == axis { sign } else { 0.0 })
    }

    fn is_open(&self, axis: usize, sign: f64) -> bool {
        if sign > 0.0 { self.ends[axis].1 } else { self.ends[axis].0 }.is_infinite()
    }

    /// Each axis with each sign in which it has no end.
    fn open_sides(&self) -> Vec<(usize, f64)> {
        let sides = (0..self.base.len()).flat_map(|axis| [(axis, 1.0), (axis, -1.0)]);
        sides.filter(|&(axis, sign)| self.is_open(axis, sign)).collect()
    }

    fn towards(&self, axis: usize, sign: f64) -> String {
        format!("towards {} = {}", variable_name(self.base.len(), axis), sign * f64::INFINITY)
    }

    fn axes(&self, most: usize) -> Vec<Ray> {
        let sides = self.open_sides().into_iter().filter(|(axis, _)| *axis < most);
        sides.map(|(axis, sign)| Ray { direction: self.unit(axis, sign), volume_power: 1.0, pinned: None }).collect()
    }

    fn edges(&self) -> Vec<Ray> {
        let count = if self.is_integer && self.base.len() <= DIAGONAL_DIM { self.base.len() } else { 0 };
        let ends = (0..count)
            .flat_map(|axis| [(axis, self.ends[axis].0), (axis, self.ends[axis].1)])
            .filter(|(_, end)| end.is_finite());
        let along = |pinned: (usize, f64)| {
            self.axes(count)
                .into_iter()
                .filter(move |ray| ray.direction[pinned.0] == 0.0)
                .map(move |ray| Ray { pinned: Some(pinned), ..ray })
        };
        ends.flat_map(along).collect()
    }

    fn diagonals(&self) -> Vec<Ray> {
        let sides = if self.base.len() <= DIAGONAL_DIM { self.open_sides() } else { Vec::new() };
        let pairs = sides.iter().flat_map(|a| sides.iter().filter(|b| b.0 < a.0).map(move |b| (a, b)));
        pairs
            .map(|(a, b)| Ray { direction: self.unit(a.0, a.1) + self.unit(b.0, b.1), volume_power: 1.0, pinned: None })
            .collect()
    }

    /// Rays in general position, which stand for cones.
    fn scattered(&self) -> Vec<Ray> {
        let mut rng = stream(0, Purpose::Calibration, 7);
        let mut ray = || {
            let direction = DVector::from_fn(self.base.len(), |axis, _| {
                let step: f64 = rng.sample(StandardNormal);
                [step, -step].into_iter().find(|&step| self.is_open(axis, step)).unwrap_or(0.0)
            });
            Ray { volume_power: direction.iter().filter(|&&step| step != 0.0).count() as f64, direction, pinned: None }
        };
        (0..RANDOM_RAYS).map(|_| ray()).filter(|ray| ray.volume_power > 1.0).collect()
    }

    /// The Hessian of the log-density over the data's range. Rows of a variable with two ends are zero.
    fn curvature(&self) -> Option<DMatrix<f64>> {
        let dim = Some(self.base.len()).filter(|dim| (2..=CURVATURE_DIM).contains(dim))?;
        let signs: Vec<f64> = (0..dim)
            .map(|axis| [1.0, -1.0].into_iter().find(|&sign| self.is_open(axis, sign)).unwrap_or(0.0))
            .collect();
        let step = |axis: usize| self.unit(axis, signs[axis]);
        let pairs = (0..dim).flat_map(|i| (0..=i).map(move |j| (i, j)));
        let steps = (0..dim).map(step).chain(pairs.map(|(i, j)| step(i) + step(j)));
        let heights = self.heights(&steps.map(|step| self.moved(&step, 1.0)).collect::<Vec<_>>());
        let curvature = DMatrix::from_fn(dim, dim, |i, j| {
            let both = heights[dim + i.max(j) * (i.max(j) + 1) / 2 + i.min(j)];
            signs[i] * signs[j] * (both - heights[i] - heights[j] + self.peak)
        });
        Some(curvature.map(|entry| if entry.is_finite() { entry } else { 0.0 }))
    }

    /// The direction in which a quadratic log-density falls least.
    fn flattest(&self, curvature: Option<&DMatrix<f64>>) -> Vec<Ray> {
        let Some((values, vectors)) = curvature.and_then(|curvature| eigen(curvature.clone())) else {
            return Vec::new();
        };
        let is_open =
            |direction: &DVector<f64>| direction.iter().enumerate().all(|(axis, &step)| self.is_open(axis, step));
        let directions = [1.0, -1.0].map(|sign| vectors.column(values.imax()) * sign);
        directions
            .into_iter()
            .filter(is_open)
            .map(|direction| Ray { direction, volume_power: 1.0, pinned: None })
            .collect()
    }

    fn along_rays(&self, rays: Vec<Ray>) -> Option<String> {
        let point = |ray: &Ray, doublings: i32| {
            let mut point = self.moved(&ray.direction, 2.0_f64.powi(doublings));
            ray.pinned.inspect(|&(axis, end)| point[axis] = end);
            point
        };
        let mass = |ray: &Ray, doublings: i32, height: f64| {
            height - self.peak + ray.volume_power * f64::from(doublings) * LN_2
        };
        let ends = self.heights(&rays.iter().map(|ray| point(ray, DOUBLINGS)).collect::<Vec<_>>());
        let has_fallen =
            |(ray, end): &(&Ray, f64)| mass(ray, DOUBLINGS, *end) < -FALLEN || *end < self.peak - 3.0 * FALLEN;
        let mut suspects: Vec<(&Ray, f64)> = rays.iter().zip(ends).filter(|suspect| !has_fallen(suspect)).collect();
        let promise = |(ray, end): &(&Ray, f64)| mass(ray, DOUBLINGS, *end).max(-FALLEN);
        suspects.sort_by(|a, b| promise(b).total_cmp(&promise(a)));

        suspects.truncate(MOST_FOLLOWED);

        let ladders = suspects.iter().flat_map(|(ray, _)| (1..=DOUBLINGS).map(|doublings| point(ray, doublings)));
        let heights = self.heights(&ladders.collect::<Vec<_>>());
        let escapes = |((ray, _), heights): &(&(&Ray, f64), &[f64])| {
            let known = heights.iter().take_while(|height| height.is_finite());
            let masses: Vec<f64> = known.zip(1..).map(|(&height, doublings)| mass(ray, doublings, height)).collect();
            match heights.get(masses.len()) {
                // The highest of each four, so that a bounded wobble decides nothing.
                None => holds_up(
                    &masses[8..]
                        .chunks(4)
                        .map(|four| four.iter().copied().fold(f64::MIN, f64::max))
                        .collect::<Vec<_>>(),
                    4.0,
                ),
                // An overflow counts after a steep rise.
                Some(&next) => {
                    next != f64::NEG_INFINITY
                        && heights[..masses.len()].last().is_some_and(|last| *last > self.peak + FALLEN)
                }
            }
        };
        let ((ray, _), _) = suspects.iter().zip(heights.chunks(DOUBLINGS as usize)).find(escapes)?;
        let lead = ray.direction.iamax();
        Some(self.towards(lead, ray.direction[lead].signum()))
    }

    /// Moves one variable far out, and lets another follow the crest, as a response follows its regressor.
    fn along_crests(&self, curvature: &DMatrix<f64>) -> Option<String> {
        let followers = |axis: usize| {
            let tie = |other: usize| (curvature[(axis, other)] / curvature[(other, other)].abs().sqrt()).abs().max(0.0);
            let mut others: Vec<usize> =
                (0..curvature.nrows()).filter(|&other| other != axis && curvature[(other, other)] < 0.0).collect();
            others.sort_by(|&a, &b| tie(b).total_cmp(&tie(a)));
            others.into_iter().take(3)
        };
        let sides = self.open_sides().into_iter();
        let mut crests: Vec<(usize, f64, usize, Vec<f64>)> =
            sides.flat_map(|(axis, sign)| followers(axis).map(move |other| (axis, sign, other, Vec::new()))).collect();
        // A crest must be found at the first three distances. Further out, rounding may hide it.
        for doublings in [2, 6, 10, 14, 18, 22] {
            let distance = 2.0_f64.powi(doublings);
            let lines: Vec<_> = crests
                .iter()
                .map(|&(axis, sign, other, _)| (self.moved(&self.unit(axis, sign), distance), other))
                .collect();
            crests
                .iter_mut()
                .zip(self.line_masses(&lines, distance))
                .filter(|(_, mass)| doublings <= 10 || !mass.is_nan())
                .for_each(|(crest, mass)| crest.3.push(mass + distance.ln()));
            crests.retain(|(.., masses)| masses.iter().all(|&mass| mass > self.peak - FALLEN) && holds_up(masses, 4.0));
        }
        crests.first().map(|&(axis, sign, ..)| format!("along a ridge {}", self.towards(axis, sign)))
    }

    /// The log of the mass on the line through each point along an axis. NaN if no peak is found.
    fn line_masses(&self, lines: &[(DVector<f64>, usize)], distance: f64) -> Vec<f64> {
        let masses = self.laplace_masses(lines.into(), distance);
        let may_scan = self.base.len() <= SCANNED_DIM && !self.is_integer && !self.fitted.model.has_costly_calls();
        let settled = |(mass, (point, axis)): (f64, &(DVector<f64>, usize))| match mass.is_nan() && may_scan {
            true => self.scanned_mass(point, *axis).unwrap_or(mass),
            false => mass,
        };
        masses.into_iter().zip(lines).map(settled).collect()
    }

    /// For a peak of any shape: it is closed in on, and then summed over steps that grow with the distance from it.
    fn scanned_mass(&self, point: &DVector<f64>, axis: usize) -> Option<f64> {
        let (low, high) = self.ends[axis];
        let scan = |places: Vec<f64>| {
            let places = Vec::from_iter(places.into_iter().filter(|x| low < *x && *x < high));
            let heights = self.heights(&Vec::from_iter(
                places.iter().map(|&x| point.map_with_location(|k, _, old| if k == axis { x } else { old })),
            ));
            (places, Vec::from_iter(heights.into_iter().map(|height| height.max(f64::NEG_INFINITY))))
        };
        let around = |centre: f64| {
            let offsets = (-120..140).map(|step| self.ranges[axis] * 2.0_f64.powf(0.5 * f64::from(step)));
            let mut places = Vec::from_iter(
                offsets.clone().rev().map(|offset| centre - offset).chain(offsets.map(|offset| centre + offset)),
            );
            places.dedup();
            places
        };
        let (mut places, mut heights) = scan(around(point[axis]));
        for _ in 0..ZOOMS {
            let best = (0..places.len()).max_by(|&a, &b| heights[a].total_cmp(&heights[b]))?;
            let (from, to) = (best.saturating_sub(1), (best + 1).min(places.len() - 1));
            if heights[best] - heights[from].min(heights[to]) < 0.1 {
                let (places, heights) = scan(around(places[best]));
                let (peak, ends) = (greatest(&heights), heights.first()?.max(*heights.last()?));
                let mass =
                    (1..places.len()).map(|k| (places[k] - places[k - 1]) * (heights[k] - peak).exp()).sum::<f64>();
                // A line that does not fall is a matter for the rays.
                return Some(peak + mass.ln())
                    .filter(|mass| mass.is_finite() && (ends < peak - 20.0 || low.is_finite() || high.is_finite()));
            }
            let (first, step) = (places[from], (places[to] - places[from]) / 16.0);
            (places, heights) = scan((0..=16).map(|k| first + step * f64::from(k)).collect());
        }
        None
    }

    /// The same by Laplace's method.
    fn laplace_masses(&self, mut lines: Vec<(DVector<f64>, usize)>, distance: f64) -> Vec<f64> {
        let mut steps: Vec<f64> = lines.iter().map(|(_, axis)| self.ranges[*axis] * distance).collect();
        let mut masses = vec![f64::NAN; lines.len()];
        for _ in 0..CREST_STEPS {
            let open: Vec<usize> = (0..lines.len()).filter(|&k| masses[k].is_nan() && steps[k].is_finite()).collect();
            let around = |&k: &usize| [-1.0, 0.0, 1.0].map(|side| &lines[k].0 + self.unit(lines[k].1, side * steps[k]));
            let heights = self.heights(&open.iter().flat_map(around).collect::<Vec<_>>());
            for (&k, &[below, here, above]) in open.iter().zip(heights.as_chunks().0) {
                let bend = 2.0 * here - below - above;
                let (shift, width) = (0.5 * steps[k] * (above - below) / bend, steps[k] / bend.sqrt());
                let least = if self.is_integer { 1.0 } else { 0.0 };
                if shift.abs() < 0.5 * width.max(least) && steps[k] < 3.0 * width.max(least) {
                    masses[k] = here + width.max(least).ln();
                }
                let axis = lines[k].1;
                lines[k].0[axis] += shift;
                steps[k] = if width.is_finite() { width.max(1e-3 * shift.abs()).max(least) } else { f64::NAN };
            }
        }
        masses
    }

    fn near_ends(&self) -> Option<String> {
        const HALVINGS: [i32; 3] = [20, 28, 36];
        let ends = self.ends.iter().enumerate().flat_map(|(axis, &(low, high))| [(axis, low), (axis, high)]);
        let ends: Vec<(usize, f64)> = ends.filter(|(_, end)| end.is_finite() && !self.is_integer).collect();
        let approach = |&(axis, end): &(usize, f64)| {
            HALVINGS.map(|halvings| {
                let mut point = self.base.clone();
                point[axis] = end + (point[axis] - end) * 0.5_f64.powi(halvings);
                point
            })
        };
        let points: Vec<_> = ends.iter().flat_map(approach).collect();
        let heights = self.heights(&points);
        let is_pole = |&(index, &(axis, end)): &(usize, &(usize, f64))| {
            let masses = [0, 1, 2].map(|k| heights[3 * index + k] + (points[3 * index + k][axis] - end).abs().ln());
            masses.iter().all(|mass| mass.is_finite()) && holds_up(&masses, 8.0)
        };
        let (_, &(axis, end)) = ends.iter().enumerate().find(is_pole)?;
        Some(format!("near {} = {}", variable_name(self.base.len(), axis), show(end)))
    }
}

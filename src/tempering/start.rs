//! A first reference for a density whose place, units and correlations are unknown: its modes, with their widths.

use super::reference::{Component, MOST_COMPONENTS, Reference};
use super::target::Target;
use crate::density::mode_search::does_not_integrate;
use crate::density::variable_name;
use crate::error::{Result, refuse};
use crate::message::Flag;
use crate::numeric::batch::Batch;
use crate::numeric::linear::eigen;
use crate::numeric::random::Generator;
use crate::numeric::vector::add_multiple;
use nalgebra::{DMatrix, DVector};
use rand::RngExt;
use rand_distr::StandardNormal;

/// No mode lies this far out.
const RUNAWAY: f64 = 1e60;
/// Two peaks are distinct modes if the log-density dips this much between them.
const DIP: f64 = 2.0;
/// The first reference is this many times as wide as the curvature suggests.
const WIDENING: f64 = 1.3;

/// A point and its log-density.
type Peak = (DVector<f64>, f64);

/// A mode, and conjugate directions along which the log-density falls by about a half.
#[derive(Clone)]
struct Outline {
    centre: DVector<f64>,
    frame: DMatrix<f64>,
}

pub fn first_reference(target: &Target, rng: &mut Generator) -> Result<Reference> {
    let (dim, origin) = (target.dim(), DVector::zeros(target.dim()));
    let mut plain = Outline { centre: origin.clone(), frame: DMatrix::identity(dim, dim) };
    if target.transforms.iter().all(|transform| transform.has_few_values()) {
        // Nearly the uniform law.
        plain.frame *= 1.3;
        return Ok(Reference::new(vec![plain.component(target, &[])?]));
    }
    let near = plain.ascend(target, plain.scattered(0.03, 100.0, rng), 30);
    let Some(best) = near.first() else {
        refuse!("the density is zero or undefined wherever asym looked"; "check the formula", Flag::Support.given("give"));
    };
    let main = Outline { centre: best.0.clone(), ..plain }.polished(target)?;
    let mut of_term = |density| {
        let term = Target { density, transforms: target.transforms.clone() };
        main.ascend(&term, main.scattered(1.0, 300.0, rng), 40).into_iter().take(2)
    };
    let of_terms: Vec<Peak> = target.density.terms().into_iter().flat_map(&mut of_term).collect();
    let starts = near.into_iter().chain(of_terms).map(|peak| peak.0).chain(main.scattered(1.0, 300.0, rng)).collect();
    let mut peaks = main.ascend(target, starts, 45);
    // A wide mode can be far lower than a narrow one, and weigh as much.
    let lowest = peaks.first().map_or(0.0, |best| best.1 - 12.0 - 2.0 * dim as f64);
    peaks.retain(|peak| peak.1 > lowest);
    let components = match distinct_modes(target, &peaks) {
        Some(modes) if modes.len() > 1 => {
            let outline =
                |members: &Vec<Peak>| Outline { centre: members[0].0.clone(), ..main.clone() }.polished(target);
            modes.iter().map(|members| outline(members)?.component(target, members)).collect::<Result<_>>()?
        }
        _ => vec![main.component(target, &peaks)?],
    };
    Ok(Reference::new(components))
}

/// The peaks by mode, unless the modes are too many to follow one by one.
fn distinct_modes(target: &Target, peaks: &[Peak]) -> Option<Vec<Vec<Peak>>> {
    const BETWEEN: [f64; 5] = [0.1, 0.3, 0.5, 0.7, 0.9];
    let (mut rest, mut modes) = (peaks.to_vec(), Vec::new());
    while let Some(best) = rest.first().cloned() {
        let on_the_way = |index: usize| best.0.lerp(&rest[index / BETWEEN.len()].0, BETWEEN[index % BETWEEN.len()]);
        let heights = target.heights(rest.len() * BETWEEN.len(), on_the_way);
        let mut ways = heights.chunks(BETWEEN.len()).enumerate();
        let is_joined = |peak: &Peak| {
            ways.next().is_some_and(|(index, way)| index == 0 || way.iter().all(|&height| height > peak.1 - DIP))
        };
        let members;
        (members, rest) = rest.into_iter().partition(is_joined);
        modes.push(members);
        if modes.len() > MOST_COMPONENTS {
            return None;
        }
    }
    Some(modes)
}

impl Outline {
    /// A batch of points around it, from `least` to `most` widths away.
    fn scattered(&self, least: f64, most: f64, rng: &mut Generator) -> Vec<DVector<f64>> {
        let point = |index: usize| {
            let radius = least * (most / least).powf(index as f64 / Batch::CAPACITY as f64);
            &self.centre
                + &self.frame
                    * DVector::from_fn(self.centre.len(), |_, _| radius * rng.sample::<f64, _>(StandardNormal))
        };
        (0..Batch::CAPACITY).map(point).collect()
    }

    /// Where these points get to, the highest first. Each keeps a step for each direction, which grows while it gains.
    fn ascend(&self, target: &Target, starts: Vec<DVector<f64>>, sweeps: usize) -> Vec<Peak> {
        let starts: Vec<Vec<f64>> = starts.iter().map(|start| start.as_slice().to_vec()).collect();
        let mut y: Vec<Batch> = starts.chunks(Batch::CAPACITY).map(Batch::of_points).collect();
        let mut heights = target.log_densities(&Vec::from_iter(&y));
        let mut steps = vec![vec![1.0; starts.len()]; target.dim()];
        for _ in 0..sweeps {
            for (direction, steps) in self.frame.column_iter().zip(&mut steps) {
                let moved = |y: &mut [Batch], steps: &[f64]| {
                    for (y, steps) in y.iter_mut().zip(steps.chunks(Batch::CAPACITY)) {
                        let entries = direction.iter().enumerate().filter(|(_, entry)| **entry != 0.0);
                        entries.for_each(|(axis, entry)| add_multiple(y.row_mut(axis), *entry, steps));
                    }
                };
                let mut trial = y.clone();
                moved(&mut trial, steps);
                let (reached, mut taken) = (target.log_densities(&Vec::from_iter(&trial)), vec![0.0; starts.len()]);
                for (((step, taken), height), reached) in
                    steps.iter_mut().zip(&mut taken).zip(&mut heights).zip(reached)
                {
                    (*taken, *step) = if reached > *height { (*step, 3.0 * *step) } else { (0.0, -0.5 * *step) };
                    *height = height.max(reached);
                }
                moved(&mut y, &taken);
            }
        }
        let point = |row: usize| DVector::from_fn(target.dim(), |axis, _| crate::sample::coordinate(&y, row, axis));
        let mut peaks: Vec<Peak> =
            (0..starts.len()).map(point).zip(heights).filter(|peak| peak.1.is_finite()).collect();
        peaks.sort_by(|a, b| b.1.total_cmp(&a.1));
        peaks
    }

    /// Newton's method by differences over whole widths, which a kink does not disturb.
    fn polished(mut self, target: &Target) -> Result<Self> {
        let mut idle = 0;
        for _ in 0..60 {
            let gain = self.step_and_measure(target);
            self.check_is_bounded(target)?;
            idle = if gain < 0.02 { idle + 1 } else { 0 };
            if idle == 4 || (!self.rotate(target) && idle > 1) {
                break;
            }
        }
        Ok(self)
    }

    /// Scales each direction to its width, and moves towards the mode. Returns what that gained.
    fn step_and_measure(&mut self, target: &Target) -> f64 {
        const RUNGS: usize = 64;
        let (dim, here) = (target.dim(), target.heights(1, |_| self.centre.clone())[0]);
        let size = |index: usize| f64::exp2((index / 2 % RUNGS) as f64 - 31.0) * [1.0, -1.0][index % 2];
        let heights = target
            .heights(2 * RUNGS * dim, |index| &self.centre + self.frame.column(index / (2 * RUNGS)) * size(index));
        let level = fall_to_measure(here);
        let [mut newton, mut best, mut widths] = [(); 3].map(|()| DVector::zeros(dim));
        let mut gains = DVector::zeros(dim);
        for (k, line) in heights.chunks(2 * RUNGS).enumerate() {
            let bend = |rung: usize| 2.0 * here - line[2 * rung] - line[2 * rung + 1];
            let rung = (0..RUNGS).find(|&rung| bend(rung) >= level).unwrap_or(RUNGS - 1);
            widths[k] = size(2 * rung) * (level / bend(rung).max(level)).sqrt().max(0.5);
            let vertex = size(2 * rung) * (line[2 * rung] - line[2 * rung + 1]) / (2.0 * bend(rung));
            newton[k] = if vertex.is_finite() { vertex } else { 0.0 };
            let highest = (0..2 * RUNGS).max_by(|&a, &b| line[a].total_cmp(&line[b])).unwrap_or(0);
            (best[k], gains[k]) = (size(highest), line[highest]);
        }
        let single = self.frame.column(gains.imax()) * best[gains.imax()];
        let moves = [&self.frame * newton, &self.frame * best, single];
        let trial = |index: usize| &self.centre + &moves[index % 3] * 0.5_f64.powi((index / 3) as i32);
        let reached = DVector::from_vec(target.heights(30, trial));
        if reached.max() > here {
            self.centre = trial(reached.imax());
        }
        self.frame.column_iter_mut().zip(widths.iter()).for_each(|(mut direction, width)| direction *= *width);
        // A width at an end of the ladder has not been measured yet.
        if widths.iter().all(|width| (1e-8..1e9).contains(width)) { reached.max() - here } else { f64::INFINITY }
    }

    /// Turns the directions into the eigenvectors of the curvature, unless they are near enough to that.
    fn rotate(&mut self, target: &Target) -> bool {
        let dim = target.dim();
        let pairs: Vec<(usize, usize)> = (0..dim).flat_map(|i| (0..=i).map(move |j| (i, j))).collect();
        let point = |index: usize| {
            let (i, j) = pairs[index / 2];
            let step = (self.frame.column(i) + self.frame.column(j)) * if i == j { 0.5 } else { 1.0 };
            &self.centre + step * [1.0, -1.0][index % 2]
        };
        let (heights, here) = (target.heights(2 * pairs.len(), point), target.heights(1, |_| self.centre.clone())[0]);
        let bend = |i: usize, j: usize| {
            let index = 2 * (i.max(j) * (i.max(j) + 1) / 2 + i.min(j));
            (2.0 * here - heights[index] - heights[index + 1]) / fall_to_measure(here)
        };
        let entry = |i: usize, j: usize| if i == j { bend(i, i) } else { 0.5 * (bend(i, j) - bend(i, i) - bend(j, j)) };
        let curvature = DMatrix::from_fn(dim, dim, |i, j| {
            Some(entry(i, j)).filter(|entry| entry.is_finite()).unwrap_or(f64::from(i == j))
        });
        let is_skew = |(values, _): &(DVector<f64>, DMatrix<f64>)| values.min() < 0.7 * curvature.diagonal().min();
        eigen(curvature.clone()).filter(is_skew).map(|(_, vectors)| self.frame *= vectors).is_some()
    }

    fn check_is_bounded(&self, target: &Target) -> Result<()> {
        let reach = |axis: usize| self.centre[axis].abs() + self.frame.row(axis).amax();
        match (0..target.dim()).find(|&axis| !(..RUNAWAY).contains(&reach(axis))) {
            Some(axis) => Err(does_not_integrate(&format!("along {}", variable_name(target.dim(), axis)))),
            None => Ok(()),
        }
    }

    /// A component that covers some peaks, with this outline around each.
    fn component(&self, target: &Target, peaks: &[Peak]) -> Result<Component> {
        let count = peaks.len().max(1) as f64;
        let mean = peaks.iter().fold(self.centre.clone(), |mean, peak| mean + (&peak.0 - &self.centre) / count);
        let mut covariance = &self.frame * self.frame.transpose() * WIDENING.powi(2);
        peaks
            .iter()
            .map(|peak| &peak.0 - &mean)
            .for_each(|offset| covariance.ger(count.recip(), &offset, &offset, 1.0));
        let flattest = DVector::from_fn(target.dim(), |axis, _| covariance[(axis, axis)]).imax();
        Component::new(1.0, (mean, covariance), 1e9).ok_or_else(|| {
            does_not_integrate(&format!(
                "along a ridge in {}, as far as double precision shows",
                variable_name(target.dim(), flattest)
            ))
        })
    }
}

/// The second difference that defines a width. Far from the mode it must stand out from rounding.
fn fall_to_measure(height: f64) -> f64 {
    (1e-8 * height.abs()).max(1.0)
}

//! Follows an integrand far out, and close in on each pole, to see whether its integral exists.

use super::mass_map::MassMap;
use super::{LogDensity, along, variable_name};
use crate::format::show;
use crate::numeric::batch::{Batch, Coordinate};
use crate::numeric::random::{Purpose, stream};
use crate::numeric::wide::Wide;
use rand::RngExt;
use rand_distr::StandardNormal;
use std::f64::consts::TAU;

/// Points are compared this many steps apart, so that a bounded wobble decides nothing.
const STRIDE: usize = 4;
/// An integrand must fall faster than r^−(1 + this) to count as integrable.
const MARGIN: f64 = 1e-3;

/// The log-density beyond which a value only stands for its sign.
const SATURATED: f64 = 1e299;
/// The sides of poles on one axis that are tried in corners.
const MOST_SIDES: usize = 4;
/// The axes that are followed, times the variables and scores of a point.
const MOST_ROWS: usize = 6000;

/// Points that run to infinity or to a pole.
pub struct Path {
    pub points: Batch,
    /// Where the path leads, for messages.
    pub place: String,
    /// The log of the distance covered, or of the distance left, in widths.
    log_radii: Vec<f64>,
    /// The volume around a point grows as this power of its radius.
    volume_power: f64,
    /// Whether each point is the result of a search, and so may fall short of the crest.
    searched: bool,
    /// Whether it runs into an end of the support, so that it can show a peak but no divergence.
    is_confined: bool,
}

/// Points that carry their exact coordinates, so that a formula evaluates them with care.
fn exact_batch(points: &[Vec<f64>], lattice: bool) -> Batch {
    let mut batch = Batch::new(points[0].len(), points.len());
    for axis in 0..batch.rows() {
        batch
            .set_exact(axis, points.iter().map(|point| if lattice { point[axis].round() } else { point[axis] }.into()));
    }
    batch
}

/// The paths along some crests. One may narrow as it goes, so only growth beyond any likely power counts.
pub fn crest_paths(mass_map: &MassMap, crests: &[Vec<Vec<f64>>], place: &str) -> Vec<Path> {
    let path = |points: &Vec<Vec<f64>>| Path {
        points: exact_batch(points, mass_map.lattice),
        place: place.into(),
        log_radii: points.iter().map(|point| mass_map.modes[0].complete(point).1.ln()).collect(),
        volume_power: -12.0,
        searched: true,
        is_confined: {
            let moves = mass_map.modes[0].centre.iter().zip(&points[points.len() - 1]).map(|(from, to)| to - from);
            !moves.enumerate().any(|(axis, step)| step != 0.0 && is_open(mass_map, axis, step))
        },
    };
    crests.iter().filter(|points| points.len() > STRIDE).map(path).collect()
}

fn is_open(mass_map: &MassMap, axis: usize, step: f64) -> bool {
    let (low, high) = mass_map.support[axis];
    if step > 0.0 { high } else { low }.is_infinite()
}

/// Off the mode, so that no path runs along a line of symmetry that holds no mass.
fn base(mass_map: &MassMap) -> Vec<f64> {
    let main = &mass_map.modes[0];
    let beside = |axis: usize| {
        let (step, high) = (0.0371 * (1 + axis) as f64 * main.factor[(axis, axis)], mass_map.support[axis].1);
        main.centre[axis] + if main.centre[axis] + step < high { step } else { -step }
    };
    (0..mass_map.dim()).map(beside).collect()
}

/// See [`MassMap::walls`]. Each is found by bisection along an axis.
pub fn walls(density: &LogDensity, mass_map: &MassMap) -> Vec<(usize, f64, f64)> {
    let base = base(mass_map);
    let wall = |(axis, side): (usize, f64)| {
        let ((low, high), width) = (mass_map.support[axis], mass_map.modes[0].factor[(axis, axis)]);
        let height = |x: f64| along(density, &base, axis, &[x])[0];
        let steps = (-8..12).map(|step| base[axis] + side * width * (0.5 * f64::from(step)).exp2());
        let inner = (high - low).min(width) * 1e-9;
        let mut outside = steps.map(|x| x.clamp(low + inner, high - inner)).find(|&x| !height(x).is_finite())?;
        let mut inside = base[axis];
        for _ in 0..64 {
            let middle = 0.5 * (inside + outside);
            *if height(middle).is_finite() { &mut inside } else { &mut outside } = middle;
        }
        // A density that merely underflows is far smaller by then.
        (height(inside - side * 1e-3 * width) > mass_map.log_mass - 300.0 && inside != base[axis])
            .then_some((axis, outside, -side))
    };
    (0..base.len()).flat_map(|axis| [(axis, -1.0), (axis, 1.0)]).filter_map(wall).collect()
}

/// Lines along the axes and diagonals find mass that escapes through a strip. Each has a sign for each axis.
fn strips(dim: usize, axes: &[usize]) -> Vec<Vec<f64>> {
    if dim <= 3 {
        let signs = |code: usize| (0..dim).map(|axis| (code / 3_usize.pow(axis as u32) % 3) as f64 - 1.0).collect();
        return (0..3_usize.pow(dim as u32)).map(signs).collect();
    }
    let along = |axis: usize, next: f64| {
        (0..dim).map(move |k| if k == axis { 1.0 } else { next * f64::from(k == (axis + 1) % dim) })
    };
    let lines = axes.iter().flat_map(|&axis| [0.0, 1.0, -1.0].map(|next| Vec::from_iter(along(axis, next))));
    lines.chain([vec![1.0; dim]]).flat_map(|line| [line.iter().map(|sign| -sign).collect(), line]).collect()
}

/// All the paths worth following. Among many variables and `scores` that is only some.
pub fn paths(mass_map: &MassMap, scores: usize) -> Vec<Path> {
    let (dim, main, base) = (mass_map.dim(), &mass_map.modes[0], base(mass_map));
    let far: Vec<f64> = (0..60)
        .map(|j| 0.5 * f64::from(j))
        .chain((0..if dim <= 3 { 54 } else { 0 }).map(|j| f64::from(30 + 8 * j)))
        .map(f64::exp2)
        .collect();
    let ray = |direction: Vec<f64>, radii: &[f64], volume_power: f64| {
        let points: Vec<_> =
            radii.iter().map(|r| base.iter().zip(&direction).map(|(x, d)| x + r * d).collect()).collect();
        let lead = (0..dim).max_by(|&a, &b| direction[a].abs().total_cmp(&direction[b].abs())).unwrap_or(0);
        let place = format!("towards {} = {}", variable_name(dim, lead), direction[lead].signum() * f64::INFINITY);
        Path {
            points: exact_batch(&points, mass_map.lattice),
            place,
            log_radii: radii.iter().map(|r| r.ln()).collect(),
            volume_power,
            searched: false,
            is_confined: direction
                .iter()
                .enumerate()
                .any(|(axis, &step)| step != 0.0 && !is_open(mass_map, axis, step)),
        }
    };

    let axes = Vec::from_iter((0..dim).step_by(if dim <= 3 { 1 } else { (dim * (dim + scores)).div_ceil(MOST_ROWS) }));
    let mut paths = Vec::new();
    for signs in strips(dim, &axes) {
        let moving: Vec<usize> = (0..dim).filter(|&axis| signs[axis] != 0.0).collect();
        if let Some(&first) = moving.first() {
            // Far along a diagonal, rounding swamps the difference of two coordinates.
            let radii = if moving.len() == 1 { &far[..] } else { &far[..40] };
            paths.push(ray(signs.iter().map(|sign| sign * main.factor[(first, first)]).collect(), radii, 1.0));
        }
    }
    // Rays in general position find mass that escapes through a cone.
    let mut rng = stream(0, Purpose::Calibration, 8);
    for _ in 0..if dim > 3 { 16 } else { 0 } {
        let steps = &main.factor * nalgebra::DVector::from_fn(dim, |_, _| rng.sample::<f64, _>(StandardNormal));
        let open = |(axis, &step): (usize, &f64)| {
            [step, -step].into_iter().find(|&step| is_open(mass_map, axis, step)).unwrap_or(0.0)
        };
        let direction: Vec<f64> = steps.iter().enumerate().map(open).collect();
        let moving = direction.iter().filter(|&&step| step != 0.0).count();
        paths.extend((moving > 0).then(|| ray(direction, &far, moving as f64)));
    }
    let rays = [0, 48, 128].get(dim - 1).copied().unwrap_or(0);
    for k in 0..rays {
        let angle = TAU * (f64::from(k) + 0.371) * if dim == 2 { 1.0 / f64::from(rays) } else { 0.618_033_988_749_895 };
        let height = if dim == 2 { 0.0 } else { (2.0 * f64::from(k) + 1.0) / f64::from(rays) - 1.0 };
        let across = (1.0 - height * height).sqrt();
        let unit = nalgebra::DVector::from_row_slice(&[across * angle.cos(), across * angle.sin(), height][..dim]);
        paths.push(ray((&main.factor * unit).as_slice().to_vec(), &far, dim as f64));
    }
    paths.extend(crest_paths(mass_map, &mass_map.crests, "along a ridge of the data"));
    let sides = |axis: usize| {
        let (low, high) = mass_map.support[axis];
        let poles = [low, high]
            .into_iter()
            .chain(mass_map.marks[axis].iter().copied())
            .filter(|pole| pole.is_finite() && !mass_map.lattice);
        let both = poles.flat_map(|pole| [-1.0, 1.0].map(|side| Leg { axis, pole, side, power: 1.0 }));
        both.filter(|leg| if leg.side > 0.0 { leg.pole < high } else { leg.pole > low }).collect::<Vec<_>>()
    };
    let sides: Vec<Vec<Leg>> = axes.iter().copied().map(sides).collect();
    let mut approaches: Vec<Vec<Leg>> = sides.iter().flatten().map(|&leg| vec![leg]).collect();
    if mass_map.has_joint_poles {
        approaches.extend(corners(&sides));
    }
    paths.extend(approaches.iter().filter_map(|legs| approach(mass_map, &base, legs, mass_map.exact)));
    for &(axis, pole, side) in &mass_map.walls {
        let path = approach(mass_map, &base, &[Leg { axis, pole, side, power: 1.0 }], false);
        paths.extend(path.map(|path| Path { place: "at the edge of the density".into(), ..path }));
    }
    paths
}

/// How one coordinate nears a pole: from one side, as a power of the path's radius.
#[derive(Clone, Copy)]
struct Leg {
    axis: usize,
    pole: f64,
    side: f64,
    power: f64,
}

/// The ways into the points where the poles of two or three axes meet: straight, and along parabolas.
fn corners(sides: &[Vec<Leg>]) -> Vec<Vec<Leg>> {
    let few = |axis: usize| sides[axis].iter().copied().take(MOST_SIDES);
    let mut corners = Vec::new();
    for (first, second) in [(0, 1), (0, 2), (1, 2)].into_iter().filter(|pair| pair.1 < sides.len()) {
        for (a, b) in few(first).flat_map(|a| few(second).map(move |b| (a, b))) {
            corners.extend([vec![a, b], vec![Leg { power: 2.0, ..a }, b], vec![a, Leg { power: 2.0, ..b }]]);
            if second == 1 && sides.len() == 3 {
                corners.extend(few(2).map(|c| vec![a, b, c]));
            }
        }
    }
    corners
}

/// The path on which each leg nears its pole. Unless it `is_exact`, it ends where rounding would show.
fn approach(mass_map: &MassMap, base: &[f64], legs: &[Leg], is_exact: bool) -> Option<Path> {
    let log_width = |&Leg { axis, pole, side, .. }: &Leg| {
        let (low, high) = mass_map.support[axis];
        // Unequal factors keep the path off a diagonal.
        let slant = if legs.len() > 1 { -0.371 * axis as f64 } else { 0.0 };
        mass_map.modes[0].factor[(axis, axis)].min(if side > 0.0 { high - pole } else { pole - low }).ln() + slant
    };
    let resolution = |pole: f64| {
        if is_exact == mass_map.exact { mass_map.log_resolution(pole) } else { (1e-11 * pole.abs()).max(1e-290).ln() }
    };
    // Even steps at first, then ever longer ones, after which a logarithmic factor no longer bends the slope.
    let depths = (2..40).map(|j| 1.4 * f64::from(j)).chain((0..60).map(|j| 56.0 * 1.15_f64.powi(j)));
    let is_resolved = |r: &f64| legs.iter().all(|leg| leg.power * r + log_width(leg) > resolution(leg.pole) + 4.0);
    let mut log_radii: Vec<f64> = depths.map(|depth| -depth).filter(is_resolved).collect();
    if log_radii.len() <= STRIDE {
        return None;
    }
    let mut points = exact_batch(&vec![base.to_vec(); log_radii.len()], false);
    for leg in legs {
        let offset = |r: &f64| Wide::exp(leg.power * r + log_width(leg)) * leg.side;
        points.set_exact(leg.axis, log_radii.iter().map(|r| Coordinate { anchor: leg.pole, offset: offset(r) }));
    }
    // Without exact coordinates, the density sees the rounded distance.
    if let ([leg], false) = (legs, mass_map.exact) {
        log_radii = points.row(leg.axis).iter().map(|x| (x - leg.pole).abs().ln() - log_width(leg)).collect();
    }
    let places: Vec<String> =
        legs.iter().map(|leg| format!("{} = {}", variable_name(base.len(), leg.axis), show(leg.pole))).collect();
    let volume_power = legs.iter().map(|leg| leg.power).sum();
    Some(Path {
        points,
        place: format!("near {}", places.join(", ")),
        log_radii,
        volume_power,
        searched: false,
        is_confined: false,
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
    /// The error of those terms themselves.
    pub error: f64,
}

impl Reading {
    fn rounding(&self) -> f64 {
        1e-13 * self.magnitude + self.error
    }
}

impl Path {
    /// Into a face of the space, where `point` is at this distance from it.
    pub fn into_face(place: String, point: impl Fn(f64) -> Vec<f64>) -> Self {
        let log_radii = Vec::from_iter((1..=60).map(|step| -5.0 * f64::from(step)));
        let points = exact_batch(&Vec::from_iter(log_radii.iter().map(|log| point(log.exp()))), false);
        Self { points, place, log_radii, volume_power: 1.0, searched: false, is_confined: false }
    }

    /// Whether the integral of the function along this path is established to be infinite.
    pub fn diverges(&self, readings: &[Reading]) -> bool {
        let Some((last, slope)) = self.final_slope(readings, self.volume_power) else { return false };
        let has_risen = readings[last].log_value > readings[0].log_value + 30.0;
        slope > -MARGIN && (has_risen || !self.searched) && self.limit_of_slope(readings, last, slope) > -MARGIN
    }

    /// Whether the function itself grows without bound.
    pub fn is_unbounded(&self, readings: &[Reading]) -> bool {
        self.final_slope(readings, 0.0).is_some_and(|(_, slope)| slope > MARGIN)
    }

    /// Where a slope that still falls is heading. A power of the logarithm adds a constant over |log radius|.
    fn limit_of_slope(&self, readings: &[Reading], last: usize, slope: f64) -> f64 {
        let earlier = last.checked_sub(STRIDE).filter(|&end| end >= STRIDE);
        let Some((end, before)) = earlier.and_then(|end| Some((end, self.slope(readings, end, self.volume_power)?)))
        else {
            return slope;
        };
        let inverse_depth = |end: usize| {
            let (near, far) = (self.log_radii[end - STRIDE].abs(), self.log_radii[end].abs());
            (far / near).ln() / (far - near)
        };
        let limit = slope - (before - slope) * inverse_depth(last) / (inverse_depth(end) - inverse_depth(last));
        if before > slope && limit.is_finite() && !self.searched { limit } else { slope }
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

    /// The last point at which rounding leaves the growth rate visible, and that rate. `None` if the function
    /// reaches zero.
    fn final_slope(&self, readings: &[Reading], volume_power: f64) -> Option<(usize, f64)> {
        let is_valid =
            |r: &&Reading| r.log_density.is_finite() && r.log_value.abs() < SATURATED && r.magnitude < SATURATED;
        let valid = readings.iter().take_while(is_valid).count();
        if self.is_confined {
            return None;
        }
        if let Some(next) = readings.get(valid) {
            // The density ends at a wall, unless the formula merely ran out of range.
            let last = valid.checked_sub(1)?;
            let overflows = next.log_density.is_finite()
                || (next.error > 1.0 && (self.points.rows() <= 3 || self.log_radii[last].abs() > 4.0));
            let out_of_range = overflows || readings[last].magnitude > 1e50 || self.log_radii[last].abs() > 14.0;
            if (next.log_density.is_finite() && next.log_value == f64::NEG_INFINITY) || !out_of_range {
                return None;
            }
        }
        (STRIDE..valid).rev().find_map(|end| Some((end, self.slope(readings, end, volume_power)?)))
    }

    /// The growth for each unit of |log radius| over the stride that ends at `end`, unless rounding hides it.
    fn slope(&self, readings: &[Reading], end: usize, volume_power: f64) -> Option<f64> {
        let (from, to) = (&readings[end - STRIDE], &readings[end]);
        let run = self.log_radii[end] - self.log_radii[end - STRIDE];
        let rise = to.log_value - from.log_value + volume_power * run;
        (from.rounding() + to.rounding() < 0.1 * rise.abs().max(MARGIN * run.abs())).then_some(rise / run.abs())
    }
}

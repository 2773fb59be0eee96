//! The density that is sampled, with each variable on the whole real line.
//!
//! A whole number stands for the unit interval around it, so one sampler serves every kind of variable.

use crate::numeric::batch::Batch;
use crate::numeric::elementary::{exp, ln};
use crate::numeric::random::Generator;
use crate::numeric::vector::add_multiple;
use multiversion::multiversion;
use nalgebra::DVector;
use rand::RngExt;
use std::sync::Arc;

/// Batches that are held and evaluated together.
const TOGETHER: usize = 32;

/// An unnormalized density, known by its values alone.
pub trait Density: Send + Sync {
    /// Writes the log-density of each point. All batches are full but the last.
    fn evaluate(&self, batches: &[&Batch], values: &mut [f64]);

    /// Whether calls should be few and large.
    fn has_costly_calls(&self) -> bool;

    /// What [`Density::conditional`] costs, as a share of the whole density, if it exists.
    fn conditional_cost(&self) -> Option<f64>;

    /// The log-density but for terms that do not depend on this variable.
    fn conditional(&self, axis: usize, points: &Batch, values: &mut [f64]);

    /// Functions that may each peak at a mode of the density, such as the parts of a mixture.
    fn terms(&self) -> Vec<Arc<dyn Density>>;
}

#[derive(Clone, Copy, PartialEq)]
enum Map {
    Identity,
    /// centre + scale·sinh y, which makes heavy tails light.
    Sinh(f64, f64),
    /// end + side·exp y.
    Exponential(f64, f64),
    /// Between two ends.
    Logistic(f64, f64),
}

/// From a coordinate y on the whole line to a variable x.
#[derive(Clone, Copy, PartialEq)]
pub struct Transform {
    map: Map,
    /// For a discrete variable, its ends and the step between its values.
    grid: Option<(f64, f64, f64)>,
}

impl Transform {
    pub fn real((low, high): (f64, f64)) -> Self {
        let map = match (low.is_finite(), high.is_finite()) {
            (true, true) => Map::Logistic(low, high),
            (true, false) => Map::Exponential(low, 1.0),
            (false, true) => Map::Exponential(high, -1.0),
            (false, false) => Map::Identity,
        };
        Self { map, grid: None }
    }

    /// The values from `low` to `high` that are `step` apart.
    pub fn discrete((low, high): (f64, f64), step: f64) -> Self {
        Self { grid: Some((low, high, step)), ..Self::real((low - 0.5 * step, high + 0.5 * step)) }
    }

    /// The same with lighter tails, if it has no map yet.
    pub fn compressed(self, centre: f64, scale: f64) -> Self {
        if self.map == Map::Identity { Self { map: Map::Sinh(centre, scale), ..self } } else { self }
    }

    pub fn is_identity(&self) -> bool {
        self.map == Map::Identity && self.grid.is_none()
    }

    pub fn has_few_values(&self) -> bool {
        self.grid.is_some_and(|(low, high, step)| high - low <= 16.0 * step)
    }

    /// Whether double precision cannot tell this point from an end.
    pub fn is_at_end(&self, x: f64) -> bool {
        let is_near = |end: f64| (x - end).abs() <= 1e-14 * end.abs() + 1e-300;
        match self.map {
            Map::Exponential(end, _) if self.grid.is_none() => is_near(end),
            Map::Logistic(low, high) if self.grid.is_none() => is_near(low) || is_near(high),
            _ => false,
        }
    }

    /// Writes x and log dx/dy.
    pub fn apply(&self, y: &[f64], x: &mut [f64], log_slopes: &mut [f64]) {
        apply(self.map, self.grid, y, x, log_slopes);
    }

    /// A coordinate of this point, drawn among all that give it.
    pub fn invert(&self, x: f64, rng: &mut Generator) -> f64 {
        let x = x + self.grid.map_or(0.0, |(.., step)| step * (rng.random::<f64>() - 0.5));
        match self.map {
            Map::Identity => x,
            Map::Sinh(centre, scale) => ((x - centre) / scale).asinh(),
            Map::Exponential(end, side) => (side * (x - end)).max(f64::MIN_POSITIVE).ln(),
            Map::Logistic(low, high) => ((x - low).max(f64::MIN_POSITIVE) / (high - x).max(1e-17 * (high - low))).ln(),
        }
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn apply(map: Map, grid: Option<(f64, f64, f64)>, y: &[f64], x: &mut [f64], log_slopes: &mut [f64]) {
    let lanes = y.iter().zip(x.iter_mut().zip(log_slopes.iter_mut()));
    match map {
        Map::Identity => lanes.for_each(|(y, (x, log_slope))| (*x, *log_slope) = (*y, 0.0)),
        Map::Sinh(centre, scale) => {
            for (y, (x, log_slope)) in lanes {
                let (up, down) = (0.5 * scale * exp(*y), 0.5 * scale * exp(-*y));
                (*x, *log_slope) = (centre + (up - down), ln(up + down));
            }
        }
        Map::Exponential(end, side) => {
            for (y, (x, log_slope)) in lanes {
                (*x, *log_slope) = (end + side * exp(*y), *y);
            }
        }
        Map::Logistic(low, high) => {
            for (y, (x, log_slope)) in lanes {
                let odds = exp(-y.abs());
                let gap = (high - low) * odds / (1.0 + odds);
                (*x, *log_slope) = (if *y < 0.0 { low + gap } else { high - gap }, ln(gap / (1.0 + odds)));
            }
        }
    }
    if let Some((low, high, step)) = grid {
        let (origin, log_step) = (if low.is_finite() { low } else { 0.0 }, step.ln());
        for (x, log_slope) in x.iter_mut().zip(log_slopes) {
            *x = (origin + step * ((*x - origin) / step + 0.5).floor()).max(low).min(high);
            *log_slope -= log_step;
        }
    }
}

#[derive(Clone)]
pub struct Target {
    pub density: Arc<dyn Density>,
    pub transforms: Vec<Transform>,
}

/// A value that is NaN or +∞ has overflowed, or lies on a pole. Neither holds any mass.
#[inline(always)]
pub fn usable(log_density: f64) -> f64 {
    if log_density < f64::INFINITY { log_density } else { f64::NEG_INFINITY }
}

impl Target {
    pub fn dim(&self) -> usize {
        self.transforms.len()
    }

    /// The points of some coordinates, and each log dx/dy.
    pub fn points(&self, y: &Batch) -> (Batch, Batch) {
        let [mut x, mut log_slopes] = [(); 2].map(|()| Batch::new(self.dim(), y.len()));
        for (axis, transform) in self.transforms.iter().enumerate() {
            transform.apply(y.row(axis), x.row_mut(axis), log_slopes.row_mut(axis));
        }
        (x, log_slopes)
    }

    /// The log-density of coordinates.
    pub fn log_densities(&self, y: &[&Batch]) -> Vec<f64> {
        let (points, log_slopes): (Vec<Batch>, Vec<Batch>) = y.iter().map(|y| self.points(y)).unzip();
        let mut values = vec![0.0; y.iter().map(|y| y.len()).sum()];
        self.density.evaluate(&Vec::from_iter(&points), &mut values);
        for (values, log_slopes) in values.chunks_mut(Batch::CAPACITY).zip(&log_slopes) {
            (0..self.dim()).for_each(|axis| add_multiple(values, 1.0, log_slopes.row(axis)));
        }
        values.into_iter().map(usable).collect()
    }

    /// The same for `count` coordinates, which are made as they are needed.
    pub fn heights(&self, count: usize, point: impl Fn(usize) -> DVector<f64>) -> Vec<f64> {
        let batch = |first: usize| {
            let mut y = Batch::new(self.dim(), Batch::CAPACITY.min(count - first));
            (0..y.len()).for_each(|lane| y.set_point(lane, point(first + lane).as_slice()));
            y
        };
        let firsts = Vec::from_iter((0..count).step_by(Batch::CAPACITY));
        let some =
            |firsts: &[usize]| self.log_densities(&Vec::from_iter(&Vec::from_iter(firsts.iter().copied().map(batch))));
        firsts.chunks(TOGETHER).flat_map(some).collect()
    }
}

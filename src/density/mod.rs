//! Integrating, probing and sampling a density known only by its values, in up to three real or whole
//! coordinates, or on binary states.

mod ascent;
pub(crate) mod cross_check;
pub mod grid;
mod lattice;
pub mod lines;
pub mod mass_map;
pub mod mode_search;
pub(crate) mod panel;
pub mod product;
pub mod rejection;
pub mod ridges;
pub mod rule;
pub(crate) mod span;
pub mod tail_paths;

pub use cross_check::sampled_mass_floor;

use crate::error::Result;
use crate::interrupt::Interrupt;
use crate::numeric::batch::Batch;
use mass_map::MassMap;
use std::cell::RefCell;
use std::sync::Arc;

/// Writes the log-density of each point.
pub type LogDensity<'a> = dyn Fn(&Batch, &mut [f64]) + Sync + 'a;

/// Fills a batch with independent draws.
pub type Sampler = dyn Fn(&mut crate::numeric::random::Generator, &mut Batch) + Send + Sync;

pub type SharedDensity = Arc<dyn Fn(&Batch, &mut [f64]) + Send + Sync>;

/// A sampler for a density that integrates, or sums, to one.
pub fn sampler(mass_map: &MassMap, density: SharedDensity) -> Result<Arc<Sampler>> {
    if mass_map.lattice { lattice::sampler(mass_map, density) } else { rejection::sampler(mass_map, density) }
}

/// The log-density at the nearest whole point.
pub fn at_whole(density: &LogDensity, points: &Batch, values: &mut [f64]) {
    let mut whole = points.clone();
    (0..whole.rows()).for_each(|axis| whole.row_mut(axis).iter_mut().for_each(|x| *x = x.round()));
    density(&whole, values);
}

/// The log-density at each of `positions` on one axis through `point`.
fn along(density: &LogDensity, point: &[f64], axis: usize, positions: &[f64]) -> Vec<f64> {
    let mut values = vec![0.0; positions.len()];
    let mut points = Batch::new(point.len(), 0);
    for (positions, values) in positions.chunks(Batch::CAPACITY).zip(values.chunks_mut(Batch::CAPACITY)) {
        points.resize(positions.len());
        point.iter().enumerate().for_each(|(row, &x)| points.row_mut(row).fill(x));
        points.row_mut(axis).copy_from_slice(positions);
        density(&points, values);
    }
    values
}

/// The log-density as a function of one point at a time, as a search wants it.
pub fn pointwise<'a>(density: &'a LogDensity, dim: usize) -> impl Fn(&[f64]) -> f64 + 'a {
    let points = RefCell::new(Batch::new(dim, 1));
    move |point| {
        Interrupt::check();
        let (points, mut value) = (&mut *points.borrow_mut(), [0.0]);
        points.set_point(0, point);
        density(points, &mut value);
        value[0]
    }
}

/// The log-density at one point.
pub fn at(density: &LogDensity, point: &[f64]) -> f64 {
    pointwise(density, point.len())(point)
}

/// The name of a coordinate in messages.
pub fn variable_name(dim: usize, axis: usize) -> String {
    if dim == 1 { "x".into() } else { format!("x{}", axis + 1) }
}

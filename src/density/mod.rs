//! Integrating, probing and sampling a density known only by its values, in up to three dimensions
//! or on binary states.

pub mod grid;
pub mod mass_map;
pub mod mode_search;
mod panel;
pub mod rejection;
pub mod states;
pub mod tail_paths;

use crate::numeric::batch::Batch;

/// Writes the log-density of each point.
pub type LogDensity<'a> = dyn Fn(&Batch, &mut [f64]) + Sync + 'a;

/// Fills a batch with independent draws.
pub type Sampler = dyn Fn(&mut crate::numeric::random::Generator, &mut Batch) + Send + Sync;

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

/// The log-density at one point.
pub fn at(density: &LogDensity, point: &[f64]) -> f64 {
    along(density, point, 0, &point[..1])[0]
}

/// The name of a coordinate in messages.
fn variable_name(dim: usize, axis: usize) -> String {
    if dim == 1 { "x".into() } else { format!("x{}", axis + 1) }
}

//! Nelder and Mead's search for many peaks at once. Each round is one call of the density, with every point that any of the
//! searches might need, where a library's search would ask for one point at a time.

use super::LogDensity;
use crate::numeric::batch::Batch;
use nalgebra::DVector;

/// Reflection, expansion, and the outer and inner contraction, in steps from the centre away from the worst vertex.
const TRIALS: [f64; 4] = [1.0, 2.0, 0.5, -0.5];
const ROUNDS_PER_AXIS: usize = 250;

/// A point and its log-density.
pub type Vertex = (DVector<f64>, f64);

/// From `start`, along the axes whose edge is not zero, to `tolerance` of those edges.
#[derive(Clone)]
pub struct Search {
    pub start: Vec<f64>,
    pub edges: Vec<f64>,
    pub tolerance: f64,
}

/// NaN and +∞ count as the lowest.
fn heights(density: &LogDensity, points: Vec<DVector<f64>>) -> std::vec::IntoIter<Vertex> {
    let mut values = vec![0.0; points.len()];
    for (points, values) in points.chunks(Batch::CAPACITY).zip(values.chunks_mut(Batch::CAPACITY)) {
        let mut batch = Batch::new(points[0].len(), points.len());
        points.iter().enumerate().for_each(|(lane, point)| batch.set_point(lane, point.as_slice()));
        density(&batch, values);
    }
    let usable = values.into_iter().map(|value| if value.is_finite() { value } else { f64::NEG_INFINITY });
    Vec::from_iter(points.into_iter().zip(usable)).into_iter()
}

/// The best vertex of each search. One also ends once `is_settled` says so of its highest and its lowest value.
pub fn ascend(density: &LogDensity, searches: &[Search], is_settled: impl Fn(f64, f64) -> bool) -> Vec<Vertex> {
    let corners = |Search { start, edges, .. }: &Search| {
        let moved =
            |axis: usize| DVector::from_fn(start.len(), |k, _| start[k] + if k == axis { edges[k] } else { 0.0 });
        Vec::from_iter((0..=start.len()).rev().filter(|&axis| edges.get(axis) != Some(&0.0)).map(moved))
    };
    let mut simplices: Vec<Vec<Vertex>> = vec![Vec::new(); searches.len()];
    // The vertices that each search has yet to evaluate: all at first, and all but the best after it shrinks.
    let mut fresh: Vec<Vec<DVector<f64>>> = searches.iter().map(corners).collect();
    let mut open = Vec::from_iter(0..searches.len());
    for _ in 0..ROUNDS_PER_AXIS * fresh.iter().map(Vec::len).max().unwrap_or(0) {
        let trials = |simplex: &[Vertex]| {
            let (others, worst) = (&simplex[..simplex.len() - 1], &simplex[simplex.len() - 1].0);
            // By differences, so that an axis which does not move keeps its last bit.
            let away = others.iter().map(|vertex| &vertex.0 - worst).sum::<DVector<f64>>() / others.len() as f64;
            Vec::from(TRIALS.map(|step| worst + &away * (1.0 + step)))
        };
        let wanted =
            open.iter().flat_map(|&k| if fresh[k].is_empty() { trials(&simplices[k]) } else { fresh[k].clone() });
        let mut found = heights(density, wanted.collect());
        for &k in &open {
            let simplex = &mut simplices[k];
            if fresh[k].is_empty() {
                fresh[k] = advance(simplex, found.by_ref().take(TRIALS.len()).collect());
            } else {
                simplex.extend(found.by_ref().take(std::mem::take(&mut fresh[k]).len()));
            }
            simplex.sort_by(|a, b| b.1.total_cmp(&a.1));
        }
        open.retain(|&k| {
            let (simplex, Search { edges, tolerance, .. }) = (&simplices[k], &searches[k]);
            let is_near = |vertex: &Vertex| {
                (0..edges.len())
                    .all(|axis| (vertex.0[axis] - simplex[0].0[axis]).abs() <= tolerance * edges[axis].abs())
            };
            !fresh[k].is_empty()
                || !(simplex.iter().all(is_near) || is_settled(simplex[0].1, simplex[simplex.len() - 1].1))
        });
        if open.is_empty() {
            break;
        }
    }
    simplices.into_iter().map(|mut simplex| simplex.swap_remove(0)).collect()
}

/// Replaces the worst vertex by one of the trials, or else keeps only the best and returns the others at half their distance.
fn advance(simplex: &mut Vec<Vertex>, mut trials: Vec<Vertex>) -> Vec<DVector<f64>> {
    let (last, value) = (simplex.len() - 1, |k: usize| trials[k].1);
    let chosen = match value(0) {
        reflected if reflected > simplex[0].1 => Some(usize::from(value(1) > reflected)),
        reflected if reflected > simplex[last - 1].1 => Some(0),
        reflected if reflected > simplex[last].1 => (value(2) >= reflected).then_some(2),
        _ => (value(3) > simplex[last].1).then_some(3),
    };
    match chosen {
        Some(chosen) => {
            simplex[last] = trials.swap_remove(chosen);
            Vec::new()
        }
        None => simplex.split_off(1).iter().map(|vertex| &simplex[0].0 + (&vertex.0 - &simplex[0].0) * 0.5).collect(),
    }
}

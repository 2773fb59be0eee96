//! The states of {−1, 1}ᵈ, listed and sampled exactly.

use super::{LogDensity, Sampler};
use crate::numeric::batch::Batch;
use crate::numeric::elementary::logistic_pair;
use crate::numeric::random::{Generator, pick, running_sums};
use rand::RngExt;
use rayon::prelude::*;
use std::sync::Arc;

pub fn spin(state: usize, unit: usize) -> f64 {
    if state >> unit & 1 == 1 { 1.0 } else { -1.0 }
}

pub fn batch_count(dim: usize) -> usize {
    (1_usize << dim).div_ceil(Batch::CAPACITY)
}

/// Batch number `index` of all states in order.
pub fn batch(dim: usize, index: usize) -> Batch {
    let mut points = Batch::new(dim, Batch::CAPACITY.min(1 << dim));
    for unit in 0..dim {
        for (offset, x) in points.row_mut(unit).iter_mut().enumerate() {
            *x = spin(index * Batch::CAPACITY + offset, unit);
        }
    }
    points
}

/// The log-density of every state.
pub fn log_densities(dim: usize, density: &LogDensity) -> Vec<f64> {
    let mut values = vec![0.0; 1 << dim];
    values.par_chunks_mut(Batch::CAPACITY).enumerate().for_each(|(index, values)| density(&batch(dim, index), values));
    values
}

pub fn sampler(dim: usize, density: &LogDensity) -> Arc<Sampler> {
    let values = log_densities(dim, density);
    let highest = values.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let cumulative = running_sums(values.iter().map(|value| (value - highest).exp()));
    Arc::new(move |rng, points| {
        for index in 0..points.len() {
            let state = pick(rng, &cumulative);
            (0..dim).for_each(|unit| points.row_mut(unit)[index] = spin(state, unit));
        }
    })
}

/// Draws by Gibbs sampling, a chain for each point, for a picture of more units than can be listed.
pub fn gibbs_draws(dim: usize, density: &LogDensity, batches: usize, rng: &mut Generator) -> Vec<Batch> {
    const WARM_UP: usize = 60;
    let (mut points, mut draws) = (Batch::new(dim, Batch::CAPACITY), Vec::new());
    (0..dim).for_each(|unit| points.row_mut(unit).fill_with(|| spin(usize::from(rng.random::<bool>()), 0)));
    let [mut here, mut flipped] = [[0.0; Batch::CAPACITY]; 2];
    density(&points, &mut here);
    for sweep in 0..WARM_UP + batches {
        for unit in 0..dim {
            points.row_mut(unit).iter_mut().for_each(|x| *x = -*x);
            density(&points, &mut flipped);
            for ((x, here), flipped) in points.row_mut(unit).iter_mut().zip(&mut here).zip(flipped) {
                if rng.random::<f64>() < logistic_pair(flipped - *here).0 {
                    *here = flipped;
                } else {
                    *x = -*x;
                }
            }
        }
        draws.extend((sweep >= WARM_UP).then(|| points.clone()));
    }
    draws
}

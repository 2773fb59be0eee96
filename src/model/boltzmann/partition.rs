//! The exact normaliser of up to 32 units, as one matrix product.
//!
//! With the units in three groups, every term of the energy lies in two of them, so Z = Σ M(a,b) N(b,c) P(c,a).

use crate::numeric::dense::{product, view};
use nalgebra::DMatrix;
use std::ops::Range;

pub const MOST_UNITS: usize = 32;

/// `weights` is upper triangular, with the biases on the diagonal.
pub fn log_z(weights: &DMatrix<f64>) -> f64 {
    let dim = weights.nrows();
    let groups = [0, 1, 2].map(|group| group * dim / 3..(group + 1) * dim / 3);
    let mut log_scale = 0.0;
    let [m, n, p] = [0, 1, 2].map(|group| {
        let energies = energies(weights, &groups[group], &groups[(group + 1) % 3]);
        let highest = energies.max();
        log_scale += highest;
        energies.map(|energy| (energy - highest).exp())
    });
    log_scale + product(view(&m), view(&n)).dot(&p.transpose()).ln()
}

/// The terms within `own` and between it and `next`, with a row for each state of one and a column for each of the other.
fn energies(weights: &DMatrix<f64>, layer: &Range<usize>, next: &Range<usize>) -> DMatrix<f64> {
    let states = |units: &Range<usize>| {
        DMatrix::from_fn(1 << units.len(), units.len(), |state, unit| if state >> unit & 1 == 1 { 1.0 } else { -1.0 })
    };
    let (own_states, next_states) = (states(layer), states(next));
    let coupling = |i: usize, j: usize| weights[(i.min(j), i.max(j))];
    let between = DMatrix::from_fn(layer.len(), next.len(), |i, j| coupling(layer.start + i, next.start + j));
    let mut energies = &own_states * between * next_states.transpose();
    for (mut row, x) in energies.row_iter_mut().zip(own_states.row_iter()) {
        let term = |(i, j): (usize, usize)| {
            coupling(layer.start + i, layer.start + j) * x[i] * if i == j { 1.0 } else { x[j] }
        };
        row.add_scalar_mut(super::upper_triangle(layer.len()).map(term).sum());
    }
    energies
}

//! Checks of the adaptive grid by methods that share no rule with it.

use super::LogDensity;
use super::mass_map::{MassMap, Mode};
use super::panel::Total;
use super::span::{Node, Span};
use crate::numeric::batch::{Batch, Row};
use crate::numeric::elementary::{exp, ln};
use crate::numeric::scalar_integral::{USUAL_NODES, batched_integrals};
use crate::numeric::vector::{add_constant, add_multiple, dot, sum};
use multiversion::multiversion;
use std::f64::consts::PI;

/// What the double-exponential rule aims at, and the difference that is put down to that rule in any case.
const TOLERANCE: f64 = 1e-9;
const HARMLESS: f64 = 1e-8;
/// The proposal's scales, in widths of each mode.
const SCALES: [f64; 3] = [1.0, 6.0, 40.0];
const BATCHES: usize = 48;

/// By how much the double-exponential rule contradicts one-dimensional `totals`, as a share of their sizes.
/// `evaluate` hands the functions at some nodes to its second argument.
pub fn discrepancy(spans: &[Span], totals: &[Total], mut evaluate: impl FnMut(&[Node], &mut dyn FnMut(&Batch))) -> f64 {
    // One combination of all the functions, with unrelated factors so that their errors cannot cancel.
    let factor = |(k, total): (usize, &Total)| {
        if total.size.is_normal() { (1.0 + (k as f64 * 0.618).fract()) / total.size } else { 0.0 }
    };
    let factors: Vec<f64> = totals.iter().enumerate().map(factor).collect();
    let (mut difference, mut allowed) = (0.0, HARMLESS);
    for (total, factor) in totals.iter().zip(&factors) {
        difference -= factor * total.value;
        allowed += factor * total.bound();
    }
    let mut combination = |spans: &[Span], shares: &[f64]| {
        let mut nodes = Vec::with_capacity(spans.len() * shares.len());
        for span in spans {
            // The rule comes nearer to the ends than a position can be told from them.
            nodes.extend(
                shares.iter().map(|share| span.node(span.from + span.length() * share.clamp(1e-15, 1.0 - 1e-15))),
            );
        }
        let mut sums = vec![0.0; nodes.len()];
        evaluate(&nodes, &mut |values| {
            for (span, (index, sums)) in spans.iter().zip(sums.chunks_mut(shares.len()).enumerate()) {
                for (k, factor) in factors.iter().enumerate() {
                    add_multiple(sums, span.length() * factor, &values.row(k)[index * shares.len()..]);
                }
            }
        });
        sums
    };
    for spans in spans.chunks(Batch::CAPACITY / USUAL_NODES) {
        for integral in batched_integrals(spans, &mut combination, TOLERANCE) {
            let Some((value, error)) = integral else { return 0.0 };
            difference += value;
            allowed += 10.0 * error;
        }
    }
    if difference.abs() > allowed { difference.abs() } else { 0.0 }
}

/// A value that the mass of `density`·e^−log_mass exceeds beyond reasonable doubt, by importance sampling from wide
/// Cauchy laws around the modes. It shows mass that the grid has missed.
pub fn sampled_mass_floor(mass_map: &MassMap, density: &LogDensity) -> f64 {
    let (dim, laws) = (mass_map.dim(), mass_map.modes.len() * SCALES.len());
    let (mut points, mut standard) = (Batch::new(dim, Batch::CAPACITY), Batch::new(dim, Batch::CAPACITY));
    let (mut total, mut squares, [values, weights]) = (0.0, 0.0, &mut [Row::zeros(); 2]);
    for first in (0..BATCHES).map(|batch| batch * Batch::CAPACITY) {
        for index in 0..Batch::CAPACITY {
            let uniforms =
                sobol_burley::sample_4d((first + index) as u32, 0, 0).map(|u| f64::from(u) + 0.5_f64.powi(24));
            let law = (uniforms[3] * laws as f64) as usize;
            let (mode, scale) = (&mass_map.modes[law / SCALES.len()], SCALES[law % SCALES.len()]);
            let mut steps = [0.0; 3];
            for axis in 0..dim {
                steps[axis] = scale * (PI * (uniforms[axis] - 0.5)).tan();
                let offset: f64 = (0..=axis).map(|k| mode.factor[(axis, k)] * steps[k]).sum();
                points.row_mut(axis)[index] = mode.centre[axis] + offset;
            }
        }
        let proposal = &mut Row::zeros();
        mass_map.modes.iter().for_each(|mode| add_cauchy_laws(proposal, mode, &points, &mut standard));
        density(&points, values);
        add_constant(values, -mass_map.log_mass);
        weigh_draws(weights, values, proposal, laws as f64);
        (total, squares) = (total + sum(weights), squares + dot(weights, weights));
    }
    let count = (BATCHES * Batch::CAPACITY) as f64;
    (total - 5.0 * (squares - total * total / count).max(0.0).sqrt()) / count
}

/// Adds the densities of one mode's laws at the points. `standard` gets their uncorrelated coordinates of unit width.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn add_cauchy_laws(proposal: &mut Row, mode: &Mode, points: &Batch, standard: &mut Batch) {
    for (axis, centre) in mode.centre.iter().enumerate() {
        let offsets = &mut Row::zeros();
        offsets.iter_mut().zip(points.row(axis)).for_each(|(offset, x)| *offset = x - centre);
        (0..axis).for_each(|k| add_multiple(offsets, -mode.factor[(axis, k)], standard.row(k)));
        let width = mode.factor[(axis, axis)];
        standard.row_mut(axis).iter_mut().zip(offsets.iter()).for_each(|(z, offset)| *z = offset / width);
    }
    for scale in SCALES {
        let mut law = Row::ones();
        for axis in 0..mode.centre.len() {
            let height = scale / (PI * mode.factor[(axis, axis)]);
            law.iter_mut().zip(standard.row(axis)).for_each(|(law, z)| *law *= height / (scale * scale + z * z));
        }
        add_multiple(proposal, 1.0, &law);
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn weigh_draws(weights: &mut [f64], log_densities: &[f64], proposal: &[f64], laws: f64) {
    for ((weight, log_density), proposal) in weights.iter_mut().zip(log_densities).zip(proposal) {
        *weight = exp(log_density - ln(proposal / laws)).max(0.0);
    }
}

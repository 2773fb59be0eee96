//! Checks of the adaptive grid by methods that share no rule with it.

use super::LogDensity;
use super::mass_map::MassMap;
use super::panel::Total;
use super::span::{Node, Span};
use crate::numeric::batch::Batch;
use crate::numeric::scalar_integral::batched_integral;
use nalgebra::DVector;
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
    for span in spans {
        let combination = |shares: &[f64]| {
            // The rule comes nearer to the ends than a position can be told from them.
            let node = |share: &f64| span.node(span.from + span.length() * share.clamp(1e-15, 1.0 - 1e-15));
            let mut sums = vec![0.0; shares.len()];
            evaluate(&shares.iter().map(node).collect::<Vec<_>>(), &mut |values| {
                for (k, factor) in factors.iter().enumerate() {
                    sums.iter_mut().zip(values.row(k)).for_each(|(sum, value)| *sum += span.length() * factor * value);
                }
            });
            sums
        };
        let Some((value, error)) = batched_integral(combination, TOLERANCE) else { return 0.0 };
        difference += value;
        allowed += 10.0 * error;
    }
    if difference.abs() > allowed { difference.abs() } else { 0.0 }
}

/// A value that the mass of `density`·e^−log_mass exceeds beyond reasonable doubt, by importance sampling from wide
/// Cauchy laws around the modes. It shows mass that the grid has missed.
pub fn sampled_mass_floor(mass_map: &MassMap, density: &LogDensity) -> f64 {
    let (dim, laws) = (mass_map.dim(), mass_map.modes.len() * SCALES.len());
    let log_proposal = |x: &[f64]| {
        let of_mode = |mode: &super::mass_map::Mode| {
            let z = mode.standardise(x);
            let cauchy = |scale: &f64| z.iter().map(|z| scale / (PI * (scale * scale + z * z))).product::<f64>();
            SCALES.iter().map(cauchy).sum::<f64>() / mode.factor.diagonal().product()
        };
        (mass_map.modes.iter().map(of_mode).sum::<f64>() / laws as f64).ln()
    };
    let (mut sum, mut squares, mut values) = (0.0, 0.0, [0.0; Batch::CAPACITY]);
    for first in (0..BATCHES).map(|batch| batch * Batch::CAPACITY) {
        let draw = |index: usize| {
            let uniforms = sobol_burley::sample_4d(index as u32, 0, 0).map(|u| f64::from(u) + 0.5_f64.powi(24));
            let law = (uniforms[3] * laws as f64) as usize;
            let (mode, scale) = (&mass_map.modes[law / SCALES.len()], SCALES[law % SCALES.len()]);
            let offset = &mode.factor * DVector::from_fn(dim, |axis, _| scale * (PI * (uniforms[axis] - 0.5)).tan());
            mode.centre.iter().zip(&offset).map(|(centre, offset)| centre + offset).collect()
        };
        let points: Vec<Vec<f64>> = (first..first + Batch::CAPACITY).map(draw).collect();
        density(&Batch::of_points(&points), &mut values);
        for (x, value) in points.iter().zip(values) {
            let weight = (value - mass_map.log_mass - log_proposal(x)).exp().max(0.0);
            (sum, squares) = (sum + weight, squares + weight * weight);
        }
    }
    let count = (BATCHES * Batch::CAPACITY) as f64;
    (sum - 5.0 * (squares - sum * sum / count).max(0.0).sqrt()) / count
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::density::mass_map::Mode;

    #[test]
    fn a_wrong_integral_is_contradicted_and_a_right_one_is_not() {
        let check = |value: f64| {
            discrepancy(
                &Span::between(0.0, 2.0, false),
                &[Total { value, size: value, ..Total::default() }],
                |nodes, combine| {
                    combine(&Batch::of_points(
                        &nodes.iter().map(|node| vec![node.x.round().exp()]).collect::<Vec<_>>(),
                    ));
                },
            )
        };
        let exact = 2.0_f64.exp_m1();
        assert!(check(exact) == 0.0 && (check(1.00001 * exact) / 1e-5 - 1.0).abs() < 0.01);
    }

    #[test]
    fn sampling_finds_a_mode_that_the_map_lacks() {
        let modes = vec![Mode { centre: vec![0.0; 2], factor: nalgebra::DMatrix::identity(2, 2), of_data: true }];
        let support = vec![(f64::NEG_INFINITY, f64::INFINITY); 2];
        let map = MassMap {
            has_joint_poles: false,
            walls: Vec::new(),
            support,
            lattice: false,
            exact: false,
            modes,
            marks: Vec::new(),
            crests: Vec::new(),
            log_mass: 0.0,
        };
        let floor = |weight: f64| {
            let bump = |x: f64, y: f64| (-0.5 * (x * x + y * y)).exp() / (2.0 * PI);
            sampled_mass_floor(&map, &|points, values| {
                for ((value, &x), &y) in values.iter_mut().zip(points.row(0)).zip(points.row(1)) {
                    *value = (bump(x, y) + weight * bump(x - 7.0, y - 3.0)).ln();
                }
            })
        };
        assert!(floor(0.0) < 1.0 && floor(1.0) > 1.0);
    }
}

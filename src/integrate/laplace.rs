//! E[e^(−tq) ψ] and E[(1 − e^(−tq))/q] for many t, from which the ranking estimator's information follows.

use crate::numeric::batch::{Batch, Row};
use crate::numeric::elementary::exp;
use crate::numeric::vector::{dot, exp_into, sum};
use crate::population::contrast::Nodes;
use multiversion::multiversion;
use nalgebra::DMatrix;

/// How far a rule for one noise point reaches in log t, and the distance at which its steps have begun to grow.
const REACH: f64 = 36.0;
const BEND: f64 = 7.0;

/// The trapezoid rule in log t. Its steps are even from t = 1/K to 1, and grow beyond, as the mass that they serve falls.
#[derive(Debug, Clone)]
pub struct Rule {
    pub times: Vec<f64>,
    /// For an integral over log t.
    pub weights: Vec<f64>,
}

/// A column for each t: E[e^(−tq) ψ] for the centred score with its final one, and then E[(1 − e^(−tq))/q].
pub struct Transforms {
    pub value: DMatrix<f64>,
    /// The same with each group of draws left out, for a sampling method.
    pub replicates: Vec<DMatrix<f64>>,
}

impl Rule {
    pub fn new(noise_points: f64, step: f64) -> Self {
        let middle = 0.5 * noise_points.ln();
        let bend = BEND + 2.0 * middle.abs();
        let half = (bend * ((REACH + middle.abs()) / bend).asinh() / step).ceil() as i32;
        let node = |k: i32| {
            let u = step * f64::from(k) / bend;
            ((bend * u.sinh() - middle).exp(), step * u.cosh())
        };
        let (times, weights) = (-half..=half).map(node).unzip();
        Self { times, weights }
    }

    /// Writes mass·e^(−tq) and mass·(1 − e^(−tq))/q for each t in turn, and returns the masses.
    pub fn weigh(&self, nodes: &mut Nodes, weights: &mut Batch) -> Row {
        let (len, [mut mass, mut ratios, mut spent]) = (nodes.scores.len(), [Row::zeros(); 3]);
        exp_into(&mut mass[..len], &nodes.log_mass);
        bounded_ratios(&nodes.log_q[..len], &mut ratios);
        weights.resize(len);
        for (k, &time) in self.times.iter().enumerate() {
            decay(time, &ratios, &mass, weights.row_mut(k), &mut spent);
            weights.row_mut(self.times.len() + k).copy_from_slice(&spent[..len]);
        }
        // Where nothing has weight the score may be anything, NaN included.
        for index in (0..len).filter(|&index| mass[index] == 0.0) {
            (0..nodes.scores.rows()).for_each(|row| nodes.scores.row_mut(row)[index] = 0.0);
        }
        mass
    }

    /// The [`Transforms`] of a few points, whose `scores` have a column each and no final one.
    pub fn transforms(&self, log_q: &[f64], masses: &[f64], scores: &DMatrix<f64>) -> DMatrix<f64> {
        let (count, [mut ratios, mut left, mut spent]) = (scores.ncols(), [(); 3].map(|()| vec![0.0; masses.len()]));
        let mut transforms = DMatrix::zeros(count + 1, self.times.len());
        bounded_ratios(log_q, &mut ratios);
        for (&time, mut column) in self.times.iter().zip(transforms.column_iter_mut()) {
            decay(time, &ratios, masses, &mut left, &mut spent);
            scores.as_slice().chunks(masses.len()).enumerate().for_each(|(k, score)| column[k] = dot(score, &left));
            column[count] = sum(&spent);
        }
        transforms
    }

    /// Writes mass·Σ weight·tq·e^(−tq).
    pub fn mix(&self, log_q: &[f64], mass: &[f64], out: &mut [f64]) {
        let ratios = &mut Row::zeros();
        bounded_ratios(log_q, ratios);
        out.fill(0.0);
        self.times.iter().zip(&self.weights).for_each(|(&time, &weight)| add_bump(time, weight, ratios, out));
        out.iter_mut().zip(mass).for_each(|(out, mass)| *out *= mass);
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn bounded_ratios(log_q: &[f64], ratios: &mut [f64]) {
    for (ratio, &log_q) in ratios.iter_mut().zip(log_q) {
        // NaN, where neither density has mass, goes to the lower end.
        *ratio = exp(if log_q > 300.0 {
            300.0
        } else if log_q > -300.0 {
            log_q
        } else {
            -300.0
        });
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn decay(time: f64, ratios: &[f64], mass: &[f64], left: &mut [f64], spent: &mut [f64]) {
    for (((left, spent), ratio), mass) in left.iter_mut().zip(spent).zip(ratios).zip(mass) {
        let y = time * ratio;
        let fall = if y < 300.0 { exp(-y) } else { 0.0 };
        *left = mass * fall;
        *spent = mass * if y < 1e-4 { time * (1.0 - 0.5 * y * (1.0 - y / 3.0)) } else { (1.0 - fall) / ratio };
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn add_bump(time: f64, weight: f64, ratios: &[f64], out: &mut [f64]) {
    for (out, ratio) in out.iter_mut().zip(ratios) {
        let y = time * ratio;
        *out += if y < 300.0 { weight * y * exp(-y) } else { 0.0 };
    }
}

//! The length of the path, ∫ √Var_t(log q) dt. Its square is the variance with unlimited states.

use super::atom::Atom;
use super::law::{Law, state};
use crate::numeric::elementary::logistic_pair;
use crate::numeric::random::running_sums;
use rayon::prelude::*;

/// How far the rule reaches towards each end in logit t, beyond the largest log q.
const REACH: f64 = 25.0;
const FIRST_STEP: f64 = 0.5;
const MOST_HALVINGS: usize = 7;

pub struct Length {
    /// Even steps of logit t, and the length up to the middle after each.
    logits: Vec<f64>,
    covered: Vec<f64>,
    /// Its relative change at the last halving of the step.
    pub error: f64,
}

impl Length {
    pub fn new(law: &Law) -> Self {
        let atoms: Vec<Atom> = law.atoms.iter().copied().filter(|atom| atom.log_q.is_finite()).collect();
        let speed = |&logit: &f64| {
            let (t, rest) = logistic_pair(logit);
            let masses = state(&atoms, t, rest).1;
            let mean: f64 = masses.iter().zip(&atoms).map(|(mass, atom)| mass * atom.log_q).sum();
            masses.iter().zip(&atoms).map(|(mass, atom)| mass * (atom.log_q - mean).powi(2)).sum::<f64>().sqrt()
                * t
                * rest
        };
        let reach = REACH + atoms.iter().map(|atom| atom.log_q.abs()).fold(1.0, f64::max).ln();
        let with_step = |step: f64| {
            let logits: Vec<f64> = (0..=(2.0 * reach / step) as u32).map(|k| f64::from(k) * step - reach).collect();
            let speeds: Vec<f64> = logits.par_iter().map(speed).collect();
            let covered = running_sums(speeds.into_iter().map(|speed| speed * step));
            Self { logits: logits.into_iter().map(|logit| logit + 0.5 * step).collect(), covered, error: 1.0 }
        };
        let mut length = with_step(FIRST_STEP);
        for halvings in 1..=MOST_HALVINGS {
            let finer = with_step(FIRST_STEP / f64::from(1 << halvings));
            length =
                Self { error: (finer.total() - length.total()).abs() / finer.total().max(f64::MIN_POSITIVE), ..finer };
            if length.error < 1e-8 && halvings > 1 {
                break;
            }
        }
        length
    }

    pub fn total(&self) -> f64 {
        self.covered[self.covered.len() - 1]
    }

    /// Temperatures at equal steps of the length, unless double precision cannot tell them apart.
    pub fn equal_steps(&self, states: usize) -> Option<Vec<f64>> {
        let temperature = |k: usize| {
            let wanted = self.total() * k as f64 / (states - 1) as f64;
            let after = self.covered.partition_point(|&covered| covered < wanted).clamp(1, self.covered.len() - 1);
            let share = (wanted - self.covered[after - 1]) / (self.covered[after] - self.covered[after - 1]);
            logistic_pair(self.logits[after - 1] + share * (self.logits[1] - self.logits[0])).0
        };
        let temperatures: Vec<f64> = [0.0].into_iter().chain((1..states - 1).map(temperature)).chain([1.0]).collect();
        temperatures.is_sorted_by(|a, b| a < b).then_some(temperatures)
    }
}

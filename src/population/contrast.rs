//! A data density beside a noise density: turns points into ratios and centred scores.

use super::product_grid::Evaluated;
use super::{Normalizer, Population};
use crate::error::{Result, overflow};
use crate::noise::Noise;
use crate::numeric::batch::{Batch, Row};
use crate::numeric::elementary::{exp, ln, times};
use crate::numeric::vector::add_multiple;
use crate::sample::centre_scores;
use multiversion::multiversion;
use nalgebra::DVector;
use std::sync::Arc;

/// Points as an integrator sees them.
pub struct Nodes {
    /// The log of each point's weight under the data density.
    pub log_mass: Row,
    pub log_q: Row,
    /// The centred score, then a row of ones.
    pub scores: Batch,
    /// Only for an integrator's own points.
    pub exact: Option<Box<ExactParts>>,
    /// Whether the points were drawn from the noise.
    pub from_noise: bool,
}

/// What log q would hide.
#[derive(Clone)]
pub struct ExactParts {
    /// On the footing of `log_mass`. Far out, one log-density can swallow the other in log q.
    pub log_noise: Row,
    /// Bounds on the errors of the two log-densities. The data's includes that of the score.
    pub data_error: Row,
    pub noise_error: Row,
}

impl ExactParts {
    /// ln p_d^(1+k) p_n^(−k).
    #[inline(always)]
    pub fn log_power(&self, k: f64, log_data: f64, index: usize) -> f64 {
        if log_data == f64::NEG_INFINITY {
            log_data
        } else {
            times(1.0 + k, log_data) - times(k, self.log_noise[index])
        }
    }
}

impl Nodes {
    pub fn new(parameters: usize) -> Self {
        Self {
            log_mass: Row::zeros(),
            log_q: Row::zeros(),
            scores: Batch::new(parameters + 1, 0),
            exact: None,
            from_noise: false,
        }
    }

    /// Sets log q to `log_ratios` + `constant`, and the mass to each point's chance of being data in a
    /// pooled sample with the given ln(N_d/N_n).
    pub fn set_pooled(&mut self, log_ratios: &[f64], constant: f64, log_odds: f64) {
        pooled(log_ratios, constant, log_odds, &mut self.log_q, &mut self.log_mass);
    }
}

#[derive(Clone)]
pub struct Contrast {
    pub population: Arc<Population>,
    /// `None` for noise equal to the data, so that q is exactly one.
    pub noise: Option<Arc<dyn Noise>>,
    pub normalizer: Normalizer,
    /// E[ψ⁰], or zero where that does not exist.
    pub centre: DVector<f64>,
}

impl Contrast {
    pub fn new(population: Arc<Population>, noise: Option<Arc<dyn Noise>>) -> Result<Self> {
        population.check_size()?;
        let normalizer = population.normalizer()?;
        if !normalizer.log_z.is_finite() {
            return Err(overflow());
        }
        let centre = normalizer.mean_score.clone().unwrap_or_else(|| DVector::zeros(population.theta().len()));
        Ok(Self { population, noise, normalizer, centre })
    }

    /// The same as [`Self::fill`] for one batch of a grid, whose weights join the masses. `log_noise` is for all its nodes.
    pub fn fill_from(&self, grid: &Evaluated, log_noise: &[f64], index: usize, nodes: &mut Nodes) {
        let (scores, first) = (&grid.scores[index], index * Batch::CAPACITY);
        let (log_data, log_q) = (&mut nodes.log_mass[..scores.len()], &mut nodes.log_q[..scores.len()]);
        nodes.scores.resize(scores.len());
        (0..scores.rows()).for_each(|k| nodes.scores.row_mut(k).copy_from_slice(scores.row(k)));
        log_data.copy_from_slice(&grid.log_densities[first..][..scores.len()]);
        log_q.copy_from_slice(&log_noise[first..][..scores.len()]);
        centre_scores(&mut nodes.scores, &self.centre);
        normalise(log_data, self.normalizer.log_z, log_q, self.noise.is_some());
        add_multiple(log_data, 1.0, &grid.log_weights[first..]);
    }

    /// Sets `log_mass` to log p_d, and the ratios and scores.
    pub fn fill(&self, points: &Batch, nodes: &mut Nodes) {
        let len = points.len();
        let (log_data, log_q) = (&mut nodes.log_mass[..len], &mut nodes.log_q[..len]);
        nodes.scores.resize(len);
        if points.is_exact() {
            let blank = || {
                Box::new(ExactParts { log_noise: Row::zeros(), data_error: Row::zeros(), noise_error: Row::zeros() })
            };
            let exact = nodes.exact.get_or_insert_with(blank);
            self.population.evaluate(points, log_data, Some(&mut nodes.scores), &mut exact.data_error[..len]);
            if let Some(noise) = &self.noise {
                noise.log_density_with_errors(points, log_q, &mut exact.noise_error[..len]);
                exact.log_noise[..len].copy_from_slice(log_q);
            }
        } else {
            self.population.model.log_density_batch(self.population.theta(), points, log_data, &mut nodes.scores);
            self.noise.iter().for_each(|noise| noise.log_density(points, log_q));
        }
        centre_scores(&mut nodes.scores, &self.centre);
        normalise(log_data, self.normalizer.log_z, log_q, self.noise.is_some());
        if let (Some(exact), None) = (&mut nodes.exact, &self.noise) {
            exact.log_noise[..len].copy_from_slice(log_data);
        }
    }
}

/// Turns log p⁰ into log p_d and, if there is a noise, log p_n into log q.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn normalise(log_data: &mut [f64], log_z: f64, log_q: &mut [f64], has_noise: bool) {
    for (log_data, log_q) in log_data.iter_mut().zip(log_q) {
        // NaN is an overflow inside the model, far from its mass.
        *log_data = if log_data.is_nan() { f64::NEG_INFINITY } else { *log_data - log_z };
        *log_q = if has_noise { *log_data - *log_q } else { 0.0 };
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn pooled(log_ratios: &[f64], constant: f64, log_odds: f64, log_q: &mut [f64], log_mass: &mut [f64]) {
    for ((log_ratio, log_q), log_mass) in log_ratios.iter().zip(log_q).zip(log_mass) {
        *log_q = log_ratio + constant;
        let z = *log_q + log_odds;
        *log_mass = if z < 0.0 { z } else { 0.0 } - ln(1.0 + exp(-z.abs()));
    }
}

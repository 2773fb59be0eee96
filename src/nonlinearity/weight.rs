//! The two terms of the objective, and their slopes, as functions of log q.

use super::Polynomial;
use crate::numeric::batch::{LANES, Row};
use crate::numeric::elementary::{exp, times};
use crate::numeric::vector::{across, sum};
use multiversion::multiversion;
use std::sync::Arc;

/// The weight w = g₂′ once γ is known.
#[derive(Debug, Clone, PartialEq)]
pub enum Weight {
    /// q^A.
    Power(f64),
    /// 1/(1+βq).
    Logistic(f64),
    Polynomial(Arc<Polynomial>),
}

impl Weight {
    /// g₁, and its slope in log q, which is w.
    pub fn data_term(&self, log_q: f64) -> (f64, f64) {
        let mut slope = [0.0];
        (self.data_terms(&[log_q], &mut slope), slope[0])
    }

    /// g₂, and its slope in log q, which is q w.
    pub fn noise_term(&self, log_q: f64) -> (f64, f64) {
        let mut slope = [0.0];
        (self.noise_terms(&[log_q], &mut slope), slope[0])
    }

    /// Σ g₁ over at most a batch of points. Writes each slope.
    pub fn data_terms(&self, log_q: &[f64], slopes: &mut [f64]) -> f64 {
        match self {
            Self::Power(exponent) => power_terms(*exponent, false, log_q, slopes),
            // g₁ = −ln(1 + 1/βq)
            Self::Logistic(beta) => -softplus_terms(-1.0, beta.ln(), 1.0, log_q, slopes),
            Self::Polynomial(w) => each(log_q, slopes, |l| (w.g1(l), w.weight(l.exp()))),
        }
    }

    /// Σ g₂ over at most a batch of points. Writes each slope.
    pub fn noise_terms(&self, log_q: &[f64], slopes: &mut [f64]) -> f64 {
        match self {
            Self::Power(exponent) => power_terms(exponent + 1.0, true, log_q, slopes),
            // g₂ = ln(1 + βq)/β
            Self::Logistic(beta) => softplus_terms(1.0, beta.ln(), beta.recip(), log_q, slopes),
            Self::Polynomial(w) => each(log_q, slopes, |l| (w.g2(l.exp()), times(l.exp(), w.weight(l.exp())))),
        }
    }
}

/// Adds up the values of `term`, and writes its slopes.
#[inline(always)]
pub fn each(log_q: &[f64], slopes: &mut [f64], term: impl Fn(f64) -> (f64, f64)) -> f64 {
    let values = &mut Row::zeros()[..log_q.len()];
    for ((&log_q, value), slope) in log_q.iter().zip(&mut *values).zip(slopes) {
        (*value, *slope) = term(log_q);
    }
    sum(values)
}

/// Σ (qᵏ − 1)/k, with slopes qᵏ. A noise point outside the model's support stays there for every θ, so
/// it is no evidence and is skipped.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn power_terms(k: f64, noise: bool, log_q: &[f64], slopes: &mut [f64]) -> f64 {
    let skip = |log_q: f64, term: (f64, f64)| if noise && log_q == f64::NEG_INFINITY { (0.0, 0.0) } else { term };
    if k == 0.0 {
        return each(log_q, slopes, |log_q| skip(log_q, (log_q, 1.0)));
    }
    if k.abs() < 0.01 {
        return each(log_q, slopes, |log_q| skip(log_q, ((k * log_q).exp_m1() / k, (k * log_q).exp())));
    }
    let values = &mut Row::zeros()[..log_q.len()];
    for ((&log_q, value), slope) in log_q.iter().zip(&mut *values).zip(slopes) {
        let power = exp(k * log_q);
        (*value, *slope) = skip(log_q, ((power - 1.0) * k.recip(), power));
    }
    sum(values)
}

/// scale·Σ ln(1 + eᶻ) with z = sign·(log q + shift), and slopes scale·σ(z).
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn softplus_terms(sign: f64, shift: f64, scale: f64, log_q: &[f64], slopes: &mut [f64]) -> f64 {
    let slopes = &mut slopes[..log_q.len()];
    // Apart, each loop is short enough for the processor to overlap its turns.
    for (log_q, excess) in log_q.iter().zip(&mut *slopes) {
        *excess = exp(-(log_q + shift).abs());
    }
    // One logarithm for the batch: Σ ln(1 + e) = ln Π (1 + e), with the product kept as its excess over one.
    let (mut linear, mut product) = ([0.0; LANES], [0.0_f64; LANES]);
    let ((registers, rest), (outs, rest_out)) = (log_q.as_chunks::<LANES>(), slopes.as_chunks_mut::<LANES>());
    for (log_q, slopes) in registers.iter().zip(outs) {
        for lane in 0..LANES {
            logistic_step(
                sign * (log_q[lane] + shift),
                scale,
                &mut slopes[lane],
                &mut linear[lane],
                &mut product[lane],
            );
        }
    }
    // The barrier keeps the sums of the loop above in whole registers.
    let [mut linear, mut product] = std::hint::black_box([linear, product]);
    for (lane, (log_q, slope)) in rest.iter().zip(rest_out).enumerate() {
        logistic_step(sign * (log_q + shift), scale, slope, &mut linear[lane], &mut product[lane]);
    }
    let mut excess = 0.0_f64;
    for lane in product {
        excess = excess.mul_add(1.0 + lane, lane);
    }
    scale * (across(linear) + excess.ln_1p())
}

/// Turns e^−|z| into the `slope`, and takes it into the two parts of the sum.
#[inline(always)]
fn logistic_step(z: f64, scale: f64, slope: &mut f64, linear: &mut f64, product: &mut f64) {
    let excess = *slope;
    *linear += if z >= 0.0 { z } else { 0.0 };
    *product = product.mul_add(1.0 + excess, excess);
    *slope = scale * if z >= 0.0 { 1.0 } else { excess } / (1.0 + excess);
}

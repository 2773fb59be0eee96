//! The two terms of the objective, and their slopes, as functions of log q.

use super::Polynomial;
use crate::numeric::vector::{exp, ln, logistic_pair, times};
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
        let (mut value, mut slope) = ([0.0], [0.0]);
        self.data_terms(&[log_q], &mut value, &mut slope);
        (value[0], slope[0])
    }

    /// g₂, and its slope in log q, which is q w.
    pub fn noise_term(&self, log_q: f64) -> (f64, f64) {
        let (mut value, mut slope) = ([0.0], [0.0]);
        self.noise_terms(&[log_q], &mut value, &mut slope);
        (value[0], slope[0])
    }

    pub fn data_terms(&self, log_q: &[f64], values: &mut [f64], slopes: &mut [f64]) {
        match self {
            Self::Power(exponent) => power_terms(*exponent, log_q, values, slopes),
            // g₁ = −ln(1 + 1/βq)
            Self::Logistic(beta) => softplus_terms(-1.0, beta.ln(), 1.0, log_q, values, slopes),
            Self::Polynomial(w) => each(log_q, values, slopes, |l| (w.g1(l), w.weight(l.exp()))),
        }
    }

    pub fn noise_terms(&self, log_q: &[f64], values: &mut [f64], slopes: &mut [f64]) {
        match self {
            Self::Power(exponent) => power_terms(exponent + 1.0, log_q, values, slopes),
            // g₂ = ln(1 + βq)/β
            Self::Logistic(beta) => softplus_terms(1.0, beta.ln(), beta.recip(), log_q, values, slopes),
            Self::Polynomial(w) => each(log_q, values, slopes, |l| (w.g2(l.exp()), times(l.exp(), w.weight(l.exp())))),
        }
        // A noise point outside the model's support stays there for every θ, so it is no evidence.
        for ((&log_q, value), slope) in log_q.iter().zip(values).zip(slopes) {
            let outside = log_q == f64::NEG_INFINITY;
            (*value, *slope) = if outside { (0.0, 0.0) } else { (*value, *slope) };
        }
    }
}

fn each(log_q: &[f64], values: &mut [f64], slopes: &mut [f64], term: impl Fn(f64) -> (f64, f64)) {
    for ((&log_q, value), slope) in log_q.iter().zip(values).zip(slopes) {
        (*value, *slope) = term(log_q);
    }
}

/// (qᵏ − 1)/k and its slope qᵏ.
#[multiversion(targets = "simd")]
fn power_terms(k: f64, log_q: &[f64], values: &mut [f64], slopes: &mut [f64]) {
    if k == 0.0 {
        return each(log_q, values, slopes, |log_q| (log_q, 1.0));
    }
    if k.abs() < 0.01 {
        return each(log_q, values, slopes, |log_q| ((k * log_q).exp_m1() / k, (k * log_q).exp()));
    }
    for ((&log_q, value), slope) in log_q.iter().zip(values).zip(slopes) {
        *slope = exp(k * log_q);
        *value = (*slope - 1.0) * k.recip();
    }
}

/// ±scale·ln(1 + eᶻ) with z = ±(log q + shift), and its slope scale·σ(z).
#[multiversion(targets = "simd")]
fn softplus_terms(sign: f64, shift: f64, scale: f64, log_q: &[f64], values: &mut [f64], slopes: &mut [f64]) {
    for ((&log_q, value), slope) in log_q.iter().zip(values).zip(slopes) {
        let z = sign * (log_q + shift);
        let (rising, falling) = logistic_pair(z);
        let (linear, small, large) = if z >= 0.0 { (z, falling, rising) } else { (0.0, rising, falling) };
        // −ln(1 − small) by its series where forming 1 − small would lose the digits.
        let excess = if small < 1e-5 { small * (1.0 + small * (0.5 + small / 3.0)) } else { -ln(large) };
        *value = sign * scale * (linear + excess);
        *slope = scale * rising;
    }
}

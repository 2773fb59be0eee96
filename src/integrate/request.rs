//! What an integrator is asked for: E[h(q) ψψᵀ] for a list of kernels h.

use super::laplace::Rule;
use crate::error::Moment;
use crate::noise::tilt::Tilt;
use crate::nonlinearity::Polynomial;
use crate::nonlinearity::weight::Weight;
use crate::numeric::batch::{Batch, Row};
use crate::numeric::elementary::{exp, logistic_pair, softplus, times};
use crate::numeric::legendre::polynomials;
use crate::numeric::vector::exp_into;
use crate::population::contrast::{ExactParts, Nodes};
use multiversion::multiversion;
use std::sync::Arc;

/// A scalar function h of the ratio q.
#[derive(Debug, Clone)]
pub enum Kernel {
    /// qᵏ.
    Power(f64),
    /// The kernel of one moment for w = 1/(1+βq).
    Logistic(f64, Moment),
    /// The kernel of one moment for a polynomial w.
    Polynomial(Arc<Polynomial>, Moment),
    /// Pₙ(2q/q_max − 1) up to q_max, and zero above.
    Legendre { degree: usize, q_max: f64 },
    /// Σ weight·tq·e^(−tq) over a rule, whose tails are at most those of 1/(1+βq) with this β.
    Ranking(Arc<Rule>, f64),
    /// One where there is no noise.
    NoNoise,
}

/// Which entries of ψψᵀ are needed. The others are returned as anything finite.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Entries {
    All,
    /// Not the row and column of c, which may diverge when a normalized model's do not.
    Scores,
    /// Only E[h].
    Constant,
}

#[derive(Debug, Clone, Default)]
pub struct Request {
    pub kernels: Vec<(Kernel, Entries)>,
    /// Replaces the problem's noise.
    pub tilt: Option<Tilt>,
    /// A step of a search, which may be less accurate.
    pub rough: bool,
    /// Whether a sampling method must judge the tails from the sample.
    pub check_tails: bool,
}

impl Kernel {
    /// w, w² or q w².
    pub fn of(weight: &Weight, moment: Moment) -> Self {
        match (weight, moment) {
            (Weight::Power(a), Moment::Information) => Self::Power(*a),
            (Weight::Power(a), Moment::Data) => Self::Power(2.0 * a),
            (Weight::Power(a), Moment::Noise) => Self::Power(2.0 * a + 1.0),
            (Weight::Logistic(beta), _) => Self::Logistic(*beta, moment),
            (Weight::Polynomial(w), _) => Self::Polynomial(w.clone(), moment),
        }
    }

    /// The ratio above which a polynomial kernel is zero.
    pub fn cut(&self) -> Option<f64> {
        match self {
            Self::Polynomial(w, _) => Some(w.q_max()),
            Self::Legendre { q_max, .. } => Some(*q_max),
            _ => None,
        }
    }

    /// h(q), with a polynomial continued past its cut.
    pub fn uncut(&self, q: f64) -> f64 {
        match self {
            Self::Polynomial(w, Moment::Information) => w.uncut(q),
            Self::Polynomial(w, Moment::Data) => w.uncut(q).powi(2),
            Self::Polynomial(w, Moment::Noise) => q * w.uncut(q).powi(2),
            Self::Legendre { degree, q_max } => polynomials(2.0 * q / q_max - 1.0).nth(*degree).unwrap_or_default(),
            _ => self.log_size(q.ln()).exp(),
        }
    }

    fn with_cut(&self, cut: f64, log_q: f64) -> f64 {
        let q = log_q.exp();
        if q <= cut * crate::nonlinearity::CUT_SLACK { self.uncut(q) } else { 0.0 }
    }

    /// ln |h|, for any log q however large.
    pub fn log_size(&self, log_q: f64) -> f64 {
        match self {
            Self::Power(k) => times(*k, log_q),
            Self::Logistic(beta, Moment::Information) | Self::Ranking(_, beta) => -softplus(log_q + beta.ln()),
            Self::Logistic(beta, Moment::Data) => -2.0 * softplus(log_q + beta.ln()),
            Self::Logistic(beta, Moment::Noise) => {
                -softplus(log_q + beta.ln()) - softplus(-log_q - beta.ln()) - beta.ln()
            }
            Self::Polynomial(w, _) => self.with_cut(w.q_max(), log_q).abs().ln(),
            Self::Legendre { q_max, .. } => self.with_cut(*q_max, log_q).abs().ln(),
            Self::NoNoise => f64::from(log_q == f64::INFINITY).ln(),
        }
    }
}

impl Request {
    /// The kernels of 𝓘, 𝓐 and 𝓐_γ.
    pub fn moments(weight: &Weight, normalized: bool) -> Self {
        let entries = |moment| if normalized && moment != Moment::Information { Entries::Scores } else { Entries::All };
        Self::of(Moment::ALL.map(|moment| (Kernel::of(weight, moment), entries(moment))))
    }

    /// E[ψψᵀ].
    pub fn unweighted() -> Self {
        Self::of([(Kernel::Power(0.0), Entries::All)])
    }

    pub fn of(kernels: impl IntoIterator<Item = (Kernel, Entries)>) -> Self {
        Self { kernels: kernels.into_iter().collect(), ..Self::default() }
    }

    /// The factors a and b with 𝓘 = a𝓐 + b𝓐_γ, if the kernels obey such an identity. It saves a third
    /// of the sums.
    pub fn information_identity(&self) -> Option<[f64; 2]> {
        use Kernel::{Logistic, Power};
        match self.kernels[..] {
            [
                (Logistic(beta, Moment::Information), _),
                (Logistic(_, Moment::Data), _),
                (Logistic(_, Moment::Noise), _),
            ] => Some([1.0, beta]),
            [(Power(0.0), _), (Power(0.0), _), (Power(1.0), _)] => Some([1.0, 0.0]),
            [(Power(-1.0), _), (Power(-2.0), _), (Power(-1.0), _)] => Some([0.0, 1.0]),
            _ => None,
        }
    }

    /// Whether the kernels are bounded and of a size that single precision can hold.
    pub fn is_moderate(&self) -> bool {
        self.tilt.is_none() && self.kernels.iter().all(|(kernel, _)| matches!(kernel, Kernel::Logistic(0.01..100.0, _)))
    }

    /// Writes mass·h for each kernel to a row of `weights`, and the mass to one more.
    pub fn weigh(&self, nodes: &mut Nodes, weights: &mut Batch) {
        let len = nodes.scores.len();
        if let Some(tilt) = &self.tilt {
            tilt.log_ratios(&nodes.scores, &mut nodes.log_q[..len]);
        }
        let mass = &mut Row::zeros()[..len];
        let unweighted = nodes.log_mass[..len].iter().fold(0, |bits, log_mass| bits | log_mass.to_bits()) == 0;
        if unweighted {
            mass.fill(1.0);
        } else {
            exp_into(mass, &nodes.log_mass);
        }
        weights.resize(len);
        // The logistic kernels of one β share their exponentials.
        let (mut probabilities, mut chances_for) = ([Row::zeros(); 2], f64::NAN);
        for (row, (kernel, _)) in self.kernels.iter().enumerate() {
            let out = weights.row_mut(row);
            match (kernel, kernel.cut()) {
                (&Kernel::Power(k), _) => match nodes.exact.as_ref().filter(|_| self.tilt.is_none()) {
                    Some(exact) => weigh_exact_power(k, &nodes.log_mass, exact, out),
                    None => weigh_power(k, &nodes.log_mass, &nodes.log_q, out),
                },
                (&Kernel::Logistic(beta, moment), _) => {
                    if std::mem::replace(&mut chances_for, beta) != beta {
                        logistic_pairs(&nodes.log_q[..len], beta.ln(), &mut probabilities);
                    }
                    weigh_logistic(beta, moment, mass, &probabilities, out);
                }
                (Kernel::Ranking(rule, _), _) => rule.mix(&nodes.log_q[..len], mass, out),
                (_, cut) => {
                    for ((out, &mass), &log_q) in out.iter_mut().zip(&*mass).zip(&*nodes.log_q) {
                        *out = times(
                            mass,
                            cut.map_or_else(|| kernel.log_size(log_q).exp(), |cut| kernel.with_cut(cut, log_q)),
                        );
                    }
                }
            }
        }
        weights.row_mut(self.kernels.len()).copy_from_slice(mass);
        // Where nothing has weight the score may be anything, NaN included.
        if !unweighted && mass.contains(&0.0) {
            for index in (0..len).filter(|&index| (0..weights.rows()).all(|row| weights.row(row)[index] == 0.0)) {
                (0..nodes.scores.rows()).for_each(|row| nodes.scores.row_mut(row)[index] = 0.0);
            }
        }
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn weigh_power(k: f64, log_mass: &[f64], log_q: &[f64], out: &mut [f64]) {
    for ((out, &log_mass), &log_q) in out.iter_mut().zip(log_mass).zip(log_q) {
        let weight = exp(log_mass + times(k, log_q));
        *out = if log_mass == f64::NEG_INFINITY { 0.0 } else { weight };
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn weigh_exact_power(k: f64, log_mass: &Row, exact: &ExactParts, out: &mut [f64]) {
    for (index, out) in out.iter_mut().enumerate().take(Batch::CAPACITY) {
        *out = exp(exact.log_power(k, log_mass[index], index));
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn logistic_pairs(log_q: &[f64], shift: f64, probabilities: &mut [Row; 2]) {
    let [rising, falling] = probabilities;
    for ((log_q, rising), falling) in log_q.iter().zip(&mut **rising).zip(&mut **falling) {
        (*rising, *falling) = logistic_pair(log_q + shift);
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn weigh_logistic(beta: f64, moment: Moment, mass: &[f64], probabilities: &[Row; 2], out: &mut [f64]) {
    // The second factor is 1, w or q w.
    let (plain, falls, rises) = match moment {
        Moment::Information => (1.0, 0.0, 0.0),
        Moment::Data => (0.0, 1.0, 0.0),
        Moment::Noise => (0.0, 0.0, beta.recip()),
    };
    for (((out, &mass), rising), falling) in out.iter_mut().zip(mass).zip(&*probabilities[0]).zip(&*probabilities[1]) {
        *out = times(mass, falling * (plain + falls * falling + rises * rising));
    }
}

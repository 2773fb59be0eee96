//! One data point ranked among K noise points. That is a likelihood, so its covariance is the inverse of its information:
//!
//! 𝓙 = E[h(q) ψψᵀ] − K ∫ aaᵀ L^(K−1) dt, with h(q) = ∫ q e^(−tq) (1 − L^K) dt, a = E[e^(−tq) ψ] and
//! L = 1 − E[(1 − e^(−tq))/q].

use crate::error::{Refusal, Result, overflow};
use crate::format::short;
use crate::integrate::Integrator;
use crate::integrate::estimate::{Estimate, Uncertainty};
use crate::integrate::integrals::Integrals;
use crate::integrate::laplace::{Rule, Transforms};
use crate::integrate::replicates::Replicates;
use crate::integrate::request::{Entries, Kernel, Request};
use crate::limits;
use crate::message::{Flag, message};
use crate::numeric::batch::Batch;
use crate::numeric::dense::{symmetric_product, view};
use crate::numeric::linear::{all_finite, entry_scales};
use crate::numeric::search::root;
use nalgebra::{DMatrix, DVector};
use std::sync::Arc;

/// What the transforms give for one K.
struct Terms {
    /// Each node's weight in h.
    weights: Vec<f64>,
    /// Columns whose outer products add up to the integral that is subtracted.
    roots: DMatrix<f64>,
}

impl Terms {
    fn new(rule: &Rule, transforms: &DMatrix<f64>, noise_points: f64) -> Self {
        let size = transforms.nrows() - 1;
        let (mut roots, mut weights) = (transforms.rows(0, size).into_owned(), rule.weights.clone());
        for (k, (&time, weight)) in rule.times.iter().zip(&mut weights).enumerate() {
            let log_left = (-transforms[(size, k)].clamp(0.0, time.min(1.0 - 1e-16))).ln_1p();
            roots
                .column_mut(k)
                .scale_mut((noise_points * time * *weight * ((noise_points - 1.0) * log_left).exp()).sqrt());
            *weight *= -(noise_points * log_left).exp_m1();
        }
        Self { weights, roots }
    }

    /// 𝓙 over the scores and their final one, whose row would be zero but for the errors.
    fn information(&self, first: &DMatrix<f64>) -> DMatrix<f64> {
        first - symmetric_product(view(&self.roots), view(&self.roots).transpose())
    }
}

/// As the second moments of a score with mean zero.
fn as_moments(mut information: DMatrix<f64>) -> Integrals {
    let last = information.nrows() - 1;
    information.row_mut(last).fill(0.0);
    information.column_mut(last).fill(0.0);
    information[(last, last)] = information.diagonal().max();
    Integrals::unscaled(vec![information], DVector::zeros(last))
}

pub fn information(integrator: &Integrator, noise_points: f64) -> Result<Estimate> {
    let (rule, rule_error, Transforms { value, replicates }) = integrator.laplace(noise_points)?;
    let terms = Terms::new(&rule, &value, noise_points);
    let kernel =
        Kernel::Ranking(Arc::new(Rule { weights: terms.weights.clone(), ..rule.clone() }), noise_points.recip());
    let mut estimate = integrator.checked_expect(Request::of([(kernel, Entries::All)]))?;
    let (first, last) = (estimate.value.matrices[0].clone(), estimate.value.mean.len());
    let information = terms.information(&first);
    if !all_finite(&information) {
        return Err(overflow());
    }
    match &mut estimate.uncertainty {
        Uncertainty::Bounds { errors, tolerance, .. } => {
            let scales = entry_scales(&first);
            let seen = (0..=last).map(|k| information[(k, last)].abs() / scales[(k, last)]).fold(0.0, f64::max);
            // An error of the rule changes all of 𝓙 about alike.
            errors[0] = &errors[0] * 2.0 + DMatrix::from_diagonal(&first.diagonal()) * (2.0 * seen + rule_error);
            errors[0].row_mut(last).fill(0.0);
            errors[0].column_mut(last).fill(0.0);
            *tolerance = tolerance.max(1e-3);
        }
        Uncertainty::Jackknife(of_first) => {
            // E[h] is the weights times the falls of E[e^(−tq)]. Without a group, h is taken to change by as much throughout.
            let falls: Vec<f64> = (1..rule.times.len() - 1)
                .map(|k| (value[(last, k - 1)] - value[(last, k + 1)]) / rule.weights[k])
                .collect();
            let mean = move |terms: &Terms| {
                falls.iter().zip(&terms.weights[1..]).map(|(fall, weight)| fall * weight).sum::<f64>()
            };
            let (whole, before) = (mean(&terms), of_first.clone());
            *of_first = Replicates::new(before.count, before.serial, first.len(), move |group| {
                let terms = Terms::new(&rule, &replicates[group], noise_points);
                let first = before.get(group).map_or_else(|| first.clone(), |mut rest| rest.matrices.remove(0));
                as_moments(terms.information(&(first * (mean(&terms) / whole))))
            });
        }
    }
    Ok(Estimate { value: as_moments(information), ..estimate })
}

/// 𝓙 for a law of points with these masses and log-ratios. `scores` has a column for each centred score.
pub fn information_of_points(
    rule: &Rule,
    noise_points: f64,
    masses: &[f64],
    log_q: &[f64],
    scores: &DMatrix<f64>,
) -> DMatrix<f64> {
    let terms = Terms::new(rule, &rule.transforms(log_q, masses, scores), noise_points);
    let (mixture, mut weights) =
        (Rule { weights: terms.weights.clone(), times: rule.times.clone() }, vec![0.0; masses.len()]);
    let chunks =
        log_q.chunks(Batch::CAPACITY).zip(masses.chunks(Batch::CAPACITY)).zip(weights.chunks_mut(Batch::CAPACITY));
    chunks.for_each(|((log_q, masses), weights)| mixture.mix(log_q, masses, weights));
    terms.information(
        &scores.tr_mul(&DMatrix::from_fn(masses.len(), scores.ncols(), |point, k| weights[point] * scores[(point, k)])),
    )
}

/// The noise's share of the variance where a normal score has this effect.
fn normal_share(effect: f64, noise_points: f64) -> f64 {
    let rule = Rule::new(noise_points, 1.0);
    let points: Vec<(f64, f64, f64)> = (-24..=24)
        .map(|k| 0.25 * f64::from(k))
        .map(|z| (z, 0.25 * (-0.5 * z * z).exp() / std::f64::consts::TAU.sqrt(), (effect * (z + 0.5 * effect)).exp()))
        .collect();
    let mean = |term: &dyn Fn(f64, f64) -> f64| points.iter().map(|&(z, mass, q)| mass * term(z, q)).sum::<f64>();
    let transform = |row: usize, k: usize| {
        mean(&|z, q| if row == 0 { z * (-rule.times[k] * q).exp() } else { -(-rule.times[k] * q).exp_m1() / q })
    };
    let terms = Terms::new(&rule, &DMatrix::from_fn(2, rule.times.len(), transform), noise_points);
    let first = mean(&|z, q| {
        z * z
            * rule
                .times
                .iter()
                .zip(&terms.weights)
                .map(|(time, weight)| weight * time * q * (-time * q).exp())
                .sum::<f64>()
    });
    1.0 - first + terms.roots.norm_squared()
}

/// The noise points for each data point that lower the noise's `share` to `target`. A large share falls more slowly than
/// 1/K, so it is taken to fall as that of a normal score with the same share does.
pub fn needed(share: f64, noise_points: f64, target: f64) -> f64 {
    let in_proportion = noise_points * share / (1.0 - share) * (1.0 - target) / target;
    let effect = root(|effect| normal_share(effect, noise_points) - share, 0.0, 5.0);
    let found = effect.and_then(|effect| {
        let excess = |log_points: f64| normal_share(effect, log_points.exp()) - target;
        // The nearest bracket, as rounding blurs the share of very many points.
        let high = (1..=20).map(f64::from).find(|&log_points| excess(log_points) < 0.0)?;
        root(excess, high - 1.0, high)
    });
    found.map_or(in_proportion, f64::exp)
}

/// K, if 1/γ is a whole number to three digits.
pub fn set_size(gamma: f64) -> Result<f64> {
    let points = limits::within("gamma", gamma, limits::GAMMA)?.recip().round().max(1.0);
    if (points * gamma - 1.0).abs() > 2e-3 {
        let fault = message!("ranking needs a whole number of noise points for each data point, not {}", short(gamma.recip()); Flag::Gamma.set_to("give", short(points.recip())));
        return Err(Refusal::Inapplicable(fault));
    }
    Ok(points)
}

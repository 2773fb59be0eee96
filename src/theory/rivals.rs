//! Estimators that need no noise. Each solves Σ g(x) = 0, and has the covariance H⁻¹VH⁻¹ with V = E[ggᵀ].
//!
//! As E[g] is zero at every θ, H = E[∂g/∂θ] is −E[gψᵀ]. So the second moments of (g, ψ) hold all that is needed.

use super::covariance::ill_conditioned;
use super::loss::Weighting;
use super::prediction::Split;
use crate::error::{Result, rule_out};
use crate::integrate::estimate::Estimate;
use crate::integrate::integrals::Integrals;
use crate::message::Flag;
use crate::numeric::linear::{RANK_THRESHOLD, congruence, invert_positive, whitening};
use nalgebra::DMatrix;
use std::borrow::Cow;

/// Maximum likelihood, from E[ψψᵀ]: the data part of any estimator whose weight is one.
pub fn likelihood(fisher: &Estimate, normalized: bool, weighting: &Weighting) -> Result<Split> {
    Split::new(&fisher.select(&[0; 3], 0..fisher.value.mean.len()), normalized, weighting)
}

/// H.
fn curvature(joint: &Integrals) -> DMatrix<f64> {
    let count = joint.mean.len() / 2;
    let cross = joint.score_covariance().view((0, count), (count, count)).into_owned();
    (&cross + cross.transpose()) / -2.0
}

/// H⁻¹ and the covariance.
fn solve(joint: &Integrals) -> Option<(DMatrix<f64>, DMatrix<f64>)> {
    let (moments, count) = (joint.score_covariance(), joint.mean.len() / 2);
    let inverse = invert_positive(&curvature(joint), RANK_THRESHOLD)?;
    let covariance = congruence(&inverse, &moments.view((0, 0), (count, count)).into_owned());
    Some((inverse, covariance))
}

pub fn covariance(joint: &Estimate) -> Option<DMatrix<f64>> {
    Some(solve(&joint.value)?.1)
}

fn without_noise(covariance: DMatrix<f64>) -> [DMatrix<f64>; 2] {
    let zeros = DMatrix::zeros(covariance.nrows(), covariance.ncols());
    [covariance, zeros]
}

/// The second moments of ψ alone, out of those of (g, ψ).
pub fn fisher_of(joint: &Estimate) -> Estimate {
    let count = joint.value.mean.len() / 2;
    joint.select(&[0], count..2 * count)
}

/// A change of parameters T after which H is about the identity, so that the moments of (Tg, Tψ) lose no digits to it.
pub fn conditioning(joint: &Estimate) -> Option<DMatrix<f64>> {
    Some(whitening(&curvature(&joint.value))?.transpose())
}

/// From the second moments of (g, ψ), or of both times a `map`.
pub fn sandwich(joint: &Estimate, map: Option<&DMatrix<f64>>, weighting: &Weighting) -> Result<Split> {
    let (inverse, covariance) = solve(&joint.value).ok_or_else(ill_conditioned)?;
    let unmapped =
        |covariance: DMatrix<f64>| map.map_or(covariance.clone(), |map| congruence(&map.transpose(), &covariance));
    let (count, parts) = (inverse.nrows(), without_noise(unmapped(covariance.clone())));
    let bounds = |weighting: &Weighting| {
        let weights = map.map_or(weighting.matrix.clone(), |map| congruence(map, &weighting.matrix));
        let half = &inverse * &weights * &covariance;
        let mut slopes = DMatrix::zeros(2 * count + 1, 2 * count + 1);
        slopes.view_mut((0, 0), (count, count)).copy_from(&congruence(&inverse, &weights));
        for corner in [(0, count), (count, 0)] {
            slopes.view_mut(corner, (count, count)).copy_from(&((&half + half.transpose()) / 2.0));
        }
        slopes[(2 * count, 2 * count)] = parts[0].dot(&weighting.matrix);
        [joint.bound(&slopes, 0, 1.0), 0.0]
    };
    let replicate = |integrals: &Integrals, weights: &[Cow<DMatrix<f64>>]| {
        let covariance = unmapped(solve(integrals)?.1);
        Some(weights.iter().map(|matrix| [matrix.dot(&covariance), 0.0]).collect())
    };
    Split::from_parts(joint, &parts, &[weighting], bounds, replicate)
}

/// A covariance that has a closed form, with the relative error `rounding`, in the frame of `fisher`.
pub fn closed_form(fisher: &Estimate, covariance: DMatrix<f64>, rounding: f64, weighting: &Weighting) -> Result<Split> {
    let parts = without_noise(covariance);
    let bounds = |weighting: &Weighting| [rounding * parts[0].abs().dot(&weighting.matrix.abs()), 0.0];
    Split::from_parts(fisher, &parts, &[weighting], bounds, |_, _| None)
}

/// The weight of each parameter in a sum that does not depend on their units.
pub fn unit_free_weights(fisher: &Estimate) -> Vec<f64> {
    fisher.value.score_covariance().diagonal().iter().map(|variance| variance.recip()).collect()
}

/// Score matching rests on an integration by parts, which a jump in ψ or in its slope breaks. Then E[g] is not
/// zero, or −E[gψᵀ] is not H. `curvature` holds the sum of H's diagonal under `weights`, from the slopes of ψ.
pub fn check_integration_by_parts(joint: &Estimate, curvature: &Estimate, weights: &[f64]) -> Result<()> {
    let (count, moment) = (weights.len(), &joint.value.matrices[0]);
    let is_sampled = joint.replicates().is_some();
    let differs =
        |gap: f64, error: f64, size: f64| gap.abs() > if is_sampled { 6.0 } else { 3.0 } * error + 1e-7 * size;
    let trace = (0..count).map(|k| ((k, k + count), -weights[k])).collect();
    let sums = joint.weighted_sums(&(0..count).map(|k| vec![((k, 2 * count), 1.0)]).chain([trace]).collect::<Vec<_>>());
    let is_biased = |k: usize| differs(sums[k].0 + joint.frame.centre[k], sums[k].1, moment[(k, k)].sqrt());
    let ((by_parts, error), centre) = (sums[count], curvature.frame.centre[0]);
    let square = vec![((0, 0), 1.0), ((0, 1), centre), ((1, 0), centre), ((1, 1), centre * centre)];
    let (direct, direct_error) = curvature.weighted_sums(&[square])[0];
    if (0..count).any(|k| moment[(k, k)] == 0.0 || is_biased(k))
        || differs(by_parts - direct, error + direct_error, direct)
    {
        rule_out!(
            "the score or its slope in x jumps, so score matching misses the true parameters";
            Flag::Estimator.set_to("use", "nce")
        );
    }
    Ok(())
}

//! Fits by maximum likelihood, score matching and pseudo-likelihood, with sandwich errors.

mod solver;
mod terms;

pub use terms::{Sample, Terms};

use super::{Fit, correlated, with_constant};
use crate::error::{Error, Failure, Result};
use crate::numeric::batch::{Batch, Row};
use crate::numeric::linear::{congruence, invert_positive};
use crate::sample::chains::Chains;
use nalgebra::DMatrix;
use terms::Fixed;

/// The gradients, summed over each block of the chains.
fn block_sums(fixed: &Fixed, data: &[Batch], chains: &Chains, count: usize) -> DMatrix<f64> {
    let (mut sums, mut gradients) = (DMatrix::zeros(chains.blocks(), count), Batch::new(count, 0));
    for (points, blocks) in data.iter().zip(chains.block_of.chunks(Batch::CAPACITY)) {
        fixed.terms(points, &mut Row::zeros()[..points.len()], &mut gradients);
        for k in 0..count {
            gradients.row(k).iter().zip(blocks).for_each(|(term, &block)| sums[(block as usize, k)] += term);
        }
    }
    sums
}

/// Maximum likelihood also gives c = −log Z(θ̂), unless the model is `normalized`.
pub fn fit(sample: &Sample, chains: Option<&Chains>, start: Vec<f64>, normalized: bool, aligns: bool) -> Result<Fit> {
    let (local, iterations) = solver::minimize(sample, start, aligns)?;
    let (fixed, count, size) = (sample.at(&local.theta)?, local.theta.len(), sample.len());
    let inverse = invert_positive(&local.curvature, 1e-10).ok_or(Error::Failed(Failure::Stalled))?;
    let (mut parameters, mut estimate) = (sample.model.parameter_names(), local.theta.as_slice().to_vec());
    let mut readout = DMatrix::identity(count, count);
    if let Some((log_z, gradient)) = fixed.normalizer.as_ref().filter(|_| !normalized) {
        readout = readout.insert_row(count, 0.0);
        readout.set_row(count, &-gradient.transpose());
        parameters = with_constant(parameters);
        estimate.push(-log_z);
    }
    let solver = readout * &local.basis * inverse;
    let mut covariance = congruence(&solver, &local.variance) / (size - 1) as f64;
    let (mut effective, mut warnings) = (size as f64, Vec::new());
    if let Some(chains) = chains {
        let influences =
            block_sums(&fixed, sample.data, chains, count) * &local.basis * solver.transpose() / size as f64;
        let part = correlated::widen(chains, &covariance, influences);
        covariance = part.covariance;
        if let Some(dependence) = part.dependence {
            (effective, warnings) = (dependence.effective(size), dependence.warnings("data", size));
        }
    }
    let std_error: Vec<f64> = covariance.diagonal().iter().map(|variance| variance.max(0.0).sqrt()).collect();
    Ok(Fit {
        noise_share: vec![0.0; parameters.len()],
        log_z: fixed.normalizer.map_or(f64::NAN, |(log_z, _)| log_z),
        exact_log_z: None,
        c_std_error: std_error.get(count).copied(),
        parameters,
        estimate,
        std_error,
        covariance,
        sizes: (size, 0),
        effective_sizes: (effective, 0.0),
        chains: chains.is_some(),
        iterations,
        truth: None,
        centre: None,
        warnings,
    })
}

//! Fits by maximum likelihood, score matching and pseudo-likelihood, with sandwich errors.

mod convex;
mod solver;
mod terms;

pub use convex::approach;
pub use terms::{Sample, Terms};

use super::{Fit, correlated, ridge_warning, with_constant};
use crate::error::Result;
use crate::memory;
use crate::numeric::batch::Batch;
use crate::numeric::dense::{product, view};
use crate::numeric::gram::Precision;
use crate::numeric::linear::uncentre_changes;
use crate::sample::chains::Chains;
use nalgebra::{DMatrix, DVector};
use terms::Fixed;

/// Square matrices over the parameters that a fit holds at once.
const MATRICES: usize = 5;

/// Where the objective is least.
struct Optimum {
    theta: DVector<f64>,
    /// H⁻¹, for the Hessian of the mean term.
    inverse: DMatrix<f64>,
    /// V, the covariance of one point's gradient.
    variance: DMatrix<f64>,
    precision: Precision,
    iterations: usize,
}

/// The gradients, summed over each block of the chains.
fn block_sums(fixed: &Fixed, data: &[Batch], chains: &Chains, count: usize) -> DMatrix<f64> {
    let (mut sums, mut gradients) = (DMatrix::zeros(chains.blocks(), count), Batch::new(count, 0));
    for (points, blocks) in data.iter().zip(chains.block_of.chunks(Batch::CAPACITY)) {
        fixed.gradients(points, &mut gradients);
        for k in 0..count {
            gradients.row(k).iter().zip(blocks).for_each(|(term, &block)| sums[(block as usize, k)] += term);
        }
    }
    sums
}

/// Maximum likelihood also gives c = −log Z(θ̂), unless the model is `normalized`.
pub fn fit(sample: &Sample, chains: Option<&Chains>, start: Vec<f64>, normalized: bool, aligns: bool) -> Result<Fit> {
    memory::require_matrices(MATRICES, start.len())?;
    let Optimum { theta, inverse: mut solver, variance, precision, iterations } =
        if sample.is_convex() { convex::minimize(sample, start)? } else { solver::minimize(sample, start, aligns)? };
    let (fixed, count, size) = (sample.at(&theta)?, theta.len(), sample.len());
    let (mut parameters, mut estimate) = (sample.model.parameter_names(), theta.as_slice().to_vec());
    if let Some((log_z, gradient)) = fixed.normalizer.as_ref().filter(|_| !normalized) {
        solver = solver.insert_row(count, 0.0);
        uncentre_changes(solver.as_mut_slice(), gradient);
        parameters = with_constant(parameters);
        estimate.push(-log_z);
    }
    let mut covariance = precision.congruence(&solver, &variance) / (size - 1) as f64;
    let (mut effective, mut warnings) = (size as f64, Vec::new());
    if let Some(chains) = chains {
        let influences =
            product(view(&block_sums(&fixed, sample.data, chains, count)), view(&solver).transpose()) / size as f64;
        let part = correlated::widen(chains, &covariance, influences);
        covariance = part.covariance;
        if let Some(dependence) = part.dependence {
            (effective, warnings) = (dependence.effective(size), dependence.warnings("data", size));
        }
    }
    warnings.extend(ridge_warning(sample.ridge, count));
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
        overlap_share: None,
    })
}

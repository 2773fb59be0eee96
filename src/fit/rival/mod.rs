//! Fits by maximum likelihood, score matching and pseudo-likelihood, with sandwich errors.

mod convex;
mod solver;
mod tails;
mod terms;

pub use convex::approach;
pub use tails::check_terms;
pub use terms::Sample;

use super::{Constant, Fit, ridge_warning};
use crate::error::{Failure, Refusal, Result};
use crate::memory;
use crate::numeric::gram::Precision;
use crate::numeric::linear::uncentre_changes;
use crate::sample::variance::{Wanted, add_up};
use nalgebra::{DMatrix, DVector};

/// Square matrices over the parameters that a fit holds at once.
const MATRICES: usize = 5;

/// Where the objective is least.
struct Optimum {
    theta: DVector<f64>,
    /// H⁻¹, for the Hessian of the mean term.
    inverse: DMatrix<f64>,

    precision: Precision,
    iterations: usize,
}

/// Maximum likelihood also gives c = −log Z(θ̂), unless the model is `normalized`.
pub fn fit(sample: &Sample, start: Vec<f64>, normalized: bool, aligns: bool) -> Result<Fit> {
    memory::require_matrices(MATRICES, start.len())?;
    let start = DVector::from_vec(start);
    let Optimum { theta, inverse, precision, iterations } =
        if sample.is_convex() { convex::minimize(sample, start)? } else { solver::minimize(sample, start, aligns)? };
    let (fixed, count, size) = (sample.at(&theta)?, theta.len(), sample.len());
    let (mut solver, mut estimate) = (inverse / size as f64, theta.as_slice().to_vec());
    let constant = match &fixed.normalizer {
        Some((log_z, gradient)) if !normalized => {
            solver = solver.insert_row(count, 0.0);
            uncentre_changes(solver.as_mut_slice(), gradient);
            estimate.push(-log_z);
            Constant::Estimated
        }
        normalizer => Constant::Known(normalizer.as_ref().map_or(f64::NAN, |(log_z, _)| *log_z)),
    };
    let spread =
        add_up(&[fixed.source()], Wanted::Covariance(&solver, precision)).ok_or(Refusal::Failed(Failure::Diverged))?;
    let mut fit = Fit::new(sample.model.parameter_names(), estimate, constant, [size, 0], spread);
    fit.warn(ridge_warning(sample.ridge, count));
    Ok(Fit { iterations, ..fit })
}

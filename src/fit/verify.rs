//! Many fits to simulated data, beside the prediction.

use super::Scrutiny;
use super::simulation::Simulator;
use crate::error::{Error, Refusal, Result};
use crate::numeric::random::{Generator, Purpose, stream};

use crate::theory::prediction::Prediction;
use rayon::prelude::*;

/// What repeated fits show.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Verification<E = Error> {
    /// Theorem 3's answer, or why there is none.
    pub prediction: Result<Prediction, E>,
    /// The numbers of data points and of noise points in each fit.
    pub sizes: (usize, usize),
    /// The fits that were tried.
    pub replicates: usize,
    /// Those that gave no estimate.
    pub failed: usize,
    /// Why the first of them gave none.
    pub first_failure: Option<E>,
    /// The errors of the other fits, if there are at least two.
    pub observed: Option<Observed>,
}

impl From<Verification<Refusal>> for Verification {
    fn from(
        Verification { prediction, sizes, replicates, failed, first_failure, observed }: Verification<Refusal>,
    ) -> Self {
        Self {
            prediction: prediction.map_err(Error::from),
            sizes,
            replicates,
            failed,
            first_failure: first_failure.map(Error::from),
            observed,
        }
    }
}

/// The errors of the fits that converged.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Observed {
    /// The mean of ‖θ̂ − θ*‖², or of what another [`Loss`](crate::Loss) measures.
    pub mse: f64,
    /// Its standard error.
    pub error: f64,
    /// The share of 95% intervals that hold the true value, among the parameters that the loss measures.
    pub coverage: f64,
}

/// How one fit's error is measured.
pub struct ErrorMeasure {
    /// The positions of the parameters that count.
    pub measured: Vec<usize>,
    /// The divergence of an estimate from the truth, if that is the error and not a sum of squares.
    pub divergence: Option<Box<DivergenceTo>>,
}

pub type DivergenceTo = dyn Fn(&[f64], &mut Generator) -> Result<f64> + Sync;

pub fn replicate(
    simulator: &Simulator,
    ErrorMeasure { measured, divergence }: &ErrorMeasure,
    prediction: Result<Prediction>,
    replicates: usize,
    on_fit: &(dyn Fn() + Sync),
) -> Verification<Refusal> {
    let truth = &simulator.truth;
    let run = |replicate: usize| {
        let fit = simulator.fit(replicate, Scrutiny::Replicate);
        on_fit();
        let fit = fit?;
        let error = match divergence {
            Some(divergence_to) => {
                let mut rng = stream(simulator.fitter.seed, Purpose::Divergence, replicate as u64);
                divergence_to(fit.theta(), &mut rng)?
            }
            None => measured.iter().map(|&k| (fit.estimate[k] - truth[k]).powi(2)).sum(),
        };
        let intervals = fit.intervals();
        let covered = measured.iter().filter(|&&k| (intervals[k].0..=intervals[k].1).contains(&truth[k])).count();
        if error < 1e150 { Ok((error, covered)) } else { Err(crate::error::overflow()) }
    };
    // Each fit in flight holds its samples, so large ones take turns and use the threads themselves.
    let large = (simulator.n_data + simulator.n_noise) * simulator.fitter.model.dim() > 1 << 22;
    let outcomes: Vec<Result<(f64, usize)>> = if large {
        (0..replicates).map(run).collect()
    } else {
        (0..replicates).into_par_iter().with_max_len(1).panic_fuse().map(run).collect()
    };

    let converged: Vec<(f64, usize)> = outcomes.iter().flatten().copied().collect();
    let count = converged.len() as f64;
    let mse = converged.iter().map(|fit| fit.0).sum::<f64>() / count;
    let observed = (converged.len() >= 2).then(|| Observed {
        mse,
        error: (converged.iter().map(|fit| (fit.0 - mse).powi(2)).sum::<f64>() / (count * (count - 1.0))).sqrt(),
        coverage: converged.iter().map(|fit| fit.1).sum::<usize>() as f64 / (count * measured.len() as f64),
    });
    Verification {
        prediction,
        sizes: (simulator.n_data, simulator.n_noise),
        replicates,
        failed: replicates - converged.len(),
        first_failure: outcomes.into_iter().find_map(Result::err),
        observed,
    }
}

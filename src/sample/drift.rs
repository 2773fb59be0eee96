//! A warm-up that was left in a chain.

use super::autocorrelation::{STUDENT, by_initial_sequence};
use super::chains::Chains;
use crate::message::{Message, message};
use crate::rules;
use statrs::distribution::{ContinuousCDF, StudentsT};

/// A shorter chain cannot show a drift.
pub const FEWEST_STEPS: usize = 40;

/// The start of some chains that differs most from their later halves.
pub struct Drift {
    /// The difference of the means, in standard errors.
    score: f64,
    steps: usize,
    /// Of the shortest chain.
    length: usize,
    /// The factor in the variance that allows for its own error.
    allowance: f64,
    /// The starts that were compared.
    windows: usize,
}

fn later<T>(run: &[T]) -> &[T] {
    &run[run.len() / 2..]
}

impl Drift {
    /// From values that are about normal.
    pub fn of(runs: &[Vec<f64>]) -> Option<Self> {
        let length = runs.iter().map(Vec::len).min().filter(|&length| length >= FEWEST_STEPS)?;
        let settled = || runs.iter().flat_map(|run| later(run));
        let count = settled().count() as f64;
        let mean = settled().sum::<f64>() / count;
        let centred: Vec<f64> = settled().map(|value| value - mean).collect();
        let variance = centred.iter().map(|value| value * value).sum::<f64>() / count;
        let lengths: Vec<usize> = runs.iter().map(|run| later(run).len()).collect();
        let (of_sum, allowance) = by_initial_sequence(&centred, &lengths);
        let long_variance = of_sum / count;

        let score = |steps: usize| {
            let early = runs.iter().flat_map(|run| &run[..steps]).map(|value| value - mean);
            let of_mean =
                variance.min(long_variance.max(variance) / steps as f64) / runs.len() as f64 + long_variance / count;
            (early.sum::<f64>() / (steps * runs.len()) as f64).abs() / of_mean.sqrt()
        };
        let starts = std::iter::successors(Some(length / 3), |steps| Some(steps / 2))
            .take_while(|&steps| steps >= (length / 400).max(2));
        let scores: Vec<(f64, usize)> = starts.map(|steps| (score(steps), steps)).collect();
        let &(score, steps) = scores.iter().filter(|found| !found.0.is_nan()).max_by(|a, b| a.0.total_cmp(&b.0))?;
        Some(Self { score, steps, length, allowance, windows: scores.len() })
    }

    /// A bound on the chance that settled chains differ so much. Their variance rests on few stretches, hence Student's law.
    pub fn p_value(&self) -> f64 {
        let stretches = (STUDENT / (self.allowance - 1.0)).clamp(1.0, 1e4);
        let score = (self.score * self.allowance.sqrt()).min(1e6);
        StudentsT::new(0.0, 1.0, stretches).map_or(1.0, |law| 2.0 * law.sf(score) * self.windows as f64)
    }

    /// The steps after which a drift that fades exponentially has gone.
    pub fn warm_up(&self) -> usize {
        (4 * self.steps).min(self.length / 2)
    }
}

/// A warning if the log-density starts elsewhere than it stays.
pub fn warning(chains: &Chains, log_densities: &[f64]) -> Option<Message> {
    // Its fall from the peak is about χ², whose cube root is about normal.
    let peak = chains.runs().flat_map(later).map(|&row| log_densities[row]).fold(f64::MIN, f64::max);
    let depths = |run: &[usize]| run.iter().map(|&row| (peak - log_densities[row]).max(0.0).cbrt()).collect();
    let drift = Drift::of(&Vec::from_iter(chains.runs().map(depths))).filter(|drift| drift.score > rules::DRIFT)?;
    Some(message!(
        "the chains drift: the log-density of their first {} steps differs from that of the later ones, which biases the estimates and log Z", drift.steps;
        format!("drop the warm-up, at least {} steps", drift.warm_up())
    ))
}

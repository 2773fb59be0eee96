//! A warm-up that was left in a chain.

use super::autocorrelation::sum_variance;
use super::chains::Chains;
use crate::message::{Message, message};
use crate::rules;

/// A warning if the log-density starts elsewhere than it stays.
pub fn warning(chains: &Chains, log_densities: &[f64]) -> Option<Message> {
    let runs: Vec<&[usize]> = chains.runs().collect();
    let length = runs.iter().map(|run| run.len()).min().filter(|&length| length >= 40)?;
    let later = || runs.iter().flat_map(|run| &run[run.len() / 2..]).map(|&row| log_densities[row]);
    // Its fall from the peak is about χ², whose cube root is about normal.
    let peak = later().fold(f64::MIN, f64::max);
    let depth = |log_density: f64| (peak - log_density).max(0.0).cbrt();
    let count = later().count() as f64;
    let mean = later().map(depth).sum::<f64>() / count;
    let centred: Vec<f64> = later().map(|value| depth(value) - mean).collect();
    let variance = centred.iter().map(|value| value * value).sum::<f64>() / count;
    let lengths: Vec<usize> = runs.iter().map(|run| run.len() - run.len() / 2).collect();
    let long_variance = sum_variance(&centred, &lengths) / count;

    let stands_out = |steps: usize| {
        let early = runs.iter().flat_map(|run| &run[..steps]).map(|&row| depth(log_densities[row]) - mean);
        let of_mean =
            variance.min(long_variance.max(variance) / steps as f64) / runs.len() as f64 + long_variance / count;
        (early.sum::<f64>() / (steps * runs.len()) as f64).abs() / of_mean.sqrt()
    };
    let windows = std::iter::successors(Some(length / 3), |steps| Some(steps / 2))
        .take_while(|&steps| steps >= (length / 400).max(2));
    let (_, steps) = windows
        .map(|steps| (stands_out(steps), steps))
        .filter(|window| window.0 > rules::DRIFT)
        .max_by(|a, b| a.0.total_cmp(&b.0))?;
    Some(message!(
        "the chains drift: the log-density of their first {steps} steps differs from that of the later ones, which biases the estimates and log Z";
        format!("drop the warm-up, at least {} steps", (4 * steps).min(length / 2))
    ))
}

//! Errors from leaving out one group of a sample at a time.

use super::autocorrelation::sum_variance;

/// As many groups as fit in a fixed memory, but enough for a stable standard error.
pub fn group_count(parameters: usize) -> usize {
    affordable_groups(parameters).min(100)
}

/// The same for stretches of a chain, which must be many to show how far its correlation reaches.
pub fn stretch_count(parameters: usize) -> usize {
    affordable_groups(parameters).min(400)
}

fn affordable_groups(parameters: usize) -> usize {
    (1_000_000 / (parameters + 1).pow(2)).max(16)
}

/// The root mean square error of `value`, from its values with each group left out. It includes the
/// bias, which matters when there are many parameters. With `serial`, the groups are successive stretches of a chain.
pub fn error(value: f64, replicates: &[f64], serial: bool) -> f64 {
    let count = replicates.len() as f64;
    // Relative to the largest, so that no square overflows and a value of zero is no special case.
    let size = replicates.iter().fold(value.abs().max(f64::MIN_POSITIVE), |size, replicate| size.max(replicate.abs()));
    let shifts = replicates.iter().map(|replicate| (replicate - value) / size);
    let mean = shifts.clone().sum::<f64>() / count;
    let centred: Vec<f64> = shifts.map(|shift| shift - mean).collect();
    let squares = if serial { sum_variance(&centred, &[centred.len()]) } else { centred.iter().map(|x| x * x).sum() };
    let variance = (count - 1.0) / count * squares;
    size * variance.sqrt().hypot((count - 1.0) * mean)
}

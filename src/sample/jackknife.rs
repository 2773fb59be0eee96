//! Errors from leaving out one group of a sample at a time.

/// As many groups as fit in a fixed memory, but enough for a stable standard error.
pub fn group_count(parameters: usize) -> usize {
    (1_000_000 / (parameters + 1).pow(2)).clamp(16, 100)
}

/// The root mean square error of `value`, from its values with each group left out. It includes the
/// bias, which matters when there are many parameters.
pub fn error(value: f64, replicates: &[f64]) -> f64 {
    let count = replicates.len() as f64;
    // Relative to the largest, so that no square overflows and a value of zero is no special case.
    let size = replicates.iter().fold(value.abs().max(f64::MIN_POSITIVE), |size, replicate| size.max(replicate.abs()));
    let shifts = replicates.iter().map(|replicate| (replicate - value) / size);
    let mean = shifts.clone().sum::<f64>() / count;
    let variance = (count - 1.0) / count * shifts.map(|shift| (shift - mean).powi(2)).sum::<f64>();
    size * variance.sqrt().hypot((count - 1.0) * mean)
}

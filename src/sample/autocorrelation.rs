//! The variance of a sum of correlated terms.

use crate::numeric::vector::dot;

/// Antithetic terms may gain at most this factor, as a smaller estimate is mostly chance.
const MOST_GAIN: f64 = 3.0;

/// A variance from k independent stretches is raised by this over k, so that ±1.96 standard errors cover 95%.
/// Student's law asks for 2.5, and skewed terms for more.
pub const STUDENT: f64 = 4.0;

/// The pieces of `values` that have the given lengths.
pub fn split<'a>(mut values: &'a [f64], lengths: &'a [usize]) -> impl Iterator<Item = &'a [f64]> {
    lengths.iter().filter_map(move |&length| values.split_off(..length))
}

/// Var Σ values, by Geyer's initial monotone sequence (Statistical Science, 1992). The values are chains of the
/// given lengths, one after another, centred on their common mean, so that chains which differ add to it.
pub fn sum_variance(values: &[f64], lengths: &[usize]) -> f64 {
    by_initial_sequence(values, lengths).0
}

/// The same, and the factor in it that allows for its own error. `excess` is one of `rules::SLOW_DRIFT`.
pub fn variance_with_allowance(values: &[f64], lengths: &[usize], excess: f64) -> (f64, f64) {
    let fine = by_initial_sequence(values, lengths);
    // A weak and slow drift hides below the noise of each single lag, but shows in the sums of long stretches.
    let size = values.len().div_ceil(20);
    if size < 4 {
        return fine;
    }
    let sums: Vec<f64> =
        split(values, lengths).flat_map(|chain| chain.chunks(size)).map(|stretch| stretch.iter().sum()).collect();
    if dot(&sums, &sums) > excess * fine.0 {
        let coarse =
            by_initial_sequence(&sums, &lengths.iter().map(|length| length.div_ceil(size)).collect::<Vec<_>>());
        // So few sums say little about their own correlation.
        let variance = coarse.0.min(2.0 * dot(&sums, &sums));
        (variance, coarse.1.min(variance / dot(&sums, &sums)).max(1.0))
    } else {
        fine
    }
}

/// [`sum_variance`], and the factor in it that allows for its own error.
pub fn by_initial_sequence(values: &[f64], lengths: &[usize]) -> (f64, f64) {
    let at_lag = |lag: usize| {
        let chains = split(values, lengths).filter(|chain| chain.len() > lag);
        chains.map(|chain| dot(&chain[lag..], chain)).sum::<f64>()
    };
    let pairs_at_lag = |lag: usize| lengths.iter().map(|length| length.saturating_sub(lag)).sum::<usize>() as f64;
    let (mut variance, mut pairs, mut ceiling) = (-at_lag(0), -pairs_at_lag(0), f64::INFINITY);
    for lag in (0..values.len()).step_by(2) {
        let both = at_lag(lag) + at_lag(lag + 1);
        if both <= 0.0 || both.is_nan() {
            break;
        }
        ceiling = ceiling.min(both);
        variance += 2.0 * ceiling;
        pairs += 2.0 * (pairs_at_lag(lag) + pairs_at_lag(lag + 1));
    }
    // Centring takes this share out of the sum: one over the number of independent stretches.
    let lost = (pairs / (values.len() as f64).powi(2)).clamp(0.0, 0.5);
    let allowance = 1.0 + STUDENT * lost;
    (variance.max(at_lag(0) / MOST_GAIN) / (1.0 - lost) * allowance, allowance)
}

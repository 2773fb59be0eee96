//! How heavy the upper tail of some terms is.

use super::effective_size;
use crate::rules;

/// The shape of a generalised Pareto law fitted to the largest values, and its standard error, by
/// Zhang and Stephens' method (Technometrics, 2009). `None` where the tail is flat or cannot matter.
pub fn tail_index(values: &mut [f64]) -> Option<(f64, f64)> {
    let count = (values.len() / 5).min(3 * values.len().isqrt());
    let largest = values.iter().copied().fold(0.0, f64::max);
    let (sum, squares) =
        values.iter().fold((0.0, 0.0), |(sum, squares), v| (sum + v / largest, squares + (v / largest).powi(2)));
    if count < 5 || largest == 0.0 || effective_size(sum, squares) >= rules::PLENTY_EFFECTIVE {
        return None;
    }
    let (_, &mut threshold, tail) = values.select_nth_unstable_by(values.len() - count - 1, f64::total_cmp);
    let mut excesses: Vec<f64> = tail.iter().map(|value| (value - threshold) / largest).collect();
    excesses.sort_by(f64::total_cmp);
    let (quartile, top, n) = (excesses[count / 4], excesses[count - 1], count as f64);
    // Ties mean a discrete law, to which no tail can be fitted.
    if quartile <= 1e-9 * threshold / largest
        || excesses.windows(2).filter(|pair| pair[0] == pair[1]).count() > count / 2
    {
        return None;
    }
    let shape = |rate: f64| excesses.iter().map(|excess| (-rate * excess).ln_1p()).sum::<f64>() / n;
    let grid = 30 + count.isqrt();
    let rates: Vec<f64> =
        (0..grid).map(|j| top.recip() + (1.0 - (grid as f64 / (j as f64 + 0.5)).sqrt()) / (3.0 * quartile)).collect();
    let profile: Vec<f64> = rates.iter().map(|&rate| n * ((-rate / shape(rate)).ln() - shape(rate))).collect();
    let peak = profile.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let weights: Vec<f64> = profile.iter().map(|value| (value - peak).exp()).collect();
    let index = shape(
        rates.iter().zip(&weights).map(|(rate, weight)| rate * weight).sum::<f64>() / weights.iter().sum::<f64>(),
    );
    // Bounded terms that pile up just above the threshold mimic a heavy shape. Hill's estimate, which asks
    // how many times the threshold the largest are, tells the two apart.
    let hill = excesses.iter().map(|excess| (excess * largest / threshold).ln_1p()).sum::<f64>() / n;
    let index = if index > 1.5 * hill { 1.5 * hill } else { index };
    index.is_finite().then_some((index, (1.0 + index.clamp(0.0, 1.0)) / n.sqrt()))
}

//! Signs in a sample that its average means nothing: few effective points, or a tail with no mean.

use super::request::{Entries, Kernel, Request};
use crate::error::{Moment, Result, distrust};
use crate::numeric::batch::{Batch, Row};
use crate::numeric::vector::{dot, multiply, sum};

/// Summands kept for the tail fit.
const MOST_KEPT: usize = 1 << 20;
pub const FEWEST_EFFECTIVE: f64 = 5.0;
/// Above this tail index an average converges too slowly to use (Vehtari et al., Pareto smoothed
/// importance sampling); from 1 on there is no mean.
const USABLE_INDEX: f64 = 0.7;
/// With this many effective points no single one matters, whatever the shape of the tail.
const PLENTY: f64 = 2000.0;

/// Unbounded terms are not to be trusted if their effective number is below this, and also below
/// [`THIN_SHARE`] of the sample: the points that would carry the mean are then yet to be drawn.
const THIN: f64 = 300.0;
const THIN_SHARE: f64 = 0.02;

/// Some terms: their sums, and as many of them as a tail fit needs.
#[derive(Clone, Default)]
struct Terms {
    count: usize,
    sum: f64,
    squares: f64,
    kept: Vec<f64>,
}

impl Terms {
    fn add(&mut self, terms: &[f64], keep: usize) {
        self.count += terms.len();
        self.sum += sum(terms);
        self.squares += dot(terms, terms);
        if self.kept.len() < keep {
            self.kept.extend(terms.iter().map(|term| term.abs()));
        }
    }

    fn merge(&mut self, other: Self) {
        self.count += other.count;
        self.sum += other.sum;
        self.squares += other.squares;
        self.kept.extend(other.kept);
    }

    /// How many equal terms would vary as little.
    fn effective(&self) -> f64 {
        Some((self.sum / self.squares.sqrt()).powi(2)).filter(|effective| effective.is_finite()).unwrap_or(0.0)
    }
}

#[derive(Clone, Default)]
struct Evidence {
    /// Whether the kernel has a bound, so that only the score can make the tail heavy.
    bounded: bool,
    weights: Terms,
    /// The weight times the squared length of the standardised score.
    summands: Terms,
}

/// The evidence on each of 𝓘, 𝓐 and 𝓐_γ. It is empty for any other request.
#[derive(Clone)]
pub struct Screen {
    evidence: Vec<Evidence>,
    inverse_squares: Vec<f64>,
    keep: usize,
}

impl Screen {
    /// `pilot` holds typical scores, and the sample is recorded in `parts` screens.
    pub fn new(request: &Request, pilot: &Batch, parts: usize) -> Self {
        let three =
            request.kernels.len() == 3 && request.kernels.iter().all(|(_, entries)| *entries != Entries::Constant);
        let evidence = request.kernels.iter().filter(|_| three && !request.rough).map(|(kernel, _)| Evidence {
            bounded: !matches!(kernel, Kernel::Power(k) if *k != 0.0),
            ..Evidence::default()
        });
        let without_c = request.kernels.iter().any(|(_, entries)| *entries == Entries::Scores);
        let inverse_square =
            |row: usize| Some(pilot.len() as f64 / dot(pilot.row(row), pilot.row(row))).filter(|x| x.is_finite());
        Self {
            evidence: evidence.collect(),
            inverse_squares: (0..pilot.rows() - usize::from(without_c))
                .map(|row| inverse_square(row).unwrap_or(0.0))
                .collect(),
            keep: if request.screen_tails { MOST_KEPT / parts } else { 0 },
        }
    }

    pub fn record(&mut self, scores: &Batch, weights: &Batch) {
        let with_summands = self.evidence.iter().any(|evidence| !evidence.bounded || self.keep > 0);
        let [lengths, products] = &mut [Row::zeros(); 2];
        let (lengths, products) = (&mut lengths[..scores.len()], &mut products[..scores.len()]);
        for (row, inverse_square) in self.inverse_squares.iter().enumerate().filter(|_| with_summands) {
            lengths
                .iter_mut()
                .zip(scores.row(row))
                .for_each(|(length, score)| *length += inverse_square * score * score);
        }
        for (row, evidence) in self.evidence.iter_mut().enumerate() {
            evidence.weights.add(weights.row(row), self.keep);
            if with_summands {
                multiply(products, weights.row(row), lengths);
                evidence.summands.add(products, self.keep);
            }
        }
    }

    pub fn merge(mut self, other: Self) -> Self {
        for (own, other) in self.evidence.iter_mut().zip(other.evidence) {
            own.weights.merge(other.weights);
            own.summands.merge(other.summands);
        }
        self
    }

    /// The warnings, or the reason to trust nothing.
    pub fn judge(mut self) -> Result<Vec<String>> {
        let mut warnings = Vec::new();
        for (evidence, moment) in self.evidence.iter_mut().zip(Moment::ALL) {
            let of_weights = if evidence.bounded { None } else { tail_index(&mut evidence.weights.kept) };
            let of_summands = tail_index(&mut evidence.summands.kept);
            // A polynomial score on a light tail looks somewhat heavy, so the summands get the wider margin.
            for (tail, margin) in [(of_weights, 1.0), (of_summands, 2.0)] {
                if let Some((index, _)) = tail.filter(|(index, error)| index - margin * error > USABLE_INDEX) {
                    distrust!(
                        "heavy tails: the terms of {moment} have tail index {index:.2}, and from 1 on their mean is infinite; use nce, or a noise nearer the data"
                    );
                }
            }
            if let Some((index, _)) = of_weights.filter(|(index, error)| index - error > 0.5) {
                warnings.push(format!(
                    "the weights of {moment} have tail index {index:.2}; above 0.5 the standard error is too small"
                ));
            }
        }
        for (evidence, moment) in self.evidence.iter().zip(Moment::ALL) {
            // An unbounded weight may peak where the score vanishes, so there the summands decide.
            let terms = if evidence.bounded { &evidence.weights } else { &evidence.summands };
            let effective = terms.effective();
            let thin = !evidence.bounded && effective < THIN.min(THIN_SHARE * terms.count as f64);
            if effective < FEWEST_EFFECTIVE || thin {
                distrust!(
                    "too little overlap: {moment} rests on about {effective:.0} effective points; take more, or a noise nearer the data"
                );
            }
        }
        Ok(warnings)
    }
}

/// The shape of a generalised Pareto law fitted to the largest values, and its standard error, by
/// Zhang and Stephens' method (Technometrics, 2009). `None` where the tail is flat or cannot matter.
fn tail_index(values: &mut [f64]) -> Option<(f64, f64)> {
    let count = (values.len() / 5).min(3 * values.len().isqrt());
    let largest = values.iter().copied().fold(0.0, f64::max);
    let (sum, squares) =
        values.iter().fold((0.0, 0.0), |(sum, squares), v| (sum + v / largest, squares + (v / largest).powi(2)));
    if count < 5 || !(..PLENTY).contains(&(sum * sum / squares)) {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bounded_terms_with_a_pile_up_are_not_heavy() {
        let two_humps = |x: f64| x * x * (-x * x).exp() * if x > 0.0 { 1.0 } else { 1.2 };
        for start in 0..40 {
            let mut values: Vec<f64> =
                (0..1500).map(|i| two_humps(-0.6 - 0.01 * f64::from(start) + f64::from(i) / 400.0)).collect();
            assert!(tail_index(&mut values).is_none_or(|(index, _)| index < 0.3));
        }
    }

    #[test]
    fn the_index_of_pareto_quantiles_is_recovered() {
        for index in [0.3, 0.8, 2.5] {
            let mut values: Vec<f64> = (0..2000).map(|i| ((f64::from(i) + 0.5) / 2000.0).powf(-index)).collect();
            assert!((tail_index(&mut values).unwrap().0 - index).abs() < 0.05 * (1.0 + index));
        }
    }
}

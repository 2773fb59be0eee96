//! Signs in a sample that its average means nothing: few effective points, or a tail with no mean.

use crate::error::{Moment, Result, distrust};
use crate::integrate::request::{Entries, Kernel, Request};
use crate::numeric::batch::{Batch, Row};
use crate::numeric::vector::{dot, multiply, sum};
use crate::sample::effective_size;
use crate::sample::tail_index::tail_index;

/// Summands kept for the tail fit.
const MOST_KEPT: usize = 1 << 20;
pub const FEWEST_EFFECTIVE: f64 = 5.0;
/// Above this tail index an average converges too slowly to use (Vehtari et al., Pareto smoothed
/// importance sampling); from 1 on there is no mean.
const USABLE_INDEX: f64 = 0.7;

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
pub struct SampleCheck {
    evidence: Vec<Evidence>,
    inverse_squares: Vec<f64>,
    keep: usize,
}

impl SampleCheck {
    /// `pilot` holds typical scores, and the sample is recorded in `parts` checks.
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
            keep: if request.check_tails { MOST_KEPT / parts } else { 0 },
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
            let effective = effective_size(terms.sum, terms.squares);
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

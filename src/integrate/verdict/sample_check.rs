//! Signs in a sample that its average means nothing: few effective points, or a tail with no mean.

use crate::error::{Moment, Result, distrust};
use crate::integrate::request::{Entries, Kernel, Request};
use crate::message::{Message, message};
use crate::numeric::batch::{Batch, Row};
use crate::numeric::vector::{dot, multiply, sum};
use crate::population::contrast::Nodes;
use crate::rules;
use crate::sample::effective_size;
use crate::sample::tail_index::tail_index;

/// Summands kept for the tail fit.
const MOST_KEPT: usize = 1 << 20;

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

#[derive(Clone)]
struct Evidence {
    moment: Moment,
    /// Whether the weights have a bound, so that only the score can make the tail heavy.
    bounded: bool,
    /// Whether the result needs this matrix to rest on several points.
    essential: bool,
    weights: Terms,
    /// The weight times the squared length of the standardised score.
    summands: Terms,
}

/// What a sign of heavy tails leads to.
#[derive(Clone, Copy, PartialEq)]
pub enum Verdict {
    Refuse,
    /// The means are known to exist, so the sign says only that they converge slowly.
    Warn,
}

/// The evidence on each of 𝓘, 𝓐 and 𝓐_γ. It is empty for any other request.
#[derive(Clone)]
pub struct SampleCheck {
    evidence: Vec<Evidence>,
    inverse_squares: Vec<f64>,
    keep: usize,
    pooled_sizes: Option<[usize; 2]>,
}

impl SampleCheck {
    /// `pilot` holds typical scores, and the sample is recorded in `parts` checks. `pooled_sizes` are those of
    /// the data and the noise, if the sample holds both.
    pub fn new(request: &Request, pilot: &Batch, parts: usize, pooled_sizes: Option<[usize; 2]>) -> Self {
        let three =
            request.kernels.len() == 3 && request.kernels.iter().all(|(_, entries)| *entries != Entries::Constant);
        // A pooled point has the mass q/(N_d q + N_n), which tames powers down to 1/q.
        let lowest_bounded = if pooled_sizes.is_some() { -1.0 } else { 0.0 };
        let evidence = |((kernel, _), moment): (&(Kernel, Entries), Moment)| Evidence {
            moment,
            bounded: !matches!(kernel, Kernel::Power(k) if !(lowest_bounded..=0.0).contains(k)),
            // 𝓘 = 𝓐 + β𝓐_γ, and far from β = 1 one of the two is too small to matter.
            essential: !matches!(kernel, Kernel::Logistic(beta, _) if *beta != 1.0 && moment != Moment::Information),
            weights: Terms::default(),
            summands: Terms::default(),
        };
        let without_c = request.kernels.iter().any(|(_, entries)| *entries == Entries::Scores);
        let inverse_square =
            |row: usize| Some(pilot.len() as f64 / dot(pilot.row(row), pilot.row(row))).filter(|x| x.is_finite());
        Self {
            evidence: request
                .kernels
                .iter()
                .zip(Moment::ALL)
                .filter(|_| three && !request.rough)
                .map(evidence)
                .collect(),
            inverse_squares: (0..pilot.rows() - usize::from(without_c))
                .map(|row| inverse_square(row).unwrap_or(0.0))
                .collect(),
            keep: if request.check_tails { MOST_KEPT / parts } else { 0 },
            pooled_sizes,
        }
    }

    /// `weights` has a row for each kernel, and then the mass.
    pub fn record(&mut self, nodes: &Nodes, weights: &Batch) {
        let scores = &nodes.scores;
        let with_summands = self.evidence.iter().any(|evidence| !evidence.bounded || self.keep > 0);
        let [lengths, products] = &mut [Row::zeros(); 2];
        let (lengths, products) = (&mut lengths[..scores.len()], &mut products[..scores.len()]);
        for (row, inverse_square) in self.inverse_squares.iter().enumerate().filter(|_| with_summands) {
            for (length, score) in lengths.iter_mut().zip(scores.row(row)) {
                *length += inverse_square * score * score;
            }
        }
        for (row, evidence) in self.evidence.iter_mut().enumerate() {
            evidence.weights.add(weights.row(row), if evidence.bounded { 0 } else { self.keep });
            if !evidence.bounded {
                multiply(products, weights.row(row), lengths);
                evidence.summands.add(products, self.keep);
            } else if row == 0 && self.keep > 0 && !nodes.from_noise {
                // The data alone show the score's tail. Among pooled points, the spread of the masses would pass
                // for one, and the more so the more noise there is.
                let kernels = weights.row(0).iter().zip(weights.row(weights.rows() - 1)).map(|(w, mass)| w / mass);
                for ((product, kernel), length) in products.iter_mut().zip(kernels).zip(&*lengths) {
                    *product = kernel.abs().min(1.0) * length;
                }
                evidence.summands.add(products, self.keep);
            }
        }
    }

    pub fn merge(mut self, other: Self) -> Self {
        for (evidence, other) in self.evidence.iter_mut().zip(other.evidence) {
            evidence.weights.merge(other.weights);
            evidence.summands.merge(other.summands);
        }
        self
    }

    /// The warnings, or the reason to trust nothing.
    pub fn judge(mut self, on_heavy_tails: Verdict) -> Result<Vec<Message>> {
        let mut warnings = Vec::new();
        for evidence in &mut self.evidence {
            match evidence.judge_tail() {
                Err(error) if on_heavy_tails == Verdict::Refuse => return Err(error),
                Err(_) if evidence.bounded => {}
                Err(_) => warnings.push(message!(
                    "the terms of {} have a mean, but in this sample their tail is heavy, so the standard error may be too small", evidence.moment.in_words();
                    "take more points, or a noise nearer the data"
                )),
                Ok(warning) => warnings.extend(warning),
            }
        }
        for evidence in self.evidence.iter().filter(|evidence| evidence.essential) {
            // An unbounded weight may peak where the score vanishes, so there the summands decide.
            let terms = if evidence.bounded { &evidence.weights } else { &evidence.summands };
            let effective = effective_size(terms.sum, terms.squares);
            // More of one sample must not raise the bar.
            let count = self.pooled_sizes.map_or(terms.count, |[data, noise]| 2 * data.min(noise));
            let thin =
                !evidence.bounded && effective < rules::THIN_EFFECTIVE.0.min(rules::THIN_EFFECTIVE.1 * count as f64);
            if effective < rules::FEWEST_EFFECTIVE || thin {
                distrust!(
                    "too little overlap: {} rests on about {effective:.0} effective points", evidence.moment.in_words();
                    "take more points, or a noise nearer the data"
                );
            }
        }
        Ok(warnings)
    }

    /// For a fit with bounded weights, whose errors only the score can spoil.
    pub fn score_warning(mut self) -> Option<Message> {
        let error = self.evidence.first_mut()?.judge_tail().err()?;
        Some(error.message().within("the standard errors are rough"))
    }
}

impl Evidence {
    fn judge_tail(&mut self) -> Result<Option<Message>> {
        let (moment, of_weights) = (self.moment.in_words(), tail_index(&mut self.weights.kept));
        let of_summands = tail_index(&mut self.summands.kept);
        if self.bounded {
            // A high power of a light-tailed variable looks heavy in any sample, so this needs clear evidence.
            if let Some((index, _)) = of_summands.filter(|(index, error)| index - 2.0 * error > 1.0) {
                distrust!(
                    "heavy tails: the squared score has tail index {index:.2}, and from 1 on its mean is infinite";
                    "write the model in terms that grow more slowly"
                );
            }
            return Ok(None);
        }
        // A polynomial score on a light tail looks somewhat heavy, so the summands get the wider margin.
        for (tail, margin) in [(of_weights, 1.0), (of_summands, 2.0)] {
            if let Some((index, _)) = tail.filter(|(index, error)| index - margin * error > rules::USABLE_INDEX) {
                distrust!(
                    "heavy tails: the terms of {moment} have tail index {index:.2}, and above 0.7 their average cannot be trusted";
                    "use nce, or a noise nearer the data"
                );
            }
        }
        Ok(of_weights.filter(|(index, error)| index - error > rules::HEAVY_INDEX).map(|(index, _)| {
            message!(
                "the weights of {moment} have heavy tails (tail index {index:.2}, above 0.5), so the standard error is too small";
                "use nce, or a noise nearer the data"
            )
        }))
    }
}

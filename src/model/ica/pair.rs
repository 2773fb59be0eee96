//! One source beside its noise: the nodes, and the integrals at real exponents.

use crate::error::{Refusal, Result, overflow};
use crate::message::message;
use crate::model::transform::Margin;
use crate::noise::source::Source;
use crate::numeric::elementary::times;
use crate::numeric::memo::Memo;
use std::sync::LazyLock;

/// E[qᵏ f] for f = 1, v, v², δ², s² and δs, where v = centre − φs.
///
/// δ is φ, or φ − s near α = 2. Either gives the same E[δ²]E[s²] − E[δs]², and the second does so
/// without cancellation as it vanishes.
pub type Factors<T> = [T; 6];

const MOST_NODES: f64 = 400_000.0;
/// Nodes stop where the integrand is this far below its peak, in logarithm.
const DEPTH: f64 = 48.0;

#[derive(Debug, Clone, Copy)]
pub struct SourcePair {
    pub data: Source,
    pub noise: Source,
    pub log_scale: f64,
    /// Whether there is a second source, without which φ² is not needed and may diverge.
    pub paired: bool,
}

#[derive(Debug, Clone, Copy)]
pub struct SourceReal {
    pub log_scale: f64,
    /// Scaled so that the first is one.
    pub factors: Factors<f64>,
    pub rounding: f64,
}

pub struct SourceNodes {
    pub log_ratios: Vec<f64>,
    /// For each factor, its value times the weight of each node. The first sums to one.
    pub weighted: Factors<Vec<f64>>,
    pub real: SourceReal,
}

/// ln s = origin + (t − e^(−t))/rate for t from `first` to `last`, which tames the cusp at zero and the tail.
pub struct Span {
    origin: f64,
    first: f64,
    last: f64,
}

impl Span {
    pub fn length(&self) -> f64 {
        self.last - self.first
    }
}

/// Identifies a pair in caches that outlive a problem, so that a sweep over the dimension shares its work.
pub type Key = ([u64; 3], bool);

impl SourcePair {
    pub fn key(&self) -> Key {
        ([self.data.shape, self.noise.shape, self.log_scale].map(f64::to_bits), self.paired)
    }

    fn rate(&self) -> f64 {
        self.data.shape.max(self.noise.shape)
    }

    fn noise_log_width(&self) -> f64 {
        self.noise.log_width + self.log_scale
    }

    /// log q at s = 0.
    fn central_log_ratio(&self) -> f64 {
        self.noise.log_normalizer + self.log_scale - self.data.log_normalizer
    }

    /// How large the logarithms are that make up the constants.
    pub fn constant_size(&self) -> f64 {
        1.0_f64.max(self.data.log_width.abs()).max(self.noise.log_width.abs())
    }

    /// Minus the log-densities of data and noise at ln s = y, without their constants.
    fn energies(&self, y: f64) -> (f64, f64) {
        ((self.data.shape * (y - self.data.log_width)).exp(), (self.noise.shape * (y - self.noise_log_width())).exp())
    }

    /// Where the two energies, weighted by the given numbers, have equal slopes.
    fn balance(&self, data_weight: f64, noise_weight: f64) -> f64 {
        let (alpha, beta) = (self.data.shape, self.noise.shape);
        ((noise_weight * beta / (data_weight * alpha)).ln() + alpha * self.data.log_width
            - beta * self.noise_log_width())
            / (alpha - beta)
    }

    pub fn largest_log_ratio(&self) -> f64 {
        if self.data.shape > self.noise.shape {
            let (data, _) = self.energies(self.balance(1.0, 1.0));
            self.central_log_ratio() + data * (self.data.shape / self.noise.shape - 1.0)
        } else if self.data.shape == self.noise.shape && self.log_scale >= 0.0 {
            self.central_log_ratio()
        } else {
            f64::INFINITY
        }
    }

    pub fn span(&self, k: f64) -> Result<Span> {
        let (alpha, rate) = (self.data.shape, self.rate());
        let origin = self.data.log_width.min(self.noise_log_width()) - k.abs().ln_1p() / rate;
        let slowest = if self.paired { (2.0 * alpha - 1.0).min(1.0) } else { 1.0 };
        let exponent = |y: f64| {
            let (data, noise) = self.energies(y);
            times(k, noise) - times(1.0 + k, data)
        };
        // Outside −1 ≤ k ≤ 0 the two energies compete, and the integrand peaks where they balance.
        let competing = !(-1.0..=0.0).contains(&k) && alpha != self.noise.shape;
        let mut y = if competing { origin.max(self.balance(1.0 + k, k)) } else { origin };
        if !(..1e4).contains(&exponent(y)) {
            return Err(overflow());
        }
        let mut highest = f64::NEG_INFINITY;
        for _ in 0..20_000 {
            let height = exponent(y) + (1.0 + 2.0 * alpha.max(1.0)) * y;
            highest = highest.max(height);
            if height < highest - DEPTH {
                return Ok(Span {
                    origin,
                    first: -(DEPTH * rate / slowest).max(3.0).ln(),
                    last: rate * (y - origin) + 0.5,
                });
            }
            y += 0.2 / rate;
        }
        Err(too_unlike())
    }

    pub fn nodes(&self, k: f64, centre: f64, span: &Span, step: f64) -> Result<SourceNodes> {
        let count = (span.length() / step).ceil();
        if !(1.0..MOST_NODES).contains(&count) {
            return Err(too_unlike());
        }
        let (alpha, rate) = (self.data.shape, self.rate());
        let locate = |index: usize| {
            let t = span.first + step * index as f64;
            let squeeze = (-t).exp();
            let y = span.origin + (t - squeeze) / rate;
            let (data, noise) = self.energies(y);
            (y, 1.0 + squeeze, data, noise, y + times(k, noise) - times(1.0 + k, data))
        };
        let places: Vec<_> = (0..=count as usize).map(locate).collect();
        let peak = places.iter().map(|place| place.4).fold(f64::NEG_INFINITY, f64::max);

        let mut log_ratios = Vec::with_capacity(places.len());
        let mut weighted: Factors<Vec<f64>> = std::array::from_fn(|_| Vec::with_capacity(places.len()));
        let mut cancelled = [0.0; 2];
        // ln φ = slope_constant + (α − 1) y
        let slope_constant = alpha.ln() - alpha * self.data.log_width;
        for (y, stretch, data, noise, exponent) in places.into_iter().filter(|place| place.4 > f64::NEG_INFINITY) {
            let weigh = |log_factor: f64| stretch * (exponent - peak + log_factor).exp();
            let (weight, square, v) = (weigh(0.0), weigh(2.0 * y), centre - alpha * data);
            let (dd, ds) = if !self.paired {
                (0.0, 0.0)
            } else if (alpha - 2.0).abs() < 0.5 {
                let excess = (slope_constant + (alpha - 2.0) * y).exp_m1();
                (square * excess * excess, square * excess)
            } else {
                // The terms in y are joined first, since they nearly cancel close to α = 1/2.
                let log_square =
                    2.0 * slope_constant + (2.0 * alpha - 1.0) * y + times(k, noise) - times(1.0 + k, data);
                (stretch * (log_square - peak).exp(), times(weight, alpha * data))
            };
            let row = [weight, times(weight, v), times(weight, v * v), dd, square, ds];
            if row.iter().any(|&value| value != 0.0) {
                let terms = times(1.0 + k, data).abs() + times(k, noise).abs();
                cancelled = [cancelled[0] + row[0] * terms, cancelled[1] + row[2] * terms];
                log_ratios.push(self.central_log_ratio() - data + noise);
                weighted.iter_mut().zip(row).for_each(|(column, value)| column.push(value));
            }
        }
        let sums = weighted.each_ref().map(|column| pairwise_sum(column));
        weighted.iter_mut().flatten().for_each(|value| *value /= sums[0]);
        let real = SourceReal {
            log_scale: (2.0 * step / rate * sums[0]).ln() + peak + k * self.central_log_ratio()
                - self.data.log_normalizer,
            factors: sums.map(|sum| sum / sums[0]),
            rounding: f64::EPSILON * (4.0 + peak.abs() + (cancelled[0] / sums[0]).max(cancelled[1] / sums[2])),
        };
        if !(real.log_scale + real.factors.iter().sum::<f64>()).is_finite() {
            return Err(overflow());
        }
        Ok(SourceNodes { log_ratios, weighted, real })
    }

    /// A rule that covers both densities.
    pub fn margin(&self, step: f64, copies: usize) -> Result<Margin> {
        let (Span { origin, first, last }, wide, rate) = (self.span(0.0)?, self.span(-1.0)?, self.rate());
        Margin::over(first.min(wide.first)..last.max(wide.last) + 1.0, step, copies, |t| {
            let y = origin + (t - (-t).exp()) / rate;
            let ((data, noise), log_stretch) = (self.energies(y), y + (2.0 * (1.0 + (-t).exp()) / rate).ln());
            [-data - self.data.log_normalizer, -noise - self.noise.log_normalizer - self.log_scale]
                .map(|log_value| log_value + log_stretch)
        })
    }

    /// The factors at a real exponent, with the step halved until they settle.
    pub fn real(&self, k: f64, centre: f64) -> Result<SourceReal> {
        type Known = Memo<(Key, [u64; 2]), Result<SourceReal>, 4096>;
        static KNOWN: LazyLock<Known> = LazyLock::new(Memo::default);
        KNOWN.get((self.key(), [k, centre].map(f64::to_bits)), || {
            let span = self.span(k)?;
            let mut step = 0.25;
            let mut coarse = self.nodes(k, centre, &span, step)?.real;
            loop {
                step /= 2.0;
                let fine = self.nodes(k, centre, &span, step)?.real;
                // Halving the step squares the error, so agreement to 1e-10 leaves only rounding.
                let close = |a: f64, b: f64, size: f64| (a - b).abs() <= (1e-10 + 8.0 * fine.rounding) * size;
                if close(fine.log_scale, coarse.log_scale, 1.0)
                    && [2, 3, 4].iter().all(|&f| close(fine.factors[f], coarse.factors[f], fine.factors[f]))
                {
                    return Ok(fine);
                }
                coarse = fine;
            }
        })
    }
}

fn pairwise_sum(values: &[f64]) -> f64 {
    if values.len() <= 8 {
        return values.iter().sum();
    }
    let (left, right) = values.split_at(values.len() / 2);
    pairwise_sum(left) + pairwise_sum(right)
}

pub fn too_unlike() -> Refusal {
    Refusal::Unreliable(message!(
        "the quadrature needs too many nodes, as the shapes or scales of data and noise are too extreme";
        "use a noise nearer the data"
    ))
}

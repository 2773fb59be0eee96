//! An increasing map that makes one variable normal: a rational quadratic spline through its quantiles (Gregory and
//! Delbourgo, 1982), with straight tails.

use super::regression::select;
use super::spread;
use statrs::distribution::{Continuous, ContinuousCDF, Normal};
use std::f64::consts::FRAC_PI_2;
use std::sync::LazyLock;

const KNOT_COUNTS: [usize; 7] = [3, 5, 8, 13, 20, 30, 45];
/// Quantiles at which the numbers of knots are compared.
const COMPARED: usize = 400;
/// The normal quantiles against which polynomials are fitted.
const SCORED: usize = 200;
static SCORES: LazyLock<Vec<f64>> =
    LazyLock::new(|| (0..SCORED).map(|k| Normal::standard().inverse_cdf((k as f64 + 0.5) / SCORED as f64)).collect());

/// x, z and dz/dx.
type Knot = [f64; 3];

pub struct Spline {
    knots: Vec<Knot>,
    /// The slopes before the first and after the last.
    tails: [f64; 2],
}

impl Spline {
    /// With the number of knots that Akaike's criterion prefers. `time` rows count as one.
    pub fn fit(values: &[f64], time: f64) -> Self {
        let mut sorted = values.to_vec();
        sorted.sort_unstable_by(f64::total_cmp);
        let (mean, deviation) = spread(values);
        let slope = deviation.max(1e-100).recip();
        let straight = Self { knots: vec![[mean, 0.0, slope]], tails: [slope; 2] };
        let (count, effective) = (sorted.len(), sorted.len() as f64 / time);
        let compared = COMPARED.min(count);
        let merit = |spline: &Self, parameters: usize| {
            let at_quantiles = (0..compared).map(|k| spline.forward(sorted[(2 * k + 1) * count / (2 * compared)]));
            at_quantiles.map(|(z, slope)| slope.ln() - 0.5 * z * z).sum::<f64>() / compared as f64
                - parameters as f64 / effective
        };
        let curved = KNOT_COUNTS
            .into_iter()
            .filter(|&knots| 10 * knots <= count)
            .filter_map(|knots| Self::through(&sorted, knots));
        let curved = curved.map(|spline| (spline.knots.len() + 2, spline));
        let mut best = (merit(&straight, 2), straight);
        for (parameters, spline) in Self::smooth(&sorted).into_iter().chain(curved) {
            let found = merit(&spline, parameters);
            if found > best.0 {
                best = (found, spline);
            }
        }
        best.1
    }

    /// Splines along polynomials x(z) of low degree, each with its number of parameters. Those are few, and all the
    /// quantiles inform them.
    fn smooth(sorted: &[f64]) -> Vec<(usize, Self)> {
        let (count, scores) = (sorted.len(), &*SCORES);
        if count < 40 {
            return Vec::new();
        }
        let quantile = |k: usize| {
            let some = &sorted[k * count / SCORED..((k + 1) * count / SCORED).max(k * count / SCORED + 1)];
            some.iter().sum::<f64>() / some.len() as f64
        };
        let (quantiles, mut weights): (Vec<f64>, _) = ((0..SCORED).map(quantile).collect(), vec![1.0; SCORED]);
        let powers: Vec<Vec<f64>> = (1..=5).map(|power| scores.iter().map(|z| z.powi(power)).collect()).collect();
        let mut splines = Vec::new();
        for degree in 2..=powers.len() {
            let line = select(
                &quantiles,
                &weights,
                &powers[..degree].iter().map(Vec::as_slice).collect::<Vec<_>>(),
                0.0,
                degree,
            );
            let value =
                |z: f64| line.intercept + line.slopes.iter().map(|&(k, c)| c * z.powi(k as i32 + 1)).sum::<f64>();
            let slope = |z: f64| line.slopes.iter().map(|&(k, c)| c * (k + 1) as f64 * z.powi(k as i32)).sum::<f64>();
            let knots: Vec<Knot> =
                (-4..=4).map(|step| 0.7 * f64::from(step)).map(|z| [value(z), z, slope(z).recip()]).collect();
            if knots.iter().all(|knot| knot[2].is_normal() && knot[2] > 0.0) && knots.is_sorted_by(|a, b| a[0] < b[0]) {
                // A quantile's error grows with the slope there, and in the tails.
                weights = scores.iter().map(|&z| slope(z.clamp(-2.8, 2.8)).powi(-2) / (1.0 + 0.25 * z * z)).collect();
                splines.push((degree + 1, Self { tails: [knots[0][2], knots[8][2]], knots }));
            }
        }
        splines
    }

    /// The knots crowd towards the tails in probability, which spaces them about evenly in z.
    fn through(sorted: &[f64], count: usize) -> Option<Self> {
        let (normal, size) = (Normal::standard(), sorted.len() as f64);
        let mut ranks: Vec<usize> =
            (1..=count).map(|k| (size * (FRAC_PI_2 * k as f64 / (count + 1) as f64).sin().powi(2)) as usize).collect();
        ranks.retain(|&rank| rank >= 3 && rank + 4 <= sorted.len());
        ranks.dedup_by(|later, earlier| sorted[*later] - sorted[*earlier] < 1e-12);
        let mut knots: Vec<[f64; 3]> = ranks
            .iter()
            .map(|&rank| [sorted[rank], normal.inverse_cdf((rank as f64 + 1.0) / (size + 1.0)), 0.0])
            .collect();
        let last = knots.len().checked_sub(1).filter(|&last| last > 1)?;
        let secant = |from: usize, to: usize| (knots[to][1] - knots[from][1]) / (knots[to][0] - knots[from][0]);
        let inner: Vec<f64> = (1..last).map(|k| secant(k - 1, k) * secant(k, k + 1) / secant(k - 1, k + 1)).collect();
        let ends = [secant(0, 1).powi(2) / inner[0], secant(last - 1, last).powi(2) / inner[last - 2]];
        // Each tail keeps its mean excess.
        let tail = |beyond: &[f64], [x, z, _]: [f64; 3]| {
            let excess = beyond.iter().map(|value| (value - x).abs()).sum::<f64>() / beyond.len() as f64;
            (normal.pdf(z) / normal.sf(z.abs()) - z.abs()) / excess
        };
        let tails = [tail(&sorted[..ranks[0]], knots[0]), tail(&sorted[ranks[last] + 1..], knots[last])];
        knots.iter_mut().zip([&ends[..1], &inner, &ends[1..]].concat()).for_each(|(knot, slope)| knot[2] = slope);
        tails.iter().all(|slope| slope.is_normal()).then_some(Self { knots, tails })
    }

    /// z and its slope.
    pub fn forward(&self, x: f64) -> (f64, f64) {
        match self.piece(0, x) {
            Err(([from, z, _], slope)) => (z + slope * (x - from), slope),
            Ok(([x0, z0, d0], [x1, z1, d1])) => {
                let (secant, t) = ((z1 - z0) / (x1 - x0), (x - x0) / (x1 - x0));
                let (both, rest) = (t * (1.0 - t), 1.0 - t);
                let below = (secant + (d0 + d1 - 2.0 * secant) * both).recip();
                let slope = (secant * below).powi(2) * (d1 * t * t + 2.0 * secant * both + d0 * rest * rest);
                (z0 + (z1 - z0) * (secant * t * t + d0 * both) * below, slope)
            }
        }
    }

    pub fn inverse(&self, z: f64) -> f64 {
        match self.piece(1, z) {
            Err(([x, from, _], slope)) => x + (z - from) / slope,
            Ok(([x0, z0, d0], [x1, z1, d1])) => {
                let (secant, share) = ((z1 - z0) / (x1 - x0), (z - z0) / (z1 - z0));
                let b = d0 - share * (d0 + d1 - 2.0 * secant);
                let root = (b * b + 4.0 * (secant - b) * secant * share).max(0.0).sqrt();
                x0 + (x1 - x0) * 2.0 * secant * share / (b + root)
            }
        }
    }

    /// The knots around a value of x or of z, or else the outermost and the slope beyond it.
    fn piece(&self, which: usize, value: f64) -> Result<(Knot, Knot), (Knot, f64)> {
        match self.knots.partition_point(|knot| knot[which] <= value) {
            0 => Err((self.knots[0], self.tails[0])),
            next if next == self.knots.len() => Err((self.knots[next - 1], self.tails[1])),
            next => Ok((self.knots[next - 1], self.knots[next])),
        }
    }
}

//! Checks log-ratios against the samples that they describe.
//!
//! If log q is right, the chance that a point is data is σ(log q + ln γ), and no function of the point helps to
//! predict its source. Each test here is the score test for one such function.

use super::Rows;
use super::bridge::Bridge;
use super::layout::Layout;
use super::variance::inefficiency;
use crate::message::{Message, message};
use crate::numeric::elementary::logistic_pair;
use crate::numeric::search::root;
use crate::numeric::vector::{add_multiple, dot, scale, sum};
use crate::rules;
use multiversion::multiversion;

/// One number for each data row, and one for each noise row.
pub type Sides = [Vec<f64>; 2];

/// The classifier that some log-ratios define.
pub struct Classifier<'a> {
    samples: [&'a Rows; 2],
    log_odds: Sides,
    /// Whether a point is data, less the chance of that.
    pub residuals: Sides,
    /// The variance of each residual.
    pub variances: Sides,
}

/// How log-ratios fail.
#[derive(Clone, Copy, PartialEq)]
pub enum Misfit {
    /// The log-odds do not rise one for one with them.
    Slope,
    /// The log-odds are no straight line in them.
    Bend,
}

fn each(sides: &Sides, function: impl Fn(usize, f64) -> f64) -> Sides {
    [0, 1].map(|side| sides[side].iter().map(|&value| function(side, value)).collect())
}

/// Σ aᵢbᵢ over both sides.
fn inner(a: &Sides, b: &Sides) -> f64 {
    dot(&a[0], &b[0]) + dot(&a[1], &b[1])
}

fn products(a: &Sides, b: &Sides) -> Sides {
    [0, 1].map(|side| a[side].iter().zip(&b[side]).map(|(a, b)| a * b).collect())
}

/// Turns log-odds into residuals, for the `sign` of the source.
#[multiversion(targets = "simd")]
fn to_residuals(values: &mut [f64], sign: f64) {
    for value in values {
        *value = sign * logistic_pair(sign * *value).1;
    }
}

impl<'a> Classifier<'a> {
    /// `log_ratios` + `constant` is log q.
    pub fn new(samples: [&'a Rows; 2], log_ratios: [&[f64]; 2], constant: f64) -> Self {
        let shift = constant + (samples[0].len() as f64 / samples[1].len() as f64).ln();
        let log_odds: Sides = log_ratios
            .map(|side| side.iter().map(|ratio| (ratio + shift).clamp(-rules::CERTAIN, rules::CERTAIN)).collect());
        let mut residuals: Sides = log_odds.clone();
        residuals.iter_mut().zip([1.0, -1.0]).for_each(|(values, sign)| to_residuals(values, sign));
        let mut variances = each(&residuals, |_, residual| residual.abs() * (1.0 - residual.abs()));
        for (side, rows) in samples.iter().enumerate() {
            if let Some(weights) = &rows.layout.weights {
                scale(&mut residuals[side], weights);
                scale(&mut variances[side], weights);
            }
        }
        Self { samples, log_odds, residuals, variances }
    }

    /// As [`Bridge::overlap`].
    pub fn overlap(&self) -> f64 {
        sum(&self.variances[0]) + sum(&self.variances[1])
    }

    /// The test that fails, if only a constant was fitted.
    pub fn misfit(&self) -> Option<Misfit> {
        let overlap = self.overlap();
        self.misfit_beyond(0, |weighted| {
            let mean = weighted.iter().flatten().sum::<f64>() / overlap;
            each(weighted, |_, _| mean)
        })
    }

    /// The same after a fit. Given a function times [`Self::variances`], `explain` returns its weighted
    /// least-squares fit by the fitted scores.
    pub fn misfit_beyond(&self, parameters: usize, explain: impl Fn(&Sides) -> Sides) -> Option<Misfit> {
        let overlap = self.overlap();
        let middle = inner(&self.variances, &self.log_odds) / overlap;
        let fails = |mut values: Sides| {
            let weighted = products(&values, &self.variances);
            let before = inner(&weighted, &values);
            values.iter_mut().zip(explain(&weighted)).for_each(|(values, fit)| add_multiple(values, -1.0, &fit));
            self.standard_score(&values, parameters as f64, 1e-9 * before + 1e-12 * overlap) > rules::CONTRADICTION
        };
        if fails(each(&self.log_odds, |_, z| z - middle)) {
            return Some(Misfit::Slope);
        }
        fails(each(&self.log_odds, |_, z| ((z - middle).powi(2) + 1.0).sqrt())).then_some(Misfit::Bend)
    }

    /// |Σ residual·value| in standard errors, beyond what fitting explains. A variance below `negligible` is rounding.
    fn standard_score(&self, values: &Sides, parameters: f64, negligible: f64) -> f64 {
        let (mut score, mut observed, mut inflation) = (0.0, 0.0, 0.0);
        for (side, rows) in self.samples.iter().enumerate() {
            let terms: Vec<f64> = self.residuals[side].iter().zip(&values[side]).map(|(r, value)| r * value).collect();
            let (of_side, squares) = (sum(&terms), dot(&terms, &terms));
            let time = rows.layout.units().map_or(1.0, |_| {
                let unweighted = Layout { weights: None, ..rows.layout.clone() };
                // A chain that has missed a tail looks less correlated than it is, the more so the shorter it is.
                let time = [&terms, &self.residuals[side]].map(|series| inefficiency(series, &unweighted));
                let time = time[0].max(time[1]).max(1.0);
                time * (1.0 + rules::SHORT_CHAIN * time / terms.len() as f64)
            });
            score += of_side;
            observed += squares;
            inflation += (time - 1.0) * (squares - of_side * of_side / terms.len() as f64);
        }
        // The expected variance guards against rare terms that were not drawn, the observed against one that was.
        let expected = inner(&products(&self.variances, values), values);
        // Each parameter steepens the log-odds a little, and ties them to the folds of a cross-fitted noise by as much
        // as a data row weighs.
        let noise_share = self.samples[1].len() as f64 / (self.samples[0].len() + self.samples[1].len()) as f64;
        let bias = noise_share.max(0.5) * parameters * (1.0 + expected / self.overlap());
        (score.abs() - bias) / ((expected.max(observed) + negligible) * (1.0 + inflation / observed)).sqrt()
    }
}

/// The warning for a table whose log-ratios need nothing but a constant, and fail a test.
pub fn describe(misfit: Misfit, [data, noise]: [&[f64]; 2]) -> Message {
    const CONSEQUENCE: &str = "so the result is not to be trusted";
    match slope(data, noise).filter(|_| misfit == Misfit::Slope) {
        Some(slope) => {
            let cause = if slope < 0.0 { "its sign may be reversed" } else { "it may be in the wrong units" };
            message!(
                "the table contradicts itself: the log-odds of data against noise have slope {slope:.2} in log_ratio, not 1, {CONSEQUENCE}; {cause}, or the rows were not drawn from these two densities"
            )
        }
        None => message!(
            "the table contradicts itself: log_ratio does not give the log-odds of data against noise, {CONSEQUENCE}; check that the rows were drawn from these two densities"
        ),
    }
}

/// The slope of a logistic regression of the source on the log-ratio.
fn slope(data: &[f64], noise: &[f64]) -> Option<f64> {
    let finite = |side: &[f64]| side.iter().copied().filter(|ratio| ratio.is_finite()).collect();
    let ratios: Sides = [finite(data), finite(noise)];
    let log_sizes = (ratios[0].len() as f64 / ratios[1].len() as f64).ln();
    let origin = *ratios[0].first()?;
    let centred = each(&ratios, |_, ratio| ratio - origin);
    let gradient = |slope: f64| {
        let scaled = each(&centred, |_, ratio| slope * ratio);
        let shift = Bridge::solve(&scaled[0], &scaled[1]).constant + log_sizes;
        let residuals = each(&scaled, |side, z| f64::from(side == 0) - logistic_pair(z + shift).0);
        inner(&residuals, &centred)
    };
    [2.0, 50.0].into_iter().find_map(|reach| root(gradient, -reach, reach))
}

//! Checks log-ratios against the samples that they describe.
//!
//! If log q is right, the chance that a point is data is σ(log q + ln γ), and no function of the point helps to
//! predict its source. Each test here is the score test for one such function.

use super::Rows;
use super::bridge::Bridge;
use super::layout::Layout;
use super::variance::inefficiency;
use crate::message::{Message, message};
use crate::numeric::batch::Batch;
use crate::numeric::elementary::logistic_pair;
use crate::numeric::search::root;
use crate::numeric::vector::{add_constant, add_multiple, dot, multiply, scale, sum};
use crate::rules;
use multiversion::multiversion;
use nalgebra::DVector;

/// One number for each data row, and one for each noise row.
pub type Sides = [Vec<f64>; 2];

/// The classifier that some log-ratios define.
pub struct Classifier<'a> {
    samples: [&'a Rows; 2],
    log_ratios: [&'a [f64]; 2],
    /// What makes them the log-odds.
    shift: f64,
    /// Whether a point is data, less the chance of that, times its weight.
    pub residuals: Sides,
    /// As [`Bridge::overlap`]: the sum of the residuals' variances.
    pub overlap: f64,
    /// The mean of the log-odds, weighted by those variances.
    middle: f64,
}

/// How log-ratios fail.
#[derive(Clone, Copy, PartialEq)]
pub enum Misfit {
    /// The log-odds do not rise one for one with them.
    Slope,
    /// The log-odds are no straight line in them.
    Bend,
}

const TESTS: [Misfit; 2] = [Misfit::Slope, Misfit::Bend];

/// The scores that were fitted beside the constant. Rows come in pieces that begin a batch.
pub trait FittedScores {
    fn count(&self) -> usize;

    /// How many rows are best taken together.
    fn piece(&self) -> usize;

    /// Adds Σ weight·ψ of the rows from `first` on.
    fn add_weighted(&self, side: usize, first: usize, weights: &[f64], sums: &mut [f64]);

    /// The least-squares coefficients of a function, from its products with the scores and then with one.
    fn regress(&self, products: &DVector<f64>) -> DVector<f64>;

    /// Writes `coefficients`·ψ of the rows from `first` on.
    fn combine(&self, side: usize, first: usize, coefficients: &[f64], values: &mut [f64]);
}

/// What one test adds up over one sample.
#[derive(Default)]
struct Evidence {
    /// Σ residual·value, the sum of the squares of its terms, and the terms themselves if they depend on each other.
    score: f64,
    squares: f64,
    terms: Vec<f64>,
    /// Σ variance·value².
    expected: f64,
}

fn each(sides: &Sides, function: impl Fn(usize, f64) -> f64) -> Sides {
    [0, 1].map(|side| sides[side].iter().map(|&value| function(side, value)).collect())
}

/// Σ aᵢbᵢ over both sides.
fn inner(a: &Sides, b: &Sides) -> f64 {
    dot(&a[0], &b[0]) + dot(&a[1], &b[1])
}

#[inline(always)]
fn log_odds(log_ratio: f64, shift: f64) -> f64 {
    (log_ratio + shift).clamp(-rules::CERTAIN, rules::CERTAIN)
}

/// For the `sign` of the source.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn write_residuals(residuals: &mut [f64], log_ratios: &[f64], shift: f64, sign: f64) {
    for (residual, &ratio) in residuals.iter_mut().zip(log_ratios) {
        *residual = sign * logistic_pair(sign * log_odds(ratio, shift)).1;
    }
}

/// The functions of the log-odds that are tested, in the order of [`TESTS`].
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn write_tested([straight, bent]: &mut [Vec<f64>; 2], log_ratios: &[f64], shift: f64, middle: f64) {
    straight.resize(log_ratios.len(), 0.0);
    bent.resize(log_ratios.len(), 0.0);
    for ((&ratio, straight), bent) in log_ratios.iter().zip(straight).zip(bent) {
        *straight = log_odds(ratio, shift) - middle;
        *bent = (*straight * *straight + 1.0).sqrt();
    }
}

/// Some rows of one sample.
#[derive(Default)]
struct Piece<'a> {
    side: usize,
    first: usize,
    residuals: &'a [f64],
    variances: Vec<f64>,
    functions: [Vec<f64>; 2],
    work: Vec<f64>,
}

impl<'a> Classifier<'a> {
    /// `log_ratios` + `constant` is log q.
    pub fn new(samples: [&'a Rows; 2], log_ratios: [&'a [f64]; 2], constant: f64) -> Self {
        let shift = constant + (samples[0].len() as f64 / samples[1].len() as f64).ln();
        let mut residuals = log_ratios.map(|side| vec![0.0; side.len()]);
        for (side, rows) in samples.iter().enumerate() {
            write_residuals(&mut residuals[side], log_ratios[side], shift, [1.0, -1.0][side]);
            rows.layout.weights.iter().for_each(|weights| scale(&mut residuals[side], weights));
        }
        let (classifier, mut overlap, mut moment) =
            (Self { samples, log_ratios, shift, residuals, overlap: 0.0, middle: 0.0 }, 0.0, 0.0);
        classifier.each_piece(Batch::CAPACITY, |piece| {
            (overlap, moment) = (overlap + sum(&piece.variances), moment + dot(&piece.variances, &piece.functions[0]));
        });
        Self { overlap, middle: moment / overlap, ..classifier }
    }

    fn each_piece(&self, length: usize, mut visit: impl FnMut(&mut Piece)) {
        let mut piece = Piece::default();
        for side in 0..2 {
            for (index, residuals) in self.residuals[side].chunks(length).enumerate() {
                (piece.side, piece.first, piece.residuals) = (side, index * length, residuals);
                piece.work.resize(residuals.len(), 0.0);
                piece.variances.clear();
                match self.samples[side].layout.weights_at(piece.first, residuals.len()) {
                    None => piece.variances.extend(residuals.iter().map(|r| r.abs() * (1.0 - r.abs()))),
                    Some(weights) => piece
                        .variances
                        .extend(residuals.iter().zip(weights).map(|(r, w)| r.abs() * (1.0 - r.abs() / w))),
                }
                write_tested(
                    &mut piece.functions,
                    &self.log_ratios[side][piece.first..][..residuals.len()],
                    self.shift,
                    self.middle,
                );
                visit(&mut piece);
            }
        }
    }

    /// The test that fails, if only a constant was `fitted` or those scores too. Each function is tested less what the
    /// fitted scores explain of it.
    pub fn misfit(&self, fitted: Option<&dyn FittedScores>) -> Option<Misfit> {
        let (count, length) = fitted.map_or((0, Batch::CAPACITY), |fitted| (fitted.count(), fitted.piece()));
        let (mut products, mut whole) = (TESTS.map(|_| DVector::zeros(count + 1)), [0.0; 2]);
        self.each_piece(length, |Piece { side, first, variances, functions, work, .. }| {
            for ((values, products), whole) in functions.iter().zip(&mut products).zip(&mut whole) {
                multiply(work, values, variances);
                *whole += dot(work, values);
                products[count] += sum(work);
                fitted
                    .inspect(|fitted| fitted.add_weighted(*side, *first, work, &mut products.as_mut_slice()[..count]));
            }
        });
        let coefficients = products
            .each_ref()
            .map(|products| fitted.map_or_else(|| products / self.overlap, |fitted| fitted.regress(products)));

        let mut evidence: [[Evidence; 2]; 2] = Default::default();
        self.each_piece(length, |Piece { side, first, residuals, variances, functions, work }| {
            for ((values, coefficients), evidence) in functions.iter_mut().zip(&coefficients).zip(&mut evidence) {
                add_constant(values, -coefficients[count]);
                if let Some(fitted) = fitted {
                    fitted.combine(*side, *first, &coefficients.as_slice()[..count], work);
                    add_multiple(values, -1.0, work);
                }
                let found = &mut evidence[*side];
                multiply(work, values, variances);
                found.expected += dot(work, values);
                multiply(work, values, residuals);
                (found.score, found.squares) = (found.score + sum(work), found.squares + dot(work, work));
                if self.samples[*side].layout.units().is_some() {
                    found.terms.extend(&*work);
                }
            }
        });
        let fails = |&test: &usize| {
            let negligible = 1e-9 * whole[test] + 1e-12 * self.overlap;
            self.standard_score(&evidence[test], count as f64, negligible) > rules::CONTRADICTION
        };
        (0..TESTS.len()).find(fails).map(|test| TESTS[test])
    }

    /// |Σ residual·value| in standard errors, beyond what fitting explains. A variance below `negligible` is rounding.
    fn standard_score(&self, evidence: &[Evidence; 2], parameters: f64, negligible: f64) -> f64 {
        let inflation_of = |side: usize| {
            let (Evidence { score, squares, terms, .. }, layout) = (&evidence[side], &self.samples[side].layout);
            layout.units().map_or(0.0, |_| {
                let unweighted = Layout { weights: None, ..layout.clone() };
                // A chain that has missed a tail looks less correlated than it is, the more so the shorter it is.
                let time = [terms, &self.residuals[side]].map(|series| inefficiency(series, &unweighted));
                let time = time[0].max(time[1]).max(1.0);
                let time = time * (1.0 + rules::SHORT_CHAIN * time / terms.len() as f64);
                (time - 1.0) * (squares - score * score / terms.len() as f64)
            })
        };
        let ([data, noise], inflation) = (evidence, inflation_of(0) + inflation_of(1));
        // The expected variance guards against rare terms that were not drawn, the observed against one that was.
        let (score, observed, expected) =
            (data.score + noise.score, data.squares + noise.squares, data.expected + noise.expected);
        // Each parameter steepens the log-odds a little, and ties them to the folds of a cross-fitted noise by as much
        // as a data row weighs.
        let noise_share = self.samples[1].len() as f64 / (self.samples[0].len() + self.samples[1].len()) as f64;
        let bias = noise_share.max(0.5) * parameters * (1.0 + expected / self.overlap);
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
                "the table contradicts itself: the log-odds of data against noise have slope {slope:.2} in log_ratio, not 1, {CONSEQUENCE}";
                format!("{cause}, so check that, and that the rows were drawn from these two densities")
            )
        }
        None => message!(
            "the table contradicts itself: log_ratio does not give the log-odds of data against noise, {CONSEQUENCE}";
            "check that the rows were drawn from these two densities"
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

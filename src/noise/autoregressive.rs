//! Binary units, each a logistic regression on the units before it.

use super::listing::{Imitation, NoiseListing, Values};
use super::{Noise, NoiseSpec};
use crate::error::Result;
use crate::nonlinearity::weight::Weight;
use crate::numeric::batch::{Batch, Row};
use crate::numeric::elementary::{ln, logistic_pair};
use crate::numeric::gram::{Grams, Precision};
use crate::numeric::linear::add_to_diagonal;
use crate::numeric::newton::convex::{Convex, minimize};
use crate::numeric::random::Generator;
use crate::numeric::vector::{add_constant, add_dots, combine, multiply};
use multiversion::multiversion;
use nalgebra::{DMatrix, DVector};
use rand::RngExt;
use rayon::prelude::*;

pub const LISTING: NoiseListing = NoiseListing {
    name: "autoregressive",
    spec: NoiseSpec::Autoregressive,
    is_matched: true,
    prepare: None,
    purpose: "binary models and items",
    suits: Values::is_finite,
    build: |data| data.own_noise(Imitation::Dependence),
};

/// On observations, the log-odds' coefficients get a standard normal prior, which keeps every state possible.
const PRIOR: f64 = 1.0;
/// The exact probabilities count as this many observations.
const EXACT_ROWS: f64 = 1e10;

pub struct Autoregressive {
    /// For each unit, the intercept of its log-odds and then the coefficient of each earlier unit.
    coefficients: Vec<DVector<f64>>,
}

/// The regression of one unit. Row 0 of the design is one, and row i + 1 is unit i.
struct Regression<'a> {
    design: &'a [Batch],
    /// How often each point counts, unless once.
    counts: Option<&'a [f64]>,
    unit: usize,
}

impl Regression<'_> {
    /// Visits each batch with its counts and the log-odds of the value that each point does not have.
    fn each(&self, coefficients: &DVector<f64>, mut visit: impl FnMut(&Batch, Option<&[f64]>, &[f64])) {
        let ([odds, against], mut counts) =
            (&mut [Row::zeros(); 2], self.counts.map(|all| all.chunks(Batch::CAPACITY)));
        for points in self.design {
            combine(&mut odds[..points.len()], coefficients.iter().map(|c| -c), points);
            multiply(against, odds, points.row(self.unit + 1));
            visit(points, counts.as_mut().and_then(Iterator::next), &against[..points.len()]);
        }
    }
}

impl Convex for Regression<'_> {
    fn evaluate(&self, coefficients: &DVector<f64>) -> Option<(f64, DVector<f64>)> {
        let (mut value, mut gradient) = (0.5 * PRIOR * coefficients.norm_squared(), coefficients * PRIOR);
        self.each(coefficients, |points, counts, against| {
            let slopes = &mut Row::zeros()[..points.len()];
            let unweighted = Weight::Logistic(1.0).noise_terms(against, slopes);
            value += counts.map_or(unweighted, |counts| {
                let losses = &mut Row::zeros()[..points.len()];
                add_log_chances(losses, against, &Row::ones(), -1.0);
                slopes.iter_mut().zip(counts).for_each(|(slope, count)| *slope *= count);
                -losses.iter().zip(counts).map(|(loss, count)| loss * count).sum::<f64>()
            });
            slopes.iter_mut().zip(points.row(self.unit + 1)).for_each(|(slope, x)| *slope *= -x);
            add_dots(gradient.as_mut_slice(), slopes, points);
        });
        Some((value, gradient))
    }

    fn curvature(&self, coefficients: &DVector<f64>) -> Option<DMatrix<f64>> {
        let (mut grams, mut weights) = (Grams::one(self.unit + 1, Precision::Double), Batch::new(1, 0));
        self.each(coefficients, |points, counts, against| {
            weights.resize(points.len());
            Weight::Logistic(1.0).noise_terms(against, weights.row_mut(0));
            for (index, probability) in weights.row_mut(0).iter_mut().enumerate() {
                *probability *= (1.0 - *probability) * counts.map_or(1.0, |counts| counts[index]);
            }
            grams.add(points, &weights);
        });
        let mut curvature = grams.finish().remove(0);
        add_to_diagonal(&mut curvature, self.unit + 1, PRIOR);
        Some(curvature)
    }
}

impl Autoregressive {
    /// Fitted to observations, or to all states with their `probabilities`.
    pub fn fit(points: &[Batch], probabilities: Option<&[f64]>) -> Result<Self> {
        let dim = points.first().map_or(0, Batch::rows);
        let with_ones = |points: &Batch| {
            let mut design = Batch::new(dim + 1, points.len());
            design.row_mut(0).fill(1.0);
            (0..dim).for_each(|unit| design.row_mut(unit + 1).copy_from_slice(points.row(unit)));
            design
        };
        let design: Vec<Batch> = points.iter().map(with_ones).collect();
        let counts: Option<Vec<f64>> =
            probabilities.map(|all| all.iter().map(|probability| probability * EXACT_ROWS).collect());
        let tolerance = if counts.is_some() { 1e-5 } else { 1e-2 };
        let regress = |unit: usize| {
            let regression = Regression { design: &design, counts: counts.as_deref(), unit };
            Ok(minimize(&regression, DVector::zeros(unit + 1), tolerance, 6 + unit / 4)?.point)
        };
        Ok(Self { coefficients: (0..dim).into_par_iter().with_max_len(1).map(regress).collect::<Result<_>>()? })
    }

    fn log_odds(&self, unit: usize, points: &Batch, odds: &mut [f64]) {
        combine(odds, self.coefficients[unit].iter().skip(1).copied(), points);
        add_constant(odds, self.coefficients[unit][0]);
    }
}

impl Noise for Autoregressive {
    fn dim(&self) -> usize {
        self.coefficients.len()
    }

    fn log_density(&self, points: &Batch, values: &mut [f64]) {
        let odds = &mut Row::zeros()[..points.len()];
        values.fill(0.0);
        for unit in 0..self.dim() {
            self.log_odds(unit, points, odds);
            add_log_chances(values, odds, points.row(unit), 1.0);
        }
    }

    fn sample(&self, rng: &mut Generator, points: &mut Batch) {
        let odds = &mut Row::zeros()[..points.len()];
        for unit in 0..self.dim() {
            self.log_odds(unit, points, odds);
            for (spin, &odds) in points.row_mut(unit).iter_mut().zip(&*odds) {
                *spin = if rng.random::<f64>() < logistic_pair(odds).0 { 1.0 } else { -1.0 };
            }
        }
    }
}

/// Adds ln σ(sign·odds·spin).
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn add_log_chances(values: &mut [f64], odds: &[f64], spins: &[f64], sign: f64) {
    for ((value, odds), spin) in values.iter_mut().zip(odds).zip(spins) {
        let z = sign * odds * spin;
        *value += z.min(0.0) + ln(logistic_pair(z.abs()).0);
    }
}

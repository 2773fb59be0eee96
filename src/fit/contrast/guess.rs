//! Other starting parameters, for a model that gives none: guessed from the data's scales, and improved by
//! least squares on log q.

use super::objective::{DATA, Objective, Visit};
use crate::numeric::elementary::softplus;
use crate::numeric::random::Generator;
use crate::sample::bridge::Bridge;
use nalgebra::{DMatrix, DVector};
use rand::RngExt;
use rand::seq::IndexedRandom;

/// Evaluations of the model that the guessing may take, for each parameter up to [`MOST_PARAMETERS`].
const GUESSES: usize = 150;
const MOST_PARAMETERS: usize = 8;
/// Guesses that are improved, and starts that are returned.
const IMPROVED: usize = 12;
pub const STARTS: usize = 5;
const MOST_STEPS: usize = 200;
/// Searches for a start at which every parameter matters, and what each that does not costs, in log-likelihood.
const SEARCHES: usize = 12;
const IDLE_COST: f64 = 20.0;

pub struct Guesser<'a> {
    /// On a small part of each sample.
    trial: &'a Objective<'a>,
    /// Values that a location, a scale, a rate or a shape could have.
    scales: Vec<f64>,
}

impl<'a> Guesser<'a> {
    pub fn new(trial: &'a Objective<'a>) -> Self {
        let mut scales = vec![0.0, 0.1, 0.5, 1.0, -1.0, 2.0, 5.0, 30.0];
        for axis in 0..trial.model.dim() {
            let mut values = trial.samples[DATA].column(axis);
            values.sort_by(f64::total_cmp);
            let [low, middle, high] = [1, 3, 5].map(|sixths| values[values.len() * sixths / 6]);
            let (width, log_width) = (0.5 * (high - low), 0.5 * (high / low).ln());
            scales.extend([
                low,
                middle,
                high,
                middle.recip(),
                middle.ln(),
                (middle / width).powi(2),
                middle / width.powi(2),
            ]);
            scales.extend([width, 0.3 * width, width * width, width.recip(), width.powi(-2), width.ln()]);
            scales.extend([log_width, log_width * log_width]);
        }
        scales.retain(|scale| scale.is_finite());
        Self { trial, scales }
    }

    /// The most promising first.
    pub fn starts(&self, given: &[f64], rng: &mut Generator) -> Vec<Vec<f64>> {
        let mut guesses = vec![(self.cost(given), given.to_vec())];
        for round in 0..GUESSES * given.len().min(MOST_PARAMETERS) {
            // Fresh guesses alternate with changes to one parameter of the best so far.
            let mut guess = guesses[0].1.clone();
            let changed =
                if round % 2 == 0 { 0..given.len() } else { round / 2 % given.len()..round / 2 % given.len() + 1 };
            guess[changed].iter_mut().for_each(|value| *value = self.scales.choose(rng).copied().unwrap_or(1.0));
            keep_best(&mut guesses, (self.cost(&guess), guess), IMPROVED);
        }
        let seeds: Vec<Vec<f64>> = guesses.iter().map(|guess| guess.1.clone()).chain([given.to_vec()]).collect();
        let mut starts = Vec::new();
        for improved in seeds.into_iter().filter_map(|seed| self.least_squares(seed)) {
            keep_best(&mut starts, (self.cost(&improved), improved), STARTS - 2);
        }
        // Least squares imitates the noise, which merges the parts of a mixture, so two plain guesses stay.
        starts.extend(guesses.into_iter().take(2));
        starts.sort_by(|a, b| a.0.total_cmp(&b.0));
        starts.into_iter().filter(|start| start.0.is_finite()).map(|start| start.1).collect()
    }

    /// Starts at which every parameter matters and no two are equal, as the parts of a mixture need. Each comes from a
    /// search of its own and a short ascent. The highest are first.
    pub fn lively_starts(&self, count: usize, nce: &Objective, rng: &mut Generator) -> Vec<Vec<f64>> {
        let mut found = Vec::new();
        for _ in 0..SEARCHES {
            let mut draw = || self.scales.choose(rng).copied().unwrap_or(1.0);
            let mut best = (f64::INFINITY, vec![1.0; count]);
            for round in 0..GUESSES / 3 * count.min(MOST_PARAMETERS) {
                let mut guess = best.1.clone();
                let changed =
                    if best.0.is_finite() && round >= 5 * count { round % count..round % count + 1 } else { 0..count };
                guess[changed].fill_with(&mut draw);
                let cost = self.cost(&guess);
                if cost < best.0 {
                    let cost = cost + IDLE_COST * self.idle_parameters(&guess) as f64;
                    if cost < best.0 {
                        best = (cost, guess);
                    }
                }
            }
            let optimum = nce.maximize(nce.with_constant(&shaken(&best.1, rng)), None);
            let theta = nce.theta(&optimum.point).to_vec();
            keep_best(
                &mut found,
                (
                    IDLE_COST * self.idle_parameters(&theta) as f64 - optimum.value * nce.samples[DATA].len() as f64,
                    theta,
                ),
                STARTS,
            );
        }
        found.into_iter().map(|start| start.1).collect()
    }

    /// How many parameters could double and hardly change log q.
    fn idle_parameters(&self, theta: &[f64]) -> usize {
        let Some((_, scores)) = self.linearise(theta) else { return theta.len() };
        let change = |k: usize| scores.column(k).variance().sqrt() * if theta[k] == 0.0 { 1.0 } else { theta[k].abs() };
        (0..theta.len()).filter(|&k| change(k) < 0.05).count()
    }

    /// The logistic loss with the best constant, or +∞ where the model is undefined.
    fn cost(&self, theta: &[f64]) -> f64 {
        let [data, noise] = self.trial.log_ratios(theta, 0.0);
        if !data.iter().all(|ratio| ratio.is_finite()) || !noise.iter().all(|&ratio| ratio < f64::INFINITY) {
            return f64::INFINITY;
        }
        let shift = Bridge::solve(&data, &noise).constant + (data.len() as f64 / noise.len() as f64).ln();
        data.iter().map(|ratio| softplus(-ratio - shift)).chain(noise.iter().map(|ratio| softplus(ratio + shift))).sum()
    }

    /// The centred log q and scores of the points inside the support, if they are all finite.
    fn linearise(&self, theta: &[f64]) -> Option<(DVector<f64>, DMatrix<f64>)> {
        let record = |rows: &mut Vec<f64>, Visit { side, log_q, scores, .. }: Visit| {
            for index in (0..log_q.len()).filter(|&index| side == DATA || log_q[index] != f64::NEG_INFINITY) {
                rows.push(log_q[index]);
                rows.extend((0..theta.len()).map(|k| scores.row(k)[index]));
            }
        };
        let parts = self.trial.pass(theta, 0.0, &DVector::zeros(theta.len()), Vec::new, record, |rows| rows);
        let values: Vec<f64> = parts.into_iter().flat_map(|part| part.1).collect();
        let mut rows = DMatrix::from_row_slice(values.len() / (theta.len() + 1), theta.len() + 1, &values);
        rows.column_iter_mut().for_each(|mut column| column.add_scalar_mut(-column.mean()));
        rows.norm().is_finite().then(|| (rows.column(0).into_owned(), rows.remove_column(0)))
    }

    /// Levenberg and Marquardt's search for the least variance of log q. It follows the narrow curved valleys
    /// between a distant start and the data, where a line search leaves the family.
    fn least_squares(&self, mut theta: Vec<f64>) -> Option<Vec<f64>> {
        let (mut residuals, mut scores) = self.linearise(&theta)?;
        let mut damping = 1e-6;
        for _ in 0..MOST_STEPS {
            let lengths =
                DVector::from_iterator(theta.len(), scores.column_iter().map(|column| column.norm().max(1e-300)));
            let units = &scores * DMatrix::from_diagonal(&lengths.map(f64::recip));
            let normal = units.tr_mul(&units) + DMatrix::identity(theta.len(), theta.len()) * damping;
            let step = normal.cholesky()?.solve(&units.tr_mul(&residuals)).component_div(&lengths);
            let better = [1.0, 0.3, 0.05].into_iter().find_map(|share| {
                let trial: Vec<f64> = theta.iter().zip(&step).map(|(value, step)| value - share * step).collect();
                self.linearise(&trial).filter(|(left, _)| left.norm() < residuals.norm()).map(|found| (trial, found))
            });
            match better {
                Some((trial, (left, slopes))) => {
                    let stagnant = left.norm() > (1.0 - 1e-5) * residuals.norm() && damping < 1e-9;
                    (theta, residuals, scores, damping) = (trial, left, slopes, (0.03 * damping).max(1e-15));
                    if stagnant {
                        break;
                    }
                }
                None if damping > 1e3 => break,
                None => damping *= 100.0,
            }
        }
        Some(theta)
    }
}

/// Nearby parameters, of which no two are equal and none is zero.
pub fn shaken(theta: &[f64], rng: &mut Generator) -> Vec<f64> {
    theta
        .iter()
        .map(|&value| value + 0.1 * rng.random_range(-1.0..1.0) * if value == 0.0 { 1.0 } else { value })
        .collect()
}

/// Adds a guess to those with the least cost, which are in order, unless it ties with one.
fn keep_best(best: &mut Vec<(f64, Vec<f64>)>, guess: (f64, Vec<f64>), most: usize) {
    if guess.0.is_finite() && best.iter().all(|known| (known.0 - guess.0).abs() > 1e-3) {
        best.insert(best.partition_point(|known| known.0 < guess.0), guess);
        best.truncate(most);
    }
}

//! The free energies that MBAR's equations give, and the errors of anything that is estimated with them.

use super::links::{self, Link};
use super::responsibilities::{Likelihood, NEGLIGIBLE, Responsibilities};
use super::terms::Outputs;
use crate::error::{Result, overflow};
use crate::limits::FEWEST_ROWS;
use crate::memory;
use crate::numeric::dense::{product, view};
use crate::numeric::newton::convex::minimize;

use crate::rules;
use crate::sample::energies::Energies;
use crate::sample::layout::Layout;
use crate::sample::tail_index::tail_index;
use crate::sample::variance::{Contribution, Sandwich, Wanted, add_up};
use nalgebra::{DMatrix, DVector};

/// In standard errors.
const TOLERANCE: f64 = 1e-7;
const STEPS_PER_HESSIAN: usize = 8;

pub struct Solution<'a> {
    pub responsibilities: Responsibilities<'a>,
    pub sampled: Vec<usize>,
    /// Σ rⱼrₖ.
    pub products: DMatrix<f64>,
    pub links: Vec<Link>,
    /// The log of each sample's density under the mixture, if some state has no samples.
    log_mixture: Vec<f64>,
}

/// How well the samples cover a state that drew none.
#[derive(Clone, Copy, PartialEq)]
pub enum Cover {
    Good,
    Thin,
    None,
}

/// A state's density over the mixture's at each sample, as the log of the largest and the shares of that.
pub fn importance(energies: &[f64], log_mixture: &[f64]) -> (f64, Vec<f64>) {
    let logs = || energies.iter().zip(log_mixture).map(|(energy, log_mixture)| -energy - log_mixture);
    let largest = logs().fold(f64::NEG_INFINITY, f64::max);
    (largest, logs().map(|log_weight| (log_weight - largest).exp()).collect())
}

impl<'a> Solution<'a> {
    pub fn new(energies: &'a Energies) -> Result<Self> {
        let counts = energies.counts();
        memory::require_matrices(12, counts.len())?;
        let sampled: Vec<usize> = (0..counts.len()).filter(|&state| counts[state] > 0).collect();
        let mut levels = vec![f64::NEG_INFINITY; counts.len()];
        for (&state, free) in sampled.iter().zip(links::first_guess(energies, &sampled)) {
            levels[state] = free + (counts[state] as f64).ln();
        }
        let likelihood =
            Likelihood::new(Responsibilities { energies, levels, negligible: NEGLIGIBLE }, sampled.clone());
        let mut changes = DVector::zeros(sampled.len() - 1);
        if !changes.is_empty() {
            changes = minimize(&likelihood, changes, TOLERANCE, STEPS_PER_HESSIAN.max(counts.len() / 16))?.point;
        }
        let (mut responsibilities, mut log_mixture) = (likelihood.at(&changes), Vec::new());
        if sampled.len() < counts.len() {
            log_mixture = responsibilities.log_mixture();
            for state in (0..counts.len()).filter(|&state| counts[state] == 0) {
                let (log_scale, weights) = importance(energies.in_state(state), &log_mixture);
                responsibilities.levels[state] = (-log_scale - weights.iter().sum::<f64>().ln()).max(f64::NEG_INFINITY);
            }
        }
        let products = likelihood
            .products_at(&changes)
            .filter(|_| log_mixture.is_empty())
            .unwrap_or_else(|| responsibilities.products());
        Ok(Self { links: links::links(&products, &sampled, &counts), responsibilities, sampled, products, log_mixture })
    }

    pub fn free_energy(&self, reference: usize) -> Vec<f64> {
        let free: Vec<f64> = self
            .responsibilities
            .levels
            .iter()
            .zip(self.responsibilities.energies.counts())
            .map(|(level, count)| level - (count.max(1) as f64).ln())
            .collect();
        free.iter().map(|value| value - free[reference]).collect()
    }

    /// A state without samples is an importance sample from the others.
    pub fn cover(&self, state: usize) -> Cover {
        if !self.responsibilities.energies.samples(state).is_empty() {
            return Cover::Good;
        }
        let effective = Some(self.products[(state, state)].recip()).filter(|size| size.is_finite()).unwrap_or(0.0);
        let tail = (rules::FEWEST_EFFECTIVE..rules::PLENTY_EFFECTIVE).contains(&effective).then(|| {
            let mut weights = importance(self.responsibilities.energies.in_state(state), &self.log_mixture).1;
            // A chain that stays put repeats its terms, which hides their tail.
            weights.sort_unstable_by(f64::total_cmp);
            weights.dedup();
            tail_index(&mut weights)
        });
        match tail.flatten() {
            _ if effective < rules::FEWEST_EFFECTIVE => Cover::None,
            Some((rules::HEAVY_INDEX.., _)) => Cover::Thin,
            _ if effective < rules::THIN_OVERLAP => Cover::Thin,
            _ => Cover::Good,
        }
    }

    /// The sandwich of some estimates, with a part for each sampled state in turn.
    pub fn sandwich(&self, outputs: &Outputs, layouts: &[Layout], wanted: Wanted) -> Result<Sandwich> {
        let is_coupled = layouts[0].groups.is_some();
        let (few, many) = self.by_size(layouts);
        let sources: Vec<_> = many.iter().map(|&state| outputs.source(state, &layouts[state])).collect();
        let mut sandwich =
            if sources.is_empty() { Sandwich::default() } else { add_up(&sources, wanted).ok_or_else(overflow)? };
        sandwich.parts.extend(outputs.implied_parts(&few));
        if !is_coupled {
            sandwich.pool_allowances();
        }
        let mut parts: Vec<(usize, Contribution)> = many.into_iter().chain(few).zip(sandwich.parts).collect();
        parts.sort_by_key(|part| part.0);
        Ok(Sandwich { parts: parts.into_iter().map(|part| part.1).collect(), ..sandwich })
    }

    /// The sampled states that have too few samples to show their own variance, and the others.
    fn by_size(&self, layouts: &[Layout]) -> (Vec<usize>, Vec<usize>) {
        let fewest = if layouts[0].groups.is_some() { 2 } else { FEWEST_ROWS };
        self.sampled.iter().partition(|&&state| self.responsibilities.energies.samples(state).len() < fewest)
    }

    /// What the former add to the covariance of `influence`·r, as independent samples that follow their energies.
    pub fn implied_covariance(&self, influence: &DMatrix<f64>, layouts: &[Layout]) -> Option<DMatrix<f64>> {
        let few = Some(self.by_size(layouts).0).filter(|few| !few.is_empty())?;
        let mut means = self.products.select_columns(&few);
        for (mut column, &state) in means.column_iter_mut().zip(&few) {
            column /= (self.responsibilities.energies.samples(state).len() as f64).sqrt();
        }
        let centred =
            self.responsibilities.products_within(Some(&few)) - product(view(&means), view(&means).transpose());
        Some(product(view(&product(view(influence), view(&centred))), view(influence).transpose()))
    }
}

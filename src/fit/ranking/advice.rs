//! What more noise rows in each set would do.

use super::{Local, Ranking};
use crate::fit::Fit;
use crate::fit::contrast::moving_warning;
use crate::fit::m_estimator::MEstimator;
use crate::fit::noise_size::odds;
use crate::numeric::batch::Batch;
use crate::numeric::elementary::exp;
use crate::numeric::gram::{Grams, Precision};
use crate::numeric::linear::{congruence, invert_positive};
use crate::numeric::vector::{add_constant, add_multiple, scale, sum};
use crate::rules;
use crate::sample::layout::Layout;
use crate::sample::variance::{EstimatingFunctions, Wanted, add_up};
use crate::theory::ranking::needed;
use nalgebra::{DMatrix, DVector};

impl Ranking<'_> {
    /// Adds the noise's shares, how much noise would be enough, and where ten times the noise would take the estimate.
    pub(super) fn look_ahead(&self, fit: &mut Fit, local: &Local, bread: &DMatrix<f64>) {
        let points = self.noise.len() as f64 / self.data.len() as f64;
        if let Some(shares) = self.noise_shares(fit, local, bread) {
            fit.noise_share = shares.iter().map(|share| share.clamp(0.0, 0.999)).collect();
            let largest = fit.noise_share.iter().copied().fold(0.0, f64::max).min(rules::SATURATED_SHARE);
            fit.noise_needed = Some(needed(largest, points, rules::ENOUGH_NOISE_SHARE));
        }
        if points > 1.0 {
            let moved = DVector::from_row_slice(&fit.estimate) + bread * self.total(&local.terms, 1);
            fit.warn(moving_warning(fit, moved.as_slice(), || variances(self.functions(local, 1), bread)));
            fit.estimate_more_noise = Some(moved.data.into());
        }
    }

    /// Noise that is drawn afresh for each set adds the same variance however the sets depend on each other.
    fn noise_shares(&self, fit: &Fit, local: &Local, bread: &DMatrix<f64>) -> Option<DVector<f64>> {
        let least = invert_positive(&self.penalised(local.unlimited.clone()), 1e-14)?.diagonal();
        let inverse = local.information.factor.clone().into_inverse();
        let mut shares = least.zip_map(&inverse.diagonal(), |least, now| 1.0 - least / now);
        let (total, layout) = (fit.covariance.diagonal(), &self.data.layout);
        let apart = Layout { weights: layout.weights.clone(), ..Layout::default() };
        let independent = match layout.units() {
            Some(_) => variances(EstimatingFunctions { layout: &apart, ..self.functions(local, 0) }, bread)?,
            None => total.clone(),
        };
        // That assumes a right model and data that show its tails. A rare noise row that outweighs its set shows more.
        if self.own_scores.is_some() {
            let observed = congruence(bread, &self.noise_variance(fit, local)?).diagonal().component_div(&independent);
            shares =
                unless_normal(&shares, &observed, fit.sizes).unwrap_or_else(|| shares.zip_map(&observed, f64::max));
        }
        let fresh = shares.component_mul(&independent).component_div(&total);
        let Some(scores) = self.own_scores.filter(|_| layout.units().is_some()) else { return Some(fresh) };

        // Where sets share their noise rows, or those form a chain, the noise makes all that the data rows do not.
        let inefficiency = |of_noise: bool| {
            let [laid_out, alone] =
                [layout, &apart].map(|layout| variances(self.part_of_terms(scores, local, layout, of_noise), bread));
            Some(laid_out?.component_div(&alone?))
        };
        let (of_data, of_noise) = (inefficiency(false)?, inefficiency(true)?);
        let share = |k: usize, _| match of_noise[k] > rules::SHARED_NOISE {
            true => fresh[k].max(1.0 - (1.0 - shares[k]) * independent[k] * of_data[k] / total[k]),
            false => fresh[k],
        };
        Some(DVector::from_fn(total.len(), share))
    }

    /// The variance of the sets' terms for fixed data rows, by a jackknife over each set's noise rows. Leaving out row j
    /// changes the term by rⱼ/(1 − rⱼ) times its score less the set's mean.
    fn noise_variance(&self, fit: &Fit, Local { terms, .. }: &Local) -> Option<DMatrix<f64>> {
        let (count, mut gains) = (fit.estimate.len(), self.log_odds(&DVector::from_row_slice(&fit.estimate))?);
        gains.iter_mut().for_each(|gain| *gain = exp(*gain));
        let mut owners = Vec::with_capacity(gains.len());
        for (set, ends) in self.starts.windows(2).enumerate() {
            let (odds, size) = (&mut gains[ends[0]..ends[1]], (ends[1] - ends[0]) as f64);
            let (all, factor) = (1.0 + odds.iter().sum::<f64>(), self.weight(set) * (1.0 - size.recip()).sqrt());
            odds.iter_mut().for_each(|odds| *odds *= factor / (all - *odds).max(1e-9 * all));
            owners.resize(ends[1], set);
        }
        let mut sums: Vec<Batch> = Batch::lengths(self.data.len()).map(|len| Batch::new(count, len)).collect();
        let (mut grams, mut changes, mut weights) =
            (Grams::one(count, Precision::Double), Batch::new(count, 0), Batch::new(1, Batch::CAPACITY));
        weights.row_mut(0).fill(1.0);
        for ((differences, gains), owners) in
            self.noise.batches.iter().zip(gains.chunks(Batch::CAPACITY)).zip(owners.chunks(Batch::CAPACITY))
        {
            changes.resize(differences.len());
            weights.resize(differences.len());
            let mut first = 0;
            for run in owners.chunk_by(|a, b| a == b) {
                let (batch, lane, rows) =
                    (run[0] / Batch::CAPACITY, run[0] % Batch::CAPACITY, first..first + run.len());
                for k in 0..count {
                    let (term, mut sum) = (terms[batch].row(k)[lane], 0.0);
                    let inputs = differences.row(k)[rows.clone()].iter().zip(&gains[rows.clone()]);
                    for (change, (difference, gain)) in changes.row_mut(k)[rows.clone()].iter_mut().zip(inputs) {
                        *change = gain * (difference + term);
                        sum += *change;
                    }
                    sums[batch].row_mut(k)[lane] += sum;
                }
                first = rows.end;
            }
            grams.add(&changes, &weights);
        }
        for (sums, ends) in sums.iter().zip((0..).step_by(Batch::CAPACITY).map(|first| &self.starts[first..])) {
            weights.resize(sums.len());
            weights
                .row_mut(0)
                .iter_mut()
                .zip(ends.windows(2))
                .for_each(|(weight, ends)| *weight = -((ends[1] - ends[0]) as f64).recip());
            grams.add(sums, &weights);
        }
        grams.finish().pop()
    }

    /// A set's term is (1 − r₀)(ψ₀ − μ) − Σrⱼ(ψⱼ − μ), for any μ. This gives the noise's part, or else ψ₀ − μ alone.
    fn part_of_terms<'f>(
        &self,
        scores: &'f [Batch],
        local: &'f Local,
        layout: &'f Layout,
        of_noise: bool,
    ) -> EstimatingFunctions<'f> {
        let mean = |k: usize| scores.iter().map(|batch| sum(batch.row(k))).sum::<f64>() / self.data.len() as f64;
        let means = Vec::from_iter((0..scores[0].rows()).map(mean));
        EstimatingFunctions::new(self.data.len(), layout, move |batches, visit| {
            for index in batches {
                let mut part = scores[index].clone();
                for (k, mean) in means.iter().enumerate() {
                    add_constant(part.row_mut(k), -mean);
                    if of_noise {
                        scale(part.row_mut(k), &local.rests[index * Batch::CAPACITY..]);
                        add_multiple(part.row_mut(k), -1.0, local.terms[index].row(k));
                    }
                }
                visit(&mut part);
            }
        })
    }
}

/// The jackknife's shares, if they are too small for the normal scores that the `modelled` ones assume. Choices among a few
/// categories are such a case.
fn unless_normal(
    modelled: &DVector<f64>,
    observed: &DVector<f64>,
    (sets, noise_rows): (usize, usize),
) -> Option<DVector<f64>> {
    let (points, (factor, chance)) = (noise_rows as f64 / sets as f64, rules::OVERSTATED_SHARE);
    // This makes the jackknife exact where there is no effect.
    let redrawn = observed.map(|share| (share / (1.0 - points.powi(-2)).powi(2)).min(0.999));
    // With normal scores, the odds of the modelled share are at most about K times the squared odds of this one.
    let is_too_small = |(&modelled, &redrawn): (&f64, &f64)| {
        let at_most = (redrawn * (1.0 + chance / (sets as f64).sqrt())).min(0.999);
        modelled < rules::SATURATED_SHARE && odds(modelled) > factor * points * odds(at_most).powi(2)
    };
    (points >= 3.0 && modelled.iter().zip(&redrawn).any(is_too_small)).then_some(redrawn)
}

fn variances(functions: EstimatingFunctions, bread: &DMatrix<f64>) -> Option<DVector<f64>> {
    Some(add_up(&[functions], Wanted::Covariance(bread, Precision::Double))?.variances())
}

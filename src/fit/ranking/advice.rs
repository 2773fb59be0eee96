//! What more noise rows in each set would do.

use super::{Local, Ranking};
use crate::fit::Fit;
use crate::fit::contrast::moving_warning;
use crate::numeric::batch::Batch;
use crate::numeric::gram::Precision;
use crate::numeric::linear::invert_positive;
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
        let shares =
            least.zip_map(&local.information.factor.clone().into_inverse().diagonal(), |least, now| 1.0 - least / now);
        if self.data.layout.units().is_none() {
            return Some(shares);
        }
        let (total, layout) = (fit.covariance.diagonal(), &self.data.layout);
        let apart = Layout { weights: layout.weights.clone(), ..Layout::default() };
        let independent = variances(EstimatingFunctions { layout: &apart, ..self.functions(local, 0) }, bread)?;
        let fresh = shares.component_mul(&independent).component_div(&total);
        let Some(scores) = self.own_scores else { return Some(fresh) };

        // Where sets share their noise rows, or those form a chain, the noise makes all that the data rows do not.
        let part =
            |layout: &Layout, of_noise: bool| variances(self.part_of_terms(scores, local, layout, of_noise), bread);
        let (of_data, of_noise, if_fresh) = (part(layout, false)?, part(layout, true)?, part(&apart, true)?);
        let whole = variances(self.functions(local, 0), bread)?;
        let share = |k: usize, _| match of_noise[k] > rules::SHARED_NOISE * if_fresh[k] {
            true => fresh[k].max(1.0 - of_data[k] / whole[k]),
            false => fresh[k],
        };
        Some(DVector::from_fn(total.len(), share))
    }

    /// A set's term is (1 − r₀)(ψ₀ − μ) − Σrⱼ(ψⱼ − μ), for any μ. This gives the data row's part, or that of the noise.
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
                    scale(part.row_mut(k), &local.rests[index * Batch::CAPACITY..]);
                    add_multiple(part.row_mut(k), -f64::from(of_noise), local.terms[index].row(k));
                }
                visit(&mut part);
            }
        })
    }
}

fn variances(functions: EstimatingFunctions, bread: &DMatrix<f64>) -> Option<DVector<f64>> {
    Some(add_up(&[functions], Wanted::Covariance(bread, Precision::Double))?.variances())
}

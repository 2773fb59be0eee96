//! Whether the samples contradict a fitted model, so that −ĉ is not the logarithm of its normaliser.

use super::metric::Information;
use super::objective::{Criterion, DATA, Objective, Visit};
use super::{Contrast, Local};
use crate::fit::columns::add_weighted_scores;
use crate::fit::{Data, Fit, marginal};
use crate::message::message;
use crate::numeric::batch::Batch;
use crate::numeric::newton::Metric;
use crate::numeric::vector::{combine, sum};
use crate::rules;

use crate::sample::consistency::{Classifier, FittedScores, Misfit, describe};
use nalgebra::DVector;
use std::ops::Range;

/// A model's scores at its estimate, and NCE's metric there.
struct Scores<'a> {
    objective: &'a Objective<'a>,
    theta: &'a [f64],
    metric: &'a Information,
}

/// The batches that hold `count` rows from `first` on.
fn batches_of(first: usize, count: usize) -> Range<usize> {
    first / Batch::CAPACITY..(first + count).div_ceil(Batch::CAPACITY)
}

impl FittedScores for Scores<'_> {
    fn count(&self) -> usize {
        self.theta.len()
    }

    /// One batch stays in the cache for both tests.
    fn piece(&self) -> usize {
        if self.objective.model.has_costly_calls() { usize::MAX } else { Batch::CAPACITY }
    }

    fn add_weighted(&self, side: usize, first: usize, weights: &[f64], sums: &mut [f64]) {
        let batches = Vec::from_iter(&self.objective.samples[side].batches[batches_of(first, weights.len())]);
        add_weighted_scores(&**self.objective.model, self.theta, &batches, weights, sums);
    }

    fn regress(&self, products: &DVector<f64>) -> DVector<f64> {
        self.metric.step(&self.metric.slope(products)) / self.objective.samples[DATA].len() as f64
    }

    fn combine(&self, side: usize, first: usize, coefficients: &[f64], values: &mut [f64]) {
        let (objective, batches) = (self.objective, batches_of(first, values.len()));
        let mut parts = objective.samples[side].batches[batches.clone()].iter().zip(values.chunks_mut(Batch::CAPACITY));
        if !parts.all(|(points, lanes)| objective.model.capabilities().combine_scores(coefficients, points, lanes)) {
            objective.in_order(side, batches, self.theta, 0.0, |row, Visit { scores, .. }| {
                combine(&mut values[row - first..][..scores.len()], coefficients.iter().copied(), scores);
            });
        }
    }
}

impl Contrast<'_> {
    /// Warns if −ĉ is not log Z of the fitted density. Returns whether the samples contradict the model.
    pub(super) fn check_constant(&self, fit: &mut Fit, local: &Local) -> bool {
        const FINDING: &str = "the data contradict the fitted model, so -c is not its log Z";
        const OF_TABLE: &str = "the table contradicts the fitted model, so -c is not its log Z";
        const IMPROVE: &str = "try a more flexible model";
        if let Some(exact) = fit.exact_log_z {
            let misses = self.misses_normalizer(fit, exact);
            fit.warn(misses.then(|| {
                message!(
                    "{FINDING}: at the estimate log Z is exactly {exact:.4}, not {:.4}", fit.log_z;
                    IMPROVE
                )
            }));
            return misses;
        }
        let (misfit, [data, noise]) = (self.misfit(fit, local), self.objective.samples);
        let warning = misfit.map(|misfit| match self.samples.data {
            Data::Table(table) if table.names.is_empty() => describe(misfit, [&data.offsets, &noise.offsets]),
            Data::Table(_) if data.offsets.iter().all(|&offset| offset == 0.0) => {
                message!("{OF_TABLE}"; "check whether the model lacks a term or a covariate")
            }
            Data::Table(_) => message!("{OF_TABLE}"; "check the sign and the units of log_ratio", IMPROVE),
            _ if self.fitter.is_marginal => marginal::CONTRADICTION.into(),
            _ => message!("{FINDING}"; IMPROVE),
        });
        fit.warn(warning);
        misfit.is_some()
    }

    /// The test that the fitted log-ratios fail, if any.
    fn misfit(&self, fit: &Fit, local: &Local) -> Option<Misfit> {
        // A ridge flattens them on purpose.
        if self.objective.penalty > 0.0 && fit.estimate.len() > 1 {
            return None;
        }
        let point = DVector::from_row_slice(&fit.estimate);
        let theta = self.objective.theta(&point);
        let [data, noise] = self.log_ratios(&point, local);
        let classifier = Classifier::new(self.objective.samples, [data, noise], 0.0);
        if theta.is_empty() {
            return classifier.misfit(None);
        }
        // A rough 𝓘 leaves a little of the scores in each function, which costs power and raises no false alarm.
        let nce = Objective { criterion: Criterion::Contrast(self.objective.nce()), ..self.objective };
        let of_nce = if self.weight == nce.nce() { None } else { Some(nce.rough_metric(&point)?) };

        classifier.misfit(Some(&Scores { objective: &nce, theta, metric: of_nce.as_ref().unwrap_or(&local.metric) }))
    }

    /// Whether −ĉ is too far from `exact`, the fitted model's own log Z, to be chance or to be harmless.
    fn misses_normalizer(&self, fit: &Fit, exact: f64) -> bool {
        // ĉ + log Z(θ̂) has the gradient E[ψ], for which the data's mean stands in.
        let count = fit.estimate.len() - 1;
        let rows = fit.sizes.0 as f64;
        let weights =
            self.objective.samples[DATA].layout.weights.clone().unwrap_or_else(|| vec![1.0; fit.sizes.0].into());
        let (mut sums, batches) = (DVector::zeros(count), Vec::from_iter(&self.objective.samples[DATA].batches));
        add_weighted_scores(&**self.objective.model, &fit.estimate[..count], &batches, &weights, sums.as_mut_slice());
        let gradient = sums.push(sum(&weights));
        let error = (&fit.covariance * &gradient).dot(&gradient).max(0.0).sqrt() / rows;
        // Each parameter that is fitted leaves a difference of about one over the smaller sample.
        let second_order = (count + 5) as f64 / fit.effective_sizes.0.min(fit.effective_sizes.1);
        (fit.log_z - exact).abs() > (rules::CONTRADICTION * error + second_order).max(fit.std_error[count])
    }
}

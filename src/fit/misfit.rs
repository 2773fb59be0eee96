//! Whether the samples contradict a fitted model, so that −ĉ is not the logarithm of its normaliser.

use super::columns::add_weighted_scores;
use super::metric::Information;
use super::objective::{Criterion, DATA, NOISE, Objective, Visit};
use super::{Fit, Fitter};
use crate::message::Message;

use crate::numeric::newton::Metric;
use crate::numeric::vector::{add_constant, combine, sum};
use crate::rules;
use crate::sample::bridge::full_overlap;
use crate::sample::consistency::{Classifier, Misfit, Sides};
use nalgebra::DVector;

impl Fitter<'_> {
    /// The test that the fitted log-ratios fail, if any.
    pub fn misfit(&self, fit: &Fit, metric: &Information) -> Option<Misfit> {
        // A ridge flattens them on purpose.
        if self.objective.penalty > 0.0 && fit.estimate.len() > 1 {
            return None;
        }
        let point = DVector::from_row_slice(&fit.estimate);
        let (theta, constant) = (self.objective.theta(&point), -fit.log_z);
        let [data, noise] = self.objective.log_ratios(theta, constant);
        let classifier = Classifier::new(self.objective.samples, [&data, &noise], 0.0);
        if theta.is_empty() {
            return classifier.misfit();
        }
        // A rough 𝓘 leaves a little of the scores in each function, which costs power and raises no false alarm.
        let nce = Objective { criterion: Criterion::Contrast(self.objective.nce()), ..self.objective };
        let of_nce = if self.weight == nce.nce() { None } else { Some(nce.rough_metric(&point)?) };
        let metric = of_nce.as_ref().unwrap_or(metric);
        classifier.misfit_beyond(theta.len(), |weighted| {
            let products = self.weighted_scores(theta, DATA, &weighted[DATA])
                + self.weighted_scores(theta, NOISE, &weighted[NOISE]);
            let coefficients = metric.step(&metric.slope(&products)) / data.len() as f64;
            let mut explained = self.combined_scores(theta, &coefficients.as_slice()[..theta.len()]);
            explained.iter_mut().for_each(|values| add_constant(values, coefficients[theta.len()]));
            explained
        })
    }

    /// Σ aᵢψᵢ over one sample, with the score's final one.
    fn weighted_scores(&self, theta: &[f64], side: usize, weights: &[f64]) -> DVector<f64> {
        let (mut sums, batches) = (DVector::zeros(theta.len()), Vec::from_iter(&self.objective.samples[side].batches));
        add_weighted_scores(&**self.objective.model, theta, &batches, weights, sums.as_mut_slice());
        sums.push(sum(weights))
    }

    /// `coefficients`·ψ of each point.
    fn combined_scores(&self, theta: &[f64], coefficients: &[f64]) -> Sides {
        let from_scores = |side: usize| {
            let mut values = vec![0.0; self.objective.samples[side].len()];
            self.objective.in_order(
                side,
                0..self.objective.samples[side].batches.len(),
                theta,
                0.0,
                |first, Visit { scores, .. }| {
                    combine(&mut values[first..][..scores.len()], coefficients.iter().copied(), scores);
                },
            );
            values
        };
        self.objective.combined_scores(coefficients).unwrap_or_else(|| [DATA, NOISE].map(from_scores))
    }

    /// Whether −ĉ is too far from `exact`, the fitted model's own log Z, to be chance or to be harmless.
    pub fn misses_normalizer(&self, fit: &Fit, exact: f64) -> bool {
        // ĉ + log Z(θ̂) has the gradient E[ψ], for which the data's mean stands in.
        let count = fit.estimate.len() - 1;
        let rows = fit.sizes.0 as f64;
        let weights =
            self.objective.samples[DATA].layout.weights.clone().unwrap_or_else(|| vec![1.0; fit.sizes.0].into());
        let gradient = self.weighted_scores(&fit.estimate[..count], DATA, &weights);
        let error = (&fit.covariance * &gradient).dot(&gradient).max(0.0).sqrt() / rows;
        // Each parameter that is fitted leaves a difference of about one over the smaller sample.
        let second_order = (count + 5) as f64 / fit.effective_sizes.0.min(fit.effective_sizes.1);
        (fit.log_z - exact).abs() > (rules::CONTRADICTION * error + second_order).max(fit.std_error[count])
    }
}

impl Fit {
    /// About how far, in standard errors, fitting the parameters can move −ĉ from log Z: each by one over the
    /// smaller sample, or over twice the overlap if that is less.
    pub(crate) fn bias_of_c(&self) -> f64 {
        let sizes = [self.sizes.0 as f64, self.sizes.1 as f64];
        let points = sizes[0].min(sizes[1]).min(2.0 * self.overlap_share.unwrap_or(1.0) * full_overlap(sizes));
        (self.estimate.len() - 1) as f64 / points / self.c_std_error.unwrap_or(f64::INFINITY)
    }

    pub(crate) fn bias_warning(&self) -> Option<Message> {
        let warning =
            "with so many parameters for these samples, -c may have a bias beyond what its standard error allows for";
        (self.bias_of_c() > rules::BIAS_OF_C).then(|| warning.into())
    }
}

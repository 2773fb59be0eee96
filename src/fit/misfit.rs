//! Whether the samples contradict a fitted model, so that −ĉ is not the logarithm of its normaliser.

use super::objective::{Criterion, DATA, Objective, Visit};
use super::{Fit, Fitter};
use crate::numeric::batch::{Batch, Row};
use crate::numeric::vector::{add_dots, combine};
use crate::sample::centre_scores;
use crate::sample::consistency::{Classifier, Misfit, Sides};
use nalgebra::DVector;

/// In standard errors of the difference.
const THRESHOLD: f64 = 3.5;

impl Fitter<'_> {
    /// The test that the fitted log-ratios fail, if any.
    pub fn misfit(&self, fit: &Fit) -> Option<Misfit> {
        let point = DVector::from_row_slice(&fit.estimate);
        let (theta, constant) = (self.objective.theta(&point), -fit.log_z);
        let [data, noise] = self.objective.log_ratios(theta, constant);
        let classifier = Classifier::new(self.objective.samples, [&data, &noise], 0.0);
        if theta.is_empty() {
            return classifier.misfit();
        }
        // A rough 𝓘 leaves a little of the scores in each function, which costs power and raises no false alarm.
        let metric = Objective { criterion: Criterion::Contrast(self.objective.nce()), ..self.objective }
            .rough_metric(&point)?;
        let inverse = &metric.centred_basis * metric.centred_basis.transpose() / (metric.unit * data.len() as f64);
        let centred = |visit: &mut dyn FnMut(usize, usize, &Batch)| self.each_centred(theta, &metric.centre, visit);
        classifier.misfit_beyond(|weighted| {
            let mut products = DVector::zeros(theta.len() + 1);
            centred(&mut |side, first, scores| {
                add_dots(products.as_mut_slice(), &weighted[side][first..][..scores.len()], scores);
            });
            let (coefficients, mut explained) = (&inverse * products, Sides::default());
            centred(&mut |side, _, scores| {
                let values = &mut Row::zeros()[..scores.len()];
                combine(values, coefficients.iter().copied(), scores);
                explained[side].extend_from_slice(values);
            });
            explained
        })
    }

    /// Visits each batch in order, with its side, its first row and its centred scores.
    fn each_centred(&self, theta: &[f64], centre: &DVector<f64>, visit: &mut dyn FnMut(usize, usize, &Batch)) {
        for side in 0..2 {
            self.objective.in_order(side, theta, 0.0, |first, Visit { scores, .. }| {
                centre_scores(scores, centre);
                visit(side, first, scores);
            });
        }
    }

    /// Whether −ĉ is too far from `exact`, the fitted model's own log Z, to be chance or to be harmless.
    pub fn misses_normalizer(&self, fit: &Fit, exact: f64) -> bool {
        // ĉ + log Z(θ̂) has the gradient E[ψ], for which the data's mean stands in.
        let count = fit.estimate.len() - 1;
        let (mut gradient, rows) = (DVector::zeros(count + 1), fit.sizes.0 as f64);
        self.objective.in_order(DATA, &fit.estimate[..count], 0.0, |_, Visit { scores, .. }| {
            scores.row_mut(count).fill(1.0);
            add_dots(gradient.as_mut_slice(), &Row::ones()[..scores.len()], scores);
        });
        let error = (&fit.covariance * &gradient).dot(&gradient).max(0.0).sqrt() / rows;
        // Each parameter that is fitted leaves a difference of about one over the smaller sample.
        let second_order = (count + 5) as f64 / fit.effective_sizes.0.min(fit.effective_sizes.1);
        (fit.log_z - exact).abs() > (THRESHOLD * error + second_order).max(fit.std_error[count])
    }
}

//! Whether a table can be at the true parameters, as a prediction takes it to be.

use crate::numeric::batch::Batch;
use crate::numeric::gram::Grams;
use crate::numeric::linear::whitening;
use crate::numeric::vector::add_dots;
use crate::sample::centre_scores;
use crate::sample::consistency::{Classifier, describe};
use crate::table::Table;
use nalgebra::DVector;
use statrs::distribution::{ChiSquared, ContinuousCDF};

/// The parameters may have been estimated from another sample of this size, which doubles the statistic.
const ALLOWANCE: f64 = 2.0;
/// A step to the optimum that changes log q by less than this, in root mean square, is of no account.
const MATERIAL: f64 = 0.1;

/// `correlation_time` is the number of rows for each independent one.
pub fn warning(table: &Table, centre: &DVector<f64>, classifier: &Classifier, correlation_time: f64) -> Option<String> {
    if let Some(distance) = distance_from_optimum(table, centre, classifier, correlation_time) {
        return Some(format!(
            "the table is not at its optimum: a fit would move the parameters by about {distance:.0} standard errors, and a prediction takes them as true; export it again at the estimate of fit --table, or check log_ratio"
        ));
    }
    Some(describe(classifier.misfit()?, [&table.data.offsets, &table.noise.offsets]))
}

/// The score test of θ = 0, as a distance in standard errors if it fails.
fn distance_from_optimum(table: &Table, centre: &DVector<f64>, classifier: &Classifier, time: f64) -> Option<f64> {
    let count = centre.len();
    let chance = ChiSquared::new(count as f64).ok()?.inverse_cdf(0.999);
    let (mut grams, mut gradient) = (Grams::new(count + 1, 1, |_| true), DVector::zeros(count + 1));
    let (mut scores, mut weights) = (Batch::new(count + 1, 0), Batch::new(1, 0));
    for (side, rows) in table.samples().into_iter().enumerate() {
        let residuals = classifier.residuals[side].chunks(Batch::CAPACITY);
        for (batch, residuals) in rows.batches.iter().zip(residuals) {
            scores.resize(batch.len());
            (0..count).for_each(|row| scores.row_mut(row).copy_from_slice(batch.row(row)));
            centre_scores(&mut scores, centre);
            weights.resize(batch.len());
            // The observed variance, so that no single row can fail the test.
            weights.row_mut(0).iter_mut().zip(residuals).for_each(|(weight, residual)| *weight = residual * residual);
            grams.add(&scores, &weights);
            add_dots(gradient.as_mut_slice(), residuals, &scores);
        }
    }
    let variance = grams.finish().remove(0);
    let statistic = whitening(&variance)?.tr_mul(&gradient).norm_squared();
    let fails = statistic > ALLOWANCE * time * chance && statistic > MATERIAL.powi(2) * variance[(count, count)];
    fails.then(|| (statistic / time).sqrt())
}

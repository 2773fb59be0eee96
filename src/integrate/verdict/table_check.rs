//! Whether a table can be at the true parameters, as a prediction takes it to be.

use crate::message::{Action, Message, message};
use crate::numeric::batch::Batch;
use crate::numeric::factor::Factor;
use crate::numeric::gram::{Grams, Precision, suits_single};
use crate::numeric::vector::{add_dots, multiply};
use crate::rules;
use crate::sample::centre_scores;
use crate::sample::consistency::{Classifier, describe};
use crate::table::Table;
use nalgebra::{DMatrix, DVector};
use statrs::distribution::{ChiSquared, ContinuousCDF};

/// The score test of θ = 0.
pub struct ScoreTest {
    statistic: f64,
    /// The sum of the squared residuals.
    overlap: f64,
    /// What its matrix was summed in, which then suits the like sums too.
    pub precision: Precision,
}

/// `correlation_time` is the number of rows for each independent one.
pub fn warning(
    table: &Table,
    test: Option<&ScoreTest>,
    classifier: &Classifier,
    correlation_time: f64,
) -> Option<Message> {
    if let Some(distance) =
        test.filter(|_| !table.is_shrunk).and_then(|test| test.distance(table.names.len(), correlation_time))
    {
        return Some(
            message!( "the table is not at its optimum: a fit would move the parameters by about {distance:.0} standard errors, and a prediction takes them as true"; Action::Run("fit").after("export it again at the estimate of"), "check log_ratio"
            ),
        );
    }
    if table.is_fitted {
        return None;
    }
    Some(describe(classifier.misfit(None)?, [&table.data.offsets, &table.noise.offsets]))
}

impl ScoreTest {
    pub fn new(table: &Table, centre: &DVector<f64>, classifier: &Classifier) -> Option<Self> {
        let attempt = |precision: Precision| {
            let (variance, gradient) = sums(table, centre, classifier, precision);
            let factor = Factor::regularised(&variance)?;
            let (statistic, overlap) = (factor.whiten(&gradient).norm_squared(), variance[variance.len() - 1]);
            let is_sound = precision == Precision::Double || suits_single(&(variance / overlap), &factor);
            is_sound.then_some(Self { statistic, overlap, precision })
        };
        let single = Some(Precision::for_results(centre.len())).filter(|&precision| precision == Precision::Single);
        single.and_then(attempt).or_else(|| attempt(Precision::Double))
    }

    /// In standard errors, if the test fails.
    fn distance(&self, count: usize, time: f64) -> Option<f64> {
        let chance = ChiSquared::new(count as f64).ok()?.inverse_cdf(1.0 - rules::CHI_SQUARE_ALARMS);
        let fails = self.statistic > rules::ESTIMATED_ELSEWHERE * time * chance
            && self.statistic > rules::MATERIAL_STEP.powi(2) * self.overlap;
        fails.then(|| (self.statistic / time).sqrt())
    }
}

/// The variance of the gradient at θ = 0, and that gradient.
fn sums(
    table: &Table,
    centre: &DVector<f64>,
    classifier: &Classifier,
    precision: Precision,
) -> (DMatrix<f64>, DVector<f64>) {
    let size = centre.len() + 1;
    let (mut grams, mut gradient) = (Grams::one(size, precision), DVector::zeros(size));
    let (mut scores, mut weights) = (Batch::new(size, 0), Batch::new(1, 0));
    for (side, rows) in table.samples().into_iter().enumerate() {
        for (batch, residuals) in rows.batches.iter().zip(classifier.residuals[side].chunks(Batch::CAPACITY)) {
            table.scores(batch, 0..batch.len(), &mut scores);
            centre_scores(&mut scores, centre);
            add_dots(gradient.as_mut_slice(), residuals, &scores);
            weights.resize(batch.len());
            // The observed variance, so that no single row can fail the test.
            multiply(weights.row_mut(0), residuals, residuals);
            grams.add(&scores, &weights);
        }
    }
    (grams.finish().remove(0), gradient)
}

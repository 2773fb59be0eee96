//! Binary exponential families, whose many parameters make differences costly, but whose Hessian is known.

use super::Optimum;
use super::solver::TOLERANCE;
use super::terms::Sample;
use crate::error::{Refusal, Result, distrust};
use crate::format::list_at;
use crate::message::{Flag, message};
use crate::numeric::batch::Batch;
use crate::numeric::gram::{Precision, suits_single};
use crate::numeric::linear::{add_to_diagonal, has_full_rank, invert_positive, null_coordinates};
use crate::numeric::newton::PARAMETERS_PER_STEP;
use crate::numeric::newton::convex::{self, Convex, ConvexMinimum, Hessian};
use crate::numeric::search::minimize_smooth;
use crate::numeric::vector::combine;
use crate::rules;
use nalgebra::{DMatrix, DVector};

const FEWEST_STEPS: usize = 12;

impl Convex for Sample<'_> {
    fn evaluate(&self, theta: &DVector<f64>) -> Option<(f64, DVector<f64>)> {
        let ((value, gradient), size) = (self.at(theta).ok()?.evaluate()?, self.len() as f64);
        Some((value * size, gradient * size))
    }

    fn curvature(&self, theta: &DVector<f64>) -> Option<DMatrix<f64>> {
        let mut curvature = self.at(theta).ok()?.exact_curvature()? * self.len() as f64;
        add_to_diagonal(&mut curvature, theta.len(), self.ridge);
        Some(curvature)
    }
}

pub(super) fn minimize(sample: &Sample, start: DVector<f64>) -> Result<Optimum> {
    let count = start.len();
    sample.at(&start)?;
    let steps = FEWEST_STEPS.max(count / PARAMETERS_PER_STEP);
    let ConvexMinimum { point, hessian: Hessian { matrix: curvature, factor }, next_step, iterations } =
        convex::minimize(sample, start.clone(), TOLERANCE * (count as f64).sqrt(), steps)?;
    let is_suited = suits_single(&curvature, &factor);
    let inverse =
        if is_suited { Some(factor.into_inverse()) } else { invert_positive(&curvature, rules::SAMPLE_RANK_THRESHOLD) };
    let inverse = inverse.filter(|_| !is_receding(sample, &point, &next_step));
    let Some(inverse) = inverse else {
        check_identified(sample, &start)?;
        distrust!(
            "the other units predict some unit without fail, so a parameter is infinite"; "take more data", Flag::Ridge.given("give")
        );
    };
    let precision = if is_suited { Precision::for_results(count) } else { Precision::Double };

    Ok(Optimum { theta: point, inverse: inverse * sample.len() as f64, precision, iterations })
}

fn is_receding(sample: &Sample, theta: &DVector<f64>, step: &DVector<f64>) -> bool {
    let points = &sample.data[0];
    let (mut changes, mut scores) = (vec![0.0; points.len()], Batch::new(theta.len(), points.len()));
    sample.model.log_density_batch(theta.as_slice(), points, &mut changes, &mut scores);
    combine(&mut changes, step.iter().copied(), &scores);
    changes.iter().any(|change| change.abs() > rules::RECEDING)
}

fn check_identified(sample: &Sample, start: &DVector<f64>) -> Result<()> {
    let Some(curvature) =
        sample.curvature(start).filter(|hessian| !has_full_rank(hessian, rules::SAMPLE_RANK_THRESHOLD))
    else {
        return Ok(());
    };
    let (names, null) = (
        sample.model.parameter_names(),
        null_coordinates(&curvature, rules::SAMPLE_RANK_THRESHOLD * start.len() as f64),
    );
    Err(Refusal::Singular(message!(
        "not identified: these data do not tell the effects of {} apart", list_at(&names, &null); "drop some", Flag::Ridge.given("give")
    )))
}

/// Parameters within a fraction of a standard error of the minimum, found without any matrix.
pub fn approach(sample: &Sample, start: Vec<f64>) -> Vec<f64> {
    let evaluate = |theta: &[f64]| {
        let (value, gradient) = sample.at(&DVector::from_row_slice(theta)).ok()?.evaluate()?;
        Some((value, gradient.as_slice().to_vec()))
    };
    minimize_smooth(evaluate, start, 0.3 / (sample.len() as f64).sqrt(), 200).point
}

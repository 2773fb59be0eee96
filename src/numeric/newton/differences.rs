//! A Hessian from central differences of an exact gradient.

use super::{Metric, Surface};
use crate::error::{Failure, Refusal, Result, overflow};
use crate::numeric::linear::{congruence, invert_positive};
use nalgebra::{DMatrix, DVector};

/// In standard errors.
const STEP: f64 = 0.02;

/// Minus the Hessian along some directions. `step` gives the small change of the point along one of them, and `project` turns
/// the change of the gradient over that step into a column.
pub fn hessian(
    surface: &impl Surface,
    point: &DVector<f64>,
    step: impl Fn(usize) -> DVector<f64>,
    project: impl Fn(&DVector<f64>) -> DVector<f64>,
) -> Option<DMatrix<f64>> {
    let column = |k: usize| {
        let (step, here) = (step(k), || Some(surface.evaluate(point)?.1));
        // One side may lie beyond the parameters that have a normaliser.
        Some(project(&match [point - &step, point + &step].map(|side| Some(surface.evaluate(&side)?.1)) {
            [Some(below), Some(above)] => (below - above) / 2.0,
            [None, above] => here()? - above?,
            [below, None] => below? - here()?,
        }))
    };
    let hessian = DMatrix::from_columns(&(0..point.len()).map(column).collect::<Option<Vec<_>>>()?);
    Some((&hessian + hessian.transpose()) / 2.0)
}

/// The inverse of minus the Hessian at a maximum. `whitening` takes the metric's matrix to the identity.
pub fn inverse_hessian(
    surface: &impl Surface,
    point: &DVector<f64>,
    metric: &impl Metric,
    whitening: &DMatrix<f64>,
) -> Result<DMatrix<f64>> {
    let step = |k: usize| metric.step(&DVector::from_fn(point.len(), |i, _| if i == k { STEP } else { 0.0 }));
    let white = hessian(surface, point, step, |change| metric.slope(change) / STEP).ok_or_else(overflow)?;
    Ok(congruence(whitening, &invert_positive(&white, 1e-10).ok_or(Refusal::Failed(Failure::Stalled))?))
}

//! A rival's objective as a surface to climb, under a Hessian from differences of its gradient.

use super::Optimum;
use super::terms::{Fixed, Sample};
use crate::error::{Failure, Refusal, Result};
use crate::integrate::estimate::Integrals;
use crate::integrate::verdict::existence::check_rank;
use crate::message::Flag;
use crate::model::Smoothness;
use crate::numeric::factor::Factor;
use crate::numeric::gram::Precision;
use crate::numeric::linear::{add_to_diagonal, congruence, eigen, invert_positive, whitening};
use crate::numeric::newton::{Ascent, Metric, Rules, Surface, maximize};
use crate::rules;
use nalgebra::{DMatrix, DVector};

const STEPS_PER_HESSIAN: usize = 12;
/// In standard errors for each parameter.
pub const TOLERANCE: f64 = 1e-6;
/// By how much a step of the differences changes the log-density.
const DIFFERENCE: f64 = 1e-4;

/// What is known around one point.
pub struct Local {
    /// Coordinates in which the sample's scores are white.
    basis: DMatrix<f64>,
    /// H, the Hessian of the mean term, in those coordinates.
    curvature: DMatrix<f64>,
    /// From z to those coordinates.
    steps: DMatrix<f64>,
    unit: f64,
    /// From a slope to standard errors, which differ between directions as H is not the variance.
    ruler: DMatrix<f64>,
}

fn diverged() -> Refusal {
    Refusal::Failed(Failure::Diverged)
}

/// The sample's covariance of (g, ψ), if its scores identify every parameter.
fn joint_covariance(sample: &Sample, fixed: &Fixed) -> Result<DMatrix<f64>> {
    let (moments, centre) = fixed.joint_moments().ok_or_else(diverged)?;
    let count = centre.len() / 2;
    let mut of_scores = moments.view((count, count), (count + 1, count + 1)).into_owned();
    add_to_diagonal(&mut of_scores, count, sample.penalty());
    check_rank(
        &of_scores,
        &centre.rows(count, count).into_owned(),
        &sample.model.parameter_names(),
        rules::SAMPLE_RANK_THRESHOLD,
    )
    .map_err(|error| error.or(Flag::Ridge.given("give")))?;
    Ok(Integrals::unscaled(vec![moments], centre).score_covariance())
}

/// S with SᵀHS = 1. Away from a minimum, a negative curvature counts by its size.
fn whitening_by_size(curvature: &DMatrix<f64>) -> Option<DMatrix<f64>> {
    if let Some(factor) = Factor::new(curvature, 0.0).filter(|factor| factor.weakest() > 1e-10) {
        return Some(factor.whitening());
    }
    let (values, vectors) = eigen(curvature.clone())?;
    let floor = 1e-12 * values.amax();
    Some(vectors * DMatrix::from_diagonal(&values.map(|value| value.abs().max(floor).sqrt().recip())))
}

impl Metric for Local {
    fn step(&self, z: &DVector<f64>) -> DVector<f64> {
        &self.basis * (&self.steps * z)
    }

    fn slope(&self, gradient: &DVector<f64>) -> DVector<f64> {
        self.steps.tr_mul(&self.basis.tr_mul(gradient)) / self.unit
    }

    fn unit(&self) -> f64 {
        self.unit
    }

    fn change(&self, z: &DVector<f64>) -> f64 {
        (&self.steps * z).norm()
    }

    fn distance(&self, slope: &DVector<f64>) -> f64 {
        self.ruler.tr_mul(slope).norm()
    }
}

impl Surface for Sample<'_> {
    type Metric = Local;

    fn evaluate(&self, theta: &DVector<f64>) -> Option<(f64, DVector<f64>)> {
        self.at(theta).ok()?.evaluate().map(|(value, gradient)| (-value, -gradient))
    }

    fn metric(&self, theta: &DVector<f64>) -> Result<Local> {
        let (fixed, count) = (self.at(theta)?, theta.len());
        let covariance = match fixed.exact_information() {
            Some(exact) => DMatrix::from_row_slice(2, 2, &[1.0, -1.0, -1.0, 1.0]).kronecker(&exact),
            None => joint_covariance(self, &fixed)?,
        };
        let block =
            |row: usize, column: usize| covariance.view((row * count, column * count), (count, count)).into_owned();
        let penalised = |mut matrix: DMatrix<f64>| {
            add_to_diagonal(&mut matrix, count, self.penalty());
            matrix
        };
        let basis = whitening(&penalised(block(1, 1))).ok_or_else(diverged)?;
        let whiten = |matrix: DMatrix<f64>| congruence(&basis.transpose(), &matrix);
        let difference = |step: DVector<f64>| {
            let slope = |share: f64| Some(self.evaluate(&(theta + &step * share))?.1);
            // One side may lie beyond the parameters that have a normaliser.
            let change = match (slope(-1.0), slope(1.0)) {
                (Some(below), Some(above)) => below - above,
                (None, above) => (slope(0.0)? - above?) * 2.0,
                (below, None) => (below? - slope(0.0)?) * 2.0,
            };
            Some(basis.tr_mul(&change) / (2.0 * DIFFERENCE))
        };
        let curvature = if self.is_rough() {
            // If the model is right, H = −Cov(g, ψ).
            whiten(penalised((block(0, 1) + block(1, 0)) / -2.0))
        } else {
            let columns = basis.column_iter().map(|column| difference(column * DIFFERENCE));
            DMatrix::from_columns(&columns.collect::<Option<Vec<_>>>().ok_or_else(diverged)?)
        };
        let curvature = (&curvature + curvature.transpose()) / 2.0;
        let white = whitening_by_size(&curvature).ok_or_else(diverged)?;
        let variance = congruence(&white.transpose(), &whiten(penalised(block(0, 0)))) / self.len() as f64;
        let unit = variance.trace() / count as f64;
        let ruler = whitening(&(variance / unit)).ok_or_else(diverged)?;
        Ok(Local { basis, curvature, steps: white * unit.sqrt(), unit, ruler })
    }

    fn rules(&self, parameters: usize) -> Rules {
        let rules = Rules {
            tolerance: TOLERANCE * (parameters as f64).sqrt(),
            has_kinks: self.is_rough(),
            patience: STEPS_PER_HESSIAN,
            ends_fresh: true,
            ..Rules::default()
        };
        if self.model.smoothness() == Smoothness::Linear { Rules { trust: f64::INFINITY, ..rules } } else { rules }
    }
}

/// With `aligns` the minimum is the equivalent one nearest to θ*.
pub(super) fn minimize(sample: &Sample, start: DVector<f64>, aligns: bool) -> Result<Optimum> {
    let Ascent { point, iterations, outcome, .. } = maximize(sample, start.clone(), None);
    // A start without a normaliser has a better explanation than divergence.
    let mut local = outcome.or_else(|error| sample.at(&start).and(Err(error)))?;
    let mut theta = point.clone();
    if aligns {
        sample.model.align(theta.as_mut_slice());
    }
    if theta != point {
        local = sample.metric(&theta)?;
    }
    let inverse = invert_positive(&local.curvature, 1e-10).ok_or(Refusal::Failed(Failure::Stalled))?;
    Ok(Optimum { theta, inverse: congruence(&local.basis, &inverse), precision: Precision::Double, iterations })
}

//! A rival's objective as a surface, under a Hessian from differences of its gradient.

use super::terms::{Fixed, Objective};
use crate::error::{Failure, Refusal, Result};
use crate::fit::diagnose::check_collinearity;
use crate::integrate::integrals::Integrals;
use crate::rules;

use crate::model::Smoothness;
use crate::numeric::factor::Factor;

use crate::numeric::linear::{add_to_diagonal, congruence, eigen, invert_positive, whitening};
use crate::numeric::newton::{Metric, Rules, Surface, differences};

use nalgebra::{DMatrix, DVector};

const STEPS_PER_HESSIAN: usize = 12;
/// In standard errors for each parameter.
pub const TOLERANCE: f64 = 1e-6;
/// By how much a step of the differences changes the log-density.
const DIFFERENCE: f64 = 1e-4;

/// What is known around one point.
pub struct Curvature {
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
fn joint_covariance(objective: &Objective, fixed: &Fixed) -> Result<DMatrix<f64>> {
    let (moments, centre) = fixed.joint_moments().ok_or_else(diverged)?;
    let count = centre.len() / 2;
    let mut of_scores = moments.view((count, count), (count + 1, count + 1)).into_owned();
    add_to_diagonal(&mut of_scores, count, objective.penalty());
    check_collinearity(
        &**objective.model,
        &of_scores,
        &centre.rows(count, count).into_owned(),
        rules::SAMPLE_RANK_THRESHOLD,
    )?;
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

impl Curvature {
    /// Of the mean term.
    pub fn inverse_hessian(&self) -> Result<DMatrix<f64>> {
        Ok(congruence(&self.basis, &invert_positive(&self.curvature, 1e-10).ok_or(Refusal::Failed(Failure::Stalled))?))
    }
}

impl Metric for Curvature {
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

impl Surface for Objective<'_> {
    type Metric = Curvature;

    fn evaluate(&self, theta: &DVector<f64>) -> Option<(f64, DVector<f64>)> {
        self.at(theta.as_slice()).ok()?.evaluate().map(|(value, gradient)| (-value, -gradient))
    }

    fn metric(&self, theta: &DVector<f64>) -> Result<Curvature> {
        let (fixed, count) = (self.at(theta.as_slice())?, theta.len());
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

        let curvature = if self.is_rough() {
            // If the model is right, H = −Cov(g, ψ).
            whiten(penalised((block(0, 1) + block(1, 0)) / -2.0))
        } else {
            differences::hessian(
                self,
                theta,
                |k| basis.column(k) * DIFFERENCE,
                |change| basis.tr_mul(change) / DIFFERENCE,
            )
            .ok_or_else(diverged)?
        };
        let white = whitening_by_size(&curvature).ok_or_else(diverged)?;
        let variance = congruence(&white.transpose(), &whiten(penalised(block(0, 0)))) / self.data.len() as f64;
        let unit = variance.trace() / count as f64;
        let ruler = whitening(&(variance / unit)).ok_or_else(diverged)?;
        Ok(Curvature { basis, curvature, steps: white * unit.sqrt(), unit, ruler })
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

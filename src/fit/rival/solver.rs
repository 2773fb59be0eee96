//! Newton's method with BFGS between Hessians, in coordinates in which the sample's scores are white.

use super::Optimum;
use super::terms::{Fixed, Sample};
use crate::error::{Error, Failure, Result};
use crate::integrate::estimate::Integrals;
use crate::integrate::verdict::existence::{SAMPLE_RANK_THRESHOLD, check_rank};
use crate::model::Smoothness;
use crate::numeric::factor::Factor;
use crate::numeric::gram::Precision;
use crate::numeric::linear::{add_to_diagonal, congruence, eigen, invert_positive, whitening};
use crate::numeric::secants::Secants;
use nalgebra::{DMatrix, DVector};

const MOST_HESSIANS: usize = 25;
/// After this many, a rough objective is judged by wide differences.
const PLAIN_ROUNDS: usize = 3;
const STEPS_PER_HESSIAN: usize = 12;
/// In standard errors for each parameter: the distance to the minimum that ends the search, and the distance that
/// will do once no step helps.
const SMOOTH_TOLERANCES: [f64; 2] = [1e-6, 1e-2];
const ROUGH_TOLERANCES: [f64; 2] = [0.03, 0.3];
/// By how much a step of the differences changes the log-density.
const DIFFERENCE: f64 = 1e-4;
/// The same at most for a step of the search, unless the model is an exponential family.
const TRUST: f64 = 2.0;

/// What is known around one point.
struct Local {
    theta: DVector<f64>,
    basis: DMatrix<f64>,
    /// H, the Hessian of the mean term, in the coordinates of `basis`.
    curvature: DMatrix<f64>,
    /// V, the covariance of one point's gradient.
    variance: DMatrix<f64>,
    /// From a gradient in those coordinates to standard errors for each parameter.
    ruler: DMatrix<f64>,
}

fn diverged() -> Error {
    Error::Failed(Failure::Diverged)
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
        SAMPLE_RANK_THRESHOLD,
    )?;
    Ok(Integrals::unscaled(vec![moments], centre).score_covariance())
}

impl Local {
    fn new(sample: &Sample, theta: DVector<f64>) -> Result<Self> {
        let (fixed, count) = (sample.at(&theta)?, theta.len());
        let covariance = match fixed.exact_information() {
            Some(exact) => DMatrix::from_row_slice(2, 2, &[1.0, -1.0, -1.0, 1.0]).kronecker(&exact),
            None => joint_covariance(sample, &fixed)?,
        };
        let block =
            |row: usize, column: usize| covariance.view((row * count, column * count), (count, count)).into_owned();
        let penalised = |mut matrix: DMatrix<f64>| {
            add_to_diagonal(&mut matrix, count, sample.penalty());
            matrix
        };
        let basis = whitening(&penalised(block(1, 1))).ok_or_else(diverged)?;
        let whiten = |matrix: DMatrix<f64>| congruence(&basis.transpose(), &matrix);
        let difference = |step: DVector<f64>| {
            let gradient = |theta: DVector<f64>| Some(sample.at(&theta).ok()?.evaluate()?.1);
            Some(basis.tr_mul(&(gradient(&theta + &step)? - gradient(&theta - &step)?)) / (2.0 * DIFFERENCE))
        };
        let curvature = if sample.is_rough() {
            // If the model is right, H = −Cov(g, ψ).
            whiten(penalised((block(0, 1) + block(1, 0)) / -2.0))
        } else {
            let columns = basis.column_iter().map(|column| difference(column * DIFFERENCE));
            DMatrix::from_columns(&columns.collect::<Option<Vec<_>>>().ok_or_else(diverged)?)
        };
        let ruler = whitening(&whiten(penalised(block(0, 0)))).ok_or_else(diverged)?.transpose()
            * (sample.len() as f64 / count as f64).sqrt();
        Ok(Self { curvature: (&curvature + curvature.transpose()) / 2.0, variance: block(0, 0), ruler, basis, theta })
    }

    fn into_optimum(self, iterations: usize) -> Result<Optimum> {
        let inverse = invert_positive(&self.curvature, 1e-10).ok_or(Error::Failed(Failure::Stalled))?;
        Ok(Optimum {
            inverse: congruence(&self.basis, &inverse),
            theta: self.theta,
            variance: self.variance,
            precision: Precision::Double,
            iterations,
        })
    }

    /// S with SᵀHS = 1. Away from a minimum, a negative curvature counts by its size.
    fn whitened_curvature(&self) -> Option<DMatrix<f64>> {
        if let Some(factor) = Factor::new(&self.curvature, 0.0).filter(|factor| factor.weakest() > 1e-10) {
            return Some(factor.whitening());
        }
        let (values, vectors) = eigen(self.curvature.clone())?;
        let floor = 1e-12 * values.amax();
        Some(vectors * DMatrix::from_diagonal(&values.map(|value| value.abs().max(floor).sqrt().recip())))
    }

    /// The objective and its gradient in this basis.
    fn evaluate(&self, sample: &Sample, theta: &DVector<f64>) -> Option<(f64, DVector<f64>)> {
        let (value, gradient) = sample.at(theta).ok()?.evaluate()?;
        Some((value, self.basis.tr_mul(&gradient)))
    }

    /// On a cusp the gradient shows only the nearest point. Differences over a standard error see past it.
    fn wide_slope(&self, sample: &Sample) -> Option<DVector<f64>> {
        let radius = (sample.len() as f64).sqrt().recip();
        let difference = |step: DVector<f64>| {
            let value = |theta: DVector<f64>| Some(self.evaluate(sample, &theta)?.0);
            Some((value(&self.theta + &step)? - value(&self.theta - &step)?) / (2.0 * radius))
        };
        self.basis.column_iter().map(|column| difference(column * radius)).collect::<Option<_>>().map(DVector::from_vec)
    }

    fn distance(&self, slope: &DVector<f64>) -> f64 {
        (&self.ruler * slope).norm()
    }

    /// Where some steps lead, and their number.
    fn descend(&self, sample: &Sample, mut here: (f64, DVector<f64>), tolerance: f64) -> Option<(DVector<f64>, usize)> {
        let (white, mut secants) = (self.whitened_curvature()?, Secants::default());
        let (mut theta, mut steps, is_linear) =
            (self.theta.clone(), 0, sample.model.smoothness() == Smoothness::Linear);
        while steps < STEPS_PER_HESSIAN && self.distance(&here.1) > 0.5 * tolerance {
            let (planned, distance) = (-secants.apply(&white.tr_mul(&here.1)), self.distance(&here.1));
            let direction = &white * &planned;
            let longest = if is_linear { 1.0 } else { (TRUST / direction.norm()).min(1.0) };
            let attempt = |shrinks: i32| {
                let share = longest * 0.3_f64.powi(shrinks);
                let step = &direction * share;
                let there = self.evaluate(sample, &(&theta + &self.basis * &step))?;
                // Near the minimum the gain drowns in rounding, but the gradient still shows progress.
                let is_flatter = !sample.is_rough() && distance < 0.1 && self.distance(&there.1) < 0.9 * distance;
                (there.0 < here.0 + 1e-4 * here.1.dot(&step) || is_flatter).then_some((share, there))
            };
            let Some((share, there)) = (0..if distance < 1.0 { 4 } else { 20 }).find_map(attempt) else { break };
            if !(sample.is_rough() && distance < 1.0) {
                secants.add(planned * share, white.tr_mul(&(&there.1 - &here.1)));
            }
            (theta, here, steps) = (theta + &self.basis * direction * share, there, steps + 1);
        }
        Some((theta, steps))
    }
}

/// With `aligns` the minimum is the equivalent one nearest to θ*.
pub(super) fn minimize(sample: &Sample, start: Vec<f64>, aligns: bool) -> Result<Optimum> {
    let [tolerance, enough] = if sample.is_rough() { ROUGH_TOLERANCES } else { SMOOTH_TOLERANCES };
    let (mut theta, mut iterations) = (DVector::from_vec(start), 0);
    for round in 1..=MOST_HESSIANS {
        if aligns {
            sample.model.align(theta.as_mut_slice());
        }
        let local = Local::new(sample, theta)?;
        let here = local.evaluate(sample, &local.theta).ok_or_else(diverged)?;
        let advance = |slope: DVector<f64>| {
            let distance = local.distance(&slope);
            let moved = if distance > tolerance {
                local.descend(sample, (here.0, slope), tolerance)
            } else {
                Some((local.theta.clone(), 0))
            };
            moved.map(|(next, steps)| (distance, next, steps)).ok_or_else(diverged)
        };
        let (mut distance, mut next, mut steps) = advance(here.1.clone())?;
        if sample.is_rough() && distance > enough && (steps == 0 || round > PLAIN_ROUNDS) {
            (distance, next, steps) = advance(local.wide_slope(sample).ok_or_else(diverged)?)?;
            if distance < 1.0 && (steps == 0 || distance <= enough) {
                return local.into_optimum(iterations);
            }
        }
        if distance <= enough && (steps == 0 || round == MOST_HESSIANS) {
            return local.into_optimum(iterations);
        }
        if steps == 0 {
            return Err(Error::Failed(Failure::Stalled));
        }
        (theta, iterations) = (next, iterations + steps);
    }
    Err(Error::Failed(Failure::IterationLimit))
}

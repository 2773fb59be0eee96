//! Convex sums in units of log-likelihood, whose Hessian is their metric.

use super::{Ascent, Metric, Rules, Surface, maximize};
use crate::error::{Failure, Refusal, Result};
use crate::numeric::factor::Factor;
use nalgebra::{DMatrix, DVector};

pub trait Convex {
    /// The value and the gradient, where both are finite.
    fn evaluate(&self, point: &DVector<f64>) -> Option<(f64, DVector<f64>)>;

    fn curvature(&self, point: &DVector<f64>) -> Option<DMatrix<f64>>;
}

pub struct Hessian {
    pub matrix: DMatrix<f64>,
    pub factor: Factor,
}

pub struct ConvexMinimum {
    pub point: DVector<f64>,
    pub hessian: Hessian,
    /// Newton's next step, which stays long if the minimum lies at infinity.
    pub next_step: DVector<f64>,
    pub iterations: usize,
}

struct Negated<'a> {
    sum: &'a dyn Convex,
    tolerance: f64,
    patience: usize,
}

impl Hessian {
    pub fn new(matrix: DMatrix<f64>) -> Option<Self> {
        Some(Self { factor: Factor::regularised(&matrix)?, matrix })
    }
}

impl Metric for Hessian {
    fn step(&self, z: &DVector<f64>) -> DVector<f64> {
        self.factor.step(z)
    }

    fn slope(&self, gradient: &DVector<f64>) -> DVector<f64> {
        self.factor.whiten(gradient)
    }

    fn unit(&self) -> f64 {
        1.0
    }

    fn change(&self, _: &DVector<f64>) -> f64 {
        0.0
    }
}

impl Surface for Negated<'_> {
    type Metric = Hessian;

    fn evaluate(&self, point: &DVector<f64>) -> Option<(f64, DVector<f64>)> {
        self.sum.evaluate(point).map(|(value, gradient)| (-value, -gradient))
    }

    fn metric(&self, point: &DVector<f64>) -> Result<Hessian> {
        self.sum.curvature(point).and_then(Hessian::new).ok_or(Refusal::Failed(Failure::Diverged))
    }

    fn rules(&self, _: usize) -> Rules {
        Rules { tolerance: self.tolerance, patience: self.patience, ends_fresh: true, ..Rules::default() }
    }
}

/// Stops `tolerance` from the minimum. A Hessian serves for `patience` steps, which should cost about as much.
pub fn minimize(sum: &dyn Convex, start: DVector<f64>, tolerance: f64, patience: usize) -> Result<ConvexMinimum> {
    let Ascent { point, gradient, iterations, outcome, .. } =
        maximize(&Negated { sum, tolerance, patience }, start, None);
    outcome.map(|hessian| ConvexMinimum { point, next_step: hessian.factor.solve(&gradient), hessian, iterations })
}

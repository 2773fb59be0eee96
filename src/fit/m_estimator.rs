//! What an estimator gives at its optimum. The rest of a fit is the same for all.

use super::fitted::Constant;
use crate::error::{Refusal, Result};
use crate::numeric::gram::Precision;
use crate::population::conditional::normalizers::Normalizers;
use crate::sample::variance::EstimatingFunctions;
use nalgebra::{DMatrix, DVector};

/// An estimator that maximises a sum over rows. Its objective is a [`Surface`](crate::numeric::newton::Surface).
pub trait MEstimator {
    /// What it computes from all rows at its optimum.
    type Local;

    /// What a score does if its parameter is infinite.
    const SEPARATES: &'static str;

    /// Whether the objective is concave and bounded above, so that it can only fail by separation or collinearity.
    fn is_concave(&self) -> bool;

    fn has_kinks(&self) -> bool;

    /// Fails, naming them, if some parameters would not be identified even if every row counted alike.
    fn check_identified(&self, point: &DVector<f64>) -> Result<()>;

    /// What the objective depends on, row by row. Separation takes some of these to infinity.
    fn log_odds(&self, point: &DVector<f64>) -> Option<Vec<f64>>;

    /// Newton's next step, and whether the Hessian is singular.
    fn next_step(&self, point: &DVector<f64>, local: &Self::Local) -> Option<(DVector<f64>, bool)>;

    /// From the sum of the estimating functions to the change of the estimate: H⁻¹.
    fn bread(&self, point: &DVector<f64>, local: &Self::Local) -> Result<Bread>;

    /// Whether its estimating functions show that neighbouring rows depend on each other, where the rows themselves cannot.
    fn is_serial(&self, _local: &Self::Local) -> bool {
        false
    }

    /// tr(HΣ) for this covariance, if the objective is the likelihood of which rows are data.
    fn optimism(&self, _local: &Self::Local, _covariance: &DMatrix<f64>) -> Option<f64> {
        None
    }

    /// The data's estimating functions, followed by their scores and by log p⁰, if one pass gives all three.
    fn with_scores<'a>(&'a self, _point: &'a DVector<f64>, _local: &'a Self::Local) -> Option<EstimatingFunctions<'a>> {
        None
    }

    /// Those of the rows of a model with covariates, if the objective has needed them.
    fn normalizers<'a>(&self, _local: &'a Self::Local) -> Option<&'a Normalizers> {
        None
    }

    /// Of each sample that has its own.
    fn estimating_functions<'a>(
        &'a self,
        point: &'a DVector<f64>,
        local: &'a Self::Local,
    ) -> Vec<EstimatingFunctions<'a>>;
}

pub struct Bread {
    pub matrix: DMatrix<f64>,
    /// What will do for the sandwich.
    pub precision: Precision,
    pub constant: Constant,
}

/// Where a maximiser stopped.
pub struct Optimum<Local> {
    pub point: DVector<f64>,
    pub iterations: usize,
    /// Why it stopped, unless it converged.
    pub failure: Option<Refusal>,
    /// Unless that cannot be computed.
    pub local: Option<Local>,
}

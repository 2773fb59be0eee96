//! What an estimator gives, and the one way from its optimum to a [`Fit`].

use super::fitted::{Constant, Origin};
use super::samples::Samples;
use super::{Data, Fit, Fitter, diagnose, normalizer};
use crate::error::{Refusal, Result, overflow};
use crate::numeric::gram::Precision;
use crate::sample::variance::{EstimatingFunctions, Wanted, add_up};
use crate::sample::{Rows, drift};
use nalgebra::{DMatrix, DVector};

const RIDGE_WARNING: &str = "under the ridge, the errors show how the shrunk estimate varies between samples; they leave out its bias towards zero, which is all there is to a parameter that the data do not determine";
const KINK_WARNING: &str = "the objective has kinks, so the standard errors assume that the model is right";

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

/// The fit and its bread, or why the optimum is no estimate.
pub fn conclude<'o, E: MEstimator>(
    fitter: &Fitter,
    samples: &Samples,
    estimator: &E,
    optimum: &'o Optimum<E::Local>,
) -> Result<(Fit, &'o E::Local, DMatrix<f64>)> {
    let (local, point) = (diagnose::check_optimum(fitter, samples, estimator, optimum)?, &optimum.point);
    let Bread { matrix, precision, constant } = estimator.bread(point, local)?;
    let functions = estimator.estimating_functions(point, local);
    let sandwich = add_up(&functions, Wanted::Covariance(&matrix, precision)).ok_or_else(overflow)?;
    let theta = &point.as_slice()[..fitter.model.parameters().len()];
    let mut fit = Fit::new(Origin::new(&fitter.model, None), theta, constant, samples.rows().map(Rows::len), sandwich);
    fit.iterations = optimum.iterations;
    diagnose::check_runaway(&*samples.form, theta, Some(&fit.std_error), &samples.rows()[0].batches[0])?;
    fit.warn((fitter.ridge > 0.0 && !theta.is_empty()).then(|| RIDGE_WARNING.into()));
    if let Data::Observed { sample, .. } = samples.data {
        fit.centre = sample.centre.clone();
        let drift =
            sample.rows.layout.sequence().and_then(|chains| drift::warning(chains, &samples.log_densities(theta)));
        fit.warn_first(drift.into_iter().chain(samples.warnings.clone()));
        normalizer::check(fitter, &mut fit, &sample.rows.batches)?;
        fit.warn(estimator.has_kinks().then(|| KINK_WARNING.into()));
    }
    Ok((fit, local, matrix))
}

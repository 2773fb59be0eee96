//! The one way from an estimator's optimum to a [`Fit`].

use super::fitted::Origin;
use super::m_estimator::{Bread, MEstimator, Optimum};
use super::samples::Samples;
use super::{Data, Fit, Fitter, diagnose, likelihood, normalizer, row_checks};
use crate::error::{Result, overflow};
use crate::memory;
use crate::message::{Message, message};
use crate::rules;
use crate::sample::layout::Layout;
use crate::sample::order::{RowOrder, undeclared_chain};
use crate::sample::variance::{EstimatingFunctions, Wanted, add_up};
use crate::sample::{Rows, drift};
use nalgebra::DMatrix;

/// Matrices of a number for each group and parameter that the errors hold at once.
const UNIT_MATRICES: f64 = 4.0;

fn ridge_warning() -> Message {
    message!(
        "under the ridge, the errors leave out the bias towards zero, so an interval may miss the true value";
        "fit again with a smaller ridge to see how far the estimate moves"
    )
}

fn kink_warning() -> Message {
    message!(
        "the objective has kinks, as abs() makes them, so the standard errors assume that the model is right";
        "compare the fitted density with the data"
    )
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
    let units = samples.rows().map(|rows| rows.layout.units().map_or(0, |units| units.1));
    memory::require(
        8.0 * UNIT_MATRICES * (units[0] + units[1]) as f64 * point.len() as f64,
        "computing the errors from the groups",
        "take fewer groups or parameters",
    )?;
    let functions = estimator.estimating_functions(point, local);
    let sandwich = add_up(&functions, Wanted::Covariance(&matrix, precision)).ok_or_else(overflow)?;
    let theta = &point.as_slice()[..fitter.model.parameters().len()];
    let mut fit = Fit::new(Origin::new(&fitter.model, None), theta, constant, samples.rows().map(Rows::len), sandwich);
    (fit.iterations, fit.ridge) = (optimum.iterations, fitter.ridge);
    fit.objective_optimism = estimator.optimism(local, &fit.covariance);
    diagnose::check_runaway(&*samples.form, theta, Some(&fit.std_error), &samples.rows()[0].batches[0])?;
    fit.warn((fitter.ridge > 0.0 && !theta.is_empty()).then(ridge_warning));
    let has_covariates = fitter.model.covariates() > 0;
    if let Data::Observed { sample, .. } = samples.data {
        fit.centre = sample.centre.clone();
        // Covariates may drift as they like.
        let chains = sample.rows.layout.sequence().filter(|_| !has_covariates);
        let drift = chains.and_then(|chains| drift::warning(chains, &samples.log_densities(theta)));
        fit.warn_first(drift.into_iter().chain(samples.warnings.clone()));
        if !has_covariates {
            normalizer::check(fitter, &mut fit, &sample.rows.batches)?;
        }
        fit.warn(estimator.has_kinks().then(kink_warning));
    }
    if has_covariates {
        row_checks::complete(fitter, samples, &mut fit, estimator.normalizers(local), (&functions[0], &matrix))?;
    } else {
        likelihood::add(fitter, samples, &mut fit, (&functions, estimator.with_scores(point, local)), &matrix);
    }
    let undeclared = match samples.data {
        Data::Observed { sample, .. } if has_covariates => row_checks::as_chain(sample, &functions[0], matrix.ncols())
            .map(|layout| ("the residuals", [layout, Layout::default()], rules::WIDER_AS_CHAINS)),
        Data::Observed { sample, .. } => {
            sample.as_chains.clone().map(|layout| ("the observations", [layout, Layout::default()], 0.0))
        }
        Data::Table(table) => (table.has_undeclared_chain() || (table.is_order_open() && estimator.is_serial(local)))
            .then(|| {
                (
                    if table.sets.is_some() { "successive sets" } else { "the data rows" },
                    table.layouts(RowOrder::Chains),
                    rules::WIDER_AS_CHAINS,
                )
            }),
        Data::Simulated { .. } => None,
    };
    if let Some((rows, layouts, least)) = undeclared {
        let as_chains = Vec::from_iter(
            functions.into_iter().zip(&layouts).map(|(functions, layout)| EstimatingFunctions { layout, ..functions }),
        );
        let widening = add_up(&as_chains, Wanted::Covariance(&matrix, precision)).map(|chained| {
            chained
                .variances()
                .iter()
                .zip(&fit.std_error)
                .map(|(variance, error)| variance.sqrt() / error)
                .fold(1.0, f64::max)
        });
        fit.warn_first(
            widening
                .is_none_or(|factor| factor >= least)
                .then(|| undeclared_chain(rows, widening.filter(|factor| factor.is_finite()))),
        );
    }
    Ok((fit, local, matrix))
}

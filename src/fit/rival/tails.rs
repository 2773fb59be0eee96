//! What a sample shows of whether score matching applies, where no integral can tell.

use super::terms::Objective;
use crate::error::{Result, rule_out};
use crate::fit::{Fit, Fitter, Procedure};
use crate::message::message;
use crate::model::use_contrast;
use crate::numeric::batch::{Batch, Row};
use crate::rules;
use crate::sample::Rows;
use crate::sample::tail_index::tail_index;
use nalgebra::DVector;

/// Fails if the terms of the fit's equations have no mean or its errors have collapsed, and warns if the terms have
/// no variance.
pub fn check_terms(fitter: &Fitter, data: &Rows, fit: &mut Fit) -> Result<()> {
    let Procedure::Rival(terms) = &fitter.procedure else { return Ok(()) };
    let objective = Objective { model: &fitter.model, terms, data, ridge: fitter.ridge };
    let (theta, count) = (DVector::from_row_slice(&fit.estimate), fit.estimate.len());
    let remedy = || use_contrast(fitter.model.covariates());

    let (points, mut scores) = (&data.batches[0], Batch::new(count, data.batches[0].len()));
    objective.model.log_density_batch(&fit.estimate, points, &mut Row::zeros()[..points.len()], &mut scores);
    let has_collapsed = |&k: &usize| {
        let information = DVector::from_row_slice(scores.row(k)).variance() * objective.data.len() as f64;
        objective.ridge == 0.0 && fit.std_error[k].powi(2) * information < rules::COLLAPSED
    };
    if let Some(k) = (0..count).find(has_collapsed) {
        rule_out!("the error of {} is far below the Cramér-Rao bound, as happens where a score has a kink", fit.parameters[k]; remedy());
    }

    // The estimate can settle just where the heaviest part of the terms cancels, so their change counts too.
    let nearby = DVector::from_fn(count, |k, _| theta[k] + fit.std_error[k] * (1.5 + (k as f64).sin()));
    let (fixed, moved) = (objective.at(theta.as_slice())?, objective.at(nearby.as_slice())?);
    let (mut sizes, mut changes) = (vec![Vec::new(); count], vec![Vec::new(); count]);
    let (mut here, mut there) = (Batch::new(count, 0), Batch::new(count, 0));
    for points in &data.batches {
        fixed.gradients(points, &mut here);
        moved.gradients(points, &mut there);
        for k in 0..count {
            sizes[k].extend(here.row(k).iter().map(|term| term.abs()));
            changes[k].extend(here.row(k).iter().zip(there.row(k)).map(|(a, b)| (a - b).abs()));
        }
    }
    let surely = |terms: &mut Vec<f64>| tail_index(terms).map_or(0.0, |(index, error)| index - error);
    let (of_sizes, of_changes) =
        (sizes.iter_mut().map(surely).fold(0.0, f64::max), changes.iter_mut().map(surely).fold(0.0, f64::max));
    if of_sizes.max(of_changes) > rules::MEANLESS_INDEX {
        rule_out!("score matching's terms have no mean, as happens where the density falls too slowly to zero at an edge, or has a pole"; remedy());
    }
    fit.warn((of_sizes > rules::HEAVY_INDEX).then(|| message!("score matching's terms seem to have no variance, so the standard errors may be too small"; remedy())));
    Ok(())
}

//! A parameter on its way to infinity, where the objective is so flat that the solver comes to rest.

use super::Fit;
use crate::error::{Result, distrust};
use crate::format::short;
use crate::model::Model;
use crate::numeric::batch::Batch;
use crate::rules;

/// Fails, naming the parameter. `points` are some of the data.
pub fn check(model: &dyn Model, fit: &Fit, count: usize, points: &Batch) -> Result<()> {
    let spread = |theta: &[f64], k: usize| {
        let mut scores = Batch::new(count, points.len());
        model.log_density_batch(theta, points, &mut vec![0.0; points.len()], &mut scores);
        let mean = scores.row(k).iter().sum::<f64>() / points.len() as f64;
        scores.row(k).iter().map(|score| (score - mean).powi(2)).sum::<f64>().sqrt()
    };
    let theta = &fit.estimate[..count];
    let runs_away = |&k: &usize| {
        let (size, error) = (theta[k].abs(), fit.std_error[k]);
        let fades = || spread(theta, k) > 1.5 * spread(&[&theta[..k], &[2.0 * theta[k]], &theta[k + 1..]].concat(), k);
        // So far out, the score is all rounding.
        error > rules::RUNAWAY * size && ((size > 1e6 && error > 1e6 * size) || fades())
    };
    if let Some(k) = (0..count).find(runs_away) {
        let name = &fit.parameters[k];
        distrust!(
            "{name} runs off to infinity: at {} the model can no longer be told from its limit", short(theta[k]);
            format!("fix {name} at a number"), "fit that limit"
        );
    }
    Ok(())
}

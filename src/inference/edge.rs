//! Whether parameters still give a density.

use crate::fit::{Fit, normalizer};

use crate::numeric::batch::Batch;
use crate::numeric::linear::all_finite;
use crate::numeric::random::{Purpose, stream};
use crate::population::Population;
use crate::population::frozen::Frozen;
use rand::RngExt;

/// Whether the model at `theta` is undefined or fails to integrate, where the fitted one does not.
pub fn is_outside(fit: &Fit, theta: &[f64]) -> bool {
    let model = fit.model();
    let space = model.space();
    if model.capabilities().is_tabular() || !all_finite(theta) || space.is_finite() {
        return false;
    }
    let at = |theta: &[f64]| match model.covariates() {
        0 => Population::at(model, theta.into()),
        _ => Ok(Population::new(Frozen::model(model, theta, &fit.typical_covariates), None)),
    };
    let (Ok(fitted), Ok(other)) = (at(fit.theta()), at(theta)) else {
        return true;
    };
    let Some(ends) = space.ends() else {
        return normalizer::missing(&other, &[]).is_some() && normalizer::missing(&fitted, &[]).is_none();
    };
    // A saved fit has no data, so the points are of every size.
    let rng = &mut stream(0, Purpose::Calibration, 0);
    let mut coordinate = |&(low, high): &(f64, f64), size: f64| {
        let step = size * rng.random_range(-1.0..1.0);
        let x = match (low.is_finite(), high.is_finite()) {
            (true, true) => low + (high - low) * rng.random::<f64>(),
            (true, false) => low + step.abs(),
            (false, true) => high - step.abs(),
            (false, false) => step,
        };
        if model.space().is_lattice() { x.round() } else { x }
    };
    let point = |index: i32| Vec::from_iter(ends.iter().map(|ends| coordinate(ends, 1.1_f64.powi(index - 80))));
    let points = [Batch::of_points(&Vec::from_iter((0..240).map(point)))];
    let [before, after] = [&fitted, &other].map(|density| {
        let mut values = vec![0.0; points[0].len()];
        density.model.log_density_anywhere(density.theta(), &points, &mut values);
        values
    });
    before.iter().zip(&after).any(|(before, after)| before.is_finite() && after.is_nan())
        || (normalizer::missing(&other, &points).is_some() && normalizer::missing(&fitted, &points).is_none())
}

//! Efficiency against γ, with the estimators that need no noise as levels: `compare --plot`.

use super::Chart;
use super::axis::Axis;
use super::style::{Look, label};
use crate::estimator::Estimator;
use crate::noise::NoiseSpec;
use crate::report::render::measure;
use crate::report::setup::{Named, Setup};
use rayon::prelude::*;

/// `best` is the trace of maximum likelihood.
pub fn chart(setup: &Setup, estimators: &[Named<Estimator>], best: f64) -> Chart {
    // The ranking estimator has whole numbers of noise points, and its users count those.
    let counts_noise = estimators.iter().any(|estimator| estimator.value == Estimator::Ranking);
    let (low, high) = if counts_noise {
        (1.0, setup.gamma.recip().max(1000.0))
    } else {
        (setup.gamma.min(0.01), setup.gamma.max(100.0))
    };
    let is_costly = matches!(setup.problem.noise_spec(), Some(NoiseSpec::Optimal))
        || !setup.problem.rivals().has_cheap_likelihood();
    let steps: u32 = if is_costly {
        12
    } else if counts_noise {
        20
    } else {
        60
    };
    let mut chart = Chart {
        title: setup.summary(None),
        x: Axis::new(
            if counts_noise { "K, noise points per data point" } else { "γ, data points per noise point" },
            true,
        )
        .between(low, high),
        y: Axis {
            ends: [Some(0.0), None],
            ..Axis::new(format!("efficiency in {}", measure::error_in_words(setup.loss())), false)
        },
        ..Chart::default()
    };
    for (position, estimator) in estimators.iter().enumerate() {
        let predict = |gamma: f64| setup.problem.predict_by(&estimator.value, gamma);
        if let Err(error) = predict(setup.gamma) {
            chart.note(format!("{}: {}.", label(estimator), error.status()));
            continue;
        }
        let point = |step: u32| {
            let place = (low * (high / low).powf(f64::from(step) / f64::from(steps))).clamp(low, high);
            let (place, gamma) = if counts_noise { (place.round(), place.round().recip()) } else { (place, place) };
            (place, predict(gamma).map_or(f64::NAN, |found| best / found.trace))
        };
        let look = Look::of(estimator, position).without_marker();
        chart.add_labelled(look, (0..=steps).into_par_iter().map(point).collect(), label(estimator));
    }
    chart.legend.sort_by_key(|(look, _)| look.is_none());
    chart
}

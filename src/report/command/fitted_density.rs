//! The numbers behind `fit --plot`: histograms of the data beside the fitted density.

use crate::density::states::gibbs_draws;
use crate::error::Result;
use crate::estimator::Estimator;
use crate::fit::Fit;
use crate::fit::simulation::{draw, observation_batches};
use crate::limits;
use crate::numeric::batch::Batch;
use crate::numeric::random::{Purpose, stream};
use crate::population::Population;
use crate::report::Attachment;
use crate::report::chart::Chart;
use crate::report::chart::histograms::{self, Comparison, Histogram};
use crate::report::setup::{Named, Setup};
use std::sync::Arc;

/// Variables whose margins are drawn.
const MOST_VARIABLES: usize = 3;
const CURVE_POINTS: usize = 400;
const MOST_MARKERS: usize = 60;
const DRAWS: usize = 400_000;

pub fn chart(setup: &Setup, n_data: Option<usize>, fits: &[(Named<Estimator>, Fit)]) -> Result<Attachment<Chart>> {
    let Some((estimator, fit)) = fits.first() else { return Ok(Attachment::Absent("there is no estimate")) };
    let truth = setup.problem.population("draw")?;
    let data = match &setup.subject.data {
        Some(data) => observation_batches(&*truth.model, &data.observations)?,
        None => setup.problem.simulated_data(n_data.unwrap_or(0))?,
    };
    let fitted = Population::at(&truth.model, fit.estimate[..truth.theta().len()].to_vec())?;
    let name = |axis: usize| setup.subject.data.as_ref().and_then(|data| data.observations.names.get(axis).cloned());
    let centre = |axis: usize| fit.centre.as_ref().map_or(0.0, |centre| centre[axis]);
    let integer = truth.model.domain().is_integer();
    let (x_label, y_label, comparisons) = if fitted.is_binary() {
        ("number of units that are on".into(), "probability", vec![active_units(&fitted, &data)?])
    } else if fitted.dim() == 1 {
        (
            name(0).unwrap_or("x".into()),
            if integer { "probability" } else { "density" },
            vec![curve(&fitted, &column(&data, 0), centre(0))?],
        )
    } else {
        let draws = draws(&fitted)?;
        let margin = |axis: usize| {
            let model = column(&draws, axis).iter().map(|x| x + centre(axis)).collect();
            margin(name(axis).unwrap_or(format!("x{}", axis + 1)), column(&data, axis), model, integer)
        };
        let label = "each variable, in standard deviations from the data's mean".into();
        (label, "marginal density", (0..fitted.dim().min(MOST_VARIABLES)).map(margin).collect())
    };
    let hidden = if fitted.is_binary() { 0 } else { fitted.dim() - comparisons.len() };
    Ok(Attachment::Ready(histograms::chart(
        setup.summary_without(None, &["the loss"]),
        (x_label, y_label),
        estimator,
        &comparisons,
        hidden,
    )))
}

fn column(points: &[Batch], axis: usize) -> Vec<f64> {
    points.iter().flat_map(|batch| batch.row(axis)).copied().collect()
}

fn draws(fitted: &Arc<Population>) -> Result<Vec<Batch>> {
    let mut rng = stream(0, Purpose::Calibration, 6);
    if fitted.is_binary() && fitted.dim() > limits::BINARY_DIM {
        return Ok(gibbs_draws(fitted.dim(), &|points, values| fitted.log_unnormalized(points, values), 80, &mut rng));
    }
    Ok(draw(&*fitted.sampler()?, fitted.dim(), DRAWS, &mut rng))
}

/// The normalised density of one variable, which was fitted about `centre`.
fn curve(fitted: &Population, data: &[f64], centre: f64) -> Result<Comparison> {
    let integer = fitted.model.domain().is_integer();
    let (histogram, log_z) = (Histogram::of(data, integer), fitted.normalizer()?.log_z);
    let (low, high) = histogram.ends();
    let point = |step: usize| {
        let (x, mut value) = (low + (high - low) * (step as f64 + 0.5) / CURVE_POINTS as f64, [0.0]);
        let x = if integer { x.round() } else { x };
        fitted.log_unnormalized(&Batch::of_points(&[vec![x - centre]]), &mut value);
        (x, (value[0] - log_z).exp())
    };
    let mut model: Vec<(f64, f64)> = (0..CURVE_POINTS).map(point).collect();
    model.dedup();
    Ok(Comparison { name: None, discrete: model.len() <= MOST_MARKERS, model, data: histogram })
}

fn margin(name: String, data: Vec<f64>, model: Vec<f64>, integer: bool) -> Comparison {
    let mean = data.iter().sum::<f64>() / data.len() as f64;
    let deviation = (data.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / data.len() as f64).sqrt();
    let data = Histogram::of(&data, integer);
    let model = Histogram::between(&model, data.ends(), if integer { data.points().len() } else { 40 });
    let [data, model] = [data, model].map(|histogram| histogram.standardised(mean, deviation));
    Comparison { name: Some(name), model: model.points(), data, discrete: false }
}

fn active_units(fitted: &Arc<Population>, data: &[Batch]) -> Result<Comparison> {
    let dim = fitted.dim();
    let histogram = |points: &[Batch]| {
        let active = |batch: &Batch, index: usize| (0..dim).filter(|&unit| batch.row(unit)[index] > 0.0).count() as f64;
        let counts: Vec<f64> =
            points.iter().flat_map(|batch| (0..batch.len()).map(move |index| active(batch, index))).collect();
        Histogram::between(&counts, (-0.5, dim as f64 + 0.5), dim + 1)
    };
    Ok(Comparison { name: None, data: histogram(data), model: histogram(&draws(fitted)?).points(), discrete: true })
}

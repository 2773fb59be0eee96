//! The numbers behind `fit --plot`: the fitted densities over the data, or else the estimates.

use super::fitted_means;

use crate::error::Result;
use crate::estimator::Estimator;
use crate::fit::Fit;
use crate::fit::sample::observation_batches;

use crate::numeric::batch::Batch;
use crate::population::Population;
use crate::report::Attachment;
use crate::report::chart::Chart;
use crate::report::chart::contours::{self, SHARES, SIDE, Surface};
use crate::report::chart::histograms::{self, Histogram};
use crate::report::chart::{curved, intervals, network, noise_rows, regression};
use crate::report::setup::{Named, Setup};
use crate::sample::coordinate;
use crate::space::Picture;
use std::sync::Arc;

const CURVE_POINTS: usize = 400;

pub fn chart(
    setup: &Setup,
    n_data: Option<usize>,
    fits: &[(Named<Estimator>, Fit)],
    level: f64,
) -> Result<Attachment<Chart>> {
    let Some((_, first)) = fits.first() else { return Ok(Attachment::Absent("there is no estimate")) };
    let title = setup.summary_without(None, &["the loss"]);
    let estimates = |title: String| Ok(Attachment::Ready(intervals::chart(title, fits, level)));
    if let ([_], Some(_), Some(needed)) = (fits, setup.subject.table(), first.noise_needed) {
        return Ok(Attachment::Ready(noise_rows::chart(title, first, needed)));
    }
    let name = |axis: usize| setup.subject.variables().get(axis).filter(|name| !name.is_empty()).cloned();
    let names = |count: usize| Vec::from_iter((0..count).map(|axis| name(axis).unwrap_or(format!("x{}", axis + 1))));
    if let Some(units) = first.model().capabilities().network().filter(|units| units.values.len() > 1) {
        return Ok(Attachment::Ready(network::chart(
            title,
            &names(units.values.len()),
            &units.edges(),
            (&fits[0].0, first),
            level,
        )));
    }
    if let (Some(data), true) = (&setup.subject.data, setup.problem.has_covariates()) {
        let (estimator, seed) = (&fits[0].0, setup.question.seed);
        let found =
            fitted_means::picture(&setup.subject.fitted_model(first, &estimator.name, seed), &data.observations, level);
        return found.map_or_else(
            || estimates(title.clone()),
            |found| Ok(Attachment::Ready(regression::chart(title.clone(), estimator, &found))),
        );
    }
    let Some(truth) =
        setup.problem.population("draw").ok().filter(|truth| truth.model.space().picture() != Picture::None)
    else {
        return estimates(title);
    };
    let data = match &setup.subject.data {
        Some(data) => observation_batches(&*truth.model, &data.observations)?,
        None => setup.problem.simulation().simulated_data(n_data.unwrap_or(0))?,
    };
    let at_estimate = |(estimator, fit): &'_ (Named<Estimator>, Fit)| {
        Ok((estimator.clone(), Population::at(fit.model(), fit.theta().to_vec())?))
    };
    let fitted: Vec<(Named<Estimator>, Arc<Population>)> = fits.iter().map(at_estimate).collect::<Result<_>>()?;

    let centre = first.centre.clone().unwrap_or_else(|| vec![0.0; truth.dim()]);
    let is_integer = truth.model.space().is_lattice();

    let picture = truth.model.space().picture();
    Ok(Attachment::Ready(if picture != Picture::Axes {
        let density = |fitted: &Arc<Population>| -> Box<curved::Density> {
            let (fitted, centre, log_z) = (fitted.clone(), centre.clone(), fitted.known_log_z().unwrap_or(f64::NAN));
            Box::new(move |points| heights(&fitted, points, &centre).into_iter().map(|height| height - log_z).collect())
        };
        let point = |row: usize| (0..truth.dim()).map(|axis| coordinate(&data, row, axis)).collect();
        let points = Vec::from_iter((0..data.iter().map(Batch::len).sum()).map(point));
        let densities = Vec::from_iter(fitted.iter().map(|(estimator, fitted)| (estimator, density(fitted))));
        curved::chart(title, picture, &names(truth.dim()), &points, &densities)
    } else if truth.dim() == 1 {
        let histogram = Histogram::of(&column(&data, 0), is_integer);
        let curves: Vec<_> = fitted
            .iter()
            .filter_map(|(estimator, fitted)| Some((estimator, curve(fitted, histogram.ends(), &centre)?)))
            .collect();
        if curves.is_empty() {
            return estimates(title);
        }
        histograms::chart(
            title,
            (name(0).unwrap_or("x".into()), if is_integer { "probability" } else { "density" }),
            &histogram,
            curves,
        )
    } else {
        let columns = [0, 1].map(|axis| column(&data, axis));
        let ends = columns.each_ref().map(|values| {
            let (low, high) = Histogram::of(values, is_integer).ends();
            (low - 0.06 * (high - low), high + 0.06 * (high - low))
        });
        let grid: Vec<Vec<f64>> = (0..SIDE * SIDE)
            .map(|k| {
                vec![contours::position(ends[0], (k / SIDE) as f64), contours::position(ends[1], (k % SIDE) as f64)]
            })
            .collect();
        let observed: Vec<Vec<f64>> = columns[0].iter().zip(&columns[1]).map(|(&x, &y)| vec![x, y]).collect();
        let surfaces: Vec<Surface> = (fitted.iter())
            .map(|(estimator, fitted)| {
                let mut at_data = heights(fitted, &observed, &centre);
                at_data.sort_by(|a, b| b.total_cmp(a));
                let levels = SHARES.iter().map(|share| at_data[(share * at_data.len() as f64) as usize]).collect();
                Surface { estimator, heights: heights(fitted, &grid, &centre), levels }
            })
            .collect();
        contours::chart(
            title,
            [0, 1].map(|axis| name(axis).unwrap_or(format!("x{}", axis + 1))),
            ends,
            &columns,
            &surfaces,
        )
    }))
}

fn column(points: &[Batch], axis: usize) -> Vec<f64> {
    points.iter().flat_map(|batch| batch.row(axis)).copied().collect()
}

/// log p⁰ of a density that was fitted about `centre`.
fn heights(fitted: &Population, points: &[Vec<f64>], centre: &[f64]) -> Vec<f64> {
    let is_integer = fitted.model.space().is_lattice();
    let seen = |point: &Vec<f64>| {
        point.iter().zip(centre).map(|(x, centre)| if is_integer { x.round() } else { x - centre }).collect()
    };
    let batches: Vec<Batch> = points
        .chunks(Batch::CAPACITY)
        .map(|points| Batch::of_points(&points.iter().map(seen).collect::<Vec<_>>()))
        .collect();
    let mut values = vec![0.0; points.len()];
    fitted.model.log_density_anywhere(fitted.theta(), &batches, &mut values);
    // `max` turns NaN into −∞.
    values.into_iter().map(|value| value.max(f64::NEG_INFINITY)).collect()
}

/// The normalised density of one variable, if it has a normaliser.
fn curve(fitted: &Population, (low, high): (f64, f64), centre: &[f64]) -> Option<Vec<(f64, f64)>> {
    let (is_integer, log_z) = (fitted.model.space().is_lattice(), fitted.normalizer().ok()?.log_z);
    let places = (0..CURVE_POINTS).map(|step| low + (high - low) * (step as f64 + 0.5) / CURVE_POINTS as f64);
    let mut places: Vec<Vec<f64>> = places.map(|x| vec![if is_integer { x.round() } else { x }]).collect();
    places.dedup();
    Some(
        places.iter().zip(heights(fitted, &places, centre)).map(|(x, height)| (x[0], (height - log_z).exp())).collect(),
    )
}

//! A noise that is learned from the observations: a mixture of simple maps to a normal or an elliptical law.
//!
//! The form is chosen once, by the log-density of held-out observations, and then fitted anew for each fold. The variables
//! are first put in an order and in units of their own, so that the user's matter to nothing.

mod bounds;
mod choice;
mod clusters;
mod flow;
mod regression;
mod spline;
mod triangular;

use super::listing::{Builder, Data, Kind, NoiseListing};
use super::{Noise, NoiseSpec};
use crate::error::{Result, refuse};
use crate::message::Flag;
use crate::numeric::batch::Batch;
use crate::numeric::random::{Generator, pick, running_sums};
use crate::numeric::vector::{dot, sum};
use bounds::Bounds;
use choice::Form;
use flow::Flow;
use nalgebra::DMatrix;
use std::sync::Arc;

pub const LISTING: NoiseListing = NoiseListing {
    name: "learned",
    spec: NoiseSpec::Listed("learned"),
    is_matched: true,
    purpose: "continuous models whose variables each lie in an interval",
    suits: |space| space.kind == Kind::Real,
    build: |data| prepare(data)?(data),
    prepare: Some(prepare),
};

/// Observations that choose the form, and that fit it. More would gain little.
const CHOOSING_ROWS: usize = 2800;
const FITTING_ROWS: usize = 20_000;

/// A row for each point, so that each variable is contiguous.
type Points = DMatrix<f64>;

fn column(points: &Points, axis: usize) -> &[f64] {
    &points.as_slice()[axis * points.nrows()..][..points.nrows()]
}

fn column_mut(points: &mut Points, axis: usize) -> &mut [f64] {
    let rows = points.nrows();
    &mut points.as_mut_slice()[axis * rows..][..rows]
}

/// The mean and the standard deviation.
fn spread(values: &[f64]) -> (f64, f64) {
    let mean = sum(values) / values.len() as f64;
    (mean, (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / values.len() as f64).sqrt())
}

fn standardised(values: &[f64]) -> Vec<f64> {
    let (mean, deviation) = spread(values);
    values.iter().map(|value| (value - mean) / deviation.max(f64::MIN_POSITIVE)).collect()
}

/// About `most` of the observations, evenly spaced, with their variables in `order`.
fn observed(data: &dyn Data, most: usize, order: &[usize]) -> Result<Points> {
    if data.size().is_infinite() {
        refuse!("the learned noise is fitted to observations"; Flag::Data.given("give them with"));
    }
    let (batches, count) = (data.points()?.0, data.size() as usize);
    let kept = count.min(most.max(12 * order.len()));
    Ok(Points::from_fn(kept, order.len(), |row, k| crate::sample::coordinate(&batches, row * count / kept, order[k])))
}

/// How many successive rows are worth one independent one, were each variable an autoregression.
fn correlation_time(points: &Points) -> f64 {
    let time = |axis: usize| {
        let values = crate::sample::order::bounded(column(points, axis).to_vec());
        let correlation = (dot(&values[1..], &values) / dot(&values, &values)).clamp(0.0, 0.98);
        // Shapes and scales decorrelate about as squares do.
        (1.0 + correlation.powi(2)) / (1.0 - correlation.powi(2))
    };
    (0..points.ncols()).map(time).sum::<f64>() / points.ncols() as f64
}

fn prepare(data: &dyn Data) -> Result<Box<Builder>> {
    let given = observed(data, CHOOSING_ROWS, &Vec::from_iter(0..data.dim()))?;
    let roughness: Vec<f64> =
        (0..data.dim()).map(|axis| standardised(column(&given, axis)).iter().map(|z| z.abs()).sum()).collect();
    let mut order = Vec::from_iter(0..data.dim());
    order.sort_by(|&a, &b| roughness[a].total_cmp(&roughness[b]));
    let ends: Vec<(f64, f64)> = order.iter().map(|&axis| data.values().ends[axis]).collect();
    let form = choice::choose(&given.select_columns(&order), &ends);
    Ok(Box::new(move |data| {
        let Some(density) = Density::fit(observed(data, FITTING_ROWS, &order)?, &ends, &form) else {
            refuse!(
                "the observations are too few or too alike to learn a noise from";
                "take more", Flag::Noise.set_to("use", "gaussian")
            );
        };
        Ok(Arc::new(Learned { order: order.clone(), density }))
    }))
}

struct Density {
    bounds: Bounds,
    /// Each with its weight.
    parts: Vec<(f64, Flow)>,
}

impl Density {
    fn fit(mut points: Points, ends: &[(f64, f64)], form: &Form) -> Option<Self> {
        let (time, bounds) = (correlation_time(&points), Bounds::fit(&mut points, ends, form.bounds)?);
        let parts = match form.parts {
            1 => vec![(1.0, Flow::fit(points, form.recipe, time)?)],
            count => clusters::Mixture::grown(&points, count)?.flows(&points, form.recipe, time)?,
        };
        Some(Self { bounds, parts })
    }
}

/// The log-density of a mixture at each point.
fn mixed_log_density(parts: &[(f64, Flow)], points: &Points) -> Vec<f64> {
    let mut totals = vec![f64::NEG_INFINITY; points.nrows()];
    for (weight, flow) in parts {
        for (total, value) in totals.iter_mut().zip(flow.log_density(points.clone())) {
            // `max` turns NaN, an overflow far out, into −∞.
            let value = (value + weight.ln()).max(f64::NEG_INFINITY);
            *total = if *total == f64::NEG_INFINITY {
                value
            } else {
                total.max(value) + (-(*total - value).abs()).exp().ln_1p()
            };
        }
    }
    totals
}

struct Learned {
    order: Vec<usize>,
    density: Density,
}

impl Noise for Learned {
    fn dim(&self) -> usize {
        self.order.len()
    }

    fn log_density(&self, points: &Batch, values: &mut [f64]) {
        let mut own = Points::from_fn(points.len(), self.dim(), |row, k| points.row(self.order[k])[row]);
        let slopes = self.density.bounds.open(&mut own);
        for ((value, slope), mixed) in values.iter_mut().zip(slopes).zip(mixed_log_density(&self.density.parts, &own)) {
            *value = (slope + mixed).max(f64::NEG_INFINITY);
        }
    }

    fn sample(&self, rng: &mut Generator, points: &mut Batch) {
        let Density { bounds, parts } = &self.density;
        let shares = running_sums(parts.iter().map(|part| part.0));
        let picks: Vec<usize> = (0..points.len()).map(|_| pick(rng, &shares)).collect();
        for (index, (_, flow)) in parts.iter().enumerate() {
            let rows: Vec<usize> = (0..points.len()).filter(|&row| picks[row] == index).collect();
            let mut drawn = flow.sample(rows.len(), self.dim(), rng);
            bounds.close(&mut drawn);
            for (k, &axis) in self.order.iter().enumerate() {
                rows.iter().zip(column(&drawn, k)).for_each(|(&row, &x)| points.row_mut(axis)[row] = x);
            }
        }
    }
}

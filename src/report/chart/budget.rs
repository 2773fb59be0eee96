//! The error against ln γ at a fixed budget: Figure 3, and `gamma-opt --plot`.

use super::Chart;
use super::axis::Axis;
use super::style::{GREY, Look, Marker, label};
use crate::error::{Refusal, Result};
use crate::estimator::Estimator;
use crate::problem::Study;
use crate::report::render::digits::significant;
use crate::report::render::measure;
use crate::report::setup::Named;
use crate::theory::loss::Loss;
use crate::theory::ratio::BestRatio;
use rayon::prelude::*;

/// How far the curves reach beyond the optima, in ln γ.
const REACH: f64 = 3.5;

/// Pairs of ln γ and the error.
pub struct Curve {
    pub estimator: Named<Estimator>,
    pub points: Vec<(f64, f64)>,
    pub best: Result<(f64, f64), &'static str>,
}

/// The error is the MSE if there is a `budget`, and budget × MSE otherwise.
pub fn curves(
    problem: &Study,
    estimators: &[Named<Estimator>],
    ratios: &[Result<BestRatio>],
    budget: Option<usize>,
    count: u32,
) -> Vec<Curve> {
    let optima = || ratios.iter().flatten().map(|ratio| ratio.gamma.ln());
    let (low, high) =
        ((optima().fold(f64::MAX, f64::min) - REACH).floor(), (optima().fold(f64::MIN, f64::max) + REACH).ceil());
    let budget = budget.unwrap_or(1) as f64;
    let curve = |(estimator, ratio): (&Named<Estimator>, &Result<BestRatio>)| {
        let point = |step: u32| {
            let (ratio, log_gamma) =
                (ratio.as_ref().ok()?, low + (high - low) * f64::from(step) / f64::from(count - 1));
            let log_gamma = if estimator.value == Estimator::Ranking {
                -(-log_gamma).exp().round().max(1.0).ln()
            } else {
                log_gamma
            };
            let trace = problem.predict_by(&estimator.value, log_gamma.exp()).map_or(f64::NAN, |found| found.trace);
            Some((log_gamma, (ratio.data_cost + (-log_gamma).exp()) * trace / budget))
        };
        let best = ratio.as_ref().map(|ratio| (ratio.gamma.ln(), ratio.scaled_mse / budget)).map_err(Refusal::status);
        Curve { estimator: estimator.clone(), points: (0..count).into_par_iter().filter_map(point).collect(), best }
    };
    estimators.iter().zip(ratios).map(curve).collect()
}

pub fn chart(title: String, loss: &Loss, curves: &[Curve], budget: Option<usize>) -> Chart {
    let error = measure::error_in_words(loss);
    let y_label = budget.map_or(format!("budget × {error}"), |budget| format!("{error} at a budget of {budget}"));
    let mut chart = Chart {
        title,
        x: Axis::new("ln γ, where γ is data points per noise point", false),
        y: Axis::new(y_label, true),
        ..Chart::default()
    };
    for (position, curve) in curves.iter().enumerate() {
        if let (Ok(best), [first, .., last]) = (curve.best, &curve.points[..]) {
            let look = Look::of(&curve.estimator, position).without_marker();
            chart.x.ends = [Some(first.0), Some(chart.x.ends[1].map_or(last.0, |end| end.max(last.0)))];
            chart.add_labelled(
                look,
                curve.points.clone(),
                format!("{}\nbest γ = {}", label(&curve.estimator), significant(best.0.exp(), 3)),
            );
            chart.add(Look::mark(look.colour, Marker::Square), vec![best]);
        }
    }
    chart.legend.push((Some(Look::mark(GREY, Marker::Square)), "the best ratio".into()));
    let absent =
        curves.iter().filter_map(|curve| Some(format!("{}: {}.\n", label(&curve.estimator), curve.best.err()?)));
    chart.note(absent.collect::<String>());
    chart
}

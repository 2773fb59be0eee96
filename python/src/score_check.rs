//! Compares a hand-written score with differences of the log-density.

use crate::model::CallbackModel;
use asym::{Batch, Error, Model};

/// Relative steps. A point passes with any of them, which allows for single precision and for nearby kinks. It
/// fails only if two of them agree on another slope.
const STEPS: [f64; 7] = [1e-5, 1e-3, 2e-2, 1e-7, 1e-9, 1e-11, 1e-13];
const TOLERANCE: f64 = 1e-3;
/// Points that may sit on a kink.
const EXCUSED: f64 = 0.02;

pub fn check(model: &CallbackModel) -> asym::Result<()> {
    let Some(points) = &model.trial_points else { return Ok(()) };
    // A start of zeros and ones can hide a wrong factor.
    let start = model.parameters();
    let moved =
        |(k, value): (usize, &f64)| (if *value == 0.0 { 0.1 } else { *value }) * (1.0 + 0.1 * (k as f64 + 1.0).sin());
    let nearby: Vec<f64> = start.iter().enumerate().map(moved).collect();
    [start, nearby].iter().try_for_each(|theta| check_at(model, theta, points))
}

fn check_at(model: &CallbackModel, theta: &[f64], points: &Batch) -> asym::Result<()> {
    let (mut values, mut scores) = (vec![0.0; points.len()], Batch::new(theta.len(), points.len()));
    model.log_density_batch(theta, points, &mut values, &mut scores);
    let inside: Vec<usize> = (0..points.len()).filter(|&index| values[index].is_finite()).collect();
    let excused = (EXCUSED * inside.len() as f64) as usize;
    for (k, name) in model.parameter_names().iter().enumerate() {
        let (score, mut wrong, mut tried) = (scores.row(k), inside.clone(), Vec::<Vec<f64>>::new());
        let mut sizes: Vec<f64> = inside.iter().map(|&index| score[index].abs()).collect();
        sizes.sort_by(f64::total_cmp);
        let typical = sizes.get(sizes.len() * 3 / 4).copied().unwrap_or(0.0);
        let size = if theta[k] == 0.0 { 1.0 } else { theta[k].abs() };
        for step in STEPS.map(|share| share * size) {
            let at =
                |shift: f64| model.values(&[&theta[..k], &[theta[k] + shift], &theta[k + 1..]].concat(), &[points]);
            let slopes: Vec<f64> =
                at(step).iter().zip(at(-step)).map(|(above, below)| (above - below) / (2.0 * step)).collect();
            let agrees = |index: usize| {
                (slopes[index] - score[index]).abs() <= TOLERANCE * (slopes[index].abs() + typical) + 1e-9
            };
            wrong.retain(|&index| !(slopes[index].is_finite() && agrees(index)));
            tried.push(slopes);
            if wrong.len() <= excused {
                break;
            }
        }
        // Rounding makes a small step show no change, so zero counts only if every step gives it and one should not.
        let settled = |index: usize| {
            let slopes: Vec<f64> = tried.iter().map(|slope| slope[index]).collect();
            let is_visible = !(..=1e-4 * values[index].abs()).contains(&(score[index].abs() * size));
            let is_repeated = |&k: &usize| slopes[..k].iter().any(|other| (other / slopes[k] - 1.0).abs() < TOLERANCE);
            (0..slopes.len())
                .find(is_repeated)
                .map(|k| slopes[k])
                .or((is_visible && slopes.iter().all(|&slope| slope == 0.0)).then_some(0.0))
        };
        let wrong: Vec<(usize, f64)> = wrong.into_iter().filter_map(|index| Some((index, settled(index)?))).collect();
        if let Some(&(index, slope)) = wrong.get(excused) {
            return Err(Error::Input(format!(
                "the score of '{name}' is not the derivative of the log-density: at {} of {} points they differ, as {:.6e} does from the finite difference {slope:.6e}; correct the score",
                wrong.len(),
                inside.len(),
                score[index]
            )));
        }
    }
    Ok(())
}

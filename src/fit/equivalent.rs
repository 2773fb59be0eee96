//! Of the parameters that give one density, those nearest to the start: a scale keeps its sign, an angle stays within
//! a turn, and the parts of a mixture keep their order.

use crate::model::capabilities::Identifiability;
use crate::model::{Model, Smoothness};
use crate::numeric::batch::Batch;
use std::f64::consts::{PI, TAU};

const MOST_PARAMETERS: usize = 32;

/// A candidate, and the parameters whose signs it changes on purpose.
type Move = (Vec<f64>, Vec<usize>);

/// Other parameters than `theta`, if some that are nearer to the model's own give the same density at the `points`.
pub fn nearest(model: &dyn Model, theta: &[f64], points: &Batch) -> Option<Vec<f64>> {
    let (start, is_unknown) = (model.parameters(), model.capabilities().identifiability() == Identifiability::Unknown);
    if !(1..=MOST_PARAMETERS).contains(&theta.len()) || model.smoothness() == Smoothness::Linear || !is_unknown {
        return None;
    }
    let heights = |theta: &[f64]| {
        let mut values = vec![f64::NAN; points.len()];
        model.log_density_anywhere(theta, std::slice::from_ref(points), &mut values);
        values
    };
    let fitted = heights(theta);
    let is_same = |other: &[f64]| {
        let other = heights(other);
        let is_offset =
            |(a, b): (&f64, &f64)| (b - a - (other[0] - fitted[0])).abs() <= 1e-9 * (1.0 + a.abs() + fitted[0].abs());
        fitted.iter().zip(&other).all(is_offset)
    };
    let shifted = |theta: &[f64], k: usize, step: f64| [&theta[..k], &[theta[k] + step], &theta[k + 1..]].concat();
    // A parameter that does nothing has every period.
    let period = |k: usize| {
        [PI, TAU]
            .into_iter()
            .find(|&period| is_same(&shifted(theta, k, period)))
            .filter(|_| !is_same(&shifted(theta, k, 1.0)))
    };
    let periods: Vec<Option<f64>> = (0..theta.len()).map(period).collect();
    let wrapped = |mut theta: Vec<f64>| {
        for (k, period) in periods.iter().enumerate().filter_map(|(k, period)| Some((k, (*period)?))) {
            theta[k] -= period * ((theta[k] - start[k]) / period).round();
        }
        theta
    };
    let distance = |theta: &[f64]| theta.iter().zip(&start).map(|(a, b)| (a - b).powi(2)).sum::<f64>();

    let mut best = wrapped(theta.to_vec());
    for _ in 0..2 * theta.len() {
        let is_nearer = |(other, negated): &Move| {
            // A start of zero counts as positive.
            let restored: f64 = negated.iter().map(|&k| (other[k] * (start[k] + 0.0).signum()).signum()).sum();
            restored > 0.0 || (restored == 0.0 && distance(other) < (1.0 - 1e-9) * distance(&best))
        };
        let moves = sign_changes(&best, &periods).into_iter().chain(relabellings(&best, &model.parameter_names()));
        match moves
            .map(|(other, negated)| (wrapped(other), negated))
            .find(|other| is_nearer(other) && is_same(&other.0))
        {
            Some((other, _)) => best = other,
            None => break,
        }
    }
    (best != theta).then_some(best)
}

/// One parameter negated: alone, with another, or with an angle that makes half its turn.
fn sign_changes(theta: &[f64], periods: &[Option<f64>]) -> Vec<Move> {
    let mut moves = Vec::new();
    for k in (0..theta.len()).filter(|&k| periods[k].is_none()) {
        let mut negated = theta.to_vec();
        negated[k] = -theta[k];
        moves.push((negated.clone(), vec![k]));
        for j in (0..theta.len()).filter(|&j| j > k || periods[j].is_some()) {
            let mut both = negated.clone();
            both[j] = periods[j].map_or(-theta[j], |period| theta[j] + period / 2.0);
            moves.push((both, if periods[j].is_some() { vec![k] } else { vec![k, j] }));
        }
    }
    moves
}

/// The parameters that end in one number exchanged with those that end in another, and perhaps a weight or its
/// log-odds turned round.
fn relabellings(theta: &[f64], names: &[String]) -> Vec<Move> {
    let parts: Vec<(&str, &str)> = names
        .iter()
        .map(|name| name.split_at(name.trim_end_matches(|c: char| c.is_ascii_digit() || c == ']').len()))
        .collect();
    let mut labels: Vec<&str> = parts.iter().map(|part| part.1).filter(|label| !label.is_empty()).collect();
    labels.sort_unstable();
    labels.dedup();
    let mut moves = Vec::new();
    for (a, b) in labels.iter().flat_map(|&a| labels.iter().filter(move |&&b| b < a).map(move |&b| (a, b))) {
        let partner = |&(stem, label): &(&str, &str)| {
            let other = [(a, b), (b, a)].into_iter().find(|pair| pair.0 == label)?.1;
            parts.iter().position(|&part| part == (stem, other))
        };
        let partners: Vec<Option<usize>> = parts.iter().map(partner).collect();
        let swapped: Vec<f64> = (0..theta.len()).map(|k| theta[partners[k].unwrap_or(k)]).collect();
        for k in (0..theta.len()).filter(|&k| partners[k].is_none() && labels.len() <= 4) {
            moves.extend(
                [1.0 - theta[k], -theta[k]]
                    .map(|turned| ([&swapped[..k], &[turned], &swapped[k + 1..]].concat(), Vec::new())),
            );
        }
        moves.push((swapped, Vec::new()));
    }
    moves
}

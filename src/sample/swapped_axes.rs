//! Energies that are filed under the state in which they were evaluated, in place of the one that drew them.
//!
//! The energies of one sample depend on each other. Those of different states' samples do not, or no more than that.

use super::order::bounded;
use crate::numeric::vector::dot;
use crate::rules;

const FEWEST_SAMPLES: usize = 20;
const MOST_SAMPLES: usize = 2000;
const MOST_STRETCHES: usize = 8;

fn correlation(a: &[f64], b: &[f64]) -> f64 {
    Some((dot(a, b) / (dot(a, a) * dot(b, b)).sqrt()).abs()).filter(|value| value.is_finite()).unwrap_or(0.0)
}

/// `energies` gives those of one state's samples in another.
pub fn are_swapped<'a>(counts: &[usize], energies: impl Fn(usize, usize) -> &'a [f64]) -> bool {
    let sampled: Vec<usize> = (0..counts.len()).filter(|&state| counts[state] >= FEWEST_SAMPLES).collect();
    let stretches: Vec<&[usize]> =
        sampled.windows(sampled.len().clamp(2, 3)).step_by(sampled.len() / MOST_STRETCHES + 1).collect();
    let Some(length) = stretches.iter().copied().flatten().map(|&state| counts[state].min(MOST_SAMPLES)).min() else {
        return false;
    };
    // Slow chains are correlated by chance, which their steps are not. Replicas that swap have correlated steps.
    [false, true].into_iter().all(|of_steps| {
        let series = |drawn: usize, evaluated: usize| {
            let values = &energies(drawn, evaluated)[..length];
            bounded(if of_steps { values.windows(2).map(|pair| pair[1] - pair[0]).collect() } else { values.into() })
        };
        let (mut within, mut between, mut count) = (0.0, 0.0, 0.0);
        for states in &stretches {
            let all: Vec<Vec<Vec<f64>>> =
                states.iter().map(|&a| states.iter().map(|&b| series(a, b)).collect()).collect();
            for (a, b) in (0..all.len()).flat_map(|a| (0..all.len()).map(move |b| (a, b))).filter(|(a, b)| a != b) {
                let others = |own: usize| (0..all.len()).filter(move |&other| other != own);
                within += others(b).map(|c| correlation(&all[a][b], &all[a][c])).fold(0.0, f64::max);
                between += others(a).map(|c| correlation(&all[a][b], &all[c][b])).fold(0.0, f64::max);
                count += 1.0;
            }
        }
        let (factor, errors) = rules::SWAPPED_AXES;
        between > factor * within + errors * count / (length as f64 * count / 2.0).sqrt()
    })
}

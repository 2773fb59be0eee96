//! Rows with weights, in groups, and on one clock.

use crate::support::{LOG_Z, assert_close, assert_covers, autoregression, log_z_score, normals};
use asym::nalgebra::DMatrix;
use asym::{Energies, Error, Fit, Formula, NoiseSize, Observations, Problem, RowOrder};

const ESTIMATORS: [&str; 3] = ["nce", "ml", "score-matching"];

/// The standard normal has a = 0 and b = −1/2.
fn fit(estimator: &str, seed: u64, observations: &Observations) -> Fit {
    let problem = Problem::new(Formula::new("a*x + b*x^2", &[("a", 0.0), ("b", -0.5)]).unwrap());
    problem.seed(seed).fit_by(&estimator.parse().unwrap(), NoiseSize::Ratio(0.5), observations).unwrap()
}

fn column(values: &[f64]) -> Observations {
    Observations::new(DMatrix::from_column_slice(values.len(), 1, values))
}

#[test]
fn an_importance_sample_is_covered_by_every_estimator() {
    for estimator in ["nce", "score-matching"] {
        let score = |seed: u64| {
            let draws = normals(seed, 1000, 1.0, 1.5);
            let weights: Vec<f64> = draws.iter().map(|x| (0.5 * (((x - 1.0) / 1.5).powi(2) - x * x)).exp()).collect();
            let found = fit(estimator, seed, &column(&draws).weights(&weights).unwrap());
            assert_eq!(found.warnings, [""; 0], "{seed}");
            let of_log_z = found.c_std_error.map(|_| log_z_score(&found, LOG_Z));
            [found.estimate[0] / found.std_error[0]].into_iter().chain(of_log_z)
        };
        assert_covers(estimator, (0..400).flat_map(score));
    }
}

#[test]
fn equal_weights_change_nothing_and_whole_ones_act_as_copies() {
    let draws = normals(1, 700, 0.0, 1.0);
    for estimator in ESTIMATORS {
        let [plain, equal] =
            [column(&draws), column(&draws).weights(&[7.0; 700]).unwrap()].map(|rows| fit(estimator, 1, &rows));
        assert_close(equal.estimate[1], plain.estimate[1], 1e-7);
        assert_close(equal.std_error[1], plain.std_error[1], 1e-6);
    }
    let weights: Vec<f64> = (0..700).map(|row| if row < 300 { 2.0 } else { 1.0 }).collect();
    let copies = fit("ml", 1, &column(&[&draws[..], &draws[..300]].concat()));
    assert_close(fit("ml", 1, &column(&draws).weights(&weights).unwrap()).estimate[1], copies.estimate[1], 1e-7);
}

#[test]
fn twelve_groups_are_covered_where_independent_rows_would_not_be() {
    let labels: Vec<usize> = (0..600).map(|row| row % 12).collect();
    let (mut grouped, mut plain) = (0, 0);
    for seed in 0..400 {
        let (shared, noise) = (normals(seed, 12, 0.0, 0.6), normals(seed + 1000, 600, 0.0, 0.8));
        let rows = column(&Vec::from_iter(labels.iter().zip(noise).map(|(&group, x)| shared[group] + x)));
        let covers = |rows: &Observations| {
            let (low, high) = fit("nce", seed, rows).intervals()[0];
            usize::from(low < 0.0 && 0.0 < high)
        };
        (grouped, plain) = (grouped + covers(&rows.clone().groups(&labels).unwrap()), plain + covers(&rows));
    }
    assert!((368..=390).contains(&grouped) && plain < 240, "{grouped} and {plain} of 400");
}

#[test]
fn states_on_one_clock_are_covered() {
    // Four unit normals, whose samples all follow one slow variable.
    let score = |seed: u64, order: RowOrder| {
        let slow = autoregression(seed, 2000, 0.8);
        let points: Vec<f64> = (0..4).flat_map(|state| slow.iter().map(move |x| x + f64::from(state))).collect();
        let values = (0..4).flat_map(|state| points.iter().map(move |x| 0.5 * (x - f64::from(state)).powi(2)));
        let energies = Energies::new(["a", "b", "c", "d"].map(String::from).into(), &[2000; 4], values.collect());
        let found = energies.unwrap().rows(order).fit().unwrap();
        found.free_energy[3] / found.std_error[3]
    };
    assert_covers("coupled", (0..400).map(|seed| score(seed, RowOrder::Coupled)));
    assert!((0..100).filter(|&seed| score(seed, RowOrder::Chains).abs() < 1.96).count() < 85);
}

#[test]
fn bad_weights_and_groups_are_refused_by_name() {
    let refusal = |outcome: Result<Observations, Error>| outcome.unwrap_err().to_string();
    let rows = || column(&[0.1, 0.2, 0.3]);
    assert!(refusal(rows().weights(&[1.0, 2.0])).contains("2 weights for 3"));
    for bad in [0.0, -1.0, f64::NAN, f64::INFINITY] {
        assert!(refusal(rows().weights(&[1.0, bad, 1.0])).contains("row 2"));
    }
    assert!(refusal(rows().groups(&[4, 4, 4])).contains("one group"));
}

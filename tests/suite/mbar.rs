//! Free energies from samples of several states.

use crate::support::{
    Scratch, assert_close, assert_covers, assert_verdict, autoregression, number, numbers, run, spread,
};
use asym::{Energies, Error, FreeEnergies, Gaussian, Nonlinearity, Problem, RowOrder, Table};
use rayon::prelude::*;

/// Unit normals with these means, whose free energies are all zero: the energies in each state of all samples.
pub fn normal_states(means: &[f64], counts: &[usize], rho: f64, seed: u64) -> Vec<Vec<f64>> {
    let draw = |k: usize| autoregression(1000 * seed + k as u64, counts[k], rho).into_iter().map(move |x| x + means[k]);
    let points: Vec<f64> = (0..means.len()).flat_map(draw).collect();
    means.iter().map(|mean| points.iter().map(|x| 0.5 * (x - mean).powi(2)).collect()).collect()
}

pub fn energies(rows: &[Vec<f64>], counts: &[usize]) -> Energies {
    Energies::new((0..counts.len()).map(|k| format!("s{k}")).collect(), counts, rows.concat()).unwrap()
}

fn replicates(means: &[f64], counts: &[usize], rho: f64, count: u64) -> Vec<FreeEnergies> {
    (0..count)
        .into_par_iter()
        .map(|seed| energies(&normal_states(means, counts, rho, seed), counts).fit().unwrap())
        .collect()
}

pub fn z_scores(fits: &[FreeEnergies], state: usize) -> impl Iterator<Item = f64> {
    fits.iter().map(move |fit| fit.free_energy[state] / fit.std_error[state])
}

#[test]
fn simulated_ladders_show_the_predicted_variance_and_raise_no_false_alarm() {
    let path = Problem::new(Gaussian::mean(0.0).unwrap()).noise("model:theta=8".parse().unwrap()).path().unwrap();
    let ladder = path.best(5).unwrap();
    let fits =
        replicates(&ladder.temperatures.iter().map(|t| 8.0 * (1.0 - t)).collect::<Vec<_>>(), &[500; 5], 0.0, 1500);
    let (_, deviation) = spread(&fits.iter().map(|fit| fit.free_energy[4]).collect::<Vec<_>>());
    assert_close(2500.0 * deviation.powi(2), ladder.variance, 0.12);
    assert_close(fits.iter().map(|fit| 2500.0 * fit.std_error[4].powi(2)).sum::<f64>() / 1500.0, ladder.variance, 0.01);
    assert_covers("independent states", z_scores(&fits, 4));
    assert!(fits.iter().filter(|fit| !fit.warnings.is_empty()).count() < 15);
}

#[test]
fn intervals_cover_on_chains_with_unequal_counts_and_unsampled_states() {
    for (rho, size) in [(0.5, 500), (0.9, 1500), (0.98, 5000)] {
        let fits = replicates(&[0.0, 1.5, 3.0, 3.7, 4.5, 6.0], &[size, 2 * size, size, 0, size, size / 2], rho, 600);
        [3, 5]
            .into_iter()
            .for_each(|state| assert_covers(&format!("rho {rho}, state {state}"), z_scores(&fits, state)));
        let alarms = fits.iter().flat_map(|fit| &fit.warnings).filter(|warning| warning.contains("contradict")).count();
        assert!(alarms < 6, "{alarms}");
    }
}

#[test]
fn states_of_one_or_two_samples_have_errors_too() {
    let means: Vec<f64> = (0..60).map(|k| 0.04 * f64::from(k)).collect();
    assert_covers("few samples", z_scores(&replicates(&means, &[1, 2].repeat(30), 0.0, 600), 59));
}

#[test]
fn two_states_give_what_a_table_gives() {
    for (rho, order) in [(0.0, RowOrder::Independent), (0.8, RowOrder::Chains), (0.8, RowOrder::Auto)] {
        let rows = normal_states(&[0.0, 2.0], &[900, 1300], rho, 1);
        let ratios: Vec<[f64; 1]> = rows[0].iter().zip(&rows[1]).map(|(noise, model)| [noise - model]).collect();
        let bridge = Table::new(Vec::new(), &ratios[900..], &ratios[..900])
            .unwrap()
            .rows(order)
            .fit(&Nonlinearity::Nce)
            .unwrap();
        let found = energies(&rows, &[900, 1300]).rows(order).fit().unwrap();
        assert!((found.free_energy[1] + bridge.log_z).abs() < 1e-9);
        assert_close(found.std_error[1], bridge.std_error[0], 1e-7);
        assert_close(found.variance_share[0], bridge.noise_share[0], 1e-7);
    }
}

#[test]
fn huge_offsets_and_walls_do_not_stop_a_cold_start() {
    let (counts, offsets) = ([0, 400, 30, 2000, 400], [5e5, -3e6, 800.0, 1e6, -2e3]);
    let mut rows = normal_states(&[0.5, 0.0, 1.5, 3.0, 5.0], &counts, 0.0, 2);
    let plain = energies(&rows, &counts).fit().unwrap();
    for (k, row) in rows.iter_mut().enumerate() {
        let wall = if k % 2 == 0 { 1e20 } else { f64::INFINITY };
        row.iter_mut().enumerate().for_each(|(n, energy)| {
            *energy = if *energy > 25.0 { wall } else { *energy + offsets[k] + 100.0 * n as f64 }
        });
    }
    let moved = energies(&rows, &counts).fit().unwrap();
    for k in 1..5 {
        assert!((moved.free_energy[k] - plain.free_energy[k] - (offsets[k] - offsets[0])).abs() < 1e-6);
        assert_close(moved.std_error[k], plain.std_error[k], 1e-6);
    }
}

#[test]
fn states_that_are_apart_are_named_and_get_no_number() {
    let apart = energies(&normal_states(&[0.0, 40.0, 1.0, 41.0, 1e4], &[200; 5], 0.0, 3), &[200; 5]).fit().unwrap_err();
    assert!(
        matches!(&apart, Error::Unreliable(cause) if cause.contains("('s0', 's2'), ('s1', 's3'), ('s4')")),
        "{apart}"
    );
    for far in [7.0, 1e9] {
        let beyond =
            energies(&normal_states(&[0.0, 1.0, far], &[200, 200, 0], 0.0, 3), &[200, 200, 0]).fit().unwrap_err();
        assert!(beyond.to_string().contains("do not cover 's2'"), "{beyond}");
    }
}

#[test]
fn the_weakest_link_is_found_and_wrong_units_are_noticed() {
    let mut rows = normal_states(&[0.0, 1.0, 5.0, 6.0], &[1000; 4], 0.0, 4);
    let found = energies(&rows, &[1000; 4]).fit().unwrap();
    assert_eq!(found.weakest_link.unwrap().states, (1, 2));
    assert!(found.variance_share[1] + found.variance_share[2] > 0.7 && found.warnings.is_empty());
    assert!((found.overlap.column_sum().add_scalar(-1.0)).amax() < 1e-9);
    rows.iter_mut().flatten().for_each(|energy| *energy /= 2.49);
    assert!(energies(&rows, &[1000; 4]).fit().unwrap().warnings[0].contains("contradict"));
}

/// The rows of three states in turn, under a header.
fn text(names: [&str; 3], labels: [&str; 3]) -> String {
    let rows = normal_states(&[0.0, 1.0, 2.0], &[50; 3], 0.0, 5);
    let line = |n: usize| format!("{},{},{},{}\n", labels[n / 50], rows[0][n], rows[1][n], rows[2][n]);
    format!("state,{}\n", names.join(",")) + &(0..150).map(|k| line(k % 3 * 50 + k / 3)).collect::<String>()
}

#[test]
fn a_state_is_named_or_counted_and_doubt_is_voiced() {
    let expected = energies(&normal_states(&[0.0, 1.0, 2.0], &[50; 3], 0.0, 5), &[50; 3]).fit().unwrap().free_energy;
    let (words, counted, lambdas, from_one) =
        (["cold", "warm", "hot"], ["0", "1", "2"], ["0.0", "0.25", "1.0"], ["1", "2", "3"]);
    for (names, labels) in [
        (words, words),
        (words, counted),
        (counted, counted),
        (lambdas, ["0", "0.25", "1"]),
        (lambdas, counted),
        (from_one, from_one),
    ] {
        let done = Scratch::with("u.csv", text(names, labels)).run("mbar --table u.csv --format json");
        assert_eq!(
            (numbers(&done.results()[0], "free_energy"), done.stderr.as_str()),
            (expected.clone(), ""),
            "{names:?}"
        );
    }
    let scratch = Scratch::with("u.csv", text(words, words));
    let ends = scratch.run("mbar --table u.csv --columns cold,hot --format json");
    assert!(ends.stderr.contains("50 rows") && numbers(&ends.results()[0], "n_samples") == [50.0, 50.0]);
    assert_eq!(scratch.run("mbar --table u.csv --format csv").stdout.lines().count(), 4);
    Scratch::with("u.csv", text(words, from_one)).run("mbar --table u.csv").assert_refused(&["line 4", "state"]);
    Scratch::with("u.csv", text(words, words) + "hot,1,2,inf\n")
        .run("mbar --table u.csv")
        .assert_refused(&["line 152", "impossible"]);
    Scratch::with("u.csv", text(words, words) + "hot,-inf,2,1\n")
        .run("mbar --table u.csv")
        .assert_refused(&["line 152"]);
    run("mbar --table bridge.csv").assert_refused(&["no column is named state"]);
    let apart = Scratch::with("u.csv", "state,a,b\n".to_string() + &"a,0,inf\nb,1e20,0\n".repeat(20));
    assert_verdict(&apart.first("mbar --table u.csv"), "unreliable", "('a'), ('b')");
    assert_eq!(apart.run("mbar --table u.csv").code, Some(1));
}

/// The values are pymbar's, for four harmonic states of which one has no samples.
#[test]
fn pymbar_s_arrays_give_its_results() {
    let expected: serde_json::Value = serde_json::from_str(include_str!("../data/numpy/states.json")).unwrap();
    for file in ["states.npz", "states_fortran.npz"] {
        let found = crate::support::first(&format!("mbar --table numpy/{file} --rows independent"));
        for k in 1..4 {
            assert!((numbers(&found, "free_energy")[k] - numbers(&expected, "free_energy")[k]).abs() < 1e-9);
            assert_close(numbers(&found, "std_error")[k], numbers(&expected, "std_error")[k], 0.05);
        }
        assert_close(found["overlap"][0][1].as_f64().unwrap(), number(&expected, "first_overlap"), 1e-8);
    }
}

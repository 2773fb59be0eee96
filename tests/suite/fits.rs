//! Real estimations against Theorem 3.

use crate::support::{assert_verdict, first, number, results, run};
use asym::{Ica, Mixing, Nonlinearity, Problem, Start};

fn assert_verified(flags: &str) {
    for entry in results(&format!("verify --n-data 20000 --replicates 200 {flags}")) {
        assert!((0.85..=1.2).contains(&number(&entry, "ratio")), "{flags}: {entry}");
        assert!((0.92..=0.975).contains(&number(&entry, "coverage")), "{flags}: {entry}");
        assert_eq!(entry["failed"], 0, "{flags}");
    }
}

#[test]
fn super_gaussian_fits_match_the_prediction() {
    assert_verified("--nonlin nc,invis");
    assert_verified("--nonlin nc,invis --gamma 2 --mixing mixing.csv --start cold");
}

#[test]
fn sub_gaussian_fits_match_the_prediction() {
    assert_verified("--nonlin nc,is --alpha 3");
    assert_verified("--nonlin nc,is --alpha 3 --gamma 2 --mixing random --start cold");
}

#[test]
fn fits_under_the_optimal_noises_match_the_prediction() {
    assert_verified("--nonlin is,nce --noise optimal");
}

/// These have few parameters, so it takes more replicates to pin the ratio to the same band.
#[test]
fn fits_of_other_models_match_the_prediction() {
    let models = [
        "--log-density=a*x^2-b*x^4 --param a=2,b=1 --start cold",
        "--model boltzmann --weights weights.csv --gamma 0.5 --start cold",
        "--model gauss-var --normalized --noise model:theta=4",
        "--model gauss-var --noise optimal --gamma 4",
        "--dim 1 --nonlin fitted:fitted-v1.json",
    ];
    for flags in models {
        let entry = first(&format!("verify --n-data 4000 --replicates 1000 {flags}"));
        assert!(
            (0.85..=1.2).contains(&number(&entry, "ratio")) && (0.92..=0.975).contains(&number(&entry, "coverage")),
            "{flags}: {entry}"
        );
        assert_eq!(entry["failed"], 0, "{flags}");
    }
}

#[test]
fn a_cold_start_reaches_the_same_optimum() {
    // In standard errors. With kinks, the objective itself is rough on about this scale.
    for (alpha, nonlinearity, allowed) in
        [(1.0, Nonlinearity::Nc, 0.15), (1.0, Nonlinearity::InvIs, 0.15), (3.0, Nonlinearity::Is, 1e-5)]
    {
        for seed in 0..20 {
            let problem = Problem::new(Ica::new(alpha, Mixing::random(4, seed).unwrap()).unwrap()).seed(seed);
            let [warm, cold] =
                [Start::Truth, Start::Cold].map(|start| problem.simulate(&nonlinearity, 1.0, 20_000, start).unwrap());
            let gaps = warm
                .estimate
                .iter()
                .zip(&cold.estimate)
                .zip(&warm.std_error)
                .map(|((a, b), error)| (a - b).abs() / error);
            let gap = gaps.fold(0.0, f64::max);
            assert!(gap < allowed, "{nonlinearity}, seed {seed}: {gap}");
        }
    }
}

#[test]
fn a_diverging_fit_is_failed_and_counted() {
    for seed in 0..10 {
        let fit = run(&format!("fit --nonlin po --n-data 3000 --seed {seed} --format json"));
        assert_verdict(&fit.results()[0], "failed", "the fit");
        assert_eq!(fit.code, Some(1));
    }
    let entries = results("verify --nonlin po,is --n-data 1000,2000 --replicates 10");
    assert_eq!(entries.iter().map(|entry| number(entry, "failed")).collect::<Vec<_>>(), [10.0, 10.0, 0.0, 0.0]);
    assert!(entries.iter().all(|entry| entry["status"] == "infinite" && entry["predicted_mse"].is_null()));
    assert!(entries[0]["observed_mse"].is_null() && entries[2]["observed_mse"].is_number());
}

#[test]
fn no_standard_error_is_given_where_none_exists() {
    assert_verdict(&first("fit --nonlin is --n-data 3000"), "unreliable", "infinite variance");
    assert_verdict(&first("fit --alpha 2 --n-data 3000"), "singular", "rotations");
    assert_verdict(&first("fit --log-density=-a*b*x^2 --param a=1,b=2 --n-data 3000"), "singular", "'a', 'b'");
}

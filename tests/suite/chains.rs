//! Samples from Markov chains.

use crate::support::{
    LOG_Z, Scratch, assert_close, assert_covers, autoregression, log_ratio, log_z_score, normals, number,
};
use asym::nalgebra::{DMatrix, DVector};
use asym::{Formula, Generator, NoiseSize, Nonlinearity, Observations, Problem, RowOrder, Table};
use rand::{RngExt, SeedableRng};
use serde_json::Value;

/// These data against as many independent points from N(0.5, 1.5²), with the first `scores` of x and x².
fn table(data: &[f64], seed: u64, scores: usize) -> Table {
    let rows = |values: &[f64]| {
        values.iter().map(|&x| [log_ratio(x, 0.5, 1.5), x, x * x][..=scores].to_vec()).collect::<Vec<_>>()
    };
    let names = ["a", "b"][..scores].iter().map(|name| name.to_string()).collect();
    Table::new(names, &rows(data), &rows(&normals(seed + 1_000_000, data.len(), 0.5, 1.5))).unwrap()
}

/// Data rows with the given cells before their log-ratio, and noise rows with as many empty ones.
fn save(header: &str, data: impl Iterator<Item = (String, f64)>) -> Scratch {
    let data: String = data.map(|(cells, x)| format!("{cells}data,{}\n", log_ratio(x, 0.5, 1.5))).collect();
    let blanks = ",".repeat(header.matches(',').count());
    let noise = normals(99, 2000, 0.5, 1.5).into_iter().map(|x| format!("{blanks}noise,{}\n", log_ratio(x, 0.5, 1.5)));
    Scratch::with("t.csv", format!("{header}source,log_ratio\n{data}{}", noise.collect::<String>()))
}

fn warns(entry: &Value, phrase: &str) -> bool {
    entry["warnings"].to_string().contains(phrase)
}

#[test]
fn intervals_cover_from_independent_rows_to_sticky_chains() {
    for (rho, rows) in [(0.0, 1000), (0.5, 1000), (0.8, 2000), (0.95, 4000), (0.99, 20_000)] {
        let mut alarms = 0;
        let score = |seed: u64| {
            let fit = table(&autoregression(seed, rows, rho), seed, 0).fit(&Nonlinearity::Nce).unwrap();
            alarms += usize::from(fit.warnings.iter().any(|warning| !warning.contains("serially")));
            log_z_score(&fit, LOG_Z)
        };
        assert_covers(&format!("rho {rho}"), (0..1000).map(score));
        assert!(alarms < 10, "rho {rho}: {alarms} false alarms");
    }
}

#[test]
fn the_covariance_of_a_chain_holds_for_a_contrast_too() {
    let contrast = DVector::from_vec(vec![0.0, 1.0, 1.0]);
    let score = |seed: u64| {
        let fit = table(&autoregression(seed, 4000, 0.9), seed, 2).fit(&Nonlinearity::Nce).unwrap();
        (fit.estimate[1] + fit.estimate[2] + LOG_Z) / (&fit.covariance * &contrast).dot(&contrast).sqrt()
    };
    assert_covers("b + c", (0..600).map(score));
}

#[test]
fn the_error_of_a_prediction_holds_for_chains() {
    let formula = Formula::new("a*x + b*x^2", &[("a", 0.0), ("b", -0.5)]).unwrap();
    let exact = Problem::new(formula).noise("gaussian:mean=0.5,sd=1.5".parse().unwrap());
    let exact = exact.predict(&Nonlinearity::Nce, 1.0).unwrap().trace;
    let score = |seed: u64| {
        let found = Problem::from_table(table(&autoregression(seed, 4000, 0.9), seed, 2))
            .predict(&Nonlinearity::Nce, 1.0)
            .unwrap();
        (found.trace - exact) / found.error
    };
    assert_covers("trace", (0..600).map(score));
}

/// Regression with unit noise and a standard normal prior on three coefficients, so that y is Gaussian.
#[test]
fn a_marginal_likelihood_from_random_walk_metropolis_is_covered() {
    let design = DMatrix::from_vec(40, 3, normals(1, 120, 0.0, 1.0));
    let response = &design * DVector::from_vec(vec![1.0, -0.5, 0.2]) + DVector::from_vec(normals(2, 40, 0.0, 1.0));
    let log_joint =
        |beta: &DVector<f64>| -0.5 * ((&response - &design * beta).norm_squared() + beta.norm_squared()) - 43.0 * LOG_Z;
    let marginal = (&design * design.transpose() + DMatrix::identity(40, 40)).cholesky().unwrap();
    let exact = -0.5 * (response.dot(&marginal.solve(&response)) + marginal.ln_determinant()) - 40.0 * LOG_Z;
    let centre = (design.tr_mul(&design) + DMatrix::identity(3, 3)).try_inverse().unwrap() * design.tr_mul(&response);
    let row = |beta: &DVector<f64>| {
        [log_joint(beta) + 0.5 * (beta - &centre).norm_squared() / 0.04 + 3.0 * (0.2_f64.ln() + LOG_Z)]
    };
    let score = |seed: u64| {
        let (mut rng, mut here) = (Generator::seed_from_u64(seed), centre.clone());
        let jump = |rng: &mut Generator, size: f64| {
            DVector::from_fn(3, |_, _| size * rng.sample::<f64, _>(rand_distr::StandardNormal))
        };
        let mut chain = Vec::new();
        for _ in 0..4500 {
            let proposal = &here + jump(&mut rng, 0.2);
            if rng.random::<f64>().ln() < log_joint(&proposal) - log_joint(&here) {
                here = proposal;
            }
            chain.push(row(&here));
        }
        let noise: Vec<_> = (0..4000).map(|_| row(&(&centre + jump(&mut rng, 0.2)))).collect();
        log_z_score(&Table::new(Vec::new(), &chain[500..], &noise).unwrap().fit(&Nonlinearity::Nce).unwrap(), exact)
    };
    assert_covers("metropolis", (0..600).map(score));
}

#[test]
fn independent_and_sorted_rows_are_no_chain() {
    assert!((0..1000).filter(|&seed| table(&normals(seed, 500, 0.0, 1.0), seed, 2).has_chains()).count() <= 5);
    let values = normals(0, 3000, 0.0, 1.0);
    let sorted = |key: &dyn Fn(f64) -> f64| {
        let mut values = values.clone();
        values.sort_by(|&a, &b| key(a).total_cmp(&key(b)));
        values
    };
    let error = table(&values, 0, 0).fit(&Nonlinearity::Nce).unwrap().std_error[0];
    for rows in [sorted(&|x| x), sorted(&|x| -log_ratio(x, 0.5, 1.5))] {
        assert_close(table(&rows, 0, 0).fit(&Nonlinearity::Nce).unwrap().std_error[0], error, 1e-9);
        assert!(!table(&rows, 0, 2).has_chains());
    }
}

#[test]
fn chains_are_found_however_the_file_lays_them_out() {
    let chains: Vec<Vec<f64>> = (0..8).map(|seed| autoregression(seed, 1000, 0.9)).collect();
    let cells = |order: fn(usize) -> (usize, usize), label: fn(usize, usize) -> String| {
        let chains = &chains;
        (0..8000).map(order).map(move |(chain, draw)| (label(chain, draw), chains[chain][draw]))
    };
    let (by_chain, by_draw) = (|row: usize| (row / 1000, row % 1000), |row: usize| (row % 8, row / 8));
    let labelled = save("chain,", cells(by_chain, |chain, _| format!("{chain},")));
    let expected = labelled.first("fit --table t.csv");
    assert!(expected["rows"] == "chains" && expected["parameters"] == serde_json::json!(["c"]));
    assert!((300.0..1200.0).contains(&number(&expected, "effective_data")) && expected["effective_noise"] == 2000.0);
    let layouts = [
        save("chain,", cells(by_draw, |chain, _| format!("run {},", "abcdefgh".chars().nth(chain).unwrap()))),
        save(
            ".chain,.iteration,",
            cells(|row| (row % 8, row / 8 * 377 % 1000), |chain, draw| format!("{chain},{draw},")),
        ),
        save("draw,", cells(by_chain, |_, draw| format!("{draw},"))),
        save("", cells(by_draw, |_, _| String::new())),
    ];
    for scratch in layouts {
        assert_close(
            number(&scratch.first("fit --table t.csv"), "c_std_error"),
            number(&expected, "c_std_error"),
            1e-6,
        );
    }
    let independent = labelled.first("fit --table t.csv --rows independent");
    assert!(independent["rows"] == "independent" && independent["log_z"] == expected["log_z"]);
    assert!(number(&independent, "c_std_error") < 0.8 * number(&expected, "c_std_error"));
    assert!(labelled.run("mse --table t.csv --nonlin nce").stdout.contains("As chains"));
}

#[test]
fn short_or_disagreeing_chains_are_named() {
    let short = save("", autoregression(0, 600, 0.99).into_iter().map(|x| (String::new(), x)));
    let shifted = |row: usize, x: f64| (format!("{},", row / 1000), if row < 1000 { x + 1.5 } else { x });
    let apart = save("chain,", autoregression(0, 4000, 0.5).into_iter().enumerate().map(|(row, x)| shifted(row, x)));
    assert!(warns(&short.first("fit --table t.csv"), "too short"));
    for command in ["fit", "mse --nonlin nce"] {
        assert!(warns(&apart.first(&format!("{command} --table t.csv")), "chains disagree"), "{command}");
    }
}

#[test]
fn observations_are_chains_only_when_told() {
    let problem = Problem::new(Formula::new("-(x-m)^2/2", &[("m", 0.0)]).unwrap());
    let fit = |seed: u64, order: RowOrder| {
        let observations = Observations::new(DMatrix::from_vec(3000, 1, autoregression(seed, 3000, 0.9))).rows(order);
        problem.seed(seed).fit_with(&Nonlinearity::Nce, NoiseSize::Ratio(1.0), &observations).unwrap()
    };
    assert_covers(
        "mean",
        (0..500).map(|seed| fit(seed, RowOrder::Chains)).map(|fit| fit.estimate[0] / fit.std_error[0]),
    );
    let (warned, plain) = (fit(0, RowOrder::Auto), fit(0, RowOrder::Independent));
    assert!(warned.std_error == plain.std_error && warned.warnings[0].contains("--rows chains") && !warned.chains);
}

//! Densities on the circle, the sphere and the simplex.

use crate::support::{
    Scratch, assert_all_close, assert_close, assert_verdict, example, first, normals, number, numbers, results, run,
    warns,
};
use serde_json::Value;
use statrs::function::gamma::ln_gamma;
use std::f64::consts::{PI, TAU};

const FISHER: &str = "--log-density a*x1+b*x2+k*x3 --param a=0,b=0,k=1";
const DIRICHLET: &str = "--log-density '(a-1)*log(x1)+(b-1)*log(x2)+(g-1)*log(x3)' --param a=2,b=3,g=4";
const MISES: &str = "--log-density 'k*cos(x-m)' --param k=2,m=3 --support circle";

fn draws(model: &str, count: usize) -> Vec<Vec<f64>> {
    serde_json::from_value(first(&format!("sample {model} --n-data {count}"))["draws"].clone()).unwrap()
}

fn file(rows: &[Vec<f64>], cell: impl Fn(f64) -> String) -> Scratch {
    let line = |row: &Vec<f64>| Vec::from_iter(row.iter().copied().map(&cell)).join(",") + "\n";
    Scratch::with("d.csv", String::from_iter(rows.iter().map(line)))
}

fn exact(x: f64) -> String {
    x.to_string()
}

/// ln ∫exp(k·cos t)·sinᵖt dt over half a turn.
fn log_integral(k: f64, power: i32) -> f64 {
    let step = PI / 20_000.0;
    let terms = (0..20_000)
        .map(|cell| step * (f64::from(cell) + 0.5))
        .map(|t| (k * (t.cos() - 1.0)).exp() * t.sin().powi(power));
    k + (step * terms.sum::<f64>()).ln()
}

#[track_caller]
fn assert_near_truth(fit: &Value, truth: &[f64]) {
    let errors = numbers(fit, "estimate").into_iter().zip(numbers(fit, "std_error")).zip(truth);
    assert!(errors.into_iter().all(|((estimate, error), truth)| (estimate - truth).abs() < 4.0 * error), "{fit}");
}

/// The values are those of SciPy 1.17's vonmises_fisher.fit.
#[test]
fn the_poles_of_the_laterites_get_scipys_estimate() {
    let fit = first(&format!("fit --data {} {FISHER} --support sphere --estimator ml", example("poles.csv")));
    assert_all_close(&numbers(&fit, "estimate")[..3], &[0.041_916_49, 0.862_159_92, -4.231_119_81], 1e-4);
    assert_close(number(&fit, "log_likelihood"), -68.665_577_326_9, 1e-9);
}

#[test]
fn the_sampler_finds_log_z_and_the_law_in_ten_variables() {
    let log_rim = 2.0_f64.ln() + 4.5 * PI.ln() - ln_gamma(4.5);
    let sum = |term: fn(usize) -> String, count: usize| Vec::from_iter((1..=count).map(term)).join("+");
    let shares = sum(|i| format!("(a*{i}-1)*log(x{i})"), 10);
    let dirichlet = (1..=10).map(|i| ln_gamma(0.5 * f64::from(i))).sum::<f64>() - ln_gamma(27.5);
    let chain = format!("a*(cos(x1-3)+{})", sum(|i| format!("cos(x{i}-x{})", i + 1), 9));
    for (text, truth, support, log_z) in [
        ("a*x10", 10.0, "sphere", log_rim + log_integral(10.0, 8)),
        ("a*x10", 1000.0, "sphere", log_rim + log_integral(1000.0, 8)),
        (&shares, 0.5, "simplex", dirichlet),
        (&chain, 1.0, "circle", 10.0 * (2.0_f64.ln() + log_integral(1.0, 0))),
    ] {
        let model = format!("--log-density '{text}' --param a={truth} --support {support}");
        let found = first(&format!("sample {model} --n-data 3000 --draws 40000"));
        let error = number(&found, "log_z_error");
        assert!(
            (number(&found, "log_z") - log_z).abs() < 4.0 * error && error < 0.05,
            "{model}: {} ± {error} for {log_z}",
            found["log_z"]
        );
        let scratch = file(&serde_json::from_value::<Vec<_>>(found["draws"].clone()).unwrap(), exact);
        assert_near_truth(&scratch.first(&format!("fit {model} --data d.csv")), &[truth, -log_z]);
        assert_near_truth(&scratch.first(&format!("fit {model} --data d.csv --estimator score-matching")), &[truth]);
    }
}

#[test]
fn the_default_noise_is_near_tight_directions_and_axes() {
    for model in [
        "'k*cos(x-3.14)' --support circle",
        "'k*cos(2*x)' --support circle",
        "'k*cos(x1-x2)' --support circle",
        "'k*(0.6*x1+0.8*x3)' --support sphere",
        "k*x3^2 --support sphere",
        "-k*x3^2 --support sphere",
        "'k*log(x1*x2*x3)' --support simplex",
    ] {
        // The data's own law would give a half.
        let found = first(&format!("compare --log-density {model} --param k=1000 --estimator nce"));
        assert!(number(&found, "efficiency") > 0.3, "{model}: {found}");
    }
}

#[test]
fn predictions_are_borne_out_by_fits_with_and_without_covariates() {
    for model in [
        "'k*x3+b*(x1^2-x2^2)' --param k=8,b=2 --support sphere",
        "'a*log(x1)+b*x2*x3' --param a=-0.5,b=4 --support simplex",
        "'k*cos(x-m-b*u)' --param k=2,m=3,b=1 --support circle --design design.csv",
        "k*x3+b*u*x1 --param k=2,b=1 --support sphere --design design.csv",
    ] {
        let line = format!("verify --log-density {model} --estimator ml,ranking,score-matching");
        for found in results(&format!("{line} --n-data 1000 --replicates 150")) {
            let gap = number(&found, "observed_mse") - number(&found, "predicted_mse");
            assert!(gap.abs() < 3.5 * number(&found, "observed_error") && found["failed"] == 0, "{model}: {found}");
        }
    }
}

#[test]
fn a_face_of_the_simplex_decides_what_is_infinite() {
    let model = "--log-density '(a-1)*log(x1)+x3' --support simplex --noise uniform --nonlin is";
    assert_verdict(&first(&format!("mse {model} --param a=0.5")), "infinite", "near x1 = 0");
    assert_eq!(first(&format!("mse {model} --param a=0.6"))["status"], "finite");
    run(&format!("mse {model} --param a=0")).assert_refused(&["does not integrate", "x1 = 0"]);
}

#[test]
fn a_pole_on_the_sphere_is_refused_or_warned_of() {
    let line = "sample --log-density 'k*log(1-x3)' --support sphere --n-data 1 --param";
    // At the borderline the mass grows only as a logarithm, which draws cannot show.
    assert!(warns(&first(&format!("{line} k=-1")), "seems to have a pole"));
    for smooth in ["k*x3", "log(x3)+0*k"] {
        assert!(!warns(
            &first(&format!("sample --log-density '{smooth}' --param k=1e7 --support sphere --n-data 1")),
            "pole"
        ));
    }
    for power in [-1.2, -3.0] {
        assert_eq!(first(&format!("{line} k={power}"))["status"], "unreliable", "{power}");
    }
    let found = first(&format!("{line} k=-0.5"));
    assert!(
        (number(&found, "log_z") - (TAU * 8.0_f64.sqrt()).ln()).abs() < 4.0 * number(&found, "log_z_error"),
        "{found}"
    );
}

#[test]
fn rounded_rows_percent_and_any_turn_give_the_same_fit() {
    let fit = |model: &str, rows: &[Vec<f64>], cell: fn(f64) -> String| {
        let found = file(rows, cell).first(&format!("fit {model} --data d.csv --estimator ml"));
        assert_eq!(found["warnings"], serde_json::json!([]), "{model}");
        numbers(&found, "estimate")
    };
    let (sphere, simplex) =
        ("--log-density a*x1+k*x3 --param a=2,k=4 --support sphere", format!("{DIRICHLET} --support simplex"));
    let tight = "--log-density 'k*cos(x-m)' --param k=1000,m=3.14 --support circle";
    for (model, cell, tolerance) in [
        (sphere, (|x| format!("{x:.2}")) as fn(f64) -> String, 3e-3),
        (&simplex, |x| format!("{:.2}", 100.0 * x), 3e-3),
        (MISES, |x| exact(x + TAU * ((1e3 * x).round() % 9.0)), 1e-6),
        (tight, |x| format!("{x:.5}"), 1e-4),
    ] {
        let rows = draws(model, 500);
        assert_all_close(&fit(model, &rows, cell), &fit(model, &rows, exact), tolerance);
    }
}

#[test]
fn rows_off_the_space_are_told_what_to_do() {
    let angles = draws(MISES, 200);
    for cell in [(|x: f64| format!("{:.1}", x.to_degrees())) as fn(f64) -> String, |x| format!("{:.0}", 10.0 * x.abs())]
    {
        file(&angles, cell).run(&format!("fit {MISES} --data d.csv")).assert_refused(&["degrees", "pi/180"]);
    }
    let (sphere, simplex) = (format!("{FISHER} --support sphere"), format!("{DIRICHLET} --support simplex"));
    for (model, row, phrases) in [
        (&sphere, [0.5, 0.5, 0.5], ["observation 8", "divide each row by its length"]),
        (&simplex, [0.5, 0.4, 0.3], ["observation 8", "divide each row by its sum"]),
        (&simplex, [0.5, 0.0, 0.5], ["observation 8, variable 2", "add that share to another"]),
    ] {
        let mut rows = draws(model, 50);
        rows[7] = row.into();
        file(&rows, exact).run(&format!("fit {model} --data d.csv")).assert_refused(&phrases);
    }
    run("mse --log-density '-k*(x-m)^2' --param k=1,m=1 --support circle").assert_refused(&["not periodic"]);
    run(&format!("mse {sphere} --noise gaussian")).assert_refused(&["matched"]);
    run(&format!("mse {sphere} --support circle --support 0:1")).assert_refused(&["together"]);
    run(&format!("mse {MISES} --integer")).assert_refused(&["--integer"]);
}

#[test]
fn data_on_a_sphere_or_a_simplex_name_their_support_and_no_others_do() {
    for (model, support) in [(FISHER, "sphere"), (DIRICHLET, "simplex")] {
        let scratch = file(&draws(&format!("{model} --support {support}"), 300), |x| format!("{x:.4}"));
        for flag in ["", "--support -1:1", "--estimator score-matching"] {
            let found = scratch.run(&format!("fit {model} --data d.csv {flag}"));
            assert!(found.stderr.contains(&format!("--support {support}")), "{support} {flag}: {}", found.stderr);
        }
        assert_eq!(scratch.run(&format!("fit {model} --data d.csv --support {support}")).stderr, "");
    }
    for (seed, centre) in (0..20).zip([[0.6, 0.8], [0.4, 0.6]].into_iter().cycle()) {
        let rows =
            Vec::from_iter(normals(seed, 60, 0.0, 1e-3).chunks(2).map(|z| vec![centre[0] + z[0], centre[1] + z[1]]));
        let line =
            format!("fit --log-density '-a*((x1-{})^2+(x2-{})^2)' --param a=5e5 --data d.csv", centre[0], centre[1]);
        assert!(!file(&rows, exact).run(&line).stderr.contains("--support s"));
    }
}

#[test]
fn binghams_redundant_parameter_is_named_and_dropping_it_works() {
    let scratch = file(&draws("--log-density 4*x1^2+b*x2^2+0*x3 --param b=2 --support sphere", 1000), exact);
    let line = "fit --data d.csv --support sphere --log-density a*x1^2+b*x2^2";
    assert_verdict(&scratch.first(&format!("{line}+g*x3^2")), "singular", "fix or drop 'g'");
    assert_near_truth(&scratch.first(&format!("{line} --save f.json --plot f.svg")), &[4.0, 2.0]);
    assert!(scratch.read("f.svg").contains("90° around"));
    assert_eq!(numbers(&scratch.first("evaluate --fitted f.json --data d.csv"), "log_density").len(), 1000);
}

#[test]
fn a_saved_circular_regression_gives_mean_directions_across_the_seam() {
    let model = "--log-density 'k*cos(x-m-b*u)' --param k=4,m=3,b=1 --support circle";
    let scratch =
        Scratch::with("d.csv", run(&format!("sample {model} --design design.csv --n-data 800 --format csv")).stdout);
    let fit = scratch.first(&format!("fit {model} --data d.csv --given u --save f.json --plot f.svg"));
    assert!(!warns(&fit, "copies"));
    let (estimate, errors) = (numbers(&fit, "estimate"), numbers(&fit, "std_error"));
    scratch.write("new.csv", "u\n0\n1\n");
    let found = scratch.first("evaluate --fitted f.json --design new.csv");
    assert_all_close(&numbers(&found, "mean"), &[estimate[1], estimate[1] + estimate[2] - TAU], 1e-8);
    assert_close(numbers(&found, "mean_std_error")[0], errors[1], 1e-6);
}

//! Models that are too large to integrate, which asym samples by itself.

use crate::support::{Scratch, assert_close, assert_verdict, first, number, numbers, results, run};
use asym::nalgebra::{DMatrix, DVector};
use asym::{Boltzmann, Formula, Model, Nonlinearity, Problem};
use rayon::prelude::*;
use statrs::function::gamma::ln_gamma;
use std::f64::consts::{PI, TAU};

/// The sum of a term over the variables from 1 to `last`, in which X is each and Y the next.
fn sum(term: &str, last: usize) -> String {
    let terms: Vec<String> =
        (1..=last).map(|i| term.replace('X', &format!("x{i}")).replace('Y', &format!("x{}", i + 1))).collect();
    format!("({})", terms.join("+"))
}

fn chain(sites: usize) -> String {
    format!("a*{}-b*{}+j*{}", sum("X^2", sites), sum("X^4", sites), sum("X*Y", sites - 1))
}

#[track_caller]
fn assert_agrees(value: f64, error: f64, exact: f64, largest_error: f64) {
    assert!((value - exact).abs() < 4.0 * error && error < largest_error, "{value} ± {error} for {exact}");
}

/// The exact values of the chains are from their transfer matrices.
#[test]
fn errors_are_honest_over_many_seeds() {
    let problem = Problem::new(Formula::new(&chain(8), &[("a", 1.0), ("b", 1.0), ("j", 0.8)]).unwrap())
        .loss("theta".parse().unwrap());
    let scores = |seed: u64| {
        let problem = problem.seed(seed).draws(60_000);
        let (nce, drawn) = (problem.predict(&Nonlinearity::Nce, 1.0).unwrap(), problem.sample(1).unwrap());
        let ml = problem.predict_by(&"ml".parse().unwrap(), 1.0).unwrap();
        assert!(nce.warnings.is_empty(), "{:?}", nce.warnings);
        [
            (nce.trace - 17.421_938_194) / nce.error,
            (ml.trace - 5.215_049_408) / ml.error,
            (drawn.log_z - 8.780_164_394) / drawn.log_z_error,
        ]
    };
    let scores: Vec<[f64; 3]> = (0..60).into_par_iter().map(scores).collect();
    for k in 0..3 {
        let size = (scores.iter().map(|z| z[k] * z[k]).sum::<f64>() / 60.0).sqrt();
        println!("root mean square {size:.2}");
        assert!((0.7..1.4).contains(&size), "{k}: {size}");
    }
}

#[test]
fn log_z_is_found_wherever_and_however_the_mass_lies() {
    let normal = 0.5 * TAU.ln();
    let cases = [
        (format!("-{}-(x6/1e8)^2/2", sum("((X-1e6)/1e-3)^2/2", 5)), "", 6.0 * normal + 1e-7_f64.ln()),
        (format!("-(x1-500)^2/2-200*{}", sum("(Y-X)^2", 11)), "", 12.0 * normal + 11.0 * 0.05_f64.ln()),
        (format!("-abs(x1-100)-50*{}", sum("abs(Y-X)", 5)), "", 2.0_f64.ln() + 5.0 * 0.04_f64.ln()),
        (format!("-{}", sum("log(1+X^2)", 5)), "", 5.0 * PI.ln()),
        (format!("log(0.95*exp(-{})+0.05*exp(-{}))", sum("(X-5)^2/2", 6), sum("(X+5)^2/2", 6)), "", 6.0 * normal),
        (
            format!("log(exp(-{})+1e4*exp(-{}))", sum("(X-4)^2/2", 8), sum("5*(X+4)^2", 8)),
            "",
            8.0 * normal + 2.0_f64.ln(),
        ),
        (sum("2*log(1-X)-log(X)/2", 4), "--support 0:1", 4.0 * (ln_gamma(0.5) + ln_gamma(3.0) - ln_gamma(3.5))),
        (format!("{}+log(1-x1-x2-x3-x4)", sum("log(X)", 4)), "--support 0:1", -ln_gamma(10.0)),
        (sum("log(X)-X", 4), "", 0.0),
        (sum("7*X-lgamma(X+1)", 4), "--integer --support 0:inf", 4.0 * 7.0_f64.exp()),
        (sum("-3*X", 24), "--integer --support 0:1", 24.0 * (-3.0_f64).exp().ln_1p()),
    ];
    for (formula, flags, exact) in cases {
        let found = first(&format!("sample --log-density='{formula}' {flags} --n-data 3 --draws 65000"));
        println!("{formula}: {}", found["warnings"]);
        assert_agrees(number(&found, "log_z"), number(&found, "log_z_error"), exact, 0.02);
    }
}

#[test]
fn modes_get_their_weights_and_draws_can_be_fitted() {
    let (formula, scratch) = (format!("{}+0.05*{}", chain(12), sum("X", 12)), Scratch::new());
    let flags = format!("--log-density='{formula}' --param a=1,b=1,j=2");
    let csv = run(&format!("sample {flags} --n-data 20000 --format csv")).stdout;
    let is_up = |line: &&str| line.split(',').map(|cell| cell.parse::<f64>().unwrap()).sum::<f64>() > 0.0;
    assert!((csv.lines().skip(1).filter(is_up).count() as f64 / 20_000.0 - 0.738).abs() < 0.015);
    std::fs::write(scratch.path().join("draws.csv"), csv).unwrap();
    let fit = scratch.first(&format!("fit {flags} --data draws.csv --estimator score-matching"));
    (0..3).for_each(|k| {
        assert_agrees(numbers(&fit, "estimate")[k], numbers(&fit, "std_error")[k], [1.0, 1.0, 2.0][k], 0.1)
    });
}

#[test]
fn no_normaliser_is_refused_and_no_variance_is_not_finite() {
    let squares = sum("X^2", 4);
    for (formula, flags) in [
        (format!("-{}", sum("(Y-X)^2", 4)), ""),
        (format!("x5-{squares}"), ""),
        (format!("0.01*x1^3-{squares}"), ""),
        (format!("-0.5*{}", sum("log(1+X^2)", 4)), ""),
        (format!("-2*log(1+{squares})"), ""),
        ("-(x2-x1^2)^2-x3^2-x4^2".into(), ""),
        (format!("-log(x1)-{}", sum("X", 4)), "--support 0:inf"),
        (format!("0.1*x1*x2+{}", sum("X-lgamma(X+1)", 4)), "--integer --support 0:inf"),
    ] {
        run(&format!("sample --log-density='{formula}' {flags}")).assert_refused(&["does not integrate"]);
    }
    let laplace = format!("mse --log-density='-a*{}' --param a=1 --draws 30000", sum("abs(X)", 5));
    assert_verdict(&first(&format!("{laplace} --nonlin is")), "infinite", "noise density falls too fast");
    assert_eq!(first(&format!("{laplace} --nonlin is --noise gengauss:shape=1"))["status"], "finite");
    run(&format!("mse --log-density='-a*{}' --param a=1.2", sum("log(1+X^2)", 4)))
        .assert_refused(&["no finite variance"]);
}

#[test]
fn populations_that_disagree_say_so() {
    let ridges = "-(x1^2+x3^2+x5^2)/2-K*((x2-x1^2)^2+(x4-x3^2)^2+(x6-x5^2)^2)";
    for stiffness in [30.0, 3000.0] {
        let found = first(&format!(
            "sample --log-density='{}' --n-data 3 --draws 10000",
            ridges.replace('K', &stiffness.to_string())
        ));
        assert!(format!("{}{}", found["message"], found["warnings"]).contains("the sampler"), "{found}");
    }
}

/// The paper's ICA has exact answers as a built-in model.
#[test]
fn every_command_serves_a_sampled_model() {
    let source = |i: usize| format!("abs({})", Vec::from_iter((1..=4).map(|k| format!("b{i}{k}*x{k}"))).join("+"));
    let entries: Vec<String> =
        (0..16).map(|k| format!("b{}{}={}", k / 4 + 1, k % 4 + 1, usize::from(k % 5 == 0))).collect();
    let ica = format!(
        "--log-density='-sqrt(2)*({})' --param {}",
        Vec::from_iter((1..=4).map(source)).join("+"),
        entries.join(",")
    );
    for (line, key) in [
        ("mse --nonlin nc", "trace"),
        ("compare --estimator ranking --gamma 0.25", "trace"),
        ("gamma-opt --nonlin nce", "trace"),
        ("fit-g2 --degree 2", "trace"),
        ("noise-opt --nonlin nce --family gaussian", "trace"),
        ("sweep --nonlin nc --vary gamma=2,3", "trace"),
        ("ladder --states 4 --noise gaussian:scale=0.6", "variance"),
    ] {
        let (sampled, exact) = (first(&format!("{line} {ica}")), first(line));
        assert_close(number(&sampled, key), number(&exact, key), 0.04);
    }
    let normal = format!("--log-density='-a*{}/2' --param a=1", sum("X^2", 5));
    let (own, same) =
        (first(&format!("mse {normal} --nonlin nce --noise model:a=0.6")), "--noise gaussian:mean=0,sd=1.290994449");
    assert_agrees(
        number(&own, "trace"),
        number(&own, "error"),
        number(&first(&format!("mse {normal} --nonlin nce {same}")), "trace"),
        0.1,
    );
    for line in
        ["noise-opt --nonlin nce --family model", "noise-opt --nonlin is", "mse --nonlin nce --noise model:a=0.05"]
    {
        assert_eq!(first(&format!("{line} {normal} --draws 30000"))["status"], "finite", "{line}");
    }
    let rivals = results(&format!("compare {normal} --estimator ml,score-matching"));
    rivals.iter().for_each(|found| assert_agrees(number(found, "trace"), number(found, "error"), 0.4, 0.02));
    let checked = first(&format!("verify {normal} --nonlin nce --n-data 1000 --replicates 300"));
    assert_agrees(
        number(&checked, "observed_mse"),
        number(&checked, "observed_error"),
        number(&checked, "predicted_mse"),
        1.0,
    );
}

#[test]
fn a_ring_of_40_units_has_its_exact_log_z() {
    let weights = DMatrix::from_fn(40, 40, |i, j| if [1, 39].contains(&i.abs_diff(j)) { 0.5 } else { 0.0 });
    let drawn = Problem::new(Boltzmann::new(weights).unwrap()).draws(65_000).sample(2000).unwrap();
    assert_agrees(drawn.log_z, drawn.log_z_error, 40.0 * (2.0 * 0.5_f64.cosh()).ln(), 0.02);
    assert!((drawn.points.column(0).dot(&drawn.points.column(1)) / 2000.0 - 0.5_f64.tanh()).abs() < 0.08);
}

/// It has neither a gradient in x nor a sampler.
struct Rotated;

impl Model for Rotated {
    fn dim(&self) -> usize {
        6
    }

    fn parameter_names(&self) -> Vec<String> {
        vec!["a".into()]
    }

    fn parameters(&self) -> Vec<f64> {
        vec![2.0]
    }

    fn log_density(&self, theta: &[f64], x: &[f64], score: &mut [f64]) -> f64 {
        score[0] = -DVector::from_fn(6, |k, _| x[k] - if k > 0 { 3.0 * x[k - 1] } else { 7.0 }).lp_norm(1);
        theta[0] * score[0]
    }
}

#[test]
fn a_rust_model_needs_only_its_density_and_threads_change_nothing() {
    let predict = |threads: usize| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| {
            Problem::new(Rotated).normalized(true).draws(30_000).predict_by(&"ml".parse().unwrap(), 1.0).unwrap()
        })
    };
    let found = predict(1);
    assert_agrees(found.trace, found.error, 4.0 / 6.0, 0.03);
    assert_eq!(found, predict(3));
}

#[cfg(target_os = "linux")]
#[cfg(unix)]
#[test]
fn more_draws_lower_the_error_and_take_no_more_memory() {
    let line = |draws: f64| {
        format!("mse --log-density='-a*{}' --param a=1 --nonlin nce --threads 2 --draws {draws}", sum("X^2", 4))
    };
    let limited = format!("ulimit -d 150000; {} {} --format json", crate::support::binary().display(), line(6e6));
    let done = std::process::Command::new("sh").args(["-c", &limited]).output().unwrap();
    let found: serde_json::Value = serde_json::from_slice(&done.stdout).unwrap();
    assert!(number(&found["results"][0], "error") < 0.4 * number(&first(&line(2e5)), "error"));
}

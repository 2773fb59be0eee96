//! Formulas on whole numbers.

use crate::support::{Scratch, assert_close, first, number, numbers, run};
use asym::nalgebra::{Matrix3, Vector3};
use statrs::distribution::{Discrete, NegativeBinomial, Poisson};
use statrs::function::gamma::ln_gamma;

const CONWAY: &str = "--log-density=t*x-n*lgamma(x+1) --param t=1.5,n=0.6 --integer --support 0:inf";

#[test]
fn conway_maxwell_poisson_agrees_with_a_plain_sum() {
    let score = |k: u64| Vector3::new(k as f64, -ln_gamma(k as f64 + 1.0), 1.0);
    let weights: Vec<f64> = (0..150).map(|k| score(k).dot(&Vector3::new(1.5, 0.6, 0.0)).exp()).collect();
    let mass = |k: u64| weights[k as usize] / weights.iter().sum::<f64>();
    let [mean, square] = [1, 2].map(|power| (0..150).map(|k| mass(k) * (k as f64).powi(power)).sum::<f64>());
    let variance = square - mean * mean;
    let (poisson, negbin) =
        (Poisson::new(mean).unwrap(), NegativeBinomial::new(mean * mean / (variance - mean), mean / variance).unwrap());
    for (name, noise) in [("poisson", &poisson as &dyn Discrete<u64, f64>), ("negbin", &negbin)] {
        let term = |k: u64| score(k) * score(k).transpose() * (mass(k) * noise.pmf(k) / (mass(k) + noise.pmf(k)));
        let trace = (0..150).map(term).sum::<Matrix3<f64>>().try_inverse().unwrap().trace() - 2.0;
        assert_close(number(&first(&format!("mse {CONWAY} --noise {name} --nonlin nce")), "trace"), trace, 1e-8);
    }
    assert_eq!(first(&format!("mse {} --nonlin is", CONWAY.replace("0.6", "0.4")))["status"], "infinite");
}

/// Twice the inverse Fisher information. The zeta law's is from mpmath.
#[test]
fn long_sums_and_power_laws_are_exact() {
    let cases = [
        ("t*x-lgamma(x+1) --param t=log(1e6) --support 0:inf", 2e-6),
        ("t*x-lgamma(x+1) --param t=log(0.01)", 200.0),
        ("t*x --param t=0 --support -500:500", 24.0 / (1001.0 * 1001.0 - 1.0)),
        ("-a*log(x) --param a=2 --support 1:inf", 2.261210940916261),
        ("t*(x1+x2)-lgamma(x1+1)-lgamma(x2+1) --param t=0 --support 0:inf", 1.0),
    ];
    for (flags, trace) in cases {
        assert_close(
            number(
                &first(&format!("mse --log-density={flags} --integer --noise data --normalized --nonlin nc")),
                "trace",
            ),
            trace,
            1e-7,
        );
    }
}

#[test]
fn fits_to_counts_match_the_prediction() {
    let zeta = "--log-density=-a*log(x) --param a=2.2 --integer --support 1:inf --noise model:a=2";
    let binomial = "--log-density=t*x-lgamma(x+1)-lgamma(11-x) --param t=0.5 --integer --support 0:10 --noise uniform";
    for flags in [CONWAY, &format!("{CONWAY} --noise negbin"), &format!("{CONWAY} --noise optimal"), zeta, binomial] {
        let entry = first(&format!("verify {flags} --n-data 4000 --replicates 1000"));
        assert!(
            (0.85..=1.2).contains(&number(&entry, "ratio")) && (0.92..=0.975).contains(&number(&entry, "coverage")),
            "{flags}: {entry}"
        );
    }
}

#[test]
fn every_command_takes_counts() {
    let scratch = Scratch::with("x.csv", "n\n".to_string() + &"3\n1\n0\n2\n5\n2\n4\n1\n3\n2\n".repeat(30));
    let poisson = "--log-density=t*x-lgamma(x+1) --param t=0 --integer --support 0:inf";
    let fit = scratch.first(&format!("fit --data x.csv {poisson} --n-noise auto --plot p.svg"));
    assert!((numbers(&fit, "estimate")[0] - 2.3_f64.ln()).abs() < numbers(&fit, "std_error")[0], "{fit}");
    for command in [
        "gamma-opt --nonlin nce",
        "fit-g2",
        "noise-opt --grid g.csv",
        "noise-opt --family model",
        "sweep --vary t=1:2:2 --nonlin nce",
    ] {
        assert_eq!(scratch.first(&format!("{command} {CONWAY}"))["status"], "finite", "{command}");
    }
    assert!(scratch.read("g.csv").starts_with("x,data,noise\n0.0,"));
    Scratch::with("x.csv", "1\n2.5\n".repeat(20))
        .run(&format!("fit --data x.csv {poisson}"))
        .assert_refused(&["observation 2", "whole"]);
    run(&format!("mse {CONWAY} --noise gaussian")).assert_refused(&["poisson or negbin"]);
    run("mse --log-density=-a*x^2 --param a=1 --integer").assert_refused(&["negative counts"]);
    run("mse --log-density=-a*x^2 --param a=1 --noise poisson").assert_refused(&["--integer"]);
}

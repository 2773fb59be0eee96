//! Smooth models of two and three variables, and those that only look smooth.

use crate::support::{first, number};
use asym::{Family, Model, Nonlinearity, Problem};
use std::f64::consts::{PI, TAU};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

/// Three sites of the φ⁴ chain, which count their evaluations.
struct Chain(Arc<AtomicUsize>);

impl Model for Chain {
    fn dim(&self) -> usize {
        3
    }

    fn parameter_names(&self) -> Vec<String> {
        ["a", "b", "j"].map(String::from).into()
    }

    fn parameters(&self) -> Vec<f64> {
        vec![1.0, 1.0, 0.6]
    }

    fn log_density(&self, theta: &[f64], x: &[f64], score: &mut [f64]) -> f64 {
        self.0.fetch_add(1, Ordering::Relaxed);
        score.copy_from_slice(&[
            x.iter().map(|x| x * x).sum(),
            -x.iter().map(|x| x.powi(4)).sum::<f64>(),
            x[1] * (x[0] + x[2]),
        ]);
        theta.iter().zip(&*score).map(|(a, b)| a * b).sum()
    }
}

/// The adaptive rule takes tens of millions of points for each noise.
#[test]
fn a_smooth_model_has_eight_digits_and_is_evaluated_once_for_all_noises() {
    let points = Arc::new(AtomicUsize::new(0));
    let problem = Problem::new(Chain(points.clone())).loss("theta".parse().unwrap());
    let found = problem.predict(&Nonlinearity::Nce, 1.0).unwrap();
    assert!((found.trace - 33.627_295_23).abs() < found.error + 1e-8 && found.error < 5e-7, "{found:?}");
    assert!(points.load(Ordering::Relaxed) < 1_000_000);
    assert!(problem.best_member(Family::Gaussian, &Nonlinearity::Nce, 1.0).unwrap().prediction.trace < found.trace);
    assert!(points.load(Ordering::Relaxed) < 2_500_000);
}

#[test]
fn errors_hold_on_bounds_in_any_units_and_beside_faint_kinks_and_narrow_bumps() {
    // ∫ exp(−x²/2 − ε|x|) dx
    let kinked = |size: f64| 0.5 * size * size + statrs::function::erf::erfc(size / 2.0_f64.sqrt()).ln();
    for (formula, flags, exact) in [
        ("-(x1-1e4)^2/2-(x2-x1)^2*5000-(x3/1e-6)^2/2", "", 1.5 * TAU.ln() + 1e-8_f64.ln()),
        (
            "log(x1)-x1-log(x2)/2-3*x2+2*log(x3*(1-x3))",
            "--support 0:inf,0:inf,0:1",
            0.5 * (PI / 3.0).ln() - 30.0_f64.ln(),
        ),
        ("-log(cosh(x1))-log(cosh(x2-x1))", "", 2.0 * PI.ln()),
        ("-x1^2/2-(x2-x1^2)^2/2", "", TAU.ln()),
        ("-(x1^2+x2^2)/2-1e-5*abs(x1-x2)/sqrt(2)", "", TAU.ln() + kinked(1e-5)),
        ("log(exp(-(x1^2+x2^2)/2)+1e3*exp(-((x1-1)^2+x2^2)/2e-6))", "", (TAU * 1.001).ln()),
        ("-(x1^2+x2^2)/2+log(1+exp(-5e7*(x1-0.5)^2))", "", TAU.ln() + (1e-4 * (-0.125_f64).exp()).ln_1p()),
    ] {
        let found = first(&format!("sample --log-density='{formula}' {flags} --n-data 1"));
        let (miss, error) = ((number(&found, "log_z") - exact).abs(), number(&found, "log_z_error"));
        assert!(miss < error + 1e-10 && error < 1e-7, "{formula}: {miss:e} and {error:e}");
    }
}

/// The example of Koehler, Heckett and Risteski (2023), whose objective is nearly flat along t1 − t2.
#[test]
fn score_matching_has_its_trace_where_it_is_nearly_singular() {
    let found = first(
        "compare --log-density 't1*(x^2-x^4/98)+t2*(x^2-x^4/98+erf(x))' --param t1=1,t2=0 --estimator score-matching",
    );
    crate::support::assert_close(number(&found, "trace"), 2.677e8, 1e-3);
}

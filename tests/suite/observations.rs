//! Fits to a user's observations.

use crate::support::{Scratch, assert_verdict, normals, number, numbers, spread};
use asym::nalgebra::{DMatrix, Matrix2, Vector2};
use asym::{Boltzmann, Formula, Generator, Ica, Mixing, Nonlinearity, Problem};
use rand::{RngExt, SeedableRng};

fn column(values: &[f64]) -> String {
    values.iter().map(|value| format!("{value}\n")).collect()
}

#[test]
fn a_formula_is_fitted_from_a_distant_start() {
    let values = normals(0, 3000, 116.0, 3.8);
    let (mean, deviation) = spread(&values);
    let scratch = Scratch::with("x.csv", column(&values));
    let fit = scratch.first("fit --data x.csv --log-density=-l*(x-m)^2/2 --param m=0,l=1 --gamma 0.05");
    let expected = [mean, deviation.powi(-2), -(deviation * std::f64::consts::TAU.sqrt()).ln()];
    for ((estimate, error), expected) in numbers(&fit, "estimate").iter().zip(numbers(&fit, "std_error")).zip(expected)
    {
        assert!((estimate - expected).abs() < error, "{fit}");
    }
    assert_eq!(number(&fit, "log_z"), -number(&fit, "c"));
}

#[test]
fn ica_data_may_have_any_centre_and_units() {
    let mixing = Matrix2::new(1e6, 4e5, -3e-6, 1e-5);
    let mut rng = Generator::seed_from_u64(0);
    let mut laplace =
        || rng.sample::<f64, _>(rand_distr::Exp1) * if rng.random() { 0.5_f64.sqrt() } else { -0.5_f64.sqrt() };
    let points: Vec<_> =
        (0..8000).map(|_| mixing * Vector2::new(laplace(), laplace()) + Vector2::new(5e8, -2.0)).collect();
    let observations = DMatrix::from_fn(points.len(), 2, |row, axis| points[row][axis]);
    let fit = Problem::new(Ica::new(1.0, Mixing::identity(2).unwrap()).unwrap())
        .fit(&Nonlinearity::Nce, 0.5, &observations)
        .unwrap();
    let mut sizes: Vec<f64> =
        (Matrix2::from_row_slice(&fit.estimate[..4]) * mixing).iter().map(|entry| entry.abs()).collect();
    sizes.sort_by(f64::total_cmp);
    assert!(sizes[1] < 0.06 && (sizes[2] - 1.0).abs() < 0.06 && (sizes[3] - 1.0).abs() < 0.06, "{sizes:?}");
    assert!((fit.log_z - (2.0 * mixing.determinant()).ln()).abs() < 4.0 * fit.c_std_error.unwrap());
}

#[test]
fn binary_data_may_be_coded_either_way() {
    let mut rng = Generator::seed_from_u64(0);
    let mut bits = DMatrix::from_fn(3000, 2, |_, _| f64::from(rng.random_bool(0.5)));
    (0..3000).for_each(|row| bits[(row, 1)] = if rng.random_bool(0.8) { bits[(row, 0)] } else { 1.0 - bits[(row, 0)] });
    let fit = |data: &DMatrix<f64>| {
        Problem::new(Boltzmann::new(DMatrix::zeros(2, 2)).unwrap()).fit(&Nonlinearity::Nce, 1.0, data)
    };
    let found = fit(&bits).unwrap();
    assert_eq!(found, fit(&bits.map(|bit| 2.0 * bit - 1.0)).unwrap());
    assert!((found.estimate[1] - 0.6_f64.atanh()).abs() < 4.0 * found.std_error[1]);
    bits[(7, 0)] = -1.0;
    assert!(fit(&bits).unwrap_err().to_string().contains("observation 8"));
}

#[test]
fn standard_errors_hold_when_the_model_is_wrong() {
    // A Gaussian precision, fitted to heavy-tailed data against a fixed noise.
    let problem =
        Problem::new(Formula::new("-l*x^2/2", &[("l", 1.0)]).unwrap()).noise("gaussian:mean=0,sd=2".parse().unwrap());
    let fit = |seed: u64| {
        let mut values = normals(seed, 2000, 0.0, 1.0);
        let mut rng = Generator::seed_from_u64(seed + 1000);
        values.iter_mut().for_each(|x| *x *= if rng.random_bool(0.2) { 2.5 } else { 0.6 });
        problem.seed(seed).fit(&Nonlinearity::Nce, 1.0, &DMatrix::from_vec(2000, 1, values)).unwrap()
    };
    let (estimates, errors): (Vec<f64>, Vec<f64>) =
        (0..400).map(fit).map(|fit| (fit.estimate[0], fit.std_error[0])).unzip();
    let ratio = spread(&estimates).1 / spread(&errors).0;
    assert!((0.87..1.15).contains(&ratio), "{ratio}");
}

#[test]
fn data_that_cannot_determine_the_model_give_no_estimate() {
    let twins: String = (0..400).map(|row| format!("{0},{0},{1}\n", row % 2, row / 2 % 2)).collect();
    assert_verdict(
        &Scratch::with("x.csv", twins).first("fit --data x.csv --model boltzmann"),
        "unreliable",
        "so a parameter is infinite",
    );
    let scratch = Scratch::with("x.csv", column(&normals(0, 100, 1.0, 1.0)));
    scratch
        .run("fit --data x.csv --log-density=-a*x --param a=1 --support 0:inf")
        .assert_refused(&["outside the support"]);
    assert_verdict(
        &scratch.first("fit --data x.csv --log-density=-a*x^2+b*x^3 --param a=1,b=0"),
        "unreliable",
        "does not integrate",
    );
    scratch.run("fit --data x.csv --model gauss-corr").assert_refused(&["1 columns", "2 variables"]);
    scratch.run("fit --data x.csv --model gauss-mean --noise optimal").assert_refused(&["true density"]);
    let plan = scratch.run("mse --data x.csv --log-density=-a*x^2+b*x^3");
    assert!(plan.code == Some(1) && plan.stderr.contains("no estimate to plan at"), "{}", plan.stderr);
}

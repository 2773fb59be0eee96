//! Regressions: models of a response given covariates.

use crate::support::{
    Scratch, assert_all_close, assert_close, assert_covers, assert_verdict, data, example, first, normals, number,
    numbers, results, run, warns,
};
use asym::nalgebra::DMatrix;
use asym::{Domain, FittedModel, Formula, Generator, Model, NoiseSize, Observations, Problem, Smoothness};
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;
use serde_json::Value;
use statrs::function::gamma::ln_gamma;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

const COUNTS: &str = "--integer --support 0:inf";
const DISPERSED: &str = "--log-density '(b0+b1*u)*y-nu*lgamma(y+1)' --integer --support 0:inf";

/// Rows of a Poisson count, and of the covariate u that gives it the mean exp(`intercept` + u/2).
fn counts(seed: u64, rows: usize, intercept: f64) -> DMatrix<f64> {
    let (covariate, mut rng) = (normals(seed, rows, 0.0, 1.0), Generator::seed_from_u64(!seed));
    let draw = |u: &f64| rng.sample(rand_distr::Poisson::new((intercept + 0.5 * u).exp()).unwrap());
    DMatrix::from_vec(rows, 2, [covariate.iter().map(draw).collect(), covariate].concat())
}

fn csv(rows: &DMatrix<f64>) -> String {
    rows.row_iter().fold("y,u\n".into(), |text, row| format!("{text}{},{}\n", row[0], row[1]))
}

fn visits() -> Scratch {
    Scratch::with("visits.csv", std::fs::read(data().join("visits.csv")).unwrap())
}

/// The values are those of R 4.2's glm(stations ~ ns(mag, 3) + log(depth) * I(mag^2), poisson, quakes).
#[test]
fn a_count_regression_and_its_predictions_agree_with_r() {
    let scratch = Scratch::with("new.csv", "depth,mag\n100,3.5\n100,5\n100,7\n");
    let model =
        "--linear 'eta: spline(mag, 3) + log(depth)*I(mag^2)' --log-density 'eta*stations - lgamma(stations+1)'";
    let fit = scratch.first(&format!("fit --data {} {model} {COUNTS} --save fit.json", example("quakes.csv")));
    let glm = [
        17.759_199_116_7,
        10.117_496_742_5,
        22.074_547_648_8,
        24.490_977_521_4,
        0.041_705_415_1,
        -0.966_005_121_7,
        0.001_572_226_73,
    ];
    assert_all_close(&numbers(&fit, "estimate"), &glm, 1e-5);
    assert_close(number(&fit, "log_likelihood"), -3_908.788_873_200_33, 1e-9);
    // Two of the three lie beyond the spline's knots.
    let means = numbers(&scratch.first("evaluate --fitted fit.json --design new.csv"), "mean");
    assert_all_close(&means, &[6.230_166_509_5, 46.424_490_955_8, 58.609_300_207_5], 1e-5);
}

/// Sellers and Shmueli (2010) publish these for the airfreight data of Kutner et al.
#[test]
fn underdispersed_counts_and_large_means_need_no_start() {
    let freight = "y,u\n16,1\n9,0\n17,2\n12,0\n22,3\n13,1\n8,0\n15,1\n19,2\n11,0\n";
    let fit = Scratch::with("d.csv", freight).first(&format!("fit --data d.csv --given u {DISPERSED}"));
    assert_all_close(&numbers(&fit, "estimate"), &[13.8247, 1.4838, 5.7818], 1e-4);
    for intercept in [8.0, 13.0] {
        let scratch = Scratch::with("d.csv", csv(&counts(1, 400, intercept)));
        let fit = scratch.first(&format!("fit --data d.csv --given u {DISPERSED} --derive b1/nu"));
        let (estimate, errors) = (numbers(&fit, "estimate"), numbers(&fit, "std_error"));
        assert!((estimate[2] - 1.0).abs() < 3.0 * errors[2] && errors[2] < 0.1, "{fit}");
        assert_close(estimate[1] / estimate[2], 0.5, 0.01);
    }
}

#[test]
fn a_start_whose_path_meets_the_edge_of_the_densities_still_gets_the_estimate() {
    let model =
        "--linear 'eta: spline(mag, 3) + log(depth)' --log-density 'eta*stations - nu*lgamma(stations+1)' --integer";
    for flags in ["--support 10:inf --param nu=1", "--support 10:inf", "--support 10:1000"] {
        let fit = first(&format!("fit --data {} {model} {flags}", example("quakes.csv")));
        assert_close(numbers(&fit, "estimate")[5], 0.296_404, 1e-5);
    }
}

#[test]
fn a_regression_without_the_flag_is_named_and_the_papers_family_is_inapplicable() {
    let joint = run("fit --data visits.csv --columns y,u --log-density '-(y-a-b*u)^2/(2*v)' --param a=0,b=0,v=1");
    assert!(joint.stderr.contains("--given u"), "{}", joint.stderr);
    let density = run("fit --data herd.csv --columns x,z --log-density '-a*x^2-b*z^2+k*x*z' --param a=1,b=1,k=0");
    assert!(!density.stderr.contains("--given"), "{}", density.stderr);
    let line = format!("fit --data visits.csv --given u {DISPERSED}");
    assert_verdict(&first(&format!("{line} --nonlin nce")), "inapplicable", "ranking");
    let [exact, ranked] = ["", "--estimator ranking"].map(|flag| first(&format!("{line} {flag}")));
    assert_eq!((&exact["nonlin"], &ranked["status"]), (&"ml".into(), &"converged".into()));
    // The default noise follows the covariate, so ranking loses little.
    assert_all_close(&numbers(&ranked, "std_error"), &numbers(&exact, "std_error"), 0.2);
}

#[test]
fn predictions_from_a_design_are_borne_out_by_fits() {
    for (model, estimators) in [
        ("'(a+b*u)*y-nu*lgamma(y+1)' --param a=0.9,b=0.25,nu=0.7 --integer --support 0:inf", "ml,ranking"),
        ("'-(y-a-b*u)^2/(2*v)' --param a=2,b=1,v=1 --support 0:inf", "ml,ranking,score-matching"),
        ("'(a+b*u)*x1+J*x1*x2-x2' --param a=0,b=1,J=0.3 --integer --support 0:3", "pseudo-likelihood"),
        ("'-(x1-a*u)^2/2-(x2-b*x1)^2/2-(x3-x2)^2/2-x4^2' --param a=1,b=1", "ranking,score-matching"),
    ] {
        let line = format!("verify --design design.csv --log-density {model} --estimator {estimators}");
        for found in results(&format!("{line} --n-data 1500 --replicates 400")) {
            let ratio = number(&found, "ratio");
            let error = ratio * number(&found, "observed_error") / number(&found, "observed_mse");
            assert!((ratio - 1.0).abs() < 3.0 * error && error < 0.1, "{model}: {found}");
            assert!((0.92..=0.975).contains(&number(&found, "coverage")), "{model}: {found}");
        }
    }
}

/// The information of a Poisson regression is the mean of exp(a + bu) (1, u)(1, u)ᵀ.
#[test]
fn the_calculator_gives_the_covariance_the_rows_needed_and_the_best_number_of_negatives() {
    let scratch = Scratch::with("u.csv", "u\n0\n1\n");
    let model = format!("--design u.csv --log-density '(a+b*u)*y-lgamma(y+1)' --param a=0,b=1 {COUNTS}");
    let trace = 4.0 + 2.0 / std::f64::consts::E;
    let exact = scratch.first(&format!("compare {model} --estimator ml --target-mse 0.01"));
    assert_close(number(&exact, "trace"), trace, 1e-8);
    assert_eq!(number(&exact, "n_needed"), (100.0 * trace).ceil());
    // With the data's own law as the noise, K negatives keep K/(K + 1) of the information.
    let ranked = scratch.first(&format!("compare {model} --estimator ranking --noise data --gamma 1/4"));
    assert_close(number(&ranked, "efficiency"), 0.8, 1e-5);
    // So (1 + 1/K)(25 + K) is to be least.
    let best = scratch.first(&format!("gamma-opt {model} --noise data --data-cost 25"));
    assert_close(number(&best, "gamma"), 0.2, 1e-3);
}

#[test]
fn the_mean_response_covers() {
    let poisson = Formula::given("(a+b*u)*y - nu*lgamma(y+1)", &[("a", 0.0), ("b", 0.0), ("nu", 1.0)], &["y"], &["u"]);
    let problem = Problem::new(poisson.unwrap().support(&[(0.0, f64::INFINITY)]).unwrap().integer());
    for estimator in ["ml", "ranking"] {
        let scores = |seed: u64| {
            let rows = Observations::new(counts(seed, 300, 1.0));
            let fit = problem.seed(seed).fit_by(&estimator.parse().unwrap(), NoiseSize::Usual, &rows).unwrap();
            let means =
                FittedModel::new(fit, &rows).means(&DMatrix::from_vec(2, 1, vec![-1.0, 2.0])).unwrap().remove(0);
            [(0, 0.5_f64), (1, 2.0)].map(|(row, log)| (means.values[row] - log.exp()) / means.std_error[row])
        };
        assert_covers(estimator, (0..300).into_par_iter().flat_map_iter(scores).collect::<Vec<_>>().into_iter());
    }
}

#[test]
fn saved_regressions_are_evaluated_compared_sampled_and_drawn() {
    let scratch = visits();
    let linear = format!("--log-density 'eta*y-nu*lgamma(y+1)' {COUNTS}");
    let fits = [("big", "u*site"), ("small", "u")].map(|(name, terms)| {
        scratch.first(&format!(
            "fit --data visits.csv --linear 'eta: {terms}' {linear} --save {name}.json --plot {name}.svg"
        ))
    });
    assert!(scratch.read("big.svg").contains("isle"));
    let rows = scratch.first("evaluate --fitted big.json --data visits.csv");
    assert_close(numbers(&rows, "log_density").iter().sum(), number(&fits[0], "log_likelihood"), 1e-9);
    // The intercept's score is zero at the estimate, so the fitted means add up to the counts.
    let total: f64 =
        scratch.read("visits.csv").lines().filter_map(|line| line.split(',').next()?.parse::<f64>().ok()).sum();
    assert_close(numbers(&rows, "mean").iter().sum(), total, 1e-6);
    let ranked = scratch.run("select small.json big.json --data visits.csv --format json").results();
    assert_close(number(&ranked[1], "log_likelihood"), -628.465_989, 1e-6);
    assert_eq!(ranked[1]["best"], true);

    // One row has one level, and the others are remembered.
    scratch.write("one.csv", "site,u\nisle,1\n");
    let mean = numbers(&scratch.first("evaluate --fitted big.json --design one.csv"), "mean")[0];
    let draws = scratch.run("sample --fitted big.json --design one.csv --n-data 4000 --format csv").stdout;
    let drawn: f64 = draws.lines().skip(1).map(|line| line.split(',').next().unwrap().parse::<f64>().unwrap()).sum();
    assert_close(drawn / 4000.0, mean, 0.03);
    scratch.write("other.csv", "site,u\nlake,1\n");
    scratch.run("evaluate --fitted big.json --design other.csv").assert_refused(&["lake", "has not seen"]);
}

#[test]
fn a_fit_of_format_2_opens_and_no_damage_breaks_asym() {
    let fitted = first("evaluate --fitted fit-v2.json --data visits.csv");
    let text = std::fs::read_to_string(data().join("fit-v2.json")).unwrap();
    let stored: Value = serde_json::from_str(&text).unwrap();
    assert_eq!(stored["format_version"], 2);
    assert_close(
        numbers(&fitted, "log_density").iter().sum(),
        number(&first("evaluate --fitted fit-v2.json"), "log_likelihood"),
        1e-9,
    );
    fn places(value: &Value, at: String) -> Vec<String> {
        let inner: Vec<String> = match value {
            Value::Object(all) => all.iter().flat_map(|(key, value)| places(value, format!("{at}/{key}"))).collect(),
            Value::Array(all) => all.first().map(|value| places(value, format!("{at}/0"))).unwrap_or_default(),
            _ => Vec::new(),
        };
        [vec![at], inner].concat()
    }
    places(&stored["reading"], "/reading".into()).par_iter().for_each(|place| {
        for wrong in ["null", "[]", "99", "\"x\"", "[1e308]"] {
            let (mut changed, scratch) = (stored.clone(), visits());
            *changed.pointer_mut(place).unwrap() = serde_json::from_str(wrong).unwrap();
            scratch.write("f.json", &changed.to_string());
            let found = scratch.run("evaluate --fitted f.json --data visits.csv");
            assert!(
                matches!(found.code, Some(0 | 2)) && !found.stdout.contains("NaN"),
                "{place} = {wrong}: {}",
                found.stderr
            );
        }
    });
}

#[test]
fn counts_too_dispersed_for_the_model_fit_on_the_support_that_is_advised() {
    let mut rows = counts(1, 500, 0.0);
    rows.column_mut(0)
        .iter_mut()
        .zip(normals(2, 500, 0.0, 1.5))
        .for_each(|(y, z)| *y = (*y * z.exp()).round().min(200.0));
    let scratch = Scratch::with("d.csv", csv(&rows));
    let line = format!("fit --data d.csv --given u {DISPERSED}");
    assert_verdict(&scratch.first(&line), "unreliable", "--support");
    let bounded = scratch.first(&line.replace("0:inf", "0:200"));
    assert!(numbers(&bounded, "estimate")[2] < 0.0 && !warns(&bounded, "integrate"), "{bounded}");
}

struct CountingPoisson(Arc<AtomicUsize>);

impl Model for CountingPoisson {
    fn dim(&self) -> usize {
        2
    }

    fn covariates(&self) -> usize {
        1
    }

    fn domain(&self) -> Domain {
        Domain::Integers(vec![(0.0, f64::INFINITY)])
    }

    fn parameter_names(&self) -> Vec<String> {
        vec!["a".into(), "b".into()]
    }

    fn parameters(&self) -> Vec<f64> {
        vec![0.0, 0.0]
    }

    fn smoothness(&self) -> Smoothness {
        Smoothness::Linear
    }

    fn log_density(&self, theta: &[f64], x: &[f64], score: &mut [f64]) -> f64 {
        self.0.fetch_add(1, Ordering::Relaxed);
        score.copy_from_slice(&[x[0], x[0] * x[1]]);
        (theta[0] + theta[1] * x[1]) * x[0] - ln_gamma(x[0] + 1.0)
    }
}

#[test]
fn a_model_in_rust_agrees_with_its_formula_and_a_long_sample_is_steered_by_a_part() {
    let calls_per_row = |count: usize| {
        let (calls, rows) = (Arc::new(AtomicUsize::new(0)), Observations::new(counts(1, count, 2.0)));
        let formula = Formula::given("(a+b*u)*y - lgamma(y+1)", &[("a", 0.0), ("b", 0.0)], &["y"], &["u"]).unwrap();
        let [own, written] = [
            Problem::new(CountingPoisson(calls.clone())),
            Problem::new(formula.support(&[(0.0, f64::INFINITY)]).unwrap().integer()),
        ]
        .map(|problem| problem.fit_by(&"ml".parse().unwrap(), NoiseSize::Usual, &rows).unwrap());
        assert_all_close(&own.estimate, &written.estimate, 1e-7);
        assert_all_close(&own.std_error, &written.std_error, 1e-5);
        calls.load(Ordering::Relaxed) as f64 / count as f64
    };
    let (short, long) = (calls_per_row(3000), calls_per_row(60_000));
    assert!(long < 0.6 * short, "{long} against {short}");
}

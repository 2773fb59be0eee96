//! Models and tables of real size, the autoregressive noise, and the ridge.

use crate::support::assert_only;
use crate::support::{Scratch, assert_close, assert_covers, assert_verdict, first, normals, number, numbers};
use asym::nalgebra::{DMatrix, DVector};
use asym::{Batch, Smoothness};
use asym::{
    Boltzmann, Error, Fit, Formula, Generator, Model, NoiseSize, Nonlinearity, Observations, Problem, Rival, Table,
};
use rand::{RngExt, SeedableRng};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

/// An open square lattice with coupling 0.35, and a Gibbs chain of its own for each row.
fn lattice(side: usize, rows: usize, seed: u64) -> (Boltzmann, Observations) {
    let adjacent = |i: usize, j: usize| (i / side).abs_diff(j / side) + (i % side).abs_diff(j % side) == 1;
    let (units, mut rng) = (side * side, Generator::seed_from_u64(seed));
    let neighbours: Vec<Vec<usize>> = (0..units).map(|i| (0..units).filter(|&j| adjacent(i, j)).collect()).collect();
    let chances: Vec<f64> = (0..9).map(|k| 0.5 + 0.5 * (0.35 * (f64::from(k) - 4.0)).tanh()).collect();
    let mut values = DMatrix::zeros(rows, units);
    for mut row in values.row_iter_mut() {
        let mut spins: Vec<i32> = (0..units).map(|_| if rng.random() { 1 } else { -1 }).collect();
        for unit in (0..80 * units).map(|step| step % units) {
            let field: i32 = neighbours[unit].iter().map(|&other| spins[other]).sum();
            spins[unit] = if rng.random::<f64>() < chances[(field + 4) as usize] { 1 } else { -1 };
        }
        row.iter_mut().zip(spins).for_each(|(own, spin)| *own = spin.into());
    }
    (
        Boltzmann::new(DMatrix::from_fn(units, units, |i, j| 0.35 * f64::from(adjacent(i, j)))).unwrap(),
        Observations::new(values),
    )
}

fn z_scores(fit: &Fit, truth: &[f64]) -> impl Iterator<Item = f64> {
    truth.iter().zip(&fit.estimate).zip(&fit.std_error).map(|((truth, estimate), error)| (estimate - truth) / error)
}

#[test]
fn a_lattice_of_64_units_is_covered_by_pseudo_likelihood_and_under_autoregressive_noise() {
    let (model, data) = lattice(8, 20_000, 1);
    let (truth, problem, size) = (model.parameters(), Problem::new(model), NoiseSize::Ratio(1.0));
    assert_covers(
        "pseudo-likelihood",
        z_scores(&problem.fit_by(&Rival::PseudoLikelihood.into(), size, &data).unwrap(), &truth),
    );
    let fit = problem.noise("autoregressive".parse().unwrap()).fit_with(&Nonlinearity::Nce, size, &data).unwrap();
    assert_covers("autoregressive", z_scores(&fit, &truth));
    assert!(fit.warnings.iter().all(|warning| warning.contains("bias")), "{:?}", fit.warnings);
    let hopeless = problem.noise("independent".parse().unwrap()).fit_with(&Nonlinearity::Nce, size, &data).unwrap_err();
    assert!(matches!(&hopeless, Error::Unreliable(cause) if cause.contains("--noise autoregressive")), "{hopeless}");
}

#[test]
fn a_plan_for_a_lattice_matches_a_fit_raises_no_false_alarm_and_refuses_a_poor_noise() {
    for seed in 0..3 {
        let (model, data) = lattice(5, 4000, seed);
        let problem = Problem::new(model).noise("autoregressive".parse().unwrap());
        let (planned, estimate) = problem.at_estimate(&data).unwrap();
        let prediction = planned.predict(&Nonlinearity::Nce, 1.0).unwrap();
        assert_only(&[estimate.warnings, prediction.warnings.clone()].concat(), &["bias"]);
        let fit = problem.fit_with(&Nonlinearity::Nce, NoiseSize::Ratio(1.0), &data).unwrap();
        let ratio = 4000.0 * fit.covariance.trace() / prediction.trace;
        assert!((0.85..1.2).contains(&ratio), "{ratio}");
    }
    let (model, data) = lattice(8, 5000, 0);
    let verdict = Problem::new(model).drawn_as(&data).unwrap().predict(&Nonlinearity::Nce, 1.0).unwrap_err();
    assert!(matches!(&verdict, Error::Unreliable(cause) if cause.contains("--noise autoregressive")), "{verdict}");
}

#[test]
fn the_bias_of_log_z_under_a_poor_noise_is_not_left_unsaid() {
    let (model, data) = lattice(6, 6000, 0);
    let fit = Problem::new(model).fit_with(&Nonlinearity::Nce, NoiseSize::Ratio(0.1), &data).unwrap();
    assert!(fit.warnings.iter().any(|warning| warning.contains("bias")), "{:?}", fit.warnings);
}

#[test]
fn pseudo_likelihood_needs_fewer_rows_than_parameters() {
    let (model, data) = lattice(6, 600, 2);
    let fit = Problem::new(model).ridge(1.0).fit_by(&Rival::PseudoLikelihood.into(), NoiseSize::Auto, &data).unwrap();
    assert!(fit.estimate.len() > 600 && fit.std_error.iter().all(|error| (0.02..0.3).contains(error)));
}

#[test]
fn autoregressive_noise_is_exact_for_a_chain_of_units() {
    let scratch = Scratch::with("w.csv", "0,0.8,0,0\n0.8,0,-1.1,0\n0,-1.1,0,0.5\n0,0,0.5,0\n");
    let trace = |noise: &str| {
        number(&scratch.first(&format!("mse --model boltzmann --weights w.csv --nonlin nce --noise {noise}")), "trace")
    };
    assert_close(trace("autoregressive"), trace("data"), 1e-7);
    assert!((trace("independent") / trace("data") - 1.0).abs() > 1e-3);
}

/// Rows of a log-ratio and normal scores, whose means are one standard deviation from the noise's in all.
fn shifted_normals(rows: usize, count: usize, seed: u64) -> [Vec<Vec<f64>>; 2] {
    let shift = (count as f64).sqrt().recip();
    [shift, 0.0].map(|mean| {
        let values = normals(2 * seed + u64::from(mean == 0.0), rows * count, mean, 1.0);
        values.chunks(count).map(|scores| [&[shift * scores.iter().sum::<f64>()], scores].concat()).collect()
    })
}

fn table([data, noise]: &[Vec<Vec<f64>>; 2]) -> Table {
    Table::new((1..data[0].len()).map(|k| format!("s{k}")).collect(), data, noise).unwrap()
}

/// The gradient of the penalised log-likelihood at an estimate, and the sandwich's errors there, by plain algebra.
fn plain_sandwich(samples: &[Vec<Vec<f64>>; 2], estimate: &[f64], ridge: f64) -> (DVector<f64>, DVector<f64>) {
    let (size, theta) = (estimate.len(), DVector::from_row_slice(estimate));
    let mut curvature = DMatrix::from_diagonal(&DVector::from_fn(size, |k, _| if k + 1 < size { ridge } else { 0.0 }));
    let (mut gradient, mut variance) = (-&curvature * &theta, DMatrix::zeros(size, size));
    for (rows, source) in samples.iter().zip([1.0, 0.0]) {
        let design = DMatrix::from_fn(rows.len(), size, |row, k| rows[row].get(k + 1).copied().unwrap_or(1.0));
        let chances = (&design * &theta).map_with_location(|row, _, z| 1.0 / (1.0 + (-z - rows[row][0]).exp()));
        let scaled = |weight: &dyn Fn(f64) -> f64| design.map_with_location(|row, _, x| x * weight(chances[row]));
        curvature += scaled(&|chance| chance * (1.0 - chance)).transpose() * &design;
        let (terms, count) = (scaled(&|chance| source - chance), rows.len() as f64);
        let sums = terms.row_sum_tr();
        variance += (terms.transpose() * &terms - &sums * sums.transpose() / count) * (count / (count - 1.0));
        gradient += sums;
    }
    let inverse = curvature.cholesky().unwrap().inverse();
    (gradient, (&inverse * variance * &inverse).diagonal().map(f64::sqrt))
}

#[test]
fn wide_tables_match_plain_algebra_in_either_precision_and_on_any_threads() {
    for (count, nearly_dependent, tolerance) in [(120, false, 1e-9), (600, false, 1e-5), (600, true, 1e-7)] {
        let mut samples = shifted_normals(2500, count, 1);
        samples.iter_mut().flatten().filter(|_| nearly_dependent).for_each(|row| row[2] = row[1] + 1e-3 * row[2]);
        let on = |threads: usize| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| table(&samples).fit(&Nonlinearity::Nce).unwrap())
        };
        let fit = on(1);
        assert_eq!(fit, on(3));
        let (slope, errors) = plain_sandwich(&samples, &fit.estimate, 0.0);
        assert!(slope.amax() < 1e-4, "{slope}");
        fit.std_error.iter().zip(errors.iter()).for_each(|(own, plain)| assert_close(*own, *plain, tolerance));
        assert_only(&fit.warnings, &["bias"]);
    }
}

#[test]
fn long_tables_match_plain_algebra_from_any_start_and_with_rare_or_wild_scores() {
    type Change = fn(usize, &mut [f64]);
    let cases: [(&str, f64, Change); 6] = [
        ("near", 0.0, |_, _| {}),
        ("ridge", 300.0, |_, _| {}),
        ("far", 0.0, |_, row| row[0] = 4.0 * row[2]),
        ("rare", 0.0, |index, row| row[3] = f64::from(index % 9001 == 77)),
        ("heavy", 0.0, |_, row| row[3] = row[3].powi(5)),
        // A code for a missing value, in the rows from which the scores are centred.
        ("wild", 0.0, |index, row| (row[0], row[3]) = (0.0, if index == 0 { 99_999_999.0 } else { row[3] })),
    ];
    for (name, ridge, change) in cases {
        let mut samples = shifted_normals(25_000, 6, 4);
        samples.iter_mut().flatten().enumerate().for_each(|(index, row)| change(index, row));
        let on = |threads: usize| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| table(&samples).fit_with_ridge(&Nonlinearity::Nce, ridge).unwrap())
        };
        let fit = on(1);
        assert_eq!(fit, on(3));
        let (slope, errors) = plain_sandwich(&samples, &fit.estimate, ridge);
        assert!(slope.component_mul(&errors).amax() < 1e-6, "{name}: {slope}");
        fit.std_error.iter().zip(errors.iter()).for_each(|(own, plain)| assert_close(*own, *plain, 2e-5));
        // A wild score makes the model wrong.
        assert_only(&fit.warnings, &[if name == "wild" { "would move" } else { "under the ridge" }]);
    }
}

#[test]
fn a_long_table_is_told_if_its_model_is_wrong_or_it_is_off_its_optimum() {
    let mut samples = shifted_normals(25_000, 3, 5);
    samples[0].iter_mut().for_each(|row| row.iter_mut().for_each(|value| *value *= 1.15));
    let warnings = table(&samples).fit(&Nonlinearity::Nce).unwrap().warnings;
    assert!(warnings.iter().any(|warning| warning.contains("contradicts the fitted model")), "{warnings:?}");
    // With this many rows and scores the test is first made on a part.
    for (shift, is_off) in [(0.0, false), (0.5, true)] {
        let mut samples = shifted_normals(8200, 130, 6);
        samples[0].iter_mut().for_each(|row| row[1] += shift);
        let warnings = Problem::from_table(table(&samples)).predict(&Nonlinearity::Nce, 1.0).unwrap().warnings;
        assert_eq!(warnings.iter().any(|warning| warning.contains("not at its optimum")), is_off, "{warnings:?}");
    }
}

#[test]
fn a_wide_table_predicts_what_quadrature_does() {
    let count = 600;
    // Across the shift, each mean has the variance 1/E[w], which is two more than that of c with θ known.
    let across = 2.0 + number(&first("mse --log-density '-x^2/2' --noise gaussian:mean=1,sd=1 --nonlin nce"), "trace");
    let found = Problem::from_table(table(&shifted_normals(6000, count, 2))).predict(&Nonlinearity::Nce, 1.0).unwrap();
    assert!((found.trace - count as f64 * across).abs() < 2.0 * found.error, "{found:?}");
    assert!(found.error < 0.1 * found.trace);
}

#[test]
fn a_wide_table_names_its_dependent_scores_and_one_that_can_separate_is_refused() {
    let mut samples = shifted_normals(1000, 300, 3);
    samples.iter_mut().flatten().for_each(|row| row[200] = row[7] - 2.0 * row[9]);
    let error = table(&samples).fit(&Nonlinearity::Nce).unwrap_err().to_string();
    assert!(error.contains("'s7', 's9', 's200' are") && error.contains("drop 's200'"), "{error}");
    let error = table(&shifted_normals(302, 300, 3)).fit(&Nonlinearity::Nce).unwrap_err().to_string();
    assert!(error.contains("too little overlap for 300 parameters"), "{error}");
}

#[test]
fn the_ridge_is_on_the_summed_objective_and_spares_c() {
    let mut samples = shifted_normals(400, 4, 4);
    samples.iter_mut().flatten().for_each(|row| (row[0], row[4]) = (0.0, 1.0 - row[1] - row[2]));
    assert!(matches!(table(&samples).fit(&Nonlinearity::Nce), Err(Error::Singular(_))));
    let fit = table(&samples).fit_with_ridge(&Nonlinearity::Nce, 30.0).unwrap();
    let (slope, errors) = plain_sandwich(&samples, &fit.estimate, 30.0);
    assert!(slope.amax() < 1e-5 && fit.warnings[0].contains("bias"));
    fit.std_error.iter().zip(errors.iter()).for_each(|(own, plain)| assert_close(*own, *plain, 1e-8));
}

#[test]
fn the_ridge_shrinks_a_normal_mean_by_the_known_factor() {
    let values = DVector::from_vec(normals(5, 300, 2.0, 1.0));
    let (mean, deviation) = (values.mean(), (values.variance() / 299.0).sqrt());
    let data = Observations::new(DMatrix::from_column_slice(300, 1, values.as_slice()));
    let problem = Problem::new(Formula::new("m*x - x^2/2", &[("m", 0.0)]).unwrap()).ridge(100.0);
    let fit = problem.fit_by(&Rival::MaximumLikelihood.into(), NoiseSize::Auto, &data).unwrap();
    assert_close(fit.estimate[0], 0.75 * mean, 1e-7);
    assert_close(fit.std_error[0], 0.75 * deviation, 1e-6);
}

#[test]
fn separated_cells_need_the_ridge_and_are_told_so() {
    // The last unit is the majority of the others, so every pair has all four cells.
    let row = |k: usize| format!("{},{},{},{}\n", k & 1, k >> 1 & 1, k >> 2 & 1, usize::from((k & 7).count_ones() > 1));
    let scratch = Scratch::with("d.csv", "a,b,c,d\n".to_string() + &(0..240).map(row).collect::<String>());
    let line = "fit --model boltzmann --data d.csv --rows independent --estimator";
    for estimator in ["pseudo-likelihood", "ml", "nce"] {
        assert_verdict(&scratch.first(&format!("{line} {estimator}")), "unreliable", "--ridge");
        let shrunk = scratch.first(&format!("{line} {estimator} --ridge 2"));
        assert!(numbers(&shrunk, "estimate")[3] > 0.5 && numbers(&shrunk, "std_error")[3] < 0.5, "{shrunk}");
    }
    scratch.run(&format!("{line} nce --ridge -1")).assert_refused(&["the ridge is -1"]);
}

/// A normal with a free mean, which counts the points at which all its scores are asked for.
struct Counting {
    scored: Arc<AtomicUsize>,
    is_costly: bool,
}

impl Model for Counting {
    fn dim(&self) -> usize {
        1
    }

    fn parameter_names(&self) -> Vec<String> {
        vec!["a".into()]
    }

    fn parameters(&self) -> Vec<f64> {
        vec![2.0]
    }

    fn log_density(&self, theta: &[f64], x: &[f64], score: &mut [f64]) -> f64 {
        self.scored.fetch_add(1, Ordering::Relaxed);
        score[0] = x[0];
        (theta[0] - 0.5 * x[0]) * x[0]
    }

    fn add_gradient(
        &self,
        theta: &[f64],
        points: &Batch,
        weigh: &mut dyn FnMut(&mut [f64]),
        _: &mut Batch,
        gradient: &mut [f64],
    ) {
        let mut weights = Vec::from_iter(points.row(0).iter().map(|x| (theta[0] - 0.5 * x) * x));
        weigh(&mut weights);
        gradient[0] += weights.iter().zip(points.row(0)).map(|(weight, x)| weight * x).sum::<f64>();
    }

    fn smoothness(&self) -> Smoothness {
        Smoothness::Linear
    }

    fn has_costly_calls(&self) -> bool {
        self.is_costly
    }
}

#[test]
fn a_long_sample_steers_by_a_part_and_a_costly_model_is_evaluated_once() {
    let passes = |rows: usize, mean: f64, is_costly: bool| {
        let (scored, data) = (Arc::new(AtomicUsize::new(0)), DMatrix::from_vec(rows, 1, normals(1, rows, mean, 1.0)));
        Problem::new(Counting { scored: scored.clone(), is_costly }).fit(&Nonlinearity::Nce, 1.0, &data).unwrap();
        scored.load(Ordering::Relaxed) as f64 / (2 * rows) as f64
    };
    // The metric at the optimum, the errors and the data's tails take two and a half passes. Each renewal would take another.
    // At a mean of 0 the error of c is of second order, like its bias, so the costly model goes through the jackknife too.
    let (steered, tabulated) = (passes(400_000, 0.5, false), passes(50_000, 0.0, true));
    assert!(steered < 3.5 && tabulated < 1.1, "{steered} and {tabulated}");
}

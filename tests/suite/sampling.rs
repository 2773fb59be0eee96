//! Monte Carlo against quadrature.

use crate::support::{assert_verdict, first, ica, number, run, spread};
use asym::{Ica, Matrices, Method, Mixing, Nonlinearity, Problem};

#[test]
fn the_standard_error_is_calibrated() {
    for (alpha, nonlinearity) in [(1.0, Nonlinearity::Nc), (3.0, Nonlinearity::Is)] {
        let exact = ica(alpha, 3).predict(&nonlinearity, 0.5).unwrap().trace;
        let score = |seed: u64| {
            let found =
                ica(alpha, 3).method(Method::MonteCarlo).draws(50_000).seed(seed).predict(&nonlinearity, 0.5).unwrap();
            (found.trace - exact) / found.error
        };
        let (mean, deviation) = spread(&(0..300).map(score).collect::<Vec<_>>());
        assert!(mean.abs() < 0.3 && (0.85..1.15).contains(&deviation), "z-scores: {mean} ± {deviation}");
    }
}

#[test]
fn rounding_is_far_below_the_standard_error() {
    // The traces of the same draws, summed in double precision. Weights that do not vary are still summed so.
    for (flags, trace, tolerance) in [
        ("", 46.467153354963, 1e-3),
        ("--mixing random --seed 3", 103.58208381097654, 1e-3),
        ("--noise data", 32.01103540801404, 1e-8),
    ] {
        let found = first(&format!("mse --nonlin nce --draws 400000 {flags}"));
        assert!((number(&found, "trace") - trace).abs() < tolerance * number(&found, "error"), "{found}");
    }
}

#[test]
fn the_methods_agree_on_every_entry_under_oblique_mixing() {
    let all = |found: Matrices| {
        [found.information, found.data_moment, found.noise_moment, found.mean_square, found.covariance]
            .map(Option::unwrap)
    };
    for (alpha, nonlinearity, normalized) in
        [(1.0, Nonlinearity::Nce, false), (3.0, Nonlinearity::Po, false), (1.5, Nonlinearity::InvIs, true)]
    {
        let problem = Problem::new(Ica::new(alpha, Mixing::random(3, 7).unwrap()).unwrap()).normalized(normalized);
        let exact = all(problem.matrices(&nonlinearity, 0.4).unwrap());
        let sample = |seed: u64| {
            all(problem.method(Method::MonteCarlo).draws(200_000).seed(seed).matrices(&nonlinearity, 0.4).unwrap())
        };
        let samples: Vec<_> = (0..30).map(sample).collect();
        for (which, matrix) in exact.iter().enumerate() {
            for (index, entry) in matrix.iter().enumerate() {
                let (mean, deviation) = spread(&samples.iter().map(|sample| sample[which][index]).collect::<Vec<_>>());
                // An entry of 𝓑 that is zero is estimated by a square, whose mean is below its deviation.
                let allowed = if which == 3 { 1.5 * deviation } else { 5.5 * deviation / 30.0_f64.sqrt() };
                assert!(
                    (mean - entry).abs() <= allowed + 1e-12,
                    "matrix {which}, entry {index}: {mean} against {entry}"
                );
            }
        }
    }
}

#[test]
fn one_seed_gives_one_result_on_any_number_of_threads() {
    for line in [
        "mse --draws 123457 --matrices",
        "verify --n-data 700 --replicates 12",
        "fit --n-data 90000 --dim 2",
        "noise-opt --nonlin nce --dim 2 --draws 50000",
    ] {
        let output = |options: &str| run(&format!("{line} --format csv {options}")).stdout;
        assert_eq!(output("--threads 1"), output("--threads 5"), "{line}");
        assert_ne!(output(""), output("--seed 1"), "{line}");
    }
}

#[test]
fn a_finite_mean_that_the_draws_do_not_reach_is_never_a_confident_number() {
    let cases = [
        "--model gauss-mean --nonlin is --noise model:theta=4",
        "--model gauss-mean --nonlin is --noise model:theta=8",
        "--alpha 3 --nonlin is --noise gaussian:scale=0.6",
        "--nonlin invis --noise gaussian:scale=2",
    ];
    for (flags, seed) in cases.into_iter().flat_map(|flags| (0..10).map(move |seed| (flags, seed))) {
        assert_verdict(&first(&format!("mse {flags} --draws 2e5 --seed {seed}")), "unreliable", "effective points");
    }
}

#[test]
fn sampling_owns_up_where_its_error_means_nothing() {
    assert_verdict(&first("mse --nonlin nc --alpha 0.55 --method mc"), "unreliable", "heavy-tailed");
    assert!(first("mse --nonlin nc --alpha 0.72 --method mc")["warnings"][0].as_str().unwrap().contains("no variance"));
    assert_verdict(
        &first("mse --nonlin nc --model gauss-mean --noise model:theta=20 --method mc"),
        "unreliable",
        "overlap",
    );
}

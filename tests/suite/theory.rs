//! What the paper proves, as seeded properties.

use crate::support::{assert_close, assert_verdict, first, ica, number, results, seeded};
use asym::{Error, Ica, Mixing, NoiseSpec, Nonlinearity, Polynomial, Problem};
use proptest::prelude::*;
use statrs::function::gamma::gamma;
use std::sync::Arc;

fn alphas() -> impl Strategy<Value = f64> {
    prop_oneof![0.55..1.95, 2.05..8.0]
}

fn gammas() -> impl Strategy<Value = f64> {
    (-9.0..6.0_f64).prop_map(f64::exp)
}

fn fitted(coefficients: Vec<f64>, q_max: f64) -> Nonlinearity {
    Nonlinearity::Fitted(Arc::new(Polynomial::new(coefficients, q_max).unwrap()))
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn corollary_1_with_data_as_noise_the_nonlinearity_is_irrelevant(alpha in alphas(), gamma in gammas(), dim in 1..6_usize, power in -3.0..3.0, seed: u64) {
        let problem = Problem::new(Ica::new(alpha, Mixing::random(dim, seed)?)?).noise(NoiseSpec::Data);
        let expected = problem.matrices(&Nonlinearity::Power(power), gamma)?.covariance.unwrap();
        for nonlinearity in Nonlinearity::NAMED {
            let covariance = problem.matrices(&nonlinearity, gamma)?.covariance.unwrap();
            prop_assert!((covariance - &expected).amax() < 1e-9 * expected.amax());
        }
    }

    #[test]
    fn corollary_2_without_c_that_is_one_plus_gamma_times_the_cramer_rao_bound(alpha in alphas(), ratio in gammas(), dim in 1..40_usize) {
        // The Fisher information is α on the diagonal, and [[κ, 1], [1, κ]] on each pair, with κ = E[φ²].
        let kappa = alpha * alpha * gamma(2.0 - 1.0 / alpha) * gamma(3.0 / alpha) / gamma(1.0 / alpha).powi(2);
        let bound = dim as f64 * (1.0 / alpha + (dim - 1) as f64 * kappa / (kappa * kappa - 1.0));
        for nonlinearity in Nonlinearity::NAMED {
            let trace = ica(alpha, dim).noise(NoiseSpec::Data).normalized(true).predict(&nonlinearity, ratio)?.trace;
            assert_close(trace, (1.0 + ratio) * bound, 1e-9);
        }
    }

    #[test]
    fn equation_5_ties_g1_to_g2(q in 0.05..9.0_f64, gamma in 0.01..100.0, power in -3.0..3.0, coefficients in prop::collection::vec(-0.1..0.1, 0..9)) {
        let polynomial = fitted([vec![1.0], coefficients].concat(), 10.0);
        for nonlinearity in Nonlinearity::NAMED.into_iter().chain([Nonlinearity::Power(power), Nonlinearity::Power(1e-3), polynomial]) {
            let slope = |g: fn(&Nonlinearity, f64, f64) -> f64| (g(&nonlinearity, q * 1.00001, gamma) - g(&nonlinearity, q * 0.99999, gamma)) / (2e-5 * q);
            assert_close(slope(Nonlinearity::g2) / slope(Nonlinearity::g1), q, 1e-5);
            assert_close(slope(Nonlinearity::g2), nonlinearity.g2_prime(q, gamma), 1e-5);
        }
    }

    #[test]
    fn no_nonlinearity_beats_nce(alpha in alphas(), gamma in gammas(), dim in 1..8_usize, shape in 0.7..4.0, scale in 0.4..4.0, power in -1.5..0.5) {
        let problem = ica(alpha, dim).noise(NoiseSpec::GenGauss { shape, scale });
        let nce = problem.predict(&Nonlinearity::Nce, gamma)?;
        for rival in Nonlinearity::NAMED.into_iter().chain([Nonlinearity::Power(power)]) {
            match problem.predict(&rival, gamma) {
                Ok(found) => prop_assert!(found.trace + found.error + nce.error >= nce.trace, "{rival}"),
                Err(error) => prop_assert!(matches!(error, Error::Infinite(_) | Error::Unreliable(_))),
            }
        }
    }
}

proptest! {
    #![proptest_config(seeded(5))]

    #[test]
    fn scaling_the_weight_changes_nothing(alpha in alphas(), gamma in gammas(), slope in -0.9..0.9, exponent in -20.0..20.0_f64) {
        let (problem, factor) = (ica(alpha, 3), exponent.exp());
        let trace = |factor: f64| problem.predict(&fitted(vec![factor, factor * slope], 8.0), gamma).unwrap().trace;
        assert_close(trace(factor), trace(1.0), 1e-10);
    }
}

#[test]
fn the_fitted_weight_rediscovers_nce_at_any_gamma() {
    for gamma in [0.05, 1.0, 4.0] {
        let problem = ica(3.0, 4);
        let best = problem.best_nonlinearity(16, 10.0, gamma).unwrap();
        assert_close(best.prediction.trace, problem.predict(&Nonlinearity::Nce, gamma).unwrap().trace, 1e-6);
        for q in [0.2, 0.7, 1.5, 2.2] {
            assert_close(best.polynomial.weight(q), (1.0 + gamma) / (1.0 + gamma * q), 1e-3);
        }
        assert!(best.prediction.warnings.is_empty() && best.cut_mass == 0.0);
    }
}

#[test]
fn a_weight_that_turns_negative_is_flagged_and_a_wide_range_still_works() {
    let entry = first("fit-g2 --degree 1 --gamma 50");
    assert!(entry["warnings"][0].as_str().unwrap().contains("not positive"), "{entry}");
    let wide = first("fit-g2 --degree 16 --q-max 1000");
    assert!(number(&wide, "trace") > number(&wide, "trace_nce") && number(&wide, "cut_mass") < 0.005);
}

#[test]
fn verdicts_are_the_same_under_both_methods() {
    for flags in [
        "--alpha 1.8",
        "--alpha 3",
        "--alpha 0.5",
        "--alpha 2",
        "--noise gengauss:shape=1,scale=0.5",
        "--model gauss-var --noise model:theta=0.5",
    ] {
        let verdicts = |method: &str| {
            let exact = |entry: serde_json::Value| (entry["status"] == "singular", entry["divergent"].clone());
            results(&format!("mse {flags} {method}")).into_iter().map(exact).collect::<Vec<_>>()
        };
        assert_eq!(verdicts("--method quad"), verdicts("--method mc --draws 10000"), "{flags}");
    }
    assert_verdict(&first("mse --alpha 1.8 --nonlin is --method mc"), "infinite", "heavier tails");
    assert_eq!(first("mse --alpha 2 --dim 1 --nonlin nc")["status"], "finite");
}

#[test]
fn what_double_precision_cannot_hold_is_unreliable() {
    assert_verdict(&first("mse --alpha 3 --nonlin po --noise gaussian:scale=0.2"), "unreliable", "overflows");
    assert_verdict(&first("mse --nonlin nc --dim 1000 --noise gaussian:scale=8"), "unreliable", "overflows");
}

#[test]
fn as_the_noise_moves_away_the_trace_never_turns_small_again() {
    for model in [
        "--model gauss-mean --vary noise.theta=0:120:61",
        "--log-density=-(x-m)^2/2 --param m=0 --noise gaussian:sd=1 --vary noise.mean=0:120:61",
    ] {
        for estimator in ["nce", "nce --normalized", "is", "invis"] {
            let rows = results(&format!("sweep {model} --nonlin {estimator}"));
            let traces: Vec<f64> = rows[1..].iter().map(|row| row["trace"].as_f64().unwrap_or(f64::INFINITY)).collect();
            assert!(traces.is_sorted() && traces[0].is_finite(), "{model} {estimator}: {traces:?}");
            assert!(rows.iter().all(|row| row["status"] == "finite" || row["status"] == "unreliable"));
        }
    }
}

#[test]
fn sample_counts_spend_the_budget_or_meet_the_target() {
    for nonlin in ["invis", "nce"] {
        let plan = first(&format!("gamma-opt --nonlin {nonlin} --n-total 100000 --data-cost 25"));
        assert_eq!(25.0 * number(&plan, "n_data") + number(&plan, "n_noise"), 100_000.0);
        assert_close(number(&plan, "mse"), number(&plan, "scaled_mse") / 1e5, 1e-6);
        for factor in [0.9, 1.1] {
            let gamma = factor * number(&plan, "gamma");
            assert!(
                (25.0 + 1.0 / gamma) * number(&first(&format!("mse --nonlin {nonlin} --gamma {gamma}")), "trace")
                    > number(&plan, "scaled_mse")
            );
        }
        let mse = number(&first(&format!("gamma-opt --nonlin {nonlin} --target-mse 0.001")), "mse");
        assert!((0.000_999..=0.001).contains(&mse));
    }
}

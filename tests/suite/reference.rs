//! Values that were computed independently of asym.

use crate::support::{assert_close, data, first, number, numbers};
use serde_json::Value;

fn check_cases(file: &str) {
    let cases: Vec<Value> = serde_json::from_str(&std::fs::read_to_string(data().join(file)).unwrap()).unwrap();
    assert!(!cases.is_empty());
    for case in cases {
        let entry = first(case["args"].as_str().unwrap());
        for (key, expected) in case["expect"].as_object().unwrap() {
            let is_near =
                |actual: f64, expected: f64| (actual - expected).abs() <= number(&case, "rel") * expected.abs();
            let matches = match (expected, entry[key].as_f64()) {
                (Value::Number(_), Some(actual)) => is_near(actual, number(&case["expect"], key)),
                (Value::Array(all), _) if all.iter().all(Value::is_f64) => {
                    let actual = numbers(&entry, key);
                    actual.len() == all.len()
                        && actual.into_iter().zip(numbers(&case["expect"], key)).all(|(a, b)| is_near(a, b))
                }
                (Value::Object(all), _) => {
                    all.keys().all(|inner| is_near(numbers(&entry[key], inner)[0], numbers(expected, inner)[0]))
                }
                _ => entry[key] == *expected,
            };
            assert!(matches, "{}: {key} is {}, not {expected}", case["args"], entry[key]);
        }
    }
}

#[test]
fn calculator() {
    check_cases("calculator.json");
}

#[test]
fn models() {
    check_cases("models.json");
}

#[test]
fn formulas() {
    check_cases("formulas.json");
}

#[test]
fn rivals_and_losses() {
    check_cases("compare.json");
}

#[test]
fn ladders() {
    check_cases("ladder.json");
}

#[test]
fn noise() {
    check_cases("noise.json");
}

#[test]
fn poles() {
    check_cases("poles.json");
}

#[test]
fn covariates() {
    check_cases("given.json");
}

#[test]
fn spaces() {
    check_cases("spaces.json");
}

#[test]
fn ranking() {
    check_cases("ranking.json");
}

/// Under a noise that is the data, ranking has K/(K + 1) of the Fisher information.
#[test]
fn ranking_holds_for_any_number_of_noise_points() {
    for points in [1.0, 100.0, 1e4, 1e9] {
        let flags = "--log-density '-a*x1^2-b*x2^2' --param a=1,b=1 --estimator ranking";
        let found = first(&format!("compare {flags} --gamma {}", 1.0 / points));
        assert!((number(&found, "trace") - 4.0 * (1.0 + 1.0 / points)).abs() < number(&found, "error"), "{found}");
    }
}

/// The values are from mpmath's quadrature at 22 digits or more.
#[test]
fn near_the_boundaries_the_error_estimate_bounds_the_true_error() {
    let variance = "--model gauss-var --normalized --nonlin nce";
    let cases = [
        ("--alpha 0.55 --nonlin power:-0.5".into(), 95.132_576_366_714_35),
        ("--alpha 0.55 --noise gaussian:scale=0.2 --nonlin invis --gamma 500".into(), 43_086.424_518_929_86),
        ("--alpha 1.98 --nonlin invis".into(), 126_828.345_913_011_6),
        ("--alpha 1.9999 --dim 3 --nonlin power:-0.5".into(), 2_567_231_238.688_216),
        ("--alpha 8 --noise gaussian:scale=8 --nonlin is --gamma 1e-4".into(), 6.865_584_595_129_434),
        ("--alpha 8 --noise gaussian:scale=0.2 --nonlin power:-0.5".into(), 1.979_967_719_136_351e15),
        ("--alpha 3 --noise gaussian:scale=0.7 --nonlin po".into(), 704_932.981_010_080_3),
        ("--alpha 3 --dim 1000 --nonlin is".into(), 2.674_993_655_379_907e16),
        ("--noise gengauss:shape=1,scale=0.501 --nonlin is".into(), 557_426_488_952_882.7),
        ("--alpha 0.55 --dim 1 --noise gaussian:scale=0.2 --gamma 500 --nonlin nce".into(), 10_271.134_547_984_173),
        ("--alpha 8 --dim 1 --noise gaussian:scale=8 --gamma 500 --nonlin nce".into(), 2_253.991_294_933_024),
        ("--alpha 8 --dim 1 --noise gaussian:scale=0.2 --gamma 1e-4 --nonlin nce".into(), 6_804.138_102_915_405),
        ("--alpha 0.2 --dim 1 --nonlin nce".into(), 85.413_985_601_689_48),
        (format!("{variance} --theta 10 --noise model:theta=0.001 --gamma 99"), 25_718.532_879_295_386),
        (format!("{variance} --theta 0.1 --noise model:theta=100 --gamma 1/99"), 0.021_411_694_255_733_458),
    ];
    for (flags, exact) in cases {
        let entry = first(&format!("mse {flags}"));
        assert!((number(&entry, "trace") - exact).abs() <= number(&entry, "error"), "{flags}: {entry}");
        assert!(number(&entry, "error") <= 1e-10 * exact, "{flags}: {entry}");
    }
}

/// The value is from mpmath at 30 digits.
#[test]
fn a_flat_optimum_is_placed_to_eight_digits() {
    let best = first("gamma-opt --log-density 'a*x^2-b*x^4' --param a=2,b=1 --nonlin nce --data-cost 20");
    assert_close(number(&best, "gamma"), 0.241_595_138_425, 1e-8);
}

#[test]
fn a_stored_fit_of_format_version_1_opens_whole() {
    let stored: Value = serde_json::from_str(&std::fs::read_to_string(data().join("fitted-v1.json")).unwrap()).unwrap();
    let trace = number(&first("mse --nonlin FITTED:fitted-v1.json"), "trace");
    assert_close(trace, number(&stored["results"][0], "trace"), 1e-6);
    assert_close(trace, 46.9496, 1e-5);
}

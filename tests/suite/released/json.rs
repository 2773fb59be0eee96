//! The JSON and the exit codes of the releases. Keys may be added; the old ones keep their values.
//!
//! One search for γ was off by 2e-7 in the first. Its record holds the right values, with γ from mpmath. Four records of the
//! last hold corrected values too: errors from few groups, and the noise's share for sets with groups or chains.

use crate::support::{data, run};
use serde_json::Value;

/// Allows for another platform's logarithm, which an iteration magnifies.
const TOLERANCE: f64 = 1e-7;
/// The loosest solver stops this many standard errors from a smooth optimum.
const SOLVER_TOLERANCE: f64 = 1e-5;

/// The path to the first value of `old` that `new` has lost or changed.
fn difference(old: &Value, new: &Value) -> Option<String> {
    match (old, new) {
        (Value::Object(fields), Value::Object(now)) => fields.iter().find_map(|(key, value)| {
            let found = match now.get(key) {
                None => Some(" is gone".into()),
                Some(current) if is_free(key, old, current) => None,
                Some(current) => difference(value, current),
            };
            Some(format!(".{key}{}", found?))
        }),
        (Value::Array(old), Value::Array(new)) if old.len() == new.len() => {
            old.iter().zip(new).enumerate().find_map(|(index, (a, b))| Some(format!("[{index}]{}", difference(a, b)?)))
        }
        _ => {
            let close = old.as_f64().zip(new.as_f64()).map(|(a, b)| (a - b).abs() <= TOLERANCE * a.abs() + 1e-12);
            (!close.unwrap_or(old == new)).then(|| format!(" was {old} and is {new}"))
        }
    }
}

/// Prose may be reworded, a bound on rounding may move while it stays one, and a solver may take another way.
fn is_free(key: &str, old: &Value, new: &Value) -> bool {
    match key {
        "version" | "message" => old[key].is_string() == new.is_string(),
        "iterations" => old[key].is_u64() == new.is_u64(),
        "estimate" | "lower" | "upper" | "free_energy" => {
            let lists =
                [&old[key], new, &old["std_error"]].map(|list| serde_json::from_value::<Vec<f64>>(list.clone()).ok());
            let [Some(before), Some(now), Some(errors)] = lists else { return false };
            let stays = |k: usize| (now[k] - before[k]).abs() <= SOLVER_TOLERANCE * errors[k];
            before.len() == now.len() && (0..now.len()).all(stays)
        }
        "warnings" => new.as_array().is_some_and(|now| now.len() >= old[key].as_array().unwrap().len()),
        "error" | "normalizer_error" => {
            let rounding = 1e-9 * old["trace"].as_f64().unwrap_or(0.0);
            [&old[key], new].iter().all(|error| error.as_f64().is_some_and(|error| error <= rounding))
        }
        _ => false,
    }
}

#[test]
fn every_released_key_keeps_its_value() {
    let read = |commit: &str| std::fs::read_to_string(data().join(format!("released-{commit}.jsonl"))).unwrap();
    let lines = read("6e9e074") + &read("72d4007") + &read("817c248");
    let mut changes = Vec::new();
    for line in lines.lines() {
        let case: Value = serde_json::from_str(line).unwrap();
        let now = run(&format!("{} --format json", case["args"].as_str().unwrap()));
        let output = serde_json::from_str(&now.stdout).unwrap_or(Value::Null);
        let now = serde_json::json!({ "args": case["args"], "code": now.code, "output": output });
        changes.extend(difference(&case, &now).map(|change| format!("{}: {change}", case["args"])));
    }
    assert!(lines.lines().count() >= 116 && changes.is_empty(), "{changes:#?}");
}

#[test]
fn a_lost_key_or_a_moved_value_is_noticed() {
    let old = serde_json::json!({ "results": [{ "trace": 2.0, "status": "finite" }] });
    let changed = |results: Value| difference(&old, &serde_json::json!({ "results": [results] }));
    assert_eq!(changed(serde_json::json!({ "trace": 2.0, "status": "finite", "later": 1 })), None);
    assert_eq!(changed(serde_json::json!({ "trace": 2.0 })).unwrap(), ".results[0].status is gone");
    assert!(changed(serde_json::json!({ "trace": 2.00001, "status": "finite" })).is_some());
}

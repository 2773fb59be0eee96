//! One result as keys and values. A number that does not exist is null.

use crate::error::Refusal;
use crate::message::{Message, Wording, all_worded};
use crate::report::question::{method_name, order_name};
use crate::sample::order::RowOrder;
use crate::theory::prediction::Prediction;
use serde_json::{Map, Value, json};

pub type Entry = Map<String, Value>;

/// The keys of a JSON object.
pub fn fields(object: Value) -> Entry {
    if let Value::Object(fields) = object { fields } else { Entry::new() }
}

/// The name and the status, then `values`, then the reasons. `outcome` holds the warnings of a success.
pub fn entry(wording: &dyn Wording, nonlin: &str, outcome: Result<&[Message], &Refusal>, values: Value) -> Entry {
    let divergent: Vec<String> = match outcome {
        Err(Refusal::Infinite(divergence)) => divergence.matrices.iter().map(ToString::to_string).collect(),
        _ => Vec::new(),
    };
    let mut entry = Entry::with_capacity(16);
    entry.insert("nonlin".into(), nonlin.into());
    entry.insert("status".into(), outcome.map_or_else(Refusal::status, |_| "finite").into());
    entry.extend(fields(values));
    entry.insert("divergent".into(), divergent.into());
    entry.insert("message".into(), outcome.err().map(|error| error.message().worded(wording)).into());
    entry.insert("warnings".into(), all_worded(outcome.unwrap_or_default(), wording).into());
    entry
}

/// The same for a command that has no nonlinearity.
pub fn plain_entry(wording: &dyn Wording, outcome: Result<&[Message], &Refusal>, values: Value) -> Entry {
    let mut entry = entry(wording, "", outcome, values);
    entry.retain(|key, _| !["nonlin", "divergent"].contains(&key.as_str()));
    entry
}

/// A row of CSV for each item of the lists under `keys`, the first of which sets their number.
pub fn rows_by_item(described: &Entry, keys: &[&str]) -> Vec<Entry> {
    let row = |index: usize| {
        let cell = |(key, value): (&String, &Value)| {
            (key.clone(), if keys.contains(&key.as_str()) { value.get(index).cloned().into() } else { value.clone() })
        };
        described.iter().map(cell).collect()
    };
    (0..described[keys[0]].as_array().map_or(1, Vec::len)).map(row).collect()
}

/// The keys of `mse`.
pub fn prediction_values(prediction: Option<&Prediction>, n_data: Option<usize>) -> Entry {
    let mut values = fields(json!({
        "trace": prediction.map(|found| found.trace),
        "error": prediction.map(|found| found.error),
        "trace_data": prediction.map(|found| found.trace_data),
        "trace_noise": prediction.map(|found| found.trace_noise),
        "var_c": prediction.and_then(|found| found.var_c),
        "method": prediction.map(|found| method_name(found.method)),
    }));
    values.extend(n_data.map(|n_data| ("mse".into(), json!(prediction.map(|found| found.mse(n_data as f64))))));
    values
}

/// An entry's warnings, each after the name of its nonlinearity.
pub fn warnings(entry: &Entry) -> Vec<String> {
    let name = entry.get("nonlin").and_then(Value::as_str).map_or(String::new(), |name| format!("{name}: "));
    let warnings = entry.get("warnings").and_then(Value::as_array).into_iter().flatten();
    warnings.filter_map(Value::as_str).map(|warning| format!("{name}{warning}")).collect()
}

/// How the rows were taken, and how many independent ones each sample is worth.
pub fn order_values(found: Option<(bool, (f64, f64))>) -> Entry {
    fields(json!({
        "rows": found.map(|(chains, _)| order_name(if chains { RowOrder::Chains } else { RowOrder::Independent })),
        "effective_data": found.map(|(_, sizes)| sizes.0),
        "effective_noise": found.map(|(_, sizes)| sizes.1),
    }))
}

/// Repeats the name under the key `estimator`, beside `nonlin`.
pub fn add_estimator(entry: &mut Entry) {
    if let Some(position) = entry.keys().position(|key| key == "nonlin") {
        entry.shift_insert(position, "estimator".into(), entry["nonlin"].clone());
    }
}

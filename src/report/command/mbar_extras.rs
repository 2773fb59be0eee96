//! What `asym mbar` says beyond the free energies: averages, a profile, their covariance and a plan.

use crate::format::{quote, short};
use crate::ladder::{Estimates, Extras, FreeEnergies};
use crate::report::render::digits;
use crate::report::render::entry::{Entry, fields};
use crate::report::render::text::{Table, matrix_table, printable};
use crate::sample::energies::Energies;
use serde_json::{Value, json};

pub fn show(value: f64, error: f64) -> String {
    match error {
        _ if value.is_nan() => "-".into(),
        1e-12.. => digits::sampled(value, error),
        _ => digits::bounded(value, 1e-12, 10),
    }
}

/// An average has a unit of its own, in which it may be tiny.
fn average_cells(value: f64, error: f64) -> [String; 2] {
    match error > 1e-11 * value.abs() {
        true => [digits::sampled(value, error), digits::error(error)],
        false if value.is_nan() => ["-".into(), "-".into()],
        false => [digits::bounded(value, 1e-11 * value.abs(), 10), "0".into()],
    }
}

fn edges((low, high, bins): (f64, f64, usize)) -> Vec<f64> {
    (0..=bins).map(|bin| low + (high - low) * bin as f64 / bins as f64).collect()
}

pub fn values(extras: &Extras, names: &[String], found: Option<&FreeEnergies>) -> Entry {
    let mut values = Entry::new();
    let by_name = |part: fn(&Estimates) -> &Vec<f64>| {
        found.map(|found| {
            extras.averages.iter().cloned().zip(found.averages.iter().map(|each| json!(part(each)))).collect::<Entry>()
        })
    };
    if !extras.averages.is_empty() {
        values.extend(fields(
            json!({ "average": by_name(|each| &each.value), "average_error": by_name(|each| &each.std_error) }),
        ));
    }
    if let Some((name, bins, at)) = &extras.profile {
        let described = |profile: &Estimates| json!({ "column": name, "state": names[*at], "edges": edges(*bins), "free_energy": profile.value, "std_error": profile.std_error });
        values.insert("profile".into(), found.and_then(|found| found.profile.as_ref()).map_or(Value::Null, described));
    }
    values
}

pub fn paragraphs(extras: &Extras, names: &[String], found: &FreeEnergies) -> Vec<String> {
    let cells = |of: &Estimates, k: usize| [show(of.value[k], of.std_error[k]), show(of.std_error[k], of.std_error[k])];
    let mut paragraphs = Vec::new();
    if !extras.averages.is_empty() {
        let mut table = Table::new(
            ["state".into()]
                .into_iter()
                .chain(extras.averages.iter().flat_map(|name| [format!("average of {name}"), "std error".into()])),
        );
        (0..names.len()).for_each(|k| {
            table.row(
                [names[k].clone()]
                    .into_iter()
                    .chain(found.averages.iter().flat_map(|of| average_cells(of.value[k], of.std_error[k]))),
                "",
            )
        });
        paragraphs.push(table.to_string());
    }
    if let Some(((name, bins, at), profile)) = extras.profile.as_ref().zip(found.profile.as_ref()) {
        let mut table = Table::new([&name[..], "free energy", "std error"]);
        for (bin, ends) in edges(*bins).windows(2).enumerate() {
            table.row([format!("{} to {}", short(ends[0]), short(ends[1]))].into_iter().chain(cells(profile, bin)), "");
        }
        paragraphs.push(format!(
            "{table}\n{}",
            printable(&format!("The profile is in state {}, less its lowest bin.", quote(&names[*at])))
        ));
    }
    let covariance =
        found.covariance.as_ref().map(|matrix| matrix.map(|entry| if entry.is_nan() { 0.0 } else { entry }));
    let given: Vec<usize> = (0..names.len()).filter(|&state| !found.std_error[state].is_nan()).collect();
    let named: Vec<String> = given.iter().map(|&state| names[state].clone()).collect();
    paragraphs.extend(covariance.map(|matrix| {
        matrix_table("covariance", &named, &matrix.select_rows(&given).select_columns(&given), 1e-4).to_string()
    }));
    paragraphs
}

pub fn plan(energies: &Energies, (further, error): &(Vec<usize>, f64)) -> String {
    let mut table = Table::new(["state", "samples", "further samples"]);
    for ((name, drawn), more) in energies.names().iter().zip(energies.counts()).zip(further) {
        table.row([name.clone(), drawn.to_string(), more.to_string()], "");
    }
    let promise = match error.is_nan() {
        true => {
            "The first and the last state are not yet joined by overlapping states, so these samples only explore. Plan again with them.".into()
        }
        false => {
            format!("With them all, the last free energy should have a standard error of {}.", digits::error(*error))
        }
    };
    format!("{table}\n{promise}")
}

//! The estimate at which a command answers when it is given observations.

use super::digits;
use super::entry::{Entry, fields};
use super::text::Table;
use crate::fit::Fit;
use serde_json::json;

/// Parameters that the text lists.
const MOST_SHOWN: usize = 12;

pub fn values(fit: &Fit) -> Entry {
    let (n_data, n_noise) = fit.sizes;
    let found = json!({ "parameters": fit.parameters, "estimate": fit.estimate, "std_error": fit.std_error, "n_data": n_data, "n_noise": n_noise });
    fields(json!({ "fit": found }))
}

pub fn text(fit: &Fit, rests_on_observations: bool) -> String {
    let mut table = Table::new(["parameter", "estimate", "std error"]);
    for ((name, &value), &error) in fit.parameters.iter().zip(&fit.estimate).zip(&fit.std_error).take(MOST_SHOWN) {
        table.row([name.clone(), digits::sampled(value, error), digits::error(error)], "");
    }
    let rest = match fit.parameters.len().saturating_sub(MOST_SHOWN) {
        0 => String::new(),
        count => format!("and {count} more, which the JSON lists\n"),
    };
    let route =
        if rests_on_observations { "with the observations for the data density" } else { "as if it were the truth" };
    let estimator = if fit.n_sets.is_some() {
        "ranking"
    } else if fit.sizes.1 == 0 {
        "maximum likelihood"
    } else {
        "NCE"
    };
    format!("\n{table}{rest}\nThe answers hold at this estimate by {estimator}, {route}.\n")
}

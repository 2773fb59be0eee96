//! What to write instead of a name that formulas do not know.

use super::function::{Function, NAMES};

const VARIABLES: &str = "the variables are x, or x1, x2, x3";

/// The formula's spelling of what another language calls `name`.
fn spelling(name: &str) -> Option<String> {
    let name = name.to_lowercase();
    if Function::named(&name).is_some() || ["min", "max", "pi"].contains(&name.as_str()) {
        return Some(name);
    }
    let other = match name.as_str() {
        "fabs" | "absolute" => "abs",
        "gammaln" | "loggamma" => "lgamma",
        "gamma" => "exp(lgamma(x))",
        "factorial" => "exp(lgamma(x + 1))",
        "maximum" | "fmax" | "pmax" => "max",
        "minimum" | "fmin" | "pmin" => "min",
        "expit" | "logistic" | "plogis" => "sigmoid",
        "relu" => "max(x, 0)",
        "pow" | "power" => "x^y",
        "square" => "x^2",
        "log2" => "log(x)/log(2)",
        "log10" => "log(x)/log(10)",
        "logaddexp" => "log(exp(x) + exp(y))",
        "sech" => "1/cosh(x)",
        _ => return None,
    };
    Some(other.into())
}

/// `name` may have a module before it, as in `np.abs`. `called` says whether a bracket follows.
pub fn unknown_name(name: &str, called: bool) -> String {
    let (last, qualified) = (name.rsplit('.').next().unwrap_or(name), name.contains('.'));
    let numbered =
        name.strip_prefix(['x', 'X']).is_some_and(|rest| rest.chars().all(|c| c.is_ascii_digit() || c == '_'));
    match spelling(last) {
        Some(own) if called || qualified => format!("unknown name '{name}'; write {own} instead"),
        _ if called => {
            format!("unknown function '{name}'; use one of {}, min, max", NAMES.map(|(name, _)| name).join(", "))
        }
        _ if last == "e" && qualified => format!("unknown name '{name}'; write exp(1) instead"),
        _ if name == "e" => "unknown name 'e'; write exp(x) for e^x, or give a parameter e a value with --param".into(),
        _ if ["y", "z", "Y", "Z"].contains(&name) => format!("unknown name '{name}'; write x1, x2, x3 for x, y, z"),
        _ if numbered || qualified => format!("unknown name '{name}'; {VARIABLES}"),
        _ => format!("unknown name '{name}'; {VARIABLES}, and a parameter needs --param {name}=VALUE"),
    }
}

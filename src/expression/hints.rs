//! What to write instead of a name that formulas do not know.

use super::function::{Function, NAMES};
use crate::format::{list, quote};
use crate::message::{Flag, Message, message};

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

fn is_numbered(name: &str) -> bool {
    name.strip_prefix(['x', 'X']).is_some_and(|rest| rest.chars().all(|c| c.is_ascii_digit() || c == '_'))
}

/// Whether an unknown name is likelier a parameter than a slip for a variable or a constant.
pub fn may_be_parameter(name: &str, columns: &[String]) -> bool {
    let is_slip = is_numbered(name) || name.contains('.') || ["e", "y", "z", "Y", "Z"].contains(&name);
    !is_slip && !columns.iter().any(|column| column.eq_ignore_ascii_case(name))
}

/// That a new parameter is one slip away from a column's name. A prefix or a digit, as in `bage` or `dose2`, is no slip.
pub fn misspelt_column(name: &str, columns: &[String]) -> Option<Message> {
    let letters = |word: &str| word.replace(|c: char| c.is_ascii_digit(), "");
    let is_near = |column: &&String| {
        column.chars().count() > 3
            && strsim::damerau_levenshtein(name, column) == 1
            && !name.contains(*column)
            && letters(name) != letters(column)
    };
    columns.iter().find(is_near).map(|column| {
        message!(
            "{} is fitted as a parameter, but looks like the column {}", quote(name), quote(column);
            "correct its spelling", Flag::Param.set_to("confirm it with", format!("{name}=VALUE"))
        )
    })
}

/// `name` may have a module before it, as in `np.abs`. `called` says whether a bracket follows.
pub fn unknown_name(name: &str, called: bool, columns: &[String]) -> Message {
    let (last, qualified) = (name.rsplit('.').next().unwrap_or(name), name.contains('.'));
    let named: Vec<&str> = columns.iter().map(String::as_str).filter(|column| !column.is_empty()).collect();
    let columns_too = if named.is_empty() { String::new() } else { format!(", or {}", list(&named)) };
    let variables = format!("the variables are x, or x1, x2, x3, …{columns_too}");
    match spelling(last) {
        Some(spelt) if called || qualified => message!("unknown name '{name}'"; format!("write {spelt} instead")),
        _ if called => {
            message!(
                "unknown function '{name}'"; format!("use one of {}, min, max", NAMES.map(|(name, _)| name).join(", "))
            )
        }
        _ if last == "e" && qualified => message!("unknown name '{name}'"; "write exp(1) instead"),
        _ if name == "e" => {
            message!("unknown name 'e'"; "write exp(x) for e^x", Flag::Param.given("give a parameter e a value with"))
        }
        _ if ["y", "z", "Y", "Z"].contains(&name) => message!("unknown name '{name}'"; "write x1, x2, x3 for x, y, z"),
        _ if is_numbered(name) || qualified => message!("unknown name '{name}'"; variables),
        _ => {
            message!("unknown name '{name}'"; Flag::Param.set_to(&format!("{variables}, and a parameter needs"), format!("{name}=VALUE")))
        }
    }
}

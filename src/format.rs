//! Numbers and names as they stand in messages and labels.

/// A number for a message: exact, and short at any magnitude.
pub fn show(value: f64) -> String {
    if value == 0.0 || (1e-4..1e9).contains(&value.abs()) { format!("{value}") } else { format!("{value:e}") }
}

/// A setting or a label: up to six digits, without trailing zeros.
pub fn short(value: f64) -> String {
    let rounded: f64 = format!("{value:.5e}").parse().unwrap_or(value);
    if rounded == 0.0 || !rounded.is_finite() || (1e-4..1e7).contains(&rounded.abs()) {
        (rounded + 0.0).to_string()
    } else {
        format!("{rounded:e}")
    }
}

/// A user's text for a message: short, and with nothing that a terminal would obey.
pub fn quote(text: &str) -> String {
    format!("'{}'", text.chars().take(40).collect::<String>().escape_debug())
}

/// Quoted names for a message: all of a few, and else the first of them.
pub fn list(names: &[&str]) -> String {
    const SHOWN: usize = 6;
    let quoted: Vec<String> = names.iter().take(SHOWN).map(|name| quote(name)).collect();
    let rest = if names.len() > SHOWN { format!(" and {} more", names.len() - SHOWN) } else { String::new() };
    quoted.join(", ") + &rest
}

/// [`list`] of the names at some positions. One beyond the last name is left out.
pub fn list_at(names: &[String], positions: &[usize]) -> String {
    list(&positions.iter().filter_map(|&k| names.get(k)).map(String::as_str).collect::<Vec<_>>())
}

/// The items with commas between them, and `last` before the last.
pub fn join(mut items: Vec<String>, last: &str) -> String {
    let end = items.pop().unwrap_or_default();
    if items.is_empty() { end } else { items.join(", ") + last + &end }
}

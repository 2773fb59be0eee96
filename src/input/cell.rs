//! One cell of a text file as a number.

/// How a number was written, as far as that says which mark is the decimal one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mark {
    None,
    Point,
    Comma,
    /// Such as 1,234, where the comma might group thousands.
    DoubtfulComma,
}

/// What programs write for a missing value.
const MISSING: [&str; 11] = ["", "na", "nan", "-nan", "n/a", "#n/a", "<na>", "null", "none", "missing", "?"];

pub fn is_missing(cell: &str) -> bool {
    MISSING.iter().any(|word| cell.eq_ignore_ascii_case(word))
}

/// The value of a trimmed cell. It may be infinite, but is never NaN.
pub fn number(cell: &str) -> Option<(f64, Mark)> {
    let parse = |text: &str| fast_float2::parse::<f64, _>(text).ok().filter(|value| !value.is_nan());
    if let Some(value) = parse(cell) {
        return Some((value, if cell.contains('.') { Mark::Point } else { Mark::None }));
    }
    let plain = cell.replace('−', "-");
    let Some((whole, fraction)) = plain.split_once(',') else {
        return if plain == cell { None } else { number(&plain) };
    };
    let digits = whole.trim_start_matches(['-', '+']);
    let doubtful = fraction.len() == 3
        && fraction.bytes().all(|byte| byte.is_ascii_digit())
        && (1..=3).contains(&digits.len())
        && !digits.starts_with('0');
    Some((parse(&format!("{whole}.{fraction}"))?, if doubtful { Mark::DoubtfulComma } else { Mark::Comma }))
}

/// One for `data` and zero for `noise`.
pub fn source(cell: &str) -> Option<f64> {
    ["noise", "data"].iter().position(|word| cell.eq_ignore_ascii_case(word)).map(|index| index as f64)
}

/// A cell for a message: short, and with nothing that a terminal would obey.
pub fn quote(cell: &str) -> String {
    format!("'{}'", cell.chars().take(40).collect::<String>().escape_debug())
}

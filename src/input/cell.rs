//! One cell of a text file as a number.

use super::names::{SOURCE, STATE, canonical, is_label};
use crate::format::quote;
use crate::message::{Flag, Message, message};
use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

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
    if let Some(truth) = ["false", "true"].iter().position(|word| cell.eq_ignore_ascii_case(word)) {
        return Some((truth as f64, Mark::None));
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

/// The value of a cell that is nothing but digits.
pub fn whole(cell: &str) -> Option<u64> {
    cell.parse().ok().filter(|_| !cell.starts_with('+'))
}

/// Whether a cell is a number in a spreadsheet's dress, such as $5, 12% or 19,862.85.
pub fn is_formatted_number(cell: &str) -> bool {
    let bare: String = cell.chars().filter(|c| !"$€£¥₹%,'’()".contains(*c) && !c.is_whitespace()).collect();
    let grouped =
        cell.contains(['.', ',']) && cell.matches('.').count() + cell.matches(',').count() > 1 && cell.contains(',');
    number(cell).is_none() && (number(&bare).is_some() || (grouped && number(&bare.replace('.', "")).is_some()))
}

/// The number at the start of `bytes`, and its length.
#[inline]
pub fn leading_number(bytes: &[u8]) -> Option<(f64, usize)> {
    short_decimal(bytes).or_else(|| fast_float2::parse_partial(bytes).ok())
}

/// A number like -1.2345678 with at most 15 digits, read with no branch on its sign or its length. Those
/// are unpredictable in real tables, and cost a general parser more than the arithmetic does.
#[inline]
fn short_decimal(bytes: &[u8]) -> Option<(f64, usize)> {
    /// ±10ᵏ. The sign comes from a look-up, since the compiler would turn a choice back into a branch.
    static POWERS: [[f64; 2]; 15] = {
        let (mut powers, mut k) = ([[1.0, -1.0]; 15], 1);
        while k < powers.len() {
            powers[k] = [10.0 * powers[k - 1][0], 10.0 * powers[k - 1][1]];
            k += 1;
        }
        powers
    };
    const EACH_BYTE: u128 = u128::MAX / 255;
    let sign = usize::from(*bytes.first()? == b'-');
    let [unit @ b'0'..=b'9', b'.', fraction @ ..] = bytes.get(sign..)?.first_chunk::<18>()? else { return None };
    let digits = u128::from_le_bytes(*fraction) ^ (EACH_BYTE * u128::from(b'0'));
    // The top bit of a byte ends up set unless the byte is 0 to 9.
    let count = ((digits | digits.wrapping_add(EACH_BYTE * 0x76)) & (EACH_BYTE * 0x80)).trailing_zeros() as usize / 8;
    if !(1..POWERS.len()).contains(&count) || fraction[count] | 0x20 == b'e' {
        return None;
    }
    // With the unit before them, the digits move to the top, where pairs, fours and eights are joined.
    let aligned = (digits << 8 | u128::from(unit - b'0')) << (8 * (15 - count));
    let join = |bytes: u64| {
        let pairs = (bytes * 10 + (bytes >> 8)) & 0x00ff_00ff_00ff_00ff;
        let fours = (pairs * 100 + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
        (fours as u32 as u64) * 10_000 + (fours >> 32)
    };
    // Both numbers are exact, so the quotient is correctly rounded.
    let digits = join(aligned as u64) * 100_000_000 + join((aligned >> 64) as u64);
    Some((digits as i64 as f64 / POWERS[count][sign], sign + 2 + count))
}

/// A number that stands for a label, which may be a word. A missing one is NaN.
pub fn label(cell: &str) -> f64 {
    match number(cell) {
        Some((value, _)) => value,
        None if is_missing(cell) => f64::NAN,
        None => code(cell),
    }
}

/// The same where 1.1 and 1.10 are two labels. The word is remembered.
pub fn word(cell: &str, words: &mut HashMap<u64, String>) -> f64 {
    let label = if is_missing(cell) && !cell.eq_ignore_ascii_case("none") { f64::NAN } else { code(cell) };
    words.entry(label.to_bits()).or_insert_with(|| cell.into());
    label
}

/// A number if the cell is one, and else the code of a word.
pub fn number_or_word(cell: &str, words: &mut HashMap<u64, String>) -> f64 {
    number(cell).map_or_else(|| word(cell, words), |found| found.0)
}

fn code(cell: &str) -> f64 {
    (BuildHasherDefault::<DefaultHasher>::new().hash_one(cell) >> 11) as f64
}

/// One for `yes` and zero for `no`. They are no numbers, as a column can be named No.
pub fn answer(cell: &str) -> Option<f64> {
    ["no", "yes"].iter().position(|word| cell.eq_ignore_ascii_case(word)).map(|index| index as f64)
}

/// One for `data` and zero for `noise`.
pub fn source(cell: &str) -> Option<f64> {
    ["noise", "data"].iter().position(|word| cell.eq_ignore_ascii_case(word)).map(|index| index as f64)
}

/// The same under the names that other fields have for the two. In a header, those could name a column.
pub fn any_source(cell: &str) -> Option<f64> {
    const WORDS: [&[&str]; 2] = [
        &["noise", "f", "no", "control", "available", "background", "absence", "negative"],
        &["data", "t", "yes", "case", "used", "presence", "positive"],
    ];
    WORDS.iter().position(|words| words.iter().any(|word| cell.eq_ignore_ascii_case(word))).map(|index| index as f64)
}

/// For a source that holds something else.
pub fn unknown_source(cell: &str) -> Message {
    message!("holds {}", quote(cell); "write data or noise, or 1 for data and 0 for noise", Flag::Source.set_to("name the value of a data row, as in", "COLUMN=VALUE"))
}

/// The number for a word in an array or a data frame, under a column of this name.
pub fn text_value(name: &str, text: &str) -> Result<f64, Message> {
    if is_label(name) || canonical(name) == STATE {
        return Ok(label(text));
    }
    let truth = ["false", "true"].iter().position(|word| text.eq_ignore_ascii_case(word)).map(|index| index as f64);
    if let Some(value) = answer(text).or(truth) {
        return Ok(value);
    }
    match any_source(text).or(number(text).map(|number| number.0)) {
        None if is_missing(text) => Ok(f64::NAN),
        Some(value) if canonical(name) == SOURCE => Ok(value),
        _ if canonical(name) != SOURCE && number(text).is_some() => Ok(label(text)),
        None if canonical(name) == SOURCE => Err(unknown_source(text)),
        _ => Err(
            message!("holds {}, but only source may hold text", quote(text); Flag::Columns.given("leave other text out with"), Flag::Categories.given("in a table name it with"), Flag::Sets.given("")),
        ),
    }
}

//! Parsers for the values of flags. Their messages name the remedy; a front end adds the flag and the value.

use crate::fit::noise_size::NoiseSize;

/// A decimal number, `inf`, or a constant expression such as 1/99 or 2*pi.
pub(crate) fn extended(text: &str) -> Option<f64> {
    let plain = text.trim().replace('−', "-").parse::<f64>().ok();
    plain.or_else(|| crate::expression::constant(text)).filter(|value| !value.is_nan())
}

pub(crate) fn finite(value: Option<f64>) -> Result<f64, String> {
    value.filter(|value| value.is_finite()).ok_or_else(|| "give a finite number, such as 1.5, -2e-3 or pi/2".into())
}

pub(crate) fn above_zero(value: Option<f64>) -> Result<f64, String> {
    finite(value).ok().filter(|&value| value > 0.0).ok_or_else(|| "give a positive finite number, such as 1.5".into())
}

pub(crate) fn whole(value: Option<f64>, least: u64, most: u64) -> Result<usize, String> {
    let value = value.filter(|value| value.fract() == 0.0 && (least as f64..=most as f64).contains(value));
    value.map(|value| value as usize).ok_or_else(|| format!("give a whole number from {least} to {most}"))
}

/// A finite number.
pub fn number(text: &str) -> Result<f64, String> {
    finite(extended(text))
}

/// A positive finite number.
pub fn positive(text: &str) -> Result<f64, String> {
    above_zero(extended(text))
}

/// A whole number, also as 1e6 or 20_000.
pub fn count<const LEAST: u64, const MOST: u64>(text: &str) -> Result<usize, String> {
    whole(extended(&text.replace('_', "")), LEAST, MOST)
}

/// A number of points in a prediction or a fit.
pub fn sample_size(text: &str) -> Result<usize, String> {
    count::<1, { crate::limits::PLANNED_POINTS }>(text)
}

/// NAME=VALUE.
pub fn parameter(text: &str) -> Result<(String, f64), String> {
    let (name, value) = text.rsplit_once('=').ok_or("write NAME=VALUE, such as a=1.5")?;
    Ok((name.trim().into(), number(value)?))
}

/// LO:HI, where an end that is left out is infinite.
pub fn interval(text: &str) -> Result<(f64, f64), String> {
    let end = |text: &str, open: f64| if text.trim().is_empty() { Some(open) } else { extended(text) };
    let ends =
        text.split_once(':').and_then(|(low, high)| Some((end(low, f64::NEG_INFINITY)?, end(high, f64::INFINITY)?)));
    ends.ok_or_else(|| "write LO:HI, such as 0:inf, -1:1 or 0:2*pi, or else circle, sphere or simplex".into())
}

/// A number of noise points, or `auto`.
pub fn noise_size(text: &str) -> Result<NoiseSize, String> {
    if text.trim().eq_ignore_ascii_case("auto") {
        return Ok(NoiseSize::Auto);
    }
    sample_size(text).map(NoiseSize::Count).map_err(|remedy| format!("{remedy}, or auto"))
}

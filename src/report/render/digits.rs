//! Numbers with only the digits that are right.

use crate::integrate::Method;
use crate::theory::prediction::Prediction;

/// `value` to a number of significant digits, in plain notation where that is short.
pub fn significant(value: f64, digits: usize) -> String {
    let scientific = format!("{value:.*e}", digits.max(1) - 1);
    let exponent: i32 = scientific.rsplit('e').next().and_then(|exponent| exponent.parse().ok()).unwrap_or(0);
    match usize::try_from(digits as i32 - 1 - exponent) {
        _ if value == 0.0 => "0".into(),
        Ok(decimals) if exponent >= -6 => format!("{value:.decimals$}"),
        Err(_) if exponent < 6 => scientific.parse::<f64>().unwrap_or(value).to_string(),
        _ => scientific,
    }
}

/// `value` down to the decimal place 10^`place`, with at most `most` digits.
fn down_to(value: f64, place: f64, most: usize) -> String {
    let leading = value.abs().log10().floor();
    let place = place.max(leading + 1.0 - most as f64);
    let digits = leading - place + 1.0;
    if (-12.0..0.0).contains(&place) && leading.max(place) >= -6.0 {
        let text = format!("{value:.*}", -place as usize);
        if text.trim_matches(['-', '0', '.']).is_empty() { text.replace('-', "") } else { text }
    } else if digits >= 1.0 {
        significant(value, digits as usize)
    } else {
        "0".into()
    }
}

/// With an error that is a bound: only digits that it cannot change by a whole unit.
pub fn bounded(value: f64, error: f64, most: usize) -> String {
    if value.abs() <= error {
        "0".into()
    } else {
        down_to(value, (2.0 * error).log10().ceil().min(value.abs().log10().floor()), most)
    }
}

/// With a standard error: down to the place of that error's second digit, as is the custom.
pub fn sampled(value: f64, error: f64) -> String {
    // An error at the level of rounding says that the number is exact.
    if error < 1e-11 * value.abs() { significant(value, 6) } else { down_to(value, error.log10().floor() - 1.0, 15) }
}

/// A standard error, to the digits that it has.
pub fn error(error: f64) -> String {
    sampled(error, error)
}

/// A number that was computed along with `prediction`, and is shown without its error. If it was sampled,
/// it ends at the decimal place nearest to its standard error.
pub fn beside(prediction: &Prediction, value: f64, error: f64, most: usize) -> String {
    bounded(value, if prediction.method == Method::MonteCarlo { error / 6.0 } else { error }, most)
}

/// A multiple of the trace, which shares its relative error.
pub fn multiple(prediction: &Prediction, value: f64, most: usize) -> String {
    beside(prediction, value, value * prediction.error / prediction.trace.max(prediction.error), most)
}

/// The data part, the noise part and, if there is a c, its variance.
pub fn parts(prediction: &Prediction) -> impl Iterator<Item = String> {
    let values = [prediction.trace_data, prediction.trace_noise].into_iter().chain(prediction.var_c);
    let show = |(value, error): (f64, f64)| {
        if value <= error && error > 1e-9 {
            format!("<{}", significant(3.0 * error, 1))
        } else {
            beside(prediction, value, error, 6)
        }
    };
    values.zip(prediction.part_errors).map(show)
}

/// The trace, with its standard error if it was sampled.
pub fn trace(&Prediction { trace, error: spread, method, .. }: &Prediction) -> String {
    match method {
        Method::MonteCarlo if spread > 1e-10 * trace => format!("{} ± {}", sampled(trace, spread), error(spread)),
        _ => bounded(trace, spread, 10),
    }
}

pub fn percent(share: f64) -> String {
    format!("{:.1}%", 100.0 * share)
}

//! A nonlinearity from its name, or from the JSON that `asym fit-g2` writes.

use super::read_text;
use crate::error::{Error, Refusal, Result, refuse};
use crate::message::message;
use crate::nonlinearity::{Nonlinearity, Polynomial};
use serde_json::Value;

use std::str::FromStr;
use std::sync::Arc;

const REMEDY: &str = "save the JSON of fit-g2";

impl FromStr for Nonlinearity {
    type Err = Error;

    /// Reads a name in any letter case. `fitted:FILE` opens the file.
    fn from_str(text: &str) -> Result<Self, Error> {
        let (name, argument) = text.trim().split_once(':').unwrap_or((text.trim(), ""));
        let name = name.to_lowercase();
        let named = Self::NAMED.into_iter().find(|named| named.to_string() == name);
        match (name.as_str(), named) {
            (_, Some(named)) if argument.is_empty() => Ok(named),
            ("power", _) => match argument.trim().parse() {
                Ok(exponent) => Ok(Self::Power(exponent).weight(1.0).map(|_| Self::Power(exponent))?),
                Err(_) => refuse!("'{text}' needs a number after the colon"; "write one, as in power:-0.5"),
            },
            ("fitted", _) if !argument.is_empty() => Ok(read_text(argument.as_ref(), nonlinearity_from_json)?),
            _ => refuse!("unknown nonlinearity '{text}'"; "use is, po, nc, invpo, invis, nce, power:A or fitted:FILE"),
        }
    }
}

pub fn nonlinearity_from_json(text: &str) -> Result<Nonlinearity> {
    let invalid =
        |cause: &dyn std::fmt::Display| Refusal::Input(message!("this is not the JSON of fit-g2 ({cause})"; REMEDY));
    let stored: Value = serde_json::from_str(text).map_err(|cause| invalid(&cause))?;
    let format_version = stored["format_version"].as_f64().ok_or_else(|| invalid(&"it has no format_version"))?;
    if format_version != Polynomial::FORMAT_VERSION as f64 {
        refuse!(
            "its format version is {format_version}, and this asym reads version {}", Polynomial::FORMAT_VERSION;
            "upgrade asym"
        );
    }
    // Format version 1. Other keys are ignored.
    let Some(entry) = stored["results"].get(0) else { refuse!("it holds no result"; REMEDY) };
    let status = entry["status"].as_str().ok_or_else(|| invalid(&"its result has no status"))?;
    if entry["coefficients"].is_null() || entry["q_max"].is_null() {
        refuse!(
            "it holds no coefficients, as that fit's status is '{status}'";
            format!("{REMEDY} on a finite problem")
        );
    }
    let coefficients = entry["coefficients"].as_array().and_then(|list| list.iter().map(Value::as_f64).collect());
    let (coefficients, q_max) = coefficients
        .zip(entry["q_max"].as_f64())
        .ok_or_else(|| invalid(&"its coefficients and q_max must be numbers"))?;
    Ok(Nonlinearity::Fitted(Arc::new(Polynomial::new(coefficients, q_max)?)))
}

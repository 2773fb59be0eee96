//! A saved fit as JSON. Every later release reads each version that was ever written.

use super::fingerprint::Fingerprint;
use super::{FittedModel, Reading, SavedFit};
use crate::error::{Error, Refusal, Result, refuse};
use crate::expression::Predictor;
use crate::fit::{Fit, Restored};
use crate::input::{self, Roles};
use crate::memory;
use crate::message::message;
use crate::model::recipe::{CustomModel, Loader, ModelOptions, Recipe};
use crate::model::{CATALOGUE, FORMULA};
use crate::noise::listing::Kind;
use crate::sample::covariates::{Coding, Covariates};
use crate::sample::order::RowOrder;
use crate::space::Support;
use nalgebra::DMatrix;
use serde_json::{Value, json};
use std::sync::Arc;

const KIND: &str = "asym fit";

/// Version 2 adds curved spaces and items, and covariates, terms and further roles under `reading`. A fit without any is still written as version 1.
const FORMAT_VERSION: u64 = 2;
const ORDERS: [(&str, RowOrder); 4] = [
    ("auto", RowOrder::Auto),
    ("independent", RowOrder::Independent),
    ("chains", RowOrder::Chains),
    ("coupled", RowOrder::Coupled),
];

fn damaged(cause: impl std::fmt::Display) -> Refusal {
    Refusal::Input(message!("this is no whole saved fit: {cause}"; "save the fit again"))
}

/// The keys of a JSON object, read by their types.
#[derive(Clone, Copy)]
struct Keys<'a>(&'a Value);

fn text(value: &Value) -> Option<String> {
    value.as_str().map(String::from)
}

fn list<T>(item: impl Fn(&Value) -> Option<T>) -> impl Fn(&Value) -> Option<Vec<T>> {
    move |value| value.as_array()?.iter().map(&item).collect()
}

/// So many items.
fn exactly<T>(count: usize, item: impl Fn(&Value) -> Option<T>) -> impl Fn(&Value) -> Option<Vec<T>> {
    move |value| list(&item)(value).filter(|items| items.len() == count)
}

impl Keys<'_> {
    fn get<T>(self, key: &str, read: impl Fn(&Value) -> Option<T>) -> Result<T> {
        read(&self.0[key]).ok_or_else(|| damaged(format!("its '{key}' is missing or wrong")))
    }

    fn optional<T>(self, key: &str, read: impl Fn(&Value) -> Option<T>) -> Result<Option<T>> {
        self.0.get(key).filter(|value| !value.is_null()).map(|_| self.get(key, read)).transpose()
    }
}

impl FittedModel {
    /// What `--save` writes. A model that is code is only named.
    ///
    /// # Errors
    /// If the covariance as text would not fit in memory.
    pub fn to_json(&self) -> Result<String, Error> {
        let (fit, Reading { variables, columns, rows, roles, has_offset, covariates }) = (&self.fit, &self.reading);
        memory::require(60.0 * fit.covariance.len() as f64, "saving the covariance", "take fewer parameters")?;
        let triangle = |row: usize| Vec::from_iter(fit.covariance.row(row).iter().take(row + 1).copied());
        // As text, since other programs read large numbers inexactly.
        let hashes = |hashes: &[u64]| Vec::from_iter(hashes.iter().map(|hash| format!("{hash:016x}")));
        let mut stored = json!({
            "kind": KIND, "format_version": 1, "version": env!("CARGO_PKG_VERSION"),
            "model": self.description, "variables": variables, "estimator": self.estimator,
            "parameters": fit.parameters, "has_c": fit.c_std_error.is_some(), "estimate": fit.estimate,
            "covariance": Vec::from_iter((0..fit.estimate.len()).map(triangle)),
            "degrees_of_freedom": fit.degrees_of_freedom, "centre": fit.centre, "ridge": fit.ridge, "has_normalizer": fit.has_normalizer,
            "n_data": fit.sizes.0, "n_noise": fit.sizes.1, "effective_data": fit.effective_sizes.0,
            "noise": fit.noise_spec().map(ToString::to_string), "seed": self.seed.to_string(),
            "log_likelihood": fit.log_likelihood, "log_likelihood_error": fit.log_likelihood_error,
            "optimism": fit.optimism, "objective_optimism": fit.objective_optimism, "warnings": fit.warnings,
            "reading": {
                "columns": columns, "rows": ORDERS.iter().find(|order| order.1 == *rows).map(|order| order.0), "has_offset": has_offset,
                "source": roles.source, "offset": roles.offset, "sets": roles.sets, "groups": roles.groups,
                "row_weights": roles.row_weights, "levels": roles.coding.levels,
            },
            "fingerprint": self.fingerprint.as_ref().map(|found| json!({ "columns": hashes(&found.columns), "rows": hashes(&found.rows), "repeats": found.repeats })),
        });
        let is_compound = |role: &Option<String>| role.as_ref().is_some_and(|text| text.contains([',', '=']));
        if covariates.count > 0
            || matches!(fit.model().space().kind(), Kind::Levels | Kind::Curved)
            || roles.terms.is_some()
            || roles.log_noise.is_some()
            || roles.drops_missing
            || is_compound(&roles.source)
            || is_compound(&roles.sets)
        {
            let predictor = |Predictor { name, has_intercept, columns, offsets }: &Predictor| json!({ "name": name, "has_intercept": has_intercept, "columns": columns, "offsets": offsets });
            stored["format_version"] = FORMAT_VERSION.into();
            stored["reading"]["terms"] = json!({
                "covariates": covariates.count, "typical": fit.typical_covariates, "predictors": Vec::from_iter(covariates.predictors.iter().map(predictor)),
                "given": roles.given, "linear": roles.linear, "scores": roles.terms, "knots": roles.coding.knots, "aliased": roles.coding.aliased,
                "items": roles.coding.items, "log_noise": roles.log_noise, "drops_missing": roles.drops_missing,
            });
        }
        let lines = stored.as_object().into_iter().flatten().map(|(key, value)| format!("  \"{key}\": {value}"));
        Ok(format!("{{\n{}\n}}\n", Vec::from_iter(lines).join(",\n")))
    }

    /// Reads a saved fit, with its `model` if that is code. Reading runs no code and opens no file.
    ///
    /// # Errors
    /// If the text is damaged or of a later format, or the model is not the one that was fitted.
    pub fn from_json(text: &str, model: Option<CustomModel>) -> Result<Self, Error> {
        Ok(Self::read(text, model)?)
    }

    fn read(json: &str, own: Option<CustomModel>) -> Result<Self> {
        let stored: Value = serde_json::from_str(json).map_err(damaged)?;
        if stored["kind"] != KIND {
            refuse!("this is no saved fit"; crate::message::Flag::Save.given("write one with fit and"));
        }
        let keys = Keys(&stored);
        let version = keys.get("format_version", Value::as_u64)?;
        if !(1..=FORMAT_VERSION).contains(&version) {
            refuse!("its format version is {version}, and this asym reads up to version {FORMAT_VERSION}"; "upgrade asym");
        }
        let (parameters, has_c) = (keys.get("parameters", list(text))?, keys.get("has_c", Value::as_bool)?);
        let (size, variables) = (parameters.len(), keys.get("variables", list(text))?);
        let count =
            size.checked_sub(usize::from(has_c)).filter(|_| size > 0).ok_or_else(|| damaged("it has no parameters"))?;
        let estimate = keys.get("estimate", exactly(size, Value::as_f64))?;
        let is_triangle =
            |rows: &Vec<Vec<f64>>| rows.iter().enumerate().all(|(k, row)| row.len() == k + 1 && row[k] >= 0.0);
        let triangle = keys.get("covariance", |value| exactly(size, list(Value::as_f64))(value).filter(is_triangle))?;
        let covariance = DMatrix::from_fn(size, size, |i, j| triangle[i.max(j)][i.min(j)]);
        let description =
            keys.get("model", |value| value.as_object().filter(|_| value["model"].is_string()).cloned())?;
        let mut reading = reading(Keys(&stored["reading"]), variables.clone())?;
        let typical =
            if version > 1 { read_terms(Keys(&stored["reading"]["terms"]), &mut reading)? } else { Vec::new() };
        let recipe = recipe(Keys(&stored["model"]), own, &reading, (&parameters[..count], &estimate[..count]))?;
        let model = recipe.as_ref().map(|recipe| recipe.build()).transpose()?;
        let is_alike = match &model {
            Some(model) => {
                model.parameter_names() == parameters[..count]
                    && model.dim() == variables.len()
                    && model.covariates() == typical.len()
            }
            None => description.contains_key("is_code") || variables == parameters[..count],
        };
        if !is_alike {
            refuse!("the model has other parameters or variables than the fit"; "give the model that was fitted, and the file as it was saved");
        }
        let rows = |value: &Value| value.as_u64().map(|rows| rows as usize);
        let mut fit = Fit::restored(Restored {
            model,
            names: parameters[..count].into(),
            estimate,
            covariance,
            noise: keys.optional("noise", text)?.and_then(|noise| noise.parse().ok()),
            sizes: [keys.get("n_data", rows)?, keys.get("n_noise", rows)?],
        });
        let number = |key: &str| keys.optional(key, Value::as_f64);
        let degrees = |value: &Value| value.as_f64().filter(|degrees| *degrees >= 1.0);
        fit.degrees_of_freedom = keys.optional("degrees_of_freedom", exactly(size, degrees))?;
        fit.centre = keys.optional("centre", exactly(variables.len(), Value::as_f64))?;
        (fit.ridge, fit.has_normalizer) =
            (keys.get("ridge", Value::as_f64)?, keys.get("has_normalizer", Value::as_bool)?);
        (fit.log_likelihood, fit.log_likelihood_error) = (number("log_likelihood")?, number("log_likelihood_error")?);
        (fit.optimism, fit.objective_optimism) = (number("optimism")?, number("objective_optimism")?);
        fit.typical_covariates = typical;
        fit.effective_sizes.0 = keys.get("effective_data", Value::as_f64)?;
        fit.warn(keys.get("warnings", list(text))?.iter().map(Into::into));

        let hashes = || list(|value| u64::from_str_radix(value.as_str()?, 16).ok());
        let fingerprint = |value: &Value| {
            let columns = hashes()(&value["columns"]).filter(|columns| columns.len() == variables.len())?;
            Some(Fingerprint { columns, rows: hashes()(&value["rows"])?, repeats: value["repeats"].as_f64()? })
        };
        Ok(Self {
            fit,
            estimator: keys.get("estimator", text)?,
            description,
            recipe,
            fingerprint: keys.optional("fingerprint", fingerprint)?,
            reading,
            seed: keys.get("seed", |value| value.as_str()?.parse().ok())?,
        })
    }
}

fn reading(keys: Keys, variables: Vec<String>) -> Result<Reading> {
    let column = |key: &str| keys.optional(key, text);
    let levels = keys
        .get("levels", list(|pair| Some((text(&pair[0])?, list(text)(&pair[1]).filter(|levels| levels.len() > 1)?))))?;
    let (source, offset, sets) = (column("source")?, column("offset")?, column("sets")?);
    Ok(Reading {
        variables,
        columns: keys.optional("columns", list(text))?,
        rows: keys.get("rows", |value| ORDERS.iter().find(|order| value == order.0).map(|order| order.1))?,
        roles: Roles {
            source,
            offset,
            sets,
            groups: column("groups")?,
            row_weights: column("row_weights")?,
            coding: Coding { levels, ..Coding::default() },
            ..Roles::default()
        },
        has_offset: keys.get("has_offset", Value::as_bool)?,
        covariates: Covariates::default(),
    })
}

/// Adds what version 2 knows, and returns the mean of each covariate.
fn read_terms(keys: Keys, Reading { variables, roles, covariates, .. }: &mut Reading) -> Result<Vec<f64>> {
    let predictor = |value: &Value| {
        let (columns, offsets) = (list(text)(&value["columns"])?, list(text)(&value["offsets"])?);
        Some(Predictor {
            name: text(&value["name"])?,
            has_intercept: value["has_intercept"].as_bool()?,
            columns,
            offsets,
        })
    };
    let knots =
        |value: &Value| list(Value::as_f64)(value).filter(|knots| knots.len() > 1 && knots.is_sorted_by(|a, b| a < b));
    covariates.count = keys.get("covariates", |value| {
        Some(value.as_u64()? as usize).filter(|&count| count == 0 || count < variables.len())
    })?;
    covariates.predictors = keys.get("predictors", list(predictor))?;
    (roles.given, roles.terms) = (keys.get("given", list(text))?, keys.optional("scores", text)?);
    roles.linear = keys.get("linear", list(|pair| text(&pair[0]).zip(text(&pair[1]))))?;
    roles.coding.knots = keys.get("knots", list(|pair| text(&pair[0]).zip(knots(&pair[1]))))?;
    roles.coding.items = keys.optional("items", list(list(text)))?.unwrap_or_default();
    roles.coding.aliased = keys.optional("aliased", list(text))?;
    (roles.log_noise, roles.drops_missing) =
        (keys.optional("log_noise", text)?, keys.get("drops_missing", Value::as_bool)?);
    keys.get("typical", exactly(covariates.count, Value::as_f64))
}

/// `None` for a table, and for code that is not given.
fn recipe(
    keys: Keys,
    own: Option<CustomModel>,
    Reading { variables, covariates, roles, .. }: &Reading,
    (names, theta): (&[String], &[f64]),
) -> Result<Option<Arc<dyn Recipe>>> {
    let name = keys.get("model", text)?;
    match (keys.optional("is_code", Value::as_bool)?, own) {
        (Some(true), own) => return Ok(own.map(|own| Arc::new(own) as _)),
        (_, Some(_)) => refuse!("this fit holds its own model"; "give no other"),
        (None, None) if name == "table" => return Ok(None),
        _ => {}
    }
    let listing = CATALOGUE.iter().chain([&FORMULA]).find(|listing| listing.name == name && keys.0["is_code"] == false);
    let interval = |value: &Value| {
        let Some((low, high)) = value.as_str()?.split_once(':') else { return Support::named(value.as_str()?) };
        low.parse().ok().zip(high.parse().ok()).map(Support::Interval)
    };
    let options = ModelOptions {
        alpha: keys.optional("alpha", Value::as_f64)?,
        // A saved fit may not make asym open a file.
        log_density: keys.optional("log_density", |value| text(value).filter(|text| !text.contains('@')))?,
        param: names.iter().cloned().zip(theta.iter().copied()).collect(),
        spaces: keys.optional("support", list(interval))?.unwrap_or_default(),
        levels: keys.optional("levels", list(list(Value::as_i64)))?.unwrap_or_default(),
        integer: keys.optional("integer", Value::as_bool)?.unwrap_or_default(),
        ..ModelOptions::default()
    };
    let loader = Loader {
        options: &options,
        seed: 0,
        columns: Some(variables.len()),
        column_names: variables,
        covariates,
        observations: None,
        words: &roles.coding.items,
        warn: &|_| {},
    };
    (listing.ok_or_else(|| damaged("its model is unknown"))?.load)(&loader).map(Some)
}

impl SavedFit {
    pub(crate) fn path(&self) -> Option<std::path::PathBuf> {
        if let Self::File(path) = self { Some(path.clone()) } else { None }
    }

    /// What reports call it.
    pub(crate) fn label(&self) -> String {
        if let Self::File(path) = self { path.display().to_string() } else { "<fit>".into() }
    }

    pub(crate) fn load(&self, own: Option<&CustomModel>) -> Result<Arc<FittedModel>> {
        match self {
            Self::File(path) => input::read_text(path, |text| FittedModel::read(text, own.cloned())).map(Arc::new),
            Self::Loaded(_) if own.is_some() => refuse!("this fit holds its own model"; "give no other"),
            Self::Loaded(fitted) => Ok(fitted.clone()),
        }
    }
}

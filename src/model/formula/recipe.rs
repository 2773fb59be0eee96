//! A formula as `--log-density`, `--param` and `--support` state it.

use super::Formula;
use crate::error::{Result, refuse};
use crate::expression::{Names, free_names};
use crate::format::{list, short};
use crate::input;
use crate::limits;
use crate::message::{Flag, Message, message};
use crate::model::recipe::{Loader, ModelListing, Omitted, Recipe};
use crate::model::{Model, Smoothness};
use serde_json::{Map, Value, json};
use std::sync::Arc;

pub const LISTING: ModelListing =
    ModelListing { name: "formula", about: "a formula", flags: &[Flag::Param, Flag::Support, Flag::Integer], load };

#[derive(Clone)]
struct FormulaRecipe {
    text: String,
    /// What the user typed, which may name a file.
    label: String,
    /// One for each column of any observations.
    variables: Vec<String>,
    parameters: Vec<(String, f64)>,
    support: Vec<(f64, f64)>,
    integer: bool,
    has_guessed_start: bool,
}

fn load(&Loader { options, columns, column_names, warn, .. }: &Loader) -> Result<Arc<dyn Recipe>> {
    let label = options.log_density.clone().unwrap_or_default();
    let mut variables = column_names.to_vec();
    variables.resize(columns.unwrap_or(0), String::new());
    let mut recipe = FormulaRecipe {
        text: options.formula_file().map_or_else(|| Ok(label.clone()), input::read_formula)?,
        label,
        variables,
        parameters: options.param.clone(),
        support: options.support.clone(),
        integer: options.integer,
        has_guessed_start: false,
    };
    if columns.is_some() {
        recipe.add_free_parameters(warn)?;
    }
    Ok(Arc::new(recipe))
}

impl FormulaRecipe {
    /// A fit needs no true values, so a name without one is a parameter with a start of asym's choice.
    fn add_free_parameters(&mut self, warn: &dyn Fn(Message)) -> Result<()> {
        let given: Vec<String> = self.parameters.iter().map(|(name, _)| name.clone()).collect();
        let free = free_names(&self.text, Names { parameters: &given, variables: &self.variables, open: true })?;
        if free.is_empty() {
            return Ok(());
        }
        self.has_guessed_start = true;
        self.parameters.extend(free.iter().map(|name| (name.clone(), 1.0)));
        // An exponential family has one maximum, and is nearest to the noise at zero.
        let start = f64::from(self.build()?.smoothness() != Smoothness::Linear);
        self.parameters[given.len()..].iter_mut().for_each(|parameter| parameter.1 = start);
        let names = list(&free.iter().map(String::as_str).collect::<Vec<_>>());
        warn(
            message!("the fit starts at {start} for the parameters without a value: {names}"; Flag::Param.given("to choose, give")),
        );
        Ok(())
    }
}

/// The start and the end of a formula that would fill a heading.
fn shortened(text: &str) -> String {
    let letters: Vec<char> = text.chars().collect();
    if letters.len() <= 100 || text.starts_with('@') {
        return text.into();
    }
    format!("{} … {}", String::from_iter(&letters[..50]), String::from_iter(&letters[letters.len() - 25..]))
}

impl Recipe for FormulaRecipe {
    fn build(&self) -> Result<Arc<dyn Model>> {
        let parameters: Vec<_> = self.parameters.iter().map(|(name, value)| (name.as_str(), *value)).collect();
        let variables: Vec<&str> = self.variables.iter().map(String::as_str).collect();
        let formula = Formula::parse(&self.text, &parameters, &variables)?;
        let (dim, most) = (formula.dim(), (limits::QUADRATURE_DIM, limits::QUADRATURE_PARAMETERS));
        if variables.is_empty() && dim <= most.0 && parameters.len() > most.1 {
            refuse!(
                "the formula has {} parameters, but in up to {} variables asym integrates at most {}", parameters.len(), most.0, most.1; Flag::Data.given("give observations with")
            );
        }
        let formula = if self.support.is_empty() { formula } else { formula.support(&self.support)? };
        Ok(Arc::new(Formula { integer: self.integer, has_guessed_start: self.has_guessed_start, ..formula }))
    }

    fn settings(&self) -> Vec<&str> {
        self.parameters.iter().map(|(name, _)| name.as_str()).collect()
    }

    fn with(&self, setting: &str, value: f64) -> Result<Option<Arc<dyn Recipe>>> {
        let sole = (setting == "theta" && self.parameters.len() == 1).then_some(0);
        let Some(index) = self.parameters.iter().position(|(name, _)| name == setting).or(sole) else {
            return Ok(None);
        };
        let mut changed = self.clone();
        changed.parameters[index].1 = value;
        Ok(Some(Arc::new(changed)))
    }

    fn summary(&self, omitted: &Omitted) -> String {
        let hidden = omitted.estimated || (self.parameters.len() == 1 && omitted.varied.contains(&"theta"));
        let values = self.parameters.iter().filter(|_| !hidden).map(|(name, value)| omitted.setting(name, *value));
        let ends = self.support.iter().map(|(low, high)| format!(", on {}:{}", short(*low), short(*high)));
        let kind = self.integer.then(|| ", whole numbers".into());
        format!("log-density {}{}", shortened(&self.label), values.chain(kind).chain(ends).collect::<String>())
    }

    fn describe(&self) -> Value {
        json!({
            "model": LISTING.name,
            "log_density": self.text,
            "param": self.parameters.iter().map(|(name, value)| (name.clone(), json!(value))).collect::<Map<_, _>>(),
            "support": self.support.iter().map(|(low, high)| format!("{low}:{high}")).collect::<Vec<_>>(),
            "integer": self.integer,
        })
    }
}

//! A formula as `--log-density`, `--param` and `--support` state it.

use super::Formula;
use crate::density::variable_name;
use crate::error::{Result, refuse};
use crate::expression::{Names, Predictor, free_names, mentioned_names, misspelt_column, variable};
use crate::format::{list, list_at, quote, short};
use crate::limits;
use crate::message::{Flag, Message, message};
use crate::model::recipe::{Loader, ModelListing, Omitted, Recipe};
use crate::model::{Model, Smoothness};
use crate::sample::covariates::Covariates;
use crate::space::Support;
use serde_json::{Map, Value, json};
use std::sync::Arc;

pub const LISTING: ModelListing = ModelListing {
    name: "formula",
    about: "a formula",
    flags: &[Flag::Param, Flag::Support, Flag::Integer, Flag::Linear],
    reads_words: false,
    load,
};

#[derive(Clone)]
struct FormulaRecipe {
    text: String,
    /// What the user typed, which may name a file.
    label: String,
    /// One for each column of any observations.
    variables: Vec<String>,
    covariates: Covariates,
    parameters: Vec<(String, f64)>,
    support: Vec<Support>,
    integer: bool,
    has_guessed_start: bool,
}

fn load(&Loader { options, columns, column_names, covariates, warn, .. }: &Loader) -> Result<Arc<dyn Recipe>> {
    let mut recipe = FormulaRecipe {
        text: options.formula()?,
        label: options.log_density.clone().unwrap_or_default(),
        variables: column_names.to_vec(),
        covariates: Covariates {
            count: covariates.count,
            predictors: covariates.predictors.clone(),
            ..Covariates::default()
        },
        parameters: options.param.clone(),
        support: options.supports(),
        integer: options.integer,
        has_guessed_start: false,
    };
    let unvalued = recipe.add_coefficients();
    if let Some(columns) = columns {
        recipe.variables.resize(columns, String::new());
        recipe.add_free_parameters(unvalued, warn)?;
    } else if !unvalued.is_empty() {
        let names = Vec::from_iter(recipe.parameters.iter().map(|pair| pair.0.clone()));
        refuse!("a prediction needs the true value of {}", list_at(&names, &unvalued); Flag::Param.set_to("give", format!("{}=VALUE", names[unvalued[0]])));
    } else if covariates.count > 0 {
        recipe.variables = [options.columns.clone().map_or_else(|| recipe.responses(), Ok)?, recipe.variables].concat();
    }
    let mentioned = mentioned_names(&recipe.text);
    let is_unused = |name: &&String| {
        !mentioned.contains(name) && covariates.predictors.iter().all(|predictor| !predictor.columns.contains(name))
    };
    let given = &recipe.variables[recipe.variables.len().saturating_sub(covariates.count)..];
    for name in given.iter().take(options.roles.given.len()).filter(is_unused) {
        warn(message!([Flag::Given] "names {}, which the formula does not use", quote(name); "use it or leave it out"));
    }
    Ok(Arc::new(recipe))
}

impl FormulaRecipe {
    /// Puts the predictors' coefficients first, and returns the places of those without a value.
    fn add_coefficients(&mut self) -> Vec<usize> {
        let (mut coefficients, mut unvalued) = (Vec::new(), Vec::new());
        for (name, column) in self.covariates.predictors.iter().flat_map(Predictor::coefficients) {
            let given =
                self.parameters.iter().position(|pair| pair.0 == name).map(|place| self.parameters.remove(place).1);
            unvalued.extend(given.is_none().then_some(coefficients.len()));
            coefficients.push((name, given.unwrap_or(f64::from(column.is_none()))));
        }
        self.parameters.splice(..0, coefficients);
        unvalued
    }

    /// The variables beside those of a design: x or x1, x2, …, or else the one name that has no other meaning.
    fn responses(&self) -> Result<Vec<String>> {
        let mut unknown = mentioned_names(&self.text);
        let known = self.parameters.iter().map(|pair| &pair.0).chain(&self.variables);
        let known = Vec::from_iter(known.chain(self.covariates.predictors.iter().map(|predictor| &predictor.name)));
        unknown.retain(|name| !known.contains(&name));
        match unknown.iter().filter_map(|name| variable(name)).max() {
            Some(last) => Ok((0..=last).map(|axis| variable_name(last + 1, axis)).collect()),
            None if unknown.len() == 1 => Ok(unknown),
            None if unknown.is_empty() => {
                refuse!("each name in the formula is a parameter or a column of the design"; Flag::Columns.given("name the response with"))
            }
            None => refuse!(
                "{} have no values and are no columns of the design", list(&Vec::from_iter(unknown.iter().map(String::as_str)));
                Flag::Param.given("give each parameter its value with"), Flag::Columns.given("name the responses with")
            ),
        }
    }

    /// A fit needs no true values, so a name without one is a parameter with a start of asym's choice.
    fn add_free_parameters(&mut self, mut unvalued: Vec<usize>, warn: &dyn Fn(Message)) -> Result<()> {
        let given: Vec<String> = self.parameters.iter().map(|(name, _)| name.clone()).collect();
        let Covariates { count: covariates, ref predictors, .. } = self.covariates;
        let free = free_names(
            &self.text,
            Names {
                parameters: &given,
                variables: &self.variables,
                open: true,
                covariates,
                predictors,
                are_tied: false,
            },
        )?;
        unvalued.extend(given.len()..given.len() + free.len());
        if unvalued.is_empty() {
            return Ok(());
        }
        self.has_guessed_start = true;
        self.parameters.extend(free.iter().map(|name| (name.clone(), 1.0)));
        // An exponential family has one maximum, and is nearest to the noise at zero.
        let start = f64::from(self.build()?.smoothness() != Smoothness::Linear);
        unvalued.into_iter().for_each(|place| self.parameters[place].1 *= start);
        free.iter().filter_map(|name| misspelt_column(name, &self.variables)).for_each(warn);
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
        let formula =
            Formula::parse(&self.text, &parameters, &variables, &self.covariates, Support::ties(&self.support))?;
        let (dim, most) = (formula.dim(), (limits::QUADRATURE_DIM, limits::QUADRATURE_PARAMETERS));
        if variables.is_empty() && dim <= most.0 && parameters.len() > most.1 {
            refuse!(
                "the formula has {} parameters, but in up to {} variables asym integrates at most {}", parameters.len(), most.0, most.1; Flag::Data.given("give observations with")
            );
        }
        if self.integer
            && let Some(space) = self.support.iter().find(|support| support.ends().is_none())
        {
            refuse!([Flag::Integer] "does not apply to the {}", space.text(short); "remove it");
        }
        let count = dim - self.covariates.count;
        let formula =
            if self.support.is_empty() { formula } else { formula.on(Support::domain(&self.support, count)?)? };
        Ok(Arc::new(Formula { integer: self.integer, has_guessed_start: self.has_guessed_start, ..formula }))
    }

    fn variables(&self) -> &[String] {
        &self.variables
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
        let ends = self.support.iter().map(|support| support.summary());
        let kind = self.integer.then(|| ", whole numbers".into());
        format!("log-density {}{}", shortened(&self.label), values.chain(kind).chain(ends).collect::<String>())
    }

    fn describe(&self) -> Value {
        json!({
            "model": LISTING.name,
            "log_density": self.text,
            "param": self.parameters.iter().map(|(name, value)| (name.clone(), json!(value))).collect::<Map<_, _>>(),
            "support": self.support.iter().map(|support| support.text(|end| end.to_string())).collect::<Vec<_>>(),
            "integer": self.integer,
        })
    }
}

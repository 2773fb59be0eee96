//! A formula as `--log-density`, `--param` and `--support` state it.

use super::Formula;
use crate::error::Result;
use crate::format::short;
use crate::model::Model;
use crate::model::recipe::{Listing, Loader, Omitted, Recipe};
use serde_json::{Map, Value, json};
use std::sync::Arc;

pub const LISTING: Listing =
    Listing { name: "formula", about: "a formula", flags: &["--param", "--support", "--integer"], load };

#[derive(Clone)]
struct FormulaRecipe {
    text: String,
    parameters: Vec<(String, f64)>,
    support: Vec<(f64, f64)>,
    integer: bool,
}

fn load(&Loader { options, .. }: &Loader) -> Result<Arc<dyn Recipe>> {
    let text = options.log_density.clone().unwrap_or_default();
    Ok(Arc::new(FormulaRecipe {
        text,
        parameters: options.param.clone(),
        support: options.support.clone(),
        integer: options.integer,
    }))
}

impl Recipe for FormulaRecipe {
    fn build(&self) -> Result<Arc<dyn Model>> {
        let parameters: Vec<_> = self.parameters.iter().map(|(name, value)| (name.as_str(), *value)).collect();
        let formula = Formula::new(&self.text, &parameters)?;
        let formula = if self.support.is_empty() { formula } else { formula.support(&self.support)? };
        Ok(Arc::new(if self.integer { formula.integer() } else { formula }))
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
        format!("log-density {}{}", self.text, values.chain(kind).chain(ends).collect::<String>())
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

//! Items as `--model` states them. Their levels are those of the observations, of a saved fit, or of the thresholds in `--param`.

use super::Items;
use crate::error::{Result, refuse};
use crate::format::{list, quote, show};
use crate::limits;
use crate::message::{Flag, Message, message};
use crate::model::Model;
use crate::model::network::Feature;
use crate::model::recipe::{Loader, ModelListing, Omitted, Recipe};
use crate::sample::observations::Observations;
use serde_json::{Map, Value, json};
use std::collections::BTreeSet;
use std::sync::Arc;

pub const ORDINAL: ModelListing = ModelListing {
    name: "ordinal",
    about: "A network of items whose levels are whole numbers",
    flags: &[Flag::Param, Flag::Linear],
    reads_words: false,
    load: |loader| load(loader, ORDINAL_NAME),
};

pub const POTTS: ModelListing = ModelListing {
    name: "potts",
    about: "A network of items whose levels have no order, and may be text",
    flags: ORDINAL.flags,
    reads_words: true,
    load: |loader| load(loader, "potts"),
};

const ORDINAL_NAME: &str = "ordinal";

struct ItemsRecipe {
    name: &'static str,
    model: Items,
    variables: Vec<String>,
    /// For each item, what its levels stand for, unless for themselves.
    words: Vec<Vec<String>>,
}

/// The values that each item takes. A level that nobody chose has no chance under the best fit, so it is left out.
fn observed_levels(observations: &Observations, count: usize, warn: &dyn Fn(Message)) -> Result<Vec<Vec<i64>>> {
    let (mut all, mut unchosen) = (Vec::new(), Vec::new());
    for (item, column) in observations.values.column_iter().take(count).enumerate() {
        let name = observations.column_name(item);
        if let Some(&x) = column.iter().find(|x| x.fract() != 0.0 || x.abs() >= 1e9) {
            refuse!("item {name} holds {}, but levels are whole numbers", show(x); Flag::Columns.given("choose the items with"), Flag::Given.given("name covariates with"));
        }
        let levels = Vec::from_iter(BTreeSet::from_iter(column.iter().map(|&x| x as i64)));
        let (low, high) = levels.first().copied().zip(levels.last().copied()).unwrap_or_default();
        if !(1..limits::LEVELS as i64).contains(&(high - low)) {
            refuse!("item {name} runs from {low} to {high}, but an item has 2 to {} levels", limits::LEVELS; Flag::Columns.given("leave it out with"));
        }
        let lacking = Vec::from_iter((low..high).filter(|level| !levels.contains(level)));
        unchosen.extend(match lacking[..] {
            [] => None,
            [level] => Some(format!("level {level} of item {name}")),
            [first, ..] => Some(format!("{} levels of item {name} from {first} on", lacking.len())),
        });
        all.push(levels);
    }
    if !unchosen.is_empty() {
        warn(
            message!("nobody chose {}, so the model leaves that out", unchosen.join(", or "); "if a value is the code of a missing answer, leave its cells empty"),
        );
    }
    Ok(all)
}

/// Zero, and each l of a name `Ti_l`.
fn named_levels(parameters: &[(String, f64)]) -> Result<Vec<Vec<i64>>> {
    let threshold = |(name, _): &(String, f64)| {
        let (item, level) = name.strip_prefix('T')?.split_once('_')?;
        item.parse::<u8>().ok().zip(level.parse::<u8>().ok())
    };
    let named = BTreeSet::from_iter(parameters.iter().filter_map(threshold));
    let of_item = |item: u8| {
        Vec::from_iter([0].into_iter().chain(named.iter().filter(|pair| pair.0 == item).map(|pair| i64::from(pair.1))))
    };
    let levels = Vec::from_iter((1..=named.last().map_or(1, |last| last.0)).map(of_item));
    if let Some(item) = levels.iter().position(|levels| levels.len() < 2) {
        refuse!("item {} has no levels", item + 1; Flag::Data.given("give observations with"), Flag::Param.set_to("give its thresholds, as in", format!("T{}_1=0", item + 1)));
    }
    Ok(levels)
}

fn load(
    &Loader { options, columns, column_names, covariates, observations, words, warn, .. }: &Loader,
    name: &'static str,
) -> Result<Arc<dyn Recipe>> {
    if covariates.predictors.iter().any(|predictor| !predictor.offsets.is_empty()) {
        refuse!("the model {name} takes no offset"; "remove it");
    }
    let levels = match observations {
        Some(observations) => observed_levels(observations, observations.values.ncols() - covariates.count, warn)?,
        None if columns.is_some() => options.levels.clone(),
        None => named_levels(&options.param)?,
    };
    let given =
        Vec::from_iter(column_names[column_names.len().saturating_sub(covariates.count)..].iter().map(String::as_str));
    let model = Items::new(&levels, &given, name == ORDINAL_NAME)?;
    let (names, mut theta) = (model.parameter_names(), model.parameters());
    for (index, (name, value)) in options.param.iter().enumerate() {
        // A saved fit has them all in their order.
        let place = Some(index)
            .filter(|&index| names.get(index) == Some(name))
            .or_else(|| names.iter().position(|known| known == name));
        let Some(place) = place else {
            refuse!("the model has no parameter {}", quote(name); format!("give some of {}", list(&Vec::from_iter(names.iter().map(String::as_str)))));
        };
        theta[place] = *value;
    }
    let own = |item: usize| {
        column_names
            .get(item)
            .filter(|name| columns.is_some() && !name.is_empty())
            .cloned()
            .unwrap_or(format!("x{}", item + 1))
    };
    let variables = (0..levels.len()).map(own).chain(given.iter().map(|name| name.to_string())).collect();
    Ok(Arc::new(ItemsRecipe { name, model: model.with_parameters(&theta)?, variables, words: words.to_vec() }))
}

impl Recipe for ItemsRecipe {
    fn build(&self) -> Result<Arc<dyn Model>> {
        Ok(Arc::new(self.model.clone()))
    }

    fn variables(&self) -> &[String] {
        &self.variables
    }

    fn varies_parameters(&self) -> bool {
        true
    }

    fn word(&self, axis: usize, value: f64) -> Option<&str> {
        Some(self.words.get(axis)?.get(value as usize)?)
    }

    fn labels(&self) -> Option<Vec<String>> {
        let label = |feature: Feature| match feature {
            Feature::Above(axis, _) => self.variables[axis].clone(),
            Feature::Is(axis, level) => format!(
                "{}={}",
                self.variables[axis],
                self.word(axis, level as f64).map_or(level.to_string(), String::from)
            ),
        };
        Some(
            self.model
                .scores
                .iter()
                .map(|&(first, second)| Vec::from_iter([first].into_iter().chain(second).map(label)).join(":"))
                .collect(),
        )
    }

    fn summary(&self, _omitted: &Omitted) -> String {
        format!("{} network of {} items", self.name, self.model.count())
    }

    fn describe(&self) -> Value {
        let given = self
            .model
            .parameter_names()
            .into_iter()
            .zip(self.model.parameters())
            .filter(|(name, value)| *value != 0.0 || name.starts_with('T'));
        let levels = Vec::from_iter(
            self.model.network.values.iter().map(|values| Vec::from_iter(values.iter().map(|&x| x as i64))),
        );
        json!({ "model": self.name, "levels": levels, "param": given.map(|(name, value)| (name, json!(value))).collect::<Map<_, _>>() })
    }
}

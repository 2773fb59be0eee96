//! ICA as `--alpha`, `--dim` and `--mixing` state it.

use super::{Ica, Mixing};
use crate::error::{Error, Result, refuse};
use crate::limits;
use crate::message::Flag;
use crate::model::Model;
use crate::model::recipe::{Loader, ModelListing, Omitted, Recipe, matrix_rows};
use serde_json::{Value, json};
use std::sync::Arc;

pub const LISTING: ModelListing = ModelListing {
    name: "ica",
    about: "The paper's ICA model",
    flags: &[Flag::Alpha, Flag::Dim, Flag::Mixing],
    reads_words: false,
    load,
};

#[derive(Clone)]
struct IcaRecipe {
    alpha: f64,
    mixing: Mixing,
    mixing_name: String,
    seed: u64,
}

fn load(loader: &Loader) -> Result<Arc<dyn Recipe>> {
    let Loader { options, seed, columns, .. } = *loader;
    let mixing_name = options.mixing.clone().unwrap_or_else(|| "identity".into());
    let mixing = match generated_mixing(&mixing_name, options.dim.or(columns).unwrap_or(4), seed) {
        Some(mixing) => mixing?,
        None => loader.build_from_matrix(mixing_name.as_ref(), Mixing::new)?,
    };
    if let Some(dim) = options.dim.filter(|&dim| dim != mixing.dim()) {
        refuse!([Flag::Dim] "is {dim}, but {mixing_name} has {} rows", mixing.dim(); "leave it out");
    }
    Ok(Arc::new(IcaRecipe { alpha: options.alpha.unwrap_or(1.0), mixing, mixing_name, seed }))
}

/// `None` if the name is that of a file.
fn generated_mixing(name: &str, dim: usize, seed: u64) -> Option<Result<Mixing, Error>> {
    match name.to_lowercase().as_str() {
        "identity" => Some(Mixing::identity(dim)),
        "random" => Some(Mixing::random(dim, seed)),
        _ => None,
    }
}

impl Recipe for IcaRecipe {
    fn build(&self) -> Result<Arc<dyn Model>> {
        Ok(Arc::new(Ica::new(self.alpha, self.mixing.clone())?))
    }

    fn settings(&self) -> Vec<&str> {
        vec!["alpha", "dim"]
    }

    fn is_whole(&self, setting: &str) -> bool {
        setting == "dim"
    }

    fn with(&self, setting: &str, value: f64) -> Result<Option<Arc<dyn Recipe>>> {
        let mut changed = self.clone();
        match setting {
            "alpha" => changed.alpha = value,
            "dim" => match generated_mixing(&self.mixing_name, value as usize, self.seed) {
                Some(mixing) => changed.mixing = mixing?,
                None => {
                    refuse!("dim cannot vary, as {} fixes it", self.mixing_name; Flag::Mixing.set_to("use", "identity"), Flag::Mixing.set_to("", "random"))
                }
            },
            _ => return Ok(None),
        }
        Ok(Some(Arc::new(changed)))
    }

    fn summary(&self, omitted: &Omitted) -> String {
        let mixing = if omitted.estimated { String::new() } else { format!(", mixing {}", self.mixing_name) };
        let (alpha, dim) = (omitted.setting("alpha", self.alpha), omitted.setting("dim", self.mixing.dim() as f64));
        format!("ICA{alpha}{dim}{mixing}")
    }

    fn describe(&self) -> Value {
        let Self { alpha, mixing, mixing_name, .. } = self;
        let shown = !mixing.is_identity() && mixing.dim() <= limits::SAMPLING_DIM;
        let matrix = shown.then(|| matrix_rows(&mixing.matrix()));
        json!({ "model": LISTING.name, "alpha": alpha, "dim": mixing.dim(), "mixing": mixing_name, "mixing_matrix": matrix })
    }
}

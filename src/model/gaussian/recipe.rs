//! The Gaussian models as `--model` and `--theta` state them.

use super::Gaussian;
use crate::error::{Error, Result};
use crate::message::Flag;
use crate::model::Model;
use crate::model::recipe::{Loader, ModelListing, Omitted, Recipe};
use serde_json::{Value, json};
use std::sync::Arc;

pub const MEAN_LISTING: ModelListing = ModelListing {
    name: "gauss-mean",
    about: "-(x-theta)^2/2",
    flags: &[Flag::Theta],
    reads_words: false,
    load: |loader| load(loader, MEAN_LISTING.name, Gaussian::mean, 0.0),
};

pub const VARIANCE_LISTING: ModelListing = ModelListing {
    name: "gauss-var",
    about: "-x^2/(2 theta)",
    flags: &[Flag::Theta],
    reads_words: false,
    load: |loader| load(loader, VARIANCE_LISTING.name, Gaussian::variance, 1.0),
};

pub const CORRELATION_LISTING: ModelListing = ModelListing {
    name: "gauss-corr",
    about: "Two unit Gaussians with correlation theta",
    flags: &[Flag::Theta],
    reads_words: false,
    load: |loader| load(loader, CORRELATION_LISTING.name, Gaussian::correlation, 0.0),
};

type Constructor = fn(f64) -> Result<Gaussian, Error>;

struct GaussianRecipe {
    name: &'static str,
    construct: Constructor,
    theta: f64,
}

fn load(loader: &Loader, name: &'static str, construct: Constructor, default: f64) -> Result<Arc<dyn Recipe>> {
    Ok(Arc::new(GaussianRecipe { name, construct, theta: loader.options.theta.unwrap_or(default) }))
}

impl Recipe for GaussianRecipe {
    fn build(&self) -> Result<Arc<dyn Model>> {
        Ok(Arc::new((self.construct)(self.theta)?))
    }

    fn settings(&self) -> Vec<&str> {
        vec!["theta"]
    }

    fn with(&self, setting: &str, theta: f64) -> Result<Option<Arc<dyn Recipe>>> {
        Ok((setting == "theta").then(|| Arc::new(Self { theta, ..*self }) as _))
    }

    fn summary(&self, omitted: &Omitted) -> String {
        if omitted.estimated {
            self.name.into()
        } else {
            format!("{}{}", self.name, omitted.setting("theta", self.theta))
        }
    }

    fn describe(&self) -> Value {
        json!({ "model": self.name, "theta": self.theta })
    }
}

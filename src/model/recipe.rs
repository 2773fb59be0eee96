//! A model as a front end states it: by name and flags, so that it can be described and varied.

use super::Model;
use crate::error::{Error, Refusal, Result};
use crate::expression::mentioned_names;
use crate::format::short;
use crate::input::{self, Frame, Origin, Roles};
use crate::message::{Flag, Message};
use crate::sample::covariates::Covariates;
use crate::sample::observations::Observations;
use crate::sample::order::RowOrder;
use crate::space::Support;
use nalgebra::DMatrix;
use serde_json::{Map, Value, json};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// The flags that state a model. Each field is the flag of the same name.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ModelOptions {
    /// A name from [`ModelOptions::models`].
    pub model: Option<String>,
    /// The shape of ICA's sources.
    pub alpha: Option<f64>,
    /// ICA's dimension.
    pub dim: Option<usize>,
    /// `identity`, `random`, or a file.
    pub mixing: Option<String>,
    /// The true parameter of a Gaussian model.
    pub theta: Option<f64>,
    /// A file with a Boltzmann machine's weights.
    pub weights: Option<PathBuf>,
    /// A formula, or `@` and the file that holds one.
    pub log_density: Option<String>,
    /// The formula's parameters.
    pub param: Vec<(String, f64)>,
    /// The formula's support.
    pub support: Vec<(f64, f64)>,
    /// Whether the formula's variables are whole numbers.
    pub integer: bool,
    /// A table, in place of a model.
    pub table: Option<PathBuf>,
    /// Observations to fit. Other commands then answer at the estimate.
    pub data: Option<PathBuf>,
    /// Rows of covariates, for a prediction.
    pub design: Option<PathBuf>,
    /// The variables of the observations or the scores of the table, by name or by number from one.
    pub columns: Option<Vec<String>>,
    /// What the order of the rows of the table or the observations means.
    pub rows: RowOrder,
    /// Columns of the table or the observations that say something of their rows.
    pub roles: Roles,
    /// The content of any of those files that is already in memory, under the name that the flag gives.
    pub frames: Vec<(PathBuf, Frame)>,
    /// The caller's own model, in place of `model`.
    pub own: Option<CustomModel>,
    /// Those of `data`, if a front end has needed them already.
    pub(crate) read_observations: Option<Arc<Observations>>,
    pub(crate) kept_input: Option<Arc<[u8]>>,
    /// What a front end gives in place of `support`, as that cannot name a space.
    pub(crate) spaces: Vec<Support>,
    /// Those of the items of a saved fit.
    pub(crate) levels: Vec<Vec<i64>>,
}

/// A model that is no flag.
#[derive(Clone)]
pub struct CustomModel {
    /// The model.
    pub model: Arc<dyn Model>,
    /// What reports call it.
    pub label: String,
}

impl std::fmt::Debug for CustomModel {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "CustomModel({})", self.label)
    }
}

impl Recipe for CustomModel {
    fn build(&self) -> Result<Arc<dyn Model>> {
        Ok(self.model.clone())
    }

    fn varies_parameters(&self) -> bool {
        true
    }

    fn is_code(&self) -> bool {
        true
    }

    fn summary(&self, _omitted: &Omitted) -> String {
        self.label.clone()
    }

    fn describe(&self) -> Value {
        let parameters: Map<_, _> = self
            .model
            .parameter_names()
            .into_iter()
            .zip(self.model.parameters().into_iter().map(Value::from))
            .collect();
        json!({ "model": self.label, "param": parameters })
    }
}

impl ModelOptions {
    /// The name of each built-in model, and a line about it.
    pub fn models() -> impl Iterator<Item = (&'static str, &'static str)> {
        super::CATALOGUE.iter().map(|listing| (listing.name, listing.about))
    }

    /// The same with standard input in memory, if that is the `file`, so that it can be read more than once.
    pub(crate) fn with_kept_input(&self, file: &Path) -> Result<Self> {
        Ok(Self { kept_input: input::keep_standard_input(file)?, ..self.clone() })
    }

    pub(crate) fn origin<'a>(&'a self, path: &'a Path) -> Origin<'a> {
        Origin {
            path,
            frame: self.frames.iter().find(|(name, _)| name == path).map(|(_, frame)| frame),
            roles: &self.roles,
            kept: self.kept_input.as_ref(),
        }
    }

    pub(crate) fn observations(&self, warn: &dyn Fn(Message)) -> Result<Option<Arc<Observations>>> {
        let (Some(file), None) = (&self.data, &self.read_observations) else {
            return Ok(self.read_observations.clone());
        };
        let is_named = |name: &str| self.model.as_ref().is_some_and(|given| given.eq_ignore_ascii_case(name));
        let has_items = super::CATALOGUE.iter().any(|listing| listing.reads_words && is_named(listing.name));
        let roles = Roles {
            mentioned: self.mentioned(self.roles.has_covariates())?,
            has_items,
            are_tied: Support::ties(&self.spaces),
            ..self.roles.clone()
        };
        let found = Origin { roles: &roles, ..self.origin(file) }.sample(self.columns.as_deref())?;
        Ok(Some(Arc::new(found.report_to(warn).rows(self.rows))))
    }

    /// The covariates of `--design`, where no fit says which they are.
    pub(crate) fn design_rows(&self, warn: &dyn Fn(Message)) -> Result<Option<Arc<Observations>>> {
        let Some(file) = &self.design else { return Ok(None) };
        let mut mentioned = self.mentioned(true)?;
        mentioned.retain(|name| {
            self.columns.iter().flatten().chain(self.param.iter().map(|pair| &pair.0)).all(|other| other != name)
        });
        let roles = Roles { mentioned, is_design: true, ..self.roles.clone() };
        Ok(Some(Arc::new(Origin { roles: &roles, ..self.origin(file) }.rows(Some(&[]))?.report_to(warn))))
    }

    /// The names in the formula, if they are `wanted`.
    fn mentioned(&self, wanted: bool) -> Result<Vec<String>> {
        let mut names = if wanted { mentioned_names(&self.formula()?) } else { Vec::new() };
        names.retain(|name| self.roles.linear.iter().all(|predictor| predictor.0 != *name));
        Ok(names)
    }

    pub(crate) fn supports(&self) -> Vec<Support> {
        self.support.iter().copied().map(Support::Interval).chain(self.spaces.iter().copied()).collect()
    }

    pub(crate) fn formula(&self) -> Result<String> {
        self.formula_file().map_or_else(|| Ok(self.log_density.clone().unwrap_or_default()), input::read_formula)
    }

    pub(crate) fn formula_file(&self) -> Option<&Path> {
        self.log_density.as_deref()?.trim().strip_prefix('@').map(Path::new)
    }

    /// Those given of the flags that only some models take.
    pub(crate) fn specific_flags(&self) -> impl Iterator<Item = Flag> {
        let flags = [
            (Flag::Alpha, self.alpha.is_some()),
            (Flag::Dim, self.dim.is_some()),
            (Flag::Mixing, self.mixing.is_some()),
            (Flag::Theta, self.theta.is_some()),
            (Flag::Weights, self.weights.is_some()),
            (Flag::Param, !self.param.is_empty()),
            (Flag::Support, !self.supports().is_empty()),
            (Flag::Integer, self.integer),
            (Flag::Linear, !self.roles.linear.is_empty()),
        ];
        flags.into_iter().filter_map(|(flag, given)| given.then_some(flag))
    }
}

/// A model's entry in the catalogue.
pub struct ModelListing {
    pub name: &'static str,
    pub about: &'static str,
    /// Those of [`ModelOptions::specific_flags`] that it takes.
    pub flags: &'static [Flag],
    /// Whether its observations may be text.
    pub reads_words: bool,
    pub load: fn(&Loader) -> Result<Arc<dyn Recipe>>,
}

/// What a listing makes its recipe from.
pub struct Loader<'a> {
    pub options: &'a ModelOptions,
    pub seed: u64,
    /// The number of columns of the observations, if there are any, and any names of theirs.
    pub columns: Option<usize>,
    pub column_names: &'a [String],
    /// Those of the observations. Without any, they are those of a design, and `column_names` are theirs.
    pub covariates: &'a Covariates,
    pub observations: Option<&'a Observations>,
    /// What the levels of any items of text stand for.
    pub words: &'a [Vec<String>],
    pub warn: &'a dyn Fn(Message),
}

impl Loader<'_> {
    /// Reads a square matrix and builds something from it, naming the file in any complaint.
    pub fn build_from_matrix<T>(&self, file: &Path, build: impl FnOnce(DMatrix<f64>) -> Result<T, Error>) -> Result<T> {
        let matrix = self.options.origin(file).matrix()?.report_to(self.warn);
        build(matrix)
            .map_err(|error| Refusal::Input(Message::from(error.to_string()).within(&file.display().to_string())))
    }
}

/// A model's settings, with its files read.
pub trait Recipe: Send + Sync {
    fn build(&self) -> Result<Arc<dyn Model>>;

    /// The settings that a sweep can vary.
    fn settings(&self) -> Vec<&str> {
        Vec::new()
    }

    /// The names of the variables and of any covariates, where it knows them.
    fn variables(&self) -> &[String] {
        &[]
    }

    /// What each parameter is about, in the variables' names, if its own name does not say.
    fn labels(&self) -> Option<Vec<String>> {
        None
    }

    /// The text that a value of a variable stands for.
    fn word(&self, _axis: usize, _value: f64) -> Option<&str> {
        None
    }

    /// Whether a sweep varies the model's parameters themselves, as it has no settings.
    fn varies_parameters(&self) -> bool {
        false
    }

    /// Whether the model is code, which a saved fit cannot hold.
    fn is_code(&self) -> bool {
        false
    }

    /// Whether a setting takes only whole numbers.
    fn is_whole(&self, _setting: &str) -> bool {
        false
    }

    /// The recipe with one setting changed, or `None` if it has no such setting.
    fn with(&self, _setting: &str, _value: f64) -> Result<Option<Arc<dyn Recipe>>> {
        Ok(None)
    }

    /// The model in a few words.
    fn summary(&self, omitted: &Omitted) -> String;

    /// The keys that it adds to the JSON's `problem`.
    fn describe(&self) -> Value;
}

/// The values that a summary leaves out.
pub struct Omitted<'a> {
    pub varied: &'a [&'a str],
    /// Whether the parameters are estimated from observations.
    pub estimated: bool,
}

impl Omitted<'_> {
    /// ", name = value", unless it is varied.
    pub fn setting(&self, name: &str, value: f64) -> String {
        if self.varied.contains(&name) { String::new() } else { format!(", {name} = {}", short(value)) }
    }
}

pub fn matrix_rows(matrix: &DMatrix<f64>) -> Value {
    matrix.row_iter().map(|row| row.iter().copied().collect::<Value>()).collect()
}

//! The flags that state the model.

use super::{name_of, values};
use crate::failure::{Outcome, usage, warn};
use crate::output::digits::short;
use crate::output::entry::{fields, matrix_rows};
use asym::input::{self, Loaded};
use asym::nalgebra::DMatrix;
use asym::{Boltzmann, Formula, Gaussian, Ica, Mixing, Problem, Table};
use clap::{Args, ValueEnum};
use serde_json::{Map, Value, json};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// A mixing matrix up to this size is written into the JSON.
const SHOWN_DIM: usize = 32;

#[derive(Debug, Clone, Copy, PartialEq, ValueEnum)]
pub enum ModelName {
    /// The paper's ICA model
    Ica,
    /// -(x-theta)^2/2
    GaussMean,
    /// -x^2/(2 theta)
    GaussVar,
    /// Two unit Gaussians with correlation theta
    GaussCorr,
    /// A fully visible Boltzmann machine on {-1,1}^d
    Boltzmann,
}

#[derive(Debug, Clone, Args)]
#[command(next_help_heading = "Model")]
pub struct ModelArgs {
    /// A built-in model [default: ica]
    #[arg(long, value_enum, ignore_case = true, conflicts_with_all = ["log_density", "table"])]
    model: Option<ModelName>,
    /// ICA: the sources' shape; 1 is Laplace, 2 is Gauss [default: 1]
    #[arg(long, allow_hyphen_values = true, value_parser = values::positive)]
    alpha: Option<f64>,
    /// ICA: the dimension; up to 32 for matrices, sampling and fits [default: 4]
    #[arg(long, allow_hyphen_values = true, value_parser = values::count::<1, 100_000>)]
    dim: Option<usize>,
    /// ICA: identity, random, or a file holding the mixing matrix [default: identity]
    #[arg(long)]
    mixing: Option<String>,
    /// gauss-*: the true parameter [default: 1 for gauss-var, else 0]
    #[arg(long, allow_hyphen_values = true, value_parser = values::number)]
    theta: Option<f64>,
    /// boltzmann: a file holding the symmetric weights, biases on the diagonal; up to 20 units
    #[arg(long, value_name = "FILE")]
    weights: Option<PathBuf>,
    /// Your own model, as a formula in x, or in x1, x2, x3
    #[arg(long, value_name = "FORMULA", allow_hyphen_values = true, conflicts_with = "table")]
    log_density: Option<String>,
    /// A parameter of the formula and its true value; repeatable
    #[arg(long, value_name = "NAME=VALUE", value_delimiter = ',', value_parser = values::parameter)]
    param: Vec<(String, f64)>,
    /// The formula's support, once for all variables or once for each [default: -inf:inf]
    #[arg(long, value_name = "LO:HI", allow_hyphen_values = true, value_delimiter = ',', value_parser = values::interval)]
    support: Vec<(f64, f64)>,
    /// Your own model, as samples with the columns source, log_ratio and scores (CSV, .npy or .npz)
    #[arg(long, value_name = "FILE")]
    table: Option<PathBuf>,
    /// Observations to fit, one a row (fit only)
    #[arg(long, value_name = "FILE", conflicts_with = "table")]
    pub data: Option<PathBuf>,
}

#[derive(Clone)]
enum Kind {
    Ica { alpha: f64, mixing: Mixing, mixing_name: String, seed: u64 },
    Gaussian { name: ModelName, theta: f64 },
    Boltzmann { weights: DMatrix<f64> },
    Formula { text: String, parameters: Vec<(String, f64)>, support: Vec<(f64, f64)> },
    Table { table: Arc<Table>, file: PathBuf },
}

/// A model with its files read.
#[derive(Clone)]
pub struct Subject {
    kind: Kind,
    pub observations: Option<(PathBuf, DMatrix<f64>)>,
}

fn heed<T>(loaded: asym::Result<Loaded<T>>) -> Outcome<T> {
    let loaded = loaded?;
    loaded.warnings.iter().for_each(|warning| warn(warning));
    Ok(loaded.value)
}

/// Reads a square matrix and builds something from it, naming the file in any complaint.
fn from_matrix<T>(file: &Path, build: impl FnOnce(DMatrix<f64>) -> asym::Result<T>) -> Outcome<T> {
    build(heed(input::read_matrix(file))?).or_else(|error| usage!("{}: {error}", file.display()))
}

impl ModelArgs {
    pub fn load(&self, seed: u64) -> Outcome<Subject> {
        let name = (self.log_density.is_none() && self.table.is_none()).then(|| self.model.unwrap_or(ModelName::Ica));
        self.check_flags(name)?;
        let observations = self
            .data
            .as_ref()
            .map(|file| Outcome::Ok((file.clone(), heed(input::read_observations(file))?)))
            .transpose()?;
        let columns = observations.as_ref().map(|(_, values)| values.ncols());
        let kind = match (name, &self.log_density, &self.table) {
            (_, Some(text), _) => {
                Kind::Formula { text: text.clone(), parameters: self.param.clone(), support: self.support.clone() }
            }
            (_, _, Some(file)) => Kind::Table { table: Arc::new(heed(input::read_table(file))?), file: file.clone() },
            (Some(ModelName::Ica) | None, ..) => {
                let mixing_name = self.mixing.clone().unwrap_or_else(|| "identity".into());
                let mixing = match generated_mixing(&mixing_name, self.dim.or(columns).unwrap_or(4), seed) {
                    Some(mixing) => mixing?,
                    None => from_matrix(mixing_name.as_ref(), Mixing::new)?,
                };
                if let Some(dim) = self.dim.filter(|&dim| dim != mixing.dim()) {
                    usage!("--dim is {dim}, but {mixing_name} has {} rows; leave --dim out", mixing.dim());
                }
                Kind::Ica { alpha: self.alpha.unwrap_or(1.0), mixing, mixing_name, seed }
            }
            (Some(ModelName::Boltzmann), ..) => match (&self.weights, columns) {
                (Some(file), _) => Kind::Boltzmann {
                    weights: from_matrix(file, |weights| Boltzmann::new(weights.clone()).map(|_| weights))?,
                },
                (None, Some(units @ ..=SHOWN_DIM)) => Kind::Boltzmann { weights: DMatrix::zeros(units, units) },
                (None, Some(units)) => usage!(
                    "the observations have {units} columns, but a Boltzmann fit stops at 32 units; export a table instead"
                ),
                (None, None) => usage!("--model boltzmann needs its weights; give --weights FILE"),
            },
            (Some(name), ..) => {
                Kind::Gaussian { name, theta: self.theta.unwrap_or(f64::from(name == ModelName::GaussVar)) }
            }
        };
        Ok(Subject { kind, observations })
    }

    fn check_flags(&self, name: Option<ModelName>) -> Outcome {
        let ica = (name == Some(ModelName::Ica), "--model ica");
        let gaussian = (
            matches!(name, Some(ModelName::GaussMean | ModelName::GaussVar | ModelName::GaussCorr)),
            "--model gauss-mean, gauss-var or gauss-corr",
        );
        let formula = (self.log_density.is_some(), "--log-density");
        let flags = [
            ("--alpha", self.alpha.is_some(), ica),
            ("--dim", self.dim.is_some(), ica),
            ("--mixing", self.mixing.is_some(), ica),
            ("--theta", self.theta.is_some(), gaussian),
            ("--weights", self.weights.is_some(), (name == Some(ModelName::Boltzmann), "--model boltzmann")),
            ("--param", !self.param.is_empty(), formula),
            ("--support", !self.support.is_empty(), formula),
        ];
        if let Some((flag, _, (_, owner))) = flags.into_iter().find(|(_, given, (applies, _))| *given && !applies) {
            let model = name.map_or(if formula.0 { "a formula" } else { "a table" }.into(), |name| {
                format!("the model {}", name_of(name))
            });
            usage!("{flag} does not apply to {model}; remove it, or use {owner}");
        }
        if self.data.is_some() && self.mixing.is_some() {
            usage!("--mixing does not apply to --data, from which the matrix is estimated; remove it");
        }
        Ok(())
    }
}

/// `None` if the name is that of a file.
fn generated_mixing(name: &str, dim: usize, seed: u64) -> Option<asym::Result<Mixing>> {
    match name.to_lowercase().as_str() {
        "identity" => Some(Mixing::identity(dim)),
        "random" => Some(Mixing::random(dim, seed)),
        _ => None,
    }
}

impl Subject {
    pub fn table(&self) -> Option<&Table> {
        if let Kind::Table { table, .. } = &self.kind { Some(table) } else { None }
    }

    pub fn is_binary(&self) -> bool {
        matches!(self.kind, Kind::Boltzmann { .. })
    }

    pub fn problem(&self) -> asym::Result<Problem> {
        Ok(match &self.kind {
            Kind::Ica { alpha, mixing, .. } => Problem::new(Ica::new(*alpha, mixing.clone())?),
            Kind::Gaussian { name: ModelName::GaussMean, theta } => Problem::new(Gaussian::mean(*theta)?),
            Kind::Gaussian { name: ModelName::GaussVar, theta } => Problem::new(Gaussian::variance(*theta)?),
            Kind::Gaussian { theta, .. } => Problem::new(Gaussian::correlation(*theta)?),
            Kind::Boltzmann { weights } => Problem::new(Boltzmann::new(weights.clone())?),
            Kind::Formula { text, parameters, support } => {
                let formula = Formula::new(
                    text,
                    &parameters.iter().map(|(name, value)| (name.as_str(), *value)).collect::<Vec<_>>(),
                )?;
                Problem::new(if support.is_empty() { formula } else { formula.support(support)? })
            }
            Kind::Table { table, .. } => Problem::from_table(table.clone()),
        })
    }

    /// Changes `alpha`, `dim`, `theta` or a formula's parameter.
    pub fn set(&mut self, key: &str, value: f64) -> Outcome {
        match (&mut self.kind, key) {
            (Kind::Ica { alpha, .. }, "alpha") => *alpha = value,
            (Kind::Ica { mixing, mixing_name, seed, .. }, "dim") => {
                match generated_mixing(mixing_name, value as usize, *seed) {
                    Some(generated) => *mixing = generated?,
                    None => usage!("dim cannot vary, as {mixing_name} fixes it; use --mixing identity or random"),
                }
            }
            (Kind::Gaussian { theta, .. }, "theta") => *theta = value,
            (Kind::Formula { parameters, .. }, _)
                if parameters.iter().any(|(name, _)| name == key) || (key == "theta" && parameters.len() == 1) =>
            {
                let index = parameters.iter().position(|(name, _)| name == key).unwrap_or(0);
                parameters[index].1 = value;
            }
            (kind, _) => {
                let own = match kind {
                    Kind::Ica { .. } => "alpha, dim, ".into(),
                    Kind::Gaussian { .. } => "theta, ".into(),
                    Kind::Formula { parameters, .. } => {
                        parameters.iter().map(|(name, _)| format!("{name}, ")).collect()
                    }
                    Kind::Boltzmann { .. } | Kind::Table { .. } => String::new(),
                };
                usage!("'{key}' cannot vary in this model; vary {own}gamma or noise.KEY");
            }
        }
        Ok(())
    }

    /// The model in a few words, without the values that are `varied` or estimated.
    pub fn summary(&self, varied: &[&str]) -> String {
        let observed = self.observations.is_some();
        let setting = |name: &str, value: f64| {
            if varied.contains(&name) { String::new() } else { format!(", {name} = {}", short(value)) }
        };
        let model = match &self.kind {
            Kind::Ica { alpha, mixing, mixing_name, .. } => {
                let mixing_name = if observed { String::new() } else { format!(", mixing {mixing_name}") };
                format!("ICA{}{}{mixing_name}", setting("alpha", *alpha), setting("dim", mixing.dim() as f64))
            }
            Kind::Gaussian { name, .. } if observed => name_of(*name),
            Kind::Gaussian { name, theta } => name_of(*name) + &setting("theta", *theta),
            Kind::Boltzmann { weights } => format!("Boltzmann machine, {} units", weights.nrows()),
            Kind::Formula { text, parameters, support } => {
                let hidden = observed || (parameters.len() == 1 && varied.contains(&"theta"));
                let values = parameters.iter().filter(|_| !hidden).map(|(name, value)| setting(name, *value));
                let ends = support.iter().map(|(low, high)| format!(", on {}:{}", short(*low), short(*high)));
                format!("log-density {text}{}", values.chain(ends).collect::<String>())
            }
            Kind::Table { table, file } => {
                format!("table {}, {} data and {} noise rows", file.display(), table.sizes().0, table.sizes().1)
            }
        };
        self.observations.as_ref().map_or(model.clone(), |(file, _)| format!("{model}; data {}", file.display()))
    }

    pub fn describe(&self) -> Value {
        let mut described = fields(match &self.kind {
            Kind::Ica { alpha, mixing, mixing_name, .. } => {
                let shown = !mixing_name.eq_ignore_ascii_case("identity") && mixing.dim() <= SHOWN_DIM;
                let matrix = shown.then(|| matrix_rows(&mixing.matrix()));
                json!({ "model": "ica", "alpha": alpha, "dim": mixing.dim(), "mixing": mixing_name, "mixing_matrix": matrix })
            }
            Kind::Gaussian { name, theta } => json!({ "model": name_of(*name), "theta": theta }),
            Kind::Boltzmann { weights } => json!({ "model": "boltzmann", "weights": matrix_rows(weights) }),
            Kind::Formula { text, parameters, support } => json!({
                "model": "formula",
                "log_density": text,
                "param": parameters.iter().map(|(name, value)| (name.clone(), json!(value))).collect::<Map<_, _>>(),
                "support": support.iter().map(|(low, high)| format!("{low}:{high}")).collect::<Vec<_>>(),
            }),
            Kind::Table { file, .. } => json!({ "model": "table", "table": file.to_string_lossy() }),
        });
        described.extend(self.observations.iter().map(|(file, _)| ("data".into(), json!(file.to_string_lossy()))));
        Value::Object(described)
    }
}

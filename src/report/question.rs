//! The flags that all commands share.

use crate::fit::Start;
use crate::inference::SavedFit;
use crate::integrate::Method;
use crate::model::recipe::ModelOptions;
use crate::noise::NoiseSpec;
use crate::nonlinearity::Nonlinearity;
use crate::problem::Problem;
use crate::sample::order::RowOrder;
use crate::theory::loss::Loss;
use std::path::PathBuf;

/// A model, estimators and a way to compute. Each field is the flag of the same name, with its default.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Question {
    /// The flags that state the model.
    pub model: ModelOptions,
    /// A fit that stands for the model, as `--fitted` gives it.
    pub saved: Option<SavedFit>,
    /// The nonlinearities by name. With none, the command chooses.
    pub nonlin: Vec<String>,
    /// Estimators by name, rivals among them, for `compare`, `fit`, `verify` and `sweep`.
    pub estimator: Vec<String>,
    /// What a trace measures. The default is [`Loss::Mse`], but [`Loss::Theta`] in `compare` and beside an estimator
    /// that gives no c.
    pub loss: Option<Loss>,
    /// The noise by name.
    pub noise: Option<String>,
    /// The caller's own noise, in place of `noise`.
    pub own_noise: Option<NoiseSpec>,
    /// N_d/N_n.
    pub gamma: Option<f64>,
    /// Whether the model is normalised exactly, with no c.
    pub normalized: bool,
    /// With observations, the ridge of the fit that a plan is for.
    pub ridge: Option<f64>,
    /// How to integrate.
    pub method: Method,
    /// Monte Carlo draws, which imply that method.
    pub draws: Option<u64>,
    /// The seed of every random result.
    pub seed: u64,
    /// The nonlinearities that some names in `nonlin` stand for, in place of files.
    pub(crate) fitted: Vec<(String, Nonlinearity)>,
}

impl Default for Question {
    fn default() -> Self {
        Self {
            model: ModelOptions::default(),
            saved: None,
            nonlin: Vec::new(),
            estimator: Vec::new(),
            loss: None,
            noise: None,
            own_noise: None,
            gamma: None,
            normalized: false,
            ridge: None,
            method: Method::Auto,
            draws: None,
            seed: Problem::DEFAULT_SEED,
            fitted: Vec::new(),
        }
    }
}

pub fn method_name(method: Method) -> &'static str {
    match method {
        Method::Auto => "auto",
        Method::Quadrature => "quad",
        Method::MonteCarlo => "mc",
    }
}

pub fn start_name(start: Start) -> &'static str {
    match start {
        Start::Truth => "truth",
        Start::Cold => "cold",
    }
}

pub fn order_name(order: RowOrder) -> &'static str {
    match order {
        RowOrder::Auto => "auto",
        RowOrder::Independent => "independent",
        RowOrder::Chains => "chains",
        RowOrder::Coupled => "coupled",
    }
}

impl Question {
    /// The files that answering it reads, so that a front end can keep its outputs off them.
    pub fn input_files(&self) -> Vec<PathBuf> {
        let ModelOptions { weights, table, data, design, mixing, .. } = &self.model;
        let stored = self
            .nonlin
            .iter()
            .chain(&self.estimator)
            .filter_map(|name| name.trim().split_once(':').filter(|(kind, _)| kind.eq_ignore_ascii_case("fitted")));
        let named = stored
            .map(|(_, file)| file)
            .chain(mixing.as_deref())
            .map(PathBuf::from)
            .chain(self.model.formula_file().map(PathBuf::from));
        [weights, table, data, design]
            .into_iter()
            .flatten()
            .cloned()
            .chain(named)
            .chain(self.saved.iter().filter_map(SavedFit::path))
            .collect()
    }
}

//! The flags that all commands share.

use super::job::{Job, Task};
use asym::report::{Format, ModelOptions, values};
use asym::{Loss, Method, Problem, RowOrder, Start};
use clap::builder::{PossibleValue, PossibleValuesParser};
use clap::{Args, ValueEnum};
use std::path::PathBuf;

#[derive(Debug, Clone, Copy, ValueEnum)]
pub enum FormatName {
    Text,
    Json,
    Csv,
}

#[derive(Debug, Clone, Copy, PartialEq, ValueEnum)]
pub enum MethodName {
    /// Quadrature wherever it applies
    Auto,
    /// Quadrature or an exact sum
    Quad,
    /// Monte Carlo
    Mc,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
pub enum StartName {
    /// At the true parameters
    Truth,
    /// From the data alone
    Cold,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
pub enum RowsName {
    /// Chains if there is a column chain, or if a table's rows are serially dependent
    Auto,
    /// The rows are independent draws
    Independent,
    /// The rows are steps of Markov chains, in order
    Chains,
}

impl From<StartName> for Start {
    fn from(name: StartName) -> Self {
        match name {
            StartName::Truth => Self::Truth,
            StartName::Cold => Self::Cold,
        }
    }
}

impl From<RowsName> for RowOrder {
    fn from(name: RowsName) -> Self {
        match name {
            RowsName::Auto => Self::Auto,
            RowsName::Independent => Self::Independent,
            RowsName::Chains => Self::Chains,
        }
    }
}

impl From<FormatName> for Format {
    fn from(name: FormatName) -> Self {
        match name {
            FormatName::Text => Self::Text,
            FormatName::Json => Self::Json,
            FormatName::Csv => Self::Csv,
        }
    }
}

fn model_names() -> PossibleValuesParser {
    ModelOptions::models().map(|(name, about)| PossibleValue::new(name).help(about)).into()
}

#[derive(Debug, Clone, Args)]
#[command(next_help_heading = "Model")]
pub struct ModelArgs {
    /// A built-in model [default: ica]
    #[arg(long, value_parser = model_names(), ignore_case = true, conflicts_with_all = ["log_density", "table"])]
    model: Option<String>,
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
    /// boltzmann: a file holding the symmetric weights, biases on the diagonal; up to 20 units. --data needs none, and takes 128
    #[arg(long, value_name = "FILE")]
    weights: Option<PathBuf>,
    /// Your own model, as a formula in x, or in x1, x2, ... or the names of the columns of --data; @FILE reads it from a file
    #[arg(long, value_name = "FORMULA", allow_hyphen_values = true, conflicts_with = "table")]
    log_density: Option<String>,
    /// A parameter of the formula and its true value, or with --data its start; repeatable
    #[arg(long, value_name = "NAME=VALUE", value_delimiter = ',', value_parser = values::parameter)]
    param: Vec<(String, f64)>,
    /// The formula's support, once for all variables or once for each [default: -inf:inf]
    #[arg(long, value_name = "LO:HI", allow_hyphen_values = true, value_delimiter = ',', value_parser = values::interval)]
    support: Vec<(f64, f64)>,
    /// The formula's variables are whole numbers within --support
    #[arg(long)]
    integer: bool,
    /// Your own model, as samples with the columns source, log_ratio and scores (CSV, .npy or .npz)
    #[arg(long, value_name = "FILE")]
    table: Option<PathBuf>,
    /// Observations to fit, one a row; - is standard input. Other commands fit them first, and answer at the estimate
    #[arg(long, value_name = "FILE", conflicts_with = "table")]
    data: Option<PathBuf>,
    /// The variables of --data or the scores of --table, by name or by number from 1; '' for no scores [default: all]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    columns: Option<Vec<String>>,
    /// What the order of the rows of --table or --data means
    #[arg(long, value_enum, ignore_case = true, default_value = "auto")]
    rows: RowsName,
}

#[derive(Debug, Clone, Args)]
#[command(next_help_heading = "Run")]
pub struct RunArgs {
    /// The seed, which on one platform decides every random result
    #[arg(long, default_value_t = Problem::DEFAULT_SEED, allow_hyphen_values = true)]
    pub seed: u64,
    /// Threads [default: all cores]
    #[arg(long, value_name = "N", allow_hyphen_values = true, value_parser = values::count::<1, 1024>)]
    pub threads: Option<usize>,
}

impl RunArgs {
    pub fn job(&self, task: Task, format: FormatName, plot: Option<PathBuf>) -> Job {
        let mut job = Job { format: format.into(), threads: self.threads, plot, ..Job::new(task) };
        job.question.seed = self.seed;
        job
    }
}

#[derive(Debug, Clone, Args)]
pub struct ProblemArgs {
    #[command(flatten)]
    model: ModelArgs,
    /// A comma list of is, po, nc, invpo, invis, nce, power:A, fitted:FILE
    #[arg(long, value_name = "LIST", value_delimiter = ',', help_heading = "Estimator")]
    nonlin: Vec<String>,
    /// gaussian[:scale=S], gaussian:mean=M,sd=S, gengauss:shape=B,scale=S, model:theta=T, data, optimal,
    /// uniform, independent, autoregressive, poisson or negbin [default: gaussian; independent for binary models, poisson for counts]
    #[arg(long, help_heading = "Estimator")]
    noise: Option<String>,
    /// The ratio of data points to noise points [default: 1]
    #[arg(long, allow_hyphen_values = true, value_parser = values::positive, help_heading = "Estimator")]
    gamma: Option<f64>,
    /// Normalise the model exactly, with no parameter c (Corollary 2)
    #[arg(long, help_heading = "Estimator")]
    normalized: bool,
    /// What a trace measures: mse (all parameters and c), theta (all but c), kl (N_d x the KL divergence, which has no
    /// units) or only:NAME,... [default: mse; theta in compare, and beside an estimator that gives no c]
    #[arg(long, help_heading = "Estimator")]
    loss: Option<Loss>,
    #[arg(skip)]
    estimator: Vec<String>,
    /// How to integrate
    #[arg(long, value_enum, ignore_case = true, default_value = "auto", help_heading = "Run")]
    method: MethodName,
    /// Monte Carlo draws; implies --method mc [default: 1e6]
    #[arg(long, value_name = "N", allow_hyphen_values = true, value_parser = values::count::<1000, 100_000_000_000>, help_heading = "Run")]
    draws: Option<usize>,
    #[command(flatten)]
    run: RunArgs,
    /// The form of the results
    #[arg(long, value_enum, ignore_case = true, default_value = "text", help_heading = "Run")]
    format: FormatName,
}

/// For the commands that also take estimators from outside the family.
#[derive(Debug, Clone, Args)]
pub struct RivalArgs {
    #[command(flatten)]
    problem: ProblemArgs,
    /// A comma list of ml, score-matching, pseudo-likelihood, and any value of --nonlin
    #[arg(long, value_name = "LIST", value_delimiter = ',', help_heading = "Estimator")]
    estimator: Vec<String>,
}

impl RivalArgs {
    pub fn job(self, task: Task, plot: Option<PathBuf>) -> Job {
        ProblemArgs { estimator: self.estimator, ..self.problem }.job(task, plot)
    }
}

impl From<ModelArgs> for ModelOptions {
    fn from(flags: ModelArgs) -> Self {
        let mut options = Self::default();
        options.model = flags.model;
        options.alpha = flags.alpha;
        options.dim = flags.dim;
        options.mixing = flags.mixing;
        options.theta = flags.theta;
        options.weights = flags.weights;
        options.log_density = flags.log_density;
        options.param = flags.param;
        options.support = flags.support;
        options.integer = flags.integer;
        options.table = flags.table;
        options.data = flags.data;
        options.columns = flags.columns;
        options.rows = flags.rows.into();
        options
    }
}

impl ProblemArgs {
    pub fn job(self, task: Task, plot: Option<PathBuf>) -> Job {
        let mut job = self.run.job(task, self.format, plot);
        let question = &mut job.question;
        question.model = self.model.into();
        question.nonlin = self.nonlin;
        question.estimator = self.estimator;
        question.loss = self.loss;
        question.noise = self.noise;
        question.gamma = self.gamma;
        question.normalized = self.normalized;
        question.draws = self.draws.map(|draws| draws as u64);
        question.method = match self.method {
            MethodName::Auto => Method::Auto,
            MethodName::Quad => Method::Quadrature,
            MethodName::Mc => Method::MonteCarlo,
        };
        job
    }
}

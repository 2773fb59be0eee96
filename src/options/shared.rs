//! The options that several commands share.

use super::{Given, Job, Kind, Spec, file, set};
use crate::fit::Start;
use crate::input::nonlinearity_from_json;
use crate::integrate::Method;
use crate::message::Flag;
use crate::report::Format;
use crate::sample::order::RowOrder;
use crate::theory::loss::Loss;
use std::path::PathBuf;

/// Each value of a choice: its name, a line about it, and itself.
pub type Choices<T> = &'static [(&'static str, &'static str, T)];

pub fn described<T>(choices: Choices<T>) -> Vec<(&'static str, &'static str)> {
    choices.iter().map(|choice| (choice.0, choice.1)).collect()
}

const FORMATS: Choices<Format> = &[("text", "", Format::Text), ("json", "", Format::Json), ("csv", "", Format::Csv)];
const METHODS: Choices<Method> = &[
    ("auto", "Quadrature wherever it applies", Method::Auto),
    ("quad", "Quadrature or an exact sum", Method::Quadrature),
    ("mc", "Monte Carlo", Method::MonteCarlo),
];
pub const STARTS: Choices<Start> =
    &[("truth", "At the true parameters", Start::Truth), ("cold", "From the data alone", Start::Cold)];
const ORDERS: Choices<RowOrder> = &[
    (
        "auto",
        "Chains if there is a column chain, or if the rows of a table of log-ratios are serially dependent",
        RowOrder::Auto,
    ),
    ("independent", "The rows are independent draws", RowOrder::Independent),
    ("chains", "The rows are steps of Markov chains, in order", RowOrder::Chains),
    ("coupled", "All states or sources advance on one clock, as in replica exchange", RowOrder::Coupled),
];

const MISSING_CELLS: Choices<bool> =
    &[("refuse", "An empty cell is an error", false), ("drop", "Its row is left out and counted", true)];

impl Job {
    /// A file, or the name under which reports show an array.
    pub(super) fn input(&mut self, given: Given, label: &str) -> Result<PathBuf, String> {
        let Given::Frame(frame) = given else { return given.path() };
        self.question.model.frames.push((label.into(), frame));
        Ok(label.into())
    }

    fn set_nonlinearities(&mut self, given: Given) -> Result<(), String> {
        for item in given.each(&|item| Ok(item.clone()))? {
            let name = match &item {
                Given::Fitted(json) => {
                    let name = format!("fitted:<fit {}>", self.question.fitted.len() + 1);
                    let fitted = nonlinearity_from_json(json).map_err(|_| "give a finite result of fit_g2")?;
                    self.question.fitted.push((name.clone(), fitted));
                    name
                }
                _ => item.text()?,
            };
            self.question.nonlin.push(name);
        }
        Ok(())
    }
}

pub const fn plot(help: &'static str) -> Spec {
    Spec::new(Flag::Plot, Kind::Output, "FILE", help, set!(plot, |given| file::chart_path(given.path()?)?))
}

pub const fn table(help: &'static str) -> Spec {
    Spec::new(Flag::Table, Kind::Input, "FILE", help, |job, given| {
        job.input(given, "<frame>").map(|path| job.question.model.table = Some(path))
    })
}

pub const fn data(help: &'static str) -> Spec {
    let set: super::Setter = |job, given| job.input(given, "<array>").map(|path| job.question.model.data = Some(path));
    Spec::new(Flag::Data, Kind::Input, "FILE", help, set).excluding(&[Flag::Table])
}

pub const fn design(help: &'static str) -> Spec {
    let set: super::Setter =
        |job, given| job.input(given, "<design>").map(|path| job.question.model.design = Some(path));
    Spec::new(Flag::Design, Kind::Input, "FILE", help, set).excluding(&[Flag::Table])
}

pub const fn fitted(help: &'static str) -> Spec {
    Spec::new(Flag::Fitted, Kind::Fit, "FILE", help, set!(question.saved, |given| given.saved_fit()?))
}

pub const fn columns(help: &'static str) -> Spec {
    Spec::new(Flag::Columns, Kind::Names, "LIST", help, set!(question.model.columns, |given| given.columns()?))
}

pub const fn rows(help: &'static str) -> Spec {
    let kind = Kind::Choice(|| described(ORDERS));
    Spec::new(Flag::Rows, kind, "ROWS", help, set!(question.model.rows, |given| given.choice(ORDERS)?))
}

pub const fn draws(help: &'static str) -> Spec {
    Spec::new(
        Flag::Draws,
        Kind::Number,
        "N",
        help,
        set!(question.draws, |given| given.count::<1000, 100_000_000_000>()? as u64),
    )
}

pub const fn noise(help: &'static str) -> Spec {
    Spec::new(Flag::Noise, Kind::Noise, "NOISE", help, set!(question.noise, |given| given.text()?))
}

#[rustfmt::skip]
pub const MODEL: &[Spec] = &[
    Spec::new(Flag::Model, Kind::Model, "MODEL", "The model [default: ica]",
        set!(question.model.model, |given| given.text()?.to_lowercase())).excluding(&[Flag::LogDensity, Flag::Table]),
    Spec::new(Flag::Alpha, Kind::Number, "ALPHA", "ICA: the sources' shape; 1 is Laplace, 2 is Gauss [default: 1]",
        set!(question.model.alpha, |given| given.positive()?)),
    Spec::new(Flag::Dim, Kind::Whole, "DIM", "ICA: the dimension; up to 32 for matrices, sampling and fits [default: 4]",
        set!(question.model.dim, |given| given.count::<1, 100_000>()?)),
    Spec::new(Flag::Mixing, Kind::Input, "MIXING", "ICA: identity, random, or the mixing matrix [default: identity]",
        |job, given| job.input(given, "<matrix>").map(|path| job.question.model.mixing = Some(path.display().to_string()))),
    Spec::new(Flag::Theta, Kind::Number, "THETA", "gauss-*: the true parameter [default: 1 for gauss-var, else 0]",
        set!(question.model.theta, |given| given.number()?)),
    Spec::new(Flag::Weights, Kind::Input, "FILE",
        "boltzmann: the symmetric weights, biases on the diagonal; up to 128 units. `data` needs none",
        |job, given| job.input(given, "<weights>").map(|path| job.question.model.weights = Some(path))),
    Spec::new(Flag::LogDensity, Kind::Text, "FORMULA",
        "Your own model, as a formula in x, or in x1, x2, ... or the names of the columns of `data`; @FILE reads it from a file",
        set!(question.model.log_density, |given| given.text()?)).excluding(&[Flag::Table]),
    Spec::new(Flag::Param, Kind::Parameters, "NAME=VALUE",
        "The formula's parameters with their true values, or with `data` their start",
        set!(question.model.param, |given| given.parameters()?)),
    Spec::new(Flag::Support, Kind::Intervals, "LO:HI",
        "The formula's support, once for all variables or once for each: an interval, or circle for an angle. With sphere or simplex, all are a unit vector or shares [default: unbounded]",
        set!(question.model.spaces, |given| given.supports()?)),
    Spec::new(Flag::Integer, Kind::Switch, "", "The formula's variables are whole numbers within `support`",
        set!(question.model.integer, |given| given.switch()?)),
    table("Your own model, as samples with the columns source, log_ratio and scores (CSV, .npy or .npz)"),
    data("Observations to fit, one a row; - is standard input. Other commands fit them first, and answer at the estimate"),
    fitted("The model of a saved fit, at its estimate").excluding(&[Flag::Model, Flag::LogDensity, Flag::Table]),
    columns("The variables of `data` or the scores of `table`, by name or by number from 1; '' for no scores [default: all]"),
    rows("What the order of the rows of `table` or `data` means [default: auto]"),
    Spec::new(Flag::Given, Kind::Covariates, "LIST", "These columns of `data` are covariates, and the model is the density of the others given them",
        set!(question.model.roles.given, |given| given.columns()?)),
    Spec::new(Flag::Linear, Kind::Formulas, "NAME: TERMS", "NAME in the formula is an intercept plus a coefficient for each term, as in 'eta: a*b + log(c)'. Their columns are given",
        set!(question.model.roles.linear, |given| given.predictors()?)),
    design("Rows of covariates, for a prediction at `param`. Each is equally likely"),
    Spec::new(Flag::Terms, Kind::Text, "TERMS", "The scores of `table`, as in a + a:b + log(c) + factor(d) + spline(e, 4)",
        set!(question.model.roles.terms, |given| given.text()?)).excluding(&[Flag::Columns]),
    MISSING,
    Spec::new(Flag::Source, Kind::Column, "COLUMN[=VALUE]",
        "The column of `table` that tells data (1, TRUE, case, used, or VALUE) from noise. With it, log_ratio is zero unless it is given",
        set!(question.model.roles.source, |given| given.column()?)),
    Spec::new(Flag::Offset, Kind::Column, "COLUMN", "The column of `table` that stands for log_ratio, and so is added to the scores",
        set!(question.model.roles.offset, |given| given.column()?)),
    Spec::new(Flag::LogNoise, Kind::Column, "COLUMN", "The column of `table` with the log of the density that drew the noise, or log Q. It is subtracted",
        set!(question.model.roles.log_noise, |given| given.column()?)).excluding(&[Flag::Offset]),
    Spec::new(Flag::Categories, Kind::Names, "COLUMN[=LEVEL]", "Columns with text or codes. Each level but the first, or but LEVEL, gets a coefficient",
        set!(question.model.roles.categories, |given| given.columns()?)),
    Spec::new(Flag::Sets, Kind::Column, "LIST", "Rows of `table` with the same labels here are data rows and their own noise rows. It implies the estimator ranking",
        set!(question.model.roles.sets, |given| given.columns()?.join(","))),
    GROUPS,
    ROW_WEIGHTS,
];

#[rustfmt::skip]
pub const MISSING: Spec = Spec::new(Flag::Missing, Kind::Choice(|| described(MISSING_CELLS)), "ACTION",
    "What to do with an empty cell in a column that is used [default: refuse]",
    set!(question.model.roles.drops_missing, |given| given.choice(MISSING_CELLS)?));

#[rustfmt::skip]
pub const GROUPS: Spec = Spec::new(Flag::Groups, Kind::Column, "COLUMN", "Rows of `table` or `data` with one label here may depend on each other",
    set!(question.model.roles.groups, |given| given.column()?));

#[rustfmt::skip]
pub const ROW_WEIGHTS: Spec = Spec::new(Flag::RowWeights, Kind::Column, "COLUMN", "Importance or sampling weights of the rows of `table` or `data`, not counts",
    set!(question.model.roles.row_weights, |given| given.column()?));

#[rustfmt::skip]
pub const INFERENCES: &[Spec] = &[
    Spec::new(Flag::Level, Kind::Number, "LEVEL", "The level of every interval [default: 0.95]", set!(inferences.level, |given| given.level()?)),
    Spec::new(Flag::Derive, Kind::Formulas, "NAME=FORMULA", "Also give this function of the parameters, with its interval",
        set!(inferences.derive, |given| given.named_formulas()?)),
    Spec::new(Flag::Test, Kind::Formulas, "EQUATIONS", "Test equations in the parameters together, as in a=0,b=2*g",
        set!(inferences.test, |given| given.all(Given::text)?)),
];

#[rustfmt::skip]
pub const ESTIMATOR: &[Spec] = &[
    Spec::new(Flag::Nonlin, Kind::Nonlinearities, "LIST", "Any of is, po, nc, invpo, invis, nce, power:A and fitted:FILE",
        Job::set_nonlinearities),
    noise("gaussian[:scale=S], gaussian:mean=M,sd=S, gengauss:shape=B,scale=S, model:theta=T, data, optimal, {listed} \
        [default: gaussian; independent for binary models, poisson for counts, matched on a circle, a sphere or a simplex, autoregressive for items, regression with covariates]"),
    Spec::new(Flag::Gamma, Kind::Number, "GAMMA", "The ratio of data points to noise points [default: 1]",
        set!(question.gamma, |given| given.positive()?)),
    Spec::new(Flag::Normalized, Kind::Switch, "", "Normalise the model exactly, with no parameter c (Corollary 2)",
        set!(question.normalized, |given| given.switch()?)),
    Spec::new(Flag::Loss, Kind::Text, "LOSS",
        "What a trace measures: mse (all parameters and c), theta (all but c), kl (N_d x the KL divergence, which has no \
        units) or only:NAME,... [default: mse; theta in compare, and beside an estimator that gives no c]",
        set!(question.loss, |given| given.text()?.parse::<Loss>().map_err(|error| error.to_string())?)),
];

pub const RIVALS: &[Spec] = &[Spec::new(
    Flag::Estimator,
    Kind::Names,
    "LIST",
    "Any of ranking, {rivals} and the values of `nonlin`",
    set!(question.estimator, |given| given.each(&Given::text)?),
)];

#[rustfmt::skip]
pub const INTEGRATION: &[Spec] = &[
    Spec::new(Flag::Method, Kind::Choice(|| described(METHODS)), "METHOD", "How to integrate [default: auto]",
        set!(question.method, |given| given.choice(METHODS)?)),
    draws("Monte Carlo draws, which imply that `method` [default: 1e6, or up to 262144 for a model that is too large to integrate]"),
];

#[rustfmt::skip]
pub const RUN: &[Spec] = &[
    Spec::new(Flag::Seed, Kind::Whole, "SEED", "The seed, which on one platform decides every random result [default: 2010]",
        set!(question.seed, |given| given.seed()?)),
    Spec::new(Flag::Threads, Kind::Whole, "N", "Threads [default: all cores]",
        set!(threads, |given| given.count::<1, 1024>()?)),
];

pub const FORMAT: &[Spec] = &[Spec::new(
    Flag::Format,
    Kind::Choice(|| described(FORMATS)),
    "FORMAT",
    "The form of the results [default: text]",
    set!(format, |given| given.choice(FORMATS)?),
)];

//! The flags that all commands share, turned into a problem once.

mod model;
pub mod values;

pub use model::{ModelArgs, Subject};

use crate::failure::{Failure, Outcome, usage, warn};
use crate::output::{Format, Report};
use asym::{Method, NoiseSpec, Nonlinearity, Problem, Start};
use clap::{Args, ValueEnum};
use serde_json::{Map, Value, json};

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

impl From<StartName> for Start {
    fn from(name: StartName) -> Self {
        match name {
            StartName::Truth => Self::Truth,
            StartName::Cold => Self::Cold,
        }
    }
}

/// The name under which a choice is typed.
pub fn name_of(choice: impl ValueEnum) -> String {
    choice.to_possible_value().map(|value| value.get_name().to_string()).unwrap_or_default()
}

#[derive(Debug, Clone, Args)]
#[command(next_help_heading = "Run")]
pub struct RunArgs {
    /// The seed, which alone decides every random result
    #[arg(long, default_value_t = Problem::DEFAULT_SEED, allow_hyphen_values = true)]
    pub seed: u64,
    /// Threads [default: all cores]
    #[arg(long, value_name = "N", allow_hyphen_values = true, value_parser = values::count::<1, 1024>)]
    threads: Option<usize>,
}

impl RunArgs {
    pub fn start_threads(&self) -> Outcome {
        let Some(threads) = self.threads else { return Ok(()) };
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads);
        // One thread needs no hand-over.
        let pool = if threads == 1 { pool.use_current_thread() } else { pool };
        pool.build_global().map_err(|cause| Failure::Work(format!("cannot start {threads} threads: {cause}")))
    }
}

#[derive(Debug, Clone, Args)]
pub struct ProblemArgs {
    #[command(flatten)]
    pub model: ModelArgs,
    /// A comma list of is, po, nc, invpo, invis, nce, power:A, fitted:FILE
    #[arg(long, value_name = "LIST", value_delimiter = ',', help_heading = "Estimator")]
    pub nonlin: Vec<String>,
    /// gaussian[:scale=S], gaussian:mean=M,sd=S, gengauss:shape=B,scale=S, model:theta=T, data, optimal,
    /// independent or uniform [default: gaussian; independent for binary models]
    #[arg(long, help_heading = "Estimator")]
    pub noise: Option<String>,
    /// The ratio of data points to noise points [default: 1]
    #[arg(long, allow_hyphen_values = true, value_parser = values::positive, help_heading = "Estimator")]
    pub gamma: Option<f64>,
    /// Normalise the model exactly, with no parameter c (Corollary 2)
    #[arg(long, help_heading = "Estimator")]
    pub normalized: bool,
    /// How to integrate
    #[arg(long, value_enum, ignore_case = true, default_value = "auto", help_heading = "Run")]
    pub method: MethodName,
    /// Monte Carlo draws; implies --method mc [default: 1e6]
    #[arg(long, value_name = "N", allow_hyphen_values = true, value_parser = values::count::<1000, 100_000_000_000>, help_heading = "Run")]
    pub draws: Option<usize>,
    #[command(flatten)]
    pub run: RunArgs,
    /// The form of the results
    #[arg(long, value_enum, ignore_case = true, default_value = "text", help_heading = "Run")]
    pub format: Format,
}

/// A nonlinearity with the name under which it is reported.
#[derive(Clone)]
pub struct Estimator {
    pub name: String,
    pub nonlinearity: Nonlinearity,
}

impl From<Nonlinearity> for Estimator {
    fn from(nonlinearity: Nonlinearity) -> Self {
        Self { name: nonlinearity.to_string(), nonlinearity }
    }
}

/// The flags, checked and loaded.
pub struct Setup {
    pub subject: Subject,
    pub problem: Problem,
    pub gamma: f64,
    pub args: ProblemArgs,
    method: MethodName,
}

impl ProblemArgs {
    /// The setup for a command that needs the true model.
    pub fn setup(&self) -> Outcome<Setup> {
        if self.model.data.is_some() {
            usage!(
                "--data works with fit only, as observations do not give the true density; fit them first, then give the estimate as the model"
            );
        }
        self.setup_for_fit()
    }

    pub fn setup_for_fit(&self) -> Outcome<Setup> {
        self.run.start_threads()?;
        let subject = self.model.load(self.run.seed)?;
        let noise = self.noise.as_deref().map(str::parse::<NoiseSpec>).transpose()?;
        let method = match (self.method, self.draws) {
            (_, Some(_)) if subject.table().is_some() => {
                usage!("--draws does not apply to a table, whose rows are the draws; remove it")
            }
            (MethodName::Quad, Some(_)) => {
                usage!("--draws does not apply to --method quad; remove it, or use --method mc")
            }
            (MethodName::Auto, Some(_)) => MethodName::Mc,
            (method, _) => method,
        };
        let mut setup = Setup {
            problem: subject.problem()?,
            subject,
            gamma: self.gamma.unwrap_or(1.0),
            args: self.clone(),
            method,
        };
        setup.problem = setup.configure(&setup.problem, noise);
        Ok(setup)
    }

    /// Says that a shared flag has no effect in this command.
    pub fn warn_unused(given: bool, flag: &str, reason: &str) {
        if given {
            warn(&format!("{flag} is ignored: {reason}"));
        }
    }
}

impl Setup {
    /// A bare problem with the noise and the flags' settings.
    pub fn configure(&self, bare: &Problem, noise: Option<NoiseSpec>) -> Problem {
        let method = match self.method {
            MethodName::Auto => Method::Auto,
            MethodName::Quad => Method::Quadrature,
            MethodName::Mc => Method::MonteCarlo,
        };
        let mut problem = bare.normalized(self.args.normalized).method(method).seed(self.args.run.seed);
        if let Some(draws) = self.args.draws {
            problem = problem.draws(draws as u64);
        }
        noise.map_or(problem.clone(), |noise| problem.noise(noise))
    }

    /// Those of `--nonlin`, or those of `defaults` that suit the noise.
    pub fn estimators(&self, defaults: &[Nonlinearity]) -> Outcome<Vec<Estimator>> {
        let suits = |nonlinearity: &&Nonlinearity| self.problem.check(nonlinearity, self.gamma).is_ok();
        let mut estimators = self.named_estimators()?;
        if estimators.is_empty() {
            estimators.extend(defaults.iter().filter(suits).cloned().map(Estimator::from));
        }
        if estimators.is_empty() {
            estimators.extend(defaults.last().cloned().map(Estimator::from));
        }
        for estimator in &estimators {
            self.problem.check(&estimator.nonlinearity, self.gamma)?;
        }
        Ok(estimators)
    }

    pub fn named_estimators(&self) -> Outcome<Vec<Estimator>> {
        let parse = |text: &String| {
            let mut estimator = Estimator::from(text.parse::<Nonlinearity>()?);
            if let (Nonlinearity::Fitted(_), Some((_, file))) = (&estimator.nonlinearity, text.trim().split_once(':')) {
                estimator.name = format!("fitted:{file}");
            }
            Ok(estimator)
        };
        self.args.nonlin.iter().map(parse).collect()
    }

    /// The problem in one line. `gamma` is left out where a command chooses it.
    pub fn summary(&self, gamma: Option<f64>) -> String {
        self.summary_without(gamma, &[])
    }

    /// The same without the values that vary, which may include the whole `noise`.
    pub fn summary_without(&self, gamma: Option<f64>, varied: &[&str]) -> String {
        let mut parts = vec![self.subject.summary(varied)];
        parts.extend(self.args.normalized.then(|| "normalized".into()));
        parts.extend(self.problem.noise_spec().filter(|_| !varied.contains(&"noise")).map(|noise| {
            let (text, fixed) = (noise.to_string(), |setting: &&str| {
                !varied.iter().any(|name| name.strip_prefix("noise.") == setting.split('=').next())
            });
            let (family, settings) = text.split_once(':').unwrap_or((&text, ""));
            format!("noise {family}:{}", settings.split(',').filter(fixed).collect::<Vec<_>>().join(","))
                .trim_end_matches(':')
                .into()
        }));
        parts.extend(gamma.map(|gamma| format!("gamma = {}", crate::output::digits::short(gamma))));
        parts.join("; ")
    }

    /// All that is needed to repeat the run. `own` holds the command's own flags.
    pub fn describe(
        &self,
        command: &str,
        estimators: &[Estimator],
        gamma: Option<f64>,
        own: Value,
    ) -> Map<String, Value> {
        let head = json!({ "version": env!("CARGO_PKG_VERSION"), "command": command });
        let shared = json!({
            "normalized": self.args.normalized,
            "nonlin": estimators.iter().map(|estimator| &estimator.name).collect::<Vec<_>>(),
            "noise": self.problem.noise_spec().map(|noise| noise.to_string()),
            "gamma": gamma,
            "method": name_of(self.method),
            "draws": (self.method == MethodName::Mc).then(|| self.args.draws.map_or(Problem::DEFAULT_DRAWS, |draws| draws as u64)),
            "seed": self.args.run.seed,
        });
        [head, self.subject.describe(), shared, own].into_iter().flat_map(crate::output::entry::fields).collect()
    }

    pub fn report(&self, command: &str, estimators: &[Estimator], gamma: Option<f64>, own: Value) -> Report {
        Report::new(self.args.format, self.describe(command, estimators, gamma, own), self.summary(gamma))
    }
}

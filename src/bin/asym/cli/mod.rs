//! The command line: its commands, with their help. The Python package has it too, and parses its keywords with it.

pub mod failure;
pub mod file;
mod flags;
pub mod job;
mod options;
mod terminal;

use clap::{CommandFactory, Parser, Subcommand};
use failure::Outcome;
use job::Job;
use std::ffi::OsString;
use std::io::Write;

/// How accurate is an estimator that fits an unnormalized model by contrasting data with noise?
///
/// asym computes the asymptotic covariance of Pihlaja, Gutmann and Hyvärinen (UAI 2010) for NCE,
/// importance sampling and their relatives, finds the best sample sizes, noise and nonlinearity, and
/// checks them with real fits.
#[derive(Parser)]
#[command(
    name = "asym",
    version,
    after_help = "Examples:\n  asym mse --nonlin nc --alpha 1\n  asym gamma-opt\n  asym fit-g2"
)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
// Building every command's flags would take longer than a prediction does.
#[command(defer = true)]
enum Command {
    /// How accurate is this estimator?
    #[command(
        after_help = "Examples:\n  asym mse --nonlin nc --alpha 1\n  asym mse --log-density '-a*x^4 + b*x^2' --param a=1 --param b=2 --n-data 5000"
    )]
    Mse(options::MseArgs),
    /// How far is it from maximum likelihood, and would another method do better?
    #[command(
        after_help = "Examples:\n  asym compare --alpha 4\n  asym compare --log-density 'a*x^2 - b*x^4' --param a=2,b=1 --loss kl --plot efficiency.svg"
    )]
    Compare(options::CompareArgs),
    /// How do I split my samples between data and noise?
    #[command(
        after_help = "Examples:\n  asym gamma-opt\n  asym gamma-opt --nonlin nce --target-mse 0.001 --data-cost 20"
    )]
    GammaOpt(options::GammaOptArgs),
    /// Which nonlinearity is best?
    #[command(after_help = "Examples:\n  asym fit-g2\n  asym fit-g2 --alpha 3 --degree 8 --plot g2.svg")]
    FitG2(options::FitG2Args),
    /// Which noise is best?
    #[command(
        after_help = "Examples:\n  asym noise-opt --model gauss-var --nonlin nce --plot noise.svg\n  asym noise-opt --nonlin nc --family gengauss"
    )]
    NoiseOpt(options::NoiseOptArgs),
    /// What is the estimate, from observations, a table or simulated data?
    #[command(
        after_help = "Examples:\n  asym fit --n-data 5000 --dim 2 --mixing random\n  asym fit --model gauss-var --theta 3 --n-data 1000 --gamma 0.1"
    )]
    Fit(options::FitArgs),
    /// Do real fits match the prediction?
    #[command(after_help = "Example:\n  asym verify --nonlin nc,invis --n-data 1000,4000 --replicates 100")]
    Verify(options::VerifyArgs),
    /// How does the error move over a grid of settings?
    #[command(
        after_help = "Example:\n  asym sweep --nonlin nc,invis --vary alpha=0.6:1.8:7 --vary gamma=0.1:10:3:log --format csv"
    )]
    Sweep(options::SweepArgs),
    /// How many states between noise and model, and where?
    #[command(
        after_help = "Examples:\n  asym ladder --alpha 1 --dim 1000\n  asym ladder --model gauss-mean --noise model:theta=8 --states 2,5 --target-mse 0.001"
    )]
    Ladder(options::LadderArgs),
    /// What is each state's normaliser, from samples of all?
    #[command(after_help = "Example:\n  asym mbar --table examples/data/states.csv --plot overlap.svg")]
    Mbar(options::MbarArgs),
    /// Draw the paper's Figures 1 to 3
    #[command(after_help = "Example:\n  asym figures --quick --out preview")]
    Figures(options::FiguresArgs),
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  asym completions bash")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

impl Cli {
    /// What the command asks for, or else the shell whose completions it wants.
    pub fn job(self) -> Result<Job, clap_complete::Shell> {
        Ok(match self.command {
            Command::Mse(command) => command.job(),
            Command::Compare(command) => command.job(),
            Command::GammaOpt(command) => command.job(),
            Command::FitG2(command) => command.job(),
            Command::NoiseOpt(command) => command.job(),
            Command::Fit(command) => command.job(),
            Command::Verify(command) => command.job(),
            Command::Sweep(command) => command.job(),
            Command::Ladder(command) => command.job(),
            Command::Mbar(command) => command.job(),
            Command::Figures(command) => command.job(),
            Command::Completions { shell } => return Err(shell),
        })
    }
}

fn print_completions(shell: clap_complete::Shell) -> Outcome {
    // The generator panics on a failed write, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "asym", &mut script);
    Ok(std::io::stdout().write_all(&script)?)
}

/// Runs a command line that begins with the program's name, and returns the exit code.
pub fn main(words: impl IntoIterator<Item = OsString>) -> u8 {
    match Cli::try_parse_from(words) {
        Ok(cli) => cli.job().map_or_else(print_completions, Job::run).map_or_else(|failure| failure.report(), |()| 0),
        Err(message) => {
            let _ = message.print();
            if message.use_stderr() { 2 } else { 0 }
        }
    }
}

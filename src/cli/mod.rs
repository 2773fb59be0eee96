//! The command line: flags from the table of options, and answers on the terminal.

mod terminal;

use crate::format::join;
use crate::message::{CommandLine, Flag};
use crate::options::{COMMANDS, Command, Failure, Given, Job, Kind, Outcome, Spec};
use crate::report::ModelOptions;
use clap::builder::{PossibleValue, PossibleValuesParser};
use clap::error::{ContextKind, ContextValue, ErrorKind};
use clap::{Arg, ArgAction, ArgMatches, value_parser};
use clap_complete::Shell;
use std::ffi::OsString;
use std::io::Write;
use std::path::{Path, PathBuf};
use terminal::Terminal;

const ABOUT: &str = "How accurate is an estimator that fits an unnormalized model by contrasting data with noise?";
const DETAILS: &str = "asym computes the asymptotic covariance of Pihlaja, Gutmann and Hyvärinen (UAI 2010) for NCE, \
    importance sampling and their relatives, finds the best sample sizes, noise and nonlinearity, and checks them \
    with real fits.";

fn argument(spec: &Spec) -> Arg {
    let flag = Arg::new(spec.flag.name()).long(spec.flag.name());
    let valued = flag.clone().value_name(spec.placeholder).required(spec.is_required);
    let one_of = |choices: Vec<(&'static str, &'static str)>| {
        let value = |(name, about): (_, &'static str)| match about {
            "" => PossibleValue::new(name),
            _ => PossibleValue::new(name).help(about),
        };
        valued.clone().value_parser(PossibleValuesParser::new(choices.into_iter().map(value))).ignore_case(true)
    };
    match spec.kind {
        Kind::Switch => flag.action(ArgAction::SetTrue),
        Kind::Choice(choices) => one_of(choices()),
        Kind::Model => one_of(ModelOptions::models().collect()),
        Kind::Fits => valued.long(None).num_args(1..).value_parser(value_parser!(PathBuf)),
        Kind::Formulas => valued.action(ArgAction::Append).allow_hyphen_values(true),
        Kind::Input | Kind::Output | Kind::Fit => valued.value_parser(value_parser!(PathBuf)),
        Kind::Noise | Kind::Column => valued,
        Kind::Axes => valued.action(ArgAction::Append),
        Kind::Names | Kind::Covariates | Kind::Nonlinearities | Kind::Parameters => {
            valued.action(ArgAction::Append).value_delimiter(',')
        }
        Kind::Numbers | Kind::Intervals => {
            valued.action(ArgAction::Append).value_delimiter(',').allow_hyphen_values(true)
        }
        Kind::Number | Kind::Whole | Kind::Text | Kind::NoiseSize | Kind::Shard => valued.allow_hyphen_values(true),
    }
}

fn given(spec: &Spec, matches: &ArgMatches) -> Option<Given> {
    let name = spec.flag.name();
    match spec.kind {
        Kind::Switch => matches.get_flag(name).then_some(Given::Switch(true)),
        Kind::Fits => Some(Given::List(matches.get_many(name)?.cloned().map(Given::Path).collect())),
        Kind::Input | Kind::Output | Kind::Fit => matches.get_one(name).cloned().map(Given::Path),
        _ => {
            let mut texts: Vec<Given> = matches.get_many(name)?.cloned().map(Given::Text).collect();
            if texts.len() == 1 { texts.pop() } else { Some(Given::List(texts)) }
        }
    }
}

fn subcommand(command: &Command) -> clap::Command {
    let parser = clap::Command::new(command.name).about(command.about);
    let example = |(flags, _): &(&str, &str)| format!("\n  asym {} {flags}", command.name).trim_end().to_string();
    let explained =
        |spec: &Spec, heading: Option<&'static str>| argument(spec).help(spec.help(&CommandLine)).help_heading(heading);
    let flags = command.sections.iter().flat_map(|(heading, specs)| specs.iter().map(|spec| explained(spec, *heading)));
    parser.args(flags).after_help(format!("Examples:{}", command.examples.iter().map(example).collect::<String>()))
}

fn parser() -> clap::Command {
    let commands = COMMANDS.iter().map(subcommand);
    let completions = clap::Command::new("completions")
        .about("Print a completion script for a shell")
        .arg(Arg::new("shell").value_name("SHELL").help("The shell").required(true).value_parser(value_parser!(Shell)))
        .after_help("Example:\n  asym completions bash");
    clap::Command::new("asym")
        .version(env!("CARGO_PKG_VERSION"))
        .about(ABOUT)
        .long_about(format!("{ABOUT}\n\n{DETAILS}"))
        .after_help("Examples:\n  asym mse --nonlin nc --alpha 1\n  asym gamma-opt\n  asym fit-g2")
        .subcommands(commands.chain([completions]))
        .subcommand_required(true)
        .arg_required_else_help(true)
}

fn start_threads(threads: usize) -> Outcome {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads);
    // One thread needs no hand-over.
    let pool = if threads == 1 { pool.use_current_thread() } else { pool };
    pool.build_global().map_err(|cause| Failure::Work(format!("cannot start {threads} threads: {cause}")))
}

fn run(name: &str, matches: &ArgMatches) -> Outcome {
    let Some(command) = Command::named(name) else {
        // The generator panics on a failed write, so it writes to memory.
        let mut script = Vec::new();
        if let Some(&shell) = matches.get_one::<Shell>("shell") {
            clap_complete::generate(shell, &mut parser(), "asym", &mut script);
        }
        return Ok(std::io::stdout().write_all(&script)?);
    };
    let options = command.specs().filter_map(|spec| Some((spec, given(spec, matches)?))).collect();
    let job = Job::new(command, options, &CommandLine)?;
    job.threads.map(start_threads).transpose()?;
    let (terminal, format) = (Terminal::new(), job.format);
    if name == "sweep" {
        return job.stream_sweep(&terminal, |text| terminal.print(text));
    }
    let figures = [1, 2, 3].map(|number| format!("{}\n", job.figure_path(number, "{svg,png,csv}").display()));
    match job.answer(&terminal, |report| terminal.print(&report.render(format)))? {
        Some(report) => report.failure().map_or(Ok(()), |message| Err(Failure::Work(message.into()))),
        None => terminal.print(&figures.concat()),
    }
}

/// Where a word that the command does not take belongs: to other commands, or after a flag for files.
fn tip(command: &Command, word: &str) -> Option<String> {
    let Some(name) = word.strip_prefix("--") else {
        let inputs = command.specs().filter(|spec| matches!(spec.flag, Flag::Table | Flag::Data));
        let flags: Vec<String> = inputs.map(|spec| format!("--{}", spec.flag.name())).collect();
        return (Path::new(word).is_file() && !flags.is_empty())
            .then(|| format!("give the file with {}", join(flags, " or ")));
    };
    let owners =
        COMMANDS.iter().filter(|other| other.specs().any(|spec| spec.flag.name() == name && spec.flag != Flag::Fits));
    let owners: Vec<String> = owners.map(|other| other.name.into()).collect();
    (!owners.is_empty()).then(|| format!("'{word}' is for {}", join(owners, " and ")))
}

fn with_tip(mut error: clap::Error, words: &[OsString]) -> clap::Error {
    let command = words.get(1).and_then(|name| Command::named(name.to_str()?));
    if let (ErrorKind::UnknownArgument, Some(command), Some(ContextValue::String(word))) =
        (error.kind(), command, error.get(ContextKind::InvalidArg))
        && let Some(tip) = tip(command, word)
    {
        error.remove(ContextKind::SuggestedArg);
        error.insert(ContextKind::Suggested, ContextValue::StyledStrs(vec![tip.into()]));
    }
    error
}

/// Runs a command line that begins with the program's name, and returns the exit code.
pub fn main(words: impl IntoIterator<Item = OsString>) -> u8 {
    let words = Vec::from_iter(words);

    match parser().try_get_matches_from(&words).map_err(|error| with_tip(error, &words)) {
        Ok(matches) => {
            matches.subcommand().map_or(0, |(name, matches)| run(name, matches).map_or_else(Failure::report, |()| 0))
        }
        Err(message) => {
            let _ = message.print();
            if message.use_stderr() { 2 } else { 0 }
        }
    }
}

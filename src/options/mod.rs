//! Every command and its options, stated once. The command line and the Python package both fill a `Job` from them.

mod commands;
mod failure;
pub mod file;
mod given;
mod job;
mod shared;

pub use commands::COMMANDS;
pub use failure::{Failure, Outcome};
pub use given::Given;
pub use job::Job;

use crate::estimator::Rival;
use crate::message::{Flag, Wording};
use crate::noise::catalogue;
use crate::report::{Observer, Report};

pub struct Command {
    pub name: &'static str,
    /// The question that it answers.
    pub about: &'static str,
    /// Each as a command line, and as a Python call.
    pub examples: &'static [(&'static str, &'static str)],
    /// Its options under their headings. Its own have none.
    pub sections: &'static [(Option<&'static str>, &'static [Spec])],
    /// Gives no report if it only writes files.
    answer: fn(&mut Job, &dyn Observer) -> Outcome<Option<Report>>,
}

/// One option.
#[derive(Clone, Copy)]
pub struct Spec {
    pub flag: Flag,
    pub kind: Kind,
    /// What stands for the value in a usage line.
    pub placeholder: &'static str,
    /// With other options between backticks, and the catalogues as {listed} and {rivals}.
    help: &'static str,
    pub is_required: bool,
    excludes: &'static [Flag],
    /// Stores a value, or says what to give instead.
    set: Setter,
}

type Setter = fn(&mut Job, Given) -> Result<(), String>;

/// What an option takes.
#[derive(Debug, Clone, Copy)]
pub enum Kind {
    Switch,
    Number,
    Whole,
    Text,
    /// One of these names, each with a line about it.
    Choice(fn() -> Vec<(&'static str, &'static str)>),
    /// A file to write, or a folder.
    Output,
    /// A file to read, or its content as an array or a data frame.
    Input,
    Numbers,
    Names,
    /// Columns by name or by number, or in Python their values.
    Covariates,
    /// A column by its name or its number.
    Column,
    Model,
    Noise,
    NoiseSize,
    Nonlinearities,
    Parameters,
    Intervals,
    Axes,
    Shard,
    /// Texts that may hold commas, by name or not.
    Formulas,
    /// A saved fit.
    Fit,
    /// Several, which need no flag in a terminal.
    Fits,
}

impl Command {
    pub fn named(name: &str) -> Option<&'static Self> {
        COMMANDS.iter().find(|command| command.name == name)
    }

    pub fn specs(&self) -> impl Iterator<Item = &'static Spec> + use<> {
        self.sections.iter().flat_map(|(_, specs)| *specs)
    }
}

impl Spec {
    const fn new(flag: Flag, kind: Kind, placeholder: &'static str, help: &'static str, set: Setter) -> Self {
        Self { flag, kind, placeholder, help, is_required: false, excludes: &[], set }
    }

    const fn excluding(self, excludes: &'static [Flag]) -> Self {
        Self { excludes, ..self }
    }

    const fn required(self) -> Self {
        Self { is_required: true, ..self }
    }

    pub fn help(&self, wording: &dyn Wording) -> String {
        let word = |(index, piece): (usize, &str)| match Flag::named(piece).filter(|_| index % 2 == 1) {
            Some(flag) => wording.flag(flag),
            None => piece.into(),
        };
        let help = self.help.replace("{listed}", &catalogue::names()).replace("{rivals}", &Rival::names());
        help.split('`').enumerate().map(word).collect()
    }
}

/// Stores what a [`Given`] converts to: `set!(field, conversion)`.
macro_rules! set {
    ($($field:ident).+, |$given:ident| $value:expr) => {
        |job, $given| {
            job.$($field).+ = $value.into();
            Ok(())
        }
    };
}

use set;

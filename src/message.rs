//! Errors and warnings as a cause and remedies, which each front end puts in its own words.

use crate::format::join;

/// Declares each option with its name.
macro_rules! flags {
    ($($flag:ident $name:literal),* $(,)?) => {
        /// An option of a command: a flag in a terminal, a keyword in Python.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Flag {
            $(#[doc = $name] $flag),*
        }

        impl Flag {
            pub(crate) fn named(name: &str) -> Option<Self> {
                match name {
                    $($name => Some(Self::$flag),)*
                    _ => None,
                }
            }

            /// In lower case, with hyphens.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$flag => $name),*
                }
            }
        }
    };
}

flags! {
    Alpha "alpha", At "at", Average "average", Budget "budget", Categories "categories", Columns "columns", Data "data", DataCost "data-cost", Degree "degree", Dim "dim", Discard "discard", Draws "draws",
    Estimator "estimator", Family "family", Format "format", Gamma "gamma", Grid "grid", Groups "groups", Integer "integer",
    LogDensity "log-density", Loss "loss", Matrices "matrices", Method "method", Mixing "mixing", Model "model",
    NData "n-data", NNoise "n-noise", NTotal "n-total", Noise "noise", Nonlin "nonlin", Normalized "normalized",
    Offset "offset", Out "out", Param "param", Plot "plot", Profile "profile", QMax "q-max", Quick "quick", Reference "reference", Replicates "replicates", Ridge "ridge",
    RowWeights "row-weights", Rows "rows", Seed "seed", Sets "sets", Shard "shard", Source "source", Start "start", States "states", Support "support", Table "table",
    TargetMse "target-mse", Temperatures "temperatures", Theta "theta", Threads "threads", Vary "vary",
    Derive "derive", Fits "fits", Fitted "fitted", Level "level", Likelihood "likelihood", Save "save", Test "test",
    Design "design", Given "given", Linear "linear", LogNoise "log-noise", Missing "missing", Terms "terms",
    Weights "weights", WithGamma "with-gamma",
}

/// Something that a user can do through a front end.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Action {
    /// Give an option, with this value or with one of the user's choice.
    Set(Flag, Option<String>),
    /// Leave these options out.
    Unset(Vec<Flag>),
    /// Ask another command.
    Run(&'static str),
    /// Use the answer of `fit-g2` as a nonlinearity.
    ReuseFit,
    /// Write this method of [`Model`](crate::Model).
    Implement(&'static str),
}

/// How a front end spells what its users can do.
pub trait Wording: Sync {
    /// The name of an option.
    fn flag(&self, flag: Flag) -> String;

    /// What to type for an action, or `None` if these users cannot take it.
    fn action(&self, action: &Action) -> Option<String>;
}

/// The wording of a terminal, which Rust programs get too.
#[derive(Debug, Clone, Copy)]
pub struct CommandLine;

impl Wording for CommandLine {
    fn flag(&self, flag: Flag) -> String {
        format!("--{}", flag.name())
    }

    fn action(&self, action: &Action) -> Option<String> {
        Some(match action {
            Action::Set(flag, Some(value)) => format!("{} {value}", self.flag(*flag)),
            Action::Set(flag, None) => {
                self.flag(*flag)
                    + match flag {
                        Flag::Support => " LO:HI",
                        Flag::Weights => " FILE",
                        _ => "",
                    }
            }
            Action::Unset(flags) => names(flags, self),
            Action::Run(command) => format!("asym {command}"),
            Action::ReuseFit => "--format json to use the fit as --nonlin fitted:FILE".into(),
            Action::Implement(method) => format!("Model::{method}"),
        })
    }
}

/// Such as "a, b and c".
pub fn names(flags: &[Flag], wording: &dyn Wording) -> String {
    join(flags.iter().map(|&flag| wording.flag(flag)).collect(), " and ")
}

/// One way out: an action within a few words, or words alone.
#[derive(Debug, Clone, PartialEq)]
pub struct Remedy {
    lead: String,
    action: Option<Action>,
    tail: String,
}

impl Flag {
    /// Such as "give --ridge".
    pub(crate) fn given(self, lead: &str) -> Remedy {
        Action::Set(self, None).after(lead)
    }

    /// Such as "try --noise data".
    pub(crate) fn set_to(self, lead: &str, value: impl ToString) -> Remedy {
        Action::Set(self, Some(value.to_string())).after(lead)
    }
}

pub fn leave_out(flags: &[Flag]) -> Remedy {
    Action::Unset(flags.into()).after("leave out")
}

impl Action {
    pub(crate) fn after(self, lead: &str) -> Remedy {
        Remedy { lead: format!("{lead} "), action: Some(self), tail: String::new() }
    }
}

impl Remedy {
    pub fn then(self, tail: &str) -> Self {
        Self { tail: format!(" {tail}"), ..self }
    }

    pub fn worded(&self, wording: &dyn Wording) -> Option<String> {
        let action = self.action.as_ref().map_or(Some(String::new()), |action| wording.action(action))?;
        Some(format!("{}{action}{}", self.lead, self.tail).trim_start().into())
    }
}

impl<Text: Into<String>> From<Text> for Remedy {
    fn from(advice: Text) -> Self {
        Self { lead: advice.into(), action: None, tail: String::new() }
    }
}

/// What is the matter, and what would help.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Message {
    /// Where it arose, such as a file's name and a colon.
    context: Box<str>,
    /// The options that the cause begins with.
    subject: Vec<Flag>,
    cause: String,
    remedies: Vec<Remedy>,
    /// Lines to show below it.
    excerpt: Box<str>,
    pub topic: Topic,
}

/// What a verdict is about, where that decides whether another attempt is worth making.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Topic {
    #[default]
    Other,
    /// The fitted density does not integrate.
    Normalizer,
    /// A parameter runs off to infinity.
    Runaway,
    /// A cell is empty.
    Missing,
    /// A file lacks a column.
    NoColumn,
}

impl Message {
    pub fn about(self, subject: &[Flag]) -> Self {
        Self { subject: subject.into(), ..self }
    }

    pub fn on(self, topic: Topic) -> Self {
        Self { topic, ..self }
    }

    pub fn within(self, context: &str) -> Self {
        Self { context: format!("{context}: {}", self.context).into(), ..self }
    }

    /// With the words that the cause begins with.
    pub fn of(self, subject: &str) -> Self {
        Self { cause: format!("{subject} {}", self.cause), ..self }
    }

    pub fn showing(self, excerpt: String) -> Self {
        Self { excerpt: excerpt.into(), ..self }
    }

    /// With a remedy that is known to work, in place of those that it has.
    pub fn instead(self, remedy: Remedy) -> Self {
        Self { remedies: vec![remedy], ..self }
    }

    pub fn without(mut self, action: &Action) -> Self {
        self.remedies.retain(|remedy| remedy.action.as_ref() != Some(action));
        self
    }

    pub fn cause(&self) -> &str {
        &self.cause
    }

    /// With one more remedy, unless it has that one's action.
    pub fn or(mut self, remedy: impl Into<Remedy>) -> Self {
        let remedy = remedy.into();
        if remedy.action.is_none() || self.remedies.iter().all(|known| known.action != remedy.action) {
            self.remedies.push(remedy);
        }
        self
    }

    /// With the remedies of a `doubt` that may be the deeper cause.
    pub fn or_as(self, doubt: Self) -> Self {
        let explained = |remedy: Remedy| Remedy { tail: format!("{}, since {}", remedy.tail, doubt.cause), ..remedy };
        doubt.remedies.into_iter().map(explained).fold(self, Self::or)
    }

    pub fn worded(&self, wording: &dyn Wording) -> String {
        let subject = if self.subject.is_empty() { String::new() } else { names(&self.subject, wording) + " " };
        let remedies: Vec<String> = self.remedies.iter().filter_map(|remedy| remedy.worded(wording)).collect();
        let pause = if remedies.is_empty() { "" } else { "; " };
        let Self { context, cause, excerpt, .. } = self;
        format!("{context}{subject}{cause}{pause}{}{excerpt}", join(remedies, ", or "))
    }
}

impl<Text: Into<String>> From<Text> for Message {
    fn from(cause: Text) -> Self {
        Self { cause: cause.into(), ..Self::default() }
    }
}

pub fn all_worded(messages: &[Message], wording: &dyn Wording) -> Vec<String> {
    messages.iter().map(|message| message.worded(wording)).collect()
}

/// `message!([subject] "cause {}", argument; remedy, remedy)`. Every message has a cause and at least one remedy.
macro_rules! message {
    ($([$($flag:expr),+])? $cause:literal $(, $argument:expr)* $(,)?; $($remedy:expr),+ $(,)?) => {
        $crate::message::Message::from(format!($cause $(, $argument)*))$(.about(&[$($flag),+]))? $(.or($remedy))+
    };
}

pub(crate) use message;

//! Every reason why a question gets no number.

use crate::message::{CommandLine, Message, Remedy, Wording, message};
use std::fmt;

pub type Result<T, E = Refusal> = std::result::Result<T, E>;

/// Why there is no number.
///
/// `Input` is a mistake in posing a problem. The others are answers about a well-posed one.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument or a file is wrong. The message names the value and the remedy.
    #[error("{0}")]
    Input(String),
    /// The asymptotic variance does not exist.
    #[error("{0}")]
    Infinite(Divergence),
    /// Some parameter is not identified. The message names the directions.
    #[error("{0}")]
    Singular(String),
    /// No number can be trusted: heavy tails, no overlap, overflow or a missed tolerance.
    #[error("{0}")]
    Unreliable(String),
    /// The estimator does not apply to this model, or does not estimate what the loss measures.
    #[error("{0}")]
    Inapplicable(String),
    /// A fit stopped short of a maximum.
    #[error("{0}")]
    Failed(Failure),
}

/// An [`Error`] before any front end has worded it.
#[derive(Debug, Clone, PartialEq)]
pub enum Refusal {
    Input(Message),
    Infinite(Divergence),
    Singular(Message),
    Unreliable(Message),
    Inapplicable(Message),
    Failed(Failure),
}

/// Which integrals diverge, and why.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Divergence {
    /// The matrices with an infinite entry, in the order 𝓘, 𝓐, 𝓐_γ. None if another integral is at fault.
    pub matrices: Vec<Moment>,
    /// The cause in plain words.
    pub reason: String,
    /// What would make the integrals finite.
    pub(crate) remedy: &'static str,
}

/// One of the three integrals in Theorem 3.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Moment {
    /// 𝓘 = E\[w ψψᵀ\].
    Information,
    /// 𝓐 = E\[w² ψψᵀ\].
    Data,
    /// 𝓐_γ = E\[q w² ψψᵀ\].
    Noise,
}

/// Why a fit stopped without an estimate.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Failure {
    /// The objective grows without bound, or has come to rest on a handful of points.
    #[error("the fit diverged: a few points with extreme ratios of model to noise dominate the objective")]
    Diverged,
    /// The maximiser was still moving at its last iteration.
    #[error("the fit ran out of iterations")]
    IterationLimit,
    /// No step improves the objective, yet the point is not a maximum.
    #[error("the fit stalled: no step improves the objective, but it is not at a maximum")]
    Stalled,
    /// From this start, and from all others that were tried, the maximiser found nothing that resembles the data.
    #[error("the fit failed: no start led to a model that resembles the data")]
    PoorStart,
}

impl Error {
    /// The word that stands under `status` in a result.
    pub fn status(&self) -> &'static str {
        match self {
            Self::Infinite(_) => "infinite",
            Self::Singular(_) => "singular",
            Self::Inapplicable(_) => "inapplicable",
            Self::Failed(_) => "failed",
            _ => "unreliable",
        }
    }
}

impl Refusal {
    pub fn status(&self) -> &'static str {
        self.worded(&CommandLine).status()
    }

    pub fn message(&self) -> Message {
        match self {
            Self::Input(message)
            | Self::Singular(message)
            | Self::Unreliable(message)
            | Self::Inapplicable(message) => message.clone(),
            Self::Infinite(divergence) => Message::from(divergence.cause()).or(divergence.remedy),
            Self::Failed(failure) => failure.to_string().into(),
        }
    }

    /// What a prediction's verdict means for a fit: an estimate of infinite variance is no result.
    pub fn of_fit(self) -> Self {
        match self {
            Self::Infinite(divergence) => Self::Unreliable(message!(
                "this estimator has infinite variance, so no standard error holds ({})", divergence.cause();
                divergence.remedy
            )),
            other => other,
        }
    }

    /// With one more remedy, if its kind has any.
    pub fn or(mut self, remedy: impl Into<Remedy>) -> Self {
        if let Self::Input(message)
        | Self::Singular(message)
        | Self::Unreliable(message)
        | Self::Inapplicable(message) = &mut self
        {
            *message = std::mem::take(message).or(remedy);
        }
        self
    }

    pub fn worded(&self, wording: &dyn Wording) -> Error {
        match self {
            Self::Input(message) => Error::Input(message.worded(wording)),
            Self::Infinite(divergence) => Error::Infinite(divergence.clone()),
            Self::Singular(message) => Error::Singular(message.worded(wording)),
            Self::Unreliable(message) => Error::Unreliable(message.worded(wording)),
            Self::Inapplicable(message) => Error::Inapplicable(message.worded(wording)),
            Self::Failed(failure) => Error::Failed(*failure),
        }
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        refusal.worded(&CommandLine)
    }
}

/// For the public functions whose messages name no option.
impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        match error {
            Error::Input(text) => Self::Input(text.into()),
            Error::Infinite(divergence) => Self::Infinite(divergence),
            Error::Singular(text) => Self::Singular(text.into()),
            Error::Unreliable(text) => Self::Unreliable(text.into()),
            Error::Inapplicable(text) => Self::Inapplicable(text.into()),
            Error::Failed(failure) => Self::Failed(failure),
        }
    }
}

impl Moment {
    pub(crate) const ALL: [Self; 3] = [Self::Information, Self::Data, Self::Noise];

    /// Its role, for a reader who does not know the paper's symbol.
    pub(crate) fn in_words(self) -> &'static str {
        match self {
            Self::Information => "the information matrix I",
            Self::Data => "the data's variance matrix A",
            Self::Noise => "the noise's variance matrix A_gamma",
        }
    }
}

impl fmt::Display for Moment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Information => "I",
            Self::Data => "A",
            Self::Noise => "A_gamma",
        })
    }
}

impl Divergence {
    /// The matrices and the reason, without the remedy.
    pub(crate) fn cause(&self) -> String {
        if self.matrices.is_empty() {
            return self.reason.clone();
        }
        let names: Vec<_> = self.matrices.iter().map(Moment::to_string).collect();
        let verb = if names.len() == 1 { "diverges" } else { "diverge" };
        format!("{} {verb}: {}", names.join(", "), self.reason)
    }
}

impl fmt::Display for Divergence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}; {}", self.cause(), self.remedy)
    }
}

/// Returns early with [`Refusal::Input`].
macro_rules! refuse {
    ($($message:tt)*) => {
        return Err($crate::error::Refusal::Input($crate::message::message!($($message)*)).into())
    };
}

/// Returns early with [`Refusal::Unreliable`].
macro_rules! distrust {
    ($($message:tt)*) => {
        return Err($crate::error::Refusal::Unreliable($crate::message::message!($($message)*)).into())
    };
}

/// Returns early with [`Refusal::Inapplicable`].
macro_rules! rule_out {
    ($($message:tt)*) => {
        return Err($crate::error::Refusal::Inapplicable($crate::message::message!($($message)*)).into())
    };
}

pub(crate) use {distrust, refuse, rule_out};

pub(crate) fn overflow() -> Refusal {
    Refusal::Unreliable(message!(
        "a value overflows or underflows double precision, as the noise is too far from the data or the scales are extreme";
        "use a noise nearer the data", "rescale the variables"
    ))
}

/// Fails on bad input, and keeps any other error as an answer to report.
pub(crate) fn answer<T>(result: Result<T>) -> Result<Result<T>> {
    match result {
        Err(error @ Refusal::Input(_)) => Err(error),
        other => Ok(other),
    }
}

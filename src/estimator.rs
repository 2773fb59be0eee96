//! A member of the paper's family, or one of its rivals.

use crate::error::{Error, Result};
use crate::nonlinearity::Nonlinearity;
use std::fmt;
use std::str::FromStr;

/// A way to fit a model. It parses from `ml`, `score-matching`, `pseudo-likelihood` or a nonlinearity's name.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Estimator {
    /// Data contrasted with noise.
    Contrast(Nonlinearity),
    /// An estimator that needs no noise.
    Rival(Rival),
}

/// The estimators that need no noise.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Rival {
    /// The best there is, where the model can be normalised. It gives c = −log Z(θ̂).
    MaximumLikelihood,
    /// For continuous models with derivatives in x. It gives no c.
    ScoreMatching,
    /// For binary models. It gives no c.
    PseudoLikelihood,
}

impl Rival {
    const ALL: [Self; 3] = [Self::MaximumLikelihood, Self::ScoreMatching, Self::PseudoLikelihood];

    fn name(self) -> &'static str {
        match self {
            Self::MaximumLikelihood => "ml",
            Self::ScoreMatching => "score-matching",
            Self::PseudoLikelihood => "pseudo-likelihood",
        }
    }
}

impl Estimator {
    pub(crate) fn gives_c(&self) -> bool {
        matches!(self, Self::Contrast(_) | Self::Rival(Rival::MaximumLikelihood))
    }

    pub(crate) fn nonlinearity(&self) -> Option<&Nonlinearity> {
        if let Self::Contrast(nonlinearity) = self { Some(nonlinearity) } else { None }
    }
}

impl From<Nonlinearity> for Estimator {
    fn from(nonlinearity: Nonlinearity) -> Self {
        Self::Contrast(nonlinearity)
    }
}

impl From<Rival> for Estimator {
    fn from(rival: Rival) -> Self {
        Self::Rival(rival)
    }
}

impl FromStr for Estimator {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let name = text.trim().to_lowercase().replace('_', "-");
        if let Some(rival) = Rival::ALL.into_iter().find(|rival| rival.name() == name) {
            return Ok(rival.into());
        }
        text.parse::<Nonlinearity>().map(Self::Contrast).map_err(|error| match error {
            Error::Input(message) if !text.contains(':') => {
                Error::Input(format!("{message}; or ml, score-matching or pseudo-likelihood"))
            }
            other => other,
        })
    }
}

impl fmt::Display for Estimator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Contrast(nonlinearity) => nonlinearity.fmt(f),
            Self::Rival(rival) => f.write_str(rival.name()),
        }
    }
}

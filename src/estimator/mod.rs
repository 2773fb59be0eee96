//! A member of the paper's family, or one of its rivals.

mod listings;

use crate::error::{Error, Result};
use crate::model::Model;
use crate::model::matching::Pointwise;
use crate::nonlinearity::Nonlinearity;
use crate::space::Space;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

const RANKING: &str = "ranking";

/// A way to fit a model. It parses from `ranking`, `ml`, `score-matching`, `pseudo-likelihood` or a nonlinearity's name.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Estimator {
    /// Data contrasted with noise.
    Contrast(Nonlinearity),
    /// An estimator that needs no noise.
    Rival(Rival),
    /// Each data point ranked among K = 1/γ noise points of its own: InfoNCE, or conditional logistic regression. It gives no c.
    Ranking,
}

/// Declares each rival with its [`RivalListing`].
macro_rules! rivals {
    ($($(#[$doc:meta])* $rival:ident => $listing:path,)*) => {
        /// The estimators that need no noise.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Rival {
            $($(#[$doc])* $rival,)*
        }

        impl Rival {
            pub(crate) const ALL: &[Self] = &[$(Self::$rival),*];

            pub(crate) fn listing(self) -> &'static RivalListing {
                match self {
                    $(Self::$rival => &$listing,)*
                }
            }
        }
    };
}

rivals! {
    /// The best there is, where the model can be normalised. It gives c = −log Z(θ̂).
    MaximumLikelihood => listings::LIKELIHOOD,
    /// For continuous models with derivatives in x. It gives no c.
    ScoreMatching => listings::SCORE_MATCHING,
    /// For binary units, and whole numbers with few values. It gives no c.
    PseudoLikelihood => listings::PSEUDO_LIKELIHOOD,
}

pub struct RivalListing {
    pub name: &'static str,
    /// In a chart.
    pub label: &'static str,
    /// Whether `compare` shows it unasked.
    pub suits: fn(&dyn Space) -> bool,
    /// Its objective for a model, or why it does not apply.
    pub terms: fn(&Arc<dyn Model>) -> Result<Terms>,
}

/// A rival minimises the mean of one term for each point.
#[derive(Clone)]
pub enum Terms {
    /// Any such term, with its gradient.
    Pointwise(Pointwise),
    /// These two have a known Hessian, and likelihood gives c.
    Likelihood,
    PseudoLikelihood,
}

impl Rival {
    /// With commas between them.
    pub(crate) fn names() -> String {
        Self::ALL.iter().map(|rival| rival.listing().name).collect::<Vec<_>>().join(", ")
    }
}

impl Estimator {
    pub(crate) fn gives_c(&self) -> bool {
        matches!(self, Self::Contrast(_) | Self::Rival(Rival::MaximumLikelihood))
    }

    pub(crate) fn needs_noise(&self) -> bool {
        !matches!(self, Self::Rival(_))
    }

    /// Whether no few extreme ratios can carry its objective away.
    pub(crate) fn is_stable(&self) -> bool {
        self.nonlinearity().is_none_or(|weight| matches!(weight, Nonlinearity::Nce | Nonlinearity::Nc))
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
        if name == RANKING {
            return Ok(Self::Ranking);
        }
        if let Some(&rival) = Rival::ALL.iter().find(|rival| rival.listing().name == name) {
            return Ok(rival.into());
        }
        text.parse::<Nonlinearity>().map(Self::Contrast).map_err(|error| match error {
            Error::Input(message) if !text.contains(':') => {
                Error::Input(format!("{message}; or {RANKING}, {}", Rival::names()))
            }
            other => other,
        })
    }
}

impl fmt::Display for Estimator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Contrast(nonlinearity) => nonlinearity.fmt(f),
            Self::Rival(rival) => f.write_str(rival.listing().name),
            Self::Ranking => f.write_str(RANKING),
        }
    }
}

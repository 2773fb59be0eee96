//! The three classical rivals.

use super::{RivalListing, Terms};
use crate::error::rule_out;
use crate::limits;
use crate::model::matching::Pointwise;
use crate::model::{Domain, pseudo_likelihood};

pub const LIKELIHOOD: RivalListing = RivalListing {
    name: "ml",
    label: "ML",
    suits: |_| true,
    terms: |model| {
        let most = if model.domain() == Domain::Binary { limits::BINARY_DIM } else { limits::QUADRATURE_DIM };
        if model.covariates() > 0 {
            return Ok(Terms::Likelihood);
        }
        if model.dim() > most && model.log_normalizer(&model.parameters()).is_none() {
            rule_out!(
                "maximum likelihood needs log Z, which asym computes for this kind of model up to {most} variables"
            );
        }
        Ok(Terms::Likelihood)
    },
};

pub const SCORE_MATCHING: RivalListing = RivalListing {
    name: "score-matching",
    label: "score matching",
    suits: Domain::is_continuous,
    terms: |model| Pointwise::score_matching(model).map(Terms::Pointwise),
};

pub const PSEUDO_LIKELIHOOD: RivalListing = RivalListing {
    name: "pseudo-likelihood",
    label: "pseudo-likelihood",
    suits: |domain| *domain == Domain::Binary,
    terms: |model| pseudo_likelihood::check(&**model).map(|()| Terms::PseudoLikelihood),
};

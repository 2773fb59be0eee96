//! The three classical rivals.

use super::{Listing, Terms};
use crate::error::rule_out;
use crate::limits;
use crate::model::matching::Pointwise;
use crate::model::{Domain, pseudo_likelihood};

pub const LIKELIHOOD: Listing = Listing {
    name: "ml",
    label: "ML",
    suits: |_| true,
    terms: |model| {
        let most = if model.domain() == Domain::Binary { limits::BINARY_DIM } else { limits::QUADRATURE_DIM };
        if model.dim() > most && model.log_normalizer(&model.parameters()).is_none() {
            rule_out!(
                "maximum likelihood needs log Z, which asym computes for this kind of model up to {most} variables"
            );
        }
        Ok(Terms::Likelihood)
    },
};

pub const SCORE_MATCHING: Listing = Listing {
    name: "score-matching",
    label: "score matching",
    suits: |domain| matches!(domain, Domain::Real | Domain::Intervals(_)),
    terms: |model| Pointwise::score_matching(model).map(Terms::Pointwise),
};

pub const PSEUDO_LIKELIHOOD: Listing = Listing {
    name: "pseudo-likelihood",
    label: "pseudo-likelihood",
    suits: |domain| *domain == Domain::Binary,
    terms: |model| pseudo_likelihood::check(&**model).map(|()| Terms::PseudoLikelihood),
};

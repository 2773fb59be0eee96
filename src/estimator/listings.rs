//! The three classical rivals.

use super::{RivalListing, Terms};
use crate::error::rule_out;
use crate::limits;
use crate::message::Flag;
use crate::model::matching::Pointwise;
use crate::model::pseudo_likelihood;

pub const LIKELIHOOD: RivalListing = RivalListing {
    name: "ml",
    label: "ML",
    suits: |_| true,
    terms: |model| {
        let space = model.space();
        let is_integrated =
            if space.ends().is_some() { model.dim() <= limits::QUADRATURE_DIM } else { space.rule(0).is_some() };
        if model.covariates() > 0 {
            return Ok(Terms::Likelihood);
        }
        if !is_integrated && model.log_normalizer(&model.parameters()).is_none() {
            rule_out!(
                "maximum likelihood needs log Z, which asym computes for this kind of model up to {}", space.largest_integrated();
                Flag::Estimator.set_to("use", "nce")
            );
        }
        Ok(Terms::Likelihood)
    },
};

pub const SCORE_MATCHING: RivalListing = RivalListing {
    name: "score-matching",
    label: "score matching",
    suits: |space| space.is_continuous(),
    terms: |model| Pointwise::score_matching(model).map(Terms::Pointwise),
};

pub const PSEUDO_LIKELIHOOD: RivalListing = RivalListing {
    name: "pseudo-likelihood",
    label: "pseudo-likelihood",
    suits: |space| space.is_finite(),
    terms: |model| pseudo_likelihood::check(&**model).map(|()| Terms::PseudoLikelihood),
};

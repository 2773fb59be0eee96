//! Asks the integrator for moments, with the checks that must come before and after.

use super::Study;
use crate::error::{Refusal, Result};
use crate::integrate::estimate::Estimate;
use crate::integrate::request::Request;
use crate::integrate::verdict::existence::check_rank;
use crate::nonlinearity::weight::Weight;
use crate::numeric::linear::RANK_THRESHOLD;
use crate::rules;
use crate::theory::covariance::ill_conditioned;
use crate::theory::prediction::Split;
use std::sync::Arc;

/// A study's integrals, with their checks.
#[derive(Clone, Copy)]
pub struct Expectations<'a> {
    pub(super) study: &'a Study,
}

impl Expectations<'_> {
    /// 𝓘, 𝓐 and 𝓐_γ, once they are known to exist.
    pub(super) fn moments(&self, weight: &Weight) -> Result<Estimate> {
        let moments = self.checked_expectation(Request::moments(weight, self.study.normalized));
        // A parameter that nothing identifies is the more basic fault.
        if matches!(moments, Err(Refusal::Unreliable(_)))
            && self.needs_rank()
            && let Ok(unweighted) = self.fisher()
        {
            self.check_rank(&unweighted)?;
        }
        Ok(moments?.penalised(self.study.penalty))
    }

    /// Whether only the rank of 𝓘 can show that the parameters are identified.
    fn needs_rank(&self) -> bool {
        !self.study.vouches_for_itself() && self.study.penalty == 0.0
    }

    pub(super) fn checked_expectation(&self, request: Request) -> Result<Estimate> {
        self.study.integrator()?.checked_expect(request)
    }

    pub(super) fn split(&self, estimate: &Estimate) -> Result<Split> {
        self.check_identified(estimate)?;
        Split::new(estimate, self.study.normalized, &self.study.losses().weighting(&estimate.frame)?)
    }

    /// Tells a parameter that nothing identifies from one that this weight merely fails to see.
    pub(super) fn check_identified(&self, estimate: &Estimate) -> Result<()> {
        let Some(Err(singular)) = self.needs_rank().then(|| self.check_rank(estimate)) else {
            return Ok(());
        };
        match self.fisher() {
            Ok(unweighted) => self.check_rank(&unweighted),
            Err(Refusal::Infinite(_)) => Err(singular),
            Err(_) => Err(ill_conditioned()),
        }
    }

    pub(super) fn check_rank(&self, estimate: &Estimate) -> Result<()> {
        let threshold = if self.study.model().is_some() && !self.study.rests_on_observations() {
            RANK_THRESHOLD
        } else {
            rules::SAMPLE_RANK_THRESHOLD
        };
        check_rank(&estimate.value.matrices[0], &estimate.frame.centre, &self.study.parameter_names(), threshold)
    }

    /// E[ψψᵀ].
    pub(super) fn fisher(&self) -> Result<Arc<Estimate>> {
        let fisher = || match self.study.has_covariates() {
            true => self.study.conditional().fisher(),
            false => self.checked_expectation(Request::unweighted()),
        };
        self.study.shared.fisher.get((), || fisher().map(Arc::new))
    }
}

//! Fits to a user's observations: what the problem adds before and after [`Fitter::fit`].

use super::Study;
use crate::error::{Refusal, Result};
use crate::estimator::{Estimator, Rival, Terms};
use crate::fit::likelihood::Optimism;
use crate::fit::noise_size::NoiseSize;
use crate::fit::sample::{Sample, regression_warning, space_doubt};
use crate::fit::{Data, Fit, Fitter, Procedure, check_terms};
use crate::integrate::Method;
use crate::limits;
use crate::message::Message;
use crate::noise::NoiseSpec;
use crate::noise::listing::Kind;
use crate::sample::observations::Observations;
use crate::theory::loss::Loss;

/// A study's fits to observations.
#[derive(Clone, Copy)]
pub struct Fitting<'a> {
    pub(super) study: &'a Study,
}

impl Fitting<'_> {
    pub(super) fn fitter(&self, estimator: &Estimator) -> Result<Fitter> {
        let population = self.study.member("evaluate at observations")?;
        population.check_size()?;
        let (model, ridge) = (population.model.clone(), limits::within("the ridge", self.study.ridge, limits::RIDGE)?);
        let procedure = Procedure::new(estimator, &model)?;
        self.study.check_has_parameters()?;
        Ok(Fitter {
            model,
            procedure,
            normalized: self.study.normalized,
            ridge,
            seed: self.study.settings.seed,
            draws: self.study.settings.draws,
            is_marginal: false,
            optimism: self.study.optimism,
            is_pilot: false,
        })
    }

    pub fn fit(&self, estimator: &Estimator, size: NoiseSize, observations: &Observations) -> Result<Fit> {
        let fitter = self.fitter(estimator)?;
        // Rows that belong to another space may be the cause of whatever is refused.
        let explained = |error: Refusal| match error {
            Refusal::Input(message) if fitter.model.space().kind() == Kind::Real => {
                Refusal::Input(space_doubt(&*fitter.model, observations).into_iter().fold(message, Message::or_as))
            }
            other => other,
        };
        let sample = Sample::prepare(&fitter, observations).map_err(explained)?;
        self.study.check_identifiable()?;
        let mut outcome =
            fitter.fit(Data::Observed { sample: &sample, noise: self.study.noise.as_ref(), size }).map_err(explained);
        if let Ok(fit) = &mut outcome {
            fit.warn_first(regression_warning(&*fitter.model, observations, fit.has_normalizer));
        }
        let Estimator::Rival(rival) = *estimator else { return outcome };

        if let (Procedure::Rival(Terms::Pointwise(matching)), Ok(fit), true) =
            (&fitter.procedure, &mut outcome, self.study.has_covariates())
        {
            let fitted = self.study.at_parameters(fit.theta())?.design(observations)?;
            if !(fit.has_normalizer && fitted.conditional().check_terms(&*matching.terms)?) {
                check_terms(&fitter, &sample.rows, fit)?;
            }
            return outcome;
        }
        let start = || fitter.model.cold_start(&sample.rows.batches).unwrap_or_else(|| fitter.model.parameters());
        let theta = outcome.as_ref().map_or_else(|_| start(), |fit| fit.theta().to_vec());
        let is_checked =
            self.study.at_parameters(&theta).map_or(Ok(false), |fitted| fitted.fitting().check_theory(rival))?;
        let mut fit = outcome?;
        if rival == Rival::ScoreMatching && !is_checked {
            check_terms(&fitter, &sample.rows, &mut fit)?;
        }
        Ok(fit)
    }

    pub fn marginal_likelihood(&self, estimator: &Estimator, size: NoiseSize, draws: &Observations) -> Result<Fit> {
        let fitter = Fitter { is_marginal: true, optimism: Optimism::Never, ..self.fitter(estimator)? };
        let learned = (fitter.model.space().kind() == Kind::Real).then_some(NoiseSpec::Listed("learned"));
        let (sample, noise) = (Sample::prepare(&fitter, draws)?, self.study.noise.as_ref().or(learned.as_ref()));
        fitter.fit(Data::Observed { sample: &sample, noise, size })
    }

    /// Fails where theory says that a fit would miss the truth, or have no standard error. Returns whether it could tell.
    pub(super) fn check_theory(&self, rival: Rival) -> Result<bool> {
        let population = self.study.member("fit without noise")?;
        if self.study.has_covariates()
            || population.is_finite()
            || !(population.checks_fits()
                || (!population.model.has_costly_calls() && population.is_ruled())
                || self.study.vouches_for_itself())
        {
            return Ok(false);
        }
        match self.study.loss(Loss::Theta).method(Method::Auto).predict_by(&rival.into(), 1.0) {
            Err(error @ (Refusal::Infinite(_) | Refusal::Inapplicable(_))) => Err(error.of_fit()),
            outcome => Ok(outcome.is_ok()),
        }
    }
}

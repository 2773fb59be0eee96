//! The ranking estimator: its prediction, and its best number of noise points.

use super::rivals::Rivals;
use crate::error::{Refusal, Result, refuse};
use crate::estimator::{Estimator, Rival};
use crate::fit::Procedure;
use crate::integrate::estimate::Estimate;
use crate::numeric::linear::invert_positive;
use crate::theory::covariance::ill_conditioned;

use crate::message::{Flag, leave_out};
use crate::theory::prediction::{Prediction, Split};
use crate::theory::{ranking, rivals};
use nalgebra::DMatrix;

impl Rivals<'_> {
    /// K, once the question is known to be well posed.
    pub(super) fn check_ranking(&self, gamma: f64) -> Result<f64> {
        if self.study.has_optimal_noise() {
            refuse!("no optimal noise is known for ranking"; leave_out(&[Flag::Noise]));
        }
        self.study.losses().check_loss()?;
        self.study.check_noise()?;
        ranking::set_size(gamma).map_err(|error| Refusal::Input(error.message()))
    }

    fn ranking_information(&self, points: f64) -> Result<Estimate> {
        match self.study.has_covariates() {
            true => self.study.conditional().ranking_information(points),
            false => ranking::information(&*self.study.integrator()?, points),
        }
    }

    /// N_d times the covariance of the estimate, for a model with covariates.
    pub fn covariance_given(&self, estimator: &Estimator, gamma: f64) -> Result<DMatrix<f64>> {
        self.study.predict_by(estimator, gamma)?;
        let inverse = |information: &Estimate| invert_positive(&information.value.score_covariance(), 0.0);
        let found = match Procedure::new(estimator, &self.study.member("integrate")?.model)? {
            Procedure::Rival(terms) => match self.point_terms(terms)? {
                Some(terms) => rivals::covariance(&self.study.conditional().joint_moments(&*terms, None)?),
                None => inverse(&*self.study.expectations().fisher()?),
            },
            _ => inverse(&self.ranking_information(self.check_ranking(gamma)?)?),
        };
        found.ok_or_else(ill_conditioned)
    }

    pub(super) fn predict_ranking(&self, gamma: f64) -> Result<Prediction> {
        let points = ranking::set_size(gamma).and_then(|_| self.check_ranking(gamma))?;
        self.check_needs_no_noise()?;
        self.study.losses().check_c_is_unmeasured()?;
        let information = self.ranking_information(points)?;
        let moments = information.select(&[0; 3], 0..information.value.mean.len()).penalised(self.study.penalty);
        self.study.expectations().check_identified(&moments)?;
        let weighting = self
            .study
            .losses()
            .weighting_with(&moments.frame, false, || self.study.losses().information(&moments.frame))?;
        let mut found = Split::new(&moments, true, &weighting)?.at(0.0)?;
        // Unlimited noise would give maximum likelihood.
        if let Some(Ok(limit)) =
            (self.study.penalty == 0.0).then(|| self.study.predict_by(&Rival::MaximumLikelihood.into(), 1.0))
        {
            found.trace_data = limit.trace.min(found.trace);
            found.trace_noise = found.trace - found.trace_data;
            found.part_errors = [limit.error, limit.error + found.error, 0.0];
        }
        Ok(found)
    }
}

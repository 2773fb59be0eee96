//! The ranking estimator: its prediction, and its best number of noise points.

use super::rivals::Rivals;
use crate::error::{Refusal, Result, refuse};
use crate::estimator::Rival;

use crate::message::{Flag, leave_out};
use crate::theory::prediction::{Prediction, Split};
use crate::theory::ranking;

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

    pub(super) fn predict_ranking(&self, gamma: f64) -> Result<Prediction> {
        let points = ranking::set_size(gamma).and_then(|_| self.check_ranking(gamma))?;
        self.check_needs_no_noise()?;
        self.study.losses().check_c_is_unmeasured()?;
        let information = ranking::information(&*self.study.integrator()?, points)?;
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

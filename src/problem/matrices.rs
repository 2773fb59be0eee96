//! The matrices themselves, over the model's own parameters.

use super::moments::Expectations;
use crate::error::{Moment, Refusal, Result};
use crate::integrate::estimate::Estimate;
use crate::integrate::request::Request;
use crate::nonlinearity::Nonlinearity;
use crate::numeric::linear::{all_finite, congruence, uncentring};
use crate::theory::covariance::{Basis, Covariance};
use crate::theory::loss::Weighting;
use crate::theory::prediction::Split;
use nalgebra::DMatrix;

/// The matrices of Theorem 3, in the order of [`crate::Problem::parameter_names`]. One that is infinite, or
/// beyond double precision, is `None`.
#[derive(Debug, Clone, PartialEq, Default)]
#[non_exhaustive]
pub struct Matrices {
    /// 𝓘 = E\[w ψψᵀ\].
    pub information: Option<DMatrix<f64>>,
    /// 𝓐 = E\[w² ψψᵀ\].
    pub data_moment: Option<DMatrix<f64>>,
    /// 𝓐_γ = E\[q w² ψψᵀ\].
    pub noise_moment: Option<DMatrix<f64>>,
    /// 𝓑 = E\[wψ\] E\[wψ\]ᵀ.
    pub mean_square: Option<DMatrix<f64>>,
    /// Σ_g.
    pub covariance: Option<DMatrix<f64>>,
}

impl Expectations<'_> {
    pub fn matrices(&self, nonlinearity: &Nonlinearity, gamma: f64) -> Result<Matrices> {
        self.study.check_size()?;
        let weight = nonlinearity.weight(gamma)?;
        let moments = if self.study.has_optimal_noise() {
            let design = self.study.noise_design().design(&weight, gamma)?;
            self.study.noise_design().with_designer(|designer| designer.moments(&design.tilt, &weight))
        } else {
            self.moments(&weight)
        };
        match moments {
            Ok(estimate) => {
                // Every entry is given, so the accuracy that counts is that of the whole trace.
                self.check_identified(&estimate)?;
                let weights = if self.study.normalized {
                    estimate.frame.weights.clone()
                } else {
                    estimate.frame.weights.push(1.0)
                };
                Split::new(&estimate, self.study.normalized, &Weighting::diagonal(&weights))?.at(gamma)?;
                let [data, noise] =
                    Covariance::new(&estimate.frame, &estimate.value, self.study.normalized)?.parts()?;
                let mut covariance = data + noise * gamma;
                if let Some(transform) = self.study.integrator()?.transform() {
                    covariance = transform.expand_covariance(covariance);
                }
                let covariance = Some((&covariance + covariance.transpose()) / 2.0).filter(|matrix| all_finite(matrix));
                Ok(Matrices { covariance, ..self.report(&estimate, &Moment::ALL)? })
            }
            Err(Refusal::Infinite(divergence)) => {
                let finite: Vec<Moment> =
                    Moment::ALL.into_iter().filter(|moment| !divergence.matrices.contains(moment)).collect();
                if finite.is_empty() {
                    return Ok(Matrices::default());
                }
                let all = Request::moments(&weight, self.study.normalized).kernels;
                let request = Request::of(finite.iter().map(|&moment| all[moment as usize].clone()));
                self.report(&self.checked_expectation(request)?, &finite)
            }
            Err(error) => Err(error),
        }
    }

    /// The given moments, and 𝓑 if 𝓘 is among them, out of the integrator's coordinates.
    fn report(&self, estimate: &Estimate, moments: &[Moment]) -> Result<Matrices> {
        let Estimate { frame, value, .. } = estimate;
        let integrator = self.study.integrator()?;
        let map = if self.study.normalized {
            Basis::new(frame, &value.mean, true).project
        } else {
            uncentring(&frame.centre)
        };
        let finish = |reduced: DMatrix<f64>, log_scale: f64| {
            let full = match integrator.transform() {
                Some(transform) => transform.expand_moment(reduced),
                None => reduced,
            };
            Some((&full + full.transpose()) * (0.5 * log_scale.exp()))
                .filter(|matrix| log_scale.exp().is_normal() && all_finite(matrix))
        };
        let index = |wanted: Moment| moments.iter().position(|&moment| moment == wanted);
        let moment =
            |wanted| index(wanted).and_then(|k| finish(congruence(&map, &value.matrices[k]), value.log_scales[k]));
        let mean_square = index(Moment::Information).and_then(|k| {
            let mean = &map * value.matrices[k].column(value.mean.len());
            finish(&mean * mean.transpose(), 2.0 * value.log_scales[k])
        });
        Ok(Matrices {
            information: moment(Moment::Information),
            data_moment: moment(Moment::Data),
            noise_moment: moment(Moment::Noise),
            mean_square,
            covariance: None,
        })
    }
}

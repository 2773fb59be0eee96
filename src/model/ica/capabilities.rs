//! What ICA knows about itself: its sources are independent, and their tails have a closed form.

use super::sobol::Sobol;
use super::transform::IcaTransform;
use super::{Ica, Mixing, envelope, expand, matching, matching_covariance};
use crate::error::{Result, overflow, refuse};
use crate::limits;
use crate::message::{Flag, message};
use crate::model::capabilities::{
    Estimation, ExponentialTails, Identifiability, Integration, MatchingCovariance, NoiseFamily, NoiseMatching,
    Parametrisation, QuasiRandom, ScoreEnvelope,
};
use crate::model::matching::Pointwise;
use crate::model::transform::Transform;
use crate::model::{Model, entry_name};
use crate::noise::NoiseSpec;
use crate::numeric::batch::Batch;
use nalgebra::DMatrix;
use std::sync::Arc;

impl Integration for Ica {
    fn transform(&self, noise: &NoiseSpec) -> Result<Option<Box<dyn Transform>>> {
        Ok(IcaTransform::new(self, noise)?.map(|transform| Box::new(transform) as _))
    }

    fn quasi_random(&self, draws: Option<u64>, seed: u64) -> Option<Box<dyn QuasiRandom>> {
        (self.dim() > 1).then(|| Box::new(Sobol::new(self, draws, seed)) as _)
    }

    fn exact_fisher(&self) -> Option<DMatrix<f64>> {
        Some(expand::fisher(self))
    }

    fn check_size(&self) -> Result<()> {
        if self.dim() > limits::SAMPLING_DIM {
            refuse!(
                "the dimension is {}, but full matrices, sampling and fits stop at {}", self.dim(), limits::SAMPLING_DIM;
                "take a lower dimension", format!("ask only for traces by quadrature, which go on to {}", limits::TRACE_DIM)
            );
        }
        Ok(())
    }

    fn tails(&self, noise: &NoiseSpec) -> Result<Option<ExponentialTails>> {
        Ok(IcaTransform::new(self, noise)?.map(|IcaTransform { pair, .. }| ExponentialTails {
            data_shape: pair.data.shape,
            noise_shape: pair.noise.shape,
            rate_ratios: vec![(-pair.data.shape * pair.log_scale).exp()],
            has_cusp: pair.paired,
        }))
    }

    fn score_envelope(&self, map: &DMatrix<f64>) -> Option<ScoreEnvelope> {
        Some(envelope::new(self, map))
    }
}

impl Parametrisation for Ica {
    fn identifiability(&self) -> Identifiability {
        if self.source.shape == 2.0 && self.dim() > 1 {
            Identifiability::Unidentified(
                "rotations of B are not identified, as Gaussian sources (alpha = 2) look the same after one; take another alpha",
            )
        } else {
            Identifiability::Identified
        }
    }

    fn centres_observations(&self) -> bool {
        true
    }

    fn member(&self, theta: &[f64]) -> Result<Option<Arc<dyn Model>>> {
        let mixing = DMatrix::from_row_slice(self.dim(), self.dim(), theta).try_inverse().ok_or_else(overflow)?;
        Ok(Some(Arc::new(Self { source: self.source, mixing: Mixing::new(mixing)? })))
    }

    fn find_parameter(&self, name: &str) -> Option<Option<usize>> {
        let find = || {
            let (dim, digits) = (self.dim(), name.strip_prefix('B')?);
            let (row, column) = digits.split_once('_').or_else(|| digits.split_at_checked(1))?;
            let index = |text: &str| text.parse::<usize>().ok()?.checked_sub(1).filter(|&index| index < dim);
            let (row, column) = (index(row)?, index(column)?);
            (entry_name('B', dim, row, column) == name).then_some(row * dim + column)
        };
        Some(find())
    }
}

impl Estimation for Ica {
    fn matching(&self) -> Result<Option<Pointwise>> {
        matching::new(self).map(Some)
    }

    fn matching_covariance(&self) -> Result<Option<MatchingCovariance>> {
        matching::check_variance(self)?;
        matching_covariance::new(self).map(Some)
    }
}

impl NoiseMatching for Ica {
    fn check_noise(&self, noise: &NoiseSpec) -> Result<()> {
        if matches!(noise, NoiseSpec::Isotropic { .. } | NoiseSpec::Model(_)) {
            refuse!("noise '{noise}' does not apply to ICA"; "use gaussian:scale=S or gengauss:shape=B,scale=S");
        }
        Ok(())
    }

    fn mixing(&self) -> Option<DMatrix<f64>> {
        Some(self.mixing.matrix().into_owned())
    }

    fn estimate_mixing(&self, data: &[Batch], _covariance: DMatrix<f64>) -> Option<DMatrix<f64>> {
        DMatrix::from_row_slice(self.dim(), self.dim(), &self.cold_start(data)?).try_inverse()
    }

    fn source_shape(&self) -> f64 {
        self.source.shape
    }

    fn noise_family(&self) -> NoiseFamily {
        NoiseFamily::Refused(
            message!("the family 'model' does not apply to ICA"; Flag::Family.set_to("for one that holds the data density use", "gengauss")),
        )
    }
}

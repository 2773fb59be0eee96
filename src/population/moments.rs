//! The mean and the covariance of a population, to which noises are matched.

use super::{Population, log_largest};
use crate::error::{Result, distrust, refuse};
use crate::message::{Flag, Remedy};
use crate::numeric::batch::Batch;
use crate::numeric::random::{Purpose, stream};
use crate::numeric::vector::{least, multiply};
use crate::sample::{MeanAndCovariance, moments_of};
use nalgebra::{DMatrix, DVector};
use std::sync::Arc;

/// Draws behind the noise's moments, for a model too large to integrate.
const MOMENT_BATCHES: usize = 4000;

impl Population {
    pub fn mean_and_covariance(self: &Arc<Self>) -> Result<MeanAndCovariance> {
        self.moments.get((), || {
            if let Some(moments) = self.model.mean_and_covariance().filter(|_| self.at_truth) {
                return Ok(moments);
            }
            let (dim, drawn) = (self.dim(), self.drawn()?);
if self.is_mapped() && !self.fits_grid() && drawn.is_none() {
                let (sampler, mut rng) = (self.sampler()?, stream(0, Purpose::Calibration, 1));
                let mut draws =
                    vec![Batch::new(dim, Batch::CAPACITY); MOMENT_BATCHES / dim + 4 * dim / Batch::CAPACITY + 1];
                draws.iter_mut().for_each(|batch| sampler(&mut rng, batch));
                return Ok(moments_of(&draws));
            }
            if !self.has_variance()? { refuse!(
                    "the data have no finite variance for the noise to match"; self.unmatched_noise(), Flag::Noise.set_to("", "data")
                );
            }
            if let Some(drawn) = drawn {
                return Ok(drawn.ensemble.moments(drawn.without));
            }
            let origin = if !self.is_mapped() { vec![0.0; dim] } else { self.mass_map()?.modes[0].centre.clone() };
            let (totals, _) = self.integrate(dim + dim * dim, &|points, _, out| {
                let centred = points.minus(&origin);
                (0..dim).for_each(|i| out.row_mut(i).copy_from_slice(centred.row(i)));
                (0..dim * dim).for_each(|k| multiply(out.row_mut(dim + k), centred.row(k / dim), centred.row(k % dim)));
            })?;
            if !totals.iter().all(|total| total.bound() <= 1e-3 * total.size) {
                distrust!("the variance of the data converges too slowly to compute"; self.unmatched_noise());
            }
            let mean_of = |k: usize| totals[k + 1].value / totals[0].value;
            let shift = DVector::from_fn(dim, |i, _| mean_of(i));
            let covariance = DMatrix::from_fn(dim, dim, |i, j| mean_of(dim + i * dim + j) - shift[i] * shift[j]);
            Ok((shift + DVector::from_vec(origin), covariance))
        })
    }

    pub(super) fn has_variance(&self) -> Result<bool> {
        self.has_variance.get((), || Ok(!self.is_mapped() || self.has_mean(&|x, _| 2.0 * log_largest(x))?))
    }

    /// The mean alone, which may exist without a variance.
    pub fn mean(self: &Arc<Self>) -> Result<DVector<f64>> {
        if !self.fits_grid() {
            return Ok(self.mean_and_covariance()?.0);
        }
        if !self.has_mean(&|x, _| log_largest(x))? {
            refuse!(
                "the data have no finite mean for the noise to match"; self.unmatched_noise(), Flag::Noise.set_to("", "data")
            );
        }
        let dim = self.dim();
        let (totals, _) = self
            .integrate(dim, &|points, _, out| (0..dim).for_each(|i| out.row_mut(i).copy_from_slice(points.row(i))))?;
        if !totals.iter().all(|total| total.bound() <= 1e-3 * total.size) {
            distrust!("the mean of the data converges too slowly to compute"; self.unmatched_noise());
        }
        Ok(DVector::from_fn(dim, |i, _| totals[i + 1].value / totals[0].value))
    }

    pub fn has_negative_counts(&self) -> Result<bool> {
        let dim = self.dim();
        if let Some(drawn) = self.drawn()? {
            let mut batches = drawn.ensemble.kept.iter().flat_map(|draws| &draws.batches);
            return Ok(batches.any(|points| (0..dim).any(|axis| least(points.row(axis)) < 0.0)));
        }
        if !self.fits_grid() || self.mass_map()?.support.iter().all(|&(low, _)| low > -1.0) {
            return Ok(false);
        }
        let is_negative = |points: &Batch, _: &Batch, out: &mut Batch| {
            for (index, out) in out.row_mut(0).iter_mut().enumerate() {
                *out = f64::from((0..dim).any(|axis| points.row(axis)[index] < -0.5));
            }
        };
        Ok(self.integrate(1, &is_negative)?.0[1].size > 0.0)
    }

    /// The flag for a noise that needs no moments.
    fn unmatched_noise(&self) -> Remedy {
        Flag::Noise
            .set_to("give", if self.model.space().is_lattice() { "model:NAME=VALUE" } else { "gaussian:mean=M,sd=S" })
    }
}

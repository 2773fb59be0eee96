//! The Kullback–Leibler divergence from a population to the same model at other parameters.

use super::Population;
use crate::error::{Result, distrust};
use crate::message::Flag;
use crate::numeric::batch::{Batch, Row};
use crate::numeric::random::Generator;
use std::sync::Arc;

/// They leave an error of a few per cent, far less than the spread between two fits.
const DRAWS: usize = 16_384;

impl Population {
    /// By a sum or by quadrature in one variable, and from fresh draws elsewhere.
    pub fn divergence_to(self: &Arc<Self>, theta: &[f64], rng: &mut Generator) -> Result<f64> {
        let fitted = Self::new(self.model.clone(), Some(theta.to_vec()));
        let excess = |points: &Batch, out: &mut [f64]| {
            let other = &mut Row::zeros()[..points.len()];
            self.log_unnormalized(points, out);
            fitted.log_unnormalized(points, other);
            out.iter_mut().zip(other).for_each(|(value, other)| *value -= *other);
        };
        let divergence = if self.is_ruled() || self.dim() == 1 {
            let (totals, _) = self.integrate(1, &|points, _, out| excess(points, out.row_mut(0)))?;
            let log_z = fitted.normalizer().map_or(f64::INFINITY, |normalizer| normalizer.log_z);
            totals[1].value / totals[0].value + log_z - self.normalizer()?.log_z
        } else {
            // E[Δ] + log E[exp(−Δ)] on the same draws, in which the first-order noise cancels.
            let (sampler, mut points, mut excesses) =
                (self.sampler()?, Batch::new(self.dim(), Batch::CAPACITY), vec![0.0; DRAWS]);
            for out in excesses.chunks_mut(Batch::CAPACITY) {
                sampler(rng, &mut points);
                excess(&points, out);
            }
            let mean = excesses.iter().sum::<f64>() / DRAWS as f64;
            (excesses.iter().map(|excess| (mean - excess).exp_m1()).sum::<f64>() / DRAWS as f64).ln_1p()
        };
        if !divergence.is_finite() {
            distrust!(
                "the fitted density does not integrate, so its divergence from the truth is infinite";
                Flag::Loss.set_to("use", "theta")
            );
        }
        Ok(divergence.max(0.0))
    }
}

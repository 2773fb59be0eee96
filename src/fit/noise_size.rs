//! How many noise points a fit takes.

use super::Fit;
use crate::error::{Refusal, Result};
use crate::limits;
use crate::rules;

/// The share of each variance that [`NoiseSize::Auto`] aims to leave to the noise.
const TARGET_SHARE: f64 = 0.03;
/// Noise points for each data point in its first fit.
const FIRST_MULTIPLE: usize = 10;

/// The size of the noise sample.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum NoiseSize {
    /// N_d/γ.
    Ratio(f64),
    /// This many points.
    Count(usize),
    /// Enough to leave at most 5% of each variance to the noise. It stops at 1,000 points for each data point, at
    /// two million points, and at 2e8 products of a point and a parameter, but never below N_d.
    Auto,
}

/// The most noise points that [`NoiseSize::Auto`] takes.
pub fn cap(n_data: usize, parameters: usize) -> usize {
    (limits::NOISE_MULTIPLE.saturating_mul(n_data))
        .min(limits::NOISE_POINTS)
        .min(limits::NOISE_SCORES / (parameters + 1))
        .max(n_data)
}

impl NoiseSize {
    /// Runs `fit` with γ, or with smaller and smaller ones, each with the last estimate as its start. Each
    /// sample needs more points than there are `free` parameters.
    pub(crate) fn run(
        self,
        n_data: usize,
        (parameters, free): (usize, usize),
        fit: impl Fn(f64, Option<&Fit>) -> Result<Fit>,
    ) -> Result<Fit> {
        let with = |n_noise: usize, last: Option<&Fit>| fit(n_data as f64 / n_noise as f64, last);
        if let Self::Ratio(gamma) = self {
            return fit(gamma, None);
        }
        limits::enough_rows("data", n_data, free)?;
        if let Self::Count(n_noise) = self {
            limits::enough_rows("noise", n_noise, free)?;
            return with(n_noise, None);
        }
        let cap = cap(n_data, parameters);
        let [first, second] =
            [FIRST_MULTIPLE, FIRST_MULTIPLE.pow(2)].map(|multiple| cap.min(multiple.saturating_mul(n_data)));
        let mut found = match with(first, None) {
            // Too little noise can leave the samples apart, or a parameter without bound.
            Err(Refusal::Unreliable(_)) if second > first => with(second, None)?,
            outcome => outcome?,
        };
        while found.sizes.1 < cap && found.largest_noise_share() > rules::ENOUGH_NOISE_SHARE {
            let odds = |share: f64| share / (1.0 - share);
            let wanted = found.sizes.1 as f64 * odds(found.largest_noise_share()) / odds(TARGET_SHARE);
            match with(cap.min(wanted as usize), Some(&found)) {
                Ok(better) => found = better,
                Err(error) => {
                    found.warn([error.message().within("with more noise the fit gave no estimate")]);
                    break;
                }
            }
        }
        Ok(found)
    }
}

impl Fit {
    pub(crate) fn largest_noise_share(&self) -> f64 {
        self.noise_share.iter().copied().fold(0.0, f64::max)
    }
}

//! How many noise points a fit takes.

use super::Fit;
use crate::error::{Refusal, Result};
use crate::limits;
use crate::model::{Model, Smoothness};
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
    /// Enough to leave at most 5% of each variance to the noise. It stops where that share no longer falls, after the work
    /// of about twenty fits at γ = 1 unless the whole is cheap, at 1,000 points for each data point and at two million.
    Auto,
    /// As many as there are data points, and more if that gives no estimate.
    Usual,
}

/// Why [`NoiseSize::Auto`] stopped above its aim.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum NoiseStop {
    Work,
    NoGain,
}

/// The rows of both samples that all attempts at one fit may have together.
pub fn affordable_rows(model: &dyn Model, n_data: usize) -> usize {
    (limits::NOISE_FITS * 2 * n_data).max(cheap_rows(model))
}

/// The rows of a fit that takes about a second.
pub fn cheap_rows(model: &dyn Model) -> usize {
    let count = model.parameters().len() as f64;
    let kind = if model.smoothness() == Smoothness::Kinked {
        30.0
    } else if model.has_costly_calls() {
        10.0
    } else {
        1.0
    };
    (limits::CHEAP_WORK / (kind * (count + model.dim() as f64 + 8.0) * (1.0 + count / 40.0))) as usize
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
        model: &dyn Model,
        n_data: usize,
        (parameters, free): (usize, usize),
        fit: impl Fn(f64, Option<&Fit>) -> Result<Fit>,
    ) -> Result<Fit> {
        let with = |n_noise: usize, last: Option<&Fit>| fit(n_data as f64 / n_noise as f64, last);
        match self {
            Self::Ratio(gamma) => return fit(gamma, None),
            Self::Usual => return fit(1.0, None),
            _ => {}
        }
        limits::enough_rows("data", n_data, free)?;
        if let Self::Count(n_noise) = self {
            limits::enough_rows("noise", n_noise, free)?;
            return with(n_noise, None);
        }
        let (cap, budget) = (cap(n_data, parameters), affordable_rows(model, n_data));
        let first = cap.min(FIRST_MULTIPLE.saturating_mul(n_data));
        let mut spent = n_data + first;
        let most = |spent: usize| cap.min(budget.saturating_sub(spent + n_data));
        let second = most(spent).min(FIRST_MULTIPLE * first);
        let mut found = match with(first, None) {
            // Too little noise can leave the samples apart, or a parameter without bound.
            Err(Refusal::Unreliable(_)) if second > first => {
                spent += n_data + second;
                with(second, None)?
            }
            outcome => outcome?,
        };
        while found.reducible_share() > rules::ENOUGH_NOISE_SHARE {
            let (share, size) = (found.reducible_share(), found.sizes.1);
            let wanted = (size as f64 * odds(share) / odds(TARGET_SHARE)) as usize;
            let next = wanted.min(most(spent));
            if 2 * next < 3 * size {
                found.noise_stop = Some(NoiseStop::Work);
                break;
            }
            spent += n_data + next;
            match with(next, Some(&found)) {
                Ok(better) => found = Fit { start: found.start, ..better },
                Err(error) => {
                    found.warn([error.message().within("with more noise the fit gave no estimate")]);
                    break;
                }
            }
            if odds(found.reducible_share()) > 0.9 * odds(share) {
                found.noise_stop = Some(NoiseStop::NoGain);
                break;
            }
        }
        Ok(found)
    }
}

pub fn odds(share: f64) -> f64 {
    share / (1.0 - share)
}

impl Fit {
    /// The largest share of a variance that more noise would lower. With a good noise, both samples' parts of the variance
    /// of ĉ fall together, so its share counts only as far as it can come from θ, or from a poor overlap.
    pub(crate) fn reducible_share(&self) -> f64 {
        let (of_theta, of_c) =
            self.noise_share.split_at(self.noise_share.len() - usize::from(self.c_std_error.is_some()));
        let (of_theta, of_c) = (of_theta.iter().copied().fold(0.0, f64::max), of_c.first().copied().unwrap_or(0.0));
        let is_poor = self.overlap_share.is_some_and(|share| share < rules::POOR_OVERLAP);
        of_theta.max(if is_poor { of_c } else { of_c.min(3.0 * of_theta / (1.0 + 2.0 * of_theta)) })
    }
}

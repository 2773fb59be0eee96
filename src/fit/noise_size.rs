//! How many noise points a fit takes.

use super::Fit;
use crate::error::{Result, refuse};
use crate::format::show;
use crate::limits;
use crate::memory;
use crate::message::{Flag, Remedy};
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
fn affordable_rows(model: &dyn Model, n_data: usize) -> usize {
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
    /// γ of the first attempt, and of one with more noise if that is allowed. Each sample needs more points than there are
    /// `free` parameters.
    pub(super) fn first_ratios(self, model: &dyn Model, n_data: usize, free: usize) -> Result<Vec<f64>> {
        let counts = match self {
            Self::Ratio(gamma) => return Ok(vec![limits::within("gamma", gamma, limits::GAMMA)?]),
            Self::Usual => return Ok(vec![1.0]),
            Self::Count(count) => vec![count],
            Self::Auto => {
                let first = cap(n_data, model.parameters().len()).min(FIRST_MULTIPLE.saturating_mul(n_data));
                // Too little noise can leave the samples apart, or a parameter without bound.
                let second = most(model, n_data, n_data + first).min(FIRST_MULTIPLE * first);
                [first].into_iter().chain(Some(second).filter(|&second| second > first)).collect()
            }
        };
        limits::enough_rows("data", n_data, free)?;
        limits::enough_rows("noise", counts[0], free)?;
        Ok(counts.into_iter().map(|count| n_data as f64 / count as f64).collect())
    }
}

/// The most noise points of one more attempt, after some that had `spent` rows.
fn most(model: &dyn Model, n_data: usize, spent: usize) -> usize {
    cap(n_data, model.parameters().len()).min(affordable_rows(model, n_data).saturating_sub(spent + n_data))
}

pub fn odds(share: f64) -> f64 {
    share / (1.0 - share)
}

impl Fit {
    /// The noise points of the next attempt under [`NoiseSize::Auto`], if one is worth making.
    pub(super) fn more_noise(&mut self, spent: usize) -> Option<usize> {
        let (share, (n_data, n_noise)) = (self.reducible_share(), self.sizes);
        if share <= rules::ENOUGH_NOISE_SHARE || self.noise_stop.is_some() {
            return None;
        }
        let model = &**self.model();
        // Sets know how many they need, so one more attempt is enough.
        if self.n_sets.is_some() {
            let each = ((1.5 * self.noise_needed?) as usize)
                .min(cap(n_data, self.estimate.len()).min(affordable_rows(model, n_data)) / n_data);
            return (each > FIRST_MULTIPLE && n_noise <= FIRST_MULTIPLE * n_data).then_some(each * n_data);
        }
        let next = ((n_noise as f64 * odds(share) / odds(TARGET_SHARE)) as usize).min(most(model, n_data, spent));
        self.noise_stop = (2 * next < 3 * n_noise).then_some(NoiseStop::Work);
        self.noise_stop.is_none().then_some(next)
    }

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

/// Numbers that a fit keeps for each point beside its coordinates: the offset, and log-ratios as it goes.
const WORK_NUMBERS: usize = 5;

/// N_n, once both sample sizes are known to be usable for so many `free` parameters.
pub fn noise_count(model: &dyn Model, n_data: usize, gamma: f64, free: usize, fewer_data: Remedy) -> Result<usize> {
    let n_noise = (n_data as f64 / gamma).round();
    let most = limits::SAMPLE_VALUES / model.dim();
    if n_data > most || n_noise > most as f64 {
        refuse!(
            "{n_data} data points and {} noise points are too many, as each sample may hold {most} in this dimension", show(n_noise);
            "take fewer"
        );
    }
    limits::enough_rows("data", n_data, free)?;
    limits::enough_rows("noise", n_noise as usize, free)?;
    let bytes = (n_data as f64 + n_noise) * 8.3 * (model.dim() + WORK_NUMBERS) as f64;
    memory::require(bytes, &format!("a fit to {n_data} data points and {} noise points", show(n_noise)), fewer_data)
        .map_err(|error| error.or(Flag::NNoise.given("lower")))?;
    Ok(n_noise as usize)
}

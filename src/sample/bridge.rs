//! The constant alone: optimal bridge sampling, also known as Bennett's acceptance ratio.

use crate::error::{Result, distrust};
use crate::message::{Action, Message, message};
use crate::numeric::batch::{Batch, Row};
use crate::numeric::elementary::logistic_pair;
use crate::numeric::linear::all_finite;
use crate::numeric::vector::{dot, greatest, least, sum};
use crate::rules;
use multiversion::multiversion;

/// A range of log-ratios above which the search needs a tighter bracket than their ends.
const WIDE: f64 = 1e4;

pub struct Bridge {
    /// c, to add to each log-ratio.
    pub constant: f64,
    /// Σ P(data | x) P(noise | x) over all points: how many a classifier cannot place.
    pub overlap: f64,
}

impl Bridge {
    /// The overlap at a given constant, and by how many points the probabilities of being data exceed N_d.
    pub fn at(data: &[f64], noise: &[f64], constant: f64) -> (Self, f64) {
        let (n_data, n_noise) = (data.len() as f64, noise.len() as f64);
        let shift = constant + (n_data / n_noise).ln();
        let (mut excess, mut overlap) = (0.0, 0.0);
        for (sign, log_ratios) in [(-1.0, data), (1.0, noise)] {
            for chunk in log_ratios.chunks(Batch::CAPACITY) {
                let (mut wrong, mut right) = (Row::zeros(), Row::zeros());
                probabilities(chunk, shift, sign, &mut wrong, &mut right);
                excess += sign * sum(&wrong);
                overlap += dot(&wrong, &right);
            }
        }
        (Self { constant, overlap }, excess)
    }

    /// Newton's method on that excess, which rises with the constant, inside a shrinking bracket.
    pub fn solve(data: &[f64], noise: &[f64]) -> Self {
        Self::solve_within(data, noise, 0.0)
    }

    /// The same, but it may stop `tolerance` from the solution.
    pub fn solve_within(data: &[f64], noise: &[f64], tolerance: f64) -> Self {
        let mut ends = [least(data).min(least(noise)), greatest(data).max(greatest(noise))];
        if !all_finite(&ends) {
            let finite = || data.iter().chain(noise).copied().filter(|log_ratio| log_ratio.is_finite());
            ends = [finite().fold(f64::MAX, f64::min), finite().fold(f64::MIN, f64::max)];
        }
        let (mut low, mut high) = (-ends[1] - 40.0, -ends[0] + 40.0);
        let mut sample: Vec<f64> =
            data.iter().step_by(data.len() / 100 + 1).copied().filter(|log_ratio| log_ratio.is_finite()).collect();
        sample.sort_by(f64::total_cmp);
        let mut constant = sample.get(sample.len() / 2).map_or(0.0, |median| -median);
        if high - low > WIDE {
            // The median may be a ratio so huge that a step from it is lost in rounding.
            (low, high) = Self::bracket(data, noise).unwrap_or((low, high));
            constant = constant.clamp(low, high);
        }
        for _ in 0..200 {
            let (bridge, excess) = Self::at(data, noise, constant);
            *(if excess > 0.0 { &mut high } else { &mut low }) = constant;
            let step = -excess / bridge.overlap;
            if step.is_nan()
                || step.abs().min(high - low)
                    <= (1e-12 * (1.0 + constant.abs())).min(1e-7).max(f64::EPSILON * constant.abs()).max(tolerance)
            {
                return bridge;
            }
            // The midpoint in asinh halves the orders of magnitude of a wide bracket.
            let middle = (0.5 * (low.asinh() + high.asinh())).sinh();
            constant = Some(constant + step).filter(|&next| low < next && next < high).unwrap_or(middle);
        }
        Self::at(data, noise, constant).0
    }

    /// At the solution N_d points are more likely data than noise, give or take those near the boundary.
    fn bracket(data: &[f64], noise: &[f64]) -> Option<(f64, f64)> {
        let mut pooled = [data, noise].concat();
        let (below, &mut above, _) = pooled.select_nth_unstable_by(noise.len(), f64::total_cmp);
        let below = below.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        (above - below).is_finite().then_some((-above - 80.0, -below + 80.0))
    }

    /// [`check_overlap`] for a table's log-ratios, which may have the wrong sign.
    pub fn check(&self, data: &[f64], noise: &[f64]) -> Result<Vec<Message>> {
        let checked = check_overlap(self.overlap, [data.len() as f64, noise.len() as f64]);
        let highest_data = data.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        if checked.is_err() && 2 * noise.iter().filter(|&&ratio| ratio > highest_data).count() > noise.len() {
            distrust!(
                "no overlap, and log_ratio is lower on the data rows than on the noise rows";
                "check its sign: it is log p_model - log p_noise"
            );
        }
        checked
    }
}

/// The overlap of two samples of these sizes from one density.
pub fn full_overlap([n_data, n_noise]: [f64; 2]) -> f64 {
    n_data * n_noise / (n_data + n_noise)
}

/// Fails if the samples do not overlap, and warns if they barely do.
pub fn check_overlap(overlap: f64, sizes: [f64; 2]) -> Result<Vec<Message>> {
    let overlap = overlap.max(0.0);
    if overlap < rules::LEAST_OVERLAP {
        distrust!(
            "no overlap: only about {overlap:.1} points could be either data or noise"; "use a noise nearer the data or more points", Action::Run("ladder").after("for log Z alone place states between them with"),
            Action::Run("mbar").after("sample tempered states between them and give those to").then("for a plan and log Z")
        );
    }
    let thin = overlap < rules::THIN_OVERLAP.min(0.5 * full_overlap(sizes));
    Ok(thin
        .then(|| {
            message!(
                "data and noise overlap in only about {overlap:.0} points, so the errors are rough";
                "take more points, or a noise nearer the data"
            )
        })
        .into_iter()
        .collect())
}

/// The probabilities that the classifier gives to the wrong and to the right source.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn probabilities(log_ratios: &[f64], shift: f64, sign: f64, wrong: &mut [f64], right: &mut [f64]) {
    for ((log_ratio, wrong), right) in log_ratios.iter().zip(wrong).zip(right) {
        (*wrong, *right) = logistic_pair(sign * (log_ratio + shift));
    }
}

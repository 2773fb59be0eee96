//! The bias of −ĉ as an estimate of log Z. It is of the order of the parameters over the rows, and a jackknife removes it.

use super::cross_fit::split;
use super::likelihood::Optimism;
use super::noise_size::cheap_rows;
use super::samples::Samples;
use super::{Data, Fit, Fitter, Scrutiny};
use crate::message::{Message, message};
use crate::rules;
use crate::sample::Rows;
use crate::sample::bridge::full_overlap;
use crate::sample::layout::normalised;
use rayon::prelude::*;

const FOLDS: usize = 10;

impl Fit {
    /// The parameters over the smaller sample, or over twice the overlap if that is less. Fitting them moves −ĉ by about
    /// that much, and by more where the mean score is large.
    fn crowding(&self) -> f64 {
        let sizes = [self.sizes.0 as f64, self.sizes.1 as f64];
        let points =
            self.overlap_share.map_or(sizes[0], |share| sizes[0].min(sizes[1]).min(2.0 * share * full_overlap(sizes)));
        self.theta().len() as f64 / points
    }

    /// Whether the bias may reach so many standard errors, or the crowding this level.
    fn exceeds(&self, (errors, crowding): (f64, f64)) -> bool {
        let is_valid = self.log_z.is_finite() && !self.is_contradicted;
        self.c_std_error
            .is_some_and(|error| is_valid && (self.crowding() > errors * error || self.crowding() > crowding))
    }

    pub(super) fn needs_correction(&self) -> bool {
        self.exceeds(rules::CORRECTED_BIAS) && self.sizes.0 + self.sizes.1 <= cheap_rows(&**self.model())
    }

    /// For a bias that was not removed, or only in part.
    pub(super) fn bias_warning(&self, has_density: bool) -> Option<Message> {
        let (errors, crowding) = rules::BIAS_OF_C;
        let exact = self.exact_log_z.filter(|_| self.overlap_share.is_some());
        let exact = exact.map_or(String::new(), |exact| {
            format!(": at the estimate log Z is exactly {exact:.4}, not {:.4}", self.log_z)
        });
        if self.log_z_bias.is_some() {
            return (self.theta().len() as f64 > rules::REMAINING_BIAS * self.sizes.0 as f64).then(|| {
                message!(
                    "with so many parameters for these rows, log Z may keep half a standard error of its bias{exact}";
                    "take more rows", "fit fewer parameters"
                )
            });
        }
        self.exceeds((errors, if has_density { crowding } else { f64::INFINITY })).then(|| {
            message!(
                "with so many parameters for these samples, -c may have a bias beyond what its standard error allows for{exact}";
                "take more rows", "fit fewer parameters"
            )
        })
    }
}

/// From fits that each leave out a tenth of both samples. `None` if one of them fails.
///
/// Part of the bias comes from matching the noise to the observations, so each fit matches it again. It keeps the noise
/// points and weights them, as new ones would drown the bias.
pub fn jackknife(fitter: &Fitter, samples: &Samples, fit: &Fit) -> Option<f64> {
    let (fitter, rows) =
        (Fitter { model: samples.form.clone(), optimism: Optimism::Never, ..fitter.clone() }, samples.rows());
    let count = rows[0].layout.groups.as_ref().map_or(FOLDS, |groups| groups.count.min(FOLDS));
    let folds = rows.map(|rows| split(&rows.layout, rows.len(), count, !fitter.seed));
    let (matched, points) = (samples.folds, samples.noise_points());
    let without = |fold: usize| {
        let kept = |side: usize| {
            Vec::from_iter(
                (0..count).filter(|&other| other != fold).flat_map(|other| folds[side][other].iter().copied()),
            )
        };
        let kept = [0, 1].map(kept);
        let mut rows: [Rows; 2] = [0, 1].map(|side| rows[side].select(&kept[side]));
        if let Some(matched) = matched {
            let changes = matched.changes(points, &kept[0]).ok()?;
            for side in 0..2 {
                rows[side].offsets.iter_mut().zip(&kept[side]).for_each(|(offset, &row)| *offset += changes[side][row]);
            }
            let weights = Vec::from_iter(kept[1].iter().map(|&row| (-changes[1][row]).exp().max(f64::MIN_POSITIVE)));
            rows[1].layout.weights = Some(normalised(&weights).ok()?);
        }
        let refit =
            fitter.fit(Data::Simulated { rows: &rows, truth: Some(&fit.estimate), scrutiny: Scrutiny::Replicate });
        // With unequal folds, each counts by what it leaves (Busing, Meijer and van der Leeden, 1999).
        Some((refit.ok()?.log_z - fit.log_z) * rows[0].len() as f64 / fit.sizes.0 as f64)
    };
    (0..count).into_par_iter().map(without).collect::<Option<Vec<f64>>>().map(|moves| moves.iter().sum())
}

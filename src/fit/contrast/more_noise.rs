//! What more noise would do, from the rows at hand.
//!
//! A wrong model converges to a point that depends on γ. The weight 1/(1 + γ′q) on the same rows estimates that point for
//! another γ′, and the variances that it would have.

use super::Contrast;
use super::curvature::inverse_hessian;
use super::metric::Information;
use super::objective::{Criterion, DATA, NOISE, Objective, StoppingRule};
use crate::fit::Fit;
use crate::fit::noise_size::{cheap_rows, odds};
use crate::format::{quote, short};
use crate::message::{Message, message};
use crate::nonlinearity::weight::Weight;
use crate::numeric::batch::{Batch, Row};
use crate::numeric::gram::Precision;
use crate::numeric::linear::{add_outer, congruence};
use crate::numeric::vector::multiply;
use crate::rules;
use crate::sample::variance::{EstimatingFunctions, Wanted, add_up};
use nalgebra::DVector;
use statrs::distribution::{ContinuousCDF, Normal};

const MULTIPLE: f64 = 10.0;
/// Rows of a sample that show its share of a variance well enough, for each parameter.
const ROWS_PER_PARAMETER: usize = 400;

/// A warning if some parameters have `moved` by more than their errors, and by more than chance, whose `variances` are
/// computed only then.
pub fn moving_warning(fit: &Fit, moved: &[f64], variances: impl FnOnce() -> Option<DVector<f64>>) -> Option<Message> {
    let count = fit.estimate.len() - usize::from(fit.c_std_error.is_some());
    let far: Vec<usize> = (0..count).filter(|&k| (moved[k] - fit.estimate[k]).abs() > fit.std_error[k]).collect();
    let variances = (!far.is_empty()).then(variances)??;
    let threshold = Normal::standard().inverse_cdf(1.0 - 0.5 * rules::MOVING_ALARMS / count as f64);
    let is_clear = |&&k: &&usize| (moved[k] - fit.estimate[k]).abs() > threshold * variances[k].sqrt();
    let rounded = |value: f64| short(format!("{value:.2e}").parse().unwrap_or(value));
    let moves: Vec<String> = far
        .iter()
        .filter(is_clear)
        .take(6)
        .map(|&k| format!("{} from {} to {}", quote(&fit.parameters[k]), rounded(fit.estimate[k]), rounded(moved[k])))
        .collect();
    (!moves.is_empty()).then(|| {
        message!(
            "ten times the noise would move {}, so the model is wrong and its estimate depends on the amount of noise", moves.join(", ");
            "add noise until it stays", "improve the model"
        )
    })
}

impl Contrast<'_> {
    /// Adds to a fit by NCE how much noise would be enough, and where ten times the noise would take it. With many parameters
    /// that second fit takes longer than the first, so it is made only if it is cheap or the model `is_suspect`.
    pub(super) fn look_ahead(&self, fit: &mut Fit, metric: &Information, is_suspect: bool) {
        let (now, count) = (&self.objective, fit.estimate.len());
        let Weight::Logistic(gamma) = self.weight else { return };
        if self.weight != now.nce() || now.normalized || now.has_kinks() || count < 2 {
            return;
        }
        let (weight, point) = (Weight::Logistic(gamma / MULTIPLE), DVector::from_row_slice(&fit.estimate));
        let later = Objective {
            criterion: Criterion::Contrast(weight.clone()),
            stopping: Some(StoppingRule { most_steps: 100, tolerance: 0.01 }),
            ..*now
        };
        let is_cheap = count <= rules::MANY_PARAMETERS || fit.sizes.0 + fit.sizes.1 <= cheap_rows(&**now.model);
        let solution = (is_cheap || is_suspect).then(|| later.maximize(point.clone(), None));
        let rough = solution.as_ref().and_then(|found| later.rough_metric(&found.point));
        let fall = solution.as_ref().zip(rough.as_ref()).and_then(|(found, rough)| {
            Some(later.noise_odds(&found.point, rough)? / now.noise_odds(&point, metric)? / MULTIPLE)
        });
        // The odds of the noise's share fall as a power of its size, and more slowly where its weights are heavy.
        let power = fall.map_or(1.0, |fall| (-fall.ln() / MULTIPLE.ln()).clamp(0.3, 1.0));
        let largest = fit.noise_share[..count - 1].iter().copied().fold(0.0, f64::max).min(0.999);
        fit.noise_needed = Some((odds(largest) / odds(rules::ENOUGH_NOISE_SHARE)).powf(power.recip()) / gamma)
            .filter(|needed| needed.is_finite());
        let Some(solution) = solution.filter(|found| found.failure.is_none()) else { return };
        let variances_at = |at: &DVector<f64>| {
            move_variances([(now, &self.weight, &point, metric), (&later, &weight, at, &later.metric(at)?)])
        };
        let warning_at = |at: &DVector<f64>| moving_warning(fit, solution.point.as_slice(), || variances_at(at));
        // A few rows can be fitted so closely at either point that they show no variance there.
        let warning = || warning_at(&point).and_then(|_| warning_at(&solution.point));
        // Under a ridge more noise shrinks less, which moves even a right model.
        fit.warn((now.penalty == 0.0).then(warning).flatten());
        fit.estimate_more_noise = Some(solution.point.as_slice().to_vec());
    }
}

/// The variance of each parameter's move between the optima of two objectives.
fn move_variances(optima: [(&Objective, &Weight, &DVector<f64>, &Information); 2]) -> Option<DVector<f64>> {
    let count = optima[0].2.len();
    let [from, to] =
        optima.map(|(objective, weight, point, metric)| inverse_hessian(objective, weight, point, metric).ok());
    let mut bread = from?.resize_horizontally(2 * count, 0.0);
    bread.columns_mut(count, count).copy_from(&-to?);
    let samples = [DATA, NOISE].map(|side| {
        let both = optima.map(|(objective, _, point, metric)| {
            objective.estimating_functions(side, objective.theta(point), point[count - 1], &metric.centre)
        });
        EstimatingFunctions::new(both[0].rows, both[0].layout, move |batches, visit| {
            let mut joint = Batch::new(2 * count, 0);
            for batch in batches {
                for (half, functions) in both.iter().enumerate() {
                    (functions.terms)(batch..batch + 1, &mut |terms| {
                        joint.resize(terms.len());
                        (0..count).for_each(|k| joint.row_mut(half * count + k).copy_from_slice(terms.row(k)));
                    });
                }
                visit(&mut joint);
            }
        })
    });
    Some(add_up(&samples, Wanted::Covariance(&bread, Precision::Double))?.variances())
}

impl Objective<'_> {
    /// The largest ratio of the noise's part of a variance to the data's, were the rows independent.
    fn noise_odds(&self, point: &DVector<f64>, metric: &Information) -> Option<f64> {
        let stride =
            (self.samples[DATA].len().min(self.samples[NOISE].len()) / (ROWS_PER_PARAMETER * point.len())).clamp(1, 16);
        let (some, last) = (Self { stride, ..self.clone() }, point.len() - 1);
        let weigh = |side: usize, log_q: &[f64], weights: &mut Batch| {
            let slopes = &mut Row::zeros()[..log_q.len()];
            self.terms(side, log_q, slopes);
            slopes.iter_mut().for_each(|slope| *slope *= self.factor(side));
            multiply(weights.row_mut(0), slopes, slopes);
            weights.row_mut(1).copy_from_slice(slopes);
        };
        let (inverse, mut sides) =
            (metric.factor.clone().into_inverse(), some.moments(point, &metric.centre, metric.precision, weigh)?);
        let [data, noise] = [DATA, NOISE].map(|side| {
            let part = &mut sides[side];
            add_outer(
                &mut part.matrix,
                -(self.samples[side].len() as f64).recip(),
                part.vector.as_slice(),
                part.vector.as_slice(),
            );
            congruence(&inverse, &part.matrix).diagonal()
        });
        Some(noise.component_div(&data).rows(0, last).max()).filter(|odds| odds.is_normal() && *odds > 0.0)
    }
}

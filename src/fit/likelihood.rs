//! The log-likelihood of a fit, and its optimism: how far the fitted rows flatter it (Konishi and Kitagawa, Biometrika 83, 1996).

use super::samples::Samples;
use super::{Data, Fit, Fitter, Scrutiny};
use crate::memory;
use crate::numeric::batch::Batch;
use crate::numeric::elementary::{exp, ln_of_normal};
use crate::numeric::vector::{add_multiple, combine_streaming, dot, sum};
use crate::sample::Rows;
use crate::sample::variance::{EstimatingFunctions, Wanted, add_up};
use crate::table::{Table, subsets};
use multiversion::multiversion;
use nalgebra::DMatrix;
use std::sync::{Arc, OnceLock};

const DATA: usize = 0;
const NOISE: usize = 1;
/// Parameters up to which the optimism costs little beside the fit.
const CHEAP: usize = 64;
/// Batches whose scores are held at once.
const HELD: usize = 16;

/// When a fit works out its optimism.
#[derive(Clone, Copy, PartialEq, Default)]
pub enum Optimism {
    Never,
    #[default]
    IfCheap,
    Always,
}

impl Optimism {
    pub(super) fn is_wanted(self, parameters: usize) -> bool {
        (self != Self::Never && parameters <= CHEAP)
            || (self == Self::Always && memory::require_matrices(16, parameters).is_ok())
    }
}

/// The weighted sum of a term for each row.
pub fn total(terms: &[f64], rows: &Rows) -> f64 {
    rows.layout.weights.as_ref().map_or_else(|| sum(terms), |weights| dot(terms, weights))
}

/// Turns log q of the data and of the noise into the log of the chance that each row is of its own source.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
pub fn to_logistic_terms(sides: &mut [Vec<f64>; 2]) {
    let log_gamma = (sides[DATA].len() as f64 / sides[NOISE].len() as f64).ln();
    for (side, sign) in sides.iter_mut().zip([-1.0, 1.0]) {
        for value in side.iter_mut() {
            // The last term keeps a NaN.
            let odds = sign * (*value + log_gamma);
            *value = -odds.max(0.0) - ln_of_normal(1.0 + exp(-odds.abs().min(700.0))) + 0.0 * odds.clamp(-1.0, 1.0);
        }
    }
}

/// The terms of a table's logistic likelihood by source. With sets they are those of the conditional likelihood, one for each set.
pub fn table_terms(table: &Table, fit: &Fit) -> [Vec<f64>; 2] {
    let (theta, constant) = (fit.theta(), fit.estimate.get(fit.theta().len()).copied().unwrap_or(0.0));
    let mut sides = table.samples().map(|rows| {
        let mut values = vec![0.0; rows.len()];
        for (points, values) in rows.batches.iter().zip(values.chunks_mut(Batch::CAPACITY)) {
            combine_streaming(values, theta, points);
        }
        add_multiple(&mut values, 1.0, &rows.offsets);
        values.iter_mut().for_each(|value| *value += constant);
        values
    });
    let Some(sets) = &table.sets else {
        to_logistic_terms(&mut sides);
        return sides;
    };
    if !sets.data_rows.is_empty() {
        return [
            (0..table.data.len()).map(|set| sets.law(table, set, theta, subsets::Wanted::Mean).log_chance).collect(),
            Vec::new(),
        ];
    }
    let of_set = |(ends, &own): (&[usize], &f64)| {
        let others = &sides[NOISE][ends[0]..ends[1]];
        let largest = others.iter().fold(0.0, |largest: f64, value| largest.max(value - own));
        -largest - others.iter().fold((-largest).exp(), |total, value| total + (value - own - largest).exp()).ln()
    };
    [sets.starts.windows(2).zip(&sides[DATA]).map(of_set).collect(), Vec::new()]
}

/// With `fit.objective_optimism` known, and log Z if it is at hand.
pub(super) fn add(
    fitter: &Fitter,
    samples: &Samples,
    fit: &mut Fit,
    (functions, with_scores): (&[EstimatingFunctions], Option<EstimatingFunctions>),
    bread: &DMatrix<f64>,
) {
    if fitter.optimism == Optimism::Never || samples.scrutiny() == Scrutiny::Replicate {
        return;
    }
    let (theta, data) = (&fit.theta().to_vec(), samples.rows()[DATA]);

    if let Data::Table(table) = samples.data {
        let terms = table_terms(table, fit);
        let value = total(&terms[DATA], data) + total(&terms[NOISE], &table.noise);
        fit.set_likelihood(value, 0.0);
        fit.optimism = fit.objective_optimism;
        return;
    }
    if !fit.has_normalizer {
        return;
    }
    let (form, size, count) = (&samples.form, bread.ncols(), theta.len());
    let scores = EstimatingFunctions::new(data.len(), &data.layout, |batches, visit| {
        let (points, scores) = (Vec::from_iter(&data.batches[batches]), &mut Batch::new(count + 1, 0));
        form.log_density_many(theta, &points, scores, &mut |_, values, scores| {
            scores.row_mut(count).copy_from_slice(values);
            visit(scores);
        });
    });
    let all = with_scores.unwrap_or_else(|| stacked(&functions[DATA], size, &scores, count + 1));
    // The pass for the optimism adds up the log-densities too.
    let totals = Vec::from_iter(data.batches.iter().map(|_| OnceLock::new()));
    let recorded = EstimatingFunctions::new(data.len(), &data.layout, |batches, visit| {
        let mut index = batches.start;
        (all.terms)(batches, &mut |terms| {
            let (values, weights) =
                (terms.row(size + count), data.layout.weights_at(index * Batch::CAPACITY, terms.len()));
            totals[index].get_or_init(|| weights.map_or_else(|| sum(values), |weights| dot(values, weights)));
            index += 1;
            visit(terms);
        });
    });
    fit.optimism = fitter.optimism.is_wanted(count).then(|| optimism(&[recorded], count, bread)).flatten();
    let is_exact = fitter.procedure.is_likelihood() || fitter.normalized;
    let of_simulation = || {
        let fitted = fitter.at(theta);
        let is_cheap = fitted.dim() == 1 || fitted.is_ruled() || fitter.model.log_normalizer(theta).is_some();
        (samples.aligns() && is_cheap).then(|| fitted.known_log_z())?
    };
    let log_z =
        fit.exact_log_z.or(Some(fit.log_z).filter(|log_z| is_exact && log_z.is_finite())).or_else(of_simulation);
    if log_z.is_some() || fitter.optimism == Optimism::Always {
        let afresh = || {
            let mut values = vec![0.0; data.len()];
            fitter.model.log_density_anywhere(theta, &data.batches, &mut values);
            values
        };
        // Rows of scores keep the rest of the log-density in their offsets.
        let holds_points = Arc::ptr_eq(form, &fitter.model);
        let known = totals
            .iter()
            .map(|total| total.get().filter(|total| holds_points && total.is_finite()))
            .sum::<Option<f64>>();
        fit.log_unnormalized =
            known.or_else(|| Some(total(&if holds_points { afresh() } else { samples.log_densities(theta) }, data)));
        log_z.inspect(|&log_z| fit.normalise_likelihood(log_z, 0.0));
    }
}

/// The first `size` terms of `functions`, followed by the first `count` of `scores`.
pub(super) fn stacked<'a>(
    functions: &'a EstimatingFunctions,
    size: usize,
    scores: &'a EstimatingFunctions,
    count: usize,
) -> EstimatingFunctions<'a> {
    EstimatingFunctions::new(functions.rows, functions.layout, move |batches, visit| {
        let mut held = vec![Batch::new(size + count, 0); HELD.min(batches.len())];
        for first in batches.clone().step_by(HELD) {
            let some = first..batches.end.min(first + HELD);
            for (terms, rows) in [(&functions.terms, 0..size), (&scores.terms, size..size + count)] {
                let mut places = held.iter_mut();
                terms(some.clone(), &mut |batch| {
                    let Some(both) = places.next() else { return };
                    both.resize(batch.len());
                    rows.clone().enumerate().for_each(|(from, to)| both.row_mut(to).copy_from_slice(batch.row(from)));
                });
            }
            held[..some.len()].iter_mut().for_each(&mut *visit);
        }
    })
}

/// The covariance of the summed scores with the estimate, added over the first `count` parameters. Each sample has its
/// estimating functions, whose sum moves the estimate by `bread` times it, and then its scores.
pub(super) fn optimism(samples: &[EstimatingFunctions], count: usize, bread: &DMatrix<f64>) -> Option<f64> {
    let size = bread.ncols();
    let covariance = add_up(samples, Wanted::Sum(size + count))?.covariance;
    Some(bread.rows(0, count).dot(&covariance.view((size, 0), (count, size))))
}

impl Fit {
    pub(super) fn set_likelihood(&mut self, value: f64, error: f64) {
        self.log_likelihood = Some(value).filter(|value| value.is_finite());
        self.log_likelihood_error = self.log_likelihood.map(|_| error);
    }

    /// With log Z of the fitted density, and its standard error.
    pub(crate) fn normalise_likelihood(&mut self, log_z: f64, error: f64) {
        let rows = self.sizes.0 as f64;
        self.log_unnormalized.inspect(|total| self.set_likelihood(total - rows * log_z, rows * error));
    }

    /// Akaike's criterion, which counts the parameters without c.
    pub fn aic(&self) -> Option<f64> {
        Some(2.0 * (self.theta().len() as f64 - self.log_likelihood?))
    }
}

//! Sets with several data rows. The chance of those m among all subsets of that size is the exact conditional likelihood.

use crate::error::{Failure, Refusal, Result};
use crate::fit::conclude::conclude;
use crate::fit::diagnose::check_within_sets;
use crate::fit::fitted::Constant;
use crate::fit::m_estimator::{Bread, MEstimator, Optimum};
use crate::fit::samples::Samples;
use crate::fit::{Fit, Fitter};
use crate::model::Model;
use crate::numeric::batch::Batch;
use crate::numeric::gram::Precision;
use crate::numeric::linear::{add_to_diagonal, all_finite, has_full_rank, invert_positive};
use crate::numeric::newton::convex::Hessian;
use crate::numeric::newton::{Ascent, Rules, Surface, maximize};
use crate::numeric::tasks;
use crate::rules;
use crate::sample::variance::EstimatingFunctions;
use crate::table::subsets::{SetLaw, Wanted};
use crate::table::{Sets, Table};
use crate::theory::ranking::needed;
use nalgebra::{DMatrix, DVector};

struct Subsets<'a> {
    model: &'a dyn Model,
    table: &'a Table,
    sets: &'a Sets,
    ridge: f64,
}

/// Weighted sums over sets.
struct Totals {
    value: f64,
    gradient: DVector<f64>,
    information: DMatrix<f64>,
    /// What unlimited noise would give.
    unlimited: DMatrix<f64>,
}

struct Local {
    gradient: DVector<f64>,
    information: Hessian,
    unlimited: DMatrix<f64>,
}

pub fn estimate(fitter: &Fitter, samples: &Samples, table: &Table, sets: &Sets) -> Result<Fit> {
    let subsets = Subsets { model: &*fitter.model, table, sets, ridge: fitter.ridge };
    let Ascent { point, iterations, outcome, .. } = maximize(&subsets, DVector::zeros(table.names.len()), None);
    let Totals { gradient, information, unlimited, .. } = subsets.all(&point, Wanted::Covariance);
    let local = Hessian::new(information).map(|information| Local { gradient, information, unlimited });
    let optimum = Optimum { point, iterations, failure: outcome.err(), local };
    let (mut fit, local, bread) = conclude(fitter, samples, &subsets, &optimum)?;
    (fit.n_sets, fit.sizes) = (Some(table.data.len()), table.sizes());
    fit.effective_sizes.0 *= fit.sizes.0 as f64 / table.data.len() as f64;
    if let Some(least) = invert_positive(&local.unlimited, 1e-14) {
        let share = |k: usize| (bread[(k, k)] - least[(k, k)]) / fit.covariance[(k, k)].max(bread[(k, k)]);
        fit.noise_share = (0..bread.nrows()).map(|k| share(k).clamp(0.0, 0.999)).collect();
        let largest = fit.noise_share.iter().copied().fold(0.0, f64::max).min(rules::SATURATED_SHARE);
        fit.noise_needed = Some(needed(largest, fit.sizes.1 as f64 / fit.sizes.0 as f64, rules::ENOUGH_NOISE_SHARE));
    }
    Ok(fit)
}

impl Subsets<'_> {
    /// With their share of the ridge.
    fn over(&self, theta: &DVector<f64>, sets: &[usize], wanted: Wanted) -> Totals {
        let size = if wanted == Wanted::Covariance { theta.len() } else { 0 };
        let ridge = self.ridge * sets.len() as f64 / self.table.data.len() as f64;
        let mut information = DMatrix::zeros(size, size);
        add_to_diagonal(&mut information, size, ridge);
        let (value, gradient) = (-0.5 * ridge * theta.norm_squared(), theta * -ridge);
        let mut totals = Totals { value, gradient, unlimited: information.clone(), information };
        for &set in sets {
            let SetLaw { log_chance, residual, covariance, diversity } =
                self.sets.law(self.table, set, theta.as_slice(), wanted);
            let weight = self.table.data.layout.weights.as_ref().map_or(1.0, |weights| weights[set]);
            totals.value += weight * log_chance;
            totals.gradient += residual * weight;
            totals.unlimited += &covariance * (weight / diversity.max(1e-200));
            totals.information += covariance * weight;
        }
        totals
    }

    fn all(&self, theta: &DVector<f64>, wanted: Wanted) -> Totals {
        let parts = tasks::map(self.table.data.len(), usize::MAX, 2 * theta.len().pow(2), |sets| {
            self.over(theta, &Vec::from_iter(sets), wanted)
        });
        parts.into_iter().fold(self.over(theta, &[], wanted), |a, b| Totals {
            value: a.value + b.value,
            gradient: a.gradient + b.gradient,
            information: a.information + b.information,
            unlimited: a.unlimited + b.unlimited,
        })
    }
}

impl Surface for Subsets<'_> {
    type Metric = Hessian;

    fn evaluate(&self, theta: &DVector<f64>) -> Option<(f64, DVector<f64>)> {
        let Totals { value, gradient, .. } = self.all(theta, Wanted::Mean);
        (value.is_finite() && all_finite(&gradient)).then_some((value, gradient))
    }

    fn metric(&self, theta: &DVector<f64>) -> Result<Hessian> {
        Hessian::new(self.all(theta, Wanted::Covariance).information).ok_or(Refusal::Failed(Failure::Diverged))
    }

    fn rules(&self, _: usize) -> Rules {
        Rules { patience: 3, renews_in_turn: true, ..Rules::default() }
    }
}

impl MEstimator for Subsets<'_> {
    type Local = Local;

    const SEPARATES: &'static str = "picks out the data rows of its sets without fail";

    fn is_concave(&self) -> bool {
        true
    }

    fn has_kinks(&self) -> bool {
        false
    }

    fn check_identified(&self, theta: &DVector<f64>) -> Result<()> {
        check_within_sets(self.model, self.all(&DVector::zeros(theta.len()), Wanted::Covariance).information)
    }

    fn log_odds(&self, theta: &DVector<f64>) -> Option<Vec<f64>> {
        let mut values = vec![0.0; self.table.noise.len()];
        self.model.log_density_anywhere(theta.as_slice(), &self.table.noise.batches, &mut values);
        Some(values)
    }

    fn next_step(&self, _: &DVector<f64>, Local { gradient, information, .. }: &Local) -> Option<(DVector<f64>, bool)> {
        Some((information.factor.solve(gradient), !has_full_rank(&information.matrix, rules::SAMPLE_RANK_THRESHOLD)))
    }

    fn bread(&self, _: &DVector<f64>, local: &Local) -> Result<Bread> {
        let matrix = local.information.factor.clone().into_inverse();
        Ok(Bread { matrix, precision: Precision::Double, constant: Constant::Known(f64::NAN) })
    }

    fn optimism(&self, local: &Local, covariance: &DMatrix<f64>) -> Option<f64> {
        Some(local.information.matrix.dot(covariance) - self.ridge * covariance.trace())
    }

    /// A few large sets could not show their own variance, so independent sets get that of the model.
    fn estimating_functions<'f>(&'f self, theta: &'f DVector<f64>, local: &'f Local) -> Vec<EstimatingFunctions<'f>> {
        let (data, count) = (&self.table.data, self.table.data.len() as f64);
        let functions = EstimatingFunctions::new(data.len(), &data.layout, move |batches, visit| {
            for index in batches {
                let mut terms = Batch::new(theta.len(), data.batches[index].len());
                for lane in 0..terms.len() {
                    let law = self.sets.law(self.table, index * Batch::CAPACITY + lane, theta.as_slice(), Wanted::Mean);
                    terms.set_point(lane, law.residual.as_slice());
                }
                visit(&mut terms);
            }
        });
        let mut variance = local.information.matrix.clone();
        add_to_diagonal(&mut variance, theta.len(), -self.ridge);
        vec![EstimatingFunctions {
            known: data.layout.is_plain().then(|| variance * ((count - 1.0).max(1.0) / (count * count))),
            information: Some(Box::new(move |sets: &[usize]| self.over(theta, sets, Wanted::Covariance).information)),
            ..functions
        }]
    }
}

//! The estimators that need no noise: maximum likelihood, score matching and pseudo-likelihood.

mod metric;
mod tails;
mod terms;

pub use tails::check_terms;
pub use terms::is_convex;

use super::conclude::conclude;
use super::contrast::Objective as Contrast;
use super::diagnose::{check_information, check_within_sets};
use super::fitted::Constant;
use super::m_estimator::{Bread, MEstimator, Optimum};
use super::row_checks::{contrast_information, log_odds};
use super::samples::Samples;
use super::{Fit, Fitter, Procedure};
use crate::error::{Failure, Refusal, Result};
use crate::estimator::Terms;
use crate::memory;
use crate::numeric::gram::{Precision, suits_single};
use crate::numeric::linear::{add_to_diagonal, invert_positive, uncentre_changes};
use crate::numeric::newton::convex::{self, Convex, ConvexMinimum, Hessian};
use crate::numeric::newton::{Ascent, PARAMETERS_PER_STEP, Surface, maximize};
use crate::numeric::random::{Purpose, stream};
use crate::numeric::search::minimize_smooth;
use crate::rules;
use crate::sample::variance::EstimatingFunctions;
use crate::sample::{Rows, gather};
use metric::TOLERANCE;
use nalgebra::{DMatrix, DVector};
use rand::seq::SliceRandom;
use std::cell::Cell;
use terms::{Fixed, Objective};

/// Square matrices over the parameters that a fit holds at once.
const MATRICES: usize = 5;
/// The steps for which an exact Hessian serves at least.
const FEWEST_STEPS: usize = 12;
/// Keeps the start from pseudo-likelihood finite.
const START_RIDGE: f64 = 1.0;

struct Rival<'a> {
    objective: Objective<'a>,
    /// Whether maximum likelihood also gives c = −log Z(θ̂).
    gives_c: bool,
}

struct Local<'a> {
    fixed: Fixed<'a>,
    /// H⁻¹ of the summed terms, unless H is singular. The bread takes it, as it may be too large to copy.
    inverse: Cell<Option<DMatrix<f64>>>,
    is_singular: bool,
    precision: Precision,
    /// Where the Hessian is exact.
    next_step: Option<DVector<f64>>,
}

pub fn estimate(fitter: &Fitter, samples: &Samples, terms: &Terms, start: &[f64]) -> Result<Fit> {
    memory::require_matrices(MATRICES, start.len())?;
    let objective = Objective { model: &fitter.model, terms, data: samples.rows()[0], ridge: fitter.ridge };
    // A start without a normaliser has a better explanation than divergence.
    objective.at(start)?;
    let (rival, start) = (Rival { objective, gives_c: !fitter.normalized }, DVector::from_row_slice(start));
    let optimum = if rival.is_concave() {
        rival.by_exact_hessian(start)?
    } else {
        rival.by_differences(start, samples.aligns())?
    };
    Ok(conclude(fitter, samples, &rival, &optimum)?.0)
}

/// A large binary model starts within a fraction of a standard error of its pseudo-likelihood estimate, which is found
/// without any matrix. That also shows a hopeless noise at once.
pub fn near_optimum(fitter: &Fitter, data: &Rows, start: Vec<f64>) -> Vec<f64> {
    let is_large = start.len() > rules::MANY_PARAMETERS && fitter.model.capabilities().network().is_some();
    if !is_large || !matches!(fitter.procedure, Procedure::Contrast(_)) {
        return start;
    }
    let data = &Rows { layout: Default::default(), ..data.clone() };
    let objective =
        Objective { model: &fitter.model, terms: &Terms::PseudoLikelihood, data, ridge: fitter.ridge.max(START_RIDGE) };
    let evaluate =
        |theta: &[f64]| objective.at(theta).ok()?.evaluate().map(|(value, gradient)| (value, gradient.data.into()));
    minimize_smooth(evaluate, start, 0.3 / (data.len() as f64).sqrt(), 200).point
}

impl<'a> Rival<'a> {
    /// For binary exponential families, whose many parameters make differences costly.
    fn by_exact_hessian(&self, start: DVector<f64>) -> Result<Optimum<Local<'a>>> {
        let (count, patience) = (start.len(), FEWEST_STEPS.max(start.len() / PARAMETERS_PER_STEP));
        let ConvexMinimum { point, hessian: Hessian { matrix, factor }, next_step, iterations } =
            convex::minimize(&self.objective, start, TOLERANCE * (count as f64).sqrt(), patience)?;
        let (inverse, precision) = match suits_single(&matrix, &factor) {
            true => (Some(factor.into_inverse()), Precision::for_results(count)),
            false => (invert_positive(&matrix, rules::SAMPLE_RANK_THRESHOLD), Precision::Double),
        };
        let (fixed, is_singular) = (self.objective.at(point.as_slice())?, inverse.is_none());
        let local = Local { fixed, inverse: inverse.into(), is_singular, precision, next_step: Some(next_step) };
        Ok(Optimum { point, iterations, failure: None, local: Some(local) })
    }

    /// With `aligns` the optimum is the equivalent one nearest to θ*.
    fn by_differences(&self, start: DVector<f64>, aligns: bool) -> Result<Optimum<Local<'a>>> {
        let Ascent { point: found, iterations, outcome, .. } = maximize(&self.objective, start, None);
        let mut point = found.clone();
        if aligns {
            self.objective.model.align(point.as_mut_slice());
        }
        let metric = outcome.and_then(|metric| if point == found { Ok(metric) } else { self.objective.metric(&point) });
        let local = metric.and_then(|metric| {
            let inverse = Some(metric.inverse_hessian()? / self.objective.data.len() as f64).into();
            let fixed = self.objective.at(point.as_slice())?;
            Ok(Local { fixed, inverse, is_singular: false, precision: Precision::Double, next_step: None })
        });
        Ok(Optimum { point, iterations, failure: local.as_ref().err().cloned(), local: local.ok() })
    }
}

impl Convex for Objective<'_> {
    fn evaluate(&self, theta: &DVector<f64>) -> Option<(f64, DVector<f64>)> {
        let ((value, gradient), size) = (self.at(theta.as_slice()).ok()?.evaluate()?, self.data.len() as f64);
        Some((value * size, gradient * size))
    }

    fn curvature(&self, theta: &DVector<f64>) -> Option<DMatrix<f64>> {
        let mut curvature = self.at(theta.as_slice()).ok()?.exact_curvature()? * self.data.len() as f64;
        add_to_diagonal(&mut curvature, theta.len(), self.ridge);
        Some(curvature)
    }
}

impl<'a> MEstimator for Rival<'a> {
    type Local = Local<'a>;

    const SEPARATES: &'static str = "lets some variables predict another without fail";

    fn is_concave(&self) -> bool {
        is_convex(&**self.objective.model, self.objective.terms, self.objective.data)
    }

    fn has_kinks(&self) -> bool {
        self.objective.is_rough()
    }

    /// Scores that are collinear on the data alone show separation, unless they stay so with each variable shuffled.
    fn check_identified(&self, theta: &DVector<f64>) -> Result<()> {
        let Objective { model, data, ridge, .. } = self.objective;
        if model.covariates() > 0 {
            let mut information = contrast_information(&**model, theta.as_slice(), data);
            add_to_diagonal(&mut information, theta.len(), ridge);
            return check_within_sets(&**model, information);
        }
        if self.is_concave() {
            let curvature = self.objective.curvature(&DVector::zeros(theta.len()));
            return curvature.map_or(Ok(()), |curvature| check_information(&**model, curvature));
        }
        let (mut shuffled, mut order, rng) =
            (data.clone(), Vec::from_iter(0..data.len()), &mut stream(0, Purpose::Folds, 1));
        let space = model.space();
        for axis in 1..model.dim() {
            // Shuffled coordinates would leave a sphere or a simplex.
            if space.ties_coordinates() {
                shuffled.batches.iter_mut().for_each(|batch| space.stir(axis, batch));
                continue;
            }
            order.shuffle(rng);
            let moved = gather(&data.batches, &order);
            shuffled
                .batches
                .iter_mut()
                .zip(moved)
                .for_each(|(batch, from)| batch.row_mut(axis).copy_from_slice(from.row(axis)));
        }
        Contrast { penalty: ridge, ..Contrast::new(model, [data, &shuffled]) }.check_identified(&theta.push(0.0))
    }

    fn log_odds(&self, theta: &DVector<f64>) -> Option<Vec<f64>> {
        if self.objective.model.covariates() > 0 {
            return Some(log_odds(&**self.objective.model, theta.as_slice(), self.objective.data));
        }
        let points = &self.objective.data.batches[..1];
        let mut values = vec![0.0; points[0].len()];
        self.objective.model.log_density_anywhere(theta.as_slice(), points, &mut values);
        Some(values)
    }

    fn next_step(&self, _: &DVector<f64>, local: &Local) -> Option<(DVector<f64>, bool)> {
        Some((local.next_step.clone()?, local.is_singular))
    }

    fn bread(&self, theta: &DVector<f64>, local: &Local) -> Result<Bread> {
        // The terms are minimised, so the estimate moves against their gradient.
        let mut matrix = -local.inverse.take().ok_or(Refusal::Failed(Failure::Stalled))?;
        let constant = match &local.fixed.normalizer {
            Some((log_z, gradient)) if self.gives_c => {
                matrix = matrix.insert_row(theta.len(), 0.0);
                uncentre_changes(matrix.as_mut_slice(), gradient);
                Constant::Estimated(-log_z)
            }
            normalizer => Constant::Known(normalizer.as_ref().map_or(f64::NAN, |(log_z, _)| *log_z)),
        };
        Ok(Bread { matrix, precision: local.precision, constant })
    }

    fn estimating_functions<'f>(&'f self, _: &'f DVector<f64>, local: &'f Local<'a>) -> Vec<EstimatingFunctions<'f>> {
        vec![local.fixed.estimating_functions()]
    }
}

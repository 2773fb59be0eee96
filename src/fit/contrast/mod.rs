//! The paper's family: maximises the objective of eq. 7.

mod checks;
mod curvature;
mod guess;
mod metric;
mod misfit;
mod moments;
mod more_noise;
mod objective;
pub mod one_sample;
mod smoothing;
mod solution;
mod start;

pub use checks::check_variance_exists;
pub use more_noise::moving_warning;
pub use objective::{DATA, NOISE, Objective};
pub use start::starts;

use super::attempts::{Begin, Trial};
use super::conclude::conclude;
use super::fitted::Constant;
use super::m_estimator::{Bread, MEstimator, Optimum};
use super::noise_size::cheap_rows;
use super::samples::Samples;
use super::{Data, Fit, Fitter, Scrutiny, likelihood};
use crate::error::{Failure, Refusal, Result, distrust};
use crate::integrate::verdict::existence::check_rank;
use crate::memory;
use crate::message::Flag;
use crate::model::Smoothness;
use crate::nonlinearity::Nonlinearity;
use crate::nonlinearity::weight::Weight;
use crate::numeric::gram::Precision;
use crate::numeric::newton::Metric;
use crate::rules;
use crate::sample::bridge::{Bridge, full_overlap};
use crate::sample::variance::EstimatingFunctions;
use metric::Information;
use nalgebra::{DMatrix, DVector};
use objective::Criterion;
use solution::Solution;
use std::cell::OnceCell;

/// Square matrices over the parameters that a fit holds at once.
const MATRICES: usize = 7;

/// One nonlinearity on one pair of samples.
struct Contrast<'a> {
    fitter: &'a Fitter,
    samples: &'a Samples<'a>,
    objective: Objective<'a>,
    weight: Weight,
}

/// What the errors and the checks of an optimum share.
struct Local {
    /// From all rows.
    metric: Information,
    constant: f64,
    gradient: Option<DVector<f64>>,
    /// log q of the data and of the noise, once something has needed it.
    log_ratios: OnceCell<[Vec<f64>; 2]>,
}

/// `None` if there is no such start.
pub fn estimate(
    fitter: &Fitter,
    samples: &Samples,
    nonlinearity: &Nonlinearity,
    begin: &Begin,
    theta: &[f64],
) -> Option<Trial> {
    let contrast = match Contrast::new(fitter, samples, nonlinearity) {
        Ok(contrast) => contrast,
        Err(error) => return Some(Trial::last(Err(error))),
    };
    let trial = contrast.start_at(begin, theta)?;
    Some(Trial { outcome: trial.outcome.or_else(|error| contrast.explain(error)), ..trial })
}

impl<'a> Contrast<'a> {
    fn new(fitter: &'a Fitter, samples: &'a Samples<'a>, nonlinearity: &Nonlinearity) -> Result<Self> {
        memory::require_matrices(MATRICES, fitter.model.parameters().len())?;
        let [data, noise] = samples.rows();
        let weight = nonlinearity.weight(data.len() as f64 / noise.len() as f64)?;
        let objective = Objective {
            criterion: Criterion::Contrast(weight.clone()),
            normalized: fitter.normalized,
            penalty: fitter.ridge / data.len() as f64,
            ..Objective::new(&samples.form, [data, noise])
        };
        Ok(Self { fitter, samples, objective, weight })
    }

    fn log_ratios<'l>(&self, point: &DVector<f64>, local: &'l Local) -> &'l [Vec<f64>; 2] {
        local.log_ratios.get_or_init(|| self.objective.log_ratios(self.objective.theta(point), local.constant))
    }

    /// The fit at a solution, or why it is none.
    fn finish(&self, mut solution: Solution) -> Result<Fit> {
        let (objective, is_replicate) = (&self.objective, self.samples.scrutiny() == Scrutiny::Replicate);
        if self.samples.aligns() {
            let count = objective.theta(&solution.point).len();
            objective.model.align(&mut solution.point.as_mut_slice()[..count]);
            solution.gradient = None;
        }
        let solution = if is_replicate { solution } else { smoothing::choose_maximum(objective, solution) };
        self.check_solution(&solution)?;
        let Solution { point, iterations, failure, gradient, .. } = solution;
        let (constant, _) =
            objective.constant(&point).ok_or(failure.clone().unwrap_or(Refusal::Failed(Failure::Diverged)))?;
        let precision = if is_replicate { Precision::rough(point.len()) } else { Precision::for_results(point.len()) };
        let metric = objective.metric_if_suited(&point, precision);
        let local = metric.map(|metric| Local { metric, constant, gradient, log_ratios: OnceCell::new() });
        let optimum = Optimum { point, iterations, failure, local };
        let (overlap, warnings) = self.check_overlap(&optimum, constant)?;

        let (mut fit, local, bread) = conclude(self.fitter, self.samples, self, &optimum)?;
        if let (Data::Table(_), None) = (self.samples.data, fit.optimism) {
            fit.optimism = self.logistic_optimism(&optimum.point, local, &bread);
        }
        fit.overlap_share = Some(overlap / full_overlap(objective.samples.map(|rows| rows.len() as f64)));
        fit.warn(warnings.into_iter().chain(self.check_tails(&optimum.point, local)?));
        if self.samples.aligns() || objective.normalized {
            return Ok(fit);
        }
        fit.is_contradicted = fit.has_normalizer && self.check_constant(&mut fit, local);
        let is_suspect = fit.is_contradicted;
        let (model, rows) = (&self.fitter.model, fit.sizes.0 + fit.sizes.1);
        if objective.model.capabilities().is_tabular()
            || (!model.has_costly_calls() && rows <= cheap_rows(&**model) / 10)
        {
            self.look_ahead(&mut fit, &local.metric, is_suspect && self.samples.observed().is_none());
        }
        Ok(fit)
    }

    /// That of a table's logistic likelihood, at the estimate of another nonlinearity.
    fn logistic_optimism(&self, point: &DVector<f64>, local: &Local, bread: &DMatrix<f64>) -> Option<f64> {
        let theta = Some(self.objective.theta(point)).filter(|theta| self.fitter.optimism.is_wanted(theta.len()))?;
        let (logistic, origin) = (Objective::new(&self.samples.form, self.samples.rows()), DVector::zeros(theta.len()));
        let scores = [DATA, NOISE].map(|side| logistic.estimating_functions(side, theta, local.constant, &origin));
        let functions = self.estimating_functions(point, local);
        let both =
            [DATA, NOISE].map(|side| likelihood::stacked(&functions[side], point.len(), &scores[side], point.len()));
        Some(self.objective.samples[DATA].len() as f64 * likelihood::optimism(&both, point.len(), bread)?)
    }

    /// A cause that the samples show more plainly.
    fn explain(&self, error: Refusal) -> Result<Fit> {
        let [data, noise] = self.objective.samples;
        match (&error, self.samples.data) {
            (Refusal::Unreliable(_) | Refusal::Failed(_), Data::Observed { sample, .. }) => {
                if let Some(gap) = sample.gap_in(self.fitter, noise) {
                    distrust!("no noise point has {gap}, so that score separates data from noise"; Flag::NNoise.given("take more with"));
                }
            }
            (Refusal::Unreliable(_), Data::Table(table)) if table.names.is_empty() => {
                Bridge::solve(&data.offsets, &noise.offsets).check(&data.offsets, &noise.offsets)?;
            }
            _ => {}
        }
        Err(error)
    }
}

impl MEstimator for Contrast<'_> {
    type Local = Local;

    const SEPARATES: &'static str = "separates data from noise";

    fn is_concave(&self) -> bool {
        self.objective.model.smoothness() == Smoothness::Linear && matches!(self.weight, Weight::Logistic(_))
    }

    fn has_kinks(&self) -> bool {
        self.objective.has_kinks()
    }

    fn check_identified(&self, point: &DVector<f64>) -> Result<()> {
        self.objective.check_identified(point)
    }

    fn log_odds(&self, point: &DVector<f64>) -> Option<Vec<f64>> {
        let sides = self.objective.log_ratios(self.objective.theta(point), self.objective.constant(point)?.0);
        Some(sides.iter().flatten().map(|log_q| log_q.clamp(-rules::WEIGHTLESS, rules::WEIGHTLESS)).collect())
    }

    fn next_step(&self, point: &DVector<f64>, Local { metric, gradient, .. }: &Local) -> Option<(DVector<f64>, bool)> {
        let gradient = gradient.clone().or_else(|| Some(self.objective.evaluate(point)?.1))?;
        let names = self.objective.model.parameter_names();
        let is_singular = check_rank(&metric.matrix, &metric.centre, &names, rules::SAMPLE_RANK_THRESHOLD).is_err();
        Some((metric.step(&metric.slope(&gradient)), is_singular))
    }

    fn bread(&self, point: &DVector<f64>, local: &Local) -> Result<Bread> {
        let matrix = curvature::inverse_hessian(&self.objective, &self.weight, point, &local.metric)?;
        let constant = if self.objective.normalized {
            Constant::Known(-local.constant)
        } else {
            Constant::Estimated(local.constant)
        };
        Ok(Bread { matrix, precision: local.metric.precision, constant })
    }

    fn optimism(&self, Local { metric, .. }: &Local, covariance: &DMatrix<f64>) -> Option<f64> {
        let (count, rows) = (metric.centre.len(), self.objective.samples.map(|rows| rows.len() as f64));
        let is_nce = matches!(self.weight, Weight::Logistic(gamma) if gamma == rows[DATA] / rows[NOISE]);
        if !is_nce || self.objective.normalized {
            return None;
        }
        // The information is that of the centred score, whose constant is c + centreᵀθ.
        let shift = metric.centre.push(0.0);
        let moved = covariance * &shift;
        let centring =
            2.0 * metric.matrix.column(count).dot(&moved) + metric.matrix[(count, count)] * moved.dot(&shift);
        let ridge = self.fitter.ridge * covariance.diagonal().rows(0, count).sum();
        Some(rows[DATA] * (metric.matrix.dot(covariance) + centring) - ridge)
    }

    fn with_scores<'f>(&'f self, point: &'f DVector<f64>, local: &'f Local) -> Option<EstimatingFunctions<'f>> {
        (!self.objective.normalized)
            .then(|| self.objective.with_scores(self.objective.theta(point), local.constant, &local.metric.centre))
    }

    fn estimating_functions<'f>(&'f self, point: &'f DVector<f64>, local: &'f Local) -> Vec<EstimatingFunctions<'f>> {
        let theta = self.objective.theta(point);
        let of_side = |side: usize| {
            let mut functions = self.objective.estimating_functions(side, theta, local.constant, &local.metric.centre);
            if matches!(self.samples.data, Data::Table(table) if table.has_groups()) {
                let (objective, log_ratios, centre) =
                    (&self.objective, &self.log_ratios(point, local)[side], &local.metric.centre);
                functions.information =
                    Some(Box::new(move |rows| objective.information_of(side, rows, log_ratios, centre)));
            }
            functions
        };
        [DATA, NOISE].map(of_side).into()
    }
}

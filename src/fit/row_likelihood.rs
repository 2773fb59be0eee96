//! Maximum likelihood with covariates, where each distinct row has a normaliser of its own.

use super::conclude::conclude;
use super::diagnose::check_within_sets;
use super::fitted::Constant;
use super::m_estimator::{Bread, MEstimator, Optimum};
use super::row_checks::{contrast_information, log_odds, no_normalizer};
use super::samples::Samples;
use super::{Fit, Fitter};
use crate::error::{Failure, Refusal, Result, rule_out};
use crate::memory;
use crate::message::{Flag, Topic};
use crate::model::{Model, Smoothness, responses};
use crate::numeric::batch::{Batch, Row};
use crate::numeric::gram::Precision;
use crate::numeric::linear::{RANK_THRESHOLD, add_to_diagonal, all_finite, has_full_rank};
use crate::numeric::newton::convex::Hessian;
use crate::numeric::newton::{Ascent, Metric, Rules, Surface, differences, maximize};
use crate::numeric::tasks;
use crate::numeric::vector::dot;
use crate::population::conditional::normalizers::Normalizers;
use crate::population::conditional::{Distinct, Options, RowLaws, row_cost};

use crate::sample::variance::EstimatingFunctions;
use crate::sample::{Rows, gather};
use nalgebra::{DMatrix, DVector};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

/// Square matrices over the parameters that a fit holds at once.
const MATRICES: usize = 12;

/// Rows for each parameter that find the way from the start, at least so many in all, and by how much each next stage grows.
const STEERING: (usize, usize, usize) = (30, 1000, 12);

/// Where a start has no normaliser, the support is first cut to the data's range with these margins.
const MARGINS: [f64; 3] = [0.25, 4.0, 64.0];

/// In standard errors: for each parameter, and for a stage that only steers.
const TOLERANCES: (f64, f64) = (1e-6, 0.3);

/// A search with more points that have no normaliser is creeping along the edge of those that have.
const MOST_MISSES: usize = 80;

struct RowLikelihood<'a> {
    model: &'a Arc<dyn Model>,
    data: &'a Rows,
    distinct: Distinct<'a>,
    ridge: f64,
    margin: Option<f64>,
    tolerance: f64,
    /// Those of the last point, whose metric and errors need them again.
    last: Mutex<Option<Arc<Normalizers>>>,
    /// The points that had no normaliser.
    misses: AtomicUsize,
}

struct Local {
    normalizers: Arc<Normalizers>,
    information: Hessian,
    gradient: DVector<f64>,
}

pub fn estimate(fitter: &Fitter, samples: &Samples, start: &[f64]) -> Result<Fit> {
    let (model, data) = (&*fitter.model, samples.rows()[0]);
    if row_cost(model).is_none() {
        rule_out!("maximum likelihood needs each row's log Z, which asym computes for two responses or 4096 states"; Flag::Estimator.set_to("use", "ranking"));
    }
    memory::require_matrices(MATRICES, start.len())?;
    let whole = RowLikelihood::new(fitter, data, TOLERANCES.0 * (start.len() as f64).sqrt());
    let (start, mut point, mut steps) = (DVector::from_row_slice(start), DVector::from_row_slice(start), 0);
    let mut size = (STEERING.0 * start.len()).max(STEERING.1);
    while 4 * size <= whole.distinct.weights.len() {
        let some = data.select(&Vec::from_iter((0..size).map(|row| row * data.len() / size)));
        let stage = RowLikelihood::new(fitter, &some, TOLERANCES.1);
        let found = stage.within_reach(fitter, &point, &start).map(|begin| maximize(&stage, begin, None));
        if let Ok(Ascent { point: found, iterations, outcome: Ok(_), .. }) = found {
            (point, steps) = (found, steps + iterations);
        }
        size *= STEERING.2;
    }
    let mut ascent = maximize(&whole, whole.within_reach(fitter, &point, &start)?, None);
    // A path can run into the edge of the densities that integrate, although the maximum lies inside. A bounded support has no such edge.
    if ascent.outcome.is_err()
        && whole.misses.swap(0, Ordering::Relaxed) > 0
        && let Ok(Some(inside)) = whole.by_way_of_bounds(fitter, &ascent.point, &start)
    {
        steps += ascent.iterations;
        ascent = maximize(&whole, inside, None);
    }
    let Ascent { point, gradient, iterations, outcome, .. } = ascent;
    let local = whole.normalizers(&point).ok().zip(whole.metric(&point).ok());
    let local = local.map(|(normalizers, information)| Local { normalizers, information, gradient });
    if let (Err(_), Some(Local { information, gradient, .. })) =
        (&outcome, local.as_ref().filter(|local| !local.gradient.is_empty()))
    {
        let slope = information.slope(gradient);
        let ahead = whole.normalizers(&(&point + information.step(&(&slope / slope.norm().max(1.0)))));
        if ahead.is_err_and(|error| error.message().topic == Topic::Normalizer) {
            return Err(Refusal::Unreliable(no_normalizer("")));
        }
    }
    let optimum = Optimum { point, iterations: steps + iterations, failure: outcome.err(), local };
    Ok(conclude(fitter, samples, &whole, &optimum)?.0)
}

impl<'a> RowLikelihood<'a> {
    fn new(fitter: &'a Fitter, data: &'a Rows, tolerance: f64) -> Self {
        let distinct = Distinct::new(&data.batches, data.layout.weights.as_deref(), responses(&*fitter.model));
        Self {
            model: &fitter.model,
            data,
            distinct,
            ridge: fitter.ridge,
            margin: None,
            tolerance,
            last: Mutex::default(),
            misses: AtomicUsize::new(0),
        }
    }

    /// Parameters at which every row has a normaliser: the `point`, or else the estimate on a bounded support, where all have.
    fn within_reach(&self, fitter: &Fitter, point: &DVector<f64>, start: &DVector<f64>) -> Result<DVector<f64>> {
        let Err(first) = self.normalizers(point) else { return Ok(point.clone()) };
        self.by_way_of_bounds(fitter, point, start)?.ok_or(first)
    }

    /// `None` if there is no estimate on a bounded support either.
    fn by_way_of_bounds(
        &self,
        fitter: &Fitter,
        point: &DVector<f64>,
        start: &DVector<f64>,
    ) -> Result<Option<DVector<f64>>> {
        let (mut point, mut is_found) = (point.clone(), false);
        for margin in MARGINS {
            let confined =
                RowLikelihood { margin: Some(margin), ..RowLikelihood::new(fitter, self.data, TOLERANCES.1) };
            let begin = if confined.evaluate(&point).is_some() { point } else { start.clone() };
            let found = maximize(&confined, begin, None);
            (point, is_found) = (found.point, is_found || found.outcome.is_ok());
            if self.normalizers(&point).is_ok() {
                return Ok(Some(point));
            }
        }
        if is_found { Err(Refusal::Unreliable(no_normalizer(""))) } else { Ok(None) }
    }

    fn normalizers(&self, theta: &DVector<f64>) -> Result<Arc<Normalizers>> {
        let last = || self.last.lock().unwrap_or_else(PoisonError::into_inner);
        let known = last().take().filter(|known| known.laws.theta == theta.as_slice());
        let found = known.map(Ok).unwrap_or_else(|| {
            let laws = RowLaws::new(
                self.model,
                theta.as_slice(),
                &self.data.batches,
                Options { margin: self.margin, ..Options::default() },
            )?;
            laws.normalizers(&self.distinct).map(Arc::new)
        })?;
        Ok(last().insert(found).clone())
    }

    /// With the ridge of so many rows.
    fn penalised(&self, mut information: DMatrix<f64>, rows: usize) -> DMatrix<f64> {
        let count = information.nrows();
        add_to_diagonal(&mut information, count, self.ridge * rows as f64 / self.data.len() as f64);
        information
    }
}

impl Surface for RowLikelihood<'_> {
    type Metric = Hessian;

    fn evaluate(&self, theta: &DVector<f64>) -> Option<(f64, DVector<f64>)> {
        let normalizers =
            self.normalizers(theta).inspect_err(|_| _ = self.misses.fetch_add(1, Ordering::Relaxed)).ok()?;
        let Rows { batches, layout, .. } = self.data;
        let parts = tasks::map(batches.len(), theta.len(), theta.len(), |some| {
            let (mut value, mut gradient, ones) = (0.0, DVector::zeros(theta.len()), Row::ones());
            let mut weigh = |index: usize, logs: &mut [f64]| {
                let weights = layout
                    .weights_at((some.start + index) * Batch::CAPACITY, logs.len())
                    .unwrap_or(&ones[..logs.len()]);
                value += dot(logs, weights);
                logs.copy_from_slice(weights);
            };
            self.model.add_gradient_many(
                theta.as_slice(),
                &Vec::from_iter(&batches[some.clone()]),
                &mut weigh,
                gradient.as_mut_slice(),
            );
            (value, gradient)
        });
        let rest = (
            -normalizers.totals.log_z - 0.5 * self.ridge * theta.norm_squared(),
            -(&normalizers.totals.mean_score + theta * self.ridge),
        );
        Some(parts.into_iter().fold(rest, |a, b| (a.0 + b.0, a.1 + b.1)))
            .filter(|(value, gradient)| value.is_finite() && all_finite(gradient))
    }

    fn metric(&self, theta: &DVector<f64>) -> Result<Hessian> {
        let information = self.normalizers(theta)?.totals.information.clone();
        Hessian::new(self.penalised(information, self.data.len())).ok_or(Refusal::Failed(Failure::Diverged))
    }

    fn is_hopeless(&self, _: f64, _: usize) -> bool {
        self.misses.load(Ordering::Relaxed) > MOST_MISSES
    }

    /// The information comes with each value, and is the Hessian of an exponential family.
    fn rules(&self, _: usize) -> Rules {
        let (tolerance, has_kinks, ends_fresh) = (self.tolerance, self.has_kinks(), self.is_concave());
        Rules { tolerance, has_kinks, ends_fresh, renews_in_turn: true, most_steps: 200, ..Rules::default() }
    }
}

impl MEstimator for RowLikelihood<'_> {
    type Local = Local;

    const SEPARATES: &'static str = "predicts some responses without fail";

    fn is_concave(&self) -> bool {
        self.model.smoothness() == Smoothness::Linear
    }

    fn has_kinks(&self) -> bool {
        self.model.smoothness() == Smoothness::Kinked
    }

    fn check_identified(&self, theta: &DVector<f64>) -> Result<()> {
        check_within_sets(
            &**self.model,
            self.penalised(contrast_information(&**self.model, theta.as_slice(), self.data), self.data.len()),
        )
    }

    fn log_odds(&self, theta: &DVector<f64>) -> Option<Vec<f64>> {
        Some(log_odds(&**self.model, theta.as_slice(), self.data))
    }

    fn next_step(&self, _: &DVector<f64>, Local { information, gradient, .. }: &Local) -> Option<(DVector<f64>, bool)> {
        let is_singular = !has_full_rank(&information.matrix, RANK_THRESHOLD);
        (!gradient.is_empty()).then(|| (information.factor.solve(gradient), is_singular))
    }

    fn bread(&self, theta: &DVector<f64>, Local { information, .. }: &Local) -> Result<Bread> {
        let matrix = match self.model.smoothness() {
            Smoothness::Smooth => {
                differences::inverse_hessian(self, theta, information, &information.factor.whitening())?
            }
            _ => information.factor.clone().into_inverse(),
        };
        Ok(Bread { matrix, precision: Precision::Double, constant: Constant::Known(f64::NAN) })
    }

    fn normalizers<'f>(&self, local: &'f Local) -> Option<&'f Normalizers> {
        Some(&local.normalizers)
    }

    fn estimating_functions<'f>(
        &'f self,
        theta: &'f DVector<f64>,
        Local { normalizers, .. }: &'f Local,
    ) -> Vec<EstimatingFunctions<'f>> {
        let Rows { batches, layout, .. } = self.data;
        let functions = EstimatingFunctions::new(self.data.len(), layout, move |some, visit| {
            normalizers.visit(&batches[some.clone()], some.start, &mut |_, scores| visit(scores));
        });
        let information = move |rows: &[usize]| {
            let (points, weights) = (
                gather(batches, rows),
                layout.weights.as_ref().map(|all| Vec::from_iter(rows.iter().map(|&row| all[row]))),
            );
            let found = normalizers.laws.totals(&Distinct::new(&points, weights.as_deref(), responses(&**self.model)));
            self.penalised(
                found.map_or_else(|_| DMatrix::zeros(theta.len(), theta.len()), |found| found.0.information),
                rows.len(),
            )
        };
        vec![EstimatingFunctions { information: Some(Box::new(information)), ..functions }]
    }
}

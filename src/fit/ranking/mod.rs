//! Maximises the log of each data row's share r = q/Σq within its set: conditional logistic regression.

mod sums;

use super::estimate::Constant;
use super::more_noise::moving_warning;
use super::quick::{LAST_MOVE, NEAR};
use super::{Fit, ridge_warning};
use crate::error::{Failure, Refusal, Result, distrust, overflow, refuse};
use crate::format::list_at;
use crate::integrate::verdict::existence::check_rank;
use crate::memory;
use crate::message::{Flag, message};
use crate::model::{Model, Smoothness};
use crate::numeric::batch::{Batch, Row};
use crate::numeric::factor::Factor;
use crate::numeric::gram::Precision;
use crate::numeric::linear::{add_to_diagonal, all_finite, congruence, has_full_rank, invert_positive};
use crate::numeric::newton::convex::Hessian;
use crate::numeric::newton::{Ascent, Rules, Surface, maximize};
use crate::numeric::vector::dot;

use crate::rules;
use crate::sample::chains::{Chains, Labels};
use crate::sample::layout::Layout;
use crate::sample::order::Columns;
use crate::sample::variance::{Source, Wanted, add_up};
use crate::sample::{Rows, coordinate};
use crate::theory::ranking::needed;
use nalgebra::{DMatrix, DVector};
use std::sync::Arc;
use sums::Moments;

/// Sets that steer as well as all do, for each parameter.
const STEERING_SETS: usize = 200;
/// The step, in standard errors, over which the gradient is differenced.
const STEP: f64 = 0.02;

#[derive(Clone)]
pub struct Ranking<'a> {
    pub model: &'a Arc<dyn Model>,
    /// Their layout is that of the sets.
    pub data: &'a Rows,
    pub noise: &'a Rows,
    /// Data row k has the noise rows from `starts[k]` to `starts[k + 1]`.
    pub starts: Arc<[usize]>,
    pub ridge: f64,
    /// Whether sets that clearly depend on their neighbours are to be taken for a chain.
    pub may_be_serial: bool,
    /// Whether it is one of many, and needs no advice.
    pub is_replicate: bool,
    /// The climb sees one batch of sets in this many.
    stride: usize,
    /// The standard errors from the top at which a climb that only prepares a last step ends.
    brevity: Option<f64>,
}

impl Surface for Ranking<'_> {
    type Metric = Hessian;

    fn evaluate(&self, theta: &DVector<f64>) -> Option<(f64, DVector<f64>)> {
        let (value, gradient) = self.likelihood(theta.as_slice());
        Some((value - 0.5 * self.ridge * theta.norm_squared(), gradient - theta * self.ridge))
            .filter(|(value, gradient)| value.is_finite() && all_finite(gradient))
    }

    fn metric(&self, theta: &DVector<f64>) -> Result<Hessian> {
        let stride = self.steering_stride(theta.len());
        let information = |stride: usize| self.penalised(self.moments(theta.as_slice(), stride).information);
        // A rare feature may be missing from a part.
        let matrix = Some(information(stride))
            .filter(|part| stride == 1 || has_full_rank(part, 1e-6))
            .unwrap_or_else(|| information(1));
        Ok(Hessian { factor: Factor::regularised(&matrix).ok_or(Refusal::Failed(Failure::Diverged))?, matrix })
    }

    fn rules(&self, _: usize) -> Rules {
        Rules {
            has_kinks: self.model.smoothness() == Smoothness::Kinked,
            patience: 3,
            renews_in_turn: true,
            tolerance: self.brevity.unwrap_or(Rules::default().tolerance),
            ends_blind: self.brevity.is_some(),
            ..Rules::default()
        }
    }
}

impl<'a> Ranking<'a> {
    pub fn new(model: &'a Arc<dyn Model>, data: &'a Rows, noise: &'a Rows, starts: Arc<[usize]>, ridge: f64) -> Self {
        Self { model, data, noise, starts, ridge, may_be_serial: false, is_replicate: false, stride: 1, brevity: None }
    }

    pub fn of_equal_sets(model: &'a Arc<dyn Model>, data: &'a Rows, noise: &'a Rows, ridge: f64) -> Self {
        Self::new(model, data, noise, (0..=data.len()).map(|set| set * (noise.len() / data.len())).collect(), ridge)
    }

    fn steering_stride(&self, parameters: usize) -> usize {
        (self.data.len() / (STEERING_SETS * parameters).max(2000)).clamp(1, 16)
    }

    /// For many sets and a linear model: the top of a part of them, a climb to near the top of all, and one exact Newton
    /// step. `None` unless that step is so short that the moments from before it hold.
    fn quick_top(&self, start: &[f64]) -> Option<(DVector<f64>, usize, Moments)> {
        let stride = self.steering_stride(start.len());
        if stride < 4 || self.model.smoothness() != Smoothness::Linear {
            return None;
        }
        let rough =
            maximize(&Self { stride, brevity: Some(1.0), ..self.clone() }, DVector::from_row_slice(start), None);
        let near = maximize(&Self { brevity: Some(NEAR), ..self.clone() }, rough.point, Some(rough.outcome.ok()?));
        near.outcome.ok()?;
        let moments = self.moments(near.point.as_slice(), 1);
        let step = invert_positive(&self.penalised(moments.information.clone()), rules::SAMPLE_RANK_THRESHOLD)?
            * (self.total(&moments.terms, 0) - &near.point * self.ridge);
        (self.largest_move(step.as_slice()) < LAST_MOVE)
            .then(|| (near.point + step, rough.iterations + near.iterations + 1, moments))
    }

    /// The weighted sum over the sets of one half of [`Moments::terms`].
    fn total(&self, terms: &[Batch], half: usize) -> DVector<f64> {
        let count = terms[0].rows() / 2;
        let (mut sums, ones) = (DVector::zeros(count), Row::ones());
        for (index, batch) in terms.iter().enumerate() {
            let weights = self.data.layout.weights_at(index * Batch::CAPACITY, batch.len());
            let weights = weights.unwrap_or(&ones[..batch.len()]);
            (0..count).for_each(|k| sums[k] += dot(weights, batch.row(half * count + k)));
        }
        sums
    }

    fn penalised(&self, mut information: DMatrix<f64>) -> DMatrix<f64> {
        let count = information.nrows();
        add_to_diagonal(&mut information, count, self.ridge);
        information
    }

    /// Fails, naming the parameters, if the differences within the sets do not identify them.
    fn check_identified(&self, theta: &[f64]) -> Result<()> {
        let (information, names) = (self.penalised(self.moments(theta, 1).information), self.model.parameter_names());
        let constant: Vec<usize> = (0..theta.len()).filter(|&k| information[(k, k)] == 0.0).collect();
        if !constant.is_empty() {
            refuse!("the score of {} is constant within every set, so it cancels", list_at(&names, &constant); "leave it out", "multiply it by one that varies");
        }
        let mut moment = information.resize(theta.len() + 1, theta.len() + 1, 0.0);
        moment[(theta.len(), theta.len())] = 1.0;
        check_rank(&moment, &DVector::zeros(theta.len()), &names, rules::SAMPLE_RANK_THRESHOLD)
            .map_err(|error| error.or(Flag::Ridge.given("give")))
    }

    pub fn fit(&self, start: &[f64]) -> Result<Fit> {
        let count = start.len();
        memory::require_matrices(12, count)?;
        let (point, iterations, moments, gradient, outcome) = match self.quick_top(start) {
            Some((point, iterations, moments)) => (point, iterations, moments, None, Ok(())),
            None => {
                let Ascent { point, gradient, iterations, outcome, .. } =
                    maximize(self, DVector::from_row_slice(start), None);
                let moments = self.moments(point.as_slice(), 1);
                (point, iterations, moments, Some(gradient), outcome.map(drop))
            }
        };
        let Moments { information, unlimited, terms } = moments;
        let information = self.penalised(information);
        let inverse = invert_positive(&information, rules::SAMPLE_RANK_THRESHOLD).filter(|_| outcome.is_ok());
        // Where the maximum lies at infinity, Newton's next step still moves the log-ratios of some sets by about one.
        let is_receding = |inverse: &DMatrix<f64>| {
            self.ridge == 0.0
                && self.model.smoothness() == Smoothness::Linear
                && gradient
                    .as_ref()
                    .is_some_and(|gradient| self.largest_move((inverse * gradient).as_slice()) > rules::RECEDING)
        };
        let Some(inverse) = inverse.filter(|inverse| !is_receding(inverse)) else {
            self.check_identified(start)?;
            if self.model.smoothness() != Smoothness::Linear {
                outcome?;
            }
            let at_start = self.moments(start, 1).information;
            let kept = |k: &usize| information[(*k, *k)] / at_start[(*k, *k)];
            let faded = Vec::from_iter((0..count).min_by(|a, b| kept(a).total_cmp(&kept(b))));
            distrust!("the score of {}, alone or with others, tells the data row of its sets without fail, so a parameter is infinite", list_at(&self.model.parameter_names(), &faded); "take more sets", "merge a rare category", Flag::Ridge.given("give"));
        };

        let mut solver = if self.model.smoothness() == Smoothness::Smooth {
            self.inverse_curvature(&point, &information)?
        } else {
            inverse.clone()
        };
        let (layout, detected) = self.layout(&terms, count);
        // The sets' terms add up to zero by the fit itself, and the usual robust error does not allow for that.
        solver *= if layout.units().is_none() { (1.0 - (self.data.len() as f64).recip()).sqrt() } else { 1.0 };
        let source = |first: usize| {
            let terms = &terms;
            Source::new(self.data.len(), &layout, move |batches, visit| {
                for all in &terms[batches] {
                    let mut some = Batch::new(count, all.len());
                    (0..count).for_each(|k| some.row_mut(k).copy_from_slice(all.row(first + k)));
                    visit(&mut some);
                }
            })
        };
        let spread = |first: usize| {
            add_up(&[source(first)], Wanted::Covariance(&solver, Precision::Double)).ok_or_else(overflow)
        };
        let mut fit = Fit::new(
            self.model.parameter_names(),
            point.as_slice().to_vec(),
            Constant::Known(f64::NAN),
            [self.data.len(), 0],
            spread(0)?,
        );
        (fit.sizes.1, fit.iterations, fit.n_sets) = (self.noise.len(), iterations, Some(self.data.len()));
        fit.warn_first(detected.then(|| message!("successive sets depend on each other, so they are treated as a chain"; Flag::Rows.set_to("if their order means nothing, give", "independent"))));
        fit.warn(ridge_warning(self.ridge, count));
        if self.is_replicate {
            return Ok(fit);
        }

        let points = self.noise.len() as f64 / self.data.len() as f64;
        if let Some(least) = invert_positive(&self.penalised(unlimited), 1e-14) {
            fit.noise_share = (0..count).map(|k| (1.0 - least[(k, k)] / inverse[(k, k)]).clamp(0.0, 0.999)).collect();
            fit.noise_needed =
                Some(needed(fit.noise_share.iter().copied().fold(0.0, f64::max), points, rules::ENOUGH_NOISE_SHARE));
        }
        if points > 1.0 {
            let moved = (&point + &solver * self.total(&terms, 1)).as_slice().to_vec();
            fit.warn(moving_warning(&fit, &moved, || Some(spread(count).ok()?.variances())));
            fit.estimate_more_noise = Some(moved);
        }
        Ok(fit)
    }

    /// The layout of the sets, and whether their terms showed it to be a chain.
    fn layout(&self, terms: &[Batch], count: usize) -> (Layout, bool) {
        let column = |column: usize| move |row: usize| coordinate(terms, row, column);
        let columns = Columns { rows: self.data.len(), count, among: 1, column };
        match (self.may_be_serial && self.data.layout.units().is_none())
            .then(|| columns.arrangement(&Labels::default(), |_| true))
        {
            Some(found) if found.dependent => (
                Layout { chains: Some(Arc::new(Chains::new(&found.chains, |row| row))), ..self.data.layout.clone() },
                true,
            ),
            _ => (self.data.layout.clone(), false),
        }
    }

    /// From differences of the gradient, which holds when the model is wrong.
    fn inverse_curvature(&self, theta: &DVector<f64>, information: &DMatrix<f64>) -> Result<DMatrix<f64>> {
        let white = Factor::regularised(information).ok_or_else(overflow)?.whitening();
        let column = |k: usize| {
            let step = white.column(k) * STEP;
            Some(
                white.tr_mul(&(self.evaluate(&(theta - &step))?.1 - self.evaluate(&(theta + &step))?.1)) / (2.0 * STEP),
            )
        };
        let curvature =
            DMatrix::from_columns(&(0..theta.len()).map(column).collect::<Option<Vec<_>>>().ok_or_else(overflow)?);
        let inverse = invert_positive(&((&curvature + curvature.transpose()) / 2.0), 1e-10)
            .ok_or(Refusal::Failed(Failure::Stalled))?;
        Ok(congruence(&white, &inverse))
    }
}

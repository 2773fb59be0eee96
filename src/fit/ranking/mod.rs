//! Maximises the log of each data row's share r = q/Σq within its set: conditional logistic regression.

mod advice;
mod subsets;
mod sums;

use super::conclude::conclude;

use super::diagnose::check_within_sets;
use super::fitted::Constant;
use super::m_estimator::{Bread, MEstimator, Optimum};
use super::samples::Samples;
use super::{Data, Fit, Fitter, Scrutiny};
use crate::error::{Failure, Refusal, Result};

use crate::memory;

use crate::model::{Model, Smoothness};
use crate::numeric::batch::{Batch, Row};

use crate::numeric::gram::Precision;
use crate::numeric::linear::{add_to_diagonal, all_finite, has_full_rank};
use crate::numeric::newton::convex::Hessian;
use crate::numeric::newton::{Ascent, Rules, Surface, differences, maximize};
use crate::numeric::vector::dot;
use crate::rules;
use crate::sample::chains::Labels;

use crate::sample::order::Columns;
use crate::sample::variance::EstimatingFunctions;
use crate::sample::{Rows, coordinate};

use nalgebra::{DMatrix, DVector};
use std::sync::Arc;
use sums::Moments;

/// Sets that steer as well as all do, for each parameter.
const STEERING_SETS: usize = 200;
/// Square matrices over the parameters that a fit holds at once.
const MATRICES: usize = 12;

struct Ranking<'a> {
    model: &'a Arc<dyn Model>,
    /// Their layout is that of the sets.
    data: &'a Rows,
    noise: &'a Rows,
    /// Data row k has the noise rows from `starts[k]` to `starts[k + 1]`.
    starts: Arc<[usize]>,
    ridge: f64,
    /// The scores of the data rows, if the rows of a table hold their differences from them.
    own_scores: Option<&'a [Batch]>,
    /// Whether sets differ in what they say, as they do in a table and with covariates.
    is_regression: bool,
}

/// What all sets give at the optimum.
struct Local {
    information: Hessian,
    unlimited: DMatrix<f64>,
    terms: Vec<Batch>,
    rests: Vec<f64>,
}

pub fn estimate(fitter: &Fitter, samples: &Samples, start: &[f64]) -> Result<Fit> {
    memory::require_matrices(MATRICES, start.len())?;
    let ([data, noise], table) =
        (samples.rows(), if let Data::Table(table) = samples.data { Some(table) } else { None });
    let sets = table.and_then(|table| table.sets.as_ref());
    if let Some((table, sets)) = table.zip(sets).filter(|(_, sets)| !sets.data_rows.is_empty()) {
        return subsets::estimate(fitter, samples, table, sets);
    }
    let starts = match sets {
        Some(sets) => sets.starts.clone(),
        None => (0..=data.len()).map(|set| set * (noise.len() / data.len())).collect(),
    };
    let ranking = Ranking {
        model: &samples.form,
        data,
        noise,
        starts,
        ridge: fitter.ridge,
        own_scores: sets.map(|sets| &sets.scores[..]),
        is_regression: sets.is_some() || fitter.model.covariates() > 0,
    };
    let Ascent { point, iterations, outcome, .. } = maximize(&ranking, DVector::from_row_slice(start), None);
    let Moments { information, unlimited, terms, rests } = ranking.moments(point.as_slice(), 1);

    let local =
        Hessian::new(ranking.penalised(information)).map(|information| Local { information, unlimited, terms, rests });
    let optimum = Optimum { point, iterations, failure: outcome.err(), local };

    let (mut fit, local, bread) = conclude(fitter, samples, &ranking, &optimum)?;
    fit.n_sets = Some(data.len());

    if samples.scrutiny() != Scrutiny::Replicate {
        ranking.look_ahead(&mut fit, local, &bread);
    }
    Ok(fit)
}

impl Surface for Ranking<'_> {
    type Metric = Hessian;

    fn evaluate(&self, theta: &DVector<f64>) -> Option<(f64, DVector<f64>)> {
        let (value, gradient) = self.likelihood(theta.as_slice());
        Some((value - 0.5 * self.ridge * theta.norm_squared(), gradient - theta * self.ridge))
            .filter(|(value, gradient)| value.is_finite() && all_finite(gradient))
    }

    fn metric(&self, theta: &DVector<f64>) -> Result<Hessian> {
        let stride = (self.data.len() / (STEERING_SETS * theta.len()).max(2000)).clamp(1, 16);
        let information = |stride: usize| self.penalised(self.moments(theta.as_slice(), stride).information);
        // A rare feature may be missing from a part.
        let matrix = Some(information(stride)).filter(|part| stride == 1 || has_full_rank(part, 1e-6));
        Hessian::new(matrix.unwrap_or_else(|| information(1))).ok_or(Refusal::Failed(Failure::Diverged))
    }

    fn rules(&self, _: usize) -> Rules {
        Rules { has_kinks: self.has_kinks(), patience: 3, renews_in_turn: true, ..Rules::default() }
    }
}

impl MEstimator for Ranking<'_> {
    type Local = Local;

    const SEPARATES: &'static str = "picks out the data row of its sets without fail";

    fn is_concave(&self) -> bool {
        self.model.smoothness() == Smoothness::Linear
    }

    fn has_kinks(&self) -> bool {
        self.model.smoothness() == Smoothness::Kinked
    }

    /// By the differences within the sets.
    fn check_identified(&self, theta: &DVector<f64>) -> Result<()> {
        let theta = if self.is_concave() { &DVector::zeros(theta.len()) } else { theta };
        check_within_sets(&**self.model, self.penalised(self.moments(theta.as_slice(), 1).information))
    }

    fn log_odds(&self, theta: &DVector<f64>) -> Option<Vec<f64>> {
        let [data, mut noise] = [self.data, self.noise]
            .map(|rows| self.log_ratios(theta.as_slice(), &Vec::from_iter(&rows.batches), &rows.offsets));
        for (ends, own) in self.starts.windows(2).zip(data) {
            noise[ends[0]..ends[1]]
                .iter_mut()
                .for_each(|value| *value = (*value - own).clamp(-rules::WEIGHTLESS, rules::WEIGHTLESS));
        }
        Some(noise)
    }

    fn next_step(
        &self,
        theta: &DVector<f64>,
        Local { information, terms, .. }: &Local,
    ) -> Option<(DVector<f64>, bool)> {
        let step = information.factor.solve(&(self.total(terms, 0) - theta * self.ridge));
        Some((step, !has_full_rank(&information.matrix, rules::SAMPLE_RANK_THRESHOLD)))
    }

    fn bread(&self, theta: &DVector<f64>, Local { information, .. }: &Local) -> Result<Bread> {
        let mut matrix = match self.model.smoothness() {
            Smoothness::Smooth => {
                differences::inverse_hessian(self, theta, information, &information.factor.whitening())?
            }
            _ => information.factor.clone().into_inverse(),
        };
        // The sets' terms add up to zero by the fit itself, and the usual robust error does not allow for that.
        matrix *=
            if self.data.layout.units().is_none() { (1.0 - (self.data.len() as f64).recip()).sqrt() } else { 1.0 };
        Ok(Bread { matrix, precision: Precision::Double, constant: Constant::Known(f64::NAN) })
    }

    fn estimating_functions<'f>(&'f self, theta: &'f DVector<f64>, local: &'f Local) -> Vec<EstimatingFunctions<'f>> {
        let information = move |sets: &[usize]| self.information_of(theta.as_slice(), sets);
        vec![EstimatingFunctions {
            information: self.is_regression.then(|| Box::new(information) as _),
            ..self.functions(local, 0)
        }]
    }

    fn optimism(&self, local: &Local, covariance: &DMatrix<f64>) -> Option<f64> {
        self.own_scores.map(|_| local.information.matrix.dot(covariance) - self.ridge * covariance.trace())
    }

    fn is_serial(&self, Local { terms, .. }: &Local) -> bool {
        let column = |column: usize| move |row: usize| coordinate(terms, row, column);
        let columns = Columns { rows: self.data.len(), count: terms[0].rows() / 2, among: 1, column };
        columns.arrangement(&Labels::default(), |_| true).dependent
    }
}

impl Ranking<'_> {
    /// One half of [`Moments::terms`].
    fn functions<'f>(&'f self, local: &'f Local, half: usize) -> EstimatingFunctions<'f> {
        let count = local.terms[0].rows() / 2;
        EstimatingFunctions::new(self.data.len(), &self.data.layout, move |batches, visit| {
            for all in &local.terms[batches] {
                let mut some = Batch::new(count, all.len());
                (0..count).for_each(|k| some.row_mut(k).copy_from_slice(all.row(half * count + k)));
                visit(&mut some);
            }
        })
    }

    /// What some sets add to the information, with their share of the ridge.
    fn information_of(&self, theta: &[f64], sets: &[usize]) -> DMatrix<f64> {
        let of_some = |sets: &[usize]| {
            let members = |&set: &usize| self.starts[set]..self.starts[set + 1];
            let (data, noise) =
                (self.data.select(sets), self.noise.select(&Vec::from_iter(sets.iter().flat_map(members))));
            let ends = sets.iter().scan(0, |end, set| {
                *end += members(set).len();
                Some(*end)
            });
            let some = Ranking { data: &data, noise: &noise, starts: [0].into_iter().chain(ends).collect(), ..*self };
            some.moments(theta, 1).information
                * (sets.iter().map(|&set| self.weight(set)).sum::<f64>() / sets.len() as f64)
        };
        let mut information: DMatrix<f64> = sets.chunks(4 * Batch::CAPACITY).map(of_some).sum();
        add_to_diagonal(&mut information, theta.len(), self.ridge * sets.len() as f64 / self.data.len() as f64);
        information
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
}

//! The objective of an estimator that needs no noise: a mean of one term for each point, to be minimised.

use crate::error::{Refusal, Result};
use crate::estimator::Terms;
use crate::expression::Outputs;
use crate::integrate::request::Request;
use crate::integrate::route::enumeration;
use crate::message::{Flag, message};
use crate::model::network::Network;
use crate::model::{Model, Smoothness, pseudo_likelihood};
use crate::numeric::batch::{Batch, Row};
use crate::numeric::gram::{Grams, Precision};
use crate::numeric::linear::all_finite;
use crate::numeric::tasks;
use crate::numeric::vector::{add_constant, dot, sum};
use crate::population::Population;
use crate::population::contrast::Contrast;
use crate::sample::Rows;
use crate::sample::centre_scores;
use crate::sample::variance::EstimatingFunctions;
use nalgebra::{DMatrix, DVector};
use std::sync::Arc;

#[derive(Clone, Copy)]
pub struct Objective<'a> {
    pub model: &'a Arc<dyn Model>,
    pub terms: &'a Terms,
    pub data: &'a Rows,
    /// The sum of the terms gains this times ‖θ‖²/2.
    pub ridge: f64,
}

/// Points, and their weights unless they count alike.
type Weighted<'a> = (&'a Batch, Option<&'a [f64]>);

/// The objective at fixed parameters.
pub struct Fixed<'a> {
    objective: Objective<'a>,
    theta: Vec<f64>,
    /// For maximum likelihood, log Z and its gradient.
    pub normalizer: Option<(f64, DVector<f64>)>,
}

/// Whether the model is an exponential family on a few values, whose objective is convex and has a known Hessian.
pub fn is_convex(model: &dyn Model, terms: &Terms, data: &Rows) -> bool {
    let is_exact = match terms {
        Terms::PseudoLikelihood => data.layout.weights.is_none() || model.capabilities().network().is_some(),
        _ => model.space().is_finite(),
    };
    is_exact && model.smoothness() == Smoothness::Linear
}

impl<'a> Objective<'a> {
    /// What the ridge adds to the diagonal of the mean term's Hessian.
    pub fn penalty(&self) -> f64 {
        self.ridge / self.data.len() as f64
    }

    fn network(&self) -> Option<&Network> {
        self.model.capabilities().network().filter(|_| matches!(self.terms, Terms::PseudoLikelihood))
    }

    pub fn is_rough(&self) -> bool {
        if let Terms::Pointwise(matching) = self.terms {
            matching.is_rough
        } else {
            self.model.smoothness() == Smoothness::Kinked
        }
    }

    pub fn at(&self, theta: &[f64]) -> Result<Fixed<'a>> {
        let mut normalizer = None;
        if let Terms::Likelihood = self.terms {
            let found = Population::new(self.model.clone(), Some(theta.to_vec())).normalizer()?;
            let gradient = found.mean_score.ok_or_else(|| {
                Refusal::Inapplicable(
                    message!("the score has no mean, so log Z has no derivative"; Flag::Estimator.set_to("use", "nce")),
                )
            })?;
            normalizer = Some((found.log_z, gradient));
        }
        Ok(Fixed { objective: *self, theta: theta.to_vec(), normalizer })
    }

    /// The sum of `task` over parts of the data, divided by their number of points. It has so many `entries`.
    fn mean(&self, entries: usize, task: impl Fn(&[Weighted]) -> DMatrix<f64> + Sync + Send) -> Option<DMatrix<f64>> {
        let Rows { batches, layout, .. } = self.data;
        let weighted =
            |index: usize| (&batches[index], layout.weights_at(index * Batch::CAPACITY, batches[index].len()));
        // A term costs about as much as so many scores.
        let width = 8 * self.model.dim() * self.model.parameters().len();
        let parts = tasks::map(batches.len(), width, entries, |some| task(&Vec::from_iter(some.map(weighted))));
        Some(parts.into_iter().reduce(|a, b| a + b)? / self.data.len() as f64)
            .filter(|mean| all_finite(mean.as_slice()))
    }
}

impl Fixed<'_> {
    /// Writes each point's gradient g to the first rows of `gradients`.
    pub fn gradients(&self, points: &Batch, gradients: &mut Batch) {
        gradients.resize(points.len());
        match self.objective.terms {
            Terms::PseudoLikelihood => {
                pseudo_likelihood::gradients(&**self.objective.model, &self.theta, points, gradients)
            }
            _ => self.terms(points, &mut Row::zeros()[..points.len()], gradients),
        }
    }

    /// The same, and each point's term.
    fn terms(&self, points: &Batch, values: &mut [f64], gradients: &mut Batch) {
        let (model, theta) = (&**self.objective.model, &self.theta);
        gradients.resize(points.len());
        match (self.objective.terms, &self.normalizer) {
            (Terms::Pointwise(matching), _) => {
                (matching.terms)(theta, points, Outputs { values, scores: Some(gradients), errors: None })
            }
            (_, None) => pseudo_likelihood::terms(model, theta, points, values, gradients),
            (_, Some((log_z, mean))) => {
                model.log_density_batch(theta, points, values, gradients);
                let reflect = |values: &mut [f64], about: f64| {
                    add_constant(values, -about);
                    values.iter_mut().for_each(|value| *value = -*value);
                };
                reflect(values, *log_z);
                mean.iter().enumerate().for_each(|(k, &mean)| reflect(gradients.row_mut(k), mean));
            }
        }
    }

    /// The objective and its gradient, where both are finite.
    pub fn evaluate(&self) -> Option<(f64, DVector<f64>)> {
        let count = self.theta.len();
        let mean = self.objective.mean(count, |batches| {
            let mut sums = DMatrix::zeros(count + 1, 1);
            if let Some(network) = self.objective.network() {
                for &(points, weights) in batches {
                    sums[count] += network.add_sums(&self.theta, points, weights, sums.as_mut_slice());
                }
                return sums;
            }
            let (mut gradients, mut values) = (Batch::new(count, 0), Row::zeros());
            for &(points, weights) in batches {
                self.terms(points, &mut values[..points.len()], &mut gradients);
                let total = |terms: &[f64]| weights.map_or_else(|| sum(terms), |weights| dot(terms, weights));
                (0..count).for_each(|k| sums[k] += total(gradients.row(k)));
                sums[count] += total(&values[..points.len()]);
            }
            sums
        })?;
        let (theta, penalty) = (DVector::from_row_slice(&self.theta), self.objective.penalty());
        Some((mean[count] + 0.5 * penalty * theta.norm_squared(), mean.column(0).rows(0, count) + theta * penalty))
    }

    /// Each point's gradient.
    pub fn estimating_functions(&self) -> EstimatingFunctions<'_> {
        let functions =
            EstimatingFunctions::new(self.objective.data.len(), &self.objective.data.layout, |batches, visit| {
                let mut gradients = Batch::new(self.theta.len(), 0);
                for points in &self.objective.data.batches[batches] {
                    self.gradients(points, &mut gradients);
                    visit(&mut gradients);
                }
            });
        EstimatingFunctions { known: self.exact_information(), ..functions }
    }

    /// The mean of z zᵀ, where z is what `rows` writes less `centre`, and then a one.
    fn second_moment(
        &self,
        centre: &DVector<f64>,
        rows: impl Fn(&Batch, &mut Batch) + Sync + Send,
    ) -> Option<DMatrix<f64>> {
        let size = centre.len() + 1;
        self.objective.mean(size * size, |batches| {
            let (mut grams, mut vectors, mut shares) =
                (Grams::one(size, Precision::Double), Batch::new(size, 0), Batch::new(1, 0));
            for &(points, weights) in batches {
                rows(points, &mut vectors);
                centre_scores(&mut vectors, centre);
                shares.resize(points.len());
                shares.row_mut(0).copy_from_slice(weights.unwrap_or(&Row::ones()[..points.len()]));
                grams.add(&vectors, &shares);
            }
            grams.finish().remove(0)
        })
    }

    /// The mean of z zᵀ for z = (g, ψ, 1) less a centre, and that centre.
    pub fn joint_moments(&self) -> Option<(DMatrix<f64>, DVector<f64>)> {
        let count = self.theta.len();
        let joint = |points: &Batch, out: &mut Batch| {
            let (mut scores, values) = (Batch::new(count, points.len()), &mut Row::zeros()[..points.len()]);
            self.gradients(points, out);
            self.objective.model.log_density_batch(&self.theta, points, values, &mut scores);
            (0..count).for_each(|k| out.row_mut(count + k).copy_from_slice(scores.row(k)));
        };
        let mut pilot = Batch::new(2 * count, 0);
        joint(self.objective.data.batches.first()?, &mut pilot);
        let centre = DVector::from_fn(2 * count, |k, _| sum(pilot.row(k)) / pilot.len() as f64);
        Some((self.second_moment(&centre, joint)?, centre))
    }

    /// For maximum likelihood with kinks, the model's own Fisher information. A sample's hangs on the points that
    /// a cusp has drawn the estimate to.
    pub fn exact_information(&self) -> Option<DMatrix<f64>> {
        self.normalizer.as_ref().filter(|_| self.objective.is_rough())?;
        let moment = self.objective.model.capabilities().member(&self.theta).ok()??.capabilities().exact_fisher()?;
        Some(moment.view((0, 0), (self.theta.len(), self.theta.len())).into_owned())
    }

    /// The Hessian of the mean term, where [`is_convex`].
    pub fn exact_curvature(&self) -> Option<DMatrix<f64>> {
        let (model, count) = (self.objective.model, self.theta.len());
        if let Some(network) = self.objective.network() {
            let Rows { batches, layout, .. } = self.objective.data;
            return Some(
                network.curvature(&self.theta, batches, layout.weights.as_deref()) / self.objective.data.len() as f64,
            );
        }
        if self.normalizer.is_some() {
            let contrast = Contrast::new(Population::new(model.clone(), Some(self.theta.to_vec())), None).ok()?;
            return Some(enumeration::expect(&contrast, &Request::unweighted(), false).ok()?.value.score_covariance());
        }
        self.objective.mean(count * count, |batches| {
            let mut curvature = DMatrix::zeros(count, count);
            batches.iter().for_each(|(points, _)| {
                pseudo_likelihood::add_curvature(&**model, &self.theta, points, &mut curvature)
            });
            curvature
        })
    }
}

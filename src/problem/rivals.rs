//! Predictions for maximum likelihood, score matching and pseudo-likelihood.

use super::{Study, Subject};
use crate::error::{Divergence, Refusal, Result, distrust, rule_out};
use crate::estimator::{Rival, Terms};
use crate::expression::Outputs;
use crate::fit::only_constant;
use crate::integrate::estimate::Estimate;
use crate::integrate::request::{Entries, Kernel, Request};
use crate::integrate::{Integrator, Method};
use crate::limits;
use crate::message::{Action, Flag, message};
use crate::model::matching::{PointTerms, Pointwise};
use crate::model::pseudo_likelihood;
use crate::model::transform::Frame;
use crate::noise::NoiseSpec;
use crate::numeric::batch::{Batch, Row};
use crate::numeric::linear::has_full_rank;
use crate::numeric::vector::transform;
use crate::population::Population;
use crate::population::carrier::{Carrier, Statistics};
use crate::theory::prediction::{Prediction, Split};
use crate::theory::rivals;
use nalgebra::{DMatrix, DVector};
use std::sync::Arc;

/// Scores up to which one more pass over a table or over all states is cheap.
const FEW_SCORES: usize = 100;

/// Predictions for the estimators outside the paper's family.
#[derive(Clone, Copy)]
pub struct Rivals<'a> {
    pub(super) study: &'a Study,
}

impl Rivals<'_> {
    pub(super) fn predict_rival(&self, rival: Rival) -> Result<Prediction> {
        self.study.shared.rivals.get(rival, || {
            self.study.losses().check_loss()?;
            self.check_needs_no_noise()?;
            match self.without_noise().rivals().rival_split(rival).and_then(|split| split.at(0.0)) {
                // Noise points add to the observations' evidence of the Fisher information.
                Err(error @ Refusal::Unreliable(_))
                    if rival == Rival::MaximumLikelihood && self.study.rests_on_observations() =>
                {
                    self.likelihood_split().and_then(|split| split.at(0.0)).or(Err(error))
                }
                outcome => outcome,
            }
        })
    }

    /// Whether maximum likelihood costs little beside another prediction.
    pub(crate) fn has_cheap_likelihood(&self) -> bool {
        match &self.study.subject {
            _ if self.study.penalty > 0.0 || self.study.has_covariates() => false,
            Subject::Table(table) => table.names.len() <= FEW_SCORES,
            Subject::Model(population)
                if population.is_sampled()
                    && self.study.settings.draws.is_some()
                    && !self.study.rests_on_observations() =>
            {
                false
            }
            Subject::Model(population)
                if population.is_finite() || population.is_sampled() || self.study.rests_on_observations() =>
            {
                population.theta().len() <= FEW_SCORES
            }
            Subject::Model(population) => {
                let has_fast_route = matches!(population.model.capabilities().transform(&NoiseSpec::Data), Ok(Some(_)));
                self.study.settings.method != Method::MonteCarlo && (has_fast_route || population.dim() <= 2)
            }
        }
    }

    pub(super) fn check_needs_no_noise(&self) -> Result<()> {
        if !self.study.has_theta() {
            return Err(only_constant());
        }
        Ok(())
    }

    fn without_noise(&self) -> Study {
        match (self.study.model(), &self.study.noise) {
            (None, None) => self.study.clone(),
            (model, _) => self.study.changed(|problem| problem.noise = model.map(|_| NoiseSpec::Data)),
        }
    }

    fn rival_split(&self, rival: Rival) -> Result<Split> {
        let population = match (&self.study.subject, rival) {
            (Subject::Table(table), Rival::MaximumLikelihood) if table.lacks_scores => {
                distrust!("some data rows with an infinite log_ratio have no scores"; "fill them in")
            }
            (_, Rival::MaximumLikelihood) => return self.likelihood_split(),
            (Subject::Table(_), _) => {
                rule_out!("a table has only its own points"; Flag::LogDensity.given("give the model with"))
            }
            (Subject::Model(population), _) => population,
        };
        let terms = match (rival.listing().terms)(&population.model)? {
            Terms::Pointwise(matching) if rival == Rival::ScoreMatching => {
                return self.matching_split(population, matching);
            }
            terms => self.point_terms(terms)?,
        };
        let Some(terms) = terms else { return self.likelihood_split() };
        self.study.losses().check_c_is_unmeasured()?;
        self.sandwich_split(population, &self.joint_moments(population, terms.clone(), None)?, terms)
    }

    /// What gives each point's gradient. Maximum likelihood needs none.
    pub(super) fn point_terms(&self, terms: Terms) -> Result<Option<Arc<PointTerms>>> {
        let model = self.study.member("fit without noise")?.model.clone();
        Ok(match terms {
            Terms::Pointwise(pointwise) => Some(pointwise.terms),
            Terms::Likelihood => None,
            Terms::PseudoLikelihood => Some(Arc::new(move |theta: &[f64], points: &Batch, out: Outputs| {
                out.scores.into_iter().for_each(|scores| pseudo_likelihood::gradients(&*model, theta, points, scores));
            })),
        })
    }

    fn likelihood_split(&self) -> Result<Split> {
        let fisher = match self.study.expectations().fisher() {
            Err(Refusal::Infinite(Divergence { reason, .. })) => {
                rule_out!(
                    "the Fisher information diverges, so the error falls faster than 1/N_d: {reason}";
                    Action::Run("verify").after("measure the error at your sample size with")
                )
            }
            other => other?,
        };
        self.study.expectations().check_identified(&fisher)?;
        let weighting =
            self.study.losses().weighting_with(&fisher.frame, !self.study.normalized, || Ok(fisher.clone()))?;
        rivals::likelihood(&fisher, self.study.normalized, &weighting)
    }

    fn matching_split(&self, population: &Arc<Population>, matching: Pointwise) -> Result<Split> {
        self.study.check_identifiable()?;
        let closed_form = population.model.capabilities().matching_covariance()?;
        self.study.losses().check_c_is_unmeasured()?;
        if let Some(known) = closed_form
            .filter(|_| self.study.settings.method != Method::MonteCarlo && !self.study.rests_on_observations())
        {
            let plain = || self.study.losses().information(&Frame::plain(DVector::zeros(known.matrix.nrows())));
            let fisher = if known.is_reduced { self.study.expectations().fisher()? } else { plain()? };
            let weighting = self.study.losses().weighting_with(&fisher.frame, false, || Ok(fisher.clone()))?;
            return rivals::closed_form(&fisher, known.matrix, known.rounding, &weighting);
        }
        let Some(slopes) = matching.slopes else {
            return self.sandwich_split(
                population,
                &self.joint_moments(population, matching.terms.clone(), None)?,
                matching.terms,
            );
        };
        let fisher = self.study.expectations().fisher().map_err(|error| match error {
            Refusal::Infinite(Divergence { reason, .. }) => Refusal::Inapplicable(message!(
                "the score has no variance: {reason}";
                Flag::Estimator.set_to("use", "nce")
            )),
            other => other,
        })?;
        self.study.expectations().check_identified(&fisher)?;
        let weights = rivals::unit_free_weights(&fisher);
        let curvature = self.matching_curvature(population, slopes, weights.clone())?;
        let joint = self.joint_moments(population, matching.terms.clone(), None)?;
        let check = rivals::check_integration_by_parts(&joint, &curvature, &weights);
        if check.is_err() && self.study.rests_on_observations() {
            distrust!(
                "score matching's equations fail on the observations: the model is wrong, or its score or that score's slope jumps";
                Flag::Estimator.set_to("use", "nce")
            );
        }
        check?;
        self.sandwich_split(population, &joint, matching.terms)
    }

    fn sandwich_split(&self, population: &Arc<Population>, joint: &Estimate, terms: Arc<PointTerms>) -> Result<Split> {
        let fisher = Arc::new(rivals::fisher_of(joint));
        if !self.study.vouches_for_itself() {
            self.study.expectations().check_rank(&fisher)?;
        }
        let weighting = self.study.losses().weighting_with(&fisher.frame, false, || Ok(fisher.clone()))?;
        let split = rivals::sandwich(joint, None, &weighting);
        let is_accurate = |split: &Split| split.at(0.0).is_ok_and(|found| found.error < 1e-5 * found.trace);
        // An objective can be nearly flat along a combination of parameters whose scores are far from dependent.
        let is_flat = joint.replicates().is_none() && !split.as_ref().is_ok_and(is_accurate);
        let conditioned =
            is_flat.then(|| rivals::conditioning(joint)).flatten().filter(|map| !has_full_rank(&map.tr_mul(map), 1e-3));
        let again = |map: DMatrix<f64>| {
            rivals::sandwich(&self.joint_moments(population, terms, Some(map.clone())).ok()?, Some(&map), &weighting)
                .ok()
        };
        conditioned.and_then(again).filter(|split| split.at(0.0).is_ok()).map_or(split, Ok)
    }

    fn second_moments(
        &self,
        population: &Arc<Population>,
        centre: Vec<f64>,
        entries: Entries,
        statistics: Box<Statistics>,
    ) -> Result<Estimate> {
        let integrator = match &self.study.stand_in {
            Some(stand_in) => stand_in.statistics(population, Some((centre.len(), statistics)), self.study.settings)?,
            None => Integrator::for_model(
                &Carrier::population(population, centre, statistics)?,
                &NoiseSpec::Data,
                self.study.settings,
            )?,
        };
        integrator.checked_expect(Request::of([(Kernel::Power(0.0), entries)]))
    }

    /// The second moments of (g, ψ), where `terms` gives g, or of both times a `map`.
    fn joint_moments(
        &self,
        population: &Arc<Population>,
        terms: Arc<PointTerms>,
        map: Option<DMatrix<f64>>,
    ) -> Result<Estimate> {
        if self.study.has_covariates() {
            return self.study.conditional().joint_moments(&*terms, map.as_ref());
        }
        population.check_size()?;
        let (theta, count) = (population.theta().to_vec(), population.theta().len());
        let most = if self.study.rests_on_observations() { limits::PARAMETERS } else { limits::JOINT_STATISTICS } / 2;
        if count > most {
            distrust!(
                "the model has {count} parameters, but this prediction integrates at most {most}";
                "fit gives the errors"
            );
        }
        let mean = if self.study.rests_on_observations() { None } else { population.normalizer()?.mean_score };
        let mean = mean.unwrap_or_else(|| DVector::zeros(count));
        let mean = map.as_ref().map_or(mean.clone(), |map| map * mean);
        let map = map.map(|map| DMatrix::identity(2, 2).kronecker(&map));
        let statistics = move |points: &Batch, scores: &Batch, out: &mut Batch, errors: Option<&mut [f64]>| {
            terms(&theta, points, Outputs { values: &mut Row::zeros()[..points.len()], scores: Some(out), errors });
            (0..count).for_each(|k| out.row_mut(count + k).copy_from_slice(scores.row(k)));
            if let Some(map) = &map {
                let plain = out.clone();
                transform(out, map, &plain);
            }
        };
        let centre = [&vec![0.0; count][..], mean.as_slice()].concat();
        self.second_moments(population, centre, Entries::All, Box::new(statistics)).map_err(|error| match error {
            Refusal::Infinite(Divergence { reason, .. }) => Refusal::Infinite(Divergence {
                matrices: Vec::new(),
                reason: format!("the gradient of the objective, taken as a score, has no variance: {reason}"),
                remedy: "use nce",
            }),
            other => other,
        })
    }

    /// The mean square of √(Σₖ wₖ Σᵢ hᵢ(∂ᵢψₖ)²), which is the sum of H's diagonal under the weights w.
    fn matching_curvature(
        &self,
        population: &Arc<Population>,
        slopes: Arc<PointTerms>,
        weights: Vec<f64>,
    ) -> Result<Estimate> {
        let (theta, rows) = (population.theta().to_vec(), population.dim() * weights.len());
        let statistics = move |points: &Batch, _: &Batch, out: &mut Batch, errors: Option<&mut [f64]>| {
            let mut all = Batch::new(rows, points.len());
            slopes(
                &theta,
                points,
                Outputs { values: &mut Row::zeros()[..points.len()], scores: Some(&mut all), errors },
            );
            out.row_mut(0).fill(0.0);
            for (row, root) in (0..rows).zip(weights.iter().map(|weight| weight.sqrt()).cycle()) {
                out.row_mut(0).iter_mut().zip(all.row(row)).for_each(|(norm, slope)| *norm = norm.hypot(root * slope));
            }
        };
        match self.second_moments(population, vec![0.0], Entries::Scores, Box::new(statistics)) {
            Err(Refusal::Infinite(Divergence { reason, .. })) => {
                rule_out!(
                    "score matching has no finite objective: the slope of {reason}";
                    Flag::Estimator.set_to("use", "nce")
                )
            }
            other => other,
        }
    }
}

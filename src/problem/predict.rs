//! The trace, and the ratio and the nonlinearity that minimise it.

use super::{Study, key};
use crate::error::{Result, refuse};
use crate::estimator::Estimator;
use crate::format::short;
use crate::integrate::Method;
use crate::integrate::request::Request;
use crate::integrate::verdict::existence::check_finite;
use crate::limits;
use crate::message::{Action, Flag, leave_out, message};
use crate::nonlinearity::weight::Weight;
use crate::nonlinearity::{Nonlinearity, Polynomial};
use crate::rules;
use crate::theory::nonlinearity::{self, BestNonlinearity};
use crate::theory::prediction::Prediction;
use crate::theory::ratio::{self, BestRatio};
use std::sync::Arc;

impl Study {
    pub fn predict(&self, nonlinearity: &Nonlinearity, gamma: f64) -> Result<Prediction> {
        let weight = nonlinearity.weight(gamma)?;
        if self.has_optimal_noise() {
            return self.noise_design().design(&weight, gamma)?.split.at(gamma);
        }
        let split = || self.expectations().split(&self.expectations().moments(&weight)?);
        if *nonlinearity == Nonlinearity::Nce && gamma != 1.0 {
            return split()?.at(gamma);
        }
        self.shared.splits.get(key(&weight), || split().map(Arc::new))?.at(gamma)
    }

    pub fn best_ratio(&self, nonlinearity: &Nonlinearity, data_cost: f64) -> Result<BestRatio> {
        limits::within("the data cost", data_cost, limits::GAMMA)?;
        let predict = |gamma| self.predict(nonlinearity, gamma);
        match nonlinearity {
            // Less noise also shrinks the estimate further, which lowers its variance without end.
            Nonlinearity::Nce if self.penalty > 0.0 => {
                let mut best = ratio::closed_form(predict, data_cost)?;
                best.prediction.warn([message!("under a ridge, less noise also shrinks the estimate further, so this ratio balances the two parts of the variance at the shrinkage of gamma = 1"; "check it with a fit at that ratio")]);
                Ok(best)
            }
            Nonlinearity::Nce => ratio::numerical(predict, data_cost),
            Nonlinearity::Nc if self.has_optimal_noise() => {
                refuse!("the optimal noise of nc is known at gamma = 1 only"; "use nce")
            }
            _ => ratio::closed_form(predict, data_cost),
        }
    }

    pub fn predict_by(&self, estimator: &Estimator, gamma: f64) -> Result<Prediction> {
        match estimator {
            Estimator::Contrast(nonlinearity) => self.predict(nonlinearity, gamma),
            Estimator::Ranking => self.rivals().predict_ranking(gamma),
            Estimator::Rival(rival) => self.rivals().predict_rival(*rival),
        }
    }

    /// [`Problem::check`] for any estimator.
    pub(crate) fn check_by(&self, estimator: &Estimator, gamma: f64) -> Result<()> {
        match estimator {
            Estimator::Contrast(nonlinearity) => self.check(nonlinearity, gamma),
            Estimator::Rival(_) => self.losses().check_loss(),
            Estimator::Ranking => self.rivals().check_ranking(gamma).map(drop),
        }
    }

    pub fn best_ratio_by(&self, estimator: &Estimator, data_cost: f64) -> Result<BestRatio> {
        match estimator {
            Estimator::Contrast(nonlinearity) => self.best_ratio(nonlinearity, data_cost),
            Estimator::Rival(_) => {
                refuse!("{estimator} needs no noise, so it has no best ratio"; "leave it out", Action::Run("compare").after("for the rows that it needs, see"))
            }
            Estimator::Ranking => ratio::whole(
                |gamma| self.rivals().predict_ranking(gamma),
                limits::within("the data cost", data_cost, limits::GAMMA)?,
            ),
        }
    }

    pub fn best_nonlinearity(&self, degree: usize, q_max: f64, gamma: f64) -> Result<BestNonlinearity> {
        Polynomial::check_shape(degree, q_max)?;
        limits::within("gamma", gamma, limits::GAMMA)?;
        if self.has_optimal_noise() {
            refuse!(
                "the optimal noise depends on the nonlinearity, so it cannot be used to fit one"; leave_out(&[Flag::Noise])
            );
        }
        let integrator = self.integrator()?;
        let max_ratio = Some(integrator.largest_log_ratio()?.exp()).filter(|ratio| ratio.is_finite());
        let reach = max_ratio.unwrap_or(integrator.largest_seen_log_ratio().exp());
        let q_max = reach.clamp(1.0, q_max);
        // The plainest weight finds out whether there is anything to minimise.
        let plainest = Weight::Polynomial(Arc::new(Polynomial::new(vec![1.0], q_max)?));
        check_finite(&integrator.tails, &Request::moments(&plainest, self.normalized))?;

        let rough = integrator.method() == Method::Quadrature && self.model().is_some_and(|model| model.dim() == 2);
        let estimate = integrator.expect(&Request { rough, ..nonlinearity::request(degree, q_max) })?;
        self.expectations().split(&self.expectations().moments(&plainest)?)?;
        let weights = self.losses().weighting(&estimate.frame)?.matrix;
        let polynomial = Arc::new(nonlinearity::minimize(&estimate, q_max, gamma, self.normalized, &weights)?);
        let mut prediction = self.predict(&Nonlinearity::Fitted(polynomial.clone()), gamma)?;
        prediction.warn(nonlinearity::positivity_warning(&polynomial));
        let cut_mass = if reach <= q_max { 0.0 } else { (1.0 - estimate.value.constant(0)).clamp(0.0, 1.0) };
        prediction.warn((cut_mass > rules::LARGE_CUT).then(|| {
            message!("the cut-off at q = {} gives {:.0}% of the data no weight", short(q_max), 100.0 * cut_mass; Flag::QMax.given("raise"), "use a noise nearer the data")
        }));
        Ok(BestNonlinearity { polynomial, prediction, max_ratio, cut_mass })
    }
}

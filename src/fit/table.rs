//! Fits log q = log_ratio + θ·(columns) + c to a table.

use super::columns::Columns;
use super::objective::{DATA, NOISE};
use super::ranking::Ranking;
use super::{Fit, Fitter, Scrutiny, Summit, one_sample};
use crate::error::{Error, Refusal, Result, refuse, rule_out};
use crate::limits;
use crate::message::{Action, Flag, leave_out};
use crate::model::Model;
use crate::nonlinearity::Nonlinearity;
use crate::nonlinearity::weight::Weight;
use crate::sample::bridge::Bridge;
use crate::sample::consistency;
use crate::table::Table;
use std::sync::Arc;

impl Table {
    /// Fits log q = log-ratio + θ·scores + c, with γ set by the numbers of rows.
    ///
    /// With no scores and [`Nonlinearity::Nce`] this is optimal bridge sampling. With no scores,
    /// [`Nonlinearity::Is`] needs only noise rows, and [`Nonlinearity::InvIs`] only data rows.
    pub fn fit(&self, nonlinearity: &Nonlinearity) -> Result<Fit, Error> {
        self.fit_with_ridge(nonlinearity, 0.0)
    }

    /// [`Table::fit`] with `ridge`·‖θ‖²/2 subtracted from the summed objective; see [`Problem::ridge`](crate::Problem::ridge).
    pub fn fit_with_ridge(&self, nonlinearity: &Nonlinearity, ridge: f64) -> Result<Fit, Error> {
        Ok(self.estimate(nonlinearity, ridge)?)
    }

    pub(crate) fn estimate(&self, nonlinearity: &Nonlinearity, ridge: f64) -> Result<Fit> {
        limits::within("the ridge", ridge, limits::RIDGE)?;
        if self.sets.is_some() {
            rule_out!("{nonlinearity} ignores the sets, which biases it"; Flag::Estimator.set_to("use", "ranking"), leave_out(&[Flag::Sets]));
        }
        let mut fit = match (self.sizes(), nonlinearity.weight(1.0)?) {
            ((0, _), Weight::Power(0.0)) => one_sample::fit(&self.noise, NOISE)?,
            ((0, _), _) => {
                refuse!("{nonlinearity} needs data rows, and the table has none"; "add them", Flag::Nonlin.set_to("use", "is"))
            }
            ((_, 0), Weight::Power(-1.0)) if self.names.is_empty() => one_sample::fit(&self.data, DATA)?,
            ((_, 0), _) => {
                let remedy = if self.names.is_empty() {
                    Flag::Nonlin.set_to("use", "invis")
                } else {
                    Action::Run("mse").after("predict with")
                };
                refuse!("this fit needs noise rows, and the table has none"; "add them", remedy)
            }
            _ => self.fit_both(nonlinearity, ridge)?,
        };
        fit.warn_first(self.detected_chains());
        Ok(fit)
    }

    /// Conditional logistic regression on the table's matched sets.
    pub(crate) fn rank(&self, ridge: f64) -> Result<Fit> {
        let Some(sets) = &self.sets else {
            refuse!("ranking needs each data row's own noise rows"; Flag::Sets.given("name the column that labels them with"))
        };
        if self.names.is_empty() {
            refuse!("the table has no scores, and c cancels within a set");
        }
        let model: Arc<dyn Model> = Arc::new(Columns(self.names.clone()));
        let mut ranking = Ranking::new(
            &model,
            &self.data,
            &self.noise,
            sets.starts.clone(),
            limits::within("the ridge", ridge, limits::RIDGE)?,
        );
        ranking.may_be_serial = self.is_order_open();
        let mut fit = ranking.fit(&model.parameters())?;
        fit.warn_first(sets.warning.clone());
        Ok(fit)
    }

    fn fit_both(&self, nonlinearity: &Nonlinearity, ridge: f64) -> Result<Fit> {
        let model: Arc<dyn Model> = Arc::new(Columns(self.names.clone()));
        let log_ratios = [&self.data.offsets[..], &self.noise.offsets[..]];
        let fitter = Fitter::new(&model, &self.data, &self.noise, nonlinearity, false)?.with_ridge(ridge);
        let check = |fit: &mut Fit, summit: &Summit| {
            let misfit = fitter.misfit(fit, summit);
            fit.warn(misfit.map(|misfit| match self.names.len() {
                0 => consistency::describe(misfit, log_ratios),
                _ => "the table contradicts the fitted model, so -c is not its log Z; log_ratio may have the wrong sign or units, or the model may be wrong".into(),
            }));
            fit.warn(fit.bias_warning());
            fitter.look_ahead(fit, &summit.metric, misfit.is_some());
            Ok(())
        };
        fitter.fit_from(model.parameters(), Scrutiny::UnknownTails, &check).or_else(|error| {
            if self.names.is_empty() && matches!(error, Refusal::Unreliable(_)) {
                Bridge::solve(log_ratios[0], log_ratios[1]).check(log_ratios[0], log_ratios[1])?;
            }
            Err(error)
        })
    }
}

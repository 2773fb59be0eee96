//! Fits log q = log_ratio + θ·(columns) + c to a table.

use super::columns::Columns;
use super::contrast::{DATA, NOISE, one_sample};
use super::fitted::Origin;
use super::likelihood::Optimism;
use super::{Data, Fit, Fitter, Procedure};
use crate::error::{Error, Result, distrust, refuse, rule_out};
use crate::estimator::Estimator;
use crate::limits;
use crate::message::{Action, Flag, leave_out};
use crate::model::Model;
use crate::nonlinearity::Nonlinearity;
use crate::nonlinearity::weight::Weight;
use crate::sample::order::undeclared_chain;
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
        self.fit_by(&nonlinearity.clone().into(), ridge)
    }

    /// [`Table::fit_with_ridge`] for any estimator. A table with sets takes [`Estimator::Ranking`], which is conditional
    /// logistic regression.
    pub fn fit_by(&self, estimator: &Estimator, ridge: f64) -> Result<Fit, Error> {
        Ok(self.estimate(estimator, ridge)?)
    }

    pub(crate) fn estimate(&self, estimator: &Estimator, ridge: f64) -> Result<Fit> {
        let model: Arc<dyn Model> = Arc::new(Columns(self.names.clone()));
        let ridge = limits::within("the ridge", ridge, limits::RIDGE)?;
        let procedure = match (estimator, &self.sets) {
            (Estimator::Rival(_), _) => {
                rule_out!("a table can be fitted only by contrast with its noise"; Flag::LogDensity.given("give the model with"))
            }
            (Estimator::Ranking, None) => {
                refuse!("ranking needs each data row's own noise rows"; Flag::Sets.given("name the column that labels them with"))
            }
            (Estimator::Ranking, _) if self.names.is_empty() => {
                refuse!(
                    "the table has no scores, and c cancels within a set";
                    "add a column that varies within the sets"
                )
            }
            (Estimator::Ranking, _) => Procedure::Ranking,
            (_, Some(_)) => {
                rule_out!("{estimator} ignores the sets, which biases it"; Flag::Estimator.set_to("use", "ranking"), leave_out(&[Flag::Sets]))
            }
            (Estimator::Contrast(nonlinearity), _) if self.data.len() == 0 || self.noise.len() == 0 => {
                return self.average(Origin::new(&model, None), nonlinearity);
            }
            (Estimator::Contrast(nonlinearity), _) => Procedure::Contrast(nonlinearity.clone()),
        };
        if let (Some(first), true) = (self.empty_levels.first(), ridge == 0.0) {
            let more = self.empty_levels.len() - 1;
            let others = if more > 0 { format!(" (and {more} more such levels)") } else { String::new() };
            distrust!("{first}{others}, so a coefficient is infinite"; "merge that level with another", "drop its rows", Flag::Ridge.given("give"));
        }
        Fitter {
            model,
            procedure,
            normalized: false,
            ridge,
            seed: 0,
            draws: None,
            is_marginal: false,
            optimism: Optimism::Always,
            is_pilot: false,
        }
        .fit(Data::Table(self))
    }

    /// log Z from the one sample that there is.
    fn average(&self, origin: Origin, nonlinearity: &Nonlinearity) -> Result<Fit> {
        let mut fit = match (self.data.len(), nonlinearity.weight(1.0)?) {
            (0, Weight::Power(0.0)) => one_sample::fit(origin, &self.noise, NOISE)?,
            (0, _) => {
                refuse!("{nonlinearity} needs data rows, and the table has none"; "add them", Flag::Nonlin.set_to("use", "is"))
            }
            (_, Weight::Power(-1.0)) if self.names.is_empty() => one_sample::fit(origin, &self.data, DATA)?,
            _ => {
                let remedy = match self.names.is_empty() {
                    true => Flag::Nonlin.set_to("use", "invis"),
                    false => Action::Run("mse").after("predict with"),
                };
                refuse!("this fit needs noise rows, and the table has none"; "add them", remedy)
            }
        };
        fit.warn_first(
            self.has_undeclared_chain()
                .then(|| undeclared_chain("the data rows", None))
                .into_iter()
                .chain(self.warnings()),
        );
        Ok(fit)
    }
}

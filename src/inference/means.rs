//! The mean of each response at some covariates, with the error that the estimate leaves.

use super::{Evaluation, FittedModel};
use crate::density::lines::Link;
use crate::error::{Error, Result, refuse};
use crate::message::{Action, CommandLine, all_worded, message};
use crate::model::responses;
use crate::numeric::batch::Batch;
use crate::numeric::vector::dot;
use crate::population::conditional::{DRAWN_NODES, Distinct, Options, RowLaws, SAMPLED_ROWS};
use crate::population::ensemble::Effort;
use crate::problem::RowDesign;
use crate::rules;
use crate::sample::observations::Observations;
use crate::space::LINE;
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

/// Numbers that have the mean direction of some angles as their mean, and that change as it does with the masses.
fn about_mean_direction(angles: &[f64], masses: &[f64]) -> Vec<f64> {
    let [cos, sin] =
        [f64::cos, f64::sin].map(|wave| angles.iter().zip(masses).map(|(&x, mass)| mass * wave(x)).sum::<f64>());
    let (direction, resultant) = (sin.atan2(cos), sin.hypot(cos));
    angles.iter().map(|x| direction + (x - direction).sin() / resultant).collect()
}

impl FittedModel {
    /// For a model with covariates, the mean of each response, or the mean direction of an angle, at these rows of them. One that does not exist is NaN.
    ///
    /// # Errors
    /// Unless there is a column for each covariate, and the density integrates at every row.
    pub fn means(&self, covariates: &DMatrix<f64>) -> Result<Vec<Evaluation>, Error> {
        Ok(self.means_at(&Observations::new(covariates.clone()), Effort { seed: self.seed, draws: None })?)
    }

    /// The rows may have their responses too.
    pub(crate) fn means_at(&self, rows: &Observations, effort: Effort) -> Result<Vec<Evaluation>> {
        let (model, theta) = (self.recipe().map(|_| self.fit.model())?, self.fit.theta());
        if model.covariates() == 0 {
            refuse!("the fit has no covariates"; "give rows of its variables");
        }
        let (points, count) = (RowDesign::new(&**model, rows)?.into_rows(), responses(&**model));
        let laws = RowLaws::new(model, theta, &points, Options { effort: Some(effort), ..Options::default() })?;
        let (distinct, space) = (Distinct::new(&points, None, count), model.space());
        laws.check_count(&distinct, SAMPLED_ROWS)?;
        let of_batch = |points: &Batch| {
            let mut found = Vec::new();
            laws.each(points, &mut |_, law| {
                for axis in 0..count {
                    let turned = space.is_angle(axis).then(|| about_mean_direction(law.coordinate(axis), law.masses));
                    let values = turned.as_deref().unwrap_or(law.coordinate(axis));
                    let (mean, mut slope) = (dot(values, law.masses), DVector::zeros(theta.len()));
                    let changes = Vec::from_iter(values.iter().zip(law.masses).map(|(x, mass)| mass * (x - mean)));
                    // The mean moves by its covariance with the score.
                    law.add_vector(
                        1.0,
                        &Vec::from_iter((0..law.means.len()).map(|k| dot(&changes, law.statistic(k)))),
                        slope.as_mut_slice(),
                    );
                    let of_draws = if laws.is_sampled() { dot(&changes, values) / DRAWN_NODES as f64 } else { 0.0 };
                    let exists = law.tail_share(values.iter().map(|x| (x - mean).abs())) < rules::TAIL_SHARE;
                    let variance = slope.dot(&(&self.fit.covariance * &slope)) + of_draws;
                    found.push(if exists { (mean, variance.abs().sqrt()) } else { (f64::NAN, f64::NAN) });
                }
            })?;
            Ok(found)
        };
        let found = distinct.points.par_iter().map(of_batch).collect::<Result<Vec<_>>>()?.concat();
        let of_response = |axis: usize| {
            let (values, std_error): (Vec<f64>, _) =
                (0..rows.values.nrows()).map(|row| found[distinct.place(row) * count + axis]).unzip();
            let lacking = values.iter().filter(|mean| mean.is_nan()).count();
            let messages = Vec::from_iter((lacking > 0).then(|| {
                message!(
                    "at {lacking} of the rows the tails are too heavy for a mean";
                    Action::Run("sample").after("for their quantiles, draw responses with")
                )
            }));
            Evaluation { values, std_error, warnings: all_worded(&messages, &CommandLine), messages }
        };
        Ok((0..count).map(of_response).collect())
    }

    /// The interval of a response's mean. It is symmetric after the link of the support, and so stays inside that.
    pub(crate) fn mean_interval(&self, axis: usize, (mean, error): (f64, f64), level: f64) -> (f64, f64) {
        let space = self.fit.model().space();
        let (low, high) = if space.is_angle(axis) { LINE } else { space.ranges()[axis] };
        let (link, reach) = (Link { low, high }, self.reach(level) * error);
        let end = |sign: f64| link.back(link.forward(mean) + sign * reach / link.stretch(mean));
        // A link would inflate an interval whose mean is within its error of an end.
        if reach < 2.0 * link.stretch(mean) {
            (end(-1.0), end(1.0))
        } else {
            ((mean - reach).max(low), (mean + reach).min(high))
        }
    }
}

//! Functions of the parameters with their intervals, and Wald's tests.

use super::edge;
use crate::error::{Error, Refusal, Result, refuse};
use crate::expression::Quantity;
use crate::fit::{Fit, quantile};
use crate::format::quote;
use crate::message::{CommandLine, Flag, Message, all_worded, message};
use crate::numeric::linear::{all_finite, invert_positive};
use nalgebra::{DMatrix, DVector};
use statrs::distribution::{ChiSquared, ContinuousCDF, FisherSnedecor};

/// Steps from the estimate to an end of an interval, at which a function is looked at.
const STEPS: usize = 32;

/// A function of the parameters at the estimate.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Derived {
    /// Its value.
    pub estimate: f64,
    /// By the delta method.
    pub std_error: f64,
    /// For a function of one linear combination, such as exp(b), the image of that combination's interval. Otherwise it is symmetric.
    pub interval: (f64, f64),
    /// What to know before relying on the numbers.
    pub warnings: Vec<String>,
    pub(crate) messages: Vec<Message>,
}

/// Wald's test of some equations together.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Test {
    /// rᵀ(∇rᵀΣ∇r)⁻¹r.
    pub statistic: f64,
    /// The number of equations.
    pub df: usize,
    /// From the χ² law, or with groups from Hotelling's. `None` if the groups are too few for so many equations.
    pub p_value: Option<f64>,
    /// What to know before relying on the numbers.
    pub warnings: Vec<String>,
    pub(crate) messages: Vec<Message>,
}

/// The chance of so large a statistic, if the covariance has these degrees of freedom.
fn tail(statistic: f64, equations: usize, degrees: Option<f64>) -> Option<f64> {
    let count = equations as f64;
    match degrees {
        _ if statistic.is_nan() => None,
        _ if statistic <= 0.0 || statistic > 1e300 => Some(f64::from(statistic <= 0.0)),
        Some(degrees) => {
            let left = degrees - count + 1.0;
            Some(FisherSnedecor::new(count, left).ok()?.sf(statistic * left / (degrees * count)))
        }
        None => Some(ChiSquared::new(count).ok()?.sf(statistic)),
    }
}

fn about<T>(text: &str, outcome: Result<T>) -> Result<T> {
    outcome.map_err(|error| Refusal::Input(error.message().within(&quote(text))))
}

impl Fit {
    /// That of each parameter against zero. It is NaN for one without a standard error.
    pub fn p_values(&self) -> Vec<f64> {
        let p_value = |k: usize| tail((self.estimate[k] / self.std_error[k]).powi(2), 1, self.degrees_of(&[k]));
        (0..self.estimate.len()).map(|k| p_value(k).unwrap_or(f64::NAN)).collect()
    }

    /// A formula in the parameters, such as `a/b`, with its interval at a `level` such as 0.95.
    ///
    /// # Errors
    /// If the formula does not parse, or has no value or no slope at the estimate.
    pub fn derive(&self, formula: &str, level: f64) -> Result<Derived, Error> {
        Ok(self.derived(formula, level)?)
    }

    /// Tests equations such as `a=0, b=2*g` together.
    ///
    /// # Errors
    /// If they do not parse, or one follows from the others.
    pub fn test(&self, hypothesis: &str) -> Result<Test, Error> {
        Ok(self.tested(hypothesis)?)
    }

    /// Those of the least supported of these parameters, if the errors rest on groups.
    fn degrees_of(&self, used: &[usize]) -> Option<f64> {
        used.iter().filter_map(|&k| Some(self.degrees_of_freedom.as_ref()?[k])).reduce(f64::min)
    }

    fn at_estimate(&self, quantity: &Quantity) -> Result<(f64, DVector<f64>)> {
        let (value, gradient) = quantity.at(&self.estimate);
        if !(value.is_finite() && all_finite(&gradient) && (&self.covariance * &gradient).dot(&gradient).is_finite()) {
            refuse!("it has no finite value and slope at the estimate"; "check its logarithms, roots and divisions");
        }
        Ok((value, gradient))
    }

    pub(crate) fn derived(&self, formula: &str, level: f64) -> Result<Derived> {
        if !(level > 0.0 && level < 1.0) {
            refuse!([Flag::Level] "is {level}"; "give a share between 0 and 1, such as 0.95");
        }
        let quantity = about(formula, Quantity::new(formula, &self.parameters))?;
        let (estimate, gradient) = about(formula, self.at_estimate(&quantity))?;
        let std_error = (&self.covariance * &gradient).dot(&gradient).max(0.0).sqrt();
        let reach = quantile(level, self.degrees_of(&quantity.used));
        let [(low, falls), (high, rises)] = [-reach, reach].map(|reach| self.end_of_interval(&quantity, reach));
        let messages = Vec::from_iter((!(falls && rises)).then(|| {
            message!("{} bends sharply or breaks off within its interval, so its error and interval are rough", quote(formula); "take more data")
        }));
        Ok(Derived {
            estimate,
            std_error,
            interval: (low, high),
            warnings: all_worded(&messages, &CommandLine),
            messages,
        })
    }

    /// The end that lies `reach` standard errors away, and whether the function is tame on the steepest way there.
    fn end_of_interval(&self, quantity: &Quantity, reach: f64) -> (f64, bool) {
        let (estimate, slope) = quantity.at(&self.estimate);
        let direction = &self.covariance * &slope;
        let error = direction.dot(&slope).max(0.0).sqrt();
        let (mut last, mut is_monotone, mut keeps_direction) = (estimate, true, true);
        for step in 1..=STEPS {
            let moved =
                DVector::from_row_slice(&self.estimate) + &direction * (reach / error * step as f64 / STEPS as f64);
            let (value, gradient) = quantity.at(moved.as_slice());
            is_monotone &= value.is_finite() && reach.signum() * (value - last) >= -1e-12 * value.abs();
            let ratios = quantity.used.iter().map(|&k| gradient[k] / slope[k]);
            keeps_direction &= ratios.clone().zip(ratios.skip(1)).all(|(a, b)| (a - b).abs() <= 1e-9 * a.abs());
            last = value;
        }
        let symmetric = estimate + reach * error;
        if is_monotone && keeps_direction {
            (last, true)
        } else {
            (symmetric, is_monotone && (last - symmetric).abs() < 2.0 * error)
        }
    }

    pub(crate) fn tested(&self, hypothesis: &str) -> Result<Test> {
        let equations = about(hypothesis, Quantity::of_equations(hypothesis, &self.parameters))?;
        let found: Vec<_> = about(hypothesis, equations.iter().map(|equation| self.at_estimate(equation)).collect())?;
        let gaps = DVector::from_iterator(found.len(), found.iter().map(|pair| pair.0));
        let slopes = DMatrix::from_columns(&Vec::from_iter(found.into_iter().map(|pair| pair.1)));
        let moves = &self.covariance * &slopes;
        let Some(precision) = invert_positive(&slopes.tr_mul(&moves), 1e-10) else {
            refuse!("{}: an equation follows from the others, or the fit has no variance for it", quote(hypothesis); "leave it out");
        };
        let (pull, df) = (precision * &gaps, gaps.len());
        let (statistic, used) =
            (pull.dot(&gaps).min(f64::MAX), Vec::from_iter(equations.into_iter().flat_map(|equation| equation.used)));
        let p_value = tail(statistic, df, self.degrees_of(&used));
        // A twentieth of a standard error past the nearest parameters that meet the hypothesis.
        let beyond = DVector::from_row_slice(&self.estimate) - moves * pull * (1.0 + 0.05 / statistic.sqrt());
        let doubts = [
            (
                p_value.is_none(),
                "has more equations than the groups can judge, so it has no p-value",
                "test fewer at once",
            ),
            (
                self.ridge > 0.0,
                "is tested on an estimate that the ridge shrinks, so its p-value is only rough for a zero, and too small for other values",
                "test a fit without the ridge",
            ),
            (
                edge::is_outside(self, &beyond.as_slice()[..self.theta().len()]),
                "lies at or beyond the edge of the parameters' range, where the p-value is too large",
                "for one equation on the edge, halve it",
            ),
        ];
        let messages = Vec::from_iter(
            doubts.iter().filter(|doubt| doubt.0).map(|doubt| message!("{} {}", quote(hypothesis), doubt.1; doubt.2)),
        );
        Ok(Test { statistic, df, p_value, warnings: all_worded(&messages, &CommandLine), messages })
    }
}

//! A fit that stands by itself: it can be saved, evaluated and drawn from without its data.

use super::fingerprint::Fingerprint;
use super::new_rows::Reading;
use crate::error::{Error, Refusal, Result, answer, refuse};
use crate::fit::sample::observation_batches;
use crate::fit::{Fit, quantile, row_checks};
use crate::message::{Action, CommandLine, Message, all_worded, message};
use crate::model::recipe::{CustomModel, Recipe};
use crate::numeric::batch::Batch;
use crate::numeric::dense::{product, view};
use crate::numeric::vector::add_constant;
use crate::population::Normalizer;
use crate::population::conditional::normalizers::Normalizers;
use crate::population::ensemble::Effort;
use crate::problem::{ModelDraws, Problem, Study};
use crate::sample::observations::Observations;
use crate::table::Table;
use nalgebra::DMatrix;
use serde_json::{Map, Value};
use std::path::PathBuf;
use std::sync::Arc;

/// A fit with what it needs to be saved, evaluated, drawn from and compared.
///
/// ```
/// use asym::nalgebra::DMatrix;
/// use asym::{FittedModel, Formula, NoiseSize, Observations, Problem};
/// let waits = Observations::new(DMatrix::from_fn(200, 1, |row, _| -((row as f64 + 0.5) / 200.0).ln() / 2.0));
/// let model = Formula::new("-rate*x", &[("rate", 1.0)])?.support(&[(0.0, f64::INFINITY)])?;
/// let fit = Problem::new(model).fit_by(&"ml".parse()?, NoiseSize::Usual, &waits)?;
/// assert!((fit.derive("1/rate", 0.95)?.estimate - 0.5).abs() < 0.01);
/// let at_zero = FittedModel::new(fit, &waits).evaluate(&Observations::new(DMatrix::zeros(1, 1)))?;
/// assert!((at_zero.values[0].exp() - 2.0).abs() < 0.01);
/// # Ok::<(), asym::Error>(())
/// ```
#[derive(Clone)]
pub struct FittedModel {
    pub(crate) fit: Fit,
    pub(crate) estimator: String,
    /// The keys that state the model.
    pub(crate) description: Map<String, Value>,
    /// `None` for a table, and for a model whose code was not given.
    pub(crate) recipe: Option<Arc<dyn Recipe>>,
    pub(crate) reading: Reading,
    /// Unless the data were simulated.
    pub(super) fingerprint: Option<Fingerprint>,
    pub(super) seed: u64,
}

impl std::fmt::Debug for FittedModel {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "FittedModel({})", self.description["model"])
    }
}

/// A fit as an option gives it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum SavedFit {
    /// The file that `--save` wrote.
    File(PathBuf),
    /// One that is in memory.
    Loaded(Arc<FittedModel>),
}

/// What was fitted.
pub enum Source<'a> {
    Model(Arc<dyn Recipe>, Option<&'a Observations>),
    Table(&'a Table),
}

/// A fit at some rows.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Evaluation {
    /// The normalised log-density of each row, or for a table's fit its log-ratio.
    pub values: Vec<f64>,
    /// From the covariance of the estimate, and the error of log Z.
    pub std_error: Vec<f64>,
    /// What to know before relying on the numbers.
    pub warnings: Vec<String>,
    pub(crate) messages: Vec<Message>,
}

impl Evaluation {
    fn of_log_densities(values: Vec<f64>, std_error: Vec<f64>, mut messages: Vec<Message>) -> Self {
        let lacking = values.iter().filter(|value| !value.is_finite()).count();
        messages.extend((lacking > 0).then(|| {
            message!(
                "the density is zero, infinite or undefined at {lacking} of the rows, so they have no value";
                "check that they lie in its support"
            )
        }));
        Self { values, std_error, warnings: all_worded(&messages, &CommandLine), messages }
    }
}

/// Of values with these slopes in the parameters, one a row, and a `further` error each.
fn errors(slopes: &DMatrix<f64>, covariance: &DMatrix<f64>, further: f64) -> Vec<f64> {
    let variances = product(view(slopes), view(covariance)).component_mul(slopes).column_sum();
    variances.iter().map(|variance| variance.abs().sqrt().hypot(further)).collect()
}

impl FittedModel {
    /// From a fit and the observations that it was made from.
    pub fn new(fit: Fit, observations: &Observations) -> Self {
        let recipe = Arc::new(CustomModel { model: fit.model().clone(), label: "model".into() });
        Self::of(fit, "", Source::Model(recipe, Some(observations)), Reading::default(), Problem::DEFAULT_SEED)
    }

    /// From a fit and the table that it was made from.
    pub fn of_table(fit: Fit, table: &Table) -> Self {
        Self::of(fit, "", Source::Table(table), Reading::default(), Problem::DEFAULT_SEED)
    }

    pub(crate) fn of(fit: Fit, estimator: &str, source: Source, mut reading: Reading, seed: u64) -> Self {
        let mut description = Map::new();
        let (recipe, fingerprint) = match source {
            Source::Model(recipe, observations) => {
                description.extend(recipe.describe().as_object().cloned().unwrap_or_default());
                description.retain(|key, _| {
                    ["model", "log_density", "support", "integer", "alpha", "levels"].contains(&key.as_str())
                });
                description.insert("is_code".into(), recipe.is_code().into());
                if let Some(observations) = observations {
                    reading.variables = observations.names.clone();
                }
                reading.covariates.count = fit.model().covariates();
                (Some(recipe), observations.map(Fingerprint::of_observations))
            }
            Source::Table(table) => {
                description.insert("model".into(), "table".into());
                (reading.variables, reading.roles.coding) = (table.names.clone(), table.coding.clone());
                reading.has_offset =
                    table.samples().iter().any(|rows| rows.offsets.iter().any(|&offset| offset != 0.0));
                (None, Some(Fingerprint::of_table(table)))
            }
        };
        reading.variables.resize(fit.model().dim(), String::new());
        Self {
            fit,
            estimator: estimator.into(),
            description,
            recipe,
            reading,
            fingerprint: fingerprint.map(Fingerprint::sketch),
            seed,
        }
    }

    /// The estimate and its covariance, from which [`Fit::derive`] and [`Fit::test`] follow.
    pub fn fit(&self) -> &Fit {
        &self.fit
    }

    pub(crate) fn is_table(&self) -> bool {
        !self.description.contains_key("is_code")
    }

    pub(crate) fn recipe(&self) -> Result<Arc<dyn Recipe>> {
        match &self.recipe {
            Some(recipe) => Ok(recipe.clone()),
            None if self.is_table() => {
                refuse!("the fit of a table has no density"; Action::Run("evaluate").after("score new rows with"))
            }
            None => {
                refuse!("this fit's model is code, which a saved fit does not hold"; "in Python, open it with asym.load(file, model)")
            }
        }
    }

    /// The model at the estimate, for any question.
    ///
    /// # Errors
    /// For the fit of a table.
    pub fn problem(&self) -> Result<Problem, Error> {
        Ok(Problem(self.study()?))
    }

    pub(crate) fn study(&self) -> Result<Study> {
        Study::from_model(self.recipe()?.build()?).at_parameters(self.fit.theta())
    }

    /// Draws from the fitted density.
    ///
    /// # Errors
    /// For the fit of a table, and for a density that cannot be sampled. With covariates, draw from [`FittedModel::problem`] at a
    /// [design](Problem::design).
    pub fn sample(&self, count: usize, seed: u64) -> Result<ModelDraws, Error> {
        let mut draws = self.study()?.seed(seed).simulation().draws(count)?;
        self.uncentre(&mut draws.points);
        Ok(draws)
    }

    pub(crate) fn uncentre(&self, points: &mut DMatrix<f64>) {
        points
            .column_iter_mut()
            .zip(self.fit.centre.iter().flatten())
            .for_each(|(mut column, &mean)| column.add_scalar_mut(mean));
    }

    /// The rows as the model sees them.
    pub(super) fn points(&self, observations: &Observations) -> Result<Vec<Batch>> {
        let mut batches = observation_batches(&**self.fit.model(), observations)?;
        for (axis, mean) in self.fit.centre.iter().flatten().enumerate() {
            batches.iter_mut().for_each(|batch| add_constant(batch.row_mut(axis), -mean));
        }
        Ok(batches)
    }

    /// The normalised log-density of each row. For the fit of a table the rows are scores, and get their log-ratio.
    ///
    /// # Errors
    /// If a row lies outside the support, or the density has no normaliser.
    pub fn evaluate(&self, rows: &Observations) -> Result<Evaluation, Error> {
        Ok(self.evaluated(rows, self.seed, None)?)
    }

    pub(crate) fn evaluated(&self, rows: &Observations, seed: u64, draws: Option<u64>) -> Result<Evaluation> {
        let (fit, count, mut messages) = (&self.fit, self.fit.theta().len(), Vec::new());
        if self.reading.covariates.count > 0 {
            return self.evaluated_given(rows, Effort { seed, draws });
        }
        let normalizer = match self.is_table() {
            true => None,
            false => match answer(self.recipe().map(|_| ()).and_then(|()| fit.normalizer(seed, draws)))? {
                Ok(found) if found.mean_score.is_some() => Some(found),
                _ if fit.c_std_error.is_some() && fit.has_normalizer => {
                    messages.push(message!(
                        "log Z is out of reach, so asym takes -c in its place, and all values may be off by one constant";
                        "rely only on differences between rows"
                    ));
                    None
                }
                other => {
                    return Err(other.err().unwrap_or(Refusal::Unreliable(message!(
                        "the fitted density's score has no mean, so its log-density has no standard error";
                        "give the model lighter tails"
                    ))));
                }
            },
        };
        let points = self.points(rows)?;
        let size = if normalizer.is_some() { count } else { fit.estimate.len() };
        let covariance = fit.covariance.view((0, 0), (size, size)).into_owned();
        let (constant, mean, error) = match normalizer {
            Some(Normalizer { log_z, mean_score, error }) => (-log_z, mean_score, error),
            None => (fit.estimate.get(count).copied().unwrap_or(0.0), None, 0.0),
        };
        let (mut values, mut std_error) = (Vec::new(), Vec::new());
        fit.model().log_density_many(
            fit.theta(),
            &Vec::from_iter(&points),
            &mut Batch::new(count, 0),
            &mut |_, found, scores| {
                let slope = |row: usize, k: usize| {
                    if k < count { scores.row(k)[row] - mean.as_ref().map_or(0.0, |mean| mean[k]) } else { 1.0 }
                };
                let slopes = DMatrix::from_fn(found.len(), size, slope);

                values.extend(found.iter().map(|value| value + constant));
                std_error.extend(errors(&slopes, &covariance, error));
            },
        );
        Ok(Evaluation::of_log_densities(values, std_error, messages))
    }

    /// The normalisers of some rows with covariates.
    pub(super) fn normalizers(&self, points: &[Batch], weights: Option<&[f64]>, effort: Effort) -> Result<Normalizers> {
        row_checks::normalizers(self.fit.model(), self.fit.theta(), points, weights, effort)
    }

    fn evaluated_given(&self, rows: &Observations, effort: Effort) -> Result<Evaluation> {
        let points = self.recipe().and_then(|_| self.points(rows))?;
        let (found, mut values, mut std_error) = (self.normalizers(&points, None, effort)?, Vec::new(), Vec::new());
        found.visit(&points, 0, &mut |logs, scores| {
            values.extend_from_slice(logs);
            let slopes = DMatrix::from_fn(logs.len(), scores.rows(), |row, k| scores.row(k)[row]);
            std_error.extend(errors(&slopes, &self.fit.covariance, found.totals.largest_error));
        });
        Ok(Evaluation::of_log_densities(values, std_error, Vec::new()))
    }

    /// The standard errors that an interval of any value reaches.
    pub(crate) fn reach(&self, level: f64) -> f64 {
        quantile(level, self.fit.degrees_of_freedom.iter().flatten().copied().reduce(f64::min))
    }
}

impl Fit {
    /// Of the fitted density. The error is zero unless it is sampled. A density without one is no fault of the input.
    pub(crate) fn normalizer(&self, seed: u64, draws: Option<u64>) -> Result<Normalizer> {
        let study = Study::from_model(self.model().clone()).at_parameters(self.theta())?.seed(seed);
        let study = draws.map_or(study.clone(), |draws| study.draws(draws));
        let found =
            study.population("normalise")?.normalizer().map_err(|error| Refusal::Unreliable(error.message()))?;
        Ok(Normalizer { error: if study.is_sampled() { found.error } else { 0.0 }, ..found })
    }

    /// Gives it the log-likelihood that it lacks for want of log Z, or else a warning.
    pub(crate) fn complete_likelihood(&mut self, seed: u64, draws: Option<u64>) {
        if self.log_likelihood.is_none() && self.log_unnormalized.is_some() {
            match self.normalizer(seed, draws) {
                Ok(Normalizer { log_z, error, .. }) => self.normalise_likelihood(log_z, error),
                Err(error) => self.warn([error.message().within("there is no log-likelihood")]),
            }
        }
    }
}

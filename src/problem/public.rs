//! The questions that a Rust program can ask.

use super::{BestMember, Family, Matrices, Study};
use crate::error::Error;
use crate::estimator::Estimator;
use crate::fit::noise_size::NoiseSize;
use crate::fit::verify::Verification;
use crate::fit::{Fit, Start};
use crate::integrate::Method;
use crate::ladder::Path;
use crate::model::Model;
use crate::noise::{Noise, NoiseSpec};
use crate::nonlinearity::Nonlinearity;
use crate::sample::observations::Observations;
use crate::table::Table;
use crate::theory::loss::Loss;
use crate::theory::noise::BestNoise;
use crate::theory::nonlinearity::BestNonlinearity;
use crate::theory::prediction::Prediction;
use crate::theory::ratio::BestRatio;
use nalgebra::DMatrix;
use std::sync::Arc;

type Result<T> = std::result::Result<T, Error>;

/// A true model with a noise, ready for questions.
///
/// It remembers what does not depend on γ or on the nonlinearity, so ask one `Problem` many questions
/// instead of building many. Clones share that work.
///
/// ```
/// use asym::{Error, Ica, Mixing, Nonlinearity, Problem};
///
/// let problem = Problem::new(Ica::new(1.0, Mixing::identity(4)?)?);
/// assert!((problem.predict(&Nonlinearity::Nc, 1.0)?.trace - 46.43843721).abs() < 1e-8);
/// assert!(matches!(problem.predict(&Nonlinearity::Is, 1.0), Err(Error::Infinite(_))));
///
/// let wider = problem.noise("gaussian:scale=1.25".parse()?);
/// assert!(wider.predict(&Nonlinearity::Nc, 1.0)?.trace < 42.1);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct Problem(pub(crate) Study);

impl Problem {
    /// The seed unless [`Problem::seed`] sets another.
    pub const DEFAULT_SEED: u64 = 2010;

    /// The Monte Carlo draws unless [`Problem::draws`] sets another number.
    pub const DEFAULT_DRAWS: u64 = crate::integrate::DEFAULT_DRAWS;

    /// A model at its true parameters, with c. The noise is a Gaussian with the data's mean and
    /// covariance, or independent units with the data's means if the model is binary.
    pub fn new(model: impl Model) -> Self {
        Self(Study::new(model))
    }

    /// A model given by samples at its true parameters.
    pub fn from_table(table: impl Into<Arc<Table>>) -> Self {
        Self(Study::from_table(table))
    }

    /// This problem under another noise.
    #[must_use]
    pub fn noise(&self, noise: NoiseSpec) -> Self {
        Self(self.0.noise(noise))
    }

    /// This problem without the parameter c, as in Corollary 2, or with it.
    #[must_use]
    pub fn normalized(&self, normalized: bool) -> Self {
        Self(self.0.normalized(normalized))
    }

    /// This problem with every trace, and so every optimum, measured by another loss.
    ///
    /// ```
    /// use asym::{Gaussian, Loss, Nonlinearity, Problem};
    /// let kl = |variance| Problem::new(Gaussian::variance(variance)?).loss(Loss::Kl).predict(&Nonlinearity::Nce, 1.0);
    /// assert!((kl(1.0)?.trace - kl(1e4)?.trace).abs() < 1e-9);
    /// # Ok::<(), asym::Error>(())
    /// ```
    #[must_use]
    pub fn loss(&self, loss: Loss) -> Self {
        Self(self.0.loss(loss))
    }

    /// This problem with `ridge`·‖θ‖²/2 subtracted from the summed objective of its fits. c is not penalised.
    /// Predictions allow for it after [`Problem::at_estimate`], which knows the number of rows.
    ///
    /// That gives an estimate where the data separate or parameters are redundant. Its errors show how the shrunk
    /// estimate varies between samples, and leave out its bias.
    #[must_use]
    pub fn ridge(&self, ridge: f64) -> Self {
        Self(self.0.ridge(ridge))
    }

    /// This problem with fits that work out their optimism even for many parameters, as [`FittedModel::select`](crate::FittedModel::select) needs.
    #[must_use]
    pub fn likelihood(&self, is_asked: bool) -> Self {
        Self(self.0.likelihood(is_asked))
    }

    /// This problem computed by another method.
    #[must_use]
    pub fn method(&self, method: Method) -> Self {
        Self(self.0.method(method))
    }

    /// This problem with another number of Monte Carlo draws.
    #[must_use]
    pub fn draws(&self, draws: u64) -> Self {
        Self(self.0.draws(draws))
    }

    /// This problem with another seed. On one platform, the seed alone decides every random result.
    #[must_use]
    pub fn seed(&self, seed: u64) -> Self {
        Self(self.0.seed(seed))
    }

    /// For a model with [covariates](Model::covariates), this problem at these rows of them. Each is equally likely, and a trace
    /// is for one observation.
    ///
    /// # Errors
    /// Unless there is a column of finite numbers for each covariate.
    pub fn design(&self, covariates: &DMatrix<f64>) -> Result<Self> {
        Ok(Self(self.0.design(&Observations::new(covariates.clone()))?))
    }

    /// The noise in use. A table has its own, which has no name.
    pub fn noise_spec(&self) -> Option<NoiseSpec> {
        self.0.noise_spec()
    }

    /// The names of the parameters, with the constant last unless the problem is normalized. It is
    /// called `c`, or `c_` if that name is taken.
    pub fn parameter_names(&self) -> Vec<String> {
        self.0.parameter_names()
    }

    /// Checks, without integrating anything, that the noise suits the model and the nonlinearity, and
    /// that the numbers are in range. Every question does so too.
    pub fn check(&self, nonlinearity: &Nonlinearity, gamma: f64) -> Result<()> {
        Ok(self.0.check(nonlinearity, gamma)?)
    }

    /// tr Σ_g at γ = N_d/N_n.
    ///
    /// # Errors
    /// [`Error::Infinite`](crate::Error::Infinite), [`Error::Singular`](crate::Error::Singular) or [`Error::Unreliable`](crate::Error::Unreliable) where that is the answer.
    pub fn predict(&self, nonlinearity: &Nonlinearity, gamma: f64) -> Result<Prediction> {
        Ok(self.0.predict(nonlinearity, gamma)?)
    }

    /// The ratio that minimises the error for a fixed budget, when a data point costs `data_cost` noise
    /// points.
    ///
    /// ```
    /// # use asym::{Ica, Mixing, Nonlinearity, Problem};
    /// let best = Problem::new(Ica::new(1.0, Mixing::identity(4)?)?).best_ratio(&Nonlinearity::InvPo, 1.0)?;
    /// assert!((best.gamma - 1.5515).abs() < 1e-4);
    /// # Ok::<(), asym::Error>(())
    /// ```
    pub fn best_ratio(&self, nonlinearity: &Nonlinearity, data_cost: f64) -> Result<BestRatio> {
        Ok(self.0.best_ratio(nonlinearity, data_cost)?)
    }

    /// [`Problem::best_ratio`] for an estimator that contrasts data with noise in any way. For
    /// [`Estimator::Ranking`], 1/γ is a whole number.
    pub fn best_ratio_by(&self, estimator: &Estimator, data_cost: f64) -> Result<BestRatio> {
        Ok(self.0.best_ratio_by(estimator, data_cost)?)
    }

    /// The polynomial g₂′ of the given degree that minimises tr Σ_g, on [0, `q_max`] or up to the largest
    /// ratio if that is lower.
    pub fn best_nonlinearity(&self, degree: usize, q_max: f64, gamma: f64) -> Result<BestNonlinearity> {
        Ok(self.0.best_nonlinearity(degree, q_max, gamma)?)
    }

    /// The full matrices. Where Σ_g is infinite, those that exist are still given.
    pub fn matrices(&self, nonlinearity: &Nonlinearity, gamma: f64) -> Result<Matrices> {
        Ok(self.0.expectations().matrices(nonlinearity, gamma)?)
    }

    /// [`Problem::predict`] for any estimator. A rival needs no noise, so neither that nor `gamma` matters to it.
    ///
    /// ```
    /// use asym::{Formula, Loss, Problem, Rival};
    /// let problem = Problem::new(Formula::new("a*x^2 - b*x^4", &[("a", 2.0), ("b", 1.0)])?).loss(Loss::Theta);
    /// let best = problem.predict_by(&Rival::MaximumLikelihood.into(), 1.0)?;
    /// let matching = problem.predict_by(&"score-matching".parse()?, 1.0)?;
    /// assert!((best.trace / matching.trace - 0.6475).abs() < 1e-4);
    /// # Ok::<(), asym::Error>(())
    /// ```
    ///
    /// # Errors
    /// Also [`Error::Inapplicable`], as for score matching under a loss that measures c.
    pub fn predict_by(&self, estimator: &Estimator, gamma: f64) -> Result<Prediction> {
        Ok(self.0.predict_by(estimator, gamma)?)
    }

    /// The best of all noise densities: Theorem 4's for importance sampling, and the water-filling
    /// density for NCE with c.
    ///
    /// ```
    /// use asym::{Gaussian, Nonlinearity, Problem};
    /// let best = Problem::new(Gaussian::mean(0.0)?).best_noise(&Nonlinearity::Nce, 1.0)?;
    /// assert!((best.prediction.trace - 1.754065).abs() < 1e-6);
    /// # Ok::<(), asym::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) where no such optimum is known; [`Problem::best_member`] always applies.
    pub fn best_noise(&self, nonlinearity: &Nonlinearity, gamma: f64) -> Result<BestNoise> {
        Ok(self.0.noise_design().best_noise(nonlinearity, gamma)?)
    }

    /// The noise, to evaluate and to sample. Only the optimal noise depends on the arguments.
    pub fn noise_density(&self, nonlinearity: &Nonlinearity, gamma: f64) -> Result<Arc<dyn Noise>> {
        Ok(self.0.noise_design().noise_density(nonlinearity, gamma)?)
    }

    /// log p_d and log p_n at each point.
    pub fn log_densities(
        &self,
        nonlinearity: &Nonlinearity,
        gamma: f64,
        points: &[Vec<f64>],
    ) -> Result<Vec<(f64, f64)>> {
        Ok(self.0.noise_design().log_densities(nonlinearity, gamma, points)?)
    }

    /// A location and a scale of the data on each axis: the mean and the standard deviation, or those of
    /// the main mode where they do not exist.
    pub fn data_extent(&self) -> Result<Vec<(f64, f64)>> {
        Ok(self.0.noise_design().data_extent()?)
    }

    /// The member of `family` with the least trace at `gamma`.
    ///
    /// ```
    /// use asym::{Family, Ica, Mixing, Nonlinearity, Problem};
    /// let problem = Problem::new(Ica::new(1.0, Mixing::identity(4)?)?);
    /// let best = problem.best_member(Family::Gaussian, &Nonlinearity::Nc, 1.0)?;
    /// assert!(best.noise.to_string().starts_with("gaussian:scale=1.2466"));
    /// # Ok::<(), asym::Error>(())
    /// ```
    pub fn best_member(&self, family: Family, nonlinearity: &Nonlinearity, gamma: f64) -> Result<BestMember> {
        Ok(self.0.family_search().best_member(family, nonlinearity, gamma)?)
    }

    /// The member and the ratio that together give the least error for a fixed budget, as in
    /// [`Problem::best_ratio`].
    pub fn best_member_and_ratio(
        &self,
        family: Family,
        nonlinearity: &Nonlinearity,
        data_cost: f64,
    ) -> Result<BestMember> {
        Ok(self.0.family_search().best_member_and_ratio(family, nonlinearity, data_cost)?)
    }

    /// The geometric path from the noise to the model, on which ladders of states estimate log Z. θ is taken as known.
    ///
    /// ```
    /// use asym::{Gaussian, Problem};
    /// let path = Problem::new(Gaussian::mean(0.0)?).noise("model:theta=8".parse()?).path()?;
    /// assert!((path.best(2)?.variance - 40_721.4).abs() < 0.1);
    /// assert!((path.best(5)?.variance - 72.03).abs() < 0.01);
    /// # Ok::<(), asym::Error>(())
    /// ```
    pub fn path(&self) -> Result<Path> {
        Ok(self.0.path()?)
    }

    /// Fits the model to `observations`, one row each, against a noise that is matched to them by cross-fitting.
    ///
    /// The model's own parameters serve at most as a start. Binary data may be 0/1 or ±1. ICA data are
    /// centred first.
    pub fn fit(&self, nonlinearity: &Nonlinearity, gamma: f64, observations: &DMatrix<f64>) -> Result<Fit> {
        self.fit_with(nonlinearity, NoiseSize::Ratio(gamma), &Observations::new(observations.clone()))
    }

    /// [`Problem::fit`] for observations that may be chains, with the noise sample's size given in any way.
    ///
    /// ```
    /// use asym::{Formula, NoiseSize, Nonlinearity, Observations, Problem, nalgebra::DMatrix};
    /// let waits = DMatrix::from_fn(500, 1, |row, _| -((row as f64 + 0.5) / 500.0).ln() / 2.0);
    /// let problem = Problem::new(Formula::new("-rate*x", &[("rate", 1.0)])?.support(&[(0.0, f64::INFINITY)])?);
    /// let fit = problem.fit_with(&Nonlinearity::Nce, NoiseSize::Auto, &Observations::new(waits))?;
    /// assert!((fit.estimate[0] - 2.0).abs() < fit.std_error[0]);
    /// # Ok::<(), asym::Error>(())
    /// ```
    pub fn fit_with(&self, nonlinearity: &Nonlinearity, size: NoiseSize, observations: &Observations) -> Result<Fit> {
        self.fit_by(&nonlinearity.clone().into(), size, observations)
    }

    /// [`Problem::fit_with`] for any estimator. A rival needs no noise, so `size` does not matter to it.
    ///
    /// ```
    /// use asym::{Formula, NoiseSize, Observations, Problem, nalgebra::DMatrix};
    /// let waits = Observations::new(DMatrix::from_fn(20, 1, |row, _| 0.1 * (row as f64 + 0.5)));
    /// let problem = Problem::new(Formula::new("-rate*x", &[("rate", 3.0)])?.support(&[(0.0, f64::INFINITY)])?);
    /// assert!((problem.fit_by(&"ml".parse()?, NoiseSize::Auto, &waits)?.estimate[0] - 1.0).abs() < 1e-6);
    /// # Ok::<(), asym::Error>(())
    /// ```
    pub fn fit_by(&self, estimator: &Estimator, size: NoiseSize, observations: &Observations) -> Result<Fit> {
        Ok(self.0.fitting().fit(estimator, size, observations)?)
    }

    /// The marginal likelihood `log_z` and its error `c_std_error`, by bridge sampling. The model is the likelihood times the
    /// prior, with all their constants and without parameters, and `draws` are from the posterior. Unless another noise is
    /// set, one is learned from the draws.
    ///
    /// ```
    /// use asym::{Formula, NoiseSize, Observations, Problem, nalgebra::DMatrix};
    /// let draws = DMatrix::from_fn(2000, 1, |row, _| -((row as f64 * 0.618_034).fract() + 1e-4).ln() / 2.0);
    /// let posterior = Problem::new(Formula::new("-2*x", &[])?.support(&[(-1.0e-3, f64::INFINITY)])?);
    /// let found = posterior.marginal_likelihood(NoiseSize::Usual, &Observations::new(draws))?;
    /// assert!((found.log_z - 0.5_f64.ln()).abs() < 0.02);
    /// # Ok::<(), asym::Error>(())
    /// ```
    pub fn marginal_likelihood(&self, size: NoiseSize, draws: &Observations) -> Result<Fit> {
        Ok(self.0.fitting().marginal_likelihood(&Nonlinearity::Nce.into(), size, draws)?)
    }

    /// Independent draws from the model, and its log Z.
    ///
    /// ```
    /// use asym::{Formula, Problem};
    /// let found = Problem::new(Formula::new("-a*(x1^2 + x2^2 + x3^2 + x4^2)", &[("a", 1.0)])?).sample(100)?;
    /// assert_eq!(found.points.shape(), (100, 4));
    /// assert!((found.log_z - 2.0 * std::f64::consts::PI.ln()).abs() < 4.0 * found.log_z_error);
    /// # Ok::<(), asym::Error>(())
    /// ```
    pub fn sample(&self, count: usize) -> Result<super::ModelDraws> {
        Ok(self.0.simulation().draws(count)?)
    }

    /// [`Problem::simulate_with`] for any estimator. All estimators see the same data.
    pub fn simulate_by(&self, estimator: &Estimator, size: NoiseSize, n_data: usize, start: Start) -> Result<Fit> {
        Ok(self.0.simulation().simulate(estimator, size, n_data, start)?)
    }

    /// Fits the model to `observations` by NCE, and gives this problem at the estimate, and that fit. Where asym
    /// cannot integrate the model, the observations stand for its density, as in [`Problem::drawn_as`].
    ///
    /// ```
    /// use asym::{Gaussian, Nonlinearity, Observations, Problem, nalgebra::DMatrix};
    /// let observations = Observations::new(DMatrix::from_fn(200, 1, |row, _| 3.0 * (row as f64).sin()));
    /// let (problem, fit) = Problem::new(Gaussian::variance(1.0)?).at_estimate(&observations)?;
    /// let exact = Problem::new(Gaussian::variance(fit.estimate[0])?).predict(&Nonlinearity::Nce, 1.0)?;
    /// assert_eq!(problem.predict(&Nonlinearity::Nce, 1.0)?, exact);
    /// # Ok::<(), asym::Error>(())
    /// ```
    pub fn at_estimate(&self, observations: &Observations) -> Result<(Self, Fit)> {
        let (study, fit) = self.0.planning().at_estimate(observations)?;
        Ok((Self(study), fit))
    }

    /// This problem with `observations` taken for draws from the model at its true parameters. Predictions are then
    /// averages over them and over noise that asym draws, with the errors and the checks of a table.
    pub fn drawn_as(&self, observations: &Observations) -> Result<Self> {
        Ok(Self(self.0.planning().drawn_as(observations)?))
    }

    /// Draws `n_data` points and `n_data`/`gamma` noise points, and fits the model to them.
    ///
    /// ```
    /// use asym::{Gaussian, Nonlinearity, Problem, Start};
    /// let fit = Problem::new(Gaussian::variance(3.0)?).simulate(&Nonlinearity::Nce, 1.0, 5000, Start::Cold)?;
    /// assert!((fit.estimate[0] - 3.0).abs() < 4.0 * fit.std_error[0]);
    /// # Ok::<(), asym::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Failed`] if the fit does not converge, and [`Error::Unreliable`] if it does but theory
    /// says that it has no standard error.
    pub fn simulate(&self, nonlinearity: &Nonlinearity, gamma: f64, n_data: usize, start: Start) -> Result<Fit> {
        self.simulate_with(nonlinearity, NoiseSize::Ratio(gamma), n_data, start)
    }

    /// [`Problem::simulate`] with the noise sample's size given in another way.
    pub fn simulate_with(
        &self,
        nonlinearity: &Nonlinearity,
        size: NoiseSize,
        n_data: usize,
        start: Start,
    ) -> Result<Fit> {
        self.simulate_by(&nonlinearity.clone().into(), size, n_data, start)
    }

    /// Repeats [`Problem::simulate`] on all cores and compares the errors with the prediction.
    /// `on_fit` is called after each fit.
    pub fn verify(
        &self,
        nonlinearity: &Nonlinearity,
        gamma: f64,
        n_data: usize,
        replicates: usize,
        start: Start,
        on_fit: impl Fn() + Sync,
    ) -> Result<Verification> {
        self.verify_by(&nonlinearity.clone().into(), gamma, n_data, replicates, start, on_fit)
    }

    /// [`Problem::verify`] for any estimator.
    pub fn verify_by(
        &self,
        estimator: &Estimator,
        gamma: f64,
        n_data: usize,
        replicates: usize,
        start: Start,
        on_fit: impl Fn() + Sync,
    ) -> Result<Verification> {
        Ok(self.0.simulation().verify_by(estimator, gamma, n_data, replicates, start, on_fit)?.into())
    }

    /// Checks, without drawing anything, that samples of these sizes can be simulated and fitted.
    pub fn check_sizes(&self, n_data: usize, gamma: f64) -> Result<()> {
        Ok(self.0.simulation().check_sizes(n_data, gamma).map(drop)?)
    }
}

impl std::fmt::Debug for Problem {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Problem")
            .field("noise", &self.0.noise)
            .field("normalized", &self.0.normalized)
            .finish_non_exhaustive()
    }
}

//! The front door: a model, a noise and a method, and the questions one can ask about them.

mod design;
mod family;
mod ladder;
mod loss;
mod matrices;
mod moments;
mod observed;
mod planning;
mod predict;
mod rival_fits;
mod rivals;
mod simulate;

pub use family::{BestMember, Family};
pub use matrices::Matrices;

use crate::error::{Error, Result, refuse};
use crate::estimator::Rival;
use crate::integrate::estimate::Estimate;
use crate::integrate::{Integrator, Method, Settings};
use crate::limits;
use crate::model::Model;
use crate::model::capabilities::Identifiability;
use crate::noise::NoiseSpec;
use crate::nonlinearity::Nonlinearity;
use crate::nonlinearity::weight::Weight;
use crate::numeric::memo::{Lazy, Memo};
use crate::population::Population;
use crate::table::Table;
use crate::theory::loss::Loss;
use crate::theory::noise::Design;
use crate::theory::prediction::{Prediction, Split};
use std::sync::Arc;

#[derive(Clone)]
enum Subject {
    Model(Arc<Population>),
    Table(Arc<Table>),
}

/// Work that any number of questions share.
#[derive(Default)]
struct Shared {
    integrator: Lazy<Result<Arc<Integrator>>>,
    splits: Memo<WeightKey, Result<Arc<Split>>>,
    fisher: Lazy<Result<Arc<Estimate>>>,
    rivals: Memo<Rival, Result<Prediction>>,
    designs: Memo<WeightKey, Result<Arc<Design>>>,
}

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
pub struct Problem {
    subject: Subject,
    /// Observations that stand for the data density.
    stand_in: Option<Arc<planning::StandIn>>,
    /// `None` is the model's default, or the table's own.
    noise: Option<NoiseSpec>,
    normalized: bool,
    loss: Loss,
    ridge: f64,
    settings: Settings,
    shared: Arc<Shared>,
}

/// The kind of a weight and the bits of its numbers.
type WeightKey = (u8, Vec<u64>);

fn key(weight: &Weight) -> WeightKey {
    match weight {
        Weight::Power(exponent) => (0, vec![exponent.to_bits()]),
        Weight::Logistic(beta) => (1, vec![beta.to_bits()]),
        Weight::Polynomial(w) => (2, w.coefficients().iter().chain([&w.q_max()]).map(|c| c.to_bits()).collect()),
    }
}

impl Problem {
    /// The seed unless [`Problem::seed`] sets another.
    pub const DEFAULT_SEED: u64 = 2010;

    /// The Monte Carlo draws unless [`Problem::draws`] sets another number.
    pub const DEFAULT_DRAWS: u64 = crate::integrate::DEFAULT_DRAWS;

    /// A model at its true parameters, with c. The noise is a Gaussian with the data's mean and
    /// covariance, or independent units with the data's means if the model is binary.
    pub fn new(model: impl Model) -> Self {
        Self::from_model(Arc::new(model))
    }

    pub(crate) fn from_model(model: Arc<dyn Model>) -> Self {
        Self::of(Subject::Model(Population::new(model, None)))
    }

    /// A model given by samples at its true parameters.
    pub fn from_table(table: impl Into<Arc<Table>>) -> Self {
        Self::of(Subject::Table(table.into()))
    }

    fn of(subject: Subject) -> Self {
        let settings = Settings { method: Method::Auto, draws: None, seed: Self::DEFAULT_SEED };
        Self {
            subject,
            stand_in: None,
            noise: None,
            normalized: false,
            loss: Loss::Mse,
            ridge: 0.0,
            settings,
            shared: Arc::default(),
        }
    }

    fn changed(&self, change: impl FnOnce(&mut Self)) -> Self {
        let mut changed = Self { shared: Arc::default(), ..self.clone() };
        change(&mut changed);
        changed
    }

    /// This problem under another noise.
    #[must_use]
    pub fn noise(&self, noise: NoiseSpec) -> Self {
        self.changed(|problem| problem.noise = Some(noise))
    }

    /// This problem without the parameter c, as in Corollary 2, or with it.
    #[must_use]
    pub fn normalized(&self, normalized: bool) -> Self {
        self.changed(|problem| problem.normalized = normalized)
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
        self.changed(|problem| problem.loss = loss)
    }

    /// This problem with `ridge`·‖θ‖²/2 subtracted from the summed objective of its fits. c is not penalised, and
    /// predictions do not change.
    ///
    /// That gives an estimate where the data separate or parameters are redundant. Its errors show how the shrunk
    /// estimate varies between samples, and leave out its bias.
    #[must_use]
    pub fn ridge(&self, ridge: f64) -> Self {
        self.changed(|problem| problem.ridge = ridge)
    }

    /// The parameters of a model, and those of them that no ridge holds.
    fn parameter_counts(&self, population: &Population) -> Result<(usize, usize)> {
        population.check_size()?;
        let count = population.theta().len();
        Ok((count, if limits::within("the ridge", self.ridge, limits::RIDGE)? > 0.0 { 0 } else { count }))
    }

    /// This problem computed by another method.
    #[must_use]
    pub fn method(&self, method: Method) -> Self {
        self.changed(|problem| problem.settings.method = method)
    }

    /// This problem with another number of Monte Carlo draws.
    #[must_use]
    pub fn draws(&self, draws: u64) -> Self {
        self.changed(|problem| problem.settings.draws = Some(draws))
    }

    /// This problem with another seed. On one platform, the seed alone decides every random result.
    #[must_use]
    pub fn seed(&self, seed: u64) -> Self {
        self.changed(|problem| problem.settings.seed = seed)
    }

    /// The noise in use. A table has its own, which has no name.
    pub fn noise_spec(&self) -> Option<NoiseSpec> {
        self.noise.clone().or_else(|| self.model().map(NoiseSpec::default_for))
    }

    /// The names of the parameters, with the constant last unless the problem is normalized. It is
    /// called `c`, or `c_` if that name is taken.
    pub fn parameter_names(&self) -> Vec<String> {
        let names = match &self.subject {
            Subject::Model(population) => population.model.parameter_names(),
            Subject::Table(table) => table.names.clone(),
        };
        if self.normalized { names } else { crate::fit::with_constant(names) }
    }

    /// Checks, without integrating anything, that the noise suits the model and the nonlinearity, and
    /// that the numbers are in range. Every question does so too.
    pub fn check(&self, nonlinearity: &Nonlinearity, gamma: f64) -> Result<()> {
        let weight = nonlinearity.weight(gamma)?;
        if self.has_optimal_noise() {
            self.check_designable(&weight, gamma)?;
        }
        self.check_loss()?;
        self.check_noise()
    }

    fn check_noise(&self) -> Result<()> {
        match (&self.subject, &self.noise) {
            (Subject::Model(population), Some(noise)) => noise.check_for(&*population.model),
            (_, None | Some(NoiseSpec::Optimal)) => Ok(()),
            (Subject::Table(_), Some(noise)) => {
                refuse!("a table fixes its noise, so '{noise}' does not apply; export a table under that noise")
            }
        }
    }

    pub(crate) fn model(&self) -> Option<&dyn Model> {
        match &self.subject {
            Subject::Model(population) => Some(&*population.model),
            Subject::Table(_) => None,
        }
    }

    /// The model, for a `task` that a table cannot do.
    pub(crate) fn population(&self, task: &str) -> Result<&Arc<Population>> {
        match &self.subject {
            Subject::Model(population) => Ok(population),
            Subject::Table(_) => refuse!("a table has no density to {task}; give the model with --log-density"),
        }
    }

    fn has_optimal_noise(&self) -> bool {
        matches!(self.noise, Some(NoiseSpec::Optimal))
    }

    fn check_has_parameters(&self) -> Result<()> {
        if !self.vouches_for_itself() && self.parameter_names().is_empty() {
            refuse!("without c this model has no parameter; leave out --normalized, or add one");
        }
        Ok(())
    }

    /// Refuses a model too large for full matrices.
    fn check_size(&self) -> Result<()> {
        match &self.subject {
            Subject::Model(population) => population.check_size(),
            Subject::Table(_) => Ok(()),
        }
    }

    fn identifiability(&self) -> Identifiability {
        self.model().map_or(Identifiability::Unknown, |model| model.capabilities().identifiability())
    }

    /// Whether the model itself says if it is identified, so that nothing need be checked numerically.
    fn vouches_for_itself(&self) -> bool {
        self.identifiability() != Identifiability::Unknown
    }

    /// Fails if the model knows that it is not identified.
    fn check_identifiable(&self) -> Result<()> {
        match self.identifiability() {
            Identifiability::Unidentified(reason) => Err(Error::Singular(reason.into())),
            _ => Ok(()),
        }
    }

    fn integrator(&self) -> Result<Arc<Integrator>> {
        self.shared.integrator.get((), || {
            self.check_noise()?;
            self.check_loss()?;
            let integrator = match (&self.subject, self.noise_spec()) {
                (Subject::Table(table), _) if table.lacks_scores && (self.normalized || self.has_optimal_noise() || self.loss == Loss::Kl) => refuse!(
                    "some data rows with an infinite log_ratio have no scores, and this question needs the scores of all data; fill them in"
                ),
                (Subject::Table(table), _) => Integrator::for_table(table.clone(), self.settings)?,
                (Subject::Model(population), noise) => match (&self.stand_in, noise.unwrap_or(NoiseSpec::Data)) {
                    (Some(stand_in), noise) => stand_in.integrator(population, &noise, self.settings)?,
                    (None, noise) => Integrator::for_model(population, &noise, self.settings)?,
                },
            };
            self.check_has_parameters()?;
            if let Subject::Model(population) = &self.subject
                && self.normalized && self.stand_in.is_none()
                && !self.vouches_for_itself()
                && population.normalizer()?.mean_score.is_none()
            {
                refuse!("the score has no mean, so log Z has no derivative; leave out --normalized");
            }
            self.check_identifiable()?;
            Ok(Arc::new(integrator))
        })
    }
}

impl std::fmt::Debug for Problem {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Problem")
            .field("noise", &self.noise)
            .field("normalized", &self.normalized)
            .finish_non_exhaustive()
    }
}

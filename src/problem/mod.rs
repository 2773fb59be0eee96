//! The front door: a model, a noise and a method, and the questions one can ask about them.

mod conditional;
mod design;

mod family;
mod fitting;
mod loss;
mod matrices;
mod moments;

mod planning;

mod predict;
mod public;
mod ranking;

mod rivals;
mod simulate;

pub use conditional::RowDesign;
pub use family::{BestMember, Family};
pub use matrices::Matrices;
pub use public::Problem;
pub use simulate::ModelDraws;

use crate::error::{Refusal, Result, refuse, rule_out};
use crate::estimator::{Estimator, Rival};
use crate::fit::likelihood::Optimism;
use crate::fit::no_common_constant;
use crate::fit::row_checks::is_affordable;
use crate::integrate::estimate::Estimate;
use crate::integrate::{Integrator, Method, Settings};
use crate::ladder::Path;
use crate::message::{Action, Flag, leave_out};
use crate::model::Model;
use crate::model::capabilities::Identifiability;
use crate::noise::listing::Kind;
use crate::noise::{Noise, NoiseSpec};
use crate::nonlinearity::Nonlinearity;
use crate::nonlinearity::weight::Weight;
use crate::numeric::memo::{Lazy, Memo};
use crate::population::Population;
use crate::population::conditional::{RowLaws, row_cost};
use crate::population::ensemble::Effort;
use crate::sample::observations::Observations;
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
    row_noise: Lazy<Result<Arc<dyn Noise>>>,
}

/// What a [`Problem`] holds. Its refusals are not yet worded, so that a report can put them in its front end's words.
#[derive(Clone)]
pub struct Study {
    subject: Subject,
    /// Observations that stand for the data density.
    stand_in: Option<Arc<planning::StandIn>>,
    /// For a model with covariates, their rows, and its laws there. Those outlast a change of the noise or of the loss.
    design: Option<Arc<RowDesign>>,
    row_laws: Arc<Lazy<Result<Arc<RowLaws>>>>,
    /// `None` is the model's default, or the table's own.
    noise: Option<NoiseSpec>,
    normalized: bool,
    loss: Loss,
    optimism: Optimism,
    ridge: f64,
    /// What the ridge adds to the diagonal of 𝓘, in a plan from observations.
    penalty: f64,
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

impl Study {
    pub fn new(model: impl Model) -> Self {
        Self::from_model(Arc::new(model))
    }

    pub(crate) fn from_model(model: Arc<dyn Model>) -> Self {
        Self { normalized: model.covariates() > 0, ..Self::of(Subject::Model(Population::new(model, None))) }
            .with_effort()
    }

    pub fn from_table(table: impl Into<Arc<Table>>) -> Self {
        Self::of(Subject::Table(table.into()))
    }

    fn of(subject: Subject) -> Self {
        let settings = Settings { method: Method::Auto, draws: None, seed: Problem::DEFAULT_SEED, is_search: false };
        Self {
            subject,
            stand_in: None,
            design: None,
            row_laws: Arc::default(),
            noise: None,
            normalized: false,
            loss: Loss::Mse,
            optimism: Optimism::default(),
            ridge: 0.0,
            penalty: 0.0,
            settings,
            shared: Arc::default(),
        }
    }

    fn changed(&self, change: impl FnOnce(&mut Self)) -> Self {
        let mut changed = Self { shared: Arc::default(), ..self.clone() };
        change(&mut changed);
        changed
    }

    /// With a model that draws from itself as the settings say.
    fn with_effort(mut self) -> Self {
        self.row_laws = Arc::default();
        if let Subject::Model(population) = &mut self.subject {
            *population = population.with_effort(Effort { seed: self.settings.seed, draws: self.settings.draws });
        }
        self
    }

    /// Draws from a sampled model now, so that parallel questions do not each do so.
    pub(crate) fn prepare(&self) {
        if let Subject::Model(population) = &self.subject
            && self.stand_in.is_none()
        {
            let _ = population.is_sampled().then(|| population.normalizer());
        }
    }

    pub(crate) fn is_sampled(&self) -> bool {
        matches!(&self.subject, Subject::Model(population) if population.is_sampled())
    }

    pub fn noise(&self, noise: NoiseSpec) -> Self {
        self.changed(|problem| problem.noise = Some(noise))
    }

    /// A model with covariates never has c.
    pub fn normalized(&self, normalized: bool) -> Self {
        self.changed(|problem| problem.normalized = normalized || self.has_covariates())
    }

    pub fn design(&self, rows: &Observations) -> Result<Self> {
        let design = Arc::new(RowDesign::new(&*self.member("evaluate at a design")?.model, rows)?);
        Ok(self.changed(|problem| (problem.design, problem.row_laws) = (Some(design), Arc::default())))
    }

    pub(crate) fn has_covariates(&self) -> bool {
        self.model().is_some_and(|model| model.covariates() > 0)
    }

    /// Whether it has covariates, and too many responses to integrate for each row.
    pub(crate) fn samples_rows(&self) -> bool {
        self.has_covariates() && self.model().and_then(row_cost).is_none()
    }

    pub(crate) fn has_items(&self) -> bool {
        self.model().is_some_and(|model| model.space().kind() == Kind::Levels)
    }

    /// For so many rows, unless it is NCE. Items get pseudo-likelihood. With covariates it is maximum likelihood where each row can be
    /// integrated, and otherwise ranking.
    pub(crate) fn usual_estimator(&self, rows: usize) -> Option<Estimator> {
        match self.model()? {
            _ if self.has_items() => Some(Rival::PseudoLikelihood.into()),
            model if model.covariates() == 0 => None,
            model if is_affordable(model, rows) => Some(Rival::MaximumLikelihood.into()),
            _ => Some(Estimator::Ranking),
        }
    }

    pub fn loss(&self, loss: Loss) -> Self {
        self.changed(|problem| problem.loss = loss)
    }

    pub fn ridge(&self, ridge: f64) -> Self {
        self.changed(|problem| problem.ridge = ridge)
    }

    pub fn likelihood(&self, is_asked: bool) -> Self {
        self.changed(|problem| problem.optimism = if is_asked { Optimism::Always } else { Optimism::IfCheap })
    }

    pub fn method(&self, method: Method) -> Self {
        self.changed(|problem| problem.settings.method = method)
    }

    pub fn draws(&self, draws: u64) -> Self {
        self.changed(|problem| problem.settings.draws = Some(draws)).with_effort()
    }

    pub fn seed(&self, seed: u64) -> Self {
        self.changed(|problem| problem.settings.seed = seed).with_effort()
    }

    pub fn noise_spec(&self) -> Option<NoiseSpec> {
        self.noise.clone().or_else(|| self.model().map(NoiseSpec::default_for))
    }

    pub fn parameter_names(&self) -> Vec<String> {
        let names = match &self.subject {
            Subject::Model(population) => population.model.parameter_names(),
            Subject::Table(table) => table.names.clone(),
        };
        if self.normalized { names } else { crate::fit::with_constant(names) }
    }

    pub fn check(&self, nonlinearity: &Nonlinearity, gamma: f64) -> Result<()> {
        let weight = nonlinearity.weight(gamma)?;
        if self.has_optimal_noise() {
            self.noise_design().check_designable(&weight, gamma)?;
        }
        self.losses().check_loss()?;
        self.check_noise()
    }

    fn check_noise(&self) -> Result<()> {
        match (&self.subject, &self.noise) {
            (Subject::Model(population), Some(noise)) => noise.check_for(&*population.model),
            (_, None | Some(NoiseSpec::Optimal)) => Ok(()),
            (Subject::Table(_), Some(noise)) => {
                refuse!("a table fixes its noise, so '{noise}' does not apply"; "export a table under that noise")
            }
        }
    }

    pub(crate) fn model(&self) -> Option<&dyn Model> {
        match &self.subject {
            Subject::Model(population) => Some(&*population.model),
            Subject::Table(_) => None,
        }
    }

    /// The model's one density, for a `task` that needs such.
    pub(crate) fn population(&self, task: &str) -> Result<&Arc<Population>> {
        if self.has_covariates() {
            rule_out!("a model with covariates has no single density to {task}"; Action::Run("compare").after("for its estimators, see"));
        }
        self.member(task)
    }

    /// The model at its parameters, for a `task` that a table cannot do.
    pub(crate) fn member(&self, task: &str) -> Result<&Arc<Population>> {
        match &self.subject {
            Subject::Model(population) => Ok(population),
            Subject::Table(_) => {
                refuse!("a table has no density to {task}"; Flag::LogDensity.given("give the model with"))
            }
        }
    }

    pub fn path(&self) -> Result<Path> {
        let population = self.population("put states between")?;
        if self.has_optimal_noise() {
            refuse!("the best noise for log Z alone is the model itself"; "give the noise that you can sample");
        }
        self.check_noise()?;
        Path::new(population, &self.noise_spec().unwrap_or(NoiseSpec::Data), self.settings.seed)
    }

    /// Whether there is a parameter besides c.
    pub(crate) fn has_theta(&self) -> bool {
        self.vouches_for_itself() || self.parameter_names().len() > usize::from(!self.normalized)
    }

    pub(crate) fn at_parameters(&self, theta: &[f64]) -> Result<Self> {
        let population = Population::at(&self.member("evaluate at other parameters")?.model, theta.to_vec())?;
        Ok(self.changed(|problem| problem.subject = Subject::Model(population)).with_effort())
    }

    pub(crate) fn rests_on_observations(&self) -> bool {
        self.stand_in.is_some()
    }

    fn has_optimal_noise(&self) -> bool {
        matches!(self.noise, Some(NoiseSpec::Optimal))
    }

    fn check_has_parameters(&self) -> Result<()> {
        if !self.vouches_for_itself() && self.parameter_names().is_empty() {
            refuse!("without c this model has no parameter"; leave_out(&[Flag::Normalized]), "add one");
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
            Identifiability::Unidentified(reason) => Err(Refusal::Singular(reason.into())),
            _ => Ok(()),
        }
    }

    fn integrator(&self) -> Result<Arc<Integrator>> {
        self.shared.integrator.get((), || {
if self.has_covariates() { return Err(no_common_constant()); }
            self.check_noise()?;
            self.losses().check_loss()?;
            let integrator = match (&self.subject, self.noise_spec()) {
                (Subject::Table(table), _) if table.lacks_scores && (self.normalized || self.has_optimal_noise() || self.loss == Loss::Kl) => refuse!(
                    "some data rows with an infinite log_ratio have no scores, and this question needs the scores of all data";
                    "fill them in"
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
                refuse!("the score has no mean, so log Z has no derivative"; leave_out(&[Flag::Normalized]));
            }
            self.check_identifiable()?;
            Ok(Arc::new(integrator))
        })
    }
}

/// Each job that a study does is a type of its own, in its own file.
impl Study {
    pub fn losses(&self) -> loss::Losses<'_> {
        loss::Losses { study: self }
    }

    pub fn expectations(&self) -> moments::Expectations<'_> {
        moments::Expectations { study: self }
    }

    pub fn noise_design(&self) -> design::NoiseDesign<'_> {
        design::NoiseDesign { study: self }
    }

    pub fn family_search(&self) -> family::FamilySearch<'_> {
        family::FamilySearch { study: self }
    }

    pub fn rivals(&self) -> rivals::Rivals<'_> {
        rivals::Rivals { study: self }
    }

    pub fn fitting(&self) -> fitting::Fitting<'_> {
        fitting::Fitting { study: self }
    }

    pub fn simulation(&self) -> simulate::Simulation<'_> {
        simulate::Simulation { study: self }
    }

    pub fn conditional(&self) -> conditional::Conditional<'_> {
        conditional::Conditional { study: self }
    }

    pub fn planning(&self) -> planning::Planning<'_> {
        planning::Planning { study: self }
    }
}

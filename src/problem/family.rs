//! The best member of a family of noises that are easy to sample.

use super::Study;
use crate::error::{Refusal, Result, refuse};
use crate::integrate::Method;
use crate::message::Flag;
use crate::model::Model;
use crate::model::capabilities::NoiseFamily;
use crate::noise::NoiseSpec;
use crate::noise::listing::Kind;
use crate::noise::search_axis::SearchAxis;
use crate::nonlinearity::Nonlinearity;
use crate::numeric::global_search::{Range, minima};
use crate::theory::prediction::Prediction;
use nalgebra::DVector;

/// How far a parameter is searched where draws are reweighted to it. That is two standard errors of one observation.
const REWEIGHTED: f64 = 2.8;

/// A parametric family of noises, with the range that is searched.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Family {
    /// [`NoiseSpec::Gaussian`], with scales from 1/50 to 50.
    Gaussian,
    /// [`NoiseSpec::GenGauss`], with shapes from 1/4 to 16 and scales from 1/10 to 10.
    GenGauss,
    /// [`NoiseSpec::Model`]: the model's own densities.
    Model,
}

/// The best noise in a [`Family`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct BestMember {
    /// The noise.
    pub noise: NoiseSpec,
    /// The ratio that was given, or the best one.
    pub gamma: f64,
    /// What the noise attains at that ratio.
    pub prediction: Prediction,
    /// Whether the noise lies on the edge of the searched range, so that a better one may lie beyond.
    pub on_edge: bool,
    /// The other local optima, each with its trace.
    pub other_optima: Vec<(NoiseSpec, f64)>,
}

/// The best noise within a family.
#[derive(Clone, Copy)]
pub struct FamilySearch<'a> {
    pub(super) study: &'a Study,
}

impl FamilySearch<'_> {
    pub fn best_member(&self, family: Family, nonlinearity: &Nonlinearity, gamma: f64) -> Result<BestMember> {
        self.search(family, |problem| problem.predict(nonlinearity, gamma).map(|found| (found.trace, gamma, found)))
    }

    pub fn best_member_and_ratio(
        &self,
        family: Family,
        nonlinearity: &Nonlinearity,
        data_cost: f64,
    ) -> Result<BestMember> {
        self.search(family, |problem| {
            problem.best_ratio(nonlinearity, data_cost).map(|best| (best.scaled_mse, best.gamma, best.prediction))
        })
    }

    /// `assess` gives the cost, γ and the prediction under one noise.
    fn search(
        &self,
        family: Family,
        assess: impl Fn(&Study) -> Result<(f64, f64, Prediction)> + Sync,
    ) -> Result<BestMember> {
        let population = self.study.population("compare with another noise")?;
        let (base, axes) = self.axes(family, &*population.model)?;
        let member = |point: &[f64]| {
            axes.iter().zip(point).try_fold(base.clone(), |noise, (axis, &t)| noise.with(&axis.key, (axis.value)(t)))
        };
        if family != Family::Model
            && !self.study.vouches_for_itself()
            && (population.fits_grid() || self.is_reweighted())
            && population.normalizer().is_ok()
            && matches!(population.mean_and_covariance(), Err(Refusal::Input(_)))
        {
            refuse!("the data have no finite variance for that family to match"; Flag::Family.set_to("use", "model"));
        }
        let nearest = self.study.noise(member(&vec![0.0; axes.len()])?);
        let at_nearest = match assess(&nearest) {
            Err(error @ (Refusal::Input(_) | Refusal::Singular(_))) => return Err(error),
            other => other,
        };
        let typical = member(&vec![0.1; axes.len()])?;
        let on_grid = population.fits_grid() && matches!(population.model.capabilities().transform(&typical), Ok(None));
        let costly = nearest.integrator()?.method() == Method::MonteCarlo || (on_grid && population.dim() > 1);
        let coarseness = if costly { 2.0 } else { 1.0 };
        let ranges: Vec<Range> =
            axes.iter().map(|axis| Range { step: coarseness * axis.range.step, ..axis.range }).collect();
        let rough = self.study.changed(|problem| problem.settings.is_search = at_nearest.is_ok());
        let log_cost = |noise: NoiseSpec| assess(&rough.noise(noise)).map_or(f64::INFINITY, |found| found.0.ln());
        let found =
            minima(|point| member(point).map_or(f64::INFINITY, log_cost), &ranges, if costly { 1e-3 } else { 1e-8 });
        let is_on_edge = |point: &[f64]| ranges.iter().zip(point).any(|(range, &x)| range.is_edge(x));
        let candidates = found.iter().enumerate().filter(|(rank, minimum)| *rank == 0 || !is_on_edge(&minimum.point));
        let mut members = candidates.map(|(_, minimum)| {
            let exact = member(&minimum.point)?;
            // The minimum is flat, so further digits are noise, unless dropping them costs something.
            let round = |value: f64| format!("{value:.*e}", if costly { 3 } else { 6 }).parse().unwrap_or(value);
            let short =
                exact.keys().into_iter().try_fold(base.clone(), |noise, (key, value)| noise.with(key, round(value)))?;
            let noise =
                if log_cost(short.clone()) < minimum.cost + if costly { 1e-5 } else { 1e-10 } { short } else { exact };
            let (_, gamma, prediction) = assess(&self.study.noise(noise.clone()))?;
            let on_edge = is_on_edge(&minimum.point);
            Ok(BestMember { noise, gamma, prediction, on_edge, other_optima: Vec::new() })
        });
        let Some(best): Option<Result<BestMember>> = members.next() else {
            return Err(at_nearest.err().unwrap_or_else(crate::error::overflow));
        };
        let other_optima = members.flatten().map(|other| (other.noise, other.prediction.trace)).collect();
        Ok(BestMember { other_optima, ..best? })
    }

    fn axes(&self, family: Family, model: &dyn Model) -> Result<(NoiseSpec, Vec<SearchAxis>)> {
        Ok(match family {
            Family::Gaussian | Family::GenGauss if model.space().kind() != Kind::Real => {
                refuse!("that family is continuous, but the model is {}", model.space().kind().in_words(); Flag::Family.set_to("use", "model"))
            }
            Family::Gaussian => {
                (NoiseSpec::Gaussian { scale: 1.0 }, vec![SearchAxis::logarithmic("scale", 1.0, (0.02, 50.0), 0.15)])
            }
            Family::GenGauss => {
                let shape = SearchAxis::logarithmic("shape", model.capabilities().source_shape(), (0.25, 16.0), 0.35);
                (
                    NoiseSpec::GenGauss { shape: 2.0, scale: 1.0 },
                    vec![shape, SearchAxis::logarithmic("scale", 1.0, (0.1, 10.0), 0.3)],
                )
            }
            Family::Model => (NoiseSpec::Model(Vec::new()), self.model_axes(model)?),
        })
    }

    /// Whether the model's own draws give each member's log Z.
    fn is_reweighted(&self) -> bool {
        self.study.is_sampled() && !self.study.rests_on_observations()
    }

    fn model_axes(&self, model: &dyn Model) -> Result<Vec<SearchAxis>> {
        match model.capabilities().noise_family() {
            NoiseFamily::Refused(reason) => Err(Refusal::Input(reason)),
            NoiseFamily::Sole(axis) => Ok(vec![axis]),
            NoiseFamily::Tempered if self.is_reweighted() => {
                let (fisher, theta) =
                    (self.study.noise(NoiseSpec::Data).expectations().fisher()?, DVector::from_vec(model.parameters()));
                let unit = (0.25 / theta.dot(&(fisher.value.score_covariance() * &theta)).sqrt()).min(0.4);
                Ok(vec![SearchAxis::new("theta", (-REWEIGHTED, REWEIGHTED, 0.25), move |t| 1.0 + unit * t.sinh())])
            }
            NoiseFamily::Tempered => Ok(vec![SearchAxis::new("theta", (-3.0, 3.0, 0.25), |t| 1.0 + t)]),
            NoiseFamily::Parameters => self.parameter_axes(model),
        }
    }

    fn parameter_axes(&self, model: &dyn Model) -> Result<Vec<SearchAxis>> {
        let (names, theta) = (model.parameter_names(), model.parameters());
        if !(1..=8).contains(&names.len()) {
            refuse!(
                "the family 'model' needs 1 to 8 parameters, not {}", names.len(); Flag::Family.set_to("use", "gaussian"), Flag::Family.set_to("", "gengauss")
            );
        }
        // Each parameter moves in units of what one observation can resolve.
        let fisher = self.study.noise(NoiseSpec::Data).expectations().fisher()?;
        self.study.expectations().check_identified(&fisher)?;
        let reach = if self.is_reweighted() { REWEIGHTED } else { 6.0 };
        let axis = |(k, name): (usize, &String)| {
            let (centre, unit) = (theta[k], 0.25 / fisher.value.matrices[0][(k, k)].sqrt());
            SearchAxis::new(
                if names.len() == 1 { "theta" } else { name },
                (-reach, reach, 0.25 * names.len().min(2) as f64),
                move |t| centre + unit * t.sinh(),
            )
        };
        Ok(names.iter().enumerate().map(axis).collect())
    }
}

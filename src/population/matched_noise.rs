//! Turns the name of a noise into a density, given what is known about the data.

use super::Population;
use super::conditional::{Distinct, Options, RowLaws};
use super::frozen::Frozen;
use super::member::Member;
use super::row_noise::Marginal;
use crate::error::{Refusal, Result, refuse};
use crate::message::{Flag, message};
use crate::model::{Model, member_parameters, responses};
use crate::noise::catalogue::{self};
use crate::noise::linear::Linear;
use crate::noise::listing::{Data, Imitation, Kind, Points, Values};
use crate::noise::regression;
use crate::noise::source::Source;
use crate::noise::{Noise, NoiseSpec};
use crate::numeric::batch::Batch;
use crate::numeric::linear::{RANK_THRESHOLD, invert_positive};
use crate::sample::{MeanAndCovariance, moments_of};
use nalgebra::{DMatrix, DVector};
use std::sync::Arc;

/// What a noise is matched to.
pub enum Reference<'a> {
    Truth(&'a Arc<Population>),
    Observations(&'a Arc<dyn Model>, &'a [Batch]),
}

impl Reference<'_> {
    fn model(&self) -> &Arc<dyn Model> {
        match self {
            Self::Truth(population) => &population.model,
            Self::Observations(model, _) => model,
        }
    }
}

fn values(model: &dyn Model) -> Values {
    let space = model.space();
    Values { kind: space.kind(), has_covariates: model.covariates() > 0, ends: space.ranges() }
}

impl Data for Reference<'_> {
    fn dim(&self) -> usize {
        responses(&**self.model())
    }

    fn values(&self) -> Values {
        values(&**self.model())
    }

    fn own_noise(&self, imitation: Imitation) -> Result<Arc<dyn Noise>> {
        self.model().space().noise(imitation, self)
    }

    fn size(&self) -> f64 {
        match self {
            Self::Truth(_) => f64::INFINITY,
            Self::Observations(_, data) => data.iter().map(Batch::len).sum::<usize>() as f64,
        }
    }

    fn mean(&self) -> Result<DVector<f64>> {
        match self {
            Self::Truth(population) => population.mean(),
            Self::Observations(_, data) => Ok(moments_of(data).0),
        }
    }

    fn moments(&self) -> Result<MeanAndCovariance> {
        match self {
            Self::Truth(population) => population.mean_and_covariance(),
            Self::Observations(_, data) => Ok(moments_of(data)),
        }
    }

    fn has_negative_counts(&self) -> Result<bool> {
        Ok(match self {
            Self::Truth(population) => population.has_negative_counts()?,
            Self::Observations(model, data) => {
                data.iter().any(|batch| (0..model.dim()).any(|axis| batch.row(axis).iter().any(|&x| x < 0.0)))
            }
        })
    }

    fn points(&self) -> Result<Points<'_>> {
        match self {
            Self::Truth(population) => {
                population.states().map(|(points, probabilities)| (points.into(), Some(probabilities)))
            }
            Self::Observations(_, data) => Ok(((*data).into(), None)),
        }
    }
}

impl Reference<'_> {
    /// The data's mean, and a matrix that maps uncorrelated coordinates of unit variance to the data.
    fn colouring(&self) -> Result<MeanAndCovariance> {
        let capabilities = self.model().capabilities();
        if let (Self::Truth(_), Some(mixing)) = (self, capabilities.mixing()) {
            return Ok((DVector::zeros(mixing.nrows()), mixing));
        }
        let (mean, covariance) = self.moments()?;
        let full_rank = invert_positive(&covariance, RANK_THRESHOLD).is_some();
        let factor = match self {
            Self::Observations(_, data) => capabilities.estimate_mixing(data, covariance),
            Self::Truth(_) => covariance.cholesky().map(|factors| factors.l()),
        };
        let Some(factor) = factor.filter(|_| full_rank) else {
            refuse!(
                "the data's covariance is singular: a variable is constant or a combination of the others"; "remove it"
            );
        };
        Ok((mean, factor))
    }
}

impl NoiseSpec {
    pub(crate) fn default_for(model: &dyn Model) -> Self {
        if (regression::LISTING.suits)(&values(model)) {
            regression::LISTING.spec
        } else {
            model.space().noises().remove(0)
        }
    }

    /// Refuses a noise that does not apply to the model.
    pub(crate) fn check_for(&self, model: &dyn Model) -> Result<()> {
        self.check()?;
        model.capabilities().check_noise(self)?;
        let (kind, suitable) = (model.space().kind(), model.space().suitable_noises());
        match self {
            Self::Gaussian { .. } | Self::Isotropic { .. } | Self::GenGauss { .. } if kind != Kind::Real => {
                refuse!("noise '{self}' is continuous, but the model is {}", kind.in_words(); format!("use {suitable}"))
            }
            Self::Custom(noise) if ![model.dim(), responses(model)].contains(&noise.dim()) => {
                refuse!("the noise has {} dimensions and the model {}", noise.dim(), responses(model); "make them equal")
            }
            Self::Model(values) => member_parameters(model, values).map(drop),
            _ => match self.listing().filter(|listing| !(listing.suits)(&values(model))) {
                Some(listing) => {
                    let refusal = Refusal::Input(
                        message!("noise '{self}' is for {}", listing.purpose; format!("use {suitable}")),
                    );
                    let suits_counts =
                        kind == Kind::Real && (listing.suits)(&Values { kind: Kind::Counts, ..values(model) });
                    Err(if suits_counts {
                        refusal.or(Flag::Integer.given("for a formula on whole numbers give"))
                    } else {
                        refusal
                    })
                }
                None => Ok(()),
            },
        }
    }

    fn lacks_true_density(&self, model: &dyn Model) -> Refusal {
        Refusal::Input(message!(
            "noise '{self}' needs the true density, which observations do not give";
            format!("use {}", Self::default_for(model))
        ))
    }

    /// For a model with covariates, matched to these whole points.
    fn build_for_rows(&self, model: &Arc<dyn Model>, points: &[Batch]) -> Result<Arc<dyn Noise>> {
        let count = responses(&**model);
        match self {
            Self::Model(values) => {
                let laws = RowLaws::new(model, &member_parameters(&**model, values)?, points, Options::default());
                let checked = laws.and_then(|laws| laws.totals(&Distinct::new(points, None, count)).map(|_| laws));
                Ok(Arc::new(
                    checked.map_err(|error| Refusal::Input(error.message().within(&format!("noise '{self}'"))))?,
                ))
            }
            Self::Custom(noise) if noise.dim() == model.dim() => Ok(noise.clone()),
            Self::Listed(name) if *name == regression::LISTING.name => {
                (regression::LISTING.build)(&Reference::Observations(model, points))
            }
            Self::Data | Self::Optimal => Err(self.lacks_true_density(&**model)),
            _ => {
                let marginal = Frozen::model(model, &[], &vec![0.0; model.covariates()]);
                let of_responses = Vec::from_iter(points.iter().map(|batch| batch.with_rows(count)));
                Ok(Arc::new(Marginal(
                    self.build(&Reference::Observations(&marginal, &of_responses), true)?,
                    model.dim(),
                )))
            }
        }
    }

    /// The density. With `sampled` false its sampler may do nothing, which saves preparing one.
    pub(crate) fn build(&self, reference: &Reference, sampled: bool) -> Result<Arc<dyn Noise>> {
        let model = reference.model();
        let dim = model.dim();
        self.check_for(&**model)?;
        if let (Reference::Observations(_, points), 1..) = (reference, model.covariates()) {
            return self.build_for_rows(model, points);
        }
        let whitened = |shape: f64, scale: f64| -> Result<Arc<dyn Noise>> {
            let (mean, factor) = reference.colouring()?;
            Ok(Arc::new(Linear::new(Source::new("the noise's shape", shape)?, mean, factor * scale)?))
        };
        Ok(match (self, reference) {
            (Self::Gaussian { scale }, _) => whitened(2.0, *scale)?,
            (Self::GenGauss { shape, scale }, _) => whitened(*shape, *scale)?,
            (Self::Isotropic { mean, sd }, _) => {
                let mean = match mean {
                    Some(mean) => DVector::repeat(dim, *mean),
                    None => reference.moments()?.0,
                };
                let factor = match sd {
                    Some(sd) => DMatrix::identity(dim, dim) * *sd,
                    None => DMatrix::from_diagonal(&reference.moments()?.1.diagonal().map(f64::sqrt)),
                };
                Arc::new(Linear::new(Source::new("the noise's shape", 2.0)?, mean, factor)?)
            }
            (Self::Model(values), _) => {
                let theta = member_parameters(&**model, values)?;
                let population = match reference {
                    Reference::Truth(population) => population.member(theta),
                    Reference::Observations(..) => Population::at(model, theta),
                };
                Arc::new(population.and_then(|population| Member::new(population, sampled)).map_err(
                    |error| match error {
                        Refusal::Input(message) => Refusal::Input(message.within(&format!("noise '{self}'"))),
                        other => other,
                    },
                )?)
            }
            (Self::Data, Reference::Truth(population)) => Arc::new(Member::new(Arc::clone(population), sampled)?),
            (Self::Data | Self::Optimal, _) => return Err(self.lacks_true_density(&**model)),
            (Self::Custom(noise), _) => noise.clone(),
            _ => match self.listing() {
                Some(listing) => (listing.build)(reference)?,
                None => refuse!("unknown noise '{self}'"; format!("use one of {}", catalogue::names())),
            },
        })
    }
}

//! Turns the name of a noise into a density, given what is known about the data.

use super::binary::Independent;
use super::linear::Linear;
use super::member::Member;
use super::{Noise, NoiseSpec};
use crate::error::{Result, refuse};
use crate::model::source::Source;
use crate::model::{Boltzmann, Domain, Gaussian, Ica, Model, downcast};
use crate::numeric::batch::Batch;
use crate::population::{MeanAndCovariance, Population, moments_of};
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

    fn moments(&self) -> Result<MeanAndCovariance> {
        match self {
            Self::Truth(population) => population.mean_and_covariance(),
            Self::Observations(_, data) => Ok(moments_of(data)),
        }
    }

    /// The data's mean, and a matrix that maps uncorrelated coordinates of unit variance to the data.
    fn colouring(&self) -> Result<MeanAndCovariance> {
        let ica = downcast::<Ica>(&**self.model());
        if let (Some(ica), Self::Truth(_)) = (ica, self) {
            return Ok((DVector::zeros(ica.dim()), ica.mixing.matrix().into_owned()));
        }
        let (mean, covariance) = self.moments()?;
        let full_rank = crate::numeric::linear::invert_positive(&covariance, 1e-12).is_some();
        let factor = match (ica, self) {
            (Some(ica), Self::Observations(_, data)) => ica
                .cold_start(data)
                .and_then(|rows| DMatrix::from_row_slice(mean.len(), mean.len(), &rows).try_inverse()),
            _ => covariance.cholesky().map(|factors| factors.l()),
        };
        let Some(factor) = factor.filter(|_| full_rank) else {
            refuse!(
                "the data's covariance is singular: a variable is constant or a combination of the others; remove it"
            );
        };
        Ok((mean, factor))
    }
}

impl NoiseSpec {
    pub(crate) fn default_for(model: &dyn Model) -> Self {
        if model.domain() == Domain::Binary { Self::Independent } else { Self::Gaussian { scale: 1.0 } }
    }

    /// Refuses a noise that does not apply to the model.
    pub(crate) fn check_for(&self, model: &dyn Model) -> Result<()> {
        self.check()?;
        let (binary, ica) = (model.domain() == Domain::Binary, downcast::<Ica>(model).is_some());
        match self {
            Self::Gaussian { .. } | Self::Isotropic { .. } | Self::GenGauss { .. } if binary => {
                refuse!("noise '{self}' is continuous, but the model is binary; use independent or uniform")
            }
            Self::Independent | Self::Uniform if !binary => {
                refuse!("noise '{self}' is for binary models; use gaussian or gengauss")
            }
            Self::Isotropic { .. } | Self::Model(_) if ica => {
                refuse!("noise '{self}' does not apply to ICA; use gaussian:scale=S or gengauss:shape=B,scale=S")
            }
            Self::Custom(noise) if noise.dim() != model.dim() => {
                refuse!("the noise has {} dimensions and the model {}; make them equal", noise.dim(), model.dim())
            }
            Self::Model(values) => member_parameters(model, values).map(drop),
            _ => Ok(()),
        }
    }

    /// The density. With `sampled` false its sampler may do nothing, which saves preparing one.
    pub(crate) fn build(&self, reference: &Reference, sampled: bool) -> Result<Arc<dyn Noise>> {
        let model = reference.model();
        let dim = model.dim();
        self.check_for(&**model)?;
        let whitened = |shape: f64, scale: f64| -> Result<Arc<dyn Noise>> {
            let (mean, factor) = reference.colouring()?;
            Ok(Arc::new(Linear::new(Source::new("the noise's shape", shape)?, mean, factor * scale)?))
        };
        Ok(match (self, reference) {
            (Self::Gaussian { scale }, _) => whitened(2.0, *scale)?,
            (Self::GenGauss { shape, scale }, _) => whitened(*shape, *scale)?,
            (Self::Isotropic { mean, sd }, _) => {
                let mean = mean.map_or_else(
                    || Ok(reference.moments()?.0),
                    |mean| Ok::<_, crate::Error>(DVector::repeat(dim, mean)),
                )?;
                let factor = match sd {
                    Some(sd) => DMatrix::identity(dim, dim) * *sd,
                    None => DMatrix::from_diagonal(&reference.moments()?.1.diagonal().map(f64::sqrt)),
                };
                Arc::new(Linear::new(Source::new("the noise's shape", 2.0)?, mean, factor)?)
            }
            (Self::Model(values), _) => {
                let theta = member_parameters(&**model, values)?;
                let population = match downcast::<Gaussian>(&**model) {
                    Some(gaussian) => Population::new(Arc::new(gaussian.at(theta[0])?), None),
                    None => Population::new(model.clone(), Some(theta)),
                };
                Arc::new(Member::new(population, sampled).map_err(|error| match error {
                    crate::Error::Input(message) => crate::Error::Input(format!("noise '{self}': {message}")),
                    other => other,
                })?)
            }
            (Self::Data, Reference::Truth(population)) => Arc::new(Member::new(Arc::clone(population), sampled)?),
            (Self::Data | Self::Optimal, _) => {
                refuse!(
                    "noise '{self}' needs the true density, which observations do not give; use {}",
                    Self::default_for(&**model)
                )
            }
            (Self::Independent, Reference::Truth(_)) => Arc::new(Independent::new(&reference.moments()?.0)),
            (Self::Independent, Reference::Observations(_, data)) => {
                // Half an observation of each value keeps every state possible.
                let count = data.iter().map(Batch::len).sum::<usize>() as f64;
                Arc::new(Independent::new(&(reference.moments()?.0 * (count / (count + 1.0)))))
            }
            (Self::Uniform, _) => Arc::new(Independent::new(&DVector::zeros(dim))),
            (Self::Custom(noise), _) => noise.clone(),
        })
    }
}

/// θ* with the named parameters changed.
pub(crate) fn member_parameters(model: &dyn Model, values: &[(String, f64)]) -> Result<Vec<f64>> {
    let (names, mut theta) = (model.parameter_names(), model.parameters());
    let tempered = downcast::<Boltzmann>(model).is_some();
    if values.is_empty() {
        refuse!("noise 'model' needs a value, as in model:theta=1");
    }
    for (key, value) in values {
        match names.iter().position(|name| name == key) {
            Some(index) => theta[index] = *value,
            None if key == "theta" && tempered => theta.iter_mut().for_each(|weight| *weight *= value),
            None if key == "theta" && names.len() == 1 => theta[0] = *value,
            None => refuse!(
                "unknown noise key '{key}'; this model takes {}",
                if tempered { "theta".into() } else { names.join(", ") }
            ),
        }
    }
    downcast::<Gaussian>(model).map(|gaussian| gaussian.at(theta[0])).transpose()?;
    Ok(theta)
}

//! The name of a noise, as typed after `--noise`.

use super::Noise;
use super::catalogue::{self, CATALOGUE};
use super::listing::NoiseListing;
use crate::error::{Error, Result, refuse};
use crate::format::show;
use crate::limits;
use std::fmt;
use std::mem::discriminant;
use std::str::FromStr;
use std::sync::Arc;

/// A noise, described relative to the data.
///
/// ```
/// use asym::NoiseSpec;
/// let noise: NoiseSpec = "gengauss:shape=1".parse()?;
/// assert_eq!(noise.with("scale", 1.5)?.to_string(), "gengauss:shape=1,scale=1.5");
/// # Ok::<(), asym::Error>(())
/// ```
#[derive(Clone)]
#[non_exhaustive]
pub enum NoiseSpec {
    /// A Gaussian with the data's mean and covariance.
    Gaussian {
        /// Multiplies the standard deviations.
        scale: f64,
    },
    /// The same Gaussian on each axis, whatever the data. What is not given is taken from the data.
    Isotropic {
        /// The mean of each coordinate.
        mean: Option<f64>,
        /// The standard deviation of each coordinate.
        sd: Option<f64>,
    },
    /// Independent generalised Gaussians on ICA's sources, or on the whitened data of another model.
    GenGauss {
        /// The exponent: 1 is Laplace, 2 is Gauss.
        shape: f64,
        /// The standard deviation, where the data's is one.
        scale: f64,
    },
    /// The model itself, with the named parameters changed. `theta` names a sole parameter; in a
    /// Boltzmann machine it multiplies all the weights.
    Model(Vec<(String, f64)>),
    /// The data density.
    Data,
    /// The best of all densities for the nonlinearity in use; see
    /// [`Problem::best_noise`](crate::Problem::best_noise).
    Optimal,
    /// Independent binary units with the data's means.
    Independent,
    /// All binary states equally likely, or all points of a bounded support.
    Uniform,
    /// The caller's own density.
    Custom(Arc<dyn Noise>),
    /// Independent Poisson counts with the data's means.
    Poisson,
    /// Independent negative binomial counts with the data's means and variances. Where a variance does not exceed
    /// its mean, the count is Poisson.
    NegativeBinomial,
    /// Binary units, each a logistic regression on the units before it, fitted to the data.
    Autoregressive,
    /// Another of asym's noises, by its name. Parse the name to get one.
    Listed(&'static str),
}

impl NoiseSpec {
    /// This noise with one key, such as `scale`, set to `value`.
    ///
    /// # Errors
    /// If the noise has no such key, or the value is out of range.
    pub fn with(&self, key: &str, value: f64) -> Result<Self, Error> {
        let changed = match (self.clone(), key.to_lowercase().as_str()) {
            (Self::Gaussian { .. }, "scale") => Self::Gaussian { scale: value },
            (Self::Gaussian { scale: 1.0 }, "mean" | "sd") => {
                Self::Isotropic { mean: None, sd: None }.with(key, value)?
            }
            (Self::Isotropic { sd, .. }, "mean") => Self::Isotropic { mean: Some(value), sd },
            (Self::Isotropic { mean, .. }, "sd") => Self::Isotropic { mean, sd: Some(value) },
            (Self::GenGauss { scale, .. }, "shape") => Self::GenGauss { shape: value, scale },
            (Self::GenGauss { shape, .. }, "scale") => Self::GenGauss { shape, scale: value },
            (Self::Model(mut values), _) => {
                values.retain(|(name, _)| name != key);
                values.push((key.into(), value));
                Self::Model(values)
            }
            (Self::Gaussian { .. } | Self::Isotropic { .. }, _) => {
                refuse!("noise '{self}' cannot take the key '{key}'"; "gaussian takes either scale, or mean and sd")
            }
            (Self::GenGauss { .. }, _) => refuse!("unknown noise key '{key}'"; "gengauss takes shape and scale"),
            _ => refuse!(
                "noise '{self}' takes no key, but got '{key}'";
                "leave it out, as only gaussian, gengauss and model have keys"
            ),
        };
        changed.check()?;
        Ok(changed)
    }

    /// Whether it takes anything from the data.
    pub(crate) fn is_matched(&self) -> bool {
        let is_fixed =
            matches!(self, Self::Isotropic { mean: Some(_), sd: Some(_) } | Self::Model(_) | Self::Custom(_));
        self.listing().map_or(!is_fixed, |listing| listing.is_matched)
    }

    pub(crate) fn listing(&self) -> Option<&'static NoiseListing> {
        CATALOGUE.iter().find(|listing| match self {
            Self::Listed(name) => listing.name == *name,
            _ => discriminant(&listing.spec) == discriminant(self),
        })
    }

    pub(crate) fn check(&self) -> Result<()> {
        for (key, value) in self.keys() {
            let positive = !matches!(self, Self::Model(_)) && key != "mean";
            limits::within(
                &format!("the noise's {key}"),
                value,
                if positive { limits::SCALE } else { limits::LOCATION },
            )?;
        }
        Ok(())
    }

    /// The keys and their values, in the order in which they are printed.
    pub fn keys(&self) -> Vec<(&str, f64)> {
        match self {
            Self::Gaussian { scale } => vec![("scale", *scale)],
            Self::Isotropic { mean, sd } => {
                [("mean", mean), ("sd", sd)].into_iter().filter_map(|(key, value)| Some((key, (*value)?))).collect()
            }
            Self::GenGauss { shape, scale } => vec![("shape", *shape), ("scale", *scale)],
            Self::Model(values) => values.iter().map(|(name, value)| (name.as_str(), *value)).collect(),
            _ => Vec::new(),
        }
    }
}

impl fmt::Display for NoiseSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Gaussian { scale: 1.0 } => return f.write_str("gaussian"),
            Self::Gaussian { .. } | Self::Isotropic { .. } => "gaussian",
            Self::GenGauss { .. } => "gengauss",
            Self::Model(_) => "model",
            Self::Data => "data",
            Self::Optimal => "optimal",
            Self::Custom(_) => "custom",
            Self::Listed(name) => name,
            _ => self.listing().map_or("", |listing| listing.name),
        })?;
        for (index, (key, value)) in self.keys().into_iter().enumerate() {
            write!(f, "{}{key}={}", if index == 0 { ':' } else { ',' }, show(value))?;
        }
        Ok(())
    }
}

impl fmt::Debug for NoiseSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "NoiseSpec({self})")
    }
}

impl FromStr for NoiseSpec {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let (name, settings) = text.split_once(':').unwrap_or((text, ""));
        let mut spec = match name.trim().to_lowercase().as_str() {
            "gaussian" => Self::Gaussian { scale: 1.0 },
            "gengauss" => Self::GenGauss { shape: 2.0, scale: 1.0 },
            "model" => Self::Model(Vec::new()),
            "data" => Self::Data,
            "optimal" => Self::Optimal,
            other => match CATALOGUE.iter().find(|listing| listing.name == other) {
                Some(listing) => listing.spec.clone(),
                None => refuse!(
                    "unknown noise '{name}'";
                    format!("use gaussian, gengauss, model, data, optimal, {}", catalogue::names())
                ),
            },
        };
        let mut seen = Vec::new();
        for setting in settings.split(',').filter(|setting| !setting.trim().is_empty()) {
            let pair = setting.split_once('=').and_then(|(key, value)| Some((key.trim(), value.trim().parse().ok()?)));
            let Some((key, value)) = pair else {
                refuse!("the noise setting '{setting}' is not KEY=NUMBER"; "write it as in gaussian:scale=1.5");
            };
            if seen.contains(&key) {
                refuse!("the noise key '{key}' is given twice"; "give it once");
            }
            seen.push(key);
            spec = spec.with(key, value)?;
        }
        Ok(spec)
    }
}

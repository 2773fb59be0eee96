//! What a trace measures: tr(WΣ) for a matrix W of weights.

use crate::error::{Error, Result, refuse};
use crate::format::quote;
use crate::integrate::estimate::Estimate;
use crate::integrate::integrals::Integrals;
use crate::message::Message;
use crate::numeric::factor::rescale;
use crate::numeric::linear::congruence;
use nalgebra::{DMatrix, DVector};
use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

/// What a prediction's trace measures. It parses from `mse`, `theta`, `kl` and `only:NAME,…`.
#[derive(Debug, Clone, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Loss {
    /// The variances of all parameters and of c, as in the paper.
    #[default]
    Mse,
    /// The variances of all parameters but c.
    Theta,
    /// N_d × the Kullback–Leibler divergence from the truth to the fitted, normalised density. It depends neither
    /// on units nor on the parametrisation.
    Kl,
    /// The variances of the named parameters, among which c may be.
    Only(Vec<String>),
}

impl FromStr for Loss {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let (kind, list) = text.split_once(':').map_or((text, None), |(kind, list)| (kind, Some(list)));
        Ok(match (kind.trim().to_lowercase().as_str(), list) {
            ("mse", None) => Self::Mse,
            ("theta", None) => Self::Theta,
            ("kl", None) => Self::Kl,
            ("only", Some(list)) if !list.trim().is_empty() => {
                Self::Only(list.split(',').map(|name| name.trim().into()).collect())
            }
            _ => refuse!("unknown loss {}", quote(text); "give mse, theta, kl or only:NAME,NAME"),
        })
    }
}

impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Mse => f.write_str("mse"),
            Self::Theta => f.write_str("theta"),
            Self::Kl => f.write_str("kl"),
            Self::Only(names) => write!(f, "only:{}", names.join(",")),
        }
    }
}

/// W, over a frame's coordinates and any c.
pub struct Weighting {
    pub matrix: DMatrix<f64>,
    /// The E[ψψᵀ] that W comes from, whose error it shares.
    fisher: Option<Arc<Estimate>>,
}

/// The factors that take a frame's coordinates to those in which the KL loss is tr(JΣ).
fn half_counts(fisher: &Estimate) -> DVector<f64> {
    let count = |k: usize| fisher.frame.counts.as_ref().map_or(1.0, |counts| counts[k]);
    DVector::from_fn(fisher.value.mean.len(), |k, _| (0.5 * count(k)).sqrt())
}

fn half_information(fisher: &Estimate, integrals: &Integrals, size: usize) -> DMatrix<f64> {
    rescale(integrals.score_covariance(), &half_counts(fisher)).resize(size, size, 0.0)
}

impl Weighting {
    pub fn diagonal(weights: &DVector<f64>) -> Self {
        Self { matrix: DMatrix::from_diagonal(weights), fisher: None }
    }

    /// J/2 on θ, and zero on any c.
    pub fn kl(fisher: Arc<Estimate>, with_c: bool) -> Self {
        let size = fisher.value.mean.len() + usize::from(with_c);
        Self { matrix: half_information(&fisher, &fisher.value, size), fisher: Some(fisher) }
    }

    pub fn is_diagonal(&self) -> bool {
        self.fisher.is_none()
    }

    /// W with one group of draws left out.
    pub fn replicate(&self, group: usize) -> Cow<'_, DMatrix<f64>> {
        let without =
            |fisher: &Estimate| Some(half_information(fisher, &fisher.replicates()?.get(group)?, self.matrix.nrows()));
        self.fisher.as_deref().and_then(without).map_or(Cow::Borrowed(&self.matrix), Cow::Owned)
    }

    /// A bound on what the error of W does to tr(W·`covariance`).
    pub fn bound(&self, covariance: &DMatrix<f64>) -> f64 {
        let Some(fisher) = &self.fisher else { return 0.0 };
        let last = fisher.value.mean.len();
        let map = (DMatrix::from_diagonal(&half_counts(fisher)) * fisher.value.centring())
            .resize_vertically(covariance.nrows(), 0.0);
        let mut slopes = congruence(&map.transpose(), covariance);
        slopes[(last, last)] -= self.matrix.dot(covariance);
        fisher.bound(&slopes, 0, fisher.value.matrices[0][(last, last)].recip())
    }

    /// R with RᵀR = W, and a row for each coordinate that has weight.
    pub fn root(&self) -> Option<DMatrix<f64>> {
        let size = self.matrix.nrows();
        let weighted: Vec<usize> = (0..size).filter(|&k| self.matrix[(k, k)] > 0.0).collect();
        let factor = self.matrix.select_rows(&weighted).select_columns(&weighted).cholesky()?.l();
        Some(factor.transpose() * DMatrix::identity(size, size).select_rows(&weighted))
    }

    pub fn warnings(&self) -> &[Message] {
        self.fisher.as_ref().map_or(&[], |fisher| &fisher.warnings)
    }
}

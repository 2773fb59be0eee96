//! The members of the estimator family, each fixed by its weight w = g₂′.

mod polynomial;
pub(crate) mod weight;

pub(crate) use polynomial::CUT_SLACK;
pub use polynomial::Polynomial;

use crate::error::Result;
use crate::limits;
use std::fmt;
use std::sync::Arc;
use weight::Weight;

/// A pair g₁, g₂ with g₂′(q) = q g₁′(q), where q = p_m/p_n.
///
/// ```
/// use asym::Nonlinearity;
/// let bridge: Nonlinearity = "power:-0.5".parse()?;
/// assert!((bridge.g2_prime(4.0, 1.0) - 0.5).abs() < 1e-15);
/// # Ok::<(), asym::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Nonlinearity {
    /// Importance sampling: g₂′ = 1.
    Is,
    /// Polynomial: g₂′ = q.
    Po,
    /// Noise-contrastive estimation as in the paper's Table 1: g₂′ = 1/(1+q).
    Nc,
    /// Inverse polynomial: g₂′ = 1/q².
    InvPo,
    /// Inverse importance sampling: g₂′ = 1/q.
    InvIs,
    /// Noise-contrastive estimation as used today: g₂′ = 1/(1+γq).
    Nce,
    /// g₂′ = q^A.
    Power(f64),
    /// A polynomial g₂′, such as [`Problem::best_nonlinearity`](crate::Problem::best_nonlinearity) finds.
    Fitted(Arc<Polynomial>),
}

impl Nonlinearity {
    /// The five of Table 1, then NCE.
    pub const NAMED: [Self; 6] = [Self::Is, Self::Po, Self::Nc, Self::InvPo, Self::InvIs, Self::Nce];

    /// g₁(q), up to a constant. Only NCE depends on `gamma`.
    pub fn g1(&self, q: f64, gamma: f64) -> f64 {
        self.at(gamma).data_term(q.ln()).0
    }

    /// g₂(q), up to a constant.
    pub fn g2(&self, q: f64, gamma: f64) -> f64 {
        self.at(gamma).noise_term(q.ln()).0
    }

    /// g₂′(q).
    pub fn g2_prime(&self, q: f64, gamma: f64) -> f64 {
        self.at(gamma).data_term(q.ln()).1
    }

    /// The weight at a checked ratio of sample sizes.
    pub(crate) fn weight(&self, gamma: f64) -> Result<Weight> {
        limits::within("gamma", gamma, limits::GAMMA)?;
        if let Self::Power(exponent) = self {
            limits::within("the exponent of power:A", *exponent, limits::POWER)?;
        }
        Ok(self.at(gamma))
    }

    fn at(&self, gamma: f64) -> Weight {
        match self {
            Self::Is => Weight::Power(0.0),
            Self::Po => Weight::Power(1.0),
            Self::Nc => Weight::Logistic(1.0),
            Self::InvPo => Weight::Power(-2.0),
            Self::InvIs => Weight::Power(-1.0),
            Self::Nce => Weight::Logistic(gamma),
            Self::Power(exponent) => Weight::Power(*exponent),
            Self::Fitted(polynomial) => Weight::Polynomial(polynomial.clone()),
        }
    }
}

impl fmt::Display for Nonlinearity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Is => f.write_str("is"),
            Self::Po => f.write_str("po"),
            Self::Nc => f.write_str("nc"),
            Self::InvPo => f.write_str("invpo"),
            Self::InvIs => f.write_str("invis"),
            Self::Nce => f.write_str("nce"),
            Self::Power(exponent) => write!(f, "power:{}", crate::format::show(*exponent)),
            Self::Fitted(_) => f.write_str("fitted"),
        }
    }
}

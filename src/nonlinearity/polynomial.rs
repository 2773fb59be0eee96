//! A weight that is a polynomial in q up to a cut-off, and zero above it.

use crate::error::{Error, Refusal, Result, refuse};
use crate::limits;
use crate::numeric::legendre::{expand, series};
use crate::numeric::linear::all_finite;
use crate::numeric::scalar_integral::integral;

/// Rounding may put the largest ratio of a problem just above a cut-off that was set to it.
pub(crate) const CUT_SLACK: f64 = 1.0 + 1e-9;

/// g₂′(q) = Σ cₖ Pₖ(2q/q_max − 1) for q ≤ q_max, with Legendre polynomials Pₖ, and zero above.
///
/// ```
/// let line = asym::Polynomial::new(vec![1.0, -1.0], 10.0)?;
/// assert_eq!(line.weight(2.5), 1.5);
/// assert_eq!(line.weight(11.0), 0.0);
/// # Ok::<(), asym::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct Polynomial {
    coefficients: Vec<f64>,
    q_max: f64,
    /// The series of g₁(q) − w(0) ln q.
    g1_regular: Vec<f64>,
    g2: Vec<f64>,
}

impl Polynomial {
    /// The version of the JSON that stores a polynomial, written under `format_version`.
    pub const FORMAT_VERSION: u64 = 1;

    /// # Errors
    /// If the degree exceeds 32, a coefficient is not finite, all are zero, or `q_max` is below one.
    pub fn new(coefficients: Vec<f64>, q_max: f64) -> Result<Self, Error> {
        Self::check_shape(coefficients.len().saturating_sub(1), q_max)?;
        if !all_finite(&coefficients) || coefficients.iter().all(|&c| c == 0.0) {
            refuse!(
                "the coefficients of g2' are not finite, or are all zero";
                "give finite ones, of which one is not zero"
            );
        }
        let w = |x: f64| series(&coefficients, x);
        // (w(q) − w(0))/q is a polynomial too; expanding it keeps 0/0 out of the integral.
        let quotient = expand(coefficients.len(), |x| Ok::<_, Refusal>((w(x) - w(-1.0)) / (x + 1.0)))?;
        let antiderivative = |terms: &[f64], factor: f64| {
            let size = terms.iter().map(|term| term.abs()).sum();
            expand(terms.len() + 1, |x| Ok::<_, Refusal>(factor * integral(&|y| series(terms, y), size, -1.0, x)?))
        };
        let (g1_regular, g2) = (antiderivative(&quotient, 1.0)?, antiderivative(&coefficients, 0.5 * q_max)?);
        Ok(Self { coefficients, q_max, g1_regular, g2 })
    }

    pub(crate) fn check_shape(degree: usize, q_max: f64) -> Result<()> {
        limits::count("the degree", degree as u64, limits::DEGREE)?;
        limits::within("q_max", q_max, 1.0..=1e6).map(drop)
    }

    /// The coefficients cₖ, from degree zero.
    pub fn coefficients(&self) -> &[f64] {
        &self.coefficients
    }

    /// The cut-off.
    pub fn q_max(&self) -> f64 {
        self.q_max
    }

    /// g₂′(q).
    pub fn weight(&self, q: f64) -> f64 {
        if q <= self.q_max * CUT_SLACK { self.uncut(q) } else { 0.0 }
    }

    pub(crate) fn uncut(&self, q: f64) -> f64 {
        self.sum(&self.coefficients, q)
    }

    pub(crate) fn g1(&self, log_q: f64) -> f64 {
        let log_q = log_q.min(self.q_max.ln());
        self.uncut(0.0) * log_q + self.sum(&self.g1_regular, log_q.exp())
    }

    pub(crate) fn g2(&self, q: f64) -> f64 {
        self.sum(&self.g2, q.min(self.q_max))
    }

    fn sum(&self, coefficients: &[f64], q: f64) -> f64 {
        series(coefficients, 2.0 * q / self.q_max - 1.0)
    }
}

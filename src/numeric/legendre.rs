//! Legendre polynomials and the Gauss rule built on their roots.

use gauss_quad::GaussLegendre;
use std::num::NonZeroUsize;

/// P₀(x), P₁(x), … without end.
pub fn polynomials(x: f64) -> impl Iterator<Item = f64> {
    (0_u32..).scan((0.0, 1.0), move |(previous, current), n| {
        let (n, value) = (f64::from(n), *current);
        *current = ((2.0 * n + 1.0) * x * value - n * *previous) / (n + 1.0);
        *previous = value;
        Some(value)
    })
}

/// Σ cₖPₖ(x).
pub fn series(coefficients: &[f64], x: f64) -> f64 {
    coefficients.iter().zip(polynomials(x)).map(|(c, p)| c * p).sum()
}

/// The nodes, in rising order, and the weights of the `count`-point rule on [−1, 1].
pub fn rule(count: usize) -> Vec<(f64, f64)> {
    let count = NonZeroUsize::new(count).unwrap_or(NonZeroUsize::MIN);
    let mut pairs = GaussLegendre::new(count).as_node_weight_pairs().to_vec();
    pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
    pairs
}

/// The coefficients of a polynomial with at most `count` of them, from its values.
pub fn expand<E>(count: usize, f: impl Fn(f64) -> Result<f64, E>) -> Result<Vec<f64>, E> {
    let mut coefficients = vec![0.0; count];
    for (x, weight) in rule(count) {
        let value = weight * f(x)?;
        for (k, (coefficient, p)) in coefficients.iter_mut().zip(polynomials(x)).enumerate() {
            *coefficient += (k as f64 + 0.5) * value * p;
        }
    }
    Ok(coefficients)
}

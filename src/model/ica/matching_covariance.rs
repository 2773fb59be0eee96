//! Score matching's covariance for ICA, as sums of products of one source's moments.
//!
//! With B = (1 + ε)B*, the score of εₐᵦ is ψ = φₐsᵦ, and g = Σᵢⱼ Gᵢⱼ(∂ᵢ∂ⱼ + φᵢ∂ⱼ)ψ with G = B*B*ᵀ. Both are sums of
//! monomials in the sources, and two monomials are correlated only if they are odd in the same sources.

use super::Ica;
use crate::error::{Result, distrust};
use crate::limits;
use crate::message::Flag;
use crate::model::Model;
use crate::model::capabilities::MatchingCovariance;
use crate::noise::source::Source;
use crate::numeric::linear::{RANK_THRESHOLD, congruence, invert_positive};
use nalgebra::{DMatrix, DVector};
use std::collections::BTreeMap;

/// The factor (φ(s)/rate)^`slopes` · s^`power` of one source, where φ(s) = rate·|s|^α/s.
#[derive(Clone, Copy, Default)]
struct Factor {
    source: usize,
    slopes: i32,
    power: i32,
}

struct Monomial {
    /// The entry of ε that it belongs to.
    parameter: usize,
    coefficient: f64,
    factors: Vec<Factor>,
}

/// The monomials by the sources in which they are odd.
type ByParity = BTreeMap<Vec<usize>, Vec<Monomial>>;

/// One factor for each source.
fn merged(factors: impl Iterator<Item = Factor>, into: &mut Vec<Factor>) {
    into.clear();
    for factor in factors {
        match into.iter_mut().find(|known| known.source == factor.source) {
            Some(known) => (known.slopes, known.power) = (known.slopes + factor.slopes, known.power + factor.power),
            None => into.push(factor),
        }
    }
}

fn add(all: &mut ByParity, parameter: usize, coefficient: f64, parts: &[(usize, i32, i32)]) {
    let mut factors = Vec::new();
    merged(parts.iter().map(|&(source, slopes, power)| Factor { source, slopes, power }), &mut factors);
    let mut odd: Vec<usize> =
        factors.iter().filter(|factor| (factor.slopes + factor.power) % 2 != 0).map(|factor| factor.source).collect();
    odd.sort_unstable();
    if coefficient != 0.0 {
        all.entry(odd).or_default().push(Monomial { parameter, coefficient, factors });
    }
}

/// The covariance of ε, if rounding leaves it.
fn of_relative_errors(source: Source, metric: &DMatrix<f64>) -> Option<DMatrix<f64>> {
    let (dim, shape) = (metric.nrows(), source.shape);
    let rate = -shape * (-shape * source.log_width).exp();
    let (mut scores, mut gradients) = (ByParity::new(), ByParity::new());
    for (a, b) in (0..dim).flat_map(|a| (0..dim).map(move |b| (a, b))) {
        let (k, bend) = (a * dim + b, rate * (shape - 1.0));
        add(&mut scores, k, rate, &[(a, 1, 0), (b, 0, 1)]);
        add(&mut gradients, k, metric[(a, a)] * bend * (shape - 2.0), &[(a, 1, -2), (b, 0, 1)]);
        add(&mut gradients, k, 2.0 * metric[(a, b)] * bend, &[(a, 1, -1)]);
        for i in 0..dim {
            add(&mut gradients, k, metric[(i, a)] * rate * bend, &[(i, 1, 0), (a, 1, -1), (b, 0, 1)]);
            add(&mut gradients, k, metric[(i, b)] * rate * rate, &[(i, 1, 0), (a, 1, 0)]);
        }
    }
    // A product has up to four slopes and a power from −4 to 2. The moments that do not exist are never used.
    let moments = DMatrix::from_fn(5, 7, |slopes, power| {
        let order = slopes as f64 * (shape - 1.0) + power as f64 - 4.0;
        if order > -1.0 { source.log_moment(order).exp() } else { f64::NAN }
    });
    let expect = |left: &ByParity, right: &ByParity| {
        let (mut sums, mut product) = (DMatrix::<f64>::zeros(dim * dim, dim * dim), Vec::new());
        for (odd, products) in left {
            for (u, v) in products.iter().flat_map(|u| right.get(odd).into_iter().flatten().map(move |v| (u, v))) {
                merged(u.factors.iter().chain(&v.factors).copied(), &mut product);
                let moment: f64 = product
                    .iter()
                    .map(|factor| moments[(factor.slopes as usize, (factor.power + 4) as usize)])
                    .product();
                sums[(u.parameter, v.parameter)] += u.coefficient * v.coefficient * moment;
            }
        }
        sums
    };
    let inverse = invert_positive(&-expect(&gradients, &scores), RANK_THRESHOLD)?;
    Some(congruence(&inverse, &expect(&gradients, &gradients)))
}

pub fn new(ica: &Ica) -> Result<MatchingCovariance> {
    let (dim, shape) = (ica.dim(), ica.source.shape);
    let is_reduced = ica.mixing.is_identity();
    if !is_reduced && dim > limits::SAMPLING_DIM {
        distrust!(
            "score matching depends on the whole mixing matrix, which asym follows up to dimension {}", limits::SAMPLING_DIM;
            Flag::Mixing.set_to("use", "identity"), "take a lower dimension"
        );
    }
    // Under identity mixing each pair of sources stands alone.
    let unmixing =
        if is_reduced { DMatrix::identity(dim.min(2), dim.min(2)) } else { ica.mixing.inverse().into_owned() };
    let metric = &unmixing * unmixing.transpose();
    let Some(relative) = of_relative_errors(ica.source, &(&metric / metric.amax())) else {
        distrust!(
            "the equations of score matching are too ill-conditioned to solve, as the variables' scales or alpha are extreme";
            "rescale the variables", Flag::Estimator.set_to("use", "nce")
        );
    };
    let matrix = match (is_reduced, dim) {
        (true, 1) => relative,
        (true, _) => {
            let (alone, same, swapped) = (relative[(0, 0)], relative[(1, 1)], relative[(1, 2)]);
            DMatrix::from_diagonal(&DVector::from_row_slice(&[alone, same + swapped, same - swapped, alone]))
        }
        _ => congruence(&DMatrix::identity(dim, dim).kronecker(&unmixing.transpose()), &relative),
    };
    let condition = (ica.mixing.rounding() / f64::EPSILON).max(1.0);
    let rounding = 1e-13 * shape + 1e-15 * (shape * condition).powi(2);
    Ok(MatchingCovariance { matrix, is_reduced, rounding })
}

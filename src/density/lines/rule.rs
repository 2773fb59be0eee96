//! Clenshaw and Curtis's rule on one panel, and its counterpart for a sum over whole numbers. Both take the panel's ends, so no
//! peak can hide between two panels.

use nalgebra::{DMatrix, DVector};
use std::f64::consts::PI;
use std::sync::OnceLock;

pub const NODES: usize = 17;

/// A run of up to so many whole numbers is summed term by term. A longer one has a power of two.
pub const EXACT: f64 = 32.0;

pub struct Rule {
    /// From the panel's start: as shares of its width, or in whole steps.
    pub places: Vec<f64>,
    pub weights: Vec<f64>,
    /// They give the last two Chebyshev coefficients, times the sum of the weights.
    pub last_terms: [Vec<f64>; 2],
}

fn chebyshev(degree: usize, share: f64) -> f64 {
    (degree as f64 * (2.0 * share - 1.0).clamp(-1.0, 1.0).acos()).cos()
}

impl Rule {
    /// On the unit interval, or for `count` whole numbers.
    pub fn get(count: Option<f64>) -> &'static Self {
        static RULES: [OnceLock<Rule>; 64] = [const { OnceLock::new() }; 64];
        RULES[count.map_or(0, |count| (count as u64).ilog2() as usize)].get_or_init(|| Self::new(count))
    }

    fn new(count: Option<f64>) -> Self {
        let span = count.map_or(1.0, |count| count - 1.0);
        let place = |k: usize| span * (0.5 * PI * k as f64 / (NODES - 1) as f64).sin().powi(2);
        let places =
            Vec::from_iter((0..NODES).map(place).map(|place| if count.is_some() { place.round() } else { place }));
        let moment = |degree: usize, _| {
            let square = (degree * degree) as f64;
            match count {
                _ if degree % 2 == 1 => 0.0,
                None => (1.0 - square).recip(),
                // Euler and Maclaurin's sum.
                Some(4096.0..) => span / (1.0 - square) + 1.0 + square / (3.0 * span),
                Some(count) => (0..count as u32).map(|step| chebyshev(degree, f64::from(step) / span)).sum(),
            }
        };
        let values = DMatrix::from_fn(NODES, NODES, |k, degree| chebyshev(degree, places[k] / span));
        let to_terms = values.try_inverse().expect("the nodes are distinct");
        let term = |degree: usize| to_terms.row(degree).iter().map(|entry| entry * count.unwrap_or(1.0)).collect();
        Self {
            weights: to_terms.tr_mul(&DVector::from_fn(NODES, moment)).data.into(),
            last_terms: [NODES - 2, NODES - 1].map(term),
            places,
        }
    }

    /// The polynomial through `values`, in Lagrange's form.
    pub fn interpolate(&self, values: &[f64], at: f64) -> f64 {
        let basis = |own: &f64| {
            self.places.iter().filter(|other| *other != own).map(|other| (at - other) / (own - other)).product::<f64>()
        };
        self.places.iter().zip(values).map(|(own, value)| value * basis(own)).sum()
    }
}

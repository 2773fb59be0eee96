//! Least squares on a few terms out of many.

use crate::numeric::vector::{add_multiple, dot, multiply};

/// An intercept, and the coefficient of each chosen term by its position.
#[derive(Clone, Default)]
pub struct Line {
    pub intercept: f64,
    pub slopes: Vec<(usize, f64)>,
}

impl Line {
    pub fn values(&self, terms: &[&[f64]], rows: usize) -> Vec<f64> {
        let mut values = vec![self.intercept; rows];
        self.slopes.iter().for_each(|&(term, slope)| add_multiple(&mut values, slope, terms[term]));
        values
    }
}

/// Forward selection. A term enters while it lowers the logarithm of the weighted sum of squares by more than `price`.
pub fn select(target: &[f64], weights: &[f64], terms: &[&[f64]], price: f64, most: usize) -> Line {
    let weighted =
        |values: &[f64]| values.iter().zip(weights).map(|(value, weight)| value * weight).collect::<Vec<f64>>();
    let (of_target, mut scratch) = (weighted(target), vec![0.0; target.len()]);
    let is_even = weights.iter().all(|&weight| weight == weights[0]);
    let mut square = |values: &[f64]| {
        if is_even {
            return weights[0] * dot(values, values);
        }
        multiply(&mut scratch, values, weights);
        dot(&scratch, values)
    };
    // What the chosen terms leave of each term's square, of its product with the target, and of the target's square.
    let whole: Vec<f64> = terms.iter().map(|term| square(term)).collect();
    let (mut squares, mut left) = (whole.clone(), dot(&of_target, target));
    let mut products: Vec<f64> = terms.iter().map(|term| dot(term, &of_target)).collect();
    // The rows of Cholesky's factor: each chosen term's own length, its loadings on all terms, and the target's.
    let mut steps: Vec<(Option<usize>, f64, Vec<f64>, f64)> = Vec::new();
    let mut next = None;
    loop {
        let (entering, length, loading) = match next {
            None => (weights.to_vec(), weights.iter().sum::<f64>().sqrt(), of_target.iter().sum::<f64>()),
            Some(term) => (weighted(terms[term]), f64::sqrt(squares[term]), products[term]),
        };
        let mut loadings: Vec<f64> = terms.iter().map(|term| dot(term, &entering)).collect();
        for (_, _, earlier, _) in &steps {
            add_multiple(&mut loadings, -next.map_or(0.0, |term: usize| earlier[term]), earlier);
        }
        let loading = loading / length;
        for ((on_term, square), product) in loadings.iter_mut().zip(&mut squares).zip(&mut products) {
            *on_term /= length;
            (*square, *product) = (*square - *on_term * *on_term, *product - *on_term * loading);
        }
        left -= loading * loading;
        steps.push((next, length, loadings, loading));
        let gain = |&term: &usize| {
            if squares[term] > 1e-10 * whole[term] { products[term].powi(2) / squares[term] } else { 0.0 }
        };
        next = (0..terms.len())
            .max_by(|a, b| gain(a).total_cmp(&gain(b)))
            .filter(|best| gain(best) > -left * (-price).exp_m1() && gain(best) > 0.0);
        if next.is_none() || steps.len() > most {
            break;
        }
    }
    let mut line = Line::default();
    for (term, length, loadings, loading) in steps.into_iter().rev() {
        let slope = (loading - line.slopes.iter().map(|&(later, slope)| slope * loadings[later]).sum::<f64>()) / length;
        match term {
            Some(term) => line.slopes.push((term, slope)),
            None => line.intercept = slope,
        }
    }
    line
}

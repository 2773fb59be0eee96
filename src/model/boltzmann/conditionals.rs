//! Pseudo-likelihood from the units' fields, hᵢ = Wᵢᵢ + Σⱼ Wᵢⱼxⱼ.
//!
//! Unit i flips with the probability r = σ(−2xᵢhᵢ). Its term has the slope eᵢ = −2rxᵢ in hᵢ, and the curvature 4r(1 − r).

use super::{Boltzmann, position, upper_triangle};
use crate::model::Model;
use crate::model::pseudo_likelihood::Conditionals;
use crate::nonlinearity::weight::Weight;
use crate::numeric::batch::{Batch, Row};
use crate::numeric::dense::{add_outer_products, view_mut};
use crate::numeric::tasks;
use crate::numeric::vector::{add_products, multiply, sum};
use nalgebra::{DMatrix, DVector};

impl Boltzmann {
    /// The sum of the points' terms, and each eᵢ.
    fn slopes(&self, theta: &[f64], points: &Batch) -> (f64, Batch) {
        let (mut slopes, mut total) = (Batch::new(self.dim(), points.len()), 0.0);
        self.fields(theta, points, -2.0, -2.0, &mut slopes);
        let [gains, probabilities] = &mut [Row::zeros(); 2];
        let (gains, probabilities) = (&mut gains[..points.len()], &mut probabilities[..points.len()]);
        for unit in 0..self.dim() {
            multiply(gains, slopes.row(unit), points.row(unit));
            total += Weight::Logistic(1.0).noise_terms(gains, probabilities);
            let terms = probabilities.iter().zip(points.row(unit));
            slopes
                .row_mut(unit)
                .iter_mut()
                .zip(terms)
                .for_each(|(slope, (probability, x))| *slope = -2.0 * probability * x);
        }
        (total, slopes)
    }

    /// The sum of each score, and last of one, under the curvatures of each unit: a column for each unit.
    fn weighted_scores(&self, theta: &[f64], data: &[Batch]) -> DMatrix<f64> {
        let (mut sums, mut scores) = (DMatrix::zeros(theta.len() + 1, self.dim()), Batch::new(theta.len() + 1, 0));
        for points in data {
            let mut curvatures = self.slopes(theta, points).1;
            for unit in 0..self.dim() {
                curvatures.row_mut(unit).iter_mut().for_each(|slope| *slope = slope.abs() * (2.0 - slope.abs()));
            }
            scores.resize(points.len());
            self.write_scores(points, &mut scores);
            scores.row_mut(theta.len()).fill(1.0);
            add_outer_products(view_mut(&mut sums), &scores, &curvatures);
        }
        sums
    }
}

impl Conditionals for Boltzmann {
    fn add_sums(&self, theta: &[f64], points: &Batch, gradient: &mut [f64]) -> f64 {
        let ((total, slopes), mut products) = (self.slopes(theta, points), DMatrix::zeros(self.dim(), self.dim()));
        add_outer_products(view_mut(&mut products), &slopes, points);
        for ((i, j), slope) in upper_triangle(self.dim()).zip(gradient) {
            *slope += if i == j { sum(slopes.row(i)) } else { products[(i, j)] + products[(j, i)] };
        }
        total
    }

    fn gradients(&self, theta: &[f64], points: &Batch, gradients: &mut Batch) {
        let slopes = self.slopes(theta, points).1;
        for (row, (i, j)) in upper_triangle(self.dim()).enumerate() {
            if i == j {
                gradients.row_mut(row).copy_from_slice(slopes.row(i));
            } else {
                multiply(gradients.row_mut(row), slopes.row(i), points.row(j));
                add_products(gradients.row_mut(row), slopes.row(j), points.row(i));
            }
        }
    }

    fn curvature(&self, theta: &[f64], data: &[Batch]) -> DMatrix<f64> {
        let (dim, count) = (self.dim(), theta.len());
        let parts = tasks::map(data.len(), count, dim * count, |some| self.weighted_scores(theta, &data[some]));
        let mut curvature = DMatrix::zeros(count, count);
        for unit in 0..dim {
            let sums: DVector<f64> = parts.iter().map(|part| part.column(unit).into_owned()).sum();
            // In this unit's field, xⱼ multiplies the weight that it shares with j, and one multiplies its bias.
            let product = |j: usize, k: usize| match (j == unit, k == unit) {
                _ if j == k => count,
                (true, _) => position(dim, k, k),
                (_, true) => position(dim, j, j),
                _ => position(dim, j, k),
            };
            for (j, k) in (0..dim).flat_map(|k| (0..dim).map(move |j| (j, k))) {
                curvature[(position(dim, unit, j), position(dim, unit, k))] += sums[product(j, k)];
            }
        }
        curvature
    }
}

//! Pseudo-likelihood from the fields: the log-odds of a unit's value is the sum of its features there, each times its field.

use super::Network;
use crate::numeric::batch::{Batch, Row};
use crate::numeric::gram::{Grams, Precision};
use crate::numeric::vector::{add_logarithms, add_multiple, add_products, dot, exp_into, multiply, scale, sum};
use nalgebra::DMatrix;
use rayon::prelude::*;

impl Network {
    /// The features of one unit.
    fn own(&self, unit: usize) -> impl Iterator<Item = usize> + Clone {
        self.incident[unit].chunk_by(|a, b| a.1.0 == b.1.0).map(|run| run[0].1.0)
    }

    /// Writes the chance of each of a unit's values to a row, and adds minus the log of the one that it has to `terms`.
    fn chances(&self, unit: usize, (features, fields): (&Batch, &Batch), chances: &mut Batch, terms: &mut [f64]) {
        let (values, len) = (&self.values[unit], features.len());
        let (mut top, [logs, totals]) = ([f64::NEG_INFINITY; Batch::CAPACITY], &mut [Row::zeros(); 2]);
        chances.resize(len);
        for (level, &value) in values.iter().enumerate() {
            chances.row_mut(level).fill(0.0);
            for own in self.own(unit).filter(|&own| self.features[own].at(value) != 0.0) {
                add_multiple(chances.row_mut(level), self.features[own].at(value), fields.row(own));
            }
            top.iter_mut().zip(chances.row(level)).for_each(|(top, &log)| *top = if log > *top { log } else { *top });
        }
        for level in 0..values.len() {
            logs[..len].copy_from_slice(chances.row(level));
            add_multiple(&mut logs[..len], -1.0, &top[..len]);
            exp_into(chances.row_mut(level), &logs[..len]);
            add_multiple(&mut totals[..len], 1.0, chances.row(level));
        }
        logs.fill(0.0);
        self.own(unit).for_each(|own| add_products(&mut logs[..len], features.row(own), fields.row(own)));
        add_multiple(&mut top[..len], -1.0, &logs[..len]);
        add_multiple(terms, 1.0, &top[..len]);
        add_logarithms(terms, &totals[..len]);
        totals[..len].iter_mut().for_each(|total| *total = total.recip());
        (0..values.len()).for_each(|level| scale(chances.row_mut(level), &totals[..len]));
    }

    fn room_for_chances(&self) -> Batch {
        Batch::new(self.values.iter().map(Vec::len).max().unwrap_or(0), 0)
    }

    /// Each point's term, and its slope in each field: the feature's conditional mean less its value.
    fn slopes(&self, theta: &[f64], features: &Batch) -> (Row, Batch) {
        let (fields, mut terms, mut chances) =
            (self.fields(theta, features, 1.0), Row::zeros(), self.room_for_chances());
        let mut slopes = Batch::new(self.features.len(), features.len());
        for (unit, values) in self.values.iter().enumerate() {
            self.chances(unit, (features, &fields), &mut chances, &mut terms[..features.len()]);
            for (own, (level, &value)) in
                self.own(unit).flat_map(|own| values.iter().enumerate().map(move |level| (own, level)))
            {
                // Term by term, so that a chance near one loses no digits.
                let (at, lanes) = (self.features[own].at(value), chances.row(level).iter().zip(features.row(own)));
                slopes
                    .row_mut(own)
                    .iter_mut()
                    .zip(lanes)
                    .for_each(|(slope, (chance, seen))| *slope += chance * (at - seen));
            }
        }
        (terms, slopes)
    }

    /// The sum over the points of the conditional covariance of one unit's scores.
    fn curvature_of(&self, unit: usize, laws: &[(&Batch, Batch)], weights: Option<&[f64]>) -> DMatrix<f64> {
        let (incident, values) = (&self.incident[unit], &self.values[unit]);
        let (mut grams, mut chances) = (Grams::one(incident.len(), Precision::Double), self.room_for_chances());
        let [mut vectors, mut means, mut shares] =
            [incident.len(), self.features.len(), 1].map(|rows| Batch::new(rows, 0));
        for (index, (features, fields)) in laws.iter().enumerate() {
            let (len, [earlier, steps, gaps]) = (features.len(), &mut [Row::zeros(); 3]);
            self.chances(unit, (features, fields), &mut chances, &mut gaps[..len]);
            [&mut vectors, &mut means, &mut shares].into_iter().for_each(|batch| batch.resize(len));
            self.own(unit).for_each(|own| means.row_mut(own).fill(self.features[own].at(values[0])));
            earlier[..len].copy_from_slice(chances.row(0));
            // Each value adds the square of its distance from the mean of those before it.
            for (level, &value) in values.iter().enumerate().skip(1) {
                let lanes = steps.iter_mut().zip(earlier.iter()).zip(chances.row(level));
                lanes.for_each(|((step, earlier), chance)| *step = chance / (earlier + chance + f64::MIN_POSITIVE));
                multiply(shares.row_mut(0), &steps[..len], &earlier[..len]);
                weights.inspect(|all| scale(shares.row_mut(0), &all[index * Batch::CAPACITY..][..len]));
                add_multiple(&mut earlier[..len], 1.0, chances.row(level));
                let mut row = 0;
                for run in incident.chunk_by(|a, b| a.1.0 == b.1.0) {
                    let (own, gaps) = (run[0].1.0, &mut gaps[..len]);
                    gaps.fill(self.features[own].at(value));
                    add_multiple(gaps, -1.0, means.row(own));
                    add_products(means.row_mut(own), &steps[..len], gaps);
                    for &(_, (_, other)) in run {
                        match other {
                            Some(other) => multiply(vectors.row_mut(row), gaps, features.row(other)),
                            None => vectors.row_mut(row).copy_from_slice(gaps),
                        }
                        row += 1;
                    }
                }
                grams.add(&vectors, &shares);
            }
        }
        grams.finish().remove(0)
    }

    /// Adds the points' weighted gradients to `gradient`, and returns the weighted sum of their terms.
    pub fn add_sums(&self, theta: &[f64], points: &Batch, weights: Option<&[f64]>, gradient: &mut [f64]) -> f64 {
        let features = self.features(points);
        let (terms, mut slopes) = self.slopes(theta, &features);
        weights.inspect(|weights| (0..self.features.len()).for_each(|row| scale(slopes.row_mut(row), weights)));
        self.add_products(&slopes, &features, 1.0, gradient);
        weights.map_or_else(|| sum(&terms[..points.len()]), |weights| dot(&terms[..points.len()], weights))
    }

    /// Writes each point's gradient to the first rows of `gradients`.
    pub fn gradients(&self, theta: &[f64], points: &Batch, gradients: &mut Batch) {
        let features = self.features(points);
        let slopes = self.slopes(theta, &features).1;
        for (row, &(first, second)) in self.scores.iter().enumerate() {
            let Some(second) = second else {
                gradients.row_mut(row).copy_from_slice(slopes.row(first));
                continue;
            };
            multiply(gradients.row_mut(row), slopes.row(first), features.row(second));
            add_products(gradients.row_mut(row), slopes.row(second), features.row(first));
        }
    }

    /// The Hessian of the weighted sum of all terms.
    pub fn curvature(&self, theta: &[f64], data: &[Batch], weights: Option<&[f64]>) -> DMatrix<f64> {
        let features = Vec::from_iter(data.iter().map(|points| self.features(points)));
        let laws: Vec<_> =
            features.par_iter().map(|features| (&**features, self.fields(theta, features, 1.0))).collect();
        let parts: Vec<_> =
            (0..self.values.len()).into_par_iter().map(|unit| self.curvature_of(unit, &laws, weights)).collect();
        let mut curvature = DMatrix::zeros(theta.len(), theta.len());
        for (part, incident) in parts.iter().zip(&self.incident) {
            for (column, outer) in part.column_iter().zip(incident) {
                column.iter().zip(incident).for_each(|(entry, inner)| curvature[(inner.0, outer.0)] += entry);
            }
        }
        curvature
    }
}

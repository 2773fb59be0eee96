//! log Z and the mean score of each row, which make a conditional density and its score normalised.

use super::{Distinct, RowLaws, SAMPLED_ROWS};
use crate::error::Result;
use crate::numeric::batch::Batch;
use crate::numeric::tasks;
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;
use std::sync::Arc;

pub struct Normalizers {
    pub laws: RowLaws,
    of_row: Option<Arc<[u32]>>,
    /// For each distinct row: log Z, and then the mean of each statistic.
    values: Vec<f64>,
    pub totals: Totals,
}

/// Weighted sums over the rows.
pub struct Totals {
    pub log_z: f64,
    /// Of that sum, and the largest of one row's log Z.
    pub variance: f64,
    pub largest_error: f64,
    pub mean_score: DVector<f64>,
    /// Fisher's.
    pub information: DMatrix<f64>,
}

impl RowLaws {
    /// The totals, and the values of [`Normalizers`].
    pub fn totals(&self, distinct: &Distinct) -> Result<(Totals, Vec<f64>)> {
        self.check_count(distinct, SAMPLED_ROWS)?;
        let (count, statistics) = (self.theta.len(), self.statistic_count());
        let zero = || Totals {
            log_z: 0.0,
            variance: 0.0,
            largest_error: 0.0,
            mean_score: DVector::zeros(count),
            information: DMatrix::zeros(count, count),
        };
        let (mut values, width) = (vec![0.0; distinct.weights.len() * (statistics + 1)], statistics + 1);
        let tasks = tasks::split(distinct.points.len(), usize::MAX, count * count);
        let places = values.par_chunks_mut(tasks[0].len() * Batch::CAPACITY * width);
        let parts = tasks.into_par_iter().zip(places).map(|(batches, values)| -> Result<_> {
            let (mut totals, mut places) = (zero(), values.chunks_mut(width));
            let (mut weighted, mut covariance) = (Vec::new(), DMatrix::zeros(statistics, statistics));
            for index in batches {
                self.each(&distinct.points[index], &mut |lane, law| {
                    let weight = distinct.weights[index * Batch::CAPACITY + lane];
                    if let Some([log_z, means @ ..]) = places.next() {
                        *log_z = law.log_z;
                        means.copy_from_slice(law.means);
                    }
                    totals.log_z += weight * law.log_z;
                    totals.variance += (weight * law.log_z_error).powi(2);
                    totals.largest_error = totals.largest_error.max(law.log_z_error);
                    law.add_vector(weight, law.means, totals.mean_score.as_mut_slice());
                    law.covariance(&mut weighted, &mut covariance);
                    law.add_matrix(weight, &covariance, &mut totals.information);
                })?;
            }
            Ok(totals)
        });
        let mut all = zero();
        for totals in parts.collect::<Result<Vec<_>>>()? {
            (all.log_z, all.variance) = (all.log_z + totals.log_z, all.variance + totals.variance);
            all.largest_error = all.largest_error.max(totals.largest_error);
            all.mean_score += totals.mean_score;
            all.information += totals.information;
        }
        Ok((all, values))
    }

    pub fn normalizers(self, distinct: &Distinct) -> Result<Normalizers> {
        let (totals, values) = self.totals(distinct)?;
        Ok(Normalizers { laws: self, of_row: distinct.of_row.clone(), values, totals })
    }
}

impl Normalizers {
    fn of(&self, row: usize) -> &[f64] {
        let (place, width) =
            (self.of_row.as_ref().map_or(row, |places| places[row] as usize), self.laws.statistic_count() + 1);
        &self.values[place * width..][..width]
    }

    pub fn log_z(&self, row: usize) -> f64 {
        self.of(row)[0]
    }

    /// Visits some batches of the rows with their normalised log-densities and scores. `first` is the place of the first batch.
    pub fn visit(&self, batches: &[Batch], first: usize, visit: &mut dyn FnMut(&[f64], &mut Batch)) {
        let RowLaws { model, theta, entries, .. } = &self.laws;
        model.log_density_many(
            theta,
            &Vec::from_iter(batches),
            &mut Batch::new(theta.len(), 0),
            &mut |index, logs, scores| {
                let rows =
                    Vec::from_iter((0..logs.len()).map(|lane| self.of((first + index) * Batch::CAPACITY + lane)));
                logs.iter_mut().zip(&rows).for_each(|(log, row)| *log -= row[0]);
                let slopes = self.laws.inputs(&batches[index], true).1;
                for (entry, &(statistic, parameter)) in entries.iter().enumerate() {
                    for (lane, (score, row)) in scores.row_mut(parameter).iter_mut().zip(&rows).enumerate() {
                        *score -= slopes.get(entry).map_or(1.0, |slopes| slopes[lane]) * row[1 + statistic];
                    }
                }
                visit(logs, scores);
            },
        );
    }
}

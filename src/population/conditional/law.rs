//! The law of the responses at one row's covariates, as points with masses.

use crate::numeric::batch::Batch;
use crate::numeric::vector::{dot, multiply};
use nalgebra::DMatrix;
use std::ops::Range;

/// A node with less mass lies in a tail.
const LIGHT: f64 = 1e-10;

/// The nodes of several rows, one after the other.
#[derive(Default)]
pub struct Nodes {
    /// A column for each response.
    pub coordinates: Vec<Vec<f64>>,
    pub masses: Vec<f64>,
    /// log p⁰.
    pub logs: Vec<f64>,
    /// A column for each, centred within each row. The score is a linear function of them.
    pub statistics: Vec<Vec<f64>>,
}

#[derive(Clone)]
pub struct RowLaw<'a> {
    pub log_z: f64,
    /// Its standard error if the nodes are draws, and otherwise zero.
    pub log_z_error: f64,
    /// Of the statistics.
    pub means: &'a [f64],
    pub(super) nodes: &'a Nodes,
    pub(super) range: Range<usize>,
    /// They add up to one.
    pub masses: &'a [f64],
    /// The row itself.
    pub(super) row: (&'a Batch, usize),
    /// The statistic and the parameter of each entry of that function, and this row's values of them.
    pub(super) entries: &'a [(usize, usize)],
    pub(super) slopes: &'a [f64],
}

impl<'a> RowLaw<'a> {
    pub fn coordinate(&self, axis: usize) -> &'a [f64] {
        &self.nodes.coordinates[axis][self.range.clone()]
    }

    pub fn statistic(&self, index: usize) -> &'a [f64] {
        &self.nodes.statistics[index][self.range.clone()]
    }

    pub fn log_densities(&self) -> impl Iterator<Item = f64> {
        self.nodes.logs[self.range.clone()].iter().map(|log| log - self.log_z)
    }

    /// The nodes with the row's covariates.
    pub fn points(&self) -> Vec<Batch> {
        let (row, lane) = self.row;
        let batch = |(index, len): (usize, usize)| {
            let mut points = Batch::new(row.rows(), len);
            for axis in 0..row.rows() {
                match axis < self.nodes.coordinates.len() {
                    true => {
                        points.row_mut(axis).copy_from_slice(&self.coordinate(axis)[index * Batch::CAPACITY..][..len])
                    }
                    false => points.row_mut(axis).fill(row.row(axis)[lane]),
                }
            }
            points
        };
        Batch::lengths(self.masses.len()).enumerate().map(batch).collect()
    }

    /// One of the equal parts of a law of draws, with these masses.
    pub fn part(&self, index: usize, masses: &'a [f64]) -> Self {
        let first = self.range.start + index * masses.len();
        Self { range: first..first + masses.len(), masses, ..self.clone() }
    }

    /// Adds `weight` times what a vector over the statistics is over the parameters.
    pub fn add_vector(&self, weight: f64, vector: &[f64], sum: &mut [f64]) {
        for (&(statistic, parameter), slope) in self.entries.iter().zip(self.slopes) {
            sum[parameter] += weight * slope * vector[statistic];
        }
    }

    /// The same for a symmetric matrix.
    pub fn add_matrix(&self, weight: f64, matrix: &DMatrix<f64>, sum: &mut DMatrix<f64>) {
        for (&(b, j), outer) in self.entries.iter().zip(self.slopes).filter(|(_, slope)| **slope != 0.0) {
            let (size, factor) = (sum.nrows(), weight * outer);
            let (from, to) = (&matrix.as_slice()[b * matrix.nrows()..], &mut sum.as_mut_slice()[j * size..]);
            self.add_vector(factor, from, to);
        }
    }

    /// Writes that of the statistics. `weighted` is room to work in.
    pub fn covariance(&self, weighted: &mut Vec<f64>, covariance: &mut DMatrix<f64>) {
        weighted.resize(self.masses.len(), 0.0);
        for a in 0..self.means.len() {
            multiply(weighted, self.masses, self.statistic(a));
            for b in 0..=a {
                covariance[(a, b)] = dot(weighted, self.statistic(b));
                covariance[(b, a)] = covariance[(a, b)];
            }
        }
    }

    /// The share of the mean of some sizes that comes from the far tails, beyond which nothing is known.
    pub fn tail_share(&self, sizes: impl Iterator<Item = f64>) -> f64 {
        let add = |(light, all): (f64, f64), (&mass, size): (&f64, f64)| {
            (light + f64::from(mass < LIGHT) * mass * size, all + mass * size)
        };
        let (light, all) = self.masses.iter().zip(sizes).fold((0.0, 0.0), add);
        if all > 0.0 { light / all } else { 0.0 }
    }
}

//! One pass over a sample's terms, for all that its variance needs.

use super::EstimatingFunctions;
use crate::numeric::batch::{Batch, Row};
use crate::numeric::gram::{Grams, Precision};
use crate::numeric::linear::add_outer;
use crate::numeric::tasks;
use crate::numeric::vector::{add_constant_and_sum, add_multiple, dot, multiply, sum};
use nalgebra::{DMatrix, DVector};
use std::ops::Range;

/// Sums of z = w·(t − `origin`), for terms t and weights w.
pub struct Sums {
    origin: DVector<f64>,
    /// Σw and Σw².
    pub weights: [f64; 2],
    /// Σz and Σwz.
    totals: [DVector<f64>; 2],
    /// Σzzᵀ, or its diagonal as one column.
    pub squares: DMatrix<f64>,
    /// Σz and Σw within each unit, one a row.
    pub units: DMatrix<f64>,
    pub unit_weights: DVector<f64>,
}

impl Sums {
    /// About the mean term. Without a `precision`, only the diagonal of the squares is summed.
    pub fn centred(functions: &EstimatingFunctions, size: usize, precision: Option<Precision>) -> Option<Self> {
        let (batches, units) =
            (functions.rows.div_ceil(Batch::CAPACITY), functions.layout.units().map_or(0, |units| units.1));
        let mut parts =
            tasks::map(batches, size, size * (size + units), |some| Self::over(functions, some, size, precision));
        let (first, weight) = (parts.first()?.origin.clone(), parts.iter().map(|part| part.weights[0]).sum::<f64>());
        let about_first = |part: &Self| &part.totals[0] + (&part.origin - &first) * part.weights[0];
        let mean = parts.iter().map(about_first).sum::<DVector<f64>>() / weight;
        parts.iter_mut().for_each(|part| part.shift(&(&first - &part.origin + &mean)));
        parts.into_iter().reduce(|a, b| Self {
            weights: [a.weights[0] + b.weights[0], a.weights[1] + b.weights[1]],
            squares: a.squares + b.squares,
            units: a.units + b.units,
            unit_weights: a.unit_weights + b.unit_weights,
            ..a
        })
    }

    /// Of rows that are independent and count alike, without their terms.
    pub fn counted(rows: usize, size: usize) -> Self {
        Self { weights: [rows as f64; 2], ..Self::zeros(size, 0) }
    }

    fn zeros(size: usize, units: usize) -> Self {
        Self {
            origin: DVector::zeros(size),
            weights: [0.0; 2],
            totals: [DVector::zeros(size), DVector::zeros(size)],
            squares: DMatrix::zeros(size, 1),
            units: DMatrix::zeros(units, size),
            unit_weights: DVector::zeros(units),
        }
    }

    /// About the mean of the first batch, so that a large mean does not drown a small variance.
    fn over(functions: &EstimatingFunctions, batches: Range<usize>, size: usize, precision: Option<Precision>) -> Self {
        let (unit_of, units) = functions.layout.units().unwrap_or_default();
        let mut sums = Self::zeros(size, units);
        let (mut grams, mut squared) = (precision.map(|precision| Grams::one(size, precision)), Batch::new(1, 0));
        let (mut first, ones) = (batches.start * Batch::CAPACITY, Row::ones());
        (functions.terms)(batches, &mut |terms| {
            let (given, scaled) = (functions.layout.weights_at(first, terms.len()), &mut Row::zeros()[..terms.len()]);
            let (weights, places) = (given.unwrap_or(&ones[..terms.len()]), unit_of.get(first..).unwrap_or_default());
            if sums.weights[0] == 0.0 {
                sums.origin = DVector::from_fn(size, |k, _| dot(terms.row(k), weights) / sum(weights));
            }
            squared.resize(terms.len());
            multiply(squared.row_mut(0), weights, weights);
            for k in 0..size {
                let unweighted = add_constant_and_sum(terms.row_mut(k), -sums.origin[k]);
                given.inspect(|weights| multiply(scaled, terms.row(k), weights));
                let z = if given.is_some() { &*scaled } else { terms.row(k) };
                let total = given.map_or(unweighted, |_| sum(z));
                sums.totals[0][k] += total;
                sums.totals[1][k] += given.map_or(total, |weights| dot(z, weights));
                if grams.is_none() {
                    sums.squares[k] += dot(z, z);
                }
                add_by_unit(&mut sums.units.as_mut_slice()[k * units..], z, places);
            }
            add_by_unit(sums.unit_weights.as_mut_slice(), weights, places);
            grams.iter_mut().for_each(|grams| grams.add(terms, &squared));
            sums.weights = [sums.weights[0] + sum(weights), sums.weights[1] + sum(squared.row(0))];
            first += terms.len();
        });
        Self { squares: grams.map_or(sums.squares, |grams| grams.finish().remove(0)), ..sums }
    }

    /// Moves the origin of the squares and of the units.
    fn shift(&mut self, by: &DVector<f64>) {
        let cross = &self.totals[1] - by * (0.5 * self.weights[1]);
        if self.squares.is_square() {
            add_outer(&mut self.squares, -1.0, cross.as_slice(), by.as_slice());
            add_outer(&mut self.squares, -1.0, by.as_slice(), cross.as_slice());
        } else {
            add_multiple(self.squares.as_mut_slice(), -2.0, cross.component_mul(by).as_slice());
        }
        add_outer(&mut self.units, -1.0, self.unit_weights.as_slice(), by.as_slice());
    }
}

fn add_by_unit(sums: &mut [f64], values: &[f64], units: &[u32]) {
    values.iter().zip(units).for_each(|(value, &unit)| sums[unit as usize] += value);
}

//! Averages in every state, and the free energy along a variable.
//!
//! Each is a ratio of sums of weights. Its terms are those of the weights themselves, and those that reach it through
//! the free energies of the sampled states.

use super::responsibilities::{Piece, Responsibilities, VANISHING};
use super::solution::{Solution, importance};
use super::terms::Outputs;
use crate::error::Result;
use crate::numeric::batch::Batch;
use crate::numeric::dense::{product, view};
use crate::numeric::vector::{add_multiple, dot, sum};
use crate::rules;
use crate::sample::layout::Layout;
use crate::sample::variance::Wanted;
use nalgebra::DMatrix;

/// Values with their standard errors. Both are NaN where there is none.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Estimates {
    /// The values.
    pub value: Vec<f64>,
    /// Their standard errors.
    pub std_error: Vec<f64>,
}

pub struct Weighing<'a> {
    pub solution: &'a Solution<'a>,
    pub influence: &'a DMatrix<f64>,
    pub layouts: &'a [Layout],
}

impl Weighing<'_> {
    /// What takes the responsibilities to the terms that pass through the free energies, from Σ h·rⱼ of each estimate.
    fn through_free_energies(&self, mut cross: DMatrix<f64>) -> DMatrix<f64> {
        let energies = self.solution.responsibilities.energies;
        (0..cross.ncols())
            .filter(|&state| energies.samples(state).is_empty())
            .for_each(|state| cross.column_mut(state).fill(0.0));
        product(view(&cross), view(self.influence))
    }

    fn errors(&self, outputs: &Outputs) -> Result<Vec<f64>> {
        Ok(self
            .solution
            .sandwich(outputs, self.layouts, Wanted::Variances(outputs.count))?
            .variances()
            .iter()
            .map(|variance| variance.sqrt())
            .collect())
    }

    pub fn average(&self, observed: &[f64]) -> Result<Estimates> {
        // A sample of next to no weight in a state still counts if its value is as much larger than those at home.
        let ordinary = &self.solution.responsibilities;
        let responsibilities =
            &Responsibilities { levels: ordinary.levels.clone(), negligible: VANISHING, ..*ordinary };
        let count = ordinary.levels.len();
        let sizes: Vec<f64> = observed.iter().map(|value| value.abs()).collect();
        // Σ rₖ, Σ A·rₖ and Σ |A|·rₖ.
        let sums = responsibilities.total((count, 3), |sums, Piece { samples, active, responsibilities, .. }| {
            for (row, &state) in active.iter().enumerate() {
                let weights = responsibilities.row(row);
                sums[(state, 0)] += sum(weights);
                sums[(state, 1)] += dot(weights, &observed[samples.clone()]);
                sums[(state, 2)] += dot(weights, &sizes[samples.clone()]);
            }
        });
        let means = sums.column(1).component_div(&sums.column(0));
        let units = sums.column(2).map(|size| size.max(f64::MIN_POSITIVE));
        // Each state's terms are about its own mean and in its own unit, so that no other state's size drowns them.
        let add_own_terms = |piece: &Piece, row: usize, terms: &mut [f64]| {
            let (state, values) = (piece.active[row], &observed[piece.samples.clone()]);
            let (mean, inverse) = (means[state], units[state].recip());
            for ((term, weight), value) in terms.iter_mut().zip(piece.responsibilities.row(row)).zip(values) {
                *term += weight * (value - mean) * inverse;
            }
        };
        let map = self.through_free_energies(responsibilities.total((count, count), |sums, piece| {
            let (active, mut own) = (&piece.active, Batch::new(piece.active.len(), piece.samples.len()));
            (0..active.len()).for_each(|row| add_own_terms(piece, row, own.row_mut(row)));
            let among =
                product(own.as_matrix(active.len()).transpose(), piece.responsibilities.as_matrix(active.len()));
            for (column, &j) in active.iter().enumerate() {
                active.iter().zip(among.column(column).iter()).for_each(|(&k, product)| sums[(k, j)] += product);
            }
        }));
        let terms = |piece: &Piece, terms: &mut Batch| {
            Responsibilities::influences(&map, piece, terms);
            piece.active.iter().enumerate().for_each(|(row, &state)| add_own_terms(piece, row, terms.row_mut(state)));
        };
        let errors = self.errors(&Outputs { responsibilities, count, terms: Box::new(terms) })?;
        let std_error = (0..count).map(|state| errors[state] * sums[(state, 2)] / sums[(state, 0)]).collect();
        Ok(Estimates { value: means.as_slice().to_vec(), std_error })
    }

    /// −log of the density in each of some equal bins, less that of the lowest, and how many bins rest on few samples.
    pub fn profile(
        &self,
        observed: &[f64],
        state: usize,
        (low, high, bins): (f64, f64, usize),
    ) -> Result<(Estimates, usize)> {
        let responsibilities = &self.solution.responsibilities;
        let (energies, log_mixture, mut members) =
            (responsibilities.energies.in_state(state), responsibilities.log_mixture(), vec![Vec::new(); bins]);
        for (sample, value) in observed.iter().enumerate().filter(|(_, value)| (low..=high).contains(*value)) {
            members[(((value - low) / (high - low) * bins as f64) as usize).min(bins - 1)].push(sample);
        }
        // Each sample's share of its bin's weight.
        let (mut shares, mut value, mut effective) =
            (vec![None; observed.len()], vec![f64::NAN; bins], vec![0.0; bins]);
        for (bin, samples) in members.iter().enumerate() {
            let of_bin = |values: &[f64]| samples.iter().map(|&sample| values[sample]).collect::<Vec<_>>();
            let (log_scale, weights) = importance(&of_bin(energies), &of_bin(&log_mixture));
            let total = sum(&weights);
            effective[bin] = total * total / dot(&weights, &weights);
            if effective[bin] >= rules::FEWEST_EFFECTIVE {
                value[bin] = -log_scale - total.ln();
                samples.iter().zip(weights).for_each(|(&sample, weight)| shares[sample] = Some((bin, weight / total)));
            }
        }
        let Some(lowest) = (0..bins).filter(|&bin| !value[bin].is_nan()).min_by(|&a, &b| value[a].total_cmp(&value[b]))
        else {
            return Ok((Estimates { std_error: value.clone(), value }, 0));
        };
        let in_bins = |piece: &Piece| {
            shares[piece.samples.clone()].iter().enumerate().filter_map(|(lane, share)| Some((lane, (*share)?)))
        };
        let map =
            self.through_free_energies(responsibilities.total((bins, responsibilities.levels.len()), |sums, piece| {
                for (row, &state) in piece.active.iter().enumerate() {
                    in_bins(piece).for_each(|(lane, (bin, share))| {
                        sums[(bin, state)] += share * piece.responsibilities.row(row)[lane]
                    });
                }
            }));
        let terms = |piece: &Piece, terms: &mut Batch| {
            Responsibilities::influences(&map, piece, terms);
            in_bins(piece).for_each(|(lane, (bin, share))| terms.row_mut(bin)[lane] += share);
            let of_lowest = terms.row(lowest).to_vec();
            (0..bins).for_each(|bin| add_multiple(terms.row_mut(bin), -1.0, &of_lowest));
        };
        let errors = self.errors(&Outputs { responsibilities, count: bins, terms: Box::new(terms) })?;
        let std_error =
            errors.iter().zip(&value).map(|(&error, value)| if value.is_nan() { f64::NAN } else { error }).collect();
        let thin =
            effective.iter().filter(|size| (rules::FEWEST_EFFECTIVE..rules::THIN_OVERLAP).contains(*size)).count();
        Ok((Estimates { value: value.iter().map(|free| free - value[lowest]).collect(), std_error }, thin))
    }
}

//! The matrices from a table of samples.
//!
//! Data and noise rows together are a sample of the mixture N_d p_d + N_n p_n, so every row counts,
//! with the weight q/(N_d q + N_n).

use super::sums::{Cursor, Points, Sums, jackknife, sum_groups};
use crate::error::{Result, distrust};
use crate::integrate::estimate::Estimate;
use crate::integrate::request::Request;
use crate::numeric::elementary::logistic_pair;
use crate::numeric::vector::sum;
use crate::sample::Rows;
use crate::sample::bridge::{Bridge, check_overlap};
use crate::sample::centre_scores;
use crate::table::Table;
use nalgebra::DVector;
use std::sync::Arc;

/// The step in the constant with which the sums are differentiated.
const NUDGE: f64 = 0.01;

#[derive(Clone)]
pub struct Tabulated {
    table: Arc<Table>,
    centre: DVector<f64>,
    /// What makes `log_ratio` the true log q.
    constant: f64,
    /// ln(N_d/N_n).
    log_odds: f64,
    /// How far the constant moves when each group is left out.
    shifts: Vec<f64>,
    warnings: Vec<String>,
}

impl Tabulated {
    pub fn new(table: Arc<Table>) -> Result<Self> {
        let (data, noise) = (&table.data, &table.noise);
        let mean = |row: usize| data.batches.iter().map(|batch| sum(batch.row(row))).sum::<f64>() / data.len() as f64;
        let centre = DVector::from_fn(table.names.len(), |row, _| mean(row));
        let log_odds = (data.len() as f64 / noise.len() as f64).ln();
        if noise.len() == 0 {
            let warnings = check_normalised(&data.offsets)?;
            return Ok(Self { table, centre, constant: 0.0, log_odds, shifts: Vec::new(), warnings });
        }
        let bridge = Bridge::solve(&data.offsets, &noise.offsets);
        let warnings = check_overlap(bridge.overlap, [data.len() as f64, noise.len() as f64])?;
        // One Newton step on the bridge equation without the group.
        let shift = |group: usize| {
            let odds = |rows: &Rows| {
                rows.offsets[table.group(rows, group)]
                    .iter()
                    .map(|l| logistic_pair(l + bridge.constant + log_odds))
                    .collect::<Vec<_>>()
            };
            (odds(noise).iter().map(|pair| pair.0).sum::<f64>() - odds(data).iter().map(|pair| pair.1).sum::<f64>())
                / bridge.overlap
        };
        let shifts = (0..table.groups).map(shift).collect();
        Ok(Self { table, centre, constant: bridge.constant, log_odds, shifts, warnings })
    }

    /// The largest log q of any data row.
    pub fn largest_log_ratio(&self) -> f64 {
        self.table.data.offsets.iter().fold(0.0, |largest, log_ratio| largest.max(log_ratio + self.constant))
    }

    pub fn expect(&self, request: &Request) -> Result<Estimate> {
        let nudged = Self { constant: self.constant + NUDGE, ..self.clone() };
        let unchecked = Request { check_tails: false, ..request.clone() };
        let needed = !self.shifts.is_empty() && !request.rough;
        let nudged =
            needed.then(|| sum_groups(&nudged, &unchecked)).transpose()?.map(|(groups, _)| Sums::total(&groups));
        let mut estimate = jackknife(self, request, |group, total, rest| {
            if let Some(nudged) = &nudged {
                rest.add_scaled(self.shifts[group] / NUDGE, nudged);
                rest.add_scaled(-self.shifts[group] / NUDGE, total);
            }
        })?;
        estimate.warnings.extend(self.warnings.iter().cloned());
        Ok(estimate)
    }
}

/// With data rows alone, E[1/q] is the noise's mass on the data's support: at most one, and usually one.
fn check_normalised(log_ratios: &[f64]) -> Result<Vec<String>> {
    let count = log_ratios.len() as f64;
    let lowest = log_ratios.iter().copied().fold(f64::INFINITY, f64::min);
    let scaled = log_ratios.iter().map(|log_ratio| (lowest - log_ratio).exp());
    let (mean, square) = (scaled.clone().sum::<f64>() / count, scaled.map(|x| x * x).sum::<f64>() / count);
    let (log_mass, error) = (mean.ln() - lowest, ((square / (mean * mean) - 1.0).max(0.0) / count).sqrt());
    let finding = format!("the mean of exp(-log_ratio) over the data rows is e^{log_mass:.2}, not 1");
    if !(-20.0..=1e-3 + 6.0 * error).contains(&log_mass) {
        distrust!(
            "log_ratio is not normalised, or the noise does not overlap the data: {finding}; add noise rows, so that the constant can be estimated"
        );
    }
    let low = log_mass < -0.05 - 10.0 * error;
    Ok(low
        .then(|| format!("{finding}; either log_ratio is not normalised, or much of the noise lies where no data do"))
        .into_iter()
        .collect())
}

impl Points for Tabulated {
    fn centre(&self) -> &DVector<f64> {
        &self.centre
    }

    fn groups(&self) -> usize {
        self.table.groups
    }

    fn estimates_mean(&self) -> bool {
        true
    }

    fn cursor(&self, group: usize, _rough: bool) -> Cursor<'_> {
        let table = &*self.table;
        let mut pieces =
            [&table.data, &table.noise].into_iter().flat_map(move |rows| rows.pieces(table.group(rows, group)));
        Box::new(move |nodes| {
            let Some((batch, lanes, log_ratios)) = pieces.next() else { return false };
            nodes.scores.resize(lanes.len());
            (0..self.centre.len())
                .for_each(|row| nodes.scores.row_mut(row).copy_from_slice(&batch.row(row)[lanes.clone()]));
            centre_scores(&mut nodes.scores, &self.centre);
            nodes.set_pooled(log_ratios, self.constant, self.log_odds);
            true
        })
    }
}

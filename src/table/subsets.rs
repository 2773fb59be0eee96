//! The law of which m rows of a set are its data rows.
//!
//! The sum over all subsets follows from B(m, n) = B(m, n − 1) + qₙB(m − 1, n − 1) (Gail, Lubin and Rubinstein, Biometrika 68,
//! 1981). Each step mixes two laws, so the moments of the subset's score are carried along, and no digits cancel.

use super::{Sets, Table};
use crate::interrupt::Interrupt;
use crate::numeric::linear::add_outer;
use crate::rules;
use nalgebra::{DMatrix, DVector};

/// The moment of the subset's score up to which it is computed.
#[derive(Clone, Copy, PartialEq)]
pub enum Wanted {
    Mean,
    Covariance,
}

pub struct SetLaw {
    /// Of the subset that is the data.
    pub log_chance: f64,
    /// Its score less the mean.
    pub residual: DVector<f64>,
    /// Empty unless it was wanted.
    pub covariance: DMatrix<f64>,
    /// Σπ(1 − π)/m for each row's chance π to be chosen: about the share of the information that unlimited noise would give.
    pub diversity: f64,
}

impl Sets {
    pub fn law(&self, table: &Table, set: usize, theta: &[f64], wanted: Wanted) -> SetLaw {
        let (others, width, data_rows) = (self.starts[set]..self.starts[set + 1], theta.len(), self.data_rows[set]);
        let size = others.len() + 1;
        // Choosing the noise rows is the same with the opposite sign, and less work if they are fewer.
        let (sign, chosen) = if 2 * data_rows > size { (-1.0, data_rows..size) } else { (1.0, 0..data_rows) };
        let score = |k: usize, row: usize| {
            if row == 0 { 0.0 } else { sign * table.noise.coordinate(others.start + row - 1, k) }
        };
        let scores = DMatrix::from_fn(width, size, score);
        let offsets = [&table.data.offsets[set..=set], &table.noise.offsets[others.clone()]].concat();
        // An infinite offset leaves a row's part certain.
        let base = offsets.iter().copied().find(|offset| offset.is_finite()).unwrap_or(0.0);
        let bounded =
            |offset: f64| if offset.is_finite() { offset - base } else { 1e3 * rules::WEIGHTLESS.copysign(offset) };
        let logs = scores.tr_mul(&DVector::from_row_slice(theta))
            + DVector::from_iterator(size, offsets.into_iter().map(bounded)) * sign;

        let (count, order) = (chosen.len(), if wanted == Wanted::Covariance { width } else { 0 });
        let (mut log_sums, mut means) = (vec![f64::NEG_INFINITY; count + 1], DMatrix::zeros(width, count + 1));
        let (mut covariances, mut gap) = (vec![DMatrix::zeros(order, order); count + 1], vec![0.0; width]);
        let reachable = |row: usize| (count + row + 1).saturating_sub(size).max(1)..=count.min(row + 1);
        let mut takes = Vec::new();
        log_sums[0] = 0.0;
        for row in 0..size {
            Interrupt::check();
            for m in reachable(row).rev() {
                let (without, with) = (log_sums[m], log_sums[m - 1] + logs[row]);
                let odds = (-(with - without).abs()).exp();
                let take = if with > without { 1.0 } else { odds } / (1.0 + odds);
                log_sums[m] = with.max(without) + odds.ln_1p();
                for (k, gap) in gap.iter_mut().enumerate() {
                    *gap = means[(k, m - 1)] + scores[(k, row)] - means[(k, m)];
                    means[(k, m)] += take * *gap;
                }
                if let (true, [.., fewer, own]) = (order > 0, &mut covariances[..=m]) {
                    own.zip_apply(fewer, |own: &mut f64, fewer| *own += take * (fewer - *own));
                    add_outer(own, take * (1.0 - take), &gap, &gap);
                    takes.push(take);
                }
            }
        }
        // From the last row back, the chance that so many are still to be chosen.
        let (mut chances, mut spread) = (vec![0.0; count + 1], 0.0);
        chances[count] = 1.0;
        for row in (0..size).rev() {
            let mut inclusion = 0.0;
            for (m, take) in reachable(row).map_while(|m| Some((m, takes.pop()?))) {
                let flow = chances[m] * take;
                (chances[m], chances[m - 1], inclusion) = (chances[m] - flow, chances[m - 1] + flow, inclusion + flow);
            }
            spread += inclusion * (1.0 - inclusion);
        }
        SetLaw {
            log_chance: logs.rows_range(chosen.clone()).sum() - log_sums[count],
            residual: scores.columns_range(chosen).column_sum() - means.column(count),
            covariance: covariances.swap_remove(count),
            diversity: spread / data_rows as f64,
        }
    }
}

//! Columns that no continuous density can have drawn.

use super::observations::Observations;
use crate::error::{Result, refuse};
use crate::format::{join, show};
use crate::numeric::dense::{symmetric_product, view};
use crate::numeric::factor::{Factor, equilibrate};
use crate::numeric::linear::{RANK_THRESHOLD, null_coordinates};
use crate::rules;

/// Rows that are looked at.
const MOST_ROWS: usize = 4000;

impl Observations {
    /// Fails, naming them, if a column is constant or some are tied to each other. Rounded measurements can be fitted,
    /// but if they are the `draws` of a density whose normaliser is all that is asked for, those fail too.
    pub(crate) fn check_columns(&self, are_draws: bool) -> Result<()> {
        let (rows, dim) = self.values.shape();
        let kept = rows.min(MOST_ROWS.max(4 * dim));
        let mut some = self.values.select_rows(&(0..kept).map(|row| row * rows / kept).collect::<Vec<_>>());
        let distinct = |mut values: Vec<f64>| {
            values.sort_unstable_by(f64::total_cmp);
            values.dedup();
            values.len()
        };
        let counts: Vec<usize> = some.column_iter().map(|column| distinct(column.iter().copied().collect())).collect();
        let most = counts.iter().copied().max().unwrap_or(0);
        for (axis, column) in self.values.column_iter().enumerate() {
            let name = self.column_name(axis);
            if column.iter().all(|&x| x == column[0]) {
                refuse!("column {name} is constant, always {}", show(column[0]); "remove it");
            }
            let is_whole = counts[axis] < rules::DISCRETE_VALUES * 30 && column.iter().all(|x| x.fract() == 0.0);
            if are_draws && (is_whole || (counts[axis] <= rules::DISCRETE_VALUES && most > 10 * counts[axis])) {
                refuse!("column {name} is discrete, with {} values, but the density is continuous", counts[axis]; "sum the density over it, and remove it");
            }
        }

        let original = some.clone();
        some.column_iter_mut().for_each(|mut column| column.add_scalar_mut(-column.mean()));
        let products = symmetric_product(view(&some).transpose(), view(&some));
        let named = |axes: &[usize]| {
            let mut names: Vec<String> = axes.iter().take(8).map(|&axis| self.column_name(axis)).collect();
            names.extend((axes.len() > 8).then(|| format!("{} more", axes.len() - 8)));
            join(names, " and ")
        };
        let Some(precision) =
            Factor::regularised(&products).filter(|_| kept > dim + 4 && dim > 1).map(Factor::into_inverse)
        else {
            return Ok(());
        };
        let tightest = (0..dim)
            .max_by(|&a, &b| (precision[(a, a)] * products[(a, a)]).total_cmp(&(precision[(b, b)] * products[(b, b)])))
            .unwrap_or(0);
        let shares: Vec<usize> = (0..dim)
            .filter(|&axis| (precision[(axis, tightest)] / precision[(tightest, tightest)] - 1.0).abs() < 0.2)
            .collect();
        let totals = original.select_columns(&shares).column_sum();
        let gaps: Vec<f64> = totals.iter().map(|total| (total - 1.0).abs()).collect();
        let widest = gaps.iter().copied().fold(0.0, f64::max);
        // Rounding to decimal places leaves a few multiples of one step, and rounding to digits leaves next to nothing.
        let is_rounding = widest < 1e-3 * (products[(tightest, tightest)] / kept as f64).sqrt()
            || (widest < 0.1 && distinct(gaps.iter().map(|gap| (gap * 1e9).round()).collect()) <= shares.len() + 1);
        if shares.len() > 1 && is_rounding && (are_draws || widest < 1e-9) {
            refuse!("columns {} are shares that sum to one, so they have no joint density", named(&shares); "remove the last, and write the density in the others");
        }
        let tied = null_coordinates(&equilibrate(&products).0, RANK_THRESHOLD);
        if !tied.is_empty() {
            refuse!("the covariance is singular, as columns {} are a combination of each other", named(&tied); "remove one");
        }
        Ok(())
    }
}

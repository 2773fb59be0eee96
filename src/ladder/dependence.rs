//! How the samples of the states hang together: each by itself, as a chain, or all on one clock.

use crate::limits::FEWEST_ROWS;
use crate::message::{Flag, Message, message};
use crate::rules;
use crate::sample::autocorrelation::sum_variance;
use crate::sample::chains::Chains;
use crate::sample::energies::Energies;
use crate::sample::layout::{Groups, Layout};
use crate::sample::order::{Arrangement, Columns, RowOrder, bounded, serial_evidence};
use nalgebra::DMatrix;
use rayon::prelude::*;
use statrs::distribution::{ContinuousCDF, Normal};
use std::sync::Arc;

/// Pairs of states, and stretches of time at least, on which a shared clock is tested.
const MOST_PAIRS: usize = 64;
const FEWEST_STRETCHES: usize = 24;

pub struct Arranged {
    pub layouts: Vec<Layout>,
    pub is_coupled: bool,
    /// What was found or assumed.
    pub warning: Option<Message>,
}

/// The states on either side that are nearest to one, by Σ rⱼrₖ. The work towards them is what the estimates depend on.
pub fn neighbours(products: &DMatrix<f64>, state: usize, admits: impl Fn(&usize) -> bool) -> Vec<usize> {
    let nearest = |others: std::ops::Range<usize>| {
        others.filter(&admits).max_by(|&a, &b| products[(a, state)].total_cmp(&products[(b, state)]))
    };
    nearest(0..state).into_iter().chain(nearest(state + 1..products.nrows())).collect()
}

pub fn arrange(energies: &Energies, products: &DMatrix<f64>) -> Arranged {
    let count = products.nrows();
    if matches!(energies.order, RowOrder::Coupled | RowOrder::Auto) {
        let clocks = Groups::on_one_clock(&(0..count).map(|state| energies.clock(state)).collect::<Vec<_>>());
        if energies.order == RowOrder::Coupled || are_coupled(energies, products, &clocks) {
            let warning = message!(
                "the states depend on each other over time, as in replica exchange or an expanded ensemble, so the errors allow for that, as if all advanced on one clock";
                Flag::Rows.set_to("for separate simulations give", "chains")
            );
            let layouts =
                clocks.into_iter().map(|groups| Layout { groups: Some(groups), ..Layout::default() }).collect();
            return Arranged {
                layouts,
                is_coupled: true,
                warning: (energies.order == RowOrder::Auto).then_some(warning),
            };
        }
    }
    let examine = |state: usize| {
        let samples = energies.samples(state);
        if energies.order == RowOrder::Independent || samples.len() < FEWEST_ROWS {
            return None;
        }
        let mut others = neighbours(products, state, |&other| products[(other, state)] > 0.0 || !energies.is_sparse);
        others.extend(others.is_empty().then_some(state));
        let value = |row: usize, column: usize| {
            energies.in_state(state)[samples.start + row] - energies.in_state(others[column])[samples.start + row]
        };
        let columns = Columns {
            rows: samples.len(),
            count: others.len(),
            among: count / 2,
            column: |column| move |row| value(row, column),
        };
        let found =
            columns.arrangement(&energies.labels[state], |row| (0..others.len()).any(|k| value(row, k).is_finite()));
        let evidence = serial_evidence(found.chains.iter().flatten().take(4096).map(|&row| value(row, 0)).collect());
        Some((found, evidence))
    };
    let examined: Vec<Option<(Arrangement, f64)>> = (0..count).into_par_iter().map(examine).collect();
    let is_told = |state: usize| {
        energies.order == RowOrder::Chains || energies.labels[state].chain.iter().any(|label| !label.is_nan())
    };
    let untold: Vec<(usize, &(Arrangement, f64))> = examined
        .iter()
        .enumerate()
        .filter_map(|(state, found)| Some((state, found.as_ref().filter(|_| !is_told(state))?)))
        .collect();
    let mut detected: Vec<usize> = untold.iter().filter(|(_, found)| found.0.dependent).map(|found| found.0).collect();
    // Chains too short to show it one by one show it together. No single state may decide that.
    let threshold = Normal::standard().inverse_cdf(1.0 - rules::CHAIN_ALARMS);
    let pooled = untold.iter().map(|(_, found)| found.1.min(threshold)).sum::<f64>() / (untold.len() as f64).sqrt();
    let are_all =
        detected.len() >= rules::TELLING_STATES || (untold.len() >= rules::TELLING_STATES && pooled > threshold);
    if are_all && detected.len() < rules::TELLING_STATES {
        detected = untold.iter().map(|found| found.0).collect();
    }
    let as_chains = |(state, found): (usize, &Option<(Arrangement, f64)>)| {
        let (kept, _) = found.as_ref().filter(|(kept, _)| kept.dependent || is_told(state) || are_all)?;
        Some(Chains::new(&kept.chains, |row| row))
    };
    let sizes: Vec<usize> = energies.counts().into_iter().filter(|&size| size > 0).collect();
    let has_clock = !energies.times.is_empty()
        || energies.labels.iter().any(|labels| !labels.draw.is_empty())
        || sizes.iter().all(|&size| size == sizes[0]);
    let assumed =
        if has_clock { "" } else { " of separate simulations, since no time shows whether they exchange replicas" };
    let warning = message!(
        "the samples of {} are serially dependent, so they are treated as chains{assumed}", energies.listed(&detected);
        Flag::Rows.set_to("if their order means nothing, give", "independent")
    );
    let warning = if has_clock { warning } else { warning.or("give each sample's time") };
    let layouts = examined.iter().enumerate().map(as_chains).map(Layout::of_chains).collect();
    Arranged { layouts, is_coupled: false, warning: (!detected.is_empty()).then_some(warning) }
}

/// Whether neighbouring states move together. A configuration that passes from one to the other takes its work along, so
/// their works are correlated between one stretch of time and the next, at some length of the stretches.
fn are_coupled(energies: &Energies, products: &DMatrix<f64>, clocks: &[Arc<Groups>]) -> bool {
    let is_sampled = |state: &usize| energies.samples(*state).len() >= FEWEST_ROWS;
    let sampled: Vec<usize> = (0..products.nrows()).filter(is_sampled).collect();
    let mut pairs: Vec<(usize, usize)> = (sampled.iter().step_by(sampled.len().div_ceil(MOST_PAIRS).max(1)))
        .flat_map(|&state| {
            neighbours(products, state, is_sampled).into_iter().map(move |other| (state.min(other), state.max(other)))
        })
        .collect();
    pairs.sort_unstable();
    pairs.dedup();
    let over_time = |&(a, b): &(usize, usize)| {
        [a, b].map(|state| {
            let works =
                bounded(energies.samples(state).map(|n| energies.in_state(b)[n] - energies.in_state(a)[n]).collect());
            let mut sums = vec![0.0; clocks[state].count];
            works.iter().zip(&clocks[state].of_row).for_each(|(work, &block)| sums[block as usize] += work);
            sums
        })
    };
    let mut series: Vec<[Vec<f64>; 2]> = pairs.par_iter().map(over_time).collect();
    while let Some(length) = series.first().map(|pair| pair[0].len()).filter(|&length| length >= FEWEST_STRETCHES) {
        let near = |b: &[f64], t: usize| b[t.saturating_sub(1)..length.min(t + 2)].iter().sum::<f64>();
        let terms: Vec<f64> = series.iter().flat_map(|[a, b]| (0..length).map(move |t| a[t] * near(b, t))).collect();
        let total: f64 = terms.iter().sum();
        let centred: Vec<f64> = terms.iter().map(|term| term - total / terms.len() as f64).collect();
        let squares: f64 = centred.iter().map(|term| term * term).sum();
        if total > rules::COUPLING * sum_variance(&centred, &vec![length; series.len()]).max(squares).sqrt() {
            return true;
        }
        series.iter_mut().flatten().for_each(|sums| *sums = sums.chunks(4).map(|four| four.iter().sum()).collect());
    }
    false
}

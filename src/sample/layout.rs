//! How the rows of a sample count, and how they hang together.

use super::SOURCES;
use super::chains::Chains;
use super::effective_size;
use super::marks::label_bits;
use crate::error::{Result, refuse};
use crate::format::show;
use crate::message::{Flag, leave_out};
use crate::numeric::vector::dot;
use foldhash::HashMap;

use std::hash::Hash;
use std::sync::Arc;

/// The default is independent rows that count alike.
#[derive(Debug, Clone, Default)]
pub struct Layout {
    /// With a mean of one.
    pub weights: Option<Arc<[f64]>>,
    pub chains: Option<Arc<Chains>>,
    /// They take the place of `chains` in a variance.
    pub groups: Option<Arc<Groups>>,
}

/// Units whose rows depend on each other. The samples of one estimate number them alike, and may share them.
#[derive(Debug)]
pub struct Groups {
    pub of_row: Vec<u32>,
    pub count: usize,
    /// If the units are stretches of time, the chain whose blocks they are.
    pub clock: Option<Arc<Chains>>,
}

impl Groups {
    pub fn labelled<T: Hash + Eq + Copy>(labels: impl Iterator<Item = T>) -> Self {
        let (mut seen, mut last) = (HashMap::default(), None);
        // The rows of a group mostly stand together.
        let number = |label: T| match last {
            Some((known, number)) if known == label => number,
            _ => {
                let next = seen.len() as u32;
                last.insert((label, *seen.entry(label).or_insert(next))).1
            }
        };
        Self { of_row: labels.map(number).collect(), count: seen.len(), clock: None }
    }

    /// From labels that a file gives as numbers.
    pub fn numbered(labels: &[f64]) -> Self {
        Self::labelled(labels.iter().copied().map(label_bits))
    }

    /// The units of several samples, from the run and the time at which each of their rows was drawn.
    pub fn on_one_clock(samples: &[Vec<(u64, f64)>]) -> Vec<Arc<Self>> {
        let by_time = |a: &(u64, f64), b: &(u64, f64)| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1));
        let mut steps = samples.concat();
        steps.sort_unstable_by(by_time);
        steps.dedup_by(|a, b| by_time(a, b).is_eq());
        let numbers = Vec::from_iter(0..steps.len());
        let runs: Vec<Vec<usize>> =
            numbers.chunk_by(|&a, &b| steps[a].0 == steps[b].0).map(<[usize]>::to_vec).collect();
        let mut clock = Chains::new(&runs, |step| step);
        clock.is_clock = true;
        let clock = Arc::new(clock);
        let block = |time: &(u64, f64)| clock.block_of[steps.partition_point(|step| by_time(step, time).is_lt())];
        let groups = |times: &Vec<_>| Self {
            of_row: times.iter().map(block).collect(),
            count: clock.blocks(),
            clock: Some(clock.clone()),
        };
        samples.iter().map(groups).map(Arc::new).collect()
    }
}

impl Layout {
    pub fn of_chains(chains: Option<Chains>) -> Self {
        Self { chains: chains.map(Arc::new), ..Self::default() }
    }

    /// Whether the rows are independent and count alike.
    pub fn is_plain(&self) -> bool {
        self.weights.is_none() && self.units().is_none()
    }

    /// The weights of `count` rows from `first` on.
    pub fn weights_at(&self, first: usize, count: usize) -> Option<&[f64]> {
        self.weights.as_ref().map(|weights| &weights[first..first + count])
    }

    /// The share of the rows that unequal weights leave effective (Kish).
    pub fn effective_share(&self) -> f64 {
        let share =
            |weights: &[f64]| effective_size(weights.len() as f64, dot(weights, weights)) / weights.len() as f64;
        self.weights.as_deref().map_or(1.0, share)
    }

    /// The unit of each row and their number, unless each row is its own.
    pub fn units(&self) -> Option<(&[u32], usize)> {
        let of_groups = self.groups.as_ref().map(|groups| (&groups.of_row[..], groups.count));
        of_groups.or(self.chains.as_ref().map(|chains| (&chains.block_of[..], chains.blocks())))
    }

    /// The chain along which the units follow each other, if they do.
    pub fn sequence(&self) -> Option<&Chains> {
        self.groups.as_ref().map_or(self.chains.as_deref(), |groups| groups.clock.as_deref())
    }

    /// Some of the rows, repeated or left out so that they count alike: a systematic resample.
    pub fn resampled(&self, rows: &[usize]) -> Vec<usize> {
        let Some(weights) = &self.weights else { return rows.to_vec() };
        let mean = rows.iter().map(|&row| weights[row]).sum::<f64>() / rows.len() as f64;
        let (mut picked, mut reached) = (Vec::with_capacity(rows.len()), 0.5);
        for &row in rows {
            reached += weights[row] / mean;
            picked.resize((reached as usize).max(picked.len()), row);
        }
        picked
    }
}

/// Weights as given, scaled to a mean of one.
pub fn normalised(weights: &[f64]) -> Result<Arc<[f64]>> {
    if let Some(row) = weights.iter().position(|weight| !(f64::MIN_POSITIVE..f64::INFINITY).contains(weight)) {
        refuse!(
            "the weight of row {} is {}", row + 1, show(weights[row]); "give positive numbers, or leave the row out"
        );
    }
    let largest = weights.iter().copied().fold(0.0, f64::max);
    let mean = weights.iter().map(|weight| weight / largest).sum::<f64>() / weights.len() as f64;
    Ok(weights.iter().map(|weight| weight / largest / mean).collect())
}

/// From the labels of the data and of the noise. A noise row without a label is a group of its own. Noise rows that have
/// none, or all the same, are independent, as one group could not show their variance.
pub fn groups_of([data, mut noise]: [Vec<f64>; 2]) -> Result<[Option<Arc<Groups>>; 2]> {
    let is_one = |labels: &[f64]| labels.iter().all(|&label| label_bits(label) == label_bits(labels[0]));
    if data.iter().any(|label| label.is_nan()) {
        refuse!("a data row has no group"; "fill it in or remove the row");
    }
    if is_one(if data.is_empty() { &noise } else { &data }) && data.len() + noise.len() > 0 {
        let source = SOURCES[usize::from(data.is_empty())];
        refuse!("all {source} rows are in one group, which cannot show how groups differ"; leave_out(&[Flag::Groups]));
    }
    if is_one(&noise) {
        noise.clear();
    }
    let own = |(row, &label): (usize, &f64)| (label_bits(label), if label.is_nan() { row } else { 0 });
    let all = Groups::labelled(data.iter().chain(&noise).enumerate().map(own));
    let (of_data, of_noise) = all.of_row.split_at(data.len());
    let groups = |of_row: &[u32]| Groups { of_row: of_row.into(), count: all.count, clock: None };
    Ok([of_data, of_noise].map(|of_row| (!of_row.is_empty()).then(|| Arc::new(groups(of_row)))))
}

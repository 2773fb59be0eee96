//! Samples of several states, each with its energy in all of them.

use super::as_infinite;
use super::chains::Labels;
use super::order::RowOrder;
use crate::error::{Error, Result, refuse};
use crate::format::{quote, show};
use crate::limits;
use std::ops::Range;

/// The reduced energy −log p of every sample in every state; see [`Energies::fit`].
///
/// Samples that clearly depend on their neighbours are taken for a Markov chain; see [`Energies::rows`].
#[derive(Debug, Clone)]
pub struct Energies {
    names: Vec<String>,
    /// Where the samples of each state begin, and where the last end.
    starts: Vec<usize>,
    /// State by state.
    values: Vec<f64>,
    /// Of each state's samples.
    pub(crate) labels: Vec<Labels>,
    pub(crate) order: RowOrder,
}

impl Energies {
    /// From pymbar's `N_k` and `u_kn`: `values` holds the energies of all samples in the first state, then in the
    /// second. The samples of the first state come first, each state's in the order of drawing.
    ///
    /// # Errors
    /// If the sizes disagree, or an energy is NaN or −∞. It may be +∞ in any state but the one that drew the sample,
    /// and from 1e15 on it counts as that.
    pub fn new(names: Vec<String>, counts: &[usize], mut values: Vec<f64>) -> Result<Self, Error> {
        limits::count("the number of states", names.len() as u64, limits::SAMPLED_STATES)?;
        let total = counts.iter().fold(0_usize, |total, &count| total.saturating_add(count));
        if counts.len() != names.len() || total.checked_mul(names.len()) != Some(values.len()) {
            refuse!(
                "the counts are of {} states and add up to {total} samples, but the energies are of {} states and {} samples; make them agree",
                counts.len(),
                names.len(),
                values.len() / names.len()
            );
        }
        limits::enough_rows("sample", total, 0)?;
        if let Some(twice) = (0..names.len()).find(|&k| names[k].is_empty() || names[..k].contains(&names[k])) {
            refuse!(
                "state {twice} is named {}, which is empty or taken; give each state its own name",
                quote(&names[twice])
            );
        }
        values.iter_mut().for_each(|value| *value = as_infinite(*value));
        let starts = (0..=counts.len()).map(|state| counts[..state].iter().sum()).collect();
        let energies =
            Self { labels: vec![Labels::default(); names.len()], names, starts, values, order: RowOrder::Auto };
        (0..counts.len()).try_for_each(|state| energies.check(state))?;
        Ok(energies)
    }

    fn check(&self, state: usize) -> Result<()> {
        let (values, drawn, name) = (self.in_state(state), self.samples(state), quote(&self.names[state]));
        if !values.iter().fold(true, |all, &value| all & (value > f64::NEG_INFINITY)) {
            let sample = values.iter().position(|value| value.is_nan() || *value == f64::NEG_INFINITY).unwrap_or(0);
            refuse!("the energy of sample {sample} in state {name} is {}; give a number, or inf", show(values[sample]));
        }
        if let Some(sample) = drawn.clone().find(|&sample| values[sample].is_infinite()) {
            refuse!(
                "sample {sample} is impossible in state {name}, which drew it; put the samples in the order of their states"
            );
        }
        Ok(())
    }

    /// These samples taken as independent, or as chains. That changes errors, and no estimate.
    #[must_use]
    pub fn rows(self, order: RowOrder) -> Self {
        Self { order, ..self }
    }

    /// The names of the states.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The number of samples from each state.
    pub fn counts(&self) -> Vec<usize> {
        self.starts.windows(2).map(|pair| pair[1] - pair[0]).collect()
    }

    pub(crate) fn len(&self) -> usize {
        self.starts[self.names.len()]
    }

    /// The samples that a state drew.
    pub(crate) fn samples(&self, state: usize) -> Range<usize> {
        self.starts[state]..self.starts[state + 1]
    }

    /// The energy of every sample in one state.
    pub(crate) fn in_state(&self, state: usize) -> &[f64] {
        &self.values[state * self.len()..][..self.len()]
    }

    /// How much higher the energy of each sample of one state is in another.
    pub(crate) fn works(&self, from: usize, to: usize) -> impl ExactSizeIterator<Item = f64> {
        let (at_home, other) = (self.in_state(from), self.in_state(to));
        self.samples(from).map(move |sample| other[sample] - at_home[sample])
    }

    /// Only these states, and their samples.
    pub(crate) fn select(&self, states: &[usize]) -> Result<Self, Error> {
        let kept = |&state: &usize| {
            states
                .iter()
                .flat_map(move |&drawn| &self.in_state(state)[self.samples(drawn)])
                .copied()
                .collect::<Vec<_>>()
        };
        let counts: Vec<usize> = states.iter().map(|&state| self.samples(state).len()).collect();
        Self::new(
            states.iter().map(|&state| self.names[state].clone()).collect(),
            &counts,
            states.iter().flat_map(kept).collect(),
        )
    }
}

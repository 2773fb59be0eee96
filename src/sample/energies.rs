//! Samples of several states, each with its energy in all of them.

use super::as_infinite;
use super::chains::Labels;
use super::marks::label_bits;
use super::order::RowOrder;
use super::replays;
use super::swapped_axes::are_swapped;
use crate::error::{Error, Result, refuse};
use crate::format::list_at;
use crate::format::{quote, show};
use crate::limits;
use crate::message::{Flag, Message, message};
use crate::numeric::linear::all_finite;
use crate::numeric::random::split_mix;
use crate::numeric::vector::least;
use rayon::prelude::*;
use std::borrow::Cow;
use std::ops::Range;
use std::sync::OnceLock;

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
    /// The least of each state's energies in each stretch of samples.
    lowest: OnceLock<Vec<f64>>,
    /// Of each state's samples.
    pub(crate) labels: Vec<Labels>,
    pub(crate) order: RowOrder,
    /// When each sample was drawn, or nothing.
    pub(crate) times: Vec<f64>,
    /// Values of each sample that can be averaged, by name.
    pub(crate) observables: Vec<(String, Vec<f64>)>,
    /// Whether many energies are NaN, as they were not computed.
    pub(crate) is_sparse: bool,
}

impl Energies {
    /// At most the least energy of some samples in a state.
    pub(crate) fn lowest(&self, state: usize, samples: &Range<usize>) -> f64 {
        const STRETCH: usize = 128;
        let all = self.lowest.get_or_init(|| {
            let of_state = |state: usize| self.in_state(state).chunks(STRETCH).map(least);
            (0..self.names.len()).flat_map(of_state).collect()
        });
        least(&all[state * self.len().div_ceil(STRETCH)..][samples.start / STRETCH..samples.end.div_ceil(STRETCH)])
    }

    /// From pymbar's `N_k` and `u_kn`: `values` holds the energies of all samples in the first state, then in the
    /// second. The samples of the first state come first, each state's in the order of drawing.
    ///
    /// # Errors
    /// If the sizes disagree, or an energy is −∞. It may be +∞ in any state but the one that drew the sample, and from
    /// 1e15 on it counts as that. NaN is an energy that was not computed, and is refused if it is rare enough to be a fault.
    pub fn new(names: Vec<String>, counts: &[usize], mut values: Vec<f64>) -> Result<Self, Error> {
        limits::count("the number of states", names.len() as u64, limits::SAMPLED_STATES)?;
        let total = counts.iter().fold(0_usize, |total, &count| total.saturating_add(count));
        if counts.len() != names.len() || total.checked_mul(names.len()) != Some(values.len()) {
            refuse!(
                "the counts are of {} states and add up to {total} samples, but the energies are of {} states and {} samples", counts.len(), names.len(), values.len() / names.len();
                "make them agree"
            );
        }
        limits::enough_rows("sample", total, 0)?;
        if let Some(twice) = (0..names.len()).find(|&k| names[k].is_empty() || names[..k].contains(&names[k])) {
            refuse!(
                "state {twice} is named {}, which is empty or taken", quote(&names[twice]);
                "give each state its own name"
            );
        }
        values.iter_mut().for_each(|value| *value = as_infinite(*value));
        let starts = (0..=counts.len()).map(|state| counts[..state].iter().sum()).collect();
        let labels = vec![Labels::default(); names.len()];
        let mut energies = Self {
            lowest: OnceLock::new(),
            labels,
            names,
            starts,
            values,
            order: RowOrder::Auto,
            times: Vec::new(),
            observables: Vec::new(),
            is_sparse: false,
        };
        if are_swapped(counts, |drawn, evaluated| &energies.in_state(evaluated)[energies.samples(drawn)]) {
            refuse!(
                "the energies in each row seem to be those of different samples, as when the first two axes of u_kln are swapped";
                "order its axes as (state that drew the sample, state of the energy, sample)"
            );
        }
        let gaps = (0..counts.len()).map(|state| energies.check(state)).collect::<Result<Vec<_>>>()?;
        energies.is_sparse = gaps.iter().flatten().any(|gap| gap.0);
        if let Some((state, (_, sample))) =
            gaps.iter().enumerate().find_map(|(state, gap)| Some((state, (*gap)?))).filter(|_| !energies.is_sparse)
        {
            refuse!("the energy of sample {sample} in state {} is NaN, which is too rare here to mean that it was not computed", quote(&energies.names[state]); "give a number", "remove that sample");
        }
        Ok(energies)
    }

    /// These samples with the time at which each was drawn, on a clock that all states share.
    ///
    /// # Errors
    /// Unless there is a finite time for each sample.
    pub fn times(self, times: Vec<f64>) -> Result<Self, Error> {
        self.check_each("time", &times)?;
        Ok(Self { times, ..self })
    }

    /// These samples with a value of each that can be averaged.
    ///
    /// # Errors
    /// Unless there is a finite value for each sample.
    pub fn observable(mut self, name: &str, values: Vec<f64>) -> Result<Self, Error> {
        self.check_each(&quote(name), &values)?;
        self.observables.push((name.into(), values));
        Ok(self)
    }

    fn check_each(&self, what: &str, values: &[f64]) -> Result<()> {
        if values.len() != self.len() || !all_finite(values) {
            refuse!(
                "{what} has {} values for {} samples", values.iter().filter(|value| value.is_finite()).count(), self.len();
                "give each a finite one"
            );
        }
        Ok(())
    }

    /// If some energies in this state are NaN: whether they are many of some state's samples, and the first.
    fn check(&self, state: usize) -> Result<Option<(bool, usize)>> {
        let (values, drawn, name) = (self.in_state(state), self.samples(state), quote(&self.names[state]));
        let mut gap = None;
        if !values.iter().fold(true, |all, &value| all & (value > f64::NEG_INFINITY)) {
            if let Some(sample) = (0..values.len())
                .find(|n| values[*n] == f64::NEG_INFINITY || (values[*n].is_nan() && drawn.contains(n)))
            {
                refuse!("the energy of sample {sample} in state {name} is {}", show(values[sample]); "give a number");
            }
            let lacks_many = |other: usize| {
                5 * values[self.samples(other)].iter().filter(|value| value.is_nan()).count()
                    > self.samples(other).len()
            };
            gap = values
                .iter()
                .position(|value| value.is_nan())
                .map(|first| ((0..self.names.len()).any(lacks_many), first));
        }
        if let Some(sample) = drawn.clone().find(|&sample| values[sample].is_infinite()) {
            refuse!(
                "sample {sample} is impossible in state {name}, which drew it";
                "put the samples in the order of their states"
            );
        }
        Ok(gap)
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

    /// The run and the time of each sample of a state. Without times or draws, its place in the state is the time.
    pub(crate) fn clock(&self, state: usize) -> Vec<(u64, f64)> {
        let mut clock = self.labels[state].times(self.samples(state).len());
        clock
            .iter_mut()
            .zip(self.times.get(self.samples(state)).unwrap_or_default())
            .for_each(|(step, &time)| step.1 = time);
        clock
    }

    /// The samples of each state that lie in a range, by their places in it.
    pub(crate) fn runs(&self, samples: Range<usize>) -> impl Iterator<Item = (usize, Range<usize>)> {
        let first = self.starts.partition_point(|&start| start <= samples.start) - 1;
        let within = move |state: usize| {
            (
                state,
                self.starts[state].max(samples.start) - samples.start
                    ..self.starts[state + 1].min(samples.end) - samples.start,
            )
        };
        (first..self.names.len())
            .take_while(move |&state| self.starts[state] < samples.end)
            .map(within)
            .filter(|run| !run.1.is_empty())
    }

    /// The labels of a state's samples, with their times in place of any draws.
    fn timed_labels(&self, state: usize) -> Labels {
        let Labels { chain, draw } = &self.labels[state];
        Labels { chain: chain.clone(), draw: self.times.get(self.samples(state)).unwrap_or(draw).into() }
    }

    /// The places of each chain's samples within their state, in the order of drawing.
    pub(crate) fn chains(&self, state: usize) -> Vec<Vec<usize>> {
        self.timed_labels(state).chains(self.samples(state).len())
    }

    /// Whether each sample of a state was written before.
    fn replays(&self, state: usize) -> Vec<bool> {
        let (last, Labels { chain, draw }) = (self.names.len() - 1, self.timed_labels(state));
        let columns = [0, state.saturating_sub(1), state, last.min(state + 1), last].map(|other| self.in_state(other));
        let key = |sample: usize| columns.iter().fold(0, |key, column| split_mix(key ^ column[sample].to_bits(), 0));
        let keys: Vec<u64> = self.samples(state).map(key).collect();
        if draw.is_empty() {
            return replays::by_stretch(&keys);
        }
        let stamp = |row: usize| split_mix(chain.get(row).copied().map_or(0, label_bits), 0) ^ label_bits(draw[row]);
        replays::by_time(&keys, &Vec::from_iter((0..keys.len()).map(stamp)))
    }

    /// Without the samples that were written twice and the first `discard` of each chain, and what to say of that.
    pub(crate) fn trimmed(&self, discard: usize) -> Result<(Cow<'_, Self>, Vec<Message>)> {
        let all = Vec::from_iter(0..self.names.len());
        let (mut energies, mut messages) = (Cow::Borrowed(self), Vec::new());
        let replayed: Vec<bool> = all.par_iter().flat_map_iter(|&state| self.replays(state)).collect();
        if replayed.contains(&true) {
            energies = Cow::Owned(self.subset(&all, |sample| !replayed[sample])?);
            messages.push(message!(
                "{} samples repeat earlier ones, as when a restart writes rows twice, so they are left out", self.len() - energies.len();
                "check that the run was restarted"
            ));
        }
        if discard > 0 {
            let mut is_kept = vec![false; energies.len()];
            for &state in &all {
                let first = energies.samples(state).start;
                energies
                    .chains(state)
                    .iter()
                    .flat_map(|chain| chain.iter().skip(discard))
                    .for_each(|row| is_kept[first + row] = true);
            }
            if is_kept.iter().filter(|&&kept| kept).count() < limits::FEWEST_ROWS {
                refuse!([Flag::Discard] "leaves next to no samples"; "give fewer steps than a chain has");
            }
            energies = Cow::Owned(energies.subset(&all, |sample| is_kept[sample])?);
            let is_emptied = |&state: &usize| energies.samples(state).is_empty() && !self.samples(state).is_empty();
            let emptied: Vec<usize> = all.iter().copied().filter(is_emptied).collect();
            messages.extend((!emptied.is_empty()).then(|| {
                message!(
                    [Flag::Discard] "leaves no samples of {}", self.listed(&emptied);
                    "discard fewer to keep some"
                )
            }));
        }
        Ok((energies, messages))
    }

    pub(crate) fn listed(&self, states: &[usize]) -> String {
        list_at(&self.names, states)
    }

    /// Only these states, and their samples.
    pub(crate) fn select(&self, states: &[usize]) -> Result<Self, Error> {
        self.subset(states, |_| true)
    }

    fn subset(&self, states: &[usize], keeps: impl Fn(usize) -> bool) -> Result<Self, Error> {
        let kept: Vec<Vec<usize>> =
            states.iter().map(|&state| self.samples(state).filter(|&n| keeps(n)).collect()).collect();
        let (counts, samples) = (Vec::from_iter(kept.iter().map(Vec::len)), kept.concat());
        let of_kept =
            |values: &[f64]| samples.iter().filter_map(|&sample| values.get(sample).copied()).collect::<Vec<_>>();
        let labels = |(&state, kept): (&usize, &Vec<usize>)| {
            let of_rows =
                |labels: &[f64]| kept.iter().filter_map(|n| labels.get(n - self.starts[state]).copied()).collect();
            Labels { chain: of_rows(&self.labels[state].chain), draw: of_rows(&self.labels[state].draw) }
        };
        let mut values = Vec::with_capacity(states.len() * samples.len());
        states.iter().for_each(|&state| values.extend(of_kept(self.in_state(state))));
        Ok(Self {
            labels: states.iter().zip(&kept).map(labels).collect(),
            order: self.order,
            times: of_kept(&self.times),
            observables: self.observables.iter().map(|(name, values)| (name.clone(), of_kept(values))).collect(),
            ..Self::new(states.iter().map(|&state| self.names[state].clone()).collect(), &counts, values)?
        })
    }
}

//! Equilibration that was left in the samples of the states.

use super::dependence::neighbours;
use crate::message::{Flag, Message, message};
use crate::numeric::vector::add_multiple;
use crate::rules;
use crate::sample::drift::{Drift, FEWEST_STEPS};
use crate::sample::energies::Energies;
use crate::sample::order::{RowOrder, bounded, is_sorted};
use nalgebra::DMatrix;
use rayon::prelude::*;

/// A longer chain is looked at in about this many blocks.
const BLOCKS: usize = 1600;

/// Along each of a state's chains, the work from the state before it to the one after. If that is off in the same
/// direction in all states, their biases add up.
fn works(energies: &Energies, products: &DMatrix<f64>, state: usize) -> Vec<Vec<f64>> {
    let near = neighbours(products, state, |&other| products[(other, state)] > 0.0);
    let [before, after] = [near.iter().min(), near.iter().max()].map(|other| other.copied().unwrap_or(state));
    let [before, after] = [before.min(state), after.max(state)].map(|other| energies.in_state(other));
    let works = bounded(energies.samples(state).map(|sample| after[sample] - before[sample]).collect());
    let chains = energies.chains(state).into_iter().map(|rows| Vec::from_iter(rows.into_iter().map(|row| works[row])));
    chains.filter(|chain| chain.len() >= FEWEST_STEPS && !is_sorted(chain)).collect()
}

/// The p-value of a drift in the sum of some chains, and the steps to drop. The sum holds for chains on one clock too.
fn drift_of_sum(chains: &[&Vec<f64>]) -> Option<(f64, usize)> {
    let mut lengths: Vec<usize> = chains.iter().map(|chain| chain.len()).collect();
    lengths.sort_unstable();
    let mut total = vec![0.0; *lengths.get(lengths.len() / 2)?];
    let (length, block) = (total.len(), total.len().div_ceil(BLOCKS));
    for chain in chains.iter().filter_map(|chain| chain.get(..length)) {
        add_multiple(&mut total, 1.0, chain);
    }
    let drift = Drift::of(&[total.chunks_exact(block).map(|steps| steps.iter().sum()).collect()])?;
    Some((drift.p_value(), drift.warm_up() * block))
}

/// Looks at all states together, at either half of them and at each. `discarded` steps are gone already.
pub fn warning(energies: &Energies, products: &DMatrix<f64>, discarded: usize) -> Option<Message> {
    if energies.order == RowOrder::Independent {
        return None;
    }
    let of_states: Vec<_> =
        (0..products.nrows()).into_par_iter().map(|state| works(energies, products, state)).collect();
    let states: Vec<usize> = (0..of_states.len()).filter(|&state| !of_states[state].is_empty()).collect();
    let shares = [(1, 0.5), (2, 0.25), (states.len(), 0.25)];
    let parts = shares.into_iter().flat_map(|(count, share)| {
        let size = states.len().div_ceil(count.max(1)).max(1);
        states.chunks(size).map(move |part| (part, rules::DRIFT_ALARMS * share / count as f64))
    });
    let examine = |&(part, level): &(&'_ [usize], f64)| {
        let chains: Vec<&Vec<f64>> = part.iter().flat_map(|&state| &of_states[state]).collect();
        drift_of_sum(&chains).filter(|found| found.0 < level).map(|found| (part.to_vec(), found.1))
    };
    let drifts: Vec<(Vec<usize>, usize)> = Vec::from_iter(parts).par_iter().filter_map(examine).collect();
    // The first is the widest, whose length is known best.
    let (widest, _) = drifts.first()?;
    let alike = drifts.iter().filter(|(part, _)| part.len() == widest.len());
    let steps = alike.clone().map(|found| found.1).max()?;
    let named: Vec<usize> =
        alike.flat_map(|(part, _)| part).copied().collect::<std::collections::BTreeSet<_>>().into_iter().collect();
    let whose = if named == states { "the states".into() } else { energies.listed(&named) };
    Some(message!(
        "the samples of {whose} drift: their start differs from the rest, as when equilibration or a warm-up was left in, which biases the free energies";
        Flag::Discard.set_to("drop it with", discarded + steps)
    ))
}

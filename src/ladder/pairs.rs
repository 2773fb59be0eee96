//! Free energies where each sample's energy is known in few states: Bennett's ratio between pairs, added along a tree.

use super::links::{Link, spanning_tree};
use crate::numeric::batch::Batch;
use crate::numeric::vector::{add_constant, add_multiple, dot, sum};
use crate::sample::bridge::Bridge;
use crate::sample::energies::Energies;
use crate::sample::layout::Layout;
use crate::sample::variance::EstimatingFunctions;
use nalgebra::DMatrix;
use rayon::prelude::*;
use std::collections::HashMap;

/// The estimate of f_b − f_a from the samples of a and of b.
struct Pair {
    difference: f64,
    /// The term of each of those samples in its error.
    terms: [Vec<f64>; 2],
    /// In points.
    overlap: f64,
    /// What makes it count as a link: its variance, or one over the samples that it rests on if that is more.
    cost: f64,
    is_one_way: bool,
}

pub struct Tree<'a> {
    energies: &'a Energies,
    /// From a known state to a new one.
    pub links: Vec<Link>,
    /// Those of the links that have any samples, and the sign with which each enters each free energy.
    pairs: Vec<((usize, usize), Pair, Vec<f64>)>,
    pub free_energy: Vec<f64>,
}

impl Pair {
    fn new(energies: &Energies, a: usize, b: usize) -> Option<Self> {
        // log p_b − log p_a, on the samples of each.
        let ratios: [Vec<f64>; 2] = [energies.works(a, b).map(|work| -work).collect(), energies.works(b, a).collect()];
        let known =
            ratios.each_ref().map(|ratios| ratios.iter().copied().filter(|ratio| !ratio.is_nan()).collect::<Vec<_>>());
        let centred = |ratios: &[f64], term: &dyn Fn(f64) -> f64| {
            let of_known = || ratios.iter().filter(|ratio| !ratio.is_nan());
            let mean = of_known().map(|&ratio| term(ratio)).sum::<f64>() / of_known().count() as f64;
            ratios.iter().map(|&ratio| if ratio.is_nan() { 0.0 } else { term(ratio) - mean }).collect::<Vec<f64>>()
        };
        let (difference, terms, overlap) = match known.each_ref().map(|known| known.len() > 1) {
            [false, false] => return None,
            [true, true] => {
                let Bridge { constant, overlap } = Bridge::solve(&known[1], &known[0]);
                let shift = constant + (known[1].len() as f64 / known[0].len() as f64).ln();
                (
                    constant,
                    ratios
                        .each_ref()
                        .map(|ratios| centred(ratios, &|ratio| -(1.0 + (-ratio - shift).exp()).recip() / overlap)),
                    overlap,
                )
            }
            // Zwanzig's exponential average.
            [from_a, _] => {
                let (side, sign) = if from_a { (0, 1.0) } else { (1, -1.0) };
                let largest = known[side].iter().map(|ratio| sign * ratio).fold(f64::NEG_INFINITY, f64::max);
                let weights: Vec<f64> = known[side].iter().map(|ratio| (sign * ratio - largest).exp()).collect();
                let (total, mut terms) = (sum(&weights), ratios.each_ref().map(|ratios| vec![0.0; ratios.len()]));
                terms[side] = centred(&ratios[side], &|ratio| -sign * (sign * ratio - largest).exp() / total);
                (
                    -sign * (largest + (total / weights.len() as f64).ln()),
                    terms,
                    total * total / dot(&weights, &weights),
                )
            }
        };
        let is_one_way = known.iter().any(|known| known.len() <= 1);
        let cost = overlap.recip()
            * if is_one_way {
                1.0
            } else {
                1.0 - overlap * known.iter().map(|known| (known.len() as f64).recip()).sum::<f64>()
            };
        (difference.is_finite() && cost.is_finite()).then_some(Self {
            difference,
            terms,
            overlap,
            cost: cost.max(0.0),
            is_one_way,
        })
    }
}

impl<'a> Tree<'a> {
    pub fn new(energies: &'a Energies) -> Self {
        let count = energies.names().len();
        let is_known = |from: usize, to: usize| {
            energies.in_state(to)[energies.samples(from)].iter().any(|energy| !energy.is_nan())
        };
        let wanted: Vec<(usize, usize)> = (0..count)
            .flat_map(|b| (0..b).map(move |a| (a, b)))
            .filter(|&(a, b)| is_known(a, b) || is_known(b, a))
            .collect();
        // An average from one side hides its error, so it serves only where no bridge does.
        let price = |&(a, b): &(usize, usize)| {
            Pair::new(energies, a, b).map(|pair| ((a, b), pair.cost + if pair.is_one_way { 0.2 } else { 0.0 }))
        };
        let prices: HashMap<(usize, usize), f64> = wanted.par_iter().filter_map(price).collect();
        let edges = spanning_tree(count, |a, b| prices.get(&(a.min(b), a.max(b))).copied().unwrap_or(f64::INFINITY));

        let mut tree = Self { energies, links: Vec::new(), pairs: Vec::new(), free_energy: vec![0.0; count] };
        for (known, new, _) in edges {
            let pair = Pair::new(energies, known, new);
            tree.links
                .push(Link { states: (known, new), variance: pair.as_ref().map_or(f64::INFINITY, |pair| pair.cost) });
            tree.pairs.iter_mut().for_each(|(.., signs)| signs[new] = signs[known]);
            if let Some(pair) = pair {
                tree.free_energy[new] = tree.free_energy[known] + pair.difference;
                tree.pairs.push(((known, new), pair, (0..count).map(|state| f64::from(state == new)).collect()));
            }
        }
        tree
    }

    /// With the free energies, and their terms, less those of another state than the first.
    pub fn about(mut self, reference: usize) -> Self {
        for values in self.pairs.iter_mut().map(|pair| &mut pair.2).chain([&mut self.free_energy]) {
            let zero = values[reference];
            add_constant(values, -zero);
        }
        self
    }

    /// What the pairs show of Σ rⱼrₖ.
    pub fn products(&self) -> DMatrix<f64> {
        let counts = self.energies.counts();
        let mut products = DMatrix::zeros(counts.len(), counts.len());
        for &((a, b), ref pair, _) in &self.pairs {
            let overlap = pair.overlap.min(0.5 * counts[a].min(counts[b]).max(1) as f64);
            (products[(a, b)], products[(b, a)]) = (overlap, overlap);
        }
        (0..counts.len()).for_each(|state| {
            products[(state, state)] = (counts[state] as f64 - products.column(state).sum()).max(0.0)
        });
        products
    }

    /// The pairs that rest on the samples of one state alone.
    pub fn one_way(&self) -> Vec<(usize, usize)> {
        self.pairs.iter().filter(|(_, pair, _)| pair.is_one_way).map(|pair| pair.0).collect()
    }

    /// The terms of one state's samples in every free energy. A sample that serves two pairs has one term for both.
    pub fn source<'s>(&'s self, state: usize, layout: &'s Layout) -> EstimatingFunctions<'s> {
        let (rows, count) = (self.energies.samples(state).len(), self.free_energy.len());
        EstimatingFunctions::new(rows, layout, move |batches, visit| {
            for first in batches.map(|batch| batch * Batch::CAPACITY) {
                let mut terms = Batch::new(count, Batch::CAPACITY.min(rows - first));
                for ((a, b), pair, signs) in &self.pairs {
                    for side in (0..2).filter(|&side| [*a, *b][side] == state) {
                        (0..count).for_each(|k| add_multiple(terms.row_mut(k), signs[k], &pair.terms[side][first..]));
                    }
                }
                visit(&mut terms);
            }
        })
    }
}

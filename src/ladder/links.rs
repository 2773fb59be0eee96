//! Which states hang together, and by what.

use super::responsibilities::laplacian;
use crate::numeric::factor::Factor;
use crate::sample::bridge::Bridge;
use crate::sample::energies::Energies;
use nalgebra::DMatrix;

/// Samples of each state by which a first tree is chosen.
const GLIMPSE: usize = 33;

/// Two states that the estimates must pass between.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Link {
    /// Their positions.
    pub states: (usize, usize),
    /// The variance of the difference of their free energies, were all samples independent.
    pub variance: f64,
}

/// The tree of least cost over `count` nodes by Prim's method: each edge leads from a known node to a new one.
pub fn spanning_tree(count: usize, cost: impl Fn(usize, usize) -> f64) -> Vec<(usize, usize, f64)> {
    let (mut open, mut edges): (Vec<_>, _) = ((1..count).map(|node| (0, node, cost(0, node))).collect(), Vec::new());
    while let Some(cheapest) = (0..open.len()).min_by(|&a, &b| open[a].2.total_cmp(&open[b].2)) {
        let edge = open.remove(cheapest);
        for (from, node, known) in &mut open {
            let price = cost(edge.1, *node);
            (*from, *known) = if price < *known { (edge.1, price) } else { (*from, *known) };
        }
        edges.push(edge);
    }
    edges
}

/// Free energies of the `sampled` states from bridges between near ones, however large their offsets.
pub fn first_guess(energies: &Energies, sampled: &[usize]) -> Vec<f64> {
    let typical = |from: usize, to: usize| {
        let (at_home, other, samples) = (energies.in_state(from), energies.in_state(to), energies.samples(from));
        let mut works: Vec<f64> =
            samples.clone().step_by(samples.len().div_ceil(GLIMPSE)).map(|n| other[n] - at_home[n]).collect();
        let middle = works.len() / 2;
        *works.select_nth_unstable_by(middle, f64::total_cmp).1
    };
    let possible = |from: usize, to: usize| energies.works(from, to).filter(|work| work.is_finite()).count() as f64;
    // The work of a round trip is free of the offsets. Behind walls, the samples that both states allow decide.
    let cost = |a: usize, b: usize| match typical(sampled[a], sampled[b]) + typical(sampled[b], sampled[a]) {
        f64::INFINITY => 1e100 / possible(sampled[a], sampled[b]).min(possible(sampled[b], sampled[a])),
        round_trip => round_trip,
    };
    let mut free = vec![0.0; sampled.len()];
    for (known, new, _) in spanning_tree(sampled.len(), cost).into_iter().filter(|edge| edge.2.is_finite()) {
        let data: Vec<f64> = energies.works(sampled[new], sampled[known]).collect();
        let noise: Vec<f64> = energies.works(sampled[known], sampled[new]).map(|work| -work).collect();
        free[new] = free[known] + Bridge::solve(&data, &noise).constant;
    }
    free
}

/// The strongest links that join all `sampled` states, from Σ rⱼrₖ.
pub fn links(products: &DMatrix<f64>, sampled: &[usize], counts: &[usize]) -> Vec<Link> {
    let factor = Factor::regularised(&laplacian(products, sampled, sampled, 1e-6));
    let inverse = factor.map_or_else(|| DMatrix::identity(sampled.len(), sampled.len()) * 1e6, Factor::into_inverse);
    let variance = |a: usize, b: usize| {
        let resistance = inverse[(a, a)] + inverse[(b, b)] - 2.0 * inverse[(a, b)];
        let own_draws = (counts[sampled[a]] as f64).recip() + (counts[sampled[b]] as f64).recip();
        (resistance - own_draws).max(0.0)
    };
    let link = |(a, b, variance): (usize, usize, f64)| Link { states: (sampled[a], sampled[b]), variance };
    spanning_tree(sampled.len(), variance).into_iter().map(link).collect()
}

/// The groups that remain of a tree once the links with a variance above `most` are cut.
pub fn groups(first: usize, links: &[Link], most: f64) -> Vec<Vec<usize>> {
    let mut groups = vec![vec![first]];
    for &Link { states: (known, new), variance } in links {
        match groups.iter_mut().find(|group| variance <= most && group.contains(&known)) {
            Some(group) => group.push(new),
            None => groups.push(vec![new]),
        }
    }
    groups.iter_mut().for_each(|group| group.sort_unstable());
    groups.sort();
    groups
}

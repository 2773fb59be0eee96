//! A fixed rule of integration: all the states of a finite space, or the middles of the cells of a chart.

use super::{LogDensity, Sampler, SharedDensity};
use crate::numeric::batch::{Batch, Row};
use crate::numeric::random::{Generator, pick, running_sums};
use crate::numeric::vector::{add_multiple, greatest, multiply, scale};
use rand::RngExt;
use rayon::prelude::*;
use std::sync::Arc;

const MOST_NODES: usize = 1 << 21;
/// Each level has this many times the nodes along each axis. Rules that share no nodes cannot alias alike.
const GROWTH: f64 = 1.5;
const MOST_LEVELS: usize = 14;
/// Metropolis steps from a draw of the cells. Most proposals are taken, so each step leaves a small part of the bias.
const CORRECTIONS: usize = 12;

/// One place on one axis.
#[derive(Clone, Copy)]
pub struct Node {
    pub value: f64,
    /// In a nested rule, what the later coordinates are multiplied by.
    pub rest: f64,
    pub log_weight: f64,
}

/// The node at any place, which is counted in cells from the start of the axis.
type Chart = dyn Fn(f64) -> Node + Send + Sync;

pub struct Factor {
    pub nodes: Vec<Node>,
    chart: Option<Box<Chart>>,
}

/// The product of some factors, of which the first moves fastest.
pub struct Rule {
    factors: Vec<Factor>,
    /// Whether each coordinate takes its part of what the earlier ones leave, and a last one takes the rest.
    is_nested: bool,
}

impl Factor {
    pub fn of_values(values: &[f64]) -> Self {
        Self { nodes: values.iter().map(|&value| Node { value, rest: 1.0, log_weight: 0.0 }).collect(), chart: None }
    }

    /// The midpoint rule, which converges geometrically where the integrand is periodic or dies out at both ends.
    pub fn of_cells(count: usize, chart: impl Fn(f64) -> Node + Send + Sync + 'static) -> Self {
        Self { nodes: (0..count).map(|cell| chart(cell as f64 + 0.5)).collect(), chart: Some(Box::new(chart)) }
    }
}

/// The cells along each of so many axes, times a `share`, if a rule of this level is within reach.
pub fn cells(axes: usize, level: usize, share: f64) -> Option<usize> {
    let first = [256.0, 32.0, 16.0].get(axes.checked_sub(1)?).filter(|_| level <= MOST_LEVELS)?;
    Some((share * first * GROWTH.powi(level as i32)).round() as usize)
}

impl Rule {
    /// `None` if it has too many nodes.
    pub fn new(factors: Vec<Factor>, is_nested: bool) -> Option<Self> {
        let most = if factors.iter().all(|factor| factor.chart.is_none()) { MOST_NODES / 2 } else { MOST_NODES };
        let count: f64 = factors.iter().map(|factor| factor.nodes.len() as f64).product();
        (1.0..=most as f64).contains(&count).then_some(Self { factors, is_nested })
    }

    pub fn of_values(values: &[Vec<f64>]) -> Option<Self> {
        Self::new(values.iter().map(|values| Factor::of_values(values)).collect(), false)
    }

    /// Whether its sum is exact.
    pub fn is_finite(&self) -> bool {
        self.factors.iter().all(|factor| factor.chart.is_none())
    }

    fn dim(&self) -> usize {
        self.factors.len() + usize::from(self.is_nested)
    }

    pub fn size(&self) -> usize {
        self.factors.iter().map(|factor| factor.nodes.len()).product()
    }

    pub fn batch_count(&self) -> usize {
        self.size().div_ceil(Batch::CAPACITY)
    }

    /// So many points and their log-weights, where `nodes` gives each axis's nodes in turn.
    fn assemble<Nodes: Iterator<Item = Node>>(
        &self,
        len: usize,
        mut nodes: impl FnMut(usize) -> Nodes,
    ) -> (Batch, Row) {
        let (mut points, mut log_weights, mut left, mut rests) =
            (Batch::new(self.dim(), len), Row::zeros(), Row::ones(), Row::ones());
        for axis in 0..self.factors.len() {
            let lanes = points.row_mut(axis).iter_mut().zip(log_weights.iter_mut().zip(rests.iter_mut()));
            for ((x, (log_weight, rest)), node) in lanes.zip(nodes(axis)) {
                (*x, *rest) = (node.value, node.rest);
                *log_weight += node.log_weight;
            }
            if self.is_nested {
                scale(points.row_mut(axis), &left[..len]);
                scale(&mut left[..len], &rests[..len]);
            }
        }
        if self.is_nested {
            multiply(points.row_mut(self.factors.len()), &left[..len], &Row::ones()[..len]);
        }
        (points, log_weights)
    }

    /// The nodes that pass before an axis moves on.
    fn stride(&self, axis: usize) -> usize {
        self.factors[..axis].iter().map(|factor| factor.nodes.len()).product()
    }

    /// Batch number `index` of all nodes in order, and their log-weights.
    pub fn batch(&self, index: usize) -> (Batch, Row) {
        let first = index * Batch::CAPACITY;
        self.assemble(Batch::CAPACITY.min(self.size() - first), |axis| {
            let (nodes, stride) = (&self.factors[axis].nodes, self.stride(axis));
            let (mut place, mut passed) = (first / stride % nodes.len(), first % stride);
            std::iter::repeat_with(move || {
                let node = nodes[place];
                passed += 1;
                if passed == stride {
                    (place, passed) = (if place + 1 < nodes.len() { place + 1 } else { 0 }, 0);
                }
                node
            })
        })
    }

    pub fn points(&self) -> Vec<Batch> {
        (0..self.batch_count()).map(|index| self.batch(index).0).collect()
    }

    /// The log of each node's weight times the density.
    pub fn log_masses(&self, density: &LogDensity) -> Vec<f64> {
        let mut values = vec![0.0; self.size()];
        values.par_chunks_mut(Batch::CAPACITY).enumerate().with_min_len(16).for_each(|(index, values)| {
            let (points, log_weights) = self.batch(index);
            density(&points, values);
            add_multiple(values, 1.0, &log_weights[..points.len()]);
            // `max` turns NaN into no mass.
            values.iter_mut().for_each(|value| *value = value.max(f64::NEG_INFINITY));
        });
        values
    }

    /// A point anywhere in each of these cells.
    fn within(&self, cells: &[usize], rng: &mut Generator) -> (Batch, Row) {
        self.assemble(cells.len(), |axis| {
            let (Factor { nodes, chart }, stride) = (&self.factors[axis], self.stride(axis));
            let places = cells.iter().map(|cell| cell / stride % nodes.len());
            let node = |place: usize| match chart {
                Some(chart) => chart(place as f64 + rng.sample::<f64, _>(rand::distr::Open01)),
                None => nodes[place],
            };
            Vec::from_iter(places.map(node)).into_iter()
        })
    }

    /// Draws a state by its mass. Elsewhere it proposes a point in a cell so drawn, and corrects that by Metropolis's rule.
    pub fn sampler(self: Arc<Self>, density: SharedDensity) -> Arc<Sampler> {
        let log_masses = self.log_masses(&*density);
        let highest = greatest(&log_masses);
        let cumulative = running_sums(log_masses.iter().map(|value| (value - highest).exp()));
        Arc::new(move |rng, points| {
            let (mut standing, mut excesses, mut x) =
                ([f64::NEG_INFINITY; Batch::CAPACITY], Row::zeros(), vec![0.0; self.dim()]);
            for step in 0..if self.is_finite() { 1 } else { CORRECTIONS } {
                let cells = Vec::from_iter((0..points.len()).map(|_| pick(rng, &cumulative)));
                let (proposals, log_weights) = self.within(&cells, rng);
                if !self.is_finite() {
                    density(&proposals, &mut excesses[..cells.len()]);
                }
                for (lane, &cell) in cells.iter().enumerate() {
                    let excess = (excesses[lane] + log_weights[lane] - log_masses[cell]).max(f64::NEG_INFINITY);
                    if step == 0 || rng.random::<f64>().ln() < excess - standing[lane] {
                        standing[lane] = excess;
                        proposals.point(lane, &mut x);
                        points.set_point(lane, &x);
                    }
                }
            }
        })
    }
}

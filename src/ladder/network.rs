//! A ladder on a law of log q: its variance, and the temperatures that lower it.

use super::law::{Law, state};
use crate::numeric::dense::{symmetric_product, view};
use crate::numeric::elementary::times;
use crate::numeric::linear::all_finite;
use crate::numeric::random::running_sums;
use crate::numeric::search::minimize_smooth;
use crate::numeric::vector::{add_multiple, dot};
use nalgebra::DMatrix;

pub struct Network {
    /// Between the ends, when each state has one point. The variance for each point is K(resistance − 2).
    pub resistance: f64,
    /// Zero at the noise and one at the model.
    pub potentials: Vec<f64>,
    pub log_z: Vec<f64>,
    /// The mass of each atom, in a column for each state.
    masses: DMatrix<f64>,
}

pub fn variance(resistance: f64, states: usize) -> f64 {
    states as f64 * (resistance - 2.0)
}

/// The sandwich of the potentials among the states of one point, times its mass: what it adds to 1/resistance.
/// `squares` gets each state's squared distance from their mean.
pub fn dissipation(masses: &[f64], potentials: &[f64], squares: &mut [f64]) -> f64 {
    // Measured from the likeliest state, so that the others count however unlikely they are.
    let likeliest = (0..masses.len()).max_by(|&a, &b| masses[a].total_cmp(&masses[b])).unwrap_or(0);
    squares.iter_mut().zip(potentials).for_each(|(square, potential)| *square = potential - potentials[likeliest]);
    let mean = dot(masses, squares) / masses.iter().sum::<f64>().max(f64::MIN_POSITIVE);
    squares.iter_mut().for_each(|square| *square = (*square - mean).powi(2));
    dot(masses, squares)
}

impl Network {
    pub fn new(law: &Law, temperatures: &[f64]) -> Self {
        let (log_z, columns): (Vec<f64>, Vec<Vec<f64>>) =
            temperatures.iter().map(|&t| state(&law.atoms, t, 1.0 - t)).unzip();
        let masses = DMatrix::from_vec(law.atoms.len(), temperatures.len(), columns.concat());
        let roots = masses.column_sum().map(|total| total.max(f64::MIN_POSITIVE).sqrt());
        let scaled = DMatrix::from_fn(roots.len(), temperatures.len(), |atom, k| masses[(atom, k)] / roots[atom]);
        let (resistance, potentials) = solve(symmetric_product(view(&scaled).transpose(), view(&scaled)));
        Self { resistance, potentials, log_z, masses }
    }

    pub fn variance(&self) -> f64 {
        variance(self.resistance, self.potentials.len())
    }

    /// The derivatives of the resistance's logarithm in the temperatures. The potentials minimise the dissipation,
    /// so their own change is of no account.
    fn slopes(&self, law: &Law) -> Vec<f64> {
        let log_q: Vec<f64> = law.atoms.iter().map(|atom| atom.log_q).collect();
        let mean = |column: &[f64]| column.iter().zip(&log_q).map(|(&mass, &log_ratio)| times(mass, log_ratio)).sum();
        let means: Vec<f64> = self.masses.as_slice().chunks(log_q.len()).map(mean).collect();
        let (mut slopes, mut squares, by_atom) =
            (vec![0.0; means.len()], vec![0.0; means.len()], self.masses.transpose());
        for (masses, log_q) in by_atom.as_slice().chunks(means.len()).zip(log_q) {
            dissipation(masses, &self.potentials, &mut squares);
            (1..means.len() - 1)
                .for_each(|k| slopes[k] -= times(masses[k] * squares[k] * self.resistance, log_q - means[k]));
        }
        slopes
    }
}

/// The resistance between the first and the last node, and the potentials. Nodes are eliminated without any
/// subtraction, so a conductance of 1e-200 keeps its digits.
fn solve(mut conductances: DMatrix<f64>) -> (f64, Vec<f64>) {
    let count = conductances.nrows();
    // With the last node moved to second place, those that remain always come first.
    conductances.swap_rows(1, count - 1);
    conductances.swap_columns(1, count - 1);
    for node in (2..count).rev() {
        let (rest, column) = conductances.as_mut_slice().split_at_mut(node * count);
        let (links, total) = (column[..node].to_vec(), column[..node].iter().sum::<f64>().max(f64::MIN_POSITIVE));
        column[..node].iter_mut().for_each(|link| *link /= total);
        rest.chunks_mut(count).zip(&*column).for_each(|(earlier, &share)| add_multiple(earlier, share, &links));
    }
    let mut potentials = vec![0.0, 1.0];
    (2..count).for_each(|node| potentials.push(dot(&potentials, &conductances.as_slice()[node * count..])));
    potentials.swap(1, count - 1);
    (conductances[(0, 1)].recip(), potentials)
}

/// The temperatures with the least variance that can be reached from `start`. The search moves the log of each gap.
pub fn improve(law: &Law, start: &[f64]) -> Vec<f64> {
    let place = |log_gaps: &[f64]| {
        let ends: Vec<f64> = running_sums(log_gaps.iter().map(|log_gap| log_gap.exp()));
        [0.0].into_iter().chain(ends.iter().map(|end| end / ends[ends.len() - 1])).collect::<Vec<f64>>()
    };
    let evaluate = |log_gaps: &[f64]| {
        let temperatures = place(log_gaps);
        let network = temperatures.is_sorted_by(|a, b| a < b).then(|| Network::new(law, &temperatures))?;
        let (slopes, excess) = (network.slopes(law), network.resistance - 2.0);
        // A gap pushes the later states up, and all of them down in proportion.
        let (mut later, all) = (slopes.iter().sum::<f64>(), dot(&slopes, &temperatures));
        let of_gap = |k: usize| {
            later -= slopes[k];
            (temperatures[k + 1] - temperatures[k]) * (later - all) * network.resistance / excess
        };
        let gradient: Vec<f64> = (0..log_gaps.len()).map(of_gap).collect();
        (excess > 1e-11 && all_finite(&gradient)).then(|| (excess.ln(), gradient))
    };
    let log_gaps = start.windows(2).map(|pair| (pair[1] - pair[0]).ln()).collect();
    place(&minimize_smooth(evaluate, log_gaps, 1e-6 / start.len() as f64, 200).point)
}

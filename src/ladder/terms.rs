//! Each sample's term in the error of each free energy, and how the samples of each state hang together.
//!
//! To first order, the errors are a sum over the samples of a matrix times their chances r.

use super::chances::{Chances, Piece, laplacian};
use crate::limits::FEWEST_ROWS;
use crate::numeric::batch::{Batch, Row};
use crate::numeric::dense::{apply, product, view};
use crate::numeric::elementary::ln;
use crate::numeric::linear::invert_positive;
use crate::numeric::vector::{dot, multiply, sum};
use crate::rules;
use crate::sample::chains::Chains;
use crate::sample::energies::Energies;
use crate::sample::layout::{Groups, Layout};
use crate::sample::order::{Arrangement, Columns, RowOrder};
use crate::sample::variance::{Part, Source};
use multiversion::multiversion;
use nalgebra::DMatrix;
use rayon::prelude::*;

/// From the chances of a sample to its influence on each free energy less the first, but for the sign.
pub fn influence(products: &DMatrix<f64>, sampled: &[usize]) -> Option<DMatrix<f64>> {
    let count = products.nrows();
    let (mut among_sampled, inverse) =
        (DMatrix::zeros(count, count), invert_positive(&laplacian(products, &sampled[1..], sampled, 0.0), 1e-14)?);
    for (column, &k) in sampled[1..].iter().enumerate() {
        sampled[1..].iter().enumerate().for_each(|(row, &j)| among_sampled[(j, k)] = inverse[(row, column)]);
    }
    // A state without samples follows those around it, and has the error of its own average too.
    let unsampled: Vec<usize> = (0..count).filter(|state| !sampled.contains(state)).collect();
    let followed = product(view(&products.select_rows(&unsampled)), view(&among_sampled));
    let mut influence = among_sampled;
    for (row, &state) in unsampled.iter().enumerate() {
        influence.set_row(state, &followed.row(row));
        influence[(state, state)] = 1.0;
    }
    influence.column_iter_mut().for_each(|mut column| column.add_scalar_mut(-column[0]));
    Some(influence)
}

/// The layout of each state's samples, and the states that are taken for chains although nobody said so.
pub fn layouts(energies: &Energies, products: &DMatrix<f64>) -> (Vec<Layout>, Vec<usize>) {
    let count = products.nrows();
    if energies.order == RowOrder::Coupled {
        let times: Vec<_> =
            (0..count).map(|state| energies.labels[state].times(energies.samples(state).len())).collect();
        let on_clock = |groups| Layout { groups: Some(groups), ..Layout::default() };
        return (Groups::on_one_clock(&times).into_iter().map(on_clock).collect(), Vec::new());
    }
    let arrange = |state: usize| {
        let samples = energies.samples(state);
        if energies.order == RowOrder::Independent || samples.len() < FEWEST_ROWS {
            return None;
        }
        // The work towards the nearest states on either side is what the estimates depend on.
        let nearest = |others: std::ops::Range<usize>| {
            others.max_by(|&a, &b| products[(a, state)].total_cmp(&products[(b, state)]))
        };
        let others: Vec<usize> = nearest(0..state).into_iter().chain(nearest(state + 1..count)).collect();
        let value = |row: usize, column: usize| {
            energies.in_state(state)[samples.start + row] - energies.in_state(others[column])[samples.start + row]
        };
        let columns = Columns { rows: samples.len(), count: others.len(), among: count / 2, value: &value };
        Some(columns.arrangement(&energies.labels[state], |row| (0..others.len()).any(|k| value(row, k).is_finite())))
    };
    let arrangements: Vec<Option<Arrangement>> = (0..count).into_par_iter().map(arrange).collect();
    let is_told = |state: usize| {
        energies.order == RowOrder::Chains || energies.labels[state].chain.iter().any(|label| !label.is_nan())
    };
    let is_dependent =
        |state: &usize| arrangements[*state].as_ref().is_some_and(|found| found.dependent) && !is_told(*state);
    let detected: Vec<usize> = (0..count).filter(is_dependent).collect();
    let as_chains = |(state, arrangement): (usize, &Option<Arrangement>)| {
        let kept = arrangement
            .as_ref()
            .filter(|kept| kept.dependent || is_told(state) || detected.len() >= rules::TELLING_STATES)?;
        Some(Chains::new(&kept.chains, |row| row))
    };
    (arrangements.iter().enumerate().map(as_chains).map(Layout::of_chains).collect(), detected)
}

impl Chances<'_> {
    fn influences(&self, influence: &DMatrix<f64>, piece: &Piece, terms: &mut Batch) {
        terms.resize(piece.samples.len());
        apply(terms, view(&influence.select_columns(&piece.active)), &piece.chances);
    }

    /// The terms of one state's samples.
    pub fn source<'s>(&'s self, influence: &'s DMatrix<f64>, state: usize, layout: &'s Layout) -> Source<'s> {
        Source::new(self.energies.samples(state).len(), layout, move |batches, visit| {
            let mut terms = Batch::new(self.levels.len(), 0);
            self.visit(self.batches(state).take(batches.end).skip(batches.start), |piece| {
                self.influences(influence, piece, &mut terms);
                visit(&mut terms);
            });
        })
    }

    /// For states with too few samples to show their spread: from all samples, weighted by their chances.
    pub fn implied_parts(&self, influence: &DMatrix<f64>, states: &[usize]) -> Vec<Part> {
        if states.is_empty() {
            return Vec::new();
        }
        let count = self.levels.len();
        let sums = self.total((count, 2 * states.len()), |sums, piece| {
            let (mut terms, weighted) = (Batch::new(count, 0), &mut Row::zeros()[..piece.samples.len()]);
            self.influences(influence, piece, &mut terms);
            let wanted = piece
                .active
                .iter()
                .enumerate()
                .filter_map(|(row, state)| Some((row, states.binary_search(state).ok()?)));
            for ((row, index), k) in wanted.flat_map(|pair| (0..count).map(move |k| (pair, k))) {
                multiply(weighted, piece.chances.row(row), terms.row(k));
                sums[(k, 2 * index)] += sum(weighted);
                sums[(k, 2 * index + 1)] += dot(weighted, terms.row(k));
            }
        });
        let part = |(index, &state): (usize, &usize)| {
            let size = self.energies.samples(state).len() as f64;
            let variance = |sum: f64, squares: f64| (squares - sum * sum / size).max(0.0);
            Part::independent(sums.column(2 * index).zip_map(&sums.column(2 * index + 1), variance), size as usize)
        };
        states.iter().enumerate().map(part).collect()
    }

    /// The score test that a sample's own state is as likely as the chances say, in standard errors of independent
    /// samples. Wrong units, or samples under the wrong state, fail it.
    pub fn contradiction(&self) -> f64 {
        let sums = self.total((2, 1), |sums, Piece { state, samples, active, chances, .. }| {
            let [means, squares, of_drawer, other] = &mut [Row::zeros(); 4];
            of_drawer.fill(rules::CERTAIN);
            for (row, k) in active.iter().enumerate().filter(|(_, k)| !self.energies.samples(**k).is_empty()) {
                add_surprises(chances.row(row), means, squares, if k == state { of_drawer } else { other });
            }
            for index in 0..samples.len() {
                let surplus = of_drawer[index] - means[index];
                sums[0] += surplus;
                // The expected variance guards against rare terms that were not drawn, the observed against one that was.
                sums[1] += 0.5 * (squares[index] - means[index].powi(2) + surplus * surplus);
            }
        });
        sums[0] / (sums[1] + 1.0).sqrt()
    }
}

#[multiversion(targets = "simd")]
fn add_surprises(chances: &[f64], means: &mut Row, squares: &mut Row, surprises: &mut Row) {
    for (((chance, mean), square), surprise) in
        chances.iter().zip(&mut **means).zip(&mut **squares).zip(&mut **surprises)
    {
        let raw = -ln(*chance);
        *surprise = if raw < rules::CERTAIN { raw } else { rules::CERTAIN };
        *mean += chance * *surprise;
        *square += chance * *surprise * *surprise;
    }
}

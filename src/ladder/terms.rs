//! Each sample's term in the error of each free energy.
//!
//! To first order, the errors are a sum over the samples of a matrix times their responsibilities r.

use super::responsibilities::{Piece, Responsibilities, laplacian};

use crate::numeric::batch::{Batch, Row};
use crate::numeric::dense::{apply, product, view};
use crate::numeric::elementary::ln;
use crate::numeric::linear::invert_positive;

use crate::rules;
use crate::sample::layout::Layout;
use crate::sample::variance::{Contribution, EstimatingFunctions};
use multiversion::multiversion;
use nalgebra::DMatrix;

/// Some estimates, by what writes each sample's terms in their errors.
pub struct Outputs<'a> {
    pub responsibilities: &'a Responsibilities<'a>,
    pub count: usize,
    pub terms: Box<Terms<'a>>,
}

type Terms<'a> = dyn Fn(&Piece, &mut Batch) + Sync + 'a;

impl<'a> Outputs<'a> {
    /// Those whose terms are `map` times the responsibilities.
    pub fn linear(responsibilities: &'a Responsibilities<'a>, map: &'a DMatrix<f64>) -> Self {
        Self {
            responsibilities,
            count: map.nrows(),
            terms: Box::new(|piece, terms| Responsibilities::influences(map, piece, terms)),
        }
    }

    /// The terms of one state's samples.
    pub fn source<'s>(&'s self, state: usize, layout: &'s Layout) -> EstimatingFunctions<'s> {
        let samples = self.responsibilities.energies.samples(state);
        EstimatingFunctions::new(samples.len(), layout, move |batches, visit| {
            let mut terms = Batch::new(self.count, 0);
            self.responsibilities.visit(
                Responsibilities::batches(samples.clone()).take(batches.end).skip(batches.start),
                |piece| {
                    (self.terms)(piece, &mut terms);
                    visit(&mut terms);
                },
            );
        })
    }

    /// For states with too few samples to show their sandwich: from all samples, weighted by their responsibilities.
    pub fn implied_parts(&self, states: &[usize]) -> Vec<Contribution> {
        if states.is_empty() {
            return Vec::new();
        }
        let sums = self.responsibilities.total((self.count, 2 * states.len()), |sums, piece| {
            let (rows, places): (Vec<usize>, Vec<usize>) = piece
                .active
                .iter()
                .enumerate()
                .filter_map(|(row, state)| Some((row, states.binary_search(state).ok()?)))
                .unzip();
            let responsibilities =
                DMatrix::from_fn(piece.samples.len(), rows.len(), |lane, k| piece.responsibilities.row(rows[k])[lane]);
            let mut terms = Batch::new(self.count, 0);
            (self.terms)(piece, &mut terms);
            for power in 0..2 {
                let weighted = product(terms.as_matrix(self.count).transpose(), view(&responsibilities));
                places
                    .iter()
                    .zip(weighted.column_iter())
                    .for_each(|(place, column)| sums.column_mut(2 * place + power).axpy(1.0, &column, 1.0));
                (0..self.count).for_each(|k| terms.row_mut(k).iter_mut().for_each(|term| *term *= *term));
            }
        });
        let part = |(index, &state): (usize, &usize)| {
            let size = self.responsibilities.energies.samples(state).len() as f64;
            let variance = |sum: f64, squares: f64| (squares - sum * sum / size).max(0.0);
            Contribution::independent(
                sums.column(2 * index).zip_map(&sums.column(2 * index + 1), variance),
                size as usize,
            )
        };
        states.iter().enumerate().map(part).collect()
    }
}

/// From the responsibilities of a sample to its influence on each free energy less that of `reference`, but for the sign.
pub fn influence(products: &DMatrix<f64>, sampled: &[usize], reference: usize) -> Option<DMatrix<f64>> {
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
    influence.column_iter_mut().for_each(|mut column| column.add_scalar_mut(-column[reference]));
    Some(influence)
}

impl Responsibilities<'_> {
    /// `map` times the responsibilities of each sample.
    pub fn influences(map: &DMatrix<f64>, piece: &Piece, terms: &mut Batch) {
        terms.resize(piece.samples.len());
        match piece.active[..] {
            [first, .., last] if last - first + 1 == piece.active.len() => {
                apply(terms, view(map).subcols(first, piece.active.len()), &piece.responsibilities)
            }
            _ => apply(terms, view(&map.select_columns(&piece.active)), &piece.responsibilities),
        }
    }

    /// The score test that a sample's own state is as likely as the responsibilities say, in standard errors of independent
    /// samples. Wrong units, or samples under the wrong state, fail it.
    pub fn contradiction(&self) -> f64 {
        let sums = self.total((2, 1), |sums, Piece { samples, active, responsibilities, .. }| {
            let [means, squares, of_drawer, surprises] = &mut [Row::zeros(); 4];
            of_drawer.fill(rules::CERTAIN);
            let runs: Vec<_> = self.energies.runs(samples.clone()).collect();
            for (row, k) in active.iter().enumerate().filter(|(_, k)| !self.energies.samples(**k).is_empty()) {
                add_surprises(responsibilities.row(row), means, squares, surprises);
                if let Ok(run) = runs.binary_search_by_key(k, |run| run.0) {
                    of_drawer[runs[run].1.clone()].copy_from_slice(&surprises[runs[run].1.clone()]);
                }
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

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn add_surprises(responsibilities: &[f64], means: &mut Row, squares: &mut Row, surprises: &mut Row) {
    for (((responsibility, mean), square), surprise) in
        responsibilities.iter().zip(&mut **means).zip(&mut **squares).zip(&mut **surprises)
    {
        let raw = -ln(*responsibility);
        *surprise = if raw < rules::CERTAIN { raw } else { rules::CERTAIN };
        *mean += responsibility * *surprise;
        *square += responsibility * *surprise * *surprise;
    }
}

//! The responsibility r that each state drew each sample, given the free energies, and sums of it.

use crate::numeric::batch::{Batch, Row};
use crate::numeric::dense::symmetric_product;
use crate::numeric::elementary::{exp, ln};
use crate::numeric::newton::convex::Convex;
use crate::numeric::vector::{add_multiple, least, scale, sum};
use crate::numeric::waves::in_waves;
use crate::sample::energies::Energies;
use multiversion::multiversion;
use nalgebra::{DMatrix, DVector};
use std::ops::Range;
use std::sync::Mutex;

/// The split is fixed by the data, so threads do not change the sums.
const TASKS: usize = 8;
/// A state whose log-responsibility stays below this throughout a batch adds nothing to its sums.
pub const NEGLIGIBLE: f64 = -60.0;
/// Products of smaller responsibilities would be subnormal, and slow.
pub const VANISHING: f64 = -300.0;
/// Holds states that nothing links to the others near their start, and moves no other.
const TETHER: f64 = 1e-10;

pub struct Responsibilities<'a> {
    pub energies: &'a Energies,
    /// fₖ + ln Nₖ. A state without samples counts as having one, but is no part of the mixture.
    pub levels: Vec<f64>,
    /// [`NEGLIGIBLE`], or less where they multiply values of very different sizes.
    pub negligible: f64,
}

/// The responsibilities of some samples.
pub struct Piece {
    pub samples: Range<usize>,
    /// The states that matter here, each with a row of `responsibilities`.
    pub active: Vec<usize>,
    pub responsibilities: Batch,
    /// The log of each sample's density under the mixture.
    pub log_mixture: Row,
}

impl Responsibilities<'_> {
    pub fn batches(samples: Range<usize>) -> impl Iterator<Item = Range<usize>> {
        samples.clone().step_by(Batch::CAPACITY).map(move |first| first..samples.end.min(first + Batch::CAPACITY))
    }

    /// The log of each sample's density under the mixture.
    pub fn log_mixture(&self) -> Vec<f64> {
        let mut values = Vec::with_capacity(self.energies.len());
        self.visit(Self::batches(0..self.energies.len()), |piece| {
            values.extend(&piece.log_mixture[..piece.samples.len()])
        });
        values
    }

    /// Visits some batches in order. A level of −∞ leaves its state out.
    pub fn visit(&self, batches: impl Iterator<Item = Range<usize>>, mut visit: impl FnMut(&Piece)) {
        let (count, energies) = (self.levels.len(), self.energies);
        let mut piece = Piece {
            samples: 0..0,
            active: Vec::new(),
            responsibilities: Batch::new(count, 0),
            log_mixture: Row::zeros(),
        };
        let is_sampled = |state: &usize| !energies.samples(*state).is_empty();
        for samples in batches {
            let in_state = |k: usize| &energies.in_state(k)[samples.clone()];
            let [highest, totals] = &mut [Row::zeros(); 2];
            let (highest, totals) = (&mut highest[..samples.len()], &mut totals[..samples.len()]);
            highest.fill(f64::NEG_INFINITY);
            // The samples' own states rule out most others, whose energies are then never read.
            energies
                .runs(samples.clone())
                .for_each(|(k, lanes)| raise(&mut highest[lanes.clone()], self.levels[k], &in_state(k)[lanes]));
            let floor = least(highest) + self.negligible;
            piece.active = (0..count).filter(|&k| self.levels[k] - energies.lowest(k, &samples) > floor).collect();
            piece.active.iter().filter(|k| is_sampled(k)).for_each(|&k| raise(highest, self.levels[k], in_state(k)));
            piece.active.retain(|&k| matters(highest, self.levels[k] - self.negligible, in_state(k)));
            piece.responsibilities.resize(samples.len());
            for (row, k) in piece.active.iter().enumerate() {
                exponentiate(
                    piece.responsibilities.row_mut(row),
                    totals,
                    f64::from(is_sampled(k)),
                    highest,
                    self.levels[*k],
                    in_state(*k),
                );
            }
            normalise(totals, highest, &mut piece.log_mixture);
            (0..piece.active.len()).for_each(|row| scale(piece.responsibilities.row_mut(row), totals));
            piece.samples = samples;
            visit(&piece);
        }
    }

    /// What `add` sums over all samples, in matrices of the given shape.
    pub fn total(
        &self,
        (rows, columns): (usize, usize),
        add: impl Fn(&mut DMatrix<f64>, &Piece) + Sync,
    ) -> DMatrix<f64> {
        let batches: Vec<_> = Self::batches(0..self.energies.len()).collect();
        let parts: Vec<_> = batches.chunks(batches.len().div_ceil(TASKS)).collect();
        let task = |index: usize| {
            let mut sums = DMatrix::zeros(rows, columns);
            self.visit(parts[index].iter().cloned(), |piece| add(&mut sums, piece));
            sums
        };
        in_waves(parts.len(), rows * columns, task).fold(DMatrix::zeros(rows, columns), |total, part| total + part)
    }

    /// Σ rⱼrₖ.
    pub fn products(&self) -> DMatrix<f64> {
        self.products_within(None)
    }

    /// The same with each sample weighted by the responsibility of some states, which are in order.
    pub fn products_within(&self, states: Option<&[usize]>) -> DMatrix<f64> {
        self.total((self.levels.len(), self.levels.len()), |sums, Piece { active, responsibilities, .. }| {
            let weighted = states.map(|states| {
                let (mut weights, mut weighted) = (vec![0.0; responsibilities.len()], responsibilities.clone());
                for row in (0..active.len()).filter(|&row| states.binary_search(&active[row]).is_ok()) {
                    add_multiple(&mut weights, 1.0, responsibilities.row(row));
                }
                (0..active.len()).for_each(|row| scale(weighted.row_mut(row), &weights));
                weighted
            });
            let among_active = symmetric_product(
                weighted.as_ref().unwrap_or(responsibilities).as_matrix(active.len()).transpose(),
                responsibilities.as_matrix(active.len()),
            );
            for (column, &k) in active.iter().enumerate() {
                active.iter().zip(among_active.column(column).iter()).for_each(|(&j, product)| sums[(j, k)] += product);
            }
        })
    }
}

/// The Hessian over some states, from Σ rⱼrₖ: their conductances to all `sampled` states, less those among them.
pub fn laplacian(products: &DMatrix<f64>, states: &[usize], sampled: &[usize], tether: f64) -> DMatrix<f64> {
    let mut matrix = -products.select_rows(states).select_columns(states);
    for (index, &state) in states.iter().enumerate() {
        matrix[(index, index)] = tether
            + sampled.iter().filter(|&&other| other != state).map(|&other| products[(other, state)]).sum::<f64>();
    }
    matrix
}

/// Minus the log-likelihood of each sample's own state. Its point is the change of each sampled state but the first.
pub struct Likelihood<'a> {
    start: Responsibilities<'a>,
    sampled: Vec<usize>,
    /// The last point of a Hessian, and Σ rⱼrₖ there.
    last: Mutex<Option<(DVector<f64>, DMatrix<f64>)>>,
}

impl<'a> Likelihood<'a> {
    pub fn new(start: Responsibilities<'a>, sampled: Vec<usize>) -> Self {
        Self { start, sampled, last: Mutex::default() }
    }

    /// Σ rⱼrₖ, if the last Hessian was at this point.
    pub fn products_at(&self, changes: &DVector<f64>) -> Option<DMatrix<f64>> {
        self.last.lock().ok()?.take().filter(|last| last.0 == *changes).map(|last| last.1)
    }

    pub fn at(&self, changes: &DVector<f64>) -> Responsibilities<'a> {
        let mut levels = self.start.levels.clone();
        self.sampled[1..].iter().zip(changes.iter()).for_each(|(&state, change)| levels[state] += change);
        Responsibilities { levels, ..self.start }
    }
}

impl Convex for Likelihood<'_> {
    fn evaluate(&self, changes: &DVector<f64>) -> Option<(f64, DVector<f64>)> {
        let (here, count) = (self.at(changes), self.start.levels.len());
        let sums = here.total((count + 1, 1), |sums, Piece { samples, active, responsibilities, log_mixture }| {
            for (state, lanes) in here.energies.runs(samples.clone()) {
                // What the others gain, the own state loses. Its own responsibilities, near one, would hide that in their rounding.
                for (row, &k) in active.iter().enumerate().filter(|(_, k)| **k != state) {
                    let of_run = &responsibilities.row(row)[lanes.clone()];
                    let gained = if of_run.len() < 32 { of_run.iter().sum() } else { sum(of_run) };
                    sums[k] += gained;
                    sums[state] -= gained;
                }
                let pairs =
                    here.energies.in_state(state)[samples.clone()][lanes.clone()].iter().zip(&log_mixture[lanes]);
                sums[count] +=
                    pairs.map(|(energy, log_mixture)| log_mixture - (here.levels[state] - energy)).sum::<f64>();
            }
        });
        let gradient = DVector::from_fn(changes.len(), |k, _| sums[self.sampled[k + 1]] + TETHER * changes[k]);
        Some((sums[count] + 0.5 * TETHER * changes.norm_squared(), gradient)).filter(|(value, _)| value.is_finite())
    }

    fn curvature(&self, changes: &DVector<f64>) -> Option<DMatrix<f64>> {
        let products = self.at(changes).products();
        let hessian = laplacian(&products, &self.sampled[1..], &self.sampled, TETHER);
        *self.last.lock().ok()? = Some((changes.clone(), products));
        Some(hessian)
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn raise(highest: &mut [f64], level: f64, energies: &[f64]) {
    for (highest, energy) in highest.iter_mut().zip(energies) {
        *highest = if level - energy > *highest { level - energy } else { *highest };
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn matters(highest: &[f64], level: f64, energies: &[f64]) -> bool {
    let mut count = 0_u64;
    for (highest, energy) in highest.iter().zip(energies) {
        count += u64::from(level - energy > *highest);
    }
    count > 0
}

/// Writes a state's terms, and adds `share` of them to the totals.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn exponentiate(terms: &mut [f64], totals: &mut [f64], share: f64, highest: &[f64], level: f64, energies: &[f64]) {
    for (((term, total), highest), energy) in terms.iter_mut().zip(totals).zip(highest).zip(energies) {
        let log_term = level - energy - highest;
        *term = if log_term > VANISHING { exp(log_term) } else { 0.0 };
        *total += share * *term;
    }
}

/// Turns the totals into their inverses.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn normalise(totals: &mut [f64], highest: &[f64], log_mixture: &mut [f64]) {
    for ((total, highest), log_mixture) in totals.iter_mut().zip(highest).zip(log_mixture) {
        (*log_mixture, *total) = (highest + ln(*total), total.recip());
    }
}

//! Metropolis moves of many particles at once, along one line after another. They need no gradient.

use super::reference::Reference;
use super::target::{Target, usable};
use crate::numeric::batch::{Batch, Row};
use crate::numeric::elementary::ln_of_normal;
use crate::numeric::random::{Generator, split_mix};
use crate::numeric::vector::{add_multiple, sum};
use crate::sample::gather;
use multiversion::multiversion;
use nalgebra::{DMatrix, DVector};
use rand::Rng;
use rayon::prelude::*;

/// A full batch of particles.
#[derive(Clone)]
pub struct Particles {
    pub y: Batch,
    pub x: Batch,
    log_slopes: Batch,
    /// From each component of the reference. They are not kept up at the last temperature.
    distances: Batch,
    /// Of the target and of the reference, in y.
    pub log_target: Row,
    pub log_reference: Row,
}

/// A direction, by its entries that are not zero.
struct Line {
    entries: Vec<(usize, f64)>,
    /// For each component of the reference: its precision Λ times the direction v, and vᵀΛv.
    pulls: Vec<(Vec<(usize, f64)>, f64)>,
}

/// The lines of a sweep.
#[derive(Clone, Copy, PartialEq)]
pub enum Lines {
    /// Moves of one variable, which can be far cheaper.
    Variables,
    /// The reference's principal axes, for which correlation does not matter.
    Principal,
}

/// How particles move at one temperature.
#[derive(Clone)]
pub struct Kernel {
    pub lines: Lines,
    /// The usual step along each line.
    pub steps: Vec<f64>,
    pub sweeps: usize,
}

/// The densities reference^(1−β)·target^β, and the moves that keep them.
pub struct Mover {
    pub target: Target,
    pub reference: Reference,
    lines: [Vec<Line>; 2],
}

/// What a move has changed, until it is accepted or undone.
struct Proposal {
    steps: Row,
    log_uniforms: Row,
    /// The points as they were, and the proposed slopes and distances.
    x: Batch,
    log_slopes: Batch,
    distances: Batch,
    /// The change of the target's log-density.
    gains: Row,
}

impl Mover {
    pub fn new(target: Target, reference: Reference) -> Self {
        let entries =
            |vector: &DVector<f64>| vector.iter().copied().enumerate().filter(|entry| entry.1 != 0.0).collect();
        let main = &reference.components[0];
        let lines =
            [DMatrix::from_diagonal(&main.precision.diagonal().map(|entry| entry.sqrt().recip())), main.axes.clone()];
        let line = |direction: DVector<f64>| {
            let pulls = reference.components.iter().map(|part| &part.precision * &direction);
            Line {
                entries: entries(&direction),
                pulls: pulls.map(|pull| (entries(&pull), pull.dot(&direction))).collect(),
            }
        };
        let lines =
            lines.map(|directions| directions.column_iter().map(|direction| line(direction.into_owned())).collect());
        Self { target, reference, lines }
    }

    /// Particles at these coordinates.
    pub fn place(&self, y: Vec<Batch>) -> Vec<Particles> {
        let values = self.target.log_densities(&Vec::from_iter(&y));
        let particles = |(y, values): (Batch, &[f64])| {
            let ((x, log_slopes), distances, mut log_target) =
                (self.target.points(&y), self.reference.distances(&y), Row::zeros());
            log_target.copy_from_slice(values);
            Particles { log_reference: self.reference.log_density(&distances), y, x, log_slopes, distances, log_target }
        };
        y.into_iter().zip(values.chunks(Batch::CAPACITY)).map(particles).collect()
    }

    /// Returns the share of moves that each line accepted.
    pub fn advance(&self, particles: &mut [Particles], kernel: &Kernel, beta: f64, rng: &mut Generator) -> Vec<f64> {
        let (key, count) = (rng.next_u64(), particles.len());
        let together = if self.target.density.has_costly_calls() { count } else { 1 };
        let some = |(index, some): (usize, &mut [Particles])| self.sweep(some, kernel, beta, split_mix(key, index));
        let accepted: Vec<DVector<f64>> = particles.par_chunks_mut(together).enumerate().map(some).collect();
        let proposed = (count * Batch::CAPACITY * kernel.sweeps) as f64;
        accepted.iter().sum::<DVector<f64>>().iter().map(|accepted| accepted / proposed).collect()
    }

    fn sweep(&self, particles: &mut [Particles], kernel: &Kernel, beta: f64, key: u64) -> DVector<f64> {
        let (density, lines) = (&*self.target.density, &self.lines[kernel.lines as usize]);
        let is_conditional =
            kernel.lines == Lines::Variables && density.conditional_cost().is_some_and(|cost| cost < 0.5);
        let mut states = [0, 1].map(|word| std::array::from_fn(|lane| split_mix(key, 2 * lane + word)));
        let batch = |rows: usize| Batch::new(rows, Batch::CAPACITY);
        let blank = |_| Proposal {
            steps: Row::zeros(),
            log_uniforms: Row::zeros(),
            x: batch(lines.iter().map(|line| line.entries.len()).max().unwrap_or(0)),
            log_slopes: batch(lines.iter().map(|line| line.entries.len()).max().unwrap_or(0)),
            distances: batch(self.reference.components.len()),
            gains: Row::zeros(),
        };
        let mut proposals: Vec<Proposal> = (0..particles.len()).map(blank).collect();
        let (mut values, mut accepted) = (vec![0.0; particles.len() * Batch::CAPACITY], DVector::zeros(lines.len()));
        for (index, line) in (0..kernel.sweeps).flat_map(|_| lines.iter().enumerate()) {
            crate::interrupt::Interrupt::check();
            let each = particles.iter_mut().zip(&mut proposals).zip(values.chunks_mut(Batch::CAPACITY));
            for ((some, proposal), values) in each {
                draw_steps(&mut states, kernel.steps[index], &mut proposal.steps, &mut proposal.log_uniforms);
                proposal.gains.fill(0.0);
                if is_conditional {
                    density.conditional(index, &some.x, values);
                    add_multiple(&mut proposal.gains, -1.0, values);
                    self.propose(line, some, proposal, true);
                    density.conditional(index, &some.x, values);
                } else {
                    add_multiple(&mut proposal.gains, -1.0, &some.log_target);
                    self.propose(line, some, proposal, false);
                }
            }
            if !is_conditional {
                density.evaluate(&Vec::from_iter(particles.iter().map(|some| &some.x)), &mut values);
            }
            for ((some, proposal), values) in
                particles.iter_mut().zip(&mut proposals).zip(values.chunks(Batch::CAPACITY))
            {
                add_multiple(&mut proposal.gains, 1.0, values);
                accepted[index] += self.decide(line, some, proposal, beta);
            }
        }
        accepted
    }

    /// Moves the points, and adds the Jacobian to the gains: its change if `is_relative`, and else all of it.
    fn propose(&self, line: &Line, some: &mut Particles, proposal: &mut Proposal, is_relative: bool) {
        let transforms = &self.target.transforms;
        for axis in (0..transforms.len()).filter(|&axis| !is_relative && !transforms[axis].is_identity()) {
            add_multiple(&mut proposal.gains, 1.0, some.log_slopes.row(axis));
        }
        let y = &mut Row::zeros();
        for (row, &(axis, entry)) in line.entries.iter().enumerate() {
            if transforms[axis].is_identity() {
                add_multiple(some.x.row_mut(axis), entry, &proposal.steps);
                continue;
            }
            proposal.x.row_mut(row).copy_from_slice(some.x.row(axis));
            y.copy_from_slice(some.y.row(axis));
            add_multiple(y, entry, &proposal.steps);
            transforms[axis].apply(y, some.x.row_mut(axis), proposal.log_slopes.row_mut(row));
            add_multiple(&mut proposal.gains, 1.0, proposal.log_slopes.row(row));
            add_multiple(&mut proposal.gains, -1.0, some.log_slopes.row(axis));
        }
    }

    /// Keeps the moves that are accepted, undoes the others, and counts the former.
    fn decide(&self, line: &Line, some: &mut Particles, proposal: &mut Proposal, beta: f64) -> f64 {
        let (mut log_reference, accepted) = (some.log_reference, &mut Row::zeros());
        if beta < 1.0 {
            for (k, ((pull, curvature), part)) in line.pulls.iter().zip(&self.reference.components).enumerate() {
                let slopes = &mut Row::zeros();
                pull.iter().for_each(|&(axis, entry)| add_centred(slopes, entry, some.y.row(axis), part.mean[axis]));
                move_distances(
                    proposal.distances.row_mut(k),
                    some.distances.row(k),
                    &proposal.steps,
                    slopes,
                    *curvature,
                );
            }
            log_reference = self.reference.log_density(&proposal.distances);
        }
        accept(accepted, some, proposal, &log_reference, beta);
        for k in (0..line.pulls.len()).filter(|_| beta < 1.0) {
            replace(some.distances.row_mut(k), proposal.distances.row(k), accepted, 1.0);
        }
        for (row, &(axis, entry)) in line.entries.iter().enumerate() {
            add_multiple(some.y.row_mut(axis), entry, &proposal.steps);
            if self.target.transforms[axis].is_identity() {
                some.x.row_mut(axis).copy_from_slice(some.y.row(axis));
            } else {
                replace(some.x.row_mut(axis), proposal.x.row(row), accepted, 0.0);
                replace(some.log_slopes.row_mut(axis), proposal.log_slopes.row(row), accepted, 1.0);
            }
        }
        sum(accepted)
    }
}

/// The particles in these places.
pub fn select(particles: Vec<Particles>, places: &[usize]) -> Vec<Particles> {
    let (mut parts, mut rows) = ([(); 4].map(|()| Vec::new()), Vec::new());
    for Particles { y, x, log_slopes, distances, log_target, log_reference } in particles {
        parts.iter_mut().zip([y, x, log_slopes, distances]).for_each(|(part, batch)| part.push(batch));
        rows.push([log_target, log_reference]);
    }
    let mut parts = parts.map(|part| gather(&part, places).into_iter());
    let some = |places: &[usize]| {
        let [log_target, log_reference] = [0, 1].map(|k| {
            let mut row = Row::zeros();
            row.iter_mut()
                .zip(places)
                .for_each(|(value, place)| *value = rows[place / Batch::CAPACITY][k][place % Batch::CAPACITY]);
            row
        });
        let [y, x, log_slopes, distances] = parts.each_mut().map(Iterator::next);
        Some(Particles { y: y?, x: x?, log_slopes: log_slopes?, distances: distances?, log_target, log_reference })
    };
    places.chunks(Batch::CAPACITY).filter_map(some).collect()
}

/// Steps that avoid zero mix half as fast again as normal ones (Yang and Rodríguez, PNAS 110, 2013). One in eight is far
/// shorter and one longer, for the narrow and the wide parts of a density. Each lane has a generator of its own, xoroshiro128+.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn draw_steps(states: &mut [[u64; Batch::CAPACITY]; 2], size: f64, steps: &mut Row, log_uniforms: &mut Row) {
    const ONE: u64 = 1.0_f64.to_bits();
    let [first, second] = states;
    for (((step, log_uniform), a), b) in steps.iter_mut().zip(log_uniforms.iter_mut()).zip(first).zip(second) {
        let (bits, mixed) = (a.wrapping_add(*b) >> 3, *a ^ *b);
        (*a, *b) = (a.rotate_left(24) ^ mixed ^ (mixed << 16), mixed.rotate_left(37));
        let length = f64::from_bits(ONE | (bits >> 4 & 0xff_ffff) << 28) - 0.5;
        let factor = if bits & 14 == 0 {
            0.25
        } else if bits & 14 == 2 {
            2.5
        } else {
            1.0
        };
        *step = f64::from_bits((size * length * factor).to_bits() | bits << 63);
        *log_uniform = ln_of_normal(2.0 - f64::from_bits(ONE | bits >> 28 << 19));
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn add_centred(sums: &mut Row, factor: f64, values: &[f64], centre: f64) {
    for (sum, value) in sums.iter_mut().zip(values) {
        *sum += factor * (value - centre);
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn move_distances(new: &mut [f64], old: &[f64], steps: &Row, slopes: &Row, curvature: f64) {
    for (((new, old), step), slope) in new.iter_mut().zip(old).zip(steps.iter()).zip(slopes.iter()) {
        *new = old + step * (2.0 * slope + step * curvature);
    }
}

/// Writes one for each accepted move, and zeroes the steps of the others.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn accept(accepted: &mut Row, some: &mut Particles, proposal: &mut Proposal, log_reference: &Row, beta: f64) {
    for lane in 0..Batch::CAPACITY {
        let (gain, before) = (usable(proposal.gains[lane]), some.log_reference[lane]);
        let is_accepted = proposal.log_uniforms[lane] < beta * gain + (1.0 - beta) * (log_reference[lane] - before);
        accepted[lane] = f64::from(is_accepted);
        proposal.steps[lane] *= accepted[lane];
        some.log_target[lane] += if is_accepted { gain } else { 0.0 };
        some.log_reference[lane] = if is_accepted { log_reference[lane] } else { before };
    }
}

/// Takes the other values where `accepted` is `when`.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn replace(values: &mut [f64], others: &[f64], accepted: &Row, when: f64) {
    for ((value, other), accepted) in values.iter_mut().zip(others).zip(accepted.iter()) {
        *value = if *accepted == when { *other } else { *value };
    }
}

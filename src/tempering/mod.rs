//! Draws from a density in any number of variables, and its normaliser, by tempered sequential Monte Carlo
//! (Del Moral, Doucet and Jasra, J. R. Stat. Soc. B 68, 2006).
//!
//! Pilots fit a reference to the density, and choose the temperatures and the moves between the two. With those fixed,
//! each population is independent of the others and gives an unbiased estimate of Z.

mod moves;
mod reference;
mod start;
mod target;

pub use moves::Particles;
pub use target::{Density, Target, Transform};

use crate::error::{Refusal, Result};
use crate::message::message;
use crate::numeric::batch::Batch;
use crate::numeric::random::Generator;
use crate::numeric::vector::{dot, exp_into, greatest, sum};
use crate::sample::{coordinate, effective_size};
use moves::{Kernel, Lines, Mover, select};
use rand::RngExt;
use reference::Reference;

/// The share of the particles that stays effective at each temperature: in the first pilot, and later.
const EFFECTIVE: (f64, f64) = (0.7, 0.9);
const MOST_TEMPERATURES: usize = 300;
const MOST_PILOTS: usize = 10;
/// The share of accepted moves at which they go farthest.
const ACCEPTANCE: f64 = 0.35;
/// A direction that no sweep decorrelates by this much lies between modes, and only the weights can settle it.
const STUCK: f64 = 0.01;
const MOST_SWEEPS: f64 = 25.0;
/// A variable has heavy tails if its middle 99% is this many times as wide as its middle half. A normal one has 3.8.
const HEAVY_TAILS: f64 = 6.0;

/// A temperature, and the moves there.
type Stage = (f64, Kernel);

pub struct Tempering {
    mover: Mover,
    stages: Vec<Stage>,
}

fn unsettled() -> Refusal {
    Refusal::Unreliable(message!(
        "the sampler does not settle on this density: it may not integrate, or its scale may vary too much from place to place";
        "check its tails", "write it in variables that depend less on each other"
    ))
}

impl Tempering {
    /// `inspect` sees points where the density has mass, and may refuse it.
    pub fn new(mut target: Target, inspect: &dyn Fn(&[Batch]) -> Result<()>, rng: &mut Generator) -> Result<Self> {
        let mut reference = start::first_reference(&target, rng)?;
        let (dim, batches) = (target.dim() as f64, (target.dim() / 12).max(8));
        for pilot in 0..MOST_PILOTS {
            let mut tempering = Self { mover: Mover::new(target.clone(), reference), stages: Vec::new() };
            let outcome = tempering.pilot(batches, if pilot == 0 { EFFECTIVE.0 } else { EFFECTIVE.1 }, rng);
            let (mut y, mut x) = (Vec::new(), Vec::new());
            let mut particles = outcome.or_else(|last| inspect(&last).and(Err(unsettled())))?;
            for _ in 0..3 {
                tempering.advance(&mut particles, rng);
                y.extend(particles.iter().map(|some| some.y.clone()));
                x.extend(particles.iter().map(|some| some.x.clone()));
            }
            if pilot == 0 || pilot == MOST_PILOTS - 1 {
                inspect(&x)?;
            }
            if compress_heavy_tails(&mut target, &mut y) {
                reference = Reference::fitted(&y).ok_or_else(unsettled)?;
                continue;
            }
            let old = &tempering.mover.reference;
            reference = old.refitted(&y).ok_or_else(unsettled)?;
            let fit = |law: &Reference| y.iter().map(|y| sum(&law.log_density(&law.distances(y)))).sum::<f64>();
            let count = (y.len() * Batch::CAPACITY) as f64;
            let by_chance = reference.components.len() as f64 * dim * dim / count;
            if pilot > 0 && (fit(&reference) - fit(old)) / count < 0.15 + 0.01 * dim + 2.0 * by_chance {
                return Ok(tempering);
            }
        }
        Err(unsettled())
    }

    pub fn temperatures(&self) -> usize {
        self.stages.len()
    }

    pub fn target(&self) -> &Target {
        &self.mover.target
    }

    fn start(&self, batches: usize, rng: &mut Generator) -> Vec<Particles> {
        self.mover.place((0..batches).map(|_| self.mover.reference.sample(rng)).collect())
    }

    /// Chooses the stages on its way, and returns the particles at the end, or else the last points.
    fn pilot(&mut self, batches: usize, effective: f64, rng: &mut Generator) -> Result<Vec<Particles>, Vec<Batch>> {
        let (mut particles, mut beta) = (self.start(batches, rng), 0.0);
        let first = |lines: Lines| Kernel { lines, steps: vec![2.2; self.target().dim()], sweeps: 1 };
        let mut kernels = [Lines::Variables, Lines::Principal].map(first);
        while beta < 1.0 {
            let ratios = log_ratios(&particles);
            if self.stages.len() == MOST_TEMPERATURES || greatest(&ratios) == f64::NEG_INFINITY {
                return Err(particles.into_iter().map(|some| some.x).collect());
            }
            let rise = largest_rise(&ratios, 1.0 - beta, effective);
            (particles, beta) = (resample(particles, rise, rng).1, if rise < 1.0 - beta { beta + rise } else { 1.0 });
            let kernel = self.choose_kernel(&mut particles, &mut kernels, beta, rng);
            self.mover.advance(&mut particles, &kernel, beta, rng);
            self.stages.push((beta, kernel));
        }
        Ok(particles)
    }

    /// Tunes both kinds of moves on a few particles, and takes the one that decorrelates them at less cost.
    fn choose_kernel(
        &self,
        particles: &mut [Particles],
        kernels: &mut [Kernel; 2],
        beta: f64,
        rng: &mut Generator,
    ) -> Kernel {
        let (main, dim, few) = (&self.mover.reference.components[0], self.target().dim(), &mut particles[..2]);
        let whitened = |few: &[Particles]| {
            let standard: Vec<Batch> = few.iter().map(|some| main.whitened(&some.y)).collect();
            Vec::from_iter(
                (0..dim).map(|axis| standard.iter().flat_map(|batch| batch.row(axis)).copied().collect::<Vec<f64>>()),
            )
        };
        // One less the autocorrelation of a sweep, along each principal axis.
        let progress = kernels.each_mut().map(|kernel| {
            let mut before = Vec::new();
            for _ in 0..12 {
                before = whitened(few);
                let accepted = self.mover.advance(few, kernel, beta, rng);
                kernel
                    .steps
                    .iter_mut()
                    .zip(&accepted)
                    .for_each(|(step, share)| *step *= (2.0 * (share - ACCEPTANCE)).exp());
                if accepted.iter().all(|share| (share - ACCEPTANCE).abs() < 0.2) {
                    break;
                }
            }
            let of_axis = |(before, after): (&Vec<f64>, Vec<f64>)| {
                let (count, mean) = (after.len() as f64, sum(&after) / after.len() as f64);
                let variance = after.iter().map(|z| (z - mean).powi(2)).sum::<f64>() / count;
                let jumps = before.iter().zip(&after).map(|(a, b)| (a - b).powi(2)).sum::<f64>() / count;
                // What exceeds the component's own variance lies between components.
                (0.5 * jumps / variance.min(1.5)).max(1e-6)
            };
            Vec::from_iter(before.iter().zip(whitened(few)).map(of_axis))
        });
        let free = || (0..dim).filter(|&axis| progress[0][axis].max(progress[1][axis]) > STUCK);
        let times = progress
            .each_ref()
            .map(|progress| free().map(|axis| progress[axis].recip()).reduce(f64::max).unwrap_or(MOST_SWEEPS));
        let cost = self.target().density.conditional_cost().map_or(0.8, |share| (share + 4.0 / dim as f64).min(0.8));
        let chosen = usize::from(times[0] * cost > times[1] || times[0] > MOST_SWEEPS.max(times[1]));
        Kernel { sweeps: (0.6 * times[chosen]).clamp(1.0, MOST_SWEEPS).ceil() as usize, ..kernels[chosen].clone() }
    }

    /// A new population of so many batches, and the log of its estimate of Z.
    pub fn population(&self, batches: usize, rng: &mut Generator) -> (f64, Vec<Particles>) {
        let (mut particles, mut log_z, mut before) = (self.start(batches, rng), 0.0, 0.0);
        for (beta, kernel) in &self.stages {
            let gain;
            (gain, particles) = resample(particles, beta - std::mem::replace(&mut before, *beta), rng);
            log_z += gain;
            self.mover.advance(&mut particles, kernel, *beta, rng);
        }
        (log_z, particles)
    }

    /// Moves draws far enough to be worth recording again.
    pub fn advance(&self, particles: &mut [Particles], rng: &mut Generator) {
        self.stages.last().inspect(|(_, kernel)| _ = self.mover.advance(particles, kernel, 1.0, rng));
    }

    /// Draws that have all but forgotten those from which they start, a full batch.
    pub fn refreshed(&self, mut points: Batch, rng: &mut Generator) -> Batch {
        for (axis, transform) in self.target().transforms.iter().enumerate() {
            points.row_mut(axis).iter_mut().for_each(|x| *x = transform.invert(*x, rng));
        }
        let mut particles = self.mover.place(vec![points]);
        (0..4).for_each(|_| self.advance(&mut particles, rng));
        particles.swap_remove(0).x
    }
}

fn log_ratios(particles: &[Particles]) -> Vec<f64> {
    let of_batch =
        |some: &Particles| Vec::from_iter(some.log_target.iter().zip(some.log_reference.iter()).map(|(p, q)| p - q));
    particles.iter().flat_map(of_batch).collect()
}

/// The weights of a rise in temperature, over the largest, and the log of that.
fn weights(ratios: &[f64], rise: f64) -> (Vec<f64>, f64) {
    let (largest, mut weights) = (greatest(ratios), vec![0.0; ratios.len()]);
    exp_into(&mut weights, &Vec::from_iter(ratios.iter().map(|ratio| (rise * (ratio - largest)).max(-800.0))));
    (weights, rise * largest)
}

/// Up to `most`, the rise after which this share of the particles within the support is effective.
fn largest_rise(ratios: &[f64], most: f64, effective: f64) -> f64 {
    let inside = ratios.iter().filter(|ratio| ratio.is_finite()).count() as f64;
    let is_gentle = |rise: f64| {
        let weights = weights(ratios, rise).0;
        effective_size(sum(&weights), dot(&weights, &weights)) >= effective * inside
    };
    let (mut low, mut high) = (-690.0, most.ln());
    if is_gentle(most) {
        return most;
    }
    for _ in 0..18 {
        let middle = 0.5 * (low + high);
        *if is_gentle(middle.exp()) { &mut low } else { &mut high } = middle;
    }
    low.exp()
}

/// The log of the mean weight, and a systematic resample.
fn resample(particles: Vec<Particles>, rise: f64, rng: &mut Generator) -> (f64, Vec<Particles>) {
    let (weights, log_scale) = weights(&log_ratios(&particles), rise);
    if log_scale == f64::NEG_INFINITY {
        return (log_scale, particles);
    }
    let (mean, mut reached) = (sum(&weights) / weights.len() as f64, rng.random::<f64>());
    let mut places = Vec::with_capacity(weights.len() + 1);
    for (place, weight) in weights.iter().enumerate() {
        reached += weight / mean;
        places.resize((reached as usize).max(places.len()), place);
    }
    places.resize(weights.len(), places[0]);
    (log_scale + mean.ln(), select(particles, &places))
}

/// Changes the coordinates of variables with heavy tails, and says whether there are any.
fn compress_heavy_tails(target: &mut Target, y: &mut [Batch]) -> bool {
    let (before, count) = (target.transforms.clone(), y.len() * Batch::CAPACITY);
    for (axis, transform) in target.transforms.iter_mut().enumerate() {
        let mut values: Vec<f64> = (0..count).map(|row| coordinate(y, row, axis)).collect();
        values.sort_unstable_by(f64::total_cmp);
        let range = |tail: usize| values[count - 1 - tail] - values[tail];
        let (centre, scale) = (values[count / 2], range(count / 4));
        // A light mode far to one side is no tail.
        let reach = (centre - values[count / 200]).min(values[count - 1 - count / 200] - centre);
        if 2.0 * reach > HEAVY_TAILS * scale && scale > 0.0 && transform.compressed(centre, scale) != *transform {
            *transform = transform.compressed(centre, scale);
            y.iter_mut().flat_map(|y| y.row_mut(axis)).for_each(|y| *y = ((*y - centre) / scale).asinh());
        }
    }
    target.transforms != before
}

//! Many atoms of log q as few: a Gauss rule for each bin, which keeps its first moments.
//!
//! With B = −min log Z_t, two states that are Δt apart meet at |log q| ≤ B/Δt, in a stretch of width 1/Δt. So bins
//! that are even up to B, and grow in proportion beyond, resolve every ladder.

use super::atom::{Atom, STEPS};
use nalgebra::DMatrix;

/// Atoms for each bin.
const ORDER: usize = 4;
/// Added to B, as a state's own tail reaches that much farther.
const MARGIN: f64 = 10.0;
/// Beyond this B all bins widen with the sandwich of log q. A ladder with wide gaps then has no useful variance.
const DEEP: f64 = 50.0;
/// An atom with less log mass than this in every state is dropped.
const NEGLIGIBLE: f64 = -90.0;
/// The error constant, on a bin of half-width one, at which a rule needs no more atoms.
const EXACT: f64 = 1e-11;

struct Bin {
    centre: f64,
    half_width: f64,
    /// The slope in log q that turns the masses into those of the state in which the bin weighs most.
    tilt: f64,
    /// Less log mass than this is negligible.
    floor: f64,
    log_scale: f64,
    moments: [f64; 2 * ORDER],
}

pub struct Bins<'a> {
    log_z: &'a [f64],
    /// Where the bins start to grow, and how many lie between there and zero.
    core: (f64, f64),
    /// Below zero, and above it.
    bins: [Vec<Option<Bin>>; 2],
    /// The masses at −∞ and +∞.
    lone: [f64; 2],
}

impl<'a> Bins<'a> {
    /// The width of a distant bin over its distance.
    pub fn relative_width(depth: f64, width: f64) -> f64 {
        width * (depth / DEEP).sqrt().max(1.0) / (depth + MARGIN)
    }

    pub fn new(log_z: &'a [f64], width: f64) -> Self {
        let depth = -log_z.iter().copied().fold(0.0, f64::min);
        let core = (depth + MARGIN, Self::relative_width(depth, width).recip());
        Self { log_z, core, bins: Default::default(), lone: [0.0; 2] }
    }

    fn edge(&self, index: usize) -> f64 {
        let share = index as f64 / self.core.1;
        self.core.0 * if share < 1.0 { share } else { (share - 1.0).exp() }
    }

    fn bin(&self, index: usize, is_high: bool) -> Bin {
        let (near, far) = (self.edge(index), self.edge(index + 1));
        let centre = 0.5 * (near + far) * if is_high { 1.0 } else { -1.0 };
        let tilt = |step: usize| step as f64 / STEPS as f64 - f64::from(is_high);
        let gain = |step: usize| tilt(step) * centre - self.log_z[step];
        let best = (0..=STEPS).max_by(|&a, &b| gain(a).total_cmp(&gain(b))).unwrap_or(0);
        // Between two of the temperatures at hand, a state can weigh the bin more.
        let neighbours = [best.saturating_sub(1), STEPS.min(best + 1)].map(|step| gain(best) - gain(step));
        let slack = neighbours[0].max(neighbours[1]).min(self.core.0);
        let floor = NEGLIGIBLE - gain(best) - slack;
        Bin {
            centre,
            half_width: 0.5 * (far - near),
            tilt: tilt(best),
            floor,
            log_scale: floor,
            moments: [0.0; 2 * ORDER],
        }
    }

    pub fn add(&mut self, Atom { log_q, log_mass }: Atom) {
        let (side, share) = (usize::from(log_q > 0.0), log_q.abs() / self.core.0);
        if share > 1e100 {
            self.lone[side] += log_mass.exp();
            return;
        }
        let index = (self.core.1 * if share < 1.0 { share } else { 1.0 + share.ln() }) as usize;
        if self.bins[side].len() <= index {
            self.bins[side].resize_with(index + 1, || None);
        }
        if self.bins[side][index].is_none() {
            self.bins[side][index] = Some(self.bin(index, side == 1));
        }
        self.bins[side][index].iter_mut().for_each(|bin| bin.add(log_q, log_mass));
    }

    pub fn finish(self) -> Vec<Atom> {
        let lone = [f64::NEG_INFINITY, f64::INFINITY].into_iter().zip(self.lone).filter(|(_, mass)| *mass > 0.0);
        let lone = lone.map(|(log_q, mass)| Atom { log_q, log_mass: mass.ln() });
        self.bins.iter().flatten().flatten().flat_map(Bin::atoms).chain(lone).collect()
    }
}

impl Bin {
    fn add(&mut self, log_q: f64, log_mass: f64) {
        let (offset, tilted) = (log_q - self.centre, log_mass + self.tilt * (log_q - self.centre));
        if tilted < self.floor {
            return;
        }
        if tilted > self.log_scale + 200.0 {
            self.moments = self.moments.map(|moment| moment * (self.log_scale - tilted).exp());
            self.log_scale = tilted;
        }
        let (mut term, position) = ((tilted - self.log_scale).exp(), offset / self.half_width);
        for moment in &mut self.moments {
            *moment += term;
            term *= position;
        }
    }

    fn atoms(&self) -> Vec<Atom> {
        if self.moments[0] == 0.0 {
            return Vec::new();
        }
        let atom = |(position, weight): (f64, f64)| Atom {
            log_q: self.centre + position * self.half_width,
            log_mass: (weight * self.moments[0]).ln() + self.log_scale - self.tilt * position * self.half_width,
        };
        gauss_rule(self.moments.map(|moment| moment / self.moments[0])).into_iter().map(atom).collect()
    }
}

/// The nodes and weights with these moments, by Chebyshev's algorithm and the eigenvectors of Jacobi's matrix.
pub fn gauss_rule(moments: [f64; 2 * ORDER]) -> Vec<(f64, f64)> {
    // The integrals of each power times the last two orthogonal polynomials.
    let (mut before, mut current) = ([0.0; 2 * ORDER], moments);
    let (mut diagonal, mut squares) = (vec![moments[1]], vec![0.0]);
    for k in 1..ORDER {
        let mut next = [0.0; 2 * ORDER];
        (k..2 * ORDER - k)
            .for_each(|l| next[l] = current[l + 1] - diagonal[k - 1] * current[l] - squares[k - 1] * before[l]);
        if next[k] < if k == 1 { 1e-14 } else { EXACT } {
            break;
        }
        diagonal.push(next[k + 1] / next[k] - current[k] / current[k - 1]);
        squares.push(next[k] / current[k - 1]);
        (before, current) = (current, next);
    }
    let entry = |i: usize, j: usize| match i.abs_diff(j) {
        0 => diagonal[i],
        1 => squares[i.max(j)].sqrt(),
        _ => 0.0,
    };
    let jacobi = DMatrix::from_fn(diagonal.len(), diagonal.len(), entry).symmetric_eigen();
    let weights = jacobi.eigenvectors.row(0).map(|first| first * first);
    jacobi.eigenvalues.iter().copied().zip(weights.iter().copied()).filter(|(_, weight)| *weight > 0.0).collect()
}

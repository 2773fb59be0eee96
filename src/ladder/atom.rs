//! One value of log q with its mass.

use crate::numeric::elementary::times;

/// The temperatures at which a law keeps log Z_t.
pub const STEPS: usize = 64;

#[derive(Debug, Clone, Copy)]
pub struct Atom {
    pub log_q: f64,
    /// Under the density that is higher there, so that no huge log q swallows it.
    pub log_mass: f64,
}

impl Atom {
    pub fn new([data, noise]: [f64; 2]) -> Self {
        Self { log_q: data - noise, log_mass: data.max(noise) }
    }

    /// The log of its mass under p_n^`rest` p_d^`t`, where `rest` is 1 − t.
    #[inline]
    pub fn tempered(&self, t: f64, rest: f64) -> f64 {
        self.log_mass + times(if self.log_q > 0.0 { -rest } else { t }, self.log_q)
    }

    /// For two independent coordinates.
    pub fn plus(self, other: Self) -> Self {
        let opposed = (self.log_q > 0.0) != (other.log_q > 0.0);
        let lost = if opposed { self.log_q.abs().min(other.log_q.abs()) } else { 0.0 };
        Self { log_q: self.log_q + other.log_q, log_mass: self.log_mass + other.log_mass - lost }
    }
}

//! Maps from an interval onto the line.

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Link {
    pub low: f64,
    pub high: f64,
}

impl Link {
    pub const IDENTITY: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };

    /// The log of the distance to one end, or the log-odds between two. It rises with x.
    pub fn forward(self, x: f64) -> f64 {
        let log = |end: f64, distance: f64| if end.is_finite() { distance.ln() } else { 0.0 };
        if self == Self::IDENTITY { x } else { log(self.low, x - self.low) - log(self.high, self.high - x) }
    }

    #[inline]
    pub fn back(self, y: f64) -> f64 {
        match (self.low.is_finite(), self.high.is_finite()) {
            (false, false) => y,
            (true, false) => self.low + y.exp(),
            (false, true) => self.high - (-y).exp(),
            _ if y < 0.0 => self.low + (self.high - self.low) / (1.0 + (-y).exp()),
            _ => self.high - (self.high - self.low) / (1.0 + y.exp()),
        }
    }

    /// dx/dy.
    #[inline]
    pub fn stretch(self, x: f64) -> f64 {
        if self == Self::IDENTITY { 1.0 } else { ((x - self.low).recip() + (self.high - x).recip()).recip() }
    }
}

//! The slow arithmetic that takes over where `f64` overflows, underflows or cancels.
//!
//! A number is a base plus a small difference with a wide exponent, and each operation carries that difference by an
//! exact identity. So 1 − x at a hair's breadth from 1, 1 − e⁻ˣ at tiny x and 1 + tanh x far to the left all keep their
//! digits. What is lost anyway is counted in `error`.

use crate::numeric::batch::Coordinate;
use crate::numeric::wide::Wide;
use std::ops::{Add, Div, Mul, Neg, Sub};

pub const ROUNDING: f64 = f64::EPSILON;
/// The sizes that a base may have, so that arithmetic on it stays in range.
const BASES: std::ops::Range<f64> = 1e-120..1e120;

#[derive(Debug, Clone, Copy, Default)]
pub struct Anchored {
    /// Zero, or at least twice the difference.
    pub base: f64,
    /// The rounding error of the base.
    pub slack: f64,
    pub difference: Wide,
    /// A bound on the error of the difference.
    pub error: Wide,
}

impl Anchored {
    pub fn new(base: f64, slack: f64, difference: Wide, error: Wide) -> Self {
        let number = Self { base, slack, difference, error };
        let holds = BASES.contains(&base.abs()) && 2.0 * difference.round().abs() <= base.abs();
        if holds || (base == 0.0 && slack == 0.0) { number } else { number.merged() }
    }

    /// A number with no base.
    pub fn plain(value: Wide, error: Wide) -> Self {
        Self { base: 0.0, slack: 0.0, difference: value, error }
    }

    pub fn merged(self) -> Self {
        let rounding = if self.base == 0.0 || self.difference == Wide::ZERO { 0.0 } else { ROUNDING };
        Self::plain(self.value(), self.total_error() + times(self.value().abs(), rounding))
    }

    pub fn value(self) -> Wide {
        self.difference + self.base.into()
    }

    pub fn total_error(self) -> Wide {
        self.error + self.slack.into()
    }

    /// The error as a share of the value: infinite if not even the sign is known.
    fn relative_error(self) -> Wide {
        let share = times(self.error, self.value().abs().recip());
        if share.round() < 0.5 { share * (1.0 + 2.0 * share.round()) } else { Wide::INFINITY }
    }

    pub fn abs(self) -> Self {
        if self.value().sign() < 0.0 { -self } else { self }
    }

    pub fn max(self, other: Self) -> Self {
        let gap = self - other;
        let larger = if gap.value().sign() < 0.0 { other } else { self };
        let in_doubt = (gap.error - gap.value().abs()).sign() > 0.0;
        if self.value().sign().is_nan() || other.value().sign().is_nan() {
            gap
        } else if in_doubt {
            Self { error: gap.error, ..larger }
        } else {
            larger
        }
    }

    pub fn recip(self) -> Self {
        let inverse = self.value().recip();
        let error = times(inverse.abs(), self.relative_error());
        if self.base == 0.0 {
            return Self::plain(inverse, error + inverse.abs() * ROUNDING);
        }
        let base = self.base.recip();
        let (difference, slack) = (
            -self.difference * inverse * base,
            self.slack * base * base + (base.mul_add(self.base, -1.0) * base).abs(),
        );
        Self::new(base, slack, difference, error + difference.abs() * (2.0 * ROUNDING + 2.0 * self.slack * base.abs()))
    }

    pub fn exp(self) -> Self {
        let near = self.base.abs() < 250.0 && self.difference.round().abs() < 0.4;
        let Self { base, slack, difference, error } = if near { self } else { self.merged() };
        let growth = if error.round() < 500.0 { small(error, f64::exp_m1) } else { Wide::exp(error.round()) };
        if !near {
            let value =
                if difference.is_finite() { Wide::exp(difference.round()) } else { difference.round().exp().into() };
            return Self::plain(value, times(value, growth + ROUNDING.into()));
        }
        let level = base.exp();
        let rise = small(difference, f64::exp_m1) * level;
        let rounding = slack + if base == 0.0 { 0.0 } else { ROUNDING };
        Self::new(level, level * rounding, rise, growth * (1.5 * level) + rise.abs() * (rounding + 2.0 * ROUNDING))
    }

    pub fn ln(self) -> Self {
        let error = self.relative_error();
        if !error.is_finite() && self.error.is_finite() {
            // All that is known is a bound from above.
            return Self::plain((self.value().abs() + self.error).ln().into(), Wide::INFINITY);
        }
        if self.base <= 0.0 {
            let value = self.value().ln();
            return Self::plain(value.into(), error + (ROUNDING * value.abs().min(f64::MAX)).into());
        }
        let (base, rise) = (self.base.ln(), small(self.difference * self.base.recip(), f64::ln_1p));
        Self::new(base, self.slack / self.base + ROUNDING * base.abs(), rise, error + rise.abs() * (2.0 * ROUNDING))
    }
}

/// A function with slope one at zero, of a number within the range of `f64` or below it.
pub fn small(x: Wide, function: fn(f64) -> f64) -> Wide {
    if x.is_tiny() { x } else { function(x.round()).into() }
}

/// A product in which 0·∞ is 0.
pub fn times(a: Wide, b: impl Into<Wide>) -> Wide {
    let b = b.into();
    if a.sign() == 0.0 || b.sign() == 0.0 { Wide::ZERO } else { a * b }
}

impl From<f64> for Anchored {
    fn from(value: f64) -> Self {
        Self::new(value, 0.0, Wide::ZERO, Wide::ZERO)
    }
}

impl From<Coordinate> for Anchored {
    fn from(Coordinate { anchor, offset }: Coordinate) -> Self {
        Self::new(anchor, 0.0, offset, Wide::ZERO)
    }
}

impl Neg for Anchored {
    type Output = Self;

    fn neg(self) -> Self {
        Self { base: -self.base, difference: -self.difference, ..self }
    }
}

impl<Term: Into<Anchored>> Add<Term> for Anchored {
    type Output = Self;

    fn add(self, other: Term) -> Self {
        let other = other.into();
        let (base, slack) = (self.base + other.base, self.slack + other.slack);
        let (large, little) =
            if self.base.abs() > other.base.abs() { (self.base, other.base) } else { (other.base, self.base) };
        let difference = self.difference + other.difference + (little - (base - large)).into();
        let exact = self.difference == Wide::ZERO && other.difference == Wide::ZERO || !difference.is_finite();
        let error = self.error + other.error + if exact { Wide::ZERO } else { difference.abs() * ROUNDING };
        // Bases that differ by their rounding alone stand for one number, as 10x and 1 do at x = 0.1.
        if base.abs() <= 4.0 * slack {
            Self::plain(difference, error)
        } else {
            Self::new(base, slack, difference, error)
        }
    }
}

impl<Term: Into<Anchored>> Sub<Term> for Anchored {
    type Output = Self;

    fn sub(self, other: Term) -> Self {
        self + -other.into()
    }
}

impl<Factor: Into<Anchored>> Mul<Factor> for Anchored {
    type Output = Self;

    fn mul(self, other: Factor) -> Self {
        let other = other.into();
        let (this, its) = (self.value(), other.value());
        if !(this.is_finite() && its.is_finite()) {
            return Self::plain(this * its, times(self.error + other.error, Wide::INFINITY));
        }
        let base = self.base * other.base;
        let slack =
            self.slack * other.base.abs() + other.slack * self.base.abs() + self.base.mul_add(other.base, -base).abs();
        let terms = [self.difference * its, other.difference * self.base];
        let inherited = times(self.error, its.abs() + other.error) + times(other.error, this.abs());
        let through_bases = self.difference.abs() * other.slack + other.difference.abs() * self.slack;
        let error = inherited + through_bases + (terms[0].abs() + terms[1].abs()) * ROUNDING;
        Self::new(base, slack, terms[0] + terms[1], error)
    }
}

impl<Divisor: Into<Anchored>> Div<Divisor> for Anchored {
    type Output = Self;

    fn div(self, other: Divisor) -> Self {
        Mul::mul(self, other.into().recip())
    }
}

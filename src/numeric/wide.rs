//! Numbers with the precision of `f64`, and an exponent that neither overflows nor underflows.

use std::f64::consts::{LN_2, LOG2_E};
use std::ops::{Add, Mul, Neg, Sub};

/// Numbers within 2^±this are stored as they are, so that products of two cannot leave the range.
const PLAIN_BITS: f64 = 390.0;
const PLAIN: std::ops::Range<f64> = 1e-117..1e117;
/// Exponents stop here, where their logarithm still fits.
const LARGEST_EXPONENT: f64 = 1e305;
/// What rounding leaves out of [`LN_2`].
const LN_2_REST: f64 = 2.319_046_813_846_299_6e-17;

/// mantissa·2^exponent.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Wide {
    mantissa: f64,
    exponent: f64,
}

/// value·2^exponent for a whole exponent, in two steps so that neither factor overflows.
fn scale(value: f64, exponent: f64) -> f64 {
    let exponent = exponent.clamp(-2000.0, 2000.0) as i64;
    let power = |bits: i64| f64::from_bits(((bits + 1023) as u64) << 52);
    value * power(exponent / 2) * power(exponent - exponent / 2)
}

impl Wide {
    pub const ZERO: Self = Self { mantissa: 0.0, exponent: 0.0 };
    pub const INFINITY: Self = Self { mantissa: f64::INFINITY, exponent: 0.0 };

    #[inline]
    fn new(mantissa: f64, exponent: f64) -> Self {
        if (exponent == 0.0 && PLAIN.contains(&mantissa.abs())) || mantissa == 0.0 || !mantissa.is_finite() {
            return Self { mantissa, exponent: 0.0 };
        }
        let bits = ((mantissa.to_bits() >> 52 & 0x7ff) as f64 - 1023.0).max(-1022.0);
        let (mantissa, exponent) =
            (scale(mantissa, -bits), (exponent + bits).clamp(-LARGEST_EXPONENT, LARGEST_EXPONENT));
        if exponent.abs() < PLAIN_BITS {
            Self { mantissa: scale(mantissa, exponent), exponent: 0.0 }
        } else {
            Self { mantissa, exponent }
        }
    }

    /// eˣ.
    pub fn exp(x: f64) -> Self {
        if x.abs() < 260.0 || x.is_nan() {
            return x.exp().into();
        }
        let bits = (x * LOG2_E).round().clamp(-LARGEST_EXPONENT, LARGEST_EXPONENT);
        let rest = if x.abs() < 1e15 { bits.mul_add(-LN_2, x) - bits * LN_2_REST } else { 0.0 };
        Self::new(rest.exp(), bits)
    }

    pub fn ln(self) -> f64 {
        self.mantissa.ln() + self.exponent * LN_2
    }

    /// The nearest `f64`, which may be zero or infinite.
    #[inline]
    pub fn round(self) -> f64 {
        if self.exponent == 0.0 { self.mantissa } else { scale(self.mantissa, self.exponent) }
    }

    pub fn abs(self) -> Self {
        Self { mantissa: self.mantissa.abs(), ..self }
    }

    pub fn recip(self) -> Self {
        Self::new(self.mantissa.recip(), -self.exponent)
    }

    /// −1, 0 or 1, or NaN.
    pub fn sign(self) -> f64 {
        if self.mantissa == 0.0 { 0.0 } else { self.mantissa.signum() }
    }

    pub fn is_finite(self) -> bool {
        self.mantissa.is_finite()
    }

    /// Whether it is so small that sin x, eˣ − 1 and their kin are x.
    pub fn is_tiny(self) -> bool {
        self.round().abs() < 1e-20
    }
}

impl From<f64> for Wide {
    #[inline]
    fn from(value: f64) -> Self {
        Self::new(value, 0.0)
    }
}

impl Add for Wide {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        if self.exponent == other.exponent {
            return Self::new(self.mantissa + other.mantissa, self.exponent);
        }
        let leads = other.mantissa == 0.0 || (self.mantissa != 0.0 && self.exponent > other.exponent);
        let (large, small) = if leads { (self, other) } else { (other, self) };
        Self::new(large.mantissa + scale(small.mantissa, small.exponent - large.exponent), large.exponent)
    }
}

impl Neg for Wide {
    type Output = Self;

    fn neg(self) -> Self {
        Self { mantissa: -self.mantissa, ..self }
    }
}

impl Sub for Wide {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl<Factor: Into<Wide>> Mul<Factor> for Wide {
    type Output = Self;

    #[inline]
    fn mul(self, other: Factor) -> Self {
        let other = other.into();
        Self::new(self.mantissa * other.mantissa, self.exponent + other.exponent)
    }
}

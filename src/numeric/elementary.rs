//! Elementary functions without branches or calls, so that a loop over them compiles to vector instructions.

use std::f64::consts::{LOG2_E, PI, SQRT_2};

/// ln 2 in two parts; the first has so few bits that its multiples are exact.
const LN_2_HIGH: f64 = 0.693_359_375;
const LN_2_LOW: f64 = -2.121_944_400_546_905_8e-4;
/// Adding 1.5·2⁵² rounds to an integer and leaves it in the low bits.
const ROUNDER: f64 = 6_755_399_441_055_744.0;

/// 1/k! for k up to 13.
const EXP_SERIES: [f64; 14] = {
    let mut series = [1.0; 14];
    let mut k = 1;
    while k < series.len() {
        series[k] = series[k - 1] / k as f64;
        k += 1;
    }
    series
};

/// eˣ to about one rounding error. Results below the normal range are zero.
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    let shifted = x.mul_add(LOG2_E, ROUNDER);
    let n = shifted - ROUNDER;
    let r = n.mul_add(-LN_2_LOW, n.mul_add(-LN_2_HIGH, x));
    // Even and odd powers apart, which halves the chain of dependent operations.
    let (mut even, mut odd) = (EXP_SERIES[12], EXP_SERIES[13]);
    for k in [10, 8, 6, 4, 2] {
        (even, odd) = (even.mul_add(r * r, EXP_SERIES[k]), odd.mul_add(r * r, EXP_SERIES[k + 1]));
    }
    let series = 1.0 + odd.mul_add(r, even).mul_add(r * r, r);
    let value = series * f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52);
    let value = if x < -708.0 { 0.0 } else { value };
    if x > 709.4 { f64::INFINITY } else { value }
}

/// ln x for x ≥ 0 to about one rounding error. Arguments below the normal range count as zero.
#[inline(always)]
pub fn ln(x: f64) -> f64 {
    let value = if x < f64::MIN_POSITIVE { f64::NEG_INFINITY } else { ln_of_normal(x) };
    if x < f64::INFINITY { value } else { x }
}

/// [`ln`] for a positive number in the normal range.
#[inline(always)]
pub fn ln_of_normal(x: f64) -> f64 {
    // The carry into the exponent leaves a mantissa between 1/√2 and √2.
    const LEAST: u64 = (0.5 * SQRT_2).to_bits() + 1;
    let bits = x.to_bits().wrapping_add((1023 << 52) - LEAST);
    let mantissa = f64::from_bits((bits & ((1 << 52) - 1)) + LEAST);
    let exponent = f64::from_bits(ROUNDER.to_bits() | bits >> 52) - (ROUNDER + 1023.0);
    // ln m = 2 artanh s
    let s = (mantissa - 1.0) / (mantissa + 1.0);
    let (square, mut even, mut odd) = (s * s, 2.0_f64 / 17.0, 2.0_f64 / 19.0);
    for k in [13.0, 9.0, 5.0, 1.0] {
        (even, odd) = (even.mul_add(square * square, 2.0 / k), odd.mul_add(square * square, 2.0 / (k + 2.0)));
    }
    let series = odd.mul_add(square, even);
    exponent.mul_add(LN_2_HIGH, exponent.mul_add(LN_2_LOW, series * s))
}

/// σ(z) and σ(−z), each to full relative precision.
#[inline(always)]
pub fn logistic_pair(z: f64) -> (f64, f64) {
    let small = exp(-z.abs());
    let large = 1.0 / (1.0 + small);
    if z >= 0.0 { (large, small * large) } else { (small * large, large) }
}

/// a·b, with 0·∞ = 0.
#[inline(always)]
pub fn times(a: f64, b: f64) -> f64 {
    if a == 0.0 || b == 0.0 { 0.0 } else { a * b }
}

/// ln(1 + eᶻ).
pub fn softplus(z: f64) -> f64 {
    z.max(0.0) + (-z.abs()).exp().ln_1p()
}

/// The angle of a point that is not the origin, to 1e-13.
#[inline(always)]
pub fn angle_of(across: f64, up: f64) -> f64 {
    // Three halvings bring the tangent of the angle to the horizontal within 0.2.
    let mut run = across.abs();
    for _ in 0..3 {
        run += run.mul_add(run, up * up).sqrt();
    }
    let (tangent, mut series) = (up.abs() / run, 0.0);
    for k in (0..9).rev() {
        series = (tangent * tangent).mul_add(-series, 1.0 / f64::from(2 * k + 1));
    }
    let angle = 8.0 * tangent * series;
    (if across < 0.0 { PI - angle } else { angle }).copysign(up)
}

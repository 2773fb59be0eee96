//! statrs' special functions, on the whole real line and to full precision.

use nalgebra::Complex;
use statrs::function::{erf as error_function, gamma};
use std::f64::consts::PI;
use std::sync::LazyLock;

/// ln |Γ(x)|, which is +∞ at the poles.
pub fn ln_gamma(x: f64) -> f64 {
    match x {
        1.0 | 2.0 => 0.0,
        f64::INFINITY => x,
        ..=0.0 if x.fract() == 0.0 => f64::INFINITY,
        ..0.0 => (PI / (PI * x.fract()).sin().abs()).ln() - gamma::ln_gamma(1.0 - x),
        _ => gamma::ln_gamma(x),
    }
}

/// [`ln_gamma`] of many arguments. Those of counts come again and again, so they are looked up.
pub fn ln_gammas(out: &mut [f64], arguments: &[f64]) {
    static WHOLE: LazyLock<Vec<f64>> = LazyLock::new(|| (0..2048).map(|k| ln_gamma(k.into())).collect());
    let whole = &WHOLE[..];
    for (out, &x) in out.iter_mut().zip(arguments) {
        let k = x as u32;
        *out = whole.get(k as usize).filter(|_| f64::from(k) == x).map_or_else(|| ln_gamma(x), |value| *value);
    }
}

/// A logarithm of Γ(z) to the right of the imaginary axis, by Stirling's series twelve steps further on.
pub fn complex_ln_gamma(z: Complex<f64>) -> Complex<f64> {
    let (far, steps) = (z + 12.0, (0..12).map(|step| z + f64::from(step)).product::<Complex<f64>>());
    let series = [1.0 / 1188.0, -1.0 / 1680.0, 1.0 / 1260.0, -1.0 / 360.0, 1.0 / 12.0]
        .iter()
        .fold(Complex::new(0.0, 0.0), |sum, term| sum / (far * far) + term);
    (far - 0.5) * far.ln() - far + 0.5 * (2.0 * PI).ln() + series / far - steps.ln()
}

pub fn erf(x: f64) -> f64 {
    if x.abs() < 0.5 { error_function::erf(x) } else { (1.0 - erfc(x.abs())).copysign(x) }
}

/// From one half on, statrs' `erfc` has only ten digits, and its incomplete gamma function has all.
pub fn erfc(x: f64) -> f64 {
    match x {
        28.0.. => 0.0,
        0.5.. => gamma::gamma_ur(0.5, x * x),
        ..=-0.5 => 2.0 - erfc(-x),
        _ => 1.0 - error_function::erf(x),
    }
}

/// The first or the second derivative of digamma: ± order! × Hurwitz's zeta, by Euler and Maclaurin's sum.
pub fn polygamma(order: i32, x: f64) -> f64 {
    const BERNOULLI: [f64; 6] = [1.0 / 6.0, -1.0 / 30.0, 1.0 / 42.0, -1.0 / 30.0, 5.0 / 66.0, -691.0 / 2730.0];
    if x < 0.0 {
        let (sine, cosine) = (PI * x).sin_cos();
        let reflected = polygamma(order, 1.0 - x);
        return if order == 1 {
            (PI / sine).powi(2) - reflected
        } else {
            reflected - 2.0 * cosine * (PI / sine).powi(3)
        };
    }
    let steps = (20.0 - x).max(0.0).ceil() as u32;
    let (far, power) = (x + f64::from(steps), f64::from(order));
    let mut zeta = far.powi(-order) * (power.recip() + 0.5 / far);
    let mut factor = far.powi(-order - 2) * (power + 1.0) / 2.0;
    for (k, bernoulli) in (1..).map(|k| f64::from(2 * k)).zip(BERNOULLI) {
        zeta += bernoulli * factor;
        factor *= (power + k) * (power + k + 1.0) / ((k + 1.0) * (k + 2.0) * far * far);
    }
    zeta += (0..steps).rev().map(|step| (x + f64::from(step)).powi(-order - 1)).sum::<f64>();
    if order == 1 { zeta } else { -2.0 * zeta }
}

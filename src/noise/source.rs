//! The generalised Gaussian of unit variance, exp(−|s/ν|^α)/(κν).

use crate::error::Result;
use crate::limits;
use crate::numeric::elementary::{exp, ln, ln_of_normal};
use crate::numeric::random::{Generator, SPLIT_MIX_STEP, split_mix};
use multiversion::multiversion;
use rand::{Rng, RngExt};
use rand_distr::{Distribution, Gamma, StandardNormal};
use statrs::function::gamma::ln_gamma;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Source {
    /// α.
    pub shape: f64,
    /// ln ν.
    pub log_width: f64,
    /// ln κν.
    pub log_normalizer: f64,
    /// ν^−α.
    pub rate: f64,
}

impl Source {
    pub fn new(name: &str, shape: f64) -> Result<Self> {
        limits::within(name, shape, limits::SCALE)?;
        let log_width = 0.5 * (ln_gamma(1.0 / shape) - ln_gamma(3.0 / shape));
        let log_normalizer = (2.0 / shape).ln() + ln_gamma(1.0 / shape) + log_width;
        Ok(Self { shape, log_width, log_normalizer, rate: (-shape * log_width).exp() })
    }

    /// ln E|s|^power.
    pub fn log_moment(&self, power: f64) -> f64 {
        power * self.log_width + ln_gamma((1.0 + power) / self.shape) - ln_gamma(1.0 / self.shape)
    }

    /// Subtracts |s/ν|^α from `log_density`, and replaces each s by the slope −φ(s).
    pub fn descend(&self, values: &mut [f64], log_density: &mut [f64]) {
        descend(self, values, log_density);
    }

    pub fn sample(&self, shared: &mut Generator, out: &mut [f64]) {
        // A local copy of the state stays in registers.
        let mut local = shared.clone();
        self.fill(&mut local, out);
        *shared = local;
    }

    #[inline(always)]
    fn fill(&self, rng: &mut Generator, out: &mut [f64]) {
        if self.shape == 2.0 {
            out.fill_with(|| rng.sample(StandardNormal));
        } else if self.shape == 1.0 {
            laplace_draws(rng.next_u64(), self.log_width.exp(), out);
        } else if let Ok(gamma) = Gamma::new(1.0 + self.shape.recip(), 1.0) {
            // As in `sample_tilted`, with the powers taken a row at a time.
            out.fill_with(|| gamma.sample(rng));
            radii(self.shape, self.log_width, out);
            out.iter_mut().for_each(|radius| *radius *= signed_uniform(rng.next_u64()));
        }
    }

    /// A draw from the density times |s|^power.
    pub fn sample_tilted(&self, rng: &mut Generator, power: f64) -> f64 {
        // |s/ν|^α is Gamma(k), drawn as Gamma(k+1)·U^(1/k) so that it never underflows.
        let gamma = Gamma::new(1.0 + (1.0 + power) / self.shape, 1.0);
        let radius = gamma.map_or(f64::NAN, |gamma| (self.log_width + gamma.sample(rng).ln() / self.shape).exp());
        let uniform = signed_uniform(rng.next_u64());
        radius * if power == 0.0 { uniform } else { uniform.abs().powf(1.0 / (1.0 + power)).copysign(uniform) }
    }
}

/// Uniform on (−1, 1), and never zero.
#[inline(always)]
fn signed_uniform(bits: u64) -> f64 {
    // In two exact halves, as only AVX-512 converts 64-bit integers in a vector.
    const SHIFT: f64 = (1_u64 << 52) as f64;
    let exact = |small: u64| f64::from_bits(SHIFT.to_bits() | small) - SHIFT;
    let high = exact(bits >> 32 ^ 1 << 31) - (1_u64 << 31) as f64;
    high.mul_add((1_u64 << 22) as f64, exact((bits & 0xffff_ffff) >> 10 | 1)) / (1_u64 << 53) as f64
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn radii(shape: f64, log_width: f64, values: &mut [f64]) {
    for value in values {
        *value = exp(log_width + ln(*value) * shape.recip());
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn laplace_draws(mut state: u64, width: f64, values: &mut [f64]) {
    // Apart, each loop is short enough for the processor to overlap its turns.
    for value in &mut *values {
        (*value, state) = (signed_uniform(split_mix(state, 0)), state.wrapping_add(SPLIT_MIX_STEP));
    }
    for value in values {
        *value = (width * ln_of_normal(value.abs())).copysign(*value);
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn descend(source: &Source, values: &mut [f64], log_density: &mut [f64]) {
    let Source { shape, log_width, rate, .. } = *source;
    let pairs = values.iter_mut().zip(log_density);
    if shape == 1.0 {
        for (s, total) in pairs {
            *total -= rate * s.abs();
            *s = -rate.copysign(*s);
        }
    } else if shape == 2.0 {
        for (s, total) in pairs {
            *total -= rate * *s * *s;
            *s *= -2.0 * rate;
        }
    } else {
        for (s, total) in pairs {
            let energy = exp(shape * (ln(s.abs()) - log_width));
            *total -= energy;
            *s = if energy == 0.0 { 0.0 } else { -shape * energy / *s };
        }
    }
}

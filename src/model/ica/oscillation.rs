//! One source's transforms at k = −x − it, for t = 0, step, 2·step, ….

use super::pair::{Factors, Key, SourcePair, too_unlike};
use crate::error::Result;
use crate::numeric::batch::LANES;
use crate::numeric::memo::Memo;
use crate::numeric::vector::{Register, across, fused};
use multiversion::multiversion;
use nalgebra::Complex;
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

/// Phases advance by multiplication, and are set afresh this often to stop rounding from building up.
const RESEED: usize = 128;
/// Nodes times points that one line may cost.
const MOST_WORK: f64 = 3e9;
/// The weight π/sin πz is negligible beyond this t.
const LARGEST_T: f64 = 14.0;

/// One register of nodes, with all that a step needs side by side.
#[derive(Clone, Default)]
#[repr(align(64))]
struct Bundle {
    weighted: Factors<Register>,
    log_ratios: Register,
    /// e^(−itℓ) now, and its factor for one step, as real and imaginary parts.
    phase: [Register; 2],
    turn: [Register; 2],
}

/// A line as far as anyone has needed it.
struct Progress {
    bundles: Vec<Bundle>,
    step: f64,
    known: Vec<Factors<Complex<f64>>>,
}

pub fn line(
    pair: &SourcePair,
    x: f64,
    centre: f64,
    step: f64,
    refinement: u32,
) -> Result<impl Iterator<Item = Factors<Complex<f64>>> + use<>> {
    type Lines = Memo<(Key, [u64; 3], u32), Result<Arc<Mutex<Progress>>>, 128>;
    static LINES: LazyLock<Lines> = LazyLock::new(Memo::default);
    let progress = LINES.get((pair.key(), [x, centre, step].map(f64::to_bits), refinement), || {
        // The integrand turns t/x radians for each e-fold of its decay.
        let spacing = 0.07 * x.min(1.0 - x) / 1.4_f64.powi(refinement as i32);
        let nodes = pair.nodes(-x, centre, &pair.span(-x)?, spacing)?;
        if nodes.log_ratios.len() as f64 * LARGEST_T / step > MOST_WORK {
            return Err(too_unlike());
        }
        let mut bundles = vec![Bundle::default(); nodes.log_ratios.len().div_ceil(LANES)];
        for (index, &log_ratio) in nodes.log_ratios.iter().enumerate() {
            let (bundle, lane) = (&mut bundles[index / LANES], index % LANES);
            bundle.log_ratios[lane] = log_ratio;
            bundle.phase[0][lane] = 1.0;
            (bundle.turn[1][lane], bundle.turn[0][lane]) = (-step * log_ratio).sin_cos();
            bundle.weighted.iter_mut().zip(&nodes.weighted).for_each(|(lanes, all)| lanes[lane] = all[index]);
        }
        Ok(Arc::new(Mutex::new(Progress { bundles, step, known: Vec::with_capacity(256) })))
    })?;
    Ok((0..).map(move |index| progress.lock().unwrap_or_else(PoisonError::into_inner).get(index)))
}

impl Progress {
    fn get(&mut self, index: usize) -> Factors<Complex<f64>> {
        while self.known.len() <= index {
            if !self.known.is_empty() && self.known.len().is_multiple_of(RESEED) {
                let t = self.step * self.known.len() as f64;
                for Bundle { log_ratios, phase: [re, im], .. } in &mut self.bundles {
                    (0..LANES).for_each(|lane| (im[lane], re[lane]) = (-t * log_ratios[lane]).sin_cos());
                }
            }
            let [re, im] = advance(&mut self.bundles);
            self.known.push(std::array::from_fn(|factor| Complex::new(across(re[factor]), across(im[factor]))));
        }
        self.known[index]
    }
}

/// The lane-wise sums at the present phases, which then move on one step.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn advance(bundles: &mut [Bundle]) -> [Factors<Register>; 2] {
    let [mut real, mut imaginary] = <[Factors<Register>; 2]>::default();
    // Together, the sums would not fit in the registers of AVX2.
    for bundle in &*bundles {
        real = add_products(real, &bundle.weighted, &bundle.phase[0]);
    }
    for bundle in &*bundles {
        imaginary = add_products(imaginary, &bundle.weighted, &bundle.phase[1]);
    }
    for Bundle { phase: [re, im], turn: [cos, sin], .. } in bundles {
        for lane in 0..LANES {
            (re[lane], im[lane]) =
                (re[lane] * cos[lane] - im[lane] * sin[lane], re[lane] * sin[lane] + im[lane] * cos[lane]);
        }
    }
    [real, imaginary]
}

/// Not a closure, which the compiler would not inline.
#[inline(always)]
fn add_products(sums: Factors<Register>, weighted: &Factors<Register>, phase: &Register) -> Factors<Register> {
    let ([a, b, c, d, e, f], [wa, wb, wc, wd, we, wf]) = (sums, weighted);
    [
        fused(wa, phase, a),
        fused(wb, phase, b),
        fused(wc, phase, c),
        fused(wd, phase, d),
        fused(we, phase, e),
        fused(wf, phase, f),
    ]
}

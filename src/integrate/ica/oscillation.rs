//! One source's transforms at k = −x − it, for t = 0, step, 2·step, ….

use super::pair::{Factors, Key, SourceNodes, SourcePair, too_unlike};
use crate::error::Result;
use crate::numeric::memo::Memo;
use crate::numeric::vector::dot;
use multiversion::multiversion;
use nalgebra::Complex;
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

/// Phases advance by multiplication, and are set afresh this often to stop rounding from building up.
const RESEED: usize = 64;
/// Nodes times points that one line may cost.
const MOST_WORK: f64 = 3e9;
/// The weight π/sin πz is negligible beyond this t.
const LARGEST_T: f64 = 14.0;

/// Real and imaginary parts.
type Phases = [Vec<f64>; 2];

/// A line as far as anyone has needed it.
struct Progress {
    nodes: SourceNodes,
    step: f64,
    turn: Phases,
    phases: Phases,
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
        let turn = phases(&nodes.log_ratios, step);
        Ok(Arc::new(Mutex::new(Progress { nodes, step, turn, phases: Phases::default(), known: Vec::new() })))
    })?;
    Ok((0..).map(move |index| progress.lock().unwrap_or_else(PoisonError::into_inner).get(index)))
}

/// e^(−itℓ) for each log-ratio ℓ.
fn phases(log_ratios: &[f64], t: f64) -> Phases {
    let (sin, cos) = log_ratios.iter().map(|log_ratio| (-t * log_ratio).sin_cos()).unzip();
    [cos, sin]
}

impl Progress {
    fn get(&mut self, index: usize) -> Factors<Complex<f64>> {
        while self.known.len() <= index {
            if self.known.len().is_multiple_of(RESEED) {
                self.phases = phases(&self.nodes.log_ratios, self.step * self.known.len() as f64);
            }
            let [re, im] = &mut self.phases;
            self.known
                .push(self.nodes.weighted.each_ref().map(|weights| Complex::new(dot(weights, re), dot(weights, im))));
            rotate(re, im, &self.turn[0], &self.turn[1]);
        }
        self.known[index]
    }
}

#[multiversion(targets = "simd")]
fn rotate(re: &mut [f64], im: &mut [f64], cos: &[f64], sin: &[f64]) {
    for ((re, im), (cos, sin)) in re.iter_mut().zip(im).zip(cos.iter().zip(sin)) {
        (*re, *im) = (*re * cos - *im * sin, *re * sin + *im * cos);
    }
}

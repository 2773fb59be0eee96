//! ICA's matrices for kernels with a cut-off, which no contour integral suits.
//!
//! One source's log-ratio is binned, and the sum over sources is a convolution. The bins hold the
//! measure p_d q^(−1/2), which falls exponentially both ways, so a periodic grid will do.

use super::IcaTransform;
use crate::error::Result;
use crate::integrate::estimate::Estimate;
use crate::integrate::mellin::{Distinct, Transform, estimate};
use crate::integrate::request::{Kernel, Request};
use crate::nonlinearity::CUT_SLACK;
use nalgebra::Complex;
use rayon::prelude::*;
use rustfft::FftPlanner;

const TILT: f64 = -0.5;
const TOLERANCE: f64 = 1e-3;

/// The distinct entries of ψψᵀ, summed over the points in each bin of log q.
struct Histogram {
    width: f64,
    bins: Vec<Distinct<f64>>,
}

/// Two histograms that differ in every approximation, so that their difference estimates the error.
pub struct Binned {
    fine: Histogram,
    coarse: Histogram,
    centre: f64,
    log_scale: f64,
}

impl Binned {
    pub fn new(transform: &IcaTransform) -> Result<Self> {
        let centre = transform.centre(TILT)?;
        let histogram = |count, period| Histogram::new(transform, centre, count, period);
        let (fine, coarse) = rayon::join(|| histogram(1 << 18, 120.0), || histogram(1 << 17, 100.0));
        Ok(Self { fine: fine?, coarse: coarse?, centre, log_scale: transform.real(TILT, centre)?.log_scale })
    }

    pub fn expect(&self, transform: &IcaTransform, request: &Request) -> Estimate {
        let part = |(kernel, _): &(Kernel, _)| {
            let [fine, coarse] = [&self.fine, &self.coarse].map(|histogram| histogram.integrate(transform, kernel));
            (fine, std::array::from_fn(|e| 2.0 * (fine[e] - coarse[e]).abs() + 1e-11 * fine[e].abs()), self.log_scale)
        };
        estimate(transform.frame(self.centre), &request.kernels.par_iter().map(part).collect::<Vec<_>>(), TOLERANCE)
    }
}

impl Histogram {
    fn new(transform: &IcaTransform, centre: f64, count: usize, period: f64) -> Result<Self> {
        let (span, width) = (transform.pair.span(TILT)?, period / count as f64);
        let nodes = transform.pair.nodes(TILT, centre, &span, span.length() / count as f64)?;
        let mut planner = FftPlanner::new();
        let mut spectra = nodes.weighted.map(|weights| {
            let mut bins = vec![Complex::default(); count];
            for (weight, log_ratio) in weights.iter().zip(&nodes.log_ratios) {
                let position = log_ratio / width;
                let (below, share) =
                    ((position.floor() as i64).rem_euclid(count as i64) as usize, position - position.floor());
                bins[below] += weight * (1.0 - share);
                bins[(below + 1) % count] += weight * share;
            }
            planner.plan_fft_forward(count).process(&mut bins);
            bins
        });
        for index in 0..count {
            let entries = transform.combine(spectra.each_ref().map(|spectrum| spectrum[index]), centre, -1.0);
            spectra.iter_mut().zip(entries).for_each(|(spectrum, entry)| spectrum[index] = entry);
        }
        spectra.iter_mut().for_each(|spectrum| planner.plan_fft_inverse(count).process(spectrum));
        let bins =
            (0..count).map(|index| spectra.each_ref().map(|spectrum| spectrum[index].re / count as f64)).collect();
        Ok(Self { width, bins })
    }

    fn integrate(&self, transform: &IcaTransform, kernel: &Kernel) -> Distinct<f64> {
        let (cut, largest) = (kernel.cut().unwrap_or(1.0), transform.dim() * transform.pair.largest_log_ratio());
        // Binning smears a little mass past the largest ratio; unless the cut is below that, it all counts.
        let smear = (transform.dim() + 1.0).min(4.0 * transform.dim().sqrt());
        let top = if largest <= (cut * CUT_SLACK).ln() { largest / self.width + smear } else { cut.ln() / self.width };
        let count = self.bins.len() as i64;
        let mut sums = [0.0; 6];
        for bin in top as i64 - count / 2..=top as i64 + 1 {
            let log_q = bin as f64 * self.width;
            let inside = (top - bin as f64 + 0.5).clamp(0.0, 1.0);
            let root = (-TILT * log_q).exp();
            let weight = inside * root * kernel.uncut(root * root);
            sums.iter_mut()
                .zip(self.bins[bin.rem_euclid(count) as usize])
                .for_each(|(sum, entry)| *sum += weight * entry);
        }
        sums
    }
}

//! The law of ICA's log q: one source's log-ratio is binned, and the sum over sources is a convolution.

use super::IcaTransform;
use crate::error::Result;
use crate::model::transform::{Histogram, Histograms, Transform};
use nalgebra::Complex;
use rustfft::FftPlanner;

const TILT: f64 = Histogram::TILT;

pub fn histograms(transform: &IcaTransform) -> Result<Histograms> {
    let centre = transform.centre(TILT)?;
    let binned = |count, period| histogram(transform, centre, count, period);
    let (fine, coarse) = rayon::join(|| binned(1 << 18, 120.0), || binned(1 << 17, 100.0));
    Ok(Histograms { fine: fine?, coarse: coarse?, centre, log_scale: transform.real(TILT, centre)?.log_scale })
}

fn histogram(transform: &IcaTransform, centre: f64, count: usize, period: f64) -> Result<Histogram> {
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
    let bins = (0..count).map(|index| spectra.each_ref().map(|spectrum| spectrum[index].re / count as f64)).collect();
    Ok(Histogram { width, bins, smear: (transform.dim() + 1.0).min(4.0 * transform.dim().sqrt()) })
}

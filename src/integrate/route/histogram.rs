//! The matrices of kernels with a cut-off, from a model's histograms of log q.

use super::mellin::estimate;
use crate::integrate::estimate::Estimate;
use crate::integrate::request::{Kernel, Request};
use crate::model::transform::{Distinct, Histogram, Histograms, Transform};
use crate::nonlinearity::CUT_SLACK;
use rayon::prelude::*;

const TOLERANCE: f64 = 1e-3;

pub fn expect(transform: &dyn Transform, histograms: &Histograms, request: &Request) -> Estimate {
    let largest = transform.largest_log_ratio();
    let part = |(kernel, _): &(Kernel, _)| {
        let [fine, coarse] = [&histograms.fine, &histograms.coarse].map(|bins| integrate(bins, kernel, largest));
        let errors = std::array::from_fn(|e| 2.0 * (fine[e] - coarse[e]).abs() + 1e-11 * fine[e].abs());
        (fine, errors, histograms.log_scale)
    };
    let parts: Vec<_> = request.kernels.par_iter().map(part).collect();
    estimate(transform.frame(histograms.centre), &parts, TOLERANCE)
}

fn integrate(histogram: &Histogram, kernel: &Kernel, largest_log_ratio: f64) -> Distinct<f64> {
    let Histogram { width, bins, smear } = histogram;
    let cut = kernel.cut().unwrap_or(1.0);
    // Unless the cut is below the largest ratio, the mass that is smeared past it counts too.
    let top =
        if largest_log_ratio <= (cut * CUT_SLACK).ln() { largest_log_ratio / width + smear } else { cut.ln() / width };
    let count = bins.len() as i64;
    let mut sums = [0.0; 6];
    for bin in top as i64 - count / 2..=top as i64 + 1 {
        let log_q = bin as f64 * width;
        let inside = (top - bin as f64 + 0.5).clamp(0.0, 1.0);
        let root = (-Histogram::TILT * log_q).exp();
        let weight = inside * root * kernel.uncut(root * root);
        for (sum, entry) in sums.iter_mut().zip(bins[bin.rem_euclid(count) as usize]) {
            *sum += weight * entry;
        }
    }
    sums
}

//! An exact envelope for ICA's optimal noises.
//!
//! ‖map·ψ‖ ≤ C + Σ Cᵢⱼ|φ(sᵢ)||sⱼ| by the triangle inequality, and the data density times any one of these
//! terms is a product of gamma laws.

use super::Ica;
use crate::model::Model;
use crate::model::capabilities::ScoreEnvelope;
use crate::numeric::batch::Batch;
use crate::numeric::random::{Generator, pick, running_sums};
use crate::numeric::vector::transform;
use nalgebra::DMatrix;

pub fn new(ica: &Ica, map: &DMatrix<f64>) -> ScoreEnvelope {
    let (dim, source, mixing) = (ica.dim(), ica.source, ica.mixing.matrix().into_owned());
    let mut bounds: Vec<f64> =
        (0..dim * dim).map(|k| (map.columns(k / dim * dim, dim) * mixing.column(k % dim)).norm()).collect();
    bounds.push(map.column(dim * dim).norm());
    // The power of |s| that term k puts on one source.
    let power = move |k: usize, axis: usize| {
        if k == dim * dim {
            0.0
        } else {
            f64::from(axis == k / dim) * (source.shape - 1.0) + f64::from(axis == k % dim)
        }
    };
    let log_rate = source.shape.ln() - source.shape * source.log_width;
    let term_mean = |k: usize| {
        let log_moment: f64 = (0..dim).map(|axis| source.log_moment(power(k, axis))).sum();
        bounds[k] * (log_moment + if k == dim * dim { 0.0 } else { log_rate }).exp()
    };
    let cumulative = running_sums((0..bounds.len()).map(term_mean));
    let mean_bound = cumulative[dim * dim];
    let propose = move |rng: &mut Generator, proposals: &mut Batch, totals: &mut [f64]| {
        let mut sources = Batch::new(dim, Batch::CAPACITY);
        (0..dim).for_each(|row| source.sample(rng, sources.row_mut(row)));
        for index in 0..Batch::CAPACITY {
            let term = pick(rng, &cumulative);
            for axis in (0..dim).filter(|&axis| power(term, axis) != 0.0) {
                sources.row_mut(axis)[index] = source.sample_tilted(rng, power(term, axis));
            }
        }
        transform(proposals, &mixing, &sources);
        totals.fill(bounds[dim * dim]);
        for i in 0..dim {
            let mut slopes = sources.row(i).to_vec();
            source.descend(&mut slopes, &mut [0.0; Batch::CAPACITY]);
            for j in 0..dim {
                for ((total, slope), s) in totals.iter_mut().zip(&slopes).zip(sources.row(j)) {
                    *total += bounds[i * dim + j] * (slope * s).abs();
                }
            }
        }
    };
    ScoreEnvelope { mean_bound, propose: Box::new(propose) }
}

//! Score matching for ICA: when it applies, and its terms.
//!
//! With s = Bx and φ the slope of a source's log-density, a point's term is ‖Bᵀφ‖²/2 + Σⱼ φ′(sⱼ)‖bⱼ‖².

use super::Ica;
use crate::error::{Divergence, Refusal, Result, rule_out};
use crate::expression::Outputs;
use crate::message::Flag;
use crate::model::Model;
use crate::model::matching::Pointwise;
use crate::noise::source::Source;
use crate::numeric::batch::Batch;
use crate::numeric::vector::transform;
use nalgebra::DMatrix;
use std::sync::Arc;

/// Up to this shape H diverges, or the slope of the score jumps.
fn lowest_shape(ica: &Ica) -> f64 {
    if ica.dim() == 1 { 1.0 } else { 1.5 }
}

pub fn new(ica: &Ica) -> Result<Pointwise> {
    if ica.source.shape <= lowest_shape(ica) {
        rule_out!(
            "the score's slope in x is too steep where a source is zero, so score matching needs alpha above {}", lowest_shape(ica);
            Flag::Estimator.set_to("use", "nce")
        );
    }
    let (source, is_rough) = (ica.source, ica.dim() > 1 && ica.source.shape <= 3.5);
    Ok(Pointwise {
        terms: Arc::new(move |theta, points, out| terms(source, theta, points, out)),
        slopes: None,
        is_rough,
    })
}

pub fn check_variance(ica: &Ica) -> Result<()> {
    let highest = if ica.dim() == 1 { 1.5 } else { 2.5 };
    if ica.source.shape <= highest {
        let reason = format!("the gradient of score matching has no variance up to alpha = {highest}");
        return Err(Refusal::Infinite(Divergence { matrices: Vec::new(), reason, remedy: "use nce" }));
    }
    Ok(())
}

fn terms(source: Source, theta: &[f64], points: &Batch, Outputs { values, mut scores, .. }: Outputs) {
    let (dim, len, shape) = (points.rows(), points.len(), source.shape);
    let unmixing = DMatrix::from_row_slice(dim, dim, theta);
    let product = |matrix: &DMatrix<f64>, input: &Batch| {
        let mut output = Batch::new(dim, len);
        transform(&mut output, matrix, input);
        output
    };
    let sources = product(&unmixing, points);
    let mut slopes = sources.clone();
    (0..dim).for_each(|j| source.descend(slopes.row_mut(j), values));
    let pull = product(&unmixing.transpose(), &slopes);
    let pushed = product(&unmixing, &pull);
    values.fill(0.0);
    for j in 0..dim {
        let (length, mut bends, mut along) = (unmixing.row(j).norm_squared(), vec![0.0; len], vec![0.0; len]);
        for index in 0..len {
            let inverse = Some(sources.row(j)[index].recip()).filter(|inverse| inverse.is_finite()).unwrap_or(0.0);
            bends[index] = (shape - 1.0) * slopes.row(j)[index] * inverse;
            along[index] = bends[index] * (pushed.row(j)[index] + (shape - 2.0) * inverse * length);
            values[index] += 0.5 * pull.row(j)[index].powi(2) + bends[index] * length;
        }
        let Some(scores) = &mut scores else { continue };
        for k in 0..dim {
            let (slope, pull, x, twice) = (slopes.row(j), pull.row(k), points.row(k), 2.0 * unmixing[(j, k)]);
            for (index, out) in scores.row_mut(j * dim + k).iter_mut().enumerate() {
                *out = slope[index] * pull[index] + along[index] * x[index] + twice * bends[index];
            }
        }
    }
}

//! Full matrices over the entries of B from those over ICA's four kinds of direction.

use super::Ica;
use crate::model::Model;
use nalgebra::{DMatrix, DVector};

/// Expands a second moment of the score.
pub fn moment(model: &Ica, reduced: &DMatrix<f64>) -> DMatrix<f64> {
    expand(reduced, &model.mixing.matrix())
}

/// Expands a covariance of the estimates.
pub fn covariance(model: &Ica, reduced: &DMatrix<f64>) -> DMatrix<f64> {
    expand(reduced, &model.mixing.inverse().transpose())
}

/// E[ψψᵀ] of the centred score with c, exactly.
pub fn fisher(model: &Ica) -> DMatrix<f64> {
    let (alpha, source) = (model.source.shape, model.source);
    let diagonal = if model.dim() == 1 {
        vec![alpha, 1.0]
    } else {
        let slope_square = (2.0 * (alpha.ln() - alpha * source.log_width) + source.log_moment(2.0 * alpha - 2.0)).exp();
        vec![alpha, slope_square + 1.0, slope_square - 1.0, alpha, 1.0]
    };
    moment(model, &DMatrix::from_diagonal(&DVector::from_vec(diagonal)))
}

/// Coordinate (i, k) is Σⱼ map[k, j] times coordinate εᵢⱼ.
fn expand(reduced: &DMatrix<f64>, map: &DMatrix<f64>) -> DMatrix<f64> {
    let dim = map.nrows();
    let mean = if dim == 1 { 0 } else { 3 };
    let [contrast, symmetric, antisymmetric] = [0, 1, 2].map(|kind| if dim == 1 { 0.0 } else { reduced[(kind, kind)] });
    // The entries (ij,ij), (ij,ji) and (ii,jj), and what (ii,ii) has beyond their sum.
    let (same, swapped) = (0.5 * (symmetric + antisymmetric), 0.5 * (symmetric - antisymmetric));
    let across = (reduced[(mean, mean)] - contrast) / dim as f64;
    let extra = contrast - symmetric;
    let gram = map * map.transpose();
    let (count, with_c) = (dim * dim, reduced.nrows() > mean + 1);
    let size = count + usize::from(with_c);
    DMatrix::from_fn(size, size, |row, column| {
        let (row, column) = (row.min(column), row.max(column));
        let ((i, k), (l, m)) = ((row / dim, row % dim), (column / dim, column % dim));
        if row == count {
            reduced[(mean + 1, mean + 1)]
        } else if column == count {
            reduced[(mean, mean + 1)] / (dim as f64).sqrt() * map[(k, i)]
        } else {
            let within = if i == l { same * gram[(k, m)] + extra * map[(k, i)] * map[(m, i)] } else { 0.0 };
            within + swapped * map[(k, l)] * map[(m, i)] + across * map[(k, i)] * map[(m, l)]
        }
    })
}

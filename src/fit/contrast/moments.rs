//! Weighted moments of the score on a fit's samples, in one pass.

use super::objective::{DATA, NOISE, Objective, Visit};
use crate::numeric::batch::Batch;
use crate::numeric::gram::{Grams, Precision};
use crate::numeric::vector::{add_dots, dot, scale};
use nalgebra::{DMatrix, DVector};

/// What [`Objective::moments`] adds up on one side, for the centred score ψ and the row weights w.
pub struct Moments {
    /// Σ w·a·ψψᵀ.
    pub matrix: DMatrix<f64>,
    /// Σ w·b·ψ.
    pub vector: DVector<f64>,
    /// Σ (w·b)².
    pub squares: f64,
}

impl Objective<'_> {
    /// Of each side. `weigh` writes a and b as two rows.
    pub fn moments(
        &self,
        point: &DVector<f64>,
        centre: &DVector<f64>,
        precision: Precision,
        weigh: impl Fn(usize, &[f64], &mut Batch) + Sync,
    ) -> Option<[Moments; 2]> {
        let size = centre.len() + 1;
        let state = || (Grams::one(size, precision), DVector::zeros(size), 0.0, 0, Batch::new(2, 0));
        let add = |(grams, vector, squares, rows, weights): &mut (Grams, DVector<f64>, f64, usize, Batch),
                   Visit { side, log_q, scores, row_weights }: Visit| {
            weights.resize(log_q.len());
            weigh(side, log_q, weights);
            if let Some(row_weights) = row_weights {
                (0..2).for_each(|row| scale(weights.row_mut(row), row_weights));
            }
            grams.add(scores, weights);
            add_dots(vector.as_mut_slice(), weights.row(1), scores);
            (*squares, *rows) = (*squares + dot(weights.row(1), weights.row(1)), *rows + log_q.len());
        };
        let finish =
            |(grams, vector, squares, rows, _): (Grams, _, _, _, _)| (grams.finish().remove(0), vector, squares, rows);
        let mut parts = self.pass(self.theta(point), self.constant(point)?.0, centre, state, add, finish);
        let mut total = |side: usize| {
            let of_side = parts.extract_if(.., |part| part.0 == side).map(|part| part.1);
            let (matrix, vector, squares, rows) =
                of_side.reduce(|a, b| (a.0 + b.0, a.1 + b.1, a.2 + b.2, a.3 + b.3))?;
            // The rows that were visited stand for all.
            let inflation = self.samples[side].len() as f64 / rows as f64;
            Some(Moments { matrix: matrix * inflation, vector: vector * inflation, squares: squares * inflation })
        };
        Some([total(DATA)?, total(NOISE)?])
    }
}

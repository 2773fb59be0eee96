//! Weighted moments of the score on a fit's samples, in one pass.

use super::objective::{DATA, NOISE, Objective, Visit};
use crate::numeric::batch::{Batch, Row};
use crate::numeric::gram::{Grams, Precision};
use crate::numeric::linear::add_outer;
use crate::numeric::vector::{add_dots, multiply, scale, sum};

use nalgebra::{DMatrix, DVector};

/// The variance of some terms over their mean square, below which that difference has too few digits.
const LEAST_SPREAD: f64 = 0.01;

/// What [`Objective::moments`] adds up on one side, for the centred score ψ and the row weights w.
pub struct Moments {
    /// Σ w·a·ψψᵀ.
    pub matrix: DMatrix<f64>,
    /// Σ w·b·ψ.
    pub vector: DVector<f64>,
    /// Σ (w·b)².
    pub squares: f64,
    /// That of `vector`, were the rows independent, unless b hardly varies.
    pub variance: Option<DMatrix<f64>>,
}

/// The sums of some rows. Its `matrices` are running sums at first.
struct Part<Matrices> {
    matrices: Matrices,
    vector: DVector<f64>,
    squares: f64,
    rows: usize,
}

impl Part<Vec<DMatrix<f64>>> {
    fn join(mut self, other: Self) -> Self {
        self.matrices.iter_mut().zip(other.matrices).for_each(|(sum, more)| *sum += more);
        Self {
            vector: self.vector + other.vector,
            squares: self.squares + other.squares,
            rows: self.rows + other.rows,
            ..self
        }
    }

    /// The rows that were visited stand for `all`.
    fn inflated(self, all: usize) -> Option<Moments> {
        let inflation = all as f64 / self.rows as f64;
        let mut matrices = self.matrices.into_iter().map(|matrix| matrix * inflation);
        let (matrix, vector, squares) = (matrices.next()?, self.vector * inflation, self.squares * inflation);
        let variance = matrices.next().and_then(|mut sum| {
            add_outer(&mut sum, -(all as f64).recip(), vector.as_slice(), vector.as_slice());
            (sum[sum.len() - 1] > LEAST_SPREAD * squares).then_some(sum)
        });
        Some(Moments { matrix, vector, squares, variance })
    }
}

impl Objective<'_> {
    /// Of each side. `weigh` writes a and b as two rows.
    pub fn moments(
        &self,
        point: &DVector<f64>,
        centre: &DVector<f64>,
        precision: Precision,
        with_variance: bool,
        weigh: impl Fn(usize, &[f64], &mut Batch) + Sync,
    ) -> Option<[Moments; 2]> {
        let size = centre.len() + 1;
        let state = || {
            let matrices = Grams::new(size, [0].into_iter().chain(with_variance.then_some(2)), precision);
            (Part { matrices, vector: DVector::zeros(size), squares: 0.0, rows: 0 }, Batch::new(3, 0))
        };
        let add = |(part, weights): &mut (Part<Grams>, Batch), Visit { side, log_q, scores, row_weights }: Visit| {
            weights.resize(log_q.len());
            weigh(side, log_q, weights);
            if let Some(row_weights) = row_weights {
                (0..2).for_each(|row| scale(weights.row_mut(row), row_weights));
            }
            let squares = &mut Row::zeros()[..log_q.len()];
            multiply(squares, weights.row(1), weights.row(1));
            weights.row_mut(2).copy_from_slice(squares);
            part.matrices.add(scores, weights);
            add_dots(part.vector.as_mut_slice(), weights.row(1), scores);
            (part.squares, part.rows) = (part.squares + sum(squares), part.rows + log_q.len());
        };
        let finish = |(Part { matrices, vector, squares, rows }, _): (Part<Grams>, _)| Part {
            matrices: matrices.finish(),
            vector,
            squares,
            rows,
        };
        let mut parts = self.pass(self.theta(point), self.constant(point)?.0, centre, state, add, finish);
        let mut total = |side: usize| {
            parts
                .extract_if(.., |part| part.0 == side)
                .map(|part| part.1)
                .reduce(Part::join)?
                .inflated(self.samples[side].len())
        };
        Some([total(DATA)?, total(NOISE)?])
    }
}

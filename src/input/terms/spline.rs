//! Natural cubic splines, in the basis that R's `ns` has: B-splines without the first, turned so that none bends at an end.

use nalgebra::{DMatrix, DVector};

const ORDER: usize = 4;

pub struct NaturalSpline {
    /// With each end four times.
    knots: Vec<f64>,
    /// From the B-splines to the basis.
    projection: DMatrix<f64>,
}

/// The least and the greatest value, and between them quantiles for `count` columns. `None` if two would coincide.
pub fn knots(mut values: Vec<f64>, count: usize) -> Option<Vec<f64>> {
    values.sort_unstable_by(f64::total_cmp);
    let last = values.len().checked_sub(1)?;
    let quantile = |k: usize| {
        let (below, rest) = (last * k / count, (last * k % count) as f64 / count as f64);
        values[below] + rest * (values[last.min(below + 1)] - values[below])
    };
    Some(Vec::from_iter((0..=count).map(quantile))).filter(|knots| knots.is_sorted_by(|a, b| a < b))
}

impl NaturalSpline {
    /// From rising knots.
    pub fn new(knots: &[f64]) -> Self {
        let (ends, size) = ([knots[0], knots[knots.len() - 1]], knots.len() + 2);
        let knots = [&[ends[0]; ORDER - 1], knots, &[ends[1]; ORDER - 1]].concat();
        let mut spline = Self { knots, projection: DMatrix::identity(size, size).remove_row(0) };
        // Householder's reflections move each end's second derivative into one coordinate, which is then dropped.
        for end in ends {
            let mut mirror = &spline.projection * spline.b_splines(end, 2);
            mirror /= if mirror[0] < 0.0 { -mirror.norm() } else { mirror.norm() };
            mirror[0] += 1.0;
            spline.projection =
                (&spline.projection - &mirror * mirror.tr_mul(&spline.projection) / mirror[0]).remove_row(0);
        }
        spline
    }

    /// A derivative of each B-spline between the ends, by de Boor's recursion.
    fn b_splines(&self, x: f64, derivative: usize) -> DVector<f64> {
        let (knots, size) = (&self.knots, self.knots.len() - ORDER);
        let interval = knots.partition_point(|&knot| knot <= x).clamp(ORDER, size) - 1;
        let mut values = DVector::from_fn(size, |k, _| f64::from(k == interval));
        for degree in 1..ORDER {
            for k in interval + 1 - degree..=interval {
                let share = std::mem::take(&mut values[k]) / (knots[k + degree] - knots[k]);
                let (falling, rising) = match degree + derivative >= ORDER {
                    true => (-(degree as f64), degree as f64),
                    false => (knots[k + degree] - x, x - knots[k]),
                };
                values[k - 1] += falling * share;
                values[k] = rising * share;
            }
        }
        values
    }

    /// It goes on as a line beyond the ends.
    pub fn at(&self, x: f64) -> DVector<f64> {
        let inside = x.clamp(self.knots[0], self.knots[self.knots.len() - 1]);
        let values = self.b_splines(inside, 0);
        &self.projection * if x == inside { values } else { values + self.b_splines(inside, 1) * (x - inside) }
    }
}

//! From the support to the whole line, in standard units.

use super::{Points, column, column_mut, spread};

/// How the ends of the support are treated.
#[derive(Clone, Copy, PartialEq)]
pub enum Ends {
    /// A logarithm for one end, and log-odds for two.
    Mapped,
    /// The variables with two ends are shares of one whole, and each takes its part of what the earlier ones have left.
    Shares,
    /// The noise spills over them, which keeps a linear dependence linear.
    Ignored,
}

pub struct Bounds {
    ends: Vec<(f64, f64)>,
    are_shares: bool,
    /// The mean and the standard deviation of each variable on the line.
    units: Vec<(f64, f64)>,
}

impl Bounds {
    /// Also moves the points to the line, but for any that lie on an end. `None` if many do, or lie beyond.
    pub fn fit(points: &mut Points, ends: &[(f64, f64)], kind: Ends) -> Option<Self> {
        let free = |&ends: &(f64, f64)| if kind == Ends::Ignored { (f64::NEG_INFINITY, f64::INFINITY) } else { ends };
        let mut bounds = Self {
            ends: ends.iter().map(free).collect(),
            are_shares: kind == Ends::Shares,
            units: vec![(0.0, 1.0); ends.len()],
        };
        let slopes = bounds.open(points);
        let inside: Vec<usize> = (0..slopes.len()).filter(|&row| slopes[row].is_finite()).collect();
        if 10 * inside.len() < 9 * slopes.len() {
            return None;
        }
        if inside.len() < slopes.len() {
            *points = points.select_rows(&inside);
        }
        for (axis, unit) in bounds.units.iter_mut().enumerate() {
            *unit = Some(spread(column(points, axis))).filter(|unit| unit.1 > 0.0)?;
            column_mut(points, axis).iter_mut().for_each(|x| *x = (*x - unit.0) / unit.1);
        }
        Some(bounds)
    }

    /// Moves the points to the line, and returns the log of each one's Jacobian. It is NaN outside the support.
    pub fn open(&self, points: &mut Points) -> Vec<f64> {
        let mut slopes = vec![-self.units.iter().map(|unit| unit.1.ln()).sum::<f64>(); points.nrows()];
        let mut left = vec![1.0; points.nrows()];
        for (axis, (&(low, high), &(mean, deviation))) in self.ends.iter().zip(&self.units).enumerate() {
            for ((x, slope), left) in column_mut(points, axis).iter_mut().zip(&mut slopes).zip(&mut left) {
                let (free, log_slope) = match (low.is_finite(), high.is_finite()) {
                    (false, false) => (*x, 0.0),
                    (true, false) | (false, true) => {
                        let log_distance = (*x - low).min(high - *x).ln();
                        (log_distance, -log_distance)
                    }
                    (true, true) => {
                        let (below, above) = (*x - low, self.upper_end(axis, *left) - *x);
                        *left = above / (high - low);
                        ((below / above).ln(), (below.recip() + above.recip()).ln())
                    }
                };
                *x = (free - mean) / deviation;
                *slope += if free.is_finite() { log_slope } else { f64::NAN };
            }
        }
        slopes
    }

    fn upper_end(&self, axis: usize, left: f64) -> f64 {
        let (low, high) = self.ends[axis];
        if self.are_shares { low + (high - low) * left } else { high }
    }

    /// The inverse of [`Self::open`]. No point is rounded onto an end.
    pub fn close(&self, points: &mut Points) {
        let mut left = vec![1.0; points.nrows()];
        for (axis, (&(low, high), &(mean, deviation))) in self.ends.iter().zip(&self.units).enumerate() {
            for (x, left) in column_mut(points, axis).iter_mut().zip(&mut left) {
                let free = mean + deviation * *x;
                *x = match (low.is_finite(), high.is_finite()) {
                    (false, false) => free,
                    (true, false) => (low + free.min(600.0).exp()).max(low.next_up()),
                    (false, true) => (high - free.min(600.0).exp()).min(high.next_down()),
                    (true, true) => {
                        let top = self.upper_end(axis, *left);
                        let inside =
                            (low + (top - low) / (1.0 + (-free).exp())).min(top.next_down()).max(low.next_up());
                        *left = (top - inside) / (high - low);
                        inside
                    }
                };
            }
        }
    }
}

//! The top of NCE's objective for a linear model and many rows, in few passes over them.

use super::metric::Gradient;
use super::objective::{Brevity, DATA, NOISE, Objective};
use super::solver::{self, Solution, Summit};
use crate::numeric::batch::{Batch, Row};
use crate::numeric::gram::Precision;
use crate::numeric::linear::has_full_rank;
use crate::numeric::newton::{Metric, maximize};
use crate::numeric::vector::{greatest, least};

/// The distance, in standard errors, from which one exact step ends a climb.
pub const NEAR: f64 = 2e-3;
/// The most that this step may change a log-ratio, and so the relative error that it can leave in a variance.
pub const LAST_MOVE: f64 = 1e-4;
/// The typical change that it aims at, which keeps the errors right to the sixth digit. In single precision they end there
/// anyway, and it is enough that the largest change is within its limit.
const TYPICAL_MOVE: f64 = 2e-6;
const TYPICAL_SINGLE_MOVE: f64 = LAST_MOVE / 6.0;
/// The least eigenvalue of the scores' correlations above which single precision keeps that sixth digit.
const WELL_APART: f64 = 0.05;
/// Rows on each side, in all and for each parameter, that steer nearly as well as all do.
const STEERING_ROWS: (usize, usize) = (6000, 25);
/// On the part, and then on all rows. A longer climb is left to the general solver.
const MOST_STEPS: [usize; 2] = [50, 15];

/// The top of a part of the rows, a climb to near the top of all, and one Newton step under the metric that the errors need
/// anyway. `None` if the rows are few or anything fails.
pub fn quick_top(nce: &Objective, from: &Solution) -> Option<Solution> {
    let (count, fewest) = (from.point.len(), nce.samples[DATA].len().min(nce.samples[NOISE].len()));
    let (stride, first) =
        ((fewest / STEERING_ROWS.0.max(STEERING_ROWS.1 * count)).min(16), &nce.samples[DATA].batches[0]);
    let is_linear =
        || nce.model.capabilities().combine_scores(nce.theta(&from.point), first, &mut Row::zeros()[..first.len()]);
    if stride < 2 || count < 2 || nce.normalized || !is_linear() {
        return None;
    }
    let until = |stride: usize, tolerance: f64| Objective {
        stride,
        brevity: Some(Brevity { most_steps: MOST_STEPS[usize::from(stride == 1)], tolerance, ends_blind: true }),
        ..nce.clone()
    };
    // By chance the top of the part is about √(count·stride) from that of all, so a start nearly as good stays.
    let rough = maximize(&until(stride, 2.0 * ((count * stride) as f64).sqrt()), from.point.clone(), None);
    // A rare feature may be missing from the part.
    let steering = rough.outcome.ok().filter(|metric| has_full_rank(&metric.matrix, 1e-6))?;
    let is_wide = Precision::for_results(count) == Precision::Single;
    let aim = if is_wide { TYPICAL_SINGLE_MOVE } else { TYPICAL_MOVE };
    let precision =
        if is_wide || steering.factor.weakest() > WELL_APART { steering.precision } else { Precision::Double };
    let near = maximize(&until(1, NEAR.min(aim / steering.reach)), rough.point, Some(steering));
    let is_plain = nce.samples.iter().all(|rows| rows.layout.is_plain());
    let (metric, Gradient { total, variances }) =
        near.outcome.ok().and_then(|_| nce.metric_and_gradient(&near.point, precision, is_plain))?;

    let (step, iterations) = (metric.step(&metric.slope(&total)), from.iterations + rough.iterations + near.iterations);
    let is_short = |points: &Batch| {
        let moves = &mut Row::zeros()[..points.len()];
        nce.model.capabilities().combine_scores(nce.theta(&step), points, moves);
        [least(moves), greatest(moves)].iter().all(|end| (end + step[count - 1]).abs() < LAST_MOVE)
    };
    let point = &near.point + &step;
    let last = match nce.linear_log_ratios(nce.theta(&point), point[count - 1], is_short) {
        Some(log_ratios) => {
            let summit = Some(Summit { metric, variances, log_ratios: log_ratios.into() });
            Solution { point, value: near.value, iterations: 1, failure: None, metric: None, summit }
        }
        None => solver::maximize(nce, near.point, Some(metric)),
    };
    last.failure.is_none().then(|| Solution { iterations: iterations + last.iterations, ..last })
}

//! Natural-gradient steps, refined by BFGS, under a line search that backs away from overflow.
//!
//! Lengths are in standard errors, which is what lets one solver stop rightly on a smooth objective and
//! on one with kinks. General-purpose solvers can do neither that nor renew the metric.

use super::metric::Metric;
use super::objective::{Criterion, MANY_PARAMETERS, Objective};
use crate::error::Failure;
use crate::numeric::secants::Secants;
use nalgebra::DVector;

const MOST_ITERATIONS: usize = 500;
/// The distance to the maximum at which a smooth fit has converged.
const SMOOTH_TOLERANCE: f64 = 1e-7;
/// The same if rounding stops the line search first.
const ROUNDING_TOLERANCE: f64 = 1e-2;
/// The step, for each parameter, at which a fit with kinks has converged.
const KINK_TOLERANCE: f64 = 0.01;
/// No step changes log q by more than this where the weight is.
const TRUST: f64 = 2.0;
/// The metric is renewed once log q has changed by this much.
const STALE: f64 = 0.25;
/// A metric costs about as much as one step for each so many parameters, so it serves at least that long.
pub const PARAMETERS_PER_STEP: usize = 40;
/// Parameters up to which differences of the objective are affordable.
const MOST_DIFFERENCES: usize = 150;

pub struct Solution {
    pub point: DVector<f64>,
    /// The objective there.
    pub value: f64,
    pub iterations: usize,
    /// Why the solver stopped, unless it converged.
    pub failure: Option<Failure>,
    /// What it last steered by, where that is dear and of further use.
    pub metric: Option<Metric>,
}

struct Climber<'a> {
    objective: &'a Objective<'a>,
    metric: Metric,
    here: Position,
    iterations: usize,
}

#[derive(Clone)]
struct Position {
    point: DVector<f64>,
    value: f64,
    gradient: DVector<f64>,
}

pub fn maximize(objective: &Objective, start: DVector<f64>) -> Solution {
    maximize_with(objective, start, None)
}

/// With a metric from nearby, if there is one.
pub fn maximize_with(objective: &Objective, start: DVector<f64>, metric: Option<Metric>) -> Solution {
    let begun = objective.evaluate(&start);
    let value = begun.as_ref().map_or(f64::NAN, |begun| begun.0);
    let hopeful = begun.filter(|_| !objective.is_overrun(value, start.len()));
    let Some((gradient, metric)) =
        hopeful.and_then(|(_, gradient)| Some((gradient, metric.or_else(|| objective.rough_metric(&start))?)))
    else {
        return Solution { point: start, value, iterations: 0, failure: Some(Failure::Diverged), metric: None };
    };
    let mut climber = Climber { objective, metric, here: Position { point: start, value, gradient }, iterations: 0 };
    let failure = climber.climb().err();
    let metric = (objective.has_kinks() && climber.here.point.len() > MANY_PARAMETERS).then_some(climber.metric);
    Solution { point: climber.here.point, value: climber.here.value, iterations: climber.iterations, failure, metric }
}

impl Climber<'_> {
    fn slope(&self, position: &Position) -> DVector<f64> {
        self.metric.slope(&position.gradient)
    }

    fn moved(&self, step: &DVector<f64>) -> Option<Position> {
        let point = &self.here.point + self.metric.step(step);
        let (value, gradient) = self.objective.evaluate(&point)?;
        Some(Position { point, value, gradient })
    }

    fn gain(&self, position: &Position) -> f64 {
        (position.value - self.here.value) / self.metric.unit
    }

    fn climb(&mut self) -> Result<(), Failure> {
        let (count, kinked) = (self.here.point.len(), self.objective.has_kinks());
        let preliminary = matches!(self.objective.criterion, Criterion::LeastSquares);
        let runaway = 1e10 * (self.here.value.abs() + self.metric.unit / self.metric.reach.powi(2));
        let tolerance = if kinked { KINK_TOLERANCE * (count as f64).sqrt() } else { SMOOTH_TOLERANCE };
        // How far log q has moved since the metric was computed, and at which iteration that was.
        let (mut secants, mut drift, mut renewed) = (Secants::default(), 0.0, 0);
        // Near the top, kinks make full steps overshoot, so each search starts from what last worked.
        let mut boldness = 1.0;
        while self.iterations < if preliminary { 30 } else { MOST_ITERATIONS } {
            if drift == f64::INFINITY || (drift > STALE && self.iterations >= renewed + count / PARAMETERS_PER_STEP) {
                self.metric = self.objective.rough_metric(&self.here.point).ok_or(Failure::Diverged)?;
                (secants, drift, renewed) = (Secants::default(), 0.0, self.iterations);
            }
            let slope = self.slope(&self.here);
            if slope.norm() < tolerance {
                return Ok(());
            }
            let longest = if preliminary { f64::INFINITY } else { TRUST / self.metric.reach };
            let direction = secants.apply(&slope) * boldness;
            let planned = direction.norm().min(longest);
            let Some((step, next)) = self.line_search(&slope, direction, longest, kinked) else {
                if !secants.is_empty() || drift > 0.3 * STALE {
                    drift = if kinked && drift <= 0.3 * STALE { drift } else { f64::INFINITY };
                    secants = Secants::default();
                    continue;
                }
                return self.settle(slope.norm(), kinked);
            };
            self.iterations += 1;

            if kinked && slope.norm() < 25.0 * tolerance {
                boldness = (boldness * step.norm() / planned).clamp(0.3, 1.0);
            }
            let change = &slope - self.slope(&next);
            self.here = next;
            drift += step.norm() * self.metric.reach;
            if self.here.value > runaway || self.objective.is_overrun(self.here.value, count) {
                return Err(Failure::Diverged);
            }
            if kinked && step.norm() < tolerance && secants.is_empty() {
                return self.settle(self.slope(&self.here).norm(), kinked);
            }
            // Over a short step, the change of a kinked gradient is mostly its jumps.
            if kinked && step.norm() < 10.0 * tolerance {
                secants = Secants::default();
            } else {
                secants.add(step, change);
            }
        }
        Err(Failure::IterationLimit)
    }

    /// A step along `direction` that gains enough, and where it leads.
    fn line_search(
        &self,
        slope: &DVector<f64>,
        direction: DVector<f64>,
        longest: f64,
        kinked: bool,
    ) -> Option<(DVector<f64>, Position)> {
        let shortest =
            if kinked { 0.3 * KINK_TOLERANCE * (slope.len() as f64).sqrt() } else { 1e-9 * direction.norm().min(1.0) };
        let mut step = &direction * (longest / direction.norm()).min(1.0);
        for attempt in 0..40 {
            let promised = slope.dot(&step);
            let trial = self.moved(&step);
            let gain = trial.as_ref().map_or(f64::NEG_INFINITY, |trial| self.gain(trial));
            // Near the maximum the gain drowns in rounding, but the gradient still shows progress.
            let flatter = |trial: &Position| {
                !kinked && promised < 1e-4 && gain > -1e-4 && self.slope(trial).norm() < 0.999 * slope.norm()
            };
            if let Some(trial) = trial.filter(|trial| (gain > 1e-4 * promised && promised > 1e-9) || flatter(trial)) {
                return Some(if attempt == 0 { self.stretch(slope, step, trial, longest) } else { (step, trial) });
            }
            // The peak of the parabola through what is known, within safe limits.
            let peak = 0.5 * promised / (promised - gain);
            step *= if peak > 0.1 { peak.min(0.5) } else { 0.1 };
            if step.norm() < shortest {
                break;
            }
        }
        None
    }

    /// Doubles a step while the objective still rises nearly as steeply at its end.
    fn stretch(
        &self,
        slope: &DVector<f64>,
        mut step: DVector<f64>,
        mut best: Position,
        longest: f64,
    ) -> (DVector<f64>, Position) {
        while self.slope(&best).dot(&step) > 0.7 * slope.dot(&step) && 2.0 * step.norm() <= longest {
            match self.moved(&(&step * 2.0)).filter(|trial| trial.value > best.value) {
                Some(trial) => (step, best) = (step * 2.0, trial),
                None => break,
            }
        }
        (step, best)
    }

    /// Decides whether a point from which no step helps is the maximum.
    fn settle(&mut self, slope: f64, kinked: bool) -> Result<(), Failure> {
        let count = self.here.point.len();
        let per_parameter = slope / (count as f64).sqrt();
        if slope < ROUNDING_TOLERANCE || (kinked && per_parameter < if count > MOST_DIFFERENCES { 0.3 } else { 0.05 }) {
            return Ok(());
        }
        if !kinked || count > MOST_DIFFERENCES {
            return Err(Failure::Stalled);
        }
        // On a cusp the gradient shows only the nearest point. Wide differences see past it.
        let mut radius = 1.0;
        while radius > 5.0 * KINK_TOLERANCE {
            if self.iterations >= MOST_ITERATIONS {
                return Err(Failure::IterationLimit);
            }
            let gain_at = |step: &DVector<f64>| self.moved(step).map(|trial| self.gain(&trial));
            let difference = |k: usize| {
                let step = DVector::from_fn(count, |i, _| if i == k { radius } else { 0.0 });
                Some((gain_at(&step)? - gain_at(&-step)?) / (2.0 * radius))
            };
            let direction =
                DVector::from_vec((0..count).map(difference).collect::<Option<_>>().ok_or(Failure::Stalled)?);
            let trials = [1.0, 0.5, 0.2].into_iter().filter_map(|length| self.moved(&(&direction * length)));
            let best = trials.max_by(|a, b| a.value.total_cmp(&b.value)).filter(|best| best.value > self.here.value);
            if best.is_none() && radius == 1.0 && direction.norm() > 3.0 * (count as f64).sqrt() {
                return Err(Failure::Stalled);
            }
            if best.as_ref().is_none_or(|best| self.gain(best) < 0.05 * radius * radius) {
                radius /= 2.0;
            }
            if let Some(best) = best {
                (self.here, self.iterations) = (best, self.iterations + 1);
            }
        }
        Ok(())
    }
}

//! The steps of a search: when to renew the metric, how far to go, and when to stop.

use super::secants::Secants;
use super::{Ascent, Metric, Rules, Surface};
use crate::error::{Failure, Refusal, Result};
use nalgebra::DVector;

/// The distance that will do once rounding stops all progress.
const ROUNDING_TOLERANCE: f64 = 1e-2;
/// The step, for each parameter, at which a search among kinks has converged.
const KINK_TOLERANCE: f64 = 0.01;
/// The metric is stale once the log-density has changed by this much.
const STALE: f64 = 0.25;
/// Parameters up to which differences of the objective are affordable.
const MOST_DIFFERENCES: usize = 150;
const MOST_TRIALS: usize = 40;

pub struct Maximiser<'a, S: Surface> {
    surface: &'a S,
    rules: Rules,
    metric: S::Metric,
    /// How far the log-density has moved since the metric was computed, and at which iteration that was.
    drift: f64,
    renewed: usize,
    secants: Secants,
    here: Position,
    iterations: usize,
}

struct Position {
    point: DVector<f64>,
    value: f64,
    gradient: DVector<f64>,
}

impl<'a, S: Surface> Maximiser<'a, S> {
    pub fn new(surface: &'a S, metric: S::Metric, point: DVector<f64>, value: f64, gradient: DVector<f64>) -> Self {
        let (rules, here) = (surface.rules(point.len()), Position { point, value, gradient });
        Self { surface, rules, metric, drift: 0.0, renewed: 0, secants: Secants::default(), here, iterations: 0 }
    }

    pub fn finish(mut self) -> Ascent<S::Metric> {
        let outcome = self.iterate().and_then(|()| if self.owes_metric() { self.renew() } else { Ok(()) });
        let Position { point, value, gradient } = self.here;
        Ascent { point, value, gradient, iterations: self.iterations, outcome: outcome.map(|()| self.metric) }
    }

    fn slope(&self, position: &Position) -> DVector<f64> {
        self.metric.slope(&position.gradient)
    }

    fn moved(&self, step: &DVector<f64>) -> Option<Position> {
        let point = &self.here.point + self.metric.step(step);
        let (value, gradient) = self.surface.evaluate(&point)?;
        Some(Position { point, value, gradient })
    }

    fn gain(&self, position: &Position) -> f64 {
        (position.value - self.here.value) / self.metric.unit()
    }

    fn owes_metric(&self) -> bool {
        self.rules.ends_fresh && self.iterations > self.renewed
    }

    fn renew(&mut self) -> Result<()> {
        self.metric = self.surface.metric(&self.here.point)?;
        (self.secants, self.drift, self.renewed) = (Secants::default(), 0.0, self.iterations);
        Ok(())
    }

    fn iterate(&mut self) -> Result<()> {
        let (count, kinked) = (self.here.point.len(), self.rules.has_kinks);
        let reach = self.metric.change(&DVector::repeat(count, (count as f64).sqrt().recip()));
        let runaway = 1e10 * (self.here.value.abs() + self.metric.unit() / reach.powi(2));
        let tolerance = if kinked { KINK_TOLERANCE * (count as f64).sqrt() } else { self.rules.tolerance };
        // Near the maximum, kinks make full steps overshoot, so each search starts from the share that last worked.
        let mut step_share = 1.0;
        while self.iterations < self.rules.most_steps {
            let is_far = self.rules.renews_in_turn && self.slope(&self.here).norm() > 1.0;
            if (self.drift > STALE || self.owes_metric() || is_far)
                && self.iterations >= self.renewed + self.rules.patience
            {
                self.renew()?;
            }
            let slope = self.slope(&self.here);
            let (distance, must_confirm) = (self.metric.distance(&slope), self.owes_metric() && !kinked);
            // Going well below the tolerance lets the next metric be the last.
            if must_confirm && distance < 0.1 * tolerance {
                self.renew()?;
                continue;
            }
            if !must_confirm && distance < tolerance {
                return Ok(());
            }
            let direction = self.secants.apply(&slope) * step_share;
            let longest = self.rules.trust * direction.norm() / self.metric.change(&direction);

            let planned = direction.norm().min(longest);
            let Some((step, next)) = self.line_search(&slope, direction, longest) else {
                if self.drift > 0.3 * STALE || must_confirm || !(kinked || self.secants.is_empty()) {
                    self.renew()?;
                } else if self.secants.is_empty() {
                    return self.settle(distance);
                }
                self.secants = Secants::default();
                continue;
            };
            if kinked && distance < 25.0 * tolerance {
                step_share = (step_share * step.norm() / planned).clamp(0.3, 1.0);
            }
            let next_slope = self.slope(&next);
            (self.here, self.iterations) = (next, self.iterations + 1);
            self.drift += self.metric.change(&step);
            if self.here.value > runaway || self.surface.is_hopeless(self.here.value, count) {
                return Err(Refusal::Failed(Failure::Diverged));
            }
            if kinked && step.norm() < tolerance && self.secants.is_empty() {
                return self.settle(self.metric.distance(&next_slope));
            }
            // Over a short step, the change of a kinked gradient is mostly its jumps.
            if kinked && step.norm() < 10.0 * tolerance {
                self.secants = Secants::default();
            } else {
                self.secants.add(step, slope - next_slope);
            }
        }
        Err(Refusal::Failed(Failure::IterationLimit))
    }

    /// A step along `direction` that gains enough, and where it leads.
    fn line_search(
        &self,
        slope: &DVector<f64>,
        direction: DVector<f64>,
        longest: f64,
    ) -> Option<(DVector<f64>, Position)> {
        let (kinked, distance) = (self.rules.has_kinks, self.metric.distance(slope));
        let shortest =
            if kinked { 0.3 * KINK_TOLERANCE * (slope.len() as f64).sqrt() } else { 1e-9 * direction.norm().min(1.0) };
        let mut step = &direction * (longest / direction.norm()).min(1.0);
        for attempt in 0..if distance < 0.01 * ROUNDING_TOLERANCE { 4 } else { MOST_TRIALS } {
            let promised = slope.dot(&step);
            let trial = self.moved(&step);
            let gain = trial.as_ref().map_or(f64::NEG_INFINITY, |trial| self.gain(trial));
            // Near the maximum the gain drowns in rounding, but the gradient still shows progress.
            let is_near = !kinked && promised < 1e-3 && gain > -1e-2;
            let is_flatter = |trial: &Position| is_near && self.metric.distance(&self.slope(trial)) < 0.999 * distance;
            if let Some(trial) = trial.filter(|trial| (gain > 1e-4 * promised && promised > 1e-9) || is_flatter(trial))
            {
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
        for _ in 0..MOST_TRIALS {
            let is_steep = self.slope(&best).dot(&step) > 0.7 * slope.dot(&step) && 2.0 * step.norm() <= longest;
            match is_steep.then(|| self.moved(&(&step * 2.0))).flatten().filter(|trial| trial.value > best.value) {
                Some(trial) => (step, best) = (step * 2.0, trial),
                None => break,
            }
        }
        (step, best)
    }

    /// Decides whether a point from which no step helps is the maximum.
    fn settle(&mut self, distance: f64) -> Result<()> {
        let (count, kinked, stalled) = (self.here.point.len(), self.rules.has_kinks, Refusal::Failed(Failure::Stalled));
        let enough = if count > MOST_DIFFERENCES { 0.3 } else { 0.05 } * (count as f64).sqrt();
        if distance < ROUNDING_TOLERANCE.max(self.rules.tolerance) || (kinked && distance < enough) {
            return Ok(());
        }
        if !kinked || count > MOST_DIFFERENCES {
            return Err(stalled);
        }
        // On a cusp the gradient shows only the nearest point. Wide differences see past it.
        let mut radius = 1.0;
        while radius > 5.0 * KINK_TOLERANCE {
            if self.iterations >= self.rules.most_steps {
                return Err(Refusal::Failed(Failure::IterationLimit));
            }
            let gain_at = |step: &DVector<f64>| self.moved(step).map(|trial| self.gain(&trial));
            let difference = |k: usize| {
                let step = DVector::from_fn(count, |i, _| if i == k { radius } else { 0.0 });
                Some((gain_at(&step)? - gain_at(&-step)?) / (2.0 * radius))
            };
            let Some(direction) = (0..count).map(difference).collect::<Option<_>>().map(DVector::from_vec) else {
                return Err(stalled);
            };
            let trials = [1.0, 0.5, 0.2].into_iter().filter_map(|length| self.moved(&(&direction * length)));
            let best = trials.max_by(|a, b| a.value.total_cmp(&b.value)).filter(|best| best.value > self.here.value);
            if best.is_none() && radius == 1.0 && direction.norm() > 3.0 * (count as f64).sqrt() {
                return Err(stalled);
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

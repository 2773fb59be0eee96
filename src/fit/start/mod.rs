//! From any start to the optimum: by stages, and from other starts if the first leads nowhere.

mod guess;

use super::diagnose::{check_room, check_unweighted_rank};
use super::objective::{Brevity, Criterion, DATA, Objective};
use super::quick::quick_top;
use super::solver::{Solution, maximize};
use super::{Fit, Fitter, Scrutiny, Summit};
use crate::error::{Failure, Refusal, Result};
use crate::model::Smoothness;
use crate::model::capabilities::Identifiability;
use crate::numeric::random::{Generator, Purpose, stream};
use crate::rules;
use crate::sample::bridge::{Bridge, full_overlap};
use crate::sample::layout::Layout;
use crate::sample::{Rows, gather};
use guess::{Guesser, shaken};
use nalgebra::DVector;

/// Rows of each sample on which other starts are compared.
const TRIAL_ROWS: usize = 256;
/// Parameters up to which the data's scales can suggest a start.
const GUESSED_PARAMETERS: usize = 30;
const EARLY: Brevity = Brevity { most_steps: 40, tolerance: 0.01, ends_blind: false };
/// How near to its best c starts, if θ is still to move.
const FIRST_CONSTANT: f64 = 1e-3;

/// Looks at a converged fit, beside what was computed there, and may reject it.
type Accept<'a> = dyn Fn(&mut Fit, &Summit) -> Result<()> + 'a;

/// Where one start led.
struct Attempt {
    outcome: Result<Fit>,
    /// NCE's objective where its solver stopped, above that of a model equal to the noise, in log-likelihood.
    merit: f64,
    nce_converged: bool,
}

impl Attempt {
    /// Whether the model tells data from noise clearly worse than a coin does.
    fn is_worse_than_chance(&self) -> bool {
        !(-10.0..).contains(&self.merit)
    }
}

impl Fitter<'_> {
    /// The fit from any θ.
    pub fn fit_from(&self, theta: Vec<f64>, scrutiny: Scrutiny, accept: &Accept) -> Result<Fit> {
        let attempt = |theta: &[f64], approach: bool| self.attempt(theta, approach, scrutiny, accept);
        let concave = self.objective.model.smoothness() == Smoothness::Linear;
        let is_large = !concave && theta.len() > GUESSED_PARAMETERS;
        if is_large {
            self.check_identified_early(&theta)?;
        }
        let first = attempt(&theta, true);
        let settled = match &first.outcome {
            _ if theta.is_empty() => true,
            _ if concave => first.nce_converged,
            Ok(_) => !first.is_worse_than_chance(),
            // A weight other than NCE's can fail by itself at NCE's optimum.
            Err(error) => {
                let own_fault = self.weight != self.objective.nce() && !matches!(error, Refusal::Singular(_));
                own_fault && first.nce_converged && !first.is_worse_than_chance()
            }
        };
        if settled || self.objective.model.cold_start(&self.objective.samples[DATA].batches).is_some() {
            return first.outcome;
        }
        let starts = match () {
            () if concave => vec![theta.clone()],
            () if is_large => vec![shaken(&theta, &mut generator())],
            () => self.other_starts(&theta),
        };
        let mut attempts = vec![first];
        let lively =
            std::iter::once_with(|| self.lively_starts(theta.len())).take(usize::from(!concave && !is_large)).flatten();
        for start in starts.into_iter().chain(lively) {
            let mut next = attempt(&start, false);
            next.outcome.iter_mut().filter(|_| !concave).for_each(|fit| fit.start = Some(start.clone()));
            attempts.push(next);
            if attempts.last().is_some_and(|last| last.outcome.is_ok() && !last.is_worse_than_chance()) {
                break;
            }
        }
        choose(attempts, concave)
    }

    /// A large model that is not identified would take minutes to fail. A start can hide a rank, as small weights do in a
    /// network, so it is given some steps to show one.
    fn check_identified_early(&self, theta: &[f64]) -> Result<()> {
        let nce = Objective {
            criterion: Criterion::Contrast(self.objective.nce()),
            normalized: false,
            brevity: Some(EARLY),
            ..self.objective
        };

        let names = nce.model.parameter_names();
        if nce.model.capabilities().identifiability() != Identifiability::Unknown {
            return Ok(());
        }
        check_unweighted_rank(&nce, &nce.with_constant(theta), &names).or_else(|_| {
            check_unweighted_rank(
                &nce,
                &maximize(&nce, nce.with_constant(&shaken(theta, &mut generator())), None).point,
                &names,
            )
        })
    }

    /// By stages that each bring the next within reach: the constant by bridge sampling; with `approach`, least
    /// squares on log q if the samples barely overlap; then NCE, which tolerates any ratio.
    fn attempt(&self, theta: &[f64], approach: bool, scrutiny: Scrutiny, accept: &Accept) -> Attempt {
        let [data, noise] = self.objective.log_ratios(theta, 0.0);
        let tolerance = if theta.is_empty() { 0.0 } else { FIRST_CONSTANT };
        let (bridge, sizes) = (Bridge::solve_within(&data, &noise, tolerance), [data.len() as f64, noise.len() as f64]);
        let mut point = DVector::from_row_slice(theta);
        if !self.objective.normalized {
            point = point.push(bridge.constant);
        }
        let mut solution =
            Solution { point, value: f64::NAN, iterations: 0, failure: None, metric: None, summit: None };
        let climb = |criterion: Criterion, from: Solution| {
            let next = maximize(&Objective { criterion, ..self.objective }, from.point, None);
            Solution { iterations: from.iterations + next.iterations, ..next }
        };
        let nce = Objective { criterion: Criterion::Contrast(self.objective.nce()), ..self.objective };
        let is_overrun =
            |point: &DVector<f64>| nce.evaluate(point).is_some_and(|(value, _)| nce.is_overrun(value, point.len()));
        let is_far = !theta.is_empty() && bridge.overlap < rules::DISTANT_START * full_overlap(sizes);
        if approach && is_far && !is_overrun(&solution.point) {
            solution = climb(Criterion::LeastSquares, solution);
        }
        let quick = (self.weight == nce.nce()).then(|| quick_top(&nce, &solution)).flatten();
        solution = quick.unwrap_or_else(|| climb(nce.criterion.clone(), solution));
        if let Err(error) = check_room(&nce, &solution) {
            return Attempt { outcome: Err(error), merit: 0.0, nce_converged: true };
        }
        let nce = nce.nce();
        let chance = nce.data_term(0.0).0 - nce.noise_term(0.0).0;
        let (merit, nce_converged) = (sizes[0] * (solution.value - chance), solution.failure.is_none());
        if self.weight != nce {
            solution = climb(self.objective.criterion.clone(), solution);
        }
        let outcome =
            self.conclude(solution, scrutiny).and_then(|(mut fit, summit)| accept(&mut fit, &summit).map(|()| fit));
        Attempt { outcome, merit: merit.max(f64::NEG_INFINITY), nce_converged }
    }

    pub fn has_other_start(&self, theta: &[f64]) -> bool {
        self.other_starts(theta).iter().any(|start| self.check_start(start).is_ok())
    }

    /// Starts that the data suggest, the most promising first.
    fn other_starts(&self, theta: &[f64]) -> Vec<Vec<f64>> {
        self.guessing(|guesser, _| guesser.starts(theta, &mut generator()))
    }

    fn lively_starts(&self, count: usize) -> Vec<Vec<f64>> {
        self.guessing(|guesser, nce| guesser.lively_starts(count, nce, &mut generator()))
    }

    /// Runs `task` on a small part of each sample, with a short climb of NCE's objective there.
    fn guessing<T>(&self, task: impl FnOnce(&Guesser, &Objective) -> T) -> T {
        let thin = |rows: &Rows| {
            let alike = rows.layout.resampled(&Vec::from_iter(0..rows.len()));
            let kept: Vec<usize> = alike.into_iter().step_by(rows.len().div_ceil(TRIAL_ROWS)).collect();
            let offsets = kept.iter().map(|&row| rows.offsets[row]).collect();
            Rows { batches: gather(&rows.batches, &kept), offsets, layout: Layout::default() }
        };
        let [data, noise] = self.objective.samples.map(thin);
        let trial = Objective {
            samples: [&data, &noise],
            criterion: Criterion::LeastSquares,
            normalized: false,
            ..self.objective
        };
        task(
            &Guesser::new(&trial),
            &Objective { criterion: Criterion::Contrast(trial.nce()), brevity: Some(EARLY), ..trial },
        )
    }
}

fn generator() -> Generator {
    stream(0, Purpose::Calibration, 5)
}

/// The estimate with the highest objective, or else the verdict that holds.
fn choose(mut attempts: Vec<Attempt>, concave: bool) -> Result<Fit> {
    let singular_everywhere = attempts.iter().all(|attempt| matches!(attempt.outcome, Err(Refusal::Singular(_))));
    let highest = attempts.iter().map(|attempt| attempt.merit).fold(f64::NEG_INFINITY, f64::max);
    // An estimate far below the highest objective that was reached is only a local maximum.
    let rank = |attempt: &Attempt| attempt.merit + if attempt.outcome.is_ok() { 2.0 } else { 0.0 };
    let best =
        (0..attempts.len()).rev().max_by(|&a, &b| rank(&attempts[a]).total_cmp(&rank(&attempts[b]))).unwrap_or(0);
    let best = attempts.swap_remove(if highest.is_finite() { best } else { 0 });
    if best.outcome.is_err() && best.is_worse_than_chance() && !concave && !singular_everywhere {
        return Err(Refusal::Failed(Failure::PoorStart));
    }
    best.outcome
}

//! From any start to the optimum, by stages; and the other starts, for when the first leads nowhere.

use super::Contrast;
use super::guess::{Guesser, STARTS, shaken};
use super::objective::{Criterion, DATA, Objective, StoppingRule};
use super::solution::Solution;
use crate::error::{Refusal, Result, refuse};
use crate::fit::Data;
use crate::fit::Fit;
use crate::fit::attempts::{Begin, Trial};
use crate::message::Flag;
use crate::model::capabilities::Identifiability;
use crate::model::{Model, Smoothness};
use crate::numeric::random::{Generator, Purpose, stream};
use crate::rules;
use crate::sample::Rows;
use crate::sample::bridge::{Bridge, full_overlap};
use crate::sample::layout::Layout;
use nalgebra::DVector;

/// Rows of each sample on which other starts are compared.
const TRIAL_ROWS: usize = 256;
const EARLY: StoppingRule = StoppingRule { most_steps: 40, tolerance: 0.01 };
/// How near to its best c starts, if θ is still to move.
const FIRST_CONSTANT: f64 = 1e-3;

/// The starts to try, in order.
pub fn starts(model: &dyn Model, data: Data) -> Vec<Begin> {
    let count = model.parameters().len();
    let others = match data {
        Data::Simulated { truth: Some(_), .. } => return vec![Begin::Truth],
        _ if count == 0 || model.cold_start(&data.rows().batches).is_some() => Vec::new(),
        _ if model.smoothness() == Smoothness::Linear => vec![Begin::Direct],
        _ if count > rules::NETWORK_PARAMETERS => vec![Begin::Shaken],
        _ => (0..STARTS).map(Begin::Guess).chain((0..STARTS).map(Begin::LivelyGuess)).collect(),
    };
    [vec![Begin::First], others].concat()
}

impl Contrast<'_> {
    /// `theta` is the first start. `None` if there is no such other.
    pub(super) fn start_at(&self, begin: &Begin, theta: &[f64]) -> Option<Trial> {
        let start = match (begin, self.samples.data) {
            (Begin::Truth, Data::Simulated { truth: Some(truth), .. }) => {
                return Some(Trial::last(self.finish(self.objective.maximize(DVector::from_row_slice(truth), None))));
            }
            (Begin::Shaken, _) => shaken(theta, &mut generator()),
            (Begin::Guess(index), _) => self.guesses(theta).get(*index)?.clone(),
            (Begin::LivelyGuess(index), _) => {
                let guess = || self.guessing(|guesser, nce| guesser.lively_starts(theta.len(), nce, &mut generator()));
                self.samples.guesses[1].get_or_init(guess).get(*index)?.clone()
            }
            (Begin::Direct, _) => return Some(self.by_stages(theta, false)),
            _ => {
                return Some(
                    self.check_first(theta)
                        .map_or_else(|error| Trial::last(Err(error)), |()| self.by_stages(theta, true)),
                );
            }
        };
        let trial = self.by_stages(&start, false);
        Some(Trial { outcome: trial.outcome.map(|fit| Fit { start: Some(start), ..fit }), ..trial })
    }

    fn is_linear(&self) -> bool {
        self.objective.model.smoothness() == Smoothness::Linear
    }

    /// Fails where no start is worth trying.
    fn check_first(&self, theta: &[f64]) -> Result<()> {
        let has_other = || {
            self.fitter.model.capabilities().has_guessed_start()
                && self.guesses(theta).iter().any(|start| self.check_defined(start).is_ok())
        };
        if self.samples.observed().is_some() {
            self.check_defined(theta).or_else(|error| if has_other() { Ok(()) } else { Err(error) })?;
        }
        if !self.is_linear() && theta.len() > rules::NETWORK_PARAMETERS {
            self.check_identified_early(theta)
        } else {
            Ok(())
        }
    }

    /// Refuses a start at which the objective is undefined.
    fn check_defined(&self, theta: &[f64]) -> Result<()> {
        let [data, noise] = self.objective.log_ratios(theta, 0.0);
        if let Some(row) = data.iter().position(|log_q| log_q.is_nan() || *log_q == f64::NEG_INFINITY) {
            refuse!("observation {} has no density at the starting parameters", row + 1; "check the support and the parameter values");
        }
        if noise.iter().any(|log_q| log_q.is_nan()) {
            refuse!(
                "the log-density is not a number at some noise points"; Flag::Support.given("confine it with"), "check the parameter values"
            );
        }
        if self.objective.normalized { self.fitter.at(theta).normalizer().map(drop) } else { Ok(()) }
    }

    /// A large model that is not identified would take minutes to fail. A start can hide a rank, as small weights do in a
    /// network, so it is given some steps to show one.
    fn check_identified_early(&self, theta: &[f64]) -> Result<()> {
        let nce = Objective {
            criterion: Criterion::Contrast(self.objective.nce()),
            normalized: false,
            stopping: Some(EARLY),
            ..self.objective
        };

        if nce.model.capabilities().identifiability() != Identifiability::Unknown {
            return Ok(());
        }
        nce.check_identified(&nce.with_constant(theta)).or_else(|_| {
            nce.check_identified(&nce.maximize(nce.with_constant(&shaken(theta, &mut generator())), None).point)
        })
    }

    /// By stages that each bring the next within reach: the constant by bridge sampling; from the first start, least
    /// squares on log q if the samples barely overlap; then NCE, which tolerates any ratio.
    fn by_stages(&self, theta: &[f64], is_first: bool) -> Trial {
        let [data, noise] = self.objective.log_ratios(theta, 0.0);
        let tolerance = if theta.is_empty() { 0.0 } else { FIRST_CONSTANT };
        let (bridge, sizes) = (Bridge::solve_within(&data, &noise, tolerance), [data.len() as f64, noise.len() as f64]);
        let mut point = DVector::from_row_slice(theta);
        if !self.objective.normalized {
            point = point.push(bridge.constant);
        }
        let mut solution =
            Solution { point, value: f64::NAN, iterations: 0, failure: None, metric: None, gradient: None };
        let stage = |criterion: Criterion, from: Solution| {
            let next = Objective { criterion, ..self.objective }.maximize(from.point, None);
            Solution { iterations: from.iterations + next.iterations, ..next }
        };
        let nce = Objective { criterion: Criterion::Contrast(self.objective.nce()), ..self.objective };
        let is_overrun =
            |point: &DVector<f64>| nce.evaluate(point).is_some_and(|(value, _)| nce.is_overrun(value, point.len()));
        let is_far = !theta.is_empty() && bridge.overlap < rules::DISTANT_START * full_overlap(sizes);
        if is_first && is_far && !is_overrun(&solution.point) {
            solution = stage(Criterion::LeastSquares, solution);
        }
        solution = stage(nce.criterion.clone(), solution);
        if let Err(error) = nce.check_room(&solution) {
            return Trial { is_final: self.is_linear() || self.weight != nce.nce(), ..Trial::last(Err(error)) };
        }
        let nce = nce.nce();
        let chance = nce.data_term(0.0).0 - nce.noise_term(0.0).0;
        let (merit, nce_converged) = (sizes[0] * (solution.value - chance), solution.failure.is_none());
        if self.weight != nce {
            solution = stage(self.objective.criterion.clone(), solution);
        }
        let outcome = self.finish(solution);
        let is_worse_than_chance = !(-rules::WORSE_THAN_CHANCE..).contains(&merit);
        let is_final = match &outcome {
            _ if self.is_linear() => nce_converged,
            Ok(_) => !is_worse_than_chance,
            // A weight other than NCE's can fail by itself at NCE's optimum.
            Err(error) => {
                is_first
                    && self.weight != nce
                    && !matches!(error, Refusal::Singular(_))
                    && nce_converged
                    && !is_worse_than_chance
            }
        };
        let has_cold_start = || self.objective.model.cold_start(&self.objective.samples[DATA].batches).is_some();
        let is_lost = is_worse_than_chance && !self.is_linear() && !theta.is_empty() && !has_cold_start();
        Trial { outcome, merit: merit.max(f64::NEG_INFINITY), is_final, is_lost }
    }

    /// Starts that the data suggest, the most promising first.
    fn guesses(&self, theta: &[f64]) -> &[Vec<f64>] {
        self.samples.guesses[0].get_or_init(|| self.guessing(|guesser, _| guesser.starts(theta, &mut generator())))
    }

    /// Runs `task` on a small part of each sample, with a short ascent of NCE's objective there.
    fn guessing<T>(&self, task: impl FnOnce(&Guesser, &Objective) -> T) -> T {
        let thin = |rows: &Rows| {
            let alike = rows.layout.resampled(&Vec::from_iter(0..rows.len()));
            let kept: Vec<usize> = alike.into_iter().step_by(rows.len().div_ceil(TRIAL_ROWS)).collect();
            Rows { layout: Layout::default(), ..rows.select(&kept) }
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
            &Objective { criterion: Criterion::Contrast(trial.nce()), stopping: Some(EARLY), ..trial },
        )
    }
}

fn generator() -> Generator {
    stream(0, Purpose::Calibration, 5)
}

//! What the user left to asym, as a list of attempts: each start under each noise and each amount of it.
//!
//! A choice of the user's stands. If changing it is cheap and works, that change becomes the remedy.

use super::fitted::Origin;
use super::noise_size::{self, NoiseSize, NoiseStop, odds};
use super::{Data, Fit, Fitter, Procedure};
use crate::error::{Failure, Refusal, Result};
use crate::limits;
use crate::message::{Flag, Message, Remedy, Topic, message};
use crate::model::capabilities::Identifiability;
use crate::model::{Model, Smoothness};
use crate::noise::NoiseSpec;
use crate::nonlinearity::Nonlinearity;
use crate::population::Population;
use crate::rules;
use std::collections::VecDeque;

/// Noise points for each data point that are tried after one.
const MULTIPLES: [usize; 2] = [10, 100];

/// Where an attempt starts.
#[derive(Clone, PartialEq)]
pub enum Begin {
    /// At the model's own parameters, or its cold start.
    First,
    /// At θ* and its c.
    Truth,
    /// As `First`, but straight into the objective.
    Direct,
    /// Near that start.
    Shaken,
    /// At one of the starts that the data suggest, or of those at which every parameter matters.
    Guess(usize),
    LivelyGuess(usize),
    /// At the estimate of NCE.
    Pilot,
    /// At the estimate from less noise.
    Estimate(Vec<f64>),
}

#[derive(Clone)]
pub struct NoiseChoice {
    /// `None` if the rows bring their own, or the estimator needs none.
    pub spec: Option<NoiseSpec>,
    /// Whether it stands in for the first noise.
    pub is_other: bool,
    pub gamma: f64,
}

#[derive(Clone, PartialEq)]
enum Reason {
    Asked,
    /// What was asked gave no estimate.
    Fallback,
    /// The estimate leaves much of a variance to the noise.
    MoreNoise,
    /// Only to see whether this would work.
    Remedy(Remedy),
}

#[derive(Clone)]
pub struct Attempt {
    pub noise: NoiseChoice,
    pub begin: Begin,
    /// Whether it needs a new noise sample.
    pub is_first_start: bool,
    reason: Reason,
}

/// Where one start led.
pub struct Trial {
    pub outcome: Result<Fit>,
    /// Compares the starts on one sample, in log-likelihood.
    pub merit: f64,
    /// Whether no other start would do better.
    pub is_final: bool,
    /// Whether it ended at a model that does not resemble the data.
    pub is_lost: bool,
}

impl Trial {
    pub fn last(outcome: Result<Fit>) -> Self {
        Self { outcome, merit: 0.0, is_final: true, is_lost: false }
    }

    /// Of an estimator for which any estimate will do.
    pub fn any(outcome: Result<Fit>) -> Self {
        Self { is_final: outcome.is_ok(), ..Self::last(outcome) }
    }
}

pub struct Attempts<'a> {
    fitter: &'a Fitter,
    n_data: usize,
    size: NoiseSize,
    starts: Vec<Begin>,
    /// The one under way, and those to come.
    pending: VecDeque<Attempt>,
    /// Under the present noise sample.
    trials: Vec<Trial>,
    /// The answer so far, the noise that gave it, and why that is not the first choice.
    answer: Result<Fit>,
    used: Option<NoiseChoice>,
    first_fault: Option<Message>,
    /// The rows of all attempts under the first noise, and under the other.
    spent: [usize; 2],
    is_noise_given: bool,
}

/// The noise to turn to. It is nearer to data that the default misses, or has heavier tails.
fn other_noise(model: &dyn Model, tried: &NoiseSpec) -> Option<NoiseSpec> {
    let noises =
        if model.covariates() > 0 { vec![NoiseSpec::default_for(model)] } else { model.space().noises().split_off(1) };
    noises.into_iter().find(|noise| noise.check_for(model).is_ok() && noise.to_string() != tried.to_string())
}

impl<'a> Attempts<'a> {
    pub(super) fn list(fitter: &'a Fitter, data: Data) -> Result<Self> {
        let (n_data, starts) = (data.rows().len(), fitter.starts(data));
        let (Data::Observed { noise: given, size, .. }, Procedure::Contrast(_) | Procedure::Ranking) =
            (data, &fitter.procedure)
        else {
            return Self::new(fitter, n_data, NoiseSize::Ratio(1.0), starts, None);
        };
        let first = given.cloned().unwrap_or_else(|| NoiseSpec::default_for(&*fitter.model));
        let mut attempts =
            Self { is_noise_given: given.is_some(), ..Self::new(fitter, n_data, size, starts, Some(first.clone()))? };
        // Any other weight fails for reasons of its own, which another noise would only hide.
        let is_bounded =
            matches!(fitter.procedure, Procedure::Contrast(Nonlinearity::Nce | Nonlinearity::Nc) | Procedure::Ranking);
        if is_bounded && !fitter.is_marginal {
            attempts.add_other_choices(first);
        }
        Ok(attempts)
    }

    /// For samples that the caller draws at each ratio, and fits from its own starts.
    pub fn of_amounts(fitter: &'a Fitter, n_data: usize, size: NoiseSize) -> Result<Self> {
        Self::new(fitter, n_data, size, vec![Begin::First], None)
    }

    fn new(
        fitter: &'a Fitter,
        n_data: usize,
        size: NoiseSize,
        starts: Vec<Begin>,
        spec: Option<NoiseSpec>,
    ) -> Result<Self> {
        let (pending, trials, answer) = (VecDeque::new(), Vec::new(), Err(Refusal::Failed(Failure::Diverged)));
        let mut attempts = Self {
            fitter,
            n_data,
            size,
            starts,
            pending,
            trials,
            answer,
            used: None,
            first_fault: None,
            spent: [0; 2],
            is_noise_given: false,
        };
        let is_whole = size == NoiseSize::Auto && matches!(fitter.procedure, Procedure::Ranking);
        for gamma in size.first_ratios(&*fitter.model, n_data, fitter.free_parameters())? {
            let gamma = if is_whole { (gamma.recip() + 1e-9).floor().recip() } else { gamma };
            attempts.push(NoiseChoice { spec: spec.clone(), is_other: false, gamma }, Reason::Asked);
        }
        Ok(attempts)
    }

    fn push(&mut self, noise: NoiseChoice, reason: Reason) {
        let attempt = |(index, begin): (usize, &Begin)| Attempt {
            noise: noise.clone(),
            begin: begin.clone(),
            is_first_start: index == 0,
            reason: reason.clone(),
        };
        self.pending.extend(self.starts.iter().enumerate().map(attempt));
    }

    /// The noise points of a fit that can be tried in passing.
    fn affordable(&self) -> usize {
        noise_size::cheap_rows(&*self.fitter.model) / 10
    }

    fn count(&self, noise: &NoiseChoice) -> usize {
        (self.n_data as f64 / noise.gamma).round() as usize
    }

    fn add_other_choices(&mut self, first: NoiseSpec) {
        let (n_data, affordable, is_given) = (self.n_data, self.affordable(), self.is_noise_given);
        let under =
            |spec: &NoiseSpec, is_other: bool, gamma: f64| NoiseChoice { spec: Some(spec.clone()), is_other, gamma };
        let other = other_noise(&*self.fitter.model, &first);
        let free = other.clone().filter(|_| !is_given);
        let either =
            |gamma: f64| free.iter().map(move |other| under(other, true, gamma)).chain([under(&first, false, gamma)]);
        let asked = Vec::from_iter(
            self.pending.iter().filter(|attempt| attempt.is_first_start).map(|attempt| attempt.noise.gamma),
        );
        let count = if self.size == NoiseSize::Auto { n_data } else { (n_data as f64 / asked[0]) as usize };

        let is_within_reach =
            |multiple: &usize| self.size == NoiseSize::Usual && multiple * n_data <= affordable.max(10 * n_data);
        let larger =
            Vec::from_iter(MULTIPLES.into_iter().filter(is_within_reach).map(|multiple| (multiple as f64).recip()));
        let fallbacks: Vec<NoiseChoice> = match self.size {
            NoiseSize::Usual => larger.iter().flat_map(|&gamma| either(gamma)).collect(),
            _ => free.iter().flat_map(|other| asked.iter().map(|&gamma| under(other, true, gamma))).collect(),
        };
        fallbacks.into_iter().for_each(|noise| self.push(noise, Reason::Fallback));

        if let Some(other) = other.filter(|_| is_given && count <= affordable) {
            for &gamma in asked.iter().chain(&larger) {
                self.push(under(&other, true, gamma), Reason::Remedy(Flag::Noise.set_to("give", &other)));
            }
        }
        for more in MULTIPLES.map(|multiple| multiple.saturating_mul(count.max(n_data))) {
            let gamma = n_data as f64 / more as f64;
            let remedy = match self.size {
                NoiseSize::Ratio(_) if more <= affordable => Flag::Gamma.set_to("give", gamma),
                NoiseSize::Count(_) if more <= affordable => Flag::NNoise.set_to("give", more),
                _ => break,
            };
            either(gamma).for_each(|noise| self.push(noise, Reason::Remedy(remedy.clone())));
        }
    }

    pub fn next(&self) -> Option<Attempt> {
        self.pending.front().cloned()
    }

    /// Takes the result of the attempt that [`Self::next`] gave, and strikes out those that it makes needless.
    pub fn record(&mut self, trial: Option<Trial>) {
        let Some(Attempt { noise, reason, .. }) = self.pending.pop_front() else { return };
        let other_starts = self.pending.iter().take_while(|attempt| !attempt.is_first_start).count();
        self.trials.extend(trial);
        let is_final = |trial: &Trial| trial.is_final || self.needs_ridge(&trial.outcome);
        if other_starts > 0 && !self.trials.last().is_some_and(is_final) {
            return;
        }
        self.pending.drain(..other_starts);
        self.spent[usize::from(noise.is_other)] += self.n_data + self.count(&noise).min(limits::SAMPLE_VALUES);
        let is_crude = self.is_crude(noise.spec.as_ref());
        match (reason, best(std::mem::take(&mut self.trials)), &mut self.answer) {
            (Reason::Asked, Err(error @ Refusal::Unreliable(_)), _) if is_crude && self.is_noise_given => {
                self.accept(Err(error.or(Flag::Noise.set_to("try", "autoregressive"))), noise);
            }
            (Reason::Asked, outcome, _) => self.accept(outcome, noise),
            (Reason::Fallback, Ok(fit), first) if overrules(&fit, first) => {
                let fault =
                    first.as_ref().map_or_else(Refusal::message, |_| "the fitted density does not integrate".into());
                self.first_fault = Some(fault);
                self.pending.clear();
                self.accept(Ok(fit), noise);
            }
            (Reason::MoreNoise, Ok(mut better), Ok(last)) => {
                let has_gained = odds(better.reducible_share()) <= 0.9 * odds(last.reducible_share());
                (better.start, better.noise_stop) = (last.start.take(), (!has_gained).then_some(NoiseStop::NoGain));
                self.accept(Ok(better), noise);
            }
            (Reason::MoreNoise, Err(error), Ok(last)) => {
                last.warn([error.message().within("with more noise the fit gave no estimate")]);
            }
            (Reason::Remedy(remedy), Ok(_), Err(Refusal::Unreliable(message))) => {
                *message = std::mem::take(message).instead(remedy.then("instead, which gives an estimate"));
                self.pending.clear();
            }
            _ => {}
        }
    }

    fn accept(&mut self, mut outcome: Result<Fit>, noise: NoiseChoice) {
        let (n_data, cheap) = (self.n_data as f64, self.affordable().min(10 * self.n_data) as f64);
        let needs_ridge = self.needs_ridge(&outcome);
        self.pending.retain(|Attempt { reason, noise, .. }| match &outcome {
            _ if needs_ridge => false,
            Err(Refusal::Unreliable(_)) => true,
            Err(Refusal::Failed(_)) => *reason == Reason::Fallback,
            // Little noise can leave the estimate just outside the densities that integrate.
            Ok(fit) if !fit.has_normalizer && self.size == NoiseSize::Usual => {
                *reason == Reason::Fallback && n_data / noise.gamma < cheap + 0.5
            }
            _ => false,
        });
        if let (Ok(fit), NoiseSize::Auto) = (&mut outcome, self.size)
            && let Some(count) = fit.more_noise(self.spent[usize::from(noise.is_other)])
        {
            let (noise, begin) =
                (NoiseChoice { gamma: n_data / count as f64, ..noise.clone() }, Begin::Estimate(fit.theta().to_vec()));
            self.pending.push_back(Attempt { noise, begin, is_first_start: true, reason: Reason::MoreNoise });
        }
        (self.answer, self.used) = (outcome, Some(noise));
    }

    /// Whether a network's weights have not settled. Another attempt would take long, and end alike.
    fn needs_ridge(&self, outcome: &Result<Fit>) -> bool {
        let is_unsettled = match outcome {
            Err(Refusal::Unreliable(verdict)) => verdict.topic == Topic::Runaway,
            Err(error) => *error == Refusal::Failed(Failure::IterationLimit),
            Ok(_) => false,
        };
        is_unsettled && self.fitter.ridge == 0.0 && is_network(&*self.fitter.model)
    }

    /// Whether a noise ignores how binary units depend on each other.
    fn is_crude(&self, noise: Option<&NoiseSpec>) -> bool {
        self.fitter.model.space().is_finite() && matches!(noise, Some(NoiseSpec::Independent | NoiseSpec::Uniform))
    }

    pub fn finish(mut self) -> Result<(Fit, NoiseChoice)> {
        let used = self.used.take().ok_or(Refusal::Failed(Failure::PoorStart))?;
        let NoiseChoice { spec: Some(spec), is_other, .. } = used.clone() else { return Ok((self.answer?, used)) };
        let is_crude = self.is_crude(Some(&spec));
        let mut fit = self.answer?;
        if let Some(share) = fit.overlap_share.filter(|&share| is_crude && share < rules::POOR_OVERLAP) {
            fit.warn([message!("this noise has only {:.0}% of the overlap that a perfect one would", 100.0 * share;
                Flag::Noise.set_to("", "autoregressive").then("is nearer the data"))]);
        }
        let count = fit.sizes.1;
        fit.warn_first(self.first_fault.map(|fault| {
            message!(
                "asym took {count} points of the noise {spec}, since its first choice failed ({})", fault.cause();
                Flag::Noise.given("to choose for yourself, give").then("and the amount of noise")
            )
        }));
        fit.noise = is_other.then(|| spec.to_string());
        fit.origin = Origin::new(&self.fitter.model, Some(spec));
        Ok((fit, used))
    }
}

/// Of the starts on one sample, the estimate with the highest objective, or else the verdict that holds.
fn best(mut trials: Vec<Trial>) -> Result<Fit> {
    let is_always_singular = trials.iter().all(|trial| matches!(trial.outcome, Err(Refusal::Singular(_))));
    // An estimate far below the highest objective that was reached is only a local maximum.
    let rank = |trial: &Trial| trial.merit + if trial.outcome.is_ok() { 2.0 } else { 0.0 };
    let highest = (0..trials.len()).rev().max_by(|&a, &b| rank(&trials[a]).total_cmp(&rank(&trials[b])));
    let best = trials.swap_remove(highest.ok_or(Refusal::Failed(Failure::PoorStart))?);
    if best.outcome.is_err() && best.is_lost && !is_always_singular {
        return Err(Refusal::Failed(Failure::PoorStart));
    }
    best.outcome
}

/// Whether a model has so many parameters, and depends on them in such a way, that they may not settle without a ridge.
pub fn is_network(model: &dyn Model) -> bool {
    let is_known = model.capabilities().identifiability() != Identifiability::Unknown;
    model.parameters().len() > rules::NETWORK_PARAMETERS && model.smoothness() != Smoothness::Linear && !is_known
}

/// Whether the fit under a later choice may replace the `first` answer. That a density does not integrate is a verdict
/// about the model. A check that finds nothing cannot outvote it; only a normaliser in hand can.
fn overrules(fit: &Fit, first: &Result<Fit>) -> bool {
    let is_in_doubt = first.as_ref().map_or_else(|error| error.message().topic == Topic::Normalizer, |_| true);
    let is_computable = || Population::new(fit.model().clone(), Some(fit.theta().to_vec())).checks_fits();
    let is_normalised = fit.exact_log_z.is_some() || (fit.c_std_error.is_none() && fit.log_z.is_finite());
    !is_in_doubt || (fit.has_normalizer && (is_normalised || !is_computable()))
}

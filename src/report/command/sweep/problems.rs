//! The problem at each point of a sweep, built once for all the points that share it.

use super::grid::Vary;
use crate::error::{Result, refuse};
use crate::problem::Study;
use crate::report::setup::{Setup, configure};
use std::collections::HashMap;
use std::sync::{PoisonError, RwLock};

/// Problems kept when the points that share one do not follow each other.
const CAPACITY: usize = 1024;

#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Level {
    Model,
    Noise,
    Gamma,
}

fn level(axis: &Vary) -> Level {
    match axis.name.as_str() {
        "gamma" => Level::Gamma,
        name if name.starts_with("noise.") => Level::Noise,
        _ => Level::Model,
    }
}

/// Problems by their indices on the axes up to one level.
struct Cache {
    level: Level,
    capacity: usize,
    known: RwLock<HashMap<Vec<usize>, Study>>,
}

impl Cache {
    /// A problem that `is_large` holds its draws.
    fn new(axes: &[Vary], highest: Level, is_large: bool) -> Self {
        let interleaved = axes.iter().skip_while(|axis| level(axis) <= highest).any(|axis| level(axis) <= highest);
        Self {
            level: highest,
            capacity: if is_large {
                2 * rayon::current_num_threads()
            } else if interleaved {
                CAPACITY
            } else {
                8 * rayon::current_num_threads()
            },
            known: RwLock::default(),
        }
    }

    fn get(&self, axes: &[Vary], indices: &[usize], build: impl FnOnce() -> Result<Study>) -> Result<Study> {
        let key: Vec<usize> =
            axes.iter().zip(indices).filter(|(axis, _)| level(axis) <= self.level).map(|(_, &index)| index).collect();
        if key.len() == axes.len() {
            return build();
        }
        if let Some(problem) = self.known.read().unwrap_or_else(PoisonError::into_inner).get(&key) {
            return Ok(problem.clone());
        }
        let problem = build()?;
        let mut known = self.known.write().unwrap_or_else(PoisonError::into_inner);
        if known.len() >= self.capacity {
            known.clear();
        }
        Ok(known.entry(key).or_insert(problem).clone())
    }
}

pub struct Problems<'a> {
    setup: &'a Setup,
    axes: &'a [Vary],
    models: Cache,
    noises: Cache,
}

impl<'a> Problems<'a> {
    pub fn new(setup: &'a Setup, axes: &'a [Vary]) -> Self {
        let [models, noises] =
            [Level::Model, Level::Noise].map(|level| Cache::new(axes, level, setup.problem.is_sampled()));
        Self { setup, axes, models, noises }
    }

    /// The problem and γ at one point.
    pub fn at(&self, indices: &[usize]) -> Result<(Study, f64)> {
        let values = |wanted: Level| {
            let on_level = self.axes.iter().zip(indices).filter(move |(axis, _)| level(axis) == wanted);
            on_level.map(|(axis, &index)| (axis.name.as_str(), axis.value(index)))
        };
        let model = || {
            if self.setup.problem.rests_on_observations() {
                return match values(Level::Model).next() {
                    Some((name, _)) => refuse!(
                        "'{name}' cannot vary, as the observations stand for the data density";
                        "vary gamma or noise.KEY"
                    ),
                    None => Ok(self.setup.problem.clone()),
                };
            }
            let mut subject = self.setup.subject.clone();
            values(Level::Model).try_for_each(|(name, value)| subject.set(name, value))?;
            Ok(configure(&subject.problem()?, &self.setup.question))
        };
        let with_noise = || {
            let (problem, mut noise) = (self.models.get(self.axes, indices, model)?, self.setup.problem.noise_spec());
            for (name, value) in values(Level::Noise) {
                let Some(base) = &noise else {
                    refuse!("{name} cannot vary, as a table fixes its noise"; "vary gamma")
                };
                noise = Some(base.with(&name["noise.".len()..], value)?);
            }
            Ok(noise.map_or(problem.clone(), |noise| problem.noise(noise)))
        };
        let gamma = values(Level::Gamma).next().map_or(self.setup.gamma, |(_, gamma)| gamma);
        Ok((self.noises.get(self.axes, indices, with_noise)?, gamma))
    }
}

//! The geometric path from the noise to the model, and what a ladder on it would give.

use super::atom::Atom;
use super::grid::Terrain;
use super::law::Law;
use super::length::Length;
use super::network::{Network, improve, variance};
use super::tempered;
use crate::density::rule::Rule;
use crate::error::{Error, Result, distrust, refuse};
use crate::format::show;
use crate::limits;
use crate::noise::NoiseSpec;
use crate::numeric::memo::Memo;
use crate::population::Population;
use crate::population::matched_noise::Reference;
use crate::rules;
use crate::sample::jackknife;
use rayon::prelude::*;
use std::sync::Arc;

/// The bins of log q in the law that gives the answer, and in the one that shows its error.
const WIDTHS: [f64; 2] = [0.7, 1.1];
/// The largest relative error that still counts as an answer.
const TOLERANCE: f64 = 0.02;
/// Within this factor of the limit, states are enough.
const NEAR: f64 = 1.1;
/// The numbers of states that are tried first.
const USUAL: [usize; 9] = [2, 3, 5, 10, 20, 50, 100, 200, 500];

/// The states p_t ∝ p_n^(1−t) p_d^t of a problem; see [`Problem::path`](crate::Problem::path).
pub struct Path {
    law: Law,
    check: Check,
    length: Length,
    best: Memo<usize, Vec<f64>>,
}

/// What gives a ladder's error.
enum Check {
    Coarser(Law),
    Grid(Box<Terrain>),
    /// The law without each group of draws.
    Jackknife(Vec<Law>),
}

/// States with equal shares of the samples, and the error of log Z from them all.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Ladder {
    /// From 0, the noise, to 1, the model.
    pub temperatures: Vec<f64>,
    /// N_tot × Var(log Z), for independent draws.
    pub variance: f64,
    /// An estimate from above of the error of `variance`, or one standard error if the model is sampled.
    pub error: f64,
}

impl Path {
    pub(crate) fn new(population: &Arc<Population>, noise: &NoiseSpec, seed: u64) -> Result<Self> {
        let density = || noise.build(&Reference::Truth(population), false);
        let (law, check) = if let Some(transform) = population.model.capabilities().transform(noise)? {
            let [fine, coarse] = WIDTHS;
            let laws = rayon::join(|| Law::of_margins(&*transform, fine), || Law::of_margins(&*transform, coarse));
            (laws.0?, Check::Coarser(laws.1?))
        } else if population.is_ruled() {
            let (noise, log_z, ruled) = (density()?, population.normalizer()?.log_z, population.ruled()?);
            let law = |rule: &Rule, width: f64| {
                let (of_data, of_noise) =
                    (population.log_masses(rule), rule.log_masses(&|points, values| noise.log_density(points, values)));
                Law::new(of_data.iter().zip(&of_noise).map(|(data, &noise)| Atom::new([data - log_z, noise])), width)
            };
            let finer = population.model.space().rule(ruled.level + 1);
            (law(finer.as_ref().unwrap_or(&ruled.rule), WIDTHS[0])?, Check::Coarser(law(&ruled.rule, WIDTHS[1])?))
        } else if population.fits_grid() {
            let terrain = Terrain::new(population.clone(), density()?)?;
            (terrain.law(WIDTHS[0])?, Check::Grid(Box::new(terrain)))
        } else {
            let groups = tempered::atoms(population, noise.build(&Reference::Truth(population), true)?, seed)?;
            // Each group is first made compact, so that leaving one out costs little.
            let laws = groups.into_par_iter().map(|atoms| Law::new(atoms, WIDTHS[0])).collect::<Result<Vec<_>>>()?;
            let without = |left_out: usize| {
                let others = laws.iter().enumerate().filter(|(group, _)| *group != left_out);
                Law::new(others.flat_map(|(_, law)| law.atoms.iter().copied()), WIDTHS[0])
            };
            (
                without(laws.len())?,
                Check::Jackknife((0..laws.len()).into_par_iter().map(without).collect::<Result<_>>()?),
            )
        };
        Ok(Self { length: Length::new(&law), law, check, best: Memo::default() })
    }

    /// The variance that many well-spaced states approach. There is none if the noise has mass outside the model's
    /// support or the reverse, which only the last state at that end can measure.
    pub fn limit(&self) -> Option<f64> {
        Some(self.length.total().powi(2)).filter(|limit| limit.is_finite() && !self.law.has_lone_mass())
    }

    /// The relative error of [`Path::limit`], roughly.
    pub(crate) fn limit_error(&self) -> f64 {
        2.0 * self.length.error
            + match self.check {
                Check::Coarser(_) => 1e-7,
                Check::Grid(_) => 1e-4,
                Check::Jackknife(_) => 1e-2,
            }
    }

    pub(crate) fn is_sampled(&self) -> bool {
        matches!(self.check, Check::Jackknife(_))
    }

    /// The ladder with these temperatures, which rise from 0 to 1.
    pub fn at(&self, temperatures: &[f64]) -> Result<Ladder, Error> {
        let states = checked_count(temperatures.len())?;
        if temperatures[0] != 0.0 || temperatures[states - 1] != 1.0 || !temperatures.is_sorted_by(|a, b| a <= b) {
            let given: Vec<String> = temperatures.iter().take(8).map(|&t| show(t)).collect();
            refuse!("the temperatures are {}", given.join(","); "give rising ones from 0 to 1, such as 0,0.5,1");
        }
        let network = Network::new(&self.law, temperatures);
        if !(..1e280).contains(&network.resistance) {
            distrust!("neighbouring states are too far apart for double precision"; "take more states");
        }
        let (resistance, error) = match &self.check {
            Check::Coarser(law) => {
                (network.resistance, 2.0 * (Network::new(law, temperatures).resistance - network.resistance).abs())
            }
            Check::Grid(terrain) => terrain.resistance(temperatures, &network)?,
            Check::Jackknife(laws) => {
                let without: Vec<f64> = laws.par_iter().map(|law| Network::new(law, temperatures).resistance).collect();
                (network.resistance, jackknife::error(network.resistance, &without, false))
            }
        };
        let (variance, error) = (variance(resistance, states).max(0.0), states as f64 * (error + 1e-12 * resistance));
        let tolerance = if self.is_sampled() { rules::SAMPLING_TOLERANCE } else { TOLERANCE };
        if !(..=tolerance * variance + 1e-6).contains(&error) {
            distrust!(
                "the integral is too inaccurate: its relative error {:.1e} misses the tolerance {tolerance:.0e}", error / variance.max(error);
                "take more states", "use a noise nearer the data"
            );
        }
        Ok(Ladder { temperatures: temperatures.to_vec(), variance, error })
    }

    /// The ladder with evenly spaced temperatures.
    pub fn even(&self, states: usize) -> Result<Ladder, Error> {
        self.at(&even_steps(checked_count(states)?))
    }

    /// The ladder with the best temperatures.
    pub fn best(&self, states: usize) -> Result<Ladder, Error> {
        self.at(&self.best_temperatures(checked_count(states)?))
    }

    fn best_temperatures(&self, states: usize) -> Vec<f64> {
        self.best.get(states, || {
            let starts = [even_steps(states)].into_iter().chain(self.length.equal_steps(states));
            let judged = starts.map(|start| (Network::new(&self.law, &start).resistance, start));
            let start = judged.min_by(|a, b| a.0.total_cmp(&b.0)).map_or_else(Vec::new, |best| best.1);
            if states > 2 { improve(&self.law, &start) } else { start }
        })
    }

    /// The variances of the even and of the best ladder, quickly and without their errors.
    pub(crate) fn rough_variances(&self, states: usize) -> [f64; 2] {
        [even_steps(states), self.best_temperatures(states)].map(|placed| Network::new(&self.law, &placed).variance())
    }

    /// A few numbers of states, up to where more would hardly help.
    pub(crate) fn usual_counts(&self) -> Vec<usize> {
        let variance = |k: usize| self.rough_variances(USUAL[k])[1];
        let is_last =
            |&k: &usize| self.limit().map_or_else(|| variance(k) > variance(k - 1), |_| self.is_enough(USUAL[k]));
        USUAL[..=(2..USUAL.len()).find(is_last).unwrap_or(USUAL.len() - 1)].to_vec()
    }

    fn is_enough(&self, states: usize) -> bool {
        self.limit().is_some_and(|limit| self.rough_variances(states)[1] <= NEAR * limit + 1e-9)
    }

    /// The fewest states whose best ladder comes within 10% of [`Path::limit`], if 500 do.
    pub fn enough_states(&self) -> Option<usize> {
        self.limit()?;
        let first = USUAL.iter().position(|&states| self.is_enough(states))?;
        let candidates: Vec<usize> = (USUAL[first.saturating_sub(1)]..=USUAL[first]).collect();
        candidates.get(candidates.partition_point(|&states| !self.is_enough(states))).copied()
    }
}

fn checked_count(states: usize) -> Result<usize> {
    limits::count("the number of states", states as u64, limits::LADDER_STATES).map(|()| states)
}

fn even_steps(states: usize) -> Vec<f64> {
    (0..states).map(|k| k as f64 / (states - 1) as f64).collect()
}

impl std::fmt::Debug for Path {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Path").field("limit", &self.limit()).finish_non_exhaustive()
    }
}

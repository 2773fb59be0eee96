//! Draws from a model that is too large to integrate, in independent groups whose spread gives every error.
//!
//! The first population of each group is kept. Further ones are drawn again whenever they are needed, from the same seeds,
//! so memory does not grow with the draws.

use super::Population;
use crate::density::{mode_search::does_not_integrate, variable_name};
use crate::error::{Result, distrust};
use crate::expression::Outputs;
use crate::limits;
use crate::message::{Flag, Message, message};
use crate::model::Model;
use crate::numeric::batch::Batch;
use crate::numeric::memo::Memo;
use crate::numeric::random::{Generator, Purpose, pick, running_sums, stream};
use crate::numeric::vector::{add_multiple, dot, log_sum};
use crate::rules;
use crate::sample::{MeanAndCovariance, effective_size, jackknife, moments_of};
use crate::space::Space;
use crate::tempering::{Density, Target, Tempering};
use nalgebra::{DMatrix, DVector};
use rand::RngExt;
use rayon::prelude::*;
use std::sync::Arc;

pub const GROUPS: usize = 32;
/// The batches that a population records at most, and the coordinates of all that are kept.
const RECORDED: usize = 32;
const KEPT_COORDINATES: usize = 1 << 24;
/// A step over which no density changes, but near a pole.
const NUDGE: f64 = 1e-5;

/// The seed, and the draws if they are not the default.
#[derive(Debug, Clone, Copy)]
pub struct Effort {
    pub seed: u64,
    pub draws: Option<u64>,
}

/// One population's draws.
#[derive(Clone)]
pub struct Draws {
    /// Its estimate of log Z, which is also the log of its weight.
    pub log_z: f64,
    pub batches: Vec<Batch>,
}

/// A weighted sample in brief.
#[derive(Clone)]
struct Summary {
    /// The log of its summed estimates of Z.
    log_total: f64,
    moments: MeanAndCovariance,
}

pub struct Ensemble {
    tempering: Tempering,
    space: Arc<dyn Space>,
    seed: u64,
    /// The batches of particles in a population, how often they are recorded, and the populations in a group.
    batches: usize,
    records: usize,
    pub rounds: usize,
    pub kept: Vec<Arc<Draws>>,
    groups: Vec<Summary>,
    /// For other parameters of the model, by their bits: each group's estimate of log Z, and whether that is from these draws.
    members: Memo<Vec<u64>, Result<(Vec<f64>, bool)>>,
    pub warnings: Vec<Message>,
}

/// A model at some parameters without its scores, or one term of its formula.
struct Values(Arc<dyn Model>, Vec<f64>, Option<usize>);

impl Density for Values {
    fn evaluate(&self, batches: &[&Batch], values: &mut [f64]) {
        let (Self(model, theta, term), capabilities) = (self, self.0.capabilities());
        if model.has_costly_calls() {
            return model.log_density_anywhere(theta, &Vec::from_iter(batches.iter().copied().cloned()), values);
        }
        for (points, values) in batches.iter().zip(values.chunks_mut(Batch::CAPACITY)) {
            match capabilities.careful() {
                Some(careful) => match *term {
                    Some(index) => careful.evaluate_term(index, theta, points, values),
                    None => careful.evaluate(theta, points, Outputs { values, scores: None, errors: None }),
                },
                None if capabilities.combine_scores(theta, points, values) => {}
                None => model.log_density_batch(theta, points, values, &mut Batch::new(theta.len(), points.len())),
            }
        }
    }

    fn terms(&self) -> Vec<Arc<dyn Density>> {
        let count = self.0.capabilities().careful().map_or(0, |careful| careful.term_count());
        (0..count).map(|index| Arc::new(Self(self.0.clone(), self.1.clone(), Some(index))) as _).collect()
    }

    fn has_costly_calls(&self) -> bool {
        self.0.has_costly_calls()
    }

    fn conditional_cost(&self) -> Option<f64> {
        self.0.capabilities().conditional_cost()
    }

    fn conditional(&self, axis: usize, points: &Batch, values: &mut [f64]) {
        self.0.capabilities().conditional(&self.1, axis, points, values);
    }
}

/// A density in the coordinates of its space's cover.
struct Covered(Arc<dyn Density>, Arc<dyn Space>);

impl Density for Covered {
    fn evaluate(&self, batches: &[&Batch], values: &mut [f64]) {
        let (points, log_weights): (Vec<Batch>, Vec<_>) =
            batches.iter().filter_map(|y| Some(self.1.cover()?.points(y))).unzip();
        self.0.evaluate(&Vec::from_iter(&points), values);
        values
            .chunks_mut(Batch::CAPACITY)
            .zip(log_weights)
            .for_each(|(values, logs)| add_multiple(values, 1.0, &logs[..values.len()]));
    }

    fn terms(&self) -> Vec<Arc<dyn Density>> {
        self.0.terms().into_iter().map(|term| Arc::new(Self(term, self.1.clone())) as _).collect()
    }

    fn has_costly_calls(&self) -> bool {
        self.0.has_costly_calls()
    }

    fn conditional_cost(&self) -> Option<f64> {
        None
    }

    fn conditional(&self, _: usize, points: &Batch, values: &mut [f64]) {
        self.evaluate(&[points], values);
    }
}

/// The points that the sampler's variables stand for.
fn uncovered(space: &dyn Space, variables: Batch) -> Batch {
    match space.cover() {
        Some(cover) => cover.points(&variables).0,
        None => variables,
    }
}

impl Population {
    /// log p⁰ alone, as quickly as the model gives it. All batches are full but the last.
    pub fn log_values(&self, batches: &[&Batch], values: &mut [f64]) {
        Values(self.model.clone(), self.theta().to_vec(), None).evaluate(batches, values);
    }
}

/// The log of the mean estimate of Z, with or without one group.
fn log_mean(estimates: &[f64], without: Option<usize>) -> f64 {
    let others: Vec<f64> =
        (0..estimates.len()).filter(|&group| Some(group) != without).map(|group| estimates[group]).collect();
    log_sum(&others) - (others.len() as f64).ln()
}

impl Summary {
    fn pooled<'a>(parts: impl Iterator<Item = &'a Self> + Clone) -> Self {
        let log_total = log_sum(&Vec::from_iter(parts.clone().map(|part| part.log_total)));
        let shares = || parts.clone().map(|part| ((part.log_total - log_total).exp().max(0.0), &part.moments));
        let mean: DVector<f64> = shares().map(|(share, (mean, _))| mean * share).sum();
        let about_mean = |(share, (own, covariance)): (f64, &MeanAndCovariance)| {
            (covariance + (own - &mean) * (own - &mean).transpose()) * share
        };
        let covariance: DMatrix<f64> = shares().map(about_mean).sum();
        Self { log_total, moments: (mean, covariance) }
    }
}

impl Ensemble {
    pub fn new(population: &Population, Effort { seed, draws }: Effort) -> Result<Self> {
        population.check_size()?;
        draws.map(|draws| limits::count("the number of draws", draws, limits::DRAWS)).transpose()?;
        let (dim, space): (_, Arc<dyn Space>) = (population.dim(), population.model.space().into());
        space.check(dim)?;
        let values = Arc::new(Values(population.model.clone(), population.theta().to_vec(), None));
        let density: Arc<dyn Density> =
            if space.cover().is_some() { Arc::new(Covered(values, space.clone())) } else { values };
        let target = Target { density, transforms: space.transforms() };
        // Elsewhere a failure counts as a point without mass. Here the user gets to see it.
        population.log_unnormalized(&uncovered(&*space, target.points(&Batch::new(target.dim(), 2)).0), &mut [0.0; 2]);
        let inspect = |points: &[Batch]| {
            let points = Vec::from_iter(points.iter().map(|points| uncovered(&*space, points.clone())));
            population.escape_from(&points).map_or(Ok(()), |place| Err(does_not_integrate(&place)))
        };
        let tempering = Tempering::new(target, &inspect, &mut stream(seed, Purpose::Tempering, 0))?;

        let room = (KEPT_COORDINATES / (GROUPS * Batch::CAPACITY * dim)).clamp(8, RECORDED);
        let wanted = draws.map_or(room, |draws| draws.div_ceil((GROUPS * Batch::CAPACITY) as u64) as usize);
        let (rounds, batches) = (wanted.div_ceil(room), (tempering.temperatures() / 3).clamp(4, 8).min(wanted));
        let records = (wanted.div_ceil(rounds) + batches / 2) / batches;
        let (kept, groups, members, warnings) = (Vec::new(), Vec::new(), Memo::default(), Vec::new());
        let mut ensemble = Self { tempering, space, seed, batches, records, rounds, kept, groups, members, warnings };
        let of_group = |group: usize| {
            let summary = |draws: &Draws| Summary { log_total: draws.log_z, moments: moments_of(&draws.batches) };
            let first = ensemble.draw(group, 0);
            let add = |all: Summary, round: usize| Summary::pooled([all, summary(&ensemble.draw(group, round))].iter());
            let all = (1..rounds).fold(summary(&first), add);
            (Arc::new(first), all)
        };
        (ensemble.kept, ensemble.groups) = (0..GROUPS).into_par_iter().with_max_len(1).map(of_group).unzip();
        ensemble.warnings = ensemble.check()?;
        ensemble.check_poles()?;
        ensemble.warnings.extend(population.seems_to_have_pole().then(|| message!(
"the density seems to have a pole, and sampling cannot tell whether its integral or any variance is finite"; "check the powers of its terms")));
        Ok(ensemble)
    }

    fn draw(&self, group: usize, round: usize) -> Draws {
        let rng = &mut stream(self.seed, Purpose::Tempering, 1 + (round * GROUPS + group) as u64);
        let (log_z, mut particles) = self.tempering.population(self.batches, rng);
        let mut batches = Vec::with_capacity(self.batches * self.records);
        for record in 0..self.records {
            if record > 0 {
                self.tempering.advance(&mut particles, rng);
            }
            batches.extend(particles.iter().map(|some| uncovered(&*self.space, some.x.clone())));
        }
        Draws { log_z, batches }
    }

    pub fn draws(&self, group: usize, round: usize) -> Arc<Draws> {
        if round == 0 { self.kept[group].clone() } else { Arc::new(self.draw(group, round)) }
    }

    /// The number of draws.
    pub fn len(&self) -> usize {
        GROUPS * self.rounds * self.records * self.batches * Batch::CAPACITY
    }

    /// Refuses populations that disagree too much for their spread to be an error, and warns of less.
    fn check(&self) -> Result<Vec<Message>> {
        let log_z = self.log_z(None);
        let weights: Vec<f64> = self.estimates().iter().map(|estimate| (estimate - log_z).exp()).collect();
        let (effective, (mean, covariance)) =
            (effective_size(GROUPS as f64, dot(&weights, &weights)), self.moments(None));
        let more = Flag::Draws.given("raise");
        if !(rules::AGREEING_GROUPS.0..).contains(&effective) {
            distrust!("the sampler's {GROUPS} independent runs disagree: a few hold nearly all of Z, so most have missed a mode or a tail"; more);
        }
        let (transforms, some) = (&self.tempering.target().transforms, &self.kept[0].batches);
        let has_faces = !self.space.faces().is_empty();
        let at_end = |axis: usize| {
            let is_at_end = |x: f64| if has_faces { x < 1e-280 } else { transforms[axis].is_at_end(x) };
            some.iter().flat_map(|batch| batch.row(axis)).filter(|&&x| is_at_end(x)).count()
        };
        if let Some(axis) = (0..mean.len()).find(|&axis| 1000 * at_end(axis) > some.len() * Batch::CAPACITY) {
            distrust!("much of the mass of {} lies too near an end of its support for double precision", variable_name(mean.len(), axis); "write the density in its logarithm or its logit");
        }
        // Of all but the farthest group, as one draw from a heavy tail can move a mean that far.
        let between = |axis: usize| {
            let mut gaps: Vec<f64> =
                self.groups.iter().map(|group| (group.moments.0[axis] - mean[axis]).powi(2)).collect();
            gaps.sort_by(f64::total_cmp);
            gaps[GROUPS * 2 / 3] / covariance[(axis, axis)]
        };
        let subject = match (0..mean.len()).find(|&axis| between(axis) > rules::BETWEEN_POPULATIONS) {
            Some(axis) => Some(format!("the mean of {}", variable_name(mean.len(), axis))),
            None => (effective < rules::AGREEING_GROUPS.1).then(|| "log Z".into()),
        };
        let warning = |subject: String| message!("the sampler's independent runs disagree on {subject}, as when it is hard to weigh the modes, so the errors are rough"; more);
        Ok(subject.map(warning).into_iter().collect())
    }

    /// No path is followed into a pole on a space without ends. If its mass is unbounded, the draws pile up within rounding of it.
    fn check_poles(&self) -> Result<()> {
        let Some(cover) = self.space.cover().filter(|_| self.space.is_continuous() && self.space.ends().is_none())
        else {
            return Ok(());
        };
        let (target, rng) = (self.tempering.target(), &mut stream(self.seed, Purpose::Calibration, 0));
        let drawn = Vec::from_iter(self.kept.iter().map(|draws| cover.lift(&draws.batches[0], rng)));
        let mut nudged = drawn.clone();
        for (batch, axis) in (0..GROUPS).flat_map(|batch| (0..target.dim()).map(move |axis| (batch, axis))) {
            nudged[batch].row_mut(axis).iter_mut().for_each(|y| *y += rng.random_range(-NUDGE..NUDGE));
        }
        let [before, after] = [drawn, nudged].map(|y| target.log_densities(&Vec::from_iter(&y)));
        if 100 * before.iter().zip(after).filter(|(before, after)| (*before - after).abs() > 0.5).count() > before.len()
        {
            distrust!("much of the mass lies at a pole of the density, which may not integrate"; "check the powers of its terms");
        }
        Ok(())
    }

    /// Each group's estimate of log Z.
    pub fn estimates(&self) -> Vec<f64> {
        self.groups.iter().map(|group| group.log_total - (self.rounds as f64).ln()).collect()
    }

    pub fn log_z(&self, without: Option<usize>) -> f64 {
        log_mean(&self.estimates(), without)
    }

    /// One standard error.
    pub fn log_z_error(&self) -> f64 {
        jackknife::error(self.log_z(None), &Vec::from_iter((0..GROUPS).map(|group| self.log_z(Some(group)))), false)
    }

    pub fn moments(&self, without: Option<usize>) -> MeanAndCovariance {
        let others = self.groups.iter().enumerate().filter(|(group, _)| Some(*group) != without);
        Summary::pooled(others.map(|(_, group)| group)).moments
    }

    /// log Z at the `other` parameters of the model that is sampled at its `own`. It weights the kept draws, unless too few count.
    pub fn member_log_z(&self, own: &Population, other: &Population, without: Option<usize>) -> Result<f64> {
        let (estimates, is_reweighted) =
            self.members.get(other.theta().iter().map(|value| value.to_bits()).collect(), || {
                let of_group = |draws: &Arc<Draws>| {
                    let [own, other] = [own, other].map(|population| {
                        let mut values = vec![0.0; draws.batches.len() * Batch::CAPACITY];
                        population.log_values(&Vec::from_iter(&draws.batches), &mut values);
                        values
                    });
                    let logs: Vec<f64> =
                        own.iter().zip(other).map(|(own, other)| (other - own).max(f64::NEG_INFINITY)).collect();
                    let weight = draws.log_z - (logs.len() as f64).ln();
                    [log_sum(&logs) + weight, log_sum(&Vec::from_iter(logs.iter().map(|log| 2.0 * log))) + 2.0 * weight]
                        .into()
                };
                let (sums, squares): (Vec<f64>, Vec<f64>) = self.kept.par_iter().map(of_group).unzip();
                let is_sound = 2.0 * log_sum(&sums) - log_sum(&squares) > rules::REWEIGHTED_DRAWS.ln();
                match is_sound && other.escape_from(&self.kept[0].batches).is_none() {
                    true => Ok((sums, true)),
                    false => Ok((other.drawn()?.map_or(sums, |drawn| drawn.ensemble.estimates()), false)),
                }
            })?;
        let of_kept: Vec<f64> = self.kept.iter().map(|draws| draws.log_z).collect();
        let shift = if is_reweighted { self.log_z(without) - log_mean(&of_kept, without) } else { 0.0 };
        Ok(log_mean(&estimates, without) + shift)
    }

    /// Some kept draws of each group, with their probabilities.
    pub fn some_draws(&self, batches: usize) -> (Vec<Batch>, Vec<f64>) {
        let last = |draws: &'_ Arc<Draws>| draws.batches.iter().rev().take(batches).cloned().collect::<Vec<_>>();
        let (points, total): (Vec<Batch>, f64) = (
            self.kept.iter().flat_map(last).collect(),
            log_sum(&Vec::from_iter(self.kept.iter().map(|draws| draws.log_z))),
        );
        let each = points.len() / GROUPS * Batch::CAPACITY;
        (points, self.kept.iter().flat_map(|draws| vec![(draws.log_z - total).exp() / each as f64; each]).collect())
    }

    /// Draws that are independent of each other, given the kept ones: each picks one of those, and moves on from it.
    pub fn sample(&self, rng: &mut Generator, points: &mut Batch) {
        let (log_z, dim) = (self.log_z(None), self.kept[0].batches[0].rows());
        let shares = running_sums(self.kept.iter().map(|draws| (draws.log_z - log_z).exp()));
        let (mut starts, mut x) = (Batch::new(dim, Batch::CAPACITY), vec![0.0; dim]);
        for lane in 0..Batch::CAPACITY {
            let batches = &self.kept[pick(rng, &shares)].batches;
            batches[rng.random_range(0..batches.len())].point(rng.random_range(0..Batch::CAPACITY), &mut x);
            starts.set_point(lane, &x);
        }
        let starts = match self.space.cover() {
            Some(cover) => cover.lift(&starts, rng),
            None => starts,
        };
        let (moved, len) = (uncovered(&*self.space, self.tempering.refreshed(starts, rng)), points.len());
        (0..dim).for_each(|axis| points.row_mut(axis).copy_from_slice(&moved.row(axis)[..len]));
    }
}

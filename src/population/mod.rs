//! A model at fixed parameters as a distribution: its normaliser, its moments and its sampler.
//!
//! Each comes from the model where it has a closed form, and is computed once otherwise.

pub mod carrier;
pub mod conditional;
pub mod contrast;
mod divergence;
pub mod ensemble;
mod escape;
pub mod frozen;
pub mod matched_noise;
mod member;
mod moments;
pub mod product_grid;
mod row_noise;
mod ruled;
mod sampled;

use crate::density::grid::{Grid, Integrand, Total};
use crate::density::mass_map::MassMap;
use crate::density::mode_search::{Landscape, does_not_integrate, find_modes};
use crate::density::tail_paths::{self, Path, Reading};
use crate::density::{self, LogDensity, Sampler, sampled_mass_floor};
use crate::error::{Result, distrust, refuse};
use crate::expression::Outputs;
use crate::limits;
use crate::message::{Action, Flag};
use crate::model::{Model, responses};
use crate::numeric::batch::{Batch, Row};
use crate::numeric::elementary::{exp, times};
use crate::numeric::linear::all_finite;
use crate::numeric::memo::{Lazy, Memo};
use crate::numeric::random::{Purpose, stream};
use crate::numeric::vector::{add_constant, sum};
use crate::sample::MeanAndCovariance;
use crate::space::empty_domain;
use ensemble::{Effort, Ensemble};
use frozen::Frozen;
use multiversion::multiversion;
use nalgebra::DVector;
use product_grid::{Evaluated, ProductGrids};
use ruled::Ruled;
use sampled::Drawn;
use std::sync::{Arc, OnceLock};

#[derive(Debug, Clone)]
pub struct Normalizer {
    pub log_z: f64,
    /// E[ψ⁰], the gradient of log Z, unless it diverges.
    pub mean_score: Option<DVector<f64>>,
    /// The relative error of Z: a bound, or one standard error if it was sampled.
    pub error: f64,
}

pub struct Population {
    pub model: Arc<dyn Model>,
    theta: OnceLock<Vec<f64>>,
    /// Whether θ is the model's own, for which alone its sampler and moments hold.
    at_truth: bool,
    /// What it may spend on drawing from itself, if it is too large to integrate. A fit spends nothing.
    effort: Option<Effort>,
    /// Draws that it has from another.
    drawn: Option<Drawn>,
    ensemble: Lazy<Result<Arc<Ensemble>>>,
    grids: ProductGrids,
    /// Whether a power of the squared score has a mean, by a key of the asker's.
    pub has_moment: Memo<(u8, u64), bool>,
    ruled: Lazy<Option<Ruled>>,
    survey: Lazy<Result<Survey>>,
    normalizer: Lazy<Result<Normalizer>>,
    has_variance: Lazy<Result<bool>>,
    moments: Lazy<Result<MeanAndCovariance>>,
    sampler: Lazy<Result<Arc<Sampler>>>,
}

/// Real variables up to which a model with costly calls is integrated for its log Z alone.
const COSTLY_DIM: usize = 2;

/// Where the mass lies, and the paths on which it could escape.
#[derive(Clone)]
pub struct Survey {
    pub mass_map: Arc<MassMap>,
    pub paths: Arc<[Arc<Path>]>,
}

/// Writes functions of the points and their scores, one row each.
type Statistics<'a> = dyn Fn(&Batch, &Batch, &mut Batch) + Sync + 'a;

/// The log of a function of a point and its score.
type LogFunction = dyn Fn(&[f64], &[f64]) -> f64;

impl Population {
    /// The model at `theta`, or at θ*.
    pub fn new(model: Arc<dyn Model>, theta: Option<Vec<f64>>) -> Arc<Self> {
        Arc::new(Self::of(model, theta))
    }

    fn of(model: Arc<dyn Model>, theta: Option<Vec<f64>>) -> Self {
        Self {
            model,
            at_truth: theta.is_none(),
            theta: theta.map_or_else(OnceLock::new, OnceLock::from),
            effort: None,
            drawn: None,
            ensemble: Lazy::default(),
            grids: ProductGrids::default(),
            has_moment: Memo::default(),
            ruled: Lazy::default(),
            survey: Lazy::default(),
            normalizer: Lazy::default(),
            has_variance: Lazy::default(),
            moments: Lazy::default(),
            sampler: Lazy::default(),
        }
    }

    /// The model at `theta`, with its closed forms there if it has any.
    pub fn at(model: &Arc<dyn Model>, theta: Vec<f64>) -> Result<Arc<Self>> {
        Ok(match model.capabilities().member(&theta)? {
            Some(member) => Self::new(member, None),
            None => Self::new(model.clone(), Some(theta)),
        })
    }

    pub fn theta(&self) -> &[f64] {
        self.theta.get_or_init(|| self.model.parameters())
    }

    pub fn dim(&self) -> usize {
        self.model.dim()
    }

    /// Whether it has finitely many states.
    pub fn is_finite(&self) -> bool {
        self.model.space().is_finite()
    }

    /// Whether its space has ends, between which it has a map of its mass.
    pub fn is_mapped(&self) -> bool {
        self.model.space().ends().is_some()
    }

    /// Whether the adaptive grid can integrate over this model's points.
    pub fn fits_grid(&self) -> bool {
        self.dim() <= limits::QUADRATURE_DIM && self.is_mapped()
    }

    /// Whether quadrature is cheap enough to check each fit.
    pub fn checks_fits(&self) -> bool {
        self.fits_grid() && !self.model.has_costly_calls()
    }

    /// Refuses a model too large for full matrices, or one that contradicts itself.
    pub fn check_size(&self) -> Result<()> {
        self.model.capabilities().check_size()?;
        limits::count("the dimension", self.dim() as u64, 1..=limits::TRACE_DIM as u64)?;
        limits::count("the number of parameters", self.theta().len() as u64, 0..=limits::PARAMETERS as u64)?;
        if self.model.covariates() >= self.dim() {
            refuse!("the model has {} coordinates, and {} covariates among them", self.dim(), self.model.covariates(); "leave one for the response");
        }
        if !self.is_mapped() {
            self.model.space().check(responses(&*self.model))?;
        }
        if self.model.parameter_names().len() != self.theta().len() {
            refuse!(
                "the model has {} parameters but another number of names", self.theta().len(); "give one name each"
            );
        }
        Ok(())
    }

    /// log p⁰ of each point. Where a formula has lost every digit it is −∞, and an integral counts that as error.
    pub fn log_unnormalized(&self, points: &Batch, values: &mut [f64]) {
        let errors = &mut Row::zeros()[..points.len()];
        self.evaluate(points, values, None, errors);
        let lost = values.iter_mut().zip(errors).filter(|(value, error)| **error > 1.0 + 0.25 * value.abs());
        lost.for_each(|(value, _)| *value = f64::NEG_INFINITY);
    }

    /// log p⁰ and any scores, with a bound on their error where the model knows one.
    pub fn evaluate(&self, points: &Batch, values: &mut [f64], scores: Option<&mut Batch>, errors: &mut [f64]) {
        if let Some(careful) = self.model.capabilities().careful() {
            return careful.evaluate(self.theta(), points, Outputs { values, scores, errors: Some(errors) });
        }
        match scores {
            Some(scores) => self.model.log_density_batch(self.theta(), points, values, scores),
            None if self.model.capabilities().combine_scores(self.theta(), points, values) => {}
            None => self.model.log_density_batch(
                self.theta(),
                points,
                values,
                &mut Batch::new(self.theta().len(), points.len()),
            ),
        }
        errors.fill(0.0);
    }

    pub fn mass_map(&self) -> Result<Arc<MassMap>> {
        Ok(self.survey()?.mass_map)
    }

    pub fn survey(&self) -> Result<Survey> {
        self.survey.get((), || {
            let (dim, space) = (self.dim(), self.model.space());
            let margin = if space.is_lattice() { 0.5 } else { 0.0 };
            let support: Vec<_> =
                space.ends().iter().flatten().map(|(low, high)| (low - margin, high + margin)).collect();
            if support.len() != dim || !support.iter().all(|(low, high)| low < high) {
                return Err(empty_domain(dim));
            }
            if let Some(drawn) = self.drawn()? {
                return self.surveyed(self.outline_of(&drawn, support));
            }
            let term = |index: usize| {
                move |points: &Batch, values: &mut [f64]| {
                    self.model
                        .capabilities()
                        .careful()
                        .inspect(|careful| careful.evaluate_term(index, self.theta(), points, values));
                }
            };
            let careful = self.model.capabilities().careful();
            let terms: Vec<_> = (0..careful.map_or(0, |careful| careful.term_count())).map(term).collect();
            let mass_map = find_modes(Landscape {
                density: &|points, values| self.log_unnormalized(points, values),
                terms: &terms.iter().map(|term| term as &LogDensity).collect::<Vec<_>>(),
                support,
                marks: (0..dim).map(|axis| self.model.landmarks(self.theta(), axis)).collect(),
                lattice: space.is_lattice(),
                exact: careful.is_some(),
                has_joint_poles: dim > 1
                    && !space.is_lattice()
                    && careful.is_none_or(|careful| careful.has_joint_poles()),
            })?;
            self.surveyed(mass_map)
        })
    }

    fn surveyed(&self, mass_map: MassMap) -> Result<Survey> {
        let paths: Arc<[_]> = tail_paths::paths(&mass_map, self.theta().len()).into_iter().map(Arc::new).collect();
        match self.escape(&paths, None) {
            Some(place) => Err(does_not_integrate(&place)),
            None => Ok(Survey { mass_map: Arc::new(mass_map), paths }),
        }
    }

    /// The ways on which mass could escape.
    pub fn paths(&self) -> Result<Arc<[Arc<Path>]>> {
        if self.is_mapped() {
            Ok(self.survey()?.paths)
        } else {
            Ok(self.model.space().faces().into_iter().map(Arc::new).collect())
        }
    }

    /// Where the mass diverges, on a space without ends.
    fn escape_at_faces(&self) -> Option<String> {
        self.escape(&Vec::from_iter(self.model.space().faces().into_iter().map(Arc::new)), None)
    }

    fn has_mean(&self, function: &LogFunction) -> Result<bool> {
        Ok(self.escape(&self.paths()?, Some(function)).is_none())
    }

    /// Where the mass diverges, or the mean of a function.
    fn escape(&self, paths: &[Arc<Path>], function: Option<&LogFunction>) -> Option<String> {
        let (mut x, mut score) = (vec![0.0; self.dim()], vec![0.0; self.theta().len()]);
        let (mut scores, [values, errors]) = (Batch::new(score.len(), 0), &mut [Row::zeros(); 2]);
        let found = paths.iter().find(|path| {
            let len = path.points.len();
            scores.resize(len);
            self.evaluate(&path.points, &mut values[..len], function.and(Some(&mut scores)), &mut errors[..len]);
            let read = |index: usize| {
                let log_factor = function.map_or(0.0, |function| {
                    path.points.point(index, &mut x);
                    scores.point(index, &mut score);
                    function(&x, &score)
                });
                let log_density = values[index];
                Reading {
                    log_density,
                    log_value: log_density + log_factor,
                    magnitude: log_density.abs(),
                    error: errors[index],
                }
            };
            path.diverges(&(0..len).map(read).collect::<Vec<_>>())
        });
        found.map(|path| path.place.clone())
    }

    /// The integrals of p⁰·e^−offset times 1 and times `count` statistics, and that offset.
    fn integrate(&self, count: usize, statistics: &Statistics) -> Result<(Vec<Total>, f64)> {
        let integrand = |offset: f64| -> Integrand {
            let (mut scores, mut plain) = (Batch::new(self.theta().len(), 0), Batch::new(count, 0));
            Box::new(move |points, log_weights, values| {
                scores.resize(points.len());
                plain.resize(points.len());
                let [log_densities, errors] = &mut [Row::zeros(); 2];
                let (log_densities, errors) = (&mut log_densities[..points.len()], &mut errors[..points.len()]);
                self.evaluate(points, log_densities, Some(&mut scores), errors);
                statistics(points, &scores, &mut plain);
                to_masses(log_densities, offset, log_weights);
                values.row_mut(0).copy_from_slice(log_densities);
                (0..count).for_each(|k| weigh_statistic(values.row_mut(k + 1), log_densities, plain.row(k)));
                values.row_mut(count + 1).copy_from_slice(errors);
            })
        };
        let density = |points: &Batch, values: &mut [f64]| self.log_unnormalized(points, values);
        if self.is_mapped() {
            let mass_map = self.mass_map()?;
            let add_up = |nodes: &Evaluated| {
                let (mut sums, mut sizes, mut plain) =
                    (vec![0.0; count + 1], vec![0.0; count + 1], Batch::new(count + 1, 0));
                for (index, (points, scores)) in nodes.points.iter().zip(&nodes.scores).enumerate() {
                    let [masses, terms] = &mut [Row::zeros(); 2];
                    let (first, masses, terms) =
                        (index * Batch::CAPACITY, &mut masses[..points.len()], &mut terms[..points.len()]);
                    masses.copy_from_slice(&nodes.log_densities[first..][..points.len()]);
                    to_masses(masses, mass_map.log_mass, &nodes.log_weights[first..]);
                    plain.resize(points.len());
                    statistics(points, scores, &mut plain);
                    plain.row_mut(count).fill(1.0);
                    for (k, row) in [count].into_iter().chain(0..count).enumerate() {
                        weigh_statistic(terms, masses, plain.row(row));
                        sums[k] += sum(terms);
                        terms.iter_mut().for_each(|term| *term = term.abs());
                        sizes[k] += sum(terms);
                    }
                }
                all_finite(&sizes).then_some((sums, sizes))
            };
            if let Some(totals) = self.on_product_grid(&[], false, &add_up) {
                return Ok((totals, mass_map.log_mass));
            }
            let integrand = || integrand(mass_map.log_mass);
            let grid = Grid {
                mass_map: &mass_map,
                ridges: &[&density],
                dominated: true,
                count: count + 1,
                integrand: &integrand,
                rough: false,
            };
            return Ok((grid.integrate(), mass_map.log_mass));
        }
        self.integrate_by_rule(count, &integrand)
    }

    pub fn normalizer(&self) -> Result<Normalizer> {
        self.normalizer.get((), || {
            if let Some((log_z, gradient)) = self.model.log_normalizer(self.theta()) {
                if gradient.len() != self.theta().len() {
                    refuse!(
                        "the gradient of the model's log_normalizer needs one entry for each parameter";
                        "correct its length"
                    );
                }
                return Ok(Normalizer { log_z, mean_score: Some(DVector::from_vec(gradient)), error: 0.0 });
            }
            if let Some(place) = self.escape_at_faces() { return Err(does_not_integrate(&place)); }
if let Some(drawn) = self.drawn()? {
return self.sampled_normalizer(&drawn);
}
if self.is_mapped() && !self.fits_grid() {
                refuse!("asym cannot normalise this model above {} dimensions", limits::QUADRATURE_DIM; Action::Implement("log_normalizer").after("implement"), Flag::Data.given("give observations with"), "a table");
            }
            let is_joint = self.fits_grid() && self.dim() > 1;
            if is_joint && let Some(place) = self.escape_from_mode(&self.mass_map()?.modes[0]) {
                return Err(does_not_integrate(&place));
            }
            let exists = self.has_mean(&|_, score| log_largest(score))?;
            let count = if exists { self.theta().len() } else { 0 };
            let copy = |_: &Batch, scores: &Batch, out: &mut Batch| (0..count).for_each(|k| out.row_mut(k).copy_from_slice(scores.row(k)));
            let (totals, offset) = self.integrate(count, &copy)?;
            let (mass, error) = (totals[0].value, totals[0].bound() / totals[0].value);
            if !(0.0..1e-2).contains(&error) {
                distrust!(
                    "the integral of the density does not converge, so it may not integrate or be too irregular for quadrature";
                    "check its tails and its poles, and whether it is written so that its digits cancel"
                );
            }
            if is_joint && !self.mass_map()?.lattice {
                let floor = sampled_mass_floor(&*self.mass_map()?, &|points, values| self.log_unnormalized(points, values));
                if floor > mass * (1.0 + error) {
                    distrust!(
                        "the density has mass that the quadrature does not find: sampling gives at least {:.3} times as much", floor / mass;
                        "write a mixture as a sum of its terms, so that each mode is found"
                    );
                }
            }
            let mean_score = DVector::from_iterator(count, totals[1..].iter().map(|total| total.value / mass));
            let mean_score = Some(mean_score).filter(|mean| exists && all_finite(mean));
            Ok(Normalizer { log_z: offset + mass.ln(), mean_score, error: error + 4.0 * f64::EPSILON * offset.abs() })
        })
    }

    /// log Z, where the model or asym can compute it.
    pub fn known_log_z(&self) -> Option<f64> {
        let known = self.model.capabilities().log_z(self.theta());
        let computed = || match self.model.has_costly_calls() {
            false => self.normalizer().ok(),
            true if !self.is_mapped() || self.dim() <= COSTLY_DIM => {
                Self::new(Frozen::model(&self.model, self.theta(), &[]), None).normalizer().ok()
            }
            true => None,
        };
        known.or_else(|| Some(computed()?.log_z)).filter(|log_z| log_z.is_finite())
    }

    pub fn sampler(self: &Arc<Self>) -> Result<Arc<Sampler>> {
        self.sampler.get((), || {
            let model = self.model.clone();
            if self.at_truth && model.sample(&mut stream(0, Purpose::Calibration, 2), &mut Batch::new(self.dim(), 1)) {
                return Ok(Arc::new(move |rng, points| _ = model.sample(rng, points)));
            }
            if let Some(Drawn { ensemble, .. }) = self.drawn()? {
                return Ok(Arc::new(move |rng, points| ensemble.sample(rng, points)));
            }
            if self.is_mapped() && !self.fits_grid() {
                refuse!(
                    "above {} dimensions a model must have its own sampler", limits::QUADRATURE_DIM;
                    "without one, export samples as a table"
                );
            }
            // The sampler is stored in `self`, so it may not hold on to `self`.
            let (copy, log_z) = (Self::new(model, Some(self.theta().to_vec())), self.normalizer()?.log_z);
            let density = move |points: &Batch, values: &mut [f64]| {
                copy.log_unnormalized(points, values);
                add_constant(values, -log_z);
            };
            if self.is_mapped() {
                density::sampler(&*self.mass_map()?, Arc::new(density))
            } else {
                Ok(self.ruled()?.rule.sampler(Arc::new(density)))
            }
        })
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn to_masses(log_densities: &mut [f64], offset: f64, log_weights: &[f64]) {
    for (value, log_weight) in log_densities.iter_mut().zip(log_weights) {
        // `max` turns NaN, an overflow far out, into zero.
        *value = exp(*value - offset + log_weight).max(0.0);
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn weigh_statistic(out: &mut [f64], masses: &[f64], statistic: &[f64]) {
    for ((out, &mass), &value) in out.iter_mut().zip(masses).zip(statistic) {
        // A score that overflows near a pole says that the grid can go no nearer.
        *out = if times(mass, value).is_infinite() { f64::NAN } else { times(mass, value) };
    }
}

/// ln max |vᵢ|.
pub fn log_largest(values: &[f64]) -> f64 {
    values.iter().fold(f64::MIN_POSITIVE, |largest, value| value.abs().max(largest)).ln()
}

//! A model at fixed parameters as a distribution: its normaliser, its moments and its sampler.
//!
//! Each comes from the model where it has a closed form, and is computed once otherwise.

pub mod contrast;
pub mod matched_noise;
mod member;

use crate::density::grid::{Grid, Integrand, Total};
use crate::density::mass_map::MassMap;
use crate::density::mode_search::{does_not_integrate, find_modes};
use crate::density::tail_paths::{self, Reading};
use crate::density::{Sampler, rejection, states};
use crate::error::{Result, distrust, refuse};
use crate::limits;
use crate::model::{Domain, Model};
use crate::numeric::batch::Batch;
use crate::numeric::elementary::times;
use crate::numeric::memo::Lazy;
use crate::numeric::random::{Purpose, stream};
use crate::numeric::vector::{add_constant, multiply, sum};
use crate::sample::{MeanAndCovariance, moments_of};
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;
use std::sync::{Arc, OnceLock};

/// Draws behind the noise's moments, for a model too large to integrate.
const MOMENT_BATCHES: usize = 4000;

#[derive(Debug, Clone)]
pub struct Normalizer {
    pub log_z: f64,
    /// E[ψ⁰], the gradient of log Z, unless it diverges.
    pub mean_score: Option<DVector<f64>>,
    /// The relative error of Z.
    pub error: f64,
}

pub struct Population {
    pub model: Arc<dyn Model>,
    theta: OnceLock<Vec<f64>>,
    /// Whether θ is the model's own, for which alone its sampler and moments hold.
    at_truth: bool,
    mass_map: Lazy<Result<Arc<MassMap>>>,
    normalizer: Lazy<Result<Normalizer>>,
    moments: Lazy<Result<MeanAndCovariance>>,
    sampler: Lazy<Result<Arc<Sampler>>>,
}

/// Writes functions of the points and their scores, one row each.
type Statistics<'a> = dyn Fn(&Batch, &Batch, &mut Batch) + Sync + 'a;

impl Population {
    /// The model at `theta`, or at θ*.
    pub fn new(model: Arc<dyn Model>, theta: Option<Vec<f64>>) -> Arc<Self> {
        Arc::new(Self {
            model,
            at_truth: theta.is_none(),
            theta: theta.map_or_else(OnceLock::new, OnceLock::from),
            mass_map: Lazy::default(),
            normalizer: Lazy::default(),
            moments: Lazy::default(),
            sampler: Lazy::default(),
        })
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

    pub fn is_binary(&self) -> bool {
        self.model.domain() == Domain::Binary
    }

    /// Whether the adaptive grid can integrate over this model's points.
    pub fn fits_grid(&self) -> bool {
        !self.is_binary() && self.dim() <= limits::QUADRATURE_DIM
    }

    /// Refuses a model too large for full matrices, or one that contradicts itself.
    pub fn check_size(&self) -> Result<()> {
        self.model.capabilities().check_size()?;
        limits::count("the dimension", self.dim() as u64, 1..=limits::TRACE_DIM as u64)?;
        limits::count("the number of parameters", self.theta().len() as u64, 0..=limits::PARAMETERS as u64)?;
        if self.model.parameter_names().len() != self.theta().len() {
            refuse!("the model has {} parameters but another number of names; give one name each", self.theta().len());
        }
        Ok(())
    }

    /// log p⁰ of each point.
    pub fn log_unnormalized(&self, points: &Batch, values: &mut [f64]) {
        self.model.log_density_batch(self.theta(), points, values, &mut Batch::new(self.theta().len(), points.len()));
    }

    pub fn mass_map(&self) -> Result<Arc<MassMap>> {
        self.mass_map.get((), || {
            let dim = self.dim();
            let support = match self.model.domain() {
                Domain::Intervals(ends) if ends.len() == dim && ends.iter().all(|(low, high)| low < high) => ends,
                Domain::Real => vec![(f64::NEG_INFINITY, f64::INFINITY); dim],
                _ => refuse!("the model's domain needs one interval, low before high, for each of {dim} coordinates"),
            };
            let marks = (0..dim).map(|axis| self.model.landmarks(self.theta(), axis)).collect();
            let mass_map = find_modes(&|points, values| self.log_unnormalized(points, values), support, marks)?;
            match self.escape(&mass_map, |_, _| 0.0) {
                Some(place) => Err(does_not_integrate(&place)),
                None => Ok(Arc::new(mass_map)),
            }
        })
    }

    /// Where the mean of a function of the point and its score diverges, given its logarithm.
    fn escape(&self, mass_map: &MassMap, log_function: impl Fn(&[f64], &[f64]) -> f64) -> Option<String> {
        let (mut x, mut score) = (vec![0.0; self.dim()], vec![0.0; self.theta().len()]);
        let found = tail_paths::paths(mass_map).into_iter().find(|path| {
            let (mut values, mut scores) = (vec![0.0; path.points.len()], Batch::new(score.len(), path.points.len()));
            self.model.log_density_batch(self.theta(), &path.points, &mut values, &mut scores);
            let read = |(index, &log_density): (usize, &f64)| {
                path.points.point(index, &mut x);
                scores.point(index, &mut score);
                Reading { log_density, log_value: log_density + log_function(&x, &score), magnitude: log_density.abs() }
            };
            path.diverges(&values.iter().enumerate().map(read).collect::<Vec<_>>())
        });
        found.map(|path| path.place)
    }

    /// The integrals of p⁰·e^−offset times 1 and times `count` statistics, and that offset.
    fn integrate(&self, count: usize, statistics: &Statistics) -> Result<(Vec<Total>, f64)> {
        let integrand = |offset: f64| -> Integrand {
            let (mut scores, mut plain) = (Batch::new(self.theta().len(), 0), Batch::new(count, 0));
            Box::new(move |points, values| {
                scores.resize(points.len());
                plain.resize(points.len());
                self.model.log_density_batch(self.theta(), points, values.row_mut(0), &mut scores);
                statistics(points, &scores, &mut plain);
                for index in 0..points.len() {
                    // `max` turns NaN, an overflow far out, into zero.
                    let mass = (values.row(0)[index] - offset).exp().max(0.0);
                    values.row_mut(0)[index] = mass;
                    (0..count).for_each(|k| values.row_mut(k + 1)[index] = times(mass, plain.row(k)[index]));
                }
            })
        };
        let density = |points: &Batch, values: &mut [f64]| self.log_unnormalized(points, values);
        if !self.is_binary() {
            let mass_map = self.mass_map()?;
            let integrand = || integrand(mass_map.log_mass);
            let grid =
                Grid { mass_map: &mass_map, density: &density, count: count + 1, integrand: &integrand, rough: false };
            return Ok((grid.integrate(), mass_map.log_mass));
        }
        let dim = self.binary_dim()?;
        let offset = states::log_densities(dim, &density).into_iter().fold(f64::NEG_INFINITY, f64::max);
        let add_up = |(integrand, values): &mut (Integrand, Batch), index| {
            let points = states::batch(dim, index);
            values.resize(points.len());
            integrand(&points, values);
            (0..=count).map(|k| sum(values.row(k))).collect::<Vec<_>>()
        };
        let parts: Vec<_> = (0..states::batch_count(dim))
            .into_par_iter()
            .map_init(|| (integrand(offset), Batch::new(count + 1, 0)), add_up)
            .collect();
        let total = |k: usize| Total { value: parts.iter().map(|part| part[k]).sum(), ..Total::default() };
        Ok(((0..=count).map(total).collect(), offset))
    }

    pub fn binary_dim(&self) -> Result<usize> {
        if self.dim() > limits::BINARY_DIM {
            refuse!(
                "the model has {} units, but exact sums stop at {}; beyond that it can only be fitted to observations, with c and under independent or uniform noise",
                self.dim(),
                limits::BINARY_DIM
            );
        }
        Ok(self.dim())
    }

    pub fn normalizer(&self) -> Result<Normalizer> {
        self.normalizer.get((), || {
            if let Some((log_z, gradient)) = self.model.log_normalizer(self.theta()) {
                if gradient.len() != self.theta().len() {
                    refuse!("the gradient of the model's log_normalizer needs one entry for each parameter");
                }
                return Ok(Normalizer { log_z, mean_score: Some(DVector::from_vec(gradient)), error: 0.0 });
            }
            if !self.is_binary() && !self.fits_grid() {
                refuse!("above {} dimensions a model must give its log_normalizer; without one, export samples as a table", limits::QUADRATURE_DIM);
            }
            let exists = self.is_binary() || self.escape(&*self.mass_map()?, |_, score| log_largest(score)).is_none();
            let count = if exists { self.theta().len() } else { 0 };
            let copy = |_: &Batch, scores: &Batch, out: &mut Batch| (0..count).for_each(|k| out.row_mut(k).copy_from_slice(scores.row(k)));
            let (totals, offset) = self.integrate(count, &copy)?;
            let (mass, error) = (totals[0].value, totals[0].bound() / totals[0].value);
            if !(0.0..1e-2).contains(&error) {
                distrust!("the integral of the density does not converge; it may not integrate, or it is too irregular for quadrature");
            }
            let mean_score = DVector::from_iterator(count, totals[1..].iter().map(|total| total.value / mass));
            let mean_score = Some(mean_score).filter(|mean| exists && crate::numeric::linear::all_finite(mean));
            Ok(Normalizer { log_z: offset + mass.ln(), mean_score, error: error + 4.0 * f64::EPSILON * offset.abs() })
        })
    }

    pub fn mean_and_covariance(self: &Arc<Self>) -> Result<MeanAndCovariance> {
        self.moments.get((), || {
            if let Some(moments) = self.model.mean_and_covariance().filter(|_| self.at_truth) {
                return Ok(moments);
            }
            let dim = self.dim();
            if !self.is_binary() && !self.fits_grid() {
                let (sampler, mut rng) = (self.sampler()?, stream(0, Purpose::Calibration, 1));
                let mut draws = vec![Batch::new(dim, Batch::CAPACITY); MOMENT_BATCHES / dim + 4 * dim / Batch::CAPACITY + 1];
                draws.iter_mut().for_each(|batch| sampler(&mut rng, batch));
                return Ok(moments_of(&draws));
            }
            let origin = if self.is_binary() { vec![0.0; dim] } else { self.mass_map()?.modes[0].centre.clone() };
            if !self.is_binary() && self.escape(&*self.mass_map()?, |x, _| 2.0 * log_largest(x)).is_some() {
                refuse!("the data have no finite variance for the noise to match; give --noise gaussian:mean=M,sd=S, or --noise data");
            }
            let (totals, _) = self.integrate(dim + dim * dim, &|points, _, out| {
                let mut centred = points.clone();
                for (i, &origin) in origin.iter().enumerate() {
                    add_constant(centred.row_mut(i), -origin);
                    out.row_mut(i).copy_from_slice(centred.row(i));
                }
                (0..dim * dim).for_each(|k| multiply(out.row_mut(dim + k), centred.row(k / dim), centred.row(k % dim)));
            })?;
            if !totals.iter().all(|total| total.bound() <= 1e-3 * total.size) {
                distrust!("the variance of the data converges too slowly to compute; give --noise gaussian:mean=M,sd=S");
            }
            let mean_of = |k: usize| totals[k + 1].value / totals[0].value;
            let shift = DVector::from_fn(dim, |i, _| mean_of(i));
            let covariance = DMatrix::from_fn(dim, dim, |i, j| mean_of(dim + i * dim + j) - shift[i] * shift[j]);
            Ok((shift + DVector::from_vec(origin), covariance))
        })
    }

    pub fn sampler(self: &Arc<Self>) -> Result<Arc<Sampler>> {
        self.sampler.get((), || {
            let model = self.model.clone();
            if self.at_truth && model.sample(&mut stream(0, Purpose::Calibration, 2), &mut Batch::new(self.dim(), 1)) {
                return Ok(Arc::new(move |rng, points| _ = model.sample(rng, points)));
            }
            if self.is_binary() {
                return Ok(states::sampler(self.binary_dim()?, &|points, values| {
                    self.log_unnormalized(points, values)
                }));
            }
            if !self.fits_grid() {
                refuse!(
                    "above {} dimensions a model must have its own sampler; without one, export samples as a table",
                    limits::QUADRATURE_DIM
                );
            }
            // The sampler is stored in `self`, so it may not hold on to `self`.
            let (copy, log_z) = (Self::new(model, Some(self.theta().to_vec())), self.normalizer()?.log_z);
            let density = move |points: &Batch, values: &mut [f64]| {
                copy.log_unnormalized(points, values);
                add_constant(values, -log_z);
            };
            rejection::sampler(&*self.mass_map()?, Arc::new(density))
        })
    }
}

/// ln max |vᵢ|.
pub fn log_largest(values: &[f64]) -> f64 {
    values.iter().fold(f64::MIN_POSITIVE, |largest, value| value.abs().max(largest)).ln()
}

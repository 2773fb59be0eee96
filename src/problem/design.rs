//! Questions about the noise as a density: the best one, and its values.

use super::{Study, key};
use crate::density::LogDensity;
use crate::error::{Result, refuse};
use crate::integrate::request::Request;
use crate::integrate::verdict::existence::check_finite;
use crate::limits;
use crate::message::Flag;
use crate::noise::{Noise, NoiseSpec};
use crate::nonlinearity::Nonlinearity;
use crate::nonlinearity::weight::Weight;
use crate::numeric::batch::Batch;
use crate::population::contrast::Contrast;
use crate::population::matched_noise::Reference;
use crate::theory::covariance::ill_conditioned;
use crate::theory::noise::{BestNoise, Design, Designer};
use crate::theory::optimal_density::{OptimalDensity, OptimalNoise};
use std::sync::Arc;

/// A study's noise as a density, and the best of all.
#[derive(Clone, Copy)]
pub struct NoiseDesign<'a> {
    pub(super) study: &'a Study,
}

impl NoiseDesign<'_> {
    pub fn best_noise(&self, nonlinearity: &Nonlinearity, gamma: f64) -> Result<BestNoise> {
        let optimal =
            if self.study.has_optimal_noise() { self.study.clone() } else { self.study.noise(NoiseSpec::Optimal) };
        let design = optimal.noise_design().design(&nonlinearity.weight(gamma)?, gamma)?;
        Ok(BestNoise {
            prediction: design.split.at(gamma)?,
            normalizer: design.normalizer,
            empty_mass: design.empty_mass,
        })
    }

    pub fn noise_density(&self, nonlinearity: &Nonlinearity, gamma: f64) -> Result<Arc<dyn Noise>> {
        match self.optimal_density(nonlinearity, gamma)? {
            Some(density) => Ok(Arc::new(OptimalNoise::new(density)?)),
            None => self.plain_noise(true),
        }
    }

    pub fn log_densities(
        &self,
        nonlinearity: &Nonlinearity,
        gamma: f64,
        points: &[Vec<f64>],
    ) -> Result<Vec<(f64, f64)>> {
        let data = self.study.noise(NoiseSpec::Data).noise_design().plain_noise(false)?;
        if points.iter().any(|point| point.len() != data.dim()) {
            refuse!("every point needs {} coordinates", data.dim(); "give one for each variable");
        }
        let noise: Box<LogDensity> = match self.optimal_density(nonlinearity, gamma)? {
            Some(density) => Box::new(move |points, values| density.log_density(points, values)),
            None => {
                let noise = self.plain_noise(false)?;
                Box::new(move |points, values| noise.log_density(points, values))
            }
        };
        let evaluate = |points: &[Vec<f64>]| {
            let (batch, mut of_data, mut of_noise) =
                (Batch::of_points(points), vec![0.0; points.len()], vec![0.0; points.len()]);
            data.log_density(&batch, &mut of_data);
            noise(&batch, &mut of_noise);
            // `max` turns NaN, an overflow far out, into −∞.
            of_data
                .into_iter()
                .zip(of_noise)
                .map(|(data, noise)| (data.max(f64::NEG_INFINITY), noise.max(f64::NEG_INFINITY)))
        };
        Ok(points.chunks(Batch::CAPACITY).flat_map(evaluate).collect())
    }

    pub fn data_extent(&self) -> Result<Vec<(f64, f64)>> {
        let population = self.study.population("locate")?;
        population.check_size()?;
        let axes = 0..population.dim();
        match population.mean_and_covariance() {
            Ok((mean, covariance)) => Ok(axes.map(|i| (mean[i], covariance[(i, i)].sqrt())).collect()),
            Err(_) if population.fits_grid() => {
                let main = &population.mass_map()?.modes[0];
                Ok(axes.map(|i| (main.centre[i], 2.0 * main.factor.row(i).norm())).collect())
            }
            Err(error) => Err(error),
        }
    }

    fn plain_noise(&self, sampled: bool) -> Result<Arc<dyn Noise>> {
        let population = self.study.population("evaluate or sample")?;
        population.check_size()?;
        self.study.noise_spec().unwrap_or(NoiseSpec::Data).build(&Reference::Truth(population), sampled)
    }

    fn optimal_density(&self, nonlinearity: &Nonlinearity, gamma: f64) -> Result<Option<OptimalDensity>> {
        if !self.study.has_optimal_noise() {
            return Ok(None);
        }
        let contrast = Contrast::new(self.study.population("evaluate or sample")?.clone(), None)?;
        Ok(Some(OptimalDensity { contrast, tilt: self.design(&nonlinearity.weight(gamma)?, gamma)?.tilt.clone() }))
    }

    pub(super) fn check_designable(&self, weight: &Weight, gamma: f64) -> Result<()> {
        let remedy = match self.study.model() {
            Some(_) => Flag::Family.given("search a family instead, in noise-opt with"),
            None => Flag::Nonlin.set_to("on a table, use", "is"),
        };
        self.study.check_size()?;
        match weight {
            Weight::Power(0.0) => Ok(()),
            Weight::Logistic(beta) if *beta == gamma && self.study.normalized => {
                refuse!("no free-form optimal noise is known for nce on a normalized model"; remedy)
            }
            Weight::Logistic(beta) if *beta == gamma => match self.study.parameter_names().len() - 1 {
                count if count > limits::DESIGN_PARAMETERS => {
                    refuse!(
                        "the model has {count} parameters, but the free-form noise for nce stops at {}", limits::DESIGN_PARAMETERS; remedy
                    )
                }
                _ => Ok(()),
            },
            _ => refuse!("a free-form optimal noise is known only for is, for nce, and for nc at gamma = 1"; remedy),
        }
    }

    /// Runs `task` with a designer for this problem, whose noise must be the optimal one.
    pub(super) fn with_designer<T>(&self, task: impl FnOnce(&Designer) -> Result<T>) -> Result<T> {
        let integrator = self.study.integrator()?;
        check_finite(&integrator.tails, &Request::moments(&Weight::Logistic(1.0), self.study.normalized))?;
        let exact_fisher = self
            .study
            .model()
            .filter(|_| self.study.penalty == 0.0)
            .and_then(|model| model.capabilities().exact_fisher());
        let request = Request { rough: exact_fisher.is_some(), ..Request::unweighted() };
        let fisher = self.study.expectations().checked_expectation(request)?;
        self.study.expectations().check_identified(&fisher)?;
        let weighting = &self.study.losses().weighting(&fisher.frame)?;
        let root = weighting.root().ok_or_else(ill_conditioned)?;
        task(&Designer {
            integrator: &integrator,
            normalized: self.study.normalized,
            fisher: &fisher,
            exact_fisher,
            weighting,
            root,
            penalty: self.study.penalty,
        })
    }

    pub(super) fn design(&self, weight: &Weight, gamma: f64) -> Result<Arc<Design>> {
        self.check_designable(weight, gamma)?;
        self.study.shared.designs.get(key(weight), || {
            self.with_designer(|designer| {
                let mut design = if let Weight::Power(_) = weight {
                    designer.theorem_4()?
                } else {
                    designer.water_filling(gamma)?
                };
                design.split.warnings.extend(designer.fisher.warnings.iter().cloned());
                design.split.warnings.dedup();
                Ok(Arc::new(design))
            })
        })
    }
}

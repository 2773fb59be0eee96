//! An optimal noise as a density that can be evaluated and sampled.
//!
//! Sampling takes two steps: a draw from p_d·‖map·ψ‖, then thinning by 1 − threshold/‖map·ψ‖.

use crate::density::rejection::reject;
use crate::density::{self, Sampler};
use crate::error::{Result, distrust};
use crate::integrate::route::quadrature::noise_mass;
use crate::message::Flag;
use crate::model::capabilities::ScoreEnvelope;
use crate::noise::Noise;
use crate::noise::tilt::Tilt;
use crate::numeric::batch::Batch;
use crate::numeric::linear::uncentring;
use crate::numeric::random::{Generator, Purpose, stream};
use crate::population::contrast::{Contrast, Nodes};
use std::sync::Arc;

/// Draws that set the bound of the rejection sampler for a model of unknown form.
const BOUND_BATCHES: usize = 4000;
/// Below this share of accepted proposals, sampling would seem to hang.
const LOWEST_ACCEPTANCE: f64 = 1e-5;

/// The density alone.
#[derive(Clone)]
pub struct OptimalDensity {
    pub contrast: Contrast,
    pub tilt: Tilt,
}

pub struct OptimalNoise {
    density: OptimalDensity,
    sampler: Arc<Sampler>,
}

impl OptimalDensity {
    fn nodes(&self, points: &Batch) -> Nodes {
        let mut nodes = Nodes::new(self.contrast.centre.len());
        self.contrast.fill(points, &mut nodes);
        nodes
    }

    pub fn log_density(&self, points: &Batch, values: &mut [f64]) {
        let nodes = self.nodes(points);
        self.tilt.log_ratios(&nodes.scores, values);
        for (value, &log_data) in values.iter_mut().zip(&*nodes.log_mass) {
            *value = if log_data > f64::NEG_INFINITY { log_data - *value } else { log_data };
        }
    }

    fn norms(&self, points: &Batch, norms: &mut [f64]) {
        self.tilt.norms(&self.nodes(points).scores, norms);
    }

    /// Rejection from `propose`, which writes a bound on ‖map·ψ‖ for each point and has that bound
    /// as its density relative to the data's, with `mean_bound` as the normaliser.
    fn thinning(
        self,
        mean_bound: f64,
        propose: impl Fn(&mut Generator, &mut Batch, &mut [f64]) + Send + Sync + 'static,
    ) -> Result<Arc<Sampler>> {
        if !(LOWEST_ACCEPTANCE..).contains(&(self.tilt.factor * mean_bound).recip()) {
            distrust!(
                "the optimal noise lies too far in the data's tails to sample"; "use a smaller gamma", Flag::Family.given("a noise from")
            );
        }
        Ok(Arc::new(move |rng, points| {
            reject(rng, points, |rng, proposals, probabilities| {
                let mut bounds = [0.0; Batch::CAPACITY];
                propose(rng, proposals, &mut bounds);
                self.norms(proposals, probabilities);
                probabilities
                    .iter_mut()
                    .zip(bounds)
                    .for_each(|(probability, bound)| *probability = (*probability - self.tilt.threshold) / bound);
            });
        }))
    }

    fn grid_sampler(self) -> Result<Arc<Sampler>> {
        // The unthinned density has no holes in which the envelope could lose a sliver of mass.
        let mass_map = self.contrast.population.mass_map()?;
        let mut smooth = self.clone();
        smooth.tilt = Tilt { threshold: 0.0, factor: 1.0, ..smooth.tilt };
        let mean_norm = noise_mass(&self.contrast, &smooth.tilt)?;
        smooth.tilt.factor = mean_norm.recip();
        let draw = density::sampler(&mass_map, Arc::new(move |points, values| smooth.log_density(points, values)))?;
        let density = self.clone();
        self.thinning(mean_norm, move |rng, proposals, bounds| {
            draw(rng, proposals);
            density.norms(proposals, bounds);
        })
    }

    /// With no bound to be had, twice the largest norm in a million draws stands in for one.
    fn capped_sampler(self) -> Result<Arc<Sampler>> {
        let draw = self.contrast.population.sampler()?;
        let mut rng = stream(0, Purpose::Calibration, 3);
        let (mut points, mut norms) =
            (Batch::new(self.contrast.population.dim(), Batch::CAPACITY), [0.0; Batch::CAPACITY]);
        let mut bound = 0.0_f64;
        for _ in 0..BOUND_BATCHES {
            draw(&mut rng, &mut points);
            self.norms(&points, &mut norms);
            bound = norms.iter().fold(bound, |bound, norm| bound.max(2.0 * norm));
        }
        self.thinning(bound, move |rng, proposals, bounds| {
            draw(rng, proposals);
            bounds.fill(bound);
        })
    }
}

impl OptimalNoise {
    pub fn new(density: OptimalDensity) -> Result<Self> {
        let population = &density.contrast.population;
        let uncentred_map = &density.tilt.map * uncentring(&-&density.contrast.centre);
        let envelope = population.model.capabilities().score_envelope(&uncentred_map);
        let sampler = if let Some(ScoreEnvelope { mean_bound, propose }) = envelope {
            density.clone().thinning(mean_bound, propose)?
        } else if population.is_ruled() {
            // The noise has kinks, so it takes a finer rule than the data do.
            let (ruled, own) = (population.ruled()?, density.clone());
            let rule = population.model.space().rule(ruled.level + 2).map_or(ruled.rule, Arc::new);
            rule.sampler(Arc::new(move |points, values| own.log_density(points, values)))
        } else if population.fits_grid() {
            density.clone().grid_sampler()?
        } else {
            density.clone().capped_sampler()?
        };
        Ok(Self { density, sampler })
    }
}

impl Noise for OptimalNoise {
    fn dim(&self) -> usize {
        self.density.contrast.population.dim()
    }

    fn log_density(&self, points: &Batch, values: &mut [f64]) {
        self.density.log_density(points, values);
    }

    fn sample(&self, rng: &mut Generator, points: &mut Batch) {
        (self.sampler)(rng, points);
    }
}

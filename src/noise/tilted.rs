//! An optimal noise as a density that can be evaluated and sampled.
//!
//! Sampling takes two steps: a draw from p_d·‖map·ψ‖, then thinning by 1 − threshold/‖map·ψ‖.

use super::Noise;
use super::tilt::Tilt;
use crate::error::{Result, distrust};
use crate::integrate::contrast::Contrast;
use crate::integrate::request::Nodes;
use crate::model::{Ica, Model, downcast};
use crate::numeric::batch::Batch;
use crate::numeric::linear::uncentring;
use crate::numeric::random::{Generator, Purpose, pick, running_sums, stream};
use crate::numeric::vector::transform;
use crate::space::cells::{self, reject};
use crate::space::{Sampler, states};
use std::sync::Arc;

/// Draws that set the bound of the rejection sampler for a model of unknown form.
const BOUND_BATCHES: usize = 4000;
/// Below this share of accepted proposals, sampling would seem to hang.
const LOWEST_ACCEPTANCE: f64 = 1e-5;

/// The density alone.
#[derive(Clone)]
pub struct TiltedDensity {
    pub contrast: Contrast,
    pub tilt: Tilt,
}

pub struct Tilted {
    density: TiltedDensity,
    sampler: Arc<Sampler>,
}

impl TiltedDensity {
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
                "the optimal noise lies too far in the data's tails to sample; use a smaller gamma, or a noise from --family"
            );
        }
        Ok(Arc::new(move |rng, points| {
            reject(rng, points, |rng, proposals, chances| {
                let mut bounds = [0.0; Batch::CAPACITY];
                propose(rng, proposals, &mut bounds);
                self.norms(proposals, chances);
                chances
                    .iter_mut()
                    .zip(bounds)
                    .for_each(|(chance, bound)| *chance = (*chance - self.tilt.threshold) / bound);
            });
        }))
    }

    /// ‖map·ψ‖ ≤ C + Σ Cᵢⱼ|φ(sᵢ)||sⱼ| by the triangle inequality, and the data density times any one of
    /// these terms is a product of gamma laws.
    fn ica_sampler(self, ica: Ica) -> Result<Arc<Sampler>> {
        let (dim, source, mixing) = (ica.dim(), ica.source, ica.mixing.matrix().into_owned());
        let raw = &self.tilt.map * uncentring(&-&self.contrast.centre);
        let mut bounds: Vec<f64> =
            (0..dim * dim).map(|k| (raw.columns(k / dim * dim, dim) * mixing.column(k % dim)).norm()).collect();
        bounds.push(raw.column(dim * dim).norm());
        // The power of |s| that term k puts on one source.
        let power = move |k: usize, own: usize| {
            if k == dim * dim {
                0.0
            } else {
                f64::from(own == k / dim) * (source.shape - 1.0) + f64::from(own == k % dim)
            }
        };
        let log_rate = source.shape.ln() - source.shape * source.log_width;
        let term_mean = |k: usize| {
            let log_moment: f64 = (0..dim).map(|own| source.log_moment(power(k, own))).sum();
            bounds[k] * (log_moment + if k == dim * dim { 0.0 } else { log_rate }).exp()
        };
        let cumulative = running_sums((0..bounds.len()).map(term_mean));
        self.thinning(cumulative[dim * dim], move |rng, proposals, totals| {
            let mut sources = Batch::new(dim, Batch::CAPACITY);
            (0..dim).for_each(|row| source.sample(rng, sources.row_mut(row)));
            for index in 0..Batch::CAPACITY {
                let term = pick(rng, &cumulative);
                for own in (0..dim).filter(|&own| power(term, own) != 0.0) {
                    sources.row_mut(own)[index] = source.sample_tilted(rng, power(term, own));
                }
            }
            transform(proposals, &mixing, &sources);
            totals.fill(bounds[dim * dim]);
            for i in 0..dim {
                let mut slopes = sources.row(i).to_vec();
                source.descend(&mut slopes, &mut [0.0; Batch::CAPACITY]);
                for j in 0..dim {
                    for ((total, slope), s) in totals.iter_mut().zip(&slopes).zip(sources.row(j)) {
                        *total += bounds[i * dim + j] * (slope * s).abs();
                    }
                }
            }
        })
    }

    fn cell_sampler(self) -> Result<Arc<Sampler>> {
        // The unthinned density has no holes in which the envelope could lose a sliver of mass.
        let atlas = self.contrast.population.atlas()?;
        let mut smooth = self.clone();
        smooth.tilt = Tilt { threshold: 0.0, factor: 1.0, ..smooth.tilt };
        let mean_norm = crate::integrate::quadrature::noise_mass(&self.contrast, &smooth.tilt)?;
        smooth.tilt.factor = mean_norm.recip();
        let draw = cells::sampler(&atlas, Arc::new(move |points, values| smooth.log_density(points, values)))?;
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

impl Tilted {
    pub fn new(density: TiltedDensity) -> Result<Self> {
        let population = &density.contrast.population;
        let sampler = if let Some(ica) = downcast::<Ica>(&*population.model) {
            density.clone().ica_sampler(ica.clone())?
        } else if population.is_binary() {
            states::sampler(population.dim(), &|points, values| density.log_density(points, values))
        } else if population.fits_grid() {
            density.clone().cell_sampler()?
        } else {
            density.clone().capped_sampler()?
        };
        Ok(Self { density, sampler })
    }
}

impl Noise for Tilted {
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

//! Fits to samples that are drawn from a seed.

use super::cross_fit::{contrast_rows, draw_beside, draw_noise};
use super::{Data, Fit, Fitter, Scrutiny, Start};
use crate::density::Sampler;
use crate::error::Result;
use crate::noise::Noise;
use crate::numeric::batch::Batch;
use crate::numeric::random::{Generator, Purpose, stream};
use crate::sample::Rows;
use std::sync::Arc;

pub struct Simulator {
    pub fitter: Fitter,
    /// θ*, with c if it is estimated.
    pub truth: Vec<f64>,
    pub sampler: Arc<Sampler>,
    /// Unless the estimator needs none.
    pub noise: Option<Arc<dyn Noise>>,
    pub n_data: usize,
    pub n_noise: usize,
    pub start: Start,
}

impl Simulator {
    /// The data of one replicate, and the stream that goes on to draw its noise.
    pub fn data(&self, replicate: usize) -> (Vec<Batch>, Generator) {
        let mut rng = stream(self.fitter.seed, Purpose::Replicate, (self.n_data as u64) << 24 | replicate as u64);
        (draw(&*self.sampler, self.fitter.model.dim(), self.n_data, &mut rng), rng)
    }

    /// The samples depend on the seed, the size and `replicate`, not on the start.
    pub fn fit(&self, replicate: usize, scrutiny: Scrutiny) -> Result<Fit> {
        let (data, mut rng) = self.data(replicate);
        let rows = match &self.noise {
            Some(noise) => {
                let drawn = match self.fitter.model.covariates() {
                    0 => draw_noise(&**noise, self.n_noise, &mut rng),
                    _ => draw_beside(&**noise, &data, self.n_noise / self.n_data, &mut rng),
                };
                [data, drawn].map(|points| contrast_rows(points, &**noise))
            }
            None => [Rows { batches: data, offsets: vec![0.0; self.n_data], ..Rows::default() }, Rows::default()],
        };
        let truth = (self.start == Start::Truth).then_some(&self.truth[..]);
        Ok(Fit {
            truth: Some(self.truth.clone()),
            ..self.fitter.fit(Data::Simulated { rows: &rows, truth, scrutiny })?
        })
    }
}

pub fn draw(sampler: &dyn Fn(&mut Generator, &mut Batch), dim: usize, count: usize, rng: &mut Generator) -> Vec<Batch> {
    let fill = |len: usize| {
        let mut points = Batch::new(dim, len);
        sampler(rng, &mut points);
        points
    };
    Batch::lengths(count).map(fill).collect()
}

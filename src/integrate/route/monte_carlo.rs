//! Independent draws from any model, under any noise.

use super::sums::{Cursor, Points};
use crate::density::Sampler;
use crate::numeric::batch::Batch;
use crate::numeric::random::{Purpose, stream};
use crate::population::contrast::Contrast;
use crate::sample::jackknife::group_count;
use nalgebra::DVector;
use std::sync::Arc;

#[derive(Clone)]
pub struct MonteCarlo {
    pub contrast: Contrast,
    pub sampler: Arc<Sampler>,
    pub draws: u64,
    pub seed: u64,
}

impl Points for MonteCarlo {
    fn centre(&self) -> &DVector<f64> {
        &self.contrast.centre
    }

    fn groups(&self) -> usize {
        group_count(self.contrast.centre.len())
    }

    fn cursor(&self, group: usize, rough: bool) -> Cursor<'_> {
        let (group, groups) = (group as u64, self.groups() as u64);
        let draws = if rough { self.draws.min(1 << 18) } else { self.draws };
        let mut lengths = Batch::lengths((draws / groups + u64::from(group < draws % groups)) as usize);
        let mut rng = stream(self.seed, Purpose::MonteCarlo, group);
        let mut points = Batch::new(self.contrast.population.dim(), 0);
        Box::new(move |nodes| {
            let Some(len) = lengths.next() else { return false };
            points.resize(len);
            (self.sampler)(&mut rng, &mut points);
            self.contrast.fill(&points, nodes);
            nodes.log_mass.fill(0.0);
            true
        })
    }
}

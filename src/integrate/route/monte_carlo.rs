//! Independent draws from any model, under any noise.

use super::sums::{Cursor, Points, total_of};
use crate::density::Sampler;
use crate::integrate::request::Request;
use crate::numeric::batch::Batch;
use crate::numeric::factor::Factor;
use crate::numeric::gram::{Precision, suits_single};
use crate::numeric::random::{Purpose, stream};
use crate::population::contrast::Contrast;
use crate::sample::jackknife::group_count;
use nalgebra::DVector;
use std::sync::Arc;

/// Draws that show whether a sum suits single precision, in all and for each parameter, and how many times as many make that
/// trial worth its cost.
const TRIAL_DRAWS: (u64, u64) = (2048, 20);
const TRIALS_IN_ALL: u64 = 100;
/// Single precision leaves a bias of about 1e-6, which up to here is a hundredth of the sampling error.
const MOST_SINGLE_DRAWS: u64 = 100_000_000;

#[derive(Clone)]
pub struct MonteCarlo {
    pub contrast: Contrast,
    pub sampler: Arc<Sampler>,
    pub draws: u64,
    pub seed: u64,
    pub precision: Precision,
}

impl MonteCarlo {
    /// In single precision if a trial shows moderate sums, but not for a search, which needs a smooth function.
    pub fn suited_to(&self, request: &Request) -> Self {
        let last = self.centre().len();
        let draws = TRIAL_DRAWS.0.max(TRIAL_DRAWS.1 * last as u64);
        let is_moderate = || {
            let trial = Self { draws: draws * self.groups() as u64, ..self.clone() };
            let Ok(matrices) = total_of(&trial, request, 1).map(|sums| sums.average().matrices) else { return false };
            // With weights that hardly vary, 𝓐 − 𝓑 is a small difference.
            matrices[0][(last, last)].powi(2) < 0.99 * matrices[1][(last, last)]
                && matrices
                    .iter()
                    .all(|matrix| Factor::new(matrix, 0.0).is_some_and(|factor| suits_single(matrix, &factor)))
        };
        let is_worth_it = (TRIALS_IN_ALL * draws..=MOST_SINGLE_DRAWS).contains(&self.draws)
            && !request.rough
            && Precision::rough(last) == Precision::Single;
        let suits = is_worth_it && request.information_identity().is_some() && request.is_moderate() && is_moderate();
        Self { precision: if suits { Precision::Single } else { Precision::Double }, ..self.clone() }
    }
}

impl Points for MonteCarlo {
    fn centre(&self) -> &DVector<f64> {
        &self.contrast.centre
    }

    fn groups(&self) -> usize {
        group_count(self.contrast.centre.len())
    }

    fn precision(&self, _: &Request) -> Precision {
        self.precision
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

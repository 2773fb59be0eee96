//! The draws of a model that asym samples itself. Their groups are independent, and so give the error.

use super::sums::{Cursor, Points, Sums, add_up, jackknife};
use crate::error::Result;
use crate::integrate::estimate::Estimate;
use crate::integrate::request::Request;
use crate::noise::NoiseSpec;
use crate::numeric::memo::Memo;
use crate::population::contrast::Contrast;
use crate::population::ensemble::{Ensemble, GROUPS};
use crate::population::matched_noise::Reference;
use nalgebra::DVector;
use std::sync::Arc;

/// The entries of all groups' matrices that are kept. With more, the bias dwarfs what log Z and the noise add to the error.
const KEPT_ENTRIES: usize = 40_000_000;

/// The groups on which a small model's sums are differentiated. Their own noise widens the error a little.
const REFITTED_GROUPS: usize = 3;

#[derive(Clone)]
pub struct Populations {
    pub contrast: Contrast,
    noise: NoiseSpec,
    ensemble: Arc<Ensemble>,
    /// The populations of each group that are used.
    rounds: usize,
    /// For each group, the contrast that the others estimate, unless the error does not matter.
    refitted: Option<Arc<Memo<usize, Option<Contrast>>>>,
}

impl Populations {
    /// A step of a search takes only the draws that are kept.
    pub fn new(contrast: Contrast, noise: &NoiseSpec, ensemble: Arc<Ensemble>, is_search: bool) -> Self {
        let refitted = (!is_search && contrast.noise.is_some()).then(Arc::default);
        Self { contrast, noise: noise.clone(), rounds: if is_search { 1 } else { ensemble.rounds }, ensemble, refitted }
    }

    pub fn expect(&self, request: &Request) -> Result<Estimate> {
        let mut estimate = jackknife(self, request, None)?;
        estimate.warnings.extend(self.ensemble.warnings.iter().cloned());
        Ok(estimate)
    }

    fn without(&self, group: usize) -> Option<Contrast> {
        let others = self.contrast.population.without(group).ok()?;
        // That noise is a regression on the draws, which is costly and has no error to first order.
        let is_kept = matches!(self.noise, NoiseSpec::Autoregressive | NoiseSpec::Listed(_));
        let noise = if is_kept {
            self.contrast.noise.clone()
        } else {
            self.noise.build(&Reference::Truth(&others), false).ok()
        };
        Some(Contrast { noise: Some(noise?), normalizer: others.normalizer().ok()?, ..self.contrast.clone() })
    }
}

impl Points for Populations {
    fn centre(&self) -> &DVector<f64> {
        &self.contrast.centre
    }

    fn groups(&self) -> usize {
        GROUPS
    }

    fn estimates_mean(&self) -> bool {
        true
    }

    /// Measured on the kept draws of the next groups, which stand for all the others.
    fn refit(&self, request: &Request, group: usize) -> Option<(f64, Sums)> {
        let entries = GROUPS * request.kernels.len() * (self.centre().len() + 1).pow(2) / 3;
        let refitted = self.refitted.as_ref().filter(|_| !request.rough && entries <= KEPT_ENTRIES)?;
        let contrasts = [refitted.get(group, || self.without(group))?, self.contrast.clone()];
        let of_group = |contrast: &Contrast, offset: usize| {
            let other = (group + offset) % GROUPS;
            add_up(&Self { contrast: contrast.clone(), rounds: 1, ..self.clone() }, request, other..other + 1, None)
        };
        let [mut change, before] = contrasts.map(|contrast| {
            let mut sums = of_group(&contrast, 1);
            (2..=REFITTED_GROUPS)
                .filter(|_| self.centre().len() < 64)
                .for_each(|offset| sums.add_scaled(1.0, &of_group(&contrast, offset)));
            sums
        });
        change.add_scaled(-1.0, &before);
        Some(((self.ensemble.len() / GROUPS * (GROUPS - 1)) as f64 / before.mass(), change))
            .filter(|found| found.0.is_finite())
    }

    fn revisit(&self, entries: usize) -> Option<Arc<dyn Points + Send>> {
        (entries > KEPT_ENTRIES).then(|| Arc::new(self.clone()) as _)
    }

    fn cursor(&self, group: usize, rough: bool) -> Cursor<'_> {
        let log_z = self.ensemble.log_z(None);
        let populations = (0..if rough { 1 } else { self.rounds }).map(move |round| self.ensemble.draws(group, round));
        let mut batches =
            populations.flat_map(|draws| (0..draws.batches.len()).map(move |index| (draws.clone(), index)));
        Box::new(move |nodes| {
            let Some((draws, index)) = batches.next() else { return false };
            self.contrast.fill(&draws.batches[index], nodes);
            nodes.log_mass.fill(draws.log_z - log_z);
            true
        })
    }
}

//! A population that a fixed rule of its space integrates: by a sum over all states, or on a grid that is fine enough for it.

use super::Population;
use crate::density::grid::{Integrand, Total};
use crate::density::rule::Rule;
use crate::error::{Result, distrust, refuse};
use crate::message::Flag;
use crate::numeric::batch::Batch;
use crate::numeric::random::{Purpose, stream};
use crate::numeric::vector::{greatest, log_sum, sum};
use rayon::prelude::*;
use std::sync::Arc;

/// The change of log Z between two rules at which the search ends, and the most that the finest may leave.
const TOLERANCES: (f64, f64) = (1e-10, 1e-4);
/// Of the draws that stand for a density on a grid.
const BATCHES: usize = 64;

#[derive(Clone)]
pub struct Ruled {
    pub rule: Arc<Rule>,
    pub level: usize,
    /// Relative, of Z.
    error: f64,
}

impl Population {
    /// log p⁰ plus the log-weight at each node.
    pub fn log_masses(&self, rule: &Rule) -> Vec<f64> {
        rule.log_masses(&|points, values| self.log_unnormalized(points, values))
    }

    fn log_z_by(&self, rule: &Rule) -> f64 {
        log_sum(&self.log_masses(rule))
    }

    pub(super) fn settled(&self) -> Option<Ruled> {
        self.ruled.get((), || {
            let space = self.model.space();
            let mut found = Ruled { rule: Arc::new(space.rule(0)?), level: 0, error: 0.0 };
            if self.model.covariates() > 0 || self.check_size().is_err() || self.escape_at_faces().is_some() {
                return None;
            }
            if found.rule.is_finite() {
                return Some(found);
            }
            let mut log_z = self.log_z_by(&found.rule);
            while let Some(rule) =
                space.rule(found.level + 1).filter(|_| found.level == 0 || found.error > TOLERANCES.0)
            {
                let coarser = std::mem::replace(&mut log_z, self.log_z_by(&rule));
                found = Ruled { rule: Arc::new(rule), level: found.level + 1, error: (log_z - coarser).abs() };
            }
            // A density that is undefined everywhere gets its verdict from its integral.
            (found.error <= TOLERANCES.1 || !log_z.is_finite()).then_some(found)
        })
    }

    /// For a density that no rule integrates: whether it is wide, and yet grows higher on the finest rule than on the first.
    pub(super) fn seems_to_have_pole(&self) -> bool {
        let space = self.model.space();
        let heights = |rule: Rule| {
            let (points, mut values) = (rule.points(), vec![0.0; rule.size()]);
            self.log_values(&Vec::from_iter(&points), &mut values);
            values.into_iter().filter(|value| !value.is_nan()).collect::<Vec<_>>()
        };
        let finest = (1..).map_while(|level| space.rule(level)).last().filter(|_| space.faces().is_empty());
        let Some([coarse, fine]) = space.rule(0).zip(finest).map(|pair| <[Rule; 2]>::from(pair).map(heights)) else {
            return false;
        };
        let (first, last) = (greatest(&coarse), greatest(&fine));
        last > first + 1.0 && 5 * fine.iter().filter(|&&height| height > last - 40.0).count() > fine.len()
    }

    /// Whether a rule integrates it.
    pub fn is_ruled(&self) -> bool {
        self.settled().is_some()
    }

    pub fn ruled(&self) -> Result<Ruled> {
        let space = self.model.space();
        match self.settled() {
            Some(found) => Ok(found),
            None if space.rule(0).is_some() => {
                self.check_size()?;
                distrust!("the density is too narrow or too rough for asym to integrate"; Flag::Estimator.set_to("use", "nce"))
            }
            None => refuse!(
                "the model has {} variables, but exact sums stop at {}", self.dim(), space.largest_integrated();
                "leave the model unnormalized", Flag::Method.set_to("use", "auto")
            ),
        }
    }

    /// The integrals of the first `count` + 1 values of an integrand that takes an offset, and that offset.
    pub(super) fn integrate_by_rule<'a>(
        &self,
        count: usize,
        integrand: &(dyn Fn(f64) -> Integrand<'a> + Sync),
    ) -> Result<(Vec<Total>, f64)> {
        let Ruled { rule, error, .. } = self.ruled()?;
        let offset = greatest(&self.log_masses(&rule));
        let add_up = |(integrand, values): &mut (Integrand, Batch), index| {
            let (points, log_weights) = rule.batch(index);
            values.resize(points.len());
            integrand(&points, &log_weights, values);
            (0..=count).map(|k| sum(values.row(k))).collect::<Vec<_>>()
        };
        let parts: Vec<_> = (0..rule.batch_count())
            .into_par_iter()
            .with_min_len(16)
            .map_init(|| (integrand(offset), Batch::new(count + 2, 0)), add_up)
            .collect();
        let total = |k: usize| {
            let value: f64 = parts.iter().map(|part| part[k]).sum();
            Total { value, size: value.abs(), error: error * value.abs(), ..Total::default() }
        };
        Ok(((0..=count).map(total).collect(), offset))
    }

    /// The nodes of its rule, or many draws, with their probabilities.
    pub fn states(self: &Arc<Self>) -> Result<(Vec<Batch>, Vec<f64>)> {
        if let Some(drawn) = self.drawn()? {
            return Ok(drawn.ensemble.some_draws(8));
        }
        if self.is_mapped() {
            let (sampler, rng) = (self.sampler()?, &mut stream(0, Purpose::Calibration, 1));
            let mut draws = vec![Batch::new(self.dim(), Batch::CAPACITY); BATCHES];
            draws.iter_mut().for_each(|points| sampler(rng, points));
            return Ok((draws, vec![1.0 / (BATCHES * Batch::CAPACITY) as f64; BATCHES * Batch::CAPACITY]));
        }
        let (log_z, rule) = (self.normalizer()?.log_z, self.ruled()?.rule);
        Ok((rule.points(), self.log_masses(&rule).into_iter().map(|value| (value - log_z).exp()).collect()))
    }
}

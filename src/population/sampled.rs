//! A population that is too large to integrate, and so answers from its own draws.

use super::ensemble::{Effort, Ensemble};
use super::{Normalizer, Population, log_largest};
use crate::density::mass_map::{MassMap, Mode};
use crate::error::Result;
use crate::model::clear_outside;
use crate::numeric::batch::Batch;
use crate::numeric::linear::all_finite;
use crate::numeric::random::{Purpose, stream};
use crate::numeric::vector::add_dots;
use nalgebra::{DMatrix, DVector};
use std::sync::Arc;

/// The draws that stand for a population.
#[derive(Clone)]
pub struct Drawn {
    pub ensemble: Arc<Ensemble>,
    /// A group that log Z and the moments leave out, for a jackknife.
    pub without: Option<usize>,
}

impl Population {
    fn afresh(&self) -> Self {
        let fresh = Self {
            effort: self.effort,
            ..Self::of(self.model.clone(), (!self.at_truth).then(|| self.theta().to_vec()))
        };
        fresh.ruled.get((), || self.settled());
        fresh
    }

    /// The same, allowed to draw from itself.
    pub fn with_effort(self: &Arc<Self>, effort: Effort) -> Arc<Self> {
        match self.model.covariates() > 0 || self.fits_grid() || self.is_ruled() {
            true => self.clone(),
            false => Arc::new(Self { effort: Some(effort), ..self.afresh() }),
        }
    }

    /// Whether its answers rest on tempering.
    pub fn is_sampled(&self) -> bool {
        let is_known = || {
            self.at_truth
                && self.model.sample(&mut stream(0, Purpose::Calibration, 2), &mut Batch::new(self.dim(), 1))
                && self.model.log_normalizer(self.theta()).is_some()
        };
        self.drawn.is_some() || (self.effort.is_some() && self.check_size().is_ok() && !is_known())
    }

    /// Its draws, if it is sampled.
    pub fn drawn(&self) -> Result<Option<Drawn>> {
        match self.effort.filter(|_| self.drawn.is_none() && self.is_sampled()) {
            Some(effort) => {
                let ensemble = self.ensemble.get((), || Ensemble::new(self, effort).map(Arc::new))?;
                Ok(Some(Drawn { ensemble, without: None }))
            }
            None => Ok(self.drawn.clone()),
        }
    }

    /// The same as the other groups of its draws estimate it.
    pub fn without(&self, group: usize) -> Result<Arc<Self>> {
        let drawn = self.drawn()?.map(|drawn| Drawn { without: Some(group), ..drawn });
        let others = Self { drawn: drawn.clone(), ..self.afresh() };
        let _ = self.is_mapped().then(|| others.survey.get((), || self.survey()));
        let _ = others.normalizer.get((), || {
            let whole = self.normalizer()?;
            let shift = drawn
                .filter(|_| whole.error > 0.0)
                .map_or(0.0, |drawn| drawn.ensemble.log_z(drawn.without) - drawn.ensemble.log_z(None));
            Ok(Normalizer { log_z: whole.log_z + shift, ..whole })
        });
        let _ = others.has_variance.get((), || self.has_variance());
        Ok(Arc::new(others))
    }

    /// The model at other parameters. If this one is sampled, the same draws give that one's log Z where they can.
    pub fn member(&self, theta: Vec<f64>) -> Result<Arc<Self>> {
        let member = Self::at(&self.model, theta)?;
        let Some((effort, Drawn { ensemble, without })) = self.effort.zip(self.drawn()?) else { return Ok(member) };
        let member = member.with_effort(effort);
        if member.model.log_normalizer(member.theta()).is_none() {
            let (log_z, error) = (ensemble.member_log_z(self, &member, without)?, ensemble.log_z_error());
            let _ = member.normalizer.get((), || Ok(Normalizer { log_z, mean_score: None, error }));
        }
        Ok(member)
    }

    /// One outline around the likeliest of some draws, from which the tails are followed.
    pub(super) fn outline_of(&self, Drawn { ensemble, .. }: &Drawn, support: Vec<(f64, f64)>) -> MassMap {
        let (dim, some, mut centre) = (self.dim(), &ensemble.kept[0].batches[0], vec![0.0; self.dim()]);
        let mut heights = DVector::zeros(some.len());
        self.log_unnormalized(some, heights.as_mut_slice());
        some.point(heights.imax(), &mut centre);
        let (lattice, covariance) = (self.model.space().is_lattice(), ensemble.moments(None).1);
        let covariance = covariance + DMatrix::identity(dim, dim) * f64::from(lattice);
        let widths = || DMatrix::from_diagonal(&covariance.diagonal().map(|variance| variance.sqrt().min(1e50)));
        let factor = covariance.clone().cholesky().map_or_else(widths, |factors| factors.l());
        MassMap {
            support,
            lattice,
            exact: self.model.capabilities().careful().is_some(),
            modes: vec![Mode { centre, factor, of_data: true }],
            marks: (0..dim).map(|axis| self.model.landmarks(self.theta(), axis)).collect(),
            crests: Vec::new(),
            has_joint_poles: false,
            walls: Vec::new(),
            log_mass: ensemble.log_z(None),
        }
    }

    /// The mean score need only be near the true one, as every sum over the draws measures what is left.
    pub(super) fn sampled_normalizer(&self, Drawn { ensemble, .. }: &Drawn) -> Result<Normalizer> {
        let exists = self.has_mean(&|_, score| log_largest(score))?;
        let ((points, probabilities), count) = (ensemble.some_draws(1), self.theta().len());
        let mut mean = DVector::zeros(count);
        self.model.log_density_many(
            self.theta(),
            &Vec::from_iter(&points),
            &mut Batch::new(count, 0),
            &mut |index, values, scores| {
                clear_outside(values, count, scores);
                add_dots(mean.as_mut_slice(), &probabilities[index * Batch::CAPACITY..][..values.len()], scores);
            },
        );
        let mean_score = Some(mean).filter(|mean| exists && all_finite(mean));
        Ok(Normalizer { log_z: ensemble.log_z(None), mean_score, error: ensemble.log_z_error() })
    }
}

//! Streaming sums over weighted points, in groups whose spread gives the error.
//!
//! The groups are fixed by the problem and added in order, so the thread count changes nothing.

use crate::error::{Result, overflow, refuse};
use crate::integrate::estimate::{Estimate, Integrals, Uncertainty};
use crate::integrate::request::{Entries, Request};
use crate::integrate::verdict::sample_check::{SampleCheck, Verdict};
use crate::model::transform::Frame;
use crate::numeric::batch::Batch;
use crate::numeric::gram::Grams;
use crate::numeric::linear::all_finite;
use crate::numeric::vector::{dot, sum};
use crate::population::contrast::Nodes;
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

/// Entries of all groups' matrices together: two gigabytes.
const MOST_ENTRIES: usize = 250_000_000;

/// Fills in the next nodes of a group, or returns false at its end.
pub type Cursor<'a> = Box<dyn FnMut(&mut Nodes) -> bool + 'a>;

/// Points whose weighted average approaches the mean under the data density.
pub trait Points: Sync {
    fn centre(&self) -> &DVector<f64>;

    fn groups(&self) -> usize;

    /// With `rough`, a group may end early.
    fn cursor(&self, group: usize, rough: bool) -> Cursor<'_>;

    /// Whether the groups are successive stretches of a chain.
    fn is_serial(&self) -> bool {
        false
    }

    /// The numbers of data points and noise points, if both are among the points.
    fn pooled_sizes(&self) -> Option<[usize; 2]> {
        None
    }

    /// Whether the centre is only an estimate of E[ψ⁰].
    fn estimates_mean(&self) -> bool {
        false
    }
}

/// Sums that are not yet divided by the mass.
#[derive(Clone)]
pub struct Sums {
    matrices: Vec<DMatrix<f64>>,
    /// Σ mass·ψ, whose last entry is the mass.
    moments: DVector<f64>,
}

impl Sums {
    pub fn add_scaled(&mut self, factor: f64, other: &Self) {
        self.matrices
            .iter_mut()
            .zip(&other.matrices)
            .for_each(|(own, other)| own.zip_apply(other, |a, b| *a += factor * b));
        self.moments.axpy(factor, &other.moments, 1.0);
    }

    pub fn total(groups: &[Self]) -> Self {
        let mut total = groups[0].clone();
        groups[1..].iter().for_each(|group| total.add_scaled(1.0, group));
        total
    }

    pub fn average(mut self) -> Integrals {
        let count = self.moments.len() - 1;
        let mass = self.moments[count];
        self.matrices.iter_mut().for_each(|matrix| *matrix /= mass);
        Integrals::unscaled(self.matrices, self.moments.rows(0, count) / mass)
    }
}

/// The sums of each group, and the evidence on whether they can be trusted.
pub fn sum_groups(points: &dyn Points, request: &Request) -> Result<(Vec<Sums>, SampleCheck)> {
    let (count, kernels) = (points.centre().len(), request.kernels.len());
    if kernels * (count + 1).pow(2) * points.groups() > MOST_ENTRIES {
        refuse!(
            "{kernels} matrices over {count} parameters are too large to sample; use a lower degree, or fewer parameters"
        );
    }
    let mut pilot = Nodes::new(count);
    points.cursor(0, true)(&mut pilot);
    let blank = SampleCheck::new(request, &pilot.scores, points.groups(), points.pooled_sizes());
    let identity = request.information_identity();
    let summed = |k: usize| request.kernels[k].1 != Entries::Constant && (k > 0 || identity.is_none());
    let scalars = || (0..kernels).filter(|&k| request.kernels[k].1 == Entries::Constant);
    let add_up = |group: usize| {
        let (mut nodes, mut weights, mut check) = (Nodes::new(count), Batch::new(kernels + 1, 0), blank.clone());
        let mut grams = Grams::new(count + 1, kernels, summed);
        let (mut constants, mut moments) = (vec![0.0; kernels], DVector::zeros(count + 1));
        let mut cursor = points.cursor(group, request.rough);
        while cursor(&mut nodes) {
            request.weigh(&mut nodes, &mut weights);
            grams.add(&nodes.scores, &weights);
            check.record(&nodes, &weights);
            scalars().for_each(|k| constants[k] += sum(weights.row(k)));
            for row in if points.estimates_mean() { 0 } else { count }..=count {
                moments[row] += dot(weights.row(kernels), nodes.scores.row(row));
            }
        }
        let mut matrices = grams.finish();
        if let Some([data, noise]) = identity {
            matrices[0] = &matrices[1] * data + &matrices[2] * noise;
        }
        scalars().for_each(|k| matrices[k][(count, count)] = constants[k]);
        (Sums { matrices, moments }, check)
    };
    let (groups, checks): (Vec<_>, Vec<_>) = (0..points.groups()).into_par_iter().map(add_up).unzip();
    if !groups.iter().all(|group| group.matrices.iter().all(all_finite) && all_finite(&group.moments)) {
        return Err(overflow());
    }
    Ok((groups, checks.into_iter().fold(blank, SampleCheck::merge)))
}

/// The average with each group left out. `adjust` may correct those sums for whatever else was
/// estimated from the group.
pub fn jackknife(points: &dyn Points, request: &Request, adjust: impl Fn(usize, &Sums, &mut Sums)) -> Result<Estimate> {
    let (groups, check) = sum_groups(points, request)?;
    let warnings = check.judge(Verdict::Refuse)?;
    let total = Sums::total(&groups);
    let leave_out = |(index, group): (usize, Sums)| {
        let mut rest = total.clone();
        rest.add_scaled(-1.0, &group);
        adjust(index, &total, &mut rest);
        rest.average()
    };
    let replicates = groups.into_iter().enumerate().map(leave_out).collect();
    let uncertainty = Uncertainty::Jackknife { replicates, serial: points.is_serial() };
    Ok(Estimate { frame: Frame::plain(points.centre().clone()), value: total.average(), uncertainty, warnings })
}

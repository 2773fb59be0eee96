//! Streaming sums over weighted points, in groups whose spread gives the error.
//!
//! The groups are fixed by the problem and added in order, so the thread count changes nothing.

use crate::error::{Result, overflow, refuse};
use crate::integrate::estimate::{Estimate, Uncertainty};
use crate::integrate::integrals::Integrals;
use crate::integrate::replicates::Replicates;
use crate::integrate::request::{Entries, Request};
use crate::integrate::verdict::sample_check::{SampleCheck, Verdict};
use crate::memory;

use crate::integrate::laplace::{Rule, Transforms};
use crate::model::transform::Frame;
use crate::numeric::batch::Batch;
use crate::numeric::dense::{mirror_lower, product};
use crate::numeric::gram::{Grams, Precision};
use crate::numeric::linear::all_finite;
use crate::numeric::vector::{add_multiple, dot, sum};
use crate::numeric::waves::in_waves;
use crate::population::contrast::Nodes;
use crate::sample::autocorrelation::split;
use nalgebra::{DMatrix, DVector};
use std::ops::Range;
use std::sync::Arc;

/// Entries of all groups' matrices together: two gigabytes.
const MOST_ENTRIES: usize = 250_000_000;
/// Entries of one group from which its matrices count as large.
const LARGE: usize = 200_000;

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

    fn precision(&self, _request: &Request) -> Precision {
        Precision::Double
    }

    /// How the sums of all groups move if the ratios are estimated without this one, as a factor and a change.
    fn refit(&self, _request: &Request, _group: usize) -> Option<(f64, Sums)> {
        None
    }

    /// The same points, if summing a group again is better than keeping so many entries for all of them.
    fn revisit(&self, _entries: usize) -> Option<Arc<dyn Points + Send>> {
        None
    }
}

/// Sums that are not yet divided by the mass, without what symmetry and an identity between the kernels repeat.
#[derive(Clone)]
pub struct Sums {
    /// The lower ones, by columns.
    triangles: Vec<Vec<f64>>,
    /// Σ mass·ψ, whose last entry is the mass.
    moments: DVector<f64>,
    /// The request's, if the first matrix follows from it and is left out.
    identity: Option<[f64; 2]>,
}

/// How the sums move when a group is left out, through something else that was estimated from it.
pub struct Correction {
    /// The sums of the first `groups` after one step.
    pub moved: Sums,
    pub groups: usize,
    /// For each group, the steps by which it moves.
    pub steps: Vec<f64>,
}

impl Sums {
    pub fn add_scaled(&mut self, factor: f64, other: &Self) {
        self.triangles.iter_mut().zip(&other.triangles).for_each(|(sums, other)| add_multiple(sums, factor, other));
        self.moments.axpy(factor, &other.moments, 1.0);
    }

    pub fn mass(&self) -> f64 {
        self.moments[self.moments.len() - 1]
    }

    pub fn average(self) -> Integrals {
        let mass = self.mass();
        self.divided_by(mass)
    }

    pub fn divided_by(self, mass: f64) -> Integrals {
        let size = self.moments.len();
        let information = self.identity.map(|[data, noise]| {
            self.triangles[0].iter().zip(&self.triangles[1]).map(|(a, b)| a * data + b * noise).collect()
        });
        let symmetric = |triangle: Vec<f64>| {
            let mut entries = Vec::with_capacity(size * size);
            for (k, column) in split(&triangle, &Vec::from_iter((1..=size).rev())).enumerate() {
                entries.resize(k * size + k, 0.0);
                entries.extend(column.iter().map(|sum| sum / mass));
            }
            let mut matrix = DMatrix::from_vec(size, size, entries);
            mirror_lower(&mut matrix);
            matrix
        };
        let matrices = information.into_iter().chain(self.triangles).map(symmetric).collect();
        Integrals::unscaled(matrices, self.moments.rows(0, size - 1) / mass)
    }
}

/// The sums of some groups, with their evidence added to `check`.
pub fn add_up(
    points: &dyn Points,
    request: &Request,
    groups: Range<usize>,
    mut check: Option<&mut SampleCheck>,
) -> Sums {
    let (count, kernels, identity) = (points.centre().len(), request.kernels.len(), request.information_identity());
    let (kept, is_scalar) =
        (usize::from(identity.is_some())..kernels, |&k: &usize| request.kernels[k].1 == Entries::Constant);
    let scalars = || kept.clone().filter(is_scalar);
    let (mut nodes, mut weights) = (Nodes::new(count), Batch::new(kernels + 1, 0));
    let mut grams = Grams::new(count + 1, kept.clone().filter(|k| !is_scalar(k)), points.precision(request));
    let (mut constants, mut moments) = (vec![0.0; kernels], DVector::zeros(count + 1));
    for mut cursor in groups.map(|group| points.cursor(group, request.rough)) {
        while cursor(&mut nodes) {
            request.weigh(&mut nodes, &mut weights);
            grams.add(&nodes.scores, &weights);
            check.iter_mut().for_each(|check| check.record(&nodes, &weights));
            scalars().for_each(|k| constants[k] += sum(weights.row(k)));
            for row in if points.estimates_mean() { 0 } else { count }..=count {
                moments[row] += dot(weights.row(kernels), nodes.scores.row(row));
            }
        }
    }
    let (mut matrices, size) = (grams.lower_triangles().into_iter(), count + 1);
    let triangle = |k: usize| match (!is_scalar(&k)).then(|| matrices.next()).flatten() {
        Some(matrix) => Vec::from_iter((0..size).map(|k| &matrix.as_slice()[k * size + k..(k + 1) * size])).concat(),
        None => std::iter::repeat_n(0.0, size * (size + 1) / 2 - 1).chain([constants[k]]).collect(),
    };
    Sums { triangles: kept.map(triangle).collect(), moments, identity }
}

fn entries(points: &dyn Points, request: &Request) -> usize {
    request.kernels.len() * (points.centre().len() + 1).pow(2)
}

fn finite(total: Option<Sums>) -> Result<Sums> {
    let is_finite = |sums: &Sums| sums.triangles.iter().all(all_finite) && all_finite(&sums.moments);
    total.filter(is_finite).ok_or_else(overflow)
}

fn merge(mut total: Sums, part: Sums) -> Sums {
    total.add_scaled(1.0, &part);
    total
}

/// The sums over all points.
pub fn total(points: &dyn Points, request: &Request) -> Result<Sums> {
    total_of(points, request, points.groups())
}

/// The sums over the first `groups`.
pub fn total_of(points: &dyn Points, request: &Request, groups: usize) -> Result<Sums> {
    let entries = entries(points, request);
    // Large matrices take long to set up, so each serves several groups.
    let together = if entries > LARGE { points.groups().div_ceil(2) } else { 1 };
    let part = |index: usize| add_up(points, request, index * together..groups.min((index + 1) * together), None);
    finite(in_waves(groups.div_ceil(together), entries, part).reduce(merge))
}

/// The average, and that with each group left out.
pub fn jackknife(points: &dyn Points, request: &Request, mut correction: Option<Correction>) -> Result<Estimate> {
    let (count, groups, entries) = (points.centre().len(), points.groups(), entries(points, request));
    let revisited = points.revisit(groups * entries / 3);
    if revisited.is_none() && groups * entries > MOST_ENTRIES {
        refuse!(
            "{} matrices over {count} parameters are too large to sample", request.kernels.len();
            "use a lower degree, or fewer parameters"
        );
    }
    memory::require_matrices(4 * request.kernels.len() + 6, count)?;
    let mut pilot = Nodes::new(count);
    points.cursor(0, true)(&mut pilot);
    let blank = SampleCheck::new(request, &pilot.scores, groups, points.pooled_sizes());
    let one_group = |group: usize| {
        let mut check = blank.clone();
        let sums = add_up(points, request, group..group + 1, Some(&mut check));
        let refit = points.refit(request, group);
        (sums, check, refit)
    };
    let (mut evidence, mut kept, mut total) = (blank.clone(), Vec::new(), None::<Sums>);
    for (group, (mut sums, check, refit)) in in_waves(groups, entries, one_group).enumerate() {
        evidence = evidence.merge(check);
        let total = total.get_or_insert_with(|| sums.clone());
        if group > 0 {
            total.add_scaled(1.0, &sums);
        }
        if let Some(Correction { moved, .. }) = correction.as_mut().filter(|correction| correction.groups == group + 1)
        {
            moved.add_scaled(-1.0, total);
        }
        refit.inspect(|(factor, change)| sums.add_scaled(-factor, change));
        kept.extend(revisited.is_none().then_some(sums));
    }
    let total = finite(total)?;
    let warnings = evidence.judge(Verdict::Refuse)?;

    let (value, request) = (total.clone().average(), request.clone());
    let leave_out = move |group: usize| {
        let mut rest = match &revisited {
            Some(points) => add_up(&**points, &request, group..group + 1, None),
            None => kept[group].clone(),
        };
        // Minus the rest has the same average.
        rest.add_scaled(-1.0, &total);
        if let Some(Correction { moved: change, groups: some, steps }) = &correction {
            rest.add_scaled(-steps[group] * (groups as f64 / *some as f64), change);
        }
        rest.average()
    };
    let uncertainty = Uncertainty::Jackknife(Replicates::new(groups, points.is_serial(), entries, leave_out));
    Ok(Estimate { frame: Frame::plain(points.centre().clone()), value, uncertainty, warnings })
}

/// For each group, the sums behind the Laplace transforms, and its mass.
pub fn laplace_sums(points: &dyn Points, rule: &Rule) -> Vec<(DMatrix<f64>, f64)> {
    let (size, count) = (points.centre().len() + 1, rule.times.len());
    let of_group = |group: usize| {
        let (mut nodes, mut weights, mut cursor) =
            (Nodes::new(size - 1), Batch::new(2 * count, 0), points.cursor(group, false));
        let (mut sums, mut mass) = (DMatrix::zeros(size + 1, count), 0.0);
        while cursor(&mut nodes) {
            mass += sum(&rule.weigh(&mut nodes, &mut weights));
            let mut of_scores = sums.rows_mut(0, size);
            of_scores += product(nodes.scores.as_matrix(size).transpose(), weights.as_matrix(count));
            (0..count).for_each(|k| sums[(size, k)] += sum(weights.row(count + k)));
        }
        (sums, mass)
    };
    in_waves(points.groups(), size * count, of_group).collect()
}

/// The Laplace transforms over all points.
pub fn laplace(points: &dyn Points, rule: &Rule, is_sampled: bool) -> Transforms {
    let groups = laplace_sums(points, rule);
    let (total, mass): (DMatrix<f64>, f64) =
        (groups.iter().map(|group| &group.0).sum(), groups.iter().map(|group| group.1).sum());
    let replicates = groups.iter().filter(|_| is_sampled).map(|group| (&total - &group.0) / (mass - group.1)).collect();
    Transforms { value: total / mass, replicates }
}

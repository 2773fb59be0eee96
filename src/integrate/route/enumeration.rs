//! Sums over the nodes of a space's rule. They are exact for a finite space, and elsewhere finer rules follow until two agree.

use super::sums::{self, Cursor, Points, total};
use crate::density::rule::Rule;
use crate::error::Result;
use crate::integrate::estimate::Estimate;
use crate::integrate::integrals::Integrals;
use crate::integrate::laplace::{self, Transforms};
use crate::integrate::request::Request;
use crate::model::transform::Frame;
use crate::numeric::linear::entry_scales;
use crate::numeric::vector::add_multiple;
use crate::population::contrast::{Contrast, Nodes};
use nalgebra::{DMatrix, DVector};

/// The relative error of a trace beyond which a sum has failed, and a rule.
const TOLERANCES: (f64, f64) = (1e-6, 1e-2);
/// The relative change at which no finer rule is tried: for an answer, and for a step of a search.
const SETTLED: (f64, f64) = (1e-9, 1e-6);
/// Nodes times entries beyond which no finer rule is tried.
const MOST_WORK: f64 = 1e9;

struct Enumeration<'a>(&'a Contrast, &'a Rule);

impl Points for Enumeration<'_> {
    fn centre(&self) -> &DVector<f64> {
        &self.0.centre
    }

    fn groups(&self) -> usize {
        self.1.batch_count().min(16)
    }

    fn cursor(&self, group: usize, _rough: bool) -> Cursor<'_> {
        let mut indices = (group..self.1.batch_count()).step_by(self.groups());
        Box::new(move |nodes| {
            let Some((points, log_weights)) = indices.next().map(|index| self.1.batch(index)) else { return false };
            self.0.fill(&points, nodes);
            add_multiple(&mut nodes.log_mass[..points.len()], 1.0, &log_weights[..points.len()]);
            true
        })
    }
}

/// The value of the last rule and of the one before it, unless the first is exact.
fn refine<T>(
    contrast: &Contrast,
    entries: usize,
    sum: impl Fn(&Enumeration) -> Result<T>,
    agree: impl Fn(&T, &T) -> bool,
) -> Result<(T, Option<T>)> {
    let (ruled, space) = (contrast.population.ruled()?, contrast.population.model.space());
    let mut fine = sum(&Enumeration(contrast, &ruled.rule))?;
    let Some(coarser) = ruled.level.checked_sub(1).and_then(|level| space.rule(level)) else { return Ok((fine, None)) };
    let mut coarse = sum(&Enumeration(contrast, &coarser))?;
    for level in ruled.level + 1.. {
        let finer = (!agree(&fine, &coarse)).then(|| space.rule(level)).flatten();
        let Some(rule) = finer.filter(|rule| (rule.size() * entries) as f64 <= MOST_WORK) else { break };
        coarse = std::mem::replace(&mut fine, sum(&Enumeration(contrast, &rule))?);
    }
    Ok((fine, Some(coarse)))
}

fn changes<'a>(fine: &'a Integrals, coarse: &'a Integrals) -> impl Iterator<Item = (DMatrix<f64>, DMatrix<f64>)> + 'a {
    fine.matrices.iter().zip(&coarse.matrices).map(|(fine, coarse)| ((fine - coarse).abs(), entry_scales(fine)))
}

pub fn expect(contrast: &Contrast, request: &Request, is_search: bool) -> Result<Estimate> {
    let settled = if is_search || request.rough { SETTLED.1 } else { SETTLED.0 };
    let agree = |fine: &Integrals, coarse: &Integrals| {
        changes(fine, coarse)
            .all(|(change, scales)| change.iter().zip(&scales).all(|(change, scale)| *change <= settled * scale))
    };
    let entries = request.kernels.len() * (contrast.centre.len() + 4).pow(2);
    let (value, coarse) = refine(contrast, entries, |points| Ok(total(points, request)?.average()), agree)?;
    let energy: f64 = contrast.population.theta().iter().map(|parameter| parameter.abs()).sum();
    let rounding = f64::EPSILON * (32.0 + 8.0 * (energy + contrast.normalizer.log_z.abs()))
        + 4.0 * contrast.normalizer.error * f64::from(coarse.is_some());
    let mut errors = Vec::from_iter(value.matrices.iter().map(|matrix| entry_scales(matrix) * rounding));
    // At a kink, two rules can be nearer to each other than to the integral.
    errors
        .iter_mut()
        .zip(coarse.iter().flat_map(|coarse| changes(&value, coarse)))
        .for_each(|(error, (change, _))| *error += change * 3.0);
    let tolerance = if coarse.is_some() { TOLERANCES.1 } else { TOLERANCES.0 };
    Ok(Estimate::bounded(Frame::plain(contrast.centre.clone()), value, errors, tolerance))
}

/// The transforms, and their relative error.
pub fn laplace(contrast: &Contrast, rule: &laplace::Rule) -> Result<(Transforms, f64)> {
    let change = |fine: &Transforms, coarse: &Transforms| {
        let of_row = |row: usize| {
            (fine.value.row(row) - coarse.value.row(row)).amax()
                / fine.value.row(row).amax().max(1e-3 * fine.value.amax())
        };
        (0..fine.value.nrows()).map(of_row).fold(0.0, f64::max)
    };
    let entries = 8 * rule.times.len() * (contrast.centre.len() + 4);
    let (fine, coarse) = refine(
        contrast,
        entries,
        |points| Ok(sums::laplace(points, rule, false)),
        |fine, coarse| change(fine, coarse) <= SETTLED.0,
    )?;
    let error = coarse.map_or(0.0, |coarse| 3.0 * change(&fine, &coarse));
    Ok((fine, error))
}

/// +∞ unless the space is finite.
pub fn largest_log_ratio(contrast: &Contrast) -> Result<f64> {
    let rule = contrast.population.ruled()?.rule;
    let log_ratios = |points: &_, values: &mut [f64]| {
        let mut nodes = Nodes::new(contrast.centre.len());
        contrast.fill(points, &mut nodes);
        values.copy_from_slice(&nodes.log_q[..values.len()]);
    };
    Ok(if rule.is_finite() { rule.log_masses(&log_ratios).into_iter().fold(0.0, f64::max) } else { f64::INFINITY })
}

//! The matrices of any model in up to three dimensions, on a product grid if that converges, and else on the adaptive one.

use super::product;
use crate::density::LogDensity;
use crate::density::grid::{Grid, Integrand};
use crate::density::mass_map::{MassMap, Mode};
use crate::error::Result;
use crate::integrate::estimate::{Estimate, Mapped, Uncertainty};
use crate::integrate::integrals::Integrals;
use crate::integrate::laplace::{Rule, Transforms};
use crate::integrate::request::{Entries, Kernel, Request};
use crate::integrate::verdict::tails::Probes;
use crate::model::transform::Frame;
use crate::noise::tilt::Tilt;
use crate::numeric::batch::{Batch, Row};
use crate::numeric::linear::{congruence, entry_scales, invert_positive, whitening};
use crate::numeric::vector::{multiply, transform};
use crate::population::contrast::{Contrast, Nodes};
use nalgebra::{DMatrix, DVector};

/// By dimension, the largest relative error estimate that still counts as an answer.
const TOLERANCES: [f64; 3] = [1e-3, 1e-3, 2e-2];
/// By dimension, the share of a score's square that the others must leave unexplained. Below it, errors that are
/// bounded entry by entry would swamp the trace, and the scores are decorrelated first.
const NEARLY_DEPENDENT: [f64; 3] = [1e-3, 1e-3, 1e-2];
/// What will do for a step of a search, which only compares.
const SEARCH_TOLERANCE: f64 = 0.1;
/// A score above this is scaled down, and its point's weight up, so that neither leaves the range.
const HUGE_SCORE: f64 = 1e60;

/// Where the data and the noise have their mass.
fn both_densities(contrast: &Contrast) -> Result<MassMap> {
    let mut mass_map = (*contrast.population.mass_map()?).clone();
    let outlines = contrast.noise.iter().flat_map(|noise| noise.outline());
    mass_map.modes.extend(outlines.filter_map(|(mean, covariance)| Mode::new(&mean, covariance)));
    Ok(mass_map)
}

pub fn laplace(contrast: &Contrast, rule: &Rule) -> Result<Transforms> {
    let (mass_map, size, count) = (both_densities(contrast)?, contrast.centre.len() + 1, rule.times.len());
    let integrand = || -> Integrand {
        let (mut nodes, mut weights) = (Nodes::new(size - 1), Batch::new(2 * count, 0));
        Box::new(move |points, log_weights, values| {
            contrast.fill(points, &mut nodes);
            nodes.log_mass.iter_mut().zip(log_weights).for_each(|(log_mass, log_weight)| *log_mass += log_weight);
            rule.weigh(&mut nodes, &mut weights);
            for k in 0..count {
                (0..size).for_each(|row| {
                    multiply(values.row_mut(k * (size + 1) + row), weights.row(k), nodes.scores.row(row))
                });
                values.row_mut(k * (size + 1) + size).copy_from_slice(weights.row(count + k));
            }
            values.row_mut(count * (size + 1)).fill(0.0);
        })
    };
    let data = |points: &Batch, values: &mut [f64]| contrast.population.log_unnormalized(points, values);
    let grid = Grid {
        mass_map: &mass_map,
        ridges: &[&data],
        dominated: true,
        count: count * (size + 1),
        integrand: &integrand,
        rough: mass_map.dim() > 1,
    };
    let totals = product::laplace(contrast, rule).unwrap_or_else(|| grid.integrate());
    let value = DMatrix::from_iterator(size + 1, count, totals.iter().map(|total| total.value));

    Ok(Transforms { value, replicates: Vec::new() })
}

/// `probes` saves following the tails again.
pub fn expect(contrast: &Contrast, probes: Option<&Probes>, request: &Request, is_search: bool) -> Result<Estimate> {
    let mut mass_map = both_densities(contrast)?;
    let known_modes = mass_map.modes.len();
    if contrast.noise.is_some() {
        let outlying = match probes {
            Some(probes) => probes.outlying_modes(request, &mass_map),
            None => Probes::new(contrast)?.outlying_modes(request, &mass_map),
        };
        mass_map.modes.extend(outlying);
    }
    let (count, dim) = (contrast.centre.len(), mass_map.dim());
    let estimate = |matrices, errors| {
        let value = Integrals::unscaled(matrices, DVector::zeros(count));
        Estimate::bounded(
            Frame::plain(contrast.centre.clone()),
            value,
            errors,
            if is_search { SEARCH_TOLERANCE } else { TOLERANCES[dim - 1] },
        )
    };
    // Mass far from both densities lies beyond a product grid.
    let product = (is_search || mass_map.modes.len() == known_modes).then_some(is_search);
    let (matrices, errors) = integrate(contrast, &mass_map, request, None, product);
    let decorrelation =
        (request.kernels.iter().all(|kernel| kernel.1 != Entries::Constant) && count > 1 && !request.rough)
            .then(|| decorrelation(&matrices[0], NEARLY_DEPENDENT[dim - 1]));
    let Some((forward, backward)) = decorrelation.flatten() else { return Ok(estimate(matrices, errors)) };

    let (matrices, mut errors) = integrate(contrast, &mass_map, request, Some(&forward), product);
    errors.iter_mut().zip(&matrices).for_each(|(error, matrix)| *error += entry_scales(matrix) * (8.0 * f64::EPSILON));
    let plain = matrices.iter().map(|matrix| congruence(&backward, matrix)).collect();
    let mut estimate = estimate(plain, vec![DMatrix::zeros(count + 1, count + 1); errors.len()]);
    if let Uncertainty::Bounds { errors: plain, mapped, .. } = &mut estimate.uncertainty {
        plain.iter_mut().zip(&errors).for_each(|(plain, error)| plain[(count, count)] += error[(count, count)]);
        *mapped = Some(Mapped { map: backward, errors });
    }
    Ok(estimate)
}

/// A map of the scores that leaves their final one alone, and its inverse, if they are nearly dependent.
fn decorrelation(moment: &DMatrix<f64>, threshold: f64) -> Option<(DMatrix<f64>, DMatrix<f64>)> {
    let count = moment.nrows() - 1;
    let scores = moment.view((0, 0), (count, count)) / moment[(count, count)];
    invert_positive(&scores, 1e-13).filter(|_| invert_positive(&scores, threshold).is_none())?;
    let mut forward = DMatrix::identity(count + 1, count + 1);
    forward.view_mut((0, 0), (count, count)).copy_from(&whitening(&scores)?.transpose());
    let backward = forward.solve_lower_triangular(&DMatrix::identity(count + 1, count + 1))?;
    Some((forward, backward))
}

/// The matrices of the score, or of `map` times it, and a bound on the error of each entry. `product` says whether a product
/// grid may be tried, and then whether that is for a search.
fn integrate(
    contrast: &Contrast,
    mass_map: &MassMap,
    request: &Request,
    map: Option<&DMatrix<f64>>,
    product: Option<bool>,
) -> (Vec<DMatrix<f64>>, Vec<DMatrix<f64>>) {
    let count = contrast.centre.len();
    let needed = |entries: Entries, i: usize, j: usize| match entries {
        Entries::All => true,
        Entries::Scores => i < count,
        Entries::Constant => j == count,
    };
    let mut entries = Vec::new();
    for (k, &(_, wanted)) in request.kernels.iter().enumerate() {
        let triangle = (0..=count).flat_map(|i| (0..=i).map(move |j| (k, i, j)));
        entries.extend(triangle.filter(|&(_, i, j)| needed(wanted, i, j)));
    }
    // How strongly a kernel magnifies an error of a log-density.
    let gain = |kernel: &Kernel| 1.0 + if let Kernel::Power(exponent) = kernel { exponent.abs() } else { 1.0 };
    let largest_gain = request.kernels.iter().map(|kernel| gain(&kernel.0)).fold(1.0, f64::max);

    let integrand = || -> Integrand {
        let (mut nodes, mut weights) = (Nodes::new(count), Batch::new(request.kernels.len() + 1, 0));
        let entries = &entries;
        Box::new(move |points, log_weights, values| {
            contrast.fill(points, &mut nodes);
            let unknown = fold_in_weights(&mut nodes, log_weights, request.tilt.is_none());
            request.weigh(&mut nodes, &mut weights);
            if let Some(map) = map {
                let plain = nodes.scores.clone();
                transform(&mut nodes.scores, map, &plain);
            }
            let weighted = &mut Row::zeros()[..points.len()];
            for (row, &(k, i, j)) in entries.iter().enumerate() {
                multiply(weighted, weights.row(k), nodes.scores.row(i));
                multiply(values.row_mut(row), weighted, nodes.scores.row(j));
            }
            unknown.into_iter().for_each(|index| values.row_mut(0)[index] = f64::NAN);
            if let Some(exact) = &nodes.exact {
                let errors = exact.data_error.iter().zip(exact.noise_error.iter());
                values
                    .row_mut(entries.len())
                    .iter_mut()
                    .zip(errors)
                    .for_each(|(out, (data, noise))| *out = largest_gain * (data + noise));
            }
        })
    };
    let data = |points: &Batch, values: &mut [f64]| contrast.population.log_unnormalized(points, values);
    let noise =
        |points: &Batch, values: &mut [f64]| contrast.noise.iter().for_each(|noise| noise.log_density(points, values));
    // A negative power of q moves mass to where the noise has it.
    let follows_noise =
        contrast.noise.is_some() && request.kernels.iter().any(|kernel| matches!(kernel.0, Kernel::Power(..0.0)));
    let ridges = &[&data as &LogDensity, &noise][..1 + usize::from(follows_noise)];
    let dominated = request.kernels.iter().all(|kernel| !matches!(kernel.0, Kernel::Power(k) if k != 0.0));
    let grid = Grid { mass_map, ridges, dominated, count: entries.len(), integrand: &integrand, rough: request.rough };
    let totals = product
        .and_then(|is_search| product::moments(contrast, request, map, &entries, is_search))
        .unwrap_or_else(|| grid.integrate());

    let mut matrices = vec![DMatrix::zeros(count + 1, count + 1); request.kernels.len()];
    let mut errors = matrices.clone();
    for (&(k, i, j), total) in entries.iter().zip(totals) {
        let error = total.bound() + gain(&request.kernels[k].0) * contrast.normalizer.error * total.size;
        for entry in [(i, j), (j, i)] {
            (matrices[k][entry], errors[k][entry]) = (total.value, error);
        }
    }
    (matrices, errors)
}

/// Multiplies each point's mass by its weight in the rule. Returns the points near a pole whose score has overflowed.
fn fold_in_weights(nodes: &mut Nodes, log_weights: &[f64], may_rescale: bool) -> Vec<usize> {
    let mut unknown = Vec::new();
    for (index, &log_weight) in log_weights.iter().enumerate().filter(|(_, log_weight)| **log_weight != 0.0) {
        let scores = || (0..nodes.scores.rows()).map(|row| nodes.scores.row(row)[index]);
        let (largest, mut shift) = (scores().fold(0.0, |largest, score| score.abs().max(largest)), log_weight);
        if !scores().all(f64::is_finite) {
            unknown.extend((log_weight < 0.0 && nodes.log_mass[index] > f64::NEG_INFINITY).then_some(index));
        } else if may_rescale && largest > HUGE_SCORE {
            (0..nodes.scores.rows()).for_each(|row| nodes.scores.row_mut(row)[index] /= largest);
            shift += 2.0 * largest.ln();
        }
        nodes.log_mass[index] += shift;
        nodes.exact.iter_mut().for_each(|exact| exact.log_noise[index] += shift);
    }
    unknown
}

/// The integral of a tilted density.
pub fn noise_mass(contrast: &Contrast, tilt: &Tilt) -> Result<f64> {
    let request = Request { tilt: Some(tilt.clone()), ..Request::of([(Kernel::Power(-1.0), Entries::Constant)]) };
    Ok(expect(contrast, None, &request, false)?.value.constant(0))
}

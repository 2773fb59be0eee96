//! The matrices of any model in up to three dimensions, on the adaptive grid.

use crate::density::grid::{Grid, Integrand};
use crate::density::mass_map::Mode;
use crate::error::Result;
use crate::integrate::estimate::{Estimate, Integrals};
use crate::integrate::request::{Entries, Kernel, Request};
use crate::integrate::verdict::tails::Probes;
use crate::model::transform::Frame;
use crate::noise::tilt::Tilt;
use crate::numeric::batch::{Batch, Row};
use crate::numeric::vector::multiply;
use crate::population::contrast::{Contrast, Nodes};
use nalgebra::{DMatrix, DVector};

/// By dimension, the largest relative error estimate that still counts as an answer.
const TOLERANCES: [f64; 3] = [1e-3, 1e-3, 2e-2];

pub fn expect(contrast: &Contrast, request: &Request) -> Result<Estimate> {
    let count = contrast.centre.len();
    let needed = |entries: Entries, i: usize, j: usize| match entries {
        Entries::All => true,
        Entries::Scores => i < count,
        Entries::Constant => j == count,
    };
    let triangle = || (0..=count).flat_map(|i| (0..=i).map(move |j| (i, j)));
    let entries: Vec<(usize, usize, usize)> = (request.kernels.iter().enumerate())
        .flat_map(|(k, &(_, entries))| {
            triangle().filter(move |&(i, j)| needed(entries, i, j)).map(move |(i, j)| (k, i, j))
        })
        .collect();

    let mut mass_map = (*contrast.population.mass_map()?).clone();
    if let Some(noise) = &contrast.noise {
        mass_map
            .modes
            .extend(noise.outline().into_iter().filter_map(|(mean, covariance)| Mode::new(&mean, covariance)));
        let outlying = Probes::new(contrast)?.outlying_modes(request, &mass_map);
        mass_map.modes.extend(outlying);
    }
    let integrand = || -> Integrand {
        let (mut nodes, mut weights) = (Nodes::new(count), Batch::new(request.kernels.len() + 1, 0));
        let entries = &entries;
        Box::new(move |points, values| {
            contrast.fill(points, &mut nodes);
            request.weigh(&mut nodes, &mut weights);
            let weighted = &mut Row::zeros()[..points.len()];
            for (row, &(k, i, j)) in entries.iter().enumerate() {
                multiply(weighted, weights.row(k), nodes.scores.row(i));
                multiply(values.row_mut(row), weighted, nodes.scores.row(j));
            }
        })
    };
    let density = |points: &Batch, values: &mut [f64]| contrast.population.log_unnormalized(points, values);
    let totals = Grid {
        mass_map: &mass_map,
        density: &density,
        count: entries.len(),
        integrand: &integrand,
        rough: request.rough,
    }
    .integrate();

    let mut matrices = vec![DMatrix::zeros(count + 1, count + 1); request.kernels.len()];
    let mut errors = matrices.clone();
    for (&(k, i, j), total) in entries.iter().zip(totals) {
        let exponent = if let Kernel::Power(exponent) = request.kernels[k].0 { exponent.abs() } else { 1.0 };
        let error = total.bound() + (1.0 + exponent) * contrast.normalizer.error * total.size;
        for entry in [(i, j), (j, i)] {
            (matrices[k][entry], errors[k][entry]) = (total.value, error);
        }
    }
    let value = Integrals::unscaled(matrices, DVector::zeros(count));
    Ok(Estimate::bounded(Frame::plain(contrast.centre.clone()), value, errors, TOLERANCES[mass_map.dim() - 1]))
}

/// The integral of a tilted density.
pub fn noise_mass(contrast: &Contrast, tilt: &Tilt) -> Result<f64> {
    let request = Request { tilt: Some(tilt.clone()), ..Request::of([(Kernel::Power(-1.0), Entries::Constant)]) };
    Ok(expect(contrast, &request)?.value.constant(0))
}

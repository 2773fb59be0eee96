//! The matrices of a smooth model in two or three variables, on its product grids.

use super::sums::{Cursor, Points, laplace_sums, total};
use crate::density::grid::Total;
use crate::density::mass_map::Mode;
use crate::integrate::laplace::Rule;
use crate::integrate::request::Request;
use crate::numeric::linear::all_finite;
use crate::numeric::vector::transform;
use crate::population::contrast::Contrast;
use crate::population::product_grid::Evaluated;
use nalgebra::{DMatrix, DVector};

const MOST_GROUPS: usize = 4;

struct OnGrid<'a> {
    contrast: &'a Contrast,
    grid: &'a Evaluated,
    log_noise: Vec<f64>,
    /// Of the scores.
    map: Option<&'a DMatrix<f64>>,
}

impl<'a> OnGrid<'a> {
    fn new(contrast: &'a Contrast, grid: &'a Evaluated, map: Option<&'a DMatrix<f64>>) -> Self {
        let mut log_noise = vec![0.0; grid.log_weights.len()];
        contrast.noise.iter().for_each(|noise| noise.log_density_many(&grid.points, &mut log_noise));
        Self { contrast, grid, log_noise, map }
    }
}

impl Points for OnGrid<'_> {
    fn centre(&self) -> &DVector<f64> {
        &self.contrast.centre
    }

    fn groups(&self) -> usize {
        (self.grid.points.len() / 64).clamp(1, MOST_GROUPS)
    }

    fn cursor(&self, group: usize, _rough: bool) -> Cursor<'_> {
        let count = self.grid.points.len();
        let mut indices = group * count / self.groups()..(group + 1) * count / self.groups();
        Box::new(move |nodes| {
            let Some(index) = indices.next() else { return false };
            self.contrast.fill_from(self.grid, &self.log_noise, index, nodes);
            if let Some(map) = self.map {
                let plain = nodes.scores.clone();
                transform(&mut nodes.scores, map, &plain);
            }
            true
        })
    }
}

fn outlines(contrast: &Contrast) -> Vec<Mode> {
    contrast
        .noise
        .iter()
        .flat_map(|noise| noise.outline())
        .filter_map(|(mean, covariance)| Mode::new(&mean, covariance))
        .collect()
}

/// Some `entries`, by kernel, row and column, of the matrices of the score or of `map` times it.
pub fn moments(
    contrast: &Contrast,
    request: &Request,
    map: Option<&DMatrix<f64>>,
    entries: &[(usize, usize, usize)],
    is_search: bool,
) -> Option<Vec<Total>> {
    // An optimal noise has kinks, and a cut-off is a jump.
    if request.tilt.is_some() || request.kernels.iter().any(|(kernel, _)| kernel.cut().is_some()) {
        return None;
    }
    contrast.population.on_product_grid(&outlines(contrast), is_search, &|grid| {
        let matrices = total(&OnGrid::new(contrast, grid, map), request).ok()?.divided_by(1.0).matrices;
        let entry = |&(k, i, j): &(usize, usize, usize)| {
            (matrices[k][(i, j)], matrices[k][(i, i)].sqrt() * matrices[k][(j, j)].sqrt())
        };
        Some(entries.iter().map(entry).unzip())
    })
}

/// The entries of [`Transforms::value`](crate::integrate::laplace::Transforms), by columns.
pub fn laplace(contrast: &Contrast, rule: &Rule) -> Option<Vec<Total>> {
    contrast.population.on_product_grid(&outlines(contrast), false, &|grid| {
        let sums: DMatrix<f64> =
            laplace_sums(&OnGrid::new(contrast, grid, None), rule).into_iter().map(|group| group.0).sum();
        // The rule over t is far coarser than a grid, and the ends of its range count for little.
        let sizes = DMatrix::from_fn(sums.nrows(), sums.ncols(), |row, k| {
            1e3 * if row + 1 == sums.nrows() { sums[(row, k)] } else { sums.row(row).amax().max(1e-6) }
        });
        all_finite(sums.as_slice()).then(|| (sums.data.into(), sizes.data.into()))
    })
}

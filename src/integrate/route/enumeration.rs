//! Exact sums over all the states of a binary model.

use super::sums::{Cursor, Points, total};
use crate::density::states;
use crate::error::Result;
use crate::integrate::estimate::Estimate;
use crate::integrate::request::Request;
use crate::model::transform::Frame;
use crate::numeric::linear::entry_scales;
use crate::population::contrast::{Contrast, Nodes};
use nalgebra::DVector;

const TOLERANCE: f64 = 1e-6;

pub struct Enumeration<'a>(pub &'a Contrast);

impl Points for Enumeration<'_> {
    fn centre(&self) -> &DVector<f64> {
        &self.0.centre
    }

    fn groups(&self) -> usize {
        states::batch_count(self.0.population.dim()).min(16)
    }

    fn cursor(&self, group: usize, _rough: bool) -> Cursor<'_> {
        let dim = self.0.population.dim();
        let mut indices = (group..states::batch_count(dim)).step_by(self.groups());
        Box::new(move |nodes| indices.next().map(|index| self.0.fill(&states::batch(dim, index), nodes)).is_some())
    }
}

pub fn expect(contrast: &Contrast, request: &Request) -> Result<Estimate> {
    let value = total(&Enumeration(contrast), request)?.average();
    let energy: f64 = contrast.population.theta().iter().map(|parameter| parameter.abs()).sum();
    let rounding = f64::EPSILON * (32.0 + 8.0 * (energy + contrast.normalizer.log_z.abs()));
    let errors = value.matrices.iter().map(|matrix| entry_scales(matrix) * rounding).collect();
    Ok(Estimate::bounded(Frame::plain(contrast.centre.clone()), value, errors, TOLERANCE))
}

pub fn largest_log_ratio(contrast: &Contrast) -> f64 {
    let log_ratios = states::log_densities(contrast.population.dim(), &|points, values| {
        let mut nodes = Nodes::new(contrast.centre.len());
        contrast.fill(points, &mut nodes);
        values.copy_from_slice(&nodes.log_q[..points.len()]);
    });
    log_ratios.into_iter().fold(0.0, f64::max)
}

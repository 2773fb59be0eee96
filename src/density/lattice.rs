//! Draws whole numbers: from a table within a box around the modes, and by rejection outside it.

use super::mass_map::MassMap;
use super::{Sampler, SharedDensity, at_whole, rejection};
use crate::error::Result;
use crate::numeric::batch::Batch;
use crate::numeric::random::{pick, running_sums};
use crate::numeric::vector::add_constant;
use rand::RngExt;
use std::sync::Arc;

const MOST_POINTS: f64 = 2e6;
/// The mass outside the box that no sample would show.
const NEGLIGIBLE: f64 = 1e-9;

/// The first whole number on each axis, and how many there are.
struct Region(Vec<(f64, usize)>);

impl Region {
    /// Everything within `reach` widths of a mode, or as much around the main one as fits.
    fn around(mass_map: &MassMap, reach: f64) -> (Self, bool) {
        let ends = |axis: usize| {
            let side = |sign: f64| {
                let ends = mass_map
                    .modes
                    .iter()
                    .map(|mode| sign * mode.centre[axis] + reach * mode.factor.row(axis).norm().max(1.0));
                sign * ends.fold(f64::MIN, f64::max)
            };
            (side(-1.0).max(mass_map.support[axis].0).ceil(), side(1.0).min(mass_map.support[axis].1).floor())
        };
        let mut ends: Vec<(f64, f64)> = (0..mass_map.dim()).map(ends).collect();
        let fits = ends.iter().map(|(low, high)| high - low + 1.0).product::<f64>() <= MOST_POINTS;
        let half = (0.5 * MOST_POINTS.powf(1.0 / ends.len() as f64)).floor();
        for ((low, high), centre) in ends.iter_mut().zip(&mass_map.modes[0].centre).filter(|_| !fits) {
            (*low, *high) = (low.max(centre.round() - half), high.min(centre.round() + half));
        }
        (Self(ends.into_iter().map(|(low, high)| (low, (high - low) as usize + 1)).collect()), fits)
    }

    fn write_point(&self, mut index: usize, points: &mut Batch, place: usize) {
        for (axis, &(first, count)) in self.0.iter().enumerate() {
            points.row_mut(axis)[place] = first + (index % count) as f64;
            index /= count;
        }
    }

    fn contains(&self, points: &Batch, place: usize) -> bool {
        let within = |(axis, &(first, count)): (usize, &(f64, usize))| {
            (0.0..count as f64).contains(&(points.row(axis)[place].round() - first))
        };
        self.0.iter().enumerate().all(within)
    }

    fn cumulative(&self, density: &SharedDensity) -> Vec<f64> {
        let mut values = vec![0.0; self.0.iter().map(|axis| axis.1).product()];
        let mut points = Batch::new(self.0.len(), 0);
        for (index, values) in values.chunks_mut(Batch::CAPACITY).enumerate() {
            points.resize(values.len());
            (0..values.len()).for_each(|place| self.write_point(index * Batch::CAPACITY + place, &mut points, place));
            density(&points, values);
        }
        running_sums(values.iter().map(|value| value.exp().max(0.0)))
    }
}

pub fn sampler(mass_map: &MassMap, density: SharedDensity) -> Result<Arc<Sampler>> {
    let mut reach = 12.0;
    let (region, cumulative) = loop {
        let (region, fits) = Region::around(mass_map, reach);
        let cumulative = region.cumulative(&density);
        if !fits || reach > MOST_POINTS || cumulative[cumulative.len() - 1] > 1.0 - NEGLIGIBLE {
            break (Arc::new(region), cumulative);
        }
        reach *= 4.0;
    };
    let outside = 1.0 - cumulative[cumulative.len() - 1];
    let tail = (outside > NEGLIGIBLE).then(|| tail_sampler(mass_map, density, region.clone(), outside)).transpose()?;
    Ok(Arc::new(move |rng, points| {
        let mut far = Batch::new(points.rows(), 0);
        for place in 0..points.len() {
            match tail.as_ref().filter(|_| rng.random::<f64>() < outside) {
                Some(tail) => {
                    far.resize(1);
                    tail(rng, &mut far);
                    (0..far.rows()).for_each(|axis| points.row_mut(axis)[place] = far.row(axis)[0].round());
                }
                None => region.write_point(pick(rng, &cumulative), points, place),
            }
        }
    }))
}

/// Far out the steps are slight, so the mass there can be sampled as a density and rounded.
fn tail_sampler(mass_map: &MassMap, density: SharedDensity, region: Arc<Region>, mass: f64) -> Result<Arc<Sampler>> {
    let marks = region.0.iter().map(|&(first, count)| vec![first - 0.5, first + count as f64 - 0.5]).collect();
    let outside = move |points: &Batch, values: &mut [f64]| {
        at_whole(&*density, points, values);
        add_constant(values, -mass.ln());
        (0..values.len())
            .filter(|&place| region.contains(points, place))
            .for_each(|place| values[place] = f64::NEG_INFINITY);
    };
    rejection::sampler(&MassMap { marks, ..mass_map.clone() }, Arc::new(outside))
}

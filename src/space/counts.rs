//! The whole numbers in a box.

use super::{Ends, Space, check_cells, outside};
use crate::error::Result;
use crate::limits;
use crate::noise::listing::{Data, Imitation, Kind};
use crate::noise::uniform::Uniform;
use crate::noise::{Noise, NoiseSpec};
use crate::numeric::batch::Batch;
use crate::tempering::Transform;
use std::sync::Arc;

pub struct Counts(pub Vec<Ends>);

impl Space for Counts {
    fn kind(&self) -> Kind {
        Kind::Counts
    }

    fn measure(&self) -> &'static str {
        "whole numbers"
    }

    fn ranges(&self) -> Vec<Ends> {
        self.0.iter().map(|(low, high)| (low.ceil(), high.floor())).collect()
    }

    fn ends(&self) -> Option<Vec<Ends>> {
        Some(self.ranges())
    }

    fn read(&self, points: &mut [Batch]) -> Result<()> {
        check_cells(points, self.0.len(), |axis, x| {
            (x.fract() != 0.0)
                .then(|| "the model takes whole numbers, so round it or fit a continuous model".into())
                .or_else(|| outside(self.0.get(axis), x))
        })
    }

    fn values(&self) -> Option<Vec<Vec<f64>>> {
        let of_axis = |(low, high): Ends| {
            (0.0..limits::LEVELS as f64)
                .contains(&(high - low))
                .then(|| (0..=(high - low) as u32).map(|step| low + f64::from(step)).collect())
        };
        self.ranges().into_iter().map(of_axis).collect()
    }

    fn largest_integrated(&self) -> String {
        format!("{} variables", limits::QUADRATURE_DIM)
    }

    fn transforms(&self) -> Vec<Transform> {
        self.ranges().into_iter().map(|ends| Transform::discrete(ends, 1.0)).collect()
    }

    fn stir(&self, axis: usize, points: &mut Batch) {
        let (low, high) = self.ranges()[axis];
        points.row_mut(axis).iter_mut().for_each(|x| *x = if *x < high { *x + 1.0 } else { low });
    }

    fn noises(&self) -> Vec<NoiseSpec> {
        let ranges = self.ranges();
        let is_signed =
            ranges.iter().any(|ends| ends.0 < 0.0) && ranges.iter().all(|(low, high)| (high - low).is_finite());
        vec![
            if is_signed { NoiseSpec::Uniform } else { NoiseSpec::Poisson },
            NoiseSpec::NegativeBinomial,
            NoiseSpec::Uniform,
        ]
    }

    fn suitable_noises(&self) -> &'static str {
        "poisson or negbin"
    }

    fn noise(&self, _: Imitation, _: &dyn Data) -> Result<Arc<dyn Noise>> {
        Ok(Arc::new(Uniform::new(&self.ranges(), true)))
    }
}

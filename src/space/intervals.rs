//! The real numbers in a box, whose ends may be infinite.

use super::{Ends, Slopes, Space, check_cells, outside, simplex, sphere};
use crate::error::Result;
use crate::limits;
use crate::message::{Flag, Message, message};
use crate::noise::listing::{Data, Imitation, Kind};
use crate::noise::uniform::Uniform;
use crate::noise::{Noise, NoiseSpec};
use crate::numeric::batch::Batch;
use crate::tempering::Transform;
use nalgebra::DMatrixView;
use std::sync::Arc;

pub struct Intervals(pub Vec<Ends>);

impl Space for Intervals {
    fn kind(&self) -> Kind {
        Kind::Real
    }

    fn measure(&self) -> &'static str {
        "real numbers"
    }

    fn ranges(&self) -> Vec<Ends> {
        self.0.clone()
    }

    fn ends(&self) -> Option<Vec<Ends>> {
        Some(self.ranges())
    }

    fn read(&self, points: &mut [Batch]) -> Result<()> {
        check_cells(points, self.0.len(), |axis, x| outside(self.0.get(axis), x))
    }

    fn doubt(&self, rows: DMatrixView<f64>) -> Option<Message> {
        // Any tight cloud lies near a sphere or a plane, so the rows must vary far more along it than across.
        let is_thin = |distance: Option<f64>| {
            distance
                .is_some_and(|distance| rows.column_iter().any(|column| column.max() - column.min() > 10.0 * distance))
        };
        let (what, support) = match rows.nrows() >= limits::FEWEST_ROWS
            && rows.ncols() > 1
            && rows.iter().any(|x| x.fract() != 0.0 || *x > 1.0)
        {
            true if is_thin(simplex::distance(rows)) => ("shares of a whole", "simplex"),
            true if is_thin(sphere::distance(rows)) => ("unit vectors", "sphere"),
            _ => return None,
        };
        Some(
            message!("the observations are {what}, but the model does not tie its variables together"; Flag::Support.set_to("give", support)),
        )
    }

    fn largest_integrated(&self) -> String {
        format!("{} variables", limits::QUADRATURE_DIM)
    }

    fn transforms(&self) -> Vec<Transform> {
        self.0.iter().copied().map(Transform::real).collect()
    }

    fn slopes(&self) -> Slopes<'_> {
        Slopes::Axes(self.ranges())
    }

    fn noises(&self) -> Vec<NoiseSpec> {
        vec![NoiseSpec::Gaussian { scale: 1.0 }, NoiseSpec::Uniform, NoiseSpec::GenGauss { shape: 1.0, scale: 1.5 }]
    }

    fn suitable_noises(&self) -> &'static str {
        "gaussian or gengauss"
    }

    fn noise(&self, _: Imitation, _: &dyn Data) -> Result<Arc<dyn Noise>> {
        Ok(Arc::new(Uniform::new(&self.0, false)))
    }
}

//! Units that are −1 or 1. Observations may have 0 for −1.

use super::{Ends, Picture, Space, cells, check_cells};
use crate::density::rule::Rule;
use crate::error::Result;
use crate::limits;
use crate::noise::autoregressive::Autoregressive;
use crate::noise::binary::Independent;
use crate::noise::listing::{Data, Imitation, Kind};
use crate::noise::{Noise, NoiseSpec};
use crate::numeric::batch::Batch;
use crate::tempering::Transform;
use nalgebra::DVector;
use std::sync::Arc;

pub struct Binary(pub usize);

impl Space for Binary {
    fn kind(&self) -> Kind {
        Kind::Binary
    }

    fn measure(&self) -> &'static str {
        "binary states"
    }

    fn ranges(&self) -> Vec<Ends> {
        vec![(-1.0, 1.0); self.0]
    }

    fn read(&self, points: &mut [Batch]) -> Result<()> {
        let low = if cells(points, self.0).any(|x| x == 0.0) { 0.0 } else { -1.0 };
        check_cells(points, self.0, |_, x| {
            (x != 1.0 && x != low).then(|| "a binary model takes either 0 and 1, or -1 and 1, so recode it".into())
        })?;
        for batch in points {
            (0..self.0)
                .for_each(|axis| batch.row_mut(axis).iter_mut().for_each(|x| *x = if *x == 1.0 { 1.0 } else { -1.0 }));
        }
        Ok(())
    }

    fn values(&self) -> Option<Vec<Vec<f64>>> {
        Some(vec![vec![-1.0, 1.0]; self.0])
    }

    fn rule(&self, level: usize) -> Option<Rule> {
        Rule::of_values(&self.values().filter(|_| level == 0)?)
    }

    fn largest_integrated(&self) -> String {
        format!("{} units", limits::BINARY_DIM)
    }

    fn transforms(&self) -> Vec<Transform> {
        vec![Transform::discrete((-1.0, 1.0), 2.0); self.0]
    }

    fn stir(&self, axis: usize, points: &mut Batch) {
        points.row_mut(axis).iter_mut().for_each(|x| *x = -*x);
    }

    fn noises(&self) -> Vec<NoiseSpec> {
        vec![NoiseSpec::Independent, NoiseSpec::Autoregressive]
    }

    fn suitable_noises(&self) -> &'static str {
        "independent, autoregressive or uniform"
    }

    fn noise(&self, imitation: Imitation, data: &dyn Data) -> Result<Arc<dyn Noise>> {
        Ok(match imitation {
            Imitation::None => Arc::new(Independent::new(&DVector::zeros(self.0))),
            // Half an observation of each value keeps every state possible.
            Imitation::Margins => Arc::new(Independent::new(&(data.moments()?.0 / (1.0 + data.size().recip())))),
            Imitation::Dependence => {
                let (points, probabilities) = data.points()?;
                Arc::new(Autoregressive::fit(&points, probabilities.as_deref())?)
            }
        })
    }

    fn picture(&self) -> Picture {
        Picture::None
    }
}

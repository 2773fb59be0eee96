//! Unit vectors, with their area as the measure.

use super::{Cover, Ends, Flows, LINE, Picture, Slopes, Space, cells, divide, rounding};
use crate::density::rule::{self, Factor, Node, Rule};
use crate::error::Result;
use crate::error::refuse;
use crate::format::short;
use crate::noise::elliptical::{Angular, Cloud};
use crate::noise::listing::{Data, Imitation, Kind, MATCHED};
use crate::noise::{Noise, NoiseSpec};
use crate::numeric::batch::Batch;
use crate::numeric::batch::Row;
use crate::numeric::random::Generator;
use crate::numeric::special::ln_gamma;
use crate::numeric::vector::{scale, squared_lengths};
use crate::tempering::Transform;
use nalgebra::DMatrixView;
use rand::RngExt;
use rand_distr::StandardNormal;
use std::f64::consts::{LN_2, PI, TAU};
use std::sync::Arc;

/// The least degrees of freedom of the cover's radius. With fewer, a narrow density would become a long cone.
pub const RADIAL_DEGREES: usize = 8;

pub struct Sphere(pub usize);

/// By how much the length of a unit vector may miss one.
fn tolerance(values: impl Iterator<Item = f64> + Clone, dim: usize) -> f64 {
    (rounding(values) * (dim as f64).sqrt()).clamp(0.01, 0.1)
}

/// How far these rows lie off the sphere, if rounding explains that.
pub fn distance(rows: DMatrixView<f64>) -> Option<f64> {
    let farthest = rows
        .row_iter()
        .try_fold(0.0, |farthest: f64, row| Some((row.norm() - 1.0).abs().max(farthest)).filter(|&gap| gap <= 0.1))?;
    (farthest <= tolerance(rows.iter().copied(), rows.ncols())).then_some(farthest)
}

/// The angle from a pole, whose weight is this power of its sine.
fn latitude(count: usize, power: usize) -> Factor {
    let step = PI / count as f64;
    let mut factor = Factor::of_cells(count, move |place| {
        let (rest, value) = (step * place).sin_cos();
        Node { value, rest, log_weight: step.ln() + power as f64 * rest.ln() }
    });
    // An odd power has a kink at each pole, so it takes Fejér's weights.
    for (cell, node) in factor.nodes.iter_mut().enumerate().filter(|_| power % 2 == 1) {
        let wave = |m: usize| (2.0 * m as f64 * step * (cell as f64 + 0.5)).cos() / (4.0 * (m * m) as f64 - 1.0);
        node.log_weight += ((2.0 - 4.0 * (1..=count / 2).map(wave).sum::<f64>()) / (PI * node.rest)).ln();
    }
    factor
}

impl Sphere {
    fn lengths(&self, points: &Batch) -> Vec<f64> {
        squared_lengths(points, self.0)[..points.len()].iter().map(|square| square.sqrt()).collect()
    }

    fn degrees(&self) -> usize {
        self.0.max(RADIAL_DEGREES)
    }

    /// Of the cover's weight.
    pub fn log_radial_constant(&self) -> f64 {
        let half = 0.5 * self.degrees() as f64;
        (1.0 - half) * LN_2 - ln_gamma(half)
    }
}

impl Space for Sphere {
    fn kind(&self) -> Kind {
        Kind::Curved
    }

    fn measure(&self) -> &'static str {
        "unit vectors"
    }

    fn ranges(&self) -> Vec<Ends> {
        vec![(-1.0, 1.0); self.0]
    }

    fn check(&self, dim: usize) -> Result<()> {
        if dim < 2 {
            refuse!("a unit vector has two coordinates or more, but the model has one"; "name the last one, as in + 0*x3");
        }
        Ok(())
    }

    fn read(&self, points: &mut [Batch]) -> Result<()> {
        let tolerance = tolerance(cells(points, self.0), self.0);
        for (index, batch) in points.iter_mut().enumerate() {
            let lengths = self.lengths(batch);
            if let Some(lane) = lengths.iter().position(|length| (length - 1.0).abs() > tolerance) {
                refuse!(
                    "observation {} has the length {}, so it is no unit vector", index * Batch::CAPACITY + lane + 1, short(lengths[lane]);
                    "divide each row by its length", "turn angles such as latitude and longitude into coordinates"
                );
            }
            divide(batch, self.0, &lengths);
        }
        Ok(())
    }

    fn rule(&self, level: usize) -> Option<Rule> {
        let axes = self.0.checked_sub(1)?;
        let (across, around) = (rule::cells(axes, level, 0.75)?, rule::cells(axes, level, 1.5)?);
        let longitude = Factor::of_cells(around, move |place| {
            let (rest, value) = (TAU * place / around as f64).sin_cos();
            Node { value, rest, log_weight: (TAU / around as f64).ln() }
        });
        Rule::new((1..axes).rev().map(|power| latitude(across, power)).chain([longitude]).collect(), true)
    }

    fn largest_integrated(&self) -> String {
        "4 coordinates".into()
    }

    fn transforms(&self) -> Vec<Transform> {
        vec![Transform::real(LINE); self.0]
    }

    fn cover(&self) -> Option<&dyn Cover> {
        Some(self)
    }

    fn slopes(&self) -> Slopes<'_> {
        Slopes::Flows(self)
    }

    fn noises(&self) -> Vec<NoiseSpec> {
        vec![MATCHED.spec, NoiseSpec::Uniform]
    }

    fn suitable_noises(&self) -> &'static str {
        "matched or uniform"
    }

    fn noise(&self, imitation: Imitation, data: &dyn Data) -> Result<Arc<dyn Noise>> {
        Ok(Arc::new(if imitation == Imitation::None {
            Angular::uniform(self.0)
        } else {
            Angular::fit(&Cloud::of(data)?)?
        }))
    }

    fn picture(&self) -> Picture {
        [Picture::Round, Picture::Globe].get(self.0.wrapping_sub(2)).copied().unwrap_or(Picture::None)
    }
}

/// All of ℝᵈ, with a radius that has a χ law.
impl Cover for Sphere {
    fn points(&self, y: &Batch) -> (Batch, Row) {
        let (mut x, mut log_weights, lengths) = (y.clone(), Row::zeros(), self.lengths(y));
        divide(&mut x, self.0, &lengths);
        let constant = self.log_radial_constant();
        for (lane, length) in lengths.into_iter().enumerate() {
            log_weights[lane] = constant + (self.degrees() - self.0) as f64 * length.ln() - 0.5 * length * length;
            if length == 0.0 {
                (0..self.0).for_each(|axis| x.row_mut(axis)[lane] = (self.0 as f64).sqrt().recip());
                log_weights[lane] = f64::NEG_INFINITY;
            }
        }
        (x, log_weights)
    }

    fn lift(&self, x: &Batch, rng: &mut Generator) -> Batch {
        let radius = |_| (0..self.degrees()).map(|_| rng.sample::<f64, _>(StandardNormal).powi(2)).sum::<f64>().sqrt();
        let (mut y, radii) = (x.clone(), Vec::from_iter((0..x.len()).map(radius)));
        (0..self.0).for_each(|axis| scale(y.row_mut(axis), &radii));
        y
    }
}

/// The projection eₖ − xₖx of each axis.
impl Flows for Sphere {
    fn flow(&self, axis: usize, time: f64, points: &mut Batch) {
        let (sinh, cosh) = (time.sinh(), time.cosh());
        let divisors = Vec::from_iter(points.row(axis).iter().map(|x| cosh + x * sinh));
        points.row_mut(axis).iter_mut().for_each(|x| *x = sinh + *x * cosh);
        divide(points, self.0, &divisors);
    }

    fn divergence(&self, x: f64) -> f64 {
        (1.0 - self.0 as f64) * x
    }
}

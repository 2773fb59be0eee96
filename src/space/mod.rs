//! The spaces that a model's points may live on, one in each file.
//!
//! A space owns its measure, its check of the data, its rule of integration, the sampler's coordinates, its derivatives and its
//! noises. The rest of asym asks it for those, and `Domain::space` alone knows which there are.

mod angles;
mod binary;
mod counts;
mod intervals;
mod levels;
mod simplex;
mod sphere;
mod support;

pub use support::Support;

use crate::density::rule::Rule;
use crate::density::tail_paths::Path;
use crate::error::{Refusal, Result, refuse};
use crate::format::show;
use crate::message::{Message, message};
use crate::noise::listing::{Data, Imitation, Kind};
use crate::noise::{Noise, NoiseSpec};
use crate::numeric::batch::{Batch, Row};
use crate::numeric::random::Generator;
use crate::tempering::Transform;
use nalgebra::DMatrixView;
use std::sync::Arc;

/// Where a model's points live.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Domain {
    /// All of ℝᵈ.
    Real,
    /// A lower and an upper end for each coordinate; either may be infinite.
    Intervals(Vec<(f64, f64)>),
    /// {−1, 1}ᵈ.
    Binary,
    /// The whole numbers between a lower and an upper end for each coordinate. Over long stretches, the
    /// log-density is also evaluated between them.
    Integers(Vec<(f64, f64)>),
    /// For each coordinate, `None` if it is an angle in radians, and otherwise its ends. The model gets angles between −π and π.
    Angles(Vec<Option<(f64, f64)>>),
    /// Unit vectors, with their area as the measure.
    Sphere,
    /// Positive shares that add up to one, with the measure dx₁…dx_{d−1}.
    Simplex,
    /// A few whole numbers for each coordinate, in rising order.
    Levels(Vec<Vec<f64>>),
}

impl Domain {
    pub(crate) fn space(self, dim: usize) -> Box<dyn Space> {
        match self {
            Self::Real => Box::new(intervals::Intervals(vec![LINE; dim])),
            Self::Intervals(ends) => Box::new(intervals::Intervals(ends)),
            Self::Binary => Box::new(binary::Binary(dim)),
            Self::Integers(ends) => Box::new(counts::Counts(ends)),
            Self::Angles(axes) => Box::new(angles::Angles(axes)),
            Self::Sphere => Box::new(sphere::Sphere(dim)),
            Self::Simplex => Box::new(simplex::Simplex(dim)),
            Self::Levels(levels) => Box::new(levels::Levels(levels)),
        }
    }
}

pub const LINE: Ends = (f64::NEG_INFINITY, f64::INFINITY);

pub type Ends = (f64, f64);

/// How `fit` draws a density on it.
#[derive(Clone, Copy, PartialEq)]
pub enum Picture {
    /// Against its one or two axes.
    Axes,
    Round,
    Globe,
    Triangle,
    None,
}

pub trait Space: Send + Sync {
    fn kind(&self) -> Kind;

    /// What its densities are of. Those of two spaces compare only if this is the same.
    fn measure(&self) -> &'static str;

    /// The least and the greatest value of each coordinate.
    fn ranges(&self) -> Vec<Ends>;

    /// Those, if it fills that box and is integrated on an adaptive grid there.
    fn ends(&self) -> Option<Vec<Ends>> {
        None
    }

    /// Refuses a space that holds no point of so many coordinates.
    fn check(&self, dim: usize) -> Result<()> {
        let ranges = self.ranges();
        if ranges.len() != dim || !ranges.iter().all(|(low, high)| low < high || (low == high && !self.is_continuous()))
        {
            return Err(empty_domain(dim));
        }
        Ok(())
    }

    /// Refuses observations that lie off it, and puts the others as its models take them. Covariates stay as they are.
    fn read(&self, points: &mut [Batch]) -> Result<()>;

    /// What suggests that these observations were meant otherwise.
    fn doubt(&self, _rows: DMatrixView<f64>) -> Option<Message> {
        None
    }

    /// The values of each coordinate, if they are few.
    fn values(&self) -> Option<Vec<Vec<f64>>> {
        None
    }

    /// Its fixed rules from the coarsest on, as far as they are small.
    fn rule(&self, _level: usize) -> Option<Rule> {
        None
    }

    /// What is the largest space of its kind that asym integrates.
    fn largest_integrated(&self) -> String;

    /// The ways on which mass could escape, unless it has ends.
    fn faces(&self) -> Vec<Path> {
        Vec::new()
    }

    /// The sampler's variables: its own coordinates, or those of its cover.
    fn transforms(&self) -> Vec<Transform>;

    fn cover(&self) -> Option<&dyn Cover> {
        None
    }

    /// Where score matching takes its derivatives.
    fn slopes(&self) -> Slopes<'_> {
        Slopes::None
    }

    /// Changes one coordinate of each point, and with it whatever keeps the point on the space.
    fn stir(&self, axis: usize, points: &mut Batch) {
        let third = points.len() / 3;
        match self.slopes() {
            Slopes::Flows(flows) => flows.flow(axis, 0.5, points),
            _ => points.row_mut(axis).rotate_left(third),
        }
    }

    /// The default noise, and then those to turn to if that fails.
    fn noises(&self) -> Vec<NoiseSpec>;

    /// Which noises suit it, in words.
    fn suitable_noises(&self) -> &'static str;

    /// A noise that is its own. It is asked only for those whose listing suits it.
    fn noise(&self, imitation: Imitation, data: &dyn Data) -> Result<Arc<dyn Noise>>;

    /// Whether the other coordinates all but fix the last, as for a unit vector or shares. Only then does it need flows.
    fn ties_coordinates(&self) -> bool {
        matches!(self.slopes(), Slopes::Flows(_))
    }

    fn is_angle(&self, _axis: usize) -> bool {
        false
    }

    fn picture(&self) -> Picture {
        if self.ranges().len() <= 2 { Picture::Axes } else { Picture::None }
    }

    fn is_continuous(&self) -> bool {
        matches!(self.kind(), Kind::Real | Kind::Curved)
    }

    /// Whether it has finitely many states, and so no tails.
    fn is_finite(&self) -> bool {
        matches!(self.kind(), Kind::Binary | Kind::Levels)
    }

    /// Whether it is the whole numbers between its ends.
    fn is_lattice(&self) -> bool {
        self.kind() == Kind::Counts
    }
}

/// Coordinates y without a seam or a pole, in which the sampler moves: ∫f(x(y))w(y)dy = ∫f(x)dx.
pub trait Cover {
    /// x, and log w.
    fn points(&self, y: &Batch) -> (Batch, Row);

    /// A y of each point, drawn among all that give it.
    fn lift(&self, x: &Batch, rng: &mut Generator) -> Batch;
}

pub enum Slopes<'a> {
    None,
    /// Along each axis, with a weight that vanishes at these ends.
    Axes(Vec<Ends>),
    Flows(&'a dyn Flows),
}

/// A vector field for each coordinate. They are tangent to the space, and span it.
pub trait Flows {
    /// Carries the points along one field.
    fn flow(&self, axis: usize, time: f64, points: &mut Batch);

    /// That of a field, where its own coordinate is `x`.
    fn divergence(&self, x: f64) -> f64;
}

pub fn empty_domain(dim: usize) -> Refusal {
    Refusal::Input(message!(
        "the model's domain needs one interval that holds a point for each of {dim} coordinates";
        "give each a low end below its high end"
    ))
}

/// Refuses the first cell that has a `fault`.
pub fn check_cells(points: &[Batch], dim: usize, fault: impl Fn(usize, f64) -> Option<String>) -> Result<()> {
    for (index, batch) in points.iter().enumerate() {
        let first = |axis: usize| {
            batch.row(axis).iter().enumerate().find_map(|(lane, &x)| Some((lane, axis, x, fault(axis, x)?)))
        };
        if let Some((lane, axis, x, fault)) = (0..dim).filter_map(first).min_by_key(|found| found.0) {
            refuse!(
                "observation {}, variable {} is {}", index * Batch::CAPACITY + lane + 1, axis + 1, show(x);
                fault
            );
        }
    }
    Ok(())
}

fn outside(ends: Option<&Ends>, x: f64) -> Option<String> {
    ends.filter(|(low, high)| x < *low || x > *high)
        .map(|(low, high)| format!("that is outside the support {low}:{high}, so widen the support or remove the row"))
}

/// The most that rounding may have moved one of these values, if they have up to three decimals.
fn rounding(values: impl Iterator<Item = f64> + Clone) -> f64 {
    let is_step = |step: &f64| values.clone().all(|x| (x / step - (x / step).round()).abs() < 1e-4);
    0.5 * [1.0, 0.1, 0.01, 0.001].into_iter().find(is_step).unwrap_or(0.0)
}

/// The first `dim` coordinates of all points.
fn cells(points: &[Batch], dim: usize) -> impl Iterator<Item = f64> + Clone {
    points.iter().flat_map(move |batch| (0..dim).flat_map(move |axis| batch.row(axis).iter().copied()))
}

/// Divides the first `dim` coordinates of each point by its entry.
fn divide(points: &mut Batch, dim: usize, divisors: &[f64]) {
    (0..dim).for_each(|axis| points.row_mut(axis).iter_mut().zip(divisors).for_each(|(x, divisor)| *x /= divisor));
}

/// Moves each of a coordinate's `values` on to the next, and the last to the first.
pub fn cycle(values: &[f64], coordinates: &mut [f64]) {
    coordinates.iter_mut().for_each(|x| *x = values.iter().copied().find(|value| value > x).unwrap_or(values[0]));
}

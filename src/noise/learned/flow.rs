//! A density as a chain of invertible maps to independent normal variables.

use super::spline::Spline;
use super::triangular::Triangular;
use super::{Points, column, column_mut};
use crate::numeric::dense::{product, symmetric_product, view};
use crate::numeric::factor::Factor;
use crate::numeric::random::Generator;
use crate::numeric::special::ln_gamma;
use crate::numeric::vector::{add_constant, add_logarithms, add_multiple, add_products, dot, scale, sum};
use nalgebra::DMatrix;
use rand::RngExt;
use rand_distr::StandardNormal;
use rayon::prelude::*;
use std::f64::consts::{PI, TAU};

/// Rounds of Tyler's weights, which give the shape of an elliptical law whatever its tails.
const REWEIGHINGS: usize = 2;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Dependence {
    None,
    /// Each variable is linear in a few others.
    Sparse,
    Full,
    /// Its mean and its spread are curved in a few others.
    Curved,
}

/// What is done about the residuals.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Finish {
    Normal,
    Margins,
    /// They are spherical, with a radius of any law.
    Radial,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Recipe {
    /// Whether each variable is first made normal by itself.
    pub has_margins: bool,
    pub dependence: Dependence,
    pub finish: Finish,
}

pub enum Stage {
    Margins(Vec<Spline>),
    Triangular(Triangular),
    /// z = (x − mean)·whitening, for an upper triangular matrix.
    Whitening {
        mean: Vec<f64>,
        whitening: DMatrix<f64>,
    },
}

pub struct Flow {
    pub stages: Vec<Stage>,
    /// Of the logarithm of the radius, if the last variables are spherical and not normal.
    pub radius: Option<Spline>,
}

pub fn squared_radii(points: &Points) -> Vec<f64> {
    let mut squares = vec![0.0; points.nrows()];
    (0..points.ncols()).for_each(|axis| add_products(&mut squares, column(points, axis), column(points, axis)));
    squares
}

impl Stage {
    pub fn margins(points: &Points, time: f64) -> Self {
        Self::Margins((0..points.ncols()).into_par_iter().map(|axis| Spline::fit(column(points, axis), time)).collect())
    }

    /// `floor` is added to each variance, as a share of it.
    pub fn whitening(points: &Points, weights: &[f64], floor: f64) -> Option<Self> {
        let (mut centred, total) = (points.clone(), sum(weights));
        let roots: Vec<f64> = weights.iter().map(|weight| (weight / total).sqrt()).collect();
        let mean: Vec<f64> = (0..points.ncols()).map(|axis| dot(column(points, axis), weights) / total).collect();
        for (axis, mean) in mean.iter().enumerate() {
            add_constant(column_mut(&mut centred, axis), -mean);
            scale(column_mut(&mut centred, axis), &roots);
        }
        let factor = Factor::new(&symmetric_product(view(&centred).transpose(), view(&centred)), floor)?;
        Some(Self::Whitening { mean, whitening: factor.whitening() })
    }

    pub fn dependence(points: &Points, kind: Dependence, weights: &[f64], time: f64) -> Option<Self> {
        match kind {
            Dependence::None => Some(Self::Triangular(Triangular::diagonal(points, weights))),
            Dependence::Full => Self::whitening(points, weights, 1e-13).filter(|_| points.nrows() > points.ncols() + 3),
            _ => Triangular::fit(points, weights, kind == Dependence::Curved, time).map(Self::Triangular),
        }
    }

    /// The same for an elliptical law, from the stage for a normal one.
    pub fn reweighed(mut self, points: &Points, kind: Dependence, time: f64) -> Option<Self> {
        for _ in 0..if kind == Dependence::Curved { 0 } else { REWEIGHINGS } {
            let weights: Vec<f64> =
                squared_radii(&self.applied(points).0).iter().map(|square| (square + 0.5).recip()).collect();
            self = Self::dependence(points, kind, &weights, time)?;
        }
        Some(self)
    }

    /// The points after this stage, and the log of each one's Jacobian.
    pub fn applied(&self, points: &Points) -> (Points, Vec<f64>) {
        let (mut points, mut log_slopes) = (points.clone(), vec![0.0; points.nrows()]);
        self.forward(&mut points, &mut log_slopes);
        (points, log_slopes)
    }

    pub fn forward(&self, points: &mut Points, log_slopes: &mut [f64]) {
        match self {
            Self::Margins(splines) => {
                let mut slopes = vec![0.0; points.nrows()];
                for (axis, spline) in splines.iter().enumerate() {
                    column_mut(points, axis)
                        .iter_mut()
                        .zip(&mut slopes)
                        .for_each(|(x, slope)| (*x, *slope) = spline.forward(*x));
                    add_logarithms(log_slopes, &slopes);
                }
            }
            Self::Triangular(map) => map.forward(points, log_slopes),
            Self::Whitening { mean, whitening } => {
                mean.iter().enumerate().for_each(|(axis, mean)| add_constant(column_mut(points, axis), -mean));
                *points = product(view(points), view(whitening));
                add_constant(log_slopes, whitening.diagonal().iter().map(|entry| entry.ln()).sum());
            }
        }
    }

    fn inverse(&self, points: &mut Points) {
        match self {
            Self::Margins(splines) => {
                for (axis, spline) in splines.iter().enumerate() {
                    column_mut(points, axis).iter_mut().for_each(|z| *z = spline.inverse(*z));
                }
            }
            Self::Triangular(map) => map.inverse(points),
            Self::Whitening { mean, whitening } => {
                let rows = points.nrows();
                for axis in 0..mean.len() {
                    let (earlier, here) = points.as_mut_slice().split_at_mut(axis * rows);
                    for other in 0..axis {
                        add_multiple(&mut here[..rows], -whitening[(other, axis)], &earlier[other * rows..][..rows]);
                    }
                    here[..rows].iter_mut().for_each(|z| *z /= whitening[(axis, axis)]);
                }
                mean.iter().enumerate().for_each(|(axis, &mean)| add_constant(column_mut(points, axis), mean));
            }
        }
    }
}

impl Flow {
    /// `time` rows count as one.
    pub fn fit(mut points: Points, Recipe { has_margins, dependence, finish }: Recipe, time: f64) -> Option<Self> {
        let margins = has_margins.then(|| Stage::margins(&points, time));
        if let Some(margins) = &margins {
            points = margins.applied(&points).0;
        }
        let mut middle = Stage::dependence(&points, dependence, &vec![1.0; points.nrows()], time)?;
        if finish == Finish::Radial {
            middle = middle.reweighed(&points, dependence, time)?;
        }
        let Self { stages: last, radius } = Self::finishing(&middle.applied(&points).0, finish, time);
        Some(Self { stages: margins.into_iter().chain([middle]).chain(last).collect(), radius })
    }

    /// The flow of residuals that are white.
    pub fn finishing(residuals: &Points, finish: Finish, time: f64) -> Self {
        let log_radii =
            || squared_radii(residuals).iter().map(|square| 0.5 * square.max(1e-200).ln()).collect::<Vec<_>>();
        Self {
            stages: (finish == Finish::Margins).then(|| Stage::margins(residuals, time)).into_iter().collect(),
            radius: (finish == Finish::Radial).then(|| Spline::fit(&log_radii(), time)),
        }
    }

    pub fn log_density(&self, mut points: Points) -> Vec<f64> {
        let (mut values, dim) = (vec![0.0; points.nrows()], points.ncols() as f64);
        self.stages.iter().for_each(|stage| stage.forward(&mut points, &mut values));
        let log_sphere = 2.0_f64.ln() + 0.5 * dim * PI.ln() - ln_gamma(0.5 * dim);
        for (value, square) in values.iter_mut().zip(squared_radii(&points)) {
            *value += self.radius.as_ref().map_or(-0.5 * (square + dim * TAU.ln()), |radius| {
                let log_radius = 0.5 * square.ln();
                let (z, slope) = radius.forward(log_radius);
                slope.ln() - 0.5 * (z * z + TAU.ln()) - dim * log_radius - log_sphere
            });
        }
        values
    }

    pub fn sample(&self, count: usize, dim: usize, rng: &mut Generator) -> Points {
        let mut points = Points::from_fn(count, dim, |_, _| rng.sample(StandardNormal));
        if let Some(radius) = &self.radius {
            let stretches: Vec<f64> = squared_radii(&points)
                .iter()
                .map(|square| radius.inverse(rng.sample(StandardNormal)).exp() / square.sqrt())
                .collect();
            (0..dim).for_each(|axis| scale(column_mut(&mut points, axis), &stretches));
        }
        self.stages.iter().rev().for_each(|stage| stage.inverse(&mut points));
        points
    }
}

//! Two laws with heavy tails that are fitted to a cloud of points: Student's, and the direction of a normal vector.

use super::Noise;
use super::listing::Data;
use crate::error::{Result, refuse};
use crate::numeric::batch::{Batch, Row};
use crate::numeric::elementary::{ln, logistic_pair};
use crate::numeric::linear::add_to_diagonal;
use crate::numeric::random::Generator;
use crate::numeric::search::minimize_scalar;
use crate::numeric::special::ln_gamma;
use crate::numeric::vector::{combine, squared_lengths, transform};
use crate::sample::coordinate;
use nalgebra::{DMatrix, DVector};
use rand::RngExt;
use rand_distr::StandardNormal;
use std::f64::consts::{LN_2, PI};

const MOST_POINTS: usize = 20_000;
const STUDENT_DEGREES: usize = 8;
/// Of Tyler's iteration. More would let ties draw the law onto themselves.
const ITERATIONS: usize = 12;
/// The least chance of the rarer of x and −x.
const LEAST_SIDE: f64 = 0.01;

/// A column for each point, and weights that add up to one.
pub struct Cloud {
    pub points: DMatrix<f64>,
    pub weights: DVector<f64>,
}

impl Cloud {
    /// Of many points it takes a systematic sample.
    pub fn of(data: &dyn Data) -> Result<Self> {
        let (batches, given) = data.points()?;
        let count = batches.iter().map(Batch::len).sum::<usize>();
        let all = given.unwrap_or_else(|| vec![(count as f64).recip(); count]);
        let (mut reached, step) = (0.5_f64, (MOST_POINTS as f64).recip());
        let thinned = |weight: f64| {
            let before: f64 = reached;
            reached += weight / step;
            if count <= MOST_POINTS { weight } else { step * (reached.floor() - before.floor()) }
        };
        let (rows, weights): (Vec<usize>, Vec<f64>) =
            all.into_iter().map(thinned).enumerate().filter(|(_, weight)| *weight > 1e-14).unzip();
        let points = DMatrix::from_fn(data.dim(), rows.len(), |axis, k| coordinate(&batches, rows[k], axis));
        let weights = DVector::from_vec(weights);
        Ok(Self { points, weights: &weights / weights.sum() })
    }
}

/// A square root of a matrix, and its inverse.
struct Shape {
    factor: DMatrix<f64>,
    whitening: DMatrix<f64>,
}

impl Shape {
    /// Of Σ weight·xxᵀ.
    fn of(points: &DMatrix<f64>, weights: &DVector<f64>) -> Result<Self> {
        let mut scatter =
            points * DMatrix::from_fn(points.ncols(), points.nrows(), |k, axis| weights[k] * points[(axis, k)]);
        let least = 1e-14 * scatter.diagonal().min().max(1e-100);
        add_to_diagonal(&mut scatter, points.nrows(), least);
        let factor = scatter.cholesky().map(|factors| factors.l());
        let Some((whitening, factor)) = factor.clone().and_then(DMatrix::try_inverse).zip(factor) else {
            refuse!("the data vary in too few directions for a noise to match them"; "take more rows");
        };
        Ok(Self { factor, whitening })
    }

    fn dim(&self) -> usize {
        self.factor.nrows()
    }

    fn log_volume(&self) -> f64 {
        self.factor.diagonal().iter().map(|entry| entry.ln()).sum()
    }

    fn whitened(&self, points: &Batch) -> Batch {
        let mut white = Batch::new(self.dim(), points.len());
        transform(&mut white, &self.whitening, points);
        white
    }

    /// Standard normal vectors, and their images.
    fn draw(&self, len: usize, rng: &mut Generator) -> [Batch; 2] {
        let [mut white, mut coloured] = [(); 2].map(|()| Batch::new(self.dim(), len));
        (0..self.dim()).for_each(|axis| white.row_mut(axis).fill_with(|| rng.sample(StandardNormal)));
        transform(&mut coloured, &self.factor, &white);
        [white, coloured]
    }
}

/// With the cloud's mean, and its covariance as the scale.
pub struct Student {
    mean: DVector<f64>,
    shape: Shape,
}

impl Student {
    pub fn fit(Cloud { points, weights }: &Cloud) -> Result<Self> {
        let mean = points * weights;
        Ok(Self { shape: Shape::of(&points.map_with_location(|axis, _, x| x - mean[axis]), weights)?, mean })
    }
}

impl Noise for Student {
    fn dim(&self) -> usize {
        self.shape.dim()
    }

    fn log_density(&self, points: &Batch, values: &mut [f64]) {
        let (degrees, dim) = (STUDENT_DEGREES as f64, self.dim() as f64);
        let power = 0.5 * (degrees + dim);
        let constant =
            ln_gamma(power) - ln_gamma(0.5 * degrees) - 0.5 * dim * (degrees * PI).ln() - self.shape.log_volume();
        let squares = squared_lengths(&self.shape.whitened(&points.minus(self.mean.as_slice())), self.dim());
        values
            .iter_mut()
            .zip(squares.iter())
            .for_each(|(value, square)| *value = constant - power * ln(1.0 + square / degrees));
    }

    fn sample(&self, rng: &mut Generator, points: &mut Batch) {
        let [_, normal] = self.shape.draw(points.len(), rng);
        for lane in 0..points.len() {
            let square: f64 = (0..STUDENT_DEGREES).map(|_| rng.sample::<f64, _>(StandardNormal).powi(2)).sum();
            let stretch = (STUDENT_DEGREES as f64 / square).sqrt();
            (0..self.dim())
                .for_each(|axis| points.row_mut(axis)[lane] = self.mean[axis] + stretch * normal.row(axis)[lane]);
        }
    }
}

/// The angular central Gaussian (Tyler, Biometrika 74, 1987), which fits axes of any concentration. For directions, a logistic law
/// then chooses between x and −x.
pub struct Angular {
    shape: Shape,
    /// Its product with the whitened direction is the log-odds of x against −x.
    lean: DVector<f64>,
}

fn chance_of_side(odds: f64) -> f64 {
    LEAST_SIDE + (1.0 - 2.0 * LEAST_SIDE) * logistic_pair(odds).0
}

impl Angular {
    pub fn uniform(dim: usize) -> Self {
        Self {
            shape: Shape { factor: DMatrix::identity(dim, dim), whitening: DMatrix::identity(dim, dim) },
            lean: DVector::zeros(dim),
        }
    }

    pub fn fit(Cloud { points, weights }: &Cloud) -> Result<Self> {
        let mut shape = Shape::of(points, weights)?;
        let lengths =
            |white: &DMatrix<f64>| DVector::from_iterator(white.ncols(), white.column_iter().map(|point| point.norm()));
        for _ in 0..ITERATIONS {
            let shares =
                weights.zip_map(&lengths(&(&shape.whitening * points)), |weight, length| weight / (length * length));
            shape = Shape::of(points, &(&shares / shares.sum()))?;
        }
        let mut white = &shape.whitening * points;
        white.column_iter_mut().for_each(|mut point| _ = point.normalize_mut());
        let mean = &white * weights;
        let along = white.tr_mul(&mean);
        let loss = |log_size: f64| -along.map(|along| chance_of_side(log_size.exp() * along).ln()).dot(weights);
        Ok(Self { shape, lean: mean * minimize_scalar(loss, 1.0, (-3.0, 6.0), 0.01).point.exp() })
    }

    /// The squared length of each whitened vector, and the chance of its side.
    fn sides(&self, white: &Batch) -> impl Iterator<Item = (f64, f64)> + use<> {
        let (squares, mut odds) = (squared_lengths(white, white.rows()), Row::zeros());
        combine(&mut odds[..white.len()], self.lean.iter().copied(), white);
        (0..white.len()).map(move |lane| (squares[lane], chance_of_side(odds[lane] / squares[lane].sqrt())))
    }
}

impl Noise for Angular {
    fn dim(&self) -> usize {
        self.shape.dim()
    }

    fn log_density(&self, points: &Batch, values: &mut [f64]) {
        let half = 0.5 * self.dim() as f64;
        let log_area = LN_2 + half * PI.ln() - ln_gamma(half);
        let constant = LN_2 - log_area - self.shape.log_volume();
        for (value, (square, chance)) in values.iter_mut().zip(self.sides(&self.shape.whitened(points))) {
            *value = constant - half * ln(square) + ln(chance);
        }
    }

    fn sample(&self, rng: &mut Generator, points: &mut Batch) {
        let [white, coloured] = self.shape.draw(points.len(), rng);
        let lengths = squared_lengths(&coloured, coloured.rows());
        for (lane, (_, chance)) in self.sides(&white).enumerate() {
            let divisor = lengths[lane].sqrt() * if rng.random::<f64>() < chance { 1.0 } else { -1.0 };
            (0..self.dim()).for_each(|axis| points.row_mut(axis)[lane] = coloured.row(axis)[lane] / divisor);
        }
    }
}

//! Three Gaussian models of one parameter each.

mod recipe;
mod transform;

pub use recipe::{CORRELATION_LISTING, MEAN_LISTING, VARIANCE_LISTING};

use super::capabilities::{
    Capabilities, Estimation, ExponentialTails, Identifiability, Integration, NoiseFamily, NoiseMatching,
    Parametrisation,
};
use super::transform::Transform;
use super::{Derivatives, Model};
use crate::error::{Error, Result, refuse};
use crate::format::show;
use crate::limits;
use crate::noise::NoiseSpec;
use crate::noise::search_axis::SearchAxis;
use crate::numeric::batch::Batch;
use crate::numeric::random::Generator;
use crate::sample::moments_of;
use nalgebra::{DMatrix, DVector};
use rand::RngExt;
use rand_distr::StandardNormal;
use std::f64::consts::{FRAC_1_SQRT_2, TAU};
use std::sync::Arc;
use transform::GaussianPairs;

/// A Gaussian whose mean, variance or correlation is the parameter θ.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Gaussian {
    unknown: Unknown,
    theta: f64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Unknown {
    Mean,
    Variance,
    Correlation,
}

/// One independent direction of the data. With z = (x − mean)/√variance, it adds
/// `linear`·z + `quadratic`·z² to the score.
#[derive(Debug, Clone, Copy)]
struct Axis {
    pub mean: f64,
    pub variance: f64,
    pub linear: f64,
    pub quadratic: f64,
}

impl Gaussian {
    /// log p⁰ = −(x − θ)²/2.
    pub fn mean(theta: f64) -> Result<Self, Error> {
        Ok(Self { unknown: Unknown::Mean, theta: limits::within("the mean theta", theta, -1e8..=1e8)? })
    }

    /// log p⁰ = −x²/(2θ), for θ > 0.
    pub fn variance(theta: f64) -> Result<Self, Error> {
        Ok(Self { unknown: Unknown::Variance, theta: limits::within("the variance theta", theta, limits::SCALE)? })
    }

    /// log p⁰ = −(x² − 2θxy + y²)/(2(1 − θ²)), for −1 < θ < 1.
    pub fn correlation(theta: f64) -> Result<Self, Error> {
        if theta.abs() < 1.0 {
            return Ok(Self { unknown: Unknown::Correlation, theta });
        }
        refuse!("the correlation theta is {}", show(theta); "give a number strictly between -1 and 1")
    }

    /// The same model at another θ.
    fn at(&self, theta: f64) -> Result<Self, Error> {
        match self.unknown {
            Unknown::Mean => Self::mean(theta),
            Unknown::Variance => Self::variance(theta),
            Unknown::Correlation => Self::correlation(theta),
        }
    }

    /// For the correlation model the directions are (x ± y)/√2.
    fn axes(&self) -> Vec<Axis> {
        let spread =
            |variance: f64, slope: f64| Axis { mean: 0.0, variance, linear: 0.0, quadratic: 0.5 * slope / variance };
        match self.unknown {
            Unknown::Mean => vec![Axis { mean: self.theta, variance: 1.0, linear: 1.0, quadratic: 0.0 }],
            Unknown::Variance => vec![spread(self.theta, 1.0)],
            Unknown::Correlation => vec![spread(1.0 + self.theta, 1.0), spread(1.0 - self.theta, -1.0)],
        }
    }
}

impl Model for Gaussian {
    fn dim(&self) -> usize {
        if self.unknown == Unknown::Correlation { 2 } else { 1 }
    }

    fn parameter_names(&self) -> Vec<String> {
        vec!["theta".into()]
    }

    fn parameters(&self) -> Vec<f64> {
        vec![self.theta]
    }

    fn log_density(&self, theta: &[f64], x: &[f64], score: &mut [f64]) -> f64 {
        let theta = theta[0];
        let (value, slope) = match self.unknown {
            Unknown::Mean => (-0.5 * (x[0] - theta).powi(2), x[0] - theta),
            Unknown::Variance => (-0.5 * x[0] * x[0] / theta, 0.5 * (x[0] / theta).powi(2)),
            Unknown::Correlation => {
                let along = 0.25 * (x[0] + x[1]).powi(2) / (1.0 + theta);
                let against = 0.25 * (x[0] - x[1]).powi(2) / (1.0 - theta);
                (-along - against, along / (1.0 + theta) - against / (1.0 - theta))
            }
        };
        score[0] = slope;
        value
    }

    fn derivatives_in_x(&self, theta: &[f64], x: &[f64], axis: usize, out: &mut Derivatives) -> bool {
        let theta = theta[0];
        [out.slope, out.curvature, out.slope_score[0], out.curvature_score[0]] = match self.unknown {
            Unknown::Mean => [theta - x[0], -1.0, 1.0, 0.0],
            Unknown::Variance => [-x[0] / theta, -theta.recip(), x[0] / theta / theta, theta.powi(-2)],
            Unknown::Correlation => {
                let precision = ((1.0 - theta) * (1.0 + theta)).recip();
                let (slope, growth) = ((theta * x[1 - axis] - x[axis]) * precision, 2.0 * theta * precision);
                [slope, -precision, x[1 - axis] * precision + slope * growth, -precision * growth]
            }
        };
        true
    }

    fn log_normalizer(&self, theta: &[f64]) -> Option<(f64, Vec<f64>)> {
        let axes = Self { theta: theta[0], ..*self }.axes();
        let value = axes.iter().map(|axis| 0.5 * (TAU * axis.variance).ln()).sum();
        Some((value, vec![axes.iter().map(|axis| axis.quadratic).sum()]))
    }

    fn mean_and_covariance(&self) -> Option<(DVector<f64>, DMatrix<f64>)> {
        let (mean, covariance) = match self.unknown {
            Unknown::Mean => (vec![self.theta], vec![1.0]),
            Unknown::Variance => (vec![0.0], vec![self.theta]),
            Unknown::Correlation => (vec![0.0; 2], vec![1.0, self.theta, self.theta, 1.0]),
        };
        Some((DVector::from_vec(mean), DMatrix::from_vec(self.dim(), self.dim(), covariance)))
    }

    fn sample(&self, rng: &mut Generator, points: &mut Batch) -> bool {
        for (row, axis) in self.axes().iter().enumerate() {
            let deviation = axis.variance.sqrt();
            points.row_mut(row).fill_with(|| axis.mean + deviation * rng.sample::<f64, _>(StandardNormal));
        }
        if self.unknown == Unknown::Correlation {
            for index in 0..points.len() {
                let (u, v) = (points.row(0)[index], points.row(1)[index]);
                points.set_point(index, &[(u + v) * FRAC_1_SQRT_2, (u - v) * FRAC_1_SQRT_2]);
            }
        }
        true
    }

    fn capabilities(&self) -> &dyn Capabilities {
        self
    }

    fn cold_start(&self, data: &[Batch]) -> Option<Vec<f64>> {
        let (mean, covariance) = moments_of(data);
        Some(vec![match self.unknown {
            Unknown::Mean => mean[0],
            Unknown::Variance => covariance[0],
            Unknown::Correlation => covariance[(0, 1)] / (covariance[(0, 0)] * covariance[(1, 1)]).sqrt(),
        }])
    }
}

impl Integration for Gaussian {
    fn transform(&self, noise: &NoiseSpec) -> Result<Option<Box<dyn Transform>>> {
        Ok(GaussianPairs::new(self, noise)?.map(|pairs| Box::new(pairs) as _))
    }

    fn tails(&self, noise: &NoiseSpec) -> Result<Option<ExponentialTails>> {
        let (noise_shape, rate_ratios) = match (GaussianPairs::new(self, noise)?, noise) {
            (Some(pairs), _) => (2.0, pairs.rate_ratios()),
            (None, NoiseSpec::GenGauss { shape, .. }) => (*shape, Vec::new()),
            _ => return Ok(None),
        };
        Ok(Some(ExponentialTails { data_shape: 2.0, noise_shape, rate_ratios, has_cusp: false }))
    }
}

impl Parametrisation for Gaussian {
    fn identifiability(&self) -> Identifiability {
        Identifiability::Identified
    }

    fn member(&self, theta: &[f64]) -> Result<Option<Arc<dyn Model>>> {
        Ok(Some(Arc::new(self.at(theta[0])?)))
    }
}

impl Estimation for Gaussian {}

impl NoiseMatching for Gaussian {
    fn noise_family(&self) -> NoiseFamily {
        let theta = self.theta;
        NoiseFamily::Sole(match self.unknown {
            Unknown::Mean => SearchAxis::new("theta", (-10.0, 10.0, 0.2), move |t| theta + t),
            Unknown::Variance => SearchAxis::logarithmic("theta", theta, (1e-4 * theta, 1e4 * theta), 0.2),
            Unknown::Correlation => {
                let (centre, edge) = (theta.atanh(), 0.9999_f64.atanh());
                SearchAxis::new("theta", (-edge - centre, edge - centre, 0.1), move |t| (centre + t).tanh())
            }
        })
    }
}

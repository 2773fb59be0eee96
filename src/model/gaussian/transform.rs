//! E[qᵏ ψψᵀ] in closed form, for a Gaussian model under Gaussian noise with the same axes.

use super::{Axis, Gaussian, Unknown};
use crate::error::{Result, overflow};
use crate::model::member_parameters;
use crate::model::transform::{Frame, Margin, Real, Sample, Transform};
use crate::noise::NoiseSpec;
use nalgebra::{Complex, DVector};
use std::f64::consts::{SQRT_2, TAU};

/// One axis, in units where the data are standard normal.
struct Pair {
    data: Axis,
    /// The data's variance over the noise's.
    precision: f64,
    /// The noise's mean.
    offset: f64,
}

pub struct GaussianPairs(Vec<Pair>);

/// log E[qᵏ], and the mean and the variance of the score under p_d qᵏ.
type Tilted = [Complex<f64>; 3];

impl GaussianPairs {
    /// `None` unless the noise is of that kind.
    pub fn new(model: &Gaussian, noise: &NoiseSpec) -> Result<Option<Self>> {
        let data = model.axes();
        let scaled = |scale: f64| data.iter().map(|axis| (axis.mean, axis.variance * scale * scale)).collect();
        let noise: Vec<(f64, f64)> = match noise {
            NoiseSpec::Data => scaled(1.0),
            NoiseSpec::Gaussian { scale } | NoiseSpec::GenGauss { shape: 2.0, scale } => scaled(*scale),
            NoiseSpec::Model(values) => model
                .at(member_parameters(model, values)?[0])?
                .axes()
                .iter()
                .map(|axis| (axis.mean, axis.variance))
                .collect(),
            NoiseSpec::Isotropic { mean, sd } if model.unknown == Unknown::Correlation => {
                let variance = sd.map_or(1.0, |sd| sd * sd);
                vec![(SQRT_2 * mean.unwrap_or(0.0), variance), (0.0, variance)]
            }
            NoiseSpec::Isotropic { mean, sd } => {
                vec![(mean.unwrap_or(data[0].mean), sd.map_or(data[0].variance, |sd| sd * sd))]
            }
            _ => return Ok(None),
        };
        let pair = |(&data, (mean, variance)): (&Axis, (f64, f64))| Pair {
            data,
            precision: data.variance / variance,
            offset: (mean - data.mean) / data.variance.sqrt(),
        };
        Ok(Some(Self(data.iter().zip(noise).map(pair).collect())))
    }

    pub fn rate_ratios(&self) -> Vec<f64> {
        self.0.iter().map(|pair| pair.precision).collect()
    }

    fn tilted(&self, k: Complex<f64>) -> Tilted {
        let mut totals = Tilted::default();
        for &Pair { data: Axis { linear, quadratic, .. }, precision, offset } in &self.0 {
            // p_d^(1+k) p_n^(−k) is a Gaussian with this variance and mean.
            let inverse_variance = 1.0 + k - k * precision;
            let variance = inverse_variance.inv();
            let mean = -k * precision * offset * variance;
            totals[0] -= 0.5 * (inverse_variance.ln() + k * precision.ln() + (1.0 + k) * offset * mean);
            totals[1] += quadratic * (variance + mean * mean) + linear * mean;
            totals[2] += 2.0 * (quadratic * variance).powu(2) + (2.0 * quadratic * mean + linear).powu(2) * variance;
        }
        totals
    }
}

impl Transform for GaussianPairs {
    fn largest_log_ratio(&self) -> f64 {
        let largest = |&Pair { precision, offset, .. }: &Pair| match precision {
            1.0 if offset == 0.0 => 0.0,
            ..1.0 => 0.5 * (precision * offset * offset / (1.0 - precision) - precision.ln()),
            _ => f64::INFINITY,
        };
        self.0.iter().map(largest).sum()
    }

    fn margins(&self, step: f64) -> Result<Vec<Margin>> {
        const REACH: f64 = 13.0;
        let margin = |&Pair { precision, offset, .. }: &Pair| {
            // x = narrower mean + narrower deviation·sinh u
            let deviation = precision.sqrt().recip();
            let (origin, width) = if deviation < 1.0 { (offset, deviation) } else { (0.0, 1.0) };
            let reach = ((offset.abs() + REACH * deviation.max(1.0)) / width).asinh();
            Margin::over(-reach..reach, step / 2.0, 1, |u| {
                let (shift, log_stretch) = (width * u.sinh(), (width * u.cosh() / TAU.sqrt()).ln());
                let (data, noise) = (origin + shift, (origin - offset + shift) / deviation);
                [log_stretch - 0.5 * data * data, log_stretch - 0.5 * noise * noise - deviation.ln()]
            })
        };
        self.0.iter().map(margin).collect()
    }

    fn centre(&self, k: f64) -> Result<f64> {
        Ok(self.tilted(k.into())[1].re)
    }

    fn real(&self, k: f64, centre: f64) -> Result<Real> {
        let [log_scale, mean, variance] = self.tilted(k.into()).map(|total| total.re);
        let square = variance + (mean - centre).powi(2);
        if !(log_scale.is_finite() && square.is_normal()) {
            return Err(overflow());
        }
        // Near divergence the tilted variance is the inverse of a small difference.
        let condition = |pair: &Pair| ((1.0 + k).abs() + k.abs() * pair.precision) / (1.0 + k - k * pair.precision);
        let condition = self.0.iter().map(condition).fold(1.0, f64::max);
        Ok(Real {
            log_scale,
            values: [square, mean - centre, 1.0, 0.0, 0.0, 0.0],
            sizes: [square, square.sqrt(), 1.0, 0.0, 0.0, 0.0],
            rounding: 4.0 * f64::EPSILON * condition * (4.0 + log_scale.abs() + mean.abs() / square.sqrt()),
            drift: 0.0,
        })
    }

    fn line(&self, x: f64, centre: f64, step: f64, _refinement: u32) -> Result<Box<dyn Iterator<Item = Sample> + '_>> {
        let log_scale = self.tilted((-x).into())[0].re;
        let sample = move |index: u32| {
            let [log_mass, mean, variance] = self.tilted(Complex::new(-x, -step * f64::from(index)));
            let (mass, mean, zero) = ((log_mass - log_scale).exp(), mean - centre, Complex::default());
            Sample { values: [mass * (variance + mean * mean), mass * mean, mass, zero, zero, zero], envelope: 0.0 }
        };
        Ok(Box::new((0..).map(sample)))
    }

    fn frame(&self, centre: f64) -> (Frame, DVector<f64>) {
        let mean: f64 = self.0.iter().map(|pair| pair.data.quadratic).sum();
        (Frame::plain(DVector::repeat(1, centre)), DVector::repeat(1, mean - centre))
    }
}

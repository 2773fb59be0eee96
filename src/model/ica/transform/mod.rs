//! ICA under noise that is independent across sources, at a cost that does not depend on the dimension.
//!
//! With B = (1 + ε)B*, the score of εᵢⱼ is −φ(sᵢ)sⱼ. Symmetry leaves four kinds of direction: contrasts
//! of the εᵢᵢ, symmetric pairs, antisymmetric pairs, and the mean of the εᵢᵢ, which alone is coupled to c.

mod binned;

use super::pair::{Factors, SourcePair};
use super::{Ica, expand, oscillation};
use crate::error::Result;
use crate::model::Model;
use crate::model::transform::{Distinct, Frame, Histograms, Margin, Real, Sample, Transform};
use crate::noise::NoiseSpec;
use crate::noise::source::Source;
use nalgebra::{Complex, DMatrix, DVector};

/// The error of the constants ν and κ, which every source repeats.
const CONSTANT_ERROR: f64 = 6e-15;

pub struct IcaTransform {
    pub model: Ica,
    pub pair: SourcePair,
}

impl IcaTransform {
    /// `None` unless the noise is independent across the sources.
    pub fn new(model: &Ica, noise: &NoiseSpec) -> Result<Option<Self>> {
        let (shape, scale) = match *noise {
            NoiseSpec::Gaussian { scale } => (2.0, scale),
            NoiseSpec::GenGauss { shape, scale } => (shape, scale),
            NoiseSpec::Data => (model.source.shape, 1.0),
            _ => return Ok(None),
        };
        let noise = Source::new("the noise's shape", shape)?;
        let pair = SourcePair { data: model.source, noise, log_scale: scale.ln(), paired: model.dim() > 1 };
        Ok(Some(Self { model: model.clone(), pair }))
    }

    pub fn dim(&self) -> f64 {
        self.model.dim() as f64
    }

    /// The distinct entries from the one-source transforms. With `sign` = +1 nothing cancels.
    pub fn combine(
        &self,
        [one, v, vv, dd, ss, ds]: Factors<Complex<f64>>,
        centre: f64,
        sign: f64,
    ) -> Distinct<Complex<f64>> {
        let (dim, zero) = (self.dim(), Complex::default());
        if self.model.dim() == 1 {
            return [vv, v, one, zero, zero, zero];
        }
        let others = one.powu(self.model.dim() as u32 - 2);
        let antisymmetric = dd * ss + sign * ds * ds;
        let symmetric = antisymmetric + 2.0 * (centre * one - v).powu(2);
        let mean = vv * one + (dim - 1.0) * v * v;
        [mean, dim.sqrt() * v * one, one * one, vv * one + sign * v * v, symmetric, antisymmetric]
            .map(|entry| entry * others)
    }
}

impl Transform for IcaTransform {
    fn refinements(&self) -> u32 {
        7
    }

    fn centre(&self, k: f64) -> Result<f64> {
        Ok(-self.pair.real(k, 0.0)?.factors[1])
    }

    fn real(&self, k: f64, centre: f64) -> Result<Real> {
        let source = self.pair.real(k, centre)?;
        let entries = |sign| self.combine(source.factors.map(Complex::from), centre, sign).map(|entry| entry.re);
        let mut sizes = entries(1.0);
        sizes[1] = sizes[0].sqrt();
        Ok(Real {
            log_scale: self.dim() * source.log_scale,
            values: entries(-1.0),
            sizes,
            rounding: source.rounding * 4.0 + f64::EPSILON * self.dim(),
            drift: self.dim() * (source.rounding + CONSTANT_ERROR * k.abs().max(1.0) * self.pair.constant_size()),
        })
    }

    fn line(&self, x: f64, centre: f64, step: f64, refinement: u32) -> Result<Box<dyn Iterator<Item = Sample> + '_>> {
        let others = (self.model.dim() as i32 - 3).max(0);
        let sample = move |factors: Factors<Complex<f64>>| Sample {
            values: self.combine(factors, centre, -1.0),
            envelope: factors[0].norm_sqr().sqrt().powi(others),
        };
        Ok(Box::new(oscillation::line(&self.pair, x, centre, step, refinement)?.map(sample)))
    }

    fn frame(&self, centre: f64) -> (Frame, DVector<f64>) {
        let dim = self.dim();
        let kinds = if self.model.dim() == 1 { 3..4 } else { 0..4 };
        let pick = |values: [f64; 4]| DVector::from_row_slice(&values[kinds.clone()]);
        // tr Σ = ‖B*‖²(Var ε₁₁ + (d−1) Var ε₁₂) + Var c
        let shares = [(dim - 1.0) / dim, 0.5 * (dim - 1.0), 0.5 * (dim - 1.0), 1.0 / dim];
        let frame = Frame {
            centre: pick([0.0, 0.0, 0.0, -centre * dim.sqrt()]),
            weights: pick(shares) * self.model.mixing.unmixing_norm_squared(),
            counts: Some(pick([dim - 1.0, 0.5 * dim * (dim - 1.0), 0.5 * dim * (dim - 1.0), 1.0])),
            rounding: self.model.mixing.rounding(),
        };
        (frame, pick([0.0, 0.0, 0.0, (centre - 1.0) * dim.sqrt()]))
    }

    fn largest_log_ratio(&self) -> f64 {
        self.dim() * self.pair.largest_log_ratio()
    }

    fn margins(&self, step: f64) -> Result<Vec<Margin>> {
        Ok(vec![self.pair.margin(step, self.model.dim())?])
    }

    fn histograms(&self) -> Result<Option<Histograms>> {
        binned::histograms(self).map(Some)
    }

    fn variance_weights(&self, parameter: usize) -> Option<DVector<f64>> {
        // Var Bᵢₖ = B*ᵢₖ² Var ε₁₁ + Σ_{j≠i} B*ⱼₖ² Var ε₁₂
        let (dim, count) = (self.dim(), self.model.dim());
        let (in_column, others) = self.model.mixing.column_squares(parameter / count, parameter % count);
        let weights = [in_column * (dim - 1.0) / dim, 0.5 * others, 0.5 * others, in_column / dim];
        Some(DVector::from_row_slice(&weights[if count == 1 { 3 } else { 0 }..]))
    }

    fn expand_moment(&self, reduced: DMatrix<f64>) -> DMatrix<f64> {
        expand::moment(&self.model, &reduced)
    }

    fn expand_covariance(&self, reduced: DMatrix<f64>) -> DMatrix<f64> {
        expand::covariance(&self.model, &reduced)
    }
}

//! The fast route that a model may offer: E[qᵏ ψψᵀ] for complex k, at a cost free of the dimension.

use crate::error::{Result, distrust};
use nalgebra::{Complex, DMatrix, DVector};
use std::ops::Range;

/// The distinct entries of a matrix: (ψ,ψ), (ψ,c) and (c,c) for the one coordinate that is coupled to
/// c, then the diagonal entries of up to three that are not.
pub type Distinct<T> = [T; 6];

/// How the integrator's coordinates relate to the parameters.
///
/// The matrices are those of (ψ⁰ − `centre`, 1), which is far better conditioned than ψ. Where symmetry
/// makes many parameters alike, one coordinate stands for them all.
#[derive(Debug, Clone)]
pub struct Frame {
    pub centre: DVector<f64>,
    /// The weight of each coordinate's variance in the trace.
    pub weights: DVector<f64>,
    /// How many directions each coordinate stands for, unless each is a parameter.
    pub counts: Option<DVector<f64>>,
    /// The relative error of the weights.
    pub rounding: f64,
}

impl Frame {
    /// One coordinate for each parameter.
    pub fn plain(centre: DVector<f64>) -> Self {
        Self { weights: DVector::repeat(centre.len(), 1.0), centre, counts: None, rounding: 0.0 }
    }
}

/// E[qᵏ ψψᵀ] for one real k, as e^log_scale times `values`.
#[derive(Debug, Clone, Copy)]
pub struct Real {
    pub log_scale: f64,
    pub values: Distinct<f64>,
    /// What each value would be without cancellation.
    pub sizes: Distinct<f64>,
    /// Error relative to `sizes`.
    pub rounding: f64,
    /// Error that scales all values alike.
    pub drift: f64,
}

/// The same at k = −x − it, at the scale of k = −x.
#[derive(Debug, Clone, Copy)]
pub struct Sample {
    pub values: Distinct<Complex<f64>>,
    /// How much of the rounding error at t = 0 remains here.
    pub envelope: f64,
}

/// The distinct entries of ψψᵀ, summed under p_d q^(−1/2) over the points in each bin of log q. That
/// measure falls exponentially both ways, so the bins wrap around.
pub struct Histogram {
    pub width: f64,
    pub bins: Vec<Distinct<f64>>,
    /// By how many bins mass is smeared past the largest ratio.
    pub smear: f64,
}

/// Two histograms that differ in every approximation, so that their difference estimates the error.
pub struct Histograms {
    pub fine: Histogram,
    pub coarse: Histogram,
    pub centre: f64,
    pub log_scale: f64,
}

impl Histogram {
    /// The power of q in the measure.
    pub const TILT: f64 = -0.5;
}

/// A quadrature rule for one coordinate, which `copies` coordinates share.
pub struct Margin {
    /// The log of each node's mass under the data and under the noise.
    pub log_masses: Vec<[f64; 2]>,
    pub copies: usize,
}

impl Margin {
    /// The trapezoid rule. `log_densities` includes the change of variable.
    pub fn over(range: Range<f64>, step: f64, copies: usize, log_densities: impl Fn(f64) -> [f64; 2]) -> Result<Self> {
        let count = ((range.end - range.start) / step).ceil();
        if !(1.0..4e6).contains(&count) {
            distrust!(
                "the quadrature needs too many nodes, as the data and the noise are too unlike";
                "use a noise nearer the data"
            );
        }
        let node =
            |index: u32| log_densities(range.start + step * f64::from(index)).map(|log_value| log_value + step.ln());
        Ok(Self { log_masses: (0..=count as u32).map(node).collect(), copies })
    }
}

/// One model under one noise.
pub trait Transform: Send + Sync {
    /// How often a line can be computed again on a finer rule.
    fn refinements(&self) -> u32 {
        0
    }

    /// The mean under p_d qᵏ of the coordinate that is coupled to c, in the transform's own terms.
    fn centre(&self, k: f64) -> Result<f64>;

    fn real(&self, k: f64, centre: f64) -> Result<Real>;

    /// The samples at t = 0, step, 2·step, ….
    fn line(&self, x: f64, centre: f64, step: f64, refinement: u32) -> Result<Box<dyn Iterator<Item = Sample> + '_>>;

    /// The frame, and E[ψ⁰] − centre in it.
    fn frame(&self, centre: f64) -> (Frame, DVector<f64>);

    /// sup log q, which may be +∞.
    fn largest_log_ratio(&self) -> f64;

    /// The coordinates that are independent under both densities. Far from the narrower density, neighbouring nodes
    /// differ by the share `step` of their distance from it.
    fn margins(&self, step: f64) -> Result<Vec<Margin>>;

    /// For kernels with a cut-off, which no contour integral suits. Without them, the grid takes those.
    fn histograms(&self) -> Result<Option<Histograms>> {
        Ok(None)
    }

    /// The weight of each coordinate's variance in that of one parameter, if the frame has counts.
    fn variance_weights(&self, _parameter: usize) -> Option<DVector<f64>> {
        None
    }

    /// A second moment of the score over the parameters, from one over the frame's coordinates.
    fn expand_moment(&self, reduced: DMatrix<f64>) -> DMatrix<f64> {
        reduced
    }

    /// The same for a covariance of the estimates.
    fn expand_covariance(&self, reduced: DMatrix<f64>) -> DMatrix<f64> {
        reduced
    }
}

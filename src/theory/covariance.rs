//! Theorem 3: Σ_g = 𝓘⁻¹(𝓐 − 𝓑)𝓘⁻¹ + γ 𝓘⁻¹(𝓐_γ − 𝓑)𝓘⁻¹.

use crate::error::{Error, Result, overflow};
use crate::integrate::estimate::Integrals;
use crate::model::transform::Frame;
use crate::numeric::linear::{RANK_THRESHOLD, all_finite, congruence, invert_symmetric, uncentring};
use nalgebra::{DMatrix, DVector};

/// The maps between an integrator's coordinates and the parameters.
pub struct Basis {
    /// From the centred score with its final one to the score of the estimator.
    pub project: DMatrix<f64>,
    /// From errors in those coordinates to errors in the parameters.
    pub readout: DMatrix<f64>,
}

impl Basis {
    pub fn new(frame: &Frame, mean: &DVector<f64>, normalized: bool) -> Self {
        let count = mean.len();
        if normalized {
            let project = uncentring(&-mean).remove_row(count);
            Self { project, readout: DMatrix::identity(count, count) }
        } else {
            let readout = uncentring(&-&frame.centre).transpose();
            Self { project: DMatrix::identity(count + 1, count + 1), readout }
        }
    }
}

/// The data part of Σ_g and its noise part for each unit of γ.
pub struct Covariance {
    pub parts: [DMatrix<f64>; 2],
    pub basis: Basis,
    /// 𝓘⁻¹, at the scale at which the largest entry of 𝓘 is one. The fields below share that scale.
    inverse: DMatrix<f64>,
    /// E[wψ], whose square is 𝓑.
    mean: DVector<f64>,
    /// 𝓐 − 𝓑 and 𝓐_γ − 𝓑.
    variances: [DMatrix<f64>; 2],
    /// What each of the three given matrices was multiplied by.
    factors: [f64; 3],
}

/// The derivatives of one part's trace in the entries of the given matrices.
pub struct Sensitivity {
    pub to_information: DMatrix<f64>,
    pub to_moment: DMatrix<f64>,
}

/// Stands for any 𝓘 that cannot be inverted, until a check of its rank finds the cause.
pub fn ill_conditioned() -> Error {
    Error::Unreliable(
        "I is too ill-conditioned to invert in double precision, as the noise is too far from the data or a parameter is nearly redundant".into(),
    )
}

impl Covariance {
    /// From 𝓘, 𝓐 and 𝓐_γ.
    pub fn new(frame: &Frame, integrals: &Integrals, normalized: bool) -> Result<Self> {
        let Integrals { matrices, log_scales, mean } = integrals;
        let size = matrices[0].amax();
        let factors: [f64; 3] = std::array::from_fn(|k| match k {
            0 => size.recip(),
            _ => (log_scales[k] - 2.0 * log_scales[0]).exp() / size,
        });
        if !matrices.iter().all(|matrix| all_finite(matrix) && matrix.amax() > 1e-280)
            || !factors.iter().all(|f| f.is_normal())
        {
            return Err(overflow());
        }
        let basis = Basis::new(frame, mean, normalized);
        let information = &matrices[0] * factors[0];
        let project = |matrix: DMatrix<f64>| if normalized { congruence(&basis.project, &matrix) } else { matrix };
        let mean = &basis.project * information.column(information.ncols() - 1);
        let inverse = invert_symmetric(&project(information), RANK_THRESHOLD).ok_or_else(ill_conditioned)?;
        let variances = [1, 2].map(|k| project(&matrices[k] * factors[0] * factors[k]) - &mean * mean.transpose());
        let solver = &basis.readout * &inverse;
        let parts = variances.each_ref().map(|variance| congruence(&solver, variance));
        if !parts.iter().all(all_finite) {
            return Err(overflow());
        }
        Ok(Self { parts, basis, inverse, mean, variances, factors })
    }

    /// a and b in tr(WΣ_g) = a + γb.
    pub fn traces(&self, weights: &DMatrix<f64>) -> [f64; 2] {
        self.parts.each_ref().map(|part| part.dot(weights))
    }

    pub fn sensitivities(&self, weights: &DMatrix<f64>) -> [Sensitivity; 2] {
        let Basis { project, readout, .. } = &self.basis;
        let solver = readout * &self.inverse;
        // Each trace is tr(G·variance).
        let g = solver.transpose() * weights * &solver;
        let pull_back = |matrix: &DMatrix<f64>| project.transpose() * matrix * project;
        let (pulled, through_mean) = (pull_back(&g), project.transpose() * (&g * &self.mean));
        [0, 1].map(|part| {
            let mut half = pull_back(&(&self.inverse * &self.variances[part] * &g));
            let mut last = half.column_mut(half.ncols() - 1);
            last += &through_mean;
            Sensitivity {
                to_information: (&half + half.transpose()) * -self.factors[0],
                to_moment: &pulled * self.factors[part + 1],
            }
        })
    }

    /// [`Sensitivity::to_moment`] must be multiplied by this as well. Apart, neither overflows.
    pub fn moment_factor(&self) -> f64 {
        self.factors[0]
    }
}

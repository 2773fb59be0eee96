//! Theorem 3: Σ_g = 𝓘⁻¹(𝓐 − 𝓑)𝓘⁻¹ + γ 𝓘⁻¹(𝓐_γ − 𝓑)𝓘⁻¹.

use crate::error::{Refusal, Result, overflow};
use crate::integrate::integrals::Integrals;
use crate::message::message;
use crate::model::transform::Frame;
use crate::numeric::dense::{BLOCKED, symmetric_product, view};

use crate::numeric::linear::{
    RANK_THRESHOLD, add_outer, all_finite, centred_moment, congruence, invert_symmetric, uncentre_changes, uncentring,
};
use crate::numeric::vector::dot;
use multiversion::multiversion;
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
            Self { project: projection(mean), readout: DMatrix::identity(count, count) }
        } else {
            let readout = uncentring(&-&frame.centre).transpose();
            Self { project: DMatrix::identity(count + 1, count + 1), readout }
        }
    }
}

/// From the centred score with its final one to the score of a normalized model.
fn projection(mean: &DVector<f64>) -> DMatrix<f64> {
    uncentring(&-mean).remove_row(mean.len())
}

/// The largest size of an entry. It is NaN if an entry is.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn largest(matrix: &DMatrix<f64>) -> f64 {
    let mut bits = 0;
    for entry in matrix.as_slice() {
        bits = (entry.abs().to_bits() as i64).max(bits);
    }
    f64::from_bits(bits as u64)
}

/// The data part of Σ_g and its noise part for each unit of γ.
pub struct Covariance {
    /// E[ψ⁰] − centre if there is no c, and the centre if there is.
    shift: DVector<f64>,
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
pub fn ill_conditioned() -> Refusal {
    Refusal::Unreliable(message!(
        "the information matrix I is too ill-conditioned to invert, as the noise is too far from the data or a parameter is nearly redundant";
        "use a noise nearer the data", "centre the variables", "fix a parameter"
    ))
}

impl Covariance {
    /// From 𝓘, 𝓐 and 𝓐_γ.
    pub fn new(frame: &Frame, integrals: &Integrals, normalized: bool) -> Result<Self> {
        let Integrals { matrices, log_scales, mean } = integrals;
        let sizes = Vec::from_iter(matrices.iter().map(largest));
        let size = sizes[0];
        let factors: [f64; 3] = std::array::from_fn(|k| match k {
            0 => size.recip(),
            _ => (log_scales[k] - 2.0 * log_scales[0]).exp() / size,
        });
        if !sizes.iter().all(|size| (1e-280..f64::INFINITY).contains(size)) || !factors.iter().all(|f| f.is_normal()) {
            return Err(overflow());
        }
        let (count, shift) = (mean.len(), if normalized { mean.clone() } else { frame.centre.clone() });
        let project = |matrix: DMatrix<f64>| match normalized {
            true if count < BLOCKED => congruence(&projection(&shift), &matrix),
            true => centred_moment(&matrix, &shift),
            false => matrix,
        };
        let scaled = |k: usize, factor: f64| {
            let entries = matrices[k].as_slice().iter().map(|entry| entry * factors[0] * factor);
            project(DMatrix::from_vec(count + 1, count + 1, entries.collect()))
        };
        let column = matrices[0].column(count) * factors[0];
        let mean = if normalized { column.rows(0, count) - &shift * column[count] } else { column };
        let inverse = invert_symmetric(&scaled(0, 1.0), RANK_THRESHOLD).ok_or_else(ill_conditioned)?;
        let variances = [1, 2].map(|k| {
            let mut variance = scaled(k, factors[k]);
            add_outer(&mut variance, -1.0, mean.as_slice(), mean.as_slice());
            variance
        });

        Ok(Self { shift, inverse, mean, variances, factors })
    }

    /// Whether plain products will do. The last digits of a stored nonlinearity follow their rounding.
    fn is_small(&self) -> bool {
        self.shift.len() < BLOCKED
    }

    fn has_c(&self) -> bool {
        self.mean.len() > self.shift.len()
    }

    /// The two parts of the variance that ĉ would have if θ were known. They show the overlap alone, whatever the scores.
    pub fn variance_of_c_alone(&self) -> Option<[f64; 2]> {
        let c = self.has_c().then_some(self.shift.len())?;
        Some(self.variances.each_ref().map(|variance| variance[(c, c)] / self.mean[c] / self.mean[c]))
    }

    /// From the estimating equation to the errors of the parameters.
    fn bread(&self) -> DMatrix<f64> {
        let mut bread = self.inverse.clone();
        match self.has_c() {
            true if self.is_small() => bread = uncentring(&-&self.shift).transpose() * bread,
            true => uncentre_changes(bread.as_mut_slice(), &self.shift),
            false => {}
        }
        bread
    }

    pub fn parts(&self) -> Result<[DMatrix<f64>; 2]> {
        let bread = self.bread();
        let parts = self.variances.each_ref().map(|variance| congruence(&bread, variance));
        if parts.iter().all(|part| all_finite(part.as_slice())) { Ok(parts) } else { Err(overflow()) }
    }

    /// G, with which each trace is tr(G·variance).
    fn gauge(&self, weights: &DMatrix<f64>) -> DMatrix<f64> {
        self.measured_rows(weights).map_or_else(
            || congruence(&self.bread().transpose(), weights),
            |rows| symmetric_product(view(&rows), view(&rows).transpose()),
        )
    }

    /// For many parameters and a diagonal W, the columns R with G = RRᵀ.
    fn measured_rows(&self, weights: &DMatrix<f64>) -> Option<DMatrix<f64>> {
        let (size, count) = (weights.nrows(), self.shift.len());
        let measured: Vec<usize> = (0..size).filter(|&k| weights[(k, k)] != 0.0).collect();
        if self.is_small() || weights.as_slice().iter().filter(|&&weight| weight != 0.0).count() != measured.len() {
            return None;
        }
        // 𝓘⁻¹ is symmetric, so its columns are the bread's rows, but for that of c.
        let mut rows = Vec::with_capacity(size * measured.len());
        for &k in &measured {
            let root = weights[(k, k)].sqrt();
            if k < count {
                rows.extend(self.inverse.as_slice()[k * size..][..size].iter().map(|entry| root * entry));
            } else {
                rows.extend(
                    self.inverse
                        .as_slice()
                        .chunks(size)
                        .map(|other| root * (other[count] - dot(self.shift.as_slice(), other))),
                );
            }
        }
        Some(DMatrix::from_vec(size, measured.len(), rows))
    }

    /// a and b in tr(WΣ_g) = a + γb.
    pub fn traces(&self, weights: &DMatrix<f64>) -> Result<[f64; 2]> {
        if self.is_small() {
            return Ok(self.parts()?.map(|part| part.dot(weights)));
        }
        let against =
            |gauge: DMatrix<f64>| self.variances.each_ref().map(|variance| dot(variance.as_slice(), gauge.as_slice()));
        let traces = match self.measured_rows(weights) {
            Some(row) if row.ncols() == 1 => self.variances.each_ref().map(|variance| (variance * &row).dot(&row)),

            Some(rows) => against(symmetric_product(view(&rows), view(&rows).transpose())),
            None => against(self.gauge(weights)),
        };
        if all_finite(&traces) { Ok(traces) } else { Err(overflow()) }
    }

    pub fn sensitivities(&self, weights: &DMatrix<f64>) -> [Sensitivity; 2] {
        let (g, count) = (self.gauge(weights), self.shift.len());
        let project = &if self.has_c() { DMatrix::identity(count + 1, count + 1) } else { projection(&self.shift) };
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

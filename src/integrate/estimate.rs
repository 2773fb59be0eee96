//! What an integrator returns: matrices, the coordinates they are in, and their uncertainty.

use crate::model::transform::Frame;
use crate::numeric::linear::{congruence, entry_scales};
use crate::sample::jackknife;
use nalgebra::{DMatrix, DVector};
use std::ops::Range;

#[derive(Debug, Clone)]
pub struct Integrals {
    /// One for each kernel, each to be multiplied by e to its `log_scales`.
    pub matrices: Vec<DMatrix<f64>>,
    pub log_scales: Vec<f64>,
    /// E[ψ⁰] − centre.
    pub mean: DVector<f64>,
}

impl Integrals {
    pub fn unscaled(matrices: Vec<DMatrix<f64>>, mean: DVector<f64>) -> Self {
        Self { log_scales: vec![0.0; matrices.len()], matrices, mean }
    }

    /// The covariance of the scores under the first kernel.
    pub fn score_covariance(&self) -> DMatrix<f64> {
        congruence(&self.centring(), &self.matrices[0]) / self.matrices[0][(self.mean.len(), self.mean.len())]
    }

    /// The map that takes their mean under the first kernel out of the scores, and drops the final one.
    pub fn centring(&self) -> DMatrix<f64> {
        let (moment, last) = (&self.matrices[0], self.mean.len());
        DMatrix::from_fn(
            last,
            last + 1,
            |i, j| if j == last { -moment[(i, j)] / moment[(j, j)] } else { f64::from(i == j) },
        )
    }

    /// E[h] for one kernel.
    pub fn constant(&self, kernel: usize) -> f64 {
        let last = self.mean.len();
        self.matrices[kernel][(last, last)] * self.log_scales[kernel].exp()
    }
}

/// Further errors of the matrices, which are `map`·E·`map`ᵀ with each entry of E bounded.
#[derive(Debug, Clone)]
pub struct Mapped {
    pub map: DMatrix<f64>,
    pub errors: Vec<DMatrix<f64>>,
}

#[derive(Debug, Clone)]
pub enum Uncertainty {
    /// A bound on each entry, at the scale of its matrix, and the relative error of a trace above which
    /// the method has failed.
    Bounds { errors: Vec<DMatrix<f64>>, mapped: Option<Mapped>, tolerance: f64 },
    /// The integrals with each group of draws left out in turn. `serial` groups are stretches of a chain.
    Jackknife { replicates: Vec<Integrals>, serial: bool },
}

#[derive(Debug, Clone)]
pub struct Estimate {
    pub frame: Frame,
    pub value: Integrals,
    pub uncertainty: Uncertainty,
    pub warnings: Vec<String>,
}

impl Estimate {
    /// The result of a deterministic method.
    pub fn bounded(frame: Frame, value: Integrals, mut errors: Vec<DMatrix<f64>>, tolerance: f64) -> Self {
        for (error, matrix) in errors.iter_mut().zip(&value.matrices) {
            // Room for the rounding of the linear algebra that follows.
            *error += entry_scales(matrix) * (8.0 * f64::EPSILON);
        }
        Self {
            frame,
            value,
            uncertainty: Uncertainty::Bounds { errors, mapped: None, tolerance },
            warnings: Vec::new(),
        }
    }

    /// E[ψψᵀ] of the score less its mean `centre`, from a closed form.
    pub fn exact(centre: DVector<f64>, moment: DMatrix<f64>) -> Self {
        let (errors, mean) = (vec![entry_scales(&moment) * 1e-14], DVector::zeros(centre.len()));
        Self::bounded(Frame::plain(centre), Integrals::unscaled(vec![moment], mean), errors, 1e-3)
    }

    /// The integrals with each group of draws left out. A deterministic method has none.
    pub fn replicates(&self) -> &[Integrals] {
        if let Uncertainty::Jackknife { replicates, .. } = &self.uncertainty { replicates } else { &[] }
    }

    /// The same with the given kernels, and of the scores only those in `scores`.
    pub fn select(&self, kernels: &[usize], scores: Range<usize>) -> Self {
        let kept: Vec<usize> = scores.clone().chain([self.value.mean.len()]).collect();
        let part = |vector: &DVector<f64>| vector.rows_range(scores.clone()).into_owned();
        let blocks =
            |all: &[DMatrix<f64>]| kernels.iter().map(|&k| all[k].select_rows(&kept).select_columns(&kept)).collect();
        let integrals = |whole: &Integrals| Integrals {
            matrices: blocks(&whole.matrices),
            log_scales: kernels.iter().map(|&k| whole.log_scales[k]).collect(),
            mean: part(&whole.mean),
        };
        let uncertainty = match &self.uncertainty {
            Uncertainty::Bounds { errors, mapped, tolerance } => {
                let mapped = mapped.as_ref().map(|Mapped { map, errors }| Mapped {
                    map: map.select_rows(&kept),
                    errors: kernels.iter().map(|&k| errors[k].clone()).collect(),
                });
                Uncertainty::Bounds { errors: blocks(errors), mapped, tolerance: *tolerance }
            }
            Uncertainty::Jackknife { replicates, serial } => {
                Uncertainty::Jackknife { replicates: replicates.iter().map(integrals).collect(), serial: *serial }
            }
        };
        let Frame { centre, weights, counts, rounding } = &self.frame;
        let frame = Frame {
            centre: part(centre),
            weights: part(weights),
            counts: counts.as_ref().map(part),
            rounding: *rounding,
        };
        Self { frame, value: integrals(&self.value), uncertainty, warnings: self.warnings.clone() }
    }

    /// A bound on the error of a number with these derivatives, times `factor`, in the entries of one matrix. It
    /// is zero for a sampling method.
    pub fn bound(&self, slopes: &DMatrix<f64>, kernel: usize, factor: f64) -> f64 {
        let Uncertainty::Bounds { errors, mapped, .. } = &self.uncertainty else { return 0.0 };
        let through = |Mapped { map, errors }: &Mapped| {
            congruence(&map.transpose(), slopes).abs().dot(&(&errors[kernel] * factor))
        };
        slopes.abs().dot(&(&errors[kernel] * factor)) + mapped.as_ref().map_or(0.0, through)
    }

    /// A weighted sum of the first matrix's entries, and its error.
    pub fn weighted_sum(&self, weights: &DMatrix<f64>) -> (f64, f64) {
        let sum = |integrals: &Integrals| integrals.matrices[0].dot(weights);
        let error = match &self.uncertainty {
            Uncertainty::Bounds { .. } => self.bound(weights, 0, 1.0),
            Uncertainty::Jackknife { replicates, serial } => {
                jackknife::error(sum(&self.value), &replicates.iter().map(sum).collect::<Vec<_>>(), *serial)
            }
        };
        (sum(&self.value), error)
    }

    /// The error of [`Integrals::constant`].
    pub fn constant_error(&self, kernel: usize) -> f64 {
        let last = self.value.mean.len();
        match &self.uncertainty {
            Uncertainty::Bounds { errors, .. } => errors[kernel][(last, last)] * self.value.log_scales[kernel].exp(),
            Uncertainty::Jackknife { replicates, serial } => jackknife::error(
                self.value.constant(kernel),
                &replicates.iter().map(|r| r.constant(kernel)).collect::<Vec<_>>(),
                *serial,
            ),
        }
    }
}

//! What an integrator returns: matrices, the coordinates they are in, and their uncertainty.

use super::integrals::Integrals;
use super::replicates::Replicates;
use crate::message::Message;
use crate::model::transform::Frame;
use crate::numeric::linear::add_to_diagonal;
use crate::numeric::linear::{congruence, entry_scales};
use crate::sample::jackknife;
use nalgebra::{DMatrix, DVector};
use std::ops::Range;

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
    Bounds {
        errors: Vec<DMatrix<f64>>,
        mapped: Option<Mapped>,
        tolerance: f64,
    },
    Jackknife(Replicates),
}

#[derive(Debug, Clone)]
pub struct Estimate {
    pub frame: Frame,
    pub value: Integrals,
    pub uncertainty: Uncertainty,
    pub warnings: Vec<Message>,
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

    /// The same with `penalty` on the diagonal of the first matrix, but for its final one.
    pub fn penalised(mut self, penalty: f64) -> Self {
        let add = move |mut integrals: Integrals| {
            add_to_diagonal(
                &mut integrals.matrices[0],
                integrals.mean.len(),
                penalty * (-integrals.log_scales[0]).exp(),
            );
            integrals
        };
        if let Uncertainty::Jackknife(replicates) = &mut self.uncertainty
            && penalty > 0.0
        {
            *replicates = replicates.changed(add);
        }
        Self { value: if penalty > 0.0 { add(self.value) } else { self.value }, ..self }
    }

    /// The integrals with each group of draws left out. A deterministic method has none.
    pub fn replicates(&self) -> Option<&Replicates> {
        if let Uncertainty::Jackknife(replicates) = &self.uncertainty { Some(replicates) } else { None }
    }

    /// The same with the given kernels, and of the scores only those in `scores`.
    pub fn select(&self, kernels: &'static [usize], scores: Range<usize>) -> Self {
        let kept: Vec<usize> = scores.clone().chain([self.value.mean.len()]).collect();
        let part = move |vector: &DVector<f64>| vector.rows_range(scores.clone()).into_owned();
        let blocks = {
            let kept = kept.clone();
            move |all: &[DMatrix<f64>]| {
                kernels.iter().map(|&k| all[k].select_rows(&kept).select_columns(&kept)).collect()
            }
        };
        let integrals = {
            let (blocks, part) = (blocks.clone(), part.clone());
            move |whole: &Integrals| Integrals {
                matrices: blocks(&whole.matrices),
                log_scales: kernels.iter().map(|&k| whole.log_scales[k]).collect(),
                mean: part(&whole.mean),
            }
        };
        let value = integrals(&self.value);
        let uncertainty = match &self.uncertainty {
            Uncertainty::Bounds { errors, mapped, tolerance } => {
                let mapped = mapped.as_ref().map(|Mapped { map, errors }| Mapped {
                    map: map.select_rows(&kept),
                    errors: kernels.iter().map(|&k| errors[k].clone()).collect(),
                });
                Uncertainty::Bounds { errors: blocks(errors), mapped, tolerance: *tolerance }
            }
            Uncertainty::Jackknife(replicates) => {
                Uncertainty::Jackknife(replicates.changed(move |whole| integrals(&whole)))
            }
        };
        let Frame { centre, weights, counts, rounding } = &self.frame;
        let frame = Frame {
            centre: part(centre),
            weights: part(weights),
            counts: counts.as_ref().map(&part),
            rounding: *rounding,
        };
        Self { frame, value, uncertainty, warnings: self.warnings.clone() }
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

    /// The jackknife's error of each number that `read` finds, unless the method is deterministic.
    fn sampling_errors(&self, read: impl Fn(&Integrals) -> Vec<f64> + Sync) -> Option<Vec<f64>> {
        let (replicates, values) = (self.replicates()?, read(&self.value));
        let without = replicates.each(|_, integrals| read(integrals));
        let error = |k: usize| {
            jackknife::error(
                values[k],
                &without.iter().map(|replicate| replicate[k]).collect::<Vec<_>>(),
                replicates.serial,
            )
        };
        Some((0..values.len()).map(error).collect())
    }

    /// Weighted sums of the first matrix's entries, each with its error.
    pub fn weighted_sums(&self, sums: &[Vec<WeightedEntry>]) -> Vec<(f64, f64)> {
        let read = |integrals: &Integrals| -> Vec<f64> {
            sums.iter()
                .map(|terms| terms.iter().map(|&(entry, weight)| weight * integrals.matrices[0][entry]).sum())
                .collect()
        };
        let bound = |terms: &Vec<WeightedEntry>| {
            let mut slopes = DMatrix::zeros(self.value.mean.len() + 1, self.value.mean.len() + 1);
            terms.iter().for_each(|&(entry, weight)| slopes[entry] = weight);
            self.bound(&slopes, 0, 1.0)
        };
        let errors = self.sampling_errors(read).unwrap_or_else(|| sums.iter().map(bound).collect());
        read(&self.value).into_iter().zip(errors).collect()
    }

    /// The error of [`Integrals::constant`].
    pub fn constant_error(&self, kernel: usize) -> f64 {
        let last = self.value.mean.len();
        match &self.uncertainty {
            Uncertainty::Bounds { errors, .. } => errors[kernel][(last, last)] * self.value.log_scales[kernel].exp(),
            _ => self.sampling_errors(|integrals| vec![integrals.constant(kernel)]).map_or(0.0, |errors| errors[0]),
        }
    }
}

/// A row and a column, and the weight of the entry there.
pub type WeightedEntry = ((usize, usize), f64);

//! The one way from rows to errors.
//!
//! To first order an estimate is H⁻¹ times a sum of one term for each row. An estimator supplies the terms and H⁻¹.
//! The layout of each sample only decides how they are added up. Each sample is centred on its own mean, as its size
//! is fixed, not drawn.

mod groups;
mod sums;

pub use groups::GroupSupport;

use super::chains::{Chains, Dependence};
use super::layout::Layout;
use crate::message::Message;
use crate::numeric::batch::Batch;
use crate::numeric::dense::{product, view};
use crate::numeric::gram::Precision;
use crate::numeric::linear::all_finite;
use crate::numeric::waves::in_waves;
use nalgebra::{DMatrix, DVector};
use std::ops::Range;
use sums::Sums;

/// Correlations between parameters are measured over stretches of this many autocorrelation times.
const STRETCH: f64 = 3.0;
/// Rows times the size of a term below which threads cost more than they save.
const SMALL: usize = 1 << 18;

/// Visits the terms of some batches of rows, in order. The visitor may overwrite them.
pub type VisitRows<'a> = Box<dyn Fn(Range<usize>, &mut dyn FnMut(&mut Batch)) + Sync + 'a>;

/// One sample's terms in the equation that an estimate solves.
pub struct EstimatingFunctions<'a> {
    pub rows: usize,
    pub layout: &'a Layout,
    pub terms: VisitRows<'a>,
    /// The covariance of one term, where a model knows it better than the rows do.
    pub known: Option<DMatrix<f64>>,
    /// What some rows add to H, where that differs between rows as it does in a regression.
    pub information: Option<Box<RowInformation<'a>>>,
}

pub type RowInformation<'a> = dyn Fn(&[usize]) -> DMatrix<f64> + Sync + 'a;

/// What is wanted of the terms.
#[derive(Clone, Copy)]
pub enum Wanted<'a> {
    /// The covariance of this matrix, H⁻¹, times their sum.
    Covariance(&'a DMatrix<f64>, Precision),
    /// The covariance of so many entries of their sum.
    Sum(usize),
    /// The variance of each of so many entries of their sum.
    Variances(usize),
}

/// What one sample adds.
pub struct Contribution {
    pub variances: DVector<f64>,
    /// How many independent rows it is worth, for the entry that its layout affects most.
    pub effective: f64,
    /// Its variances over those of independent rows, in total.
    pub inefficiency: f64,
    /// Of each entry, if its rows follow each other.
    pub dependence: Vec<Dependence>,
}

/// The covariance of an estimate.
#[derive(Default)]
pub struct Sandwich {
    /// Empty unless it was wanted.
    pub covariance: DMatrix<f64>,
    /// One for each sample.
    pub parts: Vec<Contribution>,
    /// If the errors rest on groups.
    pub groups: Option<GroupSupport>,
}

/// A sample's sums.
struct Influence {
    /// For independent rows: the covariance, or the variances as one column.
    independent: DMatrix<f64>,
    /// The sum of the terms of each unit, one a row.
    units: DMatrix<f64>,
    unit_weights: DVector<f64>,
    effective: f64,
}

impl<'a> EstimatingFunctions<'a> {
    pub fn new(
        rows: usize,
        layout: &'a Layout,
        terms: impl Fn(Range<usize>, &mut dyn FnMut(&mut Batch)) + Sync + 'a,
    ) -> Self {
        Self { rows, layout, terms: Box::new(terms), known: None, information: None }
    }

    /// One number for each row.
    pub fn of_values(values: &'a [f64], layout: &'a Layout) -> Self {
        Self::new(values.len(), layout, |batches, visit| {
            let mut terms = Batch::new(1, 0);
            for chunk in values.chunks(Batch::CAPACITY).take(batches.end).skip(batches.start) {
                terms.resize(chunk.len());
                terms.row_mut(0).copy_from_slice(chunk);
                visit(&mut terms);
            }
        })
    }

    fn influence(&self, wanted: Wanted) -> Option<Influence> {
        let Sums { squares, units, unit_weights, weights: [total, squared], .. } = match wanted {
            Wanted::Covariance(bread, _) if self.known.is_some() && self.layout.is_plain() => {
                Sums::counted(self.rows, bread.ncols())
            }
            Wanted::Covariance(bread, precision) => Sums::centred(self, bread.ncols(), Some(precision))?,
            Wanted::Sum(size) => Sums::centred(self, size, Some(Precision::Double))?,
            Wanted::Variances(size) => Sums::centred(self, size, None)?,
        };
        let effective = total * total / squared;
        let squares = self.known.as_ref().map_or(squares, |known| known * squared)
            * (effective / if self.rows == 1 && self.known.is_some() { 1.0 } else { effective - 1.0 });
        let independent = match wanted {
            Wanted::Covariance(bread, precision) => precision.congruence(bread, &squares),
            Wanted::Sum(_) | Wanted::Variances(_) => squares,
        };
        Some(Influence { independent, units, unit_weights, effective })
    }
}

impl Wanted<'_> {
    fn is_full(self) -> bool {
        !matches!(self, Self::Variances(_))
    }

    /// From sums of terms, one a row, to the changes of the estimate that they make.
    fn changes(self, sums: DMatrix<f64>) -> DMatrix<f64> {
        if let Self::Covariance(bread, _) = self { product(view(&sums), view(bread).transpose()) } else { sums }
    }
}

fn variances_of(matrix: &DMatrix<f64>) -> DVector<f64> {
    if matrix.is_square() { matrix.diagonal() } else { matrix.column(0).into_owned() }.map(|variance| variance.max(0.0))
}

/// The covariance of the estimate, unless it overflows.
pub fn add_up(samples: &[EstimatingFunctions], wanted: Wanted) -> Option<Sandwich> {
    let size = match wanted {
        Wanted::Covariance(bread, _) => bread.ncols(),
        Wanted::Sum(size) | Wanted::Variances(size) => size,
    };
    let is_small = samples.iter().map(|functions| functions.rows * size).sum::<usize>() < SMALL;
    let (grouped, apart): (Vec<usize>, Vec<usize>) =
        (0..samples.len()).partition(|&k| samples[k].layout.groups.is_some());
    let families: Vec<&[usize]> = apart.chunks(1).chain((!grouped.is_empty()).then_some(&grouped[..])).collect();
    let join = |family: &&[usize]| match &samples[family[0]].layout.groups {
        Some(groups) if groups.clock.is_none() => groups::jackknife(samples, wanted),
        _ => join(family.iter().map(|&k| &samples[k]), wanted),
    };
    let add = |all: Option<Sandwich>, next: Option<Sandwich>| {
        let (mut all, next) = (all?, next?);
        all.parts.extend(next.parts);
        Some(Sandwich { covariance: all.covariance + next.covariance, parts: all.parts, groups: next.groups })
    };
    let mut total = if is_small {
        families.iter().map(join).reduce(add)??
    } else {
        // Two samples run side by side whatever their size. Many must not all hold a covariance.
        let entries = if wanted.is_full() && families.len() > 2 { size * size } else { size };
        in_waves(families.len(), entries, |index| join(&families[index])).reduce(add)??
    };
    let mut parts: Vec<_> = apart.iter().chain(&grouped).zip(total.parts).collect();
    parts.sort_by_key(|(index, _)| **index);
    total.parts = parts.into_iter().map(|(_, part)| part).collect();
    let is_finite = total.parts.iter().all(|part| all_finite(&part.variances));
    (is_finite && all_finite(total.covariance.as_slice())).then_some(total)
}

/// The covariance from samples that share a clock, or from one sample. Each has the share that it would have with independent rows.
fn join<'a>(family: impl Iterator<Item = &'a EstimatingFunctions<'a>>, wanted: Wanted) -> Option<Sandwich> {
    let (mut all, mut layout, mut singles) = (None::<Influence>, None, Vec::new());
    for functions in family {
        let next = functions.influence(wanted)?;
        singles.push((variances_of(&next.independent), next.effective));
        layout = Some(functions.layout);
        all = Some(match all {
            None => next,
            Some(all) => {
                Influence { independent: all.independent + next.independent, units: all.units + next.units, ..next }
            }
        });
    }
    let (all, layout, is_full) = (all?, layout?, wanted.is_full());
    let independent = variances_of(&all.independent);
    let (covariance, dependence) = match layout.sequence() {
        Some(chains) => along_chains(chains, &wanted.changes(all.units), &independent, is_full),
        None => (all.independent, Vec::new()),
    };
    let times = variances_of(&covariance).zip_map(&independent, ratio);
    let part = |(alone, effective): (DVector<f64>, f64)| {
        let variances = alone.component_mul(&times);
        let inefficiency = ratio(variances.sum(), alone.sum());
        Contribution { variances, effective: effective / times.max(), inefficiency, dependence: dependence.clone() }
    };
    let parts = singles.into_iter().map(part).collect();
    Some(Sandwich { covariance: if is_full { covariance } else { DMatrix::default() }, parts, groups: None })
}

/// One where a variance of zero leaves nothing to compare.
fn ratio(variance: f64, independent: f64) -> f64 {
    Some(variance / independent).filter(|ratio| ratio.is_normal()).unwrap_or(1.0)
}

/// The variance for independent rows, times the integrated autocorrelation time of each entry.
fn along_chains(
    chains: &Chains,
    blocks: &DMatrix<f64>,
    independent: &DVector<f64>,
    is_full: bool,
) -> (DMatrix<f64>, Vec<Dependence>) {
    let series: Vec<&[f64]> = blocks.as_slice().chunks(blocks.nrows()).collect();
    let measure = |(sums, &variance): (&&[f64], &f64)| chains.dependence(sums, variance, series.len());
    let each: Vec<Dependence> = series.iter().zip(independent).map(measure).collect();
    let variances = DMatrix::from_fn(each.len(), 1, |k, _| each[k].time * independent[k]);
    if !is_full {
        return (variances, each);
    }
    let (errors, longest) = (variances.map(f64::sqrt), Dependence::worst(each.iter().copied()).time);
    (chains.correlations(&series, STRETCH * longest).component_mul(&(&errors * errors.transpose())), each)
}

impl Contribution {
    pub fn independent(variances: DVector<f64>, rows: usize) -> Self {
        Self { variances, effective: rows as f64, inefficiency: 1.0, dependence: Vec::new() }
    }

    /// About the entry whose chains are worst.
    pub fn warnings(&self, source: &str, rows: usize) -> Vec<Message> {
        Dependence::worst(self.dependence.iter().copied()).warnings(source, rows)
    }
}

impl Sandwich {
    pub fn variances(&self) -> DVector<f64> {
        self.parts.iter().map(|part| &part.variances).sum()
    }

    /// The errors of many separately measured variances partly cancel in their sum, so each keeps only its share of
    /// its allowance (Satterthwaite, 1946). Two samples keep theirs.
    pub fn pool_allowances(&mut self) {
        let (totals, others) = (self.variances(), (self.parts.len() - 1).max(1) as f64);
        for Contribution { variances, dependence, .. } in &mut self.parts {
            for ((variance, Dependence { allowance, .. }), total) in variances.iter_mut().zip(&*dependence).zip(&totals)
            {
                let share = *variance / total.max(f64::MIN_POSITIVE);
                *variance *= (1.0 + (allowance - 1.0) * (share + (1.0 - share) / others)) / allowance;
            }
        }
    }
}

/// The variance of a sum of one number for each row, over that for independent rows.
pub fn inefficiency(values: &[f64], layout: &Layout) -> f64 {
    let sandwich =
        layout.units().and_then(|_| add_up(&[EstimatingFunctions::of_values(values, layout)], Wanted::Variances(1)));
    sandwich.map_or(1.0, |sandwich| sandwich.parts[0].inefficiency)
}

//! The covariance of an estimate from Markov chains.
//!
//! To first order the estimate is a sum of one term for each row, so its variance is that for independent rows
//! times the integrated autocorrelation time of those terms.

use super::objective::{Objective, Visit};
use super::sandwich::Part;
use crate::numeric::batch::Row;
use crate::sample::centre_scores;
use crate::sample::chains::{Chains, Dependence};
use nalgebra::{DMatrix, DVector};

/// Correlations between parameters are measured over stretches of this many autocorrelation times.
const STRETCH: f64 = 3.0;

/// The terms of the estimating equation, summed over each block of the chains: a column for each centred score.
pub fn block_sums(
    objective: &Objective,
    side: usize,
    chains: &Chains,
    point: &DVector<f64>,
    centre: &DVector<f64>,
) -> DMatrix<f64> {
    let (theta, constant) = (objective.theta(point), objective.constant(point).map_or(f64::NAN, |found| found.0));
    let mut sums = DMatrix::zeros(chains.blocks(), theta.len() + 1);
    objective.in_order(side, theta, constant, |first, Visit { log_q, scores, .. }| {
        let (slopes, blocks) = (&mut Row::zeros()[..log_q.len()], &chains.block_of[first..]);
        centre_scores(scores, centre);
        objective.terms(side, log_q, slopes);
        for (k, mut column) in sums.column_iter_mut().enumerate() {
            for ((score, slope), &block) in scores.row(k).iter().zip(&*slopes).zip(blocks) {
                column[block as usize] += score * slope;
            }
        }
    });
    sums * objective.factor(side)
}

/// From the covariance for independent rows, and each block's influence on each parameter.
pub fn widen(chains: &Chains, independent: &DMatrix<f64>, mut influences: DMatrix<f64>) -> Part {
    let (blocks, count) = influences.shape();
    influences.as_mut_slice().chunks_mut(blocks).for_each(|sums| chains.centre(sums));
    let series: Vec<&[f64]> = influences.as_slice().chunks(blocks).collect();
    let each: Vec<Dependence> = (0..count).map(|k| chains.dependence(series[k], independent[(k, k)], count)).collect();
    let errors = DVector::from_fn(count, |k, _| (each[k].time * independent[(k, k)].max(0.0)).sqrt());
    let worst = Dependence::worst(each);
    let correlations = chains.correlations(&series, STRETCH * worst.time);
    Part { covariance: correlations.component_mul(&(&errors * errors.transpose())), dependence: Some(worst) }
}

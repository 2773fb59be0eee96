//! log Z from one sample: Z = E[q] under the noise, and 1/Z = E[1/q] under the data.

use super::objective::DATA;
use crate::error::{Result, distrust, overflow};
use crate::fit::Fit;
use crate::fit::fitted::{Constant, Origin};
use crate::message::message;
use crate::numeric::gram::Precision;
use crate::numeric::vector::{dot, sum};
use crate::rules;
use crate::sample::tail_index::tail_index;
use crate::sample::variance::{EstimatingFunctions, Wanted, add_up};
use crate::sample::{Rows, effective_size};
use nalgebra::DMatrix;

pub fn fit(origin: Origin, rows: &Rows, side: usize) -> Result<Fit> {
    let (sign, other) = if side == DATA { (-1.0, "noise") } else { (1.0, "data") };
    let count = rows.len() as f64;
    let largest = rows.offsets.iter().map(|log_ratio| sign * log_ratio).fold(f64::NEG_INFINITY, f64::max);
    let mut terms: Vec<f64> = rows.offsets.iter().map(|log_ratio| (sign * log_ratio - largest).exp()).collect();
    let mean = rows.layout.weights.as_ref().map_or_else(|| sum(&terms), |weights| dot(&terms, weights)) / count;
    let effective = effective_size(sum(&terms), dot(&terms, &terms));
    let bread = DMatrix::repeat(1, 1, (mean * count).recip());
    let sandwich =
        add_up(&[EstimatingFunctions::of_values(&terms, &rows.layout)], Wanted::Covariance(&bread, Precision::Double));
    let sizes = if side == DATA { [rows.len(), 0] } else { [0, rows.len()] };
    let constant = Constant::Estimated(-sign * (largest + mean.ln()));
    let mut fit = Fit::new(origin, &[], constant, sizes, sandwich.ok_or_else(overflow)?);
    fit.noise_share = vec![f64::from(side != DATA)];
    // A chain that stays put repeats its terms, which hides their tail.
    terms.sort_by(f64::total_cmp);
    terms.dedup();
    match tail_index(&mut terms) {
        Some((index, error)) if index - error > rules::HEAVY_INDEX => distrust!(
            "heavy tails: the weights have tail index {index:.2}, and from 0.5 on their variance is infinite";
            format!("add {other} rows and use nce")
        ),
        _ if effective < rules::FEWEST_EFFECTIVE => distrust!(
            "too little overlap: the mean rests on about {effective:.0} effective points";
            format!("add {other} rows and use nce")
        ),
        Some((index, _)) if index > rules::HEAVY_INDEX => {
            fit.warn([message!(
                "the importance weights have heavy tails (tail index {index:.2}, above 0.5), so the standard error is too small";
                format!("add {other} rows and use nce")
            )]);
        }
        _ => {}
    }
    Ok(fit)
}

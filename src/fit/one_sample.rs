//! log Z from one sample: Z = E[q] under the noise, and 1/Z = E[1/q] under the data.

use super::objective::DATA;
use super::{Fit, with_constant};
use crate::error::{Result, distrust};
use crate::integrate::verdict::sample_check::FEWEST_EFFECTIVE;
use crate::numeric::vector::dot;
use crate::sample::tail_index::tail_index;
use crate::sample::{Rows, SOURCES, effective_size};
use nalgebra::DMatrix;

pub fn fit(rows: &Rows, side: usize) -> Result<Fit> {
    let (sign, other) = if side == DATA { (-1.0, "noise") } else { (1.0, "data") };
    let count = rows.len() as f64;
    let largest = rows.offsets.iter().map(|log_ratio| sign * log_ratio).fold(f64::NEG_INFINITY, f64::max);
    let mut terms: Vec<f64> = rows.offsets.iter().map(|log_ratio| (sign * log_ratio - largest).exp()).collect();
    let mean = terms.iter().sum::<f64>() / count;
    let effective = effective_size(mean * count, dot(&terms, &terms));
    let dependence = rows.chains.as_ref().map(|chains| chains.dependence_of(&terms, 1));
    let spread = terms.iter().map(|term| (term / mean - 1.0).powi(2)).sum::<f64>() / (count - 1.0);
    let variance = spread / count * dependence.map_or(1.0, |own| own.time);

    let mut warnings = dependence.map_or(Vec::new(), |own| own.warnings(SOURCES[side], rows.len()));
    // A chain that stays put repeats its terms, which hides their tail.
    terms.sort_by(f64::total_cmp);
    terms.dedup();
    match tail_index(&mut terms) {
        Some((index, error)) if index - error > 0.5 => distrust!(
            "heavy tails: the weights have tail index {index:.2}, and from 0.5 on their variance is infinite; add {other} rows and use nce"
        ),
        _ if effective < FEWEST_EFFECTIVE => distrust!(
            "too little overlap: the mean rests on about {effective:.0} effective points; add {other} rows and use nce"
        ),
        Some((index, _)) if index > 0.5 => {
            warnings.push(format!("the weights have tail index {index:.2}; above 0.5 the standard error is too small"));
        }
        _ => {}
    }
    let log_z = sign * (largest + mean.ln());
    let by_side = |own: f64| if side == DATA { (own, 0.0) } else { (0.0, own) };
    Ok(Fit {
        parameters: with_constant(Vec::new()),
        estimate: vec![-log_z],
        std_error: vec![variance.sqrt()],
        noise_share: vec![by_side(1.0).1],
        covariance: DMatrix::repeat(1, 1, variance),
        log_z,
        c_std_error: Some(variance.sqrt()),
        sizes: if side == DATA { (rows.len(), 0) } else { (0, rows.len()) },
        effective_sizes: by_side(dependence.map_or(count, |own| own.effective(rows.len()))),
        chains: dependence.is_some(),
        iterations: 0,
        exact_log_z: None,
        truth: None,
        centre: None,
        warnings,
        overlap_share: None,
    })
}

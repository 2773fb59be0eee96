//! Whether Σ_g exists: divergent integrals, and directions that no sample identifies.

use super::tails::Tails;
use crate::error::{Divergence, Error, Moment, Result, distrust};
use crate::integrate::request::Request;
use crate::numeric::linear::{RANK_THRESHOLD, invert_positive, null_coordinates};
use nalgebra::{DMatrix, DVector};

/// Tables are often saved with six digits, which blurs an exact dependence to about this.
pub const SAMPLE_RANK_THRESHOLD: f64 = 100.0 * RANK_THRESHOLD;
/// An average of terms with no moment of this order converges too slowly to use.
const USABLE_ORDER: f64 = 1.0 / 0.7;

/// The moments in `request` whose terms have no mean of the given order.
fn diverging(tails: &Tails, request: &Request, order: f64) -> Option<Divergence> {
    let verdicts = request.kernels.iter().zip(Moment::ALL);
    let verdicts =
        verdicts.filter_map(|((kernel, entries), moment)| Some((moment, tails.divergence(kernel, *entries, order)?)));
    let (matrices, reasons): (Vec<_>, Vec<_>) = verdicts.unzip();
    Some(Divergence { matrices, reason: reasons.into_iter().next()? })
}

/// Fails if one of the three moments in `request` is infinite.
pub fn check_finite(tails: &Tails, request: &Request) -> Result<()> {
    diverging(tails, request, 1.0).map_or(Ok(()), |divergence| Err(Error::Infinite(divergence)))
}

/// Fails if plain draws cannot estimate finite moments, and warns if their standard error is optimistic.
pub fn check_samplable(tails: &Tails, request: &Request) -> Result<Option<String>> {
    let heavy = |order| diverging(tails, request, order);
    if let Some(divergence) = heavy(USABLE_ORDER) {
        distrust!(
            "{} is finite, but its terms are too heavy-tailed for Monte Carlo; use --method quad",
            divergence.matrices[0]
        );
    }
    Ok(heavy(2.0).map(|divergence| {
        format!(
            "the terms of {} have no variance, so the standard error is too small; prefer --method quad",
            divergence.matrices[0]
        )
    }))
}

/// Fails, naming the parameters, if a second moment of (ψ⁰ − `centre`, 1) has a null direction.
pub fn check_rank(moment: &DMatrix<f64>, centre: &DVector<f64>, names: &[String], threshold: f64) -> Result<()> {
    let last = centre.len();
    // What centring leaves of a constant score is rounding, which must not count as variation.
    let varies = |i: usize| {
        let mean = moment[(i, last)] / moment[(last, last)];
        let square = moment[(i, i)] / moment[(last, last)];
        square - mean * mean > (1e-24 * centre[i].powi(2)).max(threshold * square)
    };
    let quoted = |indices: Vec<usize>| {
        indices
            .iter()
            .filter_map(|&i| names.get(i).filter(|_| i < last))
            .map(|name| format!("'{name}'"))
            .collect::<Vec<_>>()
            .join(", ")
    };
    let constant = quoted((0..last).filter(|&i| !varies(i)).collect());
    let dependent = match invert_positive(moment, threshold) {
        Some(_) => String::new(),
        None => quoted(
            null_coordinates(moment, threshold * moment.nrows() as f64)
                .into_iter()
                .filter(|&i| i < last && varies(i))
                .collect(),
        ),
    };
    let findings = [
        (!constant.is_empty()).then(|| format!("the score of {constant} is constant, so it acts like c")),
        (!dependent.is_empty()).then(|| format!("the scores of {dependent} are linearly dependent")),
    ];
    let findings: Vec<String> = findings.into_iter().flatten().collect();
    if findings.is_empty() {
        return Ok(());
    }
    Err(Error::Singular(format!("not identified: {}; fix or remove a parameter", findings.join(", and "))))
}

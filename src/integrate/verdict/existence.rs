//! Whether Σ_g exists: divergent integrals, and directions that no sample identifies.

use super::tails::Tails;
use crate::error::{Divergence, Moment, Refusal, Result, distrust};
use crate::format::list_at;
use crate::integrate::request::Request;
use crate::message::{Flag, Message, Remedy, leave_out, message};
use crate::numeric::linear::{has_full_rank, null_coordinates, redundant_coordinates};
use crate::rules;
use nalgebra::{DMatrix, DVector};

/// The moments in `request` whose terms have no mean of the given order.
fn diverging(tails: &Tails, request: &Request, order: f64) -> Option<Divergence> {
    let verdicts = request.kernels.iter().zip(Moment::ALL);
    let verdicts =
        verdicts.filter_map(|((kernel, entries), moment)| Some((moment, tails.divergence(kernel, *entries, order)?)));
    let (matrices, causes): (Vec<_>, Vec<_>) = verdicts.unzip();
    Some(Divergence { matrices, ..causes.into_iter().next()? })
}

/// Fails if one of the three moments in `request` is infinite.
pub fn check_finite(tails: &Tails, request: &Request) -> Result<()> {
    diverging(tails, request, 1.0).map_or(Ok(()), |divergence| Err(Refusal::Infinite(divergence)))
}

/// Fails if plain draws cannot estimate finite moments, and warns if their standard error is optimistic.
/// Unless the user `has_choice`, there is no other method.
pub fn check_samplable(tails: &Tails, request: &Request, has_choice: bool) -> Result<Option<Message>> {
    let remedy = |other: Remedy| if has_choice { other } else { "use nce, or a noise nearer the data".into() };
    let heavy = |order| diverging(tails, request, order);
    if let Some(divergence) = heavy(rules::USABLE_INDEX.recip()) {
        distrust!(
            "{} is finite, but its terms are too heavy-tailed for Monte Carlo", divergence.matrices[0].in_words(); remedy(leave_out(&[Flag::Method, Flag::Draws]))
        );
    }
    Ok(heavy(rules::HEAVY_INDEX.recip()).map(|divergence| {
        message!(
            "the terms of {} have no variance under Monte Carlo, so the standard error is too small", divergence.matrices[0].in_words();
            remedy(Flag::Method.set_to("prefer", "auto"))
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
    let named = |indices: &[usize]| list_at(names, indices);
    let constant: Vec<usize> = (0..last).filter(|&i| !varies(i)).collect();
    let loose_threshold = threshold * moment.nrows() as f64;
    let mut dependent =
        if has_full_rank(moment, threshold) { Vec::new() } else { null_coordinates(moment, loose_threshold) };
    dependent.retain(|&i| i < last && varies(i));
    let mut findings = Vec::new();
    if !constant.is_empty() {
        findings.push(format!("the score of {} is constant, so it acts like c", named(&constant)));
    }
    if !dependent.is_empty() {
        findings.push(format!("the scores of {} are linearly dependent", named(&dependent)));
    }
    if findings.is_empty() {
        return Ok(());
    }
    let involved: Vec<usize> = [last].into_iter().chain(dependent).collect();
    let surplus = redundant_coordinates(&moment.select_rows(&involved).select_columns(&involved), loose_threshold);
    let surplus: Vec<usize> = constant.into_iter().chain(surplus.into_iter().map(|k| involved[k])).collect();
    Err(Refusal::Singular(message!(
        "not identified: {}; the rank is {} of {last}", findings.join(", and "), last - surplus.len(); format!("fix or drop {}", named(&surplus))
    )))
}

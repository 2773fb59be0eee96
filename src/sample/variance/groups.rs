//! The jackknife over groups.
//!
//! Leaving out group g moves the estimate by (H − H_g)⁻¹s_g, with s_g the sum of its terms and H_g its part of H. Each
//! sample is an average, so what is left of it is scaled up to the whole.

use super::{Contribution, EstimatingFunctions, Influence, RowInformation, Sandwich, Wanted, ratio, variances_of};
use crate::numeric::dense::{product, symmetric_product, view};
use crate::numeric::factor::Factor;
use crate::numeric::waves::in_waves;
use crate::rules;
use nalgebra::{DMatrix, DVector};

/// Groups times the cube of the parameters, beyond which H_g is taken to be the group's share of the rows.
const MOST_WORK: f64 = 3e10;

/// How well groups show their own variance.
#[derive(Debug, Clone, PartialEq)]
pub struct GroupSupport {
    pub count: usize,
    /// Of each entry: (Σh_g)²/Σh_g² − 1, for the groups' shares h_g of the information on it.
    pub degrees_of_freedom: Vec<f64>,
    /// The entries that some group alone determines, so that no other can show how it differs.
    pub lone: Vec<usize>,
}

/// What leaving out one group does.
struct Omission {
    /// The sum of terms that has the same effect under the whole H.
    terms: DVector<f64>,
    /// Its share of the information on each entry.
    shares: DVector<f64>,
    is_indispensable: bool,
}

/// Of those `samples` that have groups. The others only add to H.
pub(super) fn jackknife(samples: &[EstimatingFunctions], wanted: Wanted) -> Option<Sandwich> {
    let grouped = samples.iter().filter(|sample| sample.layout.groups.is_some());
    let influences: Vec<Influence> = grouped.map(|sample| sample.influence(wanted)).collect::<Option<_>>()?;
    let (count, size) = influences[0].units.shape();
    let fractions = Vec::from_iter(influences.iter().map(|found| &found.unit_weights / found.unit_weights.sum()));
    let mut sums = DMatrix::zeros(count, size);
    for (Influence { units, .. }, fraction) in influences.iter().zip(&fractions) {
        let gains = fraction.map(|fraction| (1.0 - (count as f64).recip()).sqrt() / (1.0 - fraction));
        sums.column_iter_mut().zip(units.column_iter()).for_each(|(mut sum, units)| sum += units.component_mul(&gains));
    }
    let independent: DVector<f64> = influences.iter().map(|found| variances_of(&found.independent)).sum();
    let weights: DVector<f64> = influences.iter().map(|found| &found.unit_weights).sum();
    let degrees =
        |sum: f64, squares: f64| Some(sum * sum / squares - 1.0).filter(|degrees| *degrees > 1.0).unwrap_or(1.0);
    let degrees_of_freedom = vec![degrees(weights.sum(), weights.norm_squared()); independent.len()];
    let mut support = GroupSupport { count, degrees_of_freedom, lone: Vec::new() };

    if let Some(omissions) = omissions(samples, wanted, &sums, &fractions) {
        omissions.iter().enumerate().for_each(|(group, found)| sums.row_mut(group).tr_copy_from(&found.terms));
        for k in 0..independent.len() {
            let shares = DVector::from_iterator(count, omissions.iter().map(|found| found.shares[k]));
            support.degrees_of_freedom[k] = degrees(shares.sum(), shares.norm_squared());
            let is_lone = |found: &Omission| found.is_indispensable && found.shares[k] > rules::LONE_GROUP.1;
            support.lone.extend(omissions.iter().any(is_lone).then_some(k));
        }
    }
    let moves = wanted.changes(sums);
    let mut variances = DVector::from_iterator(moves.ncols(), moves.column_iter().map(|moves| moves.norm_squared()));
    // The terms of such a group add up to zero by the fit itself.
    support.lone.iter().for_each(|&k| variances[k] = variances[k].max(independent[k]));
    let mut covariance = DMatrix::default();
    if wanted.is_full() {
        covariance = symmetric_product(view(&moves).transpose(), view(&moves));
        covariance.set_diagonal(&variances);
    }

    let times = variances.zip_map(&independent, ratio).max();
    let parts = match &influences[..] {
        [data, noise] => {
            let of_noise = noise_part(data, noise, &moves, wanted).inf(&variances);
            vec![variances - &of_noise, of_noise]
        }
        _ => vec![variances],
    };
    let contribution = |(variances, found): (DVector<f64>, &Influence)| {
        let inefficiency = ratio(variances.sum(), variances_of(&found.independent).sum());
        Contribution { variances, effective: found.effective / times, inefficiency, dependence: Vec::new() }
    };
    Some(Sandwich {
        covariance,
        parts: parts.into_iter().zip(&influences).map(contribution).collect(),
        groups: Some(support),
    })
}

/// What drawing the noise again would vary. Beside data, a group's noise rows are drawn from what is available to that
/// group, so only their variance within it counts. A group of noise alone is drawn as a whole.
fn noise_part(data: &Influence, noise: &Influence, moves: &DMatrix<f64>, wanted: Wanted) -> DVector<f64> {
    let (sums, rows) = (wanted.changes(noise.units.clone()), noise.unit_weights.sum());
    let (mut within, mut apart) = (variances_of(&noise.independent), DVector::zeros(moves.ncols()));
    let (mut shared_rows, mut groups) = (0.0, 0.0);
    for (group, &weight) in noise.unit_weights.iter().enumerate().filter(|(_, weight)| **weight > 0.0) {
        within -= sums.row(group).transpose().map(|sum| sum * sum / weight);
        groups += 1.0;
        if data.unit_weights[group] > 0.0 {
            shared_rows += weight;
        } else {
            apart += moves.row(group).transpose().map(|step| step * step);
        }
    }
    let within = if rows > 1.2 * groups { within * (rows / (rows - groups)) } else { variances_of(&noise.independent) };
    within.map(|variance| variance.max(0.0)) * (shared_rows / rows) + apart
}

/// `None` unless the rows' parts of H are known and affordable.
fn omissions(
    samples: &[EstimatingFunctions],
    wanted: Wanted,
    sums: &DMatrix<f64>,
    fractions: &[DVector<f64>],
) -> Option<Vec<Omission>> {
    let (count, size) = sums.shape();
    let Wanted::Covariance(bread, _) = wanted else { return None };
    let informations: Vec<&RowInformation> =
        samples.iter().map(|sample| sample.information.as_deref()).collect::<Option<_>>()?;
    if count as f64 * (size as f64).powi(3) > MOST_WORK {
        return None;
    }
    let (mut whole, mut grouped) = (DMatrix::zeros(size, size), Vec::new());
    for (sample, information) in samples.iter().zip(informations) {
        let of_sample = information(&Vec::from_iter(0..sample.rows));
        whole += &of_sample;
        if let Some(groups) = &sample.layout.groups {
            let mut members = vec![Vec::new(); count];
            groups.of_row.iter().enumerate().for_each(|(row, &group)| members[group as usize].push(row));
            grouped.push((information, of_sample, members));
        }
    }
    let on_entries = |matrix: &DMatrix<f64>| product(view(bread), view(matrix)).component_mul(bread).column_sum();
    let totals = on_entries(&whole);
    let omit = |group: usize| {
        let (mut own, mut left) = (DMatrix::zeros(size, size), whole.clone());
        for ((information, of_sample, members), fractions) in
            grouped.iter().zip(fractions).filter(|(sample, _)| !sample.2[group].is_empty())
        {
            let of_group = information(&members[group]);
            left -= (&of_group - of_sample * fractions[group]) / (1.0 - fractions[group]);
            own += of_group;
        }
        let floor = &whole * rules::LONE_GROUP.0;
        let is_indispensable = Factor::new(&(&left - &floor), 0.0).is_none();
        let factor = Factor::regularised(&if is_indispensable { left + floor } else { left })?;
        let terms = &whole * factor.solve(&sums.row(group).transpose());
        Some(Omission { terms, shares: on_entries(&own).component_div(&totals), is_indispensable })
    };
    in_waves(count, 6 * size * size, omit).collect()
}

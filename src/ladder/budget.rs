//! Where further samples lower the error of the last free energy most.
//!
//! The pilot's samples stand for every state, with weights Wₖ that sum to one. With Nₖ samples of each, a point's term in
//! the error is z = a·W/m, where m = N·W, and a solves (1 − diag(N)·O)a = e_last − e_first for O = Σ WWᵀ/m. The variance is
//! Σ gₖNₖ Varₖ(z), with the inefficiencies g.

use super::solution::{Solution, importance};
use crate::numeric::dense::{product, symmetric_product, view};
use crate::numeric::search::minimize_smooth;
use nalgebra::{DMatrix, DVector};

/// Products of one evaluation, beyond which the pilot is thinned.
const WORK: usize = 200_000_000;

struct Pilot {
    /// A column for each state.
    weights: DMatrix<f64>,
    inefficiencies: DVector<f64>,
}

impl Pilot {
    /// The variance with these counts, and its derivatives in them.
    fn variance(&self, counts: &DVector<f64>) -> Option<(f64, DVector<f64>)> {
        let (weights, states) = (&self.weights, counts.len());
        let at_points = |of_states: &DVector<f64>| {
            DVector::from_vec(
                product(view(weights), view(&DMatrix::from_column_slice(states, 1, of_states.as_slice()))).data.into(),
            )
        };
        let in_states = |of_points: &DVector<f64>| weights.tr_mul(of_points);
        let inverse_mixture = at_points(counts).map(|mixture| mixture.max(1e-300).recip());
        let mut scaled = weights.clone();
        let roots = inverse_mixture.map(f64::sqrt);
        scaled.column_iter_mut().for_each(|mut column| column.component_mul_assign(&roots));
        let overlap = symmetric_product(view(&scaled).transpose(), view(&scaled));
        // The last term fixes the constant that the free energies leave open.
        let system = DMatrix::from_fn(states, states, |j, k| {
            f64::from(j == k) - counts[j] * overlap[(j, k)] + counts[j] / counts.sum()
        });
        let inverse = system.try_inverse()?;
        let terms = at_points(&(inverse.column(states - 1) - inverse.column(0))).component_mul(&inverse_mixture);
        let (means, costs) = (in_states(&terms), counts.component_mul(&self.inefficiencies));
        let spreads = in_states(&terms.component_mul(&terms)) - means.component_mul(&means);

        // The derivatives pass through z and through a, the latter by the adjoint system.
        let pulls = (at_points(&costs).component_mul(&terms) - at_points(&costs.component_mul(&means))) * 2.0;
        let adjoint = inverse.tr_mul(&in_states(&pulls.component_mul(&inverse_mixture)));
        let through_terms =
            (pulls + at_points(&adjoint.component_mul(counts))).component_mul(&terms).component_mul(&inverse_mixture);
        let slopes =
            spreads.component_mul(&self.inefficiencies) + adjoint.component_mul(&means) - in_states(&through_terms);
        Some((costs.dot(&spreads), slopes)).filter(|found| found.0 > 0.0 && found.1.norm().is_finite())
    }
}

/// Whole numbers in these proportions that add up to `total`.
pub fn apportion(shares: &[f64], total: usize) -> Vec<usize> {
    let (whole, mut reached, mut given) = (shares.iter().sum::<f64>(), 0.0, 0);
    let next = |share: &f64| {
        reached += share;
        let up_to = ((reached / whole * total as f64).round() as usize).clamp(given, total);
        up_to - std::mem::replace(&mut given, up_to)
    };
    shares.iter().map(next).collect()
}

/// The further samples of each state, and the standard error after them. `measured` are the inefficiencies of the sampled
/// states, and the others take after those near them.
pub fn plan(solution: &Solution, measured: &[f64], budget: usize) -> Option<(Vec<usize>, f64)> {
    let (energies, log_mixture) = (solution.chances.energies, solution.chances.log_mixture());
    let (states, drawn) = (
        measured.len(),
        DVector::from_iterator(measured.len(), energies.counts().into_iter().map(|count| count as f64)),
    );
    let stride = energies.len().div_ceil((WORK / states.pow(2)).clamp(40 * states, 100_000));
    let thinned = |values: &[f64]| values.iter().copied().step_by(stride).collect::<Vec<_>>();
    let column = |state: usize| {
        let weights = DVector::from_vec(importance(&thinned(energies.in_state(state)), &thinned(&log_mixture)).1);
        &weights / weights.sum()
    };
    let inefficiency = |state: usize| {
        let near = |of: &dyn Fn(usize) -> f64| {
            solution.sampled.iter().map(|&other| solution.products[(state, other)] * of(other)).sum::<f64>()
        };
        if drawn[state] > 0.0 { measured[state] } else { near(&|other| measured[other]) / near(&|_| 1.0) }
    };
    let pilot = Pilot {
        weights: DMatrix::from_columns(&(0..states).map(column).collect::<Vec<_>>()),
        inefficiencies: DVector::from_fn(states, |state, _| inefficiency(state)),
    };

    // The search moves the square roots of the shares, so that a share can reach zero.
    let evaluate = |roots: &[f64]| {
        let roots = DVector::from_row_slice(roots);
        let shares = roots.map(|root| root * root) / roots.norm_squared();
        let (variance, slopes) = pilot.variance(&(&drawn + &shares * budget as f64))?;
        let gradient = slopes.add_scalar(-slopes.dot(&shares)).component_mul(&roots)
            * (2.0 * budget as f64 / (variance * roots.norm_squared()));
        Some((variance.ln(), gradient.as_slice().to_vec()))
    };
    let roots = minimize_smooth(evaluate, vec![(states as f64).sqrt().recip(); states], 1e-3, 60).point;
    let largest = roots.iter().map(|root| root * root).fold(0.0, f64::max);
    let further = apportion(
        &roots.iter().map(|root| if root * root < 0.01 * largest { 0.0 } else { root * root }).collect::<Vec<_>>(),
        budget,
    );
    let (variance, _) = pilot.variance(&DVector::from_fn(states, |state, _| drawn[state] + further[state] as f64))?;
    Some((further, variance.sqrt()))
}

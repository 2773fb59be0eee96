//! Where further samples lower the error of the last free energy most.
//!
//! The pilot's samples stand for every state, with weights Wₖ that sum to one. With Nₖ samples of each, a point's term in
//! the error is z = a·W/m, where m = N·W, and a solves (1 − diag(N)·O)a = e_last − e_first for O = Σ WWᵀ/m. The variance is
//! Σ gₖNₖ Varₖ(z), with the inefficiencies g.

use super::solution::{Solution, importance};
use crate::numeric::dense::{product, symmetric_product, view};
use crate::numeric::search::minimize_smooth;
use crate::sample::layout::Layout;
use nalgebra::{DMatrix, DVector};

/// Products of one evaluation, beyond which the pilot is thinned.
const WORK: usize = 200_000_000;

struct Pilot {
    /// A column for each state.
    weights: DMatrix<f64>,
    inefficiencies: DVector<f64>,
    /// The two states whose difference is wanted.
    ends: (usize, usize),
}

impl Pilot {
    /// The further samples of each state that are best after those `drawn`.
    fn best(&self, drawn: &DVector<f64>, budget: usize) -> DVector<f64> {
        // The search moves the square roots of the shares, so that a share can reach zero.
        let evaluate = |roots: &[f64]| {
            let roots = DVector::from_row_slice(roots);
            let shares = roots.map(|root| root * root) / roots.norm_squared();
            let (variance, slopes, _) = self.variance(&(drawn + &shares * budget as f64))?;
            let gradient = slopes.add_scalar(-slopes.dot(&shares)).component_mul(&roots)
                * (2.0 * budget as f64 / (variance * roots.norm_squared()));
            Some((variance.ln(), gradient.as_slice().to_vec()))
        };
        let roots = minimize_smooth(evaluate, vec![(drawn.len() as f64).sqrt().recip(); drawn.len()], 1e-3, 60).point;
        let largest = roots.iter().map(|root| root * root).fold(0.0, f64::max);
        let shares: Vec<f64> =
            roots.iter().map(|root| if root * root < 0.01 * largest { 0.0 } else { root * root }).collect();
        DVector::from_iterator(drawn.len(), apportion(&shares, budget).into_iter().map(|count| count as f64))
    }

    /// The variance with these counts, its derivatives in them, and a.
    fn variance(&self, counts: &DVector<f64>) -> Option<(f64, DVector<f64>, DVector<f64>)> {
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
        let influence = inverse.column(self.ends.1) - inverse.column(self.ends.0);
        let terms = at_points(&influence).component_mul(&inverse_mixture);
        let (means, costs) = (in_states(&terms), counts.component_mul(&self.inefficiencies));
        let spreads = in_states(&terms.component_mul(&terms)) - means.component_mul(&means);

        // The derivatives pass through z and through a, the latter by the adjoint system.
        let pulls = (at_points(&costs).component_mul(&terms) - at_points(&costs.component_mul(&means))) * 2.0;
        let adjoint = inverse.tr_mul(&in_states(&pulls.component_mul(&inverse_mixture)));
        let through_terms =
            (pulls + at_points(&adjoint.component_mul(counts))).component_mul(&terms).component_mul(&inverse_mixture);
        let slopes =
            spreads.component_mul(&self.inefficiencies) + adjoint.component_mul(&means) - in_states(&through_terms);
        Some((costs.dot(&spreads), slopes, influence)).filter(|found| found.0 > 0.0 && found.1.norm().is_finite())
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
pub fn plan(
    solution: &Solution,
    layouts: &[Layout],
    measured: &[f64],
    ends: (usize, usize),
    budget: usize,
) -> Option<(Vec<usize>, f64)> {
    let (energies, log_mixture) = (solution.responsibilities.energies, solution.responsibilities.log_mixture());
    let states = measured.len();
    let drawn = DVector::from_iterator(states, energies.counts().into_iter().map(|count| count as f64));
    let weights = |state: usize, stride: usize| {
        let thinned = |values: &[f64]| values.iter().copied().step_by(stride).collect::<Vec<_>>();
        let weights = DVector::from_vec(importance(&thinned(energies.in_state(state)), &thinned(&log_mixture)).1);
        &weights / weights.sum()
    };
    let completed = |measured: &[f64]| {
        DVector::from_fn(states, |state, _| {
            let near = |of: &dyn Fn(usize) -> f64| {
                solution.sampled.iter().map(|&other| solution.products[(state, other)] * of(other)).sum::<f64>()
            };
            if drawn[state] > 0.0 { measured[state] } else { near(&|other| measured[other]) / near(&|_| 1.0) }
        })
    };
    let stride = energies.len().div_ceil((WORK / states.pow(2)).clamp(40 * states, 100_000));
    let mut pilot = Pilot {
        weights: DMatrix::from_columns(&(0..states).map(|state| weights(state, stride)).collect::<Vec<_>>()),
        inefficiencies: completed(measured),
        ends,
    };
    let mut further = pilot.best(&drawn, budget);

    // The planned run has other terms than the pilot. Where it closes a gap they are smoother, and so more correlated.
    if layouts.iter().any(|layout| layout.chains.is_some()) {
        let counts = &drawn + &further;
        let (_, _, influence) = pilot.variance(&counts)?;
        let [mut terms, mut mixture] = [(); 2].map(|()| DVector::zeros(energies.len()));
        for state in 0..states {
            let weights = weights(state, 1);
            terms.axpy(influence[state], &weights, 1.0);
            mixture.axpy(counts[state], &weights, 1.0);
        }
        terms.zip_apply(&mixture, |term, mixture| *term /= mixture.max(1e-300));
        let again = |state: usize| {
            let chains =
                layouts[state].chains.as_ref().filter(|_| drawn[state] > 1.0 && layouts[state].groups.is_none());
            let found = chains.map(|chains| chains.dependence_of(&terms.as_slice()[energies.samples(state)], states));
            found.map(|found| found.time / found.allowance).filter(|time| time.is_normal()).unwrap_or(measured[state])
        };
        pilot.inefficiencies = completed(&(0..states).map(again).collect::<Vec<_>>());
        further = pilot.best(&drawn, budget);
    }
    let (variance, ..) = pilot.variance(&(drawn + &further))?;
    Some((further.iter().map(|&count| count as usize).collect(), variance.sqrt()))
}

//! The best of all noise densities: Theorem 4 for importance sampling, water-filling for NCE.

use super::covariance::{Basis, ill_conditioned};
use super::loss::Weighting;
use super::prediction::{Prediction, Split};
use super::rivals;
use crate::error::{Moment, Refusal, Result, overflow};
use crate::format::short;
use crate::integrate::estimate::{Estimate, Uncertainty};
use crate::integrate::request::{Entries, Kernel, Request};
use crate::integrate::verdict::tails::Tails;
use crate::integrate::{Integrator, Method};
use crate::message::{Message, message};
use crate::noise::tilt::Tilt;
use crate::nonlinearity::weight::Weight;
use crate::numeric::linear::add_to_diagonal;
use crate::numeric::linear::{RANK_THRESHOLD, congruence, invert_positive, whitening};
use crate::numeric::search::{minimize_smooth, root};
use nalgebra::DMatrix;

const MASS: (Kernel, Entries) = (Kernel::Power(-1.0), Entries::Constant);
const SQUARE: (Kernel, Entries) = (Kernel::Power(-2.0), Entries::Constant);
const MOST_RESTARTS: usize = 6;
fn unattained() -> Message {
    message!(
        "this loss leaves some parameters out, and the best noise vanishes where they may need it, so the optimum may be approached but not attained";
        "mix a little of the data density into the noise"
    )
}

/// The best noise for one nonlinearity. [`NoiseSpec::Optimal`](crate::NoiseSpec::Optimal) selects it.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct BestNoise {
    /// What it attains. The error covers the distance to the true optimum.
    pub prediction: Prediction,
    /// For importance sampling, Z = E‖𝓘⁻¹ψ‖ and its error.
    pub normalizer: Option<(f64, f64)>,
    /// For NCE, the share of the data where the noise density is zero, and its error.
    pub empty_mass: Option<(f64, f64)>,
}

#[derive(Debug, Clone)]
pub struct Design {
    pub tilt: Tilt,
    pub split: Split,
    pub normalizer: Option<(f64, f64)>,
    pub empty_mass: Option<(f64, f64)>,
}

pub struct Designer<'a> {
    pub integrator: &'a Integrator,
    pub normalized: bool,
    /// E[ψψᵀ], and its exact value where the integrator only estimates it.
    pub fisher: &'a Estimate,
    pub exact_fisher: Option<DMatrix<f64>>,
    /// W of the loss, and R with RᵀR = W.
    pub weighting: &'a Weighting,
    pub root: DMatrix<f64>,
    /// What a ridge adds to the diagonal of 𝓘.
    pub penalty: f64,
}

impl Designer<'_> {
    fn basis(&self) -> Basis {
        let basis = Basis::new(&self.fisher.frame, &self.fisher.value.mean, self.normalized);
        Basis { readout: &self.root * basis.readout, ..basis }
    }

    fn weight_of_c(&self) -> f64 {
        if self.normalized { 0.0 } else { self.root.column(self.root.ncols() - 1).norm_squared() }
    }

    fn split(&self, tilt: &Tilt, weight: &Weight) -> Result<Split> {
        Split::new(&self.moments(tilt, weight)?, self.normalized, self.weighting)
    }

    fn fisher_matrix(&self) -> &DMatrix<f64> {
        self.exact_fisher.as_ref().unwrap_or(&self.fisher.value.matrices[0])
    }

    fn penalised(&self, information: &DMatrix<f64>) -> DMatrix<f64> {
        let mut penalised = information.clone();
        add_to_diagonal(&mut penalised, information.nrows() - 1, self.penalty);
        penalised
    }

    /// From the centred score to its effect on the loss, R𝓘⁻¹ψ with 𝓘 = E[ψψᵀ].
    fn influence(&self) -> Result<DMatrix<f64>> {
        let Basis { project, readout, .. } = self.basis();
        let inverse = invert_positive(&congruence(&project, &self.penalised(self.fisher_matrix())), RANK_THRESHOLD)
            .ok_or_else(ill_conditioned)?;
        Ok(readout * inverse * project)
    }

    fn expect(&self, tilt: &Tilt, kernels: &[(Kernel, Entries)], rough: bool) -> Result<Estimate> {
        self.integrator.expect(&Request { tilt: Some(tilt.clone()), rough, ..Request::of(kernels.to_vec()) })
    }

    /// 𝓘, 𝓐 and 𝓐_γ under a tilted noise.
    pub fn moments(&self, tilt: &Tilt, weight: &Weight) -> Result<Estimate> {
        let mut estimate = self.expect(tilt, &Request::moments(weight, self.normalized).kernels, false)?;
        // For importance sampling, 𝓘 and 𝓐 do not involve the noise.
        if let (Weight::Power(_), Some(exact), Uncertainty::Jackknife(replicates)) =
            (weight, &self.exact_fisher, &mut estimate.uncertainty)
        {
            let exact = exact.clone();
            estimate.value.matrices[..2].fill(exact.clone());
            *replicates = replicates.changed(move |mut integrals| {
                integrals.matrices[..2].fill(exact.clone());
                integrals
            });
        }
        Ok(estimate.penalised(self.penalty))
    }

    /// p_n = p_d ‖R𝓘⁻¹ψ‖/Z.
    pub fn theorem_4(&self) -> Result<Design> {
        let mut tilt = Tilt { map: self.influence()?, threshold: 0.0, factor: 1.0 };
        let mass = self.expect(&tilt, &[MASS], false)?;
        let (z, error) = (mass.value.constant(0), mass.constant_error(0));
        tilt.factor = z.recip();
        // Off a finite set of states, a single number crosses zero, where the variances that the loss leaves out diverge.
        let vanishes =
            self.root.nrows() == 1 && !self.root.is_square() && !matches!(self.integrator.tails, Tails::Bounded);
        let split = match (!vanishes).then(|| self.split(&tilt, &Weight::Power(0.0))) {
            Some(Ok(mut split)) if self.root.is_square() || split.at(1.0).is_ok() => {
                split.trace.bounds[1] += z * error;
                split
            }
            Some(Err(error)) if self.root.is_square() => return Err(error),
            _ => self.limit_of_theorem_4(&tilt, &mass)?,
        };
        Ok(Design { tilt, split, normalizer: Some((z, error)), empty_mass: None })
    }

    /// The trace that noises approach as they near Theorem 4's: that of maximum likelihood plus γ(Z² − W_cc).
    fn limit_of_theorem_4(&self, tilt: &Tilt, mass: &Estimate) -> Result<Split> {
        let exact = self.exact_fisher.clone().map(|exact| Estimate::exact(self.fisher.frame.centre.clone(), exact));
        let fisher = exact.as_ref().unwrap_or(self.fisher);
        let (z, of_c) = (mass.value.constant(0), self.weight_of_c());
        let masses =
            mass.replicates().map_or(Vec::new(), |replicates| replicates.each(|_, integrals| integrals.constant(0)));
        let without = |group: usize, likelihood: f64| {
            // Had 𝓘 been estimated without the group, the mean of ‖R𝓘⁻¹ψ‖² would be `likelihood` + W_cc.
            let rescaling = fisher
                .replicates()
                .and_then(|replicates| replicates.get(group))
                .map_or(1.0, |integrals| (likelihood + of_c) / congruence(&tilt.map, &integrals.matrices[0]).trace());
            masses[group].powi(2) * rescaling - of_c
        };
        let bound = if masses.is_empty() { 2.0 * z * mass.constant_error(0) } else { 0.0 };
        let mut split = rivals::likelihood(fisher, self.normalized, self.weighting)?;
        split =
            split.with_noise_part((z * z - of_c, bound), masses.len(), without, of_c > 0.0 && self.root.nrows() == 1);
        split.warnings.push(unattained());
        Ok(split)
    }

    /// p_n = p_d·max(0, κ‖R𝓘⁻¹ψ‖ − γ), with 𝓘 that of NCE under this very noise.
    ///
    /// With M for R𝓘⁻¹ and τ = γ/κ, this is where the concave function
    /// D = 2 tr MRᵀ − τ²/γ − E[max(0, ‖Mψ‖ − τ)²] peaks. D is the Lagrange dual of tr W𝓘⁻¹, so any (M, τ)
    /// bounds the optimum from below, and the gap is part of the error.
    pub fn water_filling(&self, gamma: f64) -> Result<Design> {
        let mut tilt = self.first_guess(gamma)?;
        for _ in 0..MOST_RESTARTS {
            if self.ascend(&mut tilt, gamma)? < 1e-5 {
                break;
            }
        }
        let totals = self.expect(&tilt, &[MASS, SQUARE, (Kernel::NoNoise, Entries::Constant)], false)?;
        let lower_bound = self.dual(&tilt, gamma, totals.value.constant(1)) - (1.0 + gamma) * self.weight_of_c();
        let mass_price = tilt.threshold.powi(2) / gamma;
        tilt.factor /= totals.value.constant(0);
        let split = self.split(&tilt, &Weight::Logistic(gamma)).map(|mut split| {
            // Under a ridge, D bounds the variance plus the squared bias that its prior would give.
            let gap = if self.penalty > 0.0 {
                0.0
            } else {
                split.trace.values[0] + gamma * split.trace.values[1] - lower_bound
            };
            split.trace.bounds[0] += gap.abs() + mass_price * totals.constant_error(0);
            split
        });
        if !self.root.is_square() && !split.as_ref().is_ok_and(|split| split.at(gamma).is_ok()) {
            return Err(Refusal::Unreliable(
                unattained().within(&format!("no noise gives less than {}", short(lower_bound))),
            ));
        }
        let split = split?;
        let empty_mass = (totals.value.constant(2).clamp(0.0, 1.0), totals.constant_error(2));
        Ok(Design { tilt, split, normalizer: None, empty_mass: Some(empty_mass) })
    }

    /// M for noise equal to the data, and the τ at which the noise integrates to one.
    fn first_guess(&self, gamma: f64) -> Result<Tilt> {
        let map = self.influence()? * (1.0 + gamma);
        let mass = |threshold: f64, factor: f64| -> Result<f64> {
            Ok(self.expect(&Tilt { map: map.clone(), threshold, factor }, &[MASS], true)?.value.constant(0))
        };
        let highest: f64 = (gamma * mass(0.0, 1.0)?).ln();
        let excess = |log_threshold: f64| {
            let threshold = log_threshold.exp();
            let excess = mass(threshold, gamma / threshold).map_or(-1.0, |mass: f64| (mass - 1.0) / (mass + 1.0));
            if excess.abs() < 1e-3 { 0.0 } else { excess }
        };
        let lowest = highest - gamma.ln_1p();
        let threshold = root(excess, lowest - 0.01, highest + 0.01).unwrap_or(lowest).exp();
        Ok(Tilt { map, threshold, factor: gamma / threshold })
    }

    /// D, given E[(p_n/p_d)²].
    fn dual(&self, tilt: &Tilt, gamma: f64, square: f64) -> f64 {
        2.0 * tilt.map.dot(&self.basis().readout)
            - tilt.threshold.powi(2) / gamma
            - square / tilt.factor.powi(2)
            - self.penalty * tilt.map.columns(0, tilt.map.ncols() - 1).norm_squared()
    }

    /// L-BFGS on D in coordinates that the present 𝓘 makes round. Returns the relative gain.
    fn ascend(&self, tilt: &mut Tilt, gamma: f64) -> Result<f64> {
        let kernels = [(Kernel::Logistic(gamma, Moment::Information), Entries::All), MASS, SQUARE];
        let (start, readout) = (tilt.clone(), self.basis().readout);
        let first = self.expect(&start, &kernels, true)?.value;
        let size = start.map.dot(&readout);
        let whitener = whitening(&self.penalised(&first.matrices[0])).ok_or_else(overflow)? * (0.5 * size).sqrt();
        let log_step = (0.5 * size / (gamma.recip() + first.constant(0))).sqrt() / start.threshold;
        let (rows, count) = readout.shape();
        let place = |steps: &[f64]| {
            let threshold = start.threshold * (log_step * steps[rows * count]).exp();
            let map =
                &start.map + DMatrix::from_column_slice(rows, count, &steps[..rows * count]) * whitener.transpose();
            Tilt { map, threshold, factor: gamma / threshold }
        };
        let evaluate = |steps: &[f64]| {
            let trial = place(steps);
            let found = self.expect(&trial, &kernels, true).ok()?.value;
            let in_map = (&trial.map * self.penalised(&found.matrices[0]) - &readout) * &whitener * (2.0 / size);
            let in_threshold = 2.0 * trial.threshold.powi(2) / gamma * (1.0 - found.constant(1)) * log_step / size;
            Some((-self.dual(&trial, gamma, found.constant(2)) / size, [in_map.as_slice(), &[in_threshold]].concat()))
        };
        let tolerance = if self.integrator.method() == Method::Quadrature { 1e-6 } else { 1e-4 / count as f64 };
        let best = minimize_smooth(evaluate, vec![0.0; rows * count + 1], tolerance, 25);
        *tilt = place(&best.point);
        Ok(-best.cost - self.dual(&start, gamma, first.constant(2)) / size)
    }
}

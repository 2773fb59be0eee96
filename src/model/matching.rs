//! Score matching: each point's term of the objective, and its gradient g in θ.
//!
//! The term is Σᵢ hᵢ(∂ᵢ²ℓ + (∂ᵢℓ)²/2) + ∂ᵢhᵢ ∂ᵢℓ for the log-density ℓ. hᵢ has a factor (xᵢ − end)² for each finite
//! end of the support, so that nothing is left there after integration by parts.

use super::{Domain, Model, Smoothness};
use crate::error::{Result, rule_out};
use crate::expression::Outputs;
use crate::message::{Action, Flag};
use crate::numeric::batch::Batch;
use std::sync::Arc;

/// What [`Model::derivatives_in_x`] writes for one axis.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Derivatives {
    /// ∂ log p⁰/∂xᵢ.
    pub slope: f64,
    /// ∂² log p⁰/∂xᵢ².
    pub curvature: f64,
    /// The gradient of `slope` in θ.
    pub slope_score: Vec<f64>,
    /// The gradient of `curvature` in θ.
    pub curvature_score: Vec<f64>,
}

impl Derivatives {
    /// All zero, for a model with this many parameters.
    pub fn new(parameters: usize) -> Self {
        Self { slope: 0.0, curvature: 0.0, slope_score: vec![0.0; parameters], curvature_score: vec![0.0; parameters] }
    }
}

/// Writes a value and some scores for each point, at the given parameters.
pub type PointTerms = dyn Fn(&[f64], &Batch, Outputs) + Send + Sync;

#[derive(Clone)]
pub struct Pointwise {
    /// The term, with g as the scores.
    pub terms: Arc<PointTerms>,
    /// √hᵢ ∂ᵢψ as the scores, axis by axis. A model that knows when score matching applies has none.
    pub slopes: Option<Arc<PointTerms>>,
    /// Whether g changes too abruptly with θ for a sample to measure its derivative.
    pub is_rough: bool,
}

impl Pointwise {
    pub fn score_matching(model: &Arc<dyn Model>) -> Result<Self> {
        let domain = model.domain();
        let Some(ends) = domain.ends(model.dim()).filter(|_| !domain.is_integer()) else {
            let rival = if domain == Domain::Binary { "; use pseudo-likelihood" } else { "" };
            rule_out!("score matching needs continuous variables{rival}");
        };
        if let Some(known) = model.capabilities().matching()? {
            return Ok(known);
        }
        let (theta, inside) = (model.parameters(), ends.iter().map(|&(low, high)| 0.5_f64.clamp(low, high.max(low))));
        if !model.derivatives_in_x(&theta, &inside.collect::<Vec<_>>(), 0, &mut Derivatives::new(theta.len())) {
            rule_out!("score matching needs the log-density's derivatives in x"; Action::Implement("derivatives_in_x").after("implement"), Flag::LogDensity.given("give the model as a formula with"));
        }
        let pointwise = Arc::new(FromDerivatives { model: model.clone(), ends });
        let shared = pointwise.clone();
        Ok(Self {
            terms: Arc::new(move |theta, points, out| pointwise.terms(theta, points, out)),
            slopes: Some(Arc::new(move |theta, points, out| shared.slopes(theta, points, out))),
            is_rough: model.smoothness() == Smoothness::Kinked,
        })
    }
}

struct FromDerivatives {
    model: Arc<dyn Model>,
    ends: Vec<(f64, f64)>,
}

impl FromDerivatives {
    /// Visits each point and axis with the derivatives there, √h and the slope of √h.
    fn visit(&self, theta: &[f64], points: &Batch, mut visit: impl FnMut(usize, usize, &Derivatives, (f64, f64))) {
        let (mut x, mut found) = (vec![0.0; self.ends.len()], Derivatives::new(theta.len()));
        for index in 0..points.len() {
            points.point(index, &mut x);
            for (axis, &(low, high)) in self.ends.iter().enumerate() {
                (found.slope, found.curvature) = (0.0, 0.0);
                found.slope_score.fill(0.0);
                found.curvature_score.fill(0.0);
                self.model.derivatives_in_x(theta, &x, axis, &mut found);
                let distances = [low, high].into_iter().filter(|end| end.is_finite()).map(|end| x[axis] - end);
                let taper =
                    distances.fold((1.0, 0.0), |(root, slope), distance| (root * distance, slope * distance + root));
                visit(index, axis, &found, taper);
            }
        }
    }

    fn terms(&self, theta: &[f64], points: &Batch, Outputs { values, mut scores, .. }: Outputs) {
        values.fill(0.0);
        scores.iter_mut().for_each(|scores| (0..theta.len()).for_each(|k| scores.row_mut(k).fill(0.0)));
        self.visit(theta, points, |index, _, found, (root, root_slope)| {
            let (weight, rise) = (root * root, 2.0 * root * root_slope);
            values[index] += weight * (found.curvature + 0.5 * found.slope.powi(2)) + rise * found.slope;
            let Some(scores) = &mut scores else { return };
            for (k, (slope, curvature)) in found.slope_score.iter().zip(&found.curvature_score).enumerate() {
                scores.row_mut(k)[index] += weight * curvature + (weight * found.slope + rise) * slope;
            }
        });
    }

    fn slopes(&self, theta: &[f64], points: &Batch, out: Outputs) {
        let Some(scores) = out.scores else { return };
        self.visit(theta, points, |index, axis, found, (root, _)| {
            for (k, slope) in found.slope_score.iter().enumerate() {
                scores.row_mut(axis * theta.len() + k)[index] = root * slope;
            }
        });
    }
}

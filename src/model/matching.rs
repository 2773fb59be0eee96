//! Score matching: each point's term of the objective, and its gradient g in θ.
//!
//! The term is Σᵢ hᵢ(∂ᵢ²ℓ + (∂ᵢℓ)²/2) + ∂ᵢhᵢ ∂ᵢℓ for the log-density ℓ. hᵢ has a factor (xᵢ − end)² for each finite
//! end of the support, so that nothing is left there after integration by parts.

use super::{Model, Smoothness, responses, use_contrast};
use crate::error::{Result, rule_out};
use crate::expression::Outputs;
use crate::message::{Action, Flag};
use crate::numeric::batch::Batch;
use crate::numeric::vector::{add_multiple, add_products};
use crate::space::{Flows, Slopes};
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
        let space = model.space();
        let ends = match space.slopes() {
            Slopes::Axes(ends) => ends,
            Slopes::Flows(_) => return Self::along_flows(model),
            Slopes::None => {
                let remedy = match space.is_finite() {
                    true => Flag::Estimator.set_to("use", "pseudo-likelihood"),
                    false => use_contrast(model.covariates()),
                };
                rule_out!("score matching needs continuous variables"; remedy);
            }
        };
        if let Some(known) = model.capabilities().matching()? {
            return Ok(known);
        }
        let (theta, inside) = (model.parameters(), ends.iter().map(|&(low, high)| 0.5_f64.clamp(low, high.max(low))));
        if !model.derivatives_in_x_batch(
            &theta,
            &Batch::of_points(&[inside.chain(vec![0.5; model.covariates()]).collect()]),
            0,
            &mut Batch::new(2 + 2 * theta.len(), 1),
        ) {
            rule_out!("score matching needs the log-density's derivatives in x, and scores without kinks"; Action::Implement("derivatives_in_x").after("implement"), Flag::LogDensity.given("give the model as a formula with"));
        }
        let pointwise = Arc::new(FromDerivatives { model: model.clone(), ends });
        let shared = pointwise.clone();
        Ok(Self {
            terms: Arc::new(move |theta, points, out| pointwise.terms(theta, points, out)),
            slopes: (model.covariates() == 0).then(|| {
                Arc::new(move |theta: &[f64], points: &Batch, out: Outputs| shared.slopes(theta, points, out)) as _
            }),
            is_rough: model.smoothness() == Smoothness::Kinked,
        })
    }

    /// From differences, which never leave the space and need nothing but the model's values and scores.
    fn along_flows(model: &Arc<dyn Model>) -> Result<Self> {
        if model.smoothness() == Smoothness::Kinked
            || model.capabilities().careful().is_some_and(|careful| careful.has_kinks())
        {
            rule_out!("on this space score matching needs a density without kinks"; use_contrast(model.covariates()));
        }
        let (model, space) = (model.clone(), model.space());
        let terms = move |theta: &[f64], points: &Batch, out: Outputs| {
            if let Slopes::Flows(flows) = space.slopes() {
                terms_along(&*model, flows, theta, points, out);
            }
        };
        Ok(Self { terms: Arc::new(terms), slopes: None, is_rough: false })
    }
}

/// The step along a field, which leaves an error of about 1e-10.
const STEP: f64 = 3e-3;
/// Each multiple of the step, with twelve times its weight in the first derivative and in the second.
const STENCIL: [(f64, f64, f64); 4] = [(-2.0, 1.0, -1.0), (-1.0, -8.0, 16.0), (1.0, 8.0, 16.0), (2.0, -1.0, -1.0)];

/// The term Σₖ (Vₖℓ)²/2 + VₖVₖℓ + div Vₖ · Vₖℓ of the fields Vₖ.
fn terms_along(
    model: &dyn Model,
    flows: &dyn Flows,
    theta: &[f64],
    points: &Batch,
    Outputs { values, mut scores, .. }: Outputs,
) {
    let (count, len) = (theta.len(), points.len());
    let moved = |place: usize| {
        let mut moved = points.clone();
        flows.flow(place / STENCIL.len(), STEP * STENCIL[place % STENCIL.len()].0, &mut moved);
        moved.routine = true;
        moved
    };
    let all = Vec::from_iter([points.clone()].into_iter().chain((0..STENCIL.len() * responses(model)).map(moved)));
    // Each has the scores, and then the log-density.
    let [mut centre, mut first, mut second] = [(); 3].map(|()| Batch::new(count + 1, len));
    values.fill(0.0);
    scores.iter_mut().for_each(|scores| (0..count).for_each(|k| scores.row_mut(k).fill(0.0)));
    model.log_density_many(theta, &Vec::from_iter(&all), &mut Batch::new(count + 1, 0), &mut |index, logs, found| {
        found.row_mut(count).copy_from_slice(logs);
        let Some(place) = index.checked_sub(1) else { return centre.clone_from(found) };
        let (axis, (_, of_first, of_second)) = (place / STENCIL.len(), STENCIL[place % STENCIL.len()]);
        for k in 0..=count {
            add_multiple(found.row_mut(k), -1.0, centre.row(k));
            add_multiple(first.row_mut(k), of_first / (12.0 * STEP), found.row(k));
            add_multiple(second.row_mut(k), of_second / (12.0 * STEP * STEP), found.row(k));
        }
        if index % STENCIL.len() > 0 {
            return;
        }
        let slopes = first.row(count);
        let pulls = Vec::from_iter(slopes.iter().zip(points.row(axis)).map(|(slope, &x)| slope + flows.divergence(x)));
        for (lane, value) in values.iter_mut().enumerate() {
            *value += second.row(count)[lane] + slopes[lane] * (pulls[lane] - 0.5 * slopes[lane]);
        }
        if let Some(scores) = &mut scores {
            for k in 0..count {
                add_multiple(scores.row_mut(k), 1.0, second.row(k));
                add_products(scores.row_mut(k), &pulls, first.row(k));
            }
        }
        [first, second] = [(); 2].map(|()| Batch::new(count + 1, len));
    });
}

struct FromDerivatives {
    model: Arc<dyn Model>,
    ends: Vec<(f64, f64)>,
}

impl FromDerivatives {
    /// Visits each axis with the derivatives there, and with √h and its slope at each point.
    fn visit(&self, theta: &[f64], points: &Batch, mut visit: impl FnMut(usize, &Batch, &[(f64, f64)])) {
        let mut found = Batch::new(2 + 2 * theta.len(), points.len());
        for (axis, &(low, high)) in self.ends.iter().enumerate() {
            self.model.derivatives_in_x_batch(theta, points, axis, &mut found);
            let taper = |x: &f64| {
                let distances = [low, high].into_iter().filter(|end| end.is_finite()).map(|end| x - end);
                distances.fold((1.0, 0.0), |(root, slope), distance| (root * distance, slope * distance + root))
            };
            visit(axis, &found, &Vec::from_iter(points.row(axis).iter().map(taper)));
        }
    }

    fn terms(&self, theta: &[f64], points: &Batch, Outputs { values, mut scores, .. }: Outputs) {
        values.fill(0.0);
        scores.iter_mut().for_each(|scores| (0..theta.len()).for_each(|k| scores.row_mut(k).fill(0.0)));
        self.visit(theta, points, |_, found, tapers| {
            for (index, (root, root_slope)) in tapers.iter().enumerate() {
                let (weight, rise, at) = (root * root, 2.0 * root * root_slope, |row: usize| found.row(row)[index]);
                values[index] += weight * (at(1) + 0.5 * at(0).powi(2)) + rise * at(0);
                let Some(scores) = &mut scores else { continue };
                for k in 0..theta.len() {
                    scores.row_mut(k)[index] += weight * at(2 + theta.len() + k) + (weight * at(0) + rise) * at(2 + k);
                }
            }
        });
    }

    fn slopes(&self, theta: &[f64], points: &Batch, out: Outputs) {
        let Some(scores) = out.scores else { return };
        self.visit(theta, points, |axis, found, tapers| {
            for k in 0..theta.len() {
                let lanes = scores.row_mut(axis * theta.len() + k).iter_mut().zip(found.row(2 + k)).zip(tapers);
                lanes.for_each(|((out, slope), (root, _))| *out = root * slope);
            }
        });
    }
}

//! From a loss to the weights of a trace, and to what it measures in a fit.

use super::Study;
use crate::error::{Divergence, Refusal, Result, refuse, rule_out};
use crate::fit::verify::ErrorMeasure;
use crate::format::{list, quote};
use crate::integrate::estimate::Estimate;
use crate::message::{Flag, message};
use crate::model::transform::Frame;
use crate::numeric::random::Generator;
use crate::theory::loss::{Loss, Weighting};
use crate::theory::prediction::{Prediction, Term};
use nalgebra::DVector;
use std::sync::Arc;

/// What a study's traces measure.
#[derive(Clone, Copy)]
pub struct Losses<'a> {
    pub(super) study: &'a Study,
}

impl Losses<'_> {
    /// A parameter by its name, without listing them if the model has too many.
    fn find_term(&self, name: &str) -> Result<Term> {
        let known = self.study.model().and_then(|model| model.capabilities().find_parameter(name));
        let found = match known {
            Some(index) => {
                index.map(Term::Parameter).or((name == "c" && !self.study.normalized).then_some(Term::Constant))
            }
            None => {
                let names = self.study.parameter_names();
                let term = |k: usize| {
                    if k + 1 == names.len() && !self.study.normalized { Term::Constant } else { Term::Parameter(k) }
                };
                names.iter().position(|known| known == name).map(term)
            }
        };
        found.ok_or_else(|| {
            let remedy = self.study.check_size().map_or("check its spelling".into(), |()| {
                format!(
                    "give some of {}",
                    list(&self.study.parameter_names().iter().map(String::as_str).collect::<Vec<_>>())
                )
            });
            Refusal::Input(message!("the loss names {}, which is no parameter", quote(name); remedy))
        })
    }

    pub(super) fn check_loss(&self) -> Result<()> {
        match &self.study.loss {
            Loss::Only(names) if names.is_empty() => refuse!("the loss names no parameter"; "give at least one"),
            Loss::Only(names) => {
                if let Some(twice) = (1..names.len()).find(|&k| names[..k].contains(&names[k])) {
                    refuse!("the loss names {} twice", quote(&names[twice]); "give it once");
                }
                names.iter().try_for_each(|name| self.find_term(name).map(drop))
            }
            Loss::Theta | Loss::Kl if !self.study.has_theta() => {
                refuse!("c is the only parameter, and the loss {} leaves it out", self.study.loss; Flag::Loss.set_to("give", "mse"))
            }
            _ => Ok(()),
        }
    }

    /// Fails if the loss measures c, for an estimator that gives none.
    pub(super) fn check_c_is_unmeasured(&self) -> Result<()> {
        let is_measured = match &self.study.loss {
            Loss::Mse => !self.study.normalized,
            Loss::Only(names) => names.iter().any(|name| self.find_term(name) == Ok(Term::Constant)),
            _ => false,
        };
        if is_measured {
            rule_out!("it gives no c, which this loss measures"; Flag::Loss.set_to("use", "theta"), Flag::Loss.set_to("", "kl"));
        }
        Ok(())
    }

    /// W for estimates in `frame`, and of c unless the problem is normalized.
    pub(super) fn weighting(&self, frame: &Frame) -> Result<Weighting> {
        self.weighting_with(frame, !self.study.normalized, || self.information(frame))
    }

    /// `fisher` gives E[ψψᵀ] in that frame, should the loss need it.
    pub(super) fn weighting_with(
        &self,
        frame: &Frame,
        with_c: bool,
        fisher: impl FnOnce() -> Result<Arc<Estimate>>,
    ) -> Result<Weighting> {
        let count = frame.centre.len();
        let (weights, of_c) = match &self.study.loss {
            Loss::Kl => return Ok(Weighting::kl(fisher()?, with_c)),
            Loss::Mse | Loss::Theta => (frame.weights.clone(), f64::from(self.study.loss == Loss::Mse)),
            Loss::Only(names) => {
                let (mut weights, mut of_c) = (DVector::zeros(count), 0.0);
                for name in names {
                    match self.find_term(name)? {
                        Term::Constant => of_c = 1.0,
                        Term::Parameter(k) if frame.counts.is_none() => weights[k] = 1.0,
                        Term::Parameter(k) => {
                            self.study
                                .integrator()?
                                .transform()
                                .and_then(|variances| variances.variance_weights(k))
                                .inspect(|variances| weights += variances);
                        }
                    }
                }
                (weights, of_c)
            }
        };
        Ok(Weighting::diagonal(&if with_c { weights.push(of_c) } else { weights }))
    }

    /// E[ψψᵀ] in `frame`, from the model's closed form if it has one.
    pub(super) fn information(&self, frame: &Frame) -> Result<Arc<Estimate>> {
        if let Some(exact) =
            self.study.model().filter(|_| frame.counts.is_none()).and_then(|model| model.capabilities().exact_fisher())
        {
            return Ok(Arc::new(Estimate::exact(frame.centre.clone(), exact)));
        }
        self.study.expectations().fisher().map_err(|error| match error {
            Refusal::Infinite(Divergence { reason, remedy, .. }) => Refusal::Infinite(Divergence {
                matrices: Vec::new(),
                reason: format!("the Fisher information diverges: {reason}"),
                remedy,
            }),
            other => other,
        })
    }

    /// The loss for fits with `count` estimates, c among them.
    pub(super) fn error_measure(&self, count: usize) -> Result<ErrorMeasure> {
        let truth = self.study.member("draw new samples from")?;
        let position =
            |name: &String| Ok(if let Term::Parameter(k) = self.find_term(name)? { k } else { truth.theta().len() });
        let measured = match &self.study.loss {
            Loss::Mse => (0..count).collect(),
            Loss::Theta | Loss::Kl => (0..truth.theta().len()).collect(),
            Loss::Only(names) => names.iter().map(position).collect::<Result<_>>()?,
        };
        let divergence = (self.study.loss == Loss::Kl).then(|| match truth.clone() {
            _ if self.study.has_covariates() => self.study.conditional().divergence(),
            truth => Ok(Box::new(move |theta: &[f64], rng: &mut Generator| truth.divergence_to(theta, rng)) as _),
        });
        Ok(ErrorMeasure { measured, divergence: divergence.transpose()? })
    }

    /// The parameter that makes up nearly all of a trace that the user did not narrow, and its share.
    pub(crate) fn dominant_parameter(&self, prediction: &Prediction) -> Option<(String, f64)> {
        let (term, share) = prediction.dominant.filter(|_| matches!(self.study.loss, Loss::Mse | Loss::Theta))?;
        let name = match term {
            Term::Constant if self.study.vouches_for_itself() => "c".into(),
            Term::Constant => self.study.parameter_names().pop()?,
            Term::Parameter(k) => self.study.parameter_names().swap_remove(k),
        };
        Some((name, share))
    }
}

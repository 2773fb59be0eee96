//! Where a choice was left to asym and fails, the next one: more noise, or another noise.

use crate::error::{Refusal, Result};
use crate::fit::Fit;
use crate::fit::noise_size::{self, NoiseSize};
use crate::message::{Flag, Remedy, message};
use crate::model::{Domain, Model};
use crate::noise::NoiseSpec;

const MULTIPLES: [usize; 2] = [10, 100];

/// The noise to turn to. It is nearer to data that the default misses, or has heavier tails.
fn other_noise(model: &dyn Model, tried: &NoiseSpec) -> Option<NoiseSpec> {
    let noises = match model.domain() {
        Domain::Binary => vec![NoiseSpec::Autoregressive],
        Domain::Integers(_) => vec![NoiseSpec::NegativeBinomial, NoiseSpec::Uniform],
        _ => vec![NoiseSpec::Uniform, NoiseSpec::GenGauss { shape: 1.0, scale: 1.5 }],
    };
    noises.into_iter().find(|noise| noise.check_for(model).is_ok() && noise.to_string() != tried.to_string())
}

/// Fits of one model to one sample, under any noise.
pub struct Choices<'a> {
    pub model: &'a dyn Model,
    pub n_data: usize,
    pub fit: &'a dyn Fn(&NoiseSpec, NoiseSize) -> Result<Fit>,
}

impl Choices<'_> {
    /// The fit under the user's `noise` and `size`, or else under the first other choice that works. A choice of the
    /// user's stands, but if changing it is cheap and works, that change is the remedy.
    pub fn settle(&self, noise: Option<&NoiseSpec>, size: NoiseSize) -> Result<Fit> {
        match self.first_success(noise, size) {
            Err(Refusal::Unreliable(message)) => Err(Refusal::Unreliable(match self.working_change(noise, size) {
                Some(remedy) => message.instead(remedy.then("instead, which gives an estimate")),
                None => message,
            })),
            outcome => outcome,
        }
    }

    /// The noise points of a fit that can be tried in passing.
    fn affordable(&self) -> usize {
        noise_size::cheap_rows(self.model) / 10
    }

    fn first_success(&self, given: Option<&NoiseSpec>, size: NoiseSize) -> Result<Fit> {
        let first = given.cloned().unwrap_or_else(|| NoiseSpec::default_for(self.model));
        let outcome = (self.fit)(&first, size);
        let (cause, most) = match &outcome {
            Err(error @ (Refusal::Unreliable(_) | Refusal::Failed(_))) => {
                (error.message(), self.affordable().max(10 * self.n_data))
            }
            // Little noise can leave the estimate just outside the densities that integrate.
            Ok(fit) if fit.log_z.is_nan() && size == NoiseSize::Usual => {
                ("the fitted density does not integrate".into(), self.affordable().min(10 * self.n_data))
            }
            _ => return outcome,
        };
        let other = other_noise(self.model, &first).filter(|_| given.is_none());
        let choices: Vec<(&NoiseSpec, NoiseSize)> = if size == NoiseSize::Usual {
            let counts = MULTIPLES.map(|multiple| multiple * self.n_data).into_iter().filter(|&count| count <= most);
            counts
                .flat_map(|count| other.iter().chain([&first]).map(move |noise| (noise, NoiseSize::Count(count))))
                .collect()
        } else {
            other.iter().map(|noise| (noise, size)).collect()
        };
        let is_better = |fit: &Fit| outcome.is_err() || fit.log_z.is_finite();
        let Some((used, mut fit)) = choices
            .into_iter()
            .find_map(|(noise, size)| Some((noise.to_string(), (self.fit)(noise, size).ok().filter(is_better)?)))
        else {
            return outcome;
        };
        fit.warn_first([message!(
            "asym took {} points of the noise {used}, since with its first choice {}",
            fit.sizes.1,
            cause.cause()
        )]);
        Ok(Fit { noise: Some(used).filter(|used| *used != first.to_string()), ..fit })
    }

    fn working_change(&self, noise: Option<&NoiseSpec>, size: NoiseSize) -> Option<Remedy> {
        let count = match size {
            NoiseSize::Ratio(gamma) => (self.n_data as f64 / gamma) as usize,
            NoiseSize::Count(count) => count,
            _ => self.n_data,
        };
        let other = noise.and_then(|noise| other_noise(self.model, noise)).filter(|_| count <= self.affordable());
        if let Some(other) = other.filter(|other| self.first_success(Some(other), size).is_ok()) {
            return Some(Flag::Noise.set_to("give", other));
        }
        let more = MULTIPLES.map(|multiple| multiple * count.max(self.n_data)).into_iter();
        let mut more =
            more.filter(|&more| more <= self.affordable() && matches!(size, NoiseSize::Ratio(_) | NoiseSize::Count(_)));
        let more = more.find(|&more| self.first_success(noise, NoiseSize::Count(more)).is_ok())?;
        Some(match size {
            NoiseSize::Ratio(_) => Flag::Gamma.set_to("give", self.n_data as f64 / more as f64),
            _ => Flag::NNoise.set_to("give", more),
        })
    }
}

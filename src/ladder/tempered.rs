//! The law of log q for a model that is sampled, from draws of a few states between the noise and the model.

use super::atom::Atom;
use crate::error::{Result, distrust};
use crate::model::{Model, through_batch};
use crate::noise::Noise;
use crate::numeric::batch::{Batch, Row};
use crate::numeric::elementary::times;
use crate::numeric::random::{Purpose, stream};
use crate::population::Population;
use crate::population::ensemble::{Effort, GROUPS};
use crate::space::Domain;
use std::sync::Arc;

/// The batches of each group in each state.
const BATCHES: usize = 8;
/// States are added until neighbours are this close, in the sum of their two Kullback–Leibler divergences.
const DIVERGENCE: f64 = 4.0;
const MOST_STATES: usize = 40;

/// p_n^(1−t) p_d^t.
struct State {
    data: Arc<Population>,
    noise: Arc<dyn Noise>,
    log_z: f64,
    t: f64,
}

/// One state's draws: for each, log p_d, log p_n and its probability.
struct Draws {
    t: f64,
    log_z: f64,
    points: Vec<[f64; 3]>,
}

impl State {
    fn both(&self, points: &Batch) -> [Row; 2] {
        let [mut data, mut noise] = [Row::zeros(); 2];
        self.data.log_values(&[points], &mut data[..points.len()]);
        self.noise.log_density(points, &mut noise[..points.len()]);
        data.iter_mut().for_each(|value| *value = (*value - self.log_z).max(f64::NEG_INFINITY));
        [data, noise]
    }

    fn draws(self, seed: u64) -> Result<Draws> {
        let (state, each) = (Arc::new(self), GROUPS * BATCHES * Batch::CAPACITY);
        let effort = Effort { seed: seed ^ state.t.to_bits(), draws: Some(each as u64) };
        let population =
            if state.t == 1.0 { state.data.clone() } else { Population::new(state.clone(), None).with_effort(effort) };
        let (log_z, (batches, probabilities)) = match (state.t > 0.0).then(|| population.drawn()).transpose()?.flatten()
        {
            Some(drawn) => {
                (if state.t == 1.0 { 0.0 } else { drawn.ensemble.log_z(None) }, drawn.ensemble.some_draws(BATCHES))
            }
            None => {
                let (mut batches, rng) = (
                    vec![Batch::new(state.dim(), Batch::CAPACITY); GROUPS * BATCHES],
                    &mut stream(seed, Purpose::MonteCarlo, 0),
                );
                if state.t == 0.0 {
                    state.noise.sample_many(rng, &mut batches);
                } else {
                    let sampler = population.sampler()?;
                    batches.iter_mut().for_each(|points| sampler(rng, points));
                }
                (0.0, (batches, vec![(each as f64).recip(); each]))
            }
        };
        let pairs = batches
            .iter()
            .map(|points| state.both(points))
            .flat_map(|[data, noise]| (0..Batch::CAPACITY).map(move |k| (data[k], noise[k])));
        Ok(Draws {
            t: state.t,
            log_z,
            points: pairs.zip(probabilities).map(|((data, noise), probability)| [data, noise, probability]).collect(),
        })
    }
}

impl Model for State {
    fn dim(&self) -> usize {
        self.data.dim()
    }

    fn parameter_names(&self) -> Vec<String> {
        Vec::new()
    }

    fn parameters(&self) -> Vec<f64> {
        Vec::new()
    }

    fn log_density(&self, theta: &[f64], x: &[f64], score: &mut [f64]) -> f64 {
        through_batch(self, theta, x, score)
    }

    fn log_density_batch(&self, _: &[f64], points: &Batch, log_density: &mut [f64], _: &mut Batch) {
        let [data, noise] = self.both(points);
        log_density.iter_mut().enumerate().for_each(|(k, value)| *value = self.t * data[k] + (1.0 - self.t) * noise[k]);
    }

    fn domain(&self) -> Domain {
        self.data.model.domain()
    }
}

impl Draws {
    /// Where both densities have mass.
    fn median_log_ratio(&self) -> f64 {
        let mut ratios: Vec<f64> =
            self.points.iter().map(|[data, noise, _]| data - noise).filter(|ratio| ratio.is_finite()).collect();
        ratios.sort_unstable_by(f64::total_cmp);
        ratios.get(ratios.len() / 2).copied().unwrap_or(f64::NEG_INFINITY)
    }
}

/// The atoms of each independent group. Every draw counts as one from the mixture of all states.
pub fn atoms(data: &Arc<Population>, noise: Arc<dyn Noise>, seed: u64) -> Result<Vec<Vec<Atom>>> {
    let log_z = data.normalizer()?.log_z;
    let draws = |t: f64| {
        State { data: data.clone(), noise: noise.clone(), log_z, t }
            .draws(seed)
            .map(|draws| (draws.median_log_ratio(), draws))
    };
    let mut states = vec![draws(0.0)?, draws(1.0)?];
    let divergence = |pair: &[(f64, Draws)]| (pair[1].1.t - pair[0].1.t) * (pair[1].0 - pair[0].0);
    while let Some(gap) = states.windows(2).position(|pair| divergence(pair) > DIVERGENCE) {
        if states.len() == MOST_STATES {
            distrust!("the noise is so far from the model that {MOST_STATES} sampled states do not join them"; "use a noise nearer the data");
        }
        states.insert(gap + 1, draws(0.5 * (states[gap].1.t + states[gap + 1].1.t))?);
    }
    let atom = |&[data, noise, probability]: &[f64; 3]| {
        let highest = data.max(noise);
        let density = |(_, state): &(f64, Draws)| {
            (times(state.t, data - highest) + times(1.0 - state.t, noise - highest) - state.log_z).exp()
        };
        Atom { log_q: data - noise, log_mass: (probability / states.iter().map(density).sum::<f64>()).ln() }
    };
    let of_group = |group: usize| {
        let own = |(_, state): &'_ (f64, Draws)| {
            Vec::from_iter(state.points.chunks(state.points.len() / GROUPS).nth(group).into_iter().flatten().map(atom))
        };
        states.iter().flat_map(own).collect()
    };
    Ok((0..GROUPS).map(of_group).collect())
}

//! Ladders for any model of up to three variables, on the adaptive grid.

use super::atom::Atom;
use super::law::Law;
use super::network::{Network, dissipation};
use crate::density::LogDensity;
use crate::density::grid::{Grid, Integrand, Total};
use crate::density::mass_map::{MassMap, Mode};
use crate::error::{Result, distrust};
use crate::noise::Noise;
use crate::numeric::batch::{Batch, Row};
use crate::numeric::vector::exp_into;
use crate::population::{Normalizer, Population};
use std::sync::Arc;

/// The states that the nodes of a law must resolve.
const PILOTS: [f64; 13] = [0.0, 1e-4, 1e-3, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999, 0.9999, 1.0];

pub struct Terrain {
    population: Arc<Population>,
    noise: Arc<dyn Noise>,
    normalizer: Normalizer,
    mass_map: MassMap,
}

/// Writes functions of some points, given as atoms with their weights in the rule.
type Functions<'a> = dyn Fn(&[Atom], &mut Batch) + Sync + 'a;

impl Terrain {
    pub fn new(population: Arc<Population>, noise: Arc<dyn Noise>) -> Result<Self> {
        let (mut mass_map, normalizer) = ((*population.mass_map()?).clone(), population.normalizer()?);
        mass_map
            .modes
            .extend(noise.outline().into_iter().filter_map(|(mean, covariance)| Mode::new(&mean, covariance)));
        Ok(Self { population, noise, normalizer, mass_map })
    }

    /// Runs `finish` on the grid of `count` functions.
    fn on_grid<T>(&self, count: usize, rough: bool, functions: &Functions, finish: impl FnOnce(&Grid) -> T) -> T {
        let integrand = || -> Integrand {
            Box::new(move |points, log_weights, values| {
                let [data, noise, errors] = &mut [Row::zeros(); 3];
                let (data, noise) = (&mut data[..points.len()], &mut noise[..points.len()]);
                self.population.evaluate(points, data, None, values.row_mut(count));
                self.noise.log_density_with_errors(points, noise, &mut errors[..points.len()]);
                values.row_mut(count).iter_mut().zip(errors.iter()).for_each(|(error, of_model)| *error += of_model);
                let atom = |index: usize| {
                    // `max` turns NaN, an overflow far out, into no mass.
                    let atom = Atom::new(
                        [data[index] - self.normalizer.log_z, noise[index]]
                            .map(|log_density| log_density.max(f64::NEG_INFINITY)),
                    );
                    Atom {
                        log_q: if atom.log_q.is_nan() { 0.0 } else { atom.log_q },
                        log_mass: atom.log_mass + log_weights[index],
                    }
                };
                let atoms: Vec<Atom> = (0..points.len()).map(atom).collect();
                functions(&atoms, values);
                if values.rows() > count + 1 {
                    for (index, atom) in atoms.iter().enumerate() {
                        (values.row_mut(count + 1)[index], values.row_mut(count + 2)[index]) =
                            (atom.log_q, atom.log_mass);
                    }
                }
            })
        };
        let data = |points: &Batch, values: &mut [f64]| self.population.log_unnormalized(points, values);
        let noise = |points: &Batch, values: &mut [f64]| self.noise.log_density(points, values);
        let ridges = &[&data as &LogDensity, &noise];
        finish(&Grid { mass_map: &self.mass_map, ridges, dominated: false, count, integrand: &integrand, rough })
    }

    /// A law that is good enough to place states by.
    pub fn law(&self, width: f64) -> Result<Law> {
        let functions = |atoms: &[Atom], values: &mut Batch| {
            PILOTS.iter().enumerate().for_each(|(row, &t)| temper(atoms, t, 0.0, values.row_mut(row)));
            // Where the two ends meet.
            let meeting = |atom: &Atom| (atom.log_mass - atom.log_q.abs()).exp() / (1.0 + (-atom.log_q.abs()).exp());
            values.row_mut(PILOTS.len()).iter_mut().zip(atoms).for_each(|(value, atom)| *value = meeting(atom));
        };
        let notes = self.on_grid(PILOTS.len() + 1, self.mass_map.dim() > 1, &functions, |grid| grid.notes());
        let mut atoms: Vec<Atom> = notes.into_iter().map(|(log_q, log_mass)| Atom { log_q, log_mass }).collect();
        let outside = 1.0 - atoms.iter().map(|atom| atom.tempered(0.0, 1.0).exp()).sum::<f64>();
        atoms.extend(
            (self.is_bounded() && outside > 1e-9).then(|| Atom { log_q: f64::NEG_INFINITY, log_mass: outside.ln() }),
        );
        Law::new(atoms, width)
    }

    /// Whether the noise can have mass beyond the grid.
    fn is_bounded(&self) -> bool {
        self.mass_map.support.iter().any(|(low, high)| low.is_finite() || high.is_finite())
    }

    /// The resistance and a bound on its error, given the ladder on the rough law. An error in its potentials
    /// matters only to second order.
    pub fn resistance(&self, temperatures: &[f64], rough: &Network) -> Result<(f64, f64)> {
        let (count, integrate) = (temperatures.len(), |grid: &Grid| grid.integrate());
        let inner = |atoms: &[Atom], values: &mut Batch| {
            (1..count - 1).for_each(|k| temper(atoms, temperatures[k], rough.log_z[k], values.row_mut(k - 1)));
        };
        let masses: Vec<Total> = if count > 2 { self.on_grid(count - 2, false, &inner, integrate) } else { Vec::new() };
        let corrected = masses.iter().zip(&rough.log_z[1..]).map(|(mass, log_z)| log_z + mass.value.ln());
        let log_z: Vec<f64> = [0.0].into_iter().chain(corrected).chain([0.0]).collect();
        let dissipated = |atoms: &[Atom], values: &mut Batch| {
            let (mut states, mut masses, mut squares) =
                (Batch::new(count, atoms.len()), vec![0.0; count], vec![0.0; count]);
            (0..count).for_each(|k| temper(atoms, temperatures[k], log_z[k], states.row_mut(k)));
            for (index, value) in values.row_mut(0).iter_mut().enumerate() {
                states.point(index, &mut masses);
                *value = dissipation(&masses, &rough.potentials, &mut squares);
            }
            // The states themselves lead the grid to every place where two of them meet.
            (0..count).for_each(|k| values.row_mut(k + 1).copy_from_slice(states.row(k)));
        };
        let conductance = self.on_grid(count + 1, false, &dissipated, integrate)[0];
        let mismatch = (conductance.value * rough.resistance - 1.0).abs();
        if !(..0.05).contains(&mismatch) {
            distrust!(
                "two quadratures disagree, as the states are too far apart or the density too irregular";
                "take more states", "use a noise nearer the data"
            );
        }
        let of_masses = masses.iter().map(|mass| mass.bound() / mass.value).fold(self.normalizer.error, f64::max);
        let relative = conductance.bound() / conductance.value + of_masses + 10.0 * mismatch * mismatch;
        Ok((conductance.value.recip(), relative / conductance.value))
    }
}

/// The atoms' masses under one state.
fn temper(atoms: &[Atom], t: f64, log_z: f64, masses: &mut [f64]) {
    let logs = &mut Row::zeros()[..atoms.len()];
    logs.iter_mut().zip(atoms).for_each(|(log_mass, atom)| *log_mass = atom.tempered(t, 1.0 - t) - log_z);
    exp_into(masses, logs);
}

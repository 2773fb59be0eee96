//! The law of log q as weighted atoms, which serve every state p_t ∝ p_n^(1−t) p_d^t at once.

use super::atom::{Atom, STEPS};
use super::bins::Bins;
use crate::error::{Result, distrust};
use crate::model::transform::{Margin, Transform};
use crate::numeric::elementary::exp;
use multiversion::multiversion;

/// Atoms that a convolution can afford, with bins of width one.
const MOST_ATOMS: f64 = 2500.0;

#[derive(Clone)]
pub struct Law {
    pub atoms: Vec<Atom>,
    log_z: Vec<f64>,
    /// The width of the narrowest bins of log q, and the factor by which they have grown to bound the work.
    width: f64,
    widening: f64,
}

/// One state: log Z_t, and the mass of each atom.
pub fn state(atoms: &[Atom], t: f64, rest: f64) -> (f64, Vec<f64>) {
    let mut masses: Vec<f64> = atoms.iter().map(|atom| atom.tempered(t, rest)).collect();
    let highest = masses.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    exponentiate(&mut masses, highest);
    let total: f64 = masses.iter().sum();
    masses.iter_mut().for_each(|mass| *mass /= total);
    (highest + total.ln(), masses)
}

impl Law {
    /// From the nodes of any quadrature.
    pub fn new(nodes: impl IntoIterator<Item = Atom>, width: f64) -> Result<Self> {
        let nodes: Vec<Atom> =
            nodes.into_iter().filter(|atom| atom.log_mass.is_finite() && !atom.log_q.is_nan()).collect();
        let log_z = log_normalizers(&nodes);
        if !log_z.iter().all(|value| value.is_finite()) {
            distrust!(
                "the model and the noise have no point in common, so no state lies between them"; "change the noise"
            );
        }
        let mut bins = Bins::new(&log_z, width);
        nodes.into_iter().for_each(|atom| bins.add(atom));
        Ok(Self { atoms: bins.finish(), log_z, width, widening: 1.0 })
    }

    /// For independent coordinates, as a convolution.
    pub fn of_margins(transform: &dyn Transform, width: f64) -> Result<Self> {
        let nodes = |log_masses: Vec<[f64; 2]>| log_masses.into_iter().map(Atom::new).collect::<Vec<_>>();
        // How finely a margin must be cut depends on how unlike its densities are, which a coarse cut shows.
        let depth = |margin: Vec<Atom>| -log_normalizers(&margin).into_iter().fold(0.0, f64::min);
        let mut step = 0.05;
        for _ in 0..3 {
            let deepest =
                transform.margins(step)?.into_iter().map(|margin| depth(nodes(margin.log_masses))).fold(0.0, f64::max);
            step = Bins::relative_width(deepest, width) / 4.0;
        }
        let law = |margin: Margin| Ok(Self::new(nodes(margin.log_masses), width)?.repeated(margin.copies));
        let laws = transform.margins(step)?.into_iter().map(law).collect::<Result<Vec<_>>>()?;
        Ok(laws[1..].iter().fold(laws[0].clone(), |sum, law| sum.plus(law)))
    }

    fn plus(&self, other: &Self) -> Self {
        let log_z: Vec<f64> = self.log_z.iter().zip(&other.log_z).map(|(a, b)| a + b).collect();
        let crowding = self.atoms.len().max(other.atoms.len()) as f64 * self.width / MOST_ATOMS;
        let widening = self.widening.max(other.widening) * crowding.max(1.0);
        let mut bins = Bins::new(&log_z, self.width * widening);
        self.atoms.iter().for_each(|first| other.atoms.iter().for_each(|atom| bins.add(first.plus(*atom))));
        Self { atoms: bins.finish(), log_z, width: self.width, widening }
    }

    fn repeated(&self, copies: usize) -> Self {
        if copies == 1 {
            return self.clone();
        }
        let half = self.repeated(copies / 2);
        if copies.is_multiple_of(2) { half.plus(&half) } else { half.plus(&half).plus(self) }
    }

    /// Whether either density has mass where the other has none.
    pub fn has_lone_mass(&self) -> bool {
        self.atoms.iter().any(|atom| atom.log_q.is_infinite() && atom.log_mass > -25.0)
    }
}

fn log_normalizers(atoms: &[Atom]) -> Vec<f64> {
    (0..=STEPS).map(|step| step as f64 / STEPS as f64).map(|t| state(atoms, t, 1.0 - t).0).collect()
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn exponentiate(logs: &mut [f64], highest: f64) {
    for value in logs {
        *value = exp(*value - highest);
    }
}

//! Whether an integral exists, decided from the tails before anything is integrated.

use crate::density::mass_map::{MassMap, Mode};
use crate::density::ridges::crests;
use crate::density::tail_paths::{Path, Reading, crest_paths};
use crate::error::{Divergence, Result};
use crate::integrate::request::{Entries, Kernel, Request};
use crate::model::capabilities::ExponentialTails;
use crate::numeric::batch::{Batch, Row};
use crate::numeric::elementary::times;
use crate::numeric::memo::Memo;
use crate::numeric::search::minimize_simplex;
use crate::population::contrast::{Contrast, Nodes};
use crate::population::log_largest;
use std::sync::{Arc, OnceLock};

/// Rounding must not turn the borderline case, which diverges, into a huge finite one.
const BORDERLINE: f64 = 1e-14;

/// NCE's weight is bounded, so it has a variance wherever the score has one.
fn of_unbounded_weight(reason: impl Into<String>) -> Divergence {
    Divergence { matrices: Vec::new(), reason: reason.into(), remedy: "use nce" }
}

pub enum Tails {
    /// Known in closed form.
    Exponential(ExponentialTails),
    Probed(Arc<Probes>),
    /// Finitely many states.
    Bounded,
    /// Only a sample can hint at them.
    Unknown,
}

impl Tails {
    pub fn probes(&self) -> Option<&Probes> {
        if let Self::Probed(probes) = self { Some(probes) } else { None }
    }

    /// Why E|h ψψᵀ|^order is infinite, if it is.
    pub fn divergence(&self, kernel: &Kernel, entries: Entries, order: f64) -> Option<Divergence> {
        match self {
            Self::Exponential(tails) => tails.divergence(kernel, order),
            Self::Probed(probes) => probes.divergence(kernel, entries, order),
            Self::Bounded | Self::Unknown => None,
        }
    }
}

impl ExponentialTails {
    fn divergence(&self, kernel: &Kernel, order: f64) -> Option<Divergence> {
        if self.has_cusp && 2.0 * order * (1.0 - self.data_shape) >= 1.0 {
            let reason = "the score is too steep where a source is zero, as alpha is 1/2 or less".into();
            return Some(Divergence { matrices: Vec::new(), reason, remedy: "take a larger alpha" });
        }
        let k = match kernel {
            Kernel::Power(k) if !(-1.0..=0.0).contains(&(k * order)) => k * order,
            _ => return None,
        };
        // The integrand is p_d^(1+k) p_n^(−k).
        let reason = if self.data_shape == self.noise_shape {
            let grows = self.rate_ratios.iter().any(|ratio| (1.0 + k) - k * ratio <= BORDERLINE * (1.0 + k).abs());
            grows.then_some(if k > 0.0 { "the noise is too narrow" } else { "the noise is too wide" })
        } else if k > 0.0 {
            (self.data_shape < self.noise_shape).then_some("the data have heavier tails than the noise")
        } else {
            (self.data_shape > self.noise_shape).then_some("the noise has heavier tails than the data")
        };
        reason.map(of_unbounded_weight)
    }
}

/// Steps along the crests of an integrand, out to some ten million widths.
const CREST_STEPS: i32 = 40;

type Followed = Vec<(Arc<Path>, Box<Nodes>)>;

/// The ratio and the score along every path to infinity or to a pole.
pub struct Probes {
    contrast: Contrast,
    /// Unless the space has no ends.
    mass_map: Option<Arc<MassMap>>,
    paths: Arc<[Arc<Path>]>,
    shared: OnceLock<Followed>,
    /// Along the crests of p_d qᵏ itself, by the bits of k.
    crests: Memo<u64, Arc<Followed>>,
}

fn follow(contrast: &Contrast, paths: impl IntoIterator<Item = impl Into<Arc<Path>>>) -> Followed {
    let along = |path: Arc<Path>| {
        let mut nodes = Box::new(Nodes::new(contrast.centre.len()));
        contrast.fill(&path.points, &mut nodes);
        (path, nodes)
    };
    paths.into_iter().map(Into::into).map(along).collect()
}

impl Probes {
    pub fn new(contrast: &Contrast) -> Result<Self> {
        let (paths, mass_map) = (
            contrast.population.paths()?,
            contrast.population.is_mapped().then(|| contrast.population.mass_map()).transpose()?,
        );
        Ok(Self { paths, shared: OnceLock::new(), contrast: contrast.clone(), mass_map, crests: Memo::default() })
    }

    fn shared(&self) -> &Followed {
        self.shared.get_or_init(|| follow(&self.contrast, self.paths.iter().cloned()))
    }

    /// Outside −1 ≤ k ≤ 0 one density divides the other, and the quotient may have ridges that neither has.
    fn crests(&self, k: f64) -> Arc<Followed> {
        let Some((noise, mass_map)) = self
            .contrast
            .noise
            .as_ref()
            .zip(self.mass_map.as_ref())
            .filter(|_| !(-1.0..=0.0).contains(&k) && self.contrast.population.fits_grid())
        else {
            return Arc::default();
        };
        self.crests.get(k.to_bits(), || {
            let integrand = |points: &Batch, values: &mut [f64]| {
                let log_noise = &mut Row::zeros()[..points.len()];
                self.contrast.population.log_unnormalized(points, values);
                noise.log_density(points, log_noise);
                for (value, log_noise) in values.iter_mut().zip(log_noise) {
                    let power = (1.0 + k) * *value - k * *log_noise;
                    *value = if power.is_finite() { power } else { f64::NEG_INFINITY };
                }
            };
            let found = crests(&integrand, &mass_map.modes[0], CREST_STEPS);
            Arc::new(follow(&self.contrast, crest_paths(mass_map, &found, "along a curved ridge")))
        })
    }

    fn readings(nodes: &Nodes, kernel: &Kernel, entries: Entries, order: f64) -> Vec<Reading> {
        let mut score = vec![0.0; nodes.scores.rows() - usize::from(entries == Entries::Scores)];
        let read = |index: usize| {
            nodes.scores.point(index, &mut score);
            let (log_density, log_q) = (nodes.log_mass[index], nodes.log_q[index]);
            let log_square = if entries == Entries::Constant { 0.0 } else { 2.0 * log_largest(&score) };
            let errors =
                nodes.exact.as_ref().map_or([0.0; 2], |exact| [exact.data_error[index], exact.noise_error[index]]);
            let (log_weighted, magnitude, error) = match (kernel, &nodes.exact) {
                (&Kernel::Power(k), Some(exact)) => {
                    let sizes =
                        |data: f64, noise: f64| times(1.0 + order * k, data).abs() + times(order * k, noise).abs();
                    // At k = −1 the data's density drops out, and the error of its logarithm with it.
                    let beyond_rounding = if errors[0] > 1e-12 * log_density.abs() { errors[0] } else { 0.0 };
                    let error = sizes(errors[0], errors[1]) + beyond_rounding;
                    (exact.log_power(order * k, log_density, index), sizes(log_density, exact.log_noise[index]), error)
                }
                _ => {
                    let log_kernel = order * kernel.log_size(log_q);
                    (log_density + log_kernel, log_density.abs() + log_kernel.abs(), 2.0 * (errors[0] + errors[1]))
                }
            };
            Reading { log_density, log_value: log_weighted + order * log_square, magnitude, error }
        };
        (0..nodes.scores.len()).map(read).collect()
    }

    fn divergence(&self, kernel: &Kernel, entries: Entries, order: f64) -> Option<Divergence> {
        let escape = |paths: &Followed, kernel: &Kernel| {
            let found =
                paths.iter().find(|(path, nodes)| path.diverges(&Self::readings(nodes, kernel, entries, order)));
            found.map(|(path, _)| path.place.clone())
        };
        let has_plain_moment = || {
            self.contrast
                .population
                .has_moment
                .get((entries as u8, order.to_bits()), || escape(self.shared(), &Kernel::Power(0.0)).is_none())
        };
        // A bounded kernel cannot make a finite moment infinite.
        if !matches!(kernel, Kernel::Power(k) if *k != 0.0) && has_plain_moment() {
            return None;
        }
        let on_crest = || if let Kernel::Power(k) = kernel { escape(&self.crests(order * k), kernel) } else { None };
        let place = escape(self.shared(), kernel).or_else(on_crest)?;
        Some(match kernel {
            Kernel::Power(k) if !(-1.0..=0.0).contains(&(order * k)) && has_plain_moment() => {
                let (heavy, light) = if *k > 0.0 { ("data", "noise") } else { ("noise", "data") };
                of_unbounded_weight(format!("the {light} density falls too fast against the {heavy} density {place}"))
            }
            _ => Divergence {
                matrices: Vec::new(),
                reason: format!("the score grows too fast {place}"),
                remedy: "fix the parameter with that score at a number",
            },
        })
    }

    /// Outlines of any mass that a kernel raises far from both densities.
    pub fn outlying_modes(&self, request: &Request, mass_map: &MassMap) -> Vec<Mode> {
        let mut modes: Vec<Mode> = Vec::new();
        for (kernel, entries) in request.kernels.iter().filter(|(kernel, _)| matches!(kernel, Kernel::Power(_))) {
            for (path, nodes) in self.shared() {
                for index in path.outlying_peaks(&Self::readings(nodes, kernel, *entries, 1.0)) {
                    let mut centre = vec![0.0; mass_map.dim()];
                    path.points.point(index, &mut centre);
                    let factor = &mass_map.modes[0].factor * (0.1 * mass_map.modes[0].complete(&centre).1);
                    if modes.len() < 8 && mass_map.modes.iter().chain(&modes).all(|mode| mode.complete(&centre).1 > 7.0)
                    {
                        modes.push(Mode { centre, factor, of_data: false });
                    }
                }
            }
        }
        modes
    }

    /// The supremum of log q.
    pub fn largest_log_ratio(&self) -> f64 {
        let Self { contrast, mass_map: Some(mass_map), .. } = self else { return f64::INFINITY };
        let mut starts: Vec<(f64, Vec<f64>)> =
            mass_map.modes.iter().map(|mode| (f64::INFINITY, mode.centre.clone())).collect();
        for (path, nodes) in self.shared() {
            let read = |index: usize| {
                let log_density = nodes.log_mass[index];
                let error =
                    nodes.exact.as_ref().map_or(0.0, |exact| exact.data_error[index] + exact.noise_error[index]);
                Reading { log_density, log_value: nodes.log_q[index], magnitude: log_density.abs(), error }
            };
            let readings: Vec<Reading> = (0..path.points.len()).map(read).collect();
            if path.is_unbounded(&readings) {
                return f64::INFINITY;
            }
            let clear = readings.iter().enumerate().filter(|(_, reading)| reading.magnitude < 1e6);
            if let Some((index, reading)) = clear.max_by(|a, b| a.1.log_value.total_cmp(&b.1.log_value)) {
                let mut point = vec![0.0; mass_map.dim()];
                path.points.point(index, &mut point);
                starts.push((reading.log_value, point));
            }
        }
        starts.sort_by(|a, b| b.0.total_cmp(&a.0));
        let depth = |x: &[f64]| {
            let mut nodes = Nodes::new(contrast.centre.len());
            contrast.fill(
                &Batch::of_points(&[x.iter().map(|&x| if mass_map.lattice { x.round() } else { x }).collect()]),
                &mut nodes,
            );
            if nodes.log_mass[0].abs() < 1e6 { -nodes.log_q[0] } else { f64::INFINITY }
        };
        let edges: Vec<f64> = mass_map.modes[0]
            .factor
            .diagonal()
            .iter()
            .map(|width| if mass_map.lattice { width.max(2.0) } else { 0.3 * width })
            .collect();
        let climbed = starts
            .iter()
            .take(mass_map.modes.len() + 6)
            .map(|(_, start)| -minimize_simplex(depth, start, &edges, 1e-9).cost);
        climbed.fold(0.0, f64::max)
    }
}

//! The normalised density from which tempering starts: a mixture of Student's laws, fitted to the particles of a pilot.

use crate::numeric::batch::{Batch, Row};
use crate::numeric::dense::{apply, view};
use crate::numeric::elementary::{exp, ln};
use crate::numeric::factor::{Factor, equilibrate};
use crate::numeric::linear::eigen;
use crate::numeric::random::{Generator, pick, running_sums};
use crate::numeric::special::{ln_gamma, polygamma};
use crate::numeric::vector::{add_constant, add_products, combine};
use crate::sample::{MeanAndCovariance, gather, moments_of};
use multiversion::multiversion;
use nalgebra::{DMatrix, DVector};
use rand::RngExt;
use rand_distr::{ChiSquared, StandardNormal};
use statrs::function::gamma::digamma;

pub const MOST_COMPONENTS: usize = 8;
/// Below this, an eigenvalue of a correlation matrix is rounding.
const FLAT: f64 = 1e-14;
/// Particles form two clusters if so much of their variance along an axis lies between its halves. A uniform law has 0.75.
const APART: f64 = 0.85;

#[derive(Clone)]
pub struct Component {
    pub weight: f64,
    pub mean: DVector<f64>,
    /// Its principal axes, each as long as its scale, and their inverse.
    pub axes: DMatrix<f64>,
    pub whitening: DMatrix<f64>,
    /// The inverse of its scale matrix. Entries that sampling alone explains are zero, which makes moves cheap.
    pub precision: DMatrix<f64>,
    degrees: f64,
    log_determinant: f64,
}

impl Component {
    /// With these moments, which `count` particles have measured. There is none if they lie in a plane.
    pub fn new(weight: f64, (mean, covariance): MeanAndCovariance, count: f64) -> Option<Self> {
        let (dim, deviations) = (mean.len(), covariance.diagonal().map(f64::sqrt));
        let correlations = equilibrate(&covariance).0;
        let spectrum = |matrix: &DMatrix<f64>| eigen(matrix.clone()).filter(|(values, _)| values.min() > FLAT);
        let (values, vectors) = spectrum(&correlations).filter(|_| deviations.iter().all(|x| x.is_normal()))?;
        let full = Factor::regularised(&correlations)?.into_inverse();
        let is_chance = |i: usize, j: usize| full[(i, j)].powi(2) * count < 16.0 * full[(i, i)] * full[(j, j)];
        let sparse = DMatrix::from_fn(dim, dim, |i, j| if i != j && is_chance(i, j) { 0.0 } else { full[(i, j)] });
        let log_sum = |values: &DVector<f64>| values.map(f64::ln).sum();
        let is_close = |(inverses, _): &(DVector<f64>, DMatrix<f64>)| {
            let divergence = 0.5 * (sparse.dot(&correlations) - dim as f64 - log_sum(inverses) - log_sum(&values));
            divergence < (dim * dim) as f64 / count
        };
        let (precision, values, vectors) = match spectrum(&sparse).filter(is_close) {
            Some((inverses, vectors)) => (Some(sparse), inverses.map(f64::recip), vectors),
            None => (None, values, vectors),
        };
        let axes = DMatrix::from_fn(dim, dim, |i, j| deviations[i] * vectors[(i, j)] * values[j].sqrt());
        let whitening = DMatrix::from_fn(dim, dim, |i, j| vectors[(j, i)] / (deviations[j] * values[i].sqrt()));
        let precision = precision.map_or_else(
            || whitening.tr_mul(&whitening),
            |sparse| sparse.component_div(&(&deviations * deviations.transpose())),
        );
        let log_determinant = log_sum(&deviations) + 0.5 * log_sum(&values);
        Some(Self { weight, mean, axes, whitening, precision, degrees: dim as f64 + 4.0, log_determinant })
    }

    /// With the tails and the scale that give log Q, of the squared distance Q, its mean and its variance on the particles.
    fn fitted(weight: f64, particles: &[Batch]) -> Option<Self> {
        let count = particles.iter().map(Batch::len).sum::<usize>() as f64;
        let plain = Self::new(weight, moments_of(particles), count)?;
        let logs: Vec<f64> = particles.iter().flat_map(|y| plain.distances(y)).map(f64::ln).collect();
        let (dim, mean) = (plain.mean.len() as f64, logs.iter().sum::<f64>() / count);
        let excess = logs.iter().map(|log| (log - mean).powi(2)).sum::<f64>() / count - polygamma(1, 0.5 * dim);
        let degrees = (2.0 / excess.max(1e-9) + 1.0).clamp(3.0, 2.0 * dim + 8.0);
        let log_scale = 0.5 * (mean - digamma(0.5 * dim) + digamma(0.5 * degrees) - degrees.ln());
        let scale = Some(log_scale.exp()).filter(|scale| scale.is_normal())?;
        Some(Self {
            axes: plain.axes * scale,
            whitening: plain.whitening / scale,
            precision: plain.precision / (scale * scale),
            degrees,
            log_determinant: plain.log_determinant + dim * log_scale,
            ..plain
        })
    }

    /// The points along its principal axes.
    pub fn whitened(&self, y: &Batch) -> Batch {
        let mut standard = Batch::new(self.mean.len(), y.len());
        apply(&mut standard, view(&self.whitening), &y.minus(self.mean.as_slice()));
        standard
    }

    /// The squared Mahalanobis distances.
    fn distances(&self, y: &Batch) -> Vec<f64> {
        let (standard, mut distances) = (self.whitened(y), vec![0.0; y.len()]);
        (0..self.mean.len()).for_each(|axis| add_products(&mut distances, standard.row(axis), standard.row(axis)));
        distances
    }

    /// The log of its weight times its density at its centre, its degrees of freedom, and its power.
    fn shape(&self) -> [f64; 3] {
        let (dim, degrees) = (self.mean.len() as f64, self.degrees);
        let of_gammas = ln_gamma(0.5 * (degrees + dim)) - ln_gamma(0.5 * degrees);
        let peak =
            self.weight.ln() + of_gammas - 0.5 * dim * (degrees * std::f64::consts::PI).ln() - self.log_determinant;
        [peak, degrees, 0.5 * (degrees + dim)]
    }
}

#[derive(Clone)]
pub struct Reference {
    /// The heaviest first.
    pub components: Vec<Component>,
    shapes: Vec<[f64; 3]>,
}

impl Reference {
    /// A part of the weight is shared equally, so that no light mode dies out by chance.
    pub fn new(mut components: Vec<Component>) -> Self {
        let (total, count) = (components.iter().map(|part| part.weight).sum::<f64>(), components.len() as f64);
        components.iter_mut().for_each(|part| part.weight = 0.8 * part.weight / total + 0.2 / count);
        components.sort_by(|a, b| b.weight.total_cmp(&a.weight));
        Self { shapes: components.iter().map(Component::shape).collect(), components }
    }

    /// The squared distances from each component, one a row.
    pub fn distances(&self, y: &Batch) -> Batch {
        let mut distances = Batch::new(self.components.len(), y.len());
        self.components
            .iter()
            .enumerate()
            .for_each(|(k, part)| distances.row_mut(k).copy_from_slice(&part.distances(y)));
        distances
    }

    pub fn log_density(&self, distances: &Batch) -> Row {
        let mut values = Row::zeros();
        self.shapes
            .iter()
            .enumerate()
            .for_each(|(k, shape)| add_component(&mut values, distances.row(k), *shape, k == 0));
        values
    }

    /// A full batch.
    pub fn sample(&self, rng: &mut Generator) -> Batch {
        let dim = self.components[0].mean.len();
        let [mut standard, mut placed, mut y] = [(); 3].map(|()| Batch::new(dim, Batch::CAPACITY));
        let shares = running_sums(self.components.iter().map(|part| part.weight));
        let picks: Vec<usize> = (0..Batch::CAPACITY).map(|_| pick(rng, &shares)).collect();
        let radius = |&k: &usize| {
            let degrees = self.components[k].degrees;
            ChiSquared::new(degrees).map_or(1.0, |law| (degrees / rng.sample(law)).sqrt())
        };
        let radii: Vec<f64> = picks.iter().map(radius).collect();
        for axis in 0..dim {
            standard
                .row_mut(axis)
                .iter_mut()
                .zip(&radii)
                .for_each(|(z, radius)| *z = radius * rng.sample::<f64, _>(StandardNormal));
        }
        for (k, part) in self.components.iter().enumerate() {
            apply(&mut placed, view(&part.axes), &standard);
            for axis in 0..dim {
                add_constant(placed.row_mut(axis), part.mean[axis]);
                let lanes = y.row_mut(axis).iter_mut().zip(placed.row(axis)).zip(&picks);
                lanes.for_each(|((y, placed), &picked)| *y = if picked == k { *placed } else { *y });
            }
        }
        y
    }

    /// Each component moves to the particles that it explains best, and splits where they fall apart.
    pub fn refitted(&self, particles: &[Batch]) -> Option<Self> {
        let mut clusters = vec![Vec::new(); self.components.len()];
        for (first, y) in (0..).step_by(Batch::CAPACITY).zip(particles) {
            let distances = self.distances(y);
            for lane in 0..y.len() {
                let height = |&k: &usize| {
                    self.shapes[k][0] - self.shapes[k][2] * (distances.row(k)[lane] / self.shapes[k][1]).ln_1p()
                };
                clusters[(0..self.shapes.len()).max_by(|a, b| height(a).total_cmp(&height(b)))?].push(first + lane);
            }
        }
        let (mut components, fewest) = (Vec::new(), fewest_particles(particles));
        for (rows, old) in clusters.into_iter().zip(&self.components).filter(|(rows, _)| !rows.is_empty()) {
            let room = (MOST_COMPONENTS / self.components.len()).max(1);
            match rows.len() >= fewest {
                true => components.extend(split(particles, rows, room).unwrap_or_else(|| vec![old.clone()])),
                false => components.push(Component { weight: rows.len() as f64, ..old.clone() }),
            }
        }
        (!components.is_empty()).then(|| Self::new(components))
    }

    /// For particles that have no components yet.
    pub fn fitted(particles: &[Batch]) -> Option<Self> {
        split(particles, Vec::from_iter(0..particles.len() * Batch::CAPACITY), MOST_COMPONENTS).map(Self::new)
    }
}

/// That can show a covariance.
fn fewest_particles(particles: &[Batch]) -> usize {
    6 * particles[0].rows() + 40
}

/// At most `room` components for some particles, which are cut along their longest axis wherever it has a gap.
fn split(particles: &[Batch], rows: Vec<usize>, room: usize) -> Option<Vec<Component>> {
    let own = gather(particles, &rows);
    let whole = Component::fitted(rows.len() as f64, &own)?;
    let deviations = DVector::from_iterator(whole.mean.len(), whole.axes.row_iter().map(|row| row.norm()));
    let longest = DVector::from_iterator(
        whole.mean.len(),
        whole.axes.column_iter().map(|axis| axis.component_div(&deviations).norm()),
    )
    .imax();
    let mut places: Vec<(f64, usize)> = Vec::with_capacity(rows.len());
    for (y, rows) in own.iter().zip(rows.chunks(Batch::CAPACITY)) {
        let along = &mut Row::zeros()[..y.len()];
        combine(along, whole.whitening.row(longest).iter().copied(), &y.minus(whole.mean.as_slice()));
        places.extend(along.iter().copied().zip(rows.iter().copied()));
    }
    places.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (count, fewest) = (places.len(), fewest_particles(particles));
    let (sums, squares) =
        (running_sums(places.iter().map(|place| place.0)), places.iter().map(|place| place.0.powi(2)).sum::<f64>());
    let between = |&cut: &usize| sums[cut - 1].powi(2) * count as f64 / (cut * (count - cut)) as f64;
    let cut = (fewest..count.saturating_sub(fewest)).max_by(|a, b| between(a).total_cmp(&between(b)));
    let halves = cut.filter(|cut| room > 1 && between(cut) > APART * squares).and_then(|cut| {
        let half = |places: &[(f64, usize)]| split(particles, places.iter().map(|place| place.1).collect(), room / 2);
        Some([half(&places[..cut])?, half(&places[cut..])?].concat())
    });
    Some(halves.unwrap_or_else(|| vec![whole]))
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn add_component(totals: &mut [f64], distances: &[f64], [peak, degrees, power]: [f64; 3], is_first: bool) {
    let inverse = degrees.recip();
    let heights = distances.iter().map(|distance| peak - power * ln(1.0 + distance * inverse));
    if is_first {
        for (total, height) in totals.iter_mut().zip(heights) {
            *total = height;
        }
    } else {
        for (total, height) in totals.iter_mut().zip(heights) {
            *total = total.max(height) + ln(1.0 + exp(-(*total - height).abs()));
        }
    }
}

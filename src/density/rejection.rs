//! Rejection sampling under an envelope that is constant on each cell of a partition.

use super::mass_map::{MassMap, Peak};
use super::{LogDensity, Sampler, SharedDensity};
use crate::error::{Result, distrust};
use crate::message::Flag;
use crate::numeric::batch::Batch;
use crate::numeric::random::{Generator, Purpose, pick, running_sums, stream};
use rand::RngExt;
use std::sync::Arc;

/// Probes along each edge of a cell.
const PROBES: usize = 5;
const MOST_CELLS: usize = 60_000;
/// By dimension, how many widths from its peaks an unbounded axis is cut off.
const REACH: [f64; 3] = [1e40, 1e7, 2e3];
const TRIAL_BATCHES: usize = 1000;

struct Cell {
    edges: Vec<(f64, f64)>,
    log_envelope: f64,
    /// The integral of the envelope.
    envelope_mass: f64,
    /// Roughly that of the density.
    mass: f64,
    steepest_axis: usize,
}

struct Envelope {
    cells: Vec<Cell>,
    cumulative: Vec<f64>,
    density: SharedDensity,
}

/// A sampler for a density that integrates to one. It is refused unless a trial run recovers that mass
/// and finds next to none of it above the envelope.
pub fn sampler(mass_map: &MassMap, density: SharedDensity) -> Result<Arc<Sampler>> {
    let cells = partition(mass_map, &*density);
    let envelope = Envelope { cumulative: running_sums(cells.iter().map(|cell| cell.envelope_mass)), cells, density };
    envelope.check(mass_map.dim())?;
    Ok(Arc::new(move |rng, points| {
        let dim = points.rows();
        reject(rng, points, |rng, proposals, probabilities| envelope.propose(rng, dim, proposals, probabilities));
    }))
}

/// Fills `points` with those proposals that pass, each with the probability written beside it.
pub fn reject(
    rng: &mut Generator,
    points: &mut Batch,
    mut propose: impl FnMut(&mut Generator, &mut Batch, &mut [f64]),
) {
    let mut proposals = Batch::new(points.rows(), Batch::CAPACITY);
    let (mut probabilities, mut point) = ([0.0; Batch::CAPACITY], vec![0.0; points.rows()]);
    let mut filled = 0;
    while filled < points.len() {
        propose(rng, &mut proposals, &mut probabilities);
        for (index, &probability) in probabilities.iter().enumerate() {
            if filled < points.len() && rng.random::<f64>() < probability {
                proposals.point(index, &mut point);
                points.set_point(filled, &point);
                filled += 1;
            }
        }
    }
}

/// Splits the most wasteful cells until most proposals are accepted.
fn partition(mass_map: &MassMap, density: &LogDensity) -> Vec<Cell> {
    let dim = mass_map.dim();
    let mut boxes = vec![Vec::new()];
    for axis in 0..dim {
        let outline = |mode: &super::mass_map::Mode| Peak {
            centre: mode.centre[axis],
            width: mode.factor.row(axis).norm(),
            of_data: true,
        };
        let (low, high) = mass_map.support[axis];
        let peaks: Vec<Peak> = mass_map
            .modes
            .iter()
            .map(outline)
            .map(|peak| Peak { centre: peak.centre.clamp(low, high), ..peak })
            .collect();
        let breaks = mass_map.breaks(axis, &peaks, REACH[dim - 1]);
        boxes = boxes
            .iter()
            .flat_map(|edges| breaks.windows(2).map(move |pair| [&edges[..], &[(pair[0], pair[1])]].concat()))
            .collect();
    }
    let mut cells: Vec<Cell> = boxes.into_iter().map(|edges| Cell::measure(edges, density)).collect();
    let acceptable_waste = [0.1, 0.4, 1.0][dim - 1];
    for _ in 0..2000 {
        cells.retain(|cell| cell.envelope_mass > 1e-30);
        let waste = |cell: &Cell| cell.envelope_mass - cell.mass.min(1.0);
        let total: f64 = cells.iter().map(waste).sum();
        if total <= acceptable_waste || cells.len() > MOST_CELLS {
            break;
        }
        let limit = (total / cells.len() as f64).min(1.0);
        let (wasteful, good): (Vec<_>, Vec<_>) = cells.into_iter().partition(|cell| waste(cell) >= limit);
        cells = good;
        cells.extend(wasteful.iter().flat_map(Cell::halves).map(|edges| Cell::measure(edges, density)));
    }
    cells
}

impl Cell {
    fn measure(edges: Vec<(f64, f64)>, density: &LogDensity) -> Self {
        let dim = edges.len();
        let count = PROBES.pow(dim as u32);
        let rung = |index: usize, axis: usize| index / PROBES.pow(axis as u32) % PROBES;
        let mut points = Batch::new(dim, count);
        for (axis, &(left, right)) in edges.iter().enumerate() {
            for (index, x) in points.row_mut(axis).iter_mut().enumerate() {
                *x = left + (right - left) * (rung(index, axis) as f64 / (PROBES - 1) as f64).clamp(1e-9, 1.0 - 1e-9);
            }
        }
        let mut values = vec![0.0; count];
        density(&points, &mut values);
        values.iter_mut().filter(|value| !value.is_finite()).for_each(|value| *value = f64::NEG_INFINITY);

        // Between probes a concave function rises at most half its second difference above them.
        let rise = |index: usize, axis: usize| {
            let (step, height) = (PROBES.pow(axis as u32), rung(index, axis));
            let middle = index - height * step + height.clamp(1, PROBES - 2) * step;
            let bend = 2.0 * values[middle] - values[middle - step] - values[middle + step];
            if bend.is_finite() { 0.5 * bend.max(0.0) } else { 0.7 }
        };
        let ceiling = |index: usize| values[index] + (0..dim).map(|axis| rise(index, axis)).sum::<f64>();
        let top = (0..count).max_by(|&a, &b| ceiling(a).total_cmp(&ceiling(b))).unwrap_or(0);
        let variation = |axis: usize| {
            let step = PROBES.pow(axis as u32);
            let line = (0..PROBES).map(|k| values[top - rung(top, axis) * step + k * step]);
            line.map(|value| (value - values[top]).abs().min(1e300)).fold(0.0, f64::max)
        };
        let log_volume: f64 = edges.iter().map(|(left, right)| (right - left).ln()).sum();
        let log_envelope = ceiling(top) + 0.02;
        Self {
            log_envelope,
            envelope_mass: (log_envelope + log_volume).min(600.0).exp(),
            mass: values.iter().map(|value| (value + log_volume).exp()).sum::<f64>() / count as f64,
            steepest_axis: (0..dim).max_by(|&a, &b| variation(a).total_cmp(&variation(b))).unwrap_or(0),
            edges,
        }
    }

    fn halves(&self) -> [Vec<(f64, f64)>; 2] {
        let (left, right) = self.edges[self.steepest_axis];
        [(left, 0.5 * (left + right)), (0.5 * (left + right), right)].map(|half| {
            let mut edges = self.edges.clone();
            edges[self.steepest_axis] = half;
            edges
        })
    }
}

impl Envelope {
    fn mass(&self) -> f64 {
        self.cumulative.last().copied().unwrap_or(0.0)
    }

    fn propose(&self, rng: &mut Generator, dim: usize, proposals: &mut Batch, probabilities: &mut [f64]) {
        let mut ceilings = [0.0; Batch::CAPACITY];
        for (index, ceiling) in ceilings.iter_mut().enumerate() {
            let cell = &self.cells[pick(rng, &self.cumulative)];
            *ceiling = cell.log_envelope;
            for axis in 0..dim {
                let (left, right) = cell.edges[axis];
                proposals.row_mut(axis)[index] = left + (right - left) * rng.random::<f64>();
            }
        }
        (self.density)(proposals, probabilities);
        for (probability, ceiling) in probabilities.iter_mut().zip(ceilings) {
            *probability = if probability.is_finite() { (*probability - ceiling).exp() } else { 0.0 };
        }
    }

    fn check(&self, dim: usize) -> Result<()> {
        let mut rng = stream(0, Purpose::Calibration, 0);
        let (mut proposals, mut probabilities) = (Batch::new(dim, Batch::CAPACITY), [0.0; Batch::CAPACITY]);
        let (mut sum, mut squares, mut excess) = (0.0, 0.0, 0.0);
        let usable = (0.5..1000.0).contains(&self.mass());
        for _ in 0..if usable { TRIAL_BATCHES } else { 0 } {
            self.propose(&mut rng, dim, &mut proposals, &mut probabilities);
            for probability in probabilities {
                (sum, squares, excess) =
                    (sum + probability, squares + probability * probability, excess + (probability - 1.0).max(0.0));
            }
        }
        let trials = (TRIAL_BATCHES * Batch::CAPACITY) as f64;
        let error = (squares - sum * sum / trials).max(0.0).sqrt() / trials * self.mass();
        if !usable || (sum / trials * self.mass() - 1.0).abs() > 5.0 * error + 1e-5 || excess > 1e-4 * sum {
            distrust!(
                "this density is too irregular for asym to sample"; Flag::Data.given("draw from it elsewhere and give the samples with"), Flag::Table.given("with")
            );
        }
        Ok(())
    }
}

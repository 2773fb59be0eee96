//! The trapezoid rule on a product grid, which converges exponentially for a smooth integrand that falls fast.
//!
//! Each level is two grids, of which one lies in the middle of the other's cells. Their difference is the error of each,
//! and their mean is far better. The steps of the axes have no simple ratios, so no kink can lie alike in both.

use super::mass_map::{MassMap, Mode};
use crate::numeric::batch::Batch;
use crate::numeric::elementary::softplus;
use nalgebra::{DMatrix, DVector};
use std::ops::Range;

/// The step of the coarse grid that finds the region.
const CELL: f64 = 0.5;
/// Beyond how many widths the steps grow exponentially, and how many cells the region may reach: for light tails, and for others.
const STRETCHES: [(f64, i32); 2] = [(40.0, 12), (4.0, 44)];
/// Falls are cut off here, so that a steep one does not eat into the cell before it.
const DEEPEST: f64 = 2.0;
/// An end of the support that is farther from the mass, in widths, needs no map.
const FAR: f64 = 12.0;
/// By axis: a factor of the step, and an offset in steps, which keeps the nodes off any line of symmetry.
const IRREGULARITIES: [(f64, f64); 3] = [(1.0, 0.137), (0.9712, 0.291), (1.0371, 0.073)];

/// From a grid's coordinate t to a variable.
#[derive(Clone, Copy)]
enum Axis {
    /// In widths from the centre.
    Open,
    /// It nears its end double-exponentially. The centre lies so many widths from there.
    HalfLine { end: f64, width: f64, centre: f64 },
    /// Logistic, with the centre and the width in log-odds.
    Interval { low: f64, high: f64, centre: f64, width: f64 },
}

impl Axis {
    fn new((low, high): (f64, f64), centre: f64, width: f64) -> Self {
        match [centre - low, high - centre].map(|room| room < FAR * width) {
            [false, false] => Self::Open,
            [true, false] => Self::HalfLine { end: low, width, centre: (centre - low) / width + 0.5 },
            [false, true] => Self::HalfLine { end: high, width: -width, centre: (high - centre) / width + 0.5 },
            [true, true] => {
                let width = (width / (high - low)).min(0.25);
                let share = ((centre - low) / (high - low)).clamp(width, 1.0 - width);
                Self::Interval {
                    low,
                    high,
                    centre: (share / (1.0 - share)).ln(),
                    width: width / (share * (1.0 - share)),
                }
            }
        }
    }

    /// The variable, and the log of its slope in t.
    fn at(self, t: f64, stretch: f64) -> (f64, f64) {
        let (z, log_slope) = (stretch * (t / stretch).sinh(), (t / stretch).cosh().ln());
        match self {
            Self::Open => (z, log_slope),
            Self::HalfLine { end, width, centre } => {
                let u = centre + z - (-centre - z).exp();
                (end + width * softplus(u), log_slope + width.abs().ln() - softplus(-u) + softplus(-centre - z))
            }
            Self::Interval { low, high, centre, width } => {
                let u = centre + width * z;
                let gap = (high - low) * (-softplus(u.abs())).exp();
                (
                    if u < 0.0 { low + gap } else { high - gap },
                    log_slope + (width * (high - low)).ln() - softplus(u) - softplus(-u),
                )
            }
        }
    }
}

/// Points, with the log of each one's weight in the rule.
#[derive(Default)]
pub struct Nodes {
    pub batches: Vec<Batch>,
    pub log_weights: Vec<f64>,
}

/// Where the mass lies. A point is `origin` + `factor`·(the variables of the axes).
pub struct Region {
    axes: Vec<Axis>,
    origin: DVector<f64>,
    factor: DMatrix<f64>,
    /// The first and the last coarse node of each axis, in cells. Two variables have a third axis of one node.
    bounds: [(i32, i32); 3],
    stretch: f64,
    /// How far each coarse node lies below the peak, over the depth that still counts. The region is where that is under one.
    falls: Vec<f64>,
}

impl Region {
    /// Where the log of `size`, times the volume, comes within `depth` of its peak. There is none for heavy tails.
    pub fn new(mass_map: &MassMap, modes: &[&Mode], depth: f64, size: &dyn Fn(&Nodes) -> Vec<f64>) -> Option<Self> {
        let (dim, count) = (mass_map.dim(), modes.len() as f64);
        let centres = || modes.iter().map(|mode| DVector::from_row_slice(&mode.centre));
        let centre = centres().sum::<DVector<f64>>() / count;
        let about = |(mode, own): (&&Mode, DVector<f64>)| {
            &mode.factor * mode.factor.transpose() + (&own - &centre) * (&own - &centre).transpose()
        };
        let covariance = modes.iter().zip(centres()).map(about).sum::<DMatrix<f64>>() / count;
        let axes: Vec<Axis> =
            (0..dim).map(|k| Axis::new(mass_map.support[k], centre[k], covariance[(k, k)].sqrt())).collect();
        let is_open = |k: usize| f64::from(matches!(axes[k], Axis::Open));
        let apart = DMatrix::from_fn(dim, dim, |i, j| {
            is_open(i) * is_open(j) * covariance[(i, j)] + f64::from(i == j) * (1.0 - is_open(i))
        });
        let (origin, factor) = (DVector::from_fn(dim, |k, _| is_open(k) * centre[k]), apart.cholesky()?.l());
        STRETCHES.into_iter().find_map(|(stretch, most)| {
            let (bounds, falls) = ([0, 1, 2].map(|k| if k < dim { (-8, 8) } else { (0, 0) }), Vec::new());
            Self { axes: axes.clone(), origin: origin.clone(), factor: factor.clone(), bounds, stretch, falls }
                .grown(most, depth, size)
        })
    }

    fn grown(mut self, most: i32, depth: f64, size: &dyn Fn(&Nodes) -> Vec<f64>) -> Option<Self> {
        loop {
            let coordinates =
                self.bounds.map(|(low, high)| (low..=high).map(|index| f64::from(index) * CELL).collect());
            self.falls = vec![0.0; self.coarse().count()];
            let sizes = size(&self.nodes(coordinates, 0.0, 0.0..1.0));
            let peak = Some(sizes.iter().copied().fold(f64::NEG_INFINITY, f64::max)).filter(|peak| peak.is_finite())?;
            self.falls = sizes.iter().map(|size| ((peak - size) / depth).min(DEEPEST)).collect();
            let mut wider = self.bounds;
            for (node, _) in self.coarse().zip(&self.falls).filter(|(_, fall)| **fall < 1.1) {
                for (k, (low, high)) in self.bounds.into_iter().enumerate().take(self.axes.len()) {
                    wider[k] = (
                        if node[k] == low { low * 3 / 2 } else { wider[k].0 },
                        if node[k] == high { high * 3 / 2 } else { wider[k].1 },
                    );
                }
            }
            if wider == self.bounds {
                return Some(self);
            } else if wider.iter().any(|(low, high)| (-low).max(*high) > most) {
                return None;
            }
            self.bounds = wider;
        }
    }

    fn coarse(&self) -> impl Iterator<Item = [i32; 3]> + use<> {
        let [a, b, c] = self.bounds;
        (a.0..=a.1).flat_map(move |i| (b.0..=b.1).flat_map(move |j| (c.0..=c.1).map(move |k| [i, j, k])))
    }

    /// The coarse nodes on either side of a coordinate, as offsets into `falls`, with their weights.
    fn between(&self, axis: usize, t: f64) -> [(usize, f64); 2] {
        let ((low, high), length) = (self.bounds[axis], |(low, high): &(i32, i32)| (high - low + 1) as usize);
        let (stride, place): (usize, f64) =
            (self.bounds[axis + 1..].iter().map(length).product(), t / CELL - f64::from(low));
        let (below, last) = (place as usize, (high - low) as usize);
        [(below.min(last) * stride, 1.0 - place.fract()), (last.min(below + 1) * stride, place.fract())]
    }

    /// The nodes at the products of these coordinates, with the volume e^`log_volume`, whose interpolated fall is `wanted`.
    fn nodes(&self, coordinates: [Vec<f64>; 3], log_volume: f64, wanted: Range<f64>) -> Nodes {
        let (dim, log_volume) = (self.axes.len(), log_volume + self.factor.diagonal().map(f64::ln).sum());
        let factor = |i: usize, k: usize| self.factor.get((i, k)).copied().unwrap_or(0.0);
        let tables = [0, 1, 2].map(|k| {
            let entry = |&t: &f64| {
                let (value, log_slope) = self.axes.get(k).map_or((0.0, 0.0), |axis| axis.at(t, self.stretch));
                (self.between(k, t), [0, 1, 2].map(|i| factor(i, k) * value), log_slope)
            };
            Vec::from_iter(coordinates[k].iter().map(entry))
        });
        let (mut nodes, mut pending) = (Nodes::default(), [(); 3].map(|()| Vec::new()));
        let mut flush = |pending: &mut [Vec<f64>; 3], count: usize| {
            let mut batch = Batch::new(dim, count);
            (0..dim).for_each(|i| batch.row_mut(i).copy_from_slice(pending[i].drain(..count).as_slice()));
            nodes.batches.push(batch);
        };
        let (mut line, mut inside) = (vec![0.0; (self.bounds[2].1 - self.bounds[2].0 + 1) as usize], Vec::new());
        for (a, b) in tables[0].iter().flat_map(|a| tables[1].iter().map(move |b| (a, b))) {
            line.fill(0.0);
            for ((first, weight), (second, other)) in a.0.into_iter().flat_map(|a| b.0.map(|b| (a, b))) {
                line.iter_mut()
                    .zip(&self.falls[first + second..])
                    .for_each(|(fall, corner)| *fall += weight * other * corner);
            }
            if line.iter().all(|&fall| fall >= wanted.end) {
                continue;
            }
            inside.clear();
            inside.extend(
                tables[2].iter().filter(|([below, above], ..)| {
                    wanted.contains(&(below.1 * line[below.0] + above.1 * line[above.0]))
                }),
            );
            (0..dim).for_each(|i| {
                pending[i]
                    .extend(inside.iter().map(|c: &&(_, [f64; 3], f64)| self.origin[i] + (a.1[i] + b.1[i] + c.1[i])))
            });
            nodes.log_weights.extend(inside.iter().map(|c| log_volume + a.2 + b.2 + c.2));
            while pending[0].len() >= Batch::CAPACITY {
                flush(&mut pending, Batch::CAPACITY);
            }
        }
        if let rest @ 1.. = pending[0].len() {
            flush(&mut pending, rest);
        }
        nodes
    }

    fn lattice(&self, step: f64, half: usize, wanted: Range<f64>) -> Nodes {
        let coordinates = [0, 1, 2].map(|k| {
            let ((low, high), (factor, offset)) = (self.bounds[k], IRREGULARITIES[k]);
            let [first, last] = [low, high].map(|end| (f64::from(end) * CELL / (step * factor)) as i32);
            let all = (first - 1..=last).map(|index| (f64::from(index) + offset + 0.5 * half as f64) * step * factor);
            if low == high {
                vec![0.0]
            } else {
                all.filter(|t| (f64::from(low)..f64::from(high)).contains(&(t / CELL))).collect()
            }
        });
        let log_volume = IRREGULARITIES[..self.axes.len()].iter().map(|(factor, _)| (step * factor).ln()).sum();
        self.nodes(coordinates, log_volume, wanted)
    }

    /// The first or the second grid of this step.
    pub fn grid(&self, step: f64, half: usize) -> Nodes {
        self.lattice(step, half, 0.0..1.0)
    }

    /// A coarse grid around the region, which shows what an integral over the region leaves out.
    pub fn border(&self) -> Nodes {
        self.lattice(0.6 * CELL, 0, 1.0..DEEPEST - 0.1)
    }

    /// About the number of nodes of both grids.
    pub fn count(&self, step: f64) -> f64 {
        2.0 * self.falls.iter().filter(|&&fall| fall < 1.0).count() as f64 * (CELL / step).powi(self.axes.len() as i32)
    }

    /// The longest step with which a mode cannot slip between the nodes, if it lies in the region.
    pub fn step_for(&self, mode: &Mode) -> Option<f64> {
        let values = self.factor.solve_lower_triangular(&(DVector::from_row_slice(&mode.centre) - &self.origin))?;
        let sharpness = mode.factor.solve_lower_triangular(&self.factor)?;
        let (mut place, mut step) = (0, f64::INFINITY);
        for (k, axis) in self.axes.iter().enumerate() {
            let (width, at) =
                (sharpness.column(k).norm().recip(), |index: i32| axis.at(f64::from(index) * CELL, self.stretch));
            // A mode on an end of the support lies beyond every node, and its mass does not.
            let gap = |&index: &i32| ((at(index).0 - values[k]).abs() - 0.3 * width).abs();
            let nearest = (self.bounds[k].0..=self.bounds[k].1).min_by(|a, b| gap(a).total_cmp(&gap(b)))?;
            place += self.between(k, f64::from(nearest) * CELL)[0].0;
            step = step.min(1.5 * width * (-at(nearest).1).exp());
        }
        (self.falls[place] < 0.7).then_some(step)
    }
}

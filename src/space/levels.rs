//! Items that each take a few whole numbers.

use super::{Cover, Ends, Picture, Space, check_cells, cycle};
use crate::density::rule::Rule;
use crate::error::Result;
use crate::error::refuse;
use crate::format::join;
use crate::limits;
use crate::noise::elliptical::Cloud;
use crate::noise::listing::{Data, Imitation, Kind};
use crate::noise::{Noise, NoiseSpec};
use crate::numeric::batch::Batch;
use crate::numeric::batch::Row;
use crate::numeric::random::{Generator, pick, running_sums};
use crate::numeric::search::minimize_scalar;
use crate::numeric::vector::{greatest, log_sum};
use crate::tempering::Transform;
use nalgebra::DMatrix;
use std::sync::Arc;

/// Observations that a noise adds to each level, and those by which it draws each conditional law to its margin.
const PRIORS: (f64, f64) = (0.5, 5.0);
/// The true density counts as so many observations.
const MOST_ROWS: f64 = 1e9;

/// The values of each item, in rising order.
#[derive(Clone)]
pub struct Levels(pub Vec<Vec<f64>>);

impl Levels {
    fn place(&self, axis: usize, x: f64) -> Option<usize> {
        self.0[axis].iter().position(|&value| value == x)
    }

    fn has_gaps(&self) -> bool {
        self.0.iter().any(|values| values.windows(2).any(|pair| pair[1] != pair[0] + 1.0))
    }
}

impl Space for Levels {
    fn kind(&self) -> Kind {
        Kind::Levels
    }

    fn measure(&self) -> &'static str {
        "whole numbers"
    }

    fn ranges(&self) -> Vec<Ends> {
        self.0.iter().map(|values| values.first().copied().zip(values.last().copied()).unwrap_or_default()).collect()
    }

    fn check(&self, dim: usize) -> Result<()> {
        let is_sound = |values: &Vec<f64>| {
            (2..=limits::LEVELS).contains(&values.len())
                && values.is_sorted_by(|a, b| a < b)
                && values.iter().all(|x| x.fract() == 0.0 && x.abs() < 1e9)
        };
        if self.0.len() != dim || !self.0.iter().all(is_sound) {
            refuse!(
                "each of the {dim} items needs 2 to {} whole numbers as its levels, in rising order", limits::LEVELS;
                "correct the levels"
            );
        }
        Ok(())
    }

    fn read(&self, points: &mut [Batch]) -> Result<()> {
        check_cells(points, self.0.len(), |axis, x| {
            let levels = || join(self.0[axis].iter().map(f64::to_string).collect(), " and ");
            self.place(axis, x).is_none().then(|| format!("that item has the levels {}, so correct the row", levels()))
        })
    }

    fn values(&self) -> Option<Vec<Vec<f64>>> {
        Some(self.0.clone())
    }

    fn rule(&self, level: usize) -> Option<Rule> {
        (level == 0).then(|| Rule::of_values(&self.0))?
    }

    fn largest_integrated(&self) -> String {
        "a million states".into()
    }

    fn transforms(&self) -> Vec<Transform> {
        let places = self.0.iter().map(|values| (0.0, values.len() as f64 - 1.0));
        let ends = if self.has_gaps() { places.collect() } else { self.ranges() };
        ends.into_iter().map(|ends| Transform::discrete(ends, 1.0)).collect()
    }

    fn cover(&self) -> Option<&dyn Cover> {
        self.has_gaps().then_some(self)
    }

    fn stir(&self, axis: usize, points: &mut Batch) {
        cycle(&self.0[axis], points.row_mut(axis));
    }

    fn noises(&self) -> Vec<NoiseSpec> {
        vec![NoiseSpec::Autoregressive]
    }

    fn suitable_noises(&self) -> &'static str {
        "autoregressive, independent or uniform"
    }

    fn noise(&self, imitation: Imitation, data: &dyn Data) -> Result<Arc<dyn Noise>> {
        let even = |values: &Vec<f64>| Item { margin: vec![0.0; values.len()], evidence: Vec::new() };
        let items = match imitation {
            Imitation::None => self.0.iter().map(even).collect(),
            _ => Item::fit_all(self, &Cloud::of(data)?, data.size().min(MOST_ROWS), imitation == Imitation::Dependence),
        };
        Ok(Arc::new(InTurn(self.clone(), items)))
    }

    fn picture(&self) -> Picture {
        Picture::None
    }
}

/// Each level's place among its item's levels.
impl Cover for Levels {
    fn points(&self, y: &Batch) -> (Batch, Row) {
        let mut x = y.clone();
        for (axis, values) in self.0.iter().enumerate() {
            x.row_mut(axis).iter_mut().for_each(|x| *x = values[(*x as usize).min(values.len() - 1)]);
        }
        (x, Row::zeros())
    }

    fn lift(&self, x: &Batch, _: &mut Generator) -> Batch {
        let mut y = x.clone();
        (0..self.0.len())
            .for_each(|axis| y.row_mut(axis).iter_mut().for_each(|y| *y = self.place(axis, *y).unwrap_or(0) as f64));
        y
    }
}

/// One item given the earlier ones. The log-odds of its levels are those of its margin, plus what each earlier item would add alone,
/// times a factor that allows for their saying the same.
struct Item {
    margin: Vec<f64>,
    /// For each earlier item, a column for each of its levels.
    evidence: Vec<DMatrix<f64>>,
}

impl Item {
    fn fit_all(space: &Levels, Cloud { points, weights }: &Cloud, size: f64, is_dependent: bool) -> Vec<Self> {
        let places = points.map_with_location(|axis, _, x| space.place(axis, x).unwrap_or(0));
        let table = |i: usize, j: usize| {
            let mut counts = DMatrix::zeros(space.0[i].len(), space.0[j].len());
            places
                .column_iter()
                .zip(weights.iter())
                .for_each(|(point, weight)| counts[(point[i], point[j])] += size * weight);
            counts
        };
        let item = |i: usize| {
            let smoothed = table(i, i).diagonal().add_scalar(PRIORS.0);
            let shares = &smoothed / smoothed.sum();
            let lift = |j: usize| {
                let (counts, totals) = (table(i, j), table(j, j).diagonal());
                counts.map_with_location(|level, given, count: f64| {
                    ((count / shares[level] + PRIORS.1) / (totals[given] + PRIORS.1)).ln()
                })
            };
            let margin = Vec::from_iter(shares.iter().map(|share| share.ln()));
            let mut item = Self {
                margin: vec![0.0; margin.len()],
                evidence: (0..if is_dependent { i } else { 0 }).map(lift).collect(),
            };
            let said = Vec::from_iter(places.as_slice().chunks(places.nrows()).map(|point| item.logs(point)));
            let loss = |factor: f64| {
                let mut logs = margin.clone();
                let of_point = |(k, said): (usize, &Vec<f64>)| {
                    logs.iter_mut()
                        .zip(margin.iter().zip(said))
                        .for_each(|(log, (margin, said))| *log = margin + factor * said);
                    weights[k] * (log_sum(&logs) - logs[places[(i, k)]])
                };
                said.iter().enumerate().map(of_point).sum()
            };
            let factor = if item.evidence.len() > 1 { minimize_scalar(loss, 0.5, (0.0, 1.0), 0.01).point } else { 1.0 };
            item.evidence.iter_mut().for_each(|evidence| *evidence *= factor);
            Self { margin, ..item }
        };
        (0..space.0.len()).map(item).collect()
    }

    /// The log of each level's chance, but for a constant.
    fn logs(&self, earlier: &[usize]) -> Vec<f64> {
        let mut logs = self.margin.clone();
        for (evidence, &place) in self.evidence.iter().zip(earlier) {
            let column = &evidence.as_slice()[place * self.margin.len()..];
            logs.iter_mut().zip(column).for_each(|(log, lift)| *log += lift);
        }
        logs
    }
}

/// A noise that draws one item after another.
struct InTurn(Levels, Vec<Item>);

impl Noise for InTurn {
    fn dim(&self) -> usize {
        self.1.len()
    }

    fn log_density(&self, points: &Batch, values: &mut [f64]) {
        for (lane, value) in values.iter_mut().enumerate() {
            let places: Option<Vec<usize>> =
                (0..self.dim()).map(|axis| self.0.place(axis, points.row(axis)[lane])).collect();
            *value = places.map_or(f64::NEG_INFINITY, |places| {
                let chances = self.1.iter().map(|item| item.logs(&places)).zip(&places);
                chances.map(|(logs, &place)| logs[place] - log_sum(&logs)).sum()
            });
        }
    }

    fn sample(&self, rng: &mut Generator, points: &mut Batch) {
        let mut places = vec![0; self.dim()];
        for lane in 0..points.len() {
            for (axis, item) in self.1.iter().enumerate() {
                let logs = item.logs(&places);
                let top = greatest(&logs);
                places[axis] = pick(rng, &running_sums(logs.iter().map(|log| (log - top).exp())));
                points.row_mut(axis)[lane] = self.0.0[axis][places[axis]];
            }
        }
    }
}

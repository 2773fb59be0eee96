//! The data density and the best noise on a grid, for `noise-opt --plot` and `--grid`.

use crate::error::Result;
use crate::error::refuse;

use crate::message::Flag;
use crate::noise::NoiseSpec;
use crate::problem::Study;
use crate::report::Attachment;
use crate::report::chart::{Chart, densities};
use crate::report::render::csv;
use crate::report::render::entry::Entry;
use crate::report::setup::Named;
use crate::sample::coordinate;
use crate::space::Space;

const LINE_POINTS: usize = 1201;
const PLANE_POINTS: usize = 201;

const NO_NOISE: &str = "there is no best noise";

/// A noise for one nonlinearity, and the problem under it.
pub struct Design {
    pub noise: NoiseSpec,
    pub problem: Study,
    pub gamma: f64,
}

type Results = [(Named, Design)];

/// The data density, then each noise density, at some points.
struct Grid {
    points: Vec<Vec<f64>>,
    columns: Vec<Vec<f64>>,
}

impl Grid {
    fn new(results: &Results, points: Vec<Vec<f64>>) -> Result<Self> {
        let mut columns = Vec::new();
        for (estimator, found) in results {
            let pairs = found.problem.noise_design().log_densities(&estimator.value, found.gamma, &points)?;
            if columns.is_empty() {
                columns.push(pairs.iter().map(|pair| pair.0.exp()).collect());
            }
            columns.push(pairs.iter().map(|pair| pair.1.exp()).collect());
        }
        Ok(Self { points, columns })
    }

    /// The line through the data's centre along the first axis, and its half-width in the data's scale.
    fn slice(results: &Results, extent: &[(f64, f64)]) -> Result<(Self, f64)> {
        let mut reach = 4.0;
        loop {
            let others = || extent[1..].iter().map(|axis| if is_integer(results) { axis.0.round() } else { axis.0 });
            let on_line = |x: f64| [x].into_iter().chain(others()).collect();
            let grid =
                Self::new(results, span(results, extent, 0, reach, LINE_POINTS).into_iter().map(on_line).collect())?;
            let fades = |column: &Vec<f64>| {
                column[0].max(column[column.len() - 1]) < 3e-4 * column.iter().copied().fold(0.0, f64::max)
            };
            if reach >= 12.0 || grid.columns.iter().all(fades) {
                return Ok((grid, reach));
            }
            reach += 1.0;
        }
    }

    fn csv(&self, results: &Results) -> String {
        let dim = self.points[0].len();
        let axes = (1..=dim).map(|axis| if dim == 1 { "x".into() } else { format!("x{axis}") });
        let noise_name = |(estimator, _): &(Named, Design)| match results.len() {
            1 => "noise".into(),
            _ => format!("noise_{}", estimator.name),
        };
        let names: Vec<String> = axes.chain(["data".into()]).chain(results.iter().map(noise_name)).collect();
        let entry = |index: usize| -> Entry {
            let values = self.points[index].iter().chain(self.columns.iter().map(|column| &column[index]));
            names.iter().cloned().zip(values.map(|&value| value.into())).collect()
        };
        [csv::header(&entry(0))]
            .into_iter()
            .chain((0..self.points.len()).map(|index| csv::row(&entry(index))))
            .collect()
    }
}

fn is_integer(results: &Results) -> bool {
    space(results).is_some_and(|space| space.is_lattice())
}

fn space(results: &Results) -> Option<Box<dyn Space>> {
    results[0].1.problem.model().map(|model| model.space())
}

/// Evenly spaced positions, which are whole if the model's are.
fn span(results: &Results, extent: &[(f64, f64)], axis: usize, reach: f64, count: usize) -> Vec<f64> {
    let (centre, scale) = extent[axis];
    let position = |index: usize| centre + scale * reach * (2.0 * index as f64 / (count - 1) as f64 - 1.0);
    let mut positions: Vec<f64> = (0..count).map(position).collect();
    if let Some((low, high)) =
        space(results).filter(|space| space.is_lattice() || space.is_angle(axis)).map(|space| space.ranges()[axis])
    {
        positions.iter_mut().for_each(|x| *x = if is_integer(results) { x.round() } else { *x }.clamp(low, high) + 0.0);
        positions.dedup();
    }
    positions
}

/// The best noises, from which the chart and the grid are computed.
pub struct Densities {
    pub title: String,
    pub results: Vec<(Named, Design)>,
}

impl Densities {
    pub fn chart(&self) -> Result<Attachment<Chart>> {
        let Some((_, Design { problem, .. })) = self.results.first() else { return Ok(Attachment::Absent(NO_NOISE)) };
        let extent = problem.noise_design().data_extent()?;
        let is_finite = space(&self.results).is_some_and(|space| space.is_finite());
        if self.is_listed() && !is_finite && extent.len() > 1 {
            return Ok(Attachment::Absent(
                "the best noise of several angles, of unit vectors or of shares can be written as a grid, but not drawn",
            ));
        }
        let line = if self.is_listed() { self.nodes()? } else { Grid::slice(&self.results, &extent)?.0 };
        let noises: Vec<_> = (self.results.iter().zip(&line.columns[1..]))
            .map(|((estimator, found), column)| (estimator, &found.noise, &column[..]))
            .collect();
        let positions = (!is_finite).then(|| line.points.iter().map(|point| point[0]).collect());
        Ok(Attachment::Ready(densities::chart(
            self.title.clone(),
            extent.len(),
            is_integer(&self.results),
            positions,
            &line.columns[0],
            &noises,
        )))
    }

    pub fn csv(&self) -> Result<Attachment<String>> {
        let Some((_, Design { problem, .. })) = self.results.first() else { return Ok(Attachment::Absent(NO_NOISE)) };
        let extent = problem.noise_design().data_extent()?;
        if self.is_listed() {
            return Ok(Attachment::Ready(self.nodes()?.csv(&self.results)));
        }
        let (mut grid, reach) = Grid::slice(&self.results, &extent)?;
        if extent.len() == 2 {
            let [across, up] = [0, 1].map(|axis| span(&self.results, &extent, axis, reach, PLANE_POINTS));
            grid =
                Grid::new(&self.results, across.iter().flat_map(|&x| up.iter().map(move |&y| vec![x, y])).collect())?;
        }
        Ok(Attachment::Ready(grid.csv(&self.results)))
    }

    /// Whether the points are those of the space's own rule.
    fn is_listed(&self) -> bool {
        space(&self.results).is_some_and(|space| space.ends().is_none())
    }

    fn nodes(&self) -> Result<Grid> {
        let space = space(&self.results);
        let Some(rule) = space.as_ref().and_then(|space| space.rule(1).or_else(|| space.rule(0))) else {
            refuse!([Flag::Plot, Flag::Grid] "list every state, and so stop at {}", space.map_or(String::new(), |space| space.largest_integrated()); "leave them out");
        };
        let (points, dim) = (rule.points(), rule.batch(0).0.rows());
        Grid::new(
            &self.results,
            (0..rule.size()).map(|row| (0..dim).map(|axis| coordinate(&points, row, axis)).collect()).collect(),
        )
    }
}

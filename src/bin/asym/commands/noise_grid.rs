//! The data density and the best noise on a grid, for `noise-opt --plot` and `--grid`.

use super::noise_opt::Found;
use crate::args::{Estimator, Setup};
use crate::failure::{Outcome, warn};
use crate::output::entry::Entry;
use crate::output::{csv, file};
use crate::plot::densities;
use std::path::Path;

const LINE_POINTS: usize = 1201;
const PLANE_POINTS: usize = 201;

type Results<'a> = [(&'a Estimator, Found)];

/// The data density, then each noise density, at some points.
struct Grid {
    points: Vec<Vec<f64>>,
    columns: Vec<Vec<f64>>,
}

impl Grid {
    fn new(results: &Results, points: Vec<Vec<f64>>) -> Outcome<Self> {
        let mut columns = Vec::new();
        for (estimator, found) in results {
            let pairs = found.problem.log_densities(&estimator.nonlinearity, found.gamma, &points)?;
            if columns.is_empty() {
                columns.push(pairs.iter().map(|pair| pair.0.exp()).collect());
            }
            columns.push(pairs.iter().map(|pair| pair.1.exp()).collect());
        }
        Ok(Self { points, columns })
    }

    /// The line through the data's centre along the first axis, and its half-width in the data's scale.
    fn slice(results: &Results, extent: &[(f64, f64)]) -> Outcome<(Self, f64)> {
        let mut reach = 4.0;
        loop {
            let on_line = |x: f64| [x].into_iter().chain(extent[1..].iter().map(|axis| axis.0)).collect();
            let grid = Self::new(results, span(extent[0], reach, LINE_POINTS).map(on_line).collect())?;
            let fades = |column: &Vec<f64>| {
                column[0].max(column[LINE_POINTS - 1]) < 3e-4 * column.iter().copied().fold(0.0, f64::max)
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
        let noises =
            results.iter().map(
                |(estimator, _)| if results.len() == 1 { "noise".into() } else { format!("noise_{}", estimator.name) },
            );
        let names: Vec<String> = axes.chain(["data".into()]).chain(noises).collect();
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

fn span((centre, scale): (f64, f64), reach: f64, count: usize) -> impl Iterator<Item = f64> + Clone {
    (0..count).map(move |index| centre + scale * reach * (2.0 * index as f64 / (count - 1) as f64 - 1.0))
}

pub fn write(
    setup: &Setup,
    gamma: Option<f64>,
    results: &Results,
    plot: Option<&Path>,
    export: Option<&Path>,
) -> Outcome {
    let Some(first_file) = plot.or(export) else { return Ok(()) };
    if results.is_empty() {
        warn(&format!("there is no best noise, so {} is not written", first_file.display()));
        return Ok(());
    }
    let (extent, binary) = (setup.problem.data_extent()?, setup.subject.is_binary());
    let dim = extent.len();
    let (line, reach) = if binary {
        let state = |code: usize| (0..dim).map(|unit| if code >> unit & 1 == 1 { 1.0 } else { -1.0 }).collect();
        (Grid::new(results, (0..1 << dim).map(state).collect())?, 0.0)
    } else {
        Grid::slice(results, &extent)?
    };
    if let Some(path) = export {
        let plane = || {
            span(extent[0], reach, PLANE_POINTS)
                .flat_map(|x| span(extent[1], reach, PLANE_POINTS).map(move |y| vec![x, y]))
                .collect()
        };
        let content = if dim == 2 && !binary { Grid::new(results, plane())?.csv(results) } else { line.csv(results) };
        file::write(path, content.as_bytes())?;
    }
    let Some(path) = plot else { return Ok(()) };
    let noises: Vec<_> = results
        .iter()
        .zip(&line.columns[1..])
        .map(|((estimator, found), column)| (*estimator, &found.noise, &column[..]))
        .collect();
    let positions = (!binary).then(|| line.points.iter().map(|point| point[0]).collect());
    densities::chart(setup.summary_without(gamma, &["noise"]), dim, positions, &line.columns[0], &noises).save(path)
}

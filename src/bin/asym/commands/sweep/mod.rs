//! `asym sweep`: predictions over a grid, streamed in a fixed order.

mod grid;
mod problems;
mod rows;

use crate::args::{Estimator, ProblemArgs, values};
use crate::failure::{Failure, Outcome, usage, warn};
use crate::output::progress;
use crate::plot::landscape::{self, Cell, Span};
use asym::{Error, Nonlinearity};
use grid::{Shard, Vary, indices};
use problems::Problems;
use rayon::prelude::*;
use rows::Rows;
use serde_json::json;
use std::io::{self, Write};
use std::path::PathBuf;
use std::time::{Duration, Instant};

const MOST_POINTS: usize = 1_000_000_000_000;
const MOST_AXES: usize = 8;
const MOST_PLOTTED: usize = 250_000;
/// Points are computed a block at a time. Blocks grow until one takes this long or is this large.
const BLOCK_TIME: Duration = Duration::from_millis(200);
const LARGEST_BLOCK: usize = 8192;

#[derive(clap::Args)]
pub struct Sweep {
    /// A value to vary: alpha, dim, theta, gamma, noise.KEY or a formula's parameter. Repeat it for a
    /// grid; the last one moves fastest
    #[arg(long, value_name = "NAME=FROM:TO:COUNT[:log]", required = true, value_parser = Vary::parse)]
    vary: Vec<Vary>,
    /// Compute slice K of N, counted from 1. As text or CSV, the slices concatenate to the whole
    #[arg(long, value_name = "K/N", allow_hyphen_values = true, value_parser = Shard::parse, conflicts_with = "plot")]
    shard: Option<Shard>,
    /// Also give the mean squared error with this many data points
    #[arg(long, value_name = "N", allow_hyphen_values = true, value_parser = values::sample_size)]
    n_data: Option<usize>,
    /// Draw lines for one varied value or a heat map for two, as SVG or PNG
    #[arg(long, value_name = "FILE", value_parser = values::plot_file)]
    plot: Option<PathBuf>,
    #[command(flatten)]
    problem: ProblemArgs,
}

/// The rows of one point, or of several in a row.
#[derive(Default)]
struct Point {
    text: String,
    cells: Vec<Cell>,
    warning: Option<String>,
}

impl Point {
    fn join(mut self, next: Self) -> Self {
        self.text += &next.text;
        self.cells.extend(next.cells);
        Self { warning: self.warning.or(next.warning), ..self }
    }
}

impl Sweep {
    pub fn run(mut self) -> Outcome {
        self.problem.noise = self.problem.noise.take().or_else(|| self.implied_noise());
        let setup = self.problem.setup()?;
        let total = self.point_count()?;
        let problems = Problems::new(&setup, &self.vary);
        let estimators = self.checked_estimators(setup.named_estimators()?, &problems)?;
        let rows = Rows { format: self.problem.format, axes: &self.vary, estimators: &estimators, n_data: self.n_data };
        if let Some(axis) = self.vary.iter().find(|axis| rows.fixed_keys().contains(&axis.name)) {
            usage!("'{}' names a column of the output; give the parameter another name", axis.name);
        }
        let (shard, varies_gamma) =
            (self.shard.unwrap_or(Shard::WHOLE), self.vary.iter().any(|axis| axis.name == "gamma"));
        let gamma = (!varies_gamma).then_some(setup.gamma);
        let own = json!({
            "vary": self.vary.iter().map(|axis| &axis.text).collect::<Vec<_>>(),
            "shard": self.shard.map(|shard| format!("{}/{}", shard.number, shard.count)),
            "n_data": self.n_data,
        });
        let names: Vec<&str> = self.vary.iter().map(|axis| axis.name.as_str()).collect();
        let summary = setup.summary_without(gamma, &names);

        let mut out = io::BufWriter::with_capacity(1 << 16, io::stdout());
        out.write_all(
            rows.header(setup.describe("sweep", &estimators, gamma, own), &summary, shard.number == 1).as_bytes(),
        )?;
        let cells = self.stream(&problems, &rows, shard.points(total), &mut out)?;
        out.write_all(rows.footer().as_bytes())?;
        out.flush()?;

        let Some(file) = &self.plot else { return Ok(()) };
        let span = |axis: &Vary| Span {
            name: axis.name.clone(),
            log: axis.log,
            values: (0..axis.count).map(|index| axis.value(index)).collect(),
        };
        let spans: Vec<Span> = self.vary.iter().filter(|axis| axis.count > 1).map(span).collect();
        landscape::chart(summary, &spans, &estimators, &cells).save(file)
    }

    /// Varying a key that only one noise has names that noise.
    fn implied_noise(&self) -> Option<String> {
        let keys: Vec<&str> = self.vary.iter().filter_map(|axis| axis.name.strip_prefix("noise.")).collect();
        let family = if keys.contains(&"shape") { "gengauss" } else { "model" };
        keys.iter().any(|key| !["scale", "mean", "sd"].contains(key)).then(|| family.into())
    }

    fn point_count(&self) -> Outcome<usize> {
        if let Some(index) =
            (0..self.vary.len()).find(|&i| self.vary[..i].iter().any(|axis| axis.name == self.vary[i].name))
        {
            usage!("{} is varied twice; vary it once", self.vary[index].name);
        }
        let total = self.vary.iter().try_fold(1_usize, |total, axis| total.checked_mul(axis.count));
        let Some(total) = total.filter(|&total| total <= MOST_POINTS && self.vary.len() <= MOST_AXES) else {
            usage!("the grid is too large; vary at most {MOST_AXES} values over at most {MOST_POINTS} points");
        };
        let moving = self.vary.iter().filter(|axis| axis.count > 1).count();
        if self.plot.is_some() && (!(1..=2).contains(&moving) || total > MOST_PLOTTED) {
            usage!(
                "--plot needs one or two varied values and at most {MOST_PLOTTED} points, not {moving} and {total}; vary fewer, or draw the CSV yourself"
            );
        }
        Ok(total)
    }

    /// The named estimators, or the six that suit the noise, once every corner of the grid is valid.
    fn checked_estimators(&self, named: Vec<Estimator>, problems: &Problems) -> Outcome<Vec<Estimator>> {
        let corner = |code: usize| {
            problems.at(&self
                .vary
                .iter()
                .enumerate()
                .map(|(k, axis)| (code >> k & 1) * (axis.count - 1))
                .collect::<Vec<_>>())
        };
        let corners = (0..1 << self.vary.len()).map(corner).collect::<Outcome<Vec<_>>>()?;
        let check = |estimator: &Estimator| {
            corners.iter().try_for_each(|(problem, gamma)| problem.check(&estimator.nonlinearity, *gamma))
        };
        let mut estimators = named;
        if estimators.is_empty() {
            estimators = Nonlinearity::NAMED.map(Estimator::from).into();
            check(&estimators[0])?;
            estimators.retain(|estimator| check(estimator).is_ok());
        }
        estimators.iter().try_for_each(check)?;
        // A fault at every corner lies in the flags. One at some points, such as a density that does not
        // integrate there, is a row.
        let mut faults = corners.iter().map(|(problem, gamma)| {
            problem.predict(&estimators[0].nonlinearity, *gamma).err().filter(|error| matches!(error, Error::Input(_)))
        });
        match faults.try_fold(None, |first, fault| fault.map(|fault| first.or(Some(fault)))) {
            Some(Some(fault)) => Err(fault.into()),
            _ => Ok(estimators),
        }
    }

    /// Writes the rows, and returns what a plot needs of them if there is to be one.
    fn stream(
        &self,
        problems: &Problems,
        rows: &Rows,
        points: std::ops::Range<usize>,
        out: &mut (impl Write + Send),
    ) -> Outcome<Vec<Cell>> {
        let bar = progress::bar(points.len(), "points");
        let compute = |point: usize| {
            let indices = indices(&self.vary, point);
            let values: Vec<f64> = self.vary.iter().zip(&indices).map(|(axis, &index)| axis.value(index)).collect();
            let here = problems.at(&indices);
            let mut computed = Point::default();
            for (index, estimator) in rows.estimators.iter().enumerate() {
                let result = match &here {
                    Ok((problem, gamma)) => problem.predict(&estimator.nonlinearity, *gamma),
                    Err(Failure::Usage(message) | Failure::Work(message)) => Err(Error::Input(message.clone())),
                    Err(Failure::ClosedPipe) => Err(Error::Input(String::new())),
                };
                computed.text += &rows.row(&values, &estimator.name, &result, point == points.start && index == 0);
                computed.cells.extend(self.plot.is_some().then(|| Cell::from(&result)));
                computed.warning = computed.warning.or(result.ok().and_then(|found| found.warnings.into_iter().next()));
            }
            computed
        };
        let (mut cells, mut warned) = (Vec::new(), false);
        let mut write = |computed: Vec<Point>| {
            for point in computed {
                out.write_all(point.text.as_bytes())?;
                cells.extend(point.cells);
                if let Some(warning) = point.warning.filter(|_| !std::mem::replace(&mut warned, true)) {
                    warn(&format!("some rows carry warnings, which JSON and CSV list; the first: {warning}"));
                }
            }
            out.flush()
        };
        let (mut next, mut block, mut pending) = (points.start, rayon::current_num_threads(), Vec::new());
        while next < points.end {
            let (began, end) = (Instant::now(), points.end.min(next + block));
            // One block is written while the next is computed. Rows are joined on the thread that made them.
            let (written, computed) = rayon::join(
                || bar.suspend(|| write(pending)),
                || {
                    (next..end)
                        .into_par_iter()
                        .with_max_len(256)
                        .map(compute)
                        .fold(Point::default, Point::join)
                        .collect()
                },
            );
            written?;
            bar.inc((end - next) as u64);
            block = if began.elapsed() < BLOCK_TIME { LARGEST_BLOCK.min(2 * block) } else { block };
            (next, pending) = (end, computed);
        }
        bar.suspend(|| write(pending))?;
        Ok(cells)
    }
}

//! `asym sweep`: predictions over a grid, streamed in a fixed order.

mod grid;
mod problems;
mod rows;

pub use grid::{Shard, Vary};

use crate::error::{Error, Refusal, Result, refuse};
use crate::estimator::Estimator;
use crate::interrupt::Interrupt;
use crate::limits;
use crate::message::{Flag, Message, leave_out};
use crate::nonlinearity::Nonlinearity;
use crate::report::chart::Chart;
use crate::report::chart::landscape::{self, Cell, Span};
use crate::report::render::entry::Entry;
use crate::report::setup::{Named, Setup, Task};
use crate::report::{Attachment, Format, Observer, Question, Report};
use grid::indices;
use problems::Problems;
use rayon::prelude::*;
use rows::Rows;
use serde_json::json;
use std::cmp::Ordering;
use std::ops::Range;
use std::time::{Duration, Instant};

const MOST_POINTS: usize = 1_000_000_000_000;
const MOST_AXES: usize = 8;
const MOST_KEPT: usize = 1_000_000;
const MOST_PLOTTED: usize = 250_000;
/// Points are computed a block at a time. Blocks grow until one takes this long or is this large.
const BLOCK_TIME: Duration = Duration::from_millis(200);
const LARGEST_BLOCK: usize = 8192;

/// `asym sweep`: how does the error move over a grid of settings?
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Sweep {
    /// The values to vary. The last moves fastest.
    pub vary: Vec<Vary>,
    /// The slice of the grid to compute.
    pub shard: Option<Shard>,
    /// Also give the mean squared error with this many data points.
    pub n_data: Option<usize>,
    /// Whether to keep what a chart needs.
    pub plot: bool,
}

/// The rows of one point, or of several in a row.
#[derive(Default)]
struct Point {
    text: String,
    cells: Vec<Cell>,
    entries: Vec<Entry>,
    warning: Option<Message>,
}

impl Point {
    fn join(mut self, next: Self) -> Self {
        self.text += &next.text;
        self.cells.extend(next.cells);
        self.entries.extend(next.entries);
        Self { warning: self.warning.or(next.warning), ..self }
    }
}

impl Sweep {
    /// Hands the output to `write` as it is computed, and returns the chart if one was asked for.
    pub fn run<E: From<Error>>(
        &self,
        question: &Question,
        format: Format,
        observer: &dyn Observer,
        write: impl FnMut(&str) -> Result<(), E>,
    ) -> Result<Option<Chart>, E> {
        let (sweep, setup) = self.prepared(question, observer).map_err(|error| error.worded(observer.wording()))?;
        let report = sweep.run_on(&setup, (format, false), observer, write)?;
        Ok(match self.plot.then(|| report.chart()).transpose()? {
            Some(Attachment::Ready(chart)) => Some(chart),
            _ => None,
        })
    }

    /// The whole sweep as one report, if it has at most a million points.
    pub fn report(&self, question: &Question, observer: &dyn Observer) -> Result<Report, Error> {
        self.answer(question, observer).map_err(|error| error.worded(observer.wording()))
    }

    fn answer(&self, question: &Question, observer: &dyn Observer) -> Result<Report> {
        let ((sweep, setup), mut text) = (self.prepared(question, observer)?, String::new());
        if self.shard.unwrap_or(Shard::WHOLE).points(sweep.point_count()?).len() > MOST_KEPT {
            refuse!("the grid has more than {MOST_KEPT} points, which are too many to hold"; Flag::Shard.given("take a part with"));
        }
        let keep = |piece: &str| {
            text += piece;
            Ok::<_, Error>(())
        };
        let report = sweep.run_on(&setup, (Format::Text, true), observer, keep)?;
        Ok(Report { text, ..report })
    }

    fn prepared(&self, question: &Question, observer: &dyn Observer) -> Result<(Self, Setup)> {
        limits::check_sample_size("n_data", self.n_data)?;
        let noise = question.noise.clone().or_else(|| self.implied_noise());
        let varied = Vec::from_iter(self.vary.iter().map(|axis| axis.name.as_str()));
        let setup = Setup::new(&Question { noise, ..question.clone() }, Task::Sweep(&varied), observer)?;
        let vary = self.vary.iter().map(|axis| Self::axis_of(&setup, axis)).collect::<Result<_>>()?;
        Ok((Self { vary, ..*self }, setup))
    }

    fn axis_of(setup: &Setup, axis: &Vary) -> Result<Vary> {
        if axis.name == "gamma" && setup.subject.settings().contains(&"gamma") {
            refuse!(
                "gamma is both the ratio of the samples and a parameter of the formula";
                "give the parameter another name"
            );
        }
        let mut axis = axis.clone();
        axis.whole = setup.subject.is_whole(&axis.name);
        Ok(axis)
    }

    /// The report has no text, and results only if it `keeps` them.
    fn run_on<E: From<Error>>(
        &self,
        setup: &Setup,
        (format, keeps): (Format, bool),
        observer: &dyn Observer,
        mut write: impl FnMut(&str) -> Result<(), E>,
    ) -> Result<Report, E> {
        let worded = |error: Refusal| error.worded(setup.wording);
        let total = self.point_count().map_err(worded)?;
        let problems = Problems::new(setup, &self.vary);
        let estimators =
            setup.named_estimators().and_then(|named| self.checked_estimators(named, &problems)).map_err(worded)?;
        let rows = Rows {
            format,
            setup,
            axes: &self.vary,
            estimators: &estimators,
            n_data: self.n_data,
            trailing: setup.table_values(),
            keeps,
        };
        rows.check_names().map_err(worded)?;
        let (shard, varies_gamma) =
            (self.shard.unwrap_or(Shard::WHOLE), self.vary.iter().any(|axis| axis.name == "gamma"));
        let gamma = (!varies_gamma).then_some(setup.gamma);
        let settings = json!({
            "vary": self.vary.iter().map(|axis| &axis.text).collect::<Vec<_>>(),
            "shard": self.shard.map(|shard| format!("{}/{}", shard.number, shard.count)),
            "n_data": self.n_data,
        });
        let names: Vec<&str> = self.vary.iter().map(|axis| axis.name.as_str()).collect();
        let summary = setup.summary_without(gamma, &names);

        let mut report = Report::new(setup.describe("sweep", &estimators, gamma, settings), &summary, setup.wording);
        write(&rows.header(report.problem.clone(), &summary, shard.number == 1))?;
        let Point { cells, entries, .. } = self.stream(&problems, &rows, shard.points(total), observer, &mut write)?;
        write(rows.footer())?;
        report.entries = entries;
        if cells.is_empty() || self.check_plot(total).is_err() {
            report.chart =
                Box::new(|| Ok(Attachment::Absent("a chart needs a whole grid of one or two varied values")));
            return Ok(report);
        }
        // Listed values come in any order.
        let place = |point: usize| {
            Vec::from_iter(self.vary.iter().zip(indices(&self.vary, point)).map(|(axis, index)| axis.value(index)))
        };
        let mut points: Vec<_> = (0..total).map(place).zip(cells.chunks(estimators.len())).collect();
        points.sort_by(|a, b| a.0.partial_cmp(&b.0).unwrap_or(Ordering::Equal));
        let cells: Vec<Cell> = points.into_iter().flat_map(|(_, cells)| cells).cloned().collect();
        let span = |axis: &Vary| {
            let mut values: Vec<f64> = (0..axis.count).map(|index| axis.value(index)).collect();
            values.sort_by(f64::total_cmp);
            Span { name: axis.name.clone(), log: axis.log, values }
        };
        let spans: Vec<Span> = self.vary.iter().filter(|axis| axis.count > 1).map(span).collect();
        let loss = setup.loss().clone();
        report.chart = Box::new(move || {
            Ok(Attachment::Ready(landscape::chart(summary.clone(), &loss, &spans, &estimators, &cells)))
        });
        Ok(report)
    }

    /// Varying a key that only one noise has names that noise.
    fn implied_noise(&self) -> Option<String> {
        let keys: Vec<&str> = self.vary.iter().filter_map(|axis| axis.name.strip_prefix("noise.")).collect();
        let family = if keys.contains(&"shape") { "gengauss" } else { "model" };
        keys.iter().any(|key| !["scale", "mean", "sd"].contains(key)).then(|| family.into())
    }

    fn point_count(&self) -> Result<usize> {
        if let Some(index) =
            (0..self.vary.len()).find(|&i| self.vary[..i].iter().any(|axis| axis.name == self.vary[i].name))
        {
            refuse!("{} is varied twice", self.vary[index].name; "vary it once");
        }
        let total = self.vary.iter().try_fold(1_usize, |total, axis| total.checked_mul(axis.count));
        let Some(total) = total.filter(|&total| total <= MOST_POINTS && self.vary.len() <= MOST_AXES) else {
            refuse!(
                "the grid is too large"; format!("vary at most {MOST_AXES} values over at most {MOST_POINTS} points")
            );
        };
        self.plot.then(|| self.check_plot(total)).transpose()?;
        Ok(total)
    }

    fn check_plot(&self, total: usize) -> Result<()> {
        if self.shard.is_some() {
            refuse!("a chart needs the whole grid"; leave_out(&[Flag::Shard]), leave_out(&[Flag::Plot]));
        }
        let moving = self.vary.iter().filter(|axis| axis.count > 1).count();
        if !(1..=2).contains(&moving) || total > MOST_PLOTTED {
            refuse!(
                [Flag::Plot] "needs one or two varied values and at most {MOST_PLOTTED} points, not {moving} and {total}";
                "vary fewer, or draw the CSV yourself"
            );
        }
        Ok(())
    }

    /// The named estimators, or the six that suit the noise, once every corner of the grid is valid.
    fn checked_estimators(&self, named: Vec<Named<Estimator>>, problems: &Problems) -> Result<Vec<Named<Estimator>>> {
        let corner = |code: usize| {
            let end = |(k, axis): (usize, &Vary)| axis.ends()[code >> k & 1];
            problems.at(&self.vary.iter().enumerate().map(end).collect::<Vec<_>>())
        };
        let corners = (0..1 << self.vary.len()).map(corner).collect::<Result<Vec<_>>>()?;
        let check = |estimator: &Named<Estimator>| {
            corners.iter().try_for_each(|(problem, gamma)| problem.check_by(&estimator.value, *gamma))
        };
        let mut estimators = named;
        if estimators.is_empty() {
            estimators = Nonlinearity::NAMED.map(Estimator::from).map(Named::from).into();
            check(&estimators[0])?;
            estimators.retain(|estimator| check(estimator).is_ok());
        }
        estimators.iter().try_for_each(check)?;
        // A fault at every corner lies in the flags. One at some points, such as a density that does not
        // integrate there, is a row.
        let mut faults = corners.iter().map(|(problem, gamma)| {
            problem.predict_by(&estimators[0].value, *gamma).err().filter(|error| matches!(error, Refusal::Input(_)))
        });
        match faults.try_fold(None, |first, fault| fault.map(|fault| first.or(Some(fault)))) {
            Some(Some(fault)) => Err(fault),
            _ => Ok(estimators),
        }
    }

    /// Writes the rows, and returns what a plot or a report needs of them.
    fn stream<E>(
        &self,
        problems: &Problems,
        rows: &Rows,
        points: Range<usize>,
        observer: &dyn Observer,
        write: &mut impl FnMut(&str) -> Result<(), E>,
    ) -> Result<Point, E> {
        observer.begin(points.len(), "points");
        let (mut kept, mut warned) = (Point::default(), rows.keeps);
        let (mut next, mut block) = (points.start, rayon::current_num_threads());
        while next < points.end {
            let (began, end) = (Instant::now(), points.end.min(next + block));
            let compute = |point: usize| self.compute(problems, rows, point, point == points.start);
            // Rows are joined on the thread that made them.
            let runs = (next..end).into_par_iter().with_max_len(256).map(compute).fold(Point::default, Point::join);
            for run in runs.collect::<Vec<_>>() {
                write(&run.text)?;
                kept.cells.extend(run.cells);
                kept.entries.extend(run.entries);
                if let Some(warning) = run.warning.filter(|_| !std::mem::replace(&mut warned, true)) {
                    observer.tell(&warning.within("some rows carry warnings, which JSON and CSV list; the first"));
                }
            }
            observer.advance(end - next);
            block = if began.elapsed() < BLOCK_TIME { LARGEST_BLOCK.min(2 * block) } else { block };
            next = end;
        }
        Ok(kept)
    }

    fn compute(&self, problems: &Problems, rows: &Rows, point: usize, first: bool) -> Point {
        Interrupt::check();
        let indices = indices(&self.vary, point);
        let values: Vec<f64> = self.vary.iter().zip(&indices).map(|(axis, &index)| axis.value(index)).collect();
        let here = problems.at(&indices);
        let mut computed = Point::default();
        for (index, estimator) in rows.estimators.iter().enumerate() {
            let result = match &here {
                Ok((problem, gamma)) => problem.predict_by(&estimator.value, *gamma),
                Err(error) => Err(error.clone()),
            };
            computed.text += &rows.row(&values, &estimator.name, &result, first && index == 0);
            computed.cells.extend((self.plot || rows.keeps).then(|| Cell::from(&result)));
            computed.entries.extend(rows.keeps.then(|| rows.entry(&values, &estimator.name, &result)));
            computed.warning = computed.warning.or(result.ok().and_then(|found| found.messages.into_iter().next()));
        }
        computed
    }
}

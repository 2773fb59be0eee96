//! A command with its flags as the library takes them, and how the terminal runs it.

use super::failure::{Failure, Outcome};
use super::file;
use super::terminal::Terminal;
use asym::report::{
    Attachment, Compare, Figures, Fit, FitG2, Format, GammaOpt, Ladder, Mbar, Mse, NoiseOpt, Observer, Question,
    Report, Sweep, Verify,
};
use std::path::{Path, PathBuf};

pub enum Task {
    Mse(Mse),
    Compare(Compare),
    GammaOpt(GammaOpt),
    FitG2(FitG2),
    NoiseOpt(NoiseOpt),
    Fit(Fit),
    Verify(Verify),
    Sweep(Sweep),
    Ladder(Ladder),
    Mbar(Mbar),
    /// With the folder to write to.
    Figures(Figures, PathBuf),
}

pub struct Job {
    pub task: Task,
    pub question: Question,
    pub format: Format,
    pub threads: Option<usize>,
    pub plot: Option<PathBuf>,
    pub grid: Option<PathBuf>,
}

impl Job {
    pub fn new(task: Task) -> Self {
        Self { task, question: Question::default(), format: Format::Text, threads: None, plot: None, grid: None }
    }

    /// Does the work and writes the files, all but the report. `print` gets that as soon as it is known.
    /// The figures have no report.
    pub fn answer(self, observer: &dyn Observer, print: impl FnOnce(&Report) -> Outcome) -> Outcome<Option<Report>> {
        self.check_outputs()?;
        let question = &self.question;
        let report = match self.task {
            Task::Mse(command) => command.run(question, observer),
            Task::Compare(command) => command.run(question, observer),
            Task::GammaOpt(command) => command.run(question, observer),
            Task::FitG2(command) => command.run(question, observer),
            Task::NoiseOpt(command) => command.run(question, observer),
            Task::Fit(command) => command.run(question, observer),
            Task::Verify(command) => command.run(question, observer),
            Task::Sweep(command) => command.report(question, observer),
            Task::Ladder(command) => command.run(question, observer),
            Task::Mbar(command) => command.run(&question.model, observer),
            Task::Figures(command, folder) => return write_figures(&command, &folder, observer).map(|()| None),
        }?;
        report.warnings().iter().for_each(|warning| observer.warn(warning));
        print(&report)?;
        let absent =
            |reason: &str, path: &Path| observer.warn(&format!("{reason}, so {} is not written", path.display()));
        if let Some(path) = &self.grid {
            match report.grid()? {
                Attachment::Ready(grid) => file::write(path, grid.as_bytes())?,
                Attachment::Absent(reason) => absent(reason, path),
            }
        }
        if let Some(path) = &self.plot {
            match report.chart()? {
                Attachment::Ready(chart) => file::write_chart(path, &chart)?,
                Attachment::Absent(reason) => absent(reason, path),
            }
        }
        Ok(Some(report))
    }

    fn check_outputs(&self) -> Outcome {
        file::check_outputs(self.grid.iter().chain(&self.plot), &self.question.input_files())
    }

    pub fn run(self) -> Outcome {
        start_threads(self.threads)?;
        let (terminal, format) = (Terminal::new(), self.format);
        // A sweep can be too long to hold, so it is printed as it goes.
        if let Task::Sweep(command) = &self.task {
            self.check_outputs()?;
            let chart = command.run(&self.question, format, &terminal, |text| terminal.print(text))?;
            return self.plot.zip(chart).map_or(Ok(()), |(path, chart)| file::write_chart(&path, &chart));
        }
        let folder = if let Task::Figures(_, folder) = &self.task { folder.clone() } else { PathBuf::new() };
        match self.answer(&terminal, |report| terminal.print(&report.render(format)))? {
            Some(report) => report.failure().map_or(Ok(()), |message| Err(Failure::Work(message.into()))),
            None => terminal.print(
                &[1, 2, 3].map(|k| format!("{}\n", figure_path(&folder, k, "{svg,png,csv}").display())).concat(),
            ),
        }
    }
}

fn start_threads(threads: Option<usize>) -> Outcome {
    let Some(threads) = threads else { return Ok(()) };
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads);
    // One thread needs no hand-over.
    let pool = if threads == 1 { pool.use_current_thread() } else { pool };
    pool.build_global().map_err(|cause| Failure::Work(format!("cannot start {threads} threads: {cause}")))
}

fn figure_path(folder: &Path, number: usize, extension: &str) -> PathBuf {
    folder.join(format!("figure{number}.{extension}"))
}

fn write_figures(command: &Figures, folder: &Path, observer: &dyn Observer) -> Outcome {
    std::fs::create_dir_all(folder)
        .map_err(|cause| Failure::Work(format!("cannot create the folder '{}': {cause}", folder.display())))?;
    let paths = [1, 2, 3].map(|number| ["svg", "png", "csv"].map(|extension| figure_path(folder, number, extension)));
    file::check_outputs(paths.as_flattened(), &[])?;
    for (figure, [svg, png, csv]) in command.run(observer)?.iter().zip(&paths) {
        file::write_chart(svg, &figure.chart)?;
        file::write_chart(png, &figure.chart)?;
        file::write(csv, figure.csv.as_bytes())?;
    }
    Ok(())
}

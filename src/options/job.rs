//! A command with its options filled in, and how it is answered.

use super::failure::{Failure, Outcome};
use super::{Command, Given, Spec, file};
use crate::message::{Action, Wording};
use crate::report::{
    Attachment, Compare, Figures, Fit, FitG2, Format, GammaOpt, Inferences, Ladder, Mbar, Mse, NoiseOpt, Observer,
    Question, Report, Sample, Select, Sweep, Verify,
};
use crate::sample::observations::Observations;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// The characters of a refused value that are shown.
const SHOWN: usize = 60;

/// Only the settings of its own command matter.
pub struct Job {
    pub command: &'static Command,
    pub question: Question,
    pub format: Format,
    pub threads: Option<usize>,
    pub plot: Option<PathBuf>,
    pub grid: Option<PathBuf>,
    pub save: Option<PathBuf>,
    pub inferences: Inferences,
    pub select: Select,
    pub folder: PathBuf,
    pub mse: Mse,
    pub compare: Compare,
    pub gamma_opt: GammaOpt,
    pub fit_g2: FitG2,
    pub noise_opt: NoiseOpt,
    pub fit: Fit,
    pub verify: Verify,
    pub sweep: Sweep,
    pub ladder: Ladder,
    pub mbar: Mbar,
    pub sample: Sample,
    pub figures: Figures,
}

impl Job {
    /// Checks each value, and that the options go together.
    pub fn new(command: &'static Command, options: Vec<(&Spec, Given)>, wording: &dyn Wording) -> Outcome<Self> {
        let mut job = Self {
            command,
            question: Question::default(),
            format: Format::Text,
            threads: None,
            plot: None,
            grid: None,
            save: None,
            inferences: Inferences::default(),
            select: Select::default(),
            folder: "figures".into(),
            mse: Mse::default(),
            compare: Compare::default(),
            gamma_opt: GammaOpt::default(),
            fit_g2: FitG2::default(),
            noise_opt: NoiseOpt::default(),
            fit: Fit::default(),
            verify: Verify::default(),
            sweep: Sweep::default(),
            ladder: Ladder::default(),
            mbar: Mbar::default(),
            sample: Sample::default(),
            figures: Figures::default(),
        };
        let flags = Vec::from_iter(options.iter().map(|(spec, _)| spec.flag));
        if let Some(spec) = command.specs().find(|spec| spec.is_required && !flags.contains(&spec.flag)) {
            return Err(Failure::Usage(format!("{} is required; give it", wording.flag(spec.flag))));
        }
        for (spec, given) in options {
            if let Some(&other) = spec.excludes.iter().find(|other| flags.contains(other)) {
                let [flag, other] = [spec.flag, other].map(|flag| wording.flag(flag));
                return Err(Failure::Usage(format!("{flag} cannot be used with {other}; give one of them")));
            }
            let shown: String = given.to_string().chars().take(SHOWN).collect();
            (spec.set)(&mut job, given).map_err(|remedy| {
                let setting = wording.action(&Action::Set(spec.flag, Some(shown.escape_debug().to_string())));
                Failure::Usage(format!("invalid value in {}: {remedy}", setting.unwrap_or_default()))
            })?;
        }
        Ok(job)
    }

    /// Reads any observations now, for a front end whose model takes its shape from them.
    pub fn observations(&mut self, observer: &dyn Observer) -> Outcome<Option<&Observations>> {
        let options = &mut self.question.model;
        let read = options.observations(&|message| observer.tell(&message));
        options.read_observations = read.map_err(|error| error.worded(observer.wording()))?;
        Ok(options.read_observations.as_deref())
    }

    /// Reads any design, for a front end whose model takes its shape from that.
    pub fn design(&self, wording: &dyn Wording) -> Outcome<Option<Arc<Observations>>> {
        Ok(self.question.model.design_rows(&|_| {}).map_err(|error| error.worded(wording))?)
    }

    /// The number of variables of the model that the options state, if they state one.
    pub fn dim(&self) -> Option<usize> {
        self.question.dim()
    }

    /// Does the work and writes the files, all but the report. `print` gets that as soon as it is known.
    /// The figures have no report.
    pub fn answer(
        mut self,
        observer: &dyn Observer,
        print: impl FnOnce(&Report) -> Outcome,
    ) -> Outcome<Option<Report>> {
        self.check_outputs()?;
        let Some(report) = (self.command.answer)(&mut self, observer)? else { return Ok(None) };
        report.warnings().iter().for_each(|warning| observer.warn(warning));
        print(&report)?;
        let absent =
            |reason: &str, path: &Path| observer.warn(&format!("{reason}, so {} is not written", path.display()));
        if let Some(path) = &self.save {
            match report.fitted_model(0) {
                Some(fitted) => file::write(path, fitted.to_json()?.as_bytes())?,
                None => absent("there is no estimate", path),
            }
        }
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

    /// A sweep can be too long to hold, so it is printed as it goes.
    pub fn stream_sweep(mut self, observer: &dyn Observer, print: impl FnMut(&str) -> Outcome) -> Outcome {
        self.check_outputs()?;
        self.sweep.plot = self.plot.is_some();
        let chart = self.sweep.run(&self.question, self.format, observer, print)?;
        self.plot.zip(chart).map_or(Ok(()), |(path, chart)| file::write_chart(&path, &chart))
    }

    fn check_outputs(&self) -> Outcome {
        file::check_outputs(self.grid.iter().chain(&self.plot).chain(&self.save), &self.question.input_files())
    }

    pub fn figure_path(&self, number: usize, extension: &str) -> PathBuf {
        self.folder.join(format!("figure{number}.{extension}"))
    }

    pub(super) fn write_figures(&mut self, observer: &dyn Observer) -> Outcome<Option<Report>> {
        std::fs::create_dir_all(&self.folder)
            .map_err(|cause| Failure::Work(format!("cannot create the folder '{}': {cause}", self.folder.display())))?;
        let paths = [1, 2, 3].map(|number| ["svg", "png", "csv"].map(|extension| self.figure_path(number, extension)));
        file::check_outputs(paths.as_flattened(), &[])?;
        self.figures.seed = self.question.seed;
        for (figure, [svg, png, csv]) in self.figures.run(observer)?.iter().zip(&paths) {
            file::write_chart(svg, &figure.chart)?;
            file::write_chart(png, &figure.chart)?;
            file::write(csv, figure.csv.as_bytes())?;
        }
        Ok(None)
    }
}

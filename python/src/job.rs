//! One call of a command.

use crate::arrays::by_rows;
use crate::keywords::given;
use crate::model::CallbackModel;
use crate::noise::CallbackNoise;
use crate::report::Report;
use crate::wording::{Keywords, keyword};
use crate::{score_check, worker};
use asym::options::{self, Command, Given};
use asym::report::CustomModel;
use asym::{Energies, NoiseSize, NoiseSpec, Observations};
use numpy::ndarray::Array2;
use numpy::{IntoPyArray, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use std::sync::Arc;

/// The observations on which a model is tried.
const TRIAL_POINTS: usize = 256;

/// The names of the states, their counts, pymbar's `u_kn`, and any further values of each sample by name.
type States<'py> = (Vec<String>, Vec<usize>, PyReadonlyArray2<'py, f64>, Vec<(String, PyReadonlyArray1<'py, f64>)>);

/// Some observations, whether they code a binary unit from zero, and their number of covariates.
type Trial<'py> = (Bound<'py, PyArray2<f64>>, bool, usize);

fn energies((names, counts, values, columns): States) -> asym::Result<Energies> {
    columns.iter().try_fold(Energies::new(names, &counts, by_rows(&values))?, |energies, (name, values)| {
        match name.as_str() {
            "<time>" => energies.times(by_rows(values)),
            _ => energies.observable(name, by_rows(values)),
        }
    })
}

fn some_rows(observations: &Observations) -> Array2<f64> {
    let (values, step) = (observations.values(), observations.values().nrows().div_ceil(TRIAL_POINTS));
    Array2::from_shape_fn((values.nrows().div_ceil(step), values.ncols()), |(row, k)| values[(row * step, k)])
}

#[pyclass(module = "asym._native")]
pub struct Job {
    /// Away while it is worked on.
    job: Option<options::Job>,
    warnings: Vec<String>,
}

impl Job {
    fn take(&mut self) -> PyResult<options::Job> {
        self.job.take().ok_or_else(|| PyValueError::new_err("this job has run"))
    }
}

#[pymethods]
impl Job {
    #[new]
    fn new(command: &str, keywords: Vec<(String, Bound<'_, PyAny>)>) -> PyResult<Self> {
        let is_marginal = command == "marginal-likelihood";
        let command = Command::named(if is_marginal { "fit" } else { command })
            .ok_or_else(|| PyValueError::new_err("there is no such command"))?;
        let (mut options, mut log_densities, mut sampler_warnings) = (Vec::new(), None, Vec::new());
        for (name, value) in keywords {
            if name == "log_densities" {
                log_densities = Some(value.extract()?);
                continue;
            } else if name == "sampler_warnings" {
                sampler_warnings = value.extract()?;
                continue;
            }
            let spec = command.specs().find(|spec| keyword(spec.flag.name()) == name);
            match (spec.ok_or_else(|| PyTypeError::new_err(format!("unexpected keyword '{name}'")))?, given(&value, 0)?)
            {
                (_, Given::Nothing | Given::Switch(false)) => {}
                option => options.push(option),
            }
        }
        let mut job = options::Job::new(command, options, &Keywords).map_err(worker::exception)?;
        (job.fit.marginal_likelihood, job.question.model.roles.log_densities) = (is_marginal, log_densities);
        job.fit.sampler_warnings = sampler_warnings;
        let (fit, question) = (&mut job.fit, &job.question);
        if !is_marginal && fit.n_noise.is_none() && question.gamma.is_none() && question.model.data.is_some() {
            (fit.n_noise, fit.is_size_implied) = (Some(NoiseSize::Auto), true);
        }
        Ok(Self { job: Some(job), warnings: Vec::new() })
    }

    /// Some rows of any observations as the library has read them.
    fn observations<'py>(&mut self, py: Python<'py>, progress: Bound<'py, PyAny>) -> PyResult<Option<Trial<'py>>> {
        let mut job = self.take()?;
        let ((job, sample), warnings) = worker::run(py, job.threads, &progress, move |observer| {
            let sample = job.observations(observer)?.map(|observations| {
                (some_rows(observations), observations.is_coded_from_zero(), observations.covariates())
            });
            Ok((job, sample))
        })?;
        (self.job, self.warnings) = (Some(job), warnings);
        Ok(sample.map(|(rows, from_zero, covariates)| (rows.into_pyarray(py), from_zero, covariates)))
    }

    /// Some rows of any design.
    fn design<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyArray2<f64>>>> {
        let design =
            self.job.as_ref().map(|job| job.design(&Keywords)).transpose().map_err(worker::exception)?.flatten();
        Ok(design.map(|design| some_rows(&design).into_pyarray(py)))
    }

    /// The number of variables of a model that the library builds.
    fn dim(&self) -> Option<usize> {
        self.job.as_ref()?.dim()
    }

    /// The report, if the command has one, and the warnings.
    fn run(
        &mut self,
        py: Python<'_>,
        states: Option<States<'_>>,
        model: Option<Bound<'_, PyAny>>,
        noise: Option<Bound<'_, PyAny>>,
        progress: Bound<'_, PyAny>,
    ) -> PyResult<(Option<Report>, Vec<String>)> {
        let mut job = self.take()?;
        job.mbar.energies = states.map(energies).transpose().map_err(worker::exception)?;
        let model = model.as_ref().map(CallbackModel::new).transpose()?.map(Arc::new);
        job.question.model.own = model.clone().map(|model| CustomModel { label: model.label.clone(), model });
        let noise = noise.as_ref().map(CallbackNoise::new).transpose()?;
        job.question.own_noise = noise.map(|noise| NoiseSpec::Custom(Arc::new(noise)));
        let threads = job.threads;
        let (report, warnings) = worker::run(py, threads, &progress, move |observer| {
            model.iter().try_for_each(|model| score_check::check(model))?;
            job.answer(observer, |_| Ok(()))
        })?;
        Ok((report.map(|report| Report::new(report, threads)), [&self.warnings[..], &warnings].concat()))
    }
}

//! asym's commands for Python. A call is a command line, with arrays, a model and a noise in place of some files.

mod arrays;
mod callback;
#[path = "../../src/bin/asym/cli/mod.rs"]
mod cli;
mod model;
mod noise;
mod report;
mod score_check;
mod worker;

use asym::report::OwnModel;
use asym::{Energies, NoiseSpec};
use clap::Parser;
use cli::job::{Job, Task};
use model::CallbackModel;
use noise::CallbackNoise;
use numpy::PyReadonlyArray2;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use report::Report;
use std::ffi::OsString;
use std::sync::Arc;

/// The name that stands for a file, the names of its columns, and its rows.
type Frame<'py> = (String, Vec<String>, PyReadonlyArray2<'py, f64>);

/// The names of the states, their counts, and pymbar's `u_kn`.
type States<'py> = (Vec<String>, Vec<usize>, PyReadonlyArray2<'py, f64>);

fn parse(words: Vec<String>) -> PyResult<Job> {
    let parsed = cli::Cli::try_parse_from(["asym".into()].into_iter().chain(words)).map_err(|error| {
        let text = error.to_string();
        let cause = text.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
        PyValueError::new_err(cause.split_whitespace().collect::<Vec<_>>().join(" "))
    })?;
    parsed.job().map_err(|_| PyValueError::new_err("completions are for the shell"))
}

/// Runs a command. Returns its report, if it has one, and the warnings.
#[pyfunction]
fn run(
    py: Python<'_>,
    words: Vec<String>,
    frames: Vec<Frame<'_>>,
    states: Option<States<'_>>,
    model: Option<Bound<'_, PyAny>>,
    noise: Option<Bound<'_, PyAny>>,
    progress: Bound<'_, PyAny>,
) -> PyResult<(Option<Report>, Vec<String>)> {
    let mut job = parse(words)?;
    for (file, names, rows) in frames {
        let frame = asym::input::Frame::new(names, rows.as_array().ncols(), arrays::by_rows(&rows));
        job.question.model.frames.push((file.into(), frame.map_err(worker::exception)?));
    }
    if let (Task::Mbar(command), Some((names, counts, values))) = (&mut job.task, states) {
        command.energies = Some(Energies::new(names, &counts, arrays::by_rows(&values)).map_err(worker::exception)?);
    }
    let model = model.as_ref().map(CallbackModel::new).transpose()?.map(Arc::new);
    job.question.model.own = model.clone().map(|model| OwnModel { label: model.label.clone(), model });
    job.question.own_noise =
        noise.as_ref().map(CallbackNoise::new).transpose()?.map(|own| NoiseSpec::Custom(Arc::new(own)));
    let threads = job.threads;
    let (report, warnings) = worker::run(py, threads, &progress, move |observer| {
        model.iter().try_for_each(|model| score_check::check(model))?;
        job.answer(observer, |_| Ok(()))
    })?;
    Ok((report.map(|report| Report::new(report, threads)), warnings))
}

/// The `asym` command. Returns its exit code.
#[pyfunction]
fn main(py: Python<'_>, words: Vec<OsString>) -> u8 {
    py.detach(|| cli::main(["asym".into()].into_iter().chain(words)))
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("NoAnswer", module.py().get_type::<worker::NoAnswer>())?;
    module.add_class::<Report>()?;
    module.add_function(wrap_pyfunction!(run, module)?)?;
    module.add_function(wrap_pyfunction!(report::write, module)?)?;
    module.add_function(wrap_pyfunction!(main, module)?)
}

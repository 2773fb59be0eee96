//! asym's commands for Python: keywords fill the library's options, with arrays, a model and a noise as they are.

mod arrays;
mod callback;
mod fitted;
mod job;
mod keywords;
mod model;
mod noise;
mod report;
mod score_check;
mod wording;
mod worker;

use pyo3::prelude::*;
use std::ffi::OsString;

/// The `asym` command. Returns its exit code.
#[pyfunction]
fn main(py: Python<'_>, words: Vec<OsString>) -> u8 {
    py.detach(|| asym::cli::main(["asym".into()].into_iter().chain(words)))
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("NoAnswer", module.py().get_type::<worker::NoAnswer>())?;
    module.add_class::<report::Report>()?;
    module.add_class::<job::Job>()?;
    module.add_class::<fitted::Fitted>()?;
    module.add_class::<keywords::Frame>()?;
    module.add_function(wrap_pyfunction!(keywords::commands, module)?)?;
    module.add_function(wrap_pyfunction!(report::write, module)?)?;
    module.add_function(wrap_pyfunction!(main, module)?)
}

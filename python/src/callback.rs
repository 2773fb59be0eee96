//! Calls into Python from asym's threads.

use asym::{Batch, Interrupt};
use pyo3::prelude::*;

/// Points in one call, and numbers that one call may return.
const MOST_POINTS: usize = 65_536;
const MOST_NUMBERS: usize = 4_000_000;

/// asym's traits return no errors, so an exception unwinds to the worker, which raises it again.
pub fn call<T>(callback: impl FnOnce(Python<'_>) -> PyResult<T>) -> T {
    Interrupt::check();
    Python::attach(callback).unwrap_or_else(|exception| std::panic::resume_unwind(Box::new(exception)))
}

/// The batches in one call that handles `width` numbers for each point.
pub fn batches_per_call(width: usize) -> usize {
    (MOST_POINTS.min(MOST_NUMBERS / width.max(1)) / Batch::CAPACITY).max(1)
}

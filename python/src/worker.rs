//! Runs work without the GIL, while the calling thread answers its calls into Python, shows progress and listens for Ctrl-C.

use crate::callback::{Request, receive, send_calls_to};
use crate::wording::Keywords;
use asym::Interrupt;
use asym::options::{Failure, Outcome};
use asym::report::{Observer, Wording};
use pyo3::exceptions::{PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

const POLL: Duration = Duration::from_millis(50);

/// Starting threads takes as long as a prediction does, so the last pool is kept.
static IDLE: Mutex<Option<Pool>> = Mutex::new(None);

struct Pool {
    threads: rayon::ThreadPool,
    interrupt: Interrupt,
    requests: (Sender<Request>, Mutex<Receiver<Request>>),
    /// The threads that were asked for, and the process: a fork does not inherit them.
    key: (Option<usize>, u32),
}

#[derive(Default)]
struct Received {
    warnings: Vec<String>,
    /// Steps done, steps in all, and what they are.
    progress: (usize, usize, &'static str),
}

#[derive(Default)]
struct Listener(Mutex<Received>);

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Observer for Listener {
    fn warn(&self, message: &str) {
        lock(&self.0).warnings.push(message.into());
    }

    fn wording(&self) -> &'static dyn Wording {
        &Keywords
    }

    fn begin(&self, total: usize, unit: &'static str) {
        lock(&self.0).progress = (0, total, unit);
    }

    fn advance(&self, steps: usize) {
        lock(&self.0).progress.0 += steps;
    }
}

impl Pool {
    fn take(threads: Option<usize>) -> PyResult<Self> {
        let (key, interrupt) = ((threads, std::process::id()), Interrupt::default());
        match lock(&IDLE).take() {
            Some(pool) if pool.key == key => return Ok(pool),
            Some(inherited) if inherited.key.1 != key.1 => std::mem::forget(inherited),
            _ => {}
        }
        let (sender, receiver) = channel();
        let (watched, requests) = (interrupt.clone(), (sender.clone(), Mutex::new(receiver)));
        // As much stack as a main thread has.
        let builder = rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).stack_size(8 << 20);
        let threads = builder
            .start_handler(move |_| {
                watched.watch();
                send_calls_to(sender.clone());
            })
            .build();
        Ok(Self { threads: threads.map_err(|cause| PyOSError::new_err(cause.to_string()))?, interrupt, requests, key })
    }
}

pub fn exception(failure: impl Into<Failure>) -> PyErr {
    match failure.into() {
        Failure::Usage(message) => PyValueError::new_err(message),
        Failure::Work(message) => PyOSError::new_err(message),
        Failure::Verdict(verdict) => NoAnswer::new_err((verdict.status(), verdict.to_string())),
        Failure::ClosedPipe => PyOSError::new_err("the output is closed"),
    }
}

pyo3::create_exception!(
    asym._native,
    NoAnswer,
    PyRuntimeError,
    "The status and the reason of a question that has no report."
);

fn unwound(payload: Box<dyn Any + Send>) -> PyErr {
    let cause = payload.downcast_ref::<String>().map(String::as_str).or(payload.downcast_ref::<&str>().copied());
    PyRuntimeError::new_err(format!(
        "asym has met a fault of its own; please report it: {}",
        cause.unwrap_or("unknown")
    ))
}

/// The result, and the warnings. `progress` gets the steps done, those in all, their name, and the seconds so far.
pub fn run<T: Send + 'static>(
    py: Python<'_>,
    threads: Option<usize>,
    progress: &Bound<'_, PyAny>,
    work: impl FnOnce(&dyn Observer) -> Outcome<T> + Send + 'static,
) -> PyResult<(T, Vec<String>)> {
    let (pool, listener, began) = (Pool::take(threads)?, Arc::new(Listener::default()), Instant::now());
    let ((sender, result), observer, ended) = (channel(), listener.clone(), pool.requests.0.clone());
    pool.threads.spawn(move || {
        _ = sender.send(catch_unwind(AssertUnwindSafe(|| work(&*observer))));
        _ = ended.send(None);
    });
    let mut polled = began;
    let mut serve = || loop {
        match py.detach(|| receive(&lock(&pool.requests.1), POLL)) {
            Ok(None) => return Ok(()),
            Ok(Some(request)) => request(py)?,
            Err(_) => {}
        }
        if polled.elapsed() >= POLL {
            let (done, total, unit) = lock(&listener.0).progress;
            py.check_signals()?;
            progress.call1((done, total, unit, began.elapsed().as_secs_f64()))?;
            polled = Instant::now();
        }
    };
    // The pool then ends with its work, which gets no more replies.
    serve().inspect_err(|_: &PyErr| pool.interrupt.raise())?;
    *lock(&IDLE) = Some(pool);
    let outcome = result.recv().map_err(|_| unwound(Box::new("the worker has ended")))?;
    let value = outcome.map_err(unwound)?.map_err(exception)?;
    Ok((value, std::mem::take(&mut lock(&listener.0).warnings)))
}

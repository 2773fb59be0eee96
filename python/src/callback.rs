//! Calls into Python, which asym's threads hand to the thread that asked the question.
//!
//! There they see the user's own settings, such as JAX's precision, and Ctrl-C reaches them. No thread of asym's is ever
//! inside the interpreter when that ends.

use asym::{Batch, Interrupt};
use numpy::PyReadonlyArray;
use numpy::ndarray::{Array, Dimension};
use pyo3::prelude::*;
use std::cell::OnceCell;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::time::{Duration, Instant};

/// Points in one call, and numbers that one call may return.
const MOST_POINTS: usize = 65_536;
const MOST_NUMBERS: usize = 4_000_000;
/// Waking a thread takes as long as a prediction or a small call does, so a waiting one stays awake for this long.
const AWAKE: Duration = Duration::from_micros(500);

/// What the asking thread is to run, or nothing once the work has ended.
pub type Request = Option<Box<dyn FnOnce(Python<'_>) -> PyResult<()> + Send>>;

thread_local! {
    static REQUESTS: OnceCell<Sender<Request>> = const { OnceCell::new() };
}

/// From now on, this thread's calls go there.
pub fn send_calls_to(requests: Sender<Request>) {
    REQUESTS.with(|known| _ = known.set(requests));
}

pub fn receive<T>(receiver: &Receiver<T>, patience: Duration) -> Result<T, RecvTimeoutError> {
    let began = Instant::now();
    while began.elapsed() < AWAKE {
        match receiver.try_recv() {
            Ok(message) => return Ok(message),
            Err(_) => std::thread::yield_now(),
        }
    }
    receiver.recv_timeout(patience)
}

/// asym's traits return no errors. So the asking thread raises an exception, and the work unwinds for want of a reply.
pub fn call<T: Send + 'static>(callback: impl FnOnce(Python<'_>) -> PyResult<T> + Send + 'static) -> T {
    Interrupt::check();
    let (sender, reply) = channel();
    let request: Request = Some(Box::new(move |py| callback(py).map(|value| _ = sender.send(value))));
    REQUESTS.with(move |requests| requests.get().map(|requests| requests.send(request)));
    receive(&reply, Duration::MAX).unwrap_or_else(|_| std::panic::resume_unwind(Box::new("a call got no reply")))
}

/// A copy that can leave the asking thread.
pub fn owned<D: Dimension>(array: &Bound<'_, PyAny>) -> PyResult<Array<f64, D>> {
    Ok(array.extract::<PyReadonlyArray<f64, D>>()?.as_array().to_owned())
}

/// The batches in one call that handles `width` numbers for each point.
pub fn batches_per_call(width: usize) -> usize {
    (MOST_POINTS.min(MOST_NUMBERS / width.max(1)) / Batch::CAPACITY).max(1)
}

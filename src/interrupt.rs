//! Stops work that a front end no longer wants.

use std::cell::OnceCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

thread_local! {
    static WATCHED: OnceCell<Interrupt> = const { OnceCell::new() };
}

/// A signal that makes the threads which watch it unwind, with itself as the payload and without a message.
///
/// ```
/// use asym::{Gaussian, Interrupt, Nonlinearity, Problem};
/// let interrupt = Interrupt::default();
/// interrupt.raise();
/// let worker = std::thread::spawn(move || {
///     interrupt.watch();
///     Problem::new(Gaussian::mean(0.0)?).predict(&Nonlinearity::Nce, 1.0)
/// });
/// assert!(worker.join().unwrap_err().is::<Interrupt>());
/// ```
#[derive(Debug, Clone, Default)]
pub struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    /// Makes this thread watch the signal, unless it watches another. Call it on each thread of the pool too.
    pub fn watch(&self) {
        WATCHED.with(|watched| _ = watched.set(self.clone()));
    }

    /// Stops the work, for good.
    pub fn raise(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Unwinds if the signal that this thread watches has been raised. asym calls it between small steps.
    #[inline]
    pub fn check() {
        if let Some(raised) =
            WATCHED.with(|watched| watched.get().filter(|interrupt| interrupt.0.load(Ordering::Relaxed)).cloned())
        {
            std::panic::resume_unwind(Box::new(raised));
        }
    }
}

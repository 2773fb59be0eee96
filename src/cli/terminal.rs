//! Results on standard output; warnings and progress on standard error.

use crate::options::Outcome;
use crate::report::Observer;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use std::io::{self, IsTerminal, Write};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

/// Work that ends sooner shows no progress.
const PATIENCE: Duration = Duration::from_secs(1);
const TICK: Duration = Duration::from_millis(150);

/// Shows progress for as long as it lives, if standard error is a terminal.
pub struct Terminal(Option<Progress>);

struct Progress {
    bar: ProgressBar,
    /// Dropping it ends the thread that draws.
    stop: Sender<()>,
    drawer: JoinHandle<()>,
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_spinner())
}

impl Progress {
    fn start() -> Option<Self> {
        let bar = ProgressBar::hidden().with_style(style("{spinner} working, {elapsed}"));
        let (drawn, (stop, stopped)) = (bar.clone(), mpsc::channel());
        let go_on = move |wait: Duration| stopped.recv_timeout(wait) == Err(RecvTimeoutError::Timeout);
        let drawer = thread::Builder::new().spawn(move || {
            if go_on(PATIENCE) {
                drawn.set_draw_target(ProgressDrawTarget::stderr());
                while go_on(TICK) {
                    drawn.tick();
                }
                drawn.finish_and_clear();
            }
        });
        Some(Self { bar, stop, drawer: drawer.ok()? })
    }
}

impl Terminal {
    pub fn new() -> Self {
        Self(io::stderr().is_terminal().then(Progress::start).flatten())
    }

    pub fn print(&self, text: &str) -> Outcome {
        let mut out = io::stdout().lock();
        Ok(self.without_bar(|| out.write_all(text.as_bytes()).and_then(|()| out.flush()))?)
    }

    fn without_bar(&self, write: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
        match &self.0 {
            Some(progress) => progress.bar.suspend(write),
            None => write(),
        }
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        if let Some(Progress { stop, drawer, .. }) = self.0.take() {
            drop(stop);
            let _ = drawer.join();
        }
    }
}

impl Observer for Terminal {
    fn warn(&self, message: &str) {
        let _ = self.without_bar(|| writeln!(io::stderr(), "warning: {message}"));
    }

    fn begin(&self, total: usize, unit: &'static str) {
        if let Some(Progress { bar, .. }) = &self.0 {
            bar.set_length(total as u64);
            bar.set_message(unit);
            bar.set_style(style("{spinner} {bar:40} {pos}/{len} {msg}, {eta} left"));
        }
    }

    fn advance(&self, steps: usize) {
        self.0.iter().for_each(|progress| progress.bar.inc(steps as u64));
    }
}

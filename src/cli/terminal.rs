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
pub struct Terminal {
    bar: ProgressBar,
    /// Dropping the sender ends the thread that draws.
    drawer: Option<(Sender<()>, JoinHandle<()>)>,
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_spinner())
}

impl Terminal {
    pub fn new() -> Self {
        let bar = ProgressBar::hidden();
        let draw = || {
            let (bar, (stop, stopped)) =
                (bar.clone().with_style(style("{spinner} working, {elapsed}")), mpsc::channel());
            let go_on = move |wait: Duration| stopped.recv_timeout(wait) == Err(RecvTimeoutError::Timeout);
            let thread = thread::Builder::new().spawn(move || {
                if go_on(PATIENCE) {
                    bar.set_draw_target(ProgressDrawTarget::stderr());
                    while go_on(TICK) {
                        bar.tick();
                    }
                    bar.finish_and_clear();
                }
            });
            Some((stop, thread.ok()?))
        };
        Self { drawer: io::stderr().is_terminal().then(draw).flatten(), bar }
    }

    pub fn print(&self, text: &str) -> Outcome {
        let mut out = io::stdout().lock();
        Ok(self.bar.suspend(|| out.write_all(text.as_bytes()).and_then(|()| out.flush()))?)
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.drawer.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

impl Observer for Terminal {
    fn warn(&self, message: &str) {
        let _ = self.bar.suspend(|| writeln!(io::stderr(), "warning: {message}"));
    }

    fn begin(&self, total: usize, unit: &'static str) {
        self.bar.set_length(total as u64);
        self.bar.set_message(unit);
        self.bar.set_style(style("{spinner} {bar:40} {pos}/{len} {msg}, {eta} left"));
    }

    fn advance(&self, steps: usize) {
        self.bar.inc(steps as u64);
    }
}

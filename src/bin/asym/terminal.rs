//! Results on standard output; warnings and progress on standard error.

use crate::failure::Outcome;
use asym::report::Observer;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use std::io::{self, Write};
use std::sync::OnceLock;

#[derive(Default)]
pub struct Terminal {
    /// Drawn only if standard error is a terminal.
    bar: OnceLock<ProgressBar>,
}

impl Terminal {
    pub fn print(&self, text: &str) -> Outcome {
        let mut out = io::stdout().lock();
        Ok(self.beside_progress(|| out.write_all(text.as_bytes()).and_then(|()| out.flush()))?)
    }

    pub fn end_progress(&self) {
        self.bar.get().inspect(|bar| bar.finish_and_clear());
    }

    fn beside_progress<T>(&self, write: impl FnOnce() -> T) -> T {
        match self.bar.get() {
            Some(bar) => bar.suspend(write),
            None => write(),
        }
    }
}

impl Observer for Terminal {
    fn warn(&self, message: &str) {
        let _ = self.beside_progress(|| writeln!(io::stderr(), "warning: {message}"));
    }

    fn begin(&self, total: usize, unit: &'static str) {
        let style = ProgressStyle::with_template("{bar:40} {pos}/{len} {msg}, {eta} left")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = ProgressBar::new(total as u64).with_style(style).with_message(unit);
        let _ = self.bar.set(bar.with_finish(ProgressFinish::AndClear));
    }

    fn advance(&self, steps: usize) {
        self.bar.get().inspect(|bar| bar.inc(steps as u64));
    }
}

//! How a front end hears from a command while it runs.

use crate::message::{CommandLine, Message, Wording};

/// Receives what should not wait for the report. Every method does nothing by default.
pub trait Observer: Sync {
    /// A warning about the input, such as a column that was ignored.
    fn warn(&self, _message: &str) {}

    /// How its users give options. Errors, warnings and reports are put in these words.
    fn wording(&self) -> &'static dyn Wording {
        &CommandLine
    }

    /// Work of `total` steps begins. `unit` names them in the plural.
    fn begin(&self, _total: usize, _unit: &'static str) {}

    /// Some steps are done. Any thread may call this.
    fn advance(&self, _steps: usize) {}
}

impl dyn Observer + '_ {
    pub(crate) fn tell(&self, message: &Message) {
        self.warn(&message.worded(self.wording()));
    }
}

/// The observer that ignores everything.
#[derive(Debug, Clone, Copy)]
pub struct Silent;

impl Observer for Silent {}

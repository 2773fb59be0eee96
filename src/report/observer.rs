//! How a front end hears from a command while it runs.

/// Receives what should not wait for the report. Every method does nothing by default.
pub trait Observer: Sync {
    /// A warning about the input, such as a column that was ignored.
    fn warn(&self, _message: &str) {}

    /// Work of `total` steps begins. `unit` names them in the plural.
    fn begin(&self, _total: usize, _unit: &'static str) {}

    /// Some steps are done. Any thread may call this.
    fn advance(&self, _steps: usize) {}
}

/// The observer that ignores everything.
#[derive(Debug, Clone, Copy)]
pub struct Silent;

impl Observer for Silent {}

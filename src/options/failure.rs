//! Why a command ends without success, and the exit code for it.

use crate::error::Error;
use std::io::{self, Write};

pub type Outcome<T = ()> = Result<T, Failure>;

#[derive(Debug)]
pub enum Failure {
    /// Bad arguments or input: exit 2.
    Usage(String),
    /// The work failed: exit 1.
    Work(String),
    /// The question has no answer, not even a report: exit 1.
    Verdict(Error),
    /// The reader of standard output has all it wants: exit 0.
    ClosedPipe,
}

impl Failure {
    pub fn report(self) -> u8 {
        let (message, code) = match self {
            Self::Usage(message) => (message, 2),
            Self::Work(message) => (message, 1),
            Self::Verdict(verdict) => (verdict.to_string(), 1),
            Self::ClosedPipe => return 0,
        };
        let _ = writeln!(io::stderr(), "error: {message}");
        code
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Input(message) => Self::Usage(message),
            other => Self::Verdict(other),
        }
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::ClosedPipe,
            _ => Self::Work(format!("cannot write the output: {error}")),
        }
    }
}

//! Formulas: parsed to a graph, differentiated exactly, and evaluated a batch at a time.

mod anchored;
mod anchored_functions;
mod evaluate;
mod features;
mod function;
mod graph;
mod hints;
mod matching;
mod parse;
mod program;
mod stable_log;

pub use evaluate::Outputs;
pub use matching::MatchingPrograms;
pub use parse::{Names, constant, free_names};
pub use program::Program;

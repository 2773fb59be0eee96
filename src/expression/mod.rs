//! Formulas: parsed to a graph, differentiated exactly, and evaluated a batch at a time.

mod function;
mod graph;
mod parse;
mod program;
mod stable_log;

pub use program::Program;

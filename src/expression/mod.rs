//! Formulas: parsed to a graph, differentiated exactly, and evaluated a batch at a time.

mod anchored;
mod anchored_functions;
mod evaluate;
mod features;
mod function;
mod graph;
mod hints;
mod matching;
mod of_parameters;
mod parse;
mod predictor;
mod program;
mod regressors;
mod separated;
mod stable_log;

pub use hints::misspelt_column;
pub use matching::MatchingPrograms;
pub use of_parameters::Quantity;
pub use parse::{Names, constant, free_names, mentioned_names, variable};
pub use predictor::Predictor;
pub use program::Program;
pub use regressors::Regressor;
pub use separated::Separated;

use crate::numeric::batch::Batch;

/// Where the results for a batch go.
pub struct Outputs<'a> {
    pub values: &'a mut [f64],
    pub scores: Option<&'a mut Batch>,
    /// A bound on the error of the logarithm of the density times the squared score.
    pub errors: Option<&'a mut [f64]>,
}

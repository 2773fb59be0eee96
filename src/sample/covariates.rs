//! What is known of the covariates of some observations, which are their last columns.

use crate::expression::Predictor;

#[derive(Debug, Clone, Default)]
pub struct Covariates {
    pub count: usize,
    pub predictors: Vec<Predictor>,
    /// The file's columns that are covariates as they stand, as a flag would name them.
    pub given: Vec<String>,
    /// All of the file's columns that covariates are made from.
    pub sources: Vec<SourceColumn>,
}

#[derive(Debug, Clone)]
pub struct SourceColumn {
    pub name: String,
    /// Empty if a covariate of this name holds them.
    pub values: Vec<f64>,
    /// Those that the values count, if it is a factor.
    pub levels: Vec<String>,
}

/// What new rows need to get the same columns from the same terms.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Coding {
    /// Of each factor, the reference first.
    pub levels: Vec<(String, Vec<String>)>,
    /// Of each spline, with its two ends.
    pub knots: Vec<(String, Vec<f64>)>,
    /// The terms that were left out, as others already span them. `None` until rows have decided that.
    pub aliased: Option<Vec<String>>,
    /// For items that may be text, the levels of each. One of whole numbers has none.
    pub items: Vec<Vec<String>>,
}

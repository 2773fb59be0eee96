//! What a file says of its rows beside their values.

use super::covariates::{Coding, Covariates};
use crate::format::show;
use std::collections::HashMap;

/// Each list is empty, or has an entry for each row.
#[derive(Debug, Clone, Default)]
pub struct Marks {
    pub sets: Vec<f64>,
    pub groups: Vec<f64>,
    pub weights: Vec<f64>,
    pub log_densities: Vec<f64>,
    /// Not a value for each row, but the file's columns that are averaged.
    pub observables: Vec<usize>,
    /// The levels of categories that one source lacks, in words.
    pub empty_levels: Vec<String>,
    /// The names of the columns of the groups and of the sets, which together would label sets that groups tell apart.
    pub finer_sets: String,
    pub coding: Coding,
    pub covariates: Covariates,
    /// The rows that were left out for an empty cell, counted from zero among all.
    pub dropped: Vec<usize>,
    /// The words that some labels stand for, by their bits.
    pub words: HashMap<u64, String>,
}

/// What tells labels apart. The two zeros are one label.
pub fn label_bits(label: f64) -> u64 {
    (label + 0.0).to_bits()
}

impl Marks {
    pub fn word(&self, label: f64) -> String {
        self.words.get(&label.to_bits()).cloned().unwrap_or_else(|| show(label))
    }
}

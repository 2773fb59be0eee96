//! What a file says of its rows beside their values.

use crate::format::show;
use std::collections::HashMap;

/// Each list is empty, or has an entry for each row.
#[derive(Debug, Clone, Default)]
pub struct Marks {
    pub sets: Vec<f64>,
    pub groups: Vec<f64>,
    pub weights: Vec<f64>,
    pub log_densities: Vec<f64>,
    pub observables: Vec<(String, Vec<f64>)>,
    /// The words that some labels stand for, by their bits.
    pub words: HashMap<u64, String>,
}

impl Marks {
    pub fn word(&self, label: f64) -> String {
        self.words.get(&label.to_bits()).cloned().unwrap_or_else(|| show(label))
    }
}

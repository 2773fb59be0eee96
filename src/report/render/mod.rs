//! Results as keys, as CSV and as tables for people.

pub mod csv;
pub mod digits;
pub mod entry;
pub mod estimate;
pub mod measure;
pub mod text;

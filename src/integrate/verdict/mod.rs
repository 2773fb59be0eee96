//! Whether a number exists and can be trusted: infinite, singular or unreliable.

pub mod existence;
pub mod sample_check;
pub mod table_check;
pub mod tails;

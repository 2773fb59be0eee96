//! Numerical building blocks that know nothing of statistics.

pub mod batch;
pub mod dense;
pub mod elementary;
pub mod factor;
pub mod global_search;
pub mod gram;
pub mod legendre;
pub mod linear;
pub mod memo;
pub mod newton;
pub mod random;
pub mod scalar_integral;
pub mod search;
pub mod special;
pub mod tasks;
pub mod vector;
pub mod waves;
pub mod wide;

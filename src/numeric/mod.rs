//! Numerical building blocks that know nothing of statistics.

pub mod batch;
pub mod elementary;
pub mod global_search;
pub mod gram;
pub mod legendre;
pub mod linear;
pub mod memo;
pub mod random;
pub mod scalar_integral;
pub mod search;
pub mod special;
pub mod vector;
pub mod wide;

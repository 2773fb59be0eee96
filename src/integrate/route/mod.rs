//! The ways to compute E[h(q) ψψᵀ], each with its own error.

pub mod enumeration;
pub mod histogram;
pub mod mellin;
pub mod monte_carlo;
pub mod populations;
pub mod product;
pub mod quadrature;
pub mod quasi_random;
pub mod sums;
pub mod tabulated;

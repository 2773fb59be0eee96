//! From the matrices to answers: covariance, best ratio, best nonlinearity, best noise.

pub mod covariance;
pub mod existence;
pub mod family;
pub mod noise;
pub mod nonlinearity;
pub mod prediction;
pub mod ratio;

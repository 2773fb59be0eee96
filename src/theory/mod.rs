//! From the matrices to answers: covariance, best ratio, best nonlinearity, best noise.

pub mod covariance;
pub mod loss;
pub mod noise;
pub mod nonlinearity;
pub mod optimal_density;
pub mod prediction;
pub mod ranking;
pub mod ratio;
pub mod rivals;

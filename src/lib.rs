//! The asymptotic error of estimators that fit unnormalized models by contrasting data with noise.
//!
//! The estimators and their covariance Σ_g are those of Pihlaja, Gutmann and Hyvärinen, *A Family of
//! Computationally Efficient and Simple Estimators for Unnormalized Statistical Models* (UAI 2010).
//!
//! Build a [`Problem`] from a [`Model`] or a [`Table`], then ask it:
//!
//! | question | method |
//! |---|---|
//! | How accurate is this estimator? | [`Problem::predict`], [`Problem::matrices`] |
//! | How far is it from maximum likelihood? | [`Problem::predict_by`], [`Problem::loss`] |
//! | How do I split my samples? | [`Problem::best_ratio`] |
//! | Which nonlinearity is best? | [`Problem::best_nonlinearity`] |
//! | Which noise is best? | [`Problem::best_noise`], [`Problem::best_member`] |
//! | What is θ̂? | [`Problem::fit`], [`Problem::fit_with`], [`Problem::simulate`], [`Table::fit`] |
//! | What is the marginal likelihood? | [`Problem::marginal_likelihood`] |
//! | What if no noise overlaps the data? | [`Problem::path`], [`Energies::fit`] |
//! | Do real fits agree? | [`Problem::verify`] |
//!
//! ```
//! use asym::{Formula, Nonlinearity, Problem};
//!
//! let double_well = Formula::new("a*x^2 - b*x^4", &[("a", 2.0), ("b", 1.0)])?;
//! let problem = Problem::new(double_well).noise("gaussian:mean=0,sd=1".parse()?);
//! let prediction = problem.predict(&Nonlinearity::Nce, 1.0)?;
//! assert!((prediction.mse(10_000.0) - 0.0055).abs() < 1e-6);
//! # Ok::<(), asym::Error>(())
//! ```
//!
//! Where no number exists, the [`Error`] says why. The library never prints. It runs on rayon's current
//! thread pool, and its results do not depend on the number of threads.

/// For asym's own front ends. It may change in any release.
#[doc(hidden)]
pub mod cli;
#[expect(missing_docs, reason = "the tests alone see its items")]
mod density;
mod error;
mod estimator;
mod expression;
mod fit;
mod format;
mod inference;
pub mod input;
mod integrate;
/// For asym's own tests. It may change in any release.
#[doc(hidden)]
pub mod internals;
mod interrupt;
mod ladder;
mod limits;
mod memory;
mod message;
mod model;
mod noise;
mod nonlinearity;
#[expect(missing_docs, reason = "the tests alone see its items")]
mod numeric;
/// For asym's own front ends. It may change in any release.
#[doc(hidden)]
pub mod options;
mod population;
mod problem;
pub mod report;
mod rules;
mod sample;
mod space;
mod table;
mod tempering;
mod theory;

pub use error::{Divergence, Error, Failure, Moment};
pub use estimator::{Estimator, Rival};
pub use fit::noise_size::NoiseSize;
pub use fit::verify::{Observed, Verification};
pub use fit::{Fit, Start};
pub use inference::{Candidate, Derived, Evaluation, FittedModel, Selection, Test};
pub use integrate::Method;
pub use interrupt::Interrupt;
pub use ladder::{Estimates, Extras, FreeEnergies, Ladder, Link, Path};
pub use model::{Boltzmann, Derivatives, Formula, Gaussian, Ica, Items, Mixing, Model, Smoothness, VisitBatch};
pub use noise::{Noise, NoiseSpec};
pub use nonlinearity::{Nonlinearity, Polynomial};
pub use numeric::batch::Batch;
pub use numeric::random::Generator;
pub use problem::{BestMember, Family, Matrices, ModelDraws, Problem};
pub use sample::energies::Energies;
pub use sample::observations::Observations;
pub use sample::order::RowOrder;
pub use space::Domain;
pub use table::{Design, Table};
pub use theory::loss::Loss;
pub use theory::noise::BestNoise;
pub use theory::nonlinearity::BestNonlinearity;
pub use theory::prediction::Prediction;
pub use theory::ratio::BestRatio;

/// The versions of the crates whose types appear in this interface.
pub use {nalgebra, rand};

/// The result of any computation in this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

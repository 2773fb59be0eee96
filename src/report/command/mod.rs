//! The commands, one file or folder each.

mod compare;
mod evaluate;
mod figures;
mod fit;
mod fit_g2;
mod fitted_density;
mod fitted_means;
mod gamma_opt;
mod inferences;
mod ladder;
mod mbar;
mod mbar_extras;
mod mse;
mod noise_grid;
mod noise_opt;
mod sample;
mod select;
mod sweep;
mod verify;

pub use compare::Compare;
pub use evaluate::Evaluate;
pub use figures::{Figure, Figures};
pub use fit::Fit;
pub use fit_g2::FitG2;
pub use gamma_opt::GammaOpt;
pub use inferences::Inferences;
pub use ladder::Ladder;
pub use mbar::Mbar;
pub use mse::Mse;
pub use noise_opt::NoiseOpt;
pub use sample::Sample;
pub use select::Select;
pub use sweep::{Shard, Sweep, Vary};
pub use verify::Verify;

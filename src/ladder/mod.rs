//! NCE with more than two classes: states between the noise and the model, predicted and fitted.
//!
//! With r the responsibility that each state drew a point, the states form an electrical network whose conductances are
//! Σ rⱼrₖ. The variance of log Zₖ − log Zⱼ is the resistance between them, less 1/Nⱼ + 1/Nₖ.

mod atom;
mod averages;
pub(crate) mod bins;
mod budget;
mod dependence;
mod equilibration;
mod fit;
mod grid;
mod law;
mod length;
mod links;
mod network;
mod pairs;
mod path;
mod reach;
mod responsibilities;
mod solution;
mod tempered;
mod terms;

pub use averages::Estimates;
pub use fit::{Extras, FreeEnergies};
pub use links::Link;
pub use path::{Ladder, Path};

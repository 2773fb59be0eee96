//! NCE with more than two classes: states between the noise and the model, predicted and fitted.
//!
//! With r the chance that each state drew a point, the states form an electrical network whose conductances are
//! Σ rⱼrₖ. The variance of log Zₖ − log Zⱼ is the resistance between them, less 1/Nⱼ + 1/Nₖ.

mod bins;
mod chances;
mod fit;
mod grid;
mod law;
mod length;
mod links;
mod network;
mod path;
mod terms;

pub use fit::FreeEnergies;
pub use links::Link;
pub use path::{Ladder, Path};

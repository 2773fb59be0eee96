//! What the tests of inner parts need. It is here so that the library is compiled once, and not again for them.

pub use crate::density::cross_check::{discrepancy, sampled_mass_floor};
pub use crate::density::mass_map::{MassMap, Mode};
pub use crate::density::panel::Total;
pub use crate::density::rule::Rule;
pub use crate::density::span::Span;
pub use crate::input::cell::leading_number;
pub use crate::ladder::bins::gauss_rule;
pub use crate::model::boltzmann::partition::log_z;
pub use crate::model::pseudo_likelihood::{add_curvature, gradients, terms};
pub use crate::numeric::dense::{BLOCKED, PANEL, product, symmetric_product, view};
pub use crate::numeric::elementary::{exp, ln, logistic_pair, softplus};
pub use crate::numeric::factor::{Factor, rescale};
pub use crate::numeric::gram::{Grams, Precision};
pub use crate::numeric::random::{Purpose, stream};
pub use crate::numeric::scalar_integral::{batched_integrals, integral};
pub use crate::numeric::search::root;
pub use crate::numeric::special::{erf, erfc, ln_gamma};
pub use crate::numeric::vector::sum;
pub use crate::numeric::wide::Wide;
pub use crate::report::chart::draw::clip;
pub use crate::report::render::digits::{bounded, error, sampled};
pub use crate::sample::autocorrelation::sum_variance;
pub use crate::sample::tail_index::tail_index;

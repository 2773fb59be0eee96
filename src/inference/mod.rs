//! After the fit: what follows from an estimate, the use of the fitted density, and the choice among fits.

mod derived;
mod edge;
mod fingerprint;
mod fitted_model;
mod means;
mod new_rows;
mod select;
mod stored;

pub use derived::{Derived, Test};
pub use fitted_model::{Evaluation, FittedModel, SavedFit, Source};
pub use new_rows::Reading;
pub use select::{Candidate, Selection, select};

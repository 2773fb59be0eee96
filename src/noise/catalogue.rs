//! The noises that are named without keys.

use super::listing::{MATCHED, NoiseListing};
use super::{autoregressive, binary, counts, learned, regression, uniform};

pub const CATALOGUE: &[NoiseListing] = &[
    uniform::LISTING,
    binary::LISTING,
    autoregressive::LISTING,
    counts::POISSON,
    counts::NEGATIVE_BINOMIAL,
    learned::LISTING,
    regression::LISTING,
    MATCHED,
];

/// With commas between them.
pub fn names() -> String {
    CATALOGUE.iter().map(|listing| listing.name).collect::<Vec<_>>().join(", ")
}

//! The sizes and ranges that asym accepts, and the checks that enforce them.

use crate::error::{Result, refuse};
use crate::format::show;
use std::ops::RangeInclusive;

/// Dimension of ICA traces with identity mixing.
pub const TRACE_DIM: usize = 100_000;
/// Dimension of a dense mixing matrix.
pub const MIXING_DIM: usize = 2_000;
/// Dimension for full matrices, sampling and fits.
pub const SAMPLING_DIM: usize = 32;
/// Units of a binary model that is fitted to observations.
pub const BINARY_FIT_DIM: usize = 128;
/// Parameters of any model or table whose full matrices are formed, without c.
pub const PARAMETERS: usize = BINARY_FIT_DIM * (BINARY_FIT_DIM + 1) / 2;
/// Statistics whose second moments are integrated for an estimator that needs no noise.
pub const JOINT_STATISTICS: usize = 1_024;
/// Parameters for NCE's free-form noise, whose search has their square as unknowns.
pub const DESIGN_PARAMETERS: usize = 256;
/// Variables of a model that is integrated numerically.
pub const QUADRATURE_DIM: usize = 3;
/// Units of a binary model that is summed exactly.
pub const BINARY_DIM: usize = 20;
/// Coordinates in one simulated sample, points times dimension.
pub const SAMPLE_VALUES: usize = 200_000_000;
/// Where `--n-noise auto` stops: points for each data point, points, and points times parameters.
pub const NOISE_MULTIPLE: usize = 1_000;
pub const NOISE_POINTS: usize = 2_000_000;
pub const NOISE_SCORES: usize = 200_000_000;
/// It also stops after the work of this many fits at γ = 1, unless all of it is under about this many operations a pass.
pub const NOISE_FITS: usize = 20;
pub const CHEAP_WORK: f64 = 3e7;
/// Bytes that a gzip file or an `.npz` may expand to.
pub const EXPANDED_BYTES: u64 = 8_000_000_000;
/// Bytes in one line of a text file.
pub const LINE_BYTES: usize = 64_000_000;
/// Rows that a fit needs from each source, however few its parameters.
pub const FEWEST_ROWS: usize = 10;
pub const PLANNED_POINTS: u64 = 1_000_000_000_000_000;
pub const DRAWS: RangeInclusive<u64> = 1_000..=100_000_000_000;
pub const REPLICATES: RangeInclusive<u64> = 2..=1_000_000;
pub const DEGREE: RangeInclusive<u64> = 0..=32;
pub const GAMMA: RangeInclusive<f64> = 1e-12..=1e12;
pub const RIDGE: RangeInclusive<f64> = 0.0..=1e50;
pub const LADDER_STATES: RangeInclusive<u64> = 2..=500;
pub const SAMPLED_STATES: RangeInclusive<u64> = 2..=4_096;
pub const PROFILE_BINS: u64 = 2_000;
pub const POWER: RangeInclusive<f64> = -100.0..=100.0;
/// Keeps the fourth power of a scale or a location inside double precision.
pub const SCALE: RangeInclusive<f64> = 1e-50..=1e50;
pub const LOCATION: RangeInclusive<f64> = -1e50..=1e50;
pub const FORMULA_LENGTH: usize = 200_000;
pub const FORMULA_VARIABLES: usize = 256;
pub const FORMULA_PARAMETERS: usize = 1_024;
pub const FORMULA_NESTING: usize = 100;
/// The values of one item, or of one variable of a pseudo-likelihood.
pub const LEVELS: usize = 128;
pub const SPLINE_COLUMNS: usize = 100;
/// Parameters of a formula whose matrices are integrated.
pub const QUADRATURE_PARAMETERS: usize = 64;

/// `value`, if it lies in `range`. NaN does not.
pub fn within(name: &str, value: f64, range: RangeInclusive<f64>) -> Result<f64> {
    if !range.contains(&value) {
        let kind = if *range.start() > 0.0 { "a positive number" } else { "a number" };
        let (low, high) = (show(*range.start()), show(*range.end()));
        refuse!("{name} is {}", show(value); format!("give {kind} from {low} to {high}"));
    }
    Ok(value)
}

/// Checks that a count lies in `range`.
pub fn count(name: &str, value: u64, range: RangeInclusive<u64>) -> Result<()> {
    if !range.contains(&value) {
        refuse!("{name} is {value}"; format!("give a whole number from {} to {}", range.start(), range.end()));
    }
    Ok(())
}

/// Refuses a sample too small to estimate a variance from.
pub fn enough_rows(source: &str, rows: usize, parameters: usize) -> Result<()> {
    let needed = FEWEST_ROWS.max(parameters + 2);
    if rows < needed {
        refuse!(
            "too few {source} rows: {rows}, where a variance for this model needs at least {needed}";
            "take more"
        );
    }
    Ok(())
}

/// Checks a number of points that is only planned for, and not drawn.
pub fn check_sample_size(name: &str, size: Option<usize>) -> Result<()> {
    size.map_or(Ok(()), |size| count(name, size as u64, 1..=PLANNED_POINTS))
}

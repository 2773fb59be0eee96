//! Independent random streams, so that one seed gives one result on any number of threads.

use rand::{Rng, RngExt, SeedableRng};

/// The random number generator that samplers receive. Its bits are the same on every platform, but the samplers
/// use the platform's logarithm and exponential.
pub type Generator = rand::rngs::Xoshiro256PlusPlus;

/// What a stream is for. Streams of different purposes are unrelated.
#[derive(Clone, Copy)]
pub enum Purpose {
    Mixing = 1,
    MonteCarlo = 2,
    Scramble = 3,
    Replicate = 4,
    Calibration = 5,
    Folds = 6,
    Divergence = 7,
    Tempering = 8,
    Sample = 9,
}

/// Stream number `index` for a purpose.
pub fn stream(seed: u64, purpose: Purpose, index: u64) -> Generator {
    let mix = |state: u64, word: u64| Generator::seed_from_u64(state).next_u64() ^ word;
    Generator::seed_from_u64(mix(mix(seed, purpose as u64), index))
}

/// What the state of [`split_mix`] grows by for each output.
pub const SPLIT_MIX_STEP: u64 = 0x9e37_79b9_7f4a_7c15;

/// Output `index` of the SplitMix64 generator (Steele, Lea and Flood, 2014) seeded with `key`. No output
/// depends on the one before, so a row of them compiles to vector instructions.
#[inline(always)]
pub fn split_mix(key: u64, index: usize) -> u64 {
    let scramble = |bits: u64, shift: u32, factor: u64| (bits ^ bits >> shift).wrapping_mul(factor);
    let state = key.wrapping_add((index as u64).wrapping_mul(SPLIT_MIX_STEP));
    scramble(scramble(scramble(state, 30, 0xbf58_476d_1ce4_e5b9), 27, 0x94d0_49bb_1331_11eb), 31, 1)
}

/// The cumulative sums of some weights, for [`pick`].
pub fn running_sums(weights: impl Iterator<Item = f64>) -> Vec<f64> {
    let add = |sum: &mut f64, weight| {
        *sum += weight;
        Some(*sum)
    };
    weights.scan(0.0, add).collect()
}

/// An index drawn in proportion to its weight.
pub fn pick(rng: &mut Generator, cumulative: &[f64]) -> usize {
    let last = cumulative.len() - 1;
    let target = cumulative[last] * rng.random::<f64>();
    cumulative[..last].partition_point(|&sum| sum <= target)
}

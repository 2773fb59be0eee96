//! Rows in sampling order, and what their dependence does to a sum over them.

use super::autocorrelation::{split, sum_variance, variance_with_allowance};
use crate::message::{Message, message};
use crate::numeric::dense::{symmetric_product, view};
use crate::numeric::vector::dot;
use crate::rules;
use statrs::distribution::{ChiSquared, ContinuousCDF};
use std::collections::HashMap;

/// Neighbouring rows are summed into about this many blocks. That loses no variance, and bounds the work.
const BLOCKS: usize = 4096;
/// More chains than this are joined end to end, which is again a chain.
const MOST_CHAINS: usize = 1024;

/// What a file says of where each row of a sample was drawn. A list is empty, or has an entry for each row.
#[derive(Debug, Clone, Default)]
pub struct Labels {
    pub chain: Vec<f64>,
    pub draw: Vec<f64>,
}

#[derive(Debug)]
pub struct Chains {
    /// Where each row is stored: the first chain in order, then the second.
    pub order: Vec<usize>,
    /// The block of each stored row.
    pub block_of: Vec<u32>,
    block_sizes: Vec<usize>,
    /// The number of blocks in each chain.
    lengths: Vec<usize>,
    /// Whether its steps are the times of several samples.
    pub is_clock: bool,
}

/// How dependent one series, or the worst of several, is.
#[derive(Debug, Clone, Copy, Default)]
pub struct Dependence {
    /// τ, the integrated autocorrelation time: rows for each independent one.
    pub time: f64,
    /// The factor in it that allows for its own error.
    pub allowance: f64,
    /// Gelman and Rubin's R̂, if the chains differ by more than they should.
    disagreement: Option<f64>,
}

impl Chains {
    /// From the rows of each chain, in order, and the place where each row is stored.
    pub fn new(chains: &[Vec<usize>], place: impl Fn(usize) -> usize) -> Self {
        let order: Vec<usize> = chains.iter().flatten().map(|&row| place(row)).collect();
        let block = order.len().div_ceil(BLOCKS).max(1);
        let (mut block_sizes, mut lengths) = (Vec::new(), Vec::new());
        for joined in chains.chunks(chains.len().div_ceil(MOST_CHAINS).max(1)) {
            let rows: usize = joined.iter().map(Vec::len).sum();
            block_sizes.extend((0..rows).step_by(block).map(|start| block.min(rows - start)));
            lengths.push(rows.div_ceil(block));
        }
        let mut block_of = vec![0; order.len()];
        let blocks = (0..).zip(&block_sizes).flat_map(|(index, &size)| std::iter::repeat_n(index, size));
        order.iter().zip(blocks).for_each(|(&stored, index)| block_of[stored] = index);
        Self { order, block_of, block_sizes, lengths, is_clock: false }
    }

    /// The stored rows of each chain.
    pub fn runs(&self) -> impl Iterator<Item = &[usize]> {
        let (mut rows, mut sizes) = (&self.order[..], &self.block_sizes[..]);
        self.lengths
            .iter()
            .filter_map(move |&length| rows.split_off(..sizes.split_off(..length)?.iter().sum::<usize>()))
    }

    pub fn blocks(&self) -> usize {
        self.block_sizes.len()
    }

    /// The dependence of one number for each stored row.
    pub fn dependence_of(&self, values: &[f64], compared: usize) -> Dependence {
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        let (mut sums, mut squares) = (vec![0.0; self.blocks()], 0.0);
        for (value, &block) in values.iter().zip(&self.block_of) {
            sums[block as usize] += value - mean;
            squares += (value - mean).powi(2);
        }
        self.dependence(&sums, squares, compared)
    }

    /// From the centred sum of each block, and the centred sum of squares of the rows. The series is one of
    /// `compared`, any of which could raise a false alarm.
    pub fn dependence(&self, sums: &[f64], squares: f64, compared: usize) -> Dependence {
        let excess = if self.is_clock { rules::SLOW_DRIFT.1 } else { rules::SLOW_DRIFT.0 };
        let (variance, allowance) = variance_with_allowance(sums, &self.lengths, excess);
        let time = variance / squares;
        if !time.is_normal() {
            return Dependence { time: 1.0, allowance: 1.0, disagreement: None };
        }
        Dependence {
            time: time.min(self.order.len() as f64),
            allowance,
            disagreement: self.disagreement(sums, squares, compared),
        }
    }

    fn disagreement(&self, sums: &[f64], squares: f64, compared: usize) -> Option<f64> {
        let (count, rows) = (self.lengths.len() as f64, self.order.len() as f64);
        let law = ChiSquared::new(count - 1.0).ok().filter(|_| rows >= 50.0 * count)?;
        let (mut between, mut residuals) = (0.0, Vec::with_capacity(sums.len()));
        for chain in split(sums, &self.lengths) {
            let sizes = &self.block_sizes[residuals.len()..][..chain.len()];
            let size = sizes.iter().sum::<usize>() as f64;
            let mean = chain.iter().sum::<f64>() / size;
            between += size * mean * mean;
            residuals.extend(chain.iter().zip(sizes).map(|(sum, &size)| sum - mean * size as f64));
        }
        let r_hat = (1.0 + between * count / (count - 1.0) / (squares - between).max(1e-12 * squares)).sqrt();
        // The factor allows for the error of a variance that is measured within chains.
        let chance = 1.5
            * law.inverse_cdf(1.0 - rules::CHI_SQUARE_ALARMS / compared as f64)
            * sum_variance(&residuals, &self.lengths);
        (r_hat > rules::R_HAT.1 || (r_hat > rules::R_HAT.0 && between * rows > chance)).then_some(r_hat)
    }

    /// The correlation of two sums, from their centred blocks, taken in stretches of `rows` rows or more.
    pub fn correlations(&self, series: &[&[f64]], rows: f64) -> nalgebra::DMatrix<f64> {
        let stretch = ((rows / self.block_sizes[0] as f64).ceil() as usize).clamp(1, (self.blocks() / 20).max(1));
        let unit = |sums: &&[f64]| {
            let totals: Vec<f64> = sums.chunks(stretch).map(|stretch| stretch.iter().sum()).collect();
            let length = dot(&totals, &totals).sqrt().max(f64::MIN_POSITIVE);
            nalgebra::DVector::from_vec(totals) / length
        };
        let units = nalgebra::DMatrix::from_columns(&series.iter().map(unit).collect::<Vec<_>>());
        let mut correlations = symmetric_product(view(&units).transpose(), view(&units));
        correlations.fill_diagonal(1.0);
        correlations
    }
}

impl Dependence {
    pub fn worst(all: impl IntoIterator<Item = Self>) -> Self {
        all.into_iter().fold(Self::default(), |a, b| Self {
            time: a.time.max(b.time),
            allowance: a.allowance.max(b.allowance),
            disagreement: [a.disagreement, b.disagreement].into_iter().flatten().reduce(f64::max),
        })
    }

    /// How many independent rows `rows` of these are worth.
    pub fn effective(&self, rows: usize) -> f64 {
        rows as f64 / self.time
    }

    pub fn warnings(&self, source: &str, rows: usize) -> Vec<Message> {
        let effective = self.effective(rows);
        let short = (effective < rules::FEWEST_TIMES && self.time > 2.0).then(|| {
            message!(
                "the {source} chain is too short to measure its own correlation: its {rows} rows are worth at most about {effective:.0} independent ones, so the errors may be too small";
                "sample for longer"
            )
        });
        let apart = self.disagreement.map(|r_hat| {
            message!(
                "the {source} chains disagree (R-hat {r_hat:.2}); the errors include their spread, but no bias";
                "sample for longer, or drop the warm-up"
            )
        });
        short.into_iter().chain(apart).collect()
    }
}

impl Labels {
    /// The run and the time of each row.
    pub fn times(&self, rows: usize) -> Vec<(u64, f64)> {
        let known = |labels: &[f64], row: usize| labels.get(row).copied().filter(|label| !label.is_nan());
        let mut times = vec![(0, 0.0); rows];
        for (step, &row) in self.chains(rows).iter().flat_map(|chain| chain.iter().enumerate()) {
            times[row] =
                (known(&self.chain, row).map_or(0, f64::to_bits), known(&self.draw, row).unwrap_or(step as f64));
        }
        times
    }

    /// The rows of each chain, in the order of drawing. Without chain labels, a draw that comes again belongs to
    /// the next chain.
    pub fn chains(&self, rows: usize) -> Vec<Vec<usize>> {
        if self.chain.is_empty() && self.draw.is_empty() && rows > 0 {
            return vec![(0..rows).collect()];
        }
        let (mut chains, mut seen) = (Vec::<Vec<usize>>::new(), HashMap::new());
        for row in 0..rows {
            let known = seen.len();
            let index = match (self.chain.get(row), self.draw.get(row)) {
                (Some(label), _) => *seen.entry(label.to_bits()).or_insert(known),
                (None, Some(draw)) if !draw.is_nan() => {
                    *seen.entry(draw.to_bits()).and_modify(|repeats| *repeats += 1).or_insert(0)
                }
                _ => 0,
            };
            chains.resize(chains.len().max(index + 1), Vec::new());
            chains[index].push(row);
        }
        if !self.draw.is_empty() {
            chains.iter_mut().for_each(|chain| chain.sort_by(|&a, &b| self.draw[a].total_cmp(&self.draw[b])));
        }
        chains
    }
}

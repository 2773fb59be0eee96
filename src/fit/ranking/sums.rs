//! The passes over matched sets: the share r of each row in its set, and the sums that those shares weigh.

use super::Ranking;
use crate::fit::columns::add_weighted_scores;
use crate::model::clear_outside;
use crate::numeric::batch::{Batch, Row};
use crate::numeric::gram::{Grams, Precision};
use crate::numeric::tasks;
use crate::numeric::vector::{add_constant, add_logarithms, dot, exp_into, greatest, least, sum};
use nalgebra::{DMatrix, DVector};
use std::ops::Range;

/// Noise rows in a stretch of sets, which then stays in the cache.
const STRETCH_ROWS: usize = 8192;

/// Log-ratios that span less than this are all measured from the highest, and lose next to no digit.
const COMMON_RANGE: f64 = 30.0;

/// Some sets within one batch of the data.
struct Stretch<'a> {
    sets: Range<usize>,
    /// The batches that hold their noise rows, and where each set begins among the rows of those.
    batches: Vec<&'a Batch>,
    starts: Vec<usize>,
    /// r of each noise row of those batches, zero outside these sets. For the data rows, 1 − r.
    shares: Vec<f64>,
    rests: Vec<f64>,
    /// −log r of each data row.
    losses: Vec<f64>,
}

/// What the sets give at one point.
pub struct Moments {
    /// Σ Cov_r ψ, and the same with each set divided by 1 − Σr², which estimates what unlimited noise would give.
    pub information: DMatrix<f64>,
    pub unlimited: DMatrix<f64>,
    /// A vector for each set: its term in the gradient, and then that in the move which ten times the noise would make.
    pub terms: Vec<Batch>,
    /// The share of each set's noise rows together.
    pub rests: Vec<f64>,
}

impl Ranking<'_> {
    pub(super) fn log_ratios(&self, theta: &[f64], batches: &[&Batch], offsets: &[f64]) -> Vec<f64> {
        let mut values = vec![0.0; batches.iter().map(|batch| batch.len()).sum()];
        let is_linear = batches
            .iter()
            .zip(values.chunks_mut(Batch::CAPACITY))
            .all(|(points, lanes)| self.model.capabilities().combine_scores(theta, points, lanes));
        if !is_linear {
            let mut read = |index: usize, found: &mut [f64]| {
                values[index * Batch::CAPACITY..][..found.len()].copy_from_slice(found);
                found.fill(0.0);
            };
            self.model.add_gradient_many(theta, batches, &mut read, &mut vec![0.0; theta.len()]);
        }
        values.iter_mut().zip(offsets).for_each(|(value, offset)| *value += offset);
        values
    }

    /// Visits the sets of one batch of the data.
    fn each_stretch(&self, theta: &[f64], batch: usize, mut visit: impl FnMut(&Stretch)) {
        let first = batch * Batch::CAPACITY;
        let of_data = self.log_ratios(theta, &[&self.data.batches[batch]], &self.data.offsets[first..]);
        let mut from = first;
        while from < first + of_data.len() {
            let fits = |&to: &usize| self.starts[to] - self.starts[from] <= STRETCH_ROWS;
            let sets = from..(from + 1..=first + of_data.len()).take_while(fits).last().unwrap_or(from + 1);
            let held = self.starts[from] / Batch::CAPACITY..self.starts[sets.end].div_ceil(Batch::CAPACITY);
            let (origin, batches) = (held.start * Batch::CAPACITY, Vec::from_iter(&self.noise.batches[held]));
            let starts: Vec<usize> = self.starts[from..=sets.end].iter().map(|start| start - origin).collect();
            let mut logs = self.log_ratios(theta, &batches, &self.noise.offsets[origin..]);
            let mut gaps = of_data[from - first..][..sets.len()].to_vec();
            let inside = &mut logs[starts[0]..starts[sets.len()]];
            let highest = greatest(inside).max(greatest(&gaps));
            if highest - least(inside).min(least(&gaps)) < COMMON_RANGE {
                add_constant(inside, -highest);
                add_constant(&mut gaps, -highest);
            } else {
                // Each set is measured from its highest row.
                for (ends, own) in starts.windows(2).zip(&mut gaps) {
                    let rows = &mut logs[ends[0]..ends[1]];
                    let highest =
                        rows.iter().fold(*own, |highest, &value| if value > highest { value } else { highest });
                    rows.iter_mut().for_each(|value| *value -= highest);
                    *own = if *own == f64::INFINITY { 0.0 } else { *own - highest };
                }
            }
            logs[..starts[0]].fill(f64::NEG_INFINITY);
            logs[starts[sets.len()]..].fill(f64::NEG_INFINITY);
            let (mut shares, mut totals, mut rests) =
                (vec![0.0; logs.len()], vec![0.0; sets.len()], Vec::with_capacity(sets.len()));
            exp_into(&mut shares, &logs);
            exp_into(&mut totals, &gaps);
            for (ends, total) in starts.windows(2).zip(&mut totals) {
                let of_noise: f64 = shares[ends[0]..ends[1]].iter().sum();
                *total += of_noise;
                let inverse = total.recip();
                shares[ends[0]..ends[1]].iter_mut().for_each(|share| *share *= inverse);
                rests.push(of_noise * inverse);
            }
            let mut losses: Vec<f64> = gaps.iter().map(|gap| -gap).collect();
            add_logarithms(&mut losses, &totals);
            from = sets.end;
            visit(&Stretch { sets, batches, starts, shares, rests, losses });
        }
    }

    /// What `task` gives for each part of the data's batches, of which it visits one in `stride`.
    fn in_parts<T: Send>(&self, stride: usize, count: usize, task: impl Fn(&[usize]) -> T + Sync + Send) -> Vec<T> {
        let batches: Vec<usize> = (0..self.data.batches.len()).step_by(stride).collect();
        let width = count * (1 + self.noise.len() / self.data.len());
        tasks::map(batches.len(), width, 4 * count * count, |some| task(&batches[some]))
    }

    pub(super) fn weight(&self, set: usize) -> f64 {
        self.data.layout.weights.as_ref().map_or(1.0, |weights| weights[set])
    }

    /// Σ log r of the data rows, and its gradient.
    pub(super) fn likelihood(&self, theta: &[f64]) -> (f64, DVector<f64>) {
        let task = |batches: &[usize]| {
            let (mut value, mut gradient) = (0.0, DVector::zeros(theta.len()));
            let mut add = |batches: &[&Batch], weights: &[f64]| {
                add_weighted_scores(&**self.model, theta, batches, weights, gradient.as_mut_slice())
            };
            for &batch in batches {
                let mut of_data = Vec::with_capacity(Batch::CAPACITY);
                self.each_stretch(theta, batch, |Stretch { sets, batches, starts, shares, rests, losses }| {
                    let mut weights: Vec<f64> = shares.iter().map(|share| -share).collect();
                    for (set, ends) in
                        sets.clone().zip(starts.windows(2)).filter(|_| self.data.layout.weights.is_some())
                    {
                        weights[ends[0]..ends[1]].iter_mut().for_each(|share| *share *= self.weight(set));
                    }
                    add(batches, &weights);
                    of_data.extend(sets.clone().zip(rests).map(|(set, rest)| rest * self.weight(set)));
                    value -= self
                        .data
                        .layout
                        .weights_at(sets.start, sets.len())
                        .map_or_else(|| sum(losses), |weights| dot(losses, weights));
                });
                add(&[&self.data.batches[batch]], &of_data);
            }
            (value, gradient)
        };
        self.in_parts(1, theta.len(), task)
            .into_iter()
            .fold((0.0, DVector::zeros(theta.len())), |a, b| (a.0 + b.0, a.1 + b.1))
    }

    /// From one batch of the data in `stride`.
    pub(super) fn moments(&self, theta: &[f64], stride: usize) -> Moments {
        let count = theta.len();
        let task = |batches: &[usize]| {
            let [mut of_rows, mut of_sets] = [(); 2].map(|()| Grams::new(count, 0..2, Precision::Double));
            let (mut scores, mut weights, mut all_terms) = (Batch::new(count, 0), Batch::new(2, 0), Vec::new());
            let mut rests: Vec<f64> = Vec::new();
            for &batch in batches {
                let (points, first) = (&self.data.batches[batch], batch * Batch::CAPACITY);
                let (mut own, mut terms, mut set_weights) =
                    (Batch::new(count, points.len()), Batch::new(2 * count, points.len()), Batch::new(2, points.len()));
                self.model.log_density_batch(theta, points, &mut Row::zeros()[..points.len()], &mut own);
                self.each_stretch(theta, batch, |stretch| {
                    rests.extend(&stretch.rests);
                    // Each noise row's two weights, and its part in the move.
                    let mut factors = [(); 3].map(|()| vec![0.0; stretch.shares.len()]);
                    for ((set, ends), rest) in stretch.sets.clone().zip(stretch.starts.windows(2)).zip(&stretch.rests) {
                        let (rows, weight) = (ends[0]..ends[1], self.weight(set));
                        let (shares, size) = (&stretch.shares[rows.clone()], rows.len() as f64);
                        let diversity = rest * (2.0 - rest) - shares.iter().map(|share| share * share).sum::<f64>();
                        let both = [weight, weight / diversity.max(1e-200)];
                        set_weights.set_point(set - first, &both);

                        // The jackknife over the noise rows, for a bias that falls as 1/K.
                        let [plain, unlimited, moves] = factors.each_mut().map(|factors| &mut factors[rows.clone()]);
                        moves.iter_mut().zip(shares).for_each(|(gain, share)| *gain = (1.0 - share).max(1e-9).recip());
                        let gains: f64 = moves.iter().sum();
                        for (((plain, unlimited), gain), share) in
                            plain.iter_mut().zip(unlimited).zip(moves).zip(shares)
                        {
                            (*plain, *unlimited) = (share * both[0], share * both[1]);
                            *gain = 0.9 * (1.0 - size.recip()) * share * (size - gains + *gain);
                        }
                    }
                    self.model.log_density_many(theta, &stretch.batches, &mut scores, &mut |index, values, scores| {
                        clear_outside(values, count, scores);
                        let rows = index * Batch::CAPACITY..index * Batch::CAPACITY + values.len();
                        let (shares, moves) = (&stretch.shares[rows.clone()], &factors[2][rows.clone()]);
                        // The lane of each set that has rows in this batch, and their lanes.
                        let begun = stretch.starts.partition_point(|&start| start <= rows.start).saturating_sub(1);
                        let runs: Vec<(usize, Range<usize>)> = (stretch.sets.start - first + begun..)
                            .zip(stretch.starts[begun..].windows(2))
                            .take_while(|(_, ends)| ends[0] < rows.end)
                            .map(|(lane, ends)| {
                                (lane, ends[0].max(rows.start) - rows.start..ends[1].min(rows.end) - rows.start)
                            })
                            .collect();
                        for k in 0..count {
                            let (of_data, of_noise) = (own.row(k), scores.row_mut(k));
                            for (lane, run) in &runs {
                                let (mut term, mut moved) = (0.0, 0.0);
                                let weights = shares[run.clone()].iter().zip(&moves[run.clone()]);
                                for (score, (share, gain)) in of_noise[run.clone()].iter_mut().zip(weights) {
                                    // Differences from the data row keep a large common part out of the sums.
                                    *score -= of_data[*lane];
                                    (term, moved) = (term + *score * share, moved + *score * gain);
                                }
                                terms.row_mut(k)[*lane] -= term;
                                terms.row_mut(count + k)[*lane] -= moved;
                            }
                        }
                        weights.resize(values.len());
                        (0..2).for_each(|which| weights.row_mut(which).copy_from_slice(&factors[which][rows.clone()]));
                        of_rows.add(scores, &weights);
                    });
                });
                of_sets.add(&terms, &set_weights);
                all_terms.push(terms);
            }
            (
                of_rows.finish().into_iter().zip(of_sets.finish()).map(|(rows, sets)| rows - sets).collect::<Vec<_>>(),
                all_terms,
                rests,
            )
        };
        let mut total = Moments {
            information: DMatrix::zeros(count, count),
            unlimited: DMatrix::zeros(count, count),
            terms: Vec::new(),
            rests: Vec::new(),
        };
        for (matrices, terms, rests) in self.in_parts(stride, count, task) {
            total.information += &matrices[0];
            total.unlimited += &matrices[1];
            total.terms.extend(terms);
            total.rests.extend(rests);
        }
        Moments { information: total.information * self.data.inflation(stride), ..total }
    }
}

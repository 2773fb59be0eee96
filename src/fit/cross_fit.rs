//! A noise that is matched to the observations, yet never to those that it is contrasted with.
//!
//! Fitted to the same points, a noise with k parameters biases log Z by about k/2N, which dwarfs the standard
//! error when the noise is good. So the observations form five folds in a ring, each with a noise of its own that is
//! matched to the next two. No two folds use each other, which would correlate their errors.

use crate::error::{Refusal, Result};
use crate::message::{Message, message};
use crate::model::Model;
use crate::noise::listing::Builder;
use crate::noise::{Noise, NoiseSpec};
use crate::numeric::batch::Batch;
use crate::numeric::random::{Generator, Purpose, stream};
use crate::population::matched_noise::Reference;
use crate::sample::layout::Layout;
use crate::sample::{Rows, gather};
use rand::seq::SliceRandom;
use rayon::prelude::*;
use std::ops::Range;
use std::sync::Arc;

const FOLDS: usize = 5;
/// Noise points that are drawn in one call.
const DRAWN_TOGETHER: usize = 128 * Batch::CAPACITY;

struct Fold {
    rows: Vec<usize>,
    /// The rows that its noise is matched to.
    others: Vec<usize>,
    noise: Arc<dyn Noise>,
}

pub struct CrossFit {
    /// The observations, each with the density of its own fold's noise.
    pub data: Rows,
    folds: Vec<Fold>,
    matcher: Matcher,
    pub warnings: Vec<Message>,
}

/// Builds one kind of noise for any rows.
struct Matcher {
    model: Arc<dyn Model>,
    spec: NoiseSpec,
    /// For a noise whose form is chosen once from all the observations.
    prepared: Option<Box<Builder>>,
}

impl Matcher {
    fn build(&self, data: &Rows, rows: &[usize]) -> Result<Arc<dyn Noise>> {
        let reference = Reference::Observations(&self.model, &gather(&data.batches, &data.layout.resampled(rows)));
        self.prepared.as_ref().map_or_else(|| self.spec.build(&reference, true), |build| build(&reference))
    }
}

impl CrossFit {
    pub fn new(model: &Arc<dyn Model>, spec: &NoiseSpec, data: &Rows, seed: u64) -> Result<Self> {
        let (batches, layout, count, mut warnings) = (&data.batches, &data.layout, data.len(), Vec::new());
        let drawn_alike = |rows: &[usize]| gather(batches, &layout.resampled(rows));
        let prepared =
            spec.listing().and_then(|listing| listing.prepare).filter(|_| model.covariates() == 0).map(|prepare| {
                prepare(&Reference::Observations(model, &drawn_alike(&split(layout, count, FOLDS, seed).concat())))
            });
        let matcher = Matcher { model: model.clone(), spec: spec.clone(), prepared: prepared.transpose()? };
        let build = |rows: &[usize]| matcher.build(data, rows);
        let mut folds = Vec::new();
        if spec.is_matched() {
            let parts = split(layout, count, FOLDS, seed);
            let part = |fold: usize| &parts[fold % FOLDS];
            let fold = |index: usize, reach: usize| {
                let others: Vec<usize> = (1..=reach).flat_map(|step| part(index + step)).copied().collect();
                Ok::<_, Refusal>(Fold { rows: part(index).to_vec(), noise: build(&others)?, others })
            };
            // Two folds of a small sample give too rough a covariance, and so do all four if it is singular.
            let reaches = [2, FOLDS - 1].into_iter().skip(usize::from(2 * count / FOLDS < 2 * model.dim() + 4));
            match reaches.filter(|_| parts.iter().all(|part| !part.is_empty())).map(|reach| (0..FOLDS).into_par_iter().map(|index| fold(index, reach)).collect::<Result<Vec<_>>>()).find_map(Result::ok) {
                Some(ring) => folds = ring,
                None => warnings.push(message!(
                    "the observations are too few or too alike to match the noise to other folds, so it is matched to them all, which biases log Z downwards";
                    "take more observations", "choose a noise that does not depend on them"
                )),
            }
        }
        if folds.is_empty() {
            let rows = Vec::from_iter(0..count);
            folds.push(Fold { noise: build(&rows)?, others: rows.clone(), rows });
        }
        let mut offsets = vec![0.0; count];
        for Fold { rows, noise, .. } in &folds {
            let of_fold = contrast_rows(gather(batches, rows), &**noise).offsets;
            rows.iter().zip(of_fold).for_each(|(&row, offset)| offsets[row] = offset);
        }
        let unreached = offsets.iter().filter(|&&offset| offset == f64::INFINITY).count();
        warnings.extend((unreached > 0).then(|| message!("the noise has no mass at {unreached} of the {count} observations, so the fit cannot see where they lie"; "use a noise that covers the data")));
        Ok(Self { data: Rows { offsets, ..data.clone() }, folds, matcher, warnings })
    }

    /// One fold's noise, which has the same kind of tails as the others.
    pub fn typical_noise(&self) -> Arc<dyn Noise> {
        self.folds[0].noise.clone()
    }

    /// So many noise points for each observation in turn, from its own fold's noise.
    pub fn draw_sets(&self, each: usize, rng: &mut Generator) -> Rows {
        let (dim, count) = (self.data.batches[0].rows(), each * self.data.len());
        let (mut batches, mut offsets): (Vec<Batch>, _) =
            (Batch::lengths(count).map(|len| Batch::new(dim, len)).collect(), vec![0.0; count]);
        for Fold { rows, noise, .. } in &self.folds {
            for rows in rows.chunks(DRAWN_TOGETHER.div_ceil(each)) {
                let points = match self.matcher.model.covariates() {
                    0 => draw_noise(&**noise, each * rows.len(), rng),
                    _ => draw_beside(&**noise, &gather(&self.data.batches, rows), each, rng),
                };
                let drawn = contrast_rows(points, &**noise);
                for (index, place) in rows.iter().flat_map(|row| row * each..(row + 1) * each).enumerate() {
                    (0..dim).for_each(|axis| {
                        batches[place / Batch::CAPACITY].row_mut(axis)[place % Batch::CAPACITY] =
                            drawn.coordinate(index, axis)
                    });
                    offsets[place] = drawn.offsets[index];
                }
            }
        }
        Rows { batches, offsets, layout: Layout::default() }
    }

    /// The places of each fold's noise among `count` points.
    fn shares(&self, count: usize) -> Vec<Range<usize>> {
        let (mut observed, mut end) = (0.0, 0);
        let share = |Fold { rows, .. }: &Fold| {
            observed += self
                .data
                .layout
                .weights
                .as_ref()
                .map_or(rows.len() as f64, |weights| rows.iter().map(|&row| weights[row]).sum());
            let next = ((count as f64 * observed / self.data.len() as f64 + 1e-3) as usize).min(count);
            std::mem::replace(&mut end, next)..next
        };
        self.folds.iter().map(share).collect()
    }

    /// By how much −log p_n of each data row and of each `drawn` point would change, had the noise been matched to the `kept` rows
    /// alone.
    pub fn changes(&self, drawn: &Rows, kept: &[usize]) -> Result<[Vec<f64>; 2]> {
        let (samples, mut is_kept) = ([&self.data, drawn], vec![false; self.data.len()]);
        kept.iter().for_each(|&row| is_kept[row] = true);
        let mut changes = samples.map(|rows| vec![0.0; rows.len()]);
        for (fold, share) in self.folds.iter().zip(self.shares(drawn.len())).filter(|_| self.matcher.spec.is_matched())
        {
            let noise = self
                .matcher
                .build(&self.data, &Vec::from_iter(fold.others.iter().copied().filter(|&row| is_kept[row])))?;
            for ((sample, changes), rows) in samples.iter().zip(&mut changes).zip([fold.rows.clone(), share.collect()])
            {
                let offsets = contrast_rows(gather(&sample.batches, &rows), &*noise).offsets;
                let changed = rows.into_iter().zip(offsets).filter(|&(row, offset)| offset != sample.offsets[row]);
                changed.for_each(|(row, offset)| changes[row] = offset - sample.offsets[row]);
            }
        }
        Ok(changes)
    }

    /// `count` noise points, shared among the folds as the observations are.
    pub fn draw_noise(&self, count: usize, rng: &mut Generator) -> Rows {
        let dim = self.data.batches[0].rows();
        let mut pooled =
            Rows { batches: Batch::lengths(count).map(|len| Batch::new(dim, len)).collect(), ..Rows::default() };
        let mut point = vec![0.0; dim];
        for (Fold { noise, .. }, share) in self.folds.iter().zip(self.shares(count)) {
            let share = share.len();
            for len in (0..share).step_by(DRAWN_TOGETHER).map(|done| DRAWN_TOGETHER.min(share - done)) {
                let drawn = contrast_rows(draw_noise(&**noise, len, rng), &**noise);
                for (index, row) in (pooled.len()..).take(len).enumerate() {
                    drawn.batches[index / Batch::CAPACITY].point(index % Batch::CAPACITY, &mut point);
                    pooled.batches[row / Batch::CAPACITY].set_point(row % Batch::CAPACITY, &point);
                }
                pooled.offsets.extend(drawn.offsets);
            }
        }
        pooled
    }
}

/// The rows of each fold. A group stays whole, and a chain is cut into stretches, as its neighbours are all but
/// copies. Other rows may be sorted.
pub fn split(layout: &Layout, count: usize, folds: usize, seed: u64) -> Vec<Vec<usize>> {
    if let Some(groups) = &layout.groups {
        let (places, mut parts) = (shuffled(groups.count, seed), vec![Vec::new(); folds]);
        groups.of_row.iter().enumerate().for_each(|(row, &group)| parts[places[group as usize] % folds].push(row));
        return parts;
    }
    let order = layout.chains.as_ref().map_or_else(|| shuffled(count, seed), |chains| chains.order.clone());
    (0..folds).map(|fold| order[fold * count / folds..(fold + 1) * count / folds].to_vec()).collect()
}

fn shuffled(count: usize, seed: u64) -> Vec<usize> {
    let mut rows: Vec<usize> = (0..count).collect();
    rows.shuffle(&mut stream(seed, Purpose::Folds, 0));
    rows
}

pub fn draw_noise(noise: &dyn Noise, count: usize, rng: &mut Generator) -> Vec<Batch> {
    let mut batches: Vec<Batch> = Batch::lengths(count).map(|len| Batch::new(noise.dim(), len)).collect();
    noise.sample_many(rng, &mut batches);
    batches
}

/// So many noise points at the covariates of each of some points in turn.
pub fn draw_beside(noise: &dyn Noise, points: &[Batch], each: usize, rng: &mut Generator) -> Vec<Batch> {
    let count = points.iter().map(Batch::len).sum::<usize>();
    let mut batches = gather(points, &Vec::from_iter((0..count * each).map(|place| place / each)));
    noise.sample_many(rng, &mut batches);
    batches
}

/// The points with their −log p_n.
pub fn contrast_rows(batches: Vec<Batch>, noise: &dyn Noise) -> Rows {
    let mut offsets = vec![0.0; batches.iter().map(Batch::len).sum()];
    noise.log_density_many(&batches, &mut offsets);
    offsets.iter_mut().for_each(|offset| *offset = -*offset);
    Rows { batches, offsets, layout: Layout::default() }
}

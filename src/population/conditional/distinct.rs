//! The rows whose covariates differ, so that each law is integrated once.

use crate::numeric::batch::Batch;
use crate::numeric::random::split_mix;
use crate::sample::gather;
use foldhash::HashMap;
use std::borrow::Cow;
use std::sync::Arc;

/// If so many batches hardly repeat a row, the rest are not searched.
const GLIMPSE: usize = 16;

pub struct Distinct<'a> {
    /// The first point with each.
    pub points: Cow<'a, [Batch]>,
    /// What its rows weigh together.
    pub weights: Vec<f64>,
    /// The place of each row among them, unless that is its own.
    pub of_row: Option<Arc<[u32]>>,
}

impl<'a> Distinct<'a> {
    /// By the coordinates that `tell` rows apart.
    pub fn by(points: &'a [Batch], weights: Option<&[f64]>, tell: impl Fn(usize) -> bool) -> Self {
        let (mut places, mut firsts, mut of_row) = (HashMap::default(), Vec::new(), Vec::new());
        let count = points.iter().map(Batch::len).sum();
        for (index, batch) in points.iter().enumerate() {
            if index == GLIMPSE && 10 * firsts.len() > 9 * of_row.len() {
                return Self {
                    points: points.into(),
                    weights: weights.map_or_else(|| vec![1.0; count], Vec::from),
                    of_row: None,
                };
            }
            let mut keys = vec![(0, 0); batch.len()];
            for axis in (0..batch.rows()).filter(|&axis| tell(axis)) {
                let mix = |(a, b): (u64, u64), x: f64| (split_mix(a ^ x.to_bits(), 0), split_mix(b ^ x.to_bits(), 1));
                keys.iter_mut().zip(batch.row(axis)).for_each(|(key, &x)| *key = mix(*key, x));
            }
            for key in keys {
                let place = *places.entry(key).or_insert(firsts.len());
                firsts.extend((place == firsts.len()).then_some(of_row.len()));
                of_row.push(place as u32);
            }
        }
        let mut sums = vec![0.0; firsts.len()];
        of_row
            .iter()
            .enumerate()
            .for_each(|(row, &place)| sums[place as usize] += weights.map_or(1.0, |weights| weights[row]));
        Self { points: gather(points, &firsts).into(), weights: sums, of_row: Some(of_row.into()) }
    }

    /// By the coordinates after the `responses`.
    pub fn new(points: &'a [Batch], weights: Option<&[f64]>, responses: usize) -> Self {
        Self::by(points, weights, |axis| axis >= responses)
    }

    pub fn place(&self, row: usize) -> usize {
        self.of_row.as_ref().map_or(row, |places| places[row] as usize)
    }

    /// The rows of each.
    pub fn members(&self) -> Vec<Vec<usize>> {
        let mut members = vec![Vec::new(); self.weights.len()];
        (0..self.of_row.as_ref().map_or(self.weights.len(), |places| places.len()))
            .for_each(|row| members[self.place(row)].push(row));
        members
    }
}

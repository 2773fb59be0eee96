//! Pairwise networks of units with a few values each: log p⁰ is θ times scores that are each a feature, or a product of two.

mod conditionals;

use crate::numeric::batch::{Batch, Row};
use crate::numeric::dense::{add_outer_products, apply, view, view_mut};
use crate::numeric::vector::{add_constant, add_multiple, add_products, dot, multiply, sum};
use nalgebra::DMatrix;
use std::borrow::Cow;
use std::collections::BTreeMap;

/// A function of one unit or covariate, by its axis.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Feature {
    /// Its value less this one.
    Above(usize, i64),
    /// Whether it has this value.
    Is(usize, i64),
}

/// The feature of a score, and any other that multiplies it.
pub type Score<F = Feature> = (F, Option<F>);

#[derive(Debug)]
pub struct Network {
    /// The values of each unit. Any further axes are covariates.
    pub values: Vec<Vec<f64>>,
    /// Those that occur in products come first, and there are `coupled` of them.
    features: Vec<Feature>,
    coupled: usize,
    scores: Vec<Score<usize>>,
    /// For each unit, the parameters whose scores depend on it. Its own feature comes first in each.
    incident: Vec<Vec<(usize, Score<usize>)>>,
}

impl Feature {
    fn axis(self) -> usize {
        let (Self::Above(axis, _) | Self::Is(axis, _)) = self;
        axis
    }

    #[inline(always)]
    fn at(self, x: f64) -> f64 {
        match self {
            Self::Above(_, origin) => x - origin as f64,
            Self::Is(_, value) => f64::from(x == value as f64),
        }
    }

    fn add_to(self, sums: &mut [f64], factor: f64, points: &Batch) {
        match self {
            Self::Above(axis, 0) => add_multiple(sums, factor, points.row(axis)),
            _ => sums.iter_mut().zip(points.row(self.axis())).for_each(|(sum, &x)| *sum += factor * self.at(x)),
        }
    }
}

impl Network {
    pub fn new(values: Vec<Vec<f64>>, scores: &[Score]) -> Self {
        let mut is_alone = BTreeMap::new();
        for &(first, second) in scores {
            [first]
                .into_iter()
                .chain(second)
                .for_each(|feature| *is_alone.entry(feature).or_insert(true) &= second.is_none());
        }
        let mut features = Vec::from_iter(is_alone.keys().copied());
        features.sort_by_key(|feature| is_alone[feature]);
        let places: BTreeMap<Feature, usize> = features.iter().copied().zip(0..).collect();
        let scores =
            Vec::from_iter(scores.iter().map(|(first, second)| (places[first], second.map(|second| places[&second]))));
        let mut incident = vec![Vec::new(); values.len()];
        for (parameter, &(first, second)) in scores.iter().enumerate() {
            for score in [(first, second)].into_iter().chain(second.map(|second| (second, Some(first)))) {
                incident.get_mut(features[score.0].axis()).into_iter().for_each(|list| list.push((parameter, score)));
            }
        }
        incident.iter_mut().for_each(|list| list.sort_by_key(|&(_, score): &(usize, Score<usize>)| score.0));
        Self { values, coupled: is_alone.values().filter(|is_alone| !**is_alone).count(), features, scores, incident }
    }

    /// The parameters that couple each pair of units.
    pub fn edges(&self) -> BTreeMap<[usize; 2], Vec<usize>> {
        let mut edges = BTreeMap::<_, Vec<usize>>::new();
        for (parameter, &(first, second)) in self.scores.iter().enumerate() {
            let pair = second.map(|second| [first, second].map(|feature| self.features[feature].axis()));
            pair.filter(|pair| pair[1] < self.values.len())
                .into_iter()
                .for_each(|pair| edges.entry(pair).or_default().push(parameter));
        }
        edges
    }

    fn features<'a>(&self, points: &'a Batch) -> Cow<'a, Batch> {
        if self.features.iter().enumerate().all(|(row, &feature)| feature == Feature::Above(row, 0)) {
            return Cow::Borrowed(points);
        }
        let mut found = Batch::new(self.features.len(), points.len());
        self.features.iter().enumerate().for_each(|(row, feature)| feature.add_to(found.row_mut(row), 1.0, points));
        Cow::Owned(found)
    }

    /// What multiplies each feature in log p⁰, with this `share` of each product.
    fn fields(&self, theta: &[f64], features: &Batch, share: f64) -> Batch {
        let (mut couplings, mut fields) =
            (DMatrix::zeros(self.coupled, self.coupled), Batch::new(self.features.len(), features.len()));
        for (&(first, second), weight) in self.scores.iter().zip(theta) {
            if let Some(second) = second {
                (couplings[(first, second)], couplings[(second, first)]) = (share * weight, share * weight);
            }
        }
        apply(&mut fields, view(&couplings), features);
        let alone = self.scores.iter().zip(theta).filter(|(score, _)| score.1.is_none());
        alone.for_each(|(score, &weight)| add_constant(fields.row_mut(score.0), weight));
        fields
    }

    fn energies(&self, theta: &[f64], features: &Batch, values: &mut [f64]) {
        let fields = self.fields(theta, features, 0.5);
        values.fill(0.0);
        (0..self.features.len()).for_each(|row| add_products(values, fields.row(row), features.row(row)));
    }

    /// Writes log p⁰, and the scores if they are wanted.
    pub fn evaluate(&self, theta: &[f64], points: &Batch, values: &mut [f64], scores: Option<&mut Batch>) {
        let features = self.features(points);
        self.energies(theta, &features, values);
        let Some(scores) = scores else { return };
        for (row, &(first, second)) in self.scores.iter().enumerate() {
            match second {
                Some(second) => multiply(scores.row_mut(row), features.row(first), features.row(second)),
                None => scores.row_mut(row).copy_from_slice(features.row(first)),
            }
        }
    }

    /// [`Model::add_gradient`](crate::model::Model::add_gradient).
    pub fn add_gradient(&self, theta: &[f64], points: &Batch, weigh: &mut dyn FnMut(&mut [f64]), gradient: &mut [f64]) {
        let (features, weights) = (self.features(points), &mut Row::zeros()[..points.len()]);
        self.energies(theta, &features, weights);
        weigh(weights);
        let mut weighted = Batch::new(self.features.len(), points.len());
        (0..self.features.len()).for_each(|row| multiply(weighted.row_mut(row), weights, features.row(row)));
        self.add_products(&weighted, &features, 0.5, gradient);
    }

    /// Adds the sum of each score with one of its features replaced by its `slope`: this `share` of both ways, for a product.
    fn add_products(&self, slopes: &Batch, features: &Batch, share: f64, gradient: &mut [f64]) {
        let mut products = DMatrix::zeros(self.coupled, self.coupled);
        add_outer_products(view_mut(&mut products), slopes, features);
        for (&(first, second), total) in self.scores.iter().zip(gradient) {
            *total += second.map_or_else(
                || sum(slopes.row(first)),
                |second| share * (products[(first, second)] + products[(second, first)]),
            );
        }
    }

    /// log p⁰ but for terms that do not depend on one unit.
    pub fn conditional(&self, theta: &[f64], unit: usize, points: &Batch, values: &mut [f64]) {
        let (mut own, field) = (None, &mut Row::zeros()[..points.len()]);
        let mut flush = |own: Option<usize>, field: &mut [f64]| {
            let lanes = values.iter_mut().zip(&*field).zip(points.row(unit));
            match own {
                Some(own) => lanes.for_each(|((value, field), &x)| *value += field * self.features[own].at(x)),
                None => lanes.for_each(|((value, _), _)| *value = 0.0),
            }
            field.fill(0.0);
        };
        for &(parameter, (first, second)) in
            self.incident[unit].iter().filter(|(parameter, _)| theta[*parameter] != 0.0)
        {
            if own != Some(first) {
                flush(own.replace(first), field);
            }
            match second {
                Some(second) => self.features[second].add_to(field, theta[parameter], points),
                None => add_constant(field, theta[parameter]),
            }
        }
        flush(own, field);
    }

    /// Two units with a value each that no point has together, if a parameter is then infinite. With two values on both sides that is
    /// so for any coupling.
    pub fn empty_cell(&self, points: &[Batch]) -> Option<[(usize, f64); 2]> {
        let indicators = |unit: usize, value: f64| {
            Vec::from_iter(points.iter().flat_map(|batch| batch.row(unit)).map(|&x| f64::from(x == value)))
        };
        let is_saturated = |&([i, j], ref parameters): &([usize; 2], Vec<usize>)| {
            parameters.len() == (self.values[i].len() - 1) * (self.values[j].len() - 1)
        };
        let mut known = BTreeMap::new();
        self.edges().into_iter().filter(is_saturated).find_map(|([i, j], _)| {
            for unit in [i, j] {
                known
                    .entry(unit)
                    .or_insert_with(|| Vec::from_iter(self.values[unit].iter().map(|&value| indicators(unit, value))));
            }
            let mut cells =
                (0..self.values[i].len()).rev().flat_map(|a| (0..self.values[j].len()).rev().map(move |b| (a, b)));
            let (a, b) = cells.find(|&(a, b)| dot(&known[&i][a], &known[&j][b]) == 0.0)?;
            Some([(i, self.values[i][a]), (j, self.values[j][b])])
        })
    }
}

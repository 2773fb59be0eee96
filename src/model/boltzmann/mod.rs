//! The fully visible Boltzmann machine.

pub(crate) mod partition;

use super::capabilities::{
    Capabilities, Estimation, Identifiability, Integration, NoiseFamily, NoiseMatching, Parametrisation,
};
use super::network::{Feature, Network};
use super::recipe::{Loader, ModelListing, Omitted, Recipe, matrix_rows};
use super::{Model, Smoothness, entry_name, through_batch};
use crate::error::{Error, Result, refuse};
use crate::limits;
use crate::message::Flag;
use crate::numeric::batch::Batch;
use crate::numeric::vector::sum;
use crate::space::Domain;
use nalgebra::DMatrix;
use serde_json::{Value, json};
use std::sync::Arc;

/// log p⁰(x; W) = Σ_{i<j} Wᵢⱼxᵢxⱼ + Σ Wᵢᵢxᵢ on {−1, 1}ᵈ. The parameters are W's upper triangle, row by
/// row.
///
/// It has up to 128 units. Predictions sum over all states of up to 20, and rest on draws above that.
#[derive(Debug, Clone)]
pub struct Boltzmann {
    weights: DMatrix<f64>,
    network: Arc<Network>,
}

impl Boltzmann {
    /// # Errors
    /// If the matrix is not square, not symmetric, not finite or too large.
    pub fn new(weights: DMatrix<f64>) -> Result<Self, Error> {
        let (rows, columns) = weights.shape();
        if rows != columns {
            refuse!("the weight matrix has {rows} rows and {columns} columns"; "give a square matrix");
        }
        limits::count("the number of units", rows as u64, 1..=limits::BINARY_FIT_DIM as u64)?;
        for (i, j) in upper_triangle(rows) {
            let (above, below) = (weights[(i, j)], weights[(j, i)]);
            limits::within("a weight", above, -1e6..=1e6)?;
            limits::within("a weight", below, -1e6..=1e6)?;
            if (above - below).abs() > 1e-9 * above.abs().max(1.0) {
                refuse!(
                    "the weight matrix is not symmetric: row {}, column {} holds {above}, but its mirror holds {below}", i + 1, j + 1;
                    "give both triangles"
                );
            }
        }
        let spin = |unit: usize| Feature::Above(unit, 0);
        let scores = Vec::from_iter(upper_triangle(rows).map(|(i, j)| (spin(i), (i != j).then_some(spin(j)))));
        Ok(Self { weights, network: Arc::new(Network::new(vec![vec![-1.0, 1.0]; rows], &scores)) })
    }

    fn upper_weights(&self, theta: &[f64]) -> DMatrix<f64> {
        let mut weights = DMatrix::zeros(self.dim(), self.dim());
        upper_triangle(self.dim()).zip(theta).for_each(|(entry, &weight)| weights[entry] = weight);
        weights
    }
}

fn upper_triangle(dim: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..dim).flat_map(move |i| (i..dim).map(move |j| (i, j)))
}

impl Model for Boltzmann {
    fn dim(&self) -> usize {
        self.weights.nrows()
    }

    fn parameter_names(&self) -> Vec<String> {
        upper_triangle(self.dim()).map(|(i, j)| entry_name('W', self.dim(), i, j)).collect()
    }

    fn parameters(&self) -> Vec<f64> {
        upper_triangle(self.dim()).map(|entry| self.weights[entry]).collect()
    }

    fn log_density(&self, theta: &[f64], x: &[f64], score: &mut [f64]) -> f64 {
        through_batch(self, theta, x, score)
    }

    fn log_density_batch(&self, theta: &[f64], points: &Batch, log_density: &mut [f64], scores: &mut Batch) {
        self.network.evaluate(theta, points, log_density, Some(scores));
    }

    fn add_gradient(
        &self,
        theta: &[f64],
        points: &Batch,
        weigh: &mut dyn FnMut(&mut [f64]),
        _: &mut Batch,
        gradient: &mut [f64],
    ) {
        self.network.add_gradient(theta, points, weigh, gradient);
    }

    fn domain(&self) -> Domain {
        Domain::Binary
    }

    fn smoothness(&self) -> Smoothness {
        Smoothness::Linear
    }

    fn capabilities(&self) -> &dyn Capabilities {
        self
    }

    fn cold_start(&self, _data: &[Batch]) -> Option<Vec<f64>> {
        Some(vec![0.0; upper_triangle(self.dim()).count()])
    }
}

impl Integration for Boltzmann {
    fn conditional_cost(&self) -> Option<f64> {
        Some((self.dim() as f64).recip())
    }

    fn conditional(&self, theta: &[f64], axis: usize, points: &Batch, values: &mut [f64]) {
        self.network.conditional(theta, axis, points, values);
    }

    fn log_z(&self, theta: &[f64]) -> Option<f64> {
        (self.dim() <= partition::MOST_UNITS)
            .then(|| partition::log_z(&self.upper_weights(theta)))
            .filter(|log_z| log_z.is_finite())
    }
}

impl Parametrisation for Boltzmann {
    fn identifiability(&self) -> Identifiability {
        Identifiability::Identified
    }

    fn gap(&self, points: &[Batch], column_name: &dyn Fn(usize) -> String) -> Option<String> {
        let count = points.iter().map(Batch::len).sum::<usize>() as f64;
        let totals: Vec<f64> = (0..self.dim()).map(|i| points.iter().map(|batch| sum(batch.row(i))).sum()).collect();
        let state = |spin: f64| if spin > 0.0 { "on" } else { "off" };
        if let Some(unit) = totals.iter().position(|total| total.abs() == count) {
            return Some(format!("unit {} {}", column_name(unit), state(-totals[unit])));
        }
        let [(i, a), (j, b)] = self.network.empty_cell(points)?;
        let weight = entry_name('W', self.dim(), i, j);
        Some(format!(
            "unit {} {} with unit {} {} (the pair of {weight})",
            column_name(i),
            state(a),
            column_name(j),
            state(b)
        ))
    }

    fn member(&self, theta: &[f64]) -> Result<Option<Arc<dyn Model>>> {
        let mut weights = self.upper_weights(theta);
        weights.fill_lower_triangle_with_upper_triangle();
        Ok(Some(Arc::new(Self { weights, network: self.network.clone() })))
    }
}

impl Estimation for Boltzmann {
    fn network(&self) -> Option<&Network> {
        Some(&self.network)
    }
}

impl NoiseMatching for Boltzmann {
    fn noise_family(&self) -> NoiseFamily {
        NoiseFamily::Tempered
    }
}

pub const LISTING: ModelListing = ModelListing {
    name: "boltzmann",
    about: "A fully visible Boltzmann machine on {-1,1}^d",
    flags: &[Flag::Weights],
    reads_words: false,
    load,
};

fn load(loader: &Loader) -> Result<Arc<dyn Recipe>> {
    Ok(Arc::new(match (&loader.options.weights, loader.columns) {
        (Some(file), _) => loader.build_from_matrix(file, Boltzmann::new)?,
        (None, Some(units @ ..=limits::BINARY_FIT_DIM)) => Boltzmann::new(DMatrix::zeros(units, units))?,
        (None, Some(units)) => refuse!(
            "the observations have {units} columns, but a Boltzmann fit stops at {} units", limits::BINARY_FIT_DIM; Flag::Columns.given("choose some with")),
        (None, None) => refuse!("the model boltzmann needs its weights"; Flag::Weights.given("give")),
    }))
}

impl Recipe for Boltzmann {
    fn build(&self) -> Result<Arc<dyn Model>> {
        Ok(Arc::new(self.clone()))
    }

    fn summary(&self, _omitted: &Omitted) -> String {
        format!("Boltzmann machine, {} units", self.dim())
    }

    fn describe(&self) -> Value {
        json!({ "model": LISTING.name, "weights": matrix_rows(&self.weights) })
    }
}

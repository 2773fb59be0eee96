//! Networks of items with several levels: the ordinal model, and Potts's.

mod recipe;

pub use recipe::{ORDINAL, POTTS};

use super::capabilities::{
    Capabilities, Estimation, Identifiability, Integration, NoiseFamily, NoiseMatching, Parametrisation,
};
use super::network::{Feature, Network, Score};
use super::{Model, Smoothness, through_batch};
use crate::error::{Error, Result, refuse};
use crate::limits;
use crate::numeric::batch::Batch;
use crate::space::Domain;
use std::sync::Arc;

/// Items that each take a few whole numbers, with a threshold `Ti_l` for each level l above the lowest, which counts as zero.
///
/// ```
/// use asym::{Items, Model};
/// let model = Items::ordinal(&[vec![1, 2, 3], vec![0, 1]], &[])?.with_parameters(&[0.0, 0.0, 0.0, 0.5])?;
/// assert_eq!(model.parameter_names(), ["T1_1", "T1_2", "T2_1", "W1_2"]);
/// assert_eq!(model.log_density(&model.parameters(), &[3.0, 1.0], &mut [0.0; 4]), 1.0);
/// # Ok::<(), asym::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Items {
    network: Arc<Network>,
    scores: Arc<[Score]>,
    covariates: Arc<[String]>,
    theta: Vec<f64>,
}

impl Items {
    /// log p⁰ = Σ Tᵢ(xᵢ) + Σ_{i<j} Wᵢⱼxᵢxⱼ, where each x counts from its item's lowest level. A covariate u adds `Bi_u`·u·xᵢ.
    /// All parameters are zero.
    ///
    /// # Errors
    /// Unless each item has 2 to 128 levels in rising order, and the parameters are not too many.
    pub fn ordinal(levels: &[Vec<i64>], covariates: &[&str]) -> Result<Self, Error> {
        Ok(Self::new(levels, covariates, true)?)
    }

    /// Levels without an order. Each pair of levels above the lowest has a coupling `Wi_j_l_m`, and each such level a coefficient
    /// `Bi_l_u` of a covariate u.
    ///
    /// # Errors
    /// As for [`Items::ordinal`].
    pub fn potts(levels: &[Vec<i64>], covariates: &[&str]) -> Result<Self, Error> {
        Ok(Self::new(levels, covariates, false)?)
    }

    fn new(levels: &[Vec<i64>], covariates: &[&str], is_ordered: bool) -> Result<Self> {
        let (count, values) =
            (levels.len(), Vec::from_iter(levels.iter().map(|own| Vec::from_iter(own.iter().map(|&x| x as f64)))));
        limits::count("the number of items", count as u64, 1..=limits::BINARY_FIT_DIM as u64)?;
        Domain::Levels(values.clone()).space(count).check(count)?;
        let indicators = |item: usize| Vec::from_iter(levels[item][1..].iter().map(|&level| Feature::Is(item, level)));
        let coupled = Vec::from_iter(
            (0..count)
                .map(|item| if is_ordered { vec![Feature::Above(item, levels[item][0])] } else { indicators(item) }),
        );
        let given = Vec::from_iter((count..count + covariates.len()).map(|axis| Feature::Above(axis, 0)));
        let pairs =
            (0..count).flat_map(|i| (i + 1..count).map(move |j| (i, j))).map(|(i, j)| (&coupled[i], &coupled[j]));
        let products = pairs.chain(coupled.iter().map(|own| (own, &given)));
        let products =
            products.flat_map(|(own, other)| own.iter().flat_map(move |&a| other.iter().map(move |&b| (a, Some(b)))));
        let thresholds = (0..count).flat_map(indicators).map(|feature| (feature, None));
        let scores: Arc<[Score]> = thresholds.chain(products).take(limits::PARAMETERS + 1).collect();
        if scores.len() > limits::PARAMETERS {
            refuse!("these items have more than {} parameters", limits::PARAMETERS; "take fewer items", "merge some levels");
        }
        let (network, theta) = (Arc::new(Network::new(values, &scores)), vec![0.0; scores.len()]);
        Ok(Self { network, scores, covariates: covariates.iter().map(|name| name.to_string()).collect(), theta })
    }

    /// The same at these true parameters.
    ///
    /// # Errors
    /// Unless there is one of moderate size for each name.
    pub fn with_parameters(self, theta: &[f64]) -> Result<Self, Error> {
        if theta.len() != self.theta.len() {
            refuse!("the model has {} parameters, not {}", self.theta.len(), theta.len(); "give one for each name");
        }
        theta.iter().try_for_each(|&value| limits::within("a parameter", value, limits::LOCATION).map(drop))?;
        Ok(Self { theta: theta.into(), ..self })
    }

    fn count(&self) -> usize {
        self.network.values.len()
    }

    fn name(&self, &(first, second): &Score) -> String {
        let parts = |feature: Feature| match feature {
            Feature::Above(item, _) => (item + 1, String::new()),
            Feature::Is(item, level) => (item + 1, format!("_{}", level as f64 - self.network.values[item][0])),
        };
        match (parts(first), second.map(parts)) {
            ((i, level), None) => format!("T{i}{level}"),
            ((i, level), Some((j, _))) if j > self.count() => {
                format!("B{i}{level}_{}", self.covariates[j - 1 - self.count()])
            }
            ((i, level), Some((j, other))) => format!("W{i}_{j}{level}{other}"),
        }
    }

    /// A noise may draw values that an item does not take.
    fn confine(&self, points: &Batch, values: &mut [f64]) {
        for (item, levels) in self.network.values.iter().enumerate() {
            let is_level = |x: f64| levels.iter().fold(false, |found, &level| found | (level == x));
            values
                .iter_mut()
                .zip(points.row(item))
                .filter(|(_, x)| !is_level(**x))
                .for_each(|(value, _)| *value = f64::NEG_INFINITY);
        }
    }
}

impl Model for Items {
    fn dim(&self) -> usize {
        self.count() + self.covariates.len()
    }

    fn covariates(&self) -> usize {
        self.covariates.len()
    }

    fn parameter_names(&self) -> Vec<String> {
        self.scores.iter().map(|score| self.name(score)).collect()
    }

    fn parameters(&self) -> Vec<f64> {
        self.theta.clone()
    }

    fn log_density(&self, theta: &[f64], x: &[f64], score: &mut [f64]) -> f64 {
        through_batch(self, theta, x, score)
    }

    fn log_density_batch(&self, theta: &[f64], points: &Batch, log_density: &mut [f64], scores: &mut Batch) {
        self.network.evaluate(theta, points, log_density, Some(scores));
        self.confine(points, log_density);
    }

    fn add_gradient(
        &self,
        theta: &[f64],
        points: &Batch,
        weigh: &mut dyn FnMut(&mut [f64]),
        _: &mut Batch,
        gradient: &mut [f64],
    ) {
        let mut confined = |values: &mut [f64]| {
            self.confine(points, values);
            weigh(values);
        };
        self.network.add_gradient(theta, points, &mut confined, gradient);
    }

    fn domain(&self) -> Domain {
        Domain::Levels(self.network.values.clone())
    }

    fn smoothness(&self) -> Smoothness {
        Smoothness::Linear
    }

    fn capabilities(&self) -> &dyn Capabilities {
        self
    }

    /// Independent items.
    fn cold_start(&self, data: &[Batch]) -> Option<Vec<f64>> {
        let log_count = |item: usize, level: f64| {
            (data.iter().flat_map(|batch| batch.row(item)).filter(|&&x| x == level).count() as f64 + 0.5).ln()
        };
        let start = |score: &Score| match *score {
            (Feature::Is(item, level), None) => {
                log_count(item, level as f64) - log_count(item, self.network.values[item][0])
            }
            _ => 0.0,
        };
        Some(self.scores.iter().map(start).collect())
    }
}

impl Integration for Items {
    fn conditional_cost(&self) -> Option<f64> {
        Some((self.count() as f64).recip())
    }

    fn conditional(&self, theta: &[f64], axis: usize, points: &Batch, values: &mut [f64]) {
        self.network.conditional(theta, axis, points, values);
    }
}

impl Parametrisation for Items {
    fn identifiability(&self) -> Identifiability {
        if self.covariates.is_empty() { Identifiability::Identified } else { Identifiability::Unknown }
    }

    fn gap(&self, points: &[Batch], column_name: &dyn Fn(usize) -> String) -> Option<String> {
        let [first, second] = self.network.empty_cell(points)?.map(|(item, level)| {
            format!("item {} at its level {}", column_name(item), level - self.network.values[item][0])
        });
        Some(format!("{first} with {second}, counted from zero"))
    }

    fn member(&self, theta: &[f64]) -> Result<Option<Arc<dyn Model>>> {
        Ok(Some(Arc::new(Self { theta: theta.into(), ..self.clone() })))
    }
}

impl Estimation for Items {
    fn network(&self) -> Option<&Network> {
        Some(&self.network)
    }
}

impl NoiseMatching for Items {
    fn noise_family(&self) -> NoiseFamily {
        NoiseFamily::Tempered
    }
}

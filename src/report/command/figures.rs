//! `asym figures`: the paper's Figures 1 to 3, from live computation.

use super::verify::{self, Verify};
use crate::error::{Error, Result};
use crate::fit::Start;
use crate::message::CommandLine;
use crate::model::{Ica, Mixing};
use crate::nonlinearity::Nonlinearity;
use crate::problem::{Problem, Study};
use crate::report::Observer;
use crate::report::chart::{Chart, budget, convergence, weights};
use crate::report::render::csv;
use crate::report::render::entry::{Entry, fields};
use crate::report::setup::Named;
use crate::theory::loss::Loss;
use serde_json::json;

const SIZES: [usize; 6] = [500, 1000, 2000, 4000, 8000, 16_000];
const N_TOTAL: usize = 10_000;
const DEGREE: usize = 12;
const Q_MAX: f64 = 10.0;

/// `asym figures`: the paper's Figures 1 to 3.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Figures {
    /// Run 20 fits for each marker of Figure 1 instead of 800.
    pub quick: bool,
    /// The seed of the mixing matrix and the fits.
    pub seed: u64,
}

impl Default for Figures {
    fn default() -> Self {
        Self { quick: false, seed: Problem::DEFAULT_SEED }
    }
}

/// A chart and the numbers behind it.
#[non_exhaustive]
pub struct Figure {
    /// The picture.
    pub chart: Chart,
    /// Its points.
    pub csv: String,
}

impl Figure {
    fn new(chart: Chart, rows: impl Iterator<Item = Entry>) -> Self {
        Self { chart, csv: csv::document(&rows.collect::<Vec<_>>()) }
    }
}

impl Figures {
    /// Computes the three figures.
    pub fn run(&self, observer: &dyn Observer) -> Result<[Figure; 3], Error> {
        Ok([self.figure1(observer)?, self.figure2()?, self.figure3()?])
    }

    fn problem(&self, alpha: f64) -> Result<Study> {
        Ok(Study::new(Ica::new(alpha, Mixing::random(4, self.seed)?)?).seed(self.seed))
    }

    fn table_1() -> Vec<Named> {
        Nonlinearity::NAMED
            .into_iter()
            .filter(|nonlinearity| *nonlinearity != Nonlinearity::Nce)
            .map(Named::from)
            .collect()
    }

    fn figure1(&self, observer: &dyn Observer) -> Result<Figure> {
        let replicates = if self.quick { 20 } else { 800 };
        let verify = Verify { n_data: SIZES.into(), replicates, start: Start::Truth };
        let trials = verify.trials(
            &self.problem(1.0)?,
            &Self::table_1().iter().map(Named::widened).collect::<Vec<_>>(),
            1.0,
            observer,
        )?;
        let chart =
            convergence::chart("Laplacian ICA in four dimensions, Gaussian noise, γ = 1".into(), &Loss::Mse, &trials);
        Ok(Figure::new(chart, trials.iter().map(|trial| verify::describe(&CommandLine, trial))))
    }

    fn figure2(&self) -> Result<Figure> {
        let fit = |alpha: f64| Result::<_>::Ok((alpha, self.problem(alpha)?.best_nonlinearity(DEGREE, Q_MAX, 1.0)?));
        let fits = [fit(1.0)?, fit(3.0)?];
        let named = Self::table_1().into_iter().map(|estimator| (estimator.name, estimator.value, Q_MAX));
        let fitted = fits.iter().map(|(alpha, best)| {
            (format!("fitted_alpha_{alpha}"), Nonlinearity::Fitted(best.polynomial.clone()), best.polynomial.q_max())
        });
        let rows = named.chain(fitted).flat_map(|(name, nonlinearity, q_max)| {
            weights::curve(&nonlinearity, 1.0, q_max)
                .into_iter()
                .map(move |(q, weight)| fields(json!({ "curve": name, "q": q, "g2_prime": weight })))
        });
        Ok(Figure::new(weights::over_table_1(&Self::table_1(), &fits), rows))
    }

    fn figure3(&self) -> Result<Figure> {
        let (problem, estimators) = (self.problem(1.0)?, Self::table_1());
        let ratios: Vec<_> = estimators.iter().map(|estimator| problem.best_ratio(&estimator.value, 1.0)).collect();
        let widened: Vec<_> = estimators.iter().map(Named::widened).collect();
        let curves = budget::curves(&problem, &widened, &ratios, Some(N_TOTAL), 161);
        let mut rows = Vec::new();
        for curve in &curves {
            let row = |&(log_gamma, mse): &(f64, f64), optimum: bool| {
                fields(json!({
                    "nonlin": curve.estimator.name,
                    "log_gamma": log_gamma,
                    "gamma": log_gamma.exp(),
                    "n_total": N_TOTAL,
                    "mse": mse,
                    "optimum": optimum,
                }))
            };
            rows.extend(curve.points.iter().map(|point| row(point, false)));
            rows.extend(curve.best.iter().map(|point| row(point, true)));
        }
        let chart = budget::chart(
            "Laplacian ICA in four dimensions, Gaussian noise".into(),
            &Loss::Mse,
            &curves,
            Some(N_TOTAL),
        );
        Ok(Figure::new(chart, rows.into_iter()))
    }
}

//! `asym figures`: the paper's Figures 1 to 3, from live computation.

use super::verify;
use crate::args::{Estimator, RunArgs};
use crate::failure::{Failure, Outcome};
use crate::output::entry::{Entry, fields};
use crate::output::{csv, file};
use crate::plot::{Chart, budget, convergence, weights};
use asym::{Ica, Mixing, Nonlinearity, Problem, Start};
use serde_json::json;
use std::io::Write;
use std::path::PathBuf;

const SIZES: [usize; 6] = [500, 1000, 2000, 4000, 8000, 16_000];
const N_TOTAL: usize = 10_000;
const DEGREE: usize = 12;
const Q_MAX: f64 = 10.0;

#[derive(clap::Args)]
pub struct Figures {
    /// The folder for figure1, figure2 and figure3, each as .svg, .png and .csv
    #[arg(long, value_name = "FOLDER", default_value = "figures")]
    out: PathBuf,
    /// Run 20 fits for each marker of Figure 1 instead of 800
    #[arg(long)]
    quick: bool,
    #[command(flatten)]
    run: RunArgs,
}

type Figure = (Chart, Vec<Entry>);

impl Figures {
    pub fn run(self) -> Outcome {
        self.run.start_threads()?;
        std::fs::create_dir_all(&self.out)
            .map_err(|cause| Failure::Work(format!("cannot create the folder '{}': {cause}", self.out.display())))?;
        let figures = [self.figure1()?, self.figure2()?, self.figure3()?];
        let mut written = String::new();
        for (number, (chart, rows)) in (1..).zip(figures) {
            let path = |extension: &str| self.out.join(format!("figure{number}.{extension}"));
            chart.save(&path("svg"))?;
            chart.save(&path("png"))?;
            file::write(&path("csv"), csv::document(&rows).as_bytes())?;
            written += &format!("{}\n", path("{svg,png,csv}").display());
        }
        Ok(std::io::stdout().write_all(written.as_bytes())?)
    }

    fn problem(&self, alpha: f64) -> asym::Result<Problem> {
        Ok(Problem::new(Ica::new(alpha, Mixing::random(4, self.run.seed)?)?).seed(self.run.seed))
    }

    fn table_1() -> Vec<Estimator> {
        Nonlinearity::NAMED
            .into_iter()
            .filter(|nonlinearity| *nonlinearity != Nonlinearity::Nce)
            .map(Estimator::from)
            .collect()
    }

    fn figure1(&self) -> Outcome<Figure> {
        let replicates = if self.quick { 20 } else { 800 };
        let trials = verify::run_trials(&self.problem(1.0)?, &Self::table_1(), 1.0, &SIZES, replicates, Start::Truth)?;
        let chart = convergence::chart("Laplacian ICA in four dimensions, Gaussian noise, γ = 1".into(), &trials);
        Ok((chart, trials.iter().map(verify::describe).collect()))
    }

    fn figure2(&self) -> Outcome<Figure> {
        let fit = |alpha: f64| Outcome::Ok((alpha, self.problem(alpha)?.best_nonlinearity(DEGREE, Q_MAX, 1.0)?));
        let fits = [fit(1.0)?, fit(3.0)?];
        let named = Self::table_1().into_iter().map(|estimator| (estimator.name, estimator.nonlinearity, Q_MAX));
        let fitted = fits.iter().map(|(alpha, best)| {
            (format!("fitted_alpha_{alpha}"), Nonlinearity::Fitted(best.polynomial.clone()), best.polynomial.q_max())
        });
        let rows = named.chain(fitted).flat_map(|(name, nonlinearity, q_max)| {
            weights::curve(&nonlinearity, 1.0, q_max)
                .into_iter()
                .map(move |(q, weight)| fields(json!({ "curve": name, "q": q, "g2_prime": weight })))
        });
        Ok((weights::over_table_1(&Self::table_1(), &fits), rows.collect()))
    }

    fn figure3(&self) -> Outcome<Figure> {
        let (problem, estimators) = (self.problem(1.0)?, Self::table_1());
        let ratios: Vec<_> =
            estimators.iter().map(|estimator| problem.best_ratio(&estimator.nonlinearity, 1.0)).collect();
        let curves = budget::curves(&problem, &estimators, &ratios, Some(N_TOTAL), 161);
        let rows = curves.iter().flat_map(|curve| {
            let points = curve.points.iter().map(|point| (point, false)).chain(curve.best.iter().map(|point| (point, true)));
            points.map(|(&(log_gamma, mse), optimum)| {
                fields(json!({ "nonlin": curve.estimator.name, "log_gamma": log_gamma, "gamma": log_gamma.exp(), "n_total": N_TOTAL, "mse": mse, "optimum": optimum }))
            })
        });
        let rows = rows.collect();
        Ok((budget::chart("Laplacian ICA in four dimensions, Gaussian noise".into(), &curves, Some(N_TOTAL)), rows))
    }
}

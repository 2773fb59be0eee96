//! A model of one's own: the von Mises density on a circle, whose normaliser is a Bessel function.

use asym::{Domain, Error, Model, Nonlinearity, Problem, Start};
use std::f64::consts::PI;

struct VonMises;

impl Model for VonMises {
    fn dim(&self) -> usize {
        1
    }

    fn parameter_names(&self) -> Vec<String> {
        vec!["direction".into(), "concentration".into()]
    }

    fn parameters(&self) -> Vec<f64> {
        vec![0.5, 2.0]
    }

    fn log_density(&self, theta: &[f64], x: &[f64], score: &mut [f64]) -> f64 {
        let (sin, cos) = (x[0] - theta[0]).sin_cos();
        score.copy_from_slice(&[theta[1] * sin, cos]);
        if x[0].abs() <= PI { theta[1] * cos } else { f64::NEG_INFINITY }
    }

    fn domain(&self) -> Domain {
        Domain::Intervals(vec![(-PI, PI)])
    }
}

fn main() -> Result<(), Error> {
    let problem = Problem::new(VonMises).noise("gaussian:scale=1.5".parse()?);
    println!("predicted MSE at 5000 points: {:.5}", problem.predict(&Nonlinearity::Nce, 1.0)?.mse(5000.0));
    let fit = problem.simulate(&Nonlinearity::Nce, 1.0, 5000, Start::Cold)?;
    for ((name, estimate), error) in fit.parameters.iter().zip(&fit.estimate).zip(&fit.std_error) {
        println!("{name} = {estimate:.3} ± {error:.3}");
    }
    Ok(())
}

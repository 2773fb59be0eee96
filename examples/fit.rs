//! Fits ICA to simulated data from a cold start, then checks the prediction with many such fits.

use asym::{Error, Ica, Mixing, Nonlinearity, Problem, Start};

fn main() -> Result<(), Error> {
    let problem = Problem::new(Ica::new(3.0, Mixing::random(2, 1)?)?).seed(1);
    let fit = problem.simulate(&Nonlinearity::Nce, 0.5, 10_000, Start::Cold)?;
    for ((name, (low, high)), truth) in fit.parameters.iter().zip(fit.intervals()).zip(fit.truth.iter().flatten()) {
        println!("{name}: from {low:.3} to {high:.3}, truly {truth:.3}");
    }
    let check = problem.verify(&Nonlinearity::Nce, 0.5, 10_000, 100, Start::Cold, || ())?;
    println!("predicted MSE {:.5}; {} fits failed", check.prediction?.mse(10_000.0), check.failed);
    if let Some(observed) = check.observed {
        println!("observed MSE {:.5} ± {:.5}", observed.mse, observed.error);
    }
    Ok(())
}

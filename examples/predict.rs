//! Compares the estimators on the paper's ICA model, then plans the samples for the best.

use asym::{Error, Ica, Mixing, Nonlinearity, Problem};

fn main() -> Result<(), Error> {
    let problem = Problem::new(Ica::new(1.0, Mixing::identity(4)?)?);
    for nonlinearity in Nonlinearity::NAMED {
        match problem.predict(&nonlinearity, 1.0) {
            Ok(prediction) => println!("{nonlinearity}: trace {:.6}", prediction.trace),
            Err(Error::Infinite(divergence)) => println!("{nonlinearity}: infinite, as {}", divergence.reason),
            Err(other) => return Err(other),
        }
    }
    let best = problem.best_ratio(&Nonlinearity::Nce, 1.0)?;
    let (n_data, n_noise) = best.counts(best.scaled_mse / 1e-3);
    println!("NCE reaches an MSE of 0.001 with {n_data:.0} data and {n_noise:.0} noise points.");
    Ok(())
}

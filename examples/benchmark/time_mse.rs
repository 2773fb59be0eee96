//! The median time of the library's default `mse`, for comparison with the same call from Python.

use asym::report::{Mse, Question, Silent};
use std::time::Instant;

fn main() -> asym::Result<()> {
    let mut times = Vec::new();
    for _ in 0..501 {
        let began = Instant::now();
        Mse::default().run(&Question::default(), &Silent)?;
        times.push(began.elapsed());
    }
    times.sort();
    println!("{{\"seconds\": {}}}", times[250].as_secs_f64());
    Ok(())
}

//! States between the noise and the model.

use super::Problem;
use crate::error::{Result, refuse};
use crate::ladder::Path;
use crate::noise::NoiseSpec;

impl Problem {
    /// The geometric path from the noise to the model, on which ladders of states estimate log Z. θ is taken as known.
    ///
    /// ```
    /// use asym::{Gaussian, Problem};
    /// let path = Problem::new(Gaussian::mean(0.0)?).noise("model:theta=8".parse()?).path()?;
    /// assert!((path.best(2)?.variance - 40_721.4).abs() < 0.1);
    /// assert!((path.best(5)?.variance - 72.03).abs() < 0.01);
    /// # Ok::<(), asym::Error>(())
    /// ```
    pub fn path(&self) -> Result<Path> {
        let population = self.population("put states between")?;
        if self.has_optimal_noise() {
            refuse!("the best noise for log Z alone is the model itself; give the noise that you can sample");
        }
        self.check_noise()?;
        Path::new(population, &self.noise_spec().unwrap_or(NoiseSpec::Data))
    }
}

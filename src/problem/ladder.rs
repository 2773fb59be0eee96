//! States between the noise and the model.

use super::Study;
use crate::error::{Result, refuse};
use crate::ladder::Path;
use crate::noise::NoiseSpec;

impl Study {
    pub fn path(&self) -> Result<Path> {
        let population = self.population("put states between")?;
        if self.has_optimal_noise() {
            refuse!("the best noise for log Z alone is the model itself; give the noise that you can sample");
        }
        self.check_noise()?;
        Path::new(population, &self.noise_spec().unwrap_or(NoiseSpec::Data))
    }
}

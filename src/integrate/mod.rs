//! E[h(q) ψψᵀ] with its error, and whether it is finite. This file picks the route for a problem.

pub mod contrast;
mod enumeration;
pub mod estimate;
mod gaussian;
pub mod ica;
mod mellin;
mod monte_carlo;
pub mod quadrature;
pub mod request;
mod sampled;
pub mod screen;
mod tabulated;
pub mod tails;

use crate::error::{Result, refuse};
use crate::limits;
use crate::model::source::Source;
use crate::model::{Gaussian, Ica, Model, downcast};
use crate::noise::{NoiseSpec, Reference};
use crate::numeric::memo::Lazy;
use crate::population::Population;
use crate::table::Table;
use contrast::Contrast;
use estimate::Estimate;
use gaussian::GaussianPairs;
use ica::sobol::Sobol;
use ica::{Binned, IcaTransform, SourcePair};
use mellin::Mellin;
use monte_carlo::MonteCarlo;
use request::Request;
pub use sampled::group_count;
use std::sync::Arc;
use tabulated::Tabulated;
use tails::{Exponential, Probes, Tails};

pub const DEFAULT_DRAWS: u64 = 1_000_000;

/// How the matrices are computed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Method {
    /// Quadrature wherever it applies, and sampling elsewhere.
    #[default]
    Auto,
    /// Quadrature, or an exact sum. The error is an estimate from above.
    Quadrature,
    /// An average over samples. The error is one standard error.
    MonteCarlo,
}

/// The choices that are not part of the statistical problem.
#[derive(Debug, Clone, Copy)]
pub struct Settings {
    pub method: Method,
    pub draws: Option<u64>,
    pub seed: u64,
}

enum Route {
    Ica(Box<Mellin<IcaTransform>>, Lazy<Result<Arc<Binned>>>),
    /// The grid takes the kernels that have no transform.
    Gaussian(Box<Mellin<GaussianPairs>>, Arc<Population>, NoiseSpec),
    Grid(Contrast),
    Enumeration(Contrast),
    MonteCarlo(MonteCarlo),
    Sobol(Box<Sobol>),
    Table(Tabulated),
}

pub struct Integrator {
    route: Route,
    pub tails: Tails,
    /// sup log q, where it has a closed form.
    largest_log_ratio: Option<f64>,
}

impl Integrator {
    pub fn for_table(table: Arc<Table>, settings: Settings) -> Result<Self> {
        if settings.method == Method::Quadrature {
            refuse!(
                "a table holds samples, so quadrature does not apply; leave --method out, or give the model with --log-density"
            );
        }
        Ok(Self { route: Route::Table(Tabulated::new(table)?), tails: Tails::Unknown, largest_log_ratio: None })
    }

    /// With [`NoiseSpec::Optimal`], the integrator takes requests with a tilt and has one coordinate
    /// for each parameter.
    pub fn for_model(population: &Arc<Population>, noise: &NoiseSpec, settings: Settings) -> Result<Self> {
        let model = &*population.model;
        noise.check_for(model)?;
        settings.draws.map(|draws| limits::count("the number of draws", draws, limits::DRAWS)).transpose()?;
        let tilted = matches!(noise, NoiseSpec::Optimal);
        let noise = if tilted { &NoiseSpec::Data } else { noise };
        let ica = downcast::<Ica>(model).map(|ica| ica_transform(ica, noise)).transpose()?.flatten();
        let gaussian =
            downcast::<Gaussian>(model).map(|gaussian| GaussianPairs::new(gaussian, noise)).transpose()?.flatten();
        let largest_log_ratio = (ica.as_ref().map(|ica| model.dim() as f64 * ica.pair.largest_log_ratio()))
            .or(gaussian.as_ref().map(GaussianPairs::largest_log_ratio));
        let known_tails = exponential_tails(model, noise, ica.as_ref(), gaussian.as_ref());

        let contrast = || contrast(population, noise);
        let route = match (settings.method, ica, gaussian) {
            (Method::MonteCarlo, ..) => Route::MonteCarlo(monte_carlo(contrast()?, settings)?),
            (_, Some(ica), _) if !tilted => Route::Ica(Box::new(Mellin::new(ica)), Lazy::default()),
            (_, _, Some(pairs)) if !tilted => {
                Route::Gaussian(Box::new(Mellin::new(pairs)), population.clone(), noise.clone())
            }
            (Method::Auto, Some(ica), _) if model.dim() > 1 => {
                Route::Sobol(Box::new(Sobol::new(&ica.model, contrast()?.centre, settings.draws, settings.seed)))
            }
            _ if population.is_binary() => Route::Enumeration(contrast()?),
            _ if population.fits_grid() => Route::Grid(contrast()?),
            (Method::Quadrature, ..) => refuse!(
                "quadrature for this model and noise stops at {} dimensions; use --method auto or mc",
                limits::QUADRATURE_DIM
            ),
            _ => Route::MonteCarlo(monte_carlo(contrast()?, settings)?),
        };
        let tails = match (known_tails, route.contrast()) {
            (Some(tails), _) => Tails::Exponential(tails),
            _ if population.is_binary() => Tails::Bounded,
            (None, Some(contrast)) if population.fits_grid() => Tails::Probed(Probes::new(contrast)?),
            _ => Tails::Unknown,
        };
        Ok(Self { route, tails, largest_log_ratio })
    }

    pub fn expect(&self, request: &Request) -> Result<Estimate> {
        let plain = |_: usize, _: &sampled::Sums, _: &mut sampled::Sums| {};
        match &self.route {
            Route::Ica(mellin, binned) => mellin.expect(request).unwrap_or_else(|| {
                let binned = binned.get((), || Binned::new(&mellin.transform).map(Arc::new))?;
                Ok(binned.expect(&mellin.transform, request))
            }),
            Route::Gaussian(mellin, population, noise) => {
                mellin.expect(request).unwrap_or_else(|| quadrature::expect(&contrast(population, noise)?, request))
            }
            Route::Grid(contrast) => quadrature::expect(contrast, request),
            Route::Enumeration(contrast) => enumeration::expect(contrast, request),
            Route::MonteCarlo(draws) => sampled::jackknife(draws, request, plain),
            Route::Sobol(points) => sampled::jackknife(&**points, request, plain),
            Route::Table(table) => table.expect(request),
        }
    }

    pub fn method(&self) -> Method {
        match self.route {
            Route::MonteCarlo(_) | Route::Sobol(_) | Route::Table(_) => Method::MonteCarlo,
            _ => Method::Quadrature,
        }
    }

    /// Whether the error is a standard error of plain draws from the data, which needs a finite variance.
    pub fn draws_from_data(&self) -> bool {
        matches!(self.route, Route::MonteCarlo(_))
    }

    /// The model, if the matrices are over its four kinds of direction.
    pub fn reduced_ica(&self) -> Option<&Ica> {
        if let Route::Ica(mellin, _) = &self.route { Some(&mellin.transform.model) } else { None }
    }

    /// The largest log q in a table, beyond which it says nothing, and +∞ for a model.
    pub fn largest_seen_log_ratio(&self) -> f64 {
        if let Route::Table(table) = &self.route { table.largest_log_ratio() } else { f64::INFINITY }
    }

    /// sup log q, which is +∞ where it is unbounded or unknown.
    pub fn largest_log_ratio(&self) -> Result<f64> {
        match (self.largest_log_ratio, self.route.contrast()) {
            (Some(known), _) => Ok(known),
            (None, Some(contrast)) if contrast.population.is_binary() => Ok(enumeration::largest_log_ratio(contrast)),
            (None, Some(contrast)) if contrast.population.fits_grid() => {
                Probes::new(contrast)?.largest_log_ratio(contrast)
            }
            _ => Ok(f64::INFINITY),
        }
    }
}

impl Route {
    fn contrast(&self) -> Option<&Contrast> {
        match self {
            Self::Grid(contrast) | Self::Enumeration(contrast) | Self::MonteCarlo(MonteCarlo { contrast, .. }) => {
                Some(contrast)
            }
            _ => None,
        }
    }
}

fn contrast(population: &Arc<Population>, noise: &NoiseSpec) -> Result<Contrast> {
    let mut contrast = Contrast::new(population.clone(), None)?;
    if !matches!(noise, NoiseSpec::Data) {
        contrast.noise = Some(noise.build(&Reference::Truth(population), false)?);
    }
    Ok(contrast)
}

fn monte_carlo(contrast: Contrast, settings: Settings) -> Result<MonteCarlo> {
    let sampler = contrast.population.sampler()?;
    Ok(MonteCarlo { contrast, sampler, draws: settings.draws.unwrap_or(DEFAULT_DRAWS), seed: settings.seed })
}

/// `None` unless the noise is independent across the sources.
fn ica_transform(model: &Ica, noise: &NoiseSpec) -> Result<Option<IcaTransform>> {
    let (shape, scale) = match *noise {
        NoiseSpec::Gaussian { scale } => (2.0, scale),
        NoiseSpec::GenGauss { shape, scale } => (shape, scale),
        NoiseSpec::Data => (model.source.shape, 1.0),
        _ => return Ok(None),
    };
    let noise = Source::new("the noise's shape", shape)?;
    let pair = SourcePair { data: model.source, noise, log_scale: scale.ln(), paired: model.dim() > 1 };
    Ok(Some(IcaTransform { model: model.clone(), pair }))
}

fn exponential_tails(
    model: &dyn Model,
    noise: &NoiseSpec,
    ica: Option<&IcaTransform>,
    gaussian: Option<&GaussianPairs>,
) -> Option<Exponential> {
    if let Some(IcaTransform { pair, .. }) = ica {
        let rate_ratios = vec![(-pair.data.shape * pair.log_scale).exp()];
        return Some(Exponential {
            data_shape: pair.data.shape,
            noise_shape: pair.noise.shape,
            rate_ratios,
            has_cusp: pair.paired,
        });
    }
    let (noise_shape, rate_ratios) = match (gaussian, noise) {
        (Some(pairs), _) => (2.0, pairs.rate_ratios()),
        (None, NoiseSpec::GenGauss { shape, .. }) if downcast::<Gaussian>(model).is_some() => (*shape, Vec::new()),
        _ => return None,
    };
    Some(Exponential { data_shape: 2.0, noise_shape, rate_ratios, has_cusp: false })
}

//! E[h(q) ψψᵀ] with its error, and whether it is finite. This file picks the route for a problem.

pub mod estimate;
pub mod integrals;
pub mod laplace;
pub mod replicates;
pub mod request;
pub mod route;
pub mod verdict;

use crate::error::{Result, refuse};
use crate::limits;
use crate::message::{Flag, leave_out};
use crate::model::transform::{Histograms, Transform};
use crate::noise::NoiseSpec;
use route::populations::Populations;

use crate::numeric::memo::Lazy;
use crate::population::Population;
use crate::population::contrast::Contrast;
use crate::population::matched_noise::Reference;
use crate::table::Table;
use estimate::Estimate;
use laplace::{Rule, Transforms};
use request::Request;
use route::mellin::Mellin;
use route::monte_carlo::MonteCarlo;
use route::quasi_random::Scrambles;
use route::tabulated::Tabulated;
use route::{enumeration, histogram, quadrature, sums};
use std::sync::Arc;
use verdict::existence::{check_finite, check_samplable};
use verdict::tails::{Probes, Tails};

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
    /// Whether the answers only steer a search, and so may be rougher.
    pub is_search: bool,
}

/// A model's fast route, and what stands in for it where a kernel has no transform.
struct FastRoute {
    mellin: Mellin,
    histograms: Lazy<Result<Option<Arc<Histograms>>>>,
    population: Arc<Population>,
    noise: NoiseSpec,
}

enum Route {
    Fast(Box<FastRoute>),
    /// And whether that is for a search.
    Grid(Contrast, bool),
    Populations(Populations),
    Enumeration(Contrast, bool),
    MonteCarlo(MonteCarlo),
    QuasiRandom(Scrambles),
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
                "a table holds samples, so quadrature does not apply"; leave_out(&[Flag::Method]), Flag::LogDensity.given("give the model with")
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
        let transform = model.capabilities().transform(noise)?;
        let largest_log_ratio = transform.as_ref().map(|transform| transform.largest_log_ratio());
        let route = match transform {
            _ if settings.method == Method::MonteCarlo => {
                Route::monte_carlo(contrast(population, noise)?, noise, settings)?
            }
            Some(transform) if !tilted => Route::Fast(Box::new(FastRoute {
                mellin: Mellin::new(transform),
                histograms: Lazy::default(),
                population: population.clone(),
                noise: noise.clone(),
            })),
            _ => Route::general(population, noise, tilted, settings)?,
        };
        let tails = match (model.capabilities().tails(noise)?, route.contrast()) {
            (Some(tails), _) => Tails::Exponential(tails),
            _ if population.is_finite() => Tails::Bounded,
            (None, Some(contrast)) if population.fits_grid() || population.is_ruled() || population.is_sampled() => {
                Tails::Probed(Arc::new(Probes::new(contrast)?))
            }
            _ => Tails::Unknown,
        };
        Ok(Self { route, tails, largest_log_ratio })
    }

    /// The moments of `request`, once they are known to exist and to be within the route's reach.
    pub fn checked_expect(&self, mut request: Request) -> Result<Estimate> {
        check_finite(&self.tails, &request)?;
        // A standard error of plain draws from the data needs a finite variance.
        let is_tempered = matches!(self.route, Route::Populations(_));
        let plain_draws = is_tempered || matches!(self.route, Route::MonteCarlo(_));
        let warning = if plain_draws { check_samplable(&self.tails, &request, !is_tempered)? } else { None };
        // Among many variables, the paths that are followed can miss a tail.
        request.check_tails = matches!(self.tails, Tails::Unknown) || (is_tempered && self.tails.probes().is_some());
        let mut estimate = self.expect(&request)?;
        estimate.warnings.extend(warning);
        Ok(estimate)
    }

    pub fn expect(&self, request: &Request) -> Result<Estimate> {
        match &self.route {
            Route::Fast(fast) => fast.expect(request),
            Route::Grid(contrast, is_search) => quadrature::expect(contrast, self.tails.probes(), request, *is_search),
            Route::Populations(draws) => draws.expect(request),
            Route::Enumeration(contrast, is_search) => enumeration::expect(contrast, request, *is_search),
            Route::MonteCarlo(draws) => sums::jackknife(draws, request, None),
            Route::QuasiRandom(points) => sums::jackknife(points, request, None),
            Route::Table(table) => table.expect(request),
        }
    }

    /// A rule for K noise points that is as fine as the route deserves, its relative error, and the transforms on it.
    pub fn laplace(&self, noise_points: f64) -> Result<(Rule, f64, Transforms)> {
        let (step, mut error) = match &self.route {
            Route::Fast(_) => (0.2, 1e-9),
            Route::Grid(contrast, _) if contrast.population.dim() == 1 => (0.35, 1e-8),
            Route::Enumeration(..) => (0.35, 1e-8),
            Route::Grid(..) => (0.7, 2e-5),
            _ => (1.0, 0.0),
        };
        let rule = Rule::new(noise_points, step);
        let transforms = match &self.route {
            Route::Fast(fast) => fast.mellin.laplace(&rule, noise_points.recip())?,
            Route::Grid(contrast, _) => quadrature::laplace(contrast, &rule)?,
            Route::Populations(draws) => sums::laplace(draws, &rule, true),
            Route::Enumeration(contrast, _) => {
                let (transforms, of_nodes) = enumeration::laplace(contrast, &rule)?;
                error += of_nodes;
                transforms
            }
            Route::MonteCarlo(draws) => sums::laplace(draws, &rule, true),
            Route::QuasiRandom(points) => sums::laplace(points, &rule, true),
            Route::Table(table) => sums::laplace(table, &rule, true),
        };
        Ok((rule, error, transforms))
    }

    pub fn method(&self) -> Method {
        match self.route {
            Route::Populations(_) | Route::MonteCarlo(_) | Route::QuasiRandom(_) | Route::Table(_) => {
                Method::MonteCarlo
            }
            _ => Method::Quadrature,
        }
    }

    /// The model's transform, if the matrices are in its frame.
    pub fn transform(&self) -> Option<&dyn Transform> {
        if let Route::Fast(fast) = &self.route { Some(&*fast.mellin.transform) } else { None }
    }

    /// The largest log q in a table, beyond which it says nothing, and +∞ for a model.
    pub fn largest_seen_log_ratio(&self) -> f64 {
        if let Route::Table(table) = &self.route { table.largest_log_ratio() } else { f64::INFINITY }
    }

    /// sup log q, which is +∞ where it is unbounded or unknown.
    pub fn largest_log_ratio(&self) -> Result<f64> {
        match (self.largest_log_ratio, self.route.contrast()) {
            (Some(known), _) => Ok(known),
            (None, Some(contrast)) if contrast.population.is_ruled() => enumeration::largest_log_ratio(contrast),
            (None, Some(contrast)) if contrast.population.fits_grid() => Ok(Probes::new(contrast)?.largest_log_ratio()),
            _ => Ok(f64::INFINITY),
        }
    }
}

impl FastRoute {
    fn expect(&self, request: &Request) -> Result<Estimate> {
        if let Some(estimate) = self.mellin.expect(request) {
            return estimate;
        }
        let transform = &*self.mellin.transform;
        match self.histograms.get((), || Ok(transform.histograms()?.map(Arc::new)))? {
            Some(histograms) => Ok(histogram::expect(transform, &histograms, request)),
            None => quadrature::expect(&contrast(&self.population, &self.noise)?, None, request, false),
        }
    }
}

impl Route {
    /// The best route that needs no transform.
    fn general(population: &Arc<Population>, noise: &NoiseSpec, tilted: bool, settings: Settings) -> Result<Self> {
        if settings.method == Method::Quadrature && !population.is_mapped() {
            population.ruled()?;
        } else if settings.method == Method::Quadrature && !population.fits_grid() {
            refuse!(
                "quadrature for this model and noise stops at {} dimensions", limits::QUADRATURE_DIM; Flag::Method.set_to("use", "auto")
            );
        }
        let contrast = contrast(population, noise)?;
        if tilted
            && settings.method == Method::Auto
            && let Some(points) = population.model.capabilities().quasi_random(settings.draws, settings.seed)
        {
            Ok(Self::QuasiRandom(Scrambles { points, centre: contrast.centre }))
        } else if population.is_ruled() {
            Ok(Self::Enumeration(contrast, settings.is_search))
        } else if population.fits_grid() {
            let is_search = settings.is_search && population.dim() > 1;
            Ok(Self::Grid(contrast, is_search))
        } else {
            Self::monte_carlo(contrast, noise, settings)
        }
    }

    fn monte_carlo(
        contrast: Contrast,
        noise: &NoiseSpec,
        Settings { draws, seed, is_search, .. }: Settings,
    ) -> Result<Self> {
        if let Some(drawn) = contrast.population.drawn()? {
            return Ok(Self::Populations(Populations::new(contrast, noise, drawn.ensemble, is_search)));
        }
        let sampler = contrast.population.sampler()?;
        Ok(Self::MonteCarlo(MonteCarlo { contrast, sampler, draws: draws.unwrap_or(DEFAULT_DRAWS), seed }))
    }

    fn contrast(&self) -> Option<&Contrast> {
        match self {
            Self::Grid(contrast, _)
            | Self::Populations(Populations { contrast, .. })
            | Self::Enumeration(contrast, _)
            | Self::MonteCarlo(MonteCarlo { contrast, .. }) => Some(contrast),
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

//! A model written as a formula.

mod recipe;

pub use recipe::LISTING;

use super::capabilities::{Capabilities, Careful, Estimation, Integration, NoiseMatching, Parametrisation};
use super::matching::Pointwise;
use super::{Model, Smoothness, through_batch};
use crate::error::{Error, Result, refuse, rule_out};
use crate::expression::{MatchingPrograms, Names, Outputs, Program, Regressor, Separated};
use crate::format::show;
use crate::limits;
use crate::message::Flag;
use crate::model::use_contrast;
use crate::noise::listing::Kind;
use crate::numeric::batch::Batch;
use crate::sample::covariates::Covariates;
use crate::space::Domain;
use crate::space::{LINE, Slopes, Space};
use std::f64::consts::PI;
use std::sync::{Arc, OnceLock};

/// A log-density in `x`, or in `x1`, `x2`, …, with exact derivatives in its parameters.
///
/// ```
/// use asym::{Formula, Model};
/// let model = Formula::new("-a*x^4 + b*x^2", &[("a", 1.0), ("b", 2.0)])?;
/// let mut score = [0.0; 2];
/// assert_eq!(model.log_density(&[1.0, 2.0], &[2.0], &mut score), -8.0);
/// assert_eq!(score, [-16.0, 4.0]);
/// # Ok::<(), asym::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Formula {
    program: Program,
    conditionals: Arc<OnceLock<(Program, f64)>>,
    separated: Arc<OnceLock<Arc<Separated>>>,
    covariates: usize,
    names: Vec<String>,
    values: Vec<f64>,
    /// Outside these the density is zero. An angle has none.
    support: Vec<(f64, f64)>,
    /// Its domain, unless that is a box.
    curved: Option<Domain>,
    integer: bool,
    has_guessed_start: bool,
}

impl Formula {
    /// A density on all of ℝᵈ. `parameters` gives each name with its true value.
    ///
    /// # Errors
    /// If the text does not parse, with the column at fault, or if a parameter is unused.
    pub fn new(text: &str, parameters: &[(&str, f64)]) -> Result<Self, Error> {
        Self::with_variables(text, parameters, &[])
    }

    /// [`Formula::new`] where the variables also go by these names, in their order.
    ///
    /// ```
    /// use asym::{Formula, Model};
    /// let model = Formula::with_variables("-a*(height - weight)^2 - height^2", &[("a", 1.0)], &["weight", "height"])?;
    /// assert_eq!(model.log_density(&[1.0], &[0.0, 2.0], &mut [0.0]), -8.0);
    /// # Ok::<(), asym::Error>(())
    /// ```
    pub fn with_variables(text: &str, parameters: &[(&str, f64)], variables: &[&str]) -> Result<Self, Error> {
        Ok(Self::parse(text, parameters, variables, &Covariates::default(), false)?)
    }

    /// The density of `variables` given `covariates`. A point holds the variables, and then the covariates.
    ///
    /// ```
    /// use asym::nalgebra::DMatrix;
    /// use asym::{Formula, NoiseSize, Observations, Problem};
    /// let poisson = Formula::given("(a + b*u)*y - lgamma(y+1)", &[("a", 0.0), ("b", 0.0)], &["y"], &["u"])?;
    /// let problem = Problem::new(poisson.support(&[(0.0, f64::INFINITY)])?.integer());
    /// // The mean count is 2 where u is 0, and 6 where it is 1.
    /// let rows = DMatrix::from_row_slice(12, 2, &[1.0, 0.0, 3.0, 0.0, 4.0, 1.0, 8.0, 1.0].repeat(3));
    /// let fit = problem.fit_by(&"ml".parse()?, NoiseSize::Usual, &Observations::new(rows))?;
    /// assert!((fit.estimate[1].exp() - 3.0).abs() < 1e-5);
    /// # Ok::<(), asym::Error>(())
    /// ```
    pub fn given(
        text: &str,
        parameters: &[(&str, f64)],
        variables: &[&str],
        covariates: &[&str],
    ) -> Result<Self, Error> {
        let given = Covariates { count: covariates.len(), ..Covariates::default() };
        Ok(Self::parse(text, parameters, &[variables, covariates].concat(), &given, false)?)
    }

    fn parse(
        text: &str,
        parameters: &[(&str, f64)],
        variables: &[&str],
        given: &Covariates,
        are_tied: bool,
    ) -> Result<Self> {
        let (covariates, predictors) = (given.count, &given.predictors);
        if covariates > 0 && variables.len() <= covariates {
            refuse!("every column is a covariate"; Flag::Columns.given("name the response with"));
        }
        limits::count("the number of parameters", parameters.len() as u64, 0..=limits::FORMULA_PARAMETERS as u64)?;
        limits::count(
            "the number of variables",
            (variables.len() - covariates) as u64,
            0..=limits::FORMULA_VARIABLES as u64,
        )?;
        let variables: Vec<String> = variables.iter().map(|name| name.to_string()).collect();
        let names: Vec<String> = parameters.iter().map(|(name, _)| name.to_string()).collect();
        let checked =
            |&(name, value): &(&str, f64)| limits::within(&format!("parameter {name}"), value, limits::LOCATION);
        let values = parameters.iter().map(checked).collect::<Result<_>>()?;
        let program = Program::compile(
            text,
            Names { parameters: &names, variables: &variables, open: false, covariates, predictors, are_tied },
        )?;
        let support = vec![(f64::NEG_INFINITY, f64::INFINITY); program.dim()];
        Ok(Self {
            program,
            conditionals: Arc::default(),
            separated: Arc::default(),
            covariates,
            names,
            values,
            support,
            curved: None,
            integer: false,
            has_guessed_start: false,
        })
    }

    /// Confines the density to one interval for all variables, or to one for each.
    ///
    /// # Errors
    /// If an interval is empty, or their number fits neither.
    pub fn support(mut self, intervals: &[(f64, f64)]) -> Result<Self, Error> {
        let dim = self.program.dim();
        if intervals.len() != 1 && intervals.len() != dim {
            refuse!("{} supports for {dim} variables", intervals.len(); "give one for all, or one for each");
        }
        for &(low, high) in intervals {
            if low.partial_cmp(&high) != Some(std::cmp::Ordering::Less) {
                refuse!("the support {}:{} is empty", show(low), show(high); "give LO:HI with LO below HI");
            }
            for end in [low, high].into_iter().filter(|end| end.is_finite()) {
                limits::within("a finite end of the support", end, limits::LOCATION)?;
            }
        }
        (self.support, self.curved) = (intervals.iter().copied().cycle().take(dim).collect(), None);
        Ok(self)
    }

    /// Puts the variables on any domain.
    ///
    /// ```
    /// use asym::{Domain, Formula, Problem};
    /// let fisher = Formula::new("0*x1 + 0*x2 + k*x3", &[("k", 2.0)])?.on(Domain::Sphere)?;
    /// let log_z = Problem::new(fisher).sample(1)?.log_z;
    /// assert!((log_z.exp() - 2.0 * std::f64::consts::PI * 2.0_f64.sinh()).abs() < 1e-9);
    /// # Ok::<(), asym::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the domain does not suit the variables, or the formula is not periodic in an angle.
    pub fn on(self, domain: Domain) -> Result<Self, Error> {
        let space = domain.clone().space(self.program.dim());
        let ends = if let Slopes::Axes(ends) = space.slopes() { ends } else { space.ends().unwrap_or(vec![LINE]) };
        let mut formula = Self { integer: space.is_lattice(), ..self.support(&ends)? };
        if !matches!(space.kind(), Kind::Real | Kind::Counts) {
            space.check(formula.program.dim())?;
            formula.curved = Some(domain);
            formula.check_periodic(&*space)?;
        }
        Ok(formula)
    }

    /// The density and its scores must be the same at both ends of a turn.
    fn check_periodic(&self, space: &dyn Space) -> Result<()> {
        let ranges = space.ranges();
        for axis in (0..ranges.len()).filter(|&axis| space.is_angle(axis)) {
            let at = |end: f64| {
                let inside = |other: usize| {
                    let (low, high) = ranges.get(other).copied().unwrap_or(LINE);
                    let (usual, margin) = (0.6 + 0.3 * (other as f64).sin(), (0.37 * (high - low)).min(0.37));
                    if other == axis { end } else { usual.max(low + margin).min(high - margin) }
                };
                let mut found = vec![0.0; self.values.len() + 1];
                found[0] =
                    self.log_density(&self.values, &Vec::from_iter((0..self.dim()).map(inside)), &mut found[1..]);
                found
            };
            if at(-PI).into_iter().zip(at(PI)).any(|(a, b)| (a - b).abs() > 1e-3 * (1.0 + a.abs())) {
                refuse!("the formula is not periodic in variable {}, as a density of an angle must be", axis + 1; "write it in sines and cosines", Flag::Support.given("give an interval with"));
            }
        }
        Ok(())
    }

    /// Makes the variables whole numbers within the support.
    ///
    /// ```
    /// use asym::{Formula, Nonlinearity, Problem};
    /// let poisson = Formula::new("t*x - lgamma(x+1)", &[("t", 0.0)])?.support(&[(0.0, f64::INFINITY)])?.integer();
    /// let prediction = Problem::new(poisson).normalized(true).predict(&Nonlinearity::Nce, 1.0)?;
    /// assert!((prediction.trace - 2.0).abs() < 1e-9);
    /// # Ok::<(), asym::Error>(())
    /// ```
    #[must_use]
    pub fn integer(self) -> Self {
        Self { integer: true, ..self }
    }
}

impl Model for Formula {
    fn dim(&self) -> usize {
        self.program.dim() + self.covariates
    }

    fn covariates(&self) -> usize {
        self.covariates
    }

    fn parameter_names(&self) -> Vec<String> {
        self.names.clone()
    }

    fn parameters(&self) -> Vec<f64> {
        self.values.clone()
    }

    fn log_density(&self, theta: &[f64], x: &[f64], score: &mut [f64]) -> f64 {
        through_batch(self, theta, x, score)
    }

    fn log_density_batch(&self, theta: &[f64], points: &Batch, log_density: &mut [f64], scores: &mut Batch) {
        self.evaluate(theta, points, Outputs { values: log_density, scores: Some(scores), errors: None });
    }

    fn domain(&self) -> Domain {
        let in_box = if self.integer { Domain::Integers } else { Domain::Intervals };
        self.curved.clone().unwrap_or_else(|| in_box(self.support.clone()))
    }

    fn capabilities(&self) -> &dyn Capabilities {
        self
    }

    fn smoothness(&self) -> Smoothness {
        if self.program.has_moving_kink() {
            Smoothness::Kinked
        } else if self.program.is_linear_in_parameters() {
            Smoothness::Linear
        } else {
            Smoothness::Smooth
        }
    }

    fn landmarks(&self, theta: &[f64], axis: usize) -> Vec<f64> {
        // A root that rounding has moved off an end of the support is that end.
        let (low, high) = self.support[axis];
        let is_end = |root: f64| {
            [low, high].iter().any(|end| end.is_finite() && root != *end && (root - end).abs() <= 1e-11 * end.abs())
        };
        self.program.roots(theta, axis).into_iter().filter(|&root| !is_end(root)).collect()
    }
}

impl Formula {
    fn conditionals(&self) -> &(Program, f64) {
        self.conditionals.get_or_init(|| self.program.conditionals())
    }
}

impl Integration for Formula {
    fn separated(&self) -> Option<Arc<Separated>> {
        Some(self.separated.get_or_init(|| Arc::new(self.program.separated())).clone())
    }

    fn conditional_cost(&self) -> Option<f64> {
        Some(self.conditionals().1)
    }

    fn conditional(&self, theta: &[f64], axis: usize, points: &Batch, values: &mut [f64]) {
        self.conditionals().0.evaluate_term(axis, theta, (points, true), values);
    }

    fn careful(&self) -> Option<&dyn Careful> {
        Some(self)
    }
}

impl Parametrisation for Formula {
    fn regressors(&self) -> Vec<Regressor> {
        if self.covariates == 0 { self.program.regressors() } else { Vec::new() }
    }

    fn has_guessed_start(&self) -> bool {
        self.has_guessed_start
    }

    fn member(&self, theta: &[f64]) -> Result<Option<Arc<dyn Model>>> {
        Ok(Some(Arc::new(Self { values: theta.to_vec(), ..self.clone() })))
    }
}

impl Estimation for Formula {
    fn matching(&self) -> Result<Option<Pointwise>> {
        let is_checked = self.dim() <= limits::QUADRATURE_DIM && self.covariates == 0;
        if !is_checked && self.program.has_kinked_score() {
            rule_out!(
                "a score has a kink, and in so many variables or with covariates asym cannot tell whether score matching allows for it";
                use_contrast(self.covariates)
            );
        }
        let MatchingPrograms { term, gradient, slopes } = MatchingPrograms::new(&self.program, &self.support)?;
        Ok(Some(Pointwise {
            terms: Arc::new(move |theta, points, out: Outputs| {
                if out.errors.is_some() { &gradient } else { &term }.evaluate(
                    theta,
                    points,
                    &[true; Batch::CAPACITY],
                    out,
                );
            }),
            slopes: is_checked.then(|| {
                Arc::new(move |theta: &[f64], points: &Batch, out: Outputs| {
                    slopes.evaluate(theta, points, &[true; Batch::CAPACITY], out)
                }) as _
            }),
            is_rough: self.program.has_moving_kink(),
        }))
    }
}

impl NoiseMatching for Formula {}

impl Careful for Formula {
    fn evaluate(&self, theta: &[f64], points: &Batch, Outputs { values, scores, errors }: Outputs) {
        let mut inside = [true; Batch::CAPACITY];
        for (axis, &(low, high)) in
            self.support.iter().enumerate().filter(|(_, ends)| ends.0.is_finite() || ends.1.is_finite())
        {
            inside.iter_mut().zip(points.row(axis)).for_each(|(inside, &x)| *inside &= !(x < low || x > high));
        }
        let inside = &inside[..points.len()];
        self.program.evaluate(theta, points, inside, Outputs { values: &mut *values, scores, errors });
        if inside.contains(&false) {
            values
                .iter_mut()
                .zip(inside)
                .filter(|(_, inside)| !**inside)
                .for_each(|(value, _)| *value = f64::NEG_INFINITY);
        }
    }

    fn has_joint_poles(&self) -> bool {
        self.program.has_joint_poles()
    }

    fn has_kinks(&self) -> bool {
        self.program.has_kinks()
    }

    fn term_count(&self) -> usize {
        self.program.term_count()
    }

    fn evaluate_term(&self, index: usize, theta: &[f64], points: &Batch, values: &mut [f64]) {
        self.program.evaluate_term(index, theta, (points, false), values);
    }
}

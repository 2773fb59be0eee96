//! Every estimator against every layout of rows and every failure. A new estimator joins by a line in `ESTIMATORS`.

use crate::support::{autoregression, normals, root};
use asym::nalgebra::DMatrix;
use asym::{Boltzmann, Domain, Error, Fit, Formula, Generator, NoiseSize, Observations, Problem, Result, RowOrder};
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;
use statrs::distribution::{ContinuousCDF, Normal};
use std::f64::consts::TAU;

#[derive(Clone, Copy, PartialEq, Debug)]
enum Space {
    Line,
    Bits,
    /// With a covariate.
    LineGiven,
    BitsGiven,
    Circle,
    Sphere,
    Simplex,
    Items,
    Counts,
}

use Space::{Bits, BitsGiven, Circle, Counts, Items, Line, LineGiven, Simplex, Sphere};

const ESTIMATORS: &[(&str, &[Space])] = &[
    ("nce", &[Line, Bits, Circle, Sphere, Simplex, Items, Counts]),
    ("is", &[Line, Bits]),
    ("ranking", &[Line, Bits, LineGiven, BitsGiven, Circle, Sphere, Simplex, Items, Counts]),
    ("ml", &[Line, Bits, LineGiven, BitsGiven, Circle, Sphere, Simplex, Items, Counts]),
    ("score-matching", &[Line, LineGiven, Circle, Sphere, Simplex]),
    ("pseudo-likelihood", &[Bits, BitsGiven, Items, Counts]),
];

#[derive(Clone, Copy, PartialEq, Debug)]
enum Layout {
    Independent,
    Rounded,
    Weights,
    Groups,
    Copies,
    Chains,
}

const ROWS: usize = 600;
/// atanh(2Φ(1/2) − 1).
const BIAS: f64 = 0.403_482_673_152_481;
const REPLICATES: u64 = 400;

fn pairs() -> impl Iterator<Item = (&'static str, Space)> {
    ESTIMATORS.iter().flat_map(|(name, spaces)| spaces.iter().map(|space| (*name, *space)))
}

impl Space {
    /// A model of independent standard normals, or of whether they exceed −1/2, with its true parameters.
    fn problem(self) -> (Problem, Vec<f64>) {
        match self {
            Self::Line => (formula("a*x + b*x^2", &[("a", 0.0), ("b", -0.5)]), vec![0.0, -0.5]),
            Self::Bits => (Problem::new(Boltzmann::new(DMatrix::zeros(2, 2)).unwrap()), vec![BIAS, 0.0, BIAS]),
            Self::LineGiven => (
                Problem::new(regression("(a + k*u)*x + b*x^2", &[("a", 0.0), ("k", 0.0), ("b", -0.5)])),
                vec![0.0, 0.5, -0.5],
            ),
            Self::BitsGiven => {
                let logistic =
                    regression("(a + k*u)*x", &[("a", 0.0), ("k", 0.0)]).support(&[(0.0, 1.0)]).unwrap().integer();
                (Problem::new(logistic), vec![0.5, 0.5])
            }
            Circle => on_domain("a*cos(x) + b*sin(x)", [0.0, 0.0], Domain::Angles(vec![None])),
            Sphere => on_domain("a*x3 + b*x1 + 0*x2", [2.0, 0.0], Domain::Sphere),
            Simplex => on_domain("a*log(x1) + b*log(x2)", [0.0, 2.0], Domain::Simplex),
            Counts => on_domain("a*x + b*x^2", [0.0, 0.0], Domain::Integers(vec![(0.0, 3.0)])),
            Items => (
                Problem::new(asym::Items::ordinal(&[vec![1, 2, 3], vec![0, 1]], &[]).unwrap()),
                vec![2.0_f64.ln(), 0.0, 0.0, 0.0],
            ),
        }
    }

    fn is_continuous(self) -> bool {
        !matches!(self, Bits | BitsGiven | Items | Counts)
    }

    /// Whether its model is the one that the tests of failures and warm-ups are written for.
    fn is_plain(self) -> bool {
        matches!(self, Line | Bits)
    }

    fn has_covariate(self) -> bool {
        matches!(self, Self::LineGiven | Self::BitsGiven)
    }

    /// From the latent normal of each variable.
    fn rows(self, latent: impl Fn(u64) -> Vec<f64>) -> Observations {
        let uniform = |axis: u64| Vec::from_iter(latent(axis).into_iter().map(|z| Normal::standard().cdf(z)));
        let (dim, values) = match self {
            Self::Line => (1, latent(0)),
            Self::Bits => (2, [latent(0), latent(1)].concat().iter().map(|z| (z + 0.5).signum()).collect()),
            Self::LineGiven | Self::BitsGiven => {
                let covariate = Vec::from_iter(latent(1).iter().map(|z| (2.0 * z).round() / 2.0));
                let respond = |(z, u): (&f64, &f64)| match self {
                    Self::LineGiven => z + 0.5 * u,
                    _ => f64::from(Normal::standard().cdf(-z) < 1.0 / (1.0 + (-0.5 - 0.5 * u).exp())),
                };
                (2, [latent(0).iter().zip(&covariate).map(respond).collect(), covariate].concat())
            }
            Circle => (1, uniform(0).iter().map(|u| TAU * u).collect()),
            Sphere => {
                let heights =
                    Vec::from_iter(uniform(0).iter().map(|u| 1.0 + (u + (1.0 - u) * (-4.0_f64).exp()).ln() / 2.0));
                let around = |wave: fn(f64) -> f64| {
                    Vec::from_iter(heights.iter().zip(uniform(1)).map(|(z, u)| (1.0 - z * z).sqrt() * wave(TAU * u)))
                };
                (3, [around(f64::cos), around(f64::sin), heights.clone()].concat())
            }
            Counts => (1, uniform(0).iter().map(|u| (4.0 * u).floor().min(3.0)).collect()),
            Simplex => {
                let last = Vec::from_iter(uniform(0).into_iter().map(f64::cbrt));
                (2, [last.iter().map(|x| 1.0 - x).collect(), last].concat())
            }
            Items => {
                let graded = uniform(0).into_iter().map(|u| 1.0 + f64::from(u > 0.25) + f64::from(u > 0.75));
                (2, graded.chain(uniform(1).into_iter().map(f64::round)).collect())
            }
        };
        Observations::new(DMatrix::from_vec(values.len() / dim, dim, values))
    }
}

/// The noise is wide enough for importance sampling to have a variance.
fn formula(text: &str, parameters: &[(&str, f64)]) -> Problem {
    Problem::new(Formula::new(text, parameters).unwrap()).noise("gaussian:scale=1.3".parse().unwrap())
}

fn on_domain(text: &str, truth: [f64; 2], domain: Domain) -> (Problem, Vec<f64>) {
    (Problem::new(Formula::new(text, &[("a", truth[0]), ("b", truth[1])]).unwrap().on(domain).unwrap()), truth.into())
}

fn regression(text: &str, parameters: &[(&str, f64)]) -> Formula {
    Formula::given(text, parameters, &["x"], &["u"]).unwrap()
}

fn fit(estimator: &str, problem: &Problem, rows: &Observations) -> Result<Fit> {
    problem.fit_by(&estimator.parse().unwrap(), NoiseSize::Ratio(0.5), rows)
}

fn sample(space: Space, layout: Layout, seed: u64) -> Observations {
    let stream = |axis: u64| 10 * seed + axis;
    let plain = |axis: u64| normals(stream(axis), ROWS, 0.0, 1.0);
    match layout {
        Layout::Independent => space.rows(plain),
        // Rounding adds this much variance, and the scale hides its digits.
        Layout::Rounded => {
            let mut values = space.rows(plain).values().clone();
            match space {
                Sphere | Simplex => {
                    values.apply(|x| *x = (*x * 1e3).round() / 1e3 + f64::from(space == Simplex && *x < 5e-4) * 5e-4)
                }
                _ => values.column_mut(0).apply(|x| *x = (20.0 * *x).round() / 400.083_f64.sqrt()),
            }
            Observations::new(values)
        }
        Layout::Weights => {
            let weights = Vec::from_iter(plain(0).iter().map(|z| (0.5 * (z * z - (0.4 + 1.3 * z).powi(2))).exp()));
            let drawn = |axis: u64| if axis == 0 { normals(stream(0), ROWS, 0.4, 1.3) } else { plain(axis) };
            space.rows(drawn).weights(&weights).unwrap()
        }
        Layout::Groups => {
            let latent = |axis: u64| {
                let shared = normals(stream(axis + 5), 60, 0.0, 0.6);
                plain(axis).iter().enumerate().map(|(row, z)| shared[row % 60] + 0.8 * z).collect()
            };
            space.rows(latent).groups(&Vec::from_iter((0..ROWS).map(|row| row % 60))).unwrap()
        }
        Layout::Copies => {
            let mut rng = Generator::seed_from_u64(stream(7));
            let chosen = Vec::from_iter((0..2 * ROWS).map(|_| rng.random_range(0..300)));
            space.rows(|axis| {
                let draws = plain(axis);
                chosen.iter().map(|&row| draws[row]).collect()
            })
        }
        Layout::Chains => space.rows(|axis| autoregression(stream(axis), 2 * ROWS, 0.6)).rows(RowOrder::Chains),
    }
}

#[test]
fn every_estimator_covers_under_every_layout() {
    let mut after = std::collections::BTreeMap::<String, Vec<[f64; 2]>>::new();
    let mut faults = Vec::new();
    for (estimator, space) in pairs() {
        let (problem, truth) = space.problem();
        // Equal bits are no sign of copying, and cannot be rounded.
        let continuous = [Layout::Rounded, Layout::Copies].into_iter().filter(|_| space.is_continuous());
        for layout in
            [Layout::Independent, Layout::Weights, Layout::Groups, Layout::Chains].into_iter().chain(continuous)
        {
            let replicate = |seed: u64| fit(estimator, &problem.seed(seed), &sample(space, layout, seed)).unwrap();
            let coverage_of = |fits: &[Fit]| {
                let intervals = fits.iter().flat_map(|fit| fit.intervals().into_iter().zip(&truth));
                intervals.filter(|((low, high), truth)| (low..=high).contains(truth)).count() as f64
                    / (fits.len() * truth.len()) as f64
            };
            let mut fits: Vec<Fit> = (0..REPLICATES).into_par_iter().map(replicate).collect();
            // Among so many cells one leaves the band by chance. It is then judged on five times the fits, these included.
            if !(0.92..=0.975).contains(&coverage_of(&fits)) {
                fits.par_extend((REPLICATES..5 * REPLICATES).into_par_iter().map(replicate));
            }
            let coverage = coverage_of(&fits);
            let (names, share) = (&fits[0].parameters, |count: usize| count as f64 / fits.len() as f64);
            let hypothesis =
                Vec::from_iter(names.iter().zip(&truth).map(|(name, value)| format!("{name}={value}"))).join(",");
            let (formula, value) = (format!("exp({})/(2+{})", names[0], names[1]), truth[0].exp() / (2.0 + truth[1]));
            let covers = |fit: &&Fit| {
                fit.derive(&formula, 0.95).is_ok_and(|found| (found.interval.0..found.interval.1).contains(&value))
            };
            let rejected =
                share(fits.iter().filter(|fit| fit.test(&hypothesis).unwrap().p_value.unwrap() < 0.05).count());
            let covered = share(fits.iter().filter(covers).count());
            println!("{estimator} on {space:?}, {layout:?}: rejects {rejected:.3}, derived covers {covered:.3}");
            // For a right model it is one for each parameter, times the inefficiency of the layout for x and x².
            let optimism =
                fits.iter().map(|fit| fit.optimism.unwrap()).sum::<f64>() / (fits.len() * truth.len()) as f64;
            let exact = match (space, layout) {
                (_, Layout::Independent | Layout::Rounded) => Some(1.0),
                (_, Layout::Copies) => Some(5.0),
                (Space::Line, Layout::Groups) => Some(1.0 + 4.5 * (0.36 + 0.36 * 0.36)),
                (Space::Line, Layout::Chains) => Some(0.5 * (1.6 / 0.4 + 1.36 / 0.64)),
                _ => None,
            };
            let is_off = exact.is_some_and(|exact| (optimism / exact - 1.0).abs() > 0.1);
            faults.extend(
                is_off.then(|| format!("{estimator}, {space:?}, {layout:?}: optimism {optimism} for {exact:?}")),
            );
            after.entry(format!("{layout:?}")).or_default().push([rejected, covered]);
            let expected = usize::from(layout == Layout::Copies);
            let surprising = Vec::from_iter(fits.iter().filter(|fit| fit.warnings.len() != expected));
            println!("{estimator} on {space:?}, {layout:?}: covers {coverage:.3}, {} surprises", surprising.len());
            if !(0.92..=0.975).contains(&coverage) || surprising.len() > fits.len() / 50 {
                faults.push(format!(
                    "{estimator}, {space:?}, {layout:?}: {coverage}, {:?}",
                    surprising.first().map(|fit| &fit.warnings)
                ));
            }
        }
    }
    // One cell of 400 has an error of a whole percent, so the estimators of a layout are taken together.
    for (layout, shares) in after {
        let [rejected, covered] = [0, 1].map(|k| shares.iter().map(|pair| pair[k]).sum::<f64>() / shares.len() as f64);
        println!("{layout}: rejects {rejected:.3}, derived covers {covered:.3}");
        faults.extend(
            (!(0.03..=0.07).contains(&rejected) || !(0.92..=0.975).contains(&covered))
                .then(|| format!("{layout}: {shares:?}")),
        );
    }
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn every_estimator_names_a_warm_up_and_dropping_it_helps() {
    for (estimator, space) in pairs().filter(|(_, space)| space.is_plain()) {
        // A chain that starts in the rare state.
        let mean = if space == Space::Bits { 0.5 } else { 0.0 };
        let chain = |axis: u64| {
            autoregression(axis, 2000, 0.6)
                .into_iter()
                .enumerate()
                .map(|(step, z)| z + mean - 6.0 * (-(step as f64) / 60.0).exp())
        };
        let from = |first: usize| {
            let rows = space.rows(|axis| chain(axis).skip(first).collect()).rows(RowOrder::Chains);
            fit(estimator, &space.problem().0, &rows).unwrap().warnings
        };
        let warnings = from(0);
        let advice = warnings.iter().find_map(|warning| warning.split_once("drop the warm-up, at least "));
        let steps =
            advice.unwrap_or_else(|| panic!("{estimator}, {space:?}: {warnings:?}")).1.split(' ').next().unwrap();
        assert_eq!(from(steps.parse().unwrap()), [""; 0], "{estimator}, {space:?}");
    }
}

#[test]
fn every_estimator_names_every_failure() {
    let normal = Space::Line.rows(|_| normals(1, ROWS, 0.0, 1.0));
    for (estimator, space) in pairs() {
        let refusal = |problem: &Problem, rows: &Observations| {
            fit(estimator, problem, rows).map(|fit| fit.estimate).expect_err(estimator)
        };
        if !space.is_plain() && !space.has_covariate() {
            let (text, domain) = match space {
                Circle => ("a*cos(x)^2 + k*sin(x)^2", Domain::Angles(vec![None])),
                Sphere => ("a*x1^2 + k*(x2^2 + x3^2)", Domain::Sphere),
                Simplex => ("a*x1 + k*x2", Domain::Simplex),
                _ => continue,
            };
            let (problem, rows) = (
                Problem::new(Formula::new(text, &[("a", 0.0), ("k", 0.0)]).unwrap().on(domain).unwrap()),
                sample(space, Layout::Independent, 1),
            );
            let redundancy = refusal(&problem, &rows);
            assert!(
                matches!(&redundancy, Error::Singular(cause) if cause.contains("fix or drop 'k'")),
                "{estimator}, {space:?}: {redundancy}"
            );
            assert!(fit(estimator, &problem.ridge(1.0), &rows).is_ok(), "{estimator}, {space:?}");
            continue;
        }
        if space.has_covariate() {
            let (problem, rows) = (space.problem().0, |latent: fn(u64) -> Vec<f64>| space.rows(latent));
            let constant = rows(|axis| if axis == 0 { normals(1, ROWS, 0.0, 1.0) } else { vec![1.0; ROWS] });
            let collinearity = refusal(&problem, &constant);
            assert!(
                matches!(&collinearity, Error::Singular(cause) if cause.contains("'a', 'k'")),
                "{estimator}: {collinearity}"
            );
            assert!(fit(estimator, &problem.ridge(1.0), &constant).is_ok(), "{estimator}");
            if !space.is_continuous() {
                let decided = rows(|axis| {
                    normals(1, ROWS, 0.0, if axis == 0 { 1e3 } else { 1.0 }).iter().map(|z| z + z.signum()).collect()
                });
                let separation = refusal(&problem, &decided);
                assert!(
                    matches!(&separation, Error::Unreliable(cause) if cause.contains("--ridge")),
                    "{estimator}: {separation}"
                );
                assert!(fit(estimator, &problem.ridge(1.0), &decided).is_ok(), "{estimator}");
            }
            continue;
        }
        if space == Space::Bits {
            // No pair of units lacks a state, but the three are never all alike.
            let states = DMatrix::from_fn(ROWS, 3, |row, unit| f64::from((1 + row % 6) >> unit & 1 == 1));
            let (problem, rows) =
                (Problem::new(Boltzmann::new(DMatrix::zeros(3, 3)).unwrap()), Observations::new(states));
            let separation = refusal(&problem, &rows);
            if estimator != "is" {
                assert!(
                    matches!(&separation, Error::Unreliable(cause) if cause.contains("W12") && cause.contains("--ridge")),
                    "{estimator}: {separation}"
                );
            }
            assert!(
                fit(estimator, &problem.ridge(1.0), &rows).unwrap().estimate.iter().all(|value| value.abs() < 10.0)
            );
            continue;
        }
        let collinear = formula("a*x + k*2*x + b*x^2", &[("a", 0.0), ("k", 0.0), ("b", -0.5)]);
        let collinearity = refusal(&collinear, &normal);
        assert!(
            matches!(&collinearity, Error::Singular(cause) if cause.contains("'a', 'k'")),
            "{estimator}: {collinearity}"
        );
        assert!(fit(estimator, &collinear.ridge(1.0), &normal).is_ok(), "{estimator}");

        // Tails lighter than a normal's take Student's t to that limit.
        let student = formula("-(n+1)/2*log(1 + x^2/(n*v))", &[("n", 5.0), ("v", 1.0)]);
        let light = Space::Line.rows(|_| normals(1, ROWS, 0.0, 1.0).iter().map(|z| 2.0 * (z / 2.0).tanh()).collect());
        let runaway = refusal(&student, &light);
        assert!(
            matches!(&runaway, Error::Unreliable(cause) if cause.starts_with("n runs off")),
            "{estimator}: {runaway}"
        );

        // No parameter bounds the mass along x1 = x2.
        let pairs = Observations::new(DMatrix::from_vec(ROWS, 2, normals(2, 2 * ROWS, 0.0, 1.0)));
        match fit(estimator, &formula("-a*(x1 - x2)^2", &[("a", 0.2)]), &pairs) {
            Ok(fit) => assert!(
                fit.log_z.is_nan() && fit.warnings.concat().contains("does not integrate"),
                "{estimator}: {fit:?}"
            ),
            Err(error) => assert!(error.to_string().contains("integrate"), "{estimator}: {error}"),
        }
    }
}

#[test]
fn the_manual_lists_the_pairs_that_are_tested_and_no_other_applies() {
    let names = [
        (Line, "real numbers"),
        (Bits, "binary units"),
        (Counts, "a few whole numbers"),
        (Items, "items"),
        (Circle, "angles"),
        (Sphere, "unit vectors"),
        (Simplex, "shares"),
        (LineGiven, "real numbers, with covariates"),
        (BitsGiven, "whole numbers, with covariates"),
    ];
    assert!(pairs().all(|(_, space)| names.iter().any(|named| named.0 == space)));
    let columns = || ESTIMATORS.iter().filter(|estimator| estimator.0 != "is");
    let mut table = format!(
        "| variables |{}\n|---|{}\n",
        String::from_iter(columns().map(|(name, _)| format!(" `{name}` |"))),
        "---|".repeat(columns().count())
    );
    for (space, name) in names {
        let cell = |(estimator, spaces): &(&str, &[Space])| {
            let outcome = fit(estimator, &space.problem().0, &sample(space, Layout::Independent, 1));
            assert_eq!(
                matches!(outcome, Err(Error::Inapplicable(_))),
                !spaces.contains(&space),
                "{estimator}, {space:?}"
            );
            if outcome.is_ok() { " yes |" } else { " |" }
        };
        table += &format!("| {name} |{}\n", String::from_iter(columns().map(cell)));
    }
    assert!(std::fs::read_to_string(root().join("docs/comparing.md")).unwrap().contains(&table), "{table}");
}

#[test]
fn a_fit_holds_its_model_and_its_noise() {
    for (estimator, space) in pairs() {
        let (problem, truth) = space.problem();
        let found = fit(estimator, &problem, &sample(space, Layout::Independent, 1)).unwrap();
        assert_eq!((found.theta().len(), found.model().parameter_names().len()), (truth.len(), truth.len()));
        let noise = problem.noise_spec().filter(|_| found.sizes.1 > 0).map(|noise| noise.to_string());
        assert_eq!(found.noise_spec().map(ToString::to_string), noise, "{estimator}");
    }
}

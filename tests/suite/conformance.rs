//! One check of every model, and one of every noise on every model.

use crate::support::spread;
use asym::nalgebra::DMatrix;
use asym::{
    Batch, Boltzmann, Domain, Error, Formula, Gaussian, Generator, Ica, Items, Method, Mixing, Model, Noise, NoiseSpec,
    Nonlinearity, Problem,
};
use rand::{RngExt, SeedableRng};
use std::sync::Arc;

const BATCHES: usize = 300;

/// A user's model in more dimensions than quadrature reaches: five Gaussian means.
#[derive(Clone)]
struct Means;

impl Model for Means {
    fn dim(&self) -> usize {
        5
    }

    fn parameter_names(&self) -> Vec<String> {
        (1..=5).map(|k| format!("m{k}")).collect()
    }

    fn parameters(&self) -> Vec<f64> {
        vec![1.0; 5]
    }

    fn log_density(&self, theta: &[f64], x: &[f64], score: &mut [f64]) -> f64 {
        (0..5).for_each(|k| score[k] = x[k] - theta[k]);
        -0.5 * score.iter().map(|s| s * s).sum::<f64>()
    }

    fn log_normalizer(&self, _theta: &[f64]) -> Option<(f64, Vec<f64>)> {
        Some((2.5 * std::f64::consts::TAU.ln(), vec![0.0; 5]))
    }

    fn sample(&self, rng: &mut Generator, points: &mut Batch) -> bool {
        (0..5).for_each(|k| points.row_mut(k).fill_with(|| 1.0 + rng.sample::<f64, _>(rand_distr::StandardNormal)));
        true
    }
}

fn draw(noise: &dyn Noise, seed: u64) -> Vec<Batch> {
    let mut rng = Generator::seed_from_u64(seed);
    let mut batches = vec![Batch::new(noise.dim(), Batch::CAPACITY); BATCHES];
    batches.iter_mut().for_each(|batch| noise.sample(&mut rng, batch));
    batches
}

/// The score matches finite differences, and the three ways to evaluate a model agree.
fn check_derivatives(model: &dyn Model, points: &Batch) {
    let (theta, mut x) = (model.parameters(), vec![0.0; model.dim()]);
    let (mut values, mut scores) = (vec![0.0; points.len()], Batch::new(theta.len(), points.len()));
    model.log_density_batch(&theta, points, &mut values, &mut scores);
    let mut gradient = vec![0.0; theta.len()];
    model.add_gradient(&theta, points, &mut |_| (), &mut scores.clone(), &mut gradient);
    for (k, sum) in gradient.iter().enumerate() {
        let expected: f64 = scores.row(k).iter().zip(&values).map(|(score, value)| score * value).sum();
        assert!((sum - expected).abs() < 1e-9 * (1.0 + expected.abs()));
        for (index, score) in scores.row(k).iter().enumerate().take(20) {
            points.point(index, &mut x);
            let at = |step: f64| {
                let mut moved = theta.clone();
                moved[k] += step;
                model.log_density(&moved, &x, &mut vec![0.0; theta.len()])
            };
            assert!((at(0.0) - values[index]).abs() < 1e-12);
            assert!(((at(1e-6) - at(-1e-6)) / 2e-6 - score).abs() < 1e-5 * (1.0 + score.abs()), "parameter {k}");
        }
    }
}

/// For any bounded f, E_a[f·b/(a+b)] = E_b[f·a/(a+b)] exactly if both densities integrate to one, or to
/// the same, and both samplers match their densities.
fn check_pair(name: &str, densities: [&dyn Noise; 2], extent: &[(f64, f64)]) {
    let last = extent.len() - 1;
    let functions: [fn(f64, f64) -> f64; 4] =
        [|_, _| 1.0, |a, _| a.tanh(), |a, b| (a * b).tanh(), |_, b| (b * b).min(6.0)];
    let samples = [draw(densities[0], 1), draw(densities[1], 2)];
    for function in functions {
        let [(one, one_spread), (two, two_spread)] = [0, 1].map(|side| {
            let terms = samples[side].iter().flat_map(|points| {
                let mut logs = [[0.0; Batch::CAPACITY]; 2];
                (0..2).for_each(|k| densities[k].log_density(points, &mut logs[k]));
                let standard = move |axis: usize, i: usize| (points.row(axis)[i] - extent[axis].0) / extent[axis].1;
                (0..points.len()).map(move |i| {
                    function(standard(0, i), standard(last, i)) / (1.0 + (logs[side][i] - logs[1 - side][i]).exp())
                })
            });
            spread(&terms.collect::<Vec<_>>())
        });
        let error = one_spread.hypot(two_spread) / ((BATCHES * Batch::CAPACITY) as f64).sqrt();
        assert!((one - two).abs() <= 5.0 * error + 1e-9, "{name}: {one} against {two}, ± {error}");
    }
}

fn conforms(model: impl Model + Clone, own_noises: &[&str]) {
    let problem = Problem::new(model.clone());
    let data = problem.noise(NoiseSpec::Data).noise_density(&Nonlinearity::Nce, 1.0).unwrap();
    check_derivatives(&model, &draw(&*data, 0)[0]);
    let shared = match model.domain() {
        Domain::Binary | Domain::Levels(_) => ["uniform", "independent"],
        Domain::Angles(_) | Domain::Sphere | Domain::Simplex => ["uniform", "matched"],
        _ => ["gaussian:scale=1.3", "gengauss:shape=1.4,scale=1.2"],
    };
    let extent = problem.data_extent().unwrap();
    let named = shared
        .iter()
        .chain(own_noises)
        .chain(&["data", "optimal"])
        .map(|name| (name.parse().unwrap(), Nonlinearity::Nce));
    for (spec, nonlinearity) in named.chain([(NoiseSpec::Optimal, Nonlinearity::Is)]) {
        let (name, problem) = (format!("{spec} for {nonlinearity}"), problem.noise(spec));
        check_pair(&name, [&*data, &*problem.noise_density(&nonlinearity, 2.0).unwrap()], &extent);
        let automatic = problem.predict(&nonlinearity, 2.0).unwrap();
        let sampled = problem.method(Method::MonteCarlo).draws(200_000).seed(3).predict(&nonlinearity, 2.0).unwrap();
        assert!(
            (automatic.trace - sampled.trace).abs() < 5.0 * (sampled.error + automatic.error),
            "{name}: {automatic:?} against {sampled:?}"
        );
    }
}

#[test]
fn ica() {
    for (alpha, dim) in [(0.9, 2), (1.0, 3), (3.0, 2), (1.5, 1)] {
        conforms(Ica::new(alpha, Mixing::random(dim, 4).unwrap()).unwrap(), &[]);
    }
}

#[test]
fn gaussians() {
    for model in [Gaussian::mean(-2.0), Gaussian::variance(3.0), Gaussian::correlation(-0.6)] {
        conforms(model.unwrap(), &["model:theta=0.4", "gaussian:mean=-0.5,sd=2"]);
    }
}

#[test]
fn boltzmann() {
    let weights = DMatrix::from_fn(5, 5, |i, j| 0.4 * ((i + j + i * j) as f64).sin());
    conforms(Boltzmann::new(weights).unwrap(), &["model:theta=0.5"]);
}

#[test]
fn items() {
    let levels = [vec![1, 2, 3], vec![0, 1], vec![2, 3, 5], vec![0, 1, 2]];
    for model in [Items::ordinal(&levels, &[]).unwrap(), Items::potts(&levels, &[]).unwrap()] {
        let theta = Vec::from_iter((0..model.parameters().len()).map(|k| 0.3 * ((k * k) as f64).sin()));
        conforms(model.with_parameters(&theta).unwrap(), &["autoregressive", "model:theta=0.5"]);
    }
}

#[test]
fn curved_spaces() {
    for (text, domain) in [
        ("a*cos(x - b)", Domain::Angles(vec![None])),
        ("a*cos(x1 + x2) + cos(x1 - b)", Domain::Angles(vec![None; 2])),
        ("a*cos(x1 - b) - x2*sin(x1)", Domain::Angles(vec![None, Some((0.0, 2.0))])),
        ("a*x3 + b*(x1^2 - x2^2)", Domain::Sphere),
        ("a*log(x1) + b*x2*x3 - 0.3*log(x3)", Domain::Simplex),
    ] {
        conforms(Formula::new(text, &[("a", 2.0), ("b", 3.0)]).unwrap().on(domain).unwrap(), &["model:a=1"]);
    }
}

#[test]
fn formulas() {
    let gamma = Formula::new("(a-1)*log(x) - b*x", &[("a", 2.5), ("b", 1.5)]).unwrap().support(&[(0.0, f64::INFINITY)]);
    conforms(gamma.unwrap(), &["model:a=2,b=1"]);
    conforms(Formula::new("-a*x1^2 - b*(x2 - x1^2)^2", &[("a", 1.0), ("b", 3.0)]).unwrap(), &["model:b=1"]);
}

#[test]
fn a_users_model_in_five_dimensions() {
    conforms(Means, &["gaussian:mean=1,sd=1.2"]);
    let noise =
        Problem::new(Means).noise("gaussian:sd=1.5".parse().unwrap()).noise_density(&Nonlinearity::Is, 1.0).unwrap();
    let custom = Problem::new(Means).noise(NoiseSpec::Custom(Arc::clone(&noise)));
    assert!(custom.predict(&Nonlinearity::Is, 1.0).unwrap().warnings.is_empty());
    // Nothing is known of these tails, so the sample must give them away.
    assert!(
        matches!(custom.predict(&Nonlinearity::InvPo, 1.0), Err(Error::Unreliable(message)) if message.contains("tail index"))
    );
}

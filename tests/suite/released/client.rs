//! A program that uses each public item of the release, with its types spelled out.

use crate::support::{assert_close, data};
use asym::input::{Loaded, read_matrix, read_observations, read_table};
use asym::nalgebra::{DMatrix, DVector};
use asym::rand::{RngExt, SeedableRng};
use asym::{
    Batch, BestMember, BestNoise, BestNonlinearity, BestRatio, Boltzmann, Divergence, Domain, Error, Failure, Family,
    Fit, Formula, Gaussian, Generator, Ica, Matrices, Method, Mixing, Model, Moment, Noise, NoiseSpec, Nonlinearity,
    Observed, Polynomial, Prediction, Problem, Result, Smoothness, Start, Table, Verification,
};
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::sync::Arc;

/// The exponential density, by the four required methods and a support.
struct Minimal;

impl Model for Minimal {
    fn dim(&self) -> usize {
        1
    }

    fn parameter_names(&self) -> Vec<String> {
        vec!["rate".into()]
    }

    fn parameters(&self) -> Vec<f64> {
        vec![2.0]
    }

    fn log_density(&self, theta: &[f64], x: &[f64], score: &mut [f64]) -> f64 {
        score[0] = -x[0];
        if x[0] < 0.0 { f64::NEG_INFINITY } else { -theta[0] * x[0] }
    }

    fn domain(&self) -> Domain {
        Domain::Intervals(vec![(0.0, f64::INFINITY)])
    }
}

/// Overrides every method, by handing it on.
struct Wrapper(Box<dyn Model>);

impl Model for Wrapper {
    fn dim(&self) -> usize {
        self.0.dim()
    }

    fn parameter_names(&self) -> Vec<String> {
        self.0.parameter_names()
    }

    fn parameters(&self) -> Vec<f64> {
        self.0.parameters()
    }

    fn log_density(&self, theta: &[f64], x: &[f64], score: &mut [f64]) -> f64 {
        self.0.log_density(theta, x, score)
    }

    fn log_density_batch(&self, theta: &[f64], points: &Batch, log_density: &mut [f64], scores: &mut Batch) {
        self.0.log_density_batch(theta, points, log_density, scores);
    }

    fn add_gradient(
        &self,
        theta: &[f64],
        points: &Batch,
        weigh: &mut dyn FnMut(&mut [f64]),
        scratch: &mut Batch,
        gradient: &mut [f64],
    ) {
        self.0.add_gradient(theta, points, weigh, scratch, gradient);
    }

    fn domain(&self) -> Domain {
        self.0.domain()
    }

    fn smoothness(&self) -> Smoothness {
        self.0.smoothness()
    }

    fn log_normalizer(&self, theta: &[f64]) -> Option<(f64, Vec<f64>)> {
        self.0.log_normalizer(theta)
    }

    fn mean_and_covariance(&self) -> Option<(DVector<f64>, DMatrix<f64>)> {
        self.0.mean_and_covariance()
    }

    fn sample(&self, rng: &mut Generator, points: &mut Batch) -> bool {
        self.0.sample(rng, points)
    }

    fn landmarks(&self, theta: &[f64], axis: usize) -> Vec<f64> {
        self.0.landmarks(theta, axis)
    }

    fn cold_start(&self, data: &[Batch]) -> Option<Vec<f64>> {
        self.0.cold_start(data)
    }

    fn align(&self, theta: &mut [f64]) {
        self.0.align(theta);
    }
}

struct Logistic;

impl Noise for Logistic {
    fn dim(&self) -> usize {
        1
    }

    fn log_density(&self, points: &Batch, values: &mut [f64]) {
        for (value, x) in values.iter_mut().zip(points.row(0)) {
            *value = -x.abs() - 2.0 * (-x.abs()).exp().ln_1p();
        }
    }

    fn sample(&self, rng: &mut Generator, points: &mut Batch) {
        points.row_mut(0).fill_with(|| (rng.random::<f64>().recip() - 1.0).ln());
    }

    fn outline(&self) -> Vec<(DVector<f64>, DMatrix<f64>)> {
        vec![(DVector::zeros(1), DMatrix::identity(1, 1) * 3.3)]
    }
}

#[test]
fn types_keep_their_traits() {
    fn shared<T: Clone + Debug + Send + Sync + 'static>() {}
    fn comparable<T: Clone + Debug + PartialEq + Send + Sync>() {}
    fn plain<T: Copy + Debug + Eq + Send + Sync>() {}
    fn printable<T: Display>() {}
    fn failure<T: std::error::Error>() {}
    fn keyed<T: Hash>() {}
    let _ = [shared::<Problem>, shared::<Batch>, shared::<Table>, shared::<NoiseSpec>, shared::<BestMember>];
    let _ = [shared::<Ica>, shared::<Mixing>, shared::<Boltzmann>, shared::<Formula>, shared::<Loaded<Table>>];
    let _ = [comparable::<Error>, comparable::<Divergence>, comparable::<Fit>, comparable::<Verification>];
    let _ = [comparable::<Observed>, comparable::<Domain>, comparable::<Gaussian>, comparable::<Nonlinearity>];
    let _ = [comparable::<Polynomial>, comparable::<Matrices>, comparable::<BestNoise>, comparable::<BestRatio>];
    let _ = [comparable::<BestNonlinearity>, comparable::<Prediction>, keyed::<Moment>];
    let _ = [plain::<Moment>, plain::<Failure>, plain::<Start>, plain::<Method>, plain::<Smoothness>, plain::<Family>];
    let _ = [printable::<Moment>, printable::<Divergence>, printable::<NoiseSpec>, printable::<Nonlinearity>];
    let _ = [failure::<Error>, failure::<Failure>];
    assert_eq!((Method::default(), Start::default()), (Method::Auto, Start::Truth));
    assert_eq!((Problem::DEFAULT_SEED, Problem::DEFAULT_DRAWS), (2010_u64, 1_000_000_u64));
    assert_eq!((Batch::CAPACITY, Polynomial::FORMAT_VERSION), (256_usize, 1_u64));
    assert_eq!(Matrices::default().covariance, None);
}

#[test]
fn predictions() -> Result<()> {
    let problem = Problem::new(Ica::new(1.0, Mixing::identity(4)?)?).method(Method::Quadrature);
    problem.check(&Nonlinearity::Nc, 1.0)?;
    let found: Prediction = problem.predict(&Nonlinearity::Nc, 1.0)?;
    let Prediction { trace, error, trace_data, trace_noise, var_c, part_errors, method, ref warnings, .. } = found;
    assert_close(trace, 46.438_437_214_826, 1e-11);
    assert_close(trace_data + trace_noise, found.mse(1.0), 1e-15);
    assert_close(var_c.unwrap(), 13.1181, 1e-5);
    let errors: [f64; 3] = part_errors;
    assert!(error.max(errors[0]) < 1e-9 && method == Method::Quadrature && *warnings == Vec::<String>::new());

    let sampled = problem.method(Method::MonteCarlo).draws(50_000_u64).seed(7_u64).predict(&Nonlinearity::Nc, 1.0)?;
    assert!((sampled.trace - trace).abs() < 4.0 * sampled.error);
    let Matrices { information, data_moment, noise_moment, mean_square, covariance, .. } =
        problem.matrices(&Nonlinearity::Nc, 1.0)?;
    assert_close(covariance.unwrap().trace(), trace, 1e-10);
    let moments: [Option<DMatrix<f64>>; 4] = [information, data_moment, noise_moment, mean_square];
    assert!(moments.iter().all(|moment| moment.as_ref().unwrap().nrows() == problem.parameter_names().len()));
    assert_eq!(problem.normalized(true).parameter_names().len(), 16);
    Ok(())
}

#[test]
fn verdicts() -> Result<()> {
    let ica = |alpha: f64| Ok::<_, Error>(Problem::new(Ica::new(alpha, Mixing::identity(2)?)?));
    let Err(Error::Infinite(Divergence { matrices, reason, .. })) = ica(1.0)?.predict(&Nonlinearity::Is, 1.0) else {
        panic!("importance sampling is infinite here");
    };
    let position = |moment: &Moment| match moment {
        Moment::Information => 0,
        Moment::Data => 1,
        Moment::Noise => 2,
    };
    assert!(matrices.iter().map(position).eq([2]) && !reason.is_empty());
    assert!(matches!(ica(2.0)?.predict(&Nonlinearity::Nc, 1.0), Err(Error::Singular(_))));
    assert!(matches!(ica(-1.0), Err(Error::Input(_))));
    assert!(matches!(ica(1.0)?.simulate(&Nonlinearity::Is, 1.0, 3000, Start::Truth), Err(Error::Unreliable(_))));
    for failure in [Failure::Diverged, Failure::IterationLimit, Failure::Stalled] {
        assert!(Error::Failed(failure).to_string().contains("fit"));
    }
    Ok(())
}

#[test]
fn designs() -> Result<()> {
    let problem = Problem::new(Gaussian::mean(0.0)?);
    let wide = problem.noise(NoiseSpec::Gaussian { scale: 2.0 });
    let ratio: BestRatio = wide.best_ratio(&Nonlinearity::Nc, 4.0)?;
    let BestRatio { gamma, gamma_error, scaled_mse, error, data_cost, ref prediction, .. } = ratio;
    let (n_data, n_noise): (f64, f64) = ratio.counts(1000.0);
    assert_close(data_cost * n_data + n_noise, 1000.0, 1e-12);
    assert_close(scaled_mse, (4.0 + 1.0 / gamma) * prediction.trace, 1e-12);
    assert!(gamma_error.max(error) < 1e-6);

    let BestNonlinearity { polynomial, prediction, max_ratio, cut_mass, .. } = wide.best_nonlinearity(4, 10.0, 1.0)?;
    assert_close(max_ratio.unwrap(), polynomial.q_max(), 1e-12);
    assert_close(wide.predict(&Nonlinearity::Fitted(polynomial), 1.0)?.trace, prediction.trace, 1e-12);
    assert_eq!(cut_mass, 0.0);

    let BestNoise { prediction, normalizer, empty_mass, .. } = problem.best_noise(&Nonlinearity::Nce, 1.0)?;
    let extras: [Option<(f64, f64)>; 2] = [normalizer, empty_mass];
    assert_close(prediction.trace, 1.754_065, 1e-6);
    assert_eq!(extras.map(|extra| extra.is_some()), [false, true]);
    for family in [Family::Gaussian, Family::GenGauss, Family::Model] {
        let BestMember { noise, gamma, prediction: own, on_edge, other_optima, .. } =
            problem.best_member(family, &Nonlinearity::Nce, 1.0)?;
        let others: Vec<(NoiseSpec, f64)> = other_optima;
        assert!(own.trace > prediction.trace && others.iter().all(|other| other.1 > own.trace - 1e-6));
        assert_close(problem.noise(noise).predict(&Nonlinearity::Nce, gamma)?.trace, own.trace, 1e-12);
        assert!(!on_edge || family == Family::GenGauss);
    }
    assert!(problem.best_member_and_ratio(Family::Gaussian, &Nonlinearity::Nce, 10.0)?.gamma < 1.0);
    Ok(())
}

#[test]
fn noises() -> Result<()> {
    let specs = [
        (NoiseSpec::Gaussian { scale: 1.0 }, "gaussian"),
        (NoiseSpec::Isotropic { mean: Some(1.0), sd: None }, "gaussian:mean=1"),
        (NoiseSpec::GenGauss { shape: 1.0, scale: 2.0 }, "gengauss:shape=1,scale=2"),
        (NoiseSpec::Model(vec![("theta".to_string(), 3.0)]), "model:theta=3"),
        (NoiseSpec::Data, "data"),
        (NoiseSpec::Optimal, "optimal"),
        (NoiseSpec::Independent, "independent"),
        (NoiseSpec::Uniform, "uniform"),
    ];
    for (spec, name) in specs {
        assert_eq!([spec.to_string(), name.parse::<NoiseSpec>()?.to_string()], [name; 2]);
    }
    let scaled = NoiseSpec::Gaussian { scale: 1.0 }.with("scale", 3.0)?;
    assert_eq!(scaled.keys(), vec![("scale", 3.0)]);

    let problem = Problem::new(Gaussian::variance(4.0)?).noise(NoiseSpec::Custom(Arc::new(Logistic)));
    assert_eq!(problem.noise_spec().unwrap().to_string(), "custom");
    assert_eq!(problem.data_extent()?, vec![(0.0, 2.0)]);
    let pairs: Vec<(f64, f64)> = problem.log_densities(&Nonlinearity::Nce, 1.0, &[vec![0.0]])?;
    assert_close(pairs[0].1, 0.25_f64.ln(), 1e-15);
    let noise: Arc<dyn Noise> = problem.noise_density(&Nonlinearity::Nce, 1.0)?;
    let (mut batch, mut point) = (Batch::new(noise.dim(), 3), [0.0]);
    noise.sample(&mut Generator::seed_from_u64(1), &mut batch);
    batch.set_point(2, &[7.0]);
    batch.point(2, &mut point);
    assert!(batch.len() == 3 && !batch.is_empty() && batch.row(0)[0] != 0.0 && point == [7.0]);
    Ok(())
}

#[test]
fn nonlinearities() -> Result<()> {
    use Nonlinearity::{Fitted, InvIs, InvPo, Is, Nc, Nce, Po, Power};
    assert_eq!(Nonlinearity::NAMED, [Is, Po, Nc, InvPo, InvIs, Nce]);
    assert_eq!("power:-0.5".parse::<Nonlinearity>()?, Power(-0.5));
    assert_close(Nce.g2_prime(3.0, 2.0), 1.0 / 7.0, 1e-14);
    assert_close(Is.g1(3.0, 1.0) - Is.g1(1.0, 1.0), 3.0_f64.ln(), 1e-14);
    assert_close(Is.g2(3.0, 1.0) - Is.g2(1.0, 1.0), 2.0, 1e-14);
    let line = Polynomial::new(vec![1.0, -1.0], 10.0)?;
    assert_eq!((line.coefficients(), line.q_max(), line.weight(2.5)), (&[1.0, -1.0][..], 10.0, 1.5));
    assert!(matches!(format!("fitted:{}", data().join("fitted-v1.json").display()).parse()?, Fitted(_)));
    Ok(())
}

#[test]
fn models() -> Result<()> {
    let loaded: Loaded<DMatrix<f64>> = read_matrix(data().join("mixing.csv"))?;
    let mixing = Mixing::new(loaded.value.clone())?;
    assert!(loaded.warnings.is_empty() && mixing.dim() == 4 && mixing.matrix().into_owned() == loaded.value);
    let boltzmann = Boltzmann::new(read_matrix(data().join("weights.csv"))?.value)?;
    assert_eq!((boltzmann.domain(), boltzmann.smoothness()), (Domain::Binary, Smoothness::Linear));
    let ica = Ica::new(1.0, Mixing::random(2, 1)?)?;
    assert_eq!((ica.domain(), ica.smoothness()), (Domain::Real, Smoothness::Kinked));
    assert_eq!(Minimal.smoothness(), Smoothness::Smooth);
    assert!((&ica as &dyn Model as &dyn std::any::Any).is::<Ica>());

    let trace = |problem: Problem| problem.predict(&Nonlinearity::Nce, 0.5).map(|found| found.trace);
    let formula = Formula::new("-rate*x", &[("rate", 2.0)])?.support(&[(0.0, f64::INFINITY)])?;
    assert_close(trace(Problem::new(Minimal))?, trace(Problem::new(formula))?, 1e-9);
    let correlated = Gaussian::correlation(0.3)?;
    assert_close(trace(Problem::new(Wrapper(Box::new(correlated))))?, trace(Problem::new(correlated))?, 1e-7);
    Ok(())
}

#[test]
fn fits() -> Result<()> {
    let problem = Problem::new(Wrapper(Box::new(Gaussian::variance(3.0)?)));
    problem.check_sizes(2000_usize, 0.5)?;
    let fit: Fit = problem.simulate(&Nonlinearity::Nce, 0.5, 2000, Start::Cold)?;
    let intervals: Vec<(f64, f64)> = fit.intervals();
    let Fit { parameters, estimate, std_error, noise_share, covariance, log_z, c_std_error, .. } = fit.clone();
    let Fit { sizes, iterations, truth, centre, warnings, .. } = fit;
    assert_eq!((parameters, sizes), (vec!["theta".to_string(), "c".into()], (2000_usize, 4000_usize)));
    assert_eq!((log_z, c_std_error, centre), (-estimate[1], Some(std_error[1]), None::<Vec<f64>>));
    assert_close(covariance[(0, 0)].sqrt(), (intervals[0].1 - estimate[0]) / 1.959_964, 1e-6);
    assert!(truth.unwrap()[0] == 3.0 && noise_share[0] < 0.5 && iterations > 0_usize && warnings.is_empty());

    let Verification { prediction, sizes, replicates, failed, first_failure, observed, .. } =
        problem.verify(&Nonlinearity::Nce, 1.0, 1000, 100, Start::Truth, || ())?;
    let Observed { mse, error, coverage, .. } = observed.unwrap();
    assert!((mse - prediction?.mse(1000.0)).abs() < 4.0 * error && coverage > 0.85);
    assert_eq!((sizes, replicates, failed, first_failure), ((1000, 1000), 100, 0, None::<Error>));

    let incomes: DMatrix<f64> = read_observations(crate::support::root().join("examples/data/engel.csv"))?.value;
    let fit =
        Problem::new(Gaussian::variance(1.0)?).fit(&Nonlinearity::Nce, 0.1, &incomes.add_scalar(-incomes.mean()))?;
    assert_eq!(fit.sizes, (235, 2350));
    Ok(())
}

#[test]
fn tables() -> Result<()> {
    let table: Table = read_table(data().join("numpy/table.csv"))?.value;
    assert_eq!((table.names(), table.sizes()), (&["score1".to_string(), "score2".into()][..], (40, 40)));
    let [owned, shared] = [Problem::from_table(table.clone()), Problem::from_table(Arc::new(table))];
    assert_eq!(owned.predict(&Nonlinearity::Nce, 1.0), shared.predict(&Nonlinearity::Nce, 1.0));
    let rows: Vec<Vec<f64>> = (0..100).map(|row| vec![3.0 + 0.1 * f64::from(row % 2)]).collect();
    assert_close(Table::new(Vec::new(), &rows, &rows)?.fit(&Nonlinearity::Nce)?.log_z, 3.05, 1e-9);
    Ok(())
}

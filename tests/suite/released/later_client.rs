//! A program that uses each public item that release 72d4007 added, with its types spelled out.

use crate::support::{data, normals};
use asym::input::{self, Frame, Loaded};
use asym::nalgebra::DMatrix;
use asym::report::{
    self, Attachment, Chart, Format, ModelOptions, Observer, OwnModel, Question, Report, Silent, values,
};
use asym::{
    Batch, Derivatives, Energies, Error, Estimator, Fit, Formula, FreeEnergies, Gaussian, Interrupt, Ladder, Link,
    Loss, Model, NoiseSize, NoiseSpec, Nonlinearity, Observations, Path, Prediction, Problem, Result, Rival, RowOrder,
    Start, Table, Verification, VisitBatch,
};
use serde_json::{Map, Value};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

/// exp(−a x²), with the methods that the release added.
struct Bell;

impl Model for Bell {
    fn dim(&self) -> usize {
        1
    }

    fn parameter_names(&self) -> Vec<String> {
        vec!["a".into()]
    }

    fn parameters(&self) -> Vec<f64> {
        vec![0.5]
    }

    fn log_density(&self, theta: &[f64], x: &[f64], score: &mut [f64]) -> f64 {
        score[0] = -x[0] * x[0];
        theta[0] * score[0]
    }

    fn derivatives_in_x(&self, theta: &[f64], x: &[f64], _axis: usize, out: &mut Derivatives) -> bool {
        (out.slope, out.curvature) = (-2.0 * theta[0] * x[0], -2.0 * theta[0]);
        (out.slope_score[0], out.curvature_score[0]) = (-2.0 * x[0], -2.0);
        true
    }

    fn log_density_many(&self, theta: &[f64], batches: &[&Batch], scores: &mut Batch, visit: &mut VisitBatch) {
        for (index, points) in batches.iter().enumerate() {
            let mut values = vec![0.0; points.len()];
            scores.resize(points.len());
            self.log_density_batch(theta, points, &mut values, scores);
            visit(index, &mut values, scores);
        }
    }

    fn is_dear(&self) -> bool {
        true
    }
}

struct Warnings(Mutex<Vec<String>>);

impl Observer for Warnings {
    fn warn(&self, message: &str) {
        self.0.lock().unwrap().push(message.into());
    }

    fn begin(&self, _total: usize, _unit: &'static str) {}

    fn advance(&self, _steps: usize) {}
}

fn sample() -> Observations {
    Observations::new(DMatrix::from_vec(400, 1, normals(0, 400, 0.0, 1.0)))
}

#[test]
fn rivals_and_observations() -> Result<()> {
    let problem: Problem = Problem::new(Bell).loss(Loss::Theta).ridge(0.0);
    let matching: Estimator = Rival::ScoreMatching.into();
    assert_eq!("score_matching".parse::<Estimator>()?, Estimator::Rival(Rival::ScoreMatching));
    assert_eq!(
        [Rival::MaximumLikelihood, Rival::PseudoLikelihood].map(|rival| Estimator::from(rival).to_string())[0],
        "ml"
    );
    let prediction: Prediction = problem.predict_by(&matching, 1.0)?;
    assert!((prediction.trace - 0.5).abs() < 1e-8);
    let Err(Error::Inapplicable(reason)) = problem.predict_by(&Rival::PseudoLikelihood.into(), 1.0) else { panic!() };
    assert!(str::contains(&reason, "binary"));

    let observations: Observations = sample().chains(&[0; 400])?.rows(RowOrder::Chains);
    assert_eq!(observations.values().nrows(), 400);
    let fits: [Fit; 4] = [
        problem.fit_by(&matching, NoiseSize::Auto, &observations)?,
        problem.fit_with(&Nonlinearity::Nce, NoiseSize::Count(900), &observations)?,
        problem.simulate_by(&Estimator::Contrast(Nonlinearity::Nce), NoiseSize::Ratio(1.0), 400, Start::Truth)?,
        problem.simulate_with(&Nonlinearity::Nce, NoiseSize::Auto, 400, Start::Cold)?,
    ];
    for Fit { estimate, std_error, noise_share, effective_sizes, chains, exact_log_z, warnings, .. } in fits {
        let _: (Vec<f64>, (f64, f64), bool, Option<f64>, Vec<String>) =
            (noise_share, effective_sizes, chains, exact_log_z, warnings);
        assert!((estimate[0] - 0.5).abs() < 4.0 * std_error[0]);
    }
    let Verification { prediction, first_failure, .. } =
        problem.verify_by(&matching, 1.0, 200, 4, Start::Truth, || {})?;
    let _: (Result<Prediction>, Option<Error>) = (prediction, first_failure);
    let (at_estimate, _): (Problem, Fit) = problem.at_estimate(&sample())?;
    for planned in [at_estimate, problem.drawn_as(&sample())?.loss(Loss::Kl)] {
        assert!(planned.predict(&Nonlinearity::Nce, 1.0)?.trace > 0.0);
    }
    assert_eq!("only:a".parse::<Loss>()?, Loss::Only(vec!["a".into()]));
    let counts = Formula::with_variables("-a*k", &[("a", 1.0)], &["k"])?.support(&[(0.0, f64::INFINITY)])?.integer();
    assert!(Problem::new(counts).noise(NoiseSpec::NegativeBinomial).predict(&Nonlinearity::Nce, 1.0)?.trace > 0.0);
    assert_eq!([NoiseSpec::Poisson, NoiseSpec::Autoregressive].map(|noise| noise.to_string())[1], "autoregressive");
    Ok(())
}

#[test]
fn ladders_and_files() -> Result<()> {
    let path: Path = Problem::new(Gaussian::mean(0.0)?).noise("model:theta=4".parse()?).path()?;
    let ladders: [Ladder; 3] = [path.best(3)?, path.even(3)?, path.at(&[0.0, 0.5, 1.0])?];
    assert!(
        ladders.iter().all(|Ladder { temperatures, variance, error, .. }| temperatures.len() == 3 && variance > error)
    );
    assert!(path.limit().is_some() && path.enough_states().is_some());

    let loaded: Loaded<Energies> = input::read_energies(data().join("numpy/states.npz"), None)?;
    let energies = loaded.value.rows(RowOrder::Independent);
    let FreeEnergies {
        free_energy,
        std_error,
        inefficiency,
        variance_share,
        overlap,
        weakest_link,
        chains,
        warnings,
        ..
    } = energies.fit()?;
    let lists: [Vec<f64>; 4] = [free_energy, std_error, inefficiency, variance_share];
    assert!(
        lists.iter().all(|list| list.len() == energies.names().len()) && overlap.nrows() == energies.counts().len()
    );
    assert!(matches!(weakest_link, Some(Link { states: (_, 1..), variance: 0.0.., .. })) && !chains);
    let _: Vec<String> = warnings;
    assert!(matches!(Energies::new(Vec::new(), &[], Vec::new()), Err(Error::Input(_))));

    let _: Loaded<Observations> = input::read_sample(data().join("untidy/data.csv"), Some(&["1".into()]))?;
    let table: Table =
        input::read_table_columns(data().join("../../examples/data/table.csv"), Some(&["a".into()]))?.value;
    let table = table.rows(RowOrder::Chains);
    assert!(table.has_chains() && table.effective_sizes().0 > 0.0);
    assert_eq!(table.fit_with_ridge(&Nonlinearity::Nce, 1.0)?.estimate.len(), 2);
    Interrupt::default().watch();
    Interrupt::check();
    Ok(())
}

#[test]
fn reports() -> Result<()> {
    let mut question = Question::default();
    question.model.own = Some(OwnModel { model: Arc::new(Bell), label: "bell".into() });
    (question.nonlin, question.gamma, question.loss, question.seed) =
        (vec!["nce".into()], Some(2.0), Some(Loss::Mse), 1);
    let (observer, mut sweep, mut verify) =
        (Warnings(Mutex::default()), report::Sweep::default(), report::Verify::default());
    (sweep.vary, sweep.shard) = (vec![report::Vary::parse("a=1:2:2").unwrap()], report::Shard::parse("1/1").ok());
    (verify.n_data, verify.replicates, verify.start) = (vec![200], 2, Start::Truth);
    let reports: [Report; 7] = [
        report::Mse::default().run(&question, &Silent)?,
        report::Compare::default().run(&question, &Silent)?,
        report::GammaOpt::default().run(&question, &observer)?,
        report::FitG2::default().run(&question, &Silent)?,
        report::NoiseOpt::default().run(&question, &Silent)?,
        verify.run(&question, &Silent)?,
        sweep.report(&question, &Silent)?,
    ];
    for report in &reports {
        let _: (&Map<String, Value>, &[Map<String, Value>], Vec<String>) =
            (report.problem(), report.rows(), report.warnings());
        assert!(report.failure().is_none() && report.results()[0]["status"] == "finite");
        assert!([Format::Text, Format::Json, Format::Csv].iter().all(|&format| report.render(format).contains("nce")));
    }
    assert!(observer.0.lock().unwrap()[0].contains("--gamma"));
    let (chart, grid): (Result<Attachment<Chart>>, Result<Attachment<String>>) =
        (reports[2].chart(), reports[2].grid());
    assert!(matches!((chart?, grid?), (Attachment::Ready(chart), Attachment::Absent(_)) if chart.svg().is_ok()));
    let streamed: Option<Chart> = sweep.run(&question, Format::Csv, &Silent, |_: &str| Ok::<(), Error>(()))?;
    assert!(streamed.is_none());

    question.model.data = Some("in memory".into());
    question.model.frames = vec![("in memory".into(), Frame::new(Vec::new(), 1, normals(0, 400, 0.0, 1.0))?)];
    let mut fit = report::Fit::default();
    (fit.ridge, fit.matrices, fit.needs_density, fit.n_noise) = (None, true, false, None);
    assert_eq!(fit.run(&question, &Silent)?.results()[0]["n_data"], 400);
    assert_eq!(question.input_files(), [PathBuf::from("in memory")]);
    assert_eq!(report::Ladder::default().run(&Question::default(), &Silent)?.results()[0]["states"], 2);
    let mut options = ModelOptions::default();
    options.table = Some(data().join("numpy/states.npz"));
    assert_eq!(report::Mbar::default().run(&options, &Silent)?.results()[0]["status"], "converged");
    let _: fn(&report::Figures, &dyn Observer) -> Result<[report::Figure; 3]> = report::Figures::run;

    assert_eq!(ModelOptions::models().next().map(|(name, _)| name), Some("ica"));
    assert_eq!((values::number("1/2"), values::positive("2"), values::count::<1, 9>("3")), (Ok(0.5), Ok(2.0), Ok(3)));
    assert_eq!((values::parameter("a=1"), values::interval("0:1")), (Ok(("a".into(), 1.0)), Ok((0.0, 1.0))));
    assert_eq!((values::sample_size("1e3"), values::noise_size("auto")), (Ok(1000), Ok(NoiseSize::Auto)));
    Ok(())
}

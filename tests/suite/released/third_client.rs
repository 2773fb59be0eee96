//! A program that uses each public item that release 817c248 added, with its types spelled out.

use crate::support::{data, normals};
use asym::input::{Field, Frame, Roles};
use asym::nalgebra::DMatrix;
use asym::report::{self, Action, CommandLine, CustomModel, Flag, Observer, Question, Report, Silent, Wording};
use asym::{
    BestRatio, Energies, Estimates, Estimator, Extras, Fit, Formula, FreeEnergies, Gaussian, Model, NoiseSize,
    NoiseSpec, Observations, Problem, Result, RowOrder,
};
use std::sync::Arc;

struct Terse;

impl Wording for Terse {
    fn flag(&self, flag: Flag) -> String {
        format!("<{}>", flag.name())
    }

    fn action(&self, action: &Action) -> Option<String> {
        match action {
            Action::Set(flag, _) => Some(self.flag(*flag)),
            Action::Unset(_) | Action::Run(_) | Action::ReuseFit | Action::Implement(_) => CommandLine.action(action),
            _ => None,
        }
    }
}

impl Observer for Terse {
    fn warn(&self, _message: &str) {}

    fn begin(&self, _total: usize, _unit: &'static str) {}

    fn advance(&self, _steps: usize) {}

    fn wording(&self) -> &'static dyn Wording {
        &Terse
    }
}

#[test]
fn ranking_weights_and_groups() -> Result<()> {
    fn is_plain<T: Clone + PartialEq + std::fmt::Debug + Send + Sync + std::panic::RefUnwindSafe>(_: &T) {}
    let model = Formula::new("a*x + b*x^2", &[("a", 0.0), ("b", -0.5)])?;
    assert!(!model.has_costly_calls());
    let problem = Problem::new(model).noise(NoiseSpec::Listed("learned"));
    let rows: Observations = Observations::new(DMatrix::from_vec(400, 1, normals(1, 400, 0.0, 1.0)));
    let rows = rows.weights(&[2.0; 400])?.groups(&Vec::from_iter((0..400).map(|row| row / 10)))?;
    assert!(!rows.is_coded_from_zero());
    let fit: Fit = problem.fit_by(&Estimator::Ranking, NoiseSize::Usual, &rows)?;
    is_plain(&fit);
    let Fit { n_sets, noise_needed, estimate_more_noise, noise, start, .. } = fit;
    let _: (Option<f64>, Option<Vec<f64>>, Option<Vec<f64>>) = (noise_needed, estimate_more_noise, start);
    assert_eq!((n_sets, noise), (Some(400), None::<String>));

    let problem = Problem::new(Gaussian::variance(1.0)?).loss("theta".parse()?);
    let best: BestRatio = problem.best_ratio_by(&"ranking".parse()?, 20.0)?;
    assert_eq!(best.gamma.recip().fract(), 0.0);
    Ok(())
}

#[test]
fn averages_profiles_and_budgets() -> Result<()> {
    let points = [normals(1, 300, 0.0, 1.0), normals(2, 300, 1.0, 1.0)].concat();
    let values = [0.0, 1.0].iter().flat_map(|mean| points.iter().map(move |x| 0.5 * (x - mean).powi(2)));
    let energies = Energies::new(vec!["a".into(), "b".into()], &[300, 300], values.collect())?;
    let energies = energies.times((0..600).map(|row| f64::from(row % 300)).collect())?.observable("x", points)?;
    let mut extras = Extras::default();
    (extras.covariance, extras.averages, extras.budget) = (true, vec!["x".into()], Some(100));
    extras.profile = Some(("x".into(), (-1.0, 2.0, 3), 0));
    let FreeEnergies { coupled, covariance, averages, profile, next, .. } =
        energies.rows(RowOrder::Coupled).fit_with(&extras)?;
    let (covariance, next): (DMatrix<f64>, (Vec<usize>, f64)) = (covariance.unwrap(), next.unwrap());
    let Estimates { value, std_error, .. } = &averages[0];
    assert!(coupled && covariance.nrows() == 2 && next.0.iter().sum::<usize>() == 100);
    assert!((value[1] - 1.0).abs() < 4.0 * std_error[1] && profile.unwrap().value.len() == 3);

    let (mut mbar, mut question) = (report::Mbar::default(), Question::default());
    (mbar.average, mbar.at, mbar.matrices, mbar.budget) = (vec!["x".into()], Some("e".into()), true, Some(50));
    (mbar.profile, question.model.table) = (Some(("x".into(), (0.0, 3.0, 3))), Some(data().join("windows.csv")));
    assert_eq!(mbar.run(&question.model, &Silent)?.results()[0]["status"], "converged");
    Ok(())
}

#[test]
fn frames_roles_and_wordings() -> Result<()> {
    let used = (0..200).map(|row| f64::from(row % 2)).collect();
    let frame = Frame::of_fields(vec![
        ("used".into(), Field::Numbers(1, used)),
        ("pair".into(), Field::Text((0..200).map(|row| format!("p{}", row / 2)).collect())),
        ("date".into(), Field::Unreadable("it holds dates".into())),
    ]);
    let mut question = Question::default();
    question.model.frames = vec![("pairs".into(), frame.with_column("x", normals(1, 200, 0.0, 1.0)))];
    (question.model.table, question.model.columns) = (Some("pairs".into()), Some(vec!["x".into()]));
    let Roles { source, sets, offset, groups, row_weights, categories, .. } = &mut question.model.roles;
    (*source, *sets, *offset, *groups, *row_weights) = (Some("used".into()), Some("pair".into()), None, None, None);
    categories.clear();
    let report: Report = report::Fit::default().run(&question, &Silent)?;
    assert_eq!(report.results()[0]["n_sets"], 100);
    Frame::of_array(&[2, 3, 1], vec![0.0; 6])?;

    let mut question = Question::default();
    question.model.own = Some(CustomModel { model: Arc::new(Gaussian::mean(0.0)?), label: "mine".into() });
    question.ridge = Some(1.0);
    let refusal = report::Mse::default().run(&question, &Terse).err().unwrap();
    assert!(refusal.to_string().contains("<ridge>") && CommandLine.flag(Flag::Ridge) == "--ridge");
    Ok(())
}

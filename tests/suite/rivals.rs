//! Maximum likelihood, score matching and pseudo-likelihood: predicted, and fitted.

use crate::support::{
    assert_close, assert_covers, assert_verdict, autoregression, first, normals, number, numbers, results, run, seeded,
};
use asym::nalgebra::DMatrix;
use asym::{
    Boltzmann, Derivatives, Domain, Error, Estimator, Formula, Ica, Loss, Mixing, Model, NoiseSize, Nonlinearity,
    Observations, Problem, Rival, RowOrder,
};
use proptest::prelude::*;

const LIKELIHOOD: Estimator = Estimator::Rival(Rival::MaximumLikelihood);
const MATCHING: Estimator = Estimator::Rival(Rival::ScoreMatching);
const PSEUDO: Estimator = Estimator::Rival(Rival::PseudoLikelihood);

fn nothing_beats_likelihood(problem: Problem, rival: &Estimator, gamma: f64) -> Result<(), TestCaseError> {
    let count = problem.parameter_names().len() - 1;
    let last = Loss::Only(vec![problem.parameter_names().remove(count - 1)]);
    for loss in [Loss::Kl, Loss::Theta, last] {
        let problem = problem.loss(loss.clone());
        let best = problem.predict_by(&LIKELIHOOD, gamma).unwrap();
        prop_assert!(loss != Loss::Kl || (best.trace - 0.5 * count as f64).abs() <= best.error, "{best:?}");
        for other in [rival.clone(), Nonlinearity::Nce.into(), Nonlinearity::Power(-0.5).into()] {
            let found = problem.predict_by(&other, gamma).unwrap();
            prop_assert!(
                found.trace + found.error >= best.trace - best.error,
                "{other} under {loss}: {found:?} {best:?}"
            );
        }
        assert_close(problem.predict(&Nonlinearity::Nce, 1e-10).unwrap().trace, best.trace, 1e-5);
    }
    Ok(())
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn nothing_beats_maximum_likelihood_on_a_formula(a in -2.0..3.0_f64, b in 0.3..2.0_f64, t in -1.0..1.0_f64, gamma in 0.01..10.0_f64) {
        let model = Formula::new("a*x^2 - b*x^4 + t*x", &[("a", a), ("b", b), ("t", t)]).unwrap();
        nothing_beats_likelihood(Problem::new(model), &MATCHING, gamma)?;
    }

    #[test]
    fn nothing_beats_maximum_likelihood_on_ica(alpha in 2.6..8.0_f64, dim in 1..5_usize, seed in 0..1000_u64, gamma in 0.01..10.0_f64) {
        nothing_beats_likelihood(Problem::new(Ica::new(alpha, Mixing::random(dim, seed).unwrap()).unwrap()), &MATCHING, gamma)?;
    }

    #[test]
    fn nothing_beats_maximum_likelihood_on_binary_units(dim in 1..7_usize, seed in 0..1000_u64, gamma in 0.01..10.0_f64) {
        let half = DMatrix::from_vec(dim, dim, normals(seed, dim * dim, 0.0, 0.2));
        nothing_beats_likelihood(Problem::new(Boltzmann::new(&half + half.transpose()).unwrap()), &PSEUDO, gamma)?;
    }
}

#[test]
fn score_matching_is_maximum_likelihood_for_a_normal() {
    for model in [
        "--model gauss-mean",
        "--model gauss-var --theta 1e-6",
        "--alpha 2 --dim 1",
        "--log-density '-(x-m)^2/(2*v)' --param m=300,v=7",
    ] {
        assert_close(number(&first(&format!("compare {model} --estimator score-matching")), "efficiency"), 1.0, 1e-9);
    }
}

#[test]
fn closed_forms_agree_with_formulas() {
    let matching =
        |model: &str| number(&first(&format!("compare {model} --estimator score-matching --loss kl")), "trace");
    let correlated = "--log-density '-(x1^2 - 2*r*x1*x2 + x2^2)/(2*(1-r^2))' --param r=0.6";
    assert_close(matching("--model gauss-corr --theta 0.6"), matching(correlated), 1e-8);

    // exp(−s⁴/ν⁴) has unit variance at this ν⁴.
    let rate = (statrs::function::gamma::gamma(0.75) / statrs::function::gamma::gamma(0.25)).powi(2);
    let text = format!("-{rate}*((a*x1+b*x2)^4 + (u*x1+v*x2)^4)");
    let formula = Formula::new(&text, &[("a", 1.0), ("b", 0.5), ("u", -0.2), ("v", 2.0)]).unwrap();
    let mixing = Mixing::new(DMatrix::from_row_slice(2, 2, &[1.0, 0.5, -0.2, 2.0]).try_inverse().unwrap()).unwrap();
    let traces = [Problem::new(formula), Problem::new(Ica::new(4.0, mixing).unwrap())]
        .map(|problem| problem.loss(Loss::Theta).predict_by(&MATCHING, 1.0).unwrap().trace);
    assert_close(traces[0], traces[1], 1e-8);
}

/// The values are from mpmath, with numerical derivatives.
#[test]
fn score_matching_on_bounded_supports_and_through_lgamma() {
    let cases = [
        ("'(a-1)*log(x)+(b-1)*log(1-x)' --param a=0.7,b=2.5 --support 0:1", 19.449_621_174_52),
        ("'a*x-lgamma(b*x+1)' --param a=1,b=1.5 --support 0:inf", 117.609_300_456_5),
    ];
    for (model, exact) in cases {
        assert_close(
            number(&first(&format!("compare --log-density {model} --estimator score-matching")), "trace"),
            exact,
            1e-9,
        );
    }
}

#[test]
fn an_estimator_that_does_not_apply_says_why() {
    let cases = [
        ("--log-density '-a*abs(x)' --param a=1", "jumps"),
        ("--log-density '-abs(x-a)' --param a=1", "jumps"),
        ("--log-density '-x^2+a*(abs(x-1)-abs(x+1))' --param a=0", "jumps"),
        ("--log-density '-abs(x-a)^1.3' --param a=1", "no finite objective"),
        ("--model boltzmann --weights weights.csv", "continuous"),
        ("--table numpy/table.csv", "table"),
        ("--alpha 4 --loss mse", "no c"),
    ];
    for (model, phrase) in cases {
        assert_verdict(&first(&format!("compare {model} --estimator score-matching")), "inapplicable", phrase);
    }
    assert_verdict(&first("compare --estimator pseudo-likelihood"), "inapplicable", "binary");
    assert_verdict(
        &first("compare --log-density '-abs(x-a)^2.3' --param a=1 --estimator score-matching"),
        "infinite",
        "no variance",
    );
    assert_verdict(
        &first("fit --log-density '-a*abs(x)' --param a=1 --n-data 500 --estimator score-matching"),
        "inapplicable",
        "jumps",
    );
    run("compare --estimator likelihood").assert_refused(&["likelihood", "ml, score-matching"]);
}

#[test]
fn a_kink_that_no_parameter_touches_is_no_obstacle() {
    // ∂ψ = −2x, so H = 4E[x²] and g = 2x(2ax + sign x) − 2.
    let found = first("compare --log-density '-abs(x)-a*x^2' --param a=0 --estimator score-matching");
    assert_close(number(&found, "trace"), 4.0 / 64.0, 1e-9);
}

#[test]
fn sampling_agrees_with_quadrature_within_its_error() {
    for (model, rival) in [
        ("--log-density 'a*x^2-b*x^4' --param a=2,b=1", "score-matching"),
        ("--model boltzmann --weights weights.csv", "pseudo-likelihood"),
    ] {
        let line = format!("compare {model} --estimator {rival} --loss kl");
        let exact = number(&first(&line), "trace");
        let score = |seed: u32| {
            let found = first(&format!("{line} --draws 20000 --seed {seed}"));
            (number(&found, "trace") - exact) / number(&found, "error")
        };
        let squares = (0..30).map(|seed| score(seed).powi(2)).sum::<f64>() / 30.0;
        assert!((0.4..2.0).contains(&squares), "{rival}: {squares}");
    }
}

#[test]
fn score_matching_falls_behind_nce_as_a_well_deepens() {
    let line =
        "sweep --log-density 'a*x^2-x^4+t*x' --param a=1,t=0 --vary a=0:7:2 --estimator score-matching,nce --loss kl";
    let traces: Vec<f64> = results(line).iter().map(|row| number(row, "trace")).collect();
    assert!(traces[0] < traces[1] && traces[2] > 5.0 * traces[3], "{traces:?}");
}

struct Gamma;

impl Model for Gamma {
    fn dim(&self) -> usize {
        1
    }
    fn parameter_names(&self) -> Vec<String> {
        vec!["a".into(), "b".into()]
    }
    fn parameters(&self) -> Vec<f64> {
        vec![9.0, 2.0]
    }
    fn domain(&self) -> Domain {
        Domain::Intervals(vec![(0.0, f64::INFINITY)])
    }
    fn log_density(&self, theta: &[f64], x: &[f64], score: &mut [f64]) -> f64 {
        score.copy_from_slice(&[x[0].ln(), -x[0]]);
        if x[0] > 0.0 { (theta[0] - 1.0) * score[0] - theta[1] * x[0] } else { f64::NEG_INFINITY }
    }
    fn derivatives_in_x(&self, theta: &[f64], x: &[f64], _axis: usize, out: &mut Derivatives) -> bool {
        (out.slope, out.curvature) = ((theta[0] - 1.0) / x[0] - theta[1], (1.0 - theta[0]) / x[0].powi(2));
        out.slope_score.copy_from_slice(&[x[0].recip(), -1.0]);
        out.curvature_score[0] = -x[0].powi(-2);
        true
    }
}

#[test]
fn a_rust_type_gives_its_own_derivatives() {
    assert_close(Problem::new(Gamma).loss(Loss::Theta).predict_by(&MATCHING, 1.0).unwrap().trace, 568.0 / 3.0, 1e-9);
    assert!(matches!(Problem::new(Gamma).predict_by(&MATCHING, 1.0), Err(Error::Inapplicable(_))));
}

#[test]
fn fits_solve_their_own_equations_from_a_poor_start() {
    let x = normals(0, 400, 50.0, 3.0);
    let mean = x.iter().sum::<f64>() / 400.0;
    let variance = x.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / 400.0;
    let problem = Problem::new(Formula::new("-(x-m)^2/(2*v)", &[("m", 0.0), ("v", 1.0)]).unwrap());
    for estimator in [LIKELIHOOD, MATCHING] {
        let fit = problem
            .fit_by(&estimator, NoiseSize::Auto, &Observations::new(DMatrix::from_vec(400, 1, x.clone())))
            .unwrap();
        assert_close(fit.estimate[0], mean, 1e-7);
        assert_close(fit.estimate[1], variance, 1e-6);
        assert_close(fit.std_error[0], (variance / 399.0).sqrt(), 1e-5);
        assert_close(fit.log_z, 0.5 * (std::f64::consts::TAU * variance).ln(), 1e-6);
    }
}

#[test]
fn errors_hold_for_chains() {
    let problem = Problem::new(asym::Gaussian::mean(0.0).unwrap());
    let score = |seed: u64| {
        let chain =
            Observations::new(DMatrix::from_vec(4000, 1, autoregression(seed, 4000, 0.9))).rows(RowOrder::Chains);
        let fit = problem.fit_by(&LIKELIHOOD, NoiseSize::Auto, &chain).unwrap();
        fit.estimate[0] / fit.std_error[0]
    };
    assert_covers("ml on chains", (0..400).map(score));
}

#[test]
fn real_fits_match_the_predictions() {
    let cases = [
        "--log-density 'a*x^2-b*x^4' --param a=2,b=1 --estimator ml,score-matching --loss kl",
        "--log-density '(a-1)*log(x)-b*x' --param a=9,b=2 --support 0:inf --estimator score-matching --loss kl",
        "--model boltzmann --weights weights.csv --estimator ml,pseudo-likelihood",
        "--alpha 0.8 --dim 2 --estimator ml",
        "--alpha 4 --dim 2 --mixing random --estimator ml,score-matching --loss kl",
    ];
    for row in cases.iter().flat_map(|case| results(&format!("verify {case} --n-data 4000 --replicates 400"))) {
        assert!(
            (0.85..1.2).contains(&number(&row, "ratio")) && (0.92..0.975).contains(&number(&row, "coverage")),
            "{row}"
        );
        assert_eq!(row["failed"], 0, "{row}");
    }
}

#[test]
fn only_maximum_likelihood_gives_c() {
    let fits = results("fit --model gauss-var --n-data 300 --estimator ml,score-matching");
    assert_eq!((numbers(&fits[0], "estimate").len(), numbers(&fits[1], "estimate").len()), (2, 1));
    assert_close(number(&fits[0], "c"), -number(&fits[1], "log_z"), 1e-6);
}

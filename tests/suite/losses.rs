//! What a trace measures, on every route.

use crate::support::{assert_close, first, ica, number, run, seeded};
use asym::{Estimator, Formula, Ica, Loss, Method, Mixing, Nonlinearity, Problem};
use proptest::prelude::*;

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn the_kl_loss_ignores_units_and_parametrisation(mean in -3.0..3.0_f64, variance in 0.3..3.0_f64, power in -4..5_i32, gamma in 0.1..10.0_f64) {
        let unit = 10.0_f64.powi(power);
        let forms = [
            Formula::new("-(x-a)^2/(2*b)", &[("a", mean), ("b", variance)]),
            Formula::new("a*x - b*x^2", &[("a", mean / variance), ("b", 0.5 / variance)]),
            Formula::new("-((x-a)*exp(-b))^2/2 + 3*b", &[("a", mean * unit), ("b", (variance.sqrt() * unit).ln())]),
        ];
        let problems = forms.map(|form| Problem::new(form.unwrap()).loss(Loss::Kl).noise("gaussian:scale=1.4".parse().unwrap()));
        for name in ["nce", "is", "power:-0.5", "ml", "score-matching"] {
            let estimator: Estimator = name.parse().unwrap();
            let [plain, others @ ..] = problems.each_ref().map(|problem| problem.predict_by(&estimator, gamma).unwrap());
            for other in others {
                prop_assert!((other.trace - plain.trace).abs() <= (other.error + plain.error).min(1e-7), "{name}: {plain:?} {other:?}");
            }
        }
        let [plain, _, scaled] = problems.map(|problem| problem.best_noise(&Nonlinearity::Is, gamma).unwrap().prediction.trace);
        assert_close(scaled, plain, 1e-8);
    }

    #[test]
    fn the_kl_loss_of_ica_ignores_the_mixing(alpha in 0.7..1.8_f64, dim in 1..6_usize, seed in 0..1000_u64) {
        let [plain, mixed] = [ica(alpha, dim), Problem::new(Ica::new(alpha, Mixing::random(dim, seed).unwrap()).unwrap())]
            .map(|problem| problem.loss(Loss::Kl).predict(&Nonlinearity::Nce, 1.0).unwrap().trace);
        assert_close(mixed, plain, 1e-10);
    }
}

#[test]
fn each_loss_is_a_weighted_trace_of_the_full_covariance() {
    let problem = Problem::new(Ica::new(1.3, Mixing::random(3, 1).unwrap()).unwrap());
    let covariance = problem.matrices(&Nonlinearity::Nce, 0.5).unwrap().covariance.unwrap();
    let moment = problem.noise("data".parse().unwrap()).matrices(&Nonlinearity::Is, 1.0).unwrap();
    let fisher = moment.information.unwrap() - moment.mean_square.unwrap();
    let cases = [
        ("kl", 0.5 * fisher.dot(&covariance)),
        ("theta", covariance.trace() - covariance[(9, 9)]),
        ("only:B23,c,B11", covariance[(5, 5)] + covariance[(9, 9)] + covariance[(0, 0)]),
    ];
    for (loss, exact) in cases {
        let problem = problem.loss(loss.parse().unwrap());
        assert_close(problem.predict(&Nonlinearity::Nce, 0.5).unwrap().trace, exact, 1e-10);
        let sampled = problem.method(Method::MonteCarlo).draws(100_000).predict(&Nonlinearity::Nce, 0.5).unwrap();
        assert!(
            (sampled.trace - exact).abs() < 4.0 * sampled.error && sampled.error < 0.02 * exact,
            "{loss}: {sampled:?}"
        );
    }
}

#[test]
fn ica_takes_any_loss_in_any_dimension() {
    let likelihood = |loss: &str| number(&first(&format!("compare --dim 50000 --estimator ml --loss {loss}")), "trace");
    assert_close(likelihood("kl"), 0.5 * 50_000_f64.powi(2), 1e-9);
    // Laplacian sources have Var ε₁₁ = 1 and Var ε₁₂ = 2/3.
    assert_close(likelihood("only:B1_1,B7_49999"), 5.0 / 3.0, 1e-9);
}

#[test]
fn every_optimum_follows_the_loss() {
    let model = "--log-density 'a*x^2-b*x^4' --param a=2,b=1 --loss only:b";
    let trace = |command: &str| number(&first(&format!("{command} {model}")), "trace");
    assert_close(trace("fit-g2 --degree 10"), trace("mse --nonlin nce"), 1e-5);
    let best = trace("noise-opt --nonlin nce");
    assert_close(trace("mse --nonlin nce --noise optimal"), best, 1e-12);
    assert!(best < trace("noise-opt --nonlin nce --family gengauss") && best > trace("compare --estimator ml"));
}

#[test]
fn an_optimum_that_is_only_approached_says_so() {
    // p_n ∝ p_d|x| gives 1 + (E|x|)², but ĉ then has no variance.
    let found = first("noise-opt --model gauss-mean --loss theta");
    assert_close(number(&found, "trace"), 1.0 + std::f64::consts::FRAC_2_PI, 1e-9);
    assert!(found["var_c"].is_null() && found["warnings"][0].as_str().unwrap().contains("not attained"), "{found}");
}

#[test]
fn the_text_names_what_it_measures_and_what_dominates() {
    let line = "mse --log-density '-(x-m)^2/(2*v)' --param m=0,v=1e4 --nonlin nce";
    let (plain, kl) = (run(line).stdout, run(&format!("{line} --loss kl")).stdout);
    assert!(plain.contains("variance of v is 100%") && plain.contains("--loss"), "{plain}");
    assert!(kl.contains("N_d x KL") && !kl.contains("variance of v"), "{kl}");
    assert!(kl.lines().last().unwrap().contains("would give 1.000, so nce is 50.00% efficient"), "{kl}");
}

#[test]
fn a_wrong_loss_is_refused() {
    run("mse --nonlin is --loss only:B55").assert_refused(&["'B55'", "B11"]);
    run("mse --normalized --loss only:c").assert_refused(&["'c'"]);
    run("mse --loss l2").assert_refused(&["'l2'", "kl"]);
    run("mse --log-density '-x^2' --loss kl").assert_refused(&["only parameter"]);
}

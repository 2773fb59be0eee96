//! Questions answered from observations, and formulas of many variables.

use crate::support::{Scratch, assert_close, assert_verdict, normals, number, numbers};
use asym::nalgebra::DMatrix;
use asym::{Estimator, Formula, Loss, Observations, Problem};

fn csv(header: &str, values: &DMatrix<f64>) -> String {
    let line = |row: usize| values.row(row).iter().map(f64::to_string).collect::<Vec<_>>().join(",") + "\n";
    format!("{header}\n{}", (0..values.nrows()).map(line).collect::<String>())
}

fn standard_normals(seed: u64, rows: usize, columns: usize) -> DMatrix<f64> {
    DMatrix::from_vec(rows, columns, normals(seed, rows * columns, 0.0, 1.0))
}

#[test]
fn every_plan_from_data_is_the_plan_at_the_estimate() {
    let scratch = Scratch::with("d.csv", csv("height", &(standard_normals(0, 300, 1) * 2.0).add_scalar(5.0)));
    let observed = "--data d.csv --log-density '-(height-m)^2/(2*v)'";
    let document: serde_json::Value =
        serde_json::from_str(&scratch.run(&format!("mse {observed} --format json")).stdout).unwrap();
    let estimate = numbers(&document["problem"]["fit"], "estimate");
    assert!((estimate[0] - 5.0).abs() < 0.4 && (estimate[1] - 4.0).abs() < 1.0, "{estimate:?}");
    let known = format!("--log-density '-(x-m)^2/(2*v)' --param m={},v={}", estimate[0], estimate[1]);
    let commands = [
        "mse --nonlin nce",
        "compare",
        "gamma-opt --nonlin nc",
        "noise-opt --nonlin nce --family gaussian",
        "fit-g2",
        "sweep --vary m=1:2:2 --nonlin nce",
    ];
    for command in commands {
        let trace = |model: &str| number(&scratch.first(&format!("{command} {model}")), "trace");
        assert_close(trace(observed), trace(&known), 1e-10);
    }
}

#[test]
fn observations_stand_for_the_density_within_their_errors() {
    let model = Formula::new("-a*x1^2 - b*x2^2 + r*x1*x2", &[("a", 0.5), ("b", 0.5), ("r", 0.0)]).unwrap();
    let problem = Problem::new(model).noise("gaussian:scale=1.5".parse().unwrap()).loss(Loss::Theta);
    for name in ["nce", "ml", "score-matching"] {
        let estimator: Estimator = name.parse().unwrap();
        let exact = problem.predict_by(&estimator, 0.5).unwrap().trace;
        let score = |seed: u64| {
            let sampled = problem.seed(seed).drawn_as(&Observations::new(standard_normals(seed, 4000, 2))).unwrap();
            let found = sampled.predict_by(&estimator, 0.5).unwrap();
            (found.trace - exact) / found.error
        };
        let squares = (0..60).map(|seed| score(seed).powi(2)).sum::<f64>() / 60.0;
        assert!((0.4..1.7).contains(&squares), "{name}: {squares}");
    }
}

#[test]
fn a_formula_of_many_variables_comes_from_a_file_and_needs_no_starts() {
    let terms: String = (1..=12).map(|k| format!("- p{k}*v{k}^2/2  # a precision\n")).collect();
    let header: Vec<String> = (1..=12).map(|k| format!("v{k}")).collect();
    let scratch = Scratch::with("d.csv", csv(&header.join(","), &standard_normals(1, 3000, 12)));
    std::fs::write(scratch.path().join("f.txt"), terms).unwrap();
    let model = "--data d.csv --log-density @f.txt";
    for estimator in ["nce", "score-matching"] {
        let fit = scratch.first(&format!("fit {model} --estimator {estimator}"));
        assert!(numbers(&fit, "estimate")[..12].iter().all(|precision| (precision - 1.0).abs() < 0.15), "{fit}");
    }
    // Each precision has the variance 2.
    let likelihood = scratch.first(&format!("compare {model} --estimator ml"));
    assert!((number(&likelihood, "trace") - 24.0).abs() < 2.0, "{likelihood}");
    let best = scratch.first(&format!("noise-opt {model} --nonlin nce --family gaussian"));
    assert!((1.0..1.4).contains(&number(&best, "scale")), "{best}");
    scratch.run(&format!("sweep {model} --vary p1=1:2:2")).assert_refused(&["cannot vary"]);
    let kinked = "--log-density '-a*abs(v1)-v2^2-v3^2-v4^2' --data d.csv --columns v1,v2,v3,v4";
    assert_verdict(&scratch.first(&format!("fit {kinked} --estimator score-matching")), "inapplicable", "kink");
}

#[test]
fn a_slip_in_a_name_is_no_parameter() {
    let scratch = Scratch::with("d.csv", csv("u,Width", &standard_normals(2, 50, 2)));
    let cases = [("-a*u^2-width^2", "'Width'"), ("-a*Width^2", "variable 1 ('u')"), ("-a*u^2-e^Width", "exp(x)")];
    for (text, phrase) in cases {
        scratch.run(&format!("fit --data d.csv --log-density '{text}'")).assert_refused(&[phrase]);
    }
}

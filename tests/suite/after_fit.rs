//! What follows from an estimate, the use of a saved fit, and the choice among fits.

use crate::support::{
    Scratch, assert_close, assert_covers, example, first, normals, number, numbers, results, run, spread, warns,
};
use asym::nalgebra::DMatrix;
use asym::{Fit, FittedModel, Formula, NoiseSize, Observations, Problem};
use rayon::prelude::*;
use serde_json::Value;
use statrs::function::gamma::ln_gamma;

const GAMMA: &str = "--log-density '(a-1)*log(x)-b*x' --param a=1,b=1 --support 0:inf";
const LOGNORMAL: &str = "--log-density 'a*log(x)-b*log(x)^2' --param a=0,b=1 --support 0:inf";

fn sizes(seed: u64, count: usize) -> Vec<f64> {
    normals(seed, count, 1.0, 0.5).into_iter().map(f64::exp).collect()
}

fn csv(values: &[f64]) -> String {
    values.iter().fold("x\n".into(), |text, x| format!("{text}{x}\n"))
}

fn column(values: Vec<f64>) -> Observations {
    Observations::new(DMatrix::from_vec(values.len(), 1, values))
}

/// The gamma law, which is wrong for `sizes`, and the log-normal law, which is right.
fn fits(estimator: &str, seed: u64, rows: &Observations) -> [Fit; 2] {
    [("(a-1)*log(x)-b*x", 4.0), ("a*log(x)-b*log(x)^2", 3.0)].map(|(text, a)| {
        let model = Formula::new(text, &[("a", a), ("b", 1.5)]).unwrap().support(&[(0.0, f64::INFINITY)]).unwrap();
        Problem::new(model).seed(seed).fit_by(&estimator.parse().unwrap(), NoiseSize::Ratio(0.2), rows).unwrap()
    })
}

/// E log p of a new row under each of those fits, in closed form.
fn expected_log_densities([gamma, lognormal]: &[Fit; 2]) -> [f64; 2] {
    let ([a, b], [c, d]) = ([gamma.estimate[0], gamma.estimate[1]], [lognormal.estimate[0], lognormal.estimate[1]]);
    let log_z = 0.5 * (std::f64::consts::PI / d).ln() + (c + 1.0).powi(2) / (4.0 * d);
    [a - 1.0 - b * 1.125_f64.exp() + a * b.ln() - ln_gamma(a), c - 1.25 * d - log_z]
}

#[test]
fn the_criterion_is_the_held_out_likelihood_and_its_differences_cover() {
    const ROWS: usize = 200;
    for estimator in ["ml", "nce", "score-matching"] {
        let replicate = |seed: u64| {
            let values = sizes(seed, ROWS);
            let (rows, mean_log) =
                (column(values.clone()), |power: i32| values.iter().map(|x| x.ln().powi(power)).sum::<f64>());
            let found = fits(estimator, seed, &rows);
            let held_out = expected_log_densities(&found).map(|value| ROWS as f64 * value);
            // The rows' own luck at the limits of the estimates has mean zero, and would drown the bias.
            let (logs, excess) =
                (mean_log(1) - ROWS as f64, values.iter().sum::<f64>() - ROWS as f64 * 1.125_f64.exp());
            let luck = [3.16 * logs - 1.35 * excess, 3.0 * logs - 2.0 * (mean_log(2) - 1.25 * ROWS as f64)];
            let [gamma, lognormal] = found.map(|fit| FittedModel::new(fit, &rows));
            let chosen = FittedModel::select(&[&gamma, &lognormal], &rows).unwrap();
            let misses = [0, 1].map(|k| chosen.candidates[k].criterion - held_out[k]);
            let error = chosen.candidates[1 - chosen.best].difference_error;
            ([misses[0] - luck[0], misses[1] - luck[1]], (misses[0] - misses[1]) / error)
        };
        let found: Vec<_> = (0..600).into_par_iter().map(replicate).collect();
        for k in 0..2 {
            let (bias, _) = spread(&Vec::from_iter(found.iter().map(|found| found.0[k])));
            println!("{estimator}, model {k}: off by {bias:.2}");
            assert!(bias.abs() < 1.0, "{estimator}, model {k}: {bias}");
        }
        assert_covers(estimator, found.iter().map(|found| found.1));
    }
}

/// The spread of the rows' differences alone would cover 65% here.
#[test]
fn a_needless_parameter_is_not_found_better() {
    let replicate = |seed: u64| {
        let rows = column(normals(seed, 200, 0.0, 1.0));
        let fit = |text: &str, parameters: &[(&str, f64)]| {
            let found = Problem::new(Formula::new(text, parameters).unwrap())
                .fit_by(&"ml".parse().unwrap(), NoiseSize::Usual, &rows)
                .unwrap();
            let (precision, mean) = (found.estimate[0], found.theta().get(1).copied().unwrap_or(0.0));
            (FittedModel::new(found, &rows), 100.0 * (precision.ln() - precision * (1.0 + mean * mean)))
        };
        let (small, large) = (fit("-p*x^2/2", &[("p", 1.0)]), fit("-p*(x-m)^2/2", &[("p", 1.0), ("m", 0.0)]));
        let found = FittedModel::select(&[&small.0, &large.0], &rows).unwrap();
        let miss = found.candidates[0].criterion - found.candidates[1].criterion - (small.1 - large.1);
        miss.abs() < 1.96 * found.candidates[1 - found.best].difference_error && !found.candidates[0].is_worse
    };
    assert!((0..400).into_par_iter().filter(|&seed| replicate(seed)).count() >= 380);
}

#[test]
fn a_gamma_fit_has_its_closed_forms() {
    let values = sizes(1, 400);
    let scratch = Scratch::with("x.csv", csv(&values));
    let line = format!("fit --data x.csv {GAMMA} --estimator ml --level 0.5");
    let fit = scratch.first(&format!(
        "{line} --derive mean=a/b --derive 'e=exp(`b`)' --test a=4 --test 'a=4,b=max(1,0)' --matrices --save g.json"
    ));
    let (estimate, errors, (mean, deviation)) =
        (numbers(&fit, "estimate"), numbers(&fit, "std_error"), spread(&values));
    let (a, b) = (estimate[0], estimate[1]);
    let log_density = |x: &f64| (a - 1.0) * x.ln() - b * x + a * b.ln() - ln_gamma(a);
    assert_close(number(&fit, "log_likelihood"), values.iter().map(log_density).sum(), 1e-9);
    assert_close(number(&fit, "aic"), 4.0 - 2.0 * number(&fit, "log_likelihood"), 1e-12);
    assert_eq!(fit["log_likelihood_error"], 0.0);
    assert_close(numbers(&fit["derived"], "estimate")[0], mean, 1e-6);
    assert_close(numbers(&fit["derived"], "std_error")[0], deviation / 20.0, 1e-3);
    assert_close(numbers(&fit, "upper")[1], b + 0.674_489_75 * errors[1], 1e-8);
    assert_close(numbers(&fit["derived"], "upper")[1], numbers(&fit, "upper")[1].exp(), 1e-9);
    assert_close(number(&fit["tests"][0], "statistic"), ((a - 4.0) / errors[0]).powi(2), 1e-9);
    assert_close(number(&fit["tests"][1], "p_value"), (-0.5 * number(&fit["tests"][1], "statistic")).exp(), 1e-9);

    std::fs::remove_file(scratch.path().join("x.csv")).unwrap();
    scratch.write("new.csv", "note,x\nfirst,0.5\nsecond,3\n");
    let found = scratch.first("evaluate --fitted g.json --data new.csv --derive mean=a/b");
    assert_close(numbers(&found, "log_density")[1], log_density(&3.0), 1e-9);
    assert_close(numbers(&found["derived"], "std_error")[0], numbers(&fit["derived"], "std_error")[0], 1e-12);
    let slopes = [3.0_f64.ln() + b.ln() - statrs::function::gamma::digamma(a), a / b - 3.0];
    let variance: f64 =
        (0..4).map(|k| slopes[k / 2] * slopes[k % 2] * fit["covariance"][k / 2][k % 2].as_f64().unwrap()).sum();
    assert_close(numbers(&found, "std_error")[1], variance.sqrt(), 1e-6);

    let typed = format!("--log-density '(a-1)*log(x)-b*x' --param a={a},b={b} --support 0:inf");
    for (command, key) in [
        ("gamma-opt --nonlin nce", "gamma"),
        ("sample", "log_z"),
        ("sweep --nonlin nce --vary a=3,4", "trace"),
        ("fit --n-data 500", "c"),
    ] {
        let [saved, typed] =
            ["--fitted g.json", &typed].map(|model| number(&scratch.first(&format!("{command} {model}")), key));
        assert_close(saved, typed, 1e-9);
    }
    scratch.run("mse --fitted g.json --param a=2").assert_refused(&["--param", "saved fit"]);
}

#[test]
fn tests_say_what_they_are_worth_and_slips_are_named() {
    let scratch = Scratch::with(
        "x.csv",
        csv(&normals(4, 500, 0.0, 1.0).iter().map(|z| z.signum() * z.abs().powf(0.8)).collect::<Vec<_>>()),
    );
    let line = "fit --data x.csv --log-density 'm*x-a*x^2-b*x^4' --param m=0,a=0.5,b=0.1 --estimator score-matching";
    assert!(warns(&scratch.first(&format!("{line} --test b=0")), "edge"));
    assert!(!warns(&scratch.first(&format!("{line} --test m=0 --test a=0,m=0 --test b=0.1")), "edge"));
    assert!(warns(&scratch.first(&format!("{line} --test m=0 --ridge 1")), "p-value is only rough"));
    assert!(warns(&scratch.first(&format!("{line} --derive a/m")), "breaks off"));
    for (flags, phrase) in [
        ("--test z=0", "'z' is no parameter"),
        ("--test a", "no equation"),
        ("--test a=0,2*a=0", "follows from the others"),
        ("--derive y=x*a", "x is no parameter"),
        ("--derive 'y=log(-b)'", "no finite value"),
        ("--derive 'y=`a'", "not closed"),
        ("--level 95", "between 0 and 1"),
        ("--nonlin nce --save f.json", "one estimator"),
        ("--save x.csv", "x.csv"),
    ] {
        scratch.run(&format!("{line} {flags}")).assert_refused(&[phrase]);
    }
}

#[test]
fn select_knows_its_rows_and_refuses_other_fits() {
    let (values, new) = (sizes(2, 1500), sizes(3, 1500));
    let scratch = Scratch::with("x.csv", csv(&values));
    scratch.write("new.csv", &csv(&new));
    scratch.write("turned.csv", &csv(&Vec::from_iter(values.iter().rev().map(|x| (x * 1e10).round() / 1e10))));
    scratch.write("both.csv", &csv(&[&new[..], &values[..700]].concat()));
    let gamma = scratch.first(&format!("fit --data x.csv {GAMMA} --save g.json"));
    scratch.first(&format!("fit --data x.csv {LOGNORMAL} --estimator score-matching --save l.json"));
    let select =
        |file: &str| scratch.run(&format!("select g.json l.json --data {file} --format json --plot s.svg")).results();
    for file in ["x.csv", "turned.csv"] {
        let found = select(file);
        assert_close(
            number(&found[0], "criterion"),
            number(&gamma, "log_likelihood") - number(&gamma, "optimism"),
            1e-8,
        );
        assert_eq!(found[0]["verdict"], "The data show that l.json is better than g.json.");
    }
    let (held_out, mixed) = (select("new.csv").remove(0), select("both.csv").remove(0));
    let each = numbers(&scratch.first("evaluate --fitted g.json --data new.csv"), "log_density");
    assert_close(number(&held_out, "criterion"), each.iter().sum(), 1e-10);
    assert!(held_out["held_out"] == true && warns(&mixed, "were fitted") && scratch.read("s.svg").contains("g.json"));
    assert_close(number(&mixed, "optimism"), 7.0 / 15.0 * number(&gamma, "optimism"), 0.25);
    assert!(scratch.run("select g.json g.json --data x.csv").stdout.contains("cannot tell"));

    scratch.write("y.csv", &csv(&values).replace('x', "y"));
    scratch.write("counts.csv", &csv(&Vec::from_iter(values.iter().map(|x| x.ceil()))));
    for (flags, phrase) in [
        (format!("--data new.csv {GAMMA}"), "different data"),
        (format!("--data y.csv {GAMMA}"), "density of 'x'"),
        (
            "--data counts.csv --log-density 't*x-lgamma(x+1)' --param t=1 --integer --support 0:inf".into(),
            "whole numbers",
        ),
        (format!("--n-data 1500 {GAMMA}"), "simulated"),
    ] {
        scratch.first(&format!("fit {flags} --save other.json"));
        scratch.run("select g.json other.json --data x.csv").assert_refused(&[phrase]);
    }
    scratch.run("select g.json --data x.csv").assert_refused(&["two fits"]);
}

/// statsmodels 0.15 gives these for `ConditionalLogit` and `Logit` on infert.
#[test]
fn tables_have_their_likelihoods_and_score_new_rows_by_their_levels() {
    let (scratch, table) =
        (Scratch::with("new.csv", "induced,spontaneous\n2,1\n2,0\n"), format!("--table {}", example("infert.csv")));
    let sets = format!("fit {table} --source case --sets stratum --columns");
    let both = scratch.first(&format!("{sets} spontaneous,induced --save both.json"));
    assert_close(number(&both, "log_likelihood"), -64.202_24, 1e-6);
    scratch.first(&format!("{sets} spontaneous --save one.json"));
    let chosen = scratch.run(&format!("select one.json both.json {table} --format json")).results();
    assert_close(number(&chosen[1], "criterion"), number(&both, "log_likelihood") - number(&both, "optimism"), 1e-10);

    let plain = format!("fit {table} --source case --columns spontaneous");
    let logistic = scratch.first(&format!("{plain},induced --save glm.json"));
    assert_close(number(&logistic, "log_likelihood"), -279.611_98 / 2.0, 1e-6);
    // NCE's comes from its information, and any other from the rows' terms.
    let optimisms =
        ["nce", "nc"].map(|name| number(&scratch.first(&format!("{plain},induced --nonlin {name}")), "optimism"));
    assert!(optimisms.iter().all(|optimism| (1.7..2.4).contains(optimism)), "{optimisms:?}");
    scratch.run(&format!("select glm.json both.json {table}")).assert_refused(&["within sets"]);

    let fit =
        scratch.first(&format!("{plain} --categories induced --derive 'odds=exp(`induced=2`)' --save levels.json"));
    let of = |name: &str| {
        numbers(&fit, "estimate")[fit["parameters"].as_array().unwrap().iter().position(|found| found == name).unwrap()]
    };
    assert_close(numbers(&fit["derived"], "estimate")[0], of("induced=2").exp(), 1e-12);
    let found = scratch.first("evaluate --fitted levels.json --table new.csv");
    assert_close(numbers(&found, "log_ratio")[0], of("induced=2") + of("spontaneous") + of("c"), 1e-12);
    let chosen = scratch.run(&format!("select glm.json levels.json {table} --format json")).results();
    assert_close(number(&chosen[1], "log_likelihood"), number(&fit, "log_likelihood"), 1e-10);
    assert!(number(&chosen[1], "difference_error") < 2.0 && chosen[0]["held_out"] == false, "{chosen:?}");
    scratch.write("new.csv", "induced,spontaneous\n3,1\n");
    scratch.run("evaluate --fitted levels.json --table new.csv").assert_refused(&["level '3'"]);
    scratch.run("mse --fitted levels.json").assert_refused(&["no density"]);
}

#[test]
fn log_z_is_sampled_on_request_and_without_one_the_objective_decides() {
    let values = normals(5, 2000, 0.0, 1.0);
    let rows =
        values.chunks(4).fold(String::new(), |text, x| format!("{text}{},{},{},{}\n", x[0], x[1], x[2], x[3] + x[0]));
    let scratch = Scratch::with("x.csv", rows);
    let line =
        |term: &str| format!("fit --data x.csv --log-density 'a*(x1^2+x2^2+x3^2)+b*x4^2{term}' --param a=-0.5,b=-0.5");
    assert!(scratch.first(&line(""))["log_likelihood"].is_null());
    let fit = scratch.first(&format!("{} --likelihood --save plain.json", line("")));
    let (a, b) = (numbers(&fit, "estimate")[0], numbers(&fit, "estimate")[1]);
    let log_z = 1.5 * (std::f64::consts::PI / -a).ln() + 0.5 * (std::f64::consts::PI / -b).ln();
    let exact: f64 = values
        .chunks(4)
        .map(|x| a * (x[0].powi(2) + x[1].powi(2) + x[2].powi(2)) + b * (x[3] + x[0]).powi(2) - log_z)
        .sum();
    let error = number(&fit, "log_likelihood_error");
    assert!((number(&fit, "log_likelihood") - exact).abs() < 4.0 * error && error < 5.0, "{fit}");
    for (term, basis) in [("+j*x1*x4", "log-likelihood"), ("+j*x1*x4+1e-6*x2^4", "objective")] {
        scratch.first(&format!("{} --save joint.json", line(term)));
        let found = scratch.run("select plain.json joint.json --data x.csv --format json").results();
        assert!(found[0]["basis"] == basis && found[0]["worse"] == true, "{found:?}");
    }
    let twice = "select plain.json plain.json --data x.csv";
    assert!(
        scratch.first(twice)["basis"] == "objective"
            && warns(&scratch.first(&format!("{twice} --draws 2e4")), "raise --draws")
    );
    scratch.first(&format!("{} --n-noise 900 --save plain.json", line("")));
    scratch
        .run("select plain.json joint.json --data x.csv")
        .assert_refused(&["out of reach", "number of noise points"]);
}

#[test]
fn built_in_models_are_saved_with_their_centres() {
    for (model, typed) in [
        ("ica --dim 2 --alpha 3", "ica --alpha 3"),
        ("boltzmann --weights WEIGHTS", "boltzmann"),
        ("gauss-corr --theta 0.5", "gauss-corr"),
    ] {
        let draws =
            run(&format!("sample --model {} --format csv", model.replace("WEIGHTS", &example("weights.csv")))).stdout;
        let scratch = Scratch::with("x.csv", draws);
        let fit = scratch.first(&format!("fit --model {typed} --data x.csv --save f.json"));
        let each = numbers(&scratch.first("evaluate --fitted f.json --data x.csv"), "log_density");
        assert_close(each.iter().sum(), number(&fit, "log_likelihood"), 1e-9);
        let [saved, planned] = ["--fitted f.json".into(), format!("--model {typed} --data x.csv")]
            .map(|flags| scratch.first(&format!("mse --nonlin nce {flags}")));
        assert_close(number(&saved, "trace"), number(&planned, "trace"), 0.2);
    }
}

#[test]
fn a_fit_of_format_1_opens_and_a_damaged_one_is_named() {
    let found = results(&format!("select fit-v1.json fit-v1.json --data {}", example("engel.csv"))).remove(0);
    assert_eq!(found["held_out"], false);
    assert_close(
        number(&found, "log_likelihood"),
        number(&first("evaluate --fitted fit-v1.json"), "log_likelihood"),
        1e-9,
    );
    let text = std::fs::read_to_string(crate::support::data().join("fit-v1.json")).unwrap();
    let open = |text: &str| Scratch::with("f.json", text).run("sample --fitted f.json --n-data 2");
    open(&text.replace("\"format_version\": 1", "\"format_version\": 3")).assert_refused(&["f.json", "upgrade"]);
    open(&text[..text.len() / 2]).assert_refused(&["no whole saved fit"]);
    open(&text.replace("(a-1)*log", "@f.json")).assert_refused(&["log_density"]);
    let stored: Value = serde_json::from_str(&text).unwrap();
    for key in stored.as_object().unwrap().keys() {
        for wrong in ["null", "[]", "-1", "\"x\"", "[[1e308]]", "{}"] {
            let mut changed = stored.clone();
            changed[key] = serde_json::from_str(wrong).unwrap();
            let found = open(&changed.to_string());
            assert!(
                matches!(found.code, Some(0 | 2)) && !found.stdout.contains("NaN"),
                "{key} = {wrong}: {}",
                found.stderr
            );
        }
    }
}

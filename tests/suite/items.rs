//! Networks of items with several levels.

use crate::support::{
    Scratch, assert_all_close, assert_close, assert_covers, assert_verdict, data, example, first, normals, number,
    numbers, results, run,
};
use asym::nalgebra::DMatrix;
use asym::{Generator, Items, Model, NoiseSize, Observations, Problem};
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;
use serde_json::Value;

fn edge(fit: &Value, key: &str) -> f64 {
    numbers(fit, key)[fit["parameters"].as_array().unwrap().iter().position(|name| name == "W1_2").unwrap()]
}

/// The rows of items.csv, with each cell changed.
fn items(cell: impl Fn(usize, usize, &str) -> String) -> Scratch {
    let text = std::fs::read_to_string(data().join("items.csv")).unwrap();
    let line = |(row, line): (usize, &str)| {
        Vec::from_iter(line.split(',').enumerate().map(|(item, x)| cell(row, item, x))).join(",") + "\n"
    };
    Scratch::with("d.csv", format!("a,b,c,d\n{}", String::from_iter(text.lines().skip(1).enumerate().map(line))))
}

/// The values were computed independently of asym.
#[test]
fn the_symptoms_of_wenchuan_fit_and_their_network_has_their_names() {
    let (line, scratch) =
        (format!("fit --model ordinal --data {} --missing drop", example("wenchuan.csv")), Scratch::new());
    let fits = results(&format!("{line} --columns 1,2,3,4,5 --estimator ml,pseudo-likelihood"));
    assert_close(number(&fits[0], "log_likelihood"), -2187.1014, 1e-7);
    for (fit, expected) in fits.iter().zip([[0.6647, 0.1510], [0.6676, 0.1483]]) {
        assert_close(edge(fit, "estimate"), expected[0], 1e-4);
        assert_close(edge(fit, "std_error"), expected[1], 3e-3);
    }
    let all = scratch.first(&format!("{line} --plot n.svg"));
    assert_eq!((&all["n_data"], &all["labels"][68]), (&344.into(), &"intrusion:dreams".into()));
    assert!(["startle", "30 of 136 edges"].iter().all(|text| scratch.read("n.svg").contains(text)));
    let potts = line.replace("ordinal", "potts") + " --columns 1,2,3";
    assert_verdict(&first(&potts), "unreliable", "--ridge");
    assert_eq!(first(&format!("{potts} --ridge 1"))["status"], "converged");
}

/// Each row is the end of its own chain of Gibbs sweeps. Neighbouring items are coupled, and a covariate shifts the first.
fn respondents(seed: u64, count: usize, rows: usize, shift: f64) -> DMatrix<f64> {
    let (mut rng, covariate) = (Generator::seed_from_u64(seed), normals(!seed, rows, 0.0, 1.0));
    let mut values = DMatrix::from_fn(rows, count + 1, |row, item| if item == count { covariate[row] } else { 2.0 });
    for (row, item) in (0..rows).flat_map(|row| (0..12 * count).map(move |step| (row, step % count))) {
        let neighbours = values[(row, (item + 1) % count)] + values[(row, (item + count - 1) % count)];
        let odds = f64::exp(0.2 * (neighbours - 4.0) + if item == 0 { shift * covariate[row] } else { 0.0 });
        let weights = [0, 1, 2, 3, 4].map(|level| odds.powi(level) * [0.5, 0.8, 1.0, 0.8, 0.5][level as usize]);
        let mut left = rng.random::<f64>() * weights.iter().sum::<f64>();
        values[(row, item)] = weights
            .iter()
            .take(4)
            .take_while(|&&weight| {
                left -= weight;
                left > 0.0
            })
            .count() as f64;
    }
    values
}

/// The errors of the couplings and of the shifts, in standard errors.
fn errors(model: &Items, rows: &Observations, shift: f64) -> Vec<f64> {
    let fit =
        Problem::new(model.clone()).fit_by(&"pseudo-likelihood".parse().unwrap(), NoiseSize::Usual, rows).unwrap();
    let count = model.dim() - model.covariates();
    let truth = |name: &str| match name.strip_prefix('W').and_then(|pair| pair.split_once('_')) {
        Some((i, j)) => {
            Some(0.2 * f64::from([1, count - 1].contains(&(j.parse::<usize>().ok()? - i.parse::<usize>().ok()?))))
        }
        None => name.starts_with('B').then_some(shift * f64::from(name == "B1_u")),
    };
    fit.parameters
        .iter()
        .enumerate()
        .filter_map(|(k, name)| Some((fit.estimate[k] - truth(name)?) / fit.std_error[k]))
        .collect()
}

#[test]
fn couplings_cover_for_twenty_items_and_for_clustered_respondents_with_a_covariate() {
    let levels = |count: usize| vec![Vec::from_iter(0..5); count];
    let (wide, given) = (Items::ordinal(&levels(20), &[]).unwrap(), Items::ordinal(&levels(5), &["u"]).unwrap());
    for rows in [400, 1000] {
        let plain =
            |seed: u64| errors(&wide, &Observations::new(respondents(seed, 20, rows, 0.0).remove_column(20)), 0.0);
        assert_covers(
            &format!("20 items on {rows} rows"),
            (0..20).into_par_iter().flat_map_iter(plain).collect::<Vec<_>>().into_iter(),
        );
    }
    // Each respondent answers three times alike.
    let clustered = |seed: u64| {
        let who = Vec::from_iter((0..900).map(|row| row % 300));
        errors(&given, &Observations::new(respondents(seed, 5, 300, 0.5).select_rows(&who)).groups(&who).unwrap(), 0.5)
    };
    assert_covers("clustered", (0..100).into_par_iter().flat_map_iter(clustered).collect::<Vec<_>>().into_iter());
}

#[test]
fn the_respondents_that_are_advised_bring_an_edge_to_its_target() {
    let scratch = Scratch::new();
    scratch.first(&format!(
        "fit --model ordinal --data {} --missing drop --columns 1,2,3,4,5,6 --save f.json",
        example("wenchuan.csv")
    ));
    let question = "--fitted f.json --estimator pseudo-likelihood --loss only:W1_2";
    let rows = number(&scratch.first(&format!("compare {question} --target-mse 0.0025")), "n_needed");
    let found = scratch.first(&format!("verify {question} --n-data {rows} --replicates 600"));
    println!("{rows} rows: {found}");
    assert!((number(&found, "observed_mse") - 0.0025).abs() < 3.0 * number(&found, "observed_error"), "{found}");
    assert!(number(&found, "observed_error") < 2e-4 && found["failed"] == 0, "{found}");
}

#[test]
fn a_level_that_nobody_chose_is_left_out_and_keeps_its_distance() {
    let scratch = items(|_, item, x| if item == 0 && x == "3" { "4".into() } else { x.into() });
    let found = scratch.run("fit --model ordinal --data d.csv --estimator ml,pseudo-likelihood,nce --format json");
    assert!(found.stderr.contains("nobody chose level 3 of item 1 ('a')"), "{}", found.stderr);
    let fits = found.results();
    assert_eq!((&fits[0]["parameters"][1], &fits[2]["status"]), (&"T1_3".into(), &"converged".into()));
    let text = "t*a+s*a^2+w*a*b+u*b+v*b^2+log(abs(a-3))";
    let formula = scratch.first(&format!(
        "fit --log-density '{text}' --integer --support 1:4,1:3 --data d.csv --columns a,b --estimator ml"
    ));
    let pair = scratch.first("fit --model ordinal --data d.csv --columns a,b --estimator ml --save f.json");
    assert_close(edge(&pair, "estimate"), numbers(&formula, "estimate")[2], 1e-4);
    assert!(!scratch.run("sample --fitted f.json --format csv").stdout.contains("\n3,"));
    scratch.write("new.csv", "a,b\n3,1\n");
    scratch.run("evaluate --fitted f.json --data new.csv").assert_refused(&["levels 1, 2 and 4"]);
}

#[test]
fn pseudo_likelihood_serves_a_formula_on_a_few_whole_numbers() {
    let line = "fit --data items.csv --columns a,b --estimator pseudo-likelihood";
    let formula = first(&format!("{line} --log-density t*a+s*a^2+w*a*b+u*b+v*b^2 --integer --support 1:3"));
    let network = first(&format!("{line} --model ordinal"));
    for key in ["estimate", "std_error"] {
        assert_close(numbers(&formula, key)[2], edge(&network, key), 1e-5);
    }
}

#[test]
fn levels_of_text_are_fitted_saved_drawn_and_read_again() {
    let scratch = items(|_, _, x| ["", "agree", "\"no, never\"", "unsure"][x.parse::<usize>().unwrap()].into());
    let (words, codes) =
        (scratch.first("fit --model potts --data d.csv --save f.json"), first("fit --model potts --data items.csv"));
    assert_all_close(&numbers(&words, "estimate"), &numbers(&codes, "estimate"), 1e-9);
    assert_eq!(words["labels"][8], "a=no, never:b=no, never");
    scratch.write("drawn.csv", &scratch.run("sample --fitted f.json --n-data 50 --format csv").stdout);
    assert!(scratch.read("drawn.csv").contains("unsure"));
    assert_eq!(numbers(&scratch.first("evaluate --fitted f.json --data drawn.csv"), "log_density").len(), 50);
    scratch.write("one.csv", "d,c,b,a\nunsure,unsure,agree,unsure\n");
    let [one, all] = ["one", "d"]
        .map(|name| numbers(&scratch.first(&format!("evaluate --fitted f.json --data {name}.csv")), "log_density"));
    assert_close(one[0], all[0], 1e-12);
    scratch.write("other.csv", "a,b,c,d\nmaybe,agree,agree,agree\n");
    scratch.run("evaluate --fitted f.json --data other.csv").assert_refused(&["maybe"]);
}

#[test]
fn what_is_no_item_is_named() {
    for (cell, phrase) in [("2.5", "whole numbers"), ("999", "from 1 to 999")] {
        items(|row, item, x| if (row, item) == (3, 1) { cell.into() } else { x.into() })
            .run("fit --model ordinal --data d.csv")
            .assert_refused(&["'b'", phrase]);
    }
    items(|_, item, x| if item == 2 { "1".into() } else { x.into() })
        .run("fit --model potts --data d.csv")
        .assert_refused(&["'c'", "--columns"]);
    run("mse --model ordinal").assert_refused(&["--data", "T1_1"]);
    run("mse --model ordinal --param T1_1=0,T2_1=0,W12=1").assert_refused(&["W12", "W1_2"]);
    // Two fair coins, whose log odds ratio has the variance 16.
    assert_close(
        number(&first("compare --model ordinal --param T1_1=0,T2_1=0 --estimator ml --loss only:W1_2"), "trace"),
        16.0,
        1e-9,
    );
}

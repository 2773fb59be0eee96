//! A message names its cause and a remedy that works, and an ordinary job gets none.

use crate::support::{Scratch, example, first, normals, number, run};

fn column(name: &str, values: impl Iterator<Item = f64>) -> Scratch {
    Scratch::with("d.csv", values.fold(format!("{name}\n"), |text, value| format!("{text}{value}\n")))
}

#[test]
fn an_estimator_that_gives_no_number_names_one_that_does() {
    for (model, estimator, status, remedy) in [
        ("--alpha 1", "is", "infinite", "nce"),
        ("--alpha 3", "invis", "infinite", "nce"),
        ("--model gauss-var --noise gaussian:scale=0.5", "is", "infinite", "nce"),
        ("--log-density '-a*abs(x)' --param a=1", "po", "infinite", "nce"),
        ("--alpha 1.2", "score-matching", "inapplicable", "--estimator nce"),
        ("--alpha 2.2", "score-matching", "infinite", "nce"),
        ("--log-density '-abs(x-m)' --param m=0", "score-matching", "inapplicable", "--estimator nce"),
        ("--log-density '-x^2' --loss mse", "ml", "inapplicable", "--estimator nce"),
        (
            "--log-density 't*x-lgamma(x+1)' --param t=1 --integer --support 0:inf",
            "score-matching",
            "inapplicable",
            "--estimator nce",
        ),
        (
            "--log-density 't*x' --param t=1 --integer --support 0:3",
            "score-matching",
            "inapplicable",
            "--estimator nce",
        ),
        ("--model gauss-var", "pseudo-likelihood", "inapplicable", "--estimator nce"),
        ("--model ordinal --param T1_1=0,T2_1=0", "score-matching", "inapplicable", "--estimator pseudo-likelihood"),
    ] {
        let by = |estimator: &str| first(&format!("compare {model} --estimator {estimator}"));
        let found = by(estimator);
        assert_eq!(found["status"], status, "{model}: {found}");
        assert!(found["message"].as_str().unwrap().ends_with(&format!("; use {remedy}")), "{model}: {found}");
        assert_eq!(by(remedy.trim_start_matches("--estimator "))["status"], "finite", "{model}");
    }
}

#[test]
fn an_infinite_score_is_not_blamed_on_the_estimator() {
    let message = |line: &str| first(&format!("mse --nonlin nce {line}"))["message"].as_str().map(String::from);
    assert!(message("--alpha 0.5").unwrap().ends_with("; take a larger alpha") && message("--alpha 0.6").is_none());
    let free = message("--log-density '-a*abs(x-m)^0.4' --param a=1,m=0").unwrap();
    assert!(free.ends_with("; fix the parameter with that score at a number"), "{free}");
    assert_eq!(message("--log-density '-a*abs(x)^0.4' --param a=1"), None);
}

#[test]
fn a_parameter_needs_no_start_and_only_a_misspelt_column_is_warned_of() {
    let scratch = column("income", normals(0, 300, 1.0, 1.0).into_iter());
    let said = |formula: &str, flags: &str| {
        let found = scratch.run(&format!("fit --data d.csv --log-density '{formula}' {flags}"));
        assert_eq!(found.code, Some(0), "{formula}: {}", found.stderr);
        found.stderr
    };
    for name in ["a", "bincome", "b_income", "income2", "outcome"] {
        assert_eq!(said(&format!("{name}*income - b*income^2"), ""), "", "{name}");
    }
    assert_eq!(said("-(income-m)^2/(2*v)", ""), "");
    for name in ["incom", "incmoe", "incone"] {
        let formula = format!("{name}*income - b*income^2");
        assert!(said(&formula, "").contains(&format!(
            "looks like the column 'income'; correct its spelling, or confirm it with --param {name}="
        )));
        assert_eq!(said(&formula, &format!("--param {name}=0")), "");
    }
}

#[test]
fn a_large_variance_of_c_is_blamed_on_the_overlap_only_if_that_is_poor() {
    let uncentred = "mse --nonlin nce --log-density 'a*x - b*x^2' --param a=30,b=0.5";
    assert!(number(&first(uncentred), "var_c") > 1e5 && !run(uncentred).stdout.contains("overlap"));
    for (mean, is_poor) in [(31, false), (33, false), (38, true)] {
        assert_eq!(
            run(&format!("{uncentred} --noise gaussian:mean={mean}")).stdout.contains("barely overlap"),
            is_poor
        );
    }
}

#[test]
fn rows_of_another_space_do_not_hide_a_slip_in_the_flags() {
    let line = format!("fit --data '{}' --log-density 'a*x1 + b*x2 + g*x3'", example("poles.csv"));
    run(&format!("{line} --n-noise 1e12")).assert_refused(&["are too many", "--support sphere"]);
    run(&format!("{line} --estimator ml")).assert_refused(&["does not integrate", "--support sphere"]);
    assert_eq!(run(&format!("{line} --estimator ml --support sphere")).code, Some(0));
}

#[test]
fn weighted_observations_are_planned_from_by_way_of_a_saved_fit() {
    let values = normals(0, 2000, 0.0, 1.0);
    let rows =
        values.chunks(4).enumerate().map(|(row, x)| format!("{},{},{},{},{}\n", x[0], x[1], x[2], x[3], 1 + row % 2));
    let scratch = Scratch::with("d.csv", String::from("x1,x2,x3,x4,w\n") + &rows.collect::<String>());
    let model = "--data d.csv --row-weights w --log-density '-a*(x1^2+x2^2+x3^2+x4^2)' --param a=1";
    scratch.run(&format!("mse {model}")).assert_refused(&["save their fit, and give it with --fitted"]);
    assert_eq!(scratch.run(&format!("fit {model} --save fit.json")).code, Some(0));
    assert_eq!(scratch.first("mse --nonlin nce --fitted fit.json")["status"], "finite");
}

#[test]
fn a_failed_fit_to_real_data_names_a_flag_that_mends_it() {
    for (model, advice, mended) in [
        ("'a*log(x)-b*x'", "--support LO:HI", "'a*log(x)-b*x' --support 0:inf"),
        ("'-(x-m)^2/(2*v)' --nonlin invpo", "--nonlin nce", "'-(x-m)^2/(2*v)' --nonlin nce"),
    ] {
        let fit = |model: &str| first(&format!("fit --data '{}' --log-density {model}", example("faithful.csv")));
        assert!(fit(model)["message"].as_str().unwrap().contains(advice), "{}", fit(model));
        assert_eq!(fit(mended)["status"], "converged");
    }
    let line = format!("evaluate --fitted '{}' --data '{}'", example("gamma.json"), example("faithful.csv"));
    run(&line).assert_refused(&["no column 'income'", "--columns"]);
    assert_eq!(run(&format!("{line} --columns x")).code, Some(0));
}

#[test]
fn a_regression_is_sent_to_ranking_and_not_to_nce() {
    let model = "--linear 'eta: mag' --log-density 'eta*stations - lgamma(stations+1)' --integer --support 0:inf";
    let fit =
        |estimator: &str| first(&format!("fit --data '{}' {model} --estimator {estimator}", example("quakes.csv")));
    for estimator in ["score-matching", "pseudo-likelihood", "nce"] {
        assert!(fit(estimator)["message"].as_str().unwrap().ends_with("use --estimator ranking"), "{}", fit(estimator));
    }
    assert_eq!(fit("ranking")["status"], "converged");
}

#[test]
fn a_legend_spells_out_a_long_estimator() {
    let scratch = column("x", normals(0, 300, 1.0, 1.0).into_iter());
    scratch.run("fit --data d.csv --log-density 'a*x - b*x^2' --estimator ml,score-matching --plot fit.svg");
    let chart = scratch.read("fit.svg");
    assert!(chart.contains("fitted by ML") && chart.contains("score matching"));
}

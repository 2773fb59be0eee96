//! Tables as R writes them: terms, factors, empty cells, labels, and sets with several data rows.

use crate::support::{
    Scratch, assert_all_close, assert_close, assert_covers, example, first, normals, number, numbers, run, warns,
};
use rayon::prelude::*;

const STEPS: &str = "fit --table steps.csv --source kind --terms 'log(length) + cos(turn) + cover*height'";

/// The infertility data, with the matched sets pooled into four blocks.
fn blocks() -> Scratch {
    let text = std::fs::read_to_string(example("infert.csv")).unwrap();
    let rows = text.lines().filter_map(|line| Some((line.split(',').next()?.parse::<u32>().ok()? % 4, line)));
    Scratch::with(
        "d.csv",
        rows.fold("block,stratum,case,spontaneous,induced\n".to_string(), |text, (block, line)| {
            format!("{text}{block},{line}\n")
        }),
    )
}

/// The values are those of R 4.2's clogit, with marsh as the reference level.
#[test]
fn the_advice_leads_a_step_selection_study_to_the_fit_of_clogit() {
    run(&format!("{STEPS} --sets step --groups animal")).assert_refused(&["--missing drop"]);
    run(&format!("{STEPS} --sets step --groups animal --missing drop")).assert_refused(&["--sets animal,step"]);
    assert!(warns(&first(&format!("{STEPS} --sets step --missing drop")), "animal,step"));
    let fit = first(&format!("{STEPS} --sets animal,step --missing drop --categories cover=marsh"));
    let clogit =
        [0.186_579_203, 0.529_865_246, 0.395_479_223, 0.591_247_051, 0.274_765_940, -0.120_185_291, 0.178_939_156];
    assert_all_close(&numbers(&fit, "estimate"), &clogit, 1e-6);
    let names = [
        "log(length)",
        "cos(turn)",
        "cover=field",
        "cover=forest",
        "height",
        "cover=field:height",
        "cover=forest:height",
    ];
    assert_eq!(fit["parameters"], serde_json::json!(names));
    assert_eq!(first(&format!("{STEPS} --sets animal,step --missing drop --groups animal"))["status"], "converged");
}

/// The values are those of R 4.2's clogit, by its exact method.
#[test]
fn sets_with_several_data_rows_get_the_exact_conditional_likelihood() {
    let fit = blocks().first("fit --table d.csv --source case --sets block --terms 'spontaneous + induced'");
    assert_all_close(&numbers(&fit, "estimate"), &[1.186_094_404, 0.426_784_965], 1e-6);
    assert_all_close(&numbers(&fit, "std_error"), &[0.210_657_935, 0.206_182_662], 1e-5);
    assert_close(number(&fit, "log_likelihood"), -131.016_924_213_648, 1e-9);
}

#[test]
fn one_set_of_fifty_among_five_hundred_covers() {
    let score = |seed: u64| {
        let rows = normals(seed, 500, 0.0, 1.0).into_iter().enumerate().map(|(row, z)| (u8::from(row < 50), z));
        let text = rows.fold("case,x,set\n".to_string(), |text, (case, z)| {
            format!("{text}{case},{},1\n", z + 0.7 * f64::from(case))
        });
        let fit = Scratch::with("d.csv", text).first("fit --table d.csv --source case --sets set");
        (numbers(&fit, "estimate")[0] - 0.7) / numbers(&fit, "std_error")[0]
    };
    assert_covers("one set", (0..400).into_par_iter().map(score).collect::<Vec<_>>().into_iter());
}

/// The values are those of R 4.2's glm(case ~ factor(induced) * spontaneous, binomial, infert).
#[test]
fn c_is_the_intercept_of_glm_less_the_log_of_the_ratio() {
    let fit = blocks().first("fit --table d.csv --source case --terms 'factor(induced)*spontaneous'");
    let glm = [
        0.693_725_864,
        1.043_018_143,
        1.333_812_295,
        -0.356_474_902,
        -0.535_304_598,
        -1.841_525_839 - (83.0_f64 / 165.0).ln(),
    ];
    assert_all_close(&numbers(&fit, "estimate"), &glm, 1e-6);
}

#[test]
fn sources_go_by_their_usual_names_or_by_a_value() {
    let fit = |[data, noise]: [&str; 2], flag: &str| {
        let rows = normals(1, 90, 0.0, 1.0).into_iter().enumerate();
        let text = rows.fold("kind,x\n".to_string(), |text, (row, z)| {
            if row % 3 == 0 { format!("{text}{data},{}\n", z + 1.0) } else { format!("{text}{noise},{z}\n") }
        });
        Scratch::with("d.csv", text).run(&format!("fit --table d.csv --source {flag} --format json"))
    };
    let expected = numbers(&fit(["1", "0"], "kind").results()[0], "estimate");
    for (words, flag) in [
        (["case", "control"], "kind"),
        (["used", "available"], "kind"),
        (["T", "F"], "kind"),
        (["ill", "well"], "kind=ill"),
        (["0", "1"], "kind=0"),
    ] {
        assert_eq!(numbers(&fit(words, flag).results()[0], "estimate"), expected, "{words:?}");
    }
    fit(["ill", "well"], "kind").assert_refused(&["--source"]);
    fit(["ill", "well"], "kind=sick").assert_refused(&["sick"]);
}

#[test]
fn the_log_of_the_noise_is_subtracted_and_as_an_offset_it_is_warned_of() {
    // The data are N(1, 1) and the noise N(0, 2²), so the scores x and x² have the weights 1 and −1/2.
    let rows = [(1, normals(1, 4000, 1.0, 1.0)), (0, normals(2, 4000, 0.0, 2.0))];
    let lines =
        rows.iter().flat_map(|(source, values)| values.iter().map(move |x| format!("{source},{x},{}\n", -x * x / 8.0)));
    let scratch = Scratch::with("d.csv", format!("source,x,log_q\n{}", String::from_iter(lines)));
    let line = "fit --table d.csv --source source --terms 'x + I(x^2)'";
    assert!(scratch.run(&format!("{line} --offset log_q")).stderr.contains("--log-noise log_q"));
    let fit = scratch.first(&format!("{line} --log-noise log_q"));
    let (estimate, errors) = (numbers(&fit, "estimate"), numbers(&fit, "std_error"));
    assert!((estimate[0] - 1.0).abs() < 3.0 * errors[0] && (estimate[1] + 0.5).abs() < 3.0 * errors[1], "{fit}");
}

#[test]
fn rows_with_an_empty_cell_are_dropped_only_on_request_and_only_for_columns_in_use() {
    let line = "fit --data d.csv --linear 'eta: u' --log-density 'eta*y-lgamma(y+1)' --integer --support 0:inf";
    let whole = format!("y,u,note\n{}", "1,0,\n3,0,a\n4,1,\n8,1,\n2,0,\n6,1,\n".repeat(2));
    let holed = Scratch::with("d.csv", format!("{whole}NA,1,b\n5,,c\n"));
    holed.run(line).assert_refused(&["--missing drop"]);
    let fit = holed.first(&format!("{line} --missing drop"));
    assert_all_close(&numbers(&fit, "estimate"), &[2.0_f64.ln(), 3.0_f64.ln()], 1e-6);
    assert_eq!(fit["n_dropped"], 2);
}

#[test]
fn two_spellings_of_a_level_are_named() {
    let text = std::fs::read_to_string(crate::support::data().join("visits.csv")).unwrap();
    let line = "fit --data d.csv --linear 'eta: site' --log-density 'eta*y-lgamma(y+1)' --integer --support 0:inf";
    assert!(Scratch::with("d.csv", text.replacen("bay", "Bay", 1)).run(line).stderr.contains("both 'Bay' and 'bay'"));
    assert_eq!(Scratch::with("d.csv", text).run(line).stderr, "");
}

#[test]
fn a_fault_in_the_terms_is_named() {
    for (terms, phrases) in [
        ("hieght", &["hieght", "height"][..]),
        ("log(turn)", &["log(turn)", "line"]),
        ("log(cover)", &["cover"]),
        ("height +", &["at their end"]),
        ("spline(height, 0)", &["spline"]),
        ("height + (1|animal)", &["--groups"]),
    ] {
        run(&format!("fit --table steps.csv --source kind --missing drop --terms '{terms}'")).assert_refused(phrases);
    }
}

//! A fit's refusals, warnings and advice: that they come when they should, and not otherwise.

use crate::support::{
    LOG_Z, Scratch, assert_close, assert_covers, assert_verdict, first, log_ratio, log_z_score, normals, number,
    numbers, root, run, spread,
};
use asym::nalgebra::DMatrix;
use asym::{Boltzmann, Error, Formula, Generator, Nonlinearity, Problem, Start, Table};
use rand::{RngExt, SeedableRng};

/// Standard normal data and N(mean, deviation²) noise, as rows of log-ratio and x.
fn rows(seed: u64, [n_data, n_noise]: [usize; 2], mean: f64, deviation: f64) -> [Vec<Vec<f64>>; 2] {
    [normals(seed, n_data, 0.0, 1.0), normals(seed + 50_000, n_noise, mean, deviation)]
        .map(|values| values.into_iter().map(|x| vec![log_ratio(x, mean, deviation), x]).collect())
}

fn table(mut rows: [Vec<Vec<f64>>; 2], with_score: bool) -> Table {
    rows.iter_mut().flatten().for_each(|row| row.truncate(1 + usize::from(with_score)));
    Table::new(with_score.then(|| "x".to_string()).into_iter().collect(), &rows[0], &rows[1]).unwrap()
}

fn mentions(warnings: &[String], phrase: &str) -> bool {
    warnings.iter().any(|warning| warning.contains(phrase))
}

fn column(values: &[f64]) -> Scratch {
    Scratch::with("x.csv", values.iter().map(|value| format!("{value}\n")).collect::<String>())
}

#[test]
fn a_noise_matched_to_the_data_leaves_log_z_covered() {
    struct Sphere(usize);
    impl asym::Model for Sphere {
        fn dim(&self) -> usize {
            self.0
        }
        fn parameter_names(&self) -> Vec<String> {
            Vec::new()
        }
        fn parameters(&self) -> Vec<f64> {
            Vec::new()
        }
        fn log_density(&self, _: &[f64], x: &[f64], _: &mut [f64]) -> f64 {
            -0.5 * x.iter().map(|x| x * x).sum::<f64>()
        }
        fn log_normalizer(&self, _: &[f64]) -> Option<(f64, Vec<f64>)> {
            Some((self.0 as f64 * LOG_Z, Vec::new()))
        }
    }
    for (dim, count) in [(4, 500), (10, 500), (4, 60)] {
        let mut alarms = 0;
        let score = |seed: u64| {
            let points = DMatrix::from_vec(count, dim, normals(seed, count * dim, 0.0, 1.0));
            let fit = Problem::new(Sphere(dim)).seed(seed).fit(&Nonlinearity::Nce, 1.0, &points).unwrap();
            alarms += usize::from(mentions(&fit.warnings, "contradict"));
            log_z_score(&fit, dim as f64 * LOG_Z)
        };
        assert_covers(&format!("{count} points in {dim} dimensions"), (0..1000).map(score));
        assert!(alarms < 10, "{alarms}");
    }
}

#[test]
fn huge_log_ratios_act_as_infinite_ones() {
    let answers = |huge: f64| {
        let mut rows = rows(0, [1000; 2], 0.0, 1.5);
        rows[0][..600].iter_mut().for_each(|row| row[0] = huge);
        rows[1][..100].iter_mut().for_each(|row| row[0] = -huge);
        let table = table(rows, true);
        let best = Problem::from_table(table.clone()).best_ratio(&Nonlinearity::Nc, 1.0).unwrap();
        [table.fit(&Nonlinearity::Nce).unwrap().log_z, best.gamma, best.scaled_mse, best.error]
    };
    for huge in [1e300, 1e20, 1e14, 1e9, 1e4] {
        answers(huge)
            .into_iter()
            .zip(answers(f64::INFINITY))
            .for_each(|(own, infinite)| assert_close(own, infinite, 1e-6));
    }
}

#[test]
fn a_table_in_the_wrong_units_contradicts_itself_and_a_right_one_does_not() {
    let contradicts = |seed: u64, sizes: [usize; 2], factor: f64, with_score: bool| {
        let mut rows = rows(seed, sizes, 1.0, 1.5);
        rows.iter_mut().flatten().for_each(|row| row[0] *= factor);
        let table = table(rows, with_score);
        let fit = table.fit(&Nonlinearity::Nce).map(|fit| fit.warnings);
        let prediction = Problem::from_table(table).predict(&Nonlinearity::Nce, 1.0).map(|found| found.warnings);
        [fit, prediction].map(|found| found.is_ok_and(|warnings| mentions(&warnings, "the table ")))
    };
    for with_score in [false, true] {
        for factor in [-1.0, 4.184, 1.0 / 4.184] {
            assert_eq!(contradicts(0, [1000; 2], factor, with_score), [true; 2], "{factor}");
        }
        for sizes in [[40, 40], [50, 2000], [2000, 50], [500, 500]] {
            let alarms = (0..300).filter(|&seed| contradicts(seed, sizes, 1.0, with_score) != [false; 2]).count();
            assert!(alarms < 3, "{sizes:?}: {alarms}");
        }
    }
    let mut moved = rows(0, [1000; 2], 0.0, 1.5);
    moved.iter_mut().flatten().for_each(|row| row[0] += 0.5 * row[1]);
    let found = Problem::from_table(table(moved, true)).predict(&Nonlinearity::Nce, 1.0).unwrap();
    assert!(mentions(&found.warnings, "not at its optimum"));
}

#[test]
fn a_wrong_model_is_told_from_its_own_normaliser() {
    let two_humps: Vec<f64> =
        normals(0, 2000, 0.0, 0.3).iter().enumerate().map(|(i, x)| x + 3.0 * (i % 3 / 2) as f64).collect();
    let fit = column(&two_humps).first("fit --data x.csv --log-density=-x^2/2 --rows independent");
    assert!(fit["warnings"][0].as_str().unwrap().contains("exactly 0.9189"), "{fit}");
    assert_close(number(&fit, "exact_log_z"), LOG_Z, 1e-10);

    // Independent units are a Boltzmann machine, here beyond the 20 units that can be listed.
    let mut rng = Generator::seed_from_u64(0);
    let bits = DMatrix::from_fn(3000, 22, |_, _| f64::from(rng.random_bool(0.4)));
    let fit =
        Problem::new(Boltzmann::new(DMatrix::zeros(22, 22)).unwrap()).fit(&Nonlinearity::Nce, 1.0, &bits).unwrap();
    assert!(!mentions(&fit.warnings, "contradict") && fit.log_z_bias.is_some(), "{:?}", fit.warnings);
}

#[test]
fn more_noise_never_turns_an_answer_into_a_refusal() {
    let exponential =
        Problem::new(Formula::new("l*x", &[("l", -1.0)]).unwrap().support(&[(0.0, f64::INFINITY)]).unwrap());
    for seed in 0..20 {
        assert_eq!(
            exponential.seed(seed).simulate(&Nonlinearity::Nce, 0.01, 1000, Start::Truth).unwrap().warnings,
            [""; 0]
        );
    }
    for n_noise in [500, 5000, 20_000] {
        let fit = |seed: u64| table(rows(seed, [50, n_noise], -2.0, 1.0), false).fit(&Nonlinearity::Nce).unwrap();
        assert_covers(&format!("{n_noise} noise rows"), (0..600).map(|seed| log_z_score(&fit(seed), LOG_Z)));
    }
    let engel = root().join("examples/data/engel.csv");
    for flags in ["--gamma 0.005", "--gamma 0.1 --seed 8"] {
        let model = "--log-density '-log(x)-(log(x)-m)^2/(2*v)' --param m=5,v=1 --support 0:inf";
        let fit = first(&format!("fit --data '{}' {model} {flags}", engel.display()));
        assert!((numbers(&fit, "estimate")[0] - 6.786).abs() < 0.05, "{fit}");
    }
}

#[test]
fn the_optimum_is_reached_from_a_poor_start() {
    let problem = |m: f64, v: f64| Problem::new(Formula::new("-(x-m)^2/(2*v)", &[("m", m), ("v", v)]).unwrap());
    for (mean, deviation) in [(10.0, 1.0), (2000.0, 10.0), (-1e6, 0.1), (0.0, 1e-3)] {
        for seed in 0..10 {
            let points = DMatrix::from_vec(300, 1, normals(seed, 300, mean, deviation));
            let [far, near] = [problem(0.0, 1.0), problem(mean, deviation * deviation)]
                .map(|problem| problem.seed(seed).fit(&Nonlinearity::Nce, 1.0, &points).unwrap());
            assert!((far.estimate[0] - near.estimate[0]).abs() < 0.05 * near.std_error[0], "{mean}, seed {seed}");
        }
    }
    // The only good frequency is one that nothing in the data suggests.
    let lost = column(&normals(0, 300, 0.0, 1.0))
        .first("fit --data x.csv --log-density=-x^2/2-1e6*x^2*(1-exp(-(a-777)^2))^2*(1+exp(-a^2)) --param a=0.5");
    assert_verdict(&lost, "failed", "started at a = 0.5");
}

#[test]
fn one_sample_is_enough_for_importance_sampling() {
    let score = |sizes: [usize; 2], deviation: f64, nonlinearity: Nonlinearity| {
        move |seed: u64| {
            log_z_score(&table(rows(seed, sizes, 0.0, deviation), false).fit(&nonlinearity).unwrap(), LOG_Z)
        }
    };
    assert_covers("is", (0..1000).map(score([0, 500], 1.5, Nonlinearity::Is)));
    assert_covers("invis", (0..1000).map(score([500, 0], 0.7, Nonlinearity::InvIs)));
    // The harmonic mean, with a prior five times as wide as the posterior.
    let refused = |seed: u64| {
        matches!(table(rows(seed, [4000, 0], 0.0, 5.0), false).fit(&Nonlinearity::InvIs), Err(Error::Unreliable(_)))
    };
    assert!((0..100).filter(|&seed| refused(seed)).count() >= 90);
    let noise: String = rows(0, [0, 100], 0.0, 1.5)[1].iter().map(|row| format!("noise,{}\n", row[0])).collect();
    let scratch = Scratch::with("t.csv", format!("source,log_ratio\n{noise}"));
    assert_eq!(scratch.first("fit --table t.csv")["nonlin"], "is");
    scratch.run("mse --table t.csv").assert_refused(&["needs data rows"]);
}

#[test]
fn a_row_without_weight_needs_no_scores() {
    let table = std::fs::read_to_string(root().join("examples/data/table.csv")).unwrap();
    let fit = |row: &str| Scratch::with("t.csv", format!("{table}{row}\n")).run("fit --table t.csv");
    for row in ["noise,-inf,nan,NA", "noise,-1e20,,", "noise,-inf,-inf,1e300"] {
        assert_eq!(fit(row).stdout, fit("noise,-inf,0,0").stdout, "{row}");
    }
    fit("noise,-3,nan,1").assert_refused(&["line 1002", "missing"]);
}

#[test]
fn automatic_noise_leaves_little_of_each_variance() {
    let values = normals(0, 272, 3.5, 1.1);
    let (scratch, line) = (column(&values), "fit --data x.csv --log-density=-(x-m)^2/(2*v) --param m=0,v=1");
    assert!(scratch.run(line).stdout.contains("--n-noise auto"));
    let fit = scratch.first(&format!("{line} --n-noise auto --matrices"));
    assert!(numbers(&fit, "noise_share").iter().all(|&share| share <= 0.05) && fit["advice"].is_null(), "{fit}");
    assert!((numbers(&fit, "estimate")[0] - spread(&values).0).abs() < 0.5 * numbers(&fit, "std_error")[0]);
    assert_close(fit["covariance"][1][1].as_f64().unwrap().sqrt(), numbers(&fit, "std_error")[1], 1e-12);
    assert_eq!(scratch.first(&format!("{line} --n-noise 1000"))["n_noise"], 1000);
    assert_eq!(scratch.run(&format!("{line} --plot p.svg")).code, Some(0));
    assert!(scratch.read("p.svg").contains("fitted by NCE"));
    run("fit --table bridge.csv --n-noise auto").assert_refused(&["--n-noise"]);
}

#[test]
fn messages_name_what_to_change() {
    let mut wide = rows(0, [200; 2], 0.0, 1.5);
    wide.iter_mut()
        .flatten()
        .for_each(|row| row.extend((1..100).map(|k| row[1] + f64::from(k) * row[1] * row[1]).collect::<Vec<_>>()));
    let singular =
        Table::new((0..100).map(|k| format!("s{k}")).collect(), &wide[0], &wide[1]).unwrap().fit(&Nonlinearity::Nce);
    let message = singular.unwrap_err().to_string();
    assert!(message.len() < 400 && message.contains("rank is 2 of 100; fix or drop 's2', 's3'"), "{message}");

    let bits: String =
        (0..300).map(|row| format!("{},{},{}\n", row % 2, row / 2 % 2, row % 2 * (row / 4 % 2))).collect();
    let scratch = Scratch::with("x.csv", format!("tea,milk,sugar\n{bits}"));
    assert_verdict(
        &scratch.first("fit --data x.csv --model boltzmann"),
        "unreliable",
        "unit 1 ('tea') off with unit 3 ('sugar') on",
    );
    assert!(scratch.run("fit --data x.csv").stderr.contains("--model boltzmann"));
    let infinite = first("fit --alpha 0.4 --dim 2 --n-data 2000");
    assert_verdict(&infinite, "unreliable", "infinite variance");
    assert!(!infinite["message"].as_str().unwrap().split([' ', ',']).any(|word| word == "nce"), "{infinite}");
}

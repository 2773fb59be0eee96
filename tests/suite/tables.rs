//! Tables, and the inputs that mislead other tools.

use crate::support::{Scratch, assert_close, assert_verdict, first, normals, number, numbers, run, spread};
use asym::{Formula, Nonlinearity, Problem, Table};

/// Standard normal data against Gaussian noise, as rows of log-ratio, x and x².
struct Samples {
    data: Vec<[f64; 3]>,
    noise: Vec<[f64; 3]>,
}

impl Samples {
    fn new(seeds: [u64; 2], sizes: [usize; 2], mean: f64, deviation: f64) -> Self {
        let row = |x: f64| [0.5 * (((x - mean) / deviation).powi(2) - x * x) + deviation.ln(), x, x * x];
        let rows = |values: Vec<f64>| values.into_iter().map(row).collect();
        Self {
            data: rows(normals(seeds[0], sizes[0], 0.0, 1.0)),
            noise: rows(normals(seeds[1], sizes[1], mean, deviation)),
        }
    }

    fn against(mean: f64, deviation: f64) -> Self {
        Self::new([1, 2], [4000; 2], mean, deviation)
    }

    fn table(&self) -> Table {
        Table::new(vec!["x".into(), "square".into()], &self.data, &self.noise).unwrap()
    }

    /// As `t.csv`, with the cells that `cells` makes of each row.
    fn save_as(&self, names: &str, cells: impl Fn([f64; 3]) -> Vec<f64>) -> Scratch {
        let line = |source: &str, row: &[f64; 3]| {
            format!("{source}{}\n", cells(*row).iter().map(|cell| format!(",{cell}")).collect::<String>())
        };
        let rows: String = self
            .data
            .iter()
            .map(|row| line("data", row))
            .chain(self.noise.iter().map(|row| line("noise", row)))
            .collect();
        Scratch::with("t.csv", format!("source,log_ratio{names}\n{rows}"))
    }

    fn save(&self) -> Scratch {
        self.save_as(",x,square", Vec::from)
    }
}

#[test]
fn predictions_from_tables_are_unbiased_with_calibrated_errors() {
    let formula = Formula::new("a*x + b*x^2", &[("a", 0.0), ("b", -0.5)]).unwrap();
    for (sizes, normalized) in [([3000, 6000], false), ([3000, 3000], true), ([20_000, 0], false)] {
        let exact =
            Problem::new(formula.clone()).noise("gaussian:mean=0.5,sd=1.3".parse().unwrap()).normalized(normalized);
        let exact = exact.predict(&Nonlinearity::Nce, 0.5).unwrap().trace;
        let score = |seed: u64| {
            let table = Samples::new([seed, seed + 1000], sizes, 0.5, 1.3).table();
            let found = Problem::from_table(table).normalized(normalized).predict(&Nonlinearity::Nce, 0.5).unwrap();
            (found.trace - exact) / found.error
        };
        let (mean, deviation) = spread(&(0..200).map(score).collect::<Vec<_>>());
        assert!(mean.abs() < 0.35 && (0.8..1.2).contains(&deviation), "{sizes:?}: {mean} ± {deviation}");
    }
}

/// The expected values are from `bar` of pymbar 4.
#[test]
fn bridge_sampling_agrees_with_bennetts_acceptance_ratio() {
    let fit = first("fit --table bridge.csv");
    assert_close(number(&fit, "log_z"), 0.932_050_397_509_353_5, 1e-10);
    assert_close(number(&fit, "c_std_error"), 0.047_337_098_772_237_275, 0.02);
}

#[test]
fn a_variance_that_is_exactly_zero_is_an_answer() {
    let entry = first("mse --table bridge.csv --nonlin is --noise optimal");
    assert!(number(&entry, "trace") < 1e-12 && number(&entry, "error") < 1e-9, "{entry}");
}

#[test]
fn samples_that_do_not_overlap_give_no_answer() {
    let far = Samples::against(20.0, 1.0);
    for scratch in [far.save(), far.save_as("", |row| vec![row[0]])] {
        for command in ["mse", "gamma-opt", "fit"] {
            assert_verdict(
                &scratch.first(&format!("{command} --table t.csv --nonlin nce")),
                "unreliable",
                "no overlap",
            );
        }
        assert!(scratch.first("fit --table t.csv --nonlin is")["estimate"].is_null());
    }
}

#[test]
fn heavy_tails_are_reported_with_their_index_and_light_ones_pass() {
    for command in ["mse", "fit"] {
        let line = format!("{command} --table t.csv --nonlin is");
        for seed in 0..5 {
            let entry = |deviation: f64| Samples::new([seed, seed + 10], [4000; 2], 0.0, deviation).save().first(&line);
            assert_verdict(&entry(0.5), "unreliable", "tail index");
            let light = entry(2.0);
            assert!(light["message"].is_null() && light["warnings"].as_array().unwrap().is_empty(), "{light}");
        }
    }
}

#[test]
fn small_light_tailed_tables_raise_no_false_alarm() {
    for (rows, seed) in [40, 150, 1000].into_iter().flat_map(|rows| (0..100).map(move |seed| (rows, seed))) {
        let table = Samples::new([seed, seed + 100], [rows; 2], 0.3, 1.5).table();
        assert!(table.fit(&Nonlinearity::Nce).is_ok(), "{rows} rows, seed {seed}");
    }
}

#[test]
fn a_shift_of_every_log_ratio_moves_only_c() {
    let samples = Samples::against(0.5, 2.0);
    let (plain, shifted) = (samples.save(), samples.save_as(",x,square", |row| vec![row[0] + 3000.0, row[1], row[2]]));
    for nonlin in ["nce", "is"] {
        let [before, after] =
            [&plain, &shifted].map(|scratch| scratch.first(&format!("fit --table t.csv --nonlin {nonlin}")));
        for (key, shifts) in [("estimate", [0.0, 0.0, -3000.0]), ("std_error", [0.0; 3]), ("noise_share", [0.0; 3])] {
            for ((before, after), shift) in numbers(&before, key).iter().zip(numbers(&after, key)).zip(shifts) {
                assert!((after - before - shift).abs() < 1e-7, "{key}");
            }
        }
        let [before, after] = [&plain, &shifted]
            .map(|scratch| number(&scratch.first(&format!("mse --table t.csv --nonlin {nonlin}")), "trace"));
        assert_close(after, before, 1e-9);
    }
}

#[test]
fn more_noise_rows_do_not_shift_c() {
    for nonlinearity in [Nonlinearity::Nce, Nonlinearity::Nc, Nonlinearity::Is] {
        let fit = Samples::new([1, 2], [2000, 20_000], 0.0, 2.0).table().fit(&nonlinearity).unwrap();
        assert!(fit.log_z.abs() < 4.0 * fit.c_std_error.unwrap() && fit.c_std_error.unwrap() < 0.05);
    }
}

#[test]
fn dependent_or_constant_columns_are_named() {
    let samples = Samples::against(0.0, 2.0);
    let multiple =
        samples.save_as(",x,square,twice", |row| vec![row[0], row[1], row[2], f64::from((2.1 * row[1]) as f32)]);
    let constant = samples.save_as(",x,flat", |row| vec![row[0], row[1], 0.1]);
    for command in ["mse --nonlin nce", "mse --nonlin invis", "fit", "fit-g2", "noise-opt"] {
        assert_verdict(&multiple.first(&format!("{command} --table t.csv")), "singular", "of 'x', 'twice' are");
        assert_verdict(&constant.first(&format!("{command} --table t.csv")), "singular", "of 'flat' is constant");
    }
}

#[test]
fn three_rows_are_refused() {
    let scratch = Samples::new([1, 2], [2, 1], 0.0, 2.0).save();
    for command in ["mse", "fit"] {
        scratch.run(&format!("{command} --table t.csv")).assert_refused(&["too few data rows"]);
    }
}

#[test]
fn the_noise_share_is_the_spread_over_fresh_noise() {
    let fits: Vec<_> = (0..400)
        .map(|seed| Samples::new([1, seed + 2], [2000; 2], 0.0, 2.0).table().fit(&Nonlinearity::Nce).unwrap())
        .collect();
    for k in 0..3 {
        let seen = spread(&fits.iter().map(|fit| fit.estimate[k]).collect::<Vec<_>>()).1;
        assert_close(seen, fits[0].std_error[k] * fits[0].noise_share[k].sqrt(), 0.15);
    }
}

#[test]
fn noise_outside_the_models_support_is_valid() {
    // A half-normal model, whose Z is 1/2 on the scale of the whole one.
    let mut samples = Samples::against(0.0, 2.0);
    samples.data.iter_mut().for_each(|row| row[1] = row[1].abs());
    samples.noise.iter_mut().filter(|row| row[1] < 0.0).for_each(|row| row[0] = f64::NEG_INFINITY);
    let scratch = samples.save_as(",square", |row| vec![row[0], row[2]]);
    for nonlin in ["nce", "is", "power:-0.5"] {
        let fit = scratch.first(&format!("fit --table t.csv --nonlin {nonlin}"));
        assert!((number(&fit, "log_z") - 0.5_f64.ln()).abs() < 4.0 * number(&fit, "c_std_error"), "{fit}");
    }
    let exact =
        first("mse --log-density=b*x^2 --param b=-0.5 --support 0:inf --noise gaussian:mean=0,sd=2 --nonlin nce");
    let found = scratch.first("mse --table t.csv --nonlin nce");
    assert!((number(&found, "trace") - number(&exact, "trace")).abs() < 4.0 * number(&found, "error"));
    samples.data[4][0] = f64::NEG_INFINITY;
    samples.save().run("fit --table t.csv").assert_refused(&["line 6, column 2", "impossible"]);
}

#[test]
fn data_rows_alone_must_be_normalised() {
    let samples = Samples::new([1, 2], [4000, 0], 0.0, 1.2);
    assert_verdict(
        &samples.save_as(",x", |row| vec![row[0] - 1.0, row[1]]).first("mse --table t.csv --nonlin nce"),
        "unreliable",
        "not normalised",
    );
    samples.save().run("fit --table t.csv").assert_refused(&["needs noise rows"]);
}

#[test]
fn numpy_files_give_the_same_fit_as_text() {
    let expected = first("fit --table numpy/table.csv");
    assert_eq!(expected["status"], "converged");
    for file in ["f8_c.npz", "f4_fortran.npz", "plain.npy", "records.npy"] {
        assert_eq!(first(&format!("fit --table numpy/{file}")), expected, "{file}");
    }
}

#[test]
fn what_a_table_cannot_do_is_refused_with_what_it_can() {
    run("verify --table bridge.csv").assert_refused(&["no density", "--log-density"]);
    run("noise-opt --table numpy/table.csv --family gaussian").assert_refused(&["no density"]);
    run("mse --table bridge.csv --noise uniform").assert_refused(&["fixes its noise"]);
    run("mse --table bridge.csv --method quad").assert_refused(&["quadrature does not apply"]);
    run("fit --table bridge.csv --gamma 3").assert_refused(&["rows make it 0.6"]);
}

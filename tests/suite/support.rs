//! Runs the binary as a user does, and compares numbers.

use asym::{Generator, Ica, Mixing, Problem};
use proptest::test_runner::{Config, RngSeed};
use rand::{RngExt, SeedableRng};
use serde_json::Value;
use std::path::{Path, PathBuf};
use std::time::Duration;
use tempfile::TempDir;

pub struct Run {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

pub fn data() -> PathBuf {
    root().join("tests/data")
}

pub fn example(name: &str) -> String {
    root().join("examples/data").join(name).display().to_string()
}

pub fn binary() -> &'static Path {
    Path::new(env!("CARGO_BIN_EXE_asym"))
}

/// Runs `asym` with a shell-quoted command line in `folder`. A hang ends with no exit code.
pub fn run_in(folder: &Path, line: &str) -> Run {
    let mut command = assert_cmd::Command::new(binary());
    let output = command
        .args(shlex::split(line).unwrap())
        .current_dir(folder)
        .timeout(Duration::from_secs(300))
        .output()
        .unwrap();
    Run {
        code: output.status.code(),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}

pub fn run(line: &str) -> Run {
    run_in(&data(), line)
}

impl Run {
    #[track_caller]
    pub fn results(&self) -> Vec<Value> {
        let document: Value =
            serde_json::from_str(&self.stdout).unwrap_or_else(|_| panic!("no JSON; stderr: {}", self.stderr));
        document["results"].as_array().unwrap().clone()
    }

    #[track_caller]
    pub fn assert_refused(&self, phrases: &[&str]) {
        assert_eq!((self.code, self.stdout.as_str()), (Some(2), ""), "expected {phrases:?}, got: {}", self.stderr);
        assert!(phrases.iter().all(|phrase| self.stderr.contains(phrase)), "expected {phrases:?} in: {}", self.stderr);
    }
}

#[track_caller]
pub fn results(line: &str) -> Vec<Value> {
    run(&format!("{line} --format json")).results()
}

#[track_caller]
pub fn first(line: &str) -> Value {
    results(line).remove(0)
}

#[track_caller]
pub fn number(entry: &Value, key: &str) -> f64 {
    entry[key].as_f64().unwrap_or_else(|| panic!("no {key} in {entry}"))
}

#[track_caller]
pub fn numbers(entry: &Value, key: &str) -> Vec<f64> {
    serde_json::from_value(entry[key].clone()).unwrap_or_else(|_| panic!("no {key} in {entry}"))
}

#[track_caller]
pub fn assert_close(actual: f64, expected: f64, relative: f64) {
    assert!((actual - expected).abs() <= relative * expected.abs(), "{actual} is not {expected} to {relative:e}");
}

#[track_caller]
pub fn assert_all_close(actual: &[f64], expected: &[f64], relative: f64) {
    assert_eq!(actual.len(), expected.len(), "{actual:?}");
    actual.iter().zip(expected).for_each(|(actual, expected)| assert_close(*actual, *expected, relative));
}

pub fn warns(entry: &Value, phrase: &str) -> bool {
    entry["warnings"].to_string().contains(phrase)
}

#[track_caller]
pub fn assert_verdict(entry: &Value, status: &str, phrase: &str) {
    assert_eq!(entry["status"], status, "{entry}");
    assert!(entry["message"].as_str().unwrap().contains(phrase), "{entry}");
    assert!(entry["trace"].is_null() && entry["estimate"].is_null(), "{entry}");
}

/// Asserts that each warning has one of these phrases. Unlike a search for one alarm, no new wording can disarm this.
#[track_caller]
pub fn assert_only(warnings: &[String], allowed: &[&str]) {
    assert!(warnings.iter().all(|warning| allowed.iter().any(|phrase| warning.contains(phrase))), "{warnings:?}");
}

/// A folder that is removed with the value.
pub struct Scratch(TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn with(name: &str, content: impl AsRef<[u8]>) -> Self {
        let scratch = Self::new();
        std::fs::write(scratch.path().join(name), content).unwrap();
        scratch
    }

    pub fn write(&self, name: &str, text: &str) {
        std::fs::write(self.path().join(name), text).unwrap();
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn run(&self, line: &str) -> Run {
        run_in(self.path(), line)
    }

    #[track_caller]
    pub fn first(&self, line: &str) -> Value {
        self.run(&format!("{line} --format json")).results().remove(0)
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path().join(name)).unwrap()
    }
}

pub fn ica(alpha: f64, dim: usize) -> Problem {
    Problem::new(Ica::new(alpha, Mixing::identity(dim).unwrap()).unwrap())
}

pub fn normals(seed: u64, count: usize, mean: f64, deviation: f64) -> Vec<f64> {
    let mut rng = Generator::seed_from_u64(seed);
    (0..count).map(|_| mean + deviation * rng.sample::<f64, _>(rand_distr::StandardNormal)).collect()
}

/// A stationary autoregression with standard normal margins.
pub fn autoregression(seed: u64, count: usize, rho: f64) -> Vec<f64> {
    let mut values = normals(seed, count, 0.0, 1.0);
    (1..count).for_each(|i| values[i] = rho * values[i - 1] + (1.0 - rho * rho).sqrt() * values[i]);
    values
}

/// The log-ratio of exp(−x²/2), whose log Z is [`LOG_Z`], to a Gaussian noise.
pub fn log_ratio(x: f64, mean: f64, deviation: f64) -> f64 {
    0.5 * (((x - mean) / deviation).powi(2) - x * x) + deviation.ln() + LOG_Z
}

pub const LOG_Z: f64 = 0.918_938_533_204_672_7;

/// Asserts that 92 to 97.5% of these errors, in standard errors, lie within the 95% interval.
#[track_caller]
pub fn assert_covers(name: &str, scores: impl Iterator<Item = f64>) {
    let scores: Vec<f64> = scores.collect();
    let share = scores.iter().filter(|score| score.abs() < 1.96).count() as f64 / scores.len() as f64;
    println!("{name}: {share:.3} of {}", scores.len());
    assert!((0.92..=0.975).contains(&share), "{name}: {share}");
}

/// The error of a fit's log Z in its standard errors.
pub fn log_z_score(fit: &asym::Fit, truth: f64) -> f64 {
    (fit.log_z - truth) / fit.c_std_error.unwrap()
}

/// The mean and the standard deviation.
pub fn spread(values: &[f64]) -> (f64, f64) {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    (mean, (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (values.len() - 1) as f64).sqrt())
}

/// Property-test settings that give the same cases on every run.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(0), failure_persistence: None, max_shrink_iters: 50, ..Config::default() }
}

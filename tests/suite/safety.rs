//! An output never damages another file, and work too large for memory is refused before it starts.
#![cfg(unix)]

use crate::support::{Run, Scratch, binary, data};
use std::fs::{Permissions, set_permissions};
use std::os::unix::fs::{PermissionsExt, symlink};

const GRID: &str = "noise-opt --model gauss-mean --grid";

fn shell(scratch: &Scratch, script: &str) -> Run {
    let output = std::process::Command::new("sh")
        .args(["-c", script])
        .arg(binary())
        .current_dir(scratch.path())
        .output()
        .unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Run { code: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
}

#[test]
fn a_replaced_file_keeps_its_mode_and_a_link_is_followed() {
    let scratch = Scratch::with("own.csv", "old");
    let path = |name: &str| scratch.path().join(name);
    set_permissions(path("own.csv"), Permissions::from_mode(0o600)).unwrap();
    symlink("later.csv", path("link.csv")).unwrap();
    for name in ["own.csv", "link.csv"] {
        assert_eq!(scratch.run(&format!("{GRID} {name}")).code, Some(0));
    }
    assert_eq!(path("own.csv").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert!(path("link.csv").is_symlink() && scratch.read("later.csv").starts_with("x,"));
    assert_eq!(scratch.read("own.csv"), scratch.read("later.csv"));
}

#[test]
fn an_output_that_would_destroy_something_is_refused() {
    let weights = std::fs::read_to_string(data().join("weights.csv")).unwrap();
    let scratch = Scratch::with("w.csv", &weights);
    scratch.run("noise-opt --model boltzmann --weights w.csv --grid ./w.csv").assert_refused(&["also an input"]);
    scratch.run(&format!("{GRID} a.svg --plot ./a.svg")).assert_refused(&["two outputs"]);
    shell(&scratch, &format!("\"$0\" {GRID} /dev/stdout >> w.csv")).assert_refused(&["redirected"]);
    set_permissions(scratch.path().join("w.csv"), Permissions::from_mode(0o444)).unwrap();
    scratch.run(&format!("{GRID} w.csv")).assert_refused(&["read-only"]);
    assert_eq!((scratch.read("w.csv"), scratch.path().read_dir().unwrap().count()), (weights, 1));
}

#[test]
#[cfg(target_os = "linux")]
fn a_sample_too_large_for_memory_is_refused_with_its_size() {
    let run = shell(&Scratch::new(), "ulimit -v 4000000; \"$0\" fit --n-data 5e7 --threads 1");
    run.assert_refused(&["GB of memory", "--n-data"]);
}

#[test]
#[cfg(target_os = "linux")]
fn many_levels_and_groups_are_refused_under_any_cap_on_memory() {
    let rows = (0..50_000).map(|row| format!("{},{},{}\n", row % 3 / 2, row % 800, row / 2));
    let scratch = Scratch::with("t.csv", "used,level,animal\n".to_owned() + &rows.collect::<String>());
    for megabytes in [700, 800, 900, 1000, 1200] {
        let line = "fit --table t.csv --source used --categories level --groups animal --threads 2";
        shell(&scratch, &format!("ulimit -v {megabytes}000; \"$0\" {line}")).assert_refused(&["GB of memory"]);
    }
}

#[test]
fn a_sweep_refuses_a_parameter_named_like_the_ratio() {
    let line = "sweep --log-density '-gamma*x^2' --param gamma=1 --vary gamma=1:2:3";
    Scratch::new().run(line).assert_refused(&["gamma is both"]);
}

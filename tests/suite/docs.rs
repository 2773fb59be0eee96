//! Runs every `$ ` command in the README, the docs and the help, and compares the output shown.
#![cfg(unix)]

use crate::support::{Scratch, binary, root, run};
use std::process::Command;

/// Each command of a page's console blocks, with the lines under it.
fn transcript(page: &str) -> Vec<(&str, String)> {
    let blocks = page.split("```console\n").skip(1).filter_map(|rest| rest.split("```").next());
    let mut steps: Vec<(&str, String)> = Vec::new();
    for line in blocks.flat_map(str::lines) {
        match line.strip_prefix("$ ") {
            Some(command) => steps.push((command, String::new())),
            None => steps.last_mut().unwrap().1 += &format!("{line}\n"),
        }
    }
    steps
}

#[test]
fn the_pages_show_what_the_commands_print() {
    let pages =
        root().join("docs").read_dir().unwrap().map(|entry| entry.unwrap().path()).chain([root().join("README.md")]);
    let path = format!("{}:{}", binary().parent().unwrap().display(), std::env::var("PATH").unwrap());
    let mut compared = 0;
    for page in pages {
        let scratch = Scratch::new();
        std::os::unix::fs::symlink(root().join("examples"), scratch.path().join("examples")).unwrap();
        for (command, shown) in transcript(&std::fs::read_to_string(&page).unwrap()) {
            let output = Command::new("sh")
                .args(["-c", command])
                .env("PATH", &path)
                .current_dir(scratch.path())
                .output()
                .unwrap();
            assert!(output.status.success(), "{command}: {}", String::from_utf8_lossy(&output.stderr));
            if !shown.is_empty() {
                assert_eq!(String::from_utf8_lossy(&output.stdout), shown, "{}: {command}", page.display());
                compared += 1;
            }
        }
    }
    assert!(compared >= 10);
}

#[test]
fn every_help_has_an_example_that_runs() {
    for command in ["", "mse", "gamma-opt", "fit-g2", "noise-opt", "fit", "verify", "sweep", "figures", "completions"] {
        let help = run(&format!("{command} --help")).stdout;
        let examples: Vec<&str> = help.lines().filter_map(|line| line.strip_prefix("  asym ")).collect();
        assert!(!examples.is_empty(), "{command}");
        for example in examples {
            assert_eq!(Scratch::new().run(example).code, Some(0), "{example}");
        }
    }
}

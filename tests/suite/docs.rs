//! Runs every `$ ` command in the README, the docs and the help, and compares the output shown, warnings included.
#![cfg(unix)]

use crate::support::{Scratch, binary, root, run};
use std::path::PathBuf;
use std::process::Command;

fn pages() -> impl Iterator<Item = PathBuf> {
    root().join("docs").read_dir().unwrap().map(|entry| entry.unwrap().path()).chain([root().join("README.md")])
}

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

/// The same words, and numbers that differ at most in the last digit, as another platform's logarithm may
/// make them. Fits with kinks magnify such a difference, so `noisy` output may differ by 3%.
fn reads_alike(printed: &str, shown: &str, noisy: bool) -> bool {
    let alike = |(a, b): (&str, &str)| match [a, b].map(|word| word.trim_end_matches('%').parse::<f64>()) {
        [Ok(x), Ok(y)] if b.contains('.') => {
            let last_digit = 0.1_f64.powi(b.rsplit('.').next().map_or(0, str::len) as i32);
            (x - y).abs() <= 1.5 * last_digit + if noisy { 0.03 * y.abs() } else { 0.0 }
        }
        _ => a == b,
    };
    printed.split_whitespace().count() == shown.split_whitespace().count()
        && printed.split_whitespace().zip(shown.split_whitespace()).all(alike)
}

fn beside_examples() -> Scratch {
    let scratch = Scratch::new();
    std::os::unix::fs::symlink(root().join("examples"), scratch.path().join("examples")).unwrap();
    std::fs::create_dir(scratch.path().join("figures")).unwrap();
    scratch
}

#[test]
fn the_pages_show_what_the_commands_print() {
    let path = format!("{}:{}", binary().parent().unwrap().display(), std::env::var("PATH").unwrap());
    let mut compared = 0;
    for page in pages() {
        let scratch = beside_examples();
        for (command, shown) in transcript(&std::fs::read_to_string(&page).unwrap()) {
            let output = Command::new("sh")
                .args(["-c", &format!("exec 2>&1; {command}")])
                .env("PATH", &path)
                .current_dir(scratch.path())
                .output()
                .unwrap();
            let printed = String::from_utf8_lossy(&output.stdout);
            let is_alike = reads_alike(&printed, &shown, command.contains("verify"));
            assert!(output.status.success() && is_alike, "{}: {command}\n{printed}", page.display());
            compared += usize::from(!shown.is_empty());
        }
    }
    assert!(compared >= 10);
}

#[test]
fn every_page_opens_with_its_question_and_its_links_lead_somewhere() {
    let read = |page: &PathBuf| std::fs::read_to_string(page).unwrap();
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches(['#', ' ']).to_lowercase().replace(' ', "-");
        words.replace(|c: char| !c.is_alphanumeric() && c != '-', "")
    };
    let readme = read(&root().join("README.md"));
    for page in pages() {
        let (text, name) = (read(&page), page.file_name().unwrap().to_string_lossy());
        let is_listed = text.lines().next().unwrap().ends_with('?') && readme.contains(&format!("(docs/{name})"));
        assert!(is_listed || name == "README.md", "{name}");
        for link in text.split("](").skip(1).filter_map(|rest| rest.split(')').next()) {
            let (file, place) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let has_place = || read(&target).lines().any(|line| line.starts_with('#') && anchor(line) == place);
            assert!(target.exists() && (place.is_empty() || has_place()), "{name}: {link}");
        }
    }
}

#[test]
fn every_help_has_an_example_that_runs() {
    for command in [
        "",
        "mse",
        "compare",
        "gamma-opt",
        "fit-g2",
        "noise-opt",
        "fit",
        "verify",
        "sweep",
        "ladder",
        "mbar",
        "sample",
        "evaluate",
        "select",
        "figures",
        "completions",
    ] {
        let help = run(&format!("{command} --help")).stdout;
        let examples: Vec<&str> = help.lines().filter_map(|line| line.strip_prefix("  asym ")).collect();
        assert!(!examples.is_empty(), "{command}");
        for example in examples {
            assert_eq!(beside_examples().run(example).code, Some(0), "{example}");
        }
    }
}

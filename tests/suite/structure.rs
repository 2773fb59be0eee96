//! The order of the modules, and what each part may know.

use crate::support::root;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

/// Each module may use only those before it.
const ORDER: &[&str] = &[
    "format",
    "message",
    "error",
    "limits",
    "rules",
    "memory",
    "interrupt",
    "numeric",
    "expression",
    "density",
    "sample",
    "tempering",
    "table",
    "nonlinearity",
    "noise",
    "space",
    "input",
    "model",
    "estimator",
    "population",
    "integrate",
    "theory",
    "fit",
    "ladder",
    "problem",
    "inference",
    "report",
    "options",
    "cli",
    "internals",
];

fn files(path: &Path) -> Vec<PathBuf> {
    match path.read_dir() {
        Ok(entries) => entries.flat_map(|entry| files(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.into()],
    }
}

/// Each library file's path under `src`, and its code without comments.
fn library() -> Vec<(String, String)> {
    let source = root().join("src");
    let read = |path: PathBuf| {
        let text = std::fs::read_to_string(&path).unwrap();
        let code: Vec<&str> = text.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
        (path.strip_prefix(&source).unwrap().to_string_lossy().replace('\\', "/"), code.join("\n"))
    };
    files(&source).into_iter().map(read).filter(|(path, _)| path != "main.rs" && path != "lib.rs").collect()
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric() && c != '_')
}

#[test]
fn imports_run_one_way() {
    let floor = |text: &str| ORDER.iter().position(|module| words(text).next() == Some(module));
    for (path, code) in library() {
        let own = floor(&path).unwrap_or_else(|| panic!("{path} has no place in the order"));
        // A re-export at the crate's root would hide the floor, so it fails too.
        for target in code.split("crate::").skip(1) {
            assert!(floor(target).is_some_and(|used| used <= own), "{path} uses {}", target.lines().next().unwrap());
        }
        assert!(!code.contains("super::super") && (path.starts_with("cli/") || !code.contains("clap")), "{path}");
    }
}

#[test]
fn only_a_model_knows_its_kind() {
    for (path, code) in library() {
        assert!(!code.contains("downcast"), "{path}");
        let may_name = path.starts_with("model/") || path == "report/command/figures.rs";
        assert!(may_name || !words(&code).any(|word| ["Ica", "Boltzmann", "Formula"].contains(&word)), "{path}");
    }
}

#[test]
fn only_a_front_end_spells_a_flag() {
    for (path, code) in library() {
        let spells = code.split("--").skip(1).any(|rest| rest.starts_with(char::is_lowercase));
        assert!(!spells || ["message.rs", "options/commands.rs", "cli/mod.rs"].contains(&path.as_str()), "{path}");
    }
}

#[test]
fn every_test_that_a_rule_names_exists() {
    let read = |path: &Path| std::fs::read_to_string(path).unwrap();
    let (rules, tests) = (read(&root().join("src/rules.rs")), files(&root().join("tests/suite")));
    // The packaged crate has no Python tests, which some rules name.
    let Ok(scripts) = std::fs::read_dir(root().join("python/tests")) else { return };
    let scripts = scripts.map(|entry| entry.unwrap().path());
    let scripts = scripts.filter(|path| path.extension().is_some_and(|extension| extension == "py"));
    let tests: String = tests.into_iter().chain(scripts).map(|path| read(&path).replace("def test_", "fn ")).collect();
    let named: Vec<&str> = rules.split('`').skip(1).step_by(2).filter(|name| name.contains('_')).collect();
    assert!(named.len() > 20);
    named.iter().for_each(|name| assert!(tests.contains(&format!("fn {name}(")), "{name}"));
}

#[test]
fn a_remedy_is_a_value_and_no_part_of_its_cause() {
    let verbs =
        ["give", "use", "take", "add", "try", "check", "fill", "remove", "leave", "write", "save", "name", "drop"];
    for (path, code) in library() {
        for call in
            ["refuse!(", "distrust!(", "rule_out!(", "message!("].iter().flat_map(|name| code.split(name).skip(1))
        {
            let cause = call.split('"').nth(1).unwrap_or_default();
            assert!(!verbs.iter().any(|verb| cause.contains(&format!("; {verb} "))), "{path}: {cause}");
        }
    }
}

/// A module may use its parent and its children, but two siblings may not use each other, even by way of others.
#[test]
fn no_siblings_import_in_a_circle() {
    let module = |path: &str| path.trim_end_matches(".rs").trim_end_matches("/mod").to_string();
    let modules: BTreeSet<String> = library().iter().map(|(path, _)| module(path)).collect();
    let mut uses = BTreeSet::new();
    for (path, code) in library() {
        let own = module(&path);
        let parent = own.rsplit_once('/').map_or("", |pair| pair.0);
        let statements = code.split("use ").skip(1).filter_map(|rest| rest.split(';').next());
        for statement in statements {
            let root = statement.split_once("::").and_then(|(root, rest)| match root {
                "crate" => Some((String::new(), rest)),
                "super" => Some((format!("{parent}/"), rest)),
                _ => None,
            });
            let Some((root, rest)) = root else { continue };
            let (stem, names) = rest.split_once('{').unwrap_or(("", rest));
            for used in names
                .split(',')
                .map(|name| format!("{root}{stem}{}", name.trim_matches([' ', '\n', '}'])).replace("::", "/"))
            {
                let (ours, theirs) = (Vec::from_iter(own.split('/')), Vec::from_iter(used.split('/')));
                let depth = ours.iter().zip(&theirs).take_while(|(a, b)| a == b).count() + 1;
                let pair = ours.get(..depth).zip(theirs.get(..depth)).map(|(a, b)| (a.join("/"), b.join("/")));
                uses.extend(pair.filter(|pair| modules.contains(&pair.1)));
            }
        }
    }
    assert!(uses.len() > 300);
    // Peels off what uses nothing, or is used by nothing, until only circles are left.
    for _ in 0..modules.len() {
        let (users, used): (BTreeSet<String>, BTreeSet<String>) = uses.iter().cloned().unzip();
        uses.retain(|(from, to)| users.contains(to) && used.contains(from));
    }
    assert!(uses.is_empty(), "{uses:#?}");
}

//! Each flag, added to each kind of question, changes the answer, is refused, or is warned of.

use crate::support::{Run, run};
use asym::options::Command;
use rayon::prelude::*;

const WELL: &str = "--log-density a*x^2-b*x^4 --param a=2,b=1";
const OBSERVED: &str = "--data herd.csv --columns x --log-density a*x+b*x^2 --param a=0,b=-0.5";
const COUNTS: &str = "--log-density (a+b*u)*y-lgamma(y+1) --param a=1,b=0.3 --integer --support 0:inf";
const TABLE: &str = "--table ../../examples/data/table.csv";
const MARKED: &str = "--table herd.csv --source used --columns x,z";

/// A value that differs from the default. `None` for flags that hold whatever the question is, or only write a file.
fn value(flag: &str) -> Option<&'static str> {
    Some(match flag {
        "seed" | "threads" | "format" | "plot" | "grid" | "shard" | "save" | "likelihood" => return None,
        // These files have no empty cell.
        "missing" => return None,
        "normalized" | "matrices" | "integer" | "with-gamma" => "",
        "alpha" | "dim" | "degree" | "states" | "replicates" | "theta" | "ridge" | "q-max" | "data-cost" => "3",
        "gamma" | "target-mse" => "0.5",
        "n-data" | "n-noise" | "n-total" | "draws" | "budget" => "2000",
        "model" => "gauss-mean",
        "mixing" => "random",
        "weights" => "weights.csv",
        "log-density" => "-x^2",
        "param" => "k=1",
        "support" => "-4.5:4.5",
        "table" | "data" => "bridge.csv",
        "columns" => "1",
        "rows" => "chains",
        "source" => "used",
        "offset" => "shift",
        "categories" | "groups" => "animal",
        "sets" => "step",
        "row-weights" => "w",
        "nonlin" => "invis",
        "estimator" => "ranking",
        "noise" => "gaussian:scale=1.3",
        "loss" => "kl",
        "method" => "mc",
        "family" => "gaussian",
        "start" => "cold",
        "vary" => "noise.scale=1,2",
        "temperatures" => "0,0.5,1",
        "average" => "x",
        "profile" => "x:0:2:3",
        "at" | "reference" => "b",
        "discard" => "3",
        "level" => "0.8",
        "derive" => "twice=2*c",
        "test" => "c=0",
        "fitted" => "fit-v1.json",
        "given" | "terms" => "z",
        "linear" => "'eta: z'",
        "design" => "design.csv",
        "log-noise" => "shift",
        _ => panic!("give --{flag} a value here"),
    })
}

fn questions() -> Vec<String> {
    let mut lines = vec![
        "mse --model gauss-var".into(),
        format!("mse {TABLE} --nonlin nce"),
        format!("mse {OBSERVED} --nonlin nce"),
        format!("compare {WELL} --estimator ml"),
        format!("compare {WELL} --estimator score-matching"),
        "gamma-opt --model gauss-var".into(),
        "fit-g2 --dim 1".into(),
        "noise-opt --model gauss-var".into(),
        "sweep --nonlin nc --vary gamma=1,2".into(),
        "sweep --nonlin nc --vary alpha=1,1.5 --vary dim=2,3".into(),
        "sweep --model gauss-var --vary theta=1,2".into(),
        "ladder --model gauss-var --noise gaussian:mean=0,sd=2".into(),
        "mbar --table windows.csv --columns a,b,c,d".into(),
        "fit --table bridge.csv --columns ''".into(),
        "fit --data herd.csv --columns x --model gauss-var".into(),
        format!("fit {MARKED}"),
        format!("fit {MARKED} --sets step --groups animal"),
        format!("fit {OBSERVED} --groups animal"),
    ];
    lines.push("fit --model ordinal --data items.csv".into());
    lines.push("fit --data directions3.csv --log-density k*x3 --param k=1 --support sphere".into());
    lines.push(format!("gamma-opt --design design.csv {COUNTS} --estimator ranking"));
    for estimator in ["ml", "ranking"] {
        lines.push(format!("fit --data visits.csv --columns y --given u {COUNTS} --estimator {estimator}"));
        lines.push(format!("compare --design design.csv {COUNTS} --estimator {estimator}"));
        lines.push(format!("verify --design design.csv {COUNTS} --n-data 300 --replicates 2 --estimator {estimator}"));
    }
    for estimator in ["nce", "ranking", "ml", "score-matching"] {
        lines.push(format!("fit {OBSERVED} --estimator {estimator}"));
        lines.push(format!("fit {WELL} --n-data 300 --estimator {estimator}"));
        lines.push(format!("verify {WELL} --n-data 300 --replicates 2 --estimator {estimator}"));
    }
    lines
}

#[test]
fn no_flag_is_ignored_in_silence() {
    let silent = |line: &String| {
        let (plain, command) = (run(&format!("{line} --format json")), Command::named(line.split(' ').next().unwrap()));
        assert_eq!(plain.code, Some(0), "{line}: {}", plain.stderr);
        let is_silent = |flag: &&str| {
            let Some(value) = value(flag).filter(|_| !line.contains(&format!("--{flag} "))) else { return false };
            let other: Run = run(&format!("{line} --{flag} {value} --format json"));
            other.code == Some(0)
                && !other.stderr.contains(&format!("--{flag} is"))
                && other.results() == plain.results()
        };
        let flags = command.unwrap().specs().map(|spec| spec.flag.name());
        flags.filter(is_silent).map(|flag| format!("{line}: --{flag}")).collect::<Vec<_>>()
    };
    let found: Vec<String> = questions().par_iter().flat_map(silent).collect();
    assert!(found.is_empty(), "{found:#?}");
}

#[test]
fn a_flag_that_is_said_to_be_ignored_changes_nothing() {
    for (line, flag) in [
        (format!("fit {OBSERVED} --estimator ml"), "--noise gaussian:scale=2"),
        (format!("fit {OBSERVED} --estimator ml"), "--n-noise 50"),
        (format!("fit {OBSERVED} --estimator ranking"), "--normalized"),
        (format!("fit {OBSERVED}"), "--loss kl"),
        (format!("fit {OBSERVED}"), "--draws 5000"),
        (format!("fit {OBSERVED} --groups animal"), "--rows chains"),
        ("fit --data herd.csv --columns x --model gauss-var".into(), "--theta 3"),
        ("sweep --nonlin nc --vary gamma=1,2".into(), "--gamma 3"),
    ] {
        let [plain, other] = ["", flag].map(|flag| run(&format!("{line} {flag} --format json")));
        assert!(
            !plain.stderr.contains("is ignored:") && other.stderr.contains("is ignored:"),
            "{flag}: {}",
            other.stderr
        );
        assert_eq!(plain.results(), other.results(), "{flag}");
    }
}

//! Bad arguments get exit 2 and a message with the value and the remedy.

use crate::support::{Scratch, first, run};

#[test]
fn bad_flags_are_refused_by_name() {
    let cases = [
        ("mse --alpha NaN", ["NaN", "positive"]),
        ("mse --alpha 0", ["--alpha", "positive"]),
        ("mse --gamma -1e-3", ["-1e-3", "positive"]),
        ("mse --gamma 1e300", ["1e300", "1e12"]),
        ("mse --nonlin nc,foo", ["'foo'", "invis"]),
        ("mse --nonlin power:x", ["power:x", "power:-0.5"]),
        ("mse --noise cauchy", ["'cauchy'", "gengauss"]),
        ("mse --noise gaussian:width=2", ["'width'", "scale"]),
        ("mse --noise gaussian:scale=-2", ["-2", "positive"]),
        ("mse --noise gaussian:mean=0,sd=1", ["ICA", "scale=S"]),
        ("mse --noise uniform", ["binary", "gaussian"]),
        ("mse --theta 1", ["--theta", "gauss-mean"]),
        ("mse --model gauss-var --alpha 1", ["--alpha", "--model ica"]),
        ("mse --model gauss-var --theta -1", ["-1", "positive"]),
        ("mse --model gauss-corr --noise model:theta=1", ["theta is 1", "between -1 and 1"]),
        ("mse --model boltzmann", ["boltzmann", "--weights FILE"]),
        ("mse --mixing nowhere.csv", ["nowhere.csv", "check the path"]),
        ("mse --mixing mixing.csv --dim 3", ["--dim is 3", "4 rows"]),
        ("mse --dim 1e9", ["1e9", "100000"]),
        ("mse --dim 33 --method mc", ["33", "32"]),
        ("mse --dim 1000 --matrices", ["1000", "32"]),
        ("mse --draws 1e15", ["1e15", "100000000000"]),
        ("mse --method quad --draws 5000", ["--draws", "--method mc"]),
        ("mse --threads 0", ["--threads", "from 1"]),
        ("fit-g2 --degree 99", ["99", "32"]),
        ("fit-g2 --degree 32 --dim 32 --draws 1000", ["1024 parameters", "lower degree"]),
        ("fit-g2 --plot g.pdf", ["g.pdf", ".svg"]),
        ("fit-g2 --plot nowhere/g.svg", ["nowhere", "create it"]),
        ("fit", ["nothing to fit", "--n-data"]),
        ("fit mixing.csv", ["'mixing.csv'", "--table"]),
        ("mse --estimator ranking", ["'--estimator' is for", "compare"]),
        ("fit --n-data 1e12", ["1000000000000", "too many"]),
        ("verify --n-data 1000,5", ["too few", "18"]),
        ("sweep --vary theta=0:1:3", ["'theta'", "alpha"]),
        ("sweep --vary alpha=0:1:3", ["alpha is 0", "positive"]),
        ("sweep --vary gamma=0:1:3:log", ["gamma=0:1:3:log", "positive ends"]),
        ("sweep --vary gamma=1:2:3 --shard 0/2", ["0/2", "from 1"]),
    ];
    for (line, phrases) in cases {
        run(line).assert_refused(&phrases);
    }
}

#[test]
fn bad_matrices_are_refused() {
    let refused = |content: &str, flags: &str, phrases: &[&str]| {
        Scratch::with("m.csv", content).run(&format!("mse {flags} m.csv")).assert_refused(phrases)
    };
    refused("1,2\n2,4\n", "--mixing", &["m.csv", "singular"]);
    refused("1,2,3\n4,5\n6,7,9\n", "--mixing", &["line 2, column 3"]);
    refused("1,2,3\n4,5,6\n", "--mixing", &["square"]);
    refused("", "--mixing", &["no rows"]);
    refused("0,1\n2,0\n", "--model boltzmann --weights", &["not symmetric"]);
    let matrix = format!("{}0\n", "0,".repeat(20)).repeat(21);
    refused(&matrix, "--model boltzmann --method quad --weights", &["21", "20"]);
}

#[test]
fn a_stored_fit_that_cannot_be_read_says_why() {
    let refused = |content: &str, phrase: &str| {
        Scratch::with("g.json", content).run("mse --nonlin fitted:g.json").assert_refused(&["g.json", phrase])
    };
    refused("{\"format_version\": 2}", "upgrade asym");
    refused(&run("mse --format json").stdout, "not the JSON of fit-g2");
    refused(&run("fit-g2 --alpha 2 --format json").stdout, "'singular'");
}

#[test]
fn negative_numbers_are_values() {
    assert_eq!(first("mse --model gauss-mean --theta -1e-3 --nonlin power:-0.5")["status"], "finite");
    assert_eq!(first("mse --log-density -a*x^2 --param a=1 --support -1:-0.5 --nonlin nc")["status"], "finite");
}

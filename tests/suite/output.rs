//! The forms of the output: text, JSON, CSV and pictures.

use crate::support::{Scratch, assert_close, binary, first, number, run};
use std::process::{Command, Stdio};

#[test]
fn csv_holds_the_same_values_as_json() {
    let text = run("mse --nonlin nc --n-data 1000 --format csv").stdout;
    let mut reader = csv::Reader::from_reader(text.as_bytes());
    let (header, row) = (reader.headers().unwrap().clone(), reader.records().next().unwrap().unwrap());
    let entry = first("mse --nonlin nc --n-data 1000");
    assert!(header.iter().eq(entry.as_object().unwrap().keys()));
    for (key, cell) in header.iter().zip(&row).filter(|(key, _)| entry[key].is_number()) {
        assert_eq!(cell.parse::<f64>().unwrap(), number(&entry, key));
    }
    assert_eq!(number(&entry, "trace_data") + number(&entry, "trace_noise"), number(&entry, "trace"));
}

#[test]
fn matrices_that_exist_are_given_beside_one_that_does_not() {
    let entry = first("mse --nonlin is --dim 1 --matrices");
    assert_eq!(entry["parameters"], serde_json::json!(["B11", "c"]));
    assert!(entry["A_gamma"].is_null() && entry["Sigma"].is_null());
    assert_close(entry["I"][0][0].as_f64().unwrap(), 2.0, 1e-12);
    assert_close(entry["B"][0][1].as_f64().unwrap(), -1.0, 1e-12);
}

#[test]
fn a_closed_pipe_ends_the_run_quietly() {
    for line in ["sweep --vary gamma=1:2:100000000", "mse --matrices --dim 9 --format json", "completions zsh"] {
        let mut child =
            Command::new(binary()).args(line.split(' ')).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        drop(child.stdout.take());
        let output = child.wait_with_output().unwrap();
        assert!(output.status.success() && output.stderr.is_empty(), "{line}");
    }
}

#[test]
fn users_text_stays_text() {
    let table = std::fs::read_to_string(crate::support::data().join("numpy/table.csv")).unwrap();
    let scratch = Scratch::with("<b>&.csv", table.replace("score1,score2", "=1+1,\"@a, \"\"b\"\"\""));
    let text = scratch.run("fit --table '<b>&.csv' --format csv").stdout;
    assert!(text.contains(",'=1+1,") && text.contains(",\"'@a, \"\"b\"\"\","), "{text}");
    assert_eq!(scratch.run("gamma-opt --table '<b>&.csv' --plot p.svg").code, Some(0));
    assert!(scratch.read("p.svg").contains("&lt;b&gt;&amp;.csv"));
}

#[test]
fn figures_come_with_the_numbers_behind_them() {
    let scratch = Scratch::new();
    assert_eq!(scratch.run("figures --quick --out new/place").code, Some(0));
    for (number, label, header) in [
        (1, "PO does not converge", "nonlin,status,n_data"),
        (2, "fitted, α = 3", "curve,q,g2_prime"),
        (3, "best γ", "nonlin,log_gamma"),
    ] {
        let name = |extension: &str| format!("new/place/figure{number}.{extension}");
        assert!(scratch.read(&name("svg")).contains(label) && scratch.read(&name("csv")).starts_with(header));
        assert!(std::fs::read(scratch.path().join(name("png"))).unwrap().starts_with(b"\x89PNG"));
    }
    // Figure 3 holds nothing random but the mixing matrix, so the committed one must be current.
    let values = |text: String| text.split([',', '\n']).filter_map(|cell| cell.parse().ok()).collect::<Vec<f64>>();
    let committed = values(std::fs::read_to_string(crate::support::root().join("figures/figure3.csv")).unwrap());
    let fresh = values(scratch.read("new/place/figure3.csv"));
    assert_eq!(fresh.len(), committed.len());
    fresh.into_iter().zip(committed).for_each(|(fresh, committed)| assert_close(fresh, committed, 1e-9));
}

#[test]
fn every_plot_is_drawn_even_with_nothing_finite_to_show() {
    let cases = [
        ("gamma-opt --nonlin is", "IS: infinite"),
        ("fit-g2 --model gauss-var --noise data", "fit of degree 6"),
        ("noise-opt --model boltzmann --weights w.csv", "best for IS"),
        ("verify --nonlin po --n-data 500 --replicates 3", "does not converge"),
        ("sweep --nonlin is --vary alpha=1:1.5:3", "IS is infinite"),
        ("sweep --nonlin is --vary alpha=1:1.5:3 --vary gamma=1:1:2", "infinite"),
    ];
    for (line, label) in cases {
        let scratch = Scratch::with("w.csv", "0,1\n1,0.5\n");
        assert_eq!(scratch.run(&format!("{line} --plot p.svg")).code, Some(0), "{line}");
        assert!(scratch.read("p.svg").contains(label) && !scratch.read("p.svg").contains("NaN"), "{line}");
    }
}

#[cfg(unix)]
#[test]
fn a_failed_write_leaves_the_earlier_file_whole() {
    let scratch = Scratch::with("p.svg", "earlier");
    // A limit on the size of files stands in for a full disk.
    let script = format!("trap '' XFSZ; ulimit -f 1; exec '{}' gamma-opt --plot p.svg", binary().display());
    let output = Command::new("sh").args(["-c", &script]).current_dir(scratch.path()).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stdout).contains("best gamma"));
    assert_eq!((scratch.read("p.svg").as_str(), scratch.path().read_dir().unwrap().count()), ("earlier", 1));
}

#[test]
fn completions_know_the_flags() {
    assert!(run("completions bash").stdout.contains("--target-mse"));
}

//! Sweeps and their shards.

use crate::support::{Scratch, assert_close, first, number, results, run};

#[test]
fn each_row_is_what_mse_gives_in_a_fixed_order() {
    let rows = results(
        "sweep --nonlin is,nce --vary gamma=0.5:2:2:log --vary alpha=1:3:3 --vary noise.scale=1:1.5:2 --vary dim=2:3:2",
    );
    assert_eq!(rows.len(), 48);
    let places: Vec<[f64; 4]> =
        rows.iter().map(|row| ["gamma", "alpha", "noise.scale", "dim"].map(|key| number(row, key))).collect();
    assert!(places.is_sorted());
    for (row, [gamma, alpha, scale, dim]) in rows.iter().zip(places) {
        let alone = first(&format!(
            "mse --nonlin {} --gamma {gamma} --alpha {alpha} --noise gaussian:scale={scale} --dim {dim}",
            row["nonlin"]
        ));
        assert!(alone.as_object().unwrap().iter().all(|(key, value)| row[key] == *value), "{row} against {alone}");
    }
}

#[test]
fn shards_concatenate_to_the_whole() {
    let line = "sweep --model gauss-var --vary theta=0.5:2:3 --vary noise.theta=0.1:9:7:log --nonlin is,nce";
    for (format, count) in [("csv", 4), ("text", 30)] {
        let shards: String = (1..=count)
            .map(|k| run(&format!("{line} --format {format} --shard {k}/{count} --threads 3")).stdout)
            .collect();
        assert_eq!(shards, run(&format!("{line} --format {format} --threads 1")).stdout);
    }
    assert_eq!((1..=25).flat_map(|k| results(&format!("{line} --shard {k}/25"))).collect::<Vec<_>>(), results(line));
}

/// NCE's normalized trace from the trapezoid rule on a fine grid, which suits these smooth integrands.
fn trapezoid_trace(nodes: impl Iterator<Item = [f64; 3]>, gamma: f64) -> f64 {
    let (mut mean, mut information) = (0.0, 0.0);
    for [log_data, log_noise, score] in nodes {
        let weight = 1.0 / ((-log_data).exp() + gamma * (-log_noise).exp());
        (mean, information) = (mean + weight * score, information + weight * score * score);
    }
    1.0 / information - (1.0 + gamma) * (mean / information).powi(2)
}

#[test]
fn the_corners_of_the_studys_grid_are_right() {
    let log_normal = |x: f64, variance: f64| -0.5 * (x * x / variance + (std::f64::consts::TAU * variance).ln());
    let line = |step: f64, count: i32| (-count..=count).map(move |index| step * f64::from(index));
    let corners = |model: &str, theta: &str, noise: &str| {
        results(&format!(
            "sweep --model {model} --normalized --nonlin nce --vary theta={theta}:2 --vary noise.theta={noise}:2 --vary gamma=1/99:99:2"
        ))
    };
    let settings = |row: &serde_json::Value| ["theta", "noise.theta", "gamma"].map(|key| number(row, key));
    for row in corners("gauss-mean", "-5:5", "-10:10") {
        let [theta, noise, gamma] = settings(&row);
        let nodes = line(0.01, 2000).map(|x| {
            [log_normal(x - theta, 1.0) + 0.01_f64.ln(), log_normal(x - noise, 1.0) + 0.01_f64.ln(), x - theta]
        });
        assert_close(number(&row, "trace"), trapezoid_trace(nodes, gamma), 1e-10);
    }
    for row in corners("gauss-corr", "-0.9:0.9", "-0.99:0.99") {
        let [theta, noise, gamma] = settings(&row);
        let steps = [1.0, -1.0].map(|sign: f64| 0.05 * (1.0 + sign * theta).min(1.0 + sign * noise).sqrt());
        let log_mass =
            |u: f64, v: f64, rho: f64| log_normal(u, 1.0 + rho) + log_normal(v, 1.0 - rho) + (steps[0] * steps[1]).ln();
        let score = |u: f64, variance: f64| 0.5 * (u * u / variance - 1.0) / variance;
        let nodes = line(steps[0], 220).flat_map(|u| line(steps[1], 220).map(move |v| (u, v)));
        let nodes = nodes.map(|(u, v)| {
            [log_mass(u, v, theta), log_mass(u, v, noise), score(u, 1.0 + theta) - score(v, 1.0 - theta)]
        });
        assert_close(number(&row, "trace"), trapezoid_trace(nodes, gamma), 1e-9);
    }
}

#[test]
fn a_point_without_an_answer_is_a_row() {
    let rows = results("sweep --log-density=-a*x^2 --param a=1 --vary a=-1:1:3 --nonlin nc");
    assert_eq!(
        rows.iter().map(|row| row["status"].as_str().unwrap()).collect::<Vec<_>>(),
        ["unreliable", "unreliable", "finite"]
    );
}

#[test]
fn a_heat_map_marks_infinite_regions() {
    let scratch = Scratch::new();
    assert_eq!(
        scratch
            .run("sweep --model gauss-var --nonlin is --vary theta=1:2:3 --vary noise.theta=0.2:4:5 --plot p.svg")
            .code,
        Some(0)
    );
    let infinite_tiles =
        scratch.read("p.svg").lines().filter(|line| line.starts_with("<rect") && line.contains("#CDCDCD")).count();
    assert_eq!(infinite_tiles, 3);
}

#[test]
fn a_list_is_swept_in_its_own_order_and_drawn_in_rising_order() {
    let rows = crate::support::results("sweep --nonlin nc --vary gamma=7,1,2");
    assert_eq!(Vec::from_iter(rows.iter().map(|row| row["gamma"].as_f64().unwrap())), [7.0, 1.0, 2.0]);
    assert_eq!(rows[0]["trace"], crate::support::first("mse --nonlin nc --gamma 7")["trace"]);
    let scratch = crate::support::Scratch::new();
    scratch.run("sweep --nonlin nc --vary gamma=7,1,2 --plot a.svg");
    scratch.run("sweep --nonlin nc --vary gamma=1,2,7 --plot b.svg");
    assert_eq!(scratch.read("a.svg"), scratch.read("b.svg"));
    scratch.run("sweep --vary gamma=1,2,1").assert_refused(&["--vary", "twice"]);
}

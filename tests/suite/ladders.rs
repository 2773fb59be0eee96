//! Predictions for ladders of states.

use crate::support::{Scratch, assert_close, first, number, numbers, results, run};

#[test]
fn unrelated_routes_agree_within_their_errors() {
    let pairs = [
        ("--model gauss-mean --noise model:theta=8", "--log-density '-x^2/2' --noise gaussian:mean=8,sd=1"),
        (
            "--model gauss-var --theta 0.01 --noise model:theta=25",
            "--log-density '-50*x^2' --noise gaussian:mean=0,sd=5",
        ),
        ("--dim 2 --noise gaussian:scale=0.3", "--log-density '-sqrt(2)*(abs(x1)+abs(x2))' --noise gaussian:scale=0.3"),
        (
            "--model gauss-corr --theta 0.9 --noise gaussian:mean=2,sd=1",
            "--log-density '-(x1^2-1.8*x1*x2+x2^2)/0.38' --noise gaussian:mean=2,sd=1",
        ),
    ];
    for (built_in, formula) in pairs {
        for ladder in ["--temperatures 0,1", "--temperatures 0,0.01,0.4,0.4,1", "--states 4"] {
            let [a, b] = [built_in, formula].map(|model| first(&format!("ladder {model} {ladder}")));
            let (variance, error) = (number(&a, "variance"), number(&a, "error") + number(&b, "error"));
            let search = if ladder.contains("states") { 1e-8 * variance } else { 0.0 };
            assert!((variance - number(&b, "variance")).abs() <= error + search && error < 1e-6 * variance, "{a} {b}");
            assert_close(number(&a, "limit"), number(&b, "limit"), 1e-4);
        }
    }
}

#[test]
fn two_states_are_nce_with_theta_known() {
    let scratch = Scratch::with("w.csv", "0.3,0.9\n0.9,-0.2\n");
    for model in [
        "--log-density '-x^4'",
        "--log-density '-x' --support 0:inf",
        "--log-density '2*x-lgamma(x+1)/2' --integer --support 0:inf",
    ] {
        let var_c = number(&first(&format!("mse {model} --nonlin nce")), "trace");
        assert_close(number(&first(&format!("ladder {model} --states 2")), "variance"), 2.0 * var_c, 1e-8);
    }
    let masses = [1.0_f64, -0.4, -1.4, 0.8].map(f64::exp);
    let overlap: f64 = masses.iter().map(|mass| 1.0 / (masses.iter().sum::<f64>() / mass + 4.0)).sum();
    let binary = scratch.first("ladder --model boltzmann --weights w.csv --noise uniform --states 2");
    assert_close(number(&binary, "variance"), 2.0 / overlap - 4.0, 1e-10);
}

#[test]
fn the_limit_is_the_squared_length_and_the_fewest_states_near_it_are_named() {
    // Along the path between two variances, the length is |ln ratio|/√2.
    let rows = results("ladder --model gauss-var --noise model:theta=1e12");
    let (limit, enough) = (number(&rows[0], "limit"), number(&rows[0], "enough_states"));
    assert_close(limit, 1e12_f64.ln().powi(2) / 2.0, 1e-7);
    let around =
        results(&format!("ladder --model gauss-var --noise model:theta=1e12 --states {},{enough}", enough - 1.0));
    assert!(number(&around[0], "variance") > 1.1 * limit && number(&around[1], "variance") <= 1.1 * limit);
    assert_close(
        number(&first("ladder --dim 20000 --states 40"), "limit"),
        20_000.0 * number(&first("ladder --dim 1 --states 2"), "limit"),
        1e-7,
    );
    assert!(first("ladder --log-density '-x' --support 0:inf")["limit"].is_null());
}

#[test]
fn no_small_move_improves_the_best_temperatures() {
    let best = first("ladder --dim 300 --alpha 0.8 --states 5");
    for (state, step) in [1, 2, 3].into_iter().flat_map(|state| [(state, 1e-3), (state, -1e-3)]) {
        let mut moved = numbers(&best, "temperatures");
        moved[state] += step;
        let listed = moved.iter().map(f64::to_string).collect::<Vec<_>>().join(",");
        assert!(
            number(&first(&format!("ladder --dim 300 --alpha 0.8 --temperatures {listed}")), "variance")
                > number(&best, "variance")
        );
    }
}

#[test]
fn a_target_gives_the_fewest_samples_that_reach_it() {
    let plan = first("ladder --model gauss-mean --noise model:theta=8 --states 5 --target-mse 0.001");
    assert_eq!((number(&plan, "n_samples"), number(&plan, "n_total")), (14_407.0, 72_035.0));
}

#[test]
fn what_is_no_ladder_is_refused_and_poor_overlap_points_here() {
    run("ladder --temperatures 0,0.7,0.2,1").assert_refused(&["rising"]);
    run("ladder --temperatures 0.1,1").assert_refused(&["from 0 to 1"]);
    run("ladder --temperatures 1").assert_refused(&["number of states"]);
    run("ladder --noise optimal").assert_refused(&["noise"]);
    run("ladder --table bridge.csv").assert_refused(&["table"]);
    assert_eq!(first("ladder --model gauss-mean --noise model:theta=100 --states 2")["status"], "unreliable");
    assert!(run("mse --dim 1000").stdout.contains("asym ladder") && !run("mse").stdout.contains("ladder"));
}

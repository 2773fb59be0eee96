//! The best noise.

use crate::support::{Scratch, assert_close, assert_verdict, first, number, run};
use asym::nalgebra::{Matrix2, Vector2};
use asym::{Gaussian, NoiseSpec, Nonlinearity, Problem};

/// NCE's least trace for gauss-var over noises on a histogram, by mirror descent on the bins' masses.
fn histogram_optimum(gamma: f64) -> f64 {
    let centres: Vec<f64> = (0..1200).map(|bin| (f64::from(bin) + 0.5) / 150.0).collect();
    let data: Vec<f64> =
        centres.iter().map(|x| (-0.5 * x * x).exp() * (2.0 / std::f64::consts::PI).sqrt() / 150.0).collect();
    let scores: Vec<_> = centres.iter().map(|x| Vector2::new(0.5 * x * x, 1.0)).collect();
    let (mut noise, mut trace) = (data.clone(), 0.0);
    for _ in 0..4000 {
        let share = |bin: usize| data[bin] / (noise[bin] + gamma * data[bin]);
        let information: Matrix2<f64> =
            (0..data.len()).map(|bin| scores[bin] * scores[bin].transpose() * (noise[bin] * share(bin))).sum();
        let inverse = information.try_inverse().unwrap();
        trace = inverse.trace() - 1.0 - gamma;
        let moved: Vec<f64> =
            (0..data.len()).map(|bin| noise[bin] * (share(bin) * (inverse * scores[bin]).norm()).sqrt()).collect();
        let total: f64 = moved.iter().sum();
        noise = moved.iter().map(|mass| mass / total).collect();
    }
    trace
}

#[test]
fn water_filling_matches_a_direct_minimisation() {
    for gamma in [0.3, 4.0, 30.0] {
        let best = Problem::new(Gaussian::variance(1.0).unwrap()).best_noise(&Nonlinearity::Nce, gamma).unwrap();
        assert_close(best.prediction.trace, histogram_optimum(gamma), 2e-5);
    }
}

#[test]
fn water_filling_tends_to_theorem_4() {
    let problem = Problem::new(Gaussian::variance(2.0).unwrap()).noise(NoiseSpec::Optimal);
    let points = [0.0, 0.7, 1.5, 4.0, -6.0].map(|x| vec![x]);
    let limit = problem.log_densities(&Nonlinearity::Is, 1.0, &points).unwrap();
    for gamma in [1e-2, 1e-4] {
        for (found, limit) in problem.log_densities(&Nonlinearity::Nce, gamma, &points).unwrap().iter().zip(&limit) {
            assert!((found.1 - limit.1).abs() < 3.0 * gamma);
        }
    }
}

#[test]
fn theorem_4_has_its_closed_form_for_a_normalized_mean() {
    // The density is |x| exp(−x²/2)/2, so Z = √(2/π).
    let entry = first("noise-opt --model gauss-mean --normalized --gamma 3");
    assert_close(number(&entry, "normalizer"), (2.0 / std::f64::consts::PI).sqrt(), 1e-10);
    assert_close(number(&entry, "trace"), 1.0 + 6.0 / std::f64::consts::PI, 1e-10);
    let sampled = first("noise-opt --model gauss-mean --normalized --gamma 3 --method mc");
    assert!((number(&sampled, "trace") - number(&entry, "trace")).abs() < 4.0 * number(&sampled, "error"));
    assert_close(number(&entry, "gain"), 4.0 / number(&entry, "trace"), 1e-10);
}

#[test]
fn the_exported_grid_is_a_density_with_the_reported_hole() {
    let scratch = Scratch::new();
    let entry = scratch.first("noise-opt --model gauss-var --nonlin nce --gamma 10 --grid g.csv");
    let rows: Vec<Vec<f64>> = scratch
        .read("g.csv")
        .lines()
        .skip(1)
        .map(|line| line.split(',').map(|cell| cell.parse().unwrap()).collect())
        .collect();
    let step = rows[1][0] - rows[0][0];
    assert_close(step * rows.iter().map(|row| row[2]).sum::<f64>(), 1.0, 1e-3);
    assert_close(
        step * rows.iter().filter(|row| row[2] == 0.0).map(|row| row[1]).sum::<f64>(),
        number(&entry, "empty_mass"),
        0.02,
    );
}

#[test]
fn the_optimal_noise_means_the_same_in_every_command() {
    let flags = "--model gauss-corr --theta 0.4";
    for nonlin in ["is", "nce", "nc"] {
        let designed = first(&format!("noise-opt {flags} --nonlin {nonlin}"));
        assert_eq!(first(&format!("mse {flags} --nonlin {nonlin} --noise optimal"))["trace"], designed["trace"]);
    }
    for flags in ["--nonlin invis", "--nonlin nc --gamma 2", "--nonlin nce --normalized"] {
        run(&format!("noise-opt {flags}")).assert_refused(&["--family"]);
        run(&format!("mse --noise optimal {flags}")).assert_refused(&["--family"]);
    }
}

#[test]
fn a_family_search_passes_the_stationary_data_and_finds_both_optima() {
    let flags = "--model gauss-mean --theta 2 --normalized --nonlin nce";
    let entry = first(&format!("noise-opt {flags} --family model"));
    let mirror = entry["other_optima"][0]["noise"].as_str().unwrap().strip_prefix("model:theta=").unwrap();
    assert_close(number(&entry, "theta") + mirror.parse::<f64>().unwrap(), 4.0, 1e-6);
    assert!(number(&entry, "trace") < 0.95 * number(&entry, "trace_baseline"));
    assert_eq!(first(&format!("mse {flags} --noise {}", entry["noise"]))["trace"], entry["trace"]);

    let joint = first(&format!("noise-opt {flags} --family model --with-gamma"));
    assert!(
        number(&joint, "scaled_mse")
            < number(&first(&format!("gamma-opt {flags} --noise {}", entry["noise"])), "scaled_mse")
    );
}

#[test]
fn a_family_search_copes_with_infinite_regions_and_edges() {
    assert!(number(&first("noise-opt --nonlin is --family gengauss"), "shape") <= 1.0);
    assert_verdict(&first("noise-opt --nonlin is --family gaussian"), "infinite", "heavier tails");
    let flat =
        first("noise-opt --log-density=-a*x^40 --param a=1 --support=-1:1 --normalized --nonlin nce --family gengauss");
    assert_eq!(flat["on_edge"], true, "{flat}");
    assert!(flat["warnings"][0].as_str().unwrap().contains("edge"));
}

//! Free energies from runs as they come: with equilibration, restarts, swapped axes and many states.

use crate::mbar::{energies, normal_states, z_scores};
use crate::support::{Scratch, assert_close, assert_covers, autoregression, binary, normals, numbers};
use asym::{Energies, Extras, FreeEnergies, RowOrder};
use rayon::prelude::*;

fn in_states(means: &[f64], samples: &[Vec<f64>]) -> Vec<Vec<f64>> {
    means.iter().map(|mean| samples.iter().flatten().map(|x| 0.5 * (x - mean).powi(2)).collect()).collect()
}

fn of_samples(means: &[f64], samples: &[Vec<f64>]) -> Energies {
    energies(&in_states(means, samples), &Vec::from_iter(samples.iter().map(Vec::len)))
}

/// Unit normals one apart, whose chains are moved by `offset` of their state and their step.
fn ladder(states: usize, (length, rho): (usize, f64), seed: u64, offset: impl Fn(usize, f64) -> f64) -> Vec<Vec<f64>> {
    let chain = |k: usize| {
        let steps = autoregression(1000 * seed + k as u64, length, rho).into_iter().enumerate();
        steps.map(|(step, x)| x + k as f64 + offset(k, step as f64)).collect()
    };
    (0..states).map(chain).collect()
}

fn of_ladder(samples: &[Vec<f64>]) -> Energies {
    of_samples(&Vec::from_iter((0..samples.len()).map(|k| k as f64)), samples)
}

fn with(change: impl FnOnce(&mut Extras)) -> Extras {
    let mut extras = Extras::default();
    change(&mut extras);
    extras
}

/// The value that a warning gives for a flag.
fn advised(found: &FreeEnergies, flag: &str) -> Option<String> {
    found.warnings.iter().find_map(|warning| Some(warning.split_once(flag)?.1.trim().to_string()))
}

fn csv(means: &[f64], samples: &[Vec<f64>]) -> String {
    let names: Vec<String> = (0..means.len()).map(|k| format!("s{k}")).collect();
    let line = |(k, x): (usize, &f64)| {
        let cells: Vec<String> = means.iter().map(|mean| format!("{:.5}", 0.5 * (x - mean).powi(2))).collect();
        format!("s{k},{}\n", cells.join(","))
    };
    let rows = samples.iter().enumerate().flat_map(|(k, chain)| chain.iter().map(move |x| (k, x)));
    format!("state,{}\n", names.join(",")) + &rows.map(line).collect::<String>()
}

#[test]
fn equilibration_is_named_and_dropping_it_restores_the_coverage() {
    for (rho, height, time, cold) in
        [(0.5, 3.0, 40.0, 0..6), (0.5, 0.7, 150.0, 0..6), (0.9, 5.0, 60.0, 0..6), (0.5, 4.0, 100.0, 2..3)]
    {
        let fit = |seed: u64| {
            let offset = |k: usize, step: f64| f64::from(cold.contains(&k)) * height * (-step / time).exp();
            let energies = of_ladder(&ladder(6, (2000, rho), seed, offset));
            let steps = advised(&energies.fit().unwrap(), "--discard")?.parse().unwrap();
            Some(energies.fit_with(&with(|extras| extras.discard = steps)).unwrap())
        };
        let fits: Vec<FreeEnergies> = (0..400).into_par_iter().filter_map(fit).collect();
        assert!(fits.len() > 380, "{height}: {}", fits.len());
        assert_covers(&format!("after a warm-up of {height}"), z_scores(&fits, 5));
    }
    for (states, chain) in [(6, (2000, 0.5)), (2, (100, 0.0)), (20, (300, 0.8)), (6, (500, 0.95)), (3, (4000, 0.98))] {
        let alarms = |&seed: &u64| {
            advised(&of_ladder(&ladder(states, chain, seed, |_, _| 0.0)).fit().unwrap(), "--discard").is_some()
        };
        let count = (0..500).into_par_iter().filter(alarms).count();
        println!("{states} settled states of {chain:?}: {count} alarms in 500");
        assert!(count < 10);
    }
}

#[test]
fn discard_drops_the_start_of_every_chain() {
    let samples = ladder(3, (60, 0.0), 1, |_, _| 0.0);
    let later = |chain: &Vec<f64>| [&chain[10..30], &chain[40..]].concat();
    let expected = of_ladder(&Vec::from_iter(samples.iter().map(later))).fit().unwrap();
    let twice = of_ladder(&samples).times((0..180).map(|n| f64::from(n % 30)).collect()).unwrap();
    assert_close(
        twice.fit_with(&with(|extras| extras.discard = 10)).unwrap().free_energy[2],
        expected.free_energy[2],
        1e-9,
    );
    let scratch = Scratch::with("u.csv", csv(&[0.0, 1.0, 2.0], &samples));
    assert_eq!(numbers(&scratch.first("mbar --table u.csv --discard 15"), "n_samples"), [45.0; 3]);
    scratch.run("mbar --table u.csv --discard 60").assert_refused(&["--discard", "fewer"]);
}

#[test]
fn swapped_axes_are_refused_and_correlated_states_are_not() {
    let build = |rows: &[Vec<f64>], length: usize, is_swapped: bool, is_relative: bool| {
        let count = rows.len();
        let energy = |drawn: usize, state: usize, n: usize| {
            rows[state][drawn * length + n] - f64::from(is_relative) * rows[drawn][drawn * length + n]
        };
        let entry = |index: usize| {
            let (state, drawn, n) = (index / (count * length), index / length % count, index % length);
            if is_swapped { energy(state, drawn, n) } else { energy(drawn, state, n) }
        };
        Energies::new(
            (0..count).map(|k| k.to_string()).collect(),
            &vec![length; count],
            (0..count * count * length).map(entry).collect(),
        )
    };
    for (count, rho, is_relative) in
        [(2, 0.0, false), (3, 0.9, false), (6, 0.5, false), (6, 0.5, true), (40, 0.0, true)]
    {
        let rows = normal_states(&Vec::from_iter((0..count).map(f64::from)), &vec![500; count as usize], rho, 1);
        let refusal = build(&rows, 500, true, is_relative).err().unwrap_or_else(|| panic!("{count} states"));
        assert!(refusal.to_string().contains("axes"));
    }
    for (seed, (count, gap, length, rho)) in
        (0..).zip([(2, 3.0, 20, 0.0), (2, 4.0, 60, 0.99), (3, 3.0, 30, 0.9), (5, 0.1, 200, 0.999)].repeat(300))
    {
        let means = Vec::from_iter((0..count).map(|k| gap * k as f64));
        let common = autoregression(seed, length, rho);
        let alike =
            in_states(&means, &Vec::from_iter(means.iter().map(|mean| common.iter().map(|x| x + mean).collect())));
        for rows in [normal_states(&means, &vec![length; count], rho, seed), alike] {
            assert!(build(&rows, length, false, seed % 8 < 4).is_ok(), "{seed}");
        }
    }
}

#[test]
fn rows_that_a_restart_wrote_twice_count_once_and_ties_count_each() {
    // A chain that stays put for two steps in three.
    let mut samples = ladder(3, (600, 0.5), 1, |_, _| 0.0);
    samples.iter_mut().for_each(|chain| *chain = (0..600).map(|step| chain[step / 3]).collect());
    let once = of_ladder(&samples).fit().unwrap();
    let whole: Vec<usize> = (0..600).chain(0..600).collect();
    let (overlapping, sorted) = ((0..399).chain(249..600).collect(), (0..1200).map(|n| n / 2).collect());
    for (steps, is_timed) in
        [(&whole, false), (&overlapping, false), (&whole, true), (&overlapping, true), (&sorted, true)]
    {
        let written = of_ladder(&Vec::from_iter(samples.iter().map(|chain| steps.iter().map(|&n| chain[n]).collect())));
        let times = steps.repeat(3).into_iter().map(|step| step as f64).collect();
        let found = if is_timed { written.times(times).unwrap() } else { written }.fit().unwrap();
        assert!(
            found.warnings[0].starts_with(&format!("{} samples repeat", 3 * (steps.len() - 600))),
            "{:?}",
            found.warnings
        );
        assert_close(found.std_error[2], once.std_error[2], 1e-9);
    }
    for (seed, (step, rho)) in (0..).zip([(2.0, 0.9), (0.5, 0.99), (0.02, 0.999), (0.01, 0.0), (1e-4, 0.9)].repeat(20))
    {
        let mut rounded = ladder(2, (2000, rho), seed, |k, _| -0.8 * k as f64);
        rounded.iter_mut().flatten().for_each(|x| *x = (*x / step).round() * step);
        let plain = of_samples(&[0.0, 0.2], &rounded);
        for energies in [plain.clone().times((0..4000).map(|n| f64::from(n % 500)).collect()).unwrap(), plain] {
            let warnings = energies.fit().map_or(Vec::new(), |found| found.warnings);
            assert!(warnings.iter().all(|warning| !warning.contains("repeat")), "{step}: {warnings:?}");
        }
    }
}

#[test]
fn errors_and_covariances_hold_for_chains_among_many_states() {
    let means: Vec<f64> = (0..530).map(|k| 0.7 * f64::from(k)).collect();
    let counts: Vec<usize> = (0..530).map(|k| if k < 5 { 3000 } else { [20, 8][k % 2] }).collect();
    let fit = |states: usize, covariance: bool, reference: usize| {
        let energies = energies(&normal_states(&means[..states], &counts[..states], 0.0, 1), &counts[..states]);
        energies
            .rows(RowOrder::Independent)
            .fit_with(&with(|extras| (extras.covariance, extras.reference) = (covariance, reference)))
            .unwrap()
    };
    let (covariance, moved) = (fit(530, true, 0).covariance.unwrap(), fit(530, false, 300));
    for k in [2, 301, 529] {
        assert_close(
            covariance[(k, k)] + covariance[(300, 300)] - 2.0 * covariance[(k, 300)],
            moved.std_error[k].powi(2),
            1e-6,
        );
    }
    let chains = |states: usize| {
        let chain = |k: usize| {
            autoregression(k as u64, counts[k], if k < 5 { 0.9 } else { 0.0 }).iter().map(|x| x + means[k]).collect()
        };
        of_samples(&means[..states], &Vec::from_iter((0..states).map(chain)))
            .rows(RowOrder::Chains)
            .fit()
            .unwrap()
            .std_error[1]
    };
    assert_close(chains(530), chains(20), 0.03);
}

#[cfg(target_os = "linux")]
#[cfg(unix)]
#[test]
fn the_covariance_of_500_states_fits_in_little_memory() {
    let means: Vec<f64> = (0..500).map(|k| 0.2 * f64::from(k)).collect();
    let scratch =
        Scratch::with("u.csv", csv(&means, &Vec::from_iter((0..500).map(|k| normals(k, 10, means[k as usize], 1.0)))));
    let line =
        format!("ulimit -d 600000; {} mbar --table u.csv --matrices --threads 2 --format json", binary().display());
    let done = std::process::Command::new("sh").args(["-c", &line]).current_dir(scratch.path()).output().unwrap();
    assert!(done.status.success(), "{}", String::from_utf8_lossy(&done.stderr));
}

#[test]
fn an_average_keeps_its_digits_beside_far_larger_ones() {
    let means: Vec<f64> = (0..30).map(|k| 1.5 * f64::from(k)).collect();
    // E exp(−s·x) = exp(s²/2 − s·mean). At s = 13 it is carried by samples of other states.
    for (slope, unit, shift) in [(1.0, 1.0, 0.0), (13.0, 1e-40, 0.0), (0.01, 1.0, 1e9)] {
        let score = |seed: u64| {
            let samples = Vec::from_iter((0..30).map(|k| normals(100 * seed + k, 300, means[k as usize], 1.0)));
            let values = samples.iter().flatten().map(|x| unit * (slope * (20.0 - x)).exp() + shift).collect();
            let energies = of_samples(&means, &samples).observable("a", values).unwrap();
            let found =
                energies.fit_with(&with(|extras| extras.averages = vec!["a".into()])).unwrap().averages.remove(0);
            let expected = unit * (slope * (0.5 * slope + 20.0 - means[29])).exp();
            (found.value[29] - shift - expected) / found.std_error[29]
        };
        assert_covers(&format!("slope {slope}"), (0..400).into_par_iter().map(score).collect::<Vec<_>>().into_iter());
    }
    let text = csv(&[0.0, 1.0], &ladder(2, (50, 0.0), 1, |_, _| 0.0)).replacen("state", "a,state", 1);
    let lines = text
        .lines()
        .enumerate()
        .map(|(n, line)| if n == 0 { format!("{line}\n") } else { format!("{}e-19,{line}\n", 2 + n % 2) });
    assert!(
        Scratch::with("u.csv", lines.collect::<String>()).run("mbar --table u.csv --average a").stdout.contains("e-19")
    );
}

#[test]
fn a_barely_covered_zero_is_named_and_any_state_can_take_its_place() {
    let (means, counts) = ([-2.6, 0.0, 1.0, 2.0], [0, 1000, 1000, 1000]);
    let rows = normal_states(&means, &counts, 0.0, 1);
    let spoilt = energies(&rows, &counts).fit().unwrap();
    assert_eq!(advised(&spoilt, "--reference").as_deref(), Some("s1"));
    let alone = energies(&rows[1..], &counts[1..]).fit().unwrap();
    let about = |rows: &[Vec<f64>], counts: &[usize], reference: usize| {
        energies(rows, counts).fit_with(&with(|extras| extras.reference = reference)).unwrap()
    };
    let mended = about(&rows, &counts, 1);
    assert!(advised(&mended, "--reference").is_none() && spoilt.std_error[3] > 3.0 * mended.std_error[3]);
    assert_close(mended.free_energy[3], alone.free_energy[2], 1e-6);
    assert_close(mended.std_error[3], alone.std_error[2], 1e-6);
    assert!(
        advised(
            &energies(&normal_states(&[0.5, 0.0, 1.0, 2.0], &counts, 0.0, 1), &counts).fit().unwrap(),
            "--reference"
        )
        .is_none()
    );

    // From the other end: pooled, between pairs, and beside a state that gets no number.
    let mut paired = rows[1..].to_vec();
    paired[0][2000..].fill(f64::NAN);
    paired[2][..1000].fill(f64::NAN);
    let beyond = normal_states(&[-30.0, 0.0, 1.0, 2.0], &counts, 0.0, 1);
    for (rows, counts) in [(&rows[1..], &counts[1..]), (&paired, &counts[1..]), (&beyond, &counts)] {
        let (first, last) = (rows.len() - 3, rows.len() - 1);
        let (forward, backward) = (about(rows, counts, first), about(rows, counts, last));
        assert_eq!((backward.reference, backward.free_energy[last], backward.std_error[last]), (last, 0.0, 0.0));
        assert_close(backward.free_energy[first], -forward.free_energy[last], 1e-9);
        assert_close(backward.std_error[first], forward.std_error[last], 1e-9);
        assert_close(backward.variance_share[first], forward.variance_share[first], 1e-9);
    }
    let scratch = Scratch::with("u.csv", csv(&[0.0, 1.0, 2.0], &ladder(3, (60, 0.0), 1, |_, _| 0.0)));
    assert!(
        scratch.run("mbar --table u.csv --reference s2 --budget 99").stdout.contains("log Z of 's0' less that of 's2'")
    );
    scratch.run("mbar --table u.csv --reference s9").assert_refused(&["--reference", "'s2'"]);
}

//! No input makes asym panic, hang, or print a number that is not one.

use crate::support::{Scratch, data, run, seeded};
use asym::{Formula, Model, Nonlinearity, Problem, input};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;

/// Mostly moderate, and sometimes extreme or invalid.
fn magnitude() -> impl Strategy<Value = String> {
    prop_oneof![
        8 => (-2.0..2.0_f64).prop_map(|power| power.exp().to_string()),
        3 => (-12.0..12.0_f64).prop_map(|power| power.exp().to_string()),
        1 => (-320..310).prop_map(|power| format!("1e{power}")),
        1 => select(&["0", "-1", "nan", "inf", "0.5", "2", "1"][..]).prop_map(String::from),
    ]
}

fn command_line() -> impl Strategy<Value = String> {
    let commands = [
        "mse",
        "mse --matrices",
        "mse --draws 2000",
        "mse --normalized",
        "gamma-opt --target-mse {}",
        "gamma-opt --data-cost {} --n-total 999",
        "fit --n-data 200",
        "verify --n-data 100 --replicates 3 --start cold",
        "noise-opt --draws 2000",
        "sweep --vary gamma=1:{}:2:log",
    ];
    let models = [
        "--dim 2 --alpha {}",
        "--dim 1 --alpha {}",
        "--model gauss-var --theta {}",
        "--model gauss-mean --theta -{}",
        "--model gauss-corr --theta {}",
        "--log-density=-abs(x/a)^b --param a={},b={}",
    ];
    let noises = [
        "data",
        "gaussian",
        "gaussian:scale={}",
        "gengauss:shape={},scale={}",
        "gaussian:mean={},sd={}",
        "model:theta={}",
    ];
    let nonlinearities = ["nce", "nc", "is", "po", "invis", "invpo", "power:-{}"];
    let parts =
        (select(commands.to_vec()), select(models.to_vec()), select(noises.to_vec()), select(nonlinearities.to_vec()));
    (parts, prop::collection::vec(magnitude(), 8)).prop_map(|((command, model, noise, nonlin), values)| {
        let template = format!("{command} {model} --noise {noise} --nonlin {nonlin} --gamma {{}}");
        values.iter().fold(template, |line, value| line.replacen("{}", value, 1))
    })
}

fn expression() -> impl Strategy<Value = String> {
    let leaf = select(&["x", "x", "a", "2", "0", "0.5", "1e3", "pi"][..]).prop_map(String::from);
    leaf.prop_recursive(4, 12, 2, |inner| {
        let (operator, function) = (
            select(&["+", "-", "*", "/", "^"][..]),
            select(&["exp", "log", "sqrt", "abs", "sin", "tan", "cosh", "-"][..]),
        );
        prop_oneof![
            (inner.clone(), operator, inner.clone()).prop_map(|(a, operator, b)| format!("({a}{operator}{b})")),
            (function, inner).prop_map(|(function, a)| format!("{function}({a})")),
        ]
    })
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn any_numbers_in_the_flags(line in command_line()) {
        let done = run(&line);
        prop_assert!(matches!(done.code, Some(0..=2)), "{line}: {:?} {}", done.code, done.stderr);
        let words = done.stdout.lines().skip(1).flat_map(|line| line.split(": ").next().unwrap_or(line).split_whitespace());
        prop_assert!(!done.stdout.contains("NaN") && words.into_iter().all(|word| !word.trim_start_matches('-').eq("inf")), "{line}: {}", done.stdout);
    }

}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn any_text_as_a_formula(text in "([-+*/^() .,e0-9xa]|x1|exp|log\\(|\\*\\*|\\PC){0,24}") {
        match Formula::new(&text, &[]) {
            Ok(model) => prop_assert!((1..=3).contains(&model.dim())),
            Err(error) => prop_assert!(matches!(error, asym::Error::Input(_))),
        }
    }

    #[test]
    fn any_damage_to_a_file(
        name in select(&["mixing.csv", "numpy/table.csv", "numpy/f8_c.npz", "numpy/f4_fortran.npz", "numpy/plain.npy", "numpy/records.npy"][..]),
        edits in prop::collection::vec((0..200_usize, prop_oneof![any::<u8>(), select(&b",;\t\n\r\"#. e-90"[..])]), 0..6),
        length in prop_oneof![0..300_usize, Just(usize::MAX)],
    ) {
        let mut bytes = std::fs::read(data().join(name))?;
        for (place, byte) in edits {
            let place = place % bytes.len();
            bytes[place] = byte;
        }
        bytes.truncate(length);
        let scratch = Scratch::with("f", bytes);
        let path = scratch.path().join("f");
        for error in [input::read_matrix(&path).err(), input::read_observations(&path).err(), input::read_table(&path).err()].into_iter().flatten() {
            prop_assert!(matches!(error, asym::Error::Input(_)));
        }
        if let Ok(loaded) = input::read_observations(&path) {
            prop_assert!(loaded.value.iter().all(|value| value.is_finite()));
        }
    }
}

#[test]
fn any_formula_gets_a_sound_answer_or_a_refusal_and_many_get_an_answer() {
    let (mut runner, mut answered) = (TestRunner::deterministic(), 0);
    for _ in 0..100 {
        let term = expression().new_tree(&mut runner).unwrap().current();
        let problem = Problem::new(Formula::new(&format!("-a*x^2 + {term}"), &[("a", 1.5)]).unwrap());
        if let Ok(found) = problem.predict(&Nonlinearity::Nce, 1.0) {
            assert!(found.trace.is_finite() && found.trace > found.error && found.error >= 0.0, "{term}");
            answered += 1;
        }
    }
    // Many of the terms are undefined somewhere, or outgrow the square.
    assert!(answered >= 33, "{answered} of 100");
}

//! Shifting, scaling, mirroring or respelling a density changes the answer only as theory says.

use crate::support::seeded;
use asym::{Error, Formula, Nonlinearity, Problem};
use proptest::prelude::*;

const INF: f64 = f64::INFINITY;

/// Beta(a, b) in `u` after some change of variable, and the support of `u`.
const BETAS: [(&str, f64, f64); 8] = [
    ("(a-1)*log(u) + (b-1)*log(1-u)", 0.0, 1.0),
    ("log(u^(a-1) * (1-u)^(b-1))", 0.0, 1.0),
    ("(a-1)*log1p(u) + (b-1)*log1p(-u)", -1.0, 1.0),
    ("(a-1)*log(1-exp(-u)) - b*u", 0.0, INF),
    ("a*log(sigmoid(u)) + b*log(1-sigmoid(u))", -INF, INF),
    ("-a*softplus(-u) - b*softplus(u)", -INF, INF),
    ("a*log(1+tanh(u)) + b*log(1-tanh(u))", -INF, INF),
    ("(a-1)*log(1+erf(u)) + (b-1)*log(erfc(u)) - u^2", -INF, INF),
];

/// Spellings of one density in `u`, on the whole line, up to a factor that is free of the parameters.
const FAMILIES: [&[&str]; 3] = [
    &["-b*log(cosh(u-a))", "log(1/cosh(u-a)^b)", "b/2*log(1-tanh(u-a)^2)", "b*log(2/(exp(u-a)+exp(a-u)))"],
    &["-b*abs(u-a)", "b*min(u-a, a-u)", "log(exp(-b*sqrt((u-a)^2)))"],
    &["-u^2/2 + log(1+tanh(a*u+b))", "log(2*exp(-u^2/2)*sigmoid(2*(a*u+b)))", "-u^2/2 - softplus(-2*(a*u+b))"],
];

/// The density of x = shift + scale·u, at a and b.
fn problem((text, low, high): (&str, f64, f64), shift: f64, scale: f64, [a, b]: [f64; 2]) -> Problem {
    let text =
        text.replace("softplus", "#").replace('u', &format!("((x-({shift:e}))/({scale:e}))")).replace('#', "softplus");
    let ends = [low, high].map(|end| shift + scale * end);
    let formula = Formula::new(&text, &[("a", a), ("b", b)]).unwrap();
    Problem::new(formula.support(&[(ends[0].min(ends[1]), ends[0].max(ends[1]))]).unwrap()).normalized(true)
}

fn agree(problems: [Problem; 2], nonlinearities: &[Nonlinearity]) -> Result<(), TestCaseError> {
    for nonlinearity in nonlinearities {
        match problems.each_ref().map(|problem| problem.predict(nonlinearity, 1.0)) {
            [Ok(a), Ok(b)] => {
                prop_assert!((a.trace - b.trace).abs() <= (a.error + b.error).min(1e-6 * a.trace), "{a:?} {b:?}")
            }
            [Err(Error::Infinite(a)), Err(Error::Infinite(b))] => prop_assert_eq!(a.matrices, b.matrices),
            other => prop_assert!(false, "{nonlinearity}: {other:?}"),
        }
    }
    Ok(())
}

/// Shifts and scales that double precision holds exactly, so that the ends of a support are where its poles are.
fn placement() -> impl Strategy<Value = (f64, f64)> {
    (-1_000_000..1_000_000_i32, 0..20_i32, -10..10_i32, any::<bool>()).prop_map(|(shift, shrink, power, mirrored)| {
        (f64::from(shift >> shrink), 2.0_f64.powi(power) * if mirrored { -1.0 } else { 1.0 })
    })
}

proptest! {
    #![proptest_config(seeded(150))]

    /// Under its own family as noise, q and the score are the same at corresponding points.
    #[test]
    fn a_change_of_variable_changes_nothing(form in 0..BETAS.len(), (shift, scale) in placement(), a in 0.05..4.0_f64, b in 0.05..4.0_f64) {
        let noise = format!("model:a={},b={}", 0.8 * a, 1.1 * b);
        let problems = [problem(BETAS[0], 0.0, 1.0, [a, b]), problem(BETAS[form], shift, scale, [a, b])];
        agree(problems.map(|problem| problem.noise(noise.parse().unwrap())), &Nonlinearity::NAMED[..5])?;
    }

    /// A matched Gaussian moves with the data.
    #[test]
    fn every_spelling_anywhere_gives_one_answer(family in 0..FAMILIES.len(), form in 1..4_usize, (shift, scale) in placement(), a in 0.3..1.5_f64, b in 0.5..2.0_f64) {
        let texts = FAMILIES[family];
        let problems = [problem((texts[0], -INF, INF), 0.0, 1.0, [a, b]), problem((texts[form % texts.len()], -INF, INF), shift, scale, [a, b])];
        agree(problems, &[Nonlinearity::Is, Nonlinearity::Nce, Nonlinearity::Power(-0.5)])?;
    }
}

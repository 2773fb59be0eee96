//! The formula language, and the integrator on awkward densities.

use crate::support::Scratch;
use crate::support::{assert_close, assert_verdict, first, number, results, run};
use asym::{Formula, Model};
use serde_json::{Value, json};

fn value(text: &str, x: f64) -> f64 {
    Formula::new(text, &[]).unwrap().log_density(&[], &[x], &mut [])
}

fn mse(formula: &str, flags: &str) -> Value {
    first(&format!("mse --log-density '{formula}' {flags}"))
}

#[test]
fn precedence_is_the_mathematicians() {
    let cases = [
        ("-x^2", -9.0),
        ("2^3^2 + 0*x", 512.0),
        ("2**-x", 0.125),
        ("x - 2 - 1", 0.0),
        ("x/3/2", 0.5),
        ("-2^2*x", -12.0),
        ("1e-3*x*1E3", 3.0),
        ("(-x)^3", -27.0),
        ("x*cos(pi)", -3.0),
        ("x - -x", 6.0),
    ];
    for (text, expected) in cases {
        assert!((value(text, 3.0) - expected).abs() < 1e-14, "{text}");
    }
    assert_close(value("log(exp(-x^2) + 2*exp(-2*x^2))", 100.0), -10_000.0, 1e-15);
    assert_close(value("log(cosh(x))", 1000.0), 1000.0 - 2.0_f64.ln(), 1e-15);
}

#[test]
fn every_function_has_its_exact_derivative() {
    let functions = "exp expm1 log log1p sqrt abs sin cos tan asin acos atan sinh cosh tanh asinh atanh lgamma erf erfc softplus sigmoid"
        .split(' ')
        .map(|name| format!("{name}(a*x)"));
    for text in functions.chain(
        [
            "acosh(1+a*x)",
            "x^a",
            "a^x",
            "(a*x)^a",
            "x/a",
            "a^7*x",
            "log(a*exp(x) + exp(a*x))",
            "log1p(exp(a*x))",
            "max(a*x, 0, a^2)",
            "min(a, x^a)",
        ]
        .map(String::from),
    ) {
        let (model, mut score) = (Formula::new(&text, &[("a", 0.7)]).unwrap(), [0.0]);
        let difference =
            model.log_density(&[0.70001], &[0.6], &mut score) - model.log_density(&[0.69999], &[0.6], &mut score);
        model.log_density(&[0.7], &[0.6], &mut score);
        assert_close(score[0], difference / 2e-5, 1e-8);
    }
}

#[test]
fn an_error_points_at_its_column() {
    let cases = [
        ("-a*x^2 + 2x", "column 11"),
        ("-a*(x^2", "column 8"),
        ("-a*foo(x)", "column 4: unknown function"),
        ("-a*x^2 + k", "--param k=VALUE"),
        ("-a*x^2)", "column 7"),
        ("-a*x^ $", "column 7"),
        ("-x^2", "'a' does not appear"),
        ("a*x*x2", "x1 and x2"),
        ("-a*y^2", "write x1, x2, x3"),
        ("-a*np.abs(x)", "write abs instead"),
        ("-a*math.exp(x)", "write exp instead"),
        ("-a*gammaln(x)", "write lgamma instead"),
        ("-a*max(x)", "two arguments"),
    ];
    for (text, phrase) in cases {
        run(&format!("mse --log-density '{text}' --param a=1")).assert_refused(&[phrase]);
    }
    run(&format!("mse --log-density '{}x{}'", "(".repeat(500), ")".repeat(500))).assert_refused(&["limit of 100"]);
    Scratch::with("f.txt", "x+".repeat(150_000) + "x")
        .run("mse --log-density @f.txt")
        .assert_refused(&["limit is 200000"]);
    Scratch::with("f.txt", "# to do\n").run("mse --log-density @f.txt").assert_refused(&["f.txt", "no formula"]);
}

#[test]
fn a_density_that_does_not_integrate_is_reported() {
    for (text, support) in [
        ("a*x^2", "-inf:inf"),
        ("a*x", "-inf:inf"),
        ("a*sin(x)", "-inf:inf"),
        ("-a*log(1+x^2)/2", "-inf:inf"),
        ("-a*log(x)-x", "0:inf"),
        ("-x^2+a*1e-6*x^4", "-inf:inf"),
        ("-a*(x1-x2)^2", "-inf:inf"),
    ] {
        run(&format!("mse --log-density '{text}' --param a=1 --support {support}"))
            .assert_refused(&["does not integrate"]);
    }
    run("mse --log-density 'a*log(x)-x' --param a=1").assert_refused(&["not a number", "--support"]);
    run("mse --log-density '-a*log(1+x^2)' --param a=1")
        .assert_refused(&["no finite variance", "gaussian:mean=M,sd=S"]);
}

/// With the data as noise and no c, the trace is twice that of the inverse Fisher information.
#[test]
fn the_mass_is_found_wherever_it_is() {
    let trigamma_at_half = std::f64::consts::PI.powi(2) / 2.0;
    let cases = [
        ("-(x-m)^2/(2*s^2)", "--param m=116,s=3.8", 1.5 * 3.8 * 3.8),
        ("-(x-m)^2/(2*s^2)", "--param m=-7,s=1e-4", 1.5e-8),
        ("-(x-m)^2/(2*s^2)", "--param m=3e6,s=2e4", 6e8),
        ("log(w*exp(-(x-m)^2/2) + (1-w)*1e3*exp(-(x+500)^2/2e-6))", "--param w=0.3,m=70", 0.21 + 1.0 / 0.3),
        ("log(w*exp(-x^2/2)/1e9 + (1-w)*exp(-(x-0.001)^2/2e-18))", "--param w=0.4", 0.24),
        ("-log(1+(x-m)^2)", "--param m=40", 2.0),
        ("-a*log(x)", "--param a=1.2 --support 1:inf", 0.04),
        ("(a-1)*log(x) - x", "--param a=0.5 --support 0:inf", 1.0 / trigamma_at_half),
        ("-abs(x-m)/b", "--param m=0.3,b=2", 8.0),
        ("-a*(1-x1)^2 - b*(x2-x1^2)^2", "--param a=1,b=100", 20_002.0),
        ("-a*(x1-50)^2 - b*(x2+x1)^2 - abs(x3)", "--param a=1,b=3", 20.0),
    ];
    for (text, flags, bound) in cases {
        let entry = mse(text, &format!("{flags} --noise data --normalized --nonlin nc"));
        assert_close(number(&entry, "trace"), 2.0 * bound, 1e-7);
    }
}

#[test]
fn the_grid_agrees_with_the_closed_forms_and_bounds_its_error() {
    let pairs = [
        (
            "--log-density=-x^2/(2*t) --param t=2 --noise gaussian:scale=0.01",
            "--model gauss-var --theta 2 --noise gaussian:scale=0.01",
        ),
        (
            "--log-density=-(x-t)^2/2 --param t=5 --noise model:theta=-10",
            "--model gauss-mean --theta 5 --noise model:theta=-10",
        ),
        (
            "--log-density=-(x1^2-2*t*x1*x2+x2^2)/(2*(1-t^2)) --param t=0.3 --noise model:theta=-0.2",
            "--model gauss-corr --theta 0.3 --noise model:theta=-0.2",
        ),
        ("--log-density=-(abs(b*x)*sqrt(2)) --param b=1", "--dim 1"),
    ];
    for (formula, built_in) in pairs {
        for (own, exact) in
            results(&format!("mse {formula} --gamma 3")).iter().zip(results(&format!("mse {built_in} --gamma 3")))
        {
            assert_eq!(own["divergent"], exact["divergent"], "{formula}");
            if own["status"] == "finite" || own["nonlin"] == "nce" {
                assert!(
                    (number(own, "trace") - number(&exact, "trace")).abs()
                        <= number(own, "error") + number(&exact, "error"),
                    "{own} {exact}"
                );
            }
        }
    }
}

#[test]
fn tails_are_probed_far_beyond_any_sample() {
    let cases = [
        ("-a*abs(x)^1.98", "--noise gaussian:scale=2 --nonlin is", json!(["A_gamma"])),
        ("-a*x^2/2", "--noise gaussian:mean=0,sd=0.7071067811865476 --nonlin is", json!(["A_gamma"])),
        ("-a*x^4", "--nonlin invis", json!(["A"])),
        ("a*log(x) - x", "--support 0:9 --nonlin invis", json!(["A"])),
        ("-abs(x-a)^0.5", "--nonlin nc", json!(["I", "A", "A_gamma"])),
        ("-a*x1^4 - abs(x2)", "--nonlin is", json!(["A_gamma"])),
        ("-a*x1^2 - (x2 - 0.02*x1^2)^2", "--noise gaussian:scale=3 --nonlin is", json!(["A_gamma"])),
        ("-(x-a)-exp(a-x)", "--noise gaussian:scale=2 --nonlin invis", json!(["A"])),
        ("-x1^2/2-(x2-a*x1^2)^2/2", "--noise model:a=1.001 --nonlin invis", json!(["A"])),
    ];
    for (text, flags, divergent) in cases {
        assert_eq!(mse(text, &format!("--param a=1 {flags}"))["divergent"], divergent, "{text}");
    }
}

#[test]
fn parameters_that_are_not_identified_are_named() {
    assert_verdict(&mse("-a*b*x^2 + k*x", "--param a=1,b=2,k=0 --nonlin nc"), "singular", "of 'a', 'b' are");
    assert_verdict(&mse("-a*x^2 + k", "--param a=1,k=2 --nonlin nc"), "singular", "'k' is constant");
}

#[test]
fn digits_that_cancel_beyond_repair_give_no_number() {
    assert_verdict(&mse("-a*((x+1e8)^2-2e8*x-1e16)", "--param a=1 --nonlin nce"), "unreliable", "digits cancel");
}

#[test]
fn flags_take_constant_expressions_and_old_parameter_names_stay_free() {
    // On a circle, a uniform density under itself has the variance 2/E[cos²] = 4.
    let entry = mse("max*cos(x)", "--param max=pi-pi --support 0:2*pi --noise uniform --normalized --nonlin nce");
    assert_close(number(&entry, "trace"), 4.0, 1e-10);
    assert_close(number(&mse("-erf*x^2", "--param erf=1/2 --normalized --nonlin nce"), "trace"), 1.0, 1e-10);
    run("mse --log-density -x^2 --noise uniform").assert_refused(&["bounded"]);
}

#[test]
fn a_cut_off_that_discards_much_of_the_data_is_named() {
    assert!(
        first("fit-g2 --model gauss-mean --noise model:theta=4")["warnings"]
            .to_string()
            .contains("of the data no weight")
    );
    assert_eq!(first("fit-g2")["warnings"], serde_json::json!([]));
}

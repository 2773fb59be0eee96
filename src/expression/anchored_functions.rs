//! Every function and operator on [`Anchored`] numbers, most of them by way of exp and ln.

use super::anchored::{Anchored, ROUNDING, small, times};
use super::function::Function;
use super::graph::Operator;
use crate::numeric::wide::Wide;
use std::f64::consts::{FRAC_2_SQRT_PI, FRAC_PI_2, TAU};

/// From here on, the asymptotic series of erfc has converged after [`ERFC_TERMS`] terms.
const ERFC_ASYMPTOTIC: f64 = 20.0;
const ERFC_TERMS: u32 = 9;

fn one() -> Anchored {
    1.0.into()
}

pub fn call(function: Function, x: Anchored) -> Anchored {
    use Function as F;
    let (value, sign) = (x.value().round(), x.value().sign());
    match function {
        F::Sinh | F::Tanh | F::Asinh | F::Atan | F::Erf if sign < 0.0 => -call(function, -x),
        F::Exp => x.exp(),
        F::Expm1 => x.exp() - 1.0,
        F::Log => x.ln(),
        F::Log1p => (x + 1.0).ln(),
        F::Sqrt => power(x, 0.5.into()),
        F::Abs => x.abs(),
        F::Sign => sign.into(),
        F::Sin => sine_and_cosine(x).0,
        F::Cos => sine_and_cosine(x).1,
        F::Tan => sine_and_cosine(x).0 / sine_and_cosine(x).1,
        F::Asin => call(F::Atan, x / (call(F::Sqrt, (one() - x) * (x + 1.0)) + 1.0)) * 2.0,
        F::Acos => call(F::Atan, call(F::Sqrt, (one() - x) / (x + 1.0))) * 2.0,
        F::Atan if value > 2.0 => -call(F::Atan, x.recip()) + FRAC_PI_2,
        F::Atan => {
            let rise = small(x.difference * (1.0 + x.base * value).recip(), f64::atan);
            Anchored::new(x.base.atan(), x.slack + ROUNDING * x.base, rise, x.error + rise.abs() * (2.0 * ROUNDING))
        }
        F::Sinh => (x.exp() - (-x).exp()) * 0.5,
        F::Cosh => call(F::Sinh, x * 0.5) * call(F::Sinh, x * 0.5) * 2.0 + 1.0,
        F::Tanh => one() - call(F::Sigmoid, x * -2.0) * 2.0,
        F::Asinh => (x + call(F::Sqrt, x * x + 1.0)).ln(),
        F::Acosh => (x + call(F::Sqrt, (x - 1.0) * (x + 1.0))).ln(),
        F::Atanh => ((x + 1.0).ln() - (one() - x).ln()) * 0.5,
        F::Sigmoid => ((-x).exp() + 1.0).recip(),
        F::Softplus if sign > 0.0 => x + call(F::Softplus, -x),
        F::Softplus => (x.exp() + 1.0).ln(),
        F::Erf if x.value().is_tiny() => x * FRAC_2_SQRT_PI,
        F::Erf if value > 0.5 => one() - call(F::Erfc, x),
        F::Erfc if value < -0.5 => -call(F::Erfc, -x) + 2.0,
        F::Erfc if value < 0.5 => one() - call(F::Erf, x),
        F::Erfc if value > ERFC_ASYMPTOTIC => {
            let ratio = (x * x * -2.0).recip();
            let series = (1..=ERFC_TERMS).rev().fold(one(), |rest, k| rest * ratio * f64::from(2 * k - 1) + 1.0);
            (-x * x).exp() * series * (0.5 * FRAC_2_SQRT_PI) / x
        }
        F::Lgamma if x.value().is_tiny() && sign != 0.0 => -x.abs().ln(),
        F::Digamma if x.value().is_tiny() && sign != 0.0 => -x.recip(),
        F::Lgamma if value > 1e16 => (x - 0.5) * x.ln() - x + 0.5 * TAU.ln(),
        F::Digamma if value > 1e16 => x.ln(),
        F::Polygamma(order) if x.value().is_tiny() || value > 1e16 => {
            let degree = f64::from(order) + f64::from(value < 1.0);
            power(x, (-degree).into()) * if order == 1 { 1.0 } else { 1.0 - degree }
        }
        F::Erf | F::Erfc | F::Lgamma | F::Digamma | F::Polygamma(_) => {
            let result = function.pointer()(value);
            let inherited = times(x.merged().error, function.steepness(value, result));
            Anchored::plain(result.into(), inherited + function.rounding(value, result).into())
        }
    }
}

pub fn apply(operator: Operator, a: Anchored, b: Anchored) -> Anchored {
    match operator {
        Operator::Add => a + b,
        Operator::Subtract => a - b,
        Operator::Chain if [a, b].iter().any(|x| x.value() == Wide::ZERO && x.error == Wide::ZERO) => 0.0.into(),
        Operator::Multiply | Operator::Chain => a * b,
        Operator::Divide => a / b,
        Operator::Power => power(a, b),
        Operator::Max => a.max(b),
        Operator::Shift if a.value().round().max(b.value().round()) == f64::NEG_INFINITY && !a.value().is_finite() => b,
        Operator::Shift => {
            if (a - b).value().sign() < 0.0 {
                b
            } else {
                a
            }
        }
        Operator::Excess if a.base == b.base && a.difference == b.difference => 0.0.into(),
        Operator::Excess => a - b,
    }
}

fn power(base: Anchored, exponent: Anchored) -> Anchored {
    let whole = exponent.value().round();
    match base.value().sign() {
        _ if exponent.value() == Wide::ZERO => one(),
        -1.0 if whole.fract() == 0.0 => power(-base, exponent) * if whole % 2.0 == 0.0 { 1.0 } else { -1.0 },
        _ => (exponent * base.ln()).exp(),
    }
}

fn sine_and_cosine(x: Anchored) -> (Anchored, Anchored) {
    if x.difference.round().abs() > 0.5 {
        let (sine, cosine) = x.value().round().sin_cos();
        let error = x.merged().error + ROUNDING.into();
        return (Anchored::plain(sine.into(), error), Anchored::plain(cosine.into(), error));
    }
    let doubt = x.slack + ROUNDING * x.base.abs();
    // A base within rounding of a multiple of π/2 stands for that multiple.
    let level = |value: f64| match value.abs() {
        size if size <= doubt && doubt < 1e-9 => 0.0.into(),
        1.0 if doubt < 1e-9 => value.into(),
        _ => Anchored::new(value, doubt + ROUNDING, Wide::ZERO, Wide::ZERO),
    };
    let (sine, cosine) = (level(x.base.sin()), level(x.base.cos()));
    let turned = |share: f64| {
        let value = small(x.difference * share, f64::sin);
        Anchored::plain(value, x.error + value.abs() * ROUNDING)
    };
    let versine = turned(0.5) * turned(0.5) * 2.0;
    (sine + (cosine * turned(1.0) - sine * versine), cosine - (sine * turned(1.0) + cosine * versine))
}

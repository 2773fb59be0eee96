//! The functions of one argument that a formula may call.

use crate::numeric::elementary::softplus;
use crate::numeric::special;
use statrs::function::gamma::digamma;
use statrs::function::logistic::logistic;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Function {
    Exp,
    Expm1,
    Log,
    Log1p,
    Sqrt,
    Abs,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Tanh,
    Asinh,
    Acosh,
    Atanh,
    Lgamma,
    Erf,
    Erfc,
    Softplus,
    Sigmoid,
    /// The derivative of `Lgamma`.
    Digamma,
    /// The first or the second derivative of `Digamma`.
    Polygamma(u8),
    /// The derivative of `Abs`.
    Sign,
}

pub const NAMES: [(&str, Function); 24] = [
    ("exp", Function::Exp),
    ("expm1", Function::Expm1),
    ("log", Function::Log),
    ("ln", Function::Log),
    ("log1p", Function::Log1p),
    ("sqrt", Function::Sqrt),
    ("abs", Function::Abs),
    ("sin", Function::Sin),
    ("cos", Function::Cos),
    ("tan", Function::Tan),
    ("asin", Function::Asin),
    ("acos", Function::Acos),
    ("atan", Function::Atan),
    ("sinh", Function::Sinh),
    ("cosh", Function::Cosh),
    ("tanh", Function::Tanh),
    ("asinh", Function::Asinh),
    ("acosh", Function::Acosh),
    ("atanh", Function::Atanh),
    ("lgamma", Function::Lgamma),
    ("erf", Function::Erf),
    ("erfc", Function::Erfc),
    ("softplus", Function::Softplus),
    ("sigmoid", Function::Sigmoid),
];

impl Function {
    /// Also accepts NumPy's spelling of the inverse functions, such as `arctan`.
    pub fn named(name: &str) -> Option<Self> {
        let short = name.strip_prefix("arc").map_or(name.to_string(), |rest| format!("a{rest}"));
        NAMES.iter().find(|(known, _)| *known == short).map(|&(_, function)| function)
    }

    pub fn pointer(self) -> fn(f64) -> f64 {
        match self {
            Self::Exp => f64::exp,
            Self::Expm1 => f64::exp_m1,
            Self::Log => f64::ln,
            Self::Log1p => f64::ln_1p,
            Self::Sqrt => f64::sqrt,
            Self::Abs => f64::abs,
            Self::Sin => f64::sin,
            Self::Cos => f64::cos,
            Self::Tan => f64::tan,
            Self::Asin => f64::asin,
            Self::Acos => f64::acos,
            Self::Atan => f64::atan,
            Self::Sinh => f64::sinh,
            Self::Cosh => f64::cosh,
            Self::Tanh => f64::tanh,
            Self::Asinh => f64::asinh,
            Self::Acosh => f64::acosh,
            Self::Atanh => f64::atanh,
            Self::Lgamma => special::ln_gamma,
            Self::Erf => special::erf,
            Self::Erfc => special::erfc,
            Self::Softplus => softplus,
            Self::Sigmoid => logistic,
            Self::Digamma => digamma,
            Self::Polygamma(1) => |x| special::polygamma(1, x),
            Self::Polygamma(_) => |x| special::polygamma(2, x),
            Self::Sign => |x| if x == 0.0 { 0.0 } else { x.signum() },
        }
    }

    /// Whether a parameter may have this function's name. Formulas of the first release could give it one.
    pub fn shares_its_name(self) -> bool {
        matches!(self, Self::Lgamma | Self::Erf | Self::Erfc | Self::Softplus | Self::Sigmoid)
    }

    /// A cheap bound on |f′(x)|, given `value` = f(x).
    #[inline(always)]
    pub fn steepness(self, x: f64, value: f64) -> f64 {
        let to_pole = || if x > 0.0 { x } else { (x - x.round()).abs() };
        match self {
            Self::Exp | Self::Cosh | Self::Sigmoid => value,
            Self::Expm1 | Self::Sinh => 1.0 + value.abs(),
            Self::Log => x.recip(),
            Self::Log1p => (1.0 + x).recip(),
            Self::Sqrt => 0.5 / value,
            Self::Abs | Self::Sin | Self::Cos => 1.0,
            Self::Tan => 1.0 + value * value,
            Self::Asin | Self::Acos | Self::Acosh => (1.0 - x * x).abs().sqrt().recip(),
            Self::Atan | Self::Asinh | Self::Tanh | Self::Erf => 2.0 / (1.0 + x.abs()),
            Self::Atanh => (1.0 - x * x).recip(),
            Self::Softplus => value.min(1.0),
            Self::Erfc => 2.0 * value * (1.0 + x.max(0.0)),
            Self::Lgamma => to_pole().recip() + (2.0 + x.abs()).ln(),
            Self::Digamma => (1.0 + to_pole()) / to_pole().powi(2),
            Self::Polygamma(order) => f64::from(order + 1) * value.abs() / to_pole(),
            Self::Sign => 0.0,
        }
    }

    /// The error of computing `value` = f(x) for an exact x.
    #[inline(always)]
    pub fn rounding(self, x: f64, value: f64) -> f64 {
        match self {
            Self::Abs | Self::Sign => 0.0,
            Self::Lgamma => 5e-15 + 4.0 * f64::EPSILON * value.abs(),
            Self::Digamma => 1e-14 + 4.0 * f64::EPSILON * value.abs(),
            Self::Polygamma(_) => 16.0 * f64::EPSILON * value.abs(),
            Self::Erfc => f64::EPSILON * value * (16.0 + x.clamp(0.0, 28.0).powi(2)),
            _ => f64::EPSILON * value.abs(),
        }
    }
}
